"""The station point, and offsets of an orbit from it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array, unwrap_rad, wrap_rad
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_RADIUS_M, SIDEREAL_DAY_S
from geo_mpc._physics.elements import rotated, to_cartesian, to_elements
from geo_mpc._physics.ground_track import GroundTrack
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.sky import Sky
from geo_mpc._physics.state import STATE, inclination_deg
from geo_mpc._physics.trajectory import State

_GEOSTATIONARY = np.array([GEO_RADIUS_M, 0.0, 0.0, 0.0, 0.0, 0.0])
OFFSET_PER_ELEMENT = np.array([1 / GEO_RADIUS_M, 1.0, 1.0, 2.0, 2.0, 1.0])


def station_phase_rad(sky: Sky, longitude_rad: float, times_s: Array) -> Array:
    """The station's angle round the true equator, from the celestial intermediate origin. It is not wrapped."""
    return sky.rotation_angle_rad(times_s) + longitude_rad


def elements_of_date(offsets: Array, phase_rad: Array) -> Array:
    """The equinoctial elements in the true equator that rows of offsets stand for."""
    elements = _GEOSTATIONARY + offsets / OFFSET_PER_ELEMENT
    elements[:, STATE.mean_longitude] += phase_rad
    return elements


def station_offsets(sky: Sky, longitude_rad: float, times_s: Array, elements: Array) -> Array:
    """The offsets along a path of GCRF elements. Longitude starts within half a turn of the station."""
    of_date = rotated(elements, sky.to_true_equator(times_s))
    offsets = (of_date - _GEOSTATIONARY) * OFFSET_PER_ELEMENT
    east_rad = of_date[:, STATE.mean_longitude] - station_phase_rad(sky, longitude_rad, times_s)
    offsets[:, STATE.mean_longitude] = unwrap_rad(wrap_rad(east_rad))
    return offsets


def offset_elements(sky: Sky, longitude_rad: float, times_s: Array, offsets: Array) -> Array:
    """The inverse of station_offsets()."""
    of_date = elements_of_date(offsets, station_phase_rad(sky, longitude_rad, times_s))
    elements = rotated(of_date, sky.to_true_equator(times_s).mT)
    elements[:, STATE.mean_longitude] = wrap_rad(elements[:, STATE.mean_longitude])
    return elements


def centred_state(propagator: Propagator, longitude_rad: float, mass_kg: float) -> State:
    """At the centre of the box at time zero, with no drift or daily swing in longitude over two days."""
    sky = propagator.sky
    to_itrf = sky.to_itrf([0.0])[0]
    (pole,) = sky.spin_axis([0.0])
    position_m = GEO_RADIUS_M * np.array([np.cos(longitude_rad), np.sin(longitude_rad), 0.0]) @ to_itrf
    elements = to_elements(np.concatenate([position_m, EARTH_RATE_RADPS * np.cross(pole, position_m)]))
    for _ in range(2):
        track = GroundTrack.of(propagator.fly(State(0.0, elements, mass_kg), 2 * DAY_S), sky, longitude_rad)
        times_s = np.linspace(0.0, 2 * DAY_S, 49)
        turned_rad = EARTH_RATE_RADPS * times_s
        # What a, ex, ey and the mean longitude each do to the longitude.
        phase_rad = elements[STATE.mean_longitude] + turned_rad
        swing = 2 * np.column_stack([np.sin(phase_rad), -np.cos(phase_rad)])
        effects = np.column_stack([-1.5 * turned_rad, swing, np.ones(len(times_s))])
        size, ex, ey, _ = np.linalg.lstsq(effects, track.at(times_s)[:, 0])[0]
        elements = elements - [size * GEO_RADIUS_M, ex, ey, 0.0, 0.0, 0.0]
        x, y, _ = to_itrf @ to_cartesian(elements)[:3]
        elements[STATE.mean_longitude] -= wrap_rad(np.arctan2(y, x) - longitude_rad)
    return State(0.0, elements, mass_kg)


