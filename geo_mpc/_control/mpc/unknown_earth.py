"""Room for not knowing the Earth's orientation after the IERS table ends.

geo_mpc holds the last UT1 - UTC and polar motion there, while Orekit and others take them as zero. Neither is
right, so the planner keeps to where the two boxes overlap, and its plans pass a check in either.
"""

from collections.abc import Sequence

import numpy as np

from geo_mpc._astro.iers import earth_orientation, last_table_mjd, tai_minus_utc_s
from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S, EARTH_RATE_RADPS, GEO_SPEED_MPS
from geo_mpc._control.mpc.limits import LATITUDE, LONGITUDE, Limit
from geo_mpc._mission.scenario import Scenario

_ONSET_S = 5 * DAY_S
_OVERSHOOT = 1.2  # Software that interpolates across the step to zero overshoots it on both sides.
_MOST_PART = 0.5  # Of a half-width. In a box so narrow that the two differ by more, the overlap costs too much.


def with_room(limits: Sequence[Limit], scenario: Scenario) -> Sequence[Limit]:
    last_mjd = np.array([float(last_table_mjd())])
    ends_s = float(last_mjd[0] - scenario.epoch.mjd_utc(0.0)) * DAY_S
    if scenario.forces.earth_rotation != "iers" or ends_s >= scenario.duration_s:
        return limits
    ut1_s, pole_x_rad, pole_y_rad = earth_orientation(last_mjd)[0]
    station_rad = scenario.station.longitude_rad
    # Where the other box's centre lies in ours.
    apart_rad: dict[tuple[int, ...], float] = {
        LONGITUDE: -EARTH_RATE_RADPS * (ut1_s + tai_minus_utc_s(last_mjd)[0]),
        LATITUDE: pole_y_rad * np.sin(station_rad) - pole_x_rad * np.cos(station_rad),
    }
    return [_overlap(own, apart_rad[own.columns], ends_s) if own.columns in apart_rad else own for own in limits]


def _overlap(limit: Limit, apart_rad: float, from_s: float) -> Limit:
    def half_rad(times_s: Array) -> Array:
        affordable = abs(apart_rad) * GEO_SPEED_MPS <= _MOST_PART * limit.radius_mps(times_s)
        return apart_rad / 2 * affordable * np.clip((times_s - from_s) / _ONSET_S + 1, 0.0, 1.0)

    def centre_rad(times_s: Array) -> Array:
        return np.ravel(limit.centre(times_s) if callable(limit.centre) else limit.centre) + half_rad(times_s)

    return Limit(
        limit.columns, lambda t: limit.radius_mps(t) / GEO_SPEED_MPS - _OVERSHOOT * abs(half_rad(t)), centre_rad
    )
