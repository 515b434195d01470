"""The reference trajectory for the months ahead, which the short horizon follows, and its costates."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geo_mpc._control.mpc.lexicographic import allowances, dilated, minimise_violation
from geo_mpc._control.mpc.long_horizon.cycle import FOR_EVER_S, Cycle
from geo_mpc._control.mpc.long_horizon.relaxed import FINE, USUAL, LongHorizon
from geo_mpc._control.mpc.long_horizon.solution import RelaxedSolution
from geo_mpc._control.mpc.long_horizon.uncertainty import MarginForErrors
from geo_mpc._control.mpc.options import OPTIONS, PlannerOptions
from geo_mpc._control.navigation.dispersion import Forecast
from geo_mpc._control.navigation.filter_state import FilterState, is_uncertain
from geo_mpc._core.arrays import Array, interpolate_rows, merge_spans
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS
from geo_mpc._core.errors import SolverError
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.controllability import NORMAL, controls_inclination, effective, missing_directions
from geo_mpc.problem._actuators import Actuators
from geo_mpc.problem._constraints import NORTH_SOUTH, StateConstraint
from geo_mpc.problem._costs import TYPICAL_MPS2
from geo_mpc.problem._initial_condition import InitialCondition
from geo_mpc.problem._limits import Allowance

_logger = logging.getLogger("geo_mpc.planner")


@dataclass(frozen=True)
class Reference:
    solution: RelaxedSolution
    burn_days: Sequence[Array]
    period_days: int
    kept_margin: Array
    """The fraction of the margin for errors that the allowance can keep, by constraint and day."""
    forecast: Forecast | None
    """The covariance analysis about the reference, if the errors are too small to have changed the solution."""
    is_narrow: bool
    """Whether motion within a day decides the cost."""

    @property
    def end_s(self) -> float:
        return float(self.solution.nodes_s[-1])

    @property
    def is_cycled(self) -> bool:
        return any(len(days) == 0 or days[-1, 1] < FOR_EVER_S for days in self.burn_days)

    @property
    def runaway(self) -> bool:
        """Whether the reference ends outside a limit by more than the full width of its box."""
        last_day = self.solution.nodes_s > self.end_s - DAY_S
        return bool((self.solution.outside_mps() > 2 * self.solution.problem.rows.radius_mps)[:, last_day].any())

    def relaxation_at(self, times_s: Array) -> Array:
        """The amount by which each constraint's limit was relaxed at these times, because it could not be met."""
        problem = self.solution.problem
        return interpolate_rows(times_s, problem.nodes_s, (problem.limits.limit_mps - problem.rows.radius_mps).T).T

    def kept_margin_at(self, times_s: Array) -> Array:
        problem = self.solution.problem
        return interpolate_rows(times_s, problem.nodes_s, problem.limits.blocks.by_node(self.kept_margin).T).T


