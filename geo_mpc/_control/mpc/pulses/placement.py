"""Merges the relaxed plan's intervals into pulses, and places them where the rules leave room."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geo_mpc._control.mpc.options import PlannerOptions
from geo_mpc._control.timetable import Timetable
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.steering import AIM_SIZE, direction_and_offset
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc.problem._actuators import NEGLIGIBLE_MPS, Actuators, ControlIntervals

# This clearance is left around each limit, so that rounding to the millisecond violates none.
CLEARANCE_S = 0.004


@dataclass(frozen=True)
class Pulse:
    """A burn that is free to move within its window."""

    thruster: int
    start_s: float
    end_s: float
    level: float = 1.0
    """The fraction of full thrust."""
    window_s: tuple[float, float] = (-np.inf, np.inf)
    day: int = 0
    """The mission day against whose limit on starts this pulse counts."""
    aim: tuple[float, ...] = (0.0,) * AIM_SIZE

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def centre_s(self) -> float:
        return (self.start_s + self.end_s) / 2

    def overlaps(self, other: "Pulse | Burn") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s


class Scheduler:
    """Turns relaxed intervals into candidate pulses, and finds times for them that the flight rules allow."""

    def __init__(self, actuators: Actuators, timetable: Timetable, options: PlannerOptions) -> None:
        self.options = options
        self.actuators = actuators
        self.timetable = timetable
        self.shortest_s = actuators.shortest_s
        names = [thruster.name for thruster in actuators.thrusters]
        self.gaps_s = np.array([[timetable.gap_s(one, other) for other in names] for one in names])
        """The minimum off-time between two thrusters' pulses, or minus infinity if they may overlap."""
        interval_s = actuators.scenario.controller.slot_s
        is_scarce = (actuators.start_costs > 0) | [bool(t.max_starts_per_day) for t in actuators.thrusters]
        self._merge_s = np.clip(self.gaps_s.diagonal(), 1.01 * interval_s, options.max_shift_s)
        self._merge_s = np.maximum(self._merge_s, options.merge_gap_s * is_scarce)

    def starts_left(self, thruster: int, day: int) -> float:
        return self.timetable.starts_left(self.actuators.thrusters[thruster], day)

    def latest_start_s(self, thruster: int, day: int) -> float:
        """The latest start of a pulse that counts toward this day.

        It is early enough for the pulse to complete its minimum on-time if a failure stops it at midnight.
        """
        return (day + 1) * DAY_S - max(self.actuators.thrusters[thruster].min_on_s, 0.05)

    def gap_s(self, one: Pulse, other: Pulse) -> float:
        """The minimum gap between two pulses.

        Pulses that share a limit on simultaneous firing, and do not overlap now, are kept apart. The number that fire
        at once then cannot grow.
        """
        gap_s = self.gaps_s[one.thruster, other.thruster]
        sharing = self.actuators.sharing
        if gap_s < 0 and sharing[one.thruster] and sharing[other.thruster] and not one.overlaps(other):
            gap_s = 0.0
        return float(gap_s) + CLEARANCE_S

    def delta_v_mps(self, pulse: Pulse) -> float:
        return pulse.duration_s * pulse.level * self.actuators.accelerations_mps2[pulse.thruster]

    def burn(self, pulse: Pulse) -> Burn:
        """Convert a pulse to a burn, with its times rounded to the millisecond."""
        thruster = self.actuators.thrusters[pulse.thruster]
        duration_s = min(max(round(pulse.duration_s, 3), thruster.min_on_s, 0.001), thruster.longest_on_s)
        burn = Burn(thruster.name, round(pulse.start_s, 3), duration_s, pulse.level * thruster.thrust_n)
        if not any(pulse.aim):
            return burn
        direction, offset_m = (
            tuple(each[0].tolist()) for each in direction_and_offset(thruster, np.array([pulse.aim]))
        )
        return replace(burn, direction_rtn=direction, offset_m=offset_m if any(offset_m) else None)

    def merged(self, intervals: ControlIntervals, delta_v_mps: Array, before_s: float = np.inf) -> list[Pulse]:
        """Merge neighbouring intervals into pulses about their centres of impulse, up to `before_s`."""
        used = np.flatnonzero((delta_v_mps > NEGLIGIBLE_MPS) & ~self.actuators.continuous[intervals.thruster])
        halves_s = delta_v_mps[used] / intervals.acceleration_mps2[used] / 2
        centres_s = (intervals.start_s[used] + intervals.end_s[used]) / 2
        by_thruster: dict[int, list[Pulse]] = {}
        columns = (intervals.thruster[used], centres_s, halves_s, intervals.aim[used])
        for k, centre_s, half_s, aim in zip(*(column.tolist() for column in columns), strict=True):
            pulses = by_thruster.setdefault(k, [])
            pulses.append(Pulse(k, centre_s - half_s, centre_s + half_s, aim=tuple(aim)))
            if len(pulses) > 1 and pulses[-1].start_s - pulses[-2].end_s <= self._merge_s[k]:
                pulses[-2:] = [_joined(*pulses[-2:])]
        return [pulse for pulses in by_thruster.values() for pulse in pulses if pulse.start_s < before_s]

    def shaped(self, pulses: Sequence[Pulse]) -> list[Pulse]:
        """Lengthen the pulses that are too short, if they can be throttled, and split those that are too long."""
        pairs = [(pulse, self.actuators.thrusters[pulse.thruster]) for pulse in pulses]
        return [part for pulse, own in pairs for part in _split(_throttled(pulse, own), own, self.options.max_shift_s)]

    def place(self, candidates: Sequence[Pulse], placed: Sequence[Pulse] = ()) -> list[Pulse]:
        """Add the candidates to the placed pulses, largest first, each as near its own time as the rules allow."""
        pulses = list(placed)
        for candidate in sorted(candidates, key=lambda pulse: -self.delta_v_mps(pulse)):
            if placements := self._placements(candidate, pulses):
                pulses.append(self._with_window(min(placements, key=lambda placement: placement[0])[1]))
        return sorted(pulses, key=lambda pulse: pulse.start_s)

    def _placements(self, candidate: Pulse, pulses: list[Pulse]) -> list[tuple[float, Pulse]]:
        """The placements of a candidate that the rules allow, each with a measure of how much it was changed."""
        thrusters = self.actuators.thrusters
        max_shift_s = self.options.max_shift_s
        k = candidate.thruster
        booked = [Burn(thrusters[p.thruster].name, p.start_s, p.duration_s, 1.0) for p in pulses]
        spans = self.timetable.free_spans(thrusters[k], booked) + np.array([CLEARANCE_S, -CLEARANCE_S])
        spans = spans[(spans[:, 1] > candidate.start_s - max_shift_s) & (spans[:, 0] < candidate.end_s + max_shift_s)]
        starts = Counter(pulse.day for pulse in pulses if pulse.thruster == k)
        placements = []
        for first_s, last_s in spans.tolist():
            duration_s = min(candidate.duration_s, last_s - first_s)
            nearest_s = min(max(candidate.centre_s - duration_s / 2, first_s), last_s - duration_s)
            for day in (int(nearest_s // DAY_S), int(nearest_s // DAY_S) + 1):
                start_s = min(max(nearest_s, day * DAY_S), self.latest_start_s(k, day))
                end_s = min(start_s + duration_s, last_s)
                moved = abs((start_s + end_s) / 2 - candidate.centre_s) / max_shift_s
                left = self.starts_left(k, day)
                # A day may get more pulses than its limit on starts, because the refinement will choose among them.
                if first_s <= start_s < end_s and left > 0 and moved < 1:
                    lost = 1 - (end_s - start_s) / candidate.duration_s + 0.3 * (starts[day] >= left)
                    placements.append((moved**2 + lost, replace(candidate, start_s=start_s, end_s=end_s, day=day)))
        return placements

    def _with_window(self, pulse: Pulse) -> Pulse:
        thruster = self.actuators.thrusters[pulse.thruster]
        spans = self.timetable.open_spans(thruster)
        opens_s, closes_s = spans[np.searchsorted(spans[:, 0], pulse.centre_s) - 1].tolist()
        for burn in self.timetable.committed:
            if self.timetable.share_a_limit(thruster.name, burn.thruster) and not pulse.overlaps(burn):
                opens_s = max(opens_s, burn.end_s) if burn.start_s < pulse.start_s else opens_s
                closes_s = min(closes_s, burn.start_s) if burn.start_s > pulse.start_s else closes_s
        return replace(pulse, window_s=(opens_s + CLEARANCE_S, closes_s - CLEARANCE_S))


def _joined(one: Pulse, other: Pulse) -> Pulse:
    duration_s = one.duration_s + other.duration_s
    centre_s = (one.centre_s * one.duration_s + other.centre_s * other.duration_s) / duration_s
    aim = one.aim
    if other.aim != aim:
        aim = tuple(
            (a * one.duration_s + b * other.duration_s) / duration_s for a, b in zip(aim, other.aim, strict=True)
        )
    return Pulse(one.thruster, centre_s - duration_s / 2, centre_s + duration_s / 2, aim=aim)


def _throttled(pulse: Pulse, thruster: Thruster) -> Pulse:
    """Spread a short pulse over twice the minimum on-time at lower thrust, so that it has room to shrink."""
    duration_s = min(2 * thruster.min_on_s, (thruster.min_on_s + thruster.longest_on_s) / 2)
    if not thruster.throttle or pulse.duration_s >= duration_s:
        return pulse
    start_s = pulse.centre_s - duration_s / 2
    return replace(pulse, start_s=start_s, end_s=start_s + duration_s, level=pulse.duration_s / duration_s)


def _split(pulse: Pulse, thruster: Thruster, max_shift_s: float) -> list[Pulse]:
    if pulse.duration_s <= thruster.longest_on_s:
        return [pulse]
    count = int(np.ceil(pulse.duration_s / (thruster.longest_on_s - CLEARANCE_S)))
    each_s = pulse.duration_s / count
    # After so long an off-time, a second part would be at the wrong place in the orbit, so only one is kept.
    if thruster.min_off_s > max_shift_s:
        count = 1
        each_s = thruster.longest_on_s - CLEARANCE_S
    period_s = each_s + thruster.min_off_s + 1.0
    starts_s = pulse.centre_s - each_s / 2 + (np.arange(count) - (count - 1) / 2) * period_s
    return [replace(pulse, start_s=start_s, end_s=start_s + each_s) for start_s in starts_s.tolist()]
