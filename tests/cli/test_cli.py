"""The command line, as a user types it."""

import csv
import json
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from typer.testing import CliRunner

import geo_mpc
from geo_mpc._cli.main import app
from geo_mpc._cli.screen import show_table

SHORT = ("--set", "mission.days=3", "--no-report")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cli(*arguments):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))


def test_run_writes_to_a_default_folder_and_prints_what_it_wrote():
    result = cli("run", "electric", *SHORT, "--set", "station.half_width_deg=0.02", "--bound")
    written = summary("runs/electric")
    assert result.exit_code == 0 and written["in_box"]
    assert f"{written['propellant_kg']:.5g} kg" in result.stdout and "100%" in result.stderr
    assert not Path("runs/electric/report.html").exists()

    assert cli("bound", "runs/electric/scenario.toml", "--out", "least").exit_code == 0
    assert written["bound_kg"] == pytest.approx(summary("least")["propellant_kg"])
    assert written["ratio_to_bound"] == pytest.approx(written["propellant_kg"] / written["bound_kg"])

    replay = cli("propagate", "runs/electric/scenario.toml", "--burns", "runs/electric/burns.csv", "--out", "again")
    assert replay.exit_code == 0 and Path("again/report.html").is_file()
    assert summary("again")["propellant_kg"] == pytest.approx(written["propellant_kg"])


@pytest.mark.parametrize("command", ["run", "bound"])
def test_a_box_that_cannot_be_kept_is_written_and_exits_1(command):
    weak = ("--set", "propulsion.thrust_n=1e-4", "--set", "station.half_width_deg=0.001", "--set", "mission.days=3")
    assert cli(command, "electric", *weak, "--out", "out").exit_code == 1
    assert summary("out")["in_box"] is False


def test_free_drift_exits_0_outside_the_box_but_a_replay_exits_1():
    narrow = ("propagate", "electric", *SHORT, "--set", "station.half_width_deg=0.001")
    assert cli(*narrow).exit_code == 0
    assert summary("runs/electric-propagate")["in_box"] is False
    Path("b.csv").write_text("thruster,start_utc,duration_s,thrust_n\nNW,2025-01-01T01:00:00Z,5,0.2\n")
    result = cli("propagate", "electric", *SHORT, "--burns", "b.csv")
    assert result.exit_code == 1 and "min_on_s" in result.stdout


def test_plan_covers_a_week_and_lists_committed_burns():
    Path("b.csv").write_text("thruster,start_utc,duration_s,thrust_n\nNW,2025-01-01T01:00:00Z,700,0.2\n")
    result = cli("plan", "electric", "--set", "controller.lookahead_days=20", "--burns", "b.csv")
    assert Path("runs/electric-plan/report.html").read_text(encoding="utf-8").count('"number">*') == 1
    assert result.exit_code == 0 and "2025-01-01  01:00:00  01:11:40" in result.stdout
    assert summary("runs/electric-plan")["days"] == pytest.approx(7, abs=0.25)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("run electrik", "'electric'"),
        ("run nowhere.toml", "nowhere.toml"),
        ("run electric --set spacecraft.mas_kg=1", "mass_kg"),
        ("run electric --set station.halfwidth=0.1", "'half_width_deg'"),
        ("run electric --set spacecraft.mass_kg=-1", "spacecraft.mass_kg"),
        ("run electric --set spacecraft.mass_kg=nan", "spacecraft.mass_kg"),
        ("run electric --set thrusters.NW.direction_rtn=[0,0,0]", "direction is zero"),
        ("run electric_failure --set failures.0.thruster=[/bold]", "'[/bold]'"),
        ("run electric --set station.longitude_deg=100", "from the station"),
        ("run electric --set mission.days", "--set mission.days"),
        ("run electric --days nan", "--days"),
        ("run electric --days 400", "mission.days"),
        ("run electric --orbit none.tle", "none.tle"),
        ("propagate electric --burns none.csv", "none.csv"),
        ("sweep electric --vary station.half_widht_deg=0.1,0.2", "half_widht_deg"),
        ("sweep electric --vary spacecraft.mass_kg=3000,3o00", "'3o00'"),
        ("sweep electric --vary spacecraft.mass_kg=3000,,3100", "empty value"),
        ("sweep electric --vary name=a --vary name=b", "given twice"),
        ("sweep electric_narrow --vary propulsion.cant_deg=40,50", "propulsion.layout"),
        ("sweep electric --vary name=a --workers 2 --scheduler nonsense://127.0.0.1", "either workers or scheduler"),
        ("failures electric --days 30 --day 60", "day 60"),
        ("failures electric --day soon", "'soon'"),
        ("montecarlo electric", "[errors]"),
        ("montecarlo electric_errors --runs 10001", "10,000"),
        ("new --from electrik", "'electric'"),
    ],
)
def test_bad_input_exits_2_names_the_cause_and_writes_nothing(arguments, named):
    result = cli(*arguments.split())
    assert result.exit_code == 2 and named in result.stderr
    assert not list(Path().iterdir())


