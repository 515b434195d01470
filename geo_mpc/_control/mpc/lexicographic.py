"""What a plan does when the constraints cannot all be satisfied.

The planner uses lexicographic optimisation. It first minimises the violation, in order of constraint priority. It then
minimises the cost, within limits that are relaxed to admit that violation.

A delta-v allowance is a hard limit in every stage. Thrust has little leverage on the next few hours, or within one
short window, so without the allowance a few metres of violation would justify large burns.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from geo_mpc._control.mpc.options import PlannerOptions
from geo_mpc._core.arrays import Array
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.controllability import NORMAL, TANGENTIAL, components, effective
from geo_mpc.models._response import correction_mps
from geo_mpc.problem._actuators import Actuators
from geo_mpc.problem._limits import Allowance
from geo_mpc.problem._problem import ControlProblem


class Solved(Protocol):
    @property
    def violation_mps(self) -> Array:
        """The violation of the limits, by constraint and block."""


S = TypeVar("S", bound=Solved)


def minimise_violation(
    problem: ControlProblem, first: S, solve: Callable[[ControlProblem], S], later_blocks: int, options: PlannerOptions
) -> tuple[ControlProblem, S]:
    """Relax the limits to admit the smallest violation, and return the relaxed problem with its solution.

    `first` is the solution of the original problem. The relaxed limits let a violation begin one block earlier, and end
    `later_blocks` blocks later, than is strictly necessary.
    """
    weights = problem.limits.violation_weights
    priorities = np.array([constraint.priority for constraint in problem.rows.constraints])

    def solve_weighted(scales: Array) -> S:
        return solve(replace(problem, limits=replace(problem.limits, violation_weights=scales * weights)))

    solution = first
    for priority in np.unique(priorities)[::-1]:
        level = priorities == priority
        lower = priorities < priority
        if not solution.violation_mps[level].any():
            continue
        if lower.any():
            # Ignore the constraints of lower priority while this level's violation is minimised.
            solution = solve_weighted(~lower)
        admitted_mps = options.relaxation_ratio * dilated(solution.violation_mps * level[:, None], 1, later_blocks)
        problem = replace(problem, limits=problem.limits.relaxed(admitted_mps))
        # The limits already relaxed remain soft, so that rounding cannot make the problem infeasible. Their weight is
        # ten times that of the lower priorities.
        solution = solve_weighted(np.where(lower, 0.1, 1.0))
    return problem, solution


def dilated(values: Array, earlier: int, later: int) -> Array:
    """A running maximum along each row, which extends each value `earlier` places back and `later` places forward."""
    padded = np.pad(values, ((0, 0), (later, earlier)))
    return np.lib.stride_tricks.sliding_window_view(padded, earlier + later + 1, axis=1).max(axis=2)


def allowances(
    actuators: Actuators, spans_s: Array, expected_mps: Array, error_mps: Array, options: PlannerOptions
) -> list[Allowance]:
    """The hard limits on the delta-v that a plan may use within `spans_s`.

    They are based on `expected_mps`, the delta-v that each thruster is expected to use, and on the delta-v needed to
    correct the state error `error_mps`.

    North-south thrusters and the others have separate allowances, so that the large north-south budget cannot be
    diverted to opposed east-west burns.
    """
    north_south = effective(actuators.thrusters, NORMAL)
    each_mps = abs(error_mps) * correction_mps(options.return_s, len(error_mps))
    normal_mps = each_mps[STATE.inclination].sum()
    along_track_mps = (each_mps.sum() - normal_mps) / (abs(components(actuators.thrusters, TANGENTIAL)).max() or 1.0)
    normal_mps /= abs(components(actuators.thrusters, NORMAL)).max() or 1.0
    # North-south delta-v is several times larger than the rest and much more predictable, so its relative allowance is
    # smaller.
    north_south_ratio = 1 + (options.allowance_ratio - 1) * options.in_plane_fraction
    groups = [(north_south, north_south_ratio, normal_mps), (~north_south, options.allowance_ratio, 0.0)]
    found = []
    for group, ratio, own_mps in groups:
        if group.any():
            # A correction that is smaller than the minimum impulse bit needs two opposed burns, and a plan may
            # span three burn windows.
            rounding_mps = 2 * 3 * actuators.min_impulses_mps[group].max()
            limit_mps = ratio * (expected_mps[group].sum() + along_track_mps + own_mps) + rounding_mps
            found.append(Allowance(group, spans_s, float(limit_mps + options.allowance_mps)))
    return found
