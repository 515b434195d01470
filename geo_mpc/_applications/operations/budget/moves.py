"""The cost of the moves to other slots during a life."""

import math

import numpy as np

from geo_mpc._applications.operations.budget.ledger import MOVING, Entries
from geo_mpc._applications.operations.budget.life import Life, drifting_plane, limits_plane, outgrown_at_s, with_station
from geo_mpc._applications.operations.relocation.trade import moving_mps, staying_mps
from geo_mpc._control.relocation import STAY_S
from geo_mpc._core.arrays import Array, wrap_rad
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import centred_state, station_offsets
from geo_mpc._scenario.controllability import controls_inclination
from geo_mpc._scenario.rules import available_fraction
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.problem._initial_condition import InitialCondition


def move_entries(life: Life) -> list[Entries]:
    """The cost of each move in addition to that of staying, shared among the thrusters whose delta-v it raises."""
    scenario = life.scenario
    costs = np.array([1 / thruster.exhaust_mps for thruster in scenario.thrusters])
    before_deg = scenario.station.longitude_deg
    parts = []
    for start_s, longitude_deg, days in life.moves:
        there = life.at(start_s)
        end_s = start_s + days * DAY_S + STAY_S
        offsets = _at_rest(scenario, before_deg, start_s)
        offsets[STATE.mean_longitude] = wrap_rad(math.radians(before_deg - longitude_deg))
        if not (limits_plane(there) and controls_inclination(scenario.thrusters)):
            free_s = life.stop_s if life.stop_s <= start_s else 0.0
            times_s, plane = drifting_plane(
                there, free_s, end_s, InitialCondition.of(scenario).offsets[STATE.inclination]
            )
            offsets[STATE.inclination] = plane[np.searchsorted(times_s, start_s)]
            if outgrown_at_s(there, start_s, end_s, offsets[STATE.inclination]) <= end_s:
                there = with_station(there, longitude_at="nodes")
        start = InitialCondition(start_s, offsets, scenario.spacecraft.mass_kg)
        if (moving := moving_mps(there, start, days, end_s)) is None:
            raise InputError(f"the move to {longitude_deg:g}° cannot be made in {days:g} days. Allow it more.")
        more_mps = moving - staying_mps(there, start, end_s)
        left = np.array([available_fraction(scenario, thruster, start_s) for thruster in scenario.thrusters])
        own = np.flatnonzero((more_mps > 0) & (left > 0))
        scale = max(more_mps @ costs, 0.0) / max(more_mps[own] @ costs[own], 1e-30)
        parts.append(Entries.of(start_s, own, scale * more_mps[own], left[own], 1.0, MOVING))
        before_deg = longitude_deg
    return parts


def _at_rest(scenario: Scenario, longitude_deg: float, time_s: float) -> Array:
    """Offsets with no drift. Zero offsets do drift, and stopping that drift would count as a cost of staying."""
    propagator = Propagator(scenario.epoch.shifted(time_s), scenario.forces, scenario.spacecraft.srp_m2)
    longitude_rad = math.radians(longitude_deg)
    state = centred_state(propagator, longitude_rad, scenario.spacecraft.mass_kg)
    return station_offsets(propagator.sky, longitude_rad, np.zeros(1), state.elements[None])[0]
