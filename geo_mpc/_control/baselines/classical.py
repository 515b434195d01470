"""Classical station keeping: north-south and east-west cycles that aim the mean elements at fixed targets."""

import numpy as np

from geo_mpc._control.baselines.authority import Axis, days_to_next, refusal, require_east_and_west
from geo_mpc._control.baselines.box_budget import PAIR_SHIFT, BoxBudget
from geo_mpc._control.baselines.natural import STEP_S, NaturalDrift
from geo_mpc._control.interface import Decision, Situation
from geo_mpc._control.mpc.long_horizon.linearisation import fits_figure_of_eight
from geo_mpc._control.scheduling.allocation import (
    AIM_AHEAD_S,
    Target,
    burns_for_targets,
    longitude_row,
    longitude_target,
    vector_targets,
)
from geo_mpc._control.scheduling.bookings import day_end_s
from geo_mpc._control.scheduling.forecast import INCLINED_RAD, Forecast
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.scenario import Scenario, nominal_propagator
from geo_mpc._scenario.thrusters import Thruster

_CLOSE_ENOUGH = 0.005  # A north-south burn may miss by this fraction, which the next one corrects.
_CATCH_UP = 3.0  # Daily burns correct at most so many days of drift, as their radial part disturbs longitude.


def reversed_drift_radps(acceleration_radps2: float, longitude_rad: float, reach_rad: float) -> float:
    """The drift against the acceleration whose parabola turns `reach_rad` beyond the station."""
    # With a steady λ'', a drift λ' stops after a distance of  λ'² / (2 λ'').
    side = np.sign(acceleration_radps2)
    return float(-side * np.sqrt(2 * abs(acceleration_radps2) * max(side * longitude_rad + reach_rad, 0.0)))


