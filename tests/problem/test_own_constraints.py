"""A user's constraints and costs, and one horizon in cvxpy and CasADi."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import geo_mpc

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")
THRUSTERS = ("NW", "NE", "SE", "SW")
ROUND = geo_mpc.StateConstraint("round <orbit>", ("ex", "ey"), radius=1.5e-4)


def load(name="electric", days=30):
    return geo_mpc.load_scenario(name, {"mission.days": days})


@pytest.fixture(scope="module")
def plain():
    return geo_mpc.simulate(load())


def test_a_state_constraint_is_kept_judged_and_stored(plain, tmp_path):
    run = geo_mpc.simulate(load(), constraints=[ROUND])
    assert run.ok
    assert run.summary["max_eccentricity"] < 1.5e-4 < plain.summary["max_eccentricity"]
    least = geo_mpc.bound(load(), constraints=[ROUND])
    assert geo_mpc.bound(load())["propellant_kg"] <= least["propellant_kg"] + 1e-6
    assert run.summary["propellant_kg"] < 1.1 * least["propellant_kg"]
    folder = run.save(tmp_path / "run")
    assert [each["name"] for each in geo_mpc.load_run(folder).summary["constraints"]] == [ROUND.name]
    assert "round &lt;orbit&gt;" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_constraint_that_cannot_be_kept_fails_the_verdict(tmp_path):
    run = geo_mpc.simulate(load(days=5), constraints=[geo_mpc.StateConstraint("far", "ix", 1e-5, centre=0.01)])
    assert not run.ok and "far" in run.verdict
    assert [each["kept"] for each in run.summary["constraints"]] == [False]
    # Its peak is in the signal's own unit, which is not degrees.
    peak = f"{run.excursions.peak[run.excursions.axis == 'far'].max():.4g}"
    page = (run.save(tmp_path / "run") / "report.html").read_text(encoding="utf-8")
    assert f">{peak}" in page and "far (°)" not in page


def test_a_firing_constraint_caps_each_day(plain):
    def most_a_day_s(run):
        midnights_s = np.arange(31) * 86400.0
        edges_s = np.array([(burn.start_s, burn.end_s) for burn in run._flight.burns])
        return np.diff((np.clip(midnights_s[:, None], *edges_s.T) - edges_s[:, 0]).sum(axis=1)).max()

    cap = geo_mpc.FiringConstraint("energy a day", dict.fromkeys(THRUSTERS, 4500.0), 4500.0 * 4000)
    run = geo_mpc.simulate(load(), constraints=[cap])
    assert run.ok
    assert most_a_day_s(run) <= 4000.01 < most_a_day_s(plain)


def test_a_cost_moves_work_off_a_thruster(plain):
    busiest = plain.burns.groupby("thruster").delta_v_mps.sum().idxmax()
    run = geo_mpc.simulate(load(), costs=[geo_mpc.Cost("wear", per_mps={busiest: 2.0})])
    used = [each.summary["thrusters"][busiest]["delta_v_mps"] for each in (run, plain)]
    assert run.ok and used[0] < used[1] / 2
    assert [each["name"] for each in run.summary["costs"]] == ["wear"]


def test_a_plan_takes_a_constraint():
    east = geo_mpc.StateConstraint(
        "keep east", "longitude", np.radians(0.02), centre=np.radians(0.025), during_s=[(4 * 86400, np.inf)]
    )
    plan = geo_mpc.plan(load(), constraints=[east])
    late = plan.trajectory[plan.trajectory.time_utc > plan.trajectory.time_utc[0] + pd.Timedelta(days=4)]
    assert plan.ok and late.longitude_deg.between(19.205, 19.245).all()


@pytest.mark.parametrize(("name", "days"), [("electric_narrow", 2), ("electric_narrow", 10), ("ideal_narrow", 10)])
def test_cvxpy_finds_the_planners_optimum_and_its_answer_flies(name, days):
    problem = geo_mpc.Problem(load(name, days), days=2)
    stated = problem.to_cvxpy()
    assert stated.solve(solver="HIGHS") == pytest.approx(problem.relaxed_cost, rel=1e-3, abs=1e-3)
    run = problem.fly(stated)
    assert run.ok
    if name == "ideal_narrow":  # Thrusters that throttle fly it as it is.
        times_s = run._flight.trajectory.times_s
        planned_mps = [np.interp(times_s, problem.nodes_s, x) for x in stated.var_dict["state_mps"].value.T]
        assert abs(3074.66 * run._flight.offsets.T - planned_mps).max() < 0.005
    assert run.summary["delta_v_mps"] == pytest.approx(stated.var_dict["delta_v_mps"].value.sum(), rel=0.1)


def test_ipopt_keeps_an_added_limit_on_the_switching_times():
    problem = geo_mpc.Problem(load("electric_narrow", 10), days=2)
    longest_s = 0.9 * problem.fly().burns.duration_s.max()
    opti, _, _, duration_s = problem.to_casadi()
    opti.subject_to(duration_s <= longest_s)
    run = problem.fly(opti.solve())
    assert run.ok
    assert run.burns.duration_s.max() == pytest.approx(longest_s, abs=1)


def test_an_answer_that_is_no_solution_is_refused():
    problem = geo_mpc.Problem(load("electric_narrow", 1))
    stated = problem.to_cvxpy()
    with pytest.raises(geo_mpc.InputError, match="Solve it first"):
        problem.fly(stated)
    with pytest.raises(geo_mpc.InputError, match="variables of to_cvxpy"):
        problem.fly(cp.Problem(cp.Minimize(0)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: geo_mpc.StateConstraint("a", "longtude", 1.0), "longitude"),
        (lambda: geo_mpc.StateConstraint("a", "ex", 0.0), "above zero"),
        (lambda: geo_mpc.StateConstraint("a", "ex", lambda t: 1.0 if t > 5 else 2.0), "np.where"),
        (lambda: geo_mpc.StateConstraint("a", "ex", 1.0, during_s=[(2, 1)]), "during_s"),
        (lambda: geo_mpc.FiringConstraint("a", {"NW": -1.0}, 1.0), "negative"),
        (lambda: geo_mpc.simulate(load(), constraints=[geo_mpc.FiringConstraint("a", {"nw": 1.0}, 1.0)]), "NW"),
        (lambda: geo_mpc.simulate(load(), constraints=[ROUND, ROUND]), "its own name"),
        (lambda: geo_mpc.simulate(load(), costs=[ROUND]), "geo_mpc.Cost"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(geo_mpc.InputError, match=message):
        make()
