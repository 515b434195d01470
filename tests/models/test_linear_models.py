"""The public linear models against the nonlinear propagator, and against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

import geo_mpc
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_RADIUS_M
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import offset_elements
from geo_mpc._scenario.scenario import nominal_propagator
from geo_mpc.models import _registry

MODELS = ["equinoctial", "cw"]
TWO_BODY = {"forces.preset": "two_body", "forces.earth_rotation": "uniform"}


def inclined(inclination_deg, node_rad=1.0, changes=None):
    """`ideal_wide`, centred on its station, and then tilted."""
    vector_deg = inclination_deg * np.array([np.cos(node_rad), np.sin(node_rad)])
    tilted = {"initial.inclination_vector_deg": vector_deg, "station.latitude_half_width_deg": np.inf}
    start = tilted if inclination_deg else {"initial": None}
    return geo_mpc.load_scenario("ideal_wide", {"mission.days": 30} | start | (changes or {}))


def outputs(model, u):
    x = [model.x0]
    for A, B, d, each in zip(model.A, model.B, model.d, u, strict=True):
        x.append(A @ x[-1] + B @ each + d)
    return np.vecdot(model.C, np.array(x)[:, None]) + model.c


def flown(scenario, times_s, burns):
    flight = geo_mpc.propagate(scenario, days=times_s[-1] / DAY_S, burns=burns)._flight
    return flight.track.at(times_s)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("start", "longitude_deg"), [("2025-03-10", 19.2), ("2009-07-01T05:00", 180.0)])
def test_three_days_of_drift_are_foreseen_to_15_m(name, start, longitude_deg):
    changes = {"mission.start": start, "initial": None, "station.longitude_deg": longitude_deg}
    scenario = geo_mpc.load_scenario("electric", changes | {"controller.model": name})
    times_s = np.arange(5000.0, 3 * DAY_S, 700.0)
    foreseen = outputs(geo_mpc.linear_model(scenario).discretize(times_s), np.zeros((len(times_s) - 1, 3)))
    assert abs(foreseen - flown(scenario, times_s, ())).max() * GEO_RADIUS_M < 15


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("inclination_deg", [0, 2, 8, 19.9])
def test_burns_on_every_axis_are_foreseen_on_an_inclined_orbit(name, inclination_deg):
    scenario = inclined(inclination_deg, changes={"controller.model": name})
    times_s = np.arange(0.0, 3 * DAY_S + 1, 3600.0)
    u = np.zeros((len(times_s) - 1, 3))
    burns = []
    for step, axis, name, mps2 in [(3, 0, "R_plus", 3e-5), (7, 1, "T_plus", 5e-6), (11, 2, "N_plus", 1e-4)]:
        u[step, axis] = mps2
        burns.append(geo_mpc.Burn(name, times_s[step], 3600.0, mps2 * scenario.spacecraft.mass_kg))
    true = flown(scenario, times_s, burns)
    assert abs(true - flown(scenario, times_s, ())).max() * GEO_RADIUS_M > 10_000
    assert abs(outputs(geo_mpc.linear_model(scenario).discretize(times_s), u) - true).max() * GEO_RADIUS_M < 60


def test_the_figure_of_eight_has_its_textbook_width():
    times_s = np.arange(0.0, DAY_S, 300.0)
    model = geo_mpc.linear_model(inclined(10, changes=TWO_BODY)).discretize(times_s)
    longitude_rad, latitude_rad = outputs(model, np.zeros((len(times_s) - 1, 3))).T
    assert np.ptp(longitude_rad) / 2 == pytest.approx(np.tan(np.radians(5)) ** 2, rel=1e-3)
    assert latitude_rad.max() == pytest.approx(np.radians(10), rel=1e-4)


def test_a_held_input_moves_the_outputs_as_hills_equations_say():
    n = EARTH_RATE_RADPS
    hill = np.zeros((9, 9))  # Position, velocity and a constant acceleration.
    hill[:6, 3:] = np.eye(6)
    hill[3:6, :5] += [[3 * n**2, 0, 0, 0, 2 * n], [0, 0, 0, -2 * n, 0], [0, 0, -(n**2), 0, 0]]
    model = geo_mpc.linear_model(inclined(0, changes=TWO_BODY)).discretize([0.0, 30000.0])
    assert model.C[1] @ model.B[0] * GEO_RADIUS_M == pytest.approx(expm(30000.0 * hill)[1:3, 6:], rel=1e-6, abs=1.0)


def test_one_long_step_is_the_product_of_short_ones():
    model = geo_mpc.linear_model(inclined(4))
    long, short = model.discretize([0, 10 * DAY_S]), model.discretize(np.linspace(0, 10 * DAY_S, 241))
    assert outputs(long, np.zeros((1, 3)))[-1] == pytest.approx(outputs(short, np.zeros((240, 3)))[-1], abs=1e-8)
    assert len(long.state_names) == len(long.x0) == 6


@pytest.mark.parametrize("times_s", [[0], [0, 0], [5, 1], [-1, 5], [0, 1e9], [0, np.nan], "soon", [[0, 1]], None])
def test_a_grid_that_cannot_be_used_is_refused(times_s):
    with pytest.raises(geo_mpc.InputError, match="times_s"):
        geo_mpc.linear_model(geo_mpc.load_scenario("electric")).discretize(times_s)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_a_synchronous_orbit_has_no_drift_whatever_its_shape_and_plane(name, seed):
    propagator = nominal_propagator(geo_mpc.load_scenario("ideal_wide", TWO_BODY))
    times_s = np.linspace(0.0, DAY_S, 25)
    offsets = np.tile([0.0, *np.random.default_rng(seed).uniform(-0.002, 0.002, 4), 0.001], (len(times_s), 1))
    elements = offset_elements(propagator.sky, 1.0, times_s, offsets)
    found = _registry.MODELS[name](propagator, 1.0, 3000.0).offsets(times_s, elements)
    assert abs(found[:, STATE.semi_major_axis]).max() * GEO_RADIUS_M < 0.001


def test_the_clohessy_wiltshire_model_holds_an_inclined_box_with_canted_thrusters():
    scenario = geo_mpc.load_scenario("inclined_electric", {"controller.model": "cw", "spacecraft.mass_kg": 3300.0})
    run = geo_mpc.simulate(scenario)
    assert run.ok, run.verdict


@pytest.mark.parametrize("step_s", [0.5, 1800.0, 3e5])
def test_the_textbook_matrices_are_the_exponential_of_hills_equations(step_s):
    n = EARTH_RATE_RADPS
    rates = np.zeros((9, 9))
    rates[:6, 3:] = np.eye(6)
    rates[3, 0], rates[3, 4], rates[4, 3], rates[5, 2] = 3 * n**2, 2 * n, -2 * n, -(n**2)
    assert np.hstack(geo_mpc.models.clohessy_wiltshire(step_s)) == pytest.approx(expm(rates * step_s)[:6], rel=1e-6)
