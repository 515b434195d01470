"""The long-horizon problem with a constraint on its final state, so that no cost is left for a later year.

An optimal mission ends at the edge of its box, which saves up to a latitude half-width times the orbital speed, once.
Neither problem here can make that saving: one ends in the orbit in which it began, and the other in a given orbit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geo_mpc._control.mpc.long_horizon.estimates import _BOUND, _fuel_optimal_actuators
from geo_mpc._control.mpc.long_horizon.linearisation import fits_figure_of_eight
from geo_mpc._control.mpc.long_horizon.relaxed import FINE, LongHorizon, Resolution
from geo_mpc._control.mpc.long_horizon.solution import RelaxedSolution
from geo_mpc._control.mpc.options import OPTIONS
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.controllability import controls_inclination
from geo_mpc._scenario.rules import working_thrusters
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.windows import open_spans
from geo_mpc.models._integrators import MOMENTUM
from geo_mpc.problem._constraints import NORTH_SOUTH, state_constraints
from geo_mpc.problem._initial_condition import InitialCondition
from geo_mpc.problem._problem import EndCondition

# These 365 days are also 366 sidereal days to within a minute, so the year ends at the same place in the orbit.
YEAR_S = 365 * DAY_S
# A long control interval wastes thrust away from the node: 1.4% at the planner's usual step, and 0.2% at this one.
# A narrow box always gets this interval, so boxes are comparable only if all do. The nodes can stay far apart.
_STEPS = Resolution(FINE.interval_s, 3 * FINE.interval_s, 3 * FINE.interval_s)
# The plane of a free orbit circles the Laplace plane, which is tilted by 7.4° (Allan and Cook 1964).
_LAPLACE_INCLINATION = np.radians([7.4, 0.0])
_MAX_MISS_MPS = 0.01  # This is well above the solver's tolerance, and under 1% of the cheapest slot's yearly cost.


@dataclass(frozen=True)
class Transfer:
    """The relaxed plan between two orbits."""

    by_thruster_mps: Array
    """The delta-v of each of the scenario's thrusters."""
    violated: tuple[str, ...]
    """The names of the constraints that even this plan violates."""
    arrives: bool
    """Whether it ends in the orbit that was asked for."""


def periodic_year(scenario: Scenario, *, lower_bound: bool = False) -> Transfer:
    """The cheapest year that ends in the orbit in which it began, where the optimiser chooses that orbit.

    A permanent failure is taken to last the whole year, whenever it occurs, and a temporary one is left out. With
    `lower_bound`, the problem has the fine steps and optimistic assumptions of the lower bound on propellant.
    """
    lasting = [f for f in scenario.failures if f.days is None and f.time_s < scenario.duration_s]
    start_s = _start_of_year_s(scenario)
    year = replace(
        scenario,
        mission=scenario.mission.model_copy(update={"days": (start_s + YEAR_S) / DAY_S}),
        failures=tuple(failure.model_copy(update={"day": 0.0}) for failure in lasting),
        relocation=None,
    )
    first = InitialCondition.of(scenario)
    states = _controlled_states(year, first, start_s + YEAR_S)
    # The controlled states are free, and the station is the guess about which they are first linearised.
    offsets = first.offsets.copy()
    offsets[states] = 0.0
    start = InitialCondition(start_s, offsets, first.mass_kg)
    if scenario.momentum:
        states = np.r_[states, MOMENTUM]
    return _transfer(year, start, start_s + YEAR_S, states, None, _BOUND if lower_bound else _STEPS)


def matched_transfer(scenario: Scenario, start: InitialCondition, end_s: float, final_offsets: Array) -> Transfer:
    """The cheapest way to hold the box between two points of a flight, with the steps of periodic_year()."""
    states = _controlled_states(scenario, start, end_s)
    return _transfer(scenario, start, end_s, states, GEO_SPEED_MPS * final_offsets[states], _STEPS)


def _transfer(
    scenario: Scenario,
    start: InitialCondition,
    end_s: float,
    states: Array,
    final_mps: Array | None,
    resolution: Resolution,
) -> Transfer:
    actuators = _fuel_optimal_actuators(scenario, start)
    end = EndCondition(
        states, OPTIONS.violation_weight * actuators.penalty_unit(np.array([start.time_s, end_s])), final_mps
    )

    def solve(linear: LongHorizon) -> RelaxedSolution:
        return linear.solve(replace(linear.problem(with_margins=False), end=end))

    solution = LongHorizon(start, end_s, state_constraints(scenario), actuators, resolution).solve_about_itself(solve)
    first_mps, last_mps = solution.states_mps[[0, -1]][:, states]
    miss_mps = abs(last_mps - (first_mps if final_mps is None else final_mps)).max()
    return Transfer(solution.by_thruster_mps(), tuple(solution.exits_s()), bool(miss_mps < _MAX_MISS_MPS))


def _controlled_states(scenario: Scenario, start: InitialCondition, end_s: float) -> Array:
    """The indices of the states that the end condition constrains.

    These are the in-plane states, and also the inclination if thrust can control it and will eventually have to.
    """
    at_end_s = np.array([end_s])
    limits = [c for c in state_constraints(scenario) if c.axis == NORTH_SOUTH and c.applies_at(at_end_s)[0]]
    limit = min((c.radius_at(at_end_s)[0] for c in limits), default=np.inf)
    # A limit is never reached if free drift turns back first, or if the figure of eight outgrows the box first.
    max_free = np.hypot(*_LAPLACE_INCLINATION) + np.hypot(*(start.offsets[STATE.inclination] - _LAPLACE_INCLINATION))
    limited = limit < max_free and fits_figure_of_eight(scenario, np.array([[limit, 0.0]]))[0]
    working = working_thrusters(scenario, end_s)
    states = np.arange(STATE.size)
    return states if limited and controls_inclination(working) else np.delete(states, STATE.inclination)


def _start_of_year_s(scenario: Scenario) -> float:
    """The earliest start of the periodic year that adds no longer gap between burns than the calendar has.

    A burn calendar seldom divides a year exactly. If the year began just after one window and ended just before
    another, the two gaps would add up to one that no real year has, and that perhaps no plan could bridge.
    """
    calendars = [open_spans(scenario, thruster, 0.0, 2 * YEAR_S) for thruster in scenario.thrusters]
    calendars = [spans_s for spans_s in calendars if len(spans_s) > 1]
    openings_s = np.unique(np.concatenate([[0.0], *(spans_s[:, 0] for spans_s in calendars)]))
    starts_s = openings_s[openings_s < YEAR_S]
    return float(starts_s[np.argmin(_added_gap_s(calendars, starts_s))])


def _added_gap_s(calendars: Sequence[Array], starts_s: Array) -> Array:
    """For each start, by how much the gap across the year's ends exceeds the longest gap of its own calendar."""
    added_s = np.zeros(len(starts_s))
    for opens_s, closes_s in (spans_s.T for spans_s in calendars):
        next_opening_s = np.append(opens_s, np.inf)[np.searchsorted(closes_s, starts_s, side="right")]
        last_closing_s = np.append(-np.inf, closes_s)[np.searchsorted(opens_s, starts_s + YEAR_S)]
        gap_s = np.maximum(next_opening_s - starts_s, 0.0) + np.maximum(starts_s + YEAR_S - last_closing_s, 0.0)
        # The rounding keeps a leap second from moving the year.
        added_s = np.maximum(added_s, np.round(gap_s - (opens_s[1:] - closes_s[:-1]).max(), -1))
    return added_s
