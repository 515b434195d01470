"""The timing of one plan: when the next plan is made, and where the control and prediction horizons end."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._control.mpc.options import PlannerOptions
from geo_mpc._control.navigation.filter_state import is_uncertain
from geo_mpc._core.arrays import Array, intersect_spans
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc._scenario.windows import open_spans


@dataclass(frozen=True)
class Timing:
    next_plan_s: float
    control_end_s: float
    """The end of the control horizon. Pulses are placed up to here, so that the next plan's problem is feasible."""
    end_s: float
    """The end of the prediction horizon."""

    def within(self, end_s: float) -> "Timing":
        return Timing(min(self.next_plan_s, end_s), min(self.control_end_s, end_s), end_s)


class FiringOpportunities:
    """The times at which the flight rules will let each thruster fire, from the time of one plan onward."""

    def __init__(
        self, scenario: Scenario, thrusters: Sequence[Thruster], now_s: float, options: PlannerOptions
    ) -> None:
        self._scenario = scenario
        self._options = options
        self._now_s = now_s
        self._spans = [
            open_spans(scenario, thruster, now_s, now_s + 2 * options.short_lookahead_s) for thruster in thrusters
        ]

    def timing(self, burn_days: Sequence[Array] | None = None) -> Timing:
        """The timing of this plan. All three of its times are extended over days on which thrusters may not fire."""
        receding = self._scenario.controller.horizon == "receding"
        usual = self._usual_timing()
        next_plan_s = usual.next_plan_s
        control_end_s = usual.control_end_s
        end_s = usual.end_s
        spans = self._spans if burn_days is None else map(intersect_spans, self._spans, burn_days)
        available = [own for own in spans if len(own)]
        opportunities_s = [self._next_opportunity_s(own, next_plan_s) for own in available]
        reopens = all(self._next_opportunity_s(own, next_plan_s - DAY_S) >= next_plan_s for own in available)
        all_wait = bool(available) and (reopens or min(opportunities_s) > next_plan_s)

        # The horizon must cover the whole coast that follows a burn. In the middle of such a coast, thrusters that fire
        # daily can rely on the terminal cost instead.
        for own, opportunity_s in zip(available, opportunities_s, strict=True):
            if opportunity_s >= next_plan_s + DAY_S / 2 and (all_wait or own[0, 0] < control_end_s):
                end_s = max(end_s, opportunity_s + DAY_S * receding)
        if all_wait:
            next_plan_s = control_end_s = min(opportunities_s)
            end_s = max(end_s, next_plan_s)
            # The next window offers only one attempt, so this plan must also find feasible pulses for it.
            if receding:
                control_end_s = next_plan_s + DAY_S
                end_s = max(end_s, min(self._next_opportunity_s(own, control_end_s) for own in available) + DAY_S)
        return Timing(next_plan_s, control_end_s, end_s).within(min(end_s, self._scenario.duration_s))

    def next_review_s(self) -> float:
        """The time of the next review: the first opportunity to correct on a new estimate, or never without errors."""
        if not is_uncertain(self._scenario):
            return np.inf
        every_s = self._scenario.errors.estimate_every_days * DAY_S
        estimate_s = round(((self._now_s + 1) // every_s + 1) * every_s, 6)
        return min((self._next_opportunity_s(own, estimate_s) for own in self._spans if len(own)), default=estimate_s)

    def are_rare(self) -> bool:
        """Whether some thruster must wait for days between windows, so that every opportunity must be used."""
        return any((own[1:, 0] - own[:-1, 1] > self._options.long_wait_s).any() for own in self._spans)

    def _usual_timing(self) -> Timing:
        scenario = self._scenario
        tuning = scenario.controller
        receding = tuning.horizon == "receding"
        options = self._options
        narrow = GEO_SPEED_MPS * min(scenario.station.half_widths_rad) < options.narrow_mps
        replan_days = options.narrow_replan_days if narrow or not receding else options.replan_days
        if scenario.momentum and is_uncertain(scenario):
            replan_days = min(replan_days, max(options.wheel_replan_days, scenario.errors.estimate_every_days))
        replan_days = tuning.replan_days or replan_days
        horizon_s = (tuning.horizon_days or replan_days + options.tail_days * receding) * DAY_S
        if receding and tuning.horizon_days and not tuning.replan_days:
            replan_days = min(replan_days, max(tuning.horizon_days - options.tail_days, tuning.horizon_days / 2))
        replan_s = min(replan_days * DAY_S, horizon_s) if receding else horizon_s
        # Avoid a plan of only a few hours, which would commit to a burn without considering the days after it.
        soonest_s = self._now_s + 1 + receding * min(DAY_S, replan_s / 2)
        next_plan_s = (soonest_s // replan_s + 1) * replan_s
        return Timing(next_plan_s, next_plan_s + options.block_s, next_plan_s + horizon_s - replan_s)

    def _next_opportunity_s(self, spans: Array, time_s: float) -> float:
        """The start of a thruster's next day of firing.

        The last hours of a window that is already open do not count.
        """
        ahead = spans[np.searchsorted(spans[:, 1], time_s, side="right") :]
        if len(ahead) and ahead[0, 0] < time_s - 1 and ahead[0, 1] < time_s + DAY_S / 2:
            ahead = ahead[1:]
        return float(np.clip(ahead[0, 0] if len(ahead) else np.inf, time_s, time_s + self._options.short_lookahead_s))
