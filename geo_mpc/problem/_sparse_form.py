"""The problem as one sparse programme, with the states as variables at stages (multiple shooting)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from geo_mpc._core.arrays import Array, ranges
from geo_mpc._core.constants import GEO_SPEED_MPS
from geo_mpc._core.solvers.programme import Builder, PrimalDual
from geo_mpc.problem._actuators import NEGLIGIBLE_MPS
from geo_mpc.problem._chance import NO_IMPULSES, Impulses
from geo_mpc.problem._constraints import StateConstraint
from geo_mpc.problem._firing_rows import daily_rows, duty_rows, fan_rows, simultaneous_rows
from geo_mpc.problem._problem import ControlProblem

# Repeated turns by this angle fill a quadrant as evenly as possible.
_GOLDEN_TURN_RAD = np.pi / 2 * (np.sqrt(5) - 1) / 2
# The corners of this polygon are 0.1% outside its circle.
_POLYGON_SIDES = 64


class SparseForm:
    """The sparse programme of a control problem, and the means to read its solution.

    Only the states at stages are variables. The state at any other node is  transition @ x[stage] + forced + Σ effect
    Δv,  where the sum is over the intervals of that stage that begin before the node.
    """

    def __init__(self, problem: ControlProblem, stages_s: Array, duty: bool = True) -> None:
        """Each stage must be a node, and no control interval may cross one. `duty` adds the rows of duty_rows()."""
        if problem.chance and not problem.chance.depends_on_burns:
            # A margin of fixed size needs no cutting planes, and the programme is much easier to solve without them.
            problem = replace(problem, limits=problem.limits_for(NO_IMPULSES), chance=None)
        self._problem = problem
        self._lp = lp = Builder()
        intervals = problem.intervals
        self._stage_of_node = np.maximum(np.searchsorted(stages_s, problem.nodes_s) - 1, 0)
        self._stage_of_interval = np.searchsorted(stages_s, intervals.centre_s) - 1
        keys = self._stage_of_interval * len(problem.actuators) + intervals.thruster
        _, first, self._total_of_interval, counts = np.unique_all(keys)
        times_s = np.bincount(self._total_of_interval, intervals.centre_s) / counts
        self._totals = Impulses(intervals.thruster[first], times_s, np.ones(len(first)))
        self._transition, self._forced_mps = self._within_stages()
        self._pair_intervals, self._pair_nodes, self._pair_effects = self._intervals_before_nodes()

        self.x = lp.add_variables(-np.inf, np.full((len(stages_s), self._problem.model.layout.size), np.inf))
        self.delta_v = lp.add_variables(0.0, intervals.max_mps, problem.interval_costs, problem.interval_curvatures)

        # x[k+1] = A[k] x[k] + B[k] Δv + d[k]. The duals of these rows are the costates.
        ends = np.searchsorted(problem.nodes_s, stages_s[1:])
        self._dynamics = lp.add_dynamics(self.x, problem.x0_mps, self._transition[ends], self._forced_mps[ends])
        at_end = np.isin(self._pair_nodes, ends)
        rows = self._dynamics[self._stage_of_node[self._pair_nodes[at_end]] + 1]
        lp.add_terms(rows, self.delta_v[self._pair_intervals[at_end], None], -self._pair_effects[at_end])

        self._chance = np.zeros(0, dtype=int)
        self._add_state_constraints()
        self._add_firing_rules(duty)
        self._add_terminal_cost()
        self._add_end_condition()
        self.programme = lp.build()

    def delta_v_mps(self, solution: PrimalDual) -> Array:
        return np.clip(solution.x[self.delta_v], 0.0, self._problem.intervals.max_mps)

    def impulses(self, solution: PrimalDual) -> Impulses:
        """Each thruster's delta-v in each stage."""
        totals_mps = np.bincount(self._total_of_interval, self.delta_v_mps(solution))
        return self._totals.scaled(totals_mps * (totals_mps > NEGLIGIBLE_MPS))

    def states_mps(self, solution: PrimalDual) -> Array:
        """The state at every node."""
        states_mps = np.vecdot(self._transition, solution.x[self.x][self._stage_of_node, None]) + self._forced_mps
        delta_v_mps = solution.x[self.delta_v][self._pair_intervals]
        np.add.at(states_mps, self._pair_nodes, self._pair_effects * delta_v_mps[:, None])
        return states_mps

    def violation_mps(self, solution: PrimalDual) -> Array:
        """The violation of the limits, by constraint and block."""
        return solution.x[self._slack[-1]] * (self._slack[-1] >= 0)

    def margin_mps(self, solution: PrimalDual) -> Array:
        """The margin for errors as the tangent planes approximate it, including any part that is given up."""
        return solution.x[self._chance].sum(axis=0)

    def costates(self, solution: PrimalDual) -> Array:
        """The gradient of the cost-to-go with respect to the state, at each stage."""
        return solution.duals[self._dynamics]

    def _within_stages(self) -> tuple[Array, Array]:
        """The transition matrix and the forced response from the start of each node's stage to that node."""
        nodes_s = self._problem.nodes_s
        A, d = self._problem.transitions.between(nodes_s)
        for start_s, end_s, *inputs in self._problem.committed_thrust:
            steps = np.flatnonzero((nodes_s[1:] > start_s) & (nodes_s[:-1] < end_s))
            until_s = np.minimum(nodes_s[steps + 1], end_s)
            B = self._problem.model.input_matrices(np.maximum(nodes_s[steps], start_s), until_s)
            d[steps] += self._problem.model.propagated(B @ inputs, nodes_s[steps + 1] - until_s)
        transition = np.concatenate([np.eye(self._problem.model.layout.size)[None], A])
        forced_mps = GEO_SPEED_MPS * np.vstack([np.zeros(self._problem.model.layout.size), d])
        place = np.arange(len(nodes_s)) - np.searchsorted(self._stage_of_node, self._stage_of_node)
        for later in range(1, place.max() + 1):
            k = np.flatnonzero(place == later)
            forced_mps[k] += np.vecdot(transition[k], forced_mps[k - 1, None])
            transition[k] = transition[k] @ transition[k - 1]
        return transition, forced_mps

    def _intervals_before_nodes(self) -> tuple[Array, Array, Array]:
        """Pair each interval with each later node of its stage, and give the effect of its 1 m/s at that node."""
        intervals = self._problem.intervals
        nodes_s = self._problem.nodes_s
        first = np.searchsorted(nodes_s, intervals.start_s, side="right")
        interval, node = ranges(first, np.searchsorted(self._stage_of_node, self._stage_of_interval, side="right"))

        until_s = np.minimum(intervals.end_s[interval], nodes_s[node])
        effects = self._effects(np.arange(len(intervals)), intervals.end_s)[interval]
        partial = until_s < intervals.end_s[interval]
        if partial.any():
            effects[partial] = self._effects(interval[partial], until_s[partial])
        return interval, node, self._problem.model.propagated(effects, nodes_s[node] - until_s)

    def _effects(self, chosen: Array, until_s: Array) -> Array:
        # Many thrusters and aims have the same span, so each distinct span is evaluated once. A complex number packs a
        # span's start and end into one key.
        spans_s, place = np.unique(self._problem.intervals.start_s[chosen] + 1j * until_s, return_inverse=True)
        B = self._problem.model.input_matrices(spans_s.real, spans_s.imag)[place]
        return GEO_SPEED_MPS * np.vecdot(B, self._problem.interval_inputs[chosen, None])

    def _add_rows(self, nodes: Array, gradients: Array, lower_mps: Array | float, upper_mps: Array) -> Array:
        """Add the rows  lower <= gradient · x(node) <= upper.  No node may appear twice."""
        forced_mps = np.vecdot(gradients, self._forced_mps[nodes])
        rows = self._lp.add_rows(lower_mps - forced_mps, upper_mps - forced_mps)
        by_stage_state = (gradients[:, None] @ self._transition[nodes])[:, 0]
        self._lp.add_terms(rows[:, None], self.x[self._stage_of_node[nodes]], by_stage_state)
        place = np.full(len(self._problem.nodes_s), -1)
        place[nodes] = np.arange(len(nodes))
        pairs = np.flatnonzero(place[self._pair_nodes] >= 0)
        row = place[self._pair_nodes[pairs]]
        by_delta_v = np.vecdot(gradients[row], self._pair_effects[pairs])
        self._lp.add_terms(rows[row], self.delta_v[self._pair_intervals[pairs]], by_delta_v)
        return rows

    def _add_state_constraints(self) -> None:
        """Add each constraint ‖z‖ <= r as the rows  direction · z <= r,  for several directions."""
        limits = self._problem.limits
        linear = self._problem.rows
        used = (limits.max_slack_mps > 0) & (limits.violation_weights[:, None] > 0)
        self._slack = slack = np.full(used.shape, -1)
        slack[used] = self._lp.add_variables(0.0, limits.max_slack_mps[used], limits.slack_weights[used])
        kept_margin = self._add_chance_constraint()
        for c in np.flatnonzero(limits.violation_weights).tolist():
            for nodes, angle_rad in _directions(linear.applies[c], linear.constraints[c]):
                directions = np.column_stack([np.cos(angle_rad), np.sin(angle_rad)])
                gradients = (directions[:, None] @ linear.G[c, nodes])[:, 0]
                upper_mps = limits.tightened_mps[c, nodes] - np.vecdot(directions, linear.g_mps[c, nodes])
                rows = self._add_rows(nodes, gradients, -np.inf, upper_mps)
                block = limits.blocks.of_node[nodes]
                self._lp.add_terms(rows, slack[:, c, block], -1.0 * used[:, c, block])
                if kept_margin is not None:
                    self._lp.add_terms(rows, kept_margin[c, block], 1.0)

    def _add_chance_constraint(self) -> Array | None:
        """Add the tangent planes found so far, and return the variables for the margin that is kept."""
        if (chance := self._problem.chance) is None:
            return None
        cost, upper = chance.variables
        self._chance = variables = self._lp.add_variables(0.0, upper, cost)
        # A plane spans many days, so it acts on each thruster's total in each stage. That keeps the matrix sparse.
        totals = self._lp.add_variables(0.0, np.full(len(self._totals.time_s), np.inf))
        rows = self._lp.add_rows(0.0, np.zeros(len(totals)))
        self._lp.add_terms(rows, totals, -1.0)
        self._lp.add_terms(rows[self._total_of_interval], self.delta_v, 1.0)
        first = variables.max() + 1  # The planes number the variables from the first total.
        terms, upper_mps = chance.rows(list(chance.tangents), self._totals, NO_IMPULSES, variables - first)
        rows = self._lp.add_rows(-np.inf, upper_mps)
        self._lp.add_terms(rows[terms.rows], first + terms.variables, terms.coefficients)
        return variables[0]

    def _add_firing_rules(self, duty: bool) -> None:
        actuators = self._problem.actuators
        intervals = self._problem.intervals
        rules = [simultaneous_rows(actuators, intervals), fan_rows(actuators, intervals)]
        rules += [duty_rows(actuators, intervals)] if duty else []
        rules += [
            daily_rows(each, actuators, intervals, self._problem.committed) for each in actuators.firing_constraints
        ]
        for rule in rules:
            rows = self._lp.add_rows(-np.inf, rule.upper_h)
            self._lp.add_terms(rows[rule.terms.rows], self.delta_v[rule.terms.variables], rule.terms.coefficients)
        for allowance in self._problem.allowances:
            row = self._lp.add_rows(-np.inf, [allowance.limit_mps])
            self._lp.add_terms(row, self.delta_v, allowance.counted_mps(intervals.impulses))

    def _add_terminal_cost(self) -> None:
        terminal = self._problem.terminal
        pieces = self._lp.add_variables(0.0, terminal.piece_limits_mps, terminal.piece_costs)
        for k in range(len(terminal.nodes)):
            target_mps = terminal.target_mps[[k]]
            row = self._add_rows(
                terminal.nodes[[k]],
                np.eye(self._problem.model.layout.size)[terminal.states[[k]]],
                target_mps,
                target_mps,
            )
            self._lp.add_terms(row, pieces[:, k], -terminal.SIGNS)

    def _add_end_condition(self) -> None:
        if (end := self._problem.end) is None:
            return
        final_mps = np.zeros(len(end.states)) if end.final_mps is None else end.final_mps
        rows = self._lp.add_rows(final_mps, final_mps)
        self._lp.add_terms(rows, self.x[-1, end.states], 1.0)
        misses = self._lp.add_variables(0.0, np.full((2, len(rows)), np.inf), end.miss_weight)
        self._lp.add_terms(rows, misses, [[1.0], [-1.0]])
        if end.final_mps is None:
            self._lp.add_terms(rows, self.x[0, end.states], -1.0)
            # A free variable in the row for x[0] = x0 releases the start.
            shifts = self._lp.add_variables(-np.inf, np.full(len(rows), np.inf))
            self._lp.add_terms(self._dynamics[0, end.states], shifts, 1.0)


def _directions(applies: Array, constraint: StateConstraint) -> Iterator[tuple[Array, Array]]:
    """Yield sets of nodes, with the angle of one direction in which the constraint is imposed at each.

    A circle is approximated by a square that turns from node to node. The state moves little between nodes, so
    neighbouring squares together act as a polygon. The first and last nodes of a span lack such neighbours, so they get
    a full polygon.
    """
    nodes = np.flatnonzero(applies)
    if len(constraint.signal_names) == 1:
        yield from ((nodes, np.full(len(nodes), np.arccos(side))) for side in constraint.sides)
        return
    for side in range(4):
        yield nodes, np.pi * side / 2 + _GOLDEN_TURN_RAD * nodes
    ends = np.flatnonzero(applies & ~(np.append(True, applies[:-1]) & np.append(applies[1:], False)))
    for side in range(_POLYGON_SIDES):
        yield ends, np.full(len(ends), 2 * np.pi * side / _POLYGON_SIDES)
