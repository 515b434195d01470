"""Chooses the days on which strong thrusters fire.

Three things make the problem non-convex: the fixed cost of each thruster start, the minimum impulse bit and the
minimum off-time. The long horizon is therefore solved with such thrusters allowed to fire on only one day in each
period. The period with the lowest cost, starts included, is chosen.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from geo_mpc._control.mpc.long_horizon.relaxed import LongHorizon
from geo_mpc._control.mpc.long_horizon.solution import RelaxedSolution
from geo_mpc._core.arrays import Array, merge_spans
from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._core.errors import SolverError
from geo_mpc._scenario.windows import open_spans
from geo_mpc.problem._actuators import ControlIntervals
from geo_mpc.problem._costs import TYPICAL_MPS2
from geo_mpc.problem._problem import ControlProblem

# This stands for the end of an unlimited span. It is finite so that spans can be intersected.
FOR_EVER_S = 1e10


class Cycle:
    """The candidate burn cycles of one long horizon, and the search for the cheapest."""

    def __init__(self, horizon: LongHorizon) -> None:
        self._horizon = horizon
        actuators = horizon.actuators
        scenario = horizon.scenario
        options = horizon.options
        self.open_until_s = horizon.start.time_s
        """Until this time the cycle restricts no thruster, so that the satellite can return to its box."""
        self._min_mps = actuators.min_impulses_mps
        chemical = np.array([not thruster.electric for thruster in actuators.thrusters])
        # A thruster follows the cycle if it is chemical and its starts have a cost, or if its minimum impulse bit
        # exceeds half a day's typical delta-v.
        self._cycled = (chemical & (actuators.start_costs > 0)) | (self._min_mps > TYPICAL_MPS2 * DAY_S / 2)
        # A minimum off-time is ignored here if it still lets the thruster fire at nearly the same hour each day.
        self._off_times_s = [t.min_off_s * (t.min_off_s > DAY_S - options.max_shift_s) for t in actuators.thrusters]
        self._open_spans = [open_spans(scenario, t, horizon.start.time_s, horizon.end_s) for t in actuators.thrusters]

        self._allowed_mps = actuators.accelerations_mps2 * [t.min_on_s * (not t.throttle) for t in actuators.thrusters]
        coarse = (self._allowed_mps[self._cycled] > options.large_impulse_mps).any()
        # A short look-ahead cannot see the consequences of a long coast, so it limits the period.
        longest_s = np.inf if horizon.end_s == scenario.duration_s else (horizon.end_s - horizon.start.time_s) / 4
        # If other thrusters fire daily, each plan must schedule them for the whole coast, so keep the coast short.
        if not self._cycled.all():
            longest_s = min(longest_s, options.usual_period_days * DAY_S)
        self.periods_days = [
            days
            for days in (options.fine_periods_days if coarse else options.periods_days)
            if days == 1
            or ((self._cycled.any() or (days == 2 and any(self._off_times_s))) and days * DAY_S <= longest_s)
        ]
        usual_days = options.usual_period_days if (self._cycled & chemical).any() else 2
        self.usual_days = max(days for days in self.periods_days if days <= usual_days)

    def burn_days(self, period_days: int) -> list[Array]:
        """For each thruster, the spans of time in which a cycle with this period lets it fire."""
        return [
            self._days(spans, period_days * DAY_S, off_time_s)
            if off_time_s or (cycled and period_days > 1)
            else np.array([[self._horizon.start.time_s, FOR_EVER_S]])
            for spans, off_time_s, cycled in zip(self._open_spans, self._off_times_s, self._cycled, strict=True)
        ]

    def intervals(self, period_days: int) -> ControlIntervals:
        return self._horizon.intervals(self.burn_days(period_days))

    def best(
        self, problem: ControlProblem, first_days: int, known: RelaxedSolution | None
    ) -> tuple[int, RelaxedSolution]:
        """Find the cheapest period by descent from `first_days`, and return it with its solution.

        Longer periods are tried first if the initial period holds the box. Shorter ones are tried if it does not, or if
        no longer one is cheaper. `known` is a solution that need not be computed again.
        """
        found: dict[bytes, tuple[float, RelaxedSolution | SolverError]] = {}
        if known:
            found[known.problem.intervals.key] = (known.cost + self._cost_of_starts(known), known)

        @cache
        def attempt(k: int) -> tuple[float, RelaxedSolution | SolverError]:
            intervals = self.intervals(self.periods_days[k])
            key = intervals.key
            if key not in found:
                try:
                    solution = self._horizon.solve(replace(problem, intervals=intervals))
                    found[key] = (solution.cost + self._cost_of_starts(solution), solution)
                except SolverError as error:
                    found[key] = (np.inf, error)
            return found[key]

        def holds_box(k: int) -> bool:
            solution = attempt(k)[1]
            return not isinstance(solution, SolverError) and not solution.violation_mps.any()

        first = best = int(np.searchsorted(self.periods_days, first_days, side="right")) - 1
        longer = range(first + 1, len(self.periods_days)) if holds_box(first) else range(0)
        shorter = range(first - 1, -1, -1)
        for candidates in (longer, shorter):
            for k in candidates:
                if attempt(k)[0] < attempt(best)[0]:
                    best = k
                # On a calendar, the next shorter period may leave equally long gaps. So if the box is not yet held, try
                # one more period before giving up.
                elif attempt(k)[0] > attempt(best)[0] and (holds_box(best) or abs(k - best) > 1):
                    break
            if best != first:
                break
        solution = attempt(best)[1]
        if isinstance(solution, SolverError):
            raise solution
        return self.periods_days[best], solution

    def _days(self, spans: Array, period_s: float, off_time_s: float) -> Array:
        """One thruster's burn days, as rows of a start and an end.

        The first is the first day on which it may fire. Each later one is the first such day that is on or after a
        multiple of the period, and that respects the minimum off-time.
        """
        horizon = self._horizon
        # Periods are counted from a fixed date, so that plans made a week apart agree on their days.
        origin_s = -float(horizon.scenario.epoch.mjd_utc(0.0)) * DAY_S // 1
        days = []
        ready_s = due_s = horizon.start.time_s
        while (k := np.searchsorted(spans[:, 1], due_s + HOUR_S)) < len(spans):
            opens_s, closes_s = spans[k]
            opens_s = max(
                opens_s, ready_s if closes_s - opens_s <= horizon.options.long_wait_s else min(due_s, closes_s - DAY_S)
            )
            opens_s = max(opens_s, ready_s)
            days.append((opens_s, opens_s + DAY_S))
            # The shortest cycle has no spare day, so in it each burn must come a little later than the one before.
            ready_s = opens_s + (
                DAY_S + off_time_s if period_s > DAY_S else max(np.ceil(off_time_s / DAY_S), 1) * DAY_S
            )
            multiple_s = origin_s + ((max(opens_s, due_s) - origin_s) // period_s + 1) * period_s
            due_s = max(multiple_s, ready_s)
        # Before a constraint begins, the satellite needs one day to brake and one to trim.
        arrival_s = 2 * DAY_S
        begins_s = np.concatenate([constraint.spans_s()[:, 0] for constraint in horizon.rows.constraints])
        days += [(s - arrival_s, s + DAY_S) for s in begins_s[np.isfinite(begins_s)]]
        # A relocation begins with two burns, just as it ends with two.
        if (begins_s > horizon.start.time_s).any():
            days.append((horizon.start.time_s, horizon.start.time_s + arrival_s))
        return merge_spans([*days, (horizon.start.time_s, self.open_until_s)])

    def _cost_of_starts(self, solution: RelaxedSolution) -> float:
        """Estimate the cost that the relaxed problem ignores: that of starts, and of rounding up small burns."""
        intervals = solution.problem.intervals
        actuators = solution.problem.actuators
        cost = 0.0
        for k in np.flatnonzero(self._cycled):
            own = intervals.thruster == k
            # Days are counted from the opening of each window, so that a window across midnight is one day.
            opens_s = intervals.start_s[own]
            reopens = np.diff(opens_s, prepend=-np.inf) > DAY_S / 2
            since_s = opens_s - np.maximum.accumulate(np.where(reopens, opens_s, -np.inf))
            day = np.cumsum(reopens | (np.diff(since_s // DAY_S, prepend=0) > 0))
            sizes_mps = np.bincount(day, solution.delta_v_mps[own])
            min_mps = max(self._min_mps[k], 1e-9)
            days = np.minimum(sizes_mps / min_mps, 1.0).sum()
            cost += actuators.start_costs[k] * self._horizon.options.starts_per_burn_day * days
            # A burn below the minimum impulse bit must be left out, or be enlarged and then partly cancelled.
            allowed_mps = self._allowed_mps[k]
            cost += (
                actuators.propellant_weights[k]
                * np.clip(4 * np.minimum(sizes_mps, allowed_mps - sizes_mps), 0.0, 2 * allowed_mps).sum()
            )
        return float(cost)
