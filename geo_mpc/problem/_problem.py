"""The optimal control problem over one span, as data. The long and the short horizon are both one of these.

    minimise    Σ_j (cost_j Δv_j + weight_j Δv_j² / length_j)  +  Σ weight · slack  +  terminal cost
    subject to  x(t_0) = x0,   x' = A x + B u + d,   u = Σ_j direction_j Δv_j / length_j  during interval j
                ‖G_c(t) x(t) + g_c(t)‖ + z σ(Δv) <= limit_c(t) - margins + slack   at each node t
                0 <= Δv_j <= acceleration_j length_j,   Σ_j Δv_j <= allowance,   and the rules on firing

States and angles are multiplied by the orbital speed, so that they compare with burns in m/s.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import GEO_SPEED_MPS
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.burns import Burn
from geo_mpc.models._model import LinearDynamics, StatePath
from geo_mpc.models._transitions import Transitions
from geo_mpc.problem._actuators import Actuators, ControlIntervals
from geo_mpc.problem._chance import ChanceConstraint, Impulses
from geo_mpc.problem._constraints import IntegralLimit, StateConstraint
from geo_mpc.problem._limits import Allowance, SoftLimits

# Below this inclination the equator crossings move too fast to predict, so a limit on the longitude at the crossings is
# applied at every node instead.
_MIN_INCLINATION_RAD = np.radians(0.25)


@dataclass(frozen=True)
class ConstraintRows:
    """The state constraints' linear outputs G x + g, by constraint and node.

    Each has two rows. For a constraint on a single signal, the second row is zero.
    """

    constraints: Sequence[StateConstraint]
    nodes_s: Array
    G: Array
    g_mps: Array
    radius_mps: Array
    applies: Array

    @classmethod
    def on_grid(
        cls,
        model: LinearDynamics,
        constraints: Sequence[StateConstraint],
        grid_s: Array,
        about: StatePath | None = None,
    ) -> "ConstraintRows":
        """Linearise the constraints at the nodes of a grid.

        Nodes are added where a constraint begins or ends, and at the equator crossings if one applies only there.
        """
        at_crossings = [constraint.signal_names == ("node_longitude",) for constraint in constraints]
        crossings_s = model.node_crossings_s(grid_s[0], grid_s[-1], about) if any(at_crossings) else np.zeros(0)
        edges_s = [constraint.spans_s().clip(grid_s[0], grid_s[-1]).ravel() for constraint in constraints]
        nodes_s = np.unique(np.concatenate([grid_s, crossings_s, *edges_s]))

        signal = model.signals(nodes_s, about)
        G = np.zeros((len(constraints), len(nodes_s), 2, model.layout.size))
        g = np.zeros(G.shape[:-1])
        for c, constraint in enumerate(constraints):
            for row, name in enumerate(constraint.signal_names):
                G[c, :, row], g[c, :, row] = signal(name)
            g[c] *= GEO_SPEED_MPS
            g[c, :, : len(constraint.signal_names)] -= constraint._mps_per_unit * constraint.centre_at(nodes_s)

        applies = np.array([constraint.applies_at(nodes_s) for constraint in constraints])
        if any(at_crossings):
            inclination = np.hypot(*(about or model.reference)(nodes_s)[:, STATE.inclination].T)
            applies[at_crossings] &= np.isin(nodes_s, crossings_s) | (inclination < _MIN_INCLINATION_RAD)
        radius_mps = np.array([constraint._mps_per_unit * constraint.radius_at(nodes_s) for constraint in constraints])
        return cls(constraints, nodes_s, G, g, radius_mps, applies)

    @cached_property
    def on_wheels(self) -> Array:
        """A column that says which constraints limit the wheels' momentum."""
        return np.array([[isinstance(each, IntegralLimit) and each.is_on_wheels] for each in self.constraints])

    def deviations_mps(self, states_mps: Array) -> Array:
        """The deviation G x + g from each constraint's centre, at each node."""
        return np.vecdot(self.G, states_mps[:, None]) + self.g_mps

    def distances_mps(self, states_mps: Array) -> Array:
        """‖G x + g‖, or zero where a constraint does not apply."""
        distances_mps = np.empty(self.applies.shape)
        for c, (G, g_mps) in enumerate(self._by_signal):
            deviations_mps = np.einsum("ijn,jn->in", G, states_mps.T) + g_mps
            distances_mps[c] = self.constraints[c].distances(deviations_mps.T)
        return distances_mps

    @cached_property
    def _by_signal(self) -> list[tuple[Array, Array]]:
        """Each constraint's own rows with the nodes along the last axis, where numpy is several times quicker."""
        return [
            (
                np.ascontiguousarray(G.transpose(1, 2, 0)[:size] * applies),
                np.ascontiguousarray(g_mps.T[:size] * applies),
            )
            for constraint, G, g_mps, applies in zip(self.constraints, self.G, self.g_mps, self.applies, strict=True)
            for size in [len(constraint.signal_names)]
        ]


