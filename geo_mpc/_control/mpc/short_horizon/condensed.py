"""The condensed form of the problem, with its states eliminated. A row is added only if a solution violates it."""

from dataclasses import dataclass

import numpy as np

from geo_mpc._control.mpc.short_horizon.prediction import InputResponse, Prediction
from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import SolverError
from geo_mpc._core.records import Records
from geo_mpc._core.solvers.incremental import Incremental, InteriorPoint, Simplex
from geo_mpc._core.solvers.terms import Terms
from geo_mpc.problem._chance import Impulses, Tangent
from geo_mpc.problem._problem import ControlProblem

# These are the tolerances of the cuts, as fractions of a limit. Each is smaller than the margin for model error. The
# wheels' is much larger because one burn can swing the momentum across its whole circle, so following that circle
# closely would take many cuts.
_TOLERANCE = 3e-4
_WHEEL_TOLERANCE = 0.04
# Cutting planes converge in under twenty rounds, so this limit only stops a solver that cycles.
_MAX_ROUNDS = 200
# The directions of cuts are rounded to this step. A coarser one would exceed the tolerance, and a finer one would let
# nearly equal cuts accumulate.
_CUT_STEP_RAD = np.pi / 256
# A cut is a constraint's index, a node's index, and the direction of the cut as a number of those steps.
Cut = tuple[int, int, int]


@dataclass(frozen=True)
class Inputs(Records):
    """The variables that move the state: delta-v by interval, or changes to pulses."""

    response: InputResponse
    impulses: Impulses
    """The burn that one unit of each variable adds."""
    cost: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Answer:
    inputs: Array
    states_mps: Array
    cost: float
    """The total cost of the inputs, the terminal state and the slack."""


