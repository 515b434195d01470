"""A sparse convex programme, built in blocks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from geo_mpc._base.arrays import Array


@dataclass(frozen=True)
class Programme:
    """Minimise cost . x + square . x² / 2, with lower <= x <= upper and floor <= matrix x <= ceiling."""

    cost: Array
    square: Array
    lower: Array
    upper: Array
    matrix: sparse.csr_matrix
    floor: Array
    ceiling: Array

    def in_units(self, size: float, worth: float) -> "Programme":
        """The same programme, with `size` as the unit of its variables and `worth` as that of its cost."""
        costs = self.cost * (size / worth), self.square * (size**2 / worth)
        return Programme(
            *costs, self.lower / size, self.upper / size, self.matrix, self.floor / size, self.ceiling / size
        )


class Builder:
    """Arguments broadcast against each other, and indices come back in that shape."""

    def __init__(self) -> None:
        self._columns: list[list[Array]] = []
        self._rows: list[list[Array]] = []
        self._entries: list[list[Array]] = []

    def columns(self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0, square: ArrayLike = 0.0) -> Array:
        return _append(self._columns, cost, square, lower, upper)

    def rows(self, floor: ArrayLike, ceiling: ArrayLike) -> Array:
        return _append(self._rows, floor, ceiling)

    def put(self, rows: Array, columns: Array, values: ArrayLike) -> None:
        _append(self._entries, rows, columns, values)

    def finish(self) -> Programme:
        (cost, square, lower, upper), (floor, ceiling), (rows, columns, values) = (
            [np.concatenate(field) for field in zip(*blocks, strict=True)]
            for blocks in (self._columns, self._rows, self._entries)
        )
        kept = values != 0
        matrix = sparse.csr_matrix((values[kept], (rows[kept], columns[kept])), shape=(len(floor), len(cost)))
        return Programme(cost, square, lower, upper, matrix, floor, ceiling)


def _append(blocks: list[list[Array]], *fields: ArrayLike) -> Array:
    spread = np.broadcast_arrays(*fields)
    first = sum(len(block[0]) for block in blocks)
    blocks.append([field.ravel() for field in spread])
    return first + np.arange(spread[0].size).reshape(spread[0].shape)