@pytest.mark.parametrize("command", ["run", "propagate", "plan", "bound", "failures"])
@pytest.mark.parametrize("out", ["mine", "mine/notes.txt/run"])
def test_a_bad_out_is_refused_before_the_work(command, out, monkeypatch):
    for work in ("simulate", "propagate", "plan", "bound"):
        monkeypatch.setattr(geo_mpc, work, None)
    monkeypatch.setattr("geo_mpc._applications.studies.runner.local_runner", None)
    Path("mine").mkdir()
    Path("mine/notes.txt").write_text("keep")
    result = cli(command, "electric", "--out", out)
    assert result.exit_code == 2 and "notes.txt" in result.stderr
    assert Path("mine/notes.txt").read_text() == "keep"


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (geo_mpc.SolverError("No answer."), 3, "The solver failed: No answer."),
        (OSError(5, "Input/output error"), 3, "Input/output error"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_other_endings_get_a_message_and_a_status_of_their_own(error, status, words, monkeypatch):
    def fail(*arguments, **options):
        for _ in range(3):
            warnings.warn("Assumed [b]this.", geo_mpc.GeoMpcWarning, stacklevel=1)
        raise error

    monkeypatch.setattr(geo_mpc, "simulate", fail)
    result = cli("run", "electric")
    assert result.exit_code == status and words in result.stderr
    assert result.stderr.count("Note: Assumed [b]this.\n") == 1 and "GeoMpcWarning" not in result.stderr
    assert not list(Path().iterdir())


def test_a_name_is_shown_as_written_and_cannot_steer_the_default_folder():
    result = cli("propagate", "electric", *SHORT, "--set", "name=../../[red]:smile:")
    assert "../../[red]:smile:" in result.stdout
    assert [path.parent.parent for path in Path().rglob("summary.json")] == [Path("runs")]


@pytest.mark.parametrize(
    ("arguments", "status", "also_absent"),
    [
        ("--help", 0, {"numpy", "casadi"}),
        ("run electric --set oops", 2, {"numpy", "casadi"}),
        ("run electric --set station.oops=1", 2, set()),
        ("sweep electric --vary station.oops=1,2", 2, set()),
    ],
)
def test_help_and_bad_input_wait_for_no_heavy_import(arguments, status, also_absent):
    code = (
        "import atexit, os, runpy, sys\n"
        "atexit.register(lambda: print(os.environ['OPENBLAS_NUM_THREADS'], *sys.modules))\n"
        "os.environ['OPENBLAS_NUM_THREADS'] = '8'\n"
        "runpy.run_module('geo_mpc', run_name='__main__')"
    )
    result = subprocess.run([sys.executable, "-c", code, *arguments.split()], capture_output=True, encoding="utf-8")
    threads, *modules = result.stdout.splitlines()[-1].split()
    heavy = {"cvxpy", "highspy", "clarabel", "osqp", "scipy", "pandas", "matplotlib", "distributed"}
    assert result.returncode == status and "Traceback" not in result.stderr
    assert threads == "1" and "typer" in modules and not (heavy | also_absent) & set(modules)


@pytest.mark.parametrize("command", [(), ("failures",), ("sweep",)])
def test_a_flag_is_shown_with_no_value(command):
    assert "bool" not in cli(*command, "--help").stdout.lower()


def test_a_wide_table_goes_on_below_and_cuts_no_cell(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    show_table({"Lost": ["NW+NE"]} | {f"Extra propellant {k} (kg)": [1234.5 + k] for k in range(9)})
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    rows = [line.split() for line in lines if "NW+NE" in line]
    assert len(rows) > 1
    assert [float(cell) for row in rows for cell in row[1:]] == [1234.5 + k for k in range(9)]


def test_every_listed_scenario_loads():
    lines = cli("list").stdout.split("Thruster layouts")[0].splitlines()[1:]
    names = [line.split()[0] for line in lines]
    assert {"electric", "electric_errors"} <= set(names)
    assert [geo_mpc.load_scenario(name).name for name in names] == names


def test_new_never_replaces_a_file():
    assert cli("new", "mine.toml", "--from", "hybrid").exit_code == 0
    assert cli("new", "mine.toml").exit_code == 2
    assert geo_mpc.load_scenario("mine.toml") == geo_mpc.load_scenario("hybrid")


def test_the_starter_loads_as_written_and_with_its_options_switched_on():
    assert cli("new").exit_code == 0
    assert geo_mpc.load_scenario("scenario.toml").thrusters == geo_mpc.load_scenario("electric").thrusters
    text = re.sub(r"^# (?=\[|\w+ = )", "", Path("scenario.toml").read_text(), flags=re.MULTILINE)
    Path("all.toml").write_text(text)
    vector = {"initial.file": None, "initial.object": None}
    for either in ("thrusters", "propulsion"):
        scenario = geo_mpc.load_scenario("all.toml", vector | {either: None})
        assert scenario.errors.present and scenario.failures and scenario.name == "my_satellite"


def test_a_study_exits_1_when_a_row_is_outside_and_prints_its_table():
    grid = ("--vary", "propulsion.thrust_n=0.2,1e-4", "--vary", "controller.method=mpc", "--no-steady-state")
    result = cli("sweep", "electric", *SHORT[:2], "--set", "station.half_width_deg=0.02", *grid, "--workers", "1")
    with Path("runs/electric-sweep/results.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert result.exit_code == 1 and "1 of 2 runs left the box: thrust_n = 0.0001, method = mpc" in result.stdout
    assert list(rows[0])[:3] == ["propulsion.thrust_n", "controller.method", "format_version"]
    assert [row["in_box"] for row in rows] == ["True", "False"]
    assert f"{float(rows[0]['propellant_kg']):.5g}" in result.stdout and "2 of 2 runs done" in result.stderr
    over = cli("run", "electric", "--out", "runs/electric-sweep")
    assert over.exit_code == 2 and "holds a study" in over.stderr
