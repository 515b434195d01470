"""Decides when the reference trajectory is solved again, and remembers what the references predicted."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from geo_mpc._control.interface import Situation
from geo_mpc._control.mpc.long_horizon.linearisation import near_longitude_rad
from geo_mpc._control.mpc.long_horizon.reference import Reference, plan_reference
from geo_mpc._control.mpc.long_horizon.solution import RelaxedSolution
from geo_mpc._control.mpc.options import PlannerOptions
from geo_mpc._control.navigation.dispersion import Forecast
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc.models._model import path_through
from geo_mpc.problem._actuators import Actuators
from geo_mpc.problem._constraints import StateConstraint, state_constraints
from geo_mpc.problem._initial_condition import InitialCondition
from geo_mpc.problem._problem import ConstraintRows


class ReferenceManager:
    """A reference is replaced when it expires, when a thruster changes, or when the satellite has left its limits.

    Those of the first two kinds are called baselines. They hardly depend on which errors are drawn, so they are the
    planner's prediction of the mission.
    """

    reference: Reference

    def __init__(
        self, scenario: Scenario, constraints: Sequence[StateConstraint] | None, options: PlannerOptions
    ) -> None:
        self._scenario = scenario
        self._options = options
        self._constraints = constraints or state_constraints(scenario)
        self._shares_first = constraints is None and not scenario._constraints and not scenario._costs
        self._status: object = None
        self._baseline: RelaxedSolution | None = None
        self._expected_mps = 0.0
        self.expires_s = -np.inf
        self.foresaw_exit = False
        """Whether the first reference already left the box."""
        self.first_forecast: Forecast | None = None
        """If the first reference has room for the stated errors: its covariance analysis, and G x + g along it."""

    def update(self, situation: Situation, actuators: Actuators, needed_s: float) -> Reference:
        """A reference that suits the situation, and reaches to `needed_s`."""
        options = self._options
        now_s = situation.state.time_s
        lookahead_s = self._scenario.controller.lookahead_days * DAY_S
        last = self.reference if self._baseline else None
        same_thrusters = actuator_status(situation) == self._status
        is_catching_up = same_thrusters and needed_s <= self.expires_s
        start = situation._start
        state = start.state(self._scenario)
        inherited = []
        if last and same_thrusters:
            age_s = now_s - last.solution.nodes_s[0]
            if is_catching_up and (age_s <= options.return_s or self.is_tracked(now_s, state)):
                return last
            # Shorten the look-ahead after repeated tracking failures, because each solution is soon discarded.
            if last.runaway or (is_catching_up and age_s < options.allowance_span_s):
                lookahead_s = min(lookahead_s, options.short_lookahead_s)
            until_s = min(now_s + options.allowance_span_s, max(self.expires_s, needed_s))
            if until_s <= last.end_s:
                inherited = last.solution.allowances(actuators, now_s, until_s, state)

        if now_s == 0 and self._shares_first:
            unnamed = replace(self._scenario, name="")
            reference = _first_reference(unnamed, situation.thrusters, situation.burns, needed_s, options)
        else:
            known = (situation._filter_state, last.period_days if last and is_catching_up else None, inherited)
            reference = plan_reference(start, needed_s, lookahead_s, self._constraints, actuators, *known, options)
        if not is_catching_up or self._baseline is None or needed_s > self._baseline.nodes_s[-1]:
            self._set_baseline(reference, now_s)
        self.reference = reference
        self._status = actuator_status(situation)
        to_the_end = reference.end_s == self._scenario.duration_s
        self.expires_s = reference.end_s if to_the_end else now_s + options.used_fraction * (reference.end_s - now_s)
        return reference

    def is_tracked(self, time_s: float, offsets: Array) -> bool:
        """Whether the satellite is within the reference's limits, and near the path of its linearisation."""
        options = self._options
        model = self.reference.solution.problem.model
        now_s = np.array([time_s - 1.0, time_s])
        rows = ConstraintRows.on_grid(model, self._constraints, now_s, path_through(now_s, np.array([offsets] * 2)))
        limit_mps = rows.radius_mps[:, -1] + self.reference.relaxation_at(now_s)[:, -1]
        distances_mps = rows.distances_mps(GEO_SPEED_MPS * np.tile(offsets, (len(rows.nodes_s), 1)))[:, -1]
        linearisation_error_rad = (offsets - model.reference(now_s)[-1])[STATE.mean_longitude]
        return bool(
            (distances_mps <= (1 + options.reserve_fraction) * limit_mps).all()
            and abs(linearisation_error_rad) <= 4 * near_longitude_rad(self._scenario, options)
        )

    def expected_mps(self, time_s: float, offsets: Array) -> float:
        """What the baselines predicted it would take to reach a state, in m/s of the most efficient thruster."""
        if self._baseline is None:
            return 0.0
        # A state from which less remains to be spent than from the reference's was reached by spending more.
        prepaid_mps = max(-float(self._baseline.costate(time_s) @ self._baseline.error_mps(time_s, offsets)), 0.0)
        return self._expected_mps + self._baseline.spent_mps(end_s=time_s) + prepaid_mps

    def _set_baseline(self, reference: Reference, now_s: float) -> None:
        solution = reference.solution
        if self._baseline:
            self._expected_mps += self._baseline.spent_mps(end_s=now_s)
        else:
            self.foresaw_exit = bool(solution.exits_s())
            # Only the shared first reference is free of the error of the first estimate.
            self.first_forecast = reference.forecast if self._shares_first else None
        self._baseline = solution


def actuator_status(situation: Situation) -> tuple[tuple[Thruster, ...], int]:
    """The working thrusters, and the count of faults found. A plan made for other values is void."""
    return situation.thrusters, situation._filter_state.faults if situation._filter_state else 0


@lru_cache(maxsize=1)
def _first_reference(
    scenario: Scenario,
    thrusters: tuple[Thruster, ...],
    committed: tuple[Burn, ...],
    needed_s: float,
    options: PlannerOptions,
) -> Reference:
    """From the orbit that the scenario states, and not from an estimate of it, so that a study's runs share it."""
    start = replace(InitialCondition.of(scenario), committed=committed)
    lookahead_s = scenario.controller.lookahead_days * DAY_S
    actuators = Actuators(scenario, thrusters, start.mass_kg)
    return plan_reference(start, needed_s, lookahead_s, state_constraints(scenario), actuators, options=options)
