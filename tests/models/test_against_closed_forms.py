"""The propagator and the linear models, against formulas and each other."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import geo_mpc
from geo_mpc._control.baselines.hill import angle_rows
from geo_mpc._core.constants import DAY_S, EARTH_MU_M3PS2, EARTH_RATE_RADPS, G0_MPS2, GEO_RADIUS_M
from geo_mpc._physics.forces.model import ForceModel
from geo_mpc._physics.forces.shadow import eclipses
from geo_mpc._physics.frames import rtn_axes
from geo_mpc._physics.ground_track import GroundTrack
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.time import Epoch
from geo_mpc._physics.trajectory import State
from geo_mpc._scenario.scenario import initial_state, nominal_propagator
from geo_mpc.models._response import impulse_response, propagated, response_integral

EPOCH = Epoch.parse("2025-03-10")
TWO_BODY = ForceModel(gravity_degree=0, sun=False, moon=False, radiation=False, earth_rotation="uniform")
CIRCLE = State(0.0, np.array([GEO_RADIUS_M, 0, 0, 0, 0, 0.3]), 2000.0)


def test_a_long_burn_on_an_eccentric_inclined_orbit_against_newtons_law():
    force_n, flow_kgps = np.array([3.0, -4.0, 5.0]), 2e-3
    first = State(0.0, np.array([4.25e7, 0.03, -0.02, 0.1, 0.05, 1.0]), 2000.0)

    def rates(_, y):
        pull = -EARTH_MU_M3PS2 * y[:3] / np.linalg.norm(y[:3]) ** 3
        return [*y[3:6], *(pull + force_n @ rtn_axes(y) / y[6]), -flow_kgps]

    exact = solve_ivp(rates, (0, 2e4), [*first.cartesian, 2000.0], "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]
    last = Propagator(EPOCH, TWO_BODY, 0.0).fly(first, 2e4, [[0, 2e4, *force_n, flow_kgps]]).last
    assert np.linalg.norm(last.cartesian[:3] - exact[:3]) < 0.1
    assert last.mass_kg == pytest.approx(1960.0)


def test_a_millisecond_pulse_is_not_stepped_over():
    last = Propagator(EPOCH, TWO_BODY, 0.0).fly(CIRCLE, DAY_S, [[5000.0, 5000.001, 0, 10.0, 0, 0]]).last
    assert last.elements[0] - GEO_RADIUS_M == pytest.approx(2 * 5e-6 / EARTH_RATE_RADPS, rel=1e-4)


def test_delta_v_follows_the_rocket_equation():
    run = geo_mpc.propagate(geo_mpc.load_scenario("chemical"), days=1, burns=[geo_mpc.Burn("North", 100, 5000, 10)])
    rocket_mps = 290 * G0_MPS2 * np.log(2500 / run.trajectory.mass_kg.iloc[-1])
    assert run.summary["delta_v_mps"] == pytest.approx(rocket_mps, rel=1e-5)


def test_steps_converge_at_fourth_order():
    ends_m = [
        Propagator(EPOCH, ForceModel(step_s=step_s, radiation=False), 0.0).fly(CIRCLE, 0.25 * DAY_S).last.cartesian[:3]
        for step_s in (3600, 1800, 100)
    ]
    assert np.linalg.norm(ends_m[0] - ends_m[2]) / np.linalg.norm(ends_m[1] - ends_m[2]) == pytest.approx(16, rel=0.25)


def test_the_eclipse_season_has_its_textbook_length():
    rows_s = eclipses(Propagator(EPOCH, TWO_BODY, 0.0).sky, CIRCLE.keplerian, -40 * DAY_S, 60 * DAY_S)
    assert 45 <= len(rows_s) <= 47
    assert (rows_s[:, 3] - rows_s[:, 0]).max() / 60 == pytest.approx(71.7, abs=0.3)
    assert (rows_s[:, 2] - rows_s[:, 1]).max() / 60 == pytest.approx(67.5, abs=0.3)


def test_the_track_between_nodes_against_a_fine_flight():
    scenario = geo_mpc.load_scenario("electric")
    propagator, times_s = nominal_propagator(scenario), np.arange(0, 6 * DAY_S, 60.0)
    burn = [[1e5, 1.05e5, -0.14, 0.03, 0.14, 1e-5]]
    coarse, fine = (
        GroundTrack.of(propagator.fly(initial_state(scenario), times_s[-1], burn, stops), propagator.sky, 0.335)
        for stops in ((), times_s)
    )
    assert np.abs(coarse.at(times_s) - fine.at(times_s)).max() * GEO_RADIUS_M < 2
    peaks_rad = np.abs(coarse.at(coarse.turning_times_s())).max(axis=0)
    assert peaks_rad == pytest.approx(np.abs(fine.angles_rad).max(axis=0), abs=2 / GEO_RADIUS_M)


@pytest.mark.parametrize("axis", range(3))
def test_the_pulse_response_against_the_propagator(axis):
    push_mps2, propagator = 5e-5 * np.eye(3)[axis], Propagator(EPOCH, TWO_BODY, 0.0)
    free, burnt = (
        GroundTrack.of(propagator.fly(CIRCLE, 2e5, [[1e3, 4e3, *(on * 2000 * push_mps2), 0]]), propagator.sky, 0.0)
        for on in (0, 1)
    )
    offsets = propagated((response_integral(0.3, 4e3) - response_integral(0.3, 1e3)) @ push_mps2, 2e5)[0]
    foreseen_rad = angle_rows(np.array([0.3 + EARTH_RATE_RADPS * 2e5]))[0] @ offsets
    change_rad = burnt.angles_rad[-1] - free.angles_rad[-1]
    assert np.abs(foreseen_rad - change_rad).max() < 1e-3 * np.abs(change_rad).max()


def test_an_impulse_is_the_limit_of_a_pulse():
    assert response_integral(1.0, 500.5) - response_integral(1.0, 499.5) == pytest.approx(
        impulse_response(1.0, 500.0), abs=1e-12
    )


@pytest.mark.parametrize("longitude_deg", [0.0, 75.0, 180.0, 300.0])
def test_the_default_start_is_centred_and_stays_near(longitude_deg):
    scenario = geo_mpc.load_scenario("electric", {"initial": None, "station.longitude_deg": longitude_deg})
    path = geo_mpc.propagate(scenario, days=2).trajectory
    assert path.loc[0, ["longitude_offset_deg", "latitude_deg"]].abs().max() < 1e-6
    assert path.longitude_offset_deg.abs().max() < 0.006
