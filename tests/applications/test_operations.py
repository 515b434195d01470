"""Moves and ground access, against closed forms and independent flights."""

import csv
import json

import pytest
from typer.testing import CliRunner

import geo_mpc
from geo_mpc import load_scenario
from geo_mpc._cli.main import app

pytestmark = pytest.mark.filterwarnings("ignore:The IERS table")
TWO_BODY = {"forces.preset": "two_body", "initial": None}


def cli(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def days_of(run):
    times = run.trajectory.time_utc
    return (times - times[0]).dt.total_seconds().to_numpy() / 86400


# Moves


@pytest.fixture(scope="module")
def move():
    return geo_mpc.relocate(load_scenario("chemical"), to_longitude_deg=106, days=22)


def test_chemical_moves_ten_degrees_and_holds_for_a_month(move):
    days, path = days_of(move), move.trajectory
    assert move.ok and days[-1] == 52 and move.summary["delta_v_mps"] <= 8
    assert path.longitude_deg[0] == pytest.approx(116, abs=0.01)
    assert abs(path.longitude_deg[days >= 22] - 106).max() <= 0.05 and abs(path.latitude_deg).max() <= 0.05
    assert 21 < move.summary["arrived_day"] <= 22 and "applies only from" in move.summary["verdict"]


def test_a_saved_move_loads_back_and_flies_again(move, tmp_path):
    folder = move.save(tmp_path / "move")
    assert geo_mpc.load_run(folder).ok and "Delta-v against the days allowed" in (folder / "report.html").read_text(
        "utf-8"
    )
    assert geo_mpc.relocate(load_scenario(folder / "scenario.toml")).burns.equals(move.burns)
    trade = [row for row in rows(folder / "trade.csv") if row["possible"] == "True"]
    costs = [float(row["extra_delta_v_mps"]) for row in trade]
    assert len(costs) >= 5 and costs == sorted(costs, reverse=True)
    # With one burn window a week, nothing can both start and stop a drift in six days.
    assert not move.trade.set_index("days").possible[6]


@pytest.mark.parametrize(("start_deg", "to_deg"), [(5, 355), (175, -175)])
def test_a_two_body_move_costs_what_ingraham_says(start_deg, to_deg):
    changes = {"station.longitude_deg": start_deg, "rules.chemical_every_days": None}
    run = geo_mpc.relocate(load_scenario("chemical", TWO_BODY | changes), to_longitude_deg=to_deg, days=10, hold_days=1)
    # Ten degrees in ten revolutions is 5.678 m/s. The box's width and the odd hours save up to 3% of it.
    assert run.ok and 0.97 * 5.678 < run.summary["delta_v_mps"] < 1.03 * 5.678
    assert abs((run.trajectory.longitude_deg.iloc[-1] - to_deg + 180) % 360 - 180) <= 0.05


def test_electric_thrusters_move_within_their_rules():
    run = geo_mpc.relocate(load_scenario("electric"), to_longitude_deg=18.2, days=10, hold_days=3)
    assert run.ok and abs(run.trajectory.longitude_deg[days_of(run) >= 10] - 18.2).max() <= 0.05


def test_a_deadline_that_cannot_be_met_is_said(tmp_path):
    options = ("--to-longitude", 112, "--days", 3, "--hold-days", 2, "--no-report", "--out", tmp_path)
    result = cli("relocate", "chemical", *options)
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    assert (
        result.exit_code == 1 and "The deadline cannot be met" in result.stdout and "at least 8 days" in result.stdout
    )
    # Nothing can stop the drift before the window of day 7, and the slower move has a fifth more than it needs.
    assert not summary["in_box"] and 6.5 < summary["arrived_day"] <= 10
    assert rows(tmp_path / "excursions.csv")[0]["reason"] == "it had not arrived by the deadline"


def test_a_move_may_start_far_from_the_scenarios_station(tmp_path):
    options = ("--to-longitude", 115, "--days", 8, "--hold-days", 1, "--no-report", "--out", tmp_path)
    assert cli("relocate", "chemical", "--set", "station.longitude_deg=0", *options).exit_code == 0
    assert geo_mpc.load_run(tmp_path).summary["from_longitude_deg"] == pytest.approx(116, abs=0.01)


def test_latitude_is_judged_on_the_way():
    changes = {"mission.days": 30, "station.longitude_deg": 100, "relocation.deadline_day": 29}
    first = geo_mpc.propagate(load_scenario("chemical", changes))._verdict.excursions
    starts = {axis: min(e.start_s for e in first if e.axis == axis) / 86400 for axis in ("latitude", "longitude")}
    assert starts["latitude"] < 25 and starts["longitude"] == pytest.approx(29)


# Access, and bad input


def test_access_reads_a_run_folder_and_leaves_it_alone(tmp_path):
    folder = geo_mpc.propagate(load_scenario("chemical"), days=1).save(tmp_path / "run", report=False)
    stations = ("--station", "Below=0,116", "--station", "Behind=0,-64,100")
    assert cli("access", folder, *stations).exit_code == 0
    below, behind, _ = rows(tmp_path / "run-access/results.csv")
    assert float(below["min_elevation_deg"]) > 89.9 and float(behind["longest_gap_s"]) == 86400
    assert cli("access", folder, *stations, "--out", folder).exit_code == 2 and geo_mpc.load_run(folder).ok


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("relocate chemical --to-longitude 106", "deadline"),
        ("relocate chemical --to-longitude nan --days 5", "new longitude"),
        ("relocate chemical --to-longitude 106 --days 5 --set controller.method=lqr", "MPC"),
        ("access chemical --station 50,5", "name"),
        ("access chemical --station A=95,5", "latitude_deg"),
        ("access chemical --station A=0,5 --station A=0,6", "own name"),
    ],
)
def test_bad_input(words, message, tmp_path):
    result = cli(*words.split(), "--out", tmp_path / "out")
    assert result.exit_code == 2 and message in result.stderr and not (tmp_path / "out").exists()
