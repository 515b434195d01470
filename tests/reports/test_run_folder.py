"""Run folders and their CCSDS exports: written whole, never over the user's files, and read back."""

import csv
import errno
import json
import re
import shutil
from datetime import UTC, datetime
from pathlib import Path

import ccsds_ndm
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import KroghInterpolator

from geo_mpc import Burn, InputError, load_run, load_scenario, propagate, sweep
from geo_mpc._core.writing import as_text, check_replaceable, from_text, safe_name, whole_folder
from geo_mpc._physics.time import Epoch
from geo_mpc._scenario.burns import thrust_spans
from geo_mpc._scenario.scenario import initial_state, nominal_propagator

STORED = Path(__file__).parents[1] / "data" / "run_format_1"
BURNS = [Burn("=1+1", 3600.001, 9000.0, 0.2), Burn("+X", 86400.5, 700.0, 0.2), Burn("Süd, <b>", 1.2e5, 300.0, 10.0)]


@pytest.fixture(scope="module")
def run():
    """The second burn starts within a leap second."""
    changes = {"name": "../$x^$ [1]", "initial": None, "mission.start": "2016-12-31", "mission.days": 2}
    changes |= {f"thrusters.{k}.name": burn.thruster for k, burn in enumerate(BURNS)}
    return propagate(load_scenario("electric", changes), burns=BURNS)


