"""What the three studies vary, and what they make of the rows."""

import runpy
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import geo_mpc
from geo_mpc._applications.runs import optimum
from geo_mpc._applications.studies.findings import chance_interval, needs_attention
from geo_mpc._applications.studies.job import perform
from geo_mpc._applications.studies.ratio import bound_keys
from geo_mpc._cli.redraw import page_of
from geo_mpc._control.mpc.long_horizon import estimates
from geo_mpc._core.bundled import bundled_folder

SHORT = {"mission.days": 3, "station.half_width_deg": 0.02}


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """Saves starting workers, which test_study_workers.py covers."""

    @contextmanager
    def runner(count):
        yield lambda jobs: ((k, perform(job)) for k, job in reversed(jobs.items()))

    monkeypatch.setattr("geo_mpc._applications.studies.runner.local_runner", runner)
    # A whole year for each row is slow, and test_steady_state.py covers it.
    monkeypatch.setattr("geo_mpc._control.mpc.long_horizon.steady_state.YEAR_S", 2 * 86400.0)


@pytest.fixture
def electric():
    return geo_mpc.load_scenario("electric", SHORT)


def flown(folder, study):
    return [geo_mpc.load_scenario(folder / place / "scenario.toml") for place in study.folder]


def test_a_sweep_names_the_runs_that_saturate_the_wheels(tmp_path):
    """With no thruster that gives torque, radiation pressure adds about 8 N m s in a day."""
    scenario = geo_mpc.load_scenario(
        "electric", {"mission.days": 1, "momentum.pressure_centre_m": [0, 0, 0.15], "momentum.max_nms": 50}
    )
    study = geo_mpc.sweep(scenario, {"momentum.max_nms": [4, 50]}, steady_state=False, out=tmp_path / "out")
    assert study.wheels_kept.tolist() == [False, True]
    assert "1 of 2 runs saturated the wheels: max_nms = 4." in study.verdict
    assert "Wheels within limits" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_each_row_of_a_sweep_is_the_run_that_its_values_give(electric, tmp_path):
    grid = {"station.half_width_deg": np.array([0.022, 0.02]), "spacecraft.srp_area_m2": range(80, 121, 40)}
    study = geo_mpc.sweep(electric, grid, steady_state=False, out=tmp_path)
    assert study[list(grid)].to_numpy().tolist() == [[0.022, 80], [0.022, 120], [0.02, 80], [0.02, 120]]
    alone = geo_mpc.simulate(geo_mpc.load_scenario(electric, dict(zip(grid, (0.02, 80), strict=True)))).summary
    row = study.iloc[2]
    assert row.propellant_kg == alone["propellant_kg"] > 0
    assert row.box_used == max(alone["max_longitude_offset_deg"], alone["max_latitude_deg"]) / 0.02
    assert row["starts.NW"] == alone["thrusters"]["NW"]["starts"]
    assert geo_mpc.load_run(tmp_path / row.folder).summary["propellant_kg"] == row.propellant_kg
    saved = pd.read_csv(tmp_path / "results.csv", dtype=str)
    assert list(saved) == list(study) and list(map(float, saved.propellant_kg)) == study.propellant_kg.tolist()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("All 4 runs stayed inside the box") < page.index("<img")

    # A study of the deadband has the bound beside each line, unasked.
    drawn = [line.get_ydata().tolist() for line in study.plot().axes[0].lines[:4]]
    assert drawn == [study[key][rows].tolist() for rows in ([2, 0], [3, 1]) for key in ("propellant_kg", "bound_kg")]


def test_a_study_is_still_a_dataframe(electric):
    study = geo_mpc.sweep(electric, {"name": ["$a^$", "<b>b"]})
    assert isinstance(study, pd.DataFrame) and isinstance(study.iloc[:1].plot(), Figure)
    assert study.iloc[:1].verdict.startswith("The one run stayed")
    assert "<b>" not in study._repr_html_() and "&lt;b&gt;b" in study._repr_html_()
    study.plot().draw_without_rendering()
    axes = Figure().subplots()
    assert study.plot(x="name", y="burns", ax=axes) is study.plot.bar(y="burns", ax=axes) is axes
    for derived in (study[["burns"]], study.describe(), study.isna(), study.T, study[study.burns < 0]):
        assert "run stayed inside the box" not in derived._repr_html_()
    with pytest.raises(geo_mpc.InputError, match="Select rows"):
        study[["burns"]].save("never")


