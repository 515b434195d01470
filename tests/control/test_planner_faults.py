"""Inputs on which an earlier planner spent far too much, or left the box without a warning."""

import numpy as np
import pytest
from planner_cases import FAULTS, box, load

import geo_mpc

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")

DAY_S = 86400.0


def max_cost_mps(error_free_mps):
    return 1.5 * error_free_mps + 1


def test_a_move_on_a_weekly_calendar_arrives_at_about_its_error_free_cost():
    scenario = geo_mpc.load_scenario(FAULTS / "inclined_weekly.toml")
    summary = geo_mpc.relocate(scenario, to_longitude_deg=70, days=40, hold_days=16).summary
    assert summary["delta_v_mps"] < max_cost_mps(3.7)
    assert summary["arrived_day"] is not None
    assert summary["in_box"] or not summary["risk_met"]


def test_a_move_on_a_split_calendar_does_not_buy_margin_with_opposed_burns():
    scenario = geo_mpc.load_scenario(FAULTS / "chem_calendar.toml", {"errors.seed": 4})
    summary = geo_mpc.relocate(scenario, to_longitude_deg=30, days=40, hold_days=10).summary
    assert summary["delta_v_mps"] < 1.2 * 7.6
    assert summary["arrived_day"] is not None


def test_a_risk_of_missed_burns_that_cannot_be_met_is_reported_and_not_paid_for():
    with pytest.warns(geo_mpc.GeoMpcWarning, match="stated risk of 1% a year is not met"):
        run = geo_mpc.simulate(load(FAULTS / "chem_calendar_missed.toml", 35))
    error_free = geo_mpc.simulate(load(FAULTS / "chem_calendar_missed.toml", 35, {"errors": None}))
    assert run.summary["delta_v_mps"] < max_cost_mps(error_free.summary["delta_v_mps"])
    assert run.burns.delta_v_mps[run.burns.thruster.isin(["East", "West"])].sum() < 0.4


@pytest.mark.parametrize(("name", "days", "max_mps"), [("chem_calendar", 35, 2.0), ("inclined_fortnightly", 50, 0.4)])
def test_a_box_that_is_too_small_for_the_errors_gets_a_warning_and_the_box_that_would_serve(name, days, max_mps):
    with pytest.warns(geo_mpc.GeoMpcWarning, match="stated risk of 1% a year is not met"):
        summary = geo_mpc.simulate(load(FAULTS / f"{name}.toml", days)).summary
    assert not summary["risk_met"] and summary["delta_v_mps"] < max_mps
    assert 0.05 < summary["required_longitude_half_width_deg"] < 0.15
    assert f"±{summary['required_longitude_half_width_deg']:g}° in longitude" in summary["verdict"]


def test_an_exit_after_an_unannounced_failure_is_blamed_on_the_wait_for_detection():
    errors = {"errors.estimate_every_days": 3, "errors.position_m": 10, "controller.margin": 0.1}
    failure = {"failures": [{"thruster": "NE", "day": 0.1, "announced": False}]}
    run = geo_mpc.simulate(load("electric", 8, box(0.012) | errors | failure))
    assert not run.summary["in_box"]
    assert "unannounced, and the plans relied on it" in run.verdict
    assert "the remaining thrust" not in run.verdict


def test_the_lower_bound_treats_a_circle_at_one_instant_as_a_circle():
    instant = [(15 * DAY_S, 15 * DAY_S)]
    target = geo_mpc.StateConstraint("target", ("ix", "iy"), radius=3e-4, centre=(5e-4, -5e-4), during_s=instant)
    bound_mps = geo_mpc.bound(load("electric", 20), constraints=[target])["delta_v_mps"]
    flown_mps = geo_mpc.simulate(load("electric", 20), constraints=[target]).summary["delta_v_mps"]
    assert 1 <= flown_mps / bound_mps < 1.04


def test_a_negligible_energy_cost_does_not_switch_off_the_cost_of_starts():
    plain = geo_mpc.simulate(load("electric", 40))
    weighted = geo_mpc.simulate(load("electric", 40), costs=[geo_mpc.Cost("tiny", per_energy=1e-6)])
    assert len(weighted.burns) <= 1.25 * len(plain.burns)


def test_a_large_cost_given_as_a_function_does_not_outweigh_the_box():
    cost = geo_mpc.Cost("expensive", per_mps=lambda name, times_s: np.full(len(times_s), 1000.0))
    assert geo_mpc.simulate(load("electric", 30), costs=[cost]).ok


def test_a_plan_warns_unless_it_survives_the_missed_burns_that_its_risk_allows_for():
    changes = {
        "station.longitude_half_width_deg": 0.5,
        "station.latitude_half_width_deg": 0.006,
        "controller.lookahead_days": 10,
        "errors.missed_burn_probability": 0.05,
    }
    plan = geo_mpc.plan(load("electric", 5, changes), days=4)
    # Missing the two largest burns has a probability of about 0.05², which is far above the risk for four days.
    burns = plan.burns.sort_values("delta_v_mps")[["thruster", "start_utc", "duration_s", "thrust_n"]]
    assert not geo_mpc.propagate(plan.scenario, days=4, burns=burns[:-2].sort_index()).summary["in_box"]
    assert plan.summary["risk_exit_utc"] and plan.summary["exit_probability"] > 0.05**2 / 2
