"""The model predictive controller in closed loop, judged on the nonlinear propagator."""

import itertools
import sys
from pathlib import Path
from types import SimpleNamespace

import cvxpy
import highspy
import numpy as np
import pytest

import geo_mpc
from geo_mpc._control.mpc.controller import Mpc
from geo_mpc._physics.trajectory import State
from geo_mpc._scenario.scenario import initial_state

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))
from random_scenarios import random_scenario, varied_scenario

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")


def load(name, days, changes=None):
    return geo_mpc.load_scenario(name, {"mission.days": days} | (changes or {}))


def ratio(run):
    return run.summary["propellant_kg"] / geo_mpc.bound(run.scenario)["propellant_kg"]


def failing(day, *names, **keys):
    return {"failures": [{"thruster": name, "day": day, **keys} for name in names]}


def displaced(name, longitude_deg=0.0, inclination_deg=0.0):
    elements = initial_state(geo_mpc.load_scenario(name)).elements
    moved = State(0.0, elements + np.radians([0, 0, 0, 0, inclination_deg / 2, longitude_deg]), 1.0).cartesian
    return {"initial.position_m": moved[:3], "initial.velocity_mps": moved[3:]}


# Bounds from a separate linear programme, with the full force model and 30-minute steps.
@pytest.mark.parametrize(("name", "bound_kg", "most"), [("electric", 13.42, 1.015), ("chemical", 43.677, 1.01)])
def test_a_year_against_an_independent_bound(name, bound_kg, most):
    run = geo_mpc.simulate(geo_mpc.load_scenario(name))
    assert run.ok
    assert 0.998 < run.summary["propellant_kg"] / bound_kg < most


@pytest.mark.parametrize(("name", "bound_kg"), [("electric_failure", 15.188), ("ideal_tight", 0.0062714)])
def test_the_bound_against_an_independent_one(name, bound_kg):
    least = geo_mpc.bound(geo_mpc.load_scenario(name))
    assert least["in_box"]
    assert least["propellant_kg"] == pytest.approx(bound_kg, rel=0.003)


@pytest.mark.parametrize(("seed", "index", "days"), [(1, 22, 120), (0, 0, 20)])
def test_the_bound_is_the_same_through_cvxpy(seed, index, days):
    tables = random_scenario(seed, index, days)
    both = [geo_mpc.bound(geo_mpc.load_scenario(tables, {"controller.solver": way})) for way in ("direct", "cvxpy")]
    assert both[0]["propellant_kg"] == pytest.approx(both[1]["propellant_kg"], rel=1e-3)


def test_the_bound_says_when_it_passes_the_thrusters_daily_duty():
    assert "longer in a day" not in geo_mpc.bound(load("electric_narrow", 10))["verdict"]
    brief = {"propulsion.max_on_s": 700, "propulsion.max_starts_per_day": 1, "station.half_width_deg": 0.005}
    assert "longer in a day" in geo_mpc.bound(load("electric", 10, brief | {"initial": None}))["verdict"]


def test_the_bound_says_when_no_plan_holds():
    assert not geo_mpc.bound(load("chemical", 20, {"station.half_width_deg": 0.003}))["in_box"]
    assert not geo_mpc.bound(load("electric", 60, {"spacecraft.propellant_kg": 0.5}))["in_box"]


@pytest.mark.parametrize("name", ["hybrid", "electric_narrow", "ideal_wide", "ideal_narrow", "ideal_tight"])
def test_each_layout_is_near_its_bound(name):
    run = geo_mpc.simulate(load(name, 45))
    assert run.ok
    assert 0.997 < ratio(run) < 1.03


# The last three lean on the rules: one start a day in a weekly window, and the least impulse of a chemical pulse.
@pytest.mark.parametrize(
    ("seed", "index", "days"), [*((0, index, 60) for index in range(6)), (0, 13, 90), (0, 27, 90), (1, 2, 120)]
)
def test_random_scenarios(seed, index, days):
    run = geo_mpc.simulate(geo_mpc.load_scenario(random_scenario(seed, index, days)))
    assert run.ok
    assert 0.997 < ratio(run) < 1.05


# Each layout in turn: inclined, on a calendar, with long rests or least burns, and with all of these.
@pytest.mark.parametrize("index", range(20))
def test_random_inclinations_calendars_and_rests(index):
    scenario = geo_mpc.load_scenario(varied_scenario(2, index, 28))
    run = geo_mpc.simulate(scenario)
    least = geo_mpc.bound(scenario)
    assert run.summary["rules_kept"]
    assert run.ok == least["in_box"]
    # The bound knows of no least burn, so it is no measure of the cost where that is large.
    least_burn_ns = max(t.min_on_s * t.thrust_n * (not t.throttle) for t in scenario.thrusters)
    if run.ok and least_burn_ns / scenario.spacecraft.mass_kg < 0.05:
        assert run.summary["delta_v_mps"] < 1.05 * least["delta_v_mps"] + 0.15


