"""What a plan, or a run that is cut short, says of the days that it did not fly."""

from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import geo_mpc
from geo_mpc._cli.main import app

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")
FAULTS = Path(__file__).parents[1] / "data" / "faults"
EAST_PAIR_LOST = {"failures": [{"thruster": name, "day": 0} for name in ("NE", "SE")]}


def days_between(later, earlier):
    return (pd.Timestamp(later) - pd.Timestamp(earlier)) / pd.Timedelta(days=1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [(EAST_PAIR_LOST, "no healthy thruster pushes west"), ({"spacecraft.propellant_kg": 0.6}, "propellant runs out")],
)
def test_a_plan_foresees_the_day_on_which_a_run_leaves(changes, cause):
    scenario = geo_mpc.load_scenario("electric", {"mission.days": 100} | changes)
    plan = geo_mpc.plan(scenario)
    assert plan.ok
    assert plan.verdict.startswith("The satellite will leave the box") and cause in plan.verdict
    left = geo_mpc.simulate(scenario, days=60).excursions.start_utc.min()
    assert abs(days_between(plan.summary["outlook_exit_utc"], left)) < 8


def test_a_healthy_plan_has_no_exit_in_its_outlook():
    plan = geo_mpc.plan(geo_mpc.load_scenario("electric"))
    assert plan.summary["outlook_exit_utc"] is None
    assert plan.verdict.startswith("This plan keeps the satellite inside the box and")


def test_a_bad_outlook_goes_to_stderr_and_leaves_the_exit_status(tmp_path):
    failures = 'failures=[{thruster="NE",day=0},{thruster="SE",day=0}]'
    result = CliRunner().invoke(app, ["plan", "electric", "--set", failures, "--out", str(tmp_path / "week")])
    assert result.exit_code == 0
    assert "will leave the box" in result.stderr
    assert "will leave the box" in (tmp_path / "week" / "report.html").read_text(encoding="utf-8")


def test_a_cut_run_knows_of_a_failure_after_its_last_day():
    failures = [{"thruster": name, "day": 30} for name in ("NW", "SW")]
    scenario = geo_mpc.load_scenario("electric", {"mission.days": 60, "failures": failures})
    summary = geo_mpc.simulate(scenario, days=7).summary
    left = geo_mpc.simulate(scenario, days=50).excursions.start_utc.min()
    assert abs(days_between(summary["outlook_exit_utc"], left)) < 4
    assert summary["mission_estimate_kg"] is None


def test_the_missions_estimate_is_near_the_year_and_ranks_boxes_as_it_does():
    wide, narrow = (
        geo_mpc.simulate(geo_mpc.load_scenario("electric", {"station.half_width_deg": width}), days=30).summary
        for width in (0.05, 0.01)
    )
    # 13.42 kg is the bound of a separate linear programme, and a flown year is within 0.5% of that.
    assert wide["mission_estimate_kg"] == pytest.approx(13.42, rel=0.02)
    assert narrow["mission_estimate_kg"] > 1.02 * wide["mission_estimate_kg"]


def test_a_plan_from_an_element_set_holds_on_the_true_orbit():
    changes = {"station.longitude_deg": 75.03, "spacecraft.srp_area_m2": 30, "mission.days": 60}
    plan = geo_mpc.plan(geo_mpc.load_scenario("electric", changes, orbit=FAULTS / "drift.tle"))
    truth = geo_mpc.load_scenario("electric", changes, orbit=FAULTS / "drift_truth.opm")
    assert geo_mpc.propagate(truth, days=7).summary["max_longitude_offset_deg"] > 0.03
    assert geo_mpc.propagate(truth, days=7, burns=plan.burns).summary["max_longitude_offset_deg"] < 0.03
