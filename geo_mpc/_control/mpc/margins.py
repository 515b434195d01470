"""How far inside its limits the planner aims."""

import math

import numpy as np

from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S, EARTH_RATE_RADPS, HOUR_S, SOLAR_PRESSURE_PA
from geo_mpc._control.mpc.limits import LONGITUDE, Limit
from geo_mpc._control.mpc.season import TYPICAL_MPS2
from geo_mpc._mission.scenario import Scenario

_MODEL_PART, _MODEL_M = 0.002, 2.5  # Linearisation grows with the box; the rest is motion between samples.
_GUIDE_PART = 0.01
_SIGMAS = 4.0
_REACTION_S = 6 * HOUR_S  # From a new estimate to the first burn that can answer it.
_ALONG_TRACK_PART = 0.2  # Of a day's thrust, for usual layouts.
_MOST_PART = 0.6


class Margins:
    def __init__(self, scenario: Scenario, blind_s: float) -> None:
        """`blind_s` is the longest that the satellite flies without a chance to correct."""
        self._scenario, self._blind_s = scenario, blind_s

    def hard_mps(self, radius_mps: Array, ahead_s: Array) -> Array:
        """What covers the error of the linear model. The first hours get less, as little can change them."""
        full_mps = np.minimum(_MODEL_PART * radius_mps + _MODEL_M * EARTH_RATE_RADPS, 0.1 * radius_mps)
        return full_mps * np.minimum(0.5 + ahead_s / (8 * HOUR_S), 1.0)

    def soft_mps(self, limit: Limit, radius_mps: Array, ahead_s: Array, spare: Array | float) -> Array:
        """What is kept beyond that if it is cheap: room for errors and, where `spare` is 1, for later plans."""
        chosen = self._scenario.controller.margin
        if chosen is not None:
            return chosen * radius_mps * np.minimum(ahead_s / (6 * HOUR_S), 1.0)
        errors_mps = self._errors_mps(limit, np.minimum(ahead_s, self._blind_s + _REACTION_S))
        spare_mps = _GUIDE_PART * radius_mps * spare
        return np.minimum(errors_mps, _MOST_PART * radius_mps) + spare_mps

    def spare(self, times_s: Array, next_plan_s: float) -> Array:
        """Rises to 1 by the next plan, and falls to 0 in the mission's last day, after which nothing is owed."""
        rising, falling = (times_s - next_plan_s) / (3 * HOUR_S) + 1, (self._scenario.duration_s - times_s) / DAY_S - 1
        return np.clip(np.minimum(rising, falling), 0.0, 1.0)

    def guide_mps(self, limit: Limit, radius_mps: Array, spare: Array | float = 1.0) -> Array:
        far_s = np.full(len(radius_mps), np.inf)
        return self.hard_mps(radius_mps, far_s) + self.soft_mps(limit, radius_mps, far_s, spare)

    def _errors_mps(self, limit: Limit, ahead_s: Array) -> Array:
        errors, craft = self._scenario.errors, self._scenario.spacecraft
        orbit_mps = math.hypot(errors.velocity_mps, errors.position_m * EARTH_RATE_RADPS)
        burnt_mps = TYPICAL_MPS2 * max(self._blind_s, DAY_S)
        size, aim = math.hypot(errors.thrust_bias, errors.thrust_noise), math.radians(errors.pointing_deg)
        missed_mps = burnt_mps if errors.missed_burn_probability else 0.0
        light_mps = errors.srp_coefficient * SOLAR_PRESSURE_PA * craft.srp_m2 / craft.mass_kg * ahead_s
        turned_rad = EARTH_RATE_RADPS * ahead_s
        rise = np.minimum(turned_rad, 1.0)
        if limit.columns == LONGITUDE:
            # An along-track error drifts the longitude, and swings it through the eccentricity.
            gain = 3 * turned_rad + 4 * rise
            along_mps = math.hypot(orbit_mps, burnt_mps * math.hypot(aim, _ALONG_TRACK_PART * size))
            return _SIGMAS * np.hypot(gain * along_mps, 3 * light_mps) + gain * _ALONG_TRACK_PART * missed_mps
        sigma_mps = np.hypot(2 * orbit_mps, rise * burnt_mps * math.hypot(size, aim))
        return _SIGMAS * np.hypot(sigma_mps, 1.5 * light_mps) + rise * missed_mps
