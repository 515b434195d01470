"""Empirical accelerations, against closed forms, and in everything that uses the force model."""

import numpy as np
import pytest

import geo_mpc
from geo_mpc import load_scenario, targeting
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_SPEED_MPS, SIDEREAL_DAY_S
from geo_mpc._physics.frames import rtn_axes
from geo_mpc._physics.gauss import runge_kutta
from geo_mpc._scenario.scenario import initial_state, nominal_propagator
from geo_mpc.models._clohessy_wiltshire import ClohessyWiltshire
from geo_mpc.models._equinoctial import Equinoctial

SPHERE = load_scenario("electric", {"forces.preset": "two_body"})
F_MPS2 = 2e-8
N = EARTH_RATE_RADPS


def with_force(key, scenario=SPHERE):
    return load_scenario(scenario, {f"forces.empirical.{key}": F_MPS2})


def last(scenario, time_s):
    return nominal_propagator(scenario).fly(initial_state(scenario), time_s).last


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("radial_mps2", [2, -2 * np.pi, 0]),
        ("along_track_mps2", [2 * np.pi, 8 - 1.5 * np.pi**2, 0]),
        ("normal_mps2", [0, 0, 2]),
    ],
)
def test_half_an_orbit_follows_hills_solution(key, expected):
    plain, pushed = (last(each, SIDEREAL_DAY_S / 2).cartesian for each in (SPHERE, with_force(key)))
    assert rtn_axes(plain) @ (pushed - plain)[:3] == pytest.approx(np.array(expected) * F_MPS2 / N**2, abs=0.03)


def test_a_force_across_the_sun_line_moves_the_eccentricity_towards_the_sun():
    # A steady inertial force f changes the eccentricity vector at the mean rate 3 f × normal / (2 v).
    change = (last(with_force("across_sun_mps2"), SIDEREAL_DAY_S).elements - last(SPHERE, SIDEREAL_DAY_S).elements)[1:3]
    sun_m = nominal_propagator(SPHERE).sky.sun_m([DAY_S / 2])[0, :2]
    size = 1.5 * F_MPS2 * SIDEREAL_DAY_S / GEO_SPEED_MPS
    assert change == pytest.approx(size * sun_m / np.linalg.norm(sun_m), abs=0.01 * size)


@pytest.mark.parametrize("model", [Equinoctial, ClohessyWiltshire])
def test_the_linear_models_have_the_force(model):
    times_s = np.array([0.0, 2e4])
    plain, pushed = (model(nominal_propagator(s), 0.3, 3500.0) for s in (SPHERE, with_force("along_track_mps2")))
    assert (pushed.rates(times_s) - plain.rates(times_s))[:, 0] == pytest.approx(2 * F_MPS2 / GEO_SPEED_MPS, rel=1e-3)


def test_targeting_has_the_force():
    scenario = with_force("along_track_mps2")
    coasted = targeting.coast(initial_state(scenario).cartesian, DAY_S / 2, forces=scenario)
    assert coasted[:3] == pytest.approx(last(scenario, DAY_S / 2).cartesian[:3], abs=0.5)


def test_the_planner_holds_the_box_against_a_force_that_dominates_the_drift():
    run = geo_mpc.simulate(load_scenario("electric", {"forces.empirical.along_track_mps2": 3e-7}), days=5)
    assert run.ok and not run.summary["failed_plans"]
    assert not geo_mpc.propagate(run.scenario, days=5).summary["in_box"]


def test_new_values_need_no_new_compilation():
    first, second = (with_force(key).forces for key in ("radial_mps2", "normal_mps2"))
    assert runge_kutta(first.equations) is runge_kutta(second.equations)