def plan_reference(
    start: InitialCondition,
    needed_s: float,
    lookahead_s: float,
    constraints: Sequence[StateConstraint],
    actuators: Actuators,
    filter_state: FilterState | None = None,
    period_days: int | None = None,
    inherited: Sequence[Allowance] = (),
    options: PlannerOptions = OPTIONS,
) -> Reference:
    """Solve for a reference that extends at least to `needed_s`.

    A burn cycle of `period_days` is kept if it holds the box. `inherited` holds the allowances that are derived from
    the previous reference.
    """
    mission_end_s = actuators.scenario.duration_s
    short_s = options.short_lookahead_s

    def solve_over(span_s: float) -> Reference:
        end_s = min(max(needed_s, (start.time_s + span_s) // USUAL.stage_s * USUAL.stage_s), mission_end_s)
        found: list[Reference] = []

        def solve(horizon: LongHorizon) -> RelaxedSolution:
            horizon.rescales = span_s <= short_s
            first_days = found[-1].period_days if found else period_days
            found.append(_solve_in_order(horizon, filter_state, first_days, inherited))
            return found[-1].solution

        solution = LongHorizon(start, end_s, constraints, actuators, options=options).solve_about_itself(solve)
        _logger.info(
            "Reference for days %.1f to %.1f: %.4g m/s, cycle of %d days, %d linearisations, relaxed: %s.",
            *(start.time_s / DAY_S, end_s / DAY_S, solution.delta_v_mps.sum(), found[-1].period_days, len(found)),
            ", ".join(solution.exits_s()) or "none",
        )
        return found[-1]

    if min(lookahead_s, mission_end_s - start.time_s) <= short_s:
        return solve_over(min(lookahead_s, short_s))
    # If the thrusters cannot control the orbit, solve a short horizon first, because a long runaway drift is slow to
    # solve and may make the solver fail.
    short_reference = None if _is_controllable(actuators, constraints) else solve_over(short_s)
    if short_reference and short_reference.runaway:
        return short_reference
    try:
        return solve_over(lookahead_s)
    except SolverError:
        return short_reference or solve_over(short_s)


def _solve_in_order(
    horizon: LongHorizon, filter_state: FilterState | None, period_days: int | None, inherited: Sequence[Allowance]
) -> Reference:
    """Solve one linearisation in lexicographic order: the limits, then the margin for errors, then the cost."""
    scenario = horizon.scenario
    cycle = Cycle(horizon)
    searches = period_days is None
    period_days = min(period_days or cycle.usual_days, cycle.periods_days[-1])
    solution = horizon.solve(replace(horizon.problem(cycle.burn_days(period_days)), allowances=inherited))
    if solution.violation_mps.any():
        solution = _with_min_violation(horizon, cycle, solution)
        searches = True

    errors = None
    if is_uncertain(scenario) and scenario.controller.margin is None:
        errors = MarginForErrors(horizon, solution, filter_state)
    is_cycled = len(cycle.periods_days) > 1
    if searches and is_cycled:
        problem = errors.fixed_problem() if errors else solution.problem
        period_days, solution = cycle.best(problem, period_days, None if errors else solution)
    forecast = errors.forecast() if errors and not is_cycled else None
    kept_margin = np.ones(solution.violation_mps.shape)
    if errors and not forecast:
        solution, kept_margin = errors.solve(solution.problem.intervals)
    burn_days = cycle.burn_days(period_days)
    return Reference(solution, burn_days, period_days, kept_margin, forecast, horizon.resolution is FINE)


def _with_min_violation(horizon: LongHorizon, cycle: Cycle, solution: RelaxedSolution) -> RelaxedSolution:
    """Minimise the violation.

    The burn cycle is the planner's own restriction, so it is lifted before any limit is relaxed.
    """
    every_day = cycle.intervals(1)
    if every_day.key != solution.problem.intervals.key:
        solution = horizon.solve(replace(solution.problem, intervals=every_day))
    if not solution.violation_mps.any():
        return solution
    return_days = round(horizon.options.return_s / DAY_S)
    outside = dilated(solution.violation_mps, return_days, return_days) > 0
    ordinary = _ordinary_allowances(horizon, outside)
    problem = replace(solution.problem, allowances=[*solution.problem.allowances, *ordinary])
    solution = horizon.solve(problem) if solution.exhausts(ordinary) else solution
    # A satellite that starts outside may use every day until it is back, whatever cycle is then chosen.
    is_returning = np.logical_and.accumulate(outside.any(axis=0))
    cycle.open_until_s = horizon.start.time_s + DAY_S * is_returning.sum() * (not is_returning.all())
    late = minimise_violation(problem, solution, horizon.solve, return_days, horizon.options)[1]
    if is_returning.all() or not solution.outside_mps()[:, 0].any():
        return late
    # More days outside the box are accepted only if they save propellant.
    prompt = minimise_violation(problem, solution, horizon.solve, min(return_days, 1), horizon.options)[1]
    saved_mps = prompt.impulses.delta_v_mps.sum() - late.impulses.delta_v_mps.sum()
    return late if saved_mps > horizon.options.min_return_saving_mps else prompt


def _ordinary_allowances(horizon: LongHorizon, outside: Array) -> list[Allowance]:
    """The allowances for the days on which a constraint is violated.

    They cover ordinary station keeping and a direct return to the box.
    """
    options = horizon.options
    starts_s = horizon.start.time_s + DAY_S * np.flatnonzero(outside.any(axis=0))
    spans_s = merge_spans(np.column_stack([starts_s, starts_s + DAY_S]))
    north_south = effective(horizon.actuators.thrusters, NORMAL)
    ordinary_mps = TYPICAL_MPS2 * max(len(starts_s) * DAY_S, options.allowance_span_s)
    group_sizes = np.where(north_south, north_south.sum(), (~north_south).sum())
    shares = np.where(north_south, 1.0, options.in_plane_fraction) / group_sizes
    axes = {constraint.axis for constraint, days in zip(horizon.rows.constraints, outside, strict=True) if days.any()}
    error_mps = GEO_SPEED_MPS * horizon.start.state(horizon.scenario)
    error_mps[STATE.inclination] *= NORTH_SOUTH in axes
    return allowances(horizon.actuators, spans_s, ordinary_mps * shares, error_mps, options)


def _is_controllable(actuators: Actuators, constraints: Sequence[StateConstraint]) -> bool:
    needs_inclination = any(constraint.axis == NORTH_SOUTH for constraint in constraints)
    lacks_inclination = needs_inclination and not controls_inclination(actuators.thrusters)
    return not (lacks_inclination or missing_directions(actuators.thrusters))
