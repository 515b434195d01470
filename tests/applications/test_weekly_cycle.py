"""What one fit hands to the next fit and to the plan, and the real tracking that a sphere cannot explain."""

import dataclasses
import sys
import tomllib
import warnings
from pathlib import Path

import erfa
import numpy as np
import pandas as pd
import pytest

import geo_mpc
from geo_mpc import Burn, GeoMpcWarning, InputError, fit, load_scenario
from geo_mpc._control.navigation.filter_state import FilterState, thrust_vector
from geo_mpc._physics.troposphere import range_delay_m, refraction_rad
from geo_mpc._reports.covariance import state_covariances
from geo_mpc._scenario.scenario import initial_state

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))
from simulated_tracking import SAMPLE, Truth, state_error

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")
FILES = Path(__file__).parents[1] / "data" / "faults" / "fit"
RANGING = load_scenario(FILES / "ranging.toml")
SCENARIO = load_scenario(
    SAMPLE / "scenario.toml",
    {
        "station.half_width_deg": 0.3,
        "errors": {"thrust_bias": 0.02, "thrust_noise": 0.005, "pointing_deg": 0.5},
        "tracking.stations.NORTH.range_bias_m": 10,
        "tracking.stations.SOUTH.range_bias_m": 10,
    },
)
BURNS = [Burn(name, 21600.0 * k + 9000, 1200.0, 0.2) for k, name in enumerate(["NW", "SE"] * 8)]
FIRST, SECOND = slice(0, 48), slice(48, 96)
MAX_CHI_SQUARED = 22.5  # Six degrees of freedom exceed this once in a thousand.


@pytest.fixture
def fit_to(tmp_path):
    def fitted(scenario, truth, hours=slice(None), burns=BURNS, values=None):
        values = values or {name: table for name, table in truth.noisy(1).items() if name in ("NORTH", "SOUTH")}
        offset_s = scenario.epoch - SCENARIO.epoch
        if isinstance(burns, list):
            burns = [dataclasses.replace(burn, start_s=burn.start_s - offset_s) for burn in burns]
        result = fit(scenario, truth.write(tmp_path / "passes.tdm", values, hours), burns=burns)
        assert result.ok and state_error(result, truth)[1] < MAX_CHI_SQUARED
        # What is handed over must survive being written to a file.
        result.scenario = load_scenario(tomllib.loads(result.scenario.to_toml()))
        return result

    return fitted


def with_gain(gain, first, end=16):
    """The burns as flown, if NW has this gain from one of them on."""
    return [
        dataclasses.replace(burn, thrust_n=0.2 * gain) if burn.thruster == "NW" and first <= k < end else burn
        for k, burn in enumerate(BURNS)
    ]


@pytest.mark.parametrize(("gain", "first"), [(0.0, 4), (0.6, 4), (0.8, 0)])
def test_a_fault_is_named_dated_planned_for_and_reported_once(fit_to, gain, first):
    truth = Truth(SCENARIO, with_gain(gain, first), 4)
    fitted = fit_to(SCENARIO, truth, FIRST)
    (found,) = fitted.summary["detected_failures"]
    assert (found["thruster"], found["day"]) == ("NW", pytest.approx(BURNS[first].start_s / 86400))
    (failure,) = fitted.scenario.failures
    assert failure.thrust_fraction * fitted.scenario.thrusters[0].thrust_n == pytest.approx(0.2 * gain, abs=0.004)
    assert not fitted.summary["estimated_burns"]
    # The next arc overlaps this one, and its log still states the nominal thrust.
    later = fit_to(fitted.scenario, truth, slice(12, 72))
    assert not later._estimate.hypotheses and later.scenario.failures == fitted.scenario.failures
    offered_n = {thruster.name: thruster.thrust_n for thruster in geo_mpc.Simulator(later.scenario).situation.thrusters}
    assert offered_n.get("NW", 0.0) == pytest.approx(0.2 * gain, abs=0.004)


