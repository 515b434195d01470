"""The means of control, and the slots of time in which each thruster may fire."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from geo_mpc._base.arrays import Array, spans_between
from geo_mpc._base.constants import DAY_S
from geo_mpc._mission.burns import Burn
from geo_mpc._mission.scenario import Scenario
from geo_mpc._mission.thrusters import Thruster
from geo_mpc._mission.windows import closed_spans

_SHORTEST_SLOT_S = 1.0


class Engines:
    """The working thrusters as arrays, with the rules that bind them together."""

    def __init__(self, scenario: Scenario, thrusters: Sequence[Thruster], mass_kg: float) -> None:
        self.scenario, self.rules, self.thrusters = scenario, scenario.rules, tuple(thrusters)
        self.directions = np.array([t.direction_rtn for t in thrusters]).reshape(-1, 3)
        self.accelerations_mps2 = np.array([t.thrust_n / mass_kg for t in thrusters])
        self.electric = np.array([t.electric for t in thrusters], dtype=bool)
        # Propellant falls exponentially with the sum of delta-v over exhaust speed, so that sum is the cost.
        self.best_exhaust_mps = max(t.exhaust_mps for t in scenario.thrusters)
        self.costs = np.array([self.best_exhaust_mps / t.exhaust_mps for t in thrusters])

    def daily_most_s(self) -> Array:
        """How long each thruster can fire in a day, given its longest burn, its starts and its rests."""
        most_s = np.full(len(self.thrusters), np.inf)
        for k, t in enumerate(self.thrusters):
            if t.max_on_s is not None:
                starts = min(t.max_starts_per_day or np.inf, DAY_S / (t.max_on_s + t.min_off_s))
                most_s[k] = starts * t.max_on_s
        return most_s

    def duty(self, slots: "Slots") -> tuple[Array, Array]:
        """For each slot, a number for its thruster and day, and the part of that day's firing that 1 m/s uses."""
        _, group = np.unique(slots.start_s // DAY_S * len(self.thrusters) + slots.thruster, return_inverse=True)
        return group, 1 / (self.accelerations_mps2 * self.daily_most_s())[slots.thruster]

    def crowd(self) -> tuple[Array, int] | None:
        """The thrusters of which only so many may fire at once, if that ever binds."""
        if self.rules.min_gap_s is not None and len(self.thrusters) > 1:
            return np.ones(len(self.thrusters), dtype=bool), 1
        most = self.rules.max_electric_on
        return (self.electric, most) if most is not None and most < self.electric.sum() else None

    def open_spans(self, start_s: float, end_s: float, shadows_s: Array, standing: Sequence[Burn] = ()) -> list[Array]:
        """For each thruster, when it may fire, leaving room around the burns that stand."""
        crowd = self.crowd()
        alone = {t.name for t, a in zip(self.thrusters, crowd[0], strict=True) if a} if crowd and crowd[1] == 1 else ()
        spans = []
        for thruster in self.thrusters:
            closed = [np.zeros((0, 2)), *closed_spans(self.scenario, thruster, start_s, end_s, shadows_s).values()]
            for burn in standing:
                own = burn.thruster == thruster.name
                if own or (thruster.name in alone and burn.thruster in alone):
                    gap_s = thruster.min_off_s if own else self.rules.min_gap_s or 0.0
                    closed.append(np.array([[burn.start_s - gap_s, burn.end_s + gap_s]]))
            spans.append(spans_between(np.concatenate(closed), start_s, end_s))
        return spans


@dataclass(frozen=True)
class Slots:
    """Spans over which one thruster's impulse is spread evenly. A cell is a step of the grid."""

    thruster: Array
    cell: Array
    start_s: Array
    end_s: Array

    @classmethod
    def on_grid(cls, grid_s: Array, open_spans: Sequence[Array], finest: int = 1) -> "Slots":
        """A thruster that is seldom open has each cell cut in up to `finest` slots, as each chance then counts."""
        parts = [np.zeros((4, 0))]
        for thruster, spans in enumerate(open_spans):
            open_part = np.diff(spans).sum() / (grid_s[-1] - grid_s[0])
            pieces = round(1 / max(open_part, 1 / finest))
            fine_s = grid_s[:-1, None] + np.diff(grid_s)[:, None] * np.arange(pieces) / pieces
            cuts_s = np.union1d(np.append(fine_s, grid_s[-1]), spans.ravel())
            middles_s = (cuts_s[:-1] + cuts_s[1:]) / 2
            inside = (np.searchsorted(spans.ravel(), middles_s) % 2 == 1) & (np.diff(cuts_s) >= _SHORTEST_SLOT_S)
            cells = np.searchsorted(grid_s, middles_s) - 1
            parts.append(np.array([np.full(len(cells), thruster), cells, cuts_s[:-1], cuts_s[1:]])[:, inside])
        thrusters, cells, start_s, end_s = np.hstack(parts)
        return cls(thrusters.astype(int), cells.astype(int), start_s, end_s)

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, chosen: Array) -> "Slots":
        return Slots(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def length_s(self) -> Array:
        return self.end_s - self.start_s


def grid_between(start_s: float, end_s: float, step_s: float) -> Array:
    """The two ends, and each multiple of the step between them."""
    inner_s = np.arange(start_s // step_s + 1, end_s / step_s) * step_s
    return np.concatenate([[start_s], inner_s[(inner_s > start_s + 1e-6) & (inner_s < end_s - 1e-6)], [end_s]])