@pytest.mark.parametrize("name", ["electric_narrow", "ideal_narrow"])
@pytest.mark.parametrize(
    "choice", [*itertools.product(["equinoctial", "cw"], ["receding", "fixed"], ["fuel", "energy"])]
)
def test_every_combination_holds_a_narrow_box(name, choice):
    keys = ("controller.model", "controller.horizon", "controller.objective")
    assert geo_mpc.simulate(load(name, 6, dict(zip(keys, choice, strict=True)))).ok


def test_each_objective_wins_at_its_own_measure():
    fuel, energy = (
        geo_mpc.simulate(load("ideal_narrow", 10, {"controller.objective": name})).burns for name in ("fuel", "energy")
    )
    assert fuel.delta_v_mps.sum() < 0.9 * energy.delta_v_mps.sum()
    assert (energy.thrust_n**2 @ energy.duration_s) < 0.5 * (fuel.thrust_n**2 @ fuel.duration_s)


def test_the_daily_plan_through_cvxpy_costs_the_same():
    runs = [geo_mpc.simulate(load("electric_narrow", 10, {"controller.solver": way})) for way in ("direct", "cvxpy")]
    assert runs[1].ok
    assert runs[1].summary["propellant_kg"] == pytest.approx(runs[0].summary["propellant_kg"], rel=0.01)


@pytest.mark.parametrize(
    "changes",
    [
        {
            "rules.no_burn": [
                {"start": "2025-01-10", "end": "2025-01-18"},
                {"local_start": "21:00", "local_end": "23:00"},
            ]
        },
        {"rules.max_firing_s_per_day": 5400},
        {"rules.min_gap_s": 3600},
        {"rules.max_electric_on": 2, "initial": None, "station.half_width_deg": 0.01},
        {"station.max_inclination_deg": 0.03, "station.max_eccentricity": 1.5e-4},
        {"initial": None, "mission.start": "2025-03-01T07:31:02Z", "station.half_width_deg": 0.01},
        {"initial": None, "mission.start": "2016-12-20", "station.longitude_deg": -180},
        {"propulsion.thrust_n": 0.025},
        {"thrusters.NW.throttle": True},
    ],
    ids=lambda changes: ",".join(changes),
)
def test_operators_rules_are_kept_at_little_cost(changes):
    run = geo_mpc.simulate(load("electric", 40, changes))
    assert run.ok
    assert ratio(run) < 1.04


def test_a_hybrid_spares_its_chemical_fuel():
    def normal_mps(isp_s):
        """What a chemical thruster with no cant gives, though it needs the least delta-v."""
        extra = {"name": "Normal", "kind": "chemical", "direction_rtn": [0, 0, 1], "thrust_n": 10, "isp_s": isp_s}
        return geo_mpc.simulate(load("hybrid", 40, {"thrusters.4": extra})).summary["thrusters"]["Normal"][
            "delta_v_mps"
        ]

    assert normal_mps(290) == 0
    assert normal_mps(1550) > 2


def test_a_failure_in_mid_burn_is_not_foreseen_and_stops_the_burn():
    healthy = geo_mpc.simulate(load("electric", 40))
    burn = max((b for b in healthy._flight.burns if b.start_s < 25 * 86400), key=lambda b: b.duration_s)
    run = geo_mpc.simulate(load("electric", 40, failing((burn.start_s + 100) / 86400, burn.thruster)))
    before = [b for b in run._flight.burns if b.start_s < burn.start_s]
    assert before == [b for b in healthy._flight.burns if b.start_s < burn.start_s]
    last = [b for b in run._flight.burns if b.thruster == burn.thruster][-1]
    assert (last.start_s, last.duration_s) == (burn.start_s, pytest.approx(100, abs=1e-3))
    assert run.ok


def test_a_weakened_thruster_is_used_at_what_it_has_left():
    run = geo_mpc.simulate(load("electric", 40, failing(5, "NW", "NE", "SE", "SW", thrust_fraction=0.4)))
    assert run.ok
    assert run.burns.thrust_n[run.burns.start_utc > "2025-01-06"].to_numpy() == pytest.approx(0.08)