def test_a_missed_burn_is_not_a_fault(fit_to):
    fitted = fit_to(SCENARIO, Truth(SCENARIO, with_gain(0.0, 2, 3), 2))
    assert not fitted.scenario.failures and "in its burn of 2025-05-10" in fitted.summary["notes"][0]
    unreliable = load_scenario(SCENARIO, {"errors.missed_burn_probability": 0.05})
    fitted = fit_to(unreliable, Truth(SCENARIO, with_gain(0.0, 6), 2))
    assert not fitted.scenario.failures and fitted.scenario.thrusters[0].thrust_n == pytest.approx(0.2, rel=0.02)


def test_a_thruster_that_works_again_loses_its_failure(fit_to):
    failed = load_scenario(SCENARIO, {"failures": [{"thruster": "NW", "day": 0}]})
    fitted = fit_to(failed, Truth(SCENARIO, with_gain(0.0, 0, 4), 2))
    assert not fitted.scenario.failures and fitted.scenario.thrusters[0].thrust_n == pytest.approx(0.2, rel=0.03)


def test_the_calibration_carries_forward_without_counting_anything_twice(fit_to):
    tilt = np.array([0.0, 0.01, 0.00208])
    truth = Truth(load_scenario(SCENARIO, {"thrusters.NW.misalignment_rtn": tilt}), with_gain(0.97, 0), 4)
    first = fit_to(SCENARIO, truth, FIRST)
    second = fit_to(first.scenario, truth, SECOND)
    alone = fit_to(load_scenario(first.scenario, {"calibration": None}), truth, SECOND)
    again = fit_to(first.scenario, truth, FIRST)
    sigmas = [each.summary["thrust_factor_sigma"]["NW"] for each in (first, second, alone, again)]
    assert sigmas[1] < 0.9 * sigmas[2] and sigmas[3] == pytest.approx(sigmas[0], rel=0.05)
    # Ranges cannot tell one sum of the biases from the longitude, however many weeks there are.
    assert second.summary["position_sigma_rtn_m"][1] == pytest.approx(
        first.summary["position_sigma_rtn_m"][1], rel=0.05
    )
    thruster = second.scenario.thrusters[0]
    assert thruster.direction_rtn == SCENARIO.thrusters[0].direction_rtn
    assert thruster.thrust_n * thruster.true_direction_rtn[1] == pytest.approx(0.194 * (0.147016 + 0.01), rel=0.01)
    # The planner knows the along-track thrust far better than the 0.6° of the stated errors.
    prior = FilterState.prior(second.scenario, initial_state(second.scenario))
    assert prior.covariance[thrust_vector(0), thrust_vector(0)][1, 1] < 0.002**2
    assert np.linalg.eigvalsh(prior.covariance)[0] > -1e-12


def test_a_chemical_cycle_keeps_its_dates():
    fitted = fit(load_scenario(RANGING, {"rules.chemical_every_days": 14}), FILES / "modulus.tdm")
    (window,) = fitted.scenario.rules.burn_windows
    assert (window.first, window.every_days, window.hours) == (RANGING.epoch, 14, 24)
    assert fitted.scenario.rules.chemical_every_days is None
    assert fitted.summary["longitude_deg"] == pytest.approx(19.4399, abs=1e-4)


def test_burn_logs_may_be_delta_v_tables_or_opms(fit_to, tmp_path):
    truth = Truth(SCENARIO, with_gain(0.98, 0), 2)
    run = geo_mpc.propagate(SCENARIO, days=2, burns=BURNS[:8])
    from_opm = fit_to(SCENARIO, truth, burns=run.save(tmp_path / "run", report=False) / "burns.opm")
    assert from_opm.summary["thrust_factor"]["NW"] == pytest.approx(0.98, abs=0.01)
    dumps = [(4e4, 0.05, 0.02, -0.3), (1.1e5, 0.0, -0.04, 0.0)]
    table = pd.DataFrame(1.01 * np.array(dumps)[:, 1:], columns=[f"delta_v_{axis}_mps" for axis in "rtn"])
    table["time_utc"] = SCENARIO.epoch.iso([4e4 - 200, 1.1e5])
    assert not fit_to(SCENARIO, Truth(SCENARIO, [], 2, dumps), burns=table)._estimate.hypotheses
    with pytest.raises(InputError, match="no column time_utc"):
        fit_to(SCENARIO, truth, burns=table.drop(columns="time_utc"))