def test_sweeping_slot_and_year_starts_each_run_in_its_own_box(electric, tmp_path):
    with pytest.warns(geo_mpc.GeoMpcWarning, match="centre of its box") as caught:
        study = geo_mpc.sweep(electric, {"station.longitude_deg": [-105, 180], "mission.start": [2012]}, out=tmp_path)
    assert caught[0].filename == __file__
    assert study.ok and study.start_utc.str.startswith("2012-01-01T00:00").all()
    for place in study.folder:
        assert abs(geo_mpc.load_run(tmp_path / place).trajectory.longitude_offset_deg[0]) < 1e-6
    assert "centre of its box" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_cant_can_be_swept_even_when_the_layout_is_spelt_out(electric, tmp_path):
    (tmp_path / "listed.toml").write_text(electric.to_toml())
    grid = {"propulsion.cant_deg": [30, 60], "propulsion.slew_deg": [20]}
    with pytest.warns(geo_mpc.GeoMpcWarning, match="all_electric"):
        study = geo_mpc.sweep(tmp_path / "listed.toml", grid, days=0.5, out=tmp_path / "out")
    for scenario, cant_deg in zip(flown(tmp_path / "out", study), (30, 60), strict=True):
        radial, along, normal = scenario.thrusters[0].direction_rtn
        assert np.degrees([np.arccos(-normal), np.arctan2(along, -radial)]) == pytest.approx([cant_deg, 20])


def test_values_that_clash_leave_a_failed_row(electric, tmp_path):
    grid = {"propulsion.min_on_s": [600, 4000], "propulsion.max_on_s": [3000, 14400]}
    with pytest.warns(geo_mpc.GeoMpcWarning, match="1 of the 4 combinations"):
        study = geo_mpc.sweep(electric, grid, days=0.5, out=tmp_path)
    assert study.error.notna().tolist() == [False, False, True, False] and "above max_on_s" in study.error[2]
    assert not study.ok and "1 of 4 runs failed" in study.verdict and np.isnan(study.propellant_kg[2])


def test_a_run_that_fails_is_a_row_and_is_tried_again(electric, tmp_path, monkeypatch):
    def fail(scenario):
        raise geo_mpc.SolverError("No answer.")

    with monkeypatch.context() as patch:
        patch.setattr("geo_mpc._applications.runs.simulate.make_controller", fail)
        study = geo_mpc.sweep(electric, {"name": ["=1+1"]}, out=tmp_path)
    assert study.error.tolist() == ["No answer."] and not study.in_box.any()
    assert (tmp_path / "results.csv").read_text().splitlines()[1].startswith("'=1+1,")
    assert geo_mpc.sweep(electric, {"name": ["=1+1"]}, out=tmp_path).ok


@pytest.mark.parametrize(
    ("grid", "options", "named"),
    [
        ({}, {}, "nothing to vary"),
        ({"name": "ab"}, {}, "not a list"),
        ({"name": []}, {}, "no values"),
        ({"errors.seed": range(101), "spacecraft.mass_kg": range(3000, 3100)}, {}, "10,100 runs"),
        ({"mission.days": [1, 5]}, {"days": 2}, "raise mission.days"),
        ({"name": ["a"]}, {"workers": 0}, "workers"),
    ],
)
def test_a_bad_sweep_is_refused(electric, grid, options, named):
    with pytest.raises(geo_mpc.InputError, match=named):
        geo_mpc.sweep(electric, grid, **options)


def test_nothing_stale_is_reused(electric, tmp_path, monkeypatch):
    monkeypatch.setattr("geo_mpc._applications.studies.study.Study.save", lambda *_: None)
    monkeypatch.setattr("geo_mpc._applications.studies.runner.code_version", lambda: "one")

    def reused(scenario=electric, days=0.5, **options):
        return geo_mpc.sweep(scenario, {"name": ["a"]}, days=days, out=tmp_path, **options).attrs["reused"]

    assert (reused(), reused()) == (0, 1)
    (tmp_path / "notes.txt").write_text("mine")
    next(tmp_path.glob("runs/*/summary.json")).write_text("{")
    assert (reused(), reused()) == (0, 1)
    assert not reused(days=0.6) and not reused(bound=True) and not reused(steady_state=False)
    assert not reused(geo_mpc.load_scenario(electric, {"propulsion.isp_s": 1801}))
    monkeypatch.setattr("geo_mpc._applications.studies.runner.code_version", lambda: "two")
    assert not reused() and (tmp_path / "notes.txt").read_text() == "mine"