@pytest.mark.parametrize(
    ("name", "moves", "within_days", "most_mps"),
    [
        ("electric", {"longitude_deg": 0.3}, 6, 1.5),
        ("electric", {"inclination_deg": 0.2}, 10, 18),
        ("ideal_wide", {"longitude_deg": -0.2}, 6, 1.5),
        ("chemical", {"longitude_deg": 0.3, "inclination_deg": 0.1}, 9, 8),
    ],
)
def test_a_satellite_outside_comes_back_without_a_dash_and_stays(name, moves, within_days, most_mps):
    run, usual = geo_mpc.simulate(load(name, 40, displaced(name, **moves))), geo_mpc.simulate(load(name, 40))
    assert not run.summary["in_box"] and run.summary["rules_kept"]
    assert "started outside" in run.summary["verdict"]
    assert max(excursion.end_s for excursion in run._verdict.excursions) < within_days * 86400
    assert run.summary["delta_v_mps"] < usual.summary["delta_v_mps"] + most_mps


def test_a_lost_axis_is_explained_and_the_other_is_held():
    run = geo_mpc.simulate(load("chemical", 70, failing(10, "East")))
    assert set(run.excursions.axis) == {"longitude"}
    assert "no healthy thruster pushes west" in run.summary["verdict"]
    assert run.summary["delta_v_mps"] < 1.05 * geo_mpc.simulate(load("chemical", 70)).summary["delta_v_mps"]


def test_longitude_comes_before_latitude():
    run = geo_mpc.simulate(load("electric", 50, failing(0, "NE", "SE")))
    assert set(run.excursions.axis) == {"latitude"}
    assert "longitude was given priority" in run.summary["verdict"]


def test_thrust_ends_with_the_propellant():
    run = geo_mpc.simulate(load("electric", 50, {"spacecraft.propellant_kg": 0.5}))
    assert run.summary["propellant_kg"] == pytest.approx(0.5, abs=1e-6)
    assert run.summary["rules_kept"]
    assert "the propellant ran out" in run.summary["verdict"]


def test_errors_are_hidden_from_the_controller_and_covered_by_its_margins():
    seen = []

    class Watched(Mpc):
        def plan(self, situation):
            seen.append((self._scenario, situation.state))
            return super().plan(situation)

    scenario = load("electric_errors", 30, {"errors.seed": 7} | failing(20, "NW"))
    run = geo_mpc.simulate(scenario, controller=Watched)
    known, estimate = seen[0]
    assert not known.failures and known.errors.seed == 0
    assert 1 < np.linalg.norm(estimate.cartesian[:3] - scenario.initial.position_m) < 500
    assert run.ok
    assert run.burns.equals(geo_mpc.simulate(scenario).burns)


def test_the_first_days_are_those_of_the_whole_mission():
    scenario = load("electric", 40)
    whole, part = geo_mpc.simulate(scenario).burns, geo_mpc.simulate(scenario, days=20).burns
    assert len(part) > 5
    assert part.iloc[:-1].equals(whole.iloc[: len(part) - 1])


def test_a_simplex_that_stops_early_is_an_error_and_not_a_coast(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kIterationLimit)
    with pytest.raises(geo_mpc.SolverError, match="HiGHS stopped"):
        geo_mpc.simulate(load("electric", 5))


def test_an_optimal_answer_that_breaks_its_rows_is_an_error_and_not_a_coast(monkeypatch):
    def zeros(highs):
        return SimpleNamespace(col_value=np.zeros(highs.getNumCol()), col_dual=np.zeros(highs.getNumCol()))

    monkeypatch.setattr(highspy.Highs, "getSolution", zeros)
    with pytest.raises(geo_mpc.SolverError, match="violates the constraints"):
        geo_mpc.simulate(load("electric", 30), days=3)


def test_a_status_that_cvxpy_does_not_know_falls_back_to_clarabel(monkeypatch):
    scenario = load("electric_narrow", 2, {"controller.solver": "cvxpy"})
    expected_kg = geo_mpc.simulate(scenario).summary["propellant_kg"]
    solve = cvxpy.Problem.solve

    def unknown_in_highs(problem, solver, **options):
        if solver == "HIGHS":
            raise ValueError("Cannot unpack invalid solution")
        return solve(problem, solver=solver, **options)

    monkeypatch.setattr(cvxpy.Problem, "solve", unknown_in_highs)
    run = geo_mpc.simulate(scenario)
    assert run.ok
    assert run.summary["propellant_kg"] == pytest.approx(expected_kg, rel=0.05)


def test_a_throttled_thruster_spreads_a_small_impulse_over_its_least_time():
    run = geo_mpc.simulate(load("ideal_narrow", 12, {"propulsion.min_on_s": 1800}))
    assert run.ok
    assert run.burns.thrust_n.max() < 2.5
    assert ratio(run) < 1.05


def test_a_shortened_run_ends_on_its_day_with_a_legal_burn():
    run = geo_mpc.simulate(geo_mpc.load_scenario("hybrid"), days=22)  # The node passes at midnight then.
    last = max(run._flight.burns, key=lambda burn: burn.end_s)
    assert run.summary["days"] == 22
    assert last.end_s == 22 * 86400
    assert last.duration_s >= 600
