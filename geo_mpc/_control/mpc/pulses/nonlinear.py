"""The full nonlinear switching-time problem, as a CasADi Opti. The planner itself solves it in linear steps."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from geo_mpc._control.mpc.pulses.placement import Scheduler
from geo_mpc._control.mpc.pulses.refinement import Schedule
from geo_mpc._control.mpc.pulses.rules import SwitchingRules
from geo_mpc._control.mpc.short_horizon.prediction import Prediction
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS, HOUR_S
from geo_mpc.problem._limits import SoftLimits
from geo_mpc.problem._problem import ConstraintRows, ControlProblem

# The response has a corner where a pulse's edge crosses a node. It is smoothed over this time, so that IPOPT has second
# derivatives.
_ROUNDING_S = 1.0
_IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-7, "mu_init": 1e-4, "mu_strategy": "adaptive", "max_iter": 500}


class SwitchingProblem(NamedTuple):
    """The switching-time problem of one horizon.

    Attributes
    ----------
    opti : casadi.Opti
        The problem, with IPOPT as its solver and the planner's own pulses as its initial guess.
    thrusters : tuple of str
        The thruster of each pulse.
    start_s, duration_s : casadi.MX
        Vectors of each pulse's start, in seconds after the mission's start, and of its duration.
    """

    opti: ca.Opti
    thrusters: tuple[str, ...]
    start_s: ca.MX
    duration_s: ca.MX


def switching_problem(
    problem: ControlProblem, prediction: Prediction, scheduler: Scheduler, schedule: Schedule
) -> SwitchingProblem:
    """Build the problem in which a schedule's pulses keep their number and order, and their times are free."""
    pulses = schedule.pulses
    actuators = problem.actuators
    thruster = np.array([pulse.thruster for pulse in pulses])
    first_edges_s = np.array([[pulse.start_s for pulse in pulses], [pulse.end_s for pulse in pulses]]).ravel()
    accelerations_mps2 = actuators.accelerations_mps2[thruster] * [pulse.level for pulse in pulses]

    opti = ca.Opti()
    change_s = HOUR_S * opti.variable(len(first_edges_s))
    start_s, end_s = ca.vertsplit(first_edges_s + change_s, len(pulses))
    duration_s = end_s - start_s
    opti.subject_to(duration_s / HOUR_S >= np.array([actuators.thrusters[k].min_on_s for k in thruster]) / HOUR_S)
    opti.subject_to(duration_s / HOUR_S <= np.minimum(actuators.longest_s[thruster], problem.nodes_s[-1]) / HOUR_S)
    rules = SwitchingRules(scheduler, pulses)
    opti.subject_to(rules.matrix @ change_s / HOUR_S <= rules.room_s / HOUR_S)
    days = np.arange(problem.nodes_s[0] // DAY_S, problem.nodes_s[-1] / DAY_S).astype(int)
    for constraint in actuators.firing_constraints:
        by_edge, _, room_s = rules.daily(constraint, days, problem.intervals)
        used = by_edge.any(axis=1)
        if used.any():
            opti.subject_to(by_edge[used] @ change_s / HOUR_S <= room_s[used] / HOUR_S)

    rtn_mps2 = actuators.inputs(thruster, np.array([pulse.aim for pulse in pulses])) * accelerations_mps2[:, None]
    base_mps = schedule.states_mps - prediction.forced_mps(
        prediction.of_spans(first_edges_s.reshape(2, -1).T, rtn_mps2)
    )
    centres_s = np.array([pulse.centre_s for pulse in pulses])
    phases_rad = prediction.origin_phase_rad(centres_s)
    states_mps = base_mps + _forced_mps(prediction, start_s, end_s, rtn_mps2, phases_rad)
    unit_costs = actuators.unit_costs(thruster, centres_s)
    cost = ca.dot(unit_costs * accelerations_mps2, duration_s)
    opti.minimize(
        cost
        + _slack_cost(opti, problem.rows, problem.limits_for(schedule.impulses), states_mps)
        + _terminal_cost(opti, problem, states_mps)
    )
    opti.solver("ipopt", {"print_time": False, "expand": True}, _IPOPT)
    return SwitchingProblem(opti, tuple(actuators.thrusters[k].name for k in thruster), start_s, duration_s)


def _forced_mps(prediction: Prediction, start_s: ca.MX, end_s: ca.MX, rtn_mps2: Array, phases_rad: Array) -> ca.MX:
    """The forced response at each node t:  Φ(t) Σ (I(min(t, end)) - I(min(t, start))) u.

    Here I is the integral of the impulse response, and the sum is over the pulses.
    """
    node_s = ca.SX.sym("node_s")
    edges_s = ca.SX.sym("edges_s", len(rtn_mps2), 2)
    state = ca.SX.zeros(prediction.model.layout.size)
    for k, acceleration_mps2 in enumerate(rtn_mps2):
        for edge_s, sign in ((edges_s[k, 0], -1), (edges_s[k, 1], 1)):
            reached_s = (node_s + edge_s - ca.hypot(node_s - edge_s, _ROUNDING_S)) / 2
            argument = ca.vertcat(phases_rad[k], reached_s, *prediction.inclination)
            integral = prediction.model.response.integral_function(argument)
            state += sign * GEO_SPEED_MPS * integral @ acceleration_mps2
    state = prediction.model.transition_matrix(node_s) @ state
    origin_s = prediction.nodes_s[0]
    at_nodes = ca.Function("forced", [node_s, edges_s], [state]).map(len(prediction.nodes_s))
    return at_nodes((prediction.nodes_s - origin_s)[None], ca.horzcat(start_s, end_s) - origin_s).T


def _slack_cost(opti: ca.Opti, rows: ConstraintRows, limits: SoftLimits, states_mps: ca.MX) -> ca.MX:
    cost = 0
    for c, constraint in enumerate(rows.constraints):
        nodes = np.flatnonzero(rows.applies[c]).tolist()
        if not nodes:
            continue
        allowed_mps = limits.tightened_mps[c, nodes]
        for max_mps, weights in zip(limits.max_slack_mps[:, c], limits.slack_weights[:, c], strict=True):
            slack_mps = opti.variable(len(weights))
            opti.subject_to(opti.bounded(0, slack_mps, max_mps))
            allowed_mps = allowed_mps + slack_mps[limits.blocks.of_node[nodes].tolist()]
            cost += ca.dot(ca.DM(weights.copy()), slack_mps)
        first, second = (ca.sum2(states_mps[nodes, :] * rows.G[c, nodes, k]) + rows.g_mps[c, nodes, k] for k in (0, 1))
        if len(constraint.signal_names) == 1:
            opti.subject_to([side * first <= allowed_mps for side in constraint.sides])
        else:
            opti.subject_to(ca.sqrt(first**2 + second**2 + 1e-12) <= allowed_mps)
    return cost


def _terminal_cost(opti: ca.Opti, problem: ControlProblem, states_mps: ca.MX) -> ca.MX:
    terminal = problem.terminal
    cost = 0
    for k, (node, state) in enumerate(zip(terminal.nodes.tolist(), terminal.states.tolist(), strict=True)):
        pieces_mps = opti.variable(len(terminal.SIGNS))
        opti.subject_to(opti.bounded(0, pieces_mps, terminal.piece_limits_mps[:, k]))
        opti.subject_to(states_mps[node, state] - terminal.target_mps[k] == ca.dot(terminal.SIGNS, pieces_mps))
        cost += ca.dot(terminal.piece_costs[:, k], pieces_mps)
    return cost
