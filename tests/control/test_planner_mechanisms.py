"""Each of the planner's mechanisms against the same flight without it, and what the planner reports of itself."""

import logging
from functools import cache

import numpy as np
import pytest
from planner_cases import box, fly, load

import geo_mpc
from geo_mpc._core.constants import DAY_S, HOUR_S

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")

CASES = {
    "electric": ("electric", 30, box(0.03)),
    "narrow": ("electric_narrow", 10),
    "wide chemical": ("chemical_any_day", 60),
    "outside": ("electric", 14, {"initial": None, "initial.longitude_deg": 19.5}),
    "two failures": ("electric", 25, box(0.02) | {"failures": [{"thruster": name, "day": 3} for name in ("NE", "SE")]}),
    "errors": ("electric_errors", 12, box(0.02)),
}
# Nodes this far apart miss the peaks of the daily motion, so the linear plan violates the box unknowingly.
COARSE = {"node_s": 0.75 * HOUR_S, "narrow_node_s": 0.75 * HOUR_S}


@cache
def usual(case):
    return fly(load(*CASES[case]))


def without(case, **off):
    return fly(load(*CASES[case]), **off)


@pytest.mark.parametrize(
    ("case", "off"),
    [("narrow", {"model_margin_fraction": 0.0}), ("electric", {"violation_weight": 0.3})],
    ids=str,
)
def test_the_box_is_lost_without(case, off):
    assert usual(case).ok
    assert not without(case, **off).summary["in_box"]


@pytest.mark.parametrize(
    ("case", "off"),
    [
        ("electric", {"max_failed_eliminations": 0}),
        ("electric", {"merge_gap_s": 0.0}),
        ("electric", {"max_steps": 0}),
        ("electric", {"tail_days": 0.0}),
        ("wide chemical", {"periods_days": (1,)}),
    ],
    ids=str,
)
def test_more_burns_are_needed_without(case, off):
    run = without(case, **off)
    assert usual(case).ok and len(run.burns) > 1.2 * len(usual(case).burns)
    assert usual(case).summary["delta_v_mps"] < 1.01 * run.summary["delta_v_mps"]


@pytest.mark.parametrize(
    ("case", "off", "min_ratio"),
    [("outside", {"return_s": 0.1 * DAY_S}, 2.0), ("two failures", {"relaxation_ratio": 1.0}, 1.05)],
    ids=str,
)
def test_an_unavoidable_violation_costs_more_without(case, off, min_ratio):
    assert without(case, **off).summary["delta_v_mps"] > min_ratio * usual(case).summary["delta_v_mps"]


def test_a_return_is_not_delayed_if_that_saves_nothing():
    scenario = load("electric", 10, {"initial": None, "initial.inclination_vector_deg": [0.07, 0]})
    prompt, late = (fly(scenario, min_return_saving_mps=mps)._verdict.excursions[-1].end_s for mps in (0.05, -1.0))
    assert prompt < late - DAY_S


def test_a_larger_weight_on_violations_buys_no_larger_burns():
    delta_v_mps = without("outside", violation_weight=3e4).summary["delta_v_mps"]
    assert delta_v_mps < 1.1 * usual("outside").summary["delta_v_mps"]


def test_the_weight_on_margins_keeps_the_satellite_away_from_its_limits():
    key = "max_longitude_offset_deg"
    assert usual("errors").summary[key] < 0.9 * without("errors", margin_weight=1e-3).summary[key]


def test_a_plan_that_fails_its_check_is_corrected_or_else_reported(caplog):
    scenario = load("electric_narrow", 4)
    with caplog.at_level(logging.WARNING, "geo_mpc.planner"):
        corrected = fly(scenario, **COARSE)
        assert corrected.ok and corrected.summary["failed_plans"] == 0 and not caplog.records
        run = fly(scenario, max_checks=1, **COARSE)
    failed = [plan for plan in run._flight.plans if plan.status == "failed its check"]
    assert not run.ok and run.summary["failed_plans"] == len(failed) == len(caplog.records) > 0
    assert "failed the check on the nonlinear propagator" in run.verdict
    assert set(failed[0].failed) <= set(run.excursions.axis)
    assert f"violated the limit on {failed[0].failed[0]}" in run.verdict


def test_each_plan_is_logged_with_its_diagnostics(caplog, capsys):
    with caplog.at_level(logging.INFO, "geo_mpc.planner"):
        run = geo_mpc.simulate(load("electric_narrow", 6))
    plans = run._flight.plans
    assert [message for message in caplog.messages if message.startswith("Plan")] == list(map(str, plans))
    assert any(message.startswith("Reference") for message in caplog.messages)
    assert capsys.readouterr() == ("", "")
    assert len(plans) > 1 and run.summary["failed_plans"] == 0
    for plan in plans:
        assert (plan.status, plan.relaxed, plan.failed) == ("solved", [], [])
        assert plan.iterations > 0 and 0 < plan.delta_v_mps <= plan.allowance_mps
        assert all(0 < np.degrees(plan.margins[name]) < 0.05 * 0.005 for name in ("longitude", "latitude"))
    # The last plan is flown to its end, so all of its delta-v is spent.
    last_mps = sum(
        dv for b, dv in zip(run._flight.burns, run.burns.delta_v_mps, strict=True) if b.start_s >= plan.time_s
    )
    assert plan.delta_v_mps == pytest.approx(last_mps, rel=1e-3)
    assert "longitude" in plans[0].active


def test_the_diagnostics_name_the_constraint_that_was_relaxed():
    first, *_, last = usual("outside")._flight.plans
    assert (first.status, first.relaxed) == ("relaxed", ["longitude"])
    assert (last.status, last.relaxed) == ("solved", [])


def test_a_large_minimum_impulse_bit_is_offset_by_opposed_burns():
    """Each burn is at least 0.16 m/s, which is twice a fortnight's east-west need."""
    coarse = {f"thrusters.{k}.min_on_s": 40 for k in range(4)}
    run = fly(load("chemical_any_day", 15, box(0.03) | coarse))
    assert run.ok and run.plans.iterations.max() < 300


@pytest.mark.parametrize(
    ("days", "changes"), [(12, {"spacecraft.propellant_kg": 0.05}), (5, {"errors.missed_burn_probability": 1})], ids=str
)
def test_an_exit_that_is_certain_is_predicted(days, changes):
    summary = geo_mpc.simulate(load("electric_errors", days, changes)).summary
    assert not summary["in_box"] and summary["exit_probability"] > 0.9
