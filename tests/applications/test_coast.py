"""The longest coast, against closed forms and the bound."""

import dataclasses
import math

import numpy as np
import pytest
from typer.testing import CliRunner

import geo_mpc
from geo_mpc import load_scenario
from geo_mpc._cli.main import app

pytestmark = pytest.mark.filterwarnings("ignore:The IERS table")


def cli(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


def days_of(run):
    times = run.trajectory.time_utc
    return (times - times[0]).dt.total_seconds().to_numpy() / 86400


def test_the_longest_coast_is_the_parabola_across_the_box():
    changes = {"forces.preset": "gravity_only", "initial": None}
    scenario = load_scenario("chemical", changes | {"thrusters.*.max_starts_per_day": None})
    drift = geo_mpc.propagate(scenario, days=10)
    pull_deg = abs(2 * np.polyfit(days_of(drift), drift.trajectory.longitude_offset_deg, 2)[0])
    run = geo_mpc.longest_coast(scenario, window_days=(0, 1), days=60)
    # Within its window it can get to one edge. From there it goes to the other and back.
    assert run.ok and run.summary["days"] == pytest.approx(1 + 2 * math.sqrt(2 * 0.1 / pull_deg), abs=1.0)
    assert all(burn.end_s <= 86400 for burn in run._flight.burns)
    longer = dataclasses.replace(run.scenario, mission=run.scenario.mission.model_copy(update={"days": 60}))
    assert geo_mpc.propagate(longer)._verdict.excursions[0].start_s / 86400 == pytest.approx(run.summary["exit_day"])


def test_a_capped_coast_takes_the_least_propellant(tmp_path):
    result = cli("coast", "electric", "--days", 10, "--window", "1,3", "--no-report", "--out", tmp_path)
    run = geo_mpc.load_run(tmp_path)
    assert result.exit_code == 0 and run.summary["free_drift_days"] < run.summary["days"] == 10
    closed = [{"start": "2024-12-31", "end": "2025-01-02"}, {"start": "2025-01-04", "end": "2025-02-01"}]
    least = geo_mpc.bound(load_scenario("electric", {"mission.days": 10, "rules.no_burn": closed}))
    assert 0.99 * least["propellant_kg"] < run.summary["propellant_kg"] < 1.25 * least["propellant_kg"]
    replayed = geo_mpc.propagate(load_scenario(tmp_path / "scenario.toml"))
    assert replayed.ok and replayed.burns.equals(run.burns)


def test_a_coast_is_planned_round_a_committed_burn():
    burn = {"thruster": "NW", "start": "2025-01-01T05:00:00Z", "duration_s": 900, "thrust_n": 0.2}
    run = geo_mpc.longest_coast(load_scenario("electric", {"burns": [burn]}), window_days=(2, 4), days=10)
    first, *rest = run._flight.burns
    assert run.ok and run.summary["days"] == 10 and (first.start_s, first.duration_s) == (18000, 900)
    assert rest and all(2 * 86400 <= each.start_s < each.end_s <= 4 * 86400 for each in rest)


def test_the_default_window_takes_in_both_days_of_a_split_cycle():
    windows = [
        {"thrusters": names, "first": first, "every_days": 28, "hours": 24}
        for names, first in ((["North", "South"], "2025-01-01"), (["East", "West"], "2025-01-04"))
    ]
    changes = {"initial": None, "rules.chemical_every_days": None, "rules.burn_windows": windows}
    run = geo_mpc.longest_coast(load_scenario("chemical", changes), days=14)
    assert run.ok and run.summary["days"] == 14 and run.summary["window_days"] == [0, 4]


def test_a_window_that_comes_too_late_buys_nothing():
    run = geo_mpc.longest_coast(load_scenario("chemical"), window_days=(14, 15), days=20)
    assert not run.ok and "No plan was found" in run.summary["verdict"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("coast chemical --window 3,2", "last day"),
    ],
)
def test_bad_input(words, message, tmp_path):
    result = cli(*words.split(), "--out", tmp_path / "out")
    assert result.exit_code == 2 and message in result.stderr and not (tmp_path / "out").exists()