class Classical:
    def __init__(self, scenario: Scenario) -> None:
        require_east_and_west(scenario)
        self._scenario = scenario
        self._tuning = scenario.controller.classical
        self._propagator = nominal_propagator(scenario)
        self._thrusters: tuple[Thruster, ...] = ()
        self._due = {"north_south": 0, "east_west": 0}
        self._fired: dict[str, int | None] = dict.fromkeys(self._due)
        self._coasting = False
        axes = Axis.north_south(scenario, scenario.thrusters), Axis.east_west(scenario, scenario.thrusters)
        if self._tuning.trigger == "deadband" and all(axis.electric for axis in axes if axis.thrusters):
            reason = "burns daily on an all-electric layout, so has no use for the deadband trigger"
            raise refusal(scenario, reason, "Remove controller.classical.trigger, or use lyapunov.")

    def _prepare(self, situation: Situation) -> None:
        """Divide the box afresh at the start, after a failure, and once a year."""
        scenario = self._scenario
        state = situation.state
        if situation.thrusters == self._thrusters and state.time_s < self._natural.end_s:
            return
        self._thrusters = situation.thrusters
        self._north_south = Axis.north_south(scenario, situation.thrusters)
        self._east_west = Axis.east_west(scenario, situation.thrusters)
        inclination = situation.offsets[STATE.inclination]
        controlled = bool(self._north_south.thrusters)
        self._natural: NaturalDrift = NaturalDrift(scenario, self._propagator, state, inclination, controlled)
        first_day = Forecast(scenario, situation, state.time_s + DAY_S)
        start = first_day.orbit_mean(state.time_s + DAY_S / 2)
        self._budget = BoxBudget(scenario, self._natural, self._north_south, self._east_west, start)

    def plan(self, situation: Situation) -> Decision:
        self._prepare(situation)
        budget = self._budget
        now_s = situation.state.time_s
        until_s = day_end_s(now_s)
        day = round(until_s / DAY_S) - 1
        across = self._north_south.open_days(day)
        along = self._east_west.open_days(day)
        if day not in across and day not in along:
            return Decision([], until_s)
        across_days = self._cycle_days("north_south", self._north_south, across, day, budget.north_south_days)
        along_days = self._cycle_days("east_west", self._east_west, along, day, budget.east_west_days)
        ahead_s = max(across_days * DAY_S, along_days * DAY_S, AIM_AHEAD_S) + DAY_S
        forecast = Forecast(self._scenario, situation, until_s + ahead_s)
        # A day's burns are taken to fall at its middle.
        burn_s = (now_s + until_s) / 2

        targets: list[Target] = []
        if day in along or not self._north_south.canted or self._east_west.on_calendar:
            self._coasting = self._can_coast(forecast, across_days * DAY_S)
        if day in across and not self._coasting:
            leaves = self._inclination_leaves(forecast, until_s + days_to_next(across, day, 1) * DAY_S)
            if self._is_due("north_south", self._north_south, day) or leaves:
                self._due["north_south"] = day + across_days
                self._fired["north_south"] = day
                change = self._inclination_change(forecast, burn_s, across_days * DAY_S)
                targets += vector_targets(STATE.inclination, change, _CLOSE_ENOUGH * np.hypot(*change))
        disturbed = bool(targets) and not self._north_south.electric and self._north_south.canted
        if day in along and (
            self._is_due("east_west", self._east_west, day)
            or self._longitude_leaves(forecast, until_s + days_to_next(along, day, 1) * DAY_S)
            or disturbed
        ):
            self._due["east_west"] = day + along_days
            self._fired["east_west"] = day
            targets += self._drift_targets(forecast, burn_s, along_days * DAY_S)
            targets += self._eccentricity_targets(forecast, burn_s, along_days * DAY_S, budget.eccentricity_tolerance)
        elif targets:
            # The split between north and south burns controls eccentricity at no extra cost.
            targets += self._eccentricity_targets(forecast, burn_s, DAY_S, np.inf)
            if day not in along and self._east_west.on_calendar and not self._north_south.electric:
                targets.append(self._cross_coupling_target(forecast, days_to_next(along, day, 1) * DAY_S))
        return Decision(burns_for_targets(forecast, targets, now_s, until_s), until_s)

    def _cycle_days(self, name: str, axis: Axis, open_days: Array, day: int, cycle_days: int) -> int:
        """The days from this day's burns to the next that are scheduled."""
        if self._continues(name, axis, day):
            return self._due[name] - day
        # Electric thrusters use every firing opportunity, unless they were given a cycle.
        given = getattr(self._tuning, f"{name}_days")
        return days_to_next(open_days, day, 1 if axis.electric and not given else cycle_days)

    def _continues(self, name: str, axis: Axis, day: int) -> bool:
        """Whether yesterday's burns had only the first part of their window."""
        return self._fired[name] == day - 1 and day < self._due[name] and axis.window_runs_into(day)

    def _is_due(self, name: str, axis: Axis, day: int) -> bool:
        return (not self._waits_for_edge(axis) and day >= self._due[name]) or self._continues(name, axis, day)

    def _waits_for_edge(self, axis: Axis) -> bool:
        return self._tuning.trigger == "deadband" and not axis.electric

    def _can_coast(self, forecast: Forecast, cycle_s: float) -> bool:
        """Whether inclination can be left to drift until the mission ends or, in a wide circle, for this cycle."""
        natural = self._natural
        if not self._north_south.thrusters:
            return True
        if self._budget.drifts_to_edge:
            path = forecast.offsets(self._watched_s(forecast, forecast.start_s + cycle_s + DAY_S))
            if np.hypot(*path[:, STATE.inclination].T).max() < self._budget.edge_rad:
                return True
        if natural.end_s < self._scenario.duration_s:
            return False
        ahead = (natural.times_s >= forecast.start_s) & (natural.times_s <= natural.end_s)
        left = natural.path[ahead, STATE.inclination]
        now = forecast.offsets(np.array([forecast.start_s]))[:, STATE.inclination]
        reach_rad = np.hypot(*(left - left[:1] + now).T)
        # It starts with room to spare, so that a noisy estimate does not stop and start it.
        return reach_rad.max(initial=0.0) < self._budget.inclination_rad * (
            1.0 if self._coasting or self._budget.drifts_to_edge else 0.95
        )

    def _watched_s(self, forecast: Forecast, end_s: float) -> Array:
        return np.arange(forecast.start_s, min(end_s, self._scenario.duration_s), HOUR_S / 2)

    def _inclination_leaves(self, forecast: Forecast, end_s: float) -> bool:
        path = forecast.offsets(self._watched_s(forecast, end_s))[:, STATE.inclination]
        return np.hypot(*path.T).max() > self._budget.inclination_rad

    def _longitude_leaves(self, forecast: Forecast, end_s: float) -> bool:
        times_s = self._watched_s(forecast, end_s)
        pushed_rad = np.linspace(0, self._radial_push_rad(forecast.start_s, times_s[-1]), len(times_s))
        budget = self._budget
        limit_rad = self._budget.longitude_rad
        if self._waits_for_edge(self._east_west):
            # It must act while there is still room for the burns that correct eccentricity.
            change = self._eccentricity_change(forecast, forecast.start_s, budget.east_west_days * DAY_S)
            limit_rad -= PAIR_SHIFT * max(np.hypot(*change) - budget.eccentricity_tolerance, 0.0)
        # Once the figure of eight outgrows the box, only its centre can be kept.
        fits = fits_figure_of_eight(self._scenario, forecast.plane)
        longitude_at = self._scenario.station.longitude_at if fits else "daily_mean"
        if abs(forecast.held_longitude_rad(times_s, longitude_at) + pushed_rad).max() > limit_rad:
            return True
        cap = self._scenario.station.max_eccentricity
        return cap is not None and np.hypot(*forecast.offsets(times_s)[:, STATE.eccentricity].T).max() > 0.98 * cap

    def _inclination_change(self, forecast: Forecast, burn_s: float, cycle_s: float) -> Array:
        natural = self._natural
        budget = self._budget
        target = natural.mean(budget.inclination, burn_s, burn_s + cycle_s)
        change = target - forecast.mean(burn_s, burn_s + cycle_s)[STATE.inclination]
        if budget.drifts_to_edge:
            # A change straight back from the edge is the smallest that keeps it inside.
            mean = forecast.mean(burn_s, burn_s + cycle_s)[STATE.inclination]
            change = mean * min(budget.edge_rad / np.hypot(*mean) - 1, 0.0)
        elif self._waits_for_edge(self._north_south):
            return self._jump(forecast, burn_s, cycle_s, change)
        if self._north_south.electric:
            max_rad = max(
                _CATCH_UP * budget.daily_drift_rad * cycle_s / DAY_S,
                min(budget.inclination_rad, INCLINED_RAD) / 10,
            )
            change *= max_rad / max(np.hypot(*change), max_rad)
        return change

    def _jump(self, forecast: Forecast, burn_s: float, cycle_s: float, safe: Array) -> Array:
        """A change across the circle against the secular drift, but no further than lets the next cycle stay inside."""
        limit_rad = self._budget.inclination_rad
        drift = self._natural.secular_rates[STATE.inclination]
        target = -self._tuning.overshoot * limit_rad * drift / max(np.hypot(*drift), 1e-30)
        path = forecast.offsets(np.arange(forecast.start_s, burn_s + cycle_s, HOUR_S))[:, STATE.inclination]
        jumps = np.linspace(target - path[0], safe, 101)
        fits = np.linalg.norm(path + jumps[:, None], axis=2).max(axis=1) <= limit_rad
        return jumps[np.argmax(fits)] if fits.any() else safe

    def _eccentricity_change(self, forecast: Forecast, burn_s: float, cycle_s: float) -> Array:
        target = self._natural.mean(self._budget.eccentricity, burn_s, burn_s + cycle_s)
        change = target - forecast.mean(burn_s, burn_s + cycle_s)[STATE.eccentricity]
        return self._budget.held_eccentricity(burn_s) @ change

    def _eccentricity_targets(
        self, forecast: Forecast, burn_s: float, cycle_s: float, tolerance: float
    ) -> list[Target]:
        change = self._eccentricity_change(forecast, burn_s, cycle_s)
        held, directions = np.linalg.eigh(self._budget.held_eccentricity(burn_s))
        rows = np.eye(STATE.size)[STATE.eccentricity]
        return [Target(way @ rows, way @ change, tolerance, weight=10.0) for way in directions.T[held > 0.5]]

    def _cross_coupling_target(self, forecast: Forecast, wait_s: float) -> Target:
        """Where east-west burns must wait, the split between north and south burns keeps the parabola centred."""
        budget = self._budget
        elapsed_s = wait_s + DAY_S / 2
        free_rad = forecast.orbit_mean(forecast.start_s + elapsed_s)[STATE.mean_longitude]
        target_rad = self._natural.acceleration_radps2 * (budget.east_west_days * DAY_S) ** 2 / 16
        tolerance_rad = budget.mean_longitude_rad / 2
        return Target(longitude_row(elapsed_s), target_rad - free_rad, tolerance_rad, weight=20.0, trims=False)

    def _drift_targets(self, forecast: Forecast, burn_s: float, cycle_s: float) -> list[Target]:
        """Reverse the drift, so that the mean longitude runs through a centred parabola by the next burn."""
        acceleration_radps2 = self._natural.acceleration_radps2
        room_rad = self._budget.mean_longitude_rad
        aim_s = max(cycle_s, AIM_AHEAD_S)
        # A centred parabola of period T starts and ends at  λ'' T² / 16.
        target_rad = acceleration_radps2 * cycle_s**2 / 16
        if self._waits_for_edge(self._east_west):
            # Shah's (1997) overshoot: the parabola turns at that fraction of the way to the far edge.
            now_rad = forecast.orbit_mean(burn_s)[STATE.mean_longitude]
            drift_radps = reversed_drift_radps(acceleration_radps2, now_rad, self._tuning.overshoot * room_rad)
            reached_rad = now_rad + drift_radps * aim_s + acceleration_radps2 * aim_s**2 / 2
            # Near an equilibrium longitude the acceleration is too weak to carry it away from the edge.
            lingers = abs(acceleration_radps2) * aim_s**2 / 2 < room_rad and reached_rad * now_rad > 0
            target_rad = 0.0 if lingers else float(np.clip(reached_rad, -room_rad, room_rad))
        else:
            # Later cycles within the aim will each take back their share of the acceleration.
            target_rad += acceleration_radps2 * aim_s * (aim_s - cycle_s) / 2
        day_s = 2 * (burn_s - forecast.start_s)
        free_rad = forecast.orbit_mean(burn_s + aim_s)[STATE.mean_longitude]
        repeats = aim_s / cycle_s if self._east_west.electric else 1.0
        if not self._east_west.electric:
            free_rad += self._radial_push_rad(forecast.start_s + day_s, burn_s + aim_s)
        # A fast drift cannot wait for the hour that suits eccentricity.
        tonight_rad = forecast.offsets(np.array([forecast.start_s + day_s]))[0, STATE.mean_longitude]
        slack_rad = max(room_rad, self._budget.longitude_rad / 2)
        return [
            longitude_target(day_s / 2, aim_s, target_rad - free_rad, repeats),
            Target(longitude_row(day_s), -tonight_rad, slack_rad, weight=5.0, trims=False),
        ]

    def _radial_push_rad(self, start_s: float, end_s: float) -> float:
        """How far east the daily north-south burns will move the mean longitude between two times."""
        natural = self._natural
        if self._coasting or not self._north_south.electric:
            return 0.0
        corrected = self._budget.inclination - (natural.path - natural.daily)[:, STATE.inclination]
        first, last = np.searchsorted(natural.times_s, [start_s, end_s]) + round(DAY_S / 2 / STEP_S)
        return self._north_south.radial_share * float(np.hypot(*np.diff(corrected[first : last + 1], axis=0).T).sum())
