"""Studies in real worker processes: kills, resuming, and a Dask cluster on loopback."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from pandas.testing import assert_frame_equal

import geo_mpc
from geo_mpc._applications.studies import cluster
from geo_mpc._applications.studies.job import Job

SHORT = {"mission.days": 3, "station.half_width_deg": 0.02}
GRID = {"spacecraft.mass_kg": [3000, 3200, 3400, 3600]}
# It has no __main__ guard, and it waits at the halfway point to be stopped.
SCRIPT = f"""
import sys, time, geo_mpc

def progress(fraction):
    if fraction == 0.5:
        print("halfway", flush=True)
        time.sleep(300)

scenario = geo_mpc.load_scenario("electric", {SHORT})
geo_mpc.sweep(scenario, {GRID}, steady_state=False, out=sys.argv[1], workers=2, progress=progress)
"""


def sweep(grid=GRID, **options):
    return geo_mpc.sweep(geo_mpc.load_scenario("electric", SHORT), grid, steady_state=False, **options)


def workers_of(process):
    return [
        child for child in process.children() if alive(child) and "loky.backend.popen_loky_posix" in child.cmdline()
    ]


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return sweep(out=folder, workers=1), folder


def test_a_study_killed_halfway_leaves_no_worker_and_resumes_to_the_same_table(undisturbed, tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    out = tmp_path / "out"
    with subprocess.Popen([sys.executable, tmp_path / "study.py", out], stdout=subprocess.PIPE, text=True) as caller:
        try:
            assert caller.stdout.readline() == "halfway\n"
            workers = workers_of(psutil.Process(caller.pid))
        finally:
            caller.kill()
    deadline = time.monotonic() + 60
    while any(map(alive, workers)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert len(workers) == 2 and not any(map(alive, workers))
    kept = {path: path.stat().st_mtime_ns for path in out.glob("runs/*/burns.csv")}
    assert len(kept) == 2 and not (out / "results.csv").exists()

    assert sweep(out=out, workers=1).attrs["reused"] == 2
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert (out / "results.csv").read_bytes() == (undisturbed[1] / "results.csv").read_bytes()


def test_a_users_own_objects_reach_the_workers_and_one_that_dies_costs_one_row():
    class Fragile:
        def __init__(self, scenario):
            if scenario.spacecraft.mass_kg == 3200:
                os._exit(1)
            self.on_s = 3600 / (3400 - scenario.spacecraft.mass_kg) * 200

        def plan(self, situation):
            return geo_mpc.Decision([geo_mpc.Burn("NW", 0, abs(self.on_s), 0.2)], 1e6)

    limit = geo_mpc.FiringConstraint("brief", {"NW": 1.0}, lambda times_s: 2000 + 0 * times_s)
    study = sweep(workers=1, controller=Fragile, constraints=[limit])
    assert "worker died" in study.error[1] and "ZeroDivisionError" in study.error[2] and "__init__" in study.error[2]
    assert study["firing_hours.NW"][[0, 3]].tolist() == [0.5, 1.0]
    assert study.rules_kept[0] and "brief" in study["verdict"][3] and not study.rules_kept[3]


def test_ctrl_c_stops_the_workers_and_says_how_to_resume(tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))

    def progress(fraction):
        if fraction:
            assert workers_of(psutil.Process()) and any(scratch.iterdir())
            signal.default_int_handler(signal.SIGINT, None)

    with pytest.raises(KeyboardInterrupt) as caught:
        sweep(out=tmp_path / "out", workers=1, progress=progress)
    assert "1 of 4 runs are kept" in caught.value.__notes__[0] and not workers_of(psutil.Process())
    assert not any(scratch.iterdir())


def test_a_dask_cluster_gives_the_same_rows_and_files(undisturbed, tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        study = sweep(
            {key: values[:2] for key, values in GRID.items()}, out=tmp_path, scheduler=local.scheduler_address
        )
    expected, folder = undisturbed
    assert_frame_equal(study, expected.iloc[:2], check_exact=True)
    for place in study.folder:
        assert (tmp_path / place / "trajectory.csv").read_bytes() == (folder / place / "trajectory.csv").read_bytes()


def test_a_cluster_with_other_code_flies_nothing():
    job = Job(geo_mpc.load_scenario("electric", SHORT).to_toml(), 1.0, False, "older", False)
    assert "another version" in cluster._perform(job).error


def test_a_bad_scheduler_is_bad_input_and_touches_no_folder(tmp_path):
    with pytest.raises(geo_mpc.InputError, match="cannot connect"):
        sweep(scheduler="nonsense://127.0.0.1", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
