"""The on/off rules as mixed-integer linear constraints on a grid of steps, as in unit commitment.

A burn covers consecutive steps of its thruster. It may begin at any time in the first and end at any time in the last,
so its duration is continuous. Off-times are counted in whole steps, which is conservative by less than two steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from geo_mpc._control.timetable import Timetable
from geo_mpc._core.arrays import Array, ranges
from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._scenario.burns import Burn, in_order
from geo_mpc.problem._actuators import NEGLIGIBLE_MPS, simultaneous_firing_limit

# A step that is on must fire for longer than the rule checker's resolution, so that its start is counted on the right
# day.
_MIN_FIRING_S = 0.02


@dataclass(frozen=True)
class OnOffRules:
    """Matrices have a row for each step, and a column for each of the scenario's thrusters."""

    # The on/off rules on a grid. Each matrix has a row for each step, and a column for each thruster.
    timetable: Timetable
    times_s: Array
    """The edges of the steps. They include midnights, and the edges of every span in which a thruster may fire."""
    max_mps: Array
    """The delta-v at full thrust, or zero where the thruster may not fire."""
    thrusts_n: Array
    is_pulsed: Array
    """Whether each thruster needs these rules. One that throttles, and has no rule on timing, does not."""

    @property
    def steps_s(self) -> Array:
        return np.diff(self.times_s)

    @property
    def seconds_per_mps(self) -> Array:
        return self.steps_s[:, None] / np.where(self.max_mps > 0, self.max_mps, np.inf)

    def constraints(self, delta_v: cp.Expression, on: cp.Expression, start: cp.Expression) -> list[cp.Constraint]:
        """`on` says whether a thruster fires in a step, and `start` whether a burn begins there."""
        firing_h = cp.multiply(self.seconds_per_mps / HOUR_S, delta_v)
        constraints = [on <= 1.0 * (self.max_mps > 0) * self.is_pulsed, start <= on]
        for k in np.flatnonzero(self.is_pulsed).tolist():
            constraints += self._of_thruster(k, firing_h[:, k], on[:, k], start[:, k])
        return [*constraints, *self._between_thrusters(on, start)]

    def _of_thruster(
        self, k: int, firing_h: cp.Expression, on: cp.Expression, start: cp.Expression
    ) -> Iterator[cp.Constraint]:
        thruster = self.timetable.scenario.thrusters[k]
        steps_h = self.steps_s / HOUR_S
        previous = sparse.eye_array(len(steps_h), k=-1, format="csr")
        # No burn may cross from one window into the next, even if they touch.
        may_continue = ~np.isin(self.times_s[:-1], self.timetable.open_spans(thruster)[:, 0])
        stop = on - previous.T @ (on - start)
        yield on - start <= cp.multiply(may_continue, previous @ on)
        # A thruster fires for the whole of any step in which its burn neither starts nor stops.
        yield firing_h <= cp.multiply(np.minimum(steps_h, thruster.longest_on_s / HOUR_S), on)
        yield firing_h >= cp.multiply(steps_h, on - start - stop)
        yield firing_h >= _MIN_FIRING_S / HOUR_S * on

        # No burn starts within the minimum off-time after a step that is on, nor in the very next step.
        yield on + self._following(max(thruster.min_off_s, _MIN_FIRING_S)) @ start <= 1

        min_h = thruster.min_on_s / HOUR_S
        max_h = min(thruster.longest_on_s / HOUR_S, steps_h.sum())
        so_far_h = cp.Variable(len(steps_h), nonneg=True, name=f"burn_so_far_h_{k}")
        yield so_far_h <= previous @ so_far_h + firing_h
        yield so_far_h >= previous @ so_far_h + firing_h - max_h * (1 - on)
        yield so_far_h <= max_h * on
        yield so_far_h >= min_h * stop
        # The rows above imply this one, but it tightens their linear relaxation, which shortens the search.
        yield firing_h + self._following(thruster.min_on_s) @ firing_h >= min_h * start

        if thruster.max_starts_per_day:
            day_of_step = (self.times_s[:-1] + self.steps_s / 2) // DAY_S
            days = np.unique(day_of_step)
            left = [max(self.timetable.starts_left(thruster, int(day)), 0) for day in days]
            yield 1.0 * (day_of_step == days[:, None]) @ start <= np.array(left)

    def _between_thrusters(self, on: cp.Expression, start: cp.Expression) -> Iterator[cp.Constraint]:
        sharing, max_on = self._shared_limit()
        if not sharing.any():
            return
        if self._may_take_turns():
            # The relaxed problem already limits their total firing time in a step. In addition, only one of them may
            # fire across the edge of the step.
            yield (on - start) @ (1.0 * sharing) <= 1
        else:
            gaps = self._following(self.timetable.scenario.rules.min_gap_s or 0.0)
            yield (on + gaps @ start) @ (1.0 * sharing) <= max_on

    def _shared_limit(self) -> tuple[Array, int]:
        return simultaneous_firing_limit(self.timetable.scenario, self.timetable.scenario.thrusters)

    def _may_take_turns(self) -> bool:
        """Whether the thrusters that share a limit fire one at a time, and one may start as soon as another stops."""
        return self._shared_limit()[1] == 1 and not self.timetable.scenario.rules.min_gap_s

    def _following(self, span_s: float) -> sparse.csr_array:
        """For each step, a row that sums the later steps that begin less than `span_s` after its end."""
        count = len(self.steps_s)
        ends = np.searchsorted(self.times_s[:-1], self.times_s[1:] + span_s - 1e-6)
        rows, columns = ranges(np.arange(1, count + 1), ends)
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(count, count))

    def burns(self, delta_v_mps: Array, on: Array, start: Array) -> list[Burn]:
        """The burns that give exactly this delta-v in each step."""
        thrusters = self.timetable.scenario.thrusters
        firing_s = np.clip(delta_v_mps, 0.0, self.max_mps) * self.seconds_per_mps
        continued = on & ~start
        continues = np.vstack([continued[1:], np.zeros(len(thrusters), dtype=bool)])
        # A burn that lies within one step is centred in the time that the other thrusters leave.
        turns = self._shared_limit()[0] & self._may_take_turns()
        within_s = firing_s * (start & ~continues)
        spare_s = self.steps_s - (firing_s * on) @ turns
        first_s = (firing_s * continued) @ turns + spare_s / 2
        queued_s = first_s[:, None] + (within_s * turns).cumsum(axis=1) - within_s
        waits_s = np.where(turns, queued_s, (self.steps_s[:, None] - firing_s) / 2)
        waits_s = np.where(continues, self.steps_s[:, None] - firing_s, waits_s)

        burns = []
        for step, k in np.argwhere(start):
            thruster = thrusters[k]
            last = step + np.argmin(continues[step:, k])
            duration_s = np.clip(firing_s[step : last + 1, k].sum(), thruster.min_on_s, thruster.longest_on_s)
            start_s = round(float(self.times_s[step] + max(waits_s[step, k], 0.0)), 6)
            burns.append(Burn(thruster.name, start_s, round(float(duration_s), 6), float(self.thrusts_n[k])))
        for step, k in np.argwhere((delta_v_mps > NEGLIGIBLE_MPS) & (self.max_mps > 0) & ~self.is_pulsed):
            thrust_n = float(self.thrusts_n[k] * firing_s[step, k] / self.steps_s[step])
            burns.append(Burn(thrusters[k].name, float(self.times_s[step]), float(self.steps_s[step]), thrust_n))
        return in_order(burns)

    def delta_v_mps(self, burns: list[Burn]) -> Array:
        """The delta-v that a list of burns gives in each step."""
        names = [thruster.name for thruster in self.timetable.scenario.thrusters]
        full_mps2 = (self.max_mps / self.steps_s[:, None]).max(axis=0)
        delta_v_mps = np.zeros(self.max_mps.shape)
        for burn in burns:
            k = names.index(burn.thruster)
            firing_s = np.diff(np.clip(self.times_s, burn.start_s, burn.end_s))
            delta_v_mps[:, k] += firing_s * full_mps2[k] * burn.thrust_n / self.thrusts_n[k]
        return delta_v_mps