def state_with_elements(
    propagator: Propagator,
    longitude_rad: float,
    mass_kg: float,
    *,
    drift_radps: float,
    eccentricity: ArrayLike | None,
    inclination_rad: Array,
    centred: bool,
) -> State:
    """The state at time zero that has these geostationary elements. The two vectors are osculating.

    It lies over the longitude or, if `centred`, its daily motion is centred on that. Without an eccentricity it has
    that of centred_state(). The drift is that of the mean longitude over the first sidereal day.
    """
    sky = propagator.sky
    start_s = np.zeros(1)
    offsets = station_offsets(
        sky, longitude_rad, start_s, centred_state(propagator, longitude_rad, mass_kg).elements[None]
    )
    if eccentricity is not None:
        offsets[0, STATE.eccentricity] = eccentricity
    node_rad = np.arctan2(inclination_rad[1], inclination_rad[0])
    tilt = 2 * np.tan(np.hypot(*inclination_rad) / 2)
    offsets[0, STATE.inclination] = tilt * np.cos(node_rad), tilt * np.sin(node_rad)
    if not centred:
        offsets[0, STATE.mean_longitude] = _mean_offset_over_station(sky, longitude_rad, offsets[0])
    # The drift changes by -1.5 n δa / a. Each round leaves at most 3% of the error, which it does at 6° a day.
    for _ in range(4):
        state = State(0.0, offset_elements(sky, longitude_rad, start_s, offsets)[0], mass_kg)
        day = propagator.fly(state, SIDEREAL_DAY_S)
        mean_rad = station_offsets(sky, longitude_rad, day.times_s, day.elements)[:, STATE.mean_longitude]
        excess_radps = (mean_rad[-1] - mean_rad[0]) / SIDEREAL_DAY_S - drift_radps
        offsets[0, STATE.semi_major_axis] += excess_radps / (1.5 * EARTH_RATE_RADPS)
    return State(0.0, offset_elements(sky, longitude_rad, start_s, offsets)[0], mass_kg)


def geostationary_elements(propagator: Propagator, state: State) -> dict[str, Any]:
    """The inverse of state_with_elements(), by the keys of [initial], together with the mean longitude."""
    sky = propagator.sky
    day = propagator.fly(state, state.time_s + SIDEREAL_DAY_S)
    offsets = station_offsets(sky, 0.0, day.times_s, day.elements)
    mean_rad = offsets[:, STATE.mean_longitude]
    x_m, y_m, _ = sky.to_itrf([state.time_s])[0] @ state.cartesian[:3]
    tilt_x, tilt_y = offsets[0, STATE.inclination]
    node_rad = np.arctan2(tilt_y, tilt_x)
    size_deg = inclination_deg(np.hypot(tilt_x, tilt_y))
    return {
        "longitude_deg": float(np.degrees(np.arctan2(y_m, x_m))),
        "mean_longitude_deg": float(np.degrees(mean_rad[0])),
        "drift_deg_per_day": float(np.degrees(mean_rad[-1] - mean_rad[0]) * DAY_S / SIDEREAL_DAY_S),
        "eccentricity_vector": offsets[0, STATE.eccentricity].tolist(),
        "inclination_vector_deg": [float(size_deg * np.cos(node_rad)), float(size_deg * np.sin(node_rad))],
    }


def _mean_offset_over_station(sky: Sky, longitude_rad: float, offsets: Array) -> float:
    """The mean longitude's offset at which an orbit of this shape and plane is over the station at time zero.

    The true longitude rises with the mean longitude, and stays within a radian of it, so bisection finds it.
    """
    to_itrf = sky.to_itrf([0.0])[0]
    trial = offsets[None].copy()
    trial[0, STATE.mean_longitude] = 0.0
    for step_rad in 0.5 ** np.arange(1, 40):
        x, y, _ = to_itrf @ to_cartesian(offset_elements(sky, longitude_rad, np.zeros(1), trial))[0, :3]
        trial[0, STATE.mean_longitude] -= np.copysign(step_rad, wrap_rad(np.arctan2(y, x) - longitude_rad))
    return float(trial[0, STATE.mean_longitude])