@pytest.fixture(scope="module")
def folder(run, tmp_path_factory):
    return run.save(tmp_path_factory.mktemp("saved") / "run", report=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_run_loads_back_the_same(run, folder):
    back = load_run(folder)
    assert (back.scenario, back.summary) == (run.scenario, run.summary)
    assert back._flight.burns == tuple(BURNS)
    for name in ("burns", "trajectory", "excursions", "violations"):
        pd.testing.assert_frame_equal(getattr(back, name), getattr(run, name), rtol=1e-9, atol=1e-6)


def test_the_saved_files_make_the_same_folder_again(run, tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1234567890")
    folder = run.save(tmp_path / "first", report=False)
    again = propagate(load_scenario(folder / "scenario.toml"), burns=folder / "burns.csv")
    assert contents(again.save(tmp_path / "again", report=False)) == contents(folder)
    assert creation_dates(folder) == {datetime(2009, 2, 13, 23, 31, 30, tzinfo=UTC)}


def creation_dates(folder):
    headers = [ccsds_ndm.from_file(str(folder / name)).header for name in ("trajectory.oem", "burns.opm")]
    return {datetime.fromisoformat(header.creation_date + "Z") for header in headers}


def test_the_creation_date_is_the_time_of_writing(run, tmp_path, monkeypatch):
    monkeypatch.delenv("SOURCE_DATE_EPOCH", raising=False)
    before = datetime.now(UTC).replace(microsecond=0)
    dates = creation_dates(run.save(tmp_path / "run", report=False))
    assert before <= min(dates) <= max(dates) <= datetime.now(UTC)


@pytest.mark.parametrize("text", ["2025-01-01", "1.5", "-1", "1735689600000", "²"])
def test_a_bad_source_date_epoch_is_refused_before_the_work(run, tmp_path, monkeypatch, text):
    study = shutil.copytree(STORED.parent / "released" / "936217b" / "study", tmp_path / "study")
    monkeypatch.setenv("SOURCE_DATE_EPOCH", text)
    with pytest.raises(InputError, match=r"SOURCE_DATE_EPOCH.*whole seconds"):
        check_replaceable(tmp_path / "run")
    with pytest.raises(InputError, match="SOURCE_DATE_EPOCH"):
        sweep(run.scenario, {"spacecraft.mass_kg": [3000]}, out=study, workers=1, progress=False)
    assert (study / "results.csv").exists()


def test_the_report_is_written_unless_declined(run, folder, tmp_path):
    page = (run.save(tmp_path / "run") / "report.html").read_text(encoding="utf-8")
    assert "Süd, &lt;b&gt;" in page and "Süd, <b>" not in page
    assert not (folder / "report.html").exists()


def test_a_stored_folder_of_format_1_opens():
    run = load_run(STORED)
    assert list(run.burns.thruster) == ["NW", "SE"]
    assert run.summary["propellant_kg"] == pytest.approx(0.2 * 3000 / (1800 * 9.80665))
    assert run.trajectory.mass_kg.iloc[-1] == pytest.approx(3500 - run.summary["propellant_kg"])
    assert run.ok and run.scenario.station.longitude_deg == 19.2


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("burns.csv", None, "it has no burns.csv"),
        ("burns.csv", lambda text: text[: text.index("SE")], "burns = 1, but summary.json says 2"),
        ("burns.csv", lambda text: text.replace("1200.0", "1300.0"), "cut short or edited"),
        ("trajectory.csv", lambda text: "".join(text.splitlines(True)[:-1]), "cut short or edited"),
        ("trajectory.csv", lambda text: text[:-200], r"trajectory.csv, line \d+"),
        ("trajectory.csv", lambda text: "".join(text.splitlines(True)[:2] + text.splitlines(True)[6:]), "missing"),
        ("summary.json", lambda text: text[:50], "not valid JSON"),
        ("summary.json", lambda text: "[]", "no format_version"),
        ("summary.json", lambda text: json.dumps({"format_version": 2}), "from a later geo_mpc"),
        ("scenario.toml", lambda text: text.replace("2025", "2024"), "does not run from the start"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, name, damage, message):
    path = shutil.copytree(STORED, tmp_path / "run") / name
    if damage:
        path.write_text(damage(path.read_text()))
    else:
        path.unlink()
    with pytest.raises(InputError, match=message):
        load_run(path.parent)


def test_names_stay_text_and_ordinary_ones_unchanged(folder):
    with (folder / "burns.csv").open(encoding="utf-8") as file:
        assert [row["thruster"] for row in csv.DictReader(file)] == ["'=1+1", "+X", "Süd, <b>"]
    for name in ("=1+1", "@SUM(A1)", "-1+2", "+cmd|' /C x'!A0", "'=1"):
        assert as_text(name) == f"'{name}" and from_text(as_text(name)) == name
    for name in ("NW", "-Y+Z", "-0.5", "'quoted'"):
        assert as_text(name) == from_text(name) == name


@pytest.mark.parametrize("text", ["../../etc", "/root", "..", "", "a\\b:c", "NUL", "x" * 999, "~", "-rf"])
def test_a_name_cannot_steer_a_path(tmp_path, text):
    path = tmp_path / safe_name(text)
    path.mkdir()
    assert path.resolve().parent == tmp_path.resolve() and path.name[0] not in ".-~" and path.name != "NUL"


@pytest.mark.parametrize("inside", [False, True])
def test_a_folder_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch, inside):
    out = tmp_path / "out"
    with whole_folder(out) as staging:
        (staging / "old").write_text("1")
    before = contents(out)
    monkeypatch.chdir(out if inside else tmp_path)
    with pytest.raises(KeyboardInterrupt), whole_folder(out) as staging:
        (staging / "new").write_text("2")
        raise KeyboardInterrupt
    assert contents(out) == before
    with whole_folder(out) as staging:
        (staging / "new").write_text("2")
    assert sorted(contents(out)) == [".geo_mpc", "new"]
    assert list(tmp_path.iterdir()) == [out] and Path.cwd().exists()


@pytest.mark.parametrize("inside", [False, True])
@pytest.mark.parametrize("locked", ["earlier", "new", "from the second on"])
def test_a_failed_rename_loses_neither_result(tmp_path, monkeypatch, inside, locked):
    """Windows refuses to rename an open file, or a folder that holds one."""
    out = tmp_path / "out"
    with whole_folder(out) as staging:
        (staging / "earlier").write_text("1")
    before = contents(out)
    monkeypatch.chdir(out if inside else tmp_path)
    rename = Path.rename
    tried = []

    def refusing(source, place):
        tried.append(source)
        holds_open_file = source.name == locked or (source / locked).exists()
        if holds_open_file or (locked == "from the second on" and len(tried) > 1):
            raise PermissionError(errno.EACCES, "Access is denied")
        return rename(source, place)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", refusing)
        with pytest.raises(InputError, match="Access is denied") as caught, whole_folder(out) as staging:
            (staging / "new").write_text("2")
    kept, *displaced = (Path(text) for text in re.findall(r"(?:is|are) in (.+?)\.(?: |$)", str(caught.value)))
    assert sorted(contents(kept)) == [".geo_mpc", "new"]
    assert bool(displaced) == (locked == "from the second on")
    earlier = [path for place in (out, *displaced) for path in place.glob("*") if path.is_file()]
    assert {path.name: path.read_bytes() for path in earlier} == before
    if not displaced:
        with whole_folder(out) as staging:
            (staging / "third").write_text("3")
        assert (kept / "new").read_text() == "2"


def test_a_folder_of_folders_is_kept_whole_if_nothing_can_be_renamed(run, tmp_path, monkeypatch):
    def refusing(source, place):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(Path, "rename", refusing)
    with pytest.raises(InputError) as caught, whole_folder(tmp_path / "fleet") as staging:
        run.save(staging / "satellites" / "A", report=False)
    kept = Path(re.search(r"The new result is in (.+)\.$", str(caught.value))[1])
    assert load_run(kept / "satellites" / "A").summary == run.summary


def test_a_result_is_kept_if_the_user_adds_a_file_meanwhile(tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    with pytest.raises(InputError, match=r"holds notes.*The new result is in") as caught, whole_folder(out) as staging:
        (staging / "new").write_text("2")
        (out / "notes").write_text("mine")
    (kept,) = set(tmp_path.iterdir()) - {out}
    assert str(kept) in str(caught.value) and kept.name.startswith("out-new")
    assert (kept / "new").read_text() == "2"
    assert contents(out) == {"notes": b"mine"}


def test_the_users_files_are_never_overwritten(run, folder, tmp_path):
    ours, theirs = shutil.copytree(folder, tmp_path / "ours"), tmp_path / "theirs"
    theirs.mkdir()
    for place, name in ((ours, "notes.txt"), (theirs, "burns.csv")):
        (place / name).write_text("mine")
        with pytest.raises(InputError, match=f"holds {name}"):
            run.save(place, report=False)
        assert (place / name).read_text() == "mine"
    with pytest.raises(InputError, match="a file, not a folder"):
        check_replaceable(theirs / "burns.csv" / "below")


def true_states(run, times_s):
    scenario = run.scenario
    spans = thrust_spans(run._flight.burns, scenario.thrusters)
    path = nominal_propagator(scenario).fly(initial_state(scenario), scenario.duration_s, spans, times_s)
    return path.cartesian[np.searchsorted(path.times_s, np.asarray(times_s) - 1e-5)]


def hermite(nodes_s, states, count, time_s):
    """The position and velocity on the polynomial through the nearest positions and velocities."""
    first = np.clip(np.searchsorted(nodes_s, time_s) - count // 2, 0, len(nodes_s) - count)
    near = slice(first, first + count)
    return KroghInterpolator(np.repeat(nodes_s[near] - time_s, 2), states[near].reshape(-1, 3)).derivatives(0.0, 2)


@pytest.mark.parametrize("start", ["2025-01-10", "2025-03-20"], ids=["sunlit", "eclipsed"])
@pytest.mark.parametrize("step_s", [3600, 2500, 600])
def test_the_declared_interpolation_follows_the_oem_through_burns(run, tmp_path, start, step_s):
    scenario = load_scenario(run.scenario, {"mission.start": start, "initial": None, "forces.step_s": step_s})
    flown = propagate(scenario, burns=BURNS)
    segments = ccsds_ndm.from_file(str(flown.save(tmp_path / "run", report=False) / "trajectory.oem")).segments
    assert len(segments) == 2 * len(BURNS) + 1
    for segment in segments:
        assert segment.metadata.interpolation == "HERMITE"
        degree = segment.metadata.interpolation_degree
        nodes_s = np.array([Epoch.parse(text) - scenario.epoch for text in segment.data.state_vector_epochs])
        states = 1e3 * segment.data.state_vector_numpy
        times_s = (nodes_s[:-1] + 0.4 * np.diff(nodes_s)).round(3)
        truth = true_states(flown, times_s)
        # The degree asks for the first count of states. Orekit takes the second.
        for count in ((degree + 1) // 2, degree + 1):
            assert len(nodes_s) >= count
            errors = np.array([hermite(nodes_s, states, count, time_s) for time_s in times_s]) - truth.reshape(-1, 2, 3)
            position_m, velocity_mps = np.linalg.norm(errors, axis=2).max(axis=0)
            assert position_m < 0.75
            assert velocity_mps < 3e-4


@pytest.mark.filterwarnings("ignore:.*a burn of")
def test_a_mission_starts_from_any_time_in_an_exported_oem(run, folder):
    times_s = np.sort([*np.random.default_rng(1).uniform(0, 172800, 8).round(3), 5000, 86400.5, 120100, 172800])
    for time_s, truth in zip(times_s, true_states(run, times_s), strict=True):
        changes = {"mission.start": run.scenario.epoch.shifted(time_s), "spacecraft.mass_kg": None}
        scenario = load_scenario(run.scenario, changes, orbit=folder / "trajectory.oem")
        assert scenario.initial.position_m == pytest.approx(truth[:3], abs=1)
        assert scenario.initial.velocity_mps == pytest.approx(truth[3:], abs=1e-3)
        path = run._flight.trajectory
        assert scenario.spacecraft.mass_kg == pytest.approx(np.interp(time_s, path.times_s, path.mass_kg), abs=1e-5)


def test_the_opm_holds_the_start_and_every_burn(run, folder):
    assert (folder / "burns.opm").read_bytes().isascii()
    data = ccsds_ndm.from_file(str(folder / "burns.opm")).segment.data
    assert 1e3 * data.state_vector.x == pytest.approx(run.trajectory.x_m[0], abs=1e-5)
    assert data.maneuver_parameters[1].man_epoch_ignition == "2016-12-31T23:59:60.500000"
    for written, burn, thruster in zip(data.maneuver_parameters, BURNS, run.scenario.thrusters[:3], strict=True):
        impulse_ns = burn.thrust_n * burn.duration_s
        assert (written.man_duration, written.man_ref_frame) == (burn.duration_s, "RTN")
        assert written.man_delta_mass == pytest.approx(-impulse_ns / (1800 * 9.80665))
        delta_v_mps = 1e3 * np.array([written.man_dv_1, written.man_dv_2, written.man_dv_3])
        assert delta_v_mps == pytest.approx(np.array(thruster.direction_rtn) * impulse_ns / 3500, rel=1e-4)
