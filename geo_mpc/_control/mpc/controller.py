"""The controller: it keeps a reference trajectory, plans the next days along it, and checks each plan."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._control.interface import Decision, DiagnosedDecision, PlanDiagnostics, Situation
from geo_mpc._control.mpc.long_horizon.manager import ReferenceManager, actuator_status
from geo_mpc._control.mpc.options import OPTIONS, PlannerOptions
from geo_mpc._control.mpc.pulses.refinement import Schedule
from geo_mpc._control.mpc.pulses.search import PulseSearch
from geo_mpc._control.mpc.short_horizon.condensed import violation_mps
from geo_mpc._control.mpc.short_horizon.horizon import ShortHorizon
from geo_mpc._control.mpc.short_horizon.timing import FiringOpportunities
from geo_mpc._control.navigation.dispersion import Forecast
from geo_mpc._core.arrays import Array, merge_spans
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.problem._actuators import Actuators
from geo_mpc.problem._constraints import StateConstraint

_logger = logging.getLogger("geo_mpc.planner")
# The verdict already reports a failed check, so the logger prints nothing unless the user configures it.
_logger.addHandler(logging.NullHandler())


@dataclass(frozen=True)
class _Plan:
    """One short-horizon plan, with what is needed to judge later whether it is still valid."""

    horizon: ShortHorizon
    schedule: Schedule
    burns: list[Burn]
    tightened_mps: Array
    """The constraint limits minus the margins that these burns need, by constraint and node."""
    violation_mps: float
    """The violation of the original limits, summed over constraints and blocks.

    Only the part that exceeds half of the margin for model error is counted.
    """
    solves: int


class Mpc:
    """The model predictive controller, which is called whenever there is a new estimate of the orbit."""

    def __init__(
        self,
        scenario: Scenario,
        constraints: Sequence[StateConstraint] | None = None,
        options: PlannerOptions = OPTIONS,
    ) -> None:
        """If `constraints` are given, they replace those of the scenario."""
        self._scenario = scenario
        self._options = options
        self.manager = ReferenceManager(scenario, constraints, options)
        self._plan: _Plan | None = None
        self.forecasts: list[Forecast] | None = None
        """If the caller sets this to a list, each new plan appends its covariance forecast to it."""

    def plan(self, situation: Situation) -> Decision:
        """Continue the last plan if it is still valid. Otherwise make a new plan, and check it."""
        now_s = situation.state.time_s
        opportunities = FiringOpportunities(self._scenario, situation.thrusters, now_s, self._options)
        review_s = opportunities.next_review_s()
        last = self._plan
        if last and not opportunities.are_rare() and _is_still_valid(last, situation, review_s):
            future_burns = [burn for burn in last.burns if burn.start_s >= now_s]
            return Decision(future_burns, min(review_s, last.horizon.timing.next_plan_s))

        horizon = self.horizon(situation, opportunities)
        reference = self.manager.reference
        until_s = min(review_s, horizon.timing.next_plan_s)
        # Without the burn cycle, the flight rules alone would call for the next plan at this time.
        uncycled_until_s = min(opportunities.timing().next_plan_s, until_s)
        extra_days = [merge_spans([*days, (now_s, uncycled_until_s)]) for days in reference.burn_days]
        # If errors have invalidated the last plan before its end, allow a trim burn outside the burn cycle.
        burn_days = extra_days if last and now_s < last.horizon.timing.next_plan_s else reference.burn_days
        is_restricted = reference.is_cycled or horizon.actuators.start_costs.any()
        solves = 0
        for _ in range(self._options.max_checks):
            plan = _search_pulses(horizon, burn_days, horizon.actuators)
            solves += plan.solves
            if plan.violation_mps and is_restricted:
                # The box matters more than the burn cycle and the cost of starts, so try again without them.
                until_s = uncycled_until_s
                unrestricted = _search_pulses(horizon, extra_days, horizon.actuators.with_free_starts())
                solves += unrestricted.solves
                if self._options.relaxation_ratio * unrestricted.violation_mps < plan.violation_mps:
                    plan = unrestricted
            if not (failed := horizon.check(plan.schedule.states_mps, plan.burns, until_s)):
                break
        self._plan = plan if np.isfinite(review_s) else None
        if self.forecasts is not None:
            self.forecasts.append(horizon.forecast(plan.schedule.states_mps, plan.burns))
        diagnostics = _diagnostics(plan, failed, solves)
        _logger.log(logging.WARNING if failed else logging.INFO, "%s", diagnostics)
        return DiagnosedDecision(plan.burns, until_s, diagnostics)

    def horizon(self, situation: Situation, opportunities: FiringOpportunities, on_cycle: bool = True) -> ShortHorizon:
        """Update the reference trajectory if necessary, and set up the short horizon that follows it."""
        scenario = self._scenario
        filter_state = situation._filter_state
        thrusters = filter_state.calibrated(scenario, situation.thrusters) if filter_state else situation.thrusters
        actuators = Actuators(scenario, thrusters, situation.state.mass_kg)
        timing = opportunities.timing()
        reference = self.manager.update(situation, actuators, timing.end_s)
        if on_cycle and reference.is_cycled:
            timing = opportunities.timing(reference.burn_days)
        if self.manager.expires_s < timing.end_s:
            # The burn cycle has extended the horizon beyond the reference's expiry. A new reference is needed, and it
            # may have different burn days.
            reference = self.manager.update(situation, actuators, timing.end_s)
            timing = opportunities.timing(reference.burn_days)
        # The horizon ends at a stage of the reference, where its costates are known.
        stages_s = reference.solution.stages_s
        end_s = stages_s[min(int(np.searchsorted(stages_s, timing.end_s)), len(stages_s) - 1)]
        return ShortHorizon(situation, actuators, reference, timing.within(float(end_s)))


def _search_pulses(horizon: ShortHorizon, burn_days: Sequence[Array], actuators: Actuators) -> _Plan:
    problem = horizon.problem(burn_days, actuators)
    search = PulseSearch(problem, horizon.prediction, horizon.timetable, horizon.timing.control_end_s, horizon.options)
    schedule = search.best()
    tightened_mps = schedule.problem.limits_for(schedule.impulses).tightened_mps
    violation = float((violation_mps(problem, schedule.states_mps) - horizon.margins.model_mps / 2).clip(0.0).sum())
    return _Plan(horizon, schedule, search.burns(schedule), tightened_mps, violation, search.solves)


def _is_still_valid(plan: _Plan, situation: Situation, until_s: float) -> bool:
    """Whether an existing plan may continue until `until_s`, given a new estimate of the orbit."""
    now_s = situation.state.time_s
    made = plan.horizon.situation
    if now_s >= plan.horizon.timing.next_plan_s or actuator_status(situation) != actuator_status(made):
        return False
    # Each estimate recalibrates the torque of future burns, and an old plan does not account for that.
    if plan.horizon.actuators.loads_wheels.any():
        return False
    known = {(burn.thruster, burn.start_s) for burn in (*made.burns, *plan.burns)}
    if any((burn.thruster, burn.start_s) not in known for burn in situation.burns):
        return False
    # A chemical burn is large, so it is always planned on the latest estimate.
    chemical = {thruster.name for thruster in situation.thrusters if not thruster.electric}
    if any(burn.thruster in chemical and now_s <= burn.start_s < until_s for burn in plan.burns):
        return False
    return plan.horizon.keeps_margins(plan.schedule.states_mps, plan.tightened_mps, situation, until_s)


def _diagnostics(plan: _Plan, failed: Sequence[str], solves: int) -> PlanDiagnostics:
    problem = plan.schedule.problem
    rows = problem.rows
    names = np.array([constraint.name for constraint in rows.constraints])
    distances_mps = rows.distances_mps(plan.schedule.states_mps)
    model_mps = problem.limits.blocks.by_node(plan.horizon.margins.model_mps)
    margins_mps = problem.limits.limit_mps - plan.tightened_mps + model_mps
    margins = margins_mps.max(axis=1) / [constraint._mps_per_unit for constraint in rows.constraints]
    return PlanDiagnostics(
        time_s=float(rows.nodes_s[0]),
        status="failed its check" if failed else "relaxed" if (distances_mps > rows.radius_mps).any() else "solved",
        delta_v_mps=float(plan.schedule.impulses.delta_v_mps.sum()),
        allowance_mps=sum(allowance.limit_mps for allowance in problem.allowances),
        margins=dict(zip(names.tolist(), margins.tolist(), strict=True)),
        active=names[(distances_mps > plan.tightened_mps - model_mps).any(axis=1)].tolist(),
        relaxed=names[(distances_mps > rows.radius_mps).any(axis=1)].tolist(),
        failed=list(failed),
        iterations=solves,
    )
