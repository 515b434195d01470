"""The times at which the flight rules leave room for another burn. Every controller places its pulses with this."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from geo_mpc._core.arrays import Array, intersect_spans, spans_between
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.rules import mission_day
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc._scenario.windows import NO_SPANS, open_spans
from geo_mpc.problem._actuators import simultaneous_firing_limit
from geo_mpc.problem._constraints import firing_constraints

_SHADOW_PAD_S = 60.0


def shadow_spans(eclipses_s: Array) -> Array:
    """The spans that electric thrusters avoid: each eclipse with its penumbra, plus a margin for timing error."""
    return eclipses_s[:, [0, -1]] + [-_SHADOW_PAD_S, _SHADOW_PAD_S]


class Timetable:
    """The flight rules over one span of time, together with the burns that are already committed in it."""

    def __init__(
        self,
        scenario: Scenario,
        committed: Iterable[Burn],
        start_s: float,
        end_s: float,
        shadows_s: Array = NO_SPANS,
        torque_gap_s: float = -math.inf,
    ) -> None:
        """`torque_gap_s` is an additional minimum gap between any two burns that load the wheels."""
        self._torque_gap_s = torque_gap_s
        self._loading = {t.name for t in scenario.thrusters if t.gives_torque and scenario.momentum}
        self.scenario = scenario
        self.committed = list(committed)
        self.start_s = start_s
        self.end_s = min(end_s, scenario.duration_s)
        self._shadows_s = shadows_s
        sharing, self._max_simultaneous = simultaneous_firing_limit(scenario, scenario.thrusters)
        self._sharing = {t.name for t, shares in zip(scenario.thrusters, sharing, strict=True) if shares}
        self._off_times_s = {thruster.name: thruster.min_off_s for thruster in scenario.thrusters}
        self._started = Counter((burn.thruster, mission_day(burn.start_s)) for burn in self.committed)
        self._firing_constraints = firing_constraints(scenario)
        self._open: dict[str, Array] = {}

    def gap_s(self, one: str, other: str) -> float:
        """The minimum time between burns of two thrusters, or minus infinity if they may overlap."""
        gap_s = self._torque_gap_s if one in self._loading and other in self._loading else -math.inf
        if one == other:
            return max(gap_s, self._off_times_s[one])
        if self.share_a_limit(one, other) and self._max_simultaneous == 1:
            return max(gap_s, self.scenario.rules.min_gap_s or 0.0)
        return gap_s

    def share_a_limit(self, one: str, other: str) -> bool:
        return one in self._sharing and other in self._sharing

    def open_spans(self, thruster: Thruster) -> Array:
        """When the thruster may fire, given the rules and the committed burns."""
        if thruster.name not in self._open:
            spans = open_spans(self.scenario, thruster, self.start_s, self.end_s, self._shadows_s)
            self._open[thruster.name] = self._clear_of(spans, thruster.name, self.committed)
        return self._open[thruster.name]

    def free_spans(self, thruster: Thruster, booked: Sequence[Burn]) -> Array:
        """When the thruster may fire, given the rules, the committed burns and also the `booked` ones."""
        return self._clear_of(self.open_spans(thruster), thruster.name, [*self.committed, *booked])

    def starts_left(self, thruster: Thruster, day: int, booked: Sequence[Burn] = ()) -> float:
        started = sum(burn.thruster == thruster.name and mission_day(burn.start_s) == day for burn in booked)
        return (thruster.max_starts_per_day or math.inf) - self._started[thruster.name, day] - started

    def firing_left_s(self, thruster: Thruster, day: int, booked: Sequence[Burn] = ()) -> float:
        left_s = [
            constraint.remaining(np.array([day]), [*self.committed, *booked])[0] / weight
            for constraint in self._firing_constraints
            if (weight := constraint.weights.get(thruster.name))
        ]
        return min(left_s, default=math.inf)

    def _clear_of(self, spans: Array, name: str, burns: Sequence[Burn]) -> Array:
        gaps_s = [self.gap_s(name, burn.thruster) for burn in burns]
        taken = [(b.start_s - gap_s, b.end_s + gap_s) for b, gap_s in zip(burns, gaps_s, strict=True) if gap_s >= 0]
        if name in self._sharing and self._max_simultaneous > 1:
            taken += self._full_spans([burn for burn in burns if burn.thruster in self._sharing])
        return intersect_spans(spans, spans_between(taken, self.start_s, self.end_s)) if taken else spans

    def _full_spans(self, burns: Sequence[Burn]) -> list[tuple[float, float]]:
        """The spans in which these burns already reach the limit on simultaneous firing."""
        edges = sorted(edge for burn in burns for edge in ((burn.start_s, 1), (burn.end_s, -1)))
        firing = np.cumsum([change for _, change in edges])
        return [(edges[k][0], edges[k + 1][0]) for k in np.flatnonzero(firing >= self._max_simultaneous)]
