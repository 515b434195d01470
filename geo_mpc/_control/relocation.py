"""The MPC on the way to a new station: longitude is free until the arrival, and latitude is held throughout."""

import dataclasses
from collections.abc import Callable

import numpy as np

from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S, HOUR_S
from geo_mpc._control.interface import Decision, Situation
from geo_mpc._control.mpc.controller import Mpc
from geo_mpc._control.mpc.limits import LONGITUDE, Limit, station_limits
from geo_mpc._mission.scenario import Scenario
from geo_mpc._mission.sections import NoBurn, Station

STAY_S = 30 * DAY_S  # The planner looks at least this far past the arrival, so that it arrives able to stay.
_CHECK_S = 2 * HOUR_S  # The box closes at a multiple of this, where an outline checks its limits.
_PACE = 0.9
_WIDER, _WIDE_RAD = 1.2, np.radians(3.0)  # So that no margin reaches the satellite, and hurries it.


def closing_s(arrival_s: float) -> float:
    return arrival_s // _CHECK_S * _CHECK_S


def move_limits(station: Station, away_rad: float, arrival_s: float) -> list[Limit]:
    """The station's limits, with that on longitude open until the arrival."""
    wide_rad, closed_s = _WIDER * (abs(away_rad) + station.half_widths_rad[0]) + _WIDE_RAD, closing_s(arrival_s)
    opened = Limit(LONGITUDE, lambda times_s: np.where(times_s < closed_s, wide_rad, station.half_widths_rad[0]))
    return [opened if limit.columns == LONGITUDE else limit for limit in station_limits(station)]


def phasing_path(away_rad: float, start_s: float, arrival_s: float) -> Callable[[Array], Array]:
    """The longitude offset over time on Ingraham's (2013) phasing orbit, whose mean drift is steady."""
    return lambda times_s: np.interp(times_s, [start_s, arrival_s], [away_rad, 0.0])


def paced(scenario: Scenario) -> Scenario:
    """The scenario with a daily limit on firing that its thrusters can keep up while they all push one way.

    A guide counts only each thruster's time in a day, not when it may start, so this keeps some time in hand.
    """
    most_s = scenario.rules.max_firing_s_per_day or np.inf
    for way in (1, -1):
        daily_s = [
            min((t.max_starts_per_day or np.inf) * t.longest_on_s, DAY_S / (1 + t.min_off_s / t.longest_on_s))
            for t in scenario.thrusters
            if way * t.direction_rtn[1] > 0.01
        ]
        if daily_s and max(daily_s) < DAY_S:
            most_s = min(most_s, _PACE * sum(daily_s))
    rules = scenario.rules.model_copy(update={"max_firing_s_per_day": most_s})
    return dataclasses.replace(scenario, rules=rules) if np.isfinite(most_s) else scenario


class Relocating:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.relocation is not None
        self._arrival_s = (scenario.relocation.arrival_day or scenario.relocation.deadline_day) * DAY_S
        self._scenario = _looking_to(scenario, self._arrival_s + STAY_S)
        self._keeper: Mpc | None = None

    def plan(self, situation: Situation) -> Decision:
        scenario, state = self._scenario, situation.state
        if state.time_s >= closing_s(self._arrival_s):
            self._keeper = self._keeper or Mpc(scenario)
            return self._keeper.plan(situation)
        # A fast drift is slightly nonlinear, and an open limit never tells a guide that it is lost. So each plan
        # on the way gets a new guide, which need see no further than the first weeks on station.
        away_rad = situation.offsets[5]
        ahead_days = (self._arrival_s + STAY_S - state.time_s) / DAY_S + 1
        tuning = scenario.controller.model_copy(update={"lookahead_days": ahead_days})
        return Mpc(
            dataclasses.replace(paced(scenario), controller=tuning),
            move_limits(scenario.station, away_rad, self._arrival_s),
            phasing_path(away_rad, state.time_s, self._arrival_s),
        ).plan(situation)


def _looking_to(scenario: Scenario, end_s: float) -> Scenario:
    """The scenario, lengthened if need be, with no burn across its real end."""
    if end_s <= scenario.duration_s + 1:
        return scenario
    last = scenario.epoch.shifted(scenario.duration_s)
    pause = NoBurn(start=last.shifted(-1.0), end=last.shifted(1.0))
    return dataclasses.replace(
        scenario,
        mission=scenario.mission.model_copy(update={"days": end_s / DAY_S}),
        rules=scenario.rules.model_copy(update={"no_burn": (*scenario.rules.no_burn, pause)}),
    )