def _empty() -> Array:
    return np.zeros(0)


@dataclass(frozen=True)
class TerminalCost:
    """The cost of the deviation z = x - target, for chosen states at chosen nodes.

    Each term is  costate z + near_weight min(|z|, band) + far_weight max(|z| - band, 0).
    """

    nodes: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    states: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    target_mps: Array = field(default_factory=_empty)
    costate: Array = field(default_factory=_empty)
    band_mps: Array = field(default_factory=_empty)
    near_weight: Array = field(default_factory=_empty)
    far_weight: Array = field(default_factory=_empty)

    SIGNS = np.array([1.0, -1.0, 1.0, -1.0])
    """In a programme, z is the signed sum of four pieces: within the band and beyond it, on either side."""

    @property
    def piece_costs(self) -> Array:
        weights = np.array([self.near_weight, self.near_weight, self.far_weight, self.far_weight])
        return weights + self.SIGNS[:, None] * self.costate

    @property
    def piece_limits_mps(self) -> Array:
        unlimited = np.full(len(self.nodes), np.inf)
        return np.array([self.band_mps, self.band_mps, unlimited, unlimited])

    def of(self, states_mps: Array) -> float:
        z = states_mps[self.nodes, self.states] - self.target_mps
        near_mps = np.minimum(abs(z), self.band_mps)
        return float(self.costate @ z + self.near_weight @ near_mps + self.far_weight @ (abs(z) - near_mps))


@dataclass(frozen=True)
class EndCondition:
    """Requires chosen states to end at `final_mps` or, if that is None, at their initial values, which are then free.

    A miss is penalised rather than forbidden, so that the problem still has a solution if the thrusters are too weak.
    """

    states: Array
    """Indices into the state."""
    miss_weight: float
    """The cost of each m/s by which one of these states misses its final value."""
    final_mps: Array | None = None


@dataclass(frozen=True)
class ControlProblem:
    model: LinearDynamics
    transitions: Transitions
    x0_mps: Array
    actuators: Actuators
    intervals: ControlIntervals
    rows: ConstraintRows
    limits: SoftLimits
    committed: Sequence[Burn] = ()
    """Burns that are already commanded."""
    committed_thrust: Array = field(default_factory=lambda: np.zeros((0, 5)))
    """The part of those burns that is still to come, as rows of a start, an end and the model's inputs."""
    terminal: TerminalCost = field(default_factory=TerminalCost)
    end: EndCondition | None = None
    chance: ChanceConstraint | None = None
    allowances: Sequence[Allowance] = ()

    def limits_for(self, burns: Impulses) -> SoftLimits:
        """The limits with the margin for errors that these burns need."""
        if self.chance is None:
            return self.limits
        return self.limits.with_margins(self.chance.split_mps(self.chance.margin_mps(burns)), self.chance.weights)

    @property
    def nodes_s(self) -> Array:
        return self.rows.nodes_s

    @cached_property
    def interval_costs(self) -> Array:
        return self.actuators.unit_costs(self.intervals.thruster, self.intervals.centre_s)

    @cached_property
    def interval_inputs(self) -> Array:
        """The model's inputs while 1 m/s is spread over each interval."""
        intervals = self.intervals
        return self.actuators.inputs(intervals.thruster, intervals.aim) / intervals.length_s[:, None]

    @cached_property
    def interval_curvatures(self) -> Array:
        """The second derivative of the cost with respect to each interval's delta-v."""
        return 2 * self.actuators.energy_weights[self.intervals.thruster] / self.intervals.length_s