def test_the_code_version_follows_an_edit(tmp_path, monkeypatch):
    from geo_mpc._applications.studies import job

    monkeypatch.setattr(job, "__file__", str(tmp_path / "_applications" / "studies" / "job.py"))
    versions = []
    for text in ("margin = 1", "margin = 2", "margin = 1"):
        (tmp_path / "planner.py").write_text(text)
        versions.append(job.code_version())
    assert versions[0] == versions[2] != versions[1]


def test_a_lost_thruster_never_fires_and_its_cost_is_over_the_healthy_case(electric, tmp_path):
    # Over a few days, a north thruster and its southern twin do the same work at the same cost.
    electric = geo_mpc.load_scenario(electric, {"thrusters.NW.isp_s": 3600, "thrusters.NE.isp_s": 3600})
    study = geo_mpc.failures(electric, steady_state=False, out=tmp_path)
    assert study.failed.tolist() == ["healthy", "NW", "NE", "SE", "SW"]
    for row in study.to_dict("records")[1:]:
        assert row[f"starts.{row['failed']}"] == row[f"firing_hours.{row['failed']}"] == 0
    healthy_kg = geo_mpc.simulate(electric).summary["propellant_kg"]
    assert study.extra_propellant_kg.tolist() == pytest.approx((study.propellant_kg - healthy_kg).tolist())
    assert study.extra_propellant_kg.max() > 0.1 * healthy_kg
    assert [bar.get_width() for bar in study.plot().axes[0].patches] == study.propellant_kg.tolist()


def test_stated_failures_stay_in_a_failure_study(electric, tmp_path):
    scenario = geo_mpc.load_scenario(electric, {"failures": [{"thruster": "NW", "day": 0}]})
    with pytest.warns(geo_mpc.GeoMpcWarning, match="stay in every run"):
        study = geo_mpc.failures(scenario, at_days=[0.1], days=0.25, out=tmp_path)
    lost = [[(f.thruster, f.day) for f in each.failures] for each in flown(tmp_path, study)]
    assert study.failed[0] == "as stated" and lost[0] == [("NW", 0)] and lost[2] == [("NW", 0), ("NE", 0.1)]


def test_monte_carlo_rows_follow_the_seed_and_can_be_flown_again():
    scenario = geo_mpc.load_scenario("electric_errors", SHORT)
    study = geo_mpc.montecarlo(scenario, runs=3, seed=7)
    assert study.run.tolist() == [0, 1, 2] and study.propellant_kg.nunique() == 3
    assert geo_mpc.montecarlo(scenario, runs=1, seed=7).equals(study.iloc[:1])
    assert geo_mpc.montecarlo(scenario, runs=1, seed=8)["errors.seed"][0] not in set(study["errors.seed"])
    again = geo_mpc.simulate(geo_mpc.load_scenario(scenario, {"errors.seed": study["errors.seed"][2]}))
    assert again.summary["propellant_kg"] == study.propellant_kg[2]
    exact_kg = geo_mpc.simulate(geo_mpc.load_scenario("electric", SHORT)).summary["propellant_kg"]
    assert study.summary["mean_ratio_to_error_free"] == pytest.approx(study.propellant_kg.mean() / exact_kg)
    assert study.summary["percentiles"]["propellant_kg"]["p50"] == sorted(study.propellant_kg)[1]

    study["in_box"] = [True, False, True]
    assert study.summary["chance_of_leaving_box"] == 1 / 3 and "1 of 3 runs left the box: run 1." in study.verdict
    assert sum(bar.get_height() for bar in study.plot().axes[0].patches) == 3


@pytest.mark.parametrize(("count", "trials"), [(0, 40), (1, 40), (7, 20), (5, 5)])
def test_the_interval_leaves_the_right_binomial_tails(count, trials):
    from scipy.stats import binom

    low, high = chance_interval(count, trials)
    assert binom.sf(count - 1, trials, low) == pytest.approx(0.025) if count else low == 0
    assert binom.cdf(count, trials, high) == pytest.approx(0.025) if count < trials else high == 1


