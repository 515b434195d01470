"""The interface to cvxpy, which is slow to import and seldom needed by default."""

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from geo_mpc._core.errors import SolverError
from geo_mpc._core.solvers.programme import InfeasibleError, PrimalDual, Programme

if TYPE_CHECKING:
    import cvxpy as cp

# By default OSQP adapts its step by the clock, which would make results vary.
_OPTIONS: dict[str, Any] = {"OSQP": {"adaptive_rho_interval": 50, "max_iter": 2000, "eps_abs": 1e-5, "eps_rel": 1e-5}}


def solve_problem(problem: "cp.Problem", solvers: Sequence[str], is_valid: Callable[[], bool] = lambda: True) -> str:
    """Try each solver until one gives a valid answer, and return its name."""
    import cvxpy as cp

    status = None
    for solver in solvers:
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                problem.solve(solver=solver, **_OPTIONS.get(solver, {}))
        except (cp.SolverError, ValueError):  # cvxpy raises ValueError on a status that it does not know.
            continue
        status = problem.status
        accurate_enough = status == cp.OPTIMAL or (status == cp.OPTIMAL_INACCURATE and solver != "OSQP")
        if accurate_enough and is_valid():
            return solver
    error = InfeasibleError if status == cp.INFEASIBLE else SolverError
    raise error(f"{' and '.join(solvers)} found no valid plan (status: {status}). Try a wider box.")


def to_cvxpy(programme: Programme, x: "cp.Expression") -> tuple["cp.Expression", list["cp.Constraint"]]:
    """The cost and the rows, with the equalities first. The bounds are left to the variables of `x`."""
    import cvxpy as cp

    matrix = programme.matrix
    equal = programme.row_lower == programme.row_upper
    floored = np.isfinite(programme.row_lower) & ~equal
    capped = np.isfinite(programme.row_upper) & ~equal
    constraints = []
    if equal.any():
        constraints.append(matrix[equal] @ x == programme.row_lower[equal])
    if floored.any():
        constraints.append(matrix[floored] @ x >= programme.row_lower[floored])
    if capped.any():
        constraints.append(matrix[capped] @ x <= programme.row_upper[capped])
    cost = programme.cost @ x
    if programme.quadratic.any():
        cost += cp.quad_form(x, sparse.diags(programme.quadratic / 2), assume_PSD=True)
    return cost, constraints


def solve_in_cvxpy(programme: Programme, solvers: Sequence[str] = ("CLARABEL",)) -> PrimalDual:
    import cvxpy as cp

    x = cp.Variable(len(programme.cost), bounds=[programme.lower, programme.upper])
    cost, constraints = to_cvxpy(programme, x)
    solve_problem(cp.Problem(cp.Minimize(cost), constraints), solvers, lambda: programme.is_feasible(x.value))
    equal = programme.row_lower == programme.row_upper
    duals = np.zeros(len(equal))
    if equal.any():
        duals[equal] = -constraints[0].dual_value
    return PrimalDual(np.clip(x.value, programme.lower, programme.upper), duals)