def test_the_standard_atmosphere_agrees_with_independent_models():
    elevations_rad = np.radians([10.0, 30.0, 60.0])
    # ERFA's radio refraction at 1013 hPa, 15 °C and 55% humidity is A tan z + B tan³ z, for the apparent z.
    a, b = erfa.refco(1013.25, 15.0, 0.55, 3e4)
    bent_rad = refraction_rad(elevations_rad, 0.0)
    tangents = 1 / np.tan(elevations_rad + bent_rad)
    assert bent_rad == pytest.approx(a * tangents + b * tangents**3, rel=0.04)
    # Niell's (1996) mapping function is 5.55 at 10°, and 1.99 at 30°.
    assert range_delay_m(elevations_rad[:2], 0.0) == pytest.approx(2.41 * np.array([5.55, 1.99]), rel=0.01)


@pytest.mark.parametrize("stated", [None, True])
def test_refraction_is_modelled_if_it_is_stated_or_shows(fit_to, stated):
    truth = Truth(SCENARIO, [], 2)
    values = {name: truth.noisy(0)[name] for name in ("NORTH", "SOUTH", "DISH")}
    values["DISH"][:, 1] += np.degrees(3e-4 / np.tan(np.radians(values["DISH"][:, 1])))
    scenario = load_scenario(SCENARIO, {"tracking.stations.DISH.troposphere": stated})
    fitted = fit_to(scenario, truth, burns=(), values=values)
    assert [hypothesis.kind for hypothesis in fitted._estimate.hypotheses] == ["troposphere"] * (stated is None)
    assert fitted.scenario.tracking.stations[2].troposphere


def test_a_force_across_the_sun_line_is_not_taken_for_a_burn():
    fitted = fit(load_scenario(RANGING, {"station.half_width_deg": 0.02}), FILES / "sideways_pressure.tdm")
    assert fitted.ok and not fitted._estimate.hypotheses
    assert fitted.scenario.forces.empirical.across_sun_mps2 == pytest.approx(18e-9, rel=0.02)
    assert fitted.summary["longitude_deg"] == pytest.approx(19.4397, abs=1e-4)
    assert "12 half-widths" in fitted.summary["notes"][0]


def test_annual_aberration_is_modelled_or_its_absence_is_noted():
    telescope = load_scenario(FILES / "telescope.toml")
    with pytest.warns(GeoMpcWarning, match="assumed to be free of annual aberration"):
        fit(telescope, FILES / "star_plate.tdm")
    fitted = fit(load_scenario(telescope, {"tracking.stations.0.annual_aberration": True}), FILES / "star_plate.tdm")
    assert fitted.summary["longitude_deg"] == pytest.approx(19.4399, abs=3e-4)


def test_wrong_data_are_blamed_and_not_a_burn():
    fitted = fit(RANGING, FILES / "rounded_c.tdm")
    assert not fitted.ok and "c = 300,000 km/s" in fitted.verdict and not fitted.summary["estimated_burns"]
    with pytest.raises(InputError, match="Doppler is not read"):
        fit(RANGING, FILES / "doppler_only.tdm")


def test_dense_tracking_is_averaged_into_normal_points_with_no_loss(tmp_path, monkeypatch):
    oem = geo_mpc.propagate(SCENARIO, days=2, burns=BURNS[:2]).save(tmp_path / "run", report=False) / "trajectory.oem"
    whole = fit(SCENARIO, oem, burns=BURNS[:2])
    monkeypatch.setattr("geo_mpc._applications.estimation.measurements._MAX_POINTS_PER_SERIES", 48)
    averaged = fit(SCENARIO, oem, burns=BURNS[:2])
    assert len(averaged._estimate.measurements.points) < averaged.summary["measurements"] / 2
    assert averaged.summary["position_sigma_rtn_m"] == pytest.approx(whole.summary["position_sigma_rtn_m"], rel=0.1)