def test_too_few_draws_for_the_stated_risk_are_not_green_and_lead_with_their_interval():
    changes = {"mission.days": 1, "station.half_width_deg": 0.5}
    study = geo_mpc.montecarlo(geo_mpc.load_scenario("electric_errors", changes), runs=2)
    assert study.ok and study.summary["risk_met"] and needs_attention(study).all()
    # Two runs with no exit allow a probability of up to 1 - √0.025.
    assert study.verdict.startswith("With 95% confidence, the probability of leaving the box is at most 84.2%.")
    assert "too few runs" in study.verdict and "0.0%" not in study.verdict
    # For a year at 1%, the interval reaches the stated risk at 368 runs.
    assert chance_interval(0, 368)[1] < 0.01 < chance_interval(0, 367)[1]
    year = study.assign(days=365.25)
    year.attrs["mission_days"] = 365.25
    assert needs_attention(year.iloc[[0] * 367]).all() and not needs_attention(year.iloc[[0] * 368]).any()


@pytest.fixture
def estimating(monkeypatch):
    """Sets the outlook and estimate of each run, from a function of its scenario."""

    def use(keys_of):
        def simulate(scenario, days, controller, steady_state):
            run = geo_mpc.propagate(scenario, days=days)
            run.summary |= {"outlook_exit_utc": None, "mission_estimate_mps": 1.0} | keys_of(scenario)
            return run

        monkeypatch.setattr("geo_mpc._applications.runs.simulate.simulate", simulate)

    return use


def test_cut_runs_are_ranked_and_drawn_by_their_missions(electric, estimating, tmp_path):
    keys = {
        0.05: {"propellant_kg": 0.9, "mission_estimate_kg": 13.0},
        0.04: {"propellant_kg": 0.6, "mission_estimate_kg": 90.0},
        0.03: {"propellant_kg": 0.1, "mission_estimate_kg": None, "outlook_exit_utc": "2025-01-15T00:00:00.000000Z"},
    }
    estimating(lambda scenario: keys[scenario.station.longitude_half_width_deg])
    study = geo_mpc.sweep(electric, {"station.half_width_deg": list(keys)}, days=0.5, out=tmp_path)
    assert study.ok
    assert study.verdict.startswith("1 of 3 runs will leave the box after the days flown: half_width_deg = 0.03 (2025")
    assert "from 13 kg (1 m/s) at half_width_deg = 0.05 to 90 kg" in study.verdict
    propellant = study.plot().axes[0]
    drawn, least = (line.get_ydata() for line in propellant.lines[:2])
    assert drawn == pytest.approx([np.nan, 90, 13], nan_ok=True)
    whole_kg = geo_mpc.bound(geo_mpc.load_scenario(electric, {"station.half_width_deg": 0.03}))["propellant_kg"]
    assert least[0] == whole_kg
    assert propellant.get_xscale() == propellant.get_yscale() == "log"
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "verdict bad" in page
    assert "does not rank" not in page
    assert all(f'href="{place}/"' in page for place in study.folder)
    assert page_of(tmp_path, tmp_path) == page


def test_a_loss_is_priced_over_the_mission_and_a_free_one_is_not_called_dearest(electric, estimating):
    estimating(lambda scenario: {"mission_estimate_kg": 12.0 if "NE" in str(scenario.failures) else 10.0})
    study = geo_mpc.failures(electric, days=0.1)
    assert "NE on day 0 costs the most: +2 kg (+20.0%) of propellant over the whole mission" in study.verdict
    assert [bar.get_width() for bar in study.plot().axes[0].patches] == [10, 10, 12, 10, 10]
    assert "No loss that held the box costs more propellant" in study[study.failed != "NE"].verdict


def script(name, days, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "argv", [name, str(days)])
    study = runpy.run_path(str(bundled_folder("scenarios") / f"{name}.py"))["study"]
    assert Path(f"{name}.png").is_file() and Path("runs", name, "report.html").is_file()
    return study


def test_the_deadband_script_gives_the_rising_curve_that_the_bounds_predict(tmp_path, monkeypatch):
    study = script("deadband_study", 3, tmp_path, monkeypatch)
    assert study.ok and study.delta_v_mps.round(4).is_monotonic_increasing
    assert study.bound_mps.round(4).is_monotonic_increasing and study.bound_mps.iloc[-1] > 0.1
    assert (study.delta_v_mps >= 0.995 * study.bound_mps - 1e-4).all()


