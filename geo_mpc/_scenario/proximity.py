"""Rejects an initial orbit that is too far from the station for station keeping."""

import numpy as np

from geo_mpc._core.arrays import Array, wrap_rad
from geo_mpc._core.constants import EARTH_MU_M3PS2, GEO_RADIUS_M
from geo_mpc._core.errors import InputError
from geo_mpc._physics.forces.model import ForceModel
from geo_mpc._physics.sky import Sky
from geo_mpc._physics.time import Epoch
from geo_mpc._scenario.sections import Station

MAX_HEIGHT_OFFSET_M = 500e3
# The maximum eccentricity and inclination (deg) of an orbit that can be propagated, and of one that can be controlled.
SYNCHRONOUS = (0.09, 70.0)
STATIONARY = (0.02, 20.0)
MAX_DEGREES_FROM_BOX = 2.0


def require_shape(state: Array, limits: tuple[float, float] = STATIONARY) -> None:
    """Raise unless the GCRF state has a period of about a day, and eccentricity and inclination within the limits."""
    max_eccentricity, max_inclination_deg = limits
    position_m = state[:3]
    velocity_mps = state[3:]
    with np.errstate(all="ignore"):
        radius_m = np.linalg.norm(position_m)
        momentum = np.cross(position_m, velocity_mps)
        a_m = 1 / (2 / radius_m - velocity_mps @ velocity_mps / EARTH_MU_M3PS2)
        eccentricity = np.linalg.norm(np.cross(velocity_mps, momentum) / EARTH_MU_M3PS2 - position_m / radius_m)
        inclination_deg = np.degrees(np.arctan2(np.hypot(*momentum[:2]), momentum[2]))
    if not (
        abs(a_m - GEO_RADIUS_M) <= MAX_HEIGHT_OFFSET_M
        and eccentricity <= max_eccentricity
        and inclination_deg <= max_inclination_deg
    ):
        raise InputError(
            f"the orbit is not geostationary, so it is nowhere near the station: a = {a_m / 1e3:,.0f} km, "
            f"e = {eccentricity:.4f}, i = {inclination_deg:.1f}°. It needs a within "
            f"{MAX_HEIGHT_OFFSET_M / 1e3:.0f} km of {GEO_RADIUS_M / 1e3:,.0f} km, e up to {max_eccentricity} "
            f"and i up to {max_inclination_deg:.0f}°. Check the object, frame and units (m and m/s)."
        )


def require_near_station(state: Array, epoch: Epoch, station: Station | None, forces: ForceModel) -> None:
    """Raise unless the GCRF state is geosynchronous and, if a station is given, close to its longitude."""
    require_shape(state, SYNCHRONOUS)
    if station is None:
        return
    x, y, _ = Sky(epoch, forces.earth_rotation == "uniform").to_itrf([0.0])[0] @ state[:3]
    apart_deg = abs(np.degrees(wrap_rad(np.arctan2(y, x) - station.longitude_rad)))
    if apart_deg > station.longitude_half_width_deg + MAX_DEGREES_FROM_BOX:
        raise InputError(
            f"the satellite is at longitude {np.degrees(np.arctan2(y, x)):.3f}°, {apart_deg:.1f}° from the station "
            f"at {station.longitude_deg:g}°. Set station.longitude_deg to match, check the start time and frame, "
            "remove [initial] (--set initial=none) to start at the station, or use relocate to move."
        )
