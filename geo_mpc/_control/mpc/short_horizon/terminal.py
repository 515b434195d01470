"""The terminal cost: what the state at the end of a plan will cost over the months that follow."""

import numpy as np

from geo_mpc._control.mpc.long_horizon.solution import RelaxedSolution
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import GEO_SPEED_MPS
from geo_mpc._physics.state import STATE
from geo_mpc.models._response import correction_mps
from geo_mpc.problem._constraints import EAST_WEST, NORTH_SOUTH
from geo_mpc.problem._problem import ConstraintRows, TerminalCost


def terminal_cost(
    reference: RelaxedSolution, rows: ConstraintRows, limit_mps: Array, next_plan_s: float, errors_matter: bool
) -> TerminalCost:
    """The terminal cost: the reference's costate, plus a weight on the distance from the reference.

    There is no terminal cost if the reference ends where this horizon does.
    """
    options = reference.options
    nodes_s = rows.nodes_s
    if nodes_s[-1] >= reference.nodes_s[-1]:
        return TerminalCost()
    size = reference.problem.model.layout.size
    states = np.arange(size)
    inclination = states[STATE.inclination]
    costate = reference.costate(nodes_s[-1])
    unit = max(np.hypot(*costate[inclination]), reference.problem.actuators.propellant_weights.min())
    correction = correction_mps(options.return_s, size)
    correction_cost = np.maximum(unit * correction, abs(costate))

    # Each in-plane band is the offset that would move the longitude by a given fraction of its box. An eccentricity
    # moves it by twice its size, and δa moves it through the drift that it causes.
    north_south = np.array([constraint.axis == NORTH_SOUTH for constraint in rows.constraints])
    in_plane = np.array([constraint.axis == EAST_WEST for constraint in rows.constraints]) & rows.applies.any(axis=1)
    band_mps = np.full(size, limit_mps[in_plane].min() if in_plane.any() else limit_mps.min())
    band_mps[STATE.eccentricity] /= 2
    band_mps[STATE.semi_major_axis] *= correction[STATE.mean_longitude] / correction[STATE.semi_major_axis]
    # A reference chooses the integrated states almost arbitrarily, so any value of those counts as near it.
    band_mps[STATE.size :] = np.inf
    if north_south.any():
        band_mps[inclination] = limit_mps[north_south].min()
    else:
        correction_cost[inclination] = 0.0  # A free inclination need not follow the reference.
        costate[inclination] = 0.0

    # A burn costs the same in this plan as in the next, so it could be postponed for ever. A weight on the deviation at
    # the time of the next plan makes the satellite keep pace with the reference.
    pace = np.zeros(size)
    pace[inclination] = options.pace_weight
    pace[STATE.eccentricity] = options.eccentricity_pace_weight * errors_matter
    paced = np.flatnonzero(pace)
    nodes = np.array([len(nodes_s) - 1] * size + [np.abs(nodes_s - next_plan_s).argmin()] * len(paced))
    states = np.append(states, paced)
    pace = (pace * correction_cost)[paced]
    zeros = np.zeros(len(paced))
    return TerminalCost(
        nodes=nodes,
        states=states,
        target_mps=GEO_SPEED_MPS * reference.path(nodes_s[nodes])[np.arange(len(nodes)), states],
        costate=np.append(costate, zeros),
        band_mps=options.terminal_band_fraction * band_mps[states],
        near_weight=np.append(
            options.terminal_near_weight * correction_cost,
            np.minimum(pace, options.terminal_near_weight * correction_cost[paced]),
        ),
        far_weight=np.append(options.terminal_far_weight * correction_cost, pace),
    )
