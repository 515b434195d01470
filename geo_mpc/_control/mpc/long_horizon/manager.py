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
    """Holds the reference trajectory, and replaces it when necessary.

    A reference is replaced when it expires, when a thruster changes, or when the satellite has left its limits. The
    first two kinds of replacement hardly depend on which errors are drawn. They are therefore kept as the nominal
    reference, which is the planner's prediction of the mission.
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
        self._nominal: RelaxedSolution | None = None
        self._expected_mps = 0.0
        self.expires_s = -np.inf
        self.foresaw_exit = False
        """Whether the first reference already left the box."""
        self.first_forecast: Forecast | None = None
        """The first reference's covariance analysis and its deviations G x + g, if it has room for the errors."""

    def update(self, situation: Situation, actuators: Actuators, needed_s: float) -> Reference:
        """Return a reference that suits the situation and extends to `needed_s`, solving a new one if necessary."""
        options = self._options
        now_s = situation.state.time_s
        lookahead_s = self._scenario.controller.lookahead_days * DAY_S
        last = self.reference if self._nominal else None
        same_thrusters = actuator_status(situation) == self._status
        is_unexpired = same_thrusters and needed_s <= self.expires_s
        start = situation._start
        state = start.state(self._scenario)
        inherited = []
        if last and same_thrusters:
            age_s = now_s - last.solution.nodes_s[0]
            if is_unexpired and (age_s <= options.return_s or self.is_tracked(now_s, state)):
                return last
            # Shorten the look-ahead after repeated tracking failures, because each solution is soon discarded.
            if last.runaway or (is_unexpired and age_s < options.allowance_span_s):
                lookahead_s = min(lookahead_s, options.short_lookahead_s)
            until_s = min(now_s + options.allowance_span_s, max(self.expires_s, needed_s))
            if until_s <= last.end_s:
                inherited = last.solution.allowances(actuators, now_s, until_s, state)

        if now_s == 0 and self._shares_first:
            # The name is removed so that it does not distinguish otherwise equal scenarios in the cache.
            unnamed = replace(self._scenario, name="")
            reference = _first_reference(unnamed, situation.thrusters, situation.burns, needed_s, options)
        else:
            known = (situation._filter_state, last.period_days if last and is_unexpired else None, inherited)
            reference = plan_reference(start, needed_s, lookahead_s, self._constraints, actuators, *known, options)
        if not is_unexpired or self._nominal is None or needed_s > self._nominal.nodes_s[-1]:
            self._set_nominal(reference, now_s)
        self.reference = reference
        self._status = actuator_status(situation)
        to_the_end = reference.end_s == self._scenario.duration_s
        self.expires_s = reference.end_s if to_the_end else now_s + options.used_fraction * (reference.end_s - now_s)
        return reference

    def is_tracked(self, time_s: float, offsets: Array) -> bool:
        """Whether the satellite is within the reference's limits, and near the trajectory of its linearisation."""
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
        """The cost that the nominal references predict for reaching a state, in m/s of the most efficient thruster."""
        if self._nominal is None:
            return 0.0
        # If this state has a lower cost-to-go than the reference's state, the difference has been spent in advance.
        prepaid_mps = max(-float(self._nominal.costate(time_s) @ self._nominal.error_mps(time_s, offsets)), 0.0)
        return self._expected_mps + self._nominal.spent_mps(end_s=time_s) + prepaid_mps

    def _set_nominal(self, reference: Reference, now_s: float) -> None:
        solution = reference.solution
        if self._nominal:
            self._expected_mps += self._nominal.spent_mps(end_s=now_s)
        else:
            self.foresaw_exit = bool(solution.exits_s())
            # Only the shared first reference is free of the error of the first estimate.
            self.first_forecast = reference.forecast if self._shares_first else None
        self._nominal = solution


def actuator_status(situation: Situation) -> tuple[tuple[Thruster, ...], int]:
    """The working thrusters, and the number of faults detected. A plan becomes invalid if either changes."""
    return situation.thrusters, situation._filter_state.faults if situation._filter_state else 0


@lru_cache(maxsize=1)
def _first_reference(
    scenario: Scenario,
    thrusters: tuple[Thruster, ...],
    committed: tuple[Burn, ...],
    needed_s: float,
    options: PlannerOptions,
) -> Reference:
    """The reference at the mission's start.

    It is solved from the scenario's stated orbit, and not from an estimate of it, so that all the runs of a study can
    share it.
    """
    start = replace(InitialCondition.of(scenario), committed=committed)
    lookahead_s = scenario.controller.lookahead_days * DAY_S
    actuators = Actuators(scenario, thrusters, start.mass_kg)
    return plan_reference(start, needed_s, lookahead_s, state_constraints(scenario), actuators, options=options)
