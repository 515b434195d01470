"""The soft limits on the state, the penalties for exceeding them, and the hard limits on delta-v."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geo_mpc._core.arrays import Array, within_spans
from geo_mpc.problem._chance import Impulses


@dataclass(frozen=True)
class Blocks:
    """Groups of consecutive nodes that share margins and slack variables, so only the worst node is penalised."""

    of_node: Array
    first_nodes: Array
    sizes: Array

    @classmethod
    def of(cls, nodes_s: Array, length_s: float) -> "Blocks":
        _, first_nodes, of_node, sizes = np.unique_all((nodes_s - nodes_s[0]) // length_s)
        return cls(of_node, first_nodes, sizes)

    def __len__(self) -> int:
        return len(self.first_nodes)

    @property
    def last_nodes(self) -> Array:
        return self.first_nodes + self.sizes - 1

    def largest(self, by_node: Array) -> Array:
        return np.maximum.reduceat(by_node, self.first_nodes, axis=-1)

    def smallest(self, by_node: Array) -> Array:
        return np.minimum.reduceat(by_node, self.first_nodes, axis=-1)

    def by_node(self, by_block: Array) -> Array:
        return np.repeat(by_block, self.sizes, axis=-1)


@dataclass(frozen=True)
class SoftLimits:
    """The state constraints as  ‖G x + g‖ <= limit - Σ margins + Σ slack.

    Each margin has a slack variable that can cancel it, at that margin's weight. A last slack variable has no upper
    bound and is the violation of the limit itself, so the problem always has a solution.
    """

    blocks: Blocks
    limit_mps: Array
    """The limit, by constraint and node."""
    margins_mps: Array
    """The margins, by margin, constraint and block. The margin with the lowest weight comes first."""
    margin_weights: Array
    """The cost of 1 m/s of slack, in the same shape or one that broadcasts to it."""
    violation_weights: Array
    """The cost of 1 m/s of violation, by constraint. A constraint with a weight of zero is ignored."""

    @cached_property
    def tightened_mps(self) -> Array:
        """The limit less all its margins, by constraint and node."""
        return self.limit_mps - self.blocks.by_node(self.margins_mps.sum(axis=0))

    @cached_property
    def max_slack_mps(self) -> Array:
        """The upper bound of each slack variable, by slack variable, constraint and block."""
        return np.concatenate([self.margins_mps, np.full((1, *self.margins_mps.shape[1:]), np.inf)])

    @cached_property
    def slack_weights(self) -> Array:
        """The cost of 1 m/s of slack, by slack variable, constraint and block."""
        weights = np.empty(self.max_slack_mps.shape)
        weights[:-1] = self.margin_weights
        weights[-1] = self.violation_weights[:, None]
        return weights

    def slack_mps(self, distances_mps: Array) -> Array:
        """The cheapest slack that admits a trajectory with these values of ‖G x + g‖."""
        needed_mps = self.blocks.largest(distances_mps - self.tightened_mps)
        cheaper_mps = np.concatenate([np.zeros((1, *needed_mps.shape)), self.margins_mps.cumsum(axis=0)])
        return np.clip(needed_mps - cheaper_mps, 0.0, self.max_slack_mps)

    def with_margins(self, margins_mps: Array, weights: Array) -> "SoftLimits":
        """A copy with additional margins, whose weights must be no lower than the existing ones."""
        return replace(
            self,
            margins_mps=np.concatenate([self.margins_mps, margins_mps]),
            margin_weights=np.concatenate([self.slack_weights[:-1], weights]),
        )

    def relaxed(self, violation_mps: Array) -> "SoftLimits":
        """A copy whose limits are widened, by constraint and block, so that this violation and the margins fit."""
        widening_mps = violation_mps + self.margins_mps.sum(axis=0) * (violation_mps > 0)
        return replace(self, limit_mps=self.limit_mps + self.blocks.by_node(widening_mps))


@dataclass(frozen=True, eq=False)
class Allowance:
    """A hard limit on the delta-v of some thrusters within some spans of time."""

    thrusters: Array
    """Whether each of the problem's thrusters counts, or the weight with which it does."""
    spans_s: Array
    limit_mps: float

    def counted_mps(self, burns: Impulses) -> Array:
        """The delta-v of each burn that counts, and zero for the others."""
        return burns.delta_v_mps * self.thrusters[burns.thruster] * within_spans(self.spans_s, burns.time_s)

    def used_mps(self, burns: Impulses) -> float:
        return float(self.counted_mps(burns).sum())
