"""A sparse convex programme, and a builder that assembles one in blocks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import SolverError

_ROW_TOLERANCE = 1e-4


class InfeasibleError(SolverError):
    """The hard constraints cannot all hold."""


@dataclass(frozen=True)
class Programme:
    """minimise cost · x + quadratic · x² / 2,  with  lower <= x <= upper  and  row_lower <= matrix x <= row_upper."""

    cost: Array
    quadratic: Array
    lower: Array
    upper: Array
    matrix: sparse.csr_matrix
    row_lower: Array
    row_upper: Array

    def scaled(self, variable_unit: float, cost_unit: float) -> "Programme":
        """The same programme in other units."""
        return Programme(
            cost=self.cost * (variable_unit / cost_unit),
            quadratic=self.quadratic * (variable_unit**2 / cost_unit),
            lower=self.lower / variable_unit,
            upper=self.upper / variable_unit,
            matrix=self.matrix,
            row_lower=self.row_lower / variable_unit,
            row_upper=self.row_upper / variable_unit,
        )

    def is_feasible(self, x: Array | None) -> bool:
        """Whether a solver's answer satisfies the bounds and the rows."""
        if x is None:
            return False
        return within(x, self.lower, self.upper) and within(self.matrix @ x, self.row_lower, self.row_upper)


@dataclass(frozen=True)
class PrimalDual:
    x: Array
    duals: Array
    """How the cost changes with the right side of each equality row. Other rows hold zero."""


def within(values: Array, lower: Array, upper: Array) -> bool:
    """Whether all values are within their limits, to a solver's tolerance. NaN is never within them."""
    violation = np.maximum(lower - values, values - upper)
    return bool((violation <= _ROW_TOLERANCE * (1 + abs(values))).all())


class Builder:
    """Arguments broadcast against each other, and the indices of new variables and rows come back in that shape."""

    def __init__(self) -> None:
        self._variables: list[list[Array]] = []
        self._rows: list[list[Array]] = []
        self._terms: list[list[Array]] = []

    def add_variables(
        self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0, quadratic: ArrayLike = 0.0
    ) -> Array:
        return _append(self._variables, cost, quadratic, lower, upper)

    def add_rows(self, lower: ArrayLike, upper: ArrayLike) -> Array:
        return _append(self._rows, lower, upper)

    def add_terms(self, rows: Array, variables: Array, coefficients: ArrayLike) -> None:
        """Add coefficient × variable to each row."""
        _append(self._terms, rows, variables, coefficients)

    def add_dynamics(self, x: Array, x0: Array, A: Array, d: Array) -> Array:
        """Rows for x[0] = x0 and x[k+1] - A[k] x[k] = d[k]. Add -B[k] u[k] to rows k + 1 with add_terms().

        The duals of these rows are the costates.
        """
        right_side = np.vstack([x0, d])
        rows = self.add_rows(right_side, right_side)
        self.add_terms(rows, x, 1.0)
        self.add_terms(rows[1:, :, None], x[:-1, None, :], -A)
        return rows

    def build(self) -> Programme:
        cost, quadratic, lower, upper = _joined(self._variables)
        row_lower, row_upper = _joined(self._rows)
        rows, variables, coefficients = _joined(self._terms)
        kept = coefficients != 0
        shape = (len(row_lower), len(cost))
        matrix = sparse.csr_matrix((coefficients[kept], (rows[kept], variables[kept])), shape=shape)
        return Programme(cost, quadratic, lower, upper, matrix, row_lower, row_upper)


def _append(blocks: list[list[Array]], *fields: ArrayLike) -> Array:
    spread = np.broadcast_arrays(*fields)
    first = sum(len(block[0]) for block in blocks)
    blocks.append([field.ravel() for field in spread])
    return first + np.arange(spread[0].size).reshape(spread[0].shape)


def _joined(blocks: list[list[Array]]) -> list[Array]:
    return [np.concatenate(field) for field in zip(*blocks, strict=True)]
