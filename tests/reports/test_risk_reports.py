"""The predicted risk and the planner's diagnostics, wherever a user looks for them."""

import json
import logging
from contextlib import contextmanager
from pathlib import Path

import pytest
from typer.testing import CliRunner

import geo_mpc
from geo_mpc import load_scenario
from geo_mpc._applications.operations.relocation import relocate as relocation
from geo_mpc._applications.studies import findings
from geo_mpc._applications.studies.job import perform
from geo_mpc._applications.studies.report import study_report
from geo_mpc._cli.main import app
from geo_mpc._cli.redraw import page_of
from geo_mpc._reports import words
from geo_mpc._reports.report import Links

CALENDAR = Path(__file__).parents[1] / "data/faults/chem_calendar.toml"
RISKY = {"mission.days": 5, "errors.orbit.along_track_m": 10000, "station.half_width_deg": 0.02}
pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")


@pytest.fixture(scope="module")
def risky(tmp_path_factory):
    """A run from the command line, and its folder."""
    folder = tmp_path_factory.mktemp("risky") / "run"
    settings = [f"--set={key}={value}" for key, value in RISKY.items()]
    return CliRunner().invoke(app, ["run", str(CALENDAR), "--verbose", "--out", str(folder), *settings]), folder


def test_the_terminal_the_page_and_the_card_show_the_risk(risky):
    result, folder = risky
    run = geo_mpc.load_run(folder)
    assert run.summary["risk_met"] is False
    for text in (result.stdout, (folder / "report.html").read_text("utf-8"), run._repr_html_()):
        assert (
            "Exit probability" in text
            and "scaled to these days, is not met" in text
            and "Box that would meet it" in text
        )
        assert words.probability_text(run.summary["exit_probability"]) in text


@pytest.mark.parametrize(
    ("keys", "is_amber"),
    [
        ({"risk_met": False}, True),
        ({"failed_plans": 1}, True),
        ({"radial_normal_kept": False}, True),
        ({"risk_met": None, "failed_plans": 0}, False),
        ({}, False),
    ],
)
def test_what_turns_a_verdict_amber(keys, is_amber):
    assert words.needs_attention(keys) is is_amber


def test_verbose_prints_each_plan_and_leaves_the_logger_as_it_was(risky):
    result, folder = risky
    plans = geo_mpc.load_run(folder)._flight.plans
    assert plans and all(str(plan).split(";")[0] in result.stderr for plan in plans)
    assert "Plan on day" not in result.stdout
    logger = logging.getLogger("geo_mpc")
    assert not logger.handlers and logger.level == logging.NOTSET


def test_plans_are_read_back_and_may_be_absent(tmp_path):
    circle = geo_mpc.StateConstraint("=round, 1.5", ("ex", "ey"), 3e-4)
    run = geo_mpc.simulate(load_scenario("electric", {"mission.days": 9}), constraints=[circle])
    assert run.plans.status.tolist() == ["solved", "solved"] and run.plans.time_utc.dt.day.tolist() == [1, 8]
    assert (run.plans.delta_v_mps <= run.plans.allowance_mps).all()
    assert run.plans["margin_deg.longitude"].between(1e-4, 0.005).all() and "margin.=round, 1.5" in run.plans
    file = run.save(tmp_path / "run", report=False) / "plans.csv"
    assert geo_mpc.load_run(file.parent).plans.equals(run.plans)

    file.write_text(file.read_text("utf-8").replace("2025", "soon"), "utf-8")
    with pytest.raises(geo_mpc.InputError, match=r"plans\.csv.*delete it"):
        geo_mpc.load_run(file.parent)
    file.unlink()
    plans = geo_mpc.load_run(file.parent).plans
    assert plans.empty and "status" in plans


def test_a_monte_carlo_study_gives_the_prediction_and_the_warning_once(risky, tmp_path, monkeypatch):
    @contextmanager
    def in_this_process(count):
        yield lambda jobs: ((k, perform(job)) for k, job in jobs.items())

    monkeypatch.setattr("geo_mpc._applications.studies.runner.local_runner", in_this_process)
    with pytest.warns(geo_mpc.GeoMpcWarning, match="stated risk") as caught:
        study = geo_mpc.montecarlo(load_scenario(CALENDAR, RISKY), runs=2, seed=2, out=tmp_path, progress=False)
    assert sum("stated risk" in str(each.message) for each in caught) == 1
    alone = json.loads((risky[1] / "summary.json").read_text("utf-8"))
    for key in ("exit_probability", "risk_met", *words.REQUIRED_KEYS.values()):
        assert study.summary[key] == pytest.approx(alone[key])
    assert study.verdict.count("stated risk") == 1 and "predicted probability is" in study.verdict
    assert study.ok and findings.needs_attention(study).all()
    page = page_of(tmp_path, tmp_path)
    assert "0 of 2 runs" in page and "Box that would meet it" in page and "What went wrong" not in page
    # A draw that leaves the box is listed with its own verdict, but without the warning that all of them share.
    study.loc[0, "in_box"] = False
    page = study_report(study, Links(tmp_path, tmp_path))
    assert "What went wrong" in page and "Meeting it" in study["verdict"][0] and "Meeting it" not in page


def test_a_move_that_must_be_late_has_a_high_exit_probability():
    scenario = load_scenario("electric_errors")
    move = geo_mpc.relocate(scenario, to_longitude_deg=scenario.station.longitude_deg + 0.5, days=0.5, hold_days=1)
    assert "deadline cannot be met" in move.verdict
    assert move.summary["exit_probability"] > 0.99 and move.summary["risk_met"] is False


def test_a_move_is_not_slowed_for_a_failure_that_is_still_to_come():
    failures = [{"thruster": thruster.name, "day": 0.01} for thruster in load_scenario("chemical").thrusters]
    scenario = load_scenario("chemical", {"failures": failures})
    move = geo_mpc.relocate(scenario, to_longitude_deg=scenario.station.longitude_deg + 1, days=4, hold_days=0)
    assert not move.ok and "deadline cannot be met" not in move.verdict


def test_earlier_arrivals_follow_the_east_west_windows():
    # The windows are days 3, 17, 31 and 45.
    assert relocation._earlier_arrivals(load_scenario(CALENDAR), 40) == [32, 26, 18]
