"""Shah's (1997) Lyapunov law on orbit elements, with a deadband, in mean equinoctial elements.

V is half the sum of squares of z: longitude, eccentricity and inclination, each over its limit. When one of
them would end the coming step outside its deadband, with its term of V rising, burns change its rate to -K z.
"""

import numpy as np

from geo_mpc._control.baselines.authority import (
    Axis,
    days_to_next,
    inclination_limit_rad,
    planning_limits_rad,
    refusal,
    require_authority,
)
from geo_mpc._control.interface import Decision, Situation
from geo_mpc._control.scheduling.allocation import (
    AIM_AHEAD_S,
    Target,
    burns_for_targets,
    longitude_target,
    vector_targets,
)
from geo_mpc._control.scheduling.bookings import day_end_s
from geo_mpc._control.scheduling.forecast import Forecast
from geo_mpc._core.constants import DAY_S
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.scenario import Scenario

_MEAN_LONGITUDE = slice(STATE.mean_longitude, None)
_DAILY_ECCENTRICITY = 9e-5  # The Earth's oblateness, the Sun and the Moon add this to the mean eccentricity.


class Lyapunov:
    def __init__(self, scenario: Scenario) -> None:
        require_authority(scenario, daily=False)
        self._scenario = scenario
        self._tuning = scenario.controller.lyapunov
        east_west = Axis.east_west(scenario, scenario.thrusters)
        every_days = east_west.every_days
        north_south = Axis.north_south(scenario, scenario.thrusters)
        alone = east_west.on_calendar and not np.isin(north_south.open_days(0), east_west.open_days(0)).all()
        if north_south.canted and (alone or north_south.every_days < every_days):
            rule = "burn_windows" if east_west.on_calendar else "chemical_every_days"
            reason = f"cannot foresee how canted burns will move longitude between the days of rules.{rule}"
            raise refusal(scenario, reason, "Remove that rule, or use classical or mpc.")
        longitude_rad, latitude_rad = planning_limits_rad(scenario, (every_days + 1) * DAY_S)
        # Mean longitude and the daily swing of twice the eccentricity have half of the box each.
        self._longitude_rad = longitude_rad / 2
        cap = scenario.station.max_eccentricity or np.inf
        self._eccentricity = min(longitude_rad / 4, max(cap - _DAILY_ECCENTRICITY, 0.0))
        self._inclination_rad = inclination_limit_rad(scenario, latitude_rad)

    def plan(self, situation: Situation) -> Decision:
        scenario = self._scenario
        now_s = situation.state.time_s
        until_s = day_end_s(now_s)
        day = round(until_s / DAY_S) - 1
        north_south = Axis.north_south(scenario, situation.thrusters)
        across = north_south.open_days(day)
        along = Axis.east_west(scenario, situation.thrusters).open_days(day)
        if day not in across and day not in along:
            return Decision([], until_s)
        across_s = days_to_next(across, day, 1) * DAY_S
        along_s = days_to_next(along, day, 1) * DAY_S
        aim_s = max(along_s, AIM_AHEAD_S)
        forecast = Forecast(scenario, situation, now_s + max(across_s, along_s) + DAY_S)

        targets: list[Target] = []
        if day in across:
            targets += self._law(forecast, STATE.inclination, self._inclination_rad, across_s)
        if day in along:
            targets += self._law(forecast, STATE.eccentricity, self._eccentricity, along_s)
            # No impulse moves longitude at once, so its rate is set through the size of the orbit.
            for target in self._law(forecast, _MEAN_LONGITUDE, self._longitude_rad, along_s, forced=bool(targets)):
                steps = aim_s / along_s
                targets.append(longitude_target(DAY_S / 2, aim_s, steps * target.change, steps))
        if targets:
            targets += self._law(forecast, STATE.eccentricity, 0.0, along_s, tolerance=np.inf)
        return Decision(burns_for_targets(forecast, targets, now_s, until_s), until_s)

    def _law(
        self, forecast: Forecast, part: slice, limit: float, step_s: float, forced: bool = False, tolerance: float = 0.0
    ) -> list[Target]:
        """The change that replaces this step's drift with decay, or none if the element may coast."""
        now = forecast.orbit_mean(forecast.start_s + DAY_S / 2)[part]
        coasted = forecast.orbit_mean(forecast.start_s + DAY_S / 2 + step_s)[part]
        size = np.linalg.norm(now)
        coming = np.linalg.norm(coasted)
        # z' = -K z over one step.
        decay = np.exp(-self._tuning.gain_per_day * step_s / DAY_S)
        if not forced and (coming <= self._tuning.deadband * limit or coming <= decay * size):
            return []
        return vector_targets(part, decay * now - coasted, tolerance)
