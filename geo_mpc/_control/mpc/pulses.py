"""Turns impulse by slot into on/off pulses, placed so that they keep clear of each other."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from geo_mpc._base.arrays import Array, spans_between
from geo_mpc._base.constants import DAY_S, HOUR_S
from geo_mpc._control.mpc.slots import Engines, Slots
from geo_mpc._mission.burns import Burn
from geo_mpc._mission.rules import mission_day
from geo_mpc._mission.thrusters import Thruster

CLEARANCE_S = 0.004  # Left around each limit, so that rounding to the millisecond breaks none.
NEGLIGIBLE_MPS = 2e-7
_FARTHEST_MOVE_S = 4 * HOUR_S
_SPARE_CANDIDATES = 2


@dataclass(frozen=True)
class Pulse:
    """A burn that is free to move within its room."""

    thruster: int
    start_s: float
    end_s: float
    room_s: tuple[float, float] = (-np.inf, np.inf)
    day: int = 0
    lane: int = -1
    """Pulses that share a lane may not overlap. There is one lane for each thruster that may fire at once."""
    level: float = 1.0
    """The part of full thrust."""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def centre_s(self) -> float:
        return (self.start_s + self.end_s) / 2


class Scheduler:
    """Knows when each thruster may fire, and what the burns that stand have used up."""

    def __init__(self, engines: Engines, open_spans: Sequence[Array], standing: Sequence[Burn], slot_s: float) -> None:
        self.engines, self.open_spans, self.standing, self._slot_s = engines, open_spans, standing, slot_s
        self._crowded, self._lanes = engines.crowd() or (np.zeros(len(engines.thrusters), dtype=bool), 0)
        self.smooth = np.array(
            [
                t.throttle
                and not (t.min_on_s or t.min_off_s or t.max_starts_per_day or t.longest_on_s < slot_s or crowded)
                and engines.rules.max_firing_s_per_day is None
                for t, crowded in zip(engines.thrusters, self._crowded, strict=True)
            ]
        )
        """Thrusters that can simply be throttled slot by slot."""
        index = {thruster.name: k for k, thruster in enumerate(engines.thrusters)}
        self._started = Counter((index.get(burn.thruster), mission_day(burn.start_s)) for burn in standing)
        self._lane_use: list[list[tuple[float, float]]] = [[] for _ in range(self._lanes)]
        for burn in standing:
            if burn.thruster in index and self._crowded[index[burn.thruster]]:
                lane = min(self._lane_use, key=lambda used: used[-1][1] if used else -np.inf)
                lane.append((burn.start_s, burn.end_s))

    def starts_left(self, thruster: int, day: int) -> float:
        return (self.engines.thrusters[thruster].max_starts_per_day or np.inf) - self._started[thruster, day]

    def shortest_s(self, thruster: int) -> float:
        return max(self.engines.thrusters[thruster].min_on_s, 0.001)

    def latest_start_s(self, pulse: Pulse) -> float:
        """A pulse counts toward its own day, and has run its least time if a new day's news stops it."""
        return (pulse.day + 1) * DAY_S - max(self.shortest_s(pulse.thruster), 0.05)

    def gaps_s(self, pulse: Pulse) -> Array:
        """The rest that each thruster must leave around a pulse whatever its lane, or NaN if it need not."""
        shared = self._crowded & (pulse.lane == 0 and self._lanes == 1)
        gaps_s = np.where(shared, self.engines.rules.min_gap_s or 0.0, np.nan)
        gaps_s[pulse.thruster] = self.engines.thrusters[pulse.thruster].min_off_s
        return gaps_s

    def gap_s(self, one: Pulse, other: Pulse) -> float | None:
        """The rest needed between two pulses, or None if they may overlap."""
        if one.thruster == other.thruster:
            return self.engines.thrusters[one.thruster].min_off_s + CLEARANCE_S
        return (self.engines.rules.min_gap_s or 0.0) + CLEARANCE_S if one.lane == other.lane >= 0 else None

    def gather(self, slots: Slots, amounts_mps: Array, before_s: float) -> list[Pulse]:
        """Wishes for pulses that start before a time: neighbouring slots, merged about their centre of impulse."""
        used = np.flatnonzero((amounts_mps > NEGLIGIBLE_MPS) & ~self.smooth[slots.thruster])
        wishes = []
        for j in sorted(set(slots.thruster[used].tolist())):
            own, thruster = used[slots.thruster[used] == j], self.engines.thrusters[j]
            centres_s = (slots.start_s[own] + slots.end_s[own]) / 2
            halves_s = amounts_mps[own] / self.engines.accelerations_mps2[j] / 2
            pulses = [Pulse(j, c - h, c + h) for c, h in zip(centres_s.tolist(), halves_s.tolist(), strict=True)]
            while len(pulses) > 1:
                starts = Counter(mission_day(pulse.start_s) for pulse in pulses)
                scarce = {day for day, count in starts.items() if count > self.starts_left(j, day)}
                spare_s = [
                    b.start_s
                    - a.end_s
                    - max(thruster.min_off_s, 3 * HOUR_S if mission_day(b.start_s) in scarce else 1.01 * self._slot_s)
                    for a, b in pairwise(pulses)
                ]
                k = int(np.argmin(spare_s))
                if spare_s[k] > 0:
                    break
                pulses[k : k + 2] = [_merged(*pulses[k : k + 2])]
            for pulse in pulses:
                if pulse.start_s - self._slot_s / 2 < before_s:
                    wishes += _split(
                        _throttled(pulse, thruster), thruster.longest_on_s - CLEARANCE_S, thruster.min_off_s + 1.0
                    )
        return wishes

    def place(self, wishes: Sequence[Pulse], placed: Sequence[Pulse] = ()) -> list[Pulse]:
        """Those already placed and, largest first, each wish as near its own time as the rules allow."""
        pulses = list(placed)
        for wish in sorted(wishes, key=lambda p: -p.duration_s * p.level * self.engines.accelerations_mps2[p.thruster]):
            lanes = range(self._lanes) if self._crowded[wish.thruster] else [-1]
            options = [option for lane in lanes for option in self._options(replace(wish, lane=lane), pulses)]
            if options:
                pulses.append(min(options, key=lambda option: option[0])[1])
        return sorted(pulses, key=lambda pulse: pulse.start_s)

    def _options(self, wish: Pulse, pulses: list[Pulse]) -> list[tuple[float, Pulse]]:
        """Legal forms of a wish, each with a measure of how much it was changed."""
        j, shortest_s = wish.thruster, self.shortest_s(wish.thruster)
        taken = [(p.start_s - gap, p.end_s + gap) for p in pulses if (gap := self.gap_s(wish, p)) is not None]
        rivals = Counter(pulse.day for pulse in pulses if pulse.thruster == j)
        options = []
        for low_s, high_s in self._rooms(wish):
            if high_s - low_s < shortest_s + 2 * CLEARANCE_S:
                continue
            room_s = (low_s + CLEARANCE_S, high_s - CLEARANCE_S)
            for first_s, last_s in spans_between(taken, *room_s).tolist():
                duration_s = min(wish.duration_s, last_s - first_s)
                start_s = min(max(wish.centre_s - duration_s / 2, first_s), last_s - duration_s)
                for day in (int(start_s // DAY_S), int(start_s // DAY_S) + 1):
                    begin_s = min(max(start_s, day * DAY_S), self.latest_start_s(replace(wish, day=day)))
                    end_s = min(begin_s + duration_s, last_s)
                    moved_s = abs((begin_s + end_s) / 2 - wish.centre_s)
                    left = self.starts_left(j, day)
                    legal = first_s <= begin_s < end_s and left > 0 and rivals[day] < left + _SPARE_CANDIDATES
                    if legal and moved_s < _FARTHEST_MOVE_S:
                        lost = 1 - (end_s - begin_s) / wish.duration_s + 0.3 * (rivals[day] >= left)
                        pulse = replace(wish, start_s=begin_s, end_s=end_s, room_s=room_s, day=day)
                        options.append(((moved_s / _FARTHEST_MOVE_S) ** 2 + lost, pulse))
        return options

    def _rooms(self, wish: Pulse) -> list[list[float]]:
        spans, thruster = self.open_spans[wish.thruster], self.engines.thrusters[wish.thruster]
        near = (spans[:, 1] > wish.start_s - _FARTHEST_MOVE_S) & (spans[:, 0] < wish.end_s + _FARTHEST_MOVE_S)
        closed = list(self._lane_use[wish.lane]) if wish.lane >= 0 else []
        if not thruster.electric and self.engines.rules.chemical_every_days == 1:
            midnight_s = round(wish.centre_s / DAY_S) * DAY_S
            closed.append((midnight_s, midnight_s))
        return (
            [room for span in spans[near] for room in spans_between(closed, *span).tolist()]
            if closed
            else spans[near].tolist()
        )


def _merged(one: Pulse, other: Pulse) -> Pulse:
    duration_s = one.duration_s + other.duration_s
    centre_s = (one.centre_s * one.duration_s + other.centre_s * other.duration_s) / duration_s
    return Pulse(one.thruster, centre_s - duration_s / 2, centre_s + duration_s / 2)


def _throttled(pulse: Pulse, thruster: Thruster) -> Pulse:
    """A pulse that is too short is spread out if it can be, with room left to shrink it."""
    duration_s = min(2 * thruster.min_on_s, (thruster.min_on_s + thruster.longest_on_s) / 2)
    if not thruster.throttle or pulse.duration_s >= duration_s:
        return pulse
    edges_s = pulse.centre_s - duration_s / 2, pulse.centre_s + duration_s / 2
    return Pulse(pulse.thruster, *edges_s, level=pulse.duration_s / duration_s)


def _split(pulse: Pulse, longest_s: float, rest_s: float) -> list[Pulse]:
    if pulse.duration_s <= longest_s + CLEARANCE_S:
        return [pulse]
    count = int(np.ceil(pulse.duration_s / longest_s))
    each_s = pulse.duration_s / count
    starts_s = pulse.start_s - (count - 1) * rest_s / 2 + np.arange(count) * (each_s + rest_s)
    return [Pulse(pulse.thruster, start_s, start_s + each_s) for start_s in starts_s.tolist()]
