"""Estimates of cost from the long-horizon problem. None of these solutions is flown."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geo_mpc._control.mpc.long_horizon.relaxed import LongHorizon, Resolution
from geo_mpc._control.mpc.long_horizon.solution import RelaxedSolution
from geo_mpc._control.mpc.long_horizon.uncertainty import MarginForErrors
from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.problem._actuators import Actuators
from geo_mpc.problem._constraints import StateConstraint, state_constraints
from geo_mpc.problem._initial_condition import InitialCondition
from geo_mpc.problem._limits import Allowance

_BOUND = Resolution(HOUR_S / 2, HOUR_S / 2, 2 * HOUR_S, gap=1e-5, finest=1, optimistic=True)


def solve_lower_bound(scenario: Scenario, allowances: Sequence[Allowance] = ()) -> RelaxedSolution:
    """Solve for the lower bound on propellant: the whole mission, with no margins and failures known in advance."""
    start = replace(InitialCondition.of(scenario), committed=())
    actuators = _fuel_optimal_actuators(scenario, start)
    horizon = LongHorizon(start, scenario.duration_s, state_constraints(scenario), actuators, _BOUND)
    return horizon.solve_about_itself(
        lambda linear: linear.solve(replace(linear.problem(with_margins=False), allowances=allowances))
    )


def relaxed_solution(
    scenario: Scenario,
    start: InitialCondition,
    end_s: float,
    constraints: Sequence[StateConstraint] | None = None,
) -> RelaxedSolution:
    """Minimise propellant while keeping the planner's margins where possible. Failures are known in advance."""

    def solve(linear: LongHorizon) -> RelaxedSolution:
        draft = linear.solve(linear.problem())
        if not scenario.errors.present or scenario.controller.margin is not None:
            return draft
        errors = MarginForErrors(linear, draft)
        return draft if errors.forecast() else errors.solve(draft.problem.intervals)[0]

    mission = scenario.mission.model_copy(update={"days": max(scenario.mission.days, end_s / DAY_S)})
    actuators = _fuel_optimal_actuators(replace(scenario, mission=mission), start)
    return LongHorizon(start, end_s, constraints or state_constraints(scenario), actuators).solve_about_itself(solve)


def propellant_kg(scenario: Scenario, mass_kg: float, spent_mps: float) -> float:
    """The propellant for a delta-v that is stated in m/s of the most efficient thruster, by the rocket equation."""
    return float(-mass_kg * np.expm1(-spent_mps / max(thruster.exhaust_mps for thruster in scenario.thrusters)))


def by_thruster_kg(solution: RelaxedSolution, mass_kg: float, start_s: float, end_s: float) -> dict[str, float]:
    """The propellant that each thruster uses between two times, where `mass_kg` is the mass at `start_s`."""
    actuators = solution.problem.actuators
    spent_mps = solution.by_thruster_mps(start_s, end_s) * actuators.propellant_weights
    kg_per_mps = propellant_kg(actuators.scenario, mass_kg, spent_mps.sum()) / (spent_mps.sum() or 1.0)
    return {
        thruster.name: float(kg_per_mps * mps) for thruster, mps in zip(actuators.thrusters, spent_mps, strict=True)
    }


def _fuel_optimal_actuators(scenario: Scenario, start: InitialCondition) -> Actuators:
    tuning = scenario.controller.model_copy(update={"objective": "fuel", "model": "equinoctial"})
    return Actuators(replace(scenario, controller=tuning), scenario.thrusters, start.mass_kg)
