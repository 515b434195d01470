"""The margins that the planner keeps from its limits: for model error, for the next plan, and for stated errors."""

from dataclasses import dataclass

import numpy as np

from geo_mpc._control.mpc.options import PlannerOptions
from geo_mpc._control.navigation.dispersion import CovarianceAnalysis, missed_fraction
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS
from geo_mpc.problem._actuators import Actuators
from geo_mpc.problem._chance import BurnErrors, ChanceConstraint
from geo_mpc.problem._constraints import EAST_WEST
from geo_mpc.problem._limits import Blocks
from geo_mpc.problem._problem import ConstraintRows


@dataclass(frozen=True)
class Margins:
    """The margins of one horizon. The arrays are indexed by constraint and block."""

    model_mps: Array
    """The margin for the error of the linear model."""
    reserve_mps: Array
    """The reserve that keeps the next plan from starting on the limit, or the user's own `controller.margin`."""
    weights: Array
    """The cost of giving up 1 m/s of the reserve."""
    errors: ChanceConstraint | None
    """The margin for navigation errors, execution errors and missed burns. It depends on the burns chosen."""


def margins(
    rows: ConstraintRows,
    blocks: Blocks,
    actuators: Actuators,
    options: PlannerOptions,
    next_plan_s: float = -np.inf,
    analysis: CovarianceAnalysis | None = None,
) -> Margins:
    """All the margins of one horizon. `analysis` is None if no errors are stated."""
    scenario = actuators.scenario
    radius_mps = blocks.smallest(rows.radius_mps)
    model_mps = options.model_margin_fraction * radius_mps + options.model_margin_m * EARTH_RATE_RADPS
    model_mps = np.minimum(model_mps, radius_mps / 10)  # A limit of a few metres must still leave some room.
    model_mps[:, 0] /= 2  # The model's error has not built up yet, and thrust can do little about the first block.
    model_mps = np.where(rows.on_wheels, options.wheel_margin_fraction * radius_mps, model_mps)
    weights = np.full(radius_mps.shape, options.margin_weight * actuators.penalty_unit(rows.nodes_s))
    if scenario.controller.margin is not None:
        # Thrust can do little about the first block.
        return Margins(model_mps, scenario.controller.margin * radius_mps * (blocks.first_nodes > 0), weights, None)

    # No plan follows the mission's last day, so no reserve is needed there and the latitude may end at its limit.
    ends_s = rows.nodes_s[blocks.last_nodes]
    is_followed = (ends_s >= next_plan_s) & (ends_s < scenario.duration_s - DAY_S)
    reserve_mps = np.minimum(options.reserve_fraction * radius_mps, options.max_reserve_mps) * is_followed
    if analysis is None:
        return Margins(model_mps, reserve_mps, weights, None)
    # Each open-loop span is one opportunity for the longitude to leave the box, however many of its blocks are near the
    # limit. Those blocks, about a quarter of the span, therefore share one weight. Otherwise a long span would justify
    # any amount of thrust.
    block_s = (rows.nodes_s[-1] - rows.nodes_s[0]) / len(blocks)
    east_west = [constraint.axis == EAST_WEST for constraint in rows.constraints]
    weights /= np.maximum(analysis.longest_s / 4 / block_s * east_west, 1.0)[:, None]
    return Margins(model_mps, reserve_mps, weights, _chance_constraint(analysis, blocks, actuators, weights, options))


def _chance_constraint(
    analysis: CovarianceAnalysis, blocks: Blocks, actuators: Actuators, weights: Array, options: PlannerOptions
) -> ChanceConstraint:
    rows = analysis.rows
    expected = actuators.impulses(analysis.burns)
    sigmas = analysis.sigmas[:, None] * blocks.largest(rows.applies)
    spans = analysis.uncorrected_burns(blocks)

    # Missed burns are modelled as an error of gain, sized so that z σ equals the fraction of the thrust that may be
    # missed. A miss that would carry the satellite out of the box even from its centre gets no margin, because no
    # margin would help.
    unit_gain_covariances = actuators.directions[:, :, None] * actuators.directions[:, None]
    lost_mps = BurnErrors(
        spans, *analysis.burn_deviations(blocks.last_nodes, actuators.thrusters, unit_gain_covariances)
    ).deviations_mps(expected)
    effects = (np.linalg.norm(lost_mps, axis=-1) / blocks.smallest(rows.radius_mps) * (sigmas > 0)).max(axis=1) + 1e-9
    missed = missed_fraction(analysis, actuators.thrusters)
    missed = np.minimum(missed, options.max_margin_fraction / effects) * (missed * effects < 1)
    covariances = analysis.thrust_covariances(blocks.first_nodes, actuators.thrusters)
    covariances += np.multiply.outer((missed / analysis.sigmas) ** 2, unit_gain_covariances)[:, None]
    execution = BurnErrors(spans, *analysis.burn_deviations(blocks.last_nodes, actuators.thrusters, covariances))

    committed_mps = np.linalg.norm(execution.deviations_mps(actuators.impulses(analysis.committed)), axis=-1)
    known_mps = np.hypot(analysis.navigation_mps(blocks), committed_mps)
    margin_mps = sigmas * np.hypot(known_mps, np.linalg.norm(execution.deviations_mps(expected), axis=-1))

    # The exit probability depends on the slack divided by σ. So 1 m/s of slack gets a higher weight where σ is smaller,
    # by a factor of at most the last but one of the risk ratios.
    ratios = np.array(options.risk_ratios)
    narrowness = np.clip(margin_mps.max(axis=1, keepdims=True) / np.maximum(margin_mps, 1e-9), 1.0, ratios[-2])
    parts_mps = np.tile(margin_mps / len(ratios), (len(ratios) - 1, 1, 1))
    return ChanceConstraint(sigmas, known_mps, execution, parts_mps, ratios[:, None, None] * weights * narrowness)
