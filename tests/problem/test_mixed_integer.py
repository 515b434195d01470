"""The on/off rules in cvxpy, and flying what was solved."""

import cvxpy as cp
import numpy as np
import pytest
from flight_rules import random_rules

import geo_mpc
from geo_mpc._core.constants import GEO_SPEED_MPS

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
NORTH_MINUS_SOUTH = np.array([1, 1, -1, -1])


def horizon(name="electric_narrow", days=1, **changes):
    return geo_mpc.Problem(geo_mpc.load_scenario(name, {"mission.days": days, **changes}))


def solved(stated, *added, objective=None, **options):
    problem = cp.Problem(objective or stated.objective, [*stated.constraints, *added])
    problem.solve(**{"solver": "HIGHS"} | options)
    return problem


def seconds_by_step(problem, run):
    """From the table of burns: each thruster's firing time in each step."""
    starts_s = (run.burns.start_utc - run.trajectory.time_utc[0]).dt.total_seconds().to_numpy()[:, None]
    each_s = np.diff(np.clip(problem.times_s, starts_s, starts_s + run.burns.duration_s.to_numpy()[:, None]))
    return each_s.T @ np.array([run.burns.thruster == thruster.name for thruster in run.scenario.thrusters]).T


@pytest.fixture(scope="module")
def coarse():
    return horizon(days=1.5, **{"controller.slot_s": 3600})


@pytest.mark.parametrize("seed", range(1, 5))
def test_any_feasible_answer_satisfies_awkward_rules_and_is_flown_as_solved(seed):
    random = np.random.default_rng(seed)
    rules = random_rules(random) | {"thrusters.*.min_on_s": [600, 4000][seed % 2], "thrusters.*.max_on_s": 6000}
    start = {"mission.start": "2025-03-18T07:00:00Z", "initial": None, "station.half_width_deg": 1}
    problem = horizon("electric", 1.25, **{"controller.slot_s": 3600, **start, **rules})
    stated = problem.to_cvxpy(integer=True)
    delta_v = stated.var_dict["delta_v_mps"]
    # A random reward drives the answer against every rule: some steps gain by thrust, and others only by a start.
    reward = cp.sum(cp.multiply(random.normal(size=delta_v.shape), delta_v) + 0.05 * stated.var_dict["start"])
    run = problem.fly(solved(stated, objective=cp.Maximize(reward), mip_rel_gap=0.5))
    assert len(run.burns) > 2 and run.violations.empty
    assert seconds_by_step(problem, run) == pytest.approx(delta_v.value * 3500 / 0.2, abs=0.01)


def test_the_integer_optimum_lies_between_the_relaxed_cost_and_the_planners():
    problem = horizon("hybrid", 1, **{"station.half_width_deg": 0.004, "controller.slot_s": 1800})
    stated = solved(problem.to_cvxpy(integer=True), mip_rel_gap=1e-3)
    # Spreading thrust over half-hour steps loses up to 0.3%.
    assert 0 < problem.relaxed_cost < stated.value < 1.005 * problem._planned[1].cost
    assert problem.fly(stated).ok


def test_an_early_answer_is_flown_if_it_is_feasible(coarse):
    stated = coarse.to_cvxpy(integer=True)
    early = solved(stated, mip_max_improving_sols=1)
    assert early.status == "user_limit" and coarse.fly(early).summary["rules_kept"]
    with pytest.raises(geo_mpc.InputError, match="before it had a feasible answer"):
        coarse.fly(solved(stated, mip_max_nodes=0))


def test_constraints_added_to_a_relaxed_answer_hold_on_the_pulses(coarse):
    stated = coarse.to_cvxpy()
    delta_v = stated.var_dict["delta_v_mps"]
    final_ex = stated.var_dict["state_mps"][-1, 1]
    answer = solved(stated, cp.sum(delta_v @ NORTH_MINUS_SOUTH) == 0, 1000 * final_ex == 100)
    later = solved(stated)  # It shares the variables, and so overwrites their values.
    values = delta_v.value.copy()
    run = coarse.fly(answer)
    assert run.ok and later.value < answer.value and (delta_v.value == values).all()
    assert seconds_by_step(coarse, run).sum(axis=0) @ NORTH_MINUS_SOUTH == pytest.approx(0, abs=0.1)
    assert GEO_SPEED_MPS * run.trajectory.eccentricity_x.iloc[-1] == pytest.approx(0.1, abs=5e-4)


def test_a_constraint_that_no_pulses_can_satisfy_is_named_and_stays_named_when_stored(coarse, tmp_path):
    stated = coarse.to_cvxpy()
    delta_v = stated.var_dict["delta_v_mps"]
    # This is less than the minimum impulse bit.
    run = coarse.fly(solved(stated, cp.sum(delta_v) <= 9, cp.sum(delta_v[:, 0]) == 1e-4))
    assert not run.ok and run.violations.rule.tolist() == ["cvxpy constraint 2"]
    assert "cvxpy constraint 2 is violated" in run.verdict and "delta_v_mps" in run.verdict
    stored = geo_mpc.load_run(run.save(tmp_path / "run", report=False))
    assert not stored.ok and stored.violations.rule.tolist() == ["cvxpy constraint 2"]


def test_the_planners_own_answer_is_corrected_for_the_error_of_its_model():
    assert horizon(days=5).fly().ok
