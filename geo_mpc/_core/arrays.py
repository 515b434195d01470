"""The array type, and small operations on angles and time spans. A span is a (start, end) row of an array."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def wrap_rad(angle_rad: ArrayLike) -> Array:
    """The same angle in [-pi, pi)."""
    return (np.asarray(angle_rad) + np.pi) % (2 * np.pi) - np.pi


def unwrap_rad(angles_rad: Array) -> Array:
    """np.unwrap(), which is slow even when there is no jump to remove."""
    return np.unwrap(angles_rad) if (abs(angles_rad[1:] - angles_rad[:-1]) >= np.pi).any() else angles_rad


def merge_spans(spans: ArrayLike) -> Array:
    """The union of (start, end) rows, as sorted rows that do not touch."""
    rows = np.asarray(spans, dtype=float).reshape(-1, 2)
    if len(rows) < 2:
        return rows
    rows = rows[np.argsort(rows[:, 0])]
    latest_end = np.maximum.accumulate(rows[:, 1])
    first = np.flatnonzero(np.append(True, rows[1:, 0] > latest_end[:-1]))
    return np.column_stack([rows[first, 0], latest_end[np.append(first[1:], len(rows)) - 1]])


def spans_between(blocked: ArrayLike, start: float, end: float) -> Array:
    """The parts of (start, end) that lie outside the blocked spans."""
    edges = np.concatenate([[-np.inf], merge_spans(blocked).ravel(), [np.inf]])
    free = np.clip(edges, start, end).reshape(-1, 2)
    return free[free[:, 1] > free[:, 0]]


def overlap(spans: Array, starts: ArrayLike, ends: ArrayLike) -> Array:
    """The length of each interval (start, end) that is covered by the spans, which must be sorted and disjoint."""
    if not len(spans):
        return np.zeros(np.shape(starts))
    covered = np.repeat(np.append(0.0, np.cumsum(spans[:, 1] - spans[:, 0])), 2)[1:-1]
    edges = spans.ravel()
    return np.interp(np.asarray(ends), edges, covered) - np.interp(np.asarray(starts), edges, covered)


def intersect_spans(one: Array, other: Array) -> Array:
    """The intersection of two sets of sorted spans. Spans that only touch are not merged."""
    cuts = np.union1d(one, other)
    middles = (cuts[:-1] + cuts[1:]) / 2
    return np.column_stack([cuts[:-1], cuts[1:]])[within_spans(one, middles) & within_spans(other, middles)]


def within_spans(spans: Array, times: Array) -> Array:
    """For each time, whether it lies within one of the sorted spans, ends included."""
    last_begun = np.searchsorted(spans[:, 0], times, side="right")
    return times <= np.append(-np.inf, spans[:, 1])[last_begun]


def grid_between(start: float, end: float, step: float) -> Array:
    """The two ends, and each multiple of the step between them."""
    inner = np.arange(start // step + 1, end / step) * step
    return np.concatenate([[start], inner[(inner > start + 1e-6) & (inner < end - 1e-6)], [end]])


def interpolate_rows(times: Array, nodes: Array, rows: Array) -> Array:
    """np.interp() for each column, with one search of the nodes for all of them."""
    places = np.interp(times, nodes, np.arange(len(nodes), dtype=float))
    k = places.astype(int)
    before = rows[k]
    return before + (places - k)[:, None] * (rows[np.minimum(k + 1, len(nodes) - 1)] - before)


def running_integral(values: Array, times: Array) -> Array:
    """The cumulative integral along the first axis, from the first time to each time, by the trapezium rule."""
    areas = ((values[1:] + values[:-1]).T * (np.diff(times) / 2)).T
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum(areas, axis=0)])


def ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Concatenate range(start, stop) for each pair. Returns the index of each integer's range, and the integers."""
    counts = np.maximum(stops - starts, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - counts.cumsum() + counts)[owner]
