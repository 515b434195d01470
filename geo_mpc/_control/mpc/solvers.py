"""The solvers behind the planner. Each answer is checked, so a failure never passes for a plan to coast."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import piqp
from scipy import sparse

from geo_mpc._base.arrays import Array
from geo_mpc._base.errors import SolverError
from geo_mpc._control.mpc.programme import Programme

_ROW_TOLERANCE = 1e-4
_MOST_ITERATIONS = 60
# Units of the variables and of the cost. A path that drifts far outside the box swamps a solver in the first.
_UNITS = ((1.0, 1.0), (1.0, 1e3), (100.0, 1e6), (1.0, 1e5), (1e3, 1e7))


class InfeasibleError(SolverError):
    """The hard constraints cannot all hold."""


def solve_large(programme: Programme, gap: float, solver: str, rescale: bool = True) -> tuple[Array, Array]:
    """The solution to a relative gap, and how the cost changes with each equality's right side."""
    quick, careful = partial(_solve_in_piqp, gap=gap, refine=False), partial(_solve_in_piqp, gap=gap, refine=True)
    scales = _UNITS if rescale else _UNITS[:1]
    attempts: list[tuple[Callable[[Programme], tuple[Array, Array]], float, float]]
    attempts = [(quick, 1.0, 1.0), *((careful, *units) for units in scales)] if solver == "direct" else []
    if rescale or not attempts:
        attempts += [(_solve_in_clarabel, *units) for units in scales]
    failure = SolverError()
    for solve, size, worth in attempts:
        try:
            solution, duals = solve(programme.in_units(size, worth))
        except SolverError as error:
            failure = error
            continue
        solution = solution * size
        # Tolerances are in the units too, so a cost far below its unit has not been resolved.
        if worth == 1 or programme.cost @ solution > worth / 10:
            return solution, duals * worth / size
    raise SolverError(f"the plan over the seasons failed. {failure}")


def _solve_in_piqp(programme: Programme, gap: float, refine: bool) -> tuple[Array, Array]:
    equal, interior = programme.floor == programme.ceiling, piqp.SparseSolver()
    # Thousands of steeply priced slacks, each a millionth below zero, would hide a gap of a per cent.
    interior.settings.eps_duality_gap_rel, interior.settings.eps_abs = gap, 1e-8
    interior.settings.max_iter, interior.settings.iterative_refinement_always_enabled = _MOST_ITERATIONS, refine
    links = programme.matrix[equal].tocsc(), programme.floor[equal]
    ranges = programme.matrix[~equal].tocsc(), programme.floor[~equal], programme.ceiling[~equal]
    square = sparse.diags(programme.square, format="csc")
    interior.setup(square, programme.cost, *links, *ranges, programme.lower, programme.upper)
    status = interior.solve()
    if status != piqp.PIQP_SOLVED or not _satisfies(programme, interior.result.x):
        raise SolverError(f"PIQP found no sound plan (status: {status}).")
    duals = np.zeros(len(equal))
    duals[equal] = -interior.result.y
    return np.array(interior.result.x), duals


def _solve_in_clarabel(programme: Programme) -> tuple[Array, Array]:
    return solve_in_cvxpy(programme, "CLARABEL")


def solve_in_cvxpy(programme: Programme, *solvers: str) -> tuple[Array, Array]:
    """The first sound answer from these solvers."""
    import cvxpy as cp  # Slow to import, and the default settings seldom need it.

    x = cp.Variable(len(programme.cost), bounds=[programme.lower, programme.upper])
    equal = programme.floor == programme.ceiling
    low, high = np.isfinite(programme.floor) & ~equal, np.isfinite(programme.ceiling) & ~equal
    links = programme.matrix[equal] @ x == programme.floor[equal]
    rows = [
        links,
        programme.matrix[low] @ x >= programme.floor[low],
        programme.matrix[high] @ x <= programme.ceiling[high],
    ]
    cost = programme.cost @ x
    if programme.square.any():
        cost += cp.quad_form(x, sparse.diags(programme.square / 2), assume_PSD=True)
    problem = cp.Problem(cp.Minimize(cost), [row for row in rows if row.size])
    # OSQP's default adapts its step by the clock, which would make results vary.
    options: dict[str, Any] = {
        "OSQP": {"adaptive_rho_interval": 50, "max_iter": 5000, "eps_abs": 1e-5, "eps_rel": 1e-5}
    }
    for solver in solvers:
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                problem.solve(solver=solver, **options.get(solver, {}))
        except cp.SolverError:
            continue
        accepted = (cp.OPTIMAL,) if solver == "OSQP" else (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        if problem.status in accepted and _satisfies(programme, x.value):
            duals = np.zeros(len(equal))
            duals[equal] = -links.dual_value if equal.any() else 0.0
            return np.clip(x.value, programme.lower, programme.upper), duals
    error = InfeasibleError if problem.status == cp.INFEASIBLE else SolverError
    raise error(f"{' and '.join(solvers)} found no sound plan (status: {problem.status}). Try a wider box.")


def _satisfies(programme: Programme, x: Array | None) -> bool:
    if x is None or not np.isfinite(x).all():
        return False
    rows = programme.matrix @ x
    return bool(
        (np.maximum(programme.floor - rows, rows - programme.ceiling) <= _ROW_TOLERANCE * (1 + abs(rows))).all()
    )
