"""A short call on each library. `.ci/lowest` runs these on the lowest versions that pyproject.toml declares."""

import datetime as dt
import json
import subprocess
import sys
from importlib import resources
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from typer.testing import CliRunner

import geo_mpc
from geo_mpc._cli.main import app

SHORT = {"mission.days": 4, "station.half_width_deg": 0.02}
OEM = Path(__file__).parents[1] / "data" / "released" / "936217b" / "run" / "trajectory.oem"
TLE = """\
DEMOSAT
1 99001U 20999A   25074.00000000  .00000000  00000-0  00000+0 0    08
2 99001   0.0354  52.7469 0000135 297.0123 258.1000  1.00272514    07
"""


def command(folder, *arguments):
    done = subprocess.run([sys.executable, "-m", "geo_mpc", *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def default():
    return geo_mpc.simulate(geo_mpc.load_scenario("electric", SHORT))


@pytest.mark.parametrize("name", ["", *(each.name for each in app.registered_commands)])
def test_every_command_has_help(name):
    result = CliRunner().invoke(app, [*name.split(), "--help"], catch_exceptions=False)
    assert result.exit_code == 0
    assert "Usage" in result.stdout


def test_a_missing_argument_is_named():
    result = CliRunner().invoke(app, ["run"], catch_exceptions=False)
    assert result.exit_code == 2
    assert "missing argument" in result.output.lower()


def test_the_command_writes_a_run_with_its_report(default, tmp_path):
    settings = [f"--set={key}={value}" for key, value in SHORT.items()]
    command(tmp_path, "run", "electric", *settings, "--bound", "--out", "run")
    summary = json.loads((tmp_path / "run" / "summary.json").read_text(encoding="utf-8"))
    assert summary["propellant_kg"] == pytest.approx(default.summary["propellant_kg"], rel=1e-3)
    assert 0.99 < summary["ratio_to_bound"] < 1.5
    assert "<svg" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert len(geo_mpc.load_run(tmp_path / "run").burns) == summary["burns"]


def test_cvxpy_agrees_with_the_direct_solvers(default):
    run = geo_mpc.simulate(geo_mpc.load_scenario(default.scenario, {"controller.solver": "cvxpy"}))
    assert run.ok
    assert run.summary["propellant_kg"] == pytest.approx(default.summary["propellant_kg"], rel=0.1)


@pytest.mark.parametrize("solver", ["direct", "cvxpy"])
def test_the_energy_objective_holds_the_box(default, solver):
    changes = {"controller.objective": "energy", "controller.solver": solver}
    run = geo_mpc.simulate(geo_mpc.load_scenario(default.scenario, changes))
    assert run.ok
    assert run.summary["burns"] > 0


def test_an_ephemeris_is_read():
    stored = geo_mpc.load_run(OEM.parent)
    scenario = geo_mpc.load_scenario(stored.scenario, orbit=OEM)
    assert scenario.initial.position_m == pytest.approx(stored.scenario.initial.position_m, abs=1e-3)


def test_an_element_set_is_read(tmp_path):
    path = tmp_path / "drift.tle"
    path.write_text(TLE)
    scenario = geo_mpc.load_scenario("electric", {"station.longitude_deg": 75.03}, orbit=path)
    assert geo_mpc.propagate(scenario, days=1).trajectory.longitude_deg[0] == pytest.approx(75.03, abs=0.05)


def test_the_time_zones_know_that_paraguay_stopped_changing_its_clocks():
    with resources.files("tzdata").joinpath("zoneinfo/America/Asuncion").open("rb") as file:
        zone = ZoneInfo.from_file(file)
    assert zone.utcoffset(dt.datetime(2024, 7, 1)) == dt.timedelta(hours=-4)
    assert zone.utcoffset(dt.datetime(2025, 7, 1)) == dt.timedelta(hours=-3)


def test_a_study_is_a_table(default):
    study = geo_mpc.sweep(
        default.scenario, {"spacecraft.mass_kg": [2000, 4000]}, steady_state=False, workers=1, progress=False
    )
    assert study.propellant_kg[1] > study.propellant_kg[0] > 0
