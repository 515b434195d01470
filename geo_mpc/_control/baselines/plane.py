"""The orbit's plane: whether it is controlled, where it drifts, and what that leaves of the box."""

import math

import numpy as np

from geo_mpc._control.scheduling.forecast import INCLINED_RAD
from geo_mpc._core.arrays import Array
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.models._model import StatePath, on_station, path_through
from geo_mpc.models._natural import natural_inclination


def max_inclination_rad(scenario: Scenario) -> float:
    """The inclination that the station allows, which is infinite if the plane is free."""
    return math.radians(scenario.station._inclination_limit_deg)


def expected_plane(
    scenario: Scenario, propagator: Propagator, start_s: float, end_s: float, first: Array, controlled: bool
) -> StatePath:
    """A circular orbit at the station, in the plane that the satellite will drift through or be held in."""
    max_rad = max_inclination_rad(scenario) if controlled else math.inf
    if max_rad < INCLINED_RAD:
        return on_station
    times_s, inclination = natural_inclination(propagator, scenario.station.longitude_rad, start_s, end_s, first)
    states = np.zeros((len(times_s), STATE.size))
    states[:, STATE.inclination] = kept_within(inclination, 2 * math.tan(max_rad / 2) if controlled else math.inf)
    return path_through(times_s, states)


def kept_within(path: Array, radius: float) -> Array:
    """A vector that drifts like `path`, but is pushed straight back whenever it exceeds the radius."""
    kept = np.empty_like(path)
    pushed = np.zeros(2)
    for k, free in enumerate(path):
        kept[k] = (free + pushed) / max(math.hypot(*(free + pushed)) / radius, 1.0)
        pushed = kept[k] - free
    return kept