def test_an_element_set_soon_after_a_burn_gets_a_warning():
    changes = {"station.longitude_deg": 19.1, "station.half_width_deg": 0.1}
    scenario = load_scenario(RANGING, changes, orbit=FILES / "after_burn.tle")
    # Raising the warning saves the time of making the plan.
    with warnings.catch_warnings(action="error"), pytest.raises(GeoMpcWarning, match=r"12 hours after .* worth 0\.35°"):
        geo_mpc.plan(scenario, days=1, burns=FILES / "after_burn.csv")


def test_only_committed_burns_may_start_within_the_lead_time():
    scenario = load_scenario("electric", {"initial.drift_deg_per_day": 0.02, "rules.lead_time_s": 43200})
    early = Burn("NW", 600.0, 900.0, 0.2)
    planned = geo_mpc.plan(scenario, days=2, burns=[early])
    assert planned.ok and planned._flight.burns[0] == early and planned._flight.burns[1].start_s >= 43200
    assert list(geo_mpc.propagate(scenario, days=1, burns=[early]).violations.rule) == ["lead_time_s"]


def test_in_closed_loop_a_burn_shows_only_after_the_lead_time():
    class Fixed:
        def plan(self, situation):
            return geo_mpc.Decision(
                [Burn("NW", 75000.0, 3000.0, 0.2)] if not situation.state.time_s else [], 3 * 86400.0
            )

    failure = {"thruster": "NW", "day": 0, "announced": False}
    for lead_time_s, day in ((3600, 1), (21600, 2)):
        scenario = load_scenario("electric", {"failures": [failure], "rules.lead_time_s": lead_time_s})
        run = geo_mpc.simulate(scenario, days=3, controller=lambda scenario: Fixed())
        assert run.summary["detected_failures"] == [{"thruster": "NW", "day": day}]


def test_the_exported_covariance_is_that_of_the_flights_with_each_error():
    """With one error of one sigma at a time, the sum of the outer products of the changes is the covariance."""
    variances = np.array([100.0, 400.0, 900.0, 1e-6, 4e-6, 1e-6])
    calibration = {"end": SCENARIO.epoch, "parameters": [{"kind": "along_track_mps2", "sigma": 2e-9}]}
    errors = {"thrust_bias": 0.02, "thrust_noise": 0.01, "srp_coefficient": 0.05}
    scenario = load_scenario(SCENARIO, {"errors": errors, "calibration": calibration})
    state = initial_state(scenario).cartesian

    def flown(state=state, gains=(1, 1), changes=None):
        initial = {
            "position_m": state[:3].tolist(),
            "velocity_mps": state[3:].tolist(),
            "covariance": np.diag(variances).tolist(),
        }
        burns = [dataclasses.replace(burn, thrust_n=0.2 * gain) for burn, gain in zip(BURNS[:3:2], gains, strict=True)]
        return geo_mpc.propagate(
            load_scenario(scenario, {"initial": initial} | (changes or {})), days=2, burns=burns
        )._flight

    nominal = flown()
    others = [flown(state + error) for error in np.diag(np.sqrt(variances))]
    others += [flown(gains=gains) for gains in ((1.02, 1.02), (1.01, 1), (1, 1.01))]
    others += [
        flown(changes={key: value})
        for key, value in (("spacecraft.srp_coefficient", 1.05 * 1.3), ("forces.empirical.along_track_mps2", 2e-9))
    ]
    changes = np.array([other.trajectory.last.cartesian - nominal.trajectory.last.cartesian for other in others])
    ratios = np.linalg.eigvals(
        np.linalg.solve(changes.T @ changes, state_covariances(nominal, np.array([172800.0]))[0])
    )
    assert ratios.real == pytest.approx(np.ones(6), abs=0.05)
