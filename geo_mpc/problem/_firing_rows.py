"""The rules on firing, as linear rows in the delta-v of control intervals. Each row is a sum of firing times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import HOUR_S
from geo_mpc._core.solvers.terms import Terms
from geo_mpc._scenario.burns import Burn
from geo_mpc.problem._actuators import Actuators, ControlIntervals
from geo_mpc.problem._constraints import FiringConstraint


@dataclass(frozen=True)
class FiringRows:
    """The rows  terms · Δv <= upper_h,  in hours of firing."""

    terms: Terms
    upper_h: Array

    def excess(self, delta_v_mps: Array) -> float:
        """The largest fraction by which any row exceeds its limit."""
        terms = self.terms
        used_h = np.bincount(terms.rows, terms.coefficients * delta_v_mps[terms.variables], len(self.upper_h))
        return float((used_h / self.upper_h - 1).max(initial=0.0))


def simultaneous_rows(actuators: Actuators, intervals: ControlIntervals) -> FiringRows:
    """Rows that limit, in each step, the total firing time of thrusters that may not all fire at once."""
    own = np.flatnonzero(actuators.sharing[intervals.thruster])
    steps, row = np.unique(intervals.step[own], return_inverse=True)
    opens_s = np.full(len(steps), np.inf)
    closes_s = np.full(len(steps), -np.inf)
    np.minimum.at(opens_s, row, intervals.start_s[own])
    np.maximum.at(closes_s, row, intervals.end_s[own])
    return _sums(intervals, own, row, 1.0, actuators.max_simultaneous * (closes_s - opens_s))


def fan_rows(actuators: Actuators, intervals: ControlIntervals) -> FiringRows:
    """Rows that make the aims of a steerable thruster share the time of each interval.

    They are not needed if the rules already allow only one burn at a time.
    """
    is_steered = actuators.free_components.any(axis=1) & ~(actuators.sharing & (actuators.max_simultaneous == 1))
    own = np.flatnonzero(is_steered[intervals.thruster])
    # A complex number packs a thruster and a start time into one key.
    _, first, row, _ = np.unique_all(intervals.thruster[own] + 1j * intervals.start_s[own])
    return _sums(intervals, own, row, 1.0, intervals.length_s[own[first]])


def duty_rows(actuators: Actuators, intervals: ControlIntervals) -> FiringRows:
    """Rows that limit each thruster's daily firing time to what its starts, on-time and off-time allow."""
    max_s = actuators.max_daily_on_s()
    own = np.flatnonzero(np.isfinite(max_s)[intervals.thruster])
    groups, row = np.unique(intervals.day[own] * len(actuators) + intervals.thruster[own], return_inverse=True)
    return _sums(intervals, own, row, 1.0, max_s[groups % len(actuators)])


def daily_rows(
    constraint: FiringConstraint, actuators: Actuators, intervals: ControlIntervals, committed: Sequence[Burn]
) -> FiringRows:
    """Rows that keep each day's weighted firing time within what the committed burns leave of the limit."""
    weights, unit = relative_weights(constraint, actuators)
    own = np.flatnonzero(weights[intervals.thruster])
    days, row = np.unique(intervals.day[own], return_inverse=True)
    return _sums(intervals, own, row, weights[intervals.thruster[own]], constraint.remaining(days, committed) / unit)


def relative_weights(constraint: FiringConstraint, actuators: Actuators) -> tuple[Array, float]:
    """Each thruster's weight divided by the largest, which keeps the rows well scaled, and the largest weight."""
    unit = max(constraint.weights.values())
    return np.array([constraint.weights.get(t.name, 0.0) / unit for t in actuators.thrusters]), unit


def _sums(intervals: ControlIntervals, own: Array, row: Array, weights: Array | float, max_s: Array) -> FiringRows:
    """Σ weight × Δv / acceleration <= max_s, over the intervals of each row. Rows that cannot bind are left out."""
    can_bind = np.bincount(row, weights * intervals.length_s[own], len(max_s)) > max_s + 1e-6
    kept = can_bind[row]
    coefficients = weights / (intervals.acceleration_mps2[own] * HOUR_S)
    terms = Terms.of_unsorted((can_bind.cumsum() - 1)[row[kept]], own[kept], coefficients[kept])
    return FiringRows(terms, max_s[can_bind] / HOUR_S)
