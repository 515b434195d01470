"""The margins that the planner keeps from its limits, and the delta-v that it allows itself."""

from dataclasses import replace

import numpy as np
import pytest
from planner_cases import load
from scipy.stats import norm

from geo_mpc._control.mpc.lexicographic import allowances
from geo_mpc._control.mpc.margins import margins
from geo_mpc._control.mpc.options import OPTIONS
from geo_mpc._control.navigation.dispersion import CovarianceAnalysis
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_SPEED_MPS, HOUR_S, YEAR_S
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.scenario import initial_state, nominal_propagator
from geo_mpc.models._equinoctial import Equinoctial
from geo_mpc.problem._actuators import Actuators
from geo_mpc.problem._constraints import state_constraints
from geo_mpc.problem._limits import Blocks
from geo_mpc.problem._problem import ConstraintRows

RADIUS_MPS = GEO_SPEED_MPS * np.radians(0.05)
BLOCK_ENDS_S = np.arange(5, 6 * 24, 6) * HOUR_S


def margins_of(changes, thruster="West", delta_v_mps=0.0, days=30, committed=False):
    """The margins for six days of a satellite that may burn on day 0 and again on day 7, and its burn at noon."""
    scenario = load("chemical", days, changes)
    state = initial_state(scenario)
    model = Equinoctial(nominal_propagator(scenario), scenario.station.longitude_rad, state.mass_kg)
    rows = ConstraintRows.on_grid(model, state_constraints(scenario), np.arange(6 * 24) * HOUR_S)
    actuators = Actuators(scenario, scenario.thrusters, state.mass_kg)
    duration_s = delta_v_mps * state.mass_kg / 10.0
    burns = [Burn(thruster, DAY_S / 2 - duration_s / 2, duration_s, 10.0)] * (delta_v_mps > 0)
    expected, commanded = ([], burns) if committed else (burns, [])
    analysis = None
    if scenario.errors.present:
        analysis = CovarianceAnalysis(scenario, None, state, model, rows, expected, commanded, scenario.thrusters)
    found = margins(rows, Blocks.of(rows.nodes_s, 6 * HOUR_S), actuators, OPTIONS, 3 * DAY_S, analysis)
    return found, actuators.impulses(expected)


def sigmas(risk):
    """For one of two constraints, in one span of 143 hours."""
    return norm.isf(risk * 143 * HOUR_S / YEAR_S / 2 / 2)


def test_without_errors_the_margins_are_small_and_the_reserve_begins_at_the_next_plan():
    found, _ = margins_of({})
    assert found.errors is None
    assert (found.model_mps > 0).all() and (found.model_mps + found.reserve_mps < 0.02 * RADIUS_MPS).all()
    assert ((found.reserve_mps > 0) == (BLOCK_ENDS_S >= 3 * DAY_S)).all()


def test_no_reserve_is_kept_on_the_last_day_of_the_mission():
    found, _ = margins_of({}, days=6)
    assert ((found.reserve_mps > 0) == (BLOCK_ENDS_S >= 3 * DAY_S) & (BLOCK_ENDS_S < 5 * DAY_S)).all()


def test_the_users_own_margin_replaces_that_for_errors():
    found, _ = margins_of({"controller.margin": 0.3, "errors.thrust_noise": 0.05})
    assert found.errors is None
    assert found.reserve_mps[:, 1:] == pytest.approx(0.3 * RADIUS_MPS)


@pytest.mark.parametrize("risk", [0.001, 0.1])
def test_the_margin_for_an_error_of_the_orbit_is_its_drift_at_the_spans_share_of_the_risk(risk):
    found, burns = margins_of({"errors.orbit.semi_major_axis_m": 20, "controller.risk": risk})
    drift_mps = EARTH_RATE_RADPS * 1.5 * EARTH_RATE_RADPS * 20 * BLOCK_ENDS_S
    assert found.errors.margin_mps(burns)[0] == pytest.approx(sigmas(risk) * drift_mps, rel=0.01)


@pytest.mark.parametrize("committed", [False, True])
def test_the_margin_for_an_east_west_burn_grows_with_the_drift_of_its_error(committed):
    found, burns = margins_of({"errors.thrust_noise": 0.02}, "West", 0.1, committed=committed)
    margin_mps = found.errors.margin_mps(burns)[0]
    drift_mps = EARTH_RATE_RADPS * 3 * 0.02 * 0.1 * (BLOCK_ENDS_S - DAY_S / 2)
    assert margin_mps[:2].max() < 1e-3
    assert margin_mps[8:] == pytest.approx(sigmas(0.01) * drift_mps[8:], rel=0.01)


@pytest.mark.parametrize(
    ("probability", "delta_v_mps", "margin_mps"),
    [
        (0.05, 0.5, 0.5),  # The whole burn may be missed.
        (1e-6, 0.5, 0.0),  # A miss is rarer than the stated risk.
        (0.05, 2.0, 0.3 * RADIUS_MPS),  # Only so much of the box is kept clear.
        (0.05, 3.0, 0.0),  # The miss would take the satellite out even from the centre.
    ],
)
def test_the_latitude_keeps_room_for_a_missed_north_south_burn(probability, delta_v_mps, margin_mps):
    found, burns = margins_of({"errors.missed_burn_probability": probability}, "South", delta_v_mps)
    assert found.errors.margin_mps(burns)[1, -1] == pytest.approx(margin_mps, rel=0.04, abs=1e-3)


def test_the_inner_parts_of_the_margin_for_errors_cost_more_to_give_up():
    found, burns = margins_of({"errors.orbit.semi_major_axis_m": 20})
    assert (np.diff(found.errors.weights, axis=0) > 0).all()
    parts_mps = found.errors.split_mps(found.errors.margin_mps(burns))
    assert parts_mps == pytest.approx(np.broadcast_to(parts_mps[0], parts_mps.shape))


def test_north_south_and_east_west_thrusters_have_an_allowance_each():
    scenario = load("chemical", 30, {"controller.start_price_mps": 0})
    actuators = Actuators(scenario, scenario.thrusters, 2500.0)
    options = replace(OPTIONS, allowance_ratio=1.0, allowance_mps=0.0)

    def limits_mps(expected_mps=(0, 0, 0, 0), error_mps=(0, 0, 0, 0, 0, 0)):
        arguments = (np.array([[0, DAY_S]]), np.array(expected_mps), np.array(error_mps), options)
        found = {tuple(each.thrusters): each.limit_mps for each in allowances(actuators, *arguments)}
        return np.array([found[True, True, False, False], found[False, False, True, True]])

    # A correction below the minimum impulse bit of 4 mm/s takes two opposed burns, in each of three windows.
    rounding_mps = limits_mps()
    assert rounding_mps == pytest.approx([0.024, 0.024])
    assert limits_mps([0.1, 0.2, 3, 4]) - rounding_mps == pytest.approx([0.3, 7])
    assert limits_mps(error_mps=[0, 0, 0, -2, 0, 0]) - rounding_mps == pytest.approx([0, 2])
    # Two impulses of Δv start and stop a drift of 3 n Δv.
    drift_mps = 2 * 10 / (3 * EARTH_RATE_RADPS * options.return_s)
    assert (limits_mps(error_mps=[0, 0, 0, 0, 0, 10]) - rounding_mps)[0] == pytest.approx(drift_mps)
