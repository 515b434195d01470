"""The parts of the optimal control problem: soft limits, the allowance, the terminal cost and the chance constraint."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import geo_mpc
from geo_mpc.problem._chance import NO_IMPULSES, BurnErrors, BurnSpans, ChanceConstraint, Impulses
from geo_mpc.problem._constraints import state_constraints
from geo_mpc.problem._limits import Allowance, Blocks, SoftLimits
from geo_mpc.problem._problem import TerminalCost

DAY_S = 86400.0
NAVIGATION_MPS = 0.05
OFFSET = 0.04
GROWTH_PS = 0.02 * 3 * 7.292e-5  # A 2% error of an east-west burn, which makes the longitude drift at 3 n Δv.
ENDS_S = np.array([2.0, 5.0, 9.0]) * DAY_S


def soft_limits(rng):
    """Two constraints, with two margins each, on twelve nodes in three blocks."""
    return SoftLimits(
        Blocks.of(np.arange(12.0), 4.0),
        limit_mps=rng.uniform(2.0, 2.2, (2, 12)),
        margins_mps=rng.uniform(0.1, 0.5, (2, 2, 3)),
        margin_weights=np.array([1.0, 3.0])[:, None, None],
        violation_weights=np.array([100.0, 300.0]),
    )


def chance_constraint(**changes):
    ones = np.ones((1, 3))
    spans = BurnSpans(0 * ones, ENDS_S[None], 0 * ones, 0 * ones, 0 * ones)
    execution = BurnErrors(replace(spans, **changes), np.full((1, 3, 2), OFFSET), np.full((1, 3, 2), GROWTH_PS))
    weights = np.array([1.0, 2.0, 4.0, 8.0])[:, None, None] * ones
    return ChanceConstraint(3 * ones, NAVIGATION_MPS * ones, execution, np.full((3, 1, 3), 0.1), weights)


def burns(*rows):
    """From rows of a thruster, a day and a delta-v."""
    thruster, day, delta_v_mps = np.array(rows, dtype=float).T
    return Impulses(thruster.astype(int), day * DAY_S, delta_v_mps)


def sigma_mps(delta_v_mps, elapsed_s):
    return delta_v_mps * np.hypot(OFFSET, GROWTH_PS * elapsed_s)


@pytest.mark.parametrize("seed", range(3))
def test_the_slack_is_the_cheapest_that_admits_a_trajectory(seed):
    rng = np.random.default_rng(seed)
    limits = soft_limits(rng)
    distances_mps = rng.uniform(0.0, 1.0, (2, 12)) * np.repeat([1.0, 2.0, 3.0], 4)
    slack_mps = limits.slack_mps(distances_mps)
    for c, block in np.ndindex(2, 3):
        nodes = slice(4 * block, 4 * block + 4)
        margins_mps = limits.margins_mps[:, c, block]
        room_mps = limits.limit_mps[c, nodes] - margins_mps.sum() - distances_mps[c, nodes]
        bounds = [(0, margins_mps[0]), (0, margins_mps[1]), (0, None)]
        best = linprog([1, 3, limits.violation_weights[c]], -np.ones((4, 3)), room_mps, bounds=bounds)
        assert slack_mps[:, c, block] == pytest.approx(best.x, abs=1e-9)
        assert limits.slack_weights[:, c, block] @ slack_mps[:, c, block] == pytest.approx(best.fun)


def test_a_relaxed_limit_admits_the_violation_with_its_margins_and_moves_nowhere_else():
    limits = soft_limits(np.random.default_rng(0))
    distances_mps = np.zeros((2, 12))
    distances_mps[1, 5] = 3.0
    relaxed = limits.relaxed(limits.slack_mps(distances_mps)[-1])
    assert relaxed.tightened_mps[1, 5] == pytest.approx(3.0)
    assert np.argwhere(relaxed.limit_mps != limits.limit_mps).tolist() == [[1, 4], [1, 5], [1, 6], [1, 7]]


def test_an_allowance_counts_only_its_own_thrusters_within_its_spans():
    allowance = Allowance(np.array([True, False]), np.array([[1.0, 2.0], [4.0, 5.0]]) * DAY_S, 1.0)
    assert allowance.used_mps(burns((0, 1.5, 1), (1, 1.5, 2), (0, 3, 4), (0, 4.5, 8))) == 9


@pytest.mark.parametrize(("error_mps", "cost"), [(0.05, 0.035), (-0.05, -0.015), (0.3, 0.37), (-0.3, 0.07)])
def test_the_terminal_cost_is_the_same_as_a_formula_and_as_a_programme(error_mps, cost):
    values = {"target_mps": 2.0, "costate": 0.5, "band_mps": 0.1, "near_weight": 0.2, "far_weight": 1.0}
    terminal = TerminalCost(np.array([0]), np.array([0]), **{key: np.array([each]) for key, each in values.items()})
    assert terminal.of(np.array([[2.0 + error_mps]])) == pytest.approx(cost)
    bounds = [(0, limit) for limit in terminal.piece_limits_mps.ravel()]
    best = linprog(terminal.piece_costs.ravel(), A_eq=[terminal.SIGNS], b_eq=[error_mps], bounds=bounds)
    assert best.fun == pytest.approx(cost)


def test_a_burn_adds_its_error_in_quadrature_from_its_own_time_on():
    execution_mps = sigma_mps(0.1, ENDS_S - 3 * DAY_S) * [0, 1, 1]
    margin_mps = chance_constraint().margin_mps(burns((0, 3, 0.1)))[0]
    assert margin_mps == pytest.approx(3 * np.hypot(NAVIGATION_MPS, execution_mps))


def test_splitting_a_burn_does_not_hide_its_error():
    chance = chance_constraint()
    assert chance.margin_mps(burns(*[(0, 1, 0.01)] * 10)) == pytest.approx(chance.margin_mps(burns((0, 1, 0.1))))


def test_opposed_burns_widen_the_margin_although_their_effects_cancel():
    chance = chance_constraint()
    margin_mps = chance.margin_mps(burns((0, 1, 1.1), (1, 1, 1.0)))[0]
    execution_mps = sigma_mps(np.hypot(1.1, 1.0), ENDS_S - DAY_S)
    assert margin_mps == pytest.approx(3 * np.hypot(NAVIGATION_MPS, execution_mps))
    assert (margin_mps > 8 * chance.margin_mps(burns((0, 1, 0.1)))[0]).all()


@pytest.mark.parametrize("inherited", [0.0, 0.5])
def test_an_error_stops_growing_at_its_correction_and_only_the_inherited_part_is_left(inherited):
    ones = np.ones((1, 3))
    chance = chance_constraint(since_s=1.5 * DAY_S * ones, corrected_s=2 * DAY_S * ones, inherited=inherited * ones)
    expected_mps = 3 * np.hypot(NAVIGATION_MPS, inherited * sigma_mps(1.0, DAY_S))
    assert chance.margin_mps(burns((0, 1, 1.0))) == pytest.approx(expected_mps * ones)


@pytest.mark.parametrize("seed", range(3))
def test_a_tangent_plane_touches_the_cone_and_never_exceeds_it(seed):
    rng = np.random.default_rng(seed)
    chance = chance_constraint()
    inputs = Impulses(np.arange(8) % 2, rng.uniform(0, 9 * DAY_S, 8), np.ones(8))
    base = burns((1, 0.5, 0.05))
    point_mps = rng.uniform(0, 0.2, 8)
    components_mps = chance.components_mps(base + inputs.scaled(point_mps))
    tangents = chance.add_tangents(components_mps, np.ones((1, 3), dtype=bool))
    assert not chance.add_tangents(components_mps, np.ones((1, 3), dtype=bool))
    terms, upper_mps = chance.rows(tangents, inputs, base, 8 + np.arange(15).reshape(5, 1, 3))
    matrix = np.zeros((3, 8 + 15))
    matrix[terms.rows, terms.variables] = terms.coefficients
    assert (matrix[:, 8:] == -np.tile(np.eye(3), 5)).all()

    def plane_over_cone(delta_v_mps):
        return (matrix[:, :8] @ delta_v_mps - upper_mps) / chance.margin_mps(base + inputs.scaled(delta_v_mps))[0]

    # A plane's direction is rounded to one decimal, which may understate σ by up to 1%.
    assert plane_over_cone(point_mps) == pytest.approx(1, abs=0.01)
    ratios = np.array([plane_over_cone(each) for each in rng.exponential(0.3, (100, 8)) * (rng.random((100, 8)) < 0.5)])
    assert ratios.min() < 0.9 and ratios.max() < 1.001


def test_a_margin_is_given_up_from_the_outside_in():
    chance = chance_constraint()
    parts_mps = chance.split_mps(np.array([[0.05, 0.25, 0.7]]))[:, 0].T
    assert parts_mps == pytest.approx(np.array([[0.05, 0, 0, 0], [0.1, 0.1, 0.05, 0], [0.1, 0.1, 0.1, 0.4]]))
    half = chance.scaled(np.full((1, 3), 0.5))
    assert half.margin_mps(NO_IMPULSES) == pytest.approx(chance.margin_mps(NO_IMPULSES) / 2)
    assert half.parts_mps[:, 0, 0].tolist() == [0, 0, 0.1]


@pytest.mark.parametrize(
    ("signals", "axis"),
    [
        ("latitude", "north_south"),
        (("ix", "iy"), "north_south"),
        (("ex", "ey"), "east_west"),
        ("longitude", "east_west"),
    ],
)
def test_a_constraints_axis_follows_from_its_signals(signals, axis):
    assert geo_mpc.StateConstraint("own", signals, 1e-3).axis == axis


@pytest.mark.parametrize("keys", [{"axis": "radial"}, {"priority": 0.5}, {"priority": True}, {"priority": "high"}])
def test_a_bad_axis_or_priority_is_refused(keys):
    with pytest.raises(geo_mpc.InputError, match=f"own: {next(iter(keys))} must be"):
        geo_mpc.StateConstraint("own", "latitude", 1e-3, **keys)


def test_longitude_has_priority_over_the_scenarios_other_limits():
    scenario = geo_mpc.load_scenario("electric", {"station.max_eccentricity": 3e-4})
    priorities = {constraint.name: constraint.priority for constraint in state_constraints(scenario)}
    assert priorities == {"longitude": 1, "latitude": 0, "eccentricity": 0}


def test_no_variable_of_the_chance_constraint_is_both_free_of_cost_and_unbounded_where_it_does_not_apply():
    cost, upper = chance_constraint().scaled(np.array([[1.0, 0.0, 0.5]])).variables
    assert np.isfinite(upper[:, 0, 1][cost[:, 0, 1] == 0]).all() and (cost[:, 0, 1] == 0).any()
