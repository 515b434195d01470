"""Small programmes that gain rows between solves."""

import highspy
import numpy as np
from scipy import sparse

from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import SolverError
from geo_mpc._core.solvers.programme import InfeasibleError, Programme, within
from geo_mpc._core.solvers.sparse import solve_in_piqp
from geo_mpc._core.solvers.terms import Terms
from geo_mpc._core.solvers.through_cvxpy import solve_in_cvxpy

_ADVICE = "Try a wider box or, in a scenario, --set controller.solver=cvxpy."
# Every variable and row is in m/s or hours, so HiGHS need not scale them unless it fails.
_OPTIONS = {"output_flag": False, "presolve": "off", "solver": "simplex", "simplex_scale_strategy": 0}
_RETRIES: tuple[dict[str, object], ...] = ({}, {"simplex_strategy": 4, "simplex_scale_strategy": 2}, {"solver": "ipm"})


class Incremental:
    """Holds the programme, and rebuilds it in cvxpy for each solve."""

    def __init__(self, cost: Array, lower: Array, upper: Array, quadratic: Array | float = 0.0) -> None:
        self._cost = cost
        self._quadratic = np.zeros(len(cost)) + quadratic
        self._lower = lower.copy()
        self._upper = upper.copy()
        self._terms = Terms(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))
        self._row_lower = np.zeros(0)
        self._row_upper = np.zeros(0)

    def add_rows(self, terms: Terms, lower: Array, upper: Array) -> Array:
        """`terms` number the new rows from zero. Returns their indices in the programme."""
        first = len(self._row_lower)
        self._terms = Terms(
            np.concatenate([self._terms.rows, first + terms.rows]),
            np.concatenate([self._terms.variables, terms.variables]),
            np.concatenate([self._terms.coefficients, terms.coefficients]),
        )
        self._row_lower = np.concatenate([self._row_lower, lower])
        self._row_upper = np.concatenate([self._row_upper, upper])
        return first + np.arange(len(lower))

    def bound_variables(self, variables: Array, lower: Array, upper: Array) -> None:
        self._lower[variables] = lower
        self._upper[variables] = upper

    def cap_rows(self, rows: Array, upper: Array) -> None:
        self._row_upper[rows] = upper

    def reduced_costs(self) -> Array:
        """They are not known here, so no variable is ruled out."""
        return np.zeros(len(self._cost))

    def programme(self) -> Programme:
        terms = self._terms
        shape = (len(self._row_lower), len(self._cost))
        matrix = sparse.csr_matrix((terms.coefficients, (terms.rows, terms.variables)), shape=shape)
        return Programme(
            self._cost, self._quadratic, self._lower, self._upper, matrix, self._row_lower, self._row_upper
        )

    def solve(self, cutoff: float = np.inf) -> Array:
        """The optimum. Once its cost is proved to exceed the cutoff, any costlier point may be returned."""
        solvers = ("OSQP", "CLARABEL") if self._quadratic.any() else ("HIGHS", "CLARABEL")
        return solve_in_cvxpy(self.programme(), solvers).x


class InteriorPoint(Incremental):
    """A quadratic programme, given straight to PIQP."""

    def solve(self, cutoff: float = np.inf) -> Array:
        try:
            return solve_in_piqp(self.programme(), gap=1e-5).x
        except SolverError:
            return super().solve()


class Simplex(Incremental):
    """A linear programme that stays inside HiGHS, so that each solve starts from the last basis."""

    def __init__(self, cost: Array, lower: Array, upper: Array, quadratic: Array | float = 0.0) -> None:
        assert not np.any(quadratic)
        super().__init__(cost, lower, upper)
        self._highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        none = np.zeros(0, dtype=np.int32)
        self._highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0))

    def add_rows(self, terms: Terms, lower: Array, upper: Array) -> Array:
        starts = np.searchsorted(terms.rows, np.arange(len(lower))).astype(np.int32)
        variables = terms.variables.astype(np.int32)
        self._highs.addRows(len(lower), lower, upper, len(variables), starts, variables, terms.coefficients)
        return super().add_rows(terms, lower, upper)

    def bound_variables(self, variables: Array, lower: Array, upper: Array) -> None:
        changed = variables[(lower != self._lower[variables]) | (upper != self._upper[variables])].astype(np.int32)
        super().bound_variables(variables, lower, upper)
        self._highs.changeColsBounds(len(changed), changed, self._lower[changed], self._upper[changed])

    def cap_rows(self, rows: Array, upper: Array) -> None:
        super().cap_rows(rows, upper)
        for row in rows.tolist():
            self._highs.changeRowBounds(row, self._row_lower[row], self._row_upper[row])

    def reduced_costs(self) -> Array:
        return np.array(self._highs.getSolution().col_dual)

    def solve(self, cutoff: float = np.inf) -> Array:
        # The cost of each iterate of the dual simplex method is a lower bound on the optimum.
        self._highs.setOptionValue("objective_bound", float(cutoff))
        for options in _RETRIES:
            for option, value in options.items():
                self._highs.setOptionValue(option, value)
                self._highs.clearSolver()
            self._highs.run()
            status = self._highs.getModelStatus()
            outcome = self._highs.modelStatusToString(status)
            if status == highspy.HighsModelStatus.kInfeasible:
                raise InfeasibleError(f"HiGHS found that the rules allow no plan. {_ADVICE}")
            if status == highspy.HighsModelStatus.kObjectiveBound:
                x = self._solution()
                # HiGHS perturbs the costs, so very near the cutoff its proof may not show in the true cost.
                return x if self._cost @ x >= cutoff else self.solve()
            if status == highspy.HighsModelStatus.kOptimal:
                if self._is_feasible(x := self._solution()):
                    return x
                outcome = "its answer violates the constraints"
        raise SolverError(f"HiGHS stopped with no valid plan ({outcome}). {_ADVICE}")

    def _solution(self) -> Array:
        return np.fromiter(self._highs.getSolution().col_value, float, len(self._cost))

    def _is_feasible(self, x: Array) -> bool:
        terms = self._terms
        values = np.bincount(terms.rows, terms.coefficients * x[terms.variables], len(self._row_lower))
        return within(values, self._row_lower, self._row_upper) and within(x, self._lower, self._upper)
