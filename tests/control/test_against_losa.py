"""The worked examples and cross-checks of Losa (2007)."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import geo_mpc
from geo_mpc._control.baselines.classical import reversed_drift_radps
from geo_mpc._control.baselines.lqr import lqr_gain
from geo_mpc._control.baselines.switching import best_switching
from geo_mpc._control.scheduling.bookings import Bookings, PulseRequest
from geo_mpc._core.constants import DAY_S, GEO_RADIUS_M
from geo_mpc._physics.lagrange import coast_by_lagrange
from geo_mpc._physics.station import station_offsets, station_phase_rad
from geo_mpc._scenario.scenario import initial_state, nominal_propagator
from geo_mpc.models._response import propagated

TABLES = runpy.run_path(str(Path(__file__).parents[2] / "scenarios" / "losa_tables.py"))
her_scenario = TABLES["her_scenario"]
fly_losa = TABLES["fly_losa"]


def her_chemical_satellite(changes):
    """80 N thrusters that act at the edge of a box of ±0.1°, and aim for the far edge."""
    edge_to_edge = {"method": "classical", "margin": 0, "classical": {"trigger": "deadband", "overshoot": 1}}
    propulsion = {"layout": "chemical_gen2", "thrust_n": 80}
    scenario = her_scenario("ideal_wide", 0.2, 365)
    return geo_mpc.load_scenario(scenario, {"propulsion": propulsion, "controller": edge_to_edge, **changes})


def burn_days(run, burns):
    return (burns.start_utc - run.trajectory.time_utc[0]).dt.total_seconds().to_numpy() / DAY_S


def test_her_start_is_keplers_synchronous_orbit_over_the_station():
    scenario = her_scenario("ideal_wide", 0.1, 1)
    elements = initial_state(scenario).elements[None]
    offsets = station_offsets(nominal_propagator(scenario).sky, np.radians(60), np.zeros(1), elements)
    assert abs(offsets).max() * GEO_RADIUS_M < 0.1


def test_lqr_gain():
    # Losa (2007) prints 150 where the Riccati equation gives 115.6.
    gain = [[88.95, -9.68, 0, 7.54, 4.42, 0], [115.64, -2.52, 0, 4.42, 9.84, 0], [0, 0, 1.24, 0, 0, 3.53]]
    np.testing.assert_allclose(lqr_gain(100, 10), gain, atol=0.006)


def test_north_south_burn_is_10_73_mps_for_ten_minutes_on_about_day_36():
    run = geo_mpc.simulate(her_chemical_satellite({}), days=42)
    burns = run.burns[run.burns.thruster.isin(["North", "South"])]
    assert run.ok
    # A burn must come on the day before the edge is reached, which leaves up to two days' drift undone.
    assert (burns.thrust_n * burns.duration_s).sum() / 4500 == pytest.approx(10.73, rel=0.03)
    assert burns.duration_s.sum() == pytest.approx(600, rel=0.04)
    assert burn_days(run, burns) == pytest.approx(36, abs=2)


GRAVITY_ALONE = {"forces.sun": False, "forces.moon": False, "forces.radiation": False}


def test_east_west_edge_is_reached_in_3_55_days_and_0_14_mps_reverses_the_drift():
    flight = geo_mpc.propagate(her_chemical_satellite(GRAVITY_ALONE), days=6)._flight
    times_s = flight.trajectory.times_s
    longitudes_rad = flight.offsets[:, 5]
    edge_rad = np.radians(0.1)
    reached_s = np.interp(edge_rad, longitudes_rad, times_s)
    assert reached_s / DAY_S == pytest.approx(3.55, abs=0.02)
    half_pull_radps2, drift_radps, _ = np.polyfit(times_s - reached_s, longitudes_rad, 2)
    change_radps = reversed_drift_radps(2 * half_pull_radps2, edge_rad, edge_rad) - drift_radps
    assert -change_radps * GEO_RADIUS_M / 3 == pytest.approx(0.14, abs=0.005)


def test_east_west_deadband_burns_prograde_before_the_edge():
    run = geo_mpc.simulate(her_chemical_satellite(GRAVITY_ALONE), days=10)
    assert run.ok
    assert "East" not in set(run.burns.thruster)
    assert burn_days(run, run.burns).max() < 3.55
    # It acts short of the edge, so needs more than the 0.083 m/s that stops the drift, and less than Losa's burn.
    assert 0.1 < run.summary["thrusters"]["West"]["delta_v_mps"] < 0.14


@pytest.mark.parametrize("forces", [{"preset": "losa"}, {"shadow": False}])
def test_gauss_and_lagrange_agree_over_two_years(forces):
    scenario = geo_mpc.load_scenario("ideal_wide", {"forces": forces, "initial": None})
    propagator = nominal_propagator(scenario)
    state = initial_state(scenario)
    gauss = propagator.fly(state, 730 * DAY_S)
    lagrange = coast_by_lagrange(propagator, state, 730 * DAY_S)
    assert np.linalg.norm(gauss.cartesian[:, :3] - lagrange.cartesian[:, :3], axis=1).max() < 0.1


def test_gauss_and_lagrange_agree_on_an_inclined_eccentric_orbit():
    scenario = her_scenario("ideal_wide", 0.1, 30)
    propagator = nominal_propagator(scenario)
    state = initial_state(scenario)
    state.elements[1:5] = 0.01, -0.015, 0.1, 0.07
    gauss = propagator.fly(state, 30 * DAY_S)
    lagrange = coast_by_lagrange(propagator, state, 30 * DAY_S)
    assert np.linalg.norm(gauss.cartesian[:, :3] - lagrange.cartesian[:, :3], axis=1).max() < 0.1


def test_lagrange_refuses_a_force_with_no_potential():
    scenario = geo_mpc.load_scenario("ideal_wide")
    with pytest.raises(geo_mpc.InputError, match="shadow"):
        coast_by_lagrange(nominal_propagator(scenario), initial_state(scenario), DAY_S)


def test_fixed_horizon_costs_more_than_receding_and_both_hold_the_box():
    scenario = her_scenario("ideal_wide", 0.01, 5)
    receding = fly_losa(scenario)
    fixed = fly_losa(scenario, {"controller.horizon": "fixed"})
    assert receding.ok and fixed.ok
    assert fixed.summary["delta_v_mps"] > receding.summary["delta_v_mps"]


def test_flat_outputs_find_the_optimum_that_integration_finds():
    scenario = her_scenario("ideal_wide", 0.01, 3)
    integrated = fly_losa(scenario)
    flat = fly_losa(scenario, {"controller.method": "flatness"})
    assert flat.ok
    assert flat.summary["delta_v_mps"] == pytest.approx(integrated.summary["delta_v_mps"], rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_switching_times_reach_a_reachable_state_on_the_nonlinear_propagator(seed):
    scenario = her_scenario("electric_narrow", 0.01, 1)
    random = np.random.default_rng(seed)
    state = initial_state(scenario)
    sky = nominal_propagator(scenario).sky

    def bookings():
        return Bookings(scenario, [], 0.0, DAY_S, np.zeros((0, 2)))

    def fly(pulses):
        booking = bookings()
        run = geo_mpc.propagate(scenario, burns=[burn for pulse in pulses if (burn := booking.book(pulse))])
        return run._flight.offsets[-1], run.summary["propellant_kg"]

    centres_s = np.array([20000, 20000, 63000, 63000]) + random.uniform(-5000, 5000, 4)
    known = [
        PulseRequest(*each) for each in zip(scenario.thrusters, centres_s, random.uniform(1000, 3000, 4), strict=True)
    ]
    guess = [PulseRequest(pulse.thruster, pulse.centre_s + random.uniform(-3000, 3000), 2000.0) for pulse in known]
    (coasted, _) = fly([])
    (wanted, known_kg) = fly(known)
    phase_rad = station_phase_rad(sky, np.radians(60), np.zeros(1))[0]
    reached, found_kg = fly(best_switching(bookings(), guess, propagated(wanted - coasted, -DAY_S), state, phase_rad))
    assert np.linalg.norm(reached - wanted) < 0.005 * np.linalg.norm(wanted - coasted)
    assert found_kg < 1.005 * known_kg
