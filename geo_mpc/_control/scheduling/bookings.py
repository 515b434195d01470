"""Books requested pulses, one at a time, where the flight rules leave room."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from geo_mpc._control.timetable import Timetable
from geo_mpc._core.arrays import Array, grid_between, intersect_spans
from geo_mpc._core.constants import DAY_S
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.rules import mission_day
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.thrusters import Thruster

_MIN_BURN_S = 0.01  # The rule checker resolves 0.005 s, so a shorter burn could be counted on the wrong day.


def day_end_s(time_s: float) -> float:
    """The first end of a mission day that is at least a second away."""
    return ((time_s + 1) // DAY_S + 1) * DAY_S


def day_parts(start_s: float, end_s: float) -> list[tuple[float, float]]:
    """A span, cut where mission days end."""
    return list(itertools.pairwise(grid_between(start_s, end_s, DAY_S).tolist()))


@dataclass(frozen=True)
class PulseRequest:
    """A request for `on_s` seconds of full thrust, centred on a time."""

    thruster: Thruster
    centre_s: float
    on_s: float


class Bookings:
    """The new burns of one span. None crosses the end of a mission day, so each counts against one day's limits."""

    def __init__(
        self, scenario: Scenario, committed: Iterable[Burn], start_s: float, end_s: float, shadows_s: Array
    ) -> None:
        self.timetable = Timetable(scenario, committed, start_s, end_s, shadows_s)
        self.start_s = start_s
        self.end_s = self.timetable.end_s
        self.burns: list[Burn] = []

    def starts_left(self, thruster: Thruster, time_s: float) -> float:
        """How many more burns the thruster may start on the mission day of this time."""
        return self.timetable.starts_left(thruster, mission_day(time_s), self.burns)

    def firing_left_s(self, thruster: Thruster, time_s: float) -> float:
        """How much longer the thruster may fire on the mission day of this time."""
        return self.timetable.firing_left_s(thruster, mission_day(time_s), self.burns)

    def free_spans(self, thruster: Thruster) -> Array:
        """The spans that could hold one more burn of this thruster."""
        min_s = max(thruster.min_on_s, _MIN_BURN_S)
        days_s = [
            (start_s, end_s)
            for start_s, end_s in day_parts(self.start_s, max(self.start_s, self.end_s))
            if self.starts_left(thruster, start_s) >= 1 and self.firing_left_s(thruster, start_s) >= min_s
        ]
        spans = intersect_spans(self.timetable.free_spans(thruster, self.burns), np.reshape(days_s, (-1, 2)))
        return spans[spans[:, 1] - spans[:, 0] >= min_s]

    def book(self, pulse: PulseRequest) -> Burn | None:
        """Book the legal burn that is nearest to the request. Under half the minimum on-time, that is no burn."""
        thruster = pulse.thruster
        spans = self.free_spans(thruster)
        if not len(spans) or pulse.on_s < max(0.0 if thruster.throttle else thruster.min_on_s / 2, _MIN_BURN_S):
            return None
        wanted_s = min(max(pulse.on_s, thruster.min_on_s), thruster.longest_on_s)
        left_s = [self.firing_left_s(thruster, start_s) for start_s in spans[:, 0]]
        lengths_s = np.minimum(wanted_s, np.minimum(left_s, spans[:, 1] - spans[:, 0]))
        starts_s = np.clip(pulse.centre_s - lengths_s / 2, spans[:, 0], spans[:, 1] - lengths_s)
        # A burn that is moved along the orbit achieves less of what was requested.
        moved_s = np.minimum(abs(starts_s + lengths_s / 2 - pulse.centre_s), DAY_S)
        k = np.argmax(lengths_s * np.cos(np.pi * moved_s / DAY_S))
        level = min(pulse.on_s / lengths_s[k], 1.0) if thruster.throttle else 1.0
        self.burns.append(Burn(thruster.name, float(starts_s[k]), float(lengths_s[k]), level * thruster.thrust_n))
        return self.burns[-1]