class CondensedForm:
    """The condensed programme, which is solved by cutting planes.

    Its variables are the inputs, the pieces of the terminal cost, the slack, and those of the chance constraint.
    """

    def __init__(
        self,
        problem: ControlProblem,
        prediction: Prediction,
        base_mps: Array,
        base: Impulses,
        inputs: Inputs,
        cuts: dict[Cut, None],
        curvatures: Array | None = None,
    ) -> None:
        """`base_mps` and `base` are the trajectory and the burns when every input is zero.

        `cuts` holds the initial rows. New cuts are added to it, so that later programmes can start from them.
        """
        self._problem = problem
        self._prediction = prediction
        self._base_mps = base_mps
        self._base = base
        self._inputs = inputs
        self._cuts = cuts
        self._unused_allowances = list(problem.allowances)
        terminal = problem.terminal
        limits = problem.limits

        groups = [(inputs.cost, inputs.upper), (terminal.piece_costs, terminal.piece_limits_mps)]
        groups += [
            (limits.slack_weights, limits.max_slack_mps),
            *([problem.chance.variables] if problem.chance else []),
        ]
        self._cost, upper = (np.concatenate([group[k].ravel() for group in groups]) for k in range(2))
        indices = np.split(np.arange(len(upper)), np.cumsum([cost.size for cost, _ in groups]))
        self._slack = indices[2].reshape(limits.slack_weights.shape)
        self._chance = indices[3].reshape(-1, *self._slack.shape[1:])
        lower = np.append(inputs.lower, np.zeros(len(upper) - len(inputs)))
        self._quadratic = np.zeros(len(lower))
        self._quadratic[: len(inputs)] = 0.0 if curvatures is None else curvatures
        direct = problem.actuators.scenario.controller.solver == "direct"
        solver_class = Incremental if not direct else Simplex if curvatures is None else InteriorPoint
        self.lp = solver_class(self._cost, lower, upper, self._quadratic)

        # x(terminal node) - Σ sign × piece = target
        gradients = np.eye(problem.model.layout.size)[terminal.states]
        reached = prediction.sensitivities(inputs.response, terminal.nodes, gradients)
        pieces = np.kron(-terminal.SIGNS, np.eye(len(terminal.nodes)))
        wanted_mps = terminal.target_mps - base_mps[terminal.nodes, terminal.states]
        self.lp.add_rows(Terms.of_dense(np.hstack([reached, pieces])), wanted_mps, wanted_mps)
        self._add_cuts(list(cuts))
        self._add_tangents(list(problem.chance.tangents) if problem.chance else [])

    def add_caps(self, terms: Terms, upper: Array) -> Array:
        """Add the rows  terms · variables <= upper,  and return their indices."""
        return self.lp.add_rows(terms, np.full(len(upper), -np.inf), upper)

    def solve(self, cutoff: float = np.inf) -> Answer:
        """Solve, adding violated rows until none is left.

        More rows can only raise the cost, so the solve stops as soon as the cost reaches `cutoff`. Only the cost of
        that answer is meaningful.
        """
        for _ in range(_MAX_ROUNDS):
            x = self.lp.solve(cutoff)
            inputs = x[: len(self._inputs)]
            cost = float(self._cost @ x + self._quadratic @ x**2 / 2)
            if cost >= cutoff:
                return Answer(inputs, self._base_mps, cost)
            states_mps = self._base_mps + self._prediction.forced_mps(self._inputs.response, inputs)
            if not self._add_violated_rows(x, states_mps):
                return Answer(inputs, states_mps, cost)
        raise SolverError("the short horizon's cutting planes did not converge. Try --set controller.solver=cvxpy.")

    def _add_violated_rows(self, x: Array, states_mps: Array) -> bool:
        """Add the rows that a solution violates, and say whether there were any."""
        problem = self._problem
        limits = problem.limits
        blocks = limits.blocks
        burns = self._base + self._inputs.impulses.scaled(x[: len(self._inputs)])
        excess_mps = _excess_mps(problem, states_mps) - blocks.by_node(x[self._slack].sum(axis=0))
        tangents = []
        if chance := problem.chance:
            kept_mps, *given_up_mps = x[self._chance]
            components_mps = chance.components_mps(burns)
            needed_mps = chance.sigmas * np.linalg.norm(components_mps, axis=-1) - sum(given_up_mps)
            excess_mps += blocks.by_node(np.maximum(kept_mps, needed_mps))
            # The first test avoids approximating the cone more accurately than σ itself is known.
            is_short = (needed_mps > (1 + chance.TOLERANCE) * kept_mps) & (blocks.largest(excess_mps) > 0)
            tangents = chance.add_tangents(components_mps, is_short)
            self._add_tangents(tangents)
        cuts = self._peaks(excess_mps, states_mps)
        self._cuts.update(dict.fromkeys(cuts))
        self._add_cuts(cuts)

        exceeded = [each for each in self._unused_allowances if each.used_mps(burns) > each.limit_mps]
        for allowance in exceeded:
            self._unused_allowances.remove(allowance)
            row = allowance.counted_mps(self._inputs.impulses)
            self.add_caps(Terms.of_dense(row[None]), np.array([allowance.limit_mps - allowance.used_mps(self._base)]))
        return bool(cuts or tangents or exceeded)

    def _peaks(self, excess_mps: Array, states_mps: Array) -> list[Cut]:
        """A cut at the worst violation of each constraint in each block, unless that cut already exists."""
        rows = self._problem.rows
        blocks = self._problem.limits.blocks
        peak = (excess_mps > 0) & rows.applies
        if not peak.any():
            return []
        peak &= excess_mps == blocks.by_node(blocks.largest(excess_mps * peak))
        constraints, nodes = np.nonzero(peak)
        deviations_mps = np.vecdot(rows.G[peak], states_mps[nodes, None]) + rows.g_mps[peak]
        for c, constraint in enumerate(rows.constraints):
            # A one-sided limit is always cut on its own side, because a wide margin can move it past the centre.
            if len(constraint.sides) == 1:
                deviations_mps[constraints == c, 0] = constraint.sides[0]
        steps = np.rint(np.arctan2(deviations_mps[:, 1], deviations_mps[:, 0]) / _CUT_STEP_RAD).astype(int)
        cuts = zip(constraints.tolist(), nodes.tolist(), steps.tolist(), strict=True)
        return [cut for cut in cuts if cut not in self._cuts]

    def _add_cuts(self, cuts: list[Cut]) -> None:
        """Add the rows  direction · (G x + g) + kept margin - Σ slack <= tightened limit."""
        if not cuts:
            return
        rows = self._problem.rows
        limits = self._problem.limits
        c, nodes, steps = np.array(cuts).T
        directions = np.column_stack([np.cos(steps * _CUT_STEP_RAD), np.sin(steps * _CUT_STEP_RAD)])
        gradients = (directions[:, None] @ rows.G[c, nodes])[:, 0]
        base_mps = np.vecdot(gradients, self._base_mps[nodes]) + np.vecdot(directions, rows.g_mps[c, nodes])
        matrix = np.zeros((len(cuts), len(self._cost)))
        matrix[:, : len(self._inputs)] = self._prediction.sensitivities(self._inputs.response, nodes, gradients)
        block = limits.blocks.of_node[nodes]
        matrix[np.arange(len(cuts)), self._slack[:, c, block]] = -1.0
        matrix[np.arange(len(cuts)), self._chance[:1, c, block]] = 1.0
        self.add_caps(Terms.of_dense(matrix), limits.tightened_mps[c, nodes] - base_mps)

    def _add_tangents(self, tangents: list[Tangent]) -> None:
        if tangents and self._problem.chance:
            self.add_caps(*self._problem.chance.rows(tangents, self._inputs.impulses, self._base, self._chance))


def _excess_mps(problem: ControlProblem, states_mps: Array) -> Array:
    """The excess of a trajectory over each tightened limit, minus the cuts' tolerance, by constraint and node."""
    tightened_mps = problem.limits.tightened_mps
    tolerance = np.where(problem.rows.on_wheels, _WHEEL_TOLERANCE, _TOLERANCE)
    return problem.rows.distances_mps(states_mps) - tightened_mps - tolerance * tightened_mps


def violation_mps(problem: ControlProblem, states_mps: Array) -> Array:
    """The violation of the limits themselves, without their margins, by constraint and block."""
    return problem.limits.slack_mps(_excess_mps(problem, states_mps) + problem.limits.tightened_mps)[-1]


def slack_cost(problem: ControlProblem, states_mps: Array, burns: Impulses) -> float:
    """The penalty for the margins that a trajectory gives up, and for its violations."""
    limits = problem.limits_for(burns)
    slack_mps = limits.slack_mps(_excess_mps(problem, states_mps) + problem.limits.tightened_mps)
    return float((limits.slack_weights * slack_mps).sum())