def test_the_failure_script_flies_every_pair(tmp_path, monkeypatch):
    study = script("failure_study", 1, tmp_path, monkeypatch)
    assert len(study) == 1 + 4 + 6 and "NW+NE" in set(study.failed) and study.error.isna().all()


def test_unannounced_losses_are_timed_from_the_failure_and_from_the_first_missed_burn(tmp_path):
    scenario = geo_mpc.load_scenario("inclined_nodes", {"mission.days": 6, "errors.orbit.along_track_m": 100})
    scenario = geo_mpc.load_scenario(scenario, {"station.longitude_half_width_deg": 0.03})
    study = geo_mpc.failures(scenario, unannounced=True, out=tmp_path)
    healthy, east, _ = pd.read_csv(tmp_path / "results.csv").to_dict("records")
    run = geo_mpc.load_run(tmp_path / east["folder"])
    (found,) = run.summary["detected_failures"]
    missed_s = (run.burns.query("thrust_n == 0").start_utc.min() - run.trajectory.time_utc[0]).total_seconds()
    assert east["detected_failures"] == found["thruster"] == "East"
    assert east["detection_days"] == pytest.approx(found["day"]) == east["found_day.East"]
    assert east["detection_days_from_missed_burn"] == pytest.approx(found["day"] - missed_s / 86400)
    assert east["right_thruster"] is True
    assert pd.isna(healthy["right_thruster"]) and healthy["false_alarms"] == study.summary["false_alarms"] == 0
    assert "The controller found" in study.verdict and "There was no false alarm." in study.verdict
    assert page_of(tmp_path, tmp_path) == (tmp_path / "report.html").read_text(encoding="utf-8")

    study.loc[0, "false_alarms"] = 1
    study.loc[1, "detection_days"] = np.nan
    assert "declared a healthy thruster faulty: healthy." in study.verdict
    assert "never found the lost thruster: East on day 0." in study.verdict


def test_a_cut_run_solves_its_bound_once(electric, monkeypatch):
    expected = [geo_mpc.bound(electric, days=days)["propellant_kg"] for days in (2, None)]
    solve = Mock(wraps=estimates.solve_lower_bound)
    monkeypatch.setattr(optimum, "solve_lower_bound", solve)
    keys = bound_keys(electric, 2, 1.0)
    assert [keys["bound_kg"], keys["mission_bound_kg"]] == expected
    assert solve.call_count == 1


class Idle:
    def plan(self, situation):
        return geo_mpc.Decision([], situation.state.time_s + 86400)


def test_a_controller_that_never_burns_gets_none_of_the_planners_estimates_and_is_never_reused(tmp_path, monkeypatch):
    monkeypatch.setattr("geo_mpc._applications.studies.study.Study.save", lambda *_: None)
    scenario = geo_mpc.load_scenario("electric", {"mission.days": 4})
    for _ in range(2):
        study = geo_mpc.sweep(scenario, {"name": ["a"]}, days=1, controller=lambda scenario: Idle(), out=tmp_path)
    assert study.ok and study.attrs["reused"] == 0 and study.method.tolist() == ["custom"]
    assert study[["mission_estimate_kg", "steady_state_kg_per_year"]].isna().all(axis=None)
    assert "steady state" not in study.verdict


def test_a_scenario_keeps_its_own_constraints_and_a_study_tells_them_apart(electric, tmp_path, monkeypatch):
    monkeypatch.setattr("geo_mpc._applications.studies.study.Study.save", lambda *_: None)

    def sweep(radius):
        own = geo_mpc.StateConstraint("close", "latitude", radius)
        scenario = geo_mpc.Simulator(electric, constraints=[own]).scenario
        changed = geo_mpc.load_scenario(scenario, {"mission.days": 1})
        return geo_mpc.sweep(changed, {"name": ["a"]}, steady_state=False, out=tmp_path)

    studies = [sweep(1e-3), sweep(1e-3), sweep(2e-3)]
    assert [study.attrs["reused"] for study in studies] == [0, 1, 0]
    assert "close" in studies[0]["verdict"][0]


def test_a_study_refuses_what_it_could_not_send_or_finish(electric):
    lock = threading.Lock()
    with pytest.raises(geo_mpc.InputError, match="cannot be sent to the workers"):
        geo_mpc.failures(electric, controller=lambda scenario: lock)
    with pytest.raises(geo_mpc.InputError, match=r"shorten mission\.days"):
        geo_mpc.sweep(electric, {"mission.days": [2500]}, bound=True)
