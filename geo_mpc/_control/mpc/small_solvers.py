"""Solvers for the tactical programme, which is small and grows row by row."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from geo_mpc._base.arrays import Array
from geo_mpc._base.errors import SolverError
from geo_mpc._control.mpc.programme import Programme
from geo_mpc._control.mpc.solvers import InfeasibleError, solve_in_cvxpy

_ADVICE = "Try --set controller.solver=cvxpy, or a wider box."


@dataclass(frozen=True)
class Rows:
    """Compressed rows. A scipy matrix takes longer to make than these programmes take to solve."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Array) -> "Rows":
        rows, columns = np.nonzero(matrix)
        return cls(np.searchsorted(rows, np.arange(len(matrix))), columns, matrix[rows, columns])

    @classmethod
    def sums(cls, rows: Array, columns: Array, values: Array) -> "Rows":
        """From entries whose rows are numbered from zero, with none left out."""
        order = np.argsort(rows, kind="stable")
        return cls(np.flatnonzero(np.diff(rows[order], prepend=-1)), columns[order], values[order])


class Rebuilt:
    """A small programme that grows row by row, and is built anew in cvxpy for each solve."""

    def __init__(self, cost: Array, square: Array, lower: Array, upper: Array) -> None:
        self._cost, self._square, self._lower, self._upper = cost, square, lower.copy(), upper.copy()
        self._matrix, self._floor, self._ceiling = np.zeros((0, len(cost))), np.zeros(0), np.zeros(0)

    def add_rows(self, rows: Rows, floor: Array, ceiling: Array) -> Array:
        parts = rows.values, rows.columns, np.append(rows.starts, len(rows.values))
        self._matrix = np.vstack([self._matrix, sparse.csr_matrix(parts, (len(floor), len(self._cost))).toarray()])
        self._floor, self._ceiling = np.append(self._floor, floor), np.append(self._ceiling, ceiling)
        return np.arange(len(self._floor) - len(floor), len(self._floor))

    def reduced_costs(self) -> Array:
        """Not known here, so no variable is ruled out."""
        return np.zeros(len(self._cost))

    def bound_columns(self, columns: Array, lower: Array, upper: Array) -> None:
        self._lower[columns], self._upper[columns] = lower, upper

    def cap_rows(self, rows: Array, ceiling: Array) -> None:
        self._ceiling[rows] = ceiling

    def solve(self) -> Array:
        rows = sparse.csr_matrix(self._matrix), self._floor, self._ceiling
        programme = Programme(self._cost, self._square, self._lower, self._upper, *rows)
        return solve_in_cvxpy(programme, *(("OSQP", "CLARABEL") if self._square.any() else ("HIGHS", "CLARABEL")))[0]


class Simplex:
    """The same for a linear programme, kept inside HiGHS so that each solve starts from the last."""

    def __init__(self, cost: Array, lower: Array, upper: Array) -> None:
        self._highs = highs = highspy.Highs()
        for option, value in (("output_flag", False), ("presolve", "off"), ("solver", "simplex")):
            highs.setOptionValue(option, value)
        none = np.zeros(0, dtype=np.int32)
        highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0))

    def add_rows(self, rows: Rows, floor: Array, ceiling: Array) -> Array:
        first, starts, columns = self._highs.getNumRow(), rows.starts.astype(np.int32), rows.columns.astype(np.int32)
        self._highs.addRows(len(floor), floor, ceiling, len(columns), starts, columns, rows.values)
        return first + np.arange(len(floor))

    def reduced_costs(self) -> Array:
        return np.array(self._highs.getSolution().col_dual)

    def bound_columns(self, columns: Array, lower: Array, upper: Array) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def cap_rows(self, rows: Array, ceiling: Array) -> None:
        for row, value in zip(rows.tolist(), ceiling.tolist(), strict=True):
            self._highs.changeRowBounds(row, -np.inf, value)

    def solve(self) -> Array:
        for retry in ({}, {"simplex_strategy": 4}, {"solver": "ipm"}):
            for option, value in retry.items():
                self._highs.setOptionValue(option, value)
                self._highs.clearSolver()
            self._highs.run()
            status = self._highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return np.array(self._highs.getSolution().col_value)
            if status == highspy.HighsModelStatus.kInfeasible:
                raise InfeasibleError(f"HiGHS found that the rules allow no plan. {_ADVICE}")
        raise SolverError(f"HiGHS stopped with no plan ({self._highs.modelStatusToString(status)}). {_ADVICE}")
