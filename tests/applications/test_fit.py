"""Orbit fitting, against tracking that Orekit simulated and against flights whose truth is known."""

import csv
import dataclasses
import doctest
import json
import sys
from pathlib import Path

import ccsds_ndm
import numpy as np
import pandas as pd
import pytest
import typer
from scipy.stats import chi2
from typer.testing import CliRunner

import geo_mpc
from geo_mpc import Burn, GeoMpcWarning, InputError, load_scenario
from geo_mpc._applications.estimation import fit as call
from geo_mpc._applications.estimation import result
from geo_mpc._applications.estimation.fit import fit
from geo_mpc._cli import fit as command
from geo_mpc._cli import runs
from geo_mpc._physics.time import Epoch
from geo_mpc._scenario.burn_table import read_burns

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))
from simulated_tracking import SAMPLE, Truth, delivered, element_sets_csv, state_error

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")
SCENARIO = load_scenario(SAMPLE / "scenario.toml", {"station.half_width_deg": 0.5})  # The burns take it 0.2° east.
PRECISE = {"tracking.stations.NORTH.range_m": 0.3, "tracking.stations.SOUTH.range_m": 0.3}
FACTORS = {"NW": 0.96, "SE": 1.025}
DAYS = 3
BURNS = [burn for burn in read_burns(SAMPLE / "burns.csv", SCENARIO) if burn.end_s < DAYS * 86400]
TRUE_BURNS = delivered(BURNS, FACTORS)
MAX_CHI_SQUARED = chi2.ppf(0.999, 6)
APP = typer.Typer()
APP.command("fit")(command.fit)
APP.command("plan")(runs.plan)


