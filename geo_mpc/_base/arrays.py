"""The array type, and small operations on angles and spans of time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def wrap_rad(angle_rad: ArrayLike) -> Array:
    """The same angle in [-pi, pi)."""
    return (np.asarray(angle_rad) + np.pi) % (2 * np.pi) - np.pi


def merge_spans(spans: ArrayLike) -> Array:
    """The union of (start, end) rows, as sorted rows that do not touch."""
    rows = np.asarray(spans, dtype=float).reshape(-1, 2)
    if len(rows) < 2:
        return rows
    rows = rows[np.argsort(rows[:, 0])]
    reach = np.maximum.accumulate(rows[:, 1])
    first = np.flatnonzero(np.append(True, rows[1:, 0] > reach[:-1]))
    return np.column_stack([rows[first, 0], reach[np.append(first[1:], len(rows)) - 1]])


def spans_between(blocked: ArrayLike, start: float, end: float) -> Array:
    """What is left of (start, end) without the blocked spans."""
    edges = np.concatenate([[-np.inf], merge_spans(blocked).ravel(), [np.inf]])
    free = np.clip(edges, start, end).reshape(-1, 2)
    return free[free[:, 1] > free[:, 0]]


def overlap(spans: Array, starts: ArrayLike, ends: ArrayLike) -> Array:
    """How much of each (start, end) the merged spans cover."""
    if not len(spans):
        return np.zeros(np.shape(starts))
    covered = np.repeat(np.append(0.0, np.cumsum(spans[:, 1] - spans[:, 0])), 2)[1:-1]
    edges = spans.ravel()
    return np.interp(np.asarray(ends), edges, covered) - np.interp(np.asarray(starts), edges, covered)
