"""Large sparse programmes: PIQP's interior-point method, with Clarabel to fall back on."""

from collections.abc import Callable
from functools import partial

import numpy as np
import piqp
from scipy import sparse

from geo_mpc._core.errors import SolverError
from geo_mpc._core.solvers.programme import PrimalDual, Programme
from geo_mpc._core.solvers.through_cvxpy import solve_in_cvxpy

_MAX_ITERATIONS = 80
# Units of the variables and of the cost. A path that drifts far outside the box is badly scaled in the first pair.
_UNITS = ((1.0, 1.0), (1.0, 1e3), (100.0, 1e6), (1.0, 1e5), (1e3, 1e7))


def solve_sparse(programme: Programme, gap: float, solver: str = "direct", rescale: bool = True) -> PrimalDual:
    """Solve to a relative duality gap. With `rescale`, other units and solvers are tried before giving up."""
    units = _UNITS if rescale else _UNITS[:1]
    attempts: list[tuple[Callable[[Programme], PrimalDual], tuple[float, float]]] = []
    if solver == "direct":
        attempts.append((partial(solve_in_piqp, gap=gap), _UNITS[0]))
        attempts += [(partial(solve_in_piqp, gap=gap, refine=True), each) for each in units]
    if rescale or not attempts:
        attempts += [(solve_in_cvxpy, each) for each in units]
    failure = SolverError()
    for solve, (variable_unit, cost_unit) in attempts:
        try:
            scaled = solve(programme.scaled(variable_unit, cost_unit))
        except SolverError as error:
            failure = error
            continue
        x = scaled.x * variable_unit
        # Tolerances are in the units too, so a cost far below its unit has not been resolved.
        if cost_unit == 1 or programme.cost @ x > cost_unit / 10:
            return PrimalDual(x, scaled.duals * cost_unit / variable_unit)
    raise SolverError(f"the long-horizon problem failed. {failure}")


def solve_in_piqp(programme: Programme, gap: float, refine: bool = False) -> PrimalDual:
    solver = piqp.SparseSolver()
    solver.settings.eps_duality_gap_rel = gap
    # The rows are well scaled already. With less regularisation, the dual residual stalls on degenerate problems.
    solver.settings.eps_abs = 1e-6
    solver.settings.reg_lower_limit = 1e-8
    solver.settings.preconditioner_iter = 10 if refine else 0
    solver.settings.max_iter = _MAX_ITERATIONS
    solver.settings.iterative_refinement_always_enabled = refine
    equal = programme.row_lower == programme.row_upper
    solver.setup(
        sparse.diags(programme.quadratic, format="csc"),
        programme.cost,
        programme.matrix[equal].tocsc(),
        programme.row_lower[equal],
        programme.matrix[~equal].tocsc(),
        programme.row_lower[~equal],
        programme.row_upper[~equal],
        programme.lower,
        programme.upper,
    )
    status = solver.solve()
    if status != piqp.PIQP_SOLVED or not programme.is_feasible(solver.result.x):
        raise SolverError(f"PIQP found no valid plan (status: {status}).")
    duals = np.zeros(len(equal))
    duals[equal] = -solver.result.y
    return PrimalDual(np.array(solver.result.x), duals)