def invoke(*arguments):
    return CliRunner().invoke(APP, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def truth():
    return Truth(SCENARIO, TRUE_BURNS, DAYS)


@pytest.fixture
def fit_to(tmp_path):
    def fitted(truth, values=None, changes=None, burns=BURNS, **options):
        path = truth.write(tmp_path / "passes.tdm", values or truth.noisy(0))
        return fit(load_scenario(SCENARIO, changes), path, burns=burns, **options)

    return fitted


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("fit") / "fitted"
    files = ("--tracking", SAMPLE / "tracking.tdm", "--burns", SAMPLE / "burns.csv", "--object", "examplesat")
    changes = ("--set", "spacecraft.propellant_kg=100", "--set", "station.half_width_deg=0.5")
    done = invoke("fit", SAMPLE / "scenario.toml", *files, *changes, "--out", out)
    assert done.exit_code == 0, done.output
    assert "Thrust factor of NW" in done.stdout
    return out


def test_the_factors_and_the_forecast_agree_with_orekit(folder):
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert summary["thrust_factor"] == pytest.approx(FACTORS, rel=0.003)
    assert summary["srp_coefficient"] == pytest.approx(1.3 * 1.08, rel=0.005)
    assert summary["ok"] and not summary["notes"]
    known = pd.read_csv(SAMPLE / "truth.csv", comment="#")
    forecast = geo_mpc.propagate(load_scenario(folder / "scenario.toml"), days=3).trajectory
    axes = ["x_m", "y_m", "z_m"]
    assert np.linalg.norm(forecast[axes].iloc[-1] - known[axes].iloc[-1]) < 50


def test_the_output_goes_straight_into_plan(folder, tmp_path):
    scenario = load_scenario(folder / "scenario.toml")
    used_kg = 4 * 0.2 * (0.96 * 2400 + 1.025 * 1800) / (1800 * 9.80665)
    assert str(scenario.epoch) == "2025-05-16T00:00:00.000000Z"
    assert scenario.spacecraft.propellant_kg == pytest.approx(100 - used_kg, abs=1e-3)
    assert [thruster.thrust_n for thruster in scenario.thrusters] == pytest.approx([0.192, 0.2, 0.205, 0.2], rel=0.003)
    options = ("--days", 1, "--frame", "eme2000", "--no-report", "--out", tmp_path / "plan")
    assert invoke("plan", folder / "scenario.toml", *options).exit_code == 0

    exported = tmp_path / "plan" / "ephemeris.oem"
    for segment in ccsds_ndm.from_file(str(exported)).segments:
        assert segment.metadata.ref_frame == "EME2000"
        assert len(segment.data.covariance_matrix) == len(segment.data.state_vector)
    again = load_scenario(scenario, orbit=exported).initial
    assert again.position_m == pytest.approx(scenario.initial.position_m, abs=1e-3)
    assert np.diag(again.covariance) == pytest.approx(np.diag(scenario.initial.covariance), rel=0.05)
    with pytest.raises(InputError, match="GCRF or EME2000"):
        geo_mpc.load_run(tmp_path / "plan").save(tmp_path / "other", frame="ITRF")


def test_the_reported_elements_are_those_of_the_initial_table(folder):
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    fitted = load_scenario(folder / "scenario.toml")
    keys = ("longitude_deg", "drift_deg_per_day", "eccentricity_vector", "inclination_vector_deg")
    again = load_scenario(fitted, {"initial": {key: summary[key] for key in keys}}).initial
    assert again.position_m == pytest.approx(fitted.initial.position_m, abs=0.1)
    assert again.velocity_mps == pytest.approx(fitted.initial.velocity_mps, abs=1e-5)


def test_the_opm_has_the_state_and_covariance_for_another_reader(folder):
    initial = load_scenario(folder / "scenario.toml").initial
    data = ccsds_ndm.from_file(str(folder / "orbit.opm")).segment.data
    assert 1e3 * data.state_vector.y == pytest.approx(initial.position_m[1], abs=1e-3)
    assert 1e6 * data.covariance_matrix.cz_dot_y == pytest.approx(initial.covariance[5][1])
    again = load_scenario(SCENARIO, orbit=folder / "orbit.opm").initial
    assert np.array(again.covariance) == pytest.approx(np.array(initial.covariance), rel=1e-4)


def test_the_residuals_are_the_simulated_noise(folder):
    residuals = pd.read_csv(folder / "residuals.csv")
    assert len(residuals) == 672 and residuals.used.all() and residuals.time_utc.is_monotonic_increasing
    assert residuals.residual_m.std() == pytest.approx(3, rel=0.15)
    assert residuals[residuals.source == "DISH"].residual_deg.std() == pytest.approx(0.005, rel=0.15)
    assert (folder / "report.html").read_text(encoding="utf-8").count("data:image/png") == 2


def test_fitting_a_fitted_scenario_again_changes_nothing(folder):
    first = load_scenario(folder / "scenario.toml")
    second = fit(first, SAMPLE / "tracking.tdm", burns=SAMPLE / "burns.csv").scenario
    assert second.thrusters[0].thrust_n == pytest.approx(first.thrusters[0].thrust_n, rel=1e-4)
    assert second.spacecraft.mass_kg == pytest.approx(first.spacecraft.mass_kg, abs=0.01)


def test_errors_agree_with_the_covariance_over_seeded_trials(truth, fit_to):
    fits = [fit_to(truth, truth.noisy(seed)) for seed in range(10)]
    assert all(each.ok and not each.summary["notes"] for each in fits)
    low, high = chi2.interval(0.998, 6 * len(fits))
    assert low < sum(state_error(each, truth)[1] for each in fits) < high
    misses = [(f.summary["thrust_factor"]["NW"] - 0.96) / f.summary["thrust_factor_sigma"]["NW"] for f in fits]
    low, high = chi2.interval(0.998, len(fits))
    assert low < np.sum(np.square(misses)) < high


def test_understated_noise_widens_the_covariance(truth, fit_to):
    with pytest.warns(GeoMpcWarning, match="times the stated noise"):
        noisy = fit_to(truth, truth.noisy(0, scale=2.0))
    widening = noisy.summary["thrust_factor_sigma"]["NW"] / fit_to(truth).summary["thrust_factor_sigma"]["NW"]
    assert noisy.ok and widening == pytest.approx(2, rel=0.2)
    very_noisy = fit_to(truth, truth.noisy(0, scale=6.0))
    assert very_noisy.ok and not very_noisy._estimate.hypotheses and state_error(very_noisy, truth)[1] < MAX_CHI_SQUARED


def test_outliers_are_rejected_whatever_their_size(truth, fit_to):
    values = truth.noisy(0)
    values["NORTH"][[0, 30, 50], 0] += [60, -3.8e7, 2e4]
    values["SCOPE"][10, 0] += 120
    fitted = fit_to(truth, values)
    assert fitted.ok and state_error(fitted, truth)[1] < MAX_CHI_SQUARED
    assert list(fitted.residuals.source[~fitted.residuals.used]) == ["NORTH", "SCOPE", "NORTH", "NORTH"]


@pytest.mark.parametrize("changes", [{}, {"tracking.stations.SOUTH.range_bias_m": 100}])
def test_a_range_bias_is_estimated_whether_or_not_it_was_expected(truth, fit_to, changes):
    values = truth.noisy(0)
    values["SOUTH"] += 80
    fitted = fit_to(truth, values, changes)
    south = fitted.summary["series"][1]
    assert abs(south["bias_m"] - 80) < 3 * south["bias_sigma_m"] < 60
    assert fitted.ok and state_error(fitted, truth)[1] < MAX_CHI_SQUARED
    assert any("show a bias" in note for note in fitted.summary["notes"]) == (not changes)


def test_the_effect_of_an_unseen_range_bias_is_stated(truth, fit_to):
    values = truth.noisy(0)
    plain = fit_to(truth, values)
    values["SOUTH"] += 0.5
    shift_m = np.subtract(fit_to(truth, values).scenario.initial.position_m, plain.scenario.initial.position_m)
    assert np.linalg.norm(shift_m) == pytest.approx(0.5 * plain.summary["series"][1]["position_per_bias"], rel=0.1)


@pytest.mark.parametrize("day", [1.4, 2.88])
def test_an_unlisted_burn_is_found_even_where_it_looks_like_outliers(fit_to, day):
    spoilt = Truth(SCENARIO, [*TRUE_BURNS, Burn("SW", day * 86400, 900, 0.2)], DAYS)
    fitted = fit_to(spoilt)
    found = fitted.summary["unlisted_burn"]
    assert fitted.ok and "1 unlisted burn" in fitted.verdict and fitted.summary["estimated_burns"] == [found]
    assert abs(Epoch.parse(found["time_utc"]) - SCENARIO.epoch - day * 86400 - 450) < 1800
    assert np.linalg.norm(found["delta_v_rtn_mps"]) == pytest.approx(900 * 0.2 / 3500, rel=0.2)
    assert state_error(fitted, spoilt)[1] < MAX_CHI_SQUARED


def test_momentum_dumps_are_estimated_and_one_too_small_to_matter_is_not_reported(fit_to):
    dumps = [(4e4, 0.0, 0.0006, 0.0), (1.1e5, 0.006, 0.001, -0.004), (1.9e5, -0.003, -0.002, 0.007)]
    dumping = Truth(SCENARIO, [], DAYS, dumps)
    fitted = fit_to(dumping, dumping.noisy(0, 0.1), PRECISE, burns=())
    assert fitted.ok and len(fitted._estimate.found("burn")) == 3 and state_error(fitted, dumping)[1] < MAX_CHI_SQUARED
    for found, (_, *true_mps) in zip(fitted.summary["estimated_burns"], dumps[1:], strict=True):
        assert found["delta_v_rtn_mps"] == pytest.approx(true_mps, abs=7e-4)


def test_a_pass_of_wild_values_is_not_taken_for_a_burn(truth, fit_to):
    values = truth.noisy(0)
    values["NORTH"][-3:] += [[400], [-900], [200]]
    values["SOUTH"][30:34] += 300
    fitted = fit_to(truth, values)
    assert fitted.ok and fitted.summary["rejected"] == 7 and not fitted._estimate.hypotheses


def test_a_fit_is_not_trusted_if_its_orbit_is_in_doubt(truth, tmp_path):
    path = truth.write(tmp_path / "passes.tdm", truth.noisy(0, scale=100.0))
    done = invoke(
        "fit", SAMPLE / "scenario.toml", "--tracking", path, "--days", 1.2, "--no-report", "--out", tmp_path / "a"
    )
    written = load_scenario(tmp_path / "a" / "scenario.toml")
    assert done.exit_code == 1 and "times the stated noise" in " ".join(done.stdout.split())
    assert written.thrusters == SCENARIO.thrusters and written.forces == SCENARIO.forces and not written.calibration
    assert (tmp_path / "a" / "scenario.toml").read_text(encoding="utf-8").startswith("# Do not plan")


def test_scatter_and_misalignment_are_allowed_for_whether_or_not_the_scenario_expects_them(fit_to):
    tilted = load_scenario(SCENARIO, {"thrusters.NW.direction_rtn": [-0.69, 0.155, -0.707]})
    scatter = (1.01, 0.99, 0.985, 1.01)
    burns = [dataclasses.replace(b, thrust_n=b.thrust_n * part) for b, part in zip(TRUE_BURNS, scatter, strict=True)]
    rough = Truth(tilted, burns, DAYS)
    unexpected = fit_to(rough)
    assert unexpected.ok and not unexpected.summary["estimated_burns"] and "scatter" in unexpected.summary["notes"][0]
    fitted = fit_to(rough, changes={"errors.thrust_noise": 0.01, "errors.pointing_deg": 0.5})
    assert fitted.ok and state_error(fitted, rough)[1] < MAX_CHI_SQUARED


def test_a_burn_too_late_to_show_is_undetermined_and_stays_committed(fit_to):
    late = Burn("SW", DAYS * 86400 - 200, 900, 0.2)
    flown = Truth(SCENARIO, [*TRUE_BURNS, late], DAYS)
    failure = {"thruster": "NE", "day": 10}
    with pytest.warns(GeoMpcWarning, match=r"cannot determine thrust_factor\.SW"):
        fitted = fit_to(flown, changes={"failures": [failure]}, burns=[*BURNS, late])
    assert fitted.ok and fitted.scenario.thrusters[3].thrust_n == 0.2
    assert state_error(fitted, flown)[1] < MAX_CHI_SQUARED
    assert geo_mpc.propagate(fitted.scenario, days=1).burns.duration_s.tolist() == [700]
    assert fitted.scenario.failures[0].day == 10 - DAYS


@pytest.mark.parametrize(("station", "days"), [("NORTH", None), ("DISH", 0.25), ("DISH", 0.1)])
def test_data_that_cannot_determine_the_orbit_are_refused(truth, fit_to, station, days):
    with pytest.raises(InputError, match=r"passes\.tdm: the data cannot determine the orbit"):
        fit_to(truth, {station: truth.noisy(0)[station]}, days=days)


def test_an_inclined_drifting_orbit_is_found_from_the_centre_of_the_box(fit_to):
    velocity_mps = np.add(SCENARIO.initial.velocity_mps, [2.0, -1.0, 400.0])
    velocity_mps *= 3076 / np.linalg.norm(velocity_mps)
    far = Truth(
        load_scenario(SCENARIO, {"initial": {"position_m": SCENARIO.initial.position_m, "velocity_mps": velocity_mps}}),
        [],
        DAYS,
    )
    fitted = fit_to(far, burns=())
    assert fitted.ok and state_error(fitted, far)[1] < MAX_CHI_SQUARED


def test_positions_give_the_radiation_coefficient_far_from_the_scenarios_slot(tmp_path):
    elsewhere = load_scenario(SCENARIO, {"station.longitude_deg": 200, "spacecraft.srp_coefficient": 0.9})
    oem = geo_mpc.propagate(elsewhere, days=2).save(tmp_path / "run", report=False) / "trajectory.oem"
    with pytest.warns(GeoMpcWarning, match="cannot be planned as it is.*longitude -160"):
        fitted = fit(SCENARIO, oem)
    assert fitted.scenario.spacecraft.srp_coefficient == pytest.approx(0.9, abs=0.002)
    assert fit(SCENARIO, [oem, oem]).summary["position_sigma_rtn_m"] == fitted.summary["position_sigma_rtn_m"]


def test_a_series_of_element_sets_forecasts_within_its_covariance(tmp_path):
    coast = Truth(SCENARIO, [], 1)
    (tmp_path / "sets.csv").write_text(element_sets_csv(coast, [8, 10, 12, 14, 16]))
    fitted = fit(SCENARIO, tmp_path / "sets.csv")
    assert fitted.ok and fitted.summary["measurements"] == 5 * 6 * 3
    assert state_error(fitted, coast)[1] < MAX_CHI_SQUARED
    forecast_m = geo_mpc.propagate(fitted.scenario, days=7).trajectory[["x_m", "y_m", "z_m"]].iloc[-1]
    assert np.linalg.norm(forecast_m - coast.states(np.array([23 * 86400.0]))[0, :3]) < 7e3


def test_names_stay_text(truth, tmp_path):
    name = "=cmd|<b>$x^$"
    path = truth.write(tmp_path / "passes.tdm", truth.noisy(0))
    path.write_text(path.read_text().replace("NORTH", name))
    fitted = fit(load_scenario(SCENARIO, {"tracking.stations.0.name": name}), path, burns=BURNS, days=1)
    saved = fitted.save(tmp_path / "out")
    assert "<b>$" not in (saved / "report.html").read_text(encoding="utf-8")
    with (saved / "residuals.csv").open(encoding="utf-8") as file:
        assert next(csv.DictReader(file))["source"] == f"'{name}"


@pytest.mark.parametrize("module", [call, result])
def test_the_docstrings_examples(module, monkeypatch):
    monkeypatch.setattr(geo_mpc, "fit", fit, raising=False)
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed
