"""The flight rules as linear rows in the pulses' switching times, ordered as all starts and then all ends."""

from collections.abc import Sequence

import numpy as np

from geo_mpc._control.mpc.pulses.placement import CLEARANCE_S, Pulse, Scheduler
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc.problem._actuators import ControlIntervals
from geo_mpc.problem._constraints import FiringConstraint
from geo_mpc.problem._firing_rows import relative_weights


class SwitchingRules:
    """The rows  matrix @ (change of the switching times) <= room_s.

    For each row, `pulses` holds the indices of the one or two pulses that it constrains.
    """

    def __init__(self, scheduler: Scheduler, pulses: Sequence[Pulse], reach_s: float = np.inf) -> None:
        """Rows with more room than `reach_s` are left out, because the step cannot make them active."""
        self._scheduler = scheduler
        self._pulses = pulses
        self._starts, self._ends = np.eye(2 * len(pulses)).reshape(2, len(pulses), -1)
        rules: list[tuple[Array, float, int, int]] = []
        for k, pulse in enumerate(pulses):
            opens_s, closes_s = pulse.window_s
            rules += [
                (-self._starts[k], pulse.start_s - max(opens_s, pulse.day * DAY_S), k, k),
                (self._starts[k], scheduler.latest_start_s(pulse.thruster, pulse.day) - pulse.start_s, k, k),
                (self._ends[k], closes_s - pulse.end_s, k, k),
            ]
            for later, other in enumerate(pulses[k + 1 :], k + 1):
                room_s = other.start_s - pulse.end_s - scheduler.gap_s(pulse, other)
                if room_s < reach_s:
                    rules.append((self._ends[k] - self._starts[later], room_s, k, later))
        rules = [rule for rule in rules if rule[1] < reach_s]
        self.matrix = np.array([row for row, *_ in rules]).reshape(len(rules), 2 * len(pulses))
        self.room_s = np.maximum([room_s for _, room_s, *_ in rules], 0.0)
        self.pulses = np.array([pair for _, _, *pair in rules], dtype=int).reshape(-1, 2)

    def daily(
        self, constraint: FiringConstraint, days: Array, intervals: ControlIntervals
    ) -> tuple[Array, Array, Array]:
        """The rows of a daily firing limit: terms in the switching times, terms in the intervals' delta-v, and room."""
        weights, unit = relative_weights(constraint, self._scheduler.actuators)
        thruster, start_s, end_s, begun = np.array([(p.thruster, p.start_s, p.end_s, p.day) for p in self._pulses]).T
        own_weights = weights[thruster.astype(int)]
        day = days[:, None]
        # A pulse counts in full toward the day that it begins in, unless it spans midnight already.
        spans_midnight = end_s > (begun + 1) * DAY_S
        ends_in = begun + spans_midnight == day
        by_edge = (own_weights * ends_in) @ self._ends - (own_weights * (begun == day)) @ self._starts
        firing_s = np.clip(end_s, day * DAY_S, (day + 1) * DAY_S) - np.clip(start_s, day * DAY_S, (day + 1) * DAY_S)
        by_interval = (intervals.day == day) * weights[intervals.thruster] / intervals.acceleration_mps2
        left_s = constraint.remaining(days, self._scheduler.timetable.committed) / unit - CLEARANCE_S * len(
            self._pulses
        )
        # That count would be wrong if a pulse grew past midnight, so further rows prevent it.
        midnight = self._ends[~spans_midnight & (own_weights > 0)]
        until_midnight_s = ((begun + 1) * DAY_S - end_s)[~spans_midnight & (own_weights > 0)]
        return (
            np.vstack([by_edge, midnight]),
            np.vstack([by_interval, np.zeros((len(midnight), len(intervals)))]),
            np.append(np.maximum(left_s, 0.0) - firing_s @ own_weights, until_midnight_s),
        )
