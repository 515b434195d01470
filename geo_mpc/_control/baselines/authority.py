"""The directions in which a layout can thrust and on which days, and the part of the box that a method may use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from geo_mpc._control.baselines.plane import max_inclination_rad
from geo_mpc._control.scheduling.forecast import INCLINED_RAD
from geo_mpc._core.arrays import Array, overlap
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_RADIUS_M, HOUR_S, YEAR_S
from geo_mpc._core.errors import InputError
from geo_mpc._physics.state import STATE, inclination_deg
from geo_mpc._scenario.controllability import (
    NORMAL,
    RADIAL,
    TANGENTIAL,
    components,
    controls_inclination,
    effective,
    missing_directions,
)
from geo_mpc._scenario.errors import max_execution_errors
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc._scenario.windows import open_spans, required_windows
from geo_mpc.models._outputs import figure_of_eight_rad
from geo_mpc.problem._costs import TYPICAL_MPS2
from geo_mpc.problem._initial_condition import InitialCondition

_MARGIN = 0.02  # Shah (1997) acts at 98% of a limit.
_POLAR_MOTION_RAD = 3e-6
_SEARCH_DAYS = 120
_FASTEST_TILT_RADPS = np.radians(0.95) / YEAR_S  # When the Moon's orbit is most inclined.
_NEGLIGIBLE_FIGURE = 0.1  # Of the longitude half-width.


def refusal(scenario: Scenario, reason: str, fix: str) -> InputError:
    return InputError(f"{scenario.name}: controller.method: {scenario.controller.method} {reason}. {fix}")


def _lacking(thrusters: Sequence[Thruster], across_too: bool = True) -> str:
    lacking = missing_directions(thrusters)
    if across_too and not controls_inclination(thrusters):
        lacking.append("across the orbit")
    return " and ".join(lacking)


def require_east_and_west(scenario: Scenario) -> None:
    if lacking := _lacking(scenario.thrusters, across_too=False):
        raise refusal(scenario, f"needs a thruster that pushes {lacking}", "Add one, or use mpc.")


def require_authority(scenario: Scenario, *, daily: bool) -> None:
    """Refuse an orbit off the equator, and a layout that cannot push every way or, if asked, do so every day."""
    require_east_and_west(scenario)
    _require_equatorial(scenario)
    if lacking := _lacking(scenario.thrusters):
        raise refusal(scenario, f"needs a thruster that pushes {lacking}", "Add one, or use classical or mpc.")
    if not daily:
        return
    thrusters = [t for t in scenario.thrusters if t.electric or (scenario.rules.chemical_every_days or 1) == 1]
    every_day = [t for t in thrusters if Axis(scenario, (t,)).every_days == 1]
    for rule, allowed in (("chemical_every_days", thrusters), ("burn_windows", every_day)):
        if lacking := _lacking(allowed):
            reason = f"must push {lacking} every day, which rules.{rule} forbids"
            raise refusal(scenario, reason, "Remove that rule, or use classical or mpc.")


def _require_equatorial(scenario: Scenario) -> None:
    """The equatorial equations lack the figure of eight, so it must stay small beside the box."""
    if np.isinf(scenario.station.latitude_half_width_deg):
        reason = "always controls latitude, which station.latitude_half_width_deg = inf leaves free"
        raise refusal(scenario, reason, "Use classical or mpc.")
    first_rad = np.hypot(*InitialCondition.of(scenario).offsets[STATE.inclination])
    drifted_rad = min(first_rad + _FASTEST_TILT_RADPS * scenario.duration_s, max_inclination_rad(scenario))
    max_rad = max(first_rad, drifted_rad)
    figure_rad = figure_of_eight_rad(np.array([min(max_rad, 1.0), 0.0]))
    if max_rad > INCLINED_RAD and figure_rad > _NEGLIGIBLE_FIGURE * scenario.station.half_widths_rad[0]:
        reason = f"does not model the figure of eight, and this orbit may reach {inclination_deg(max_rad):.2g}°"
        raise refusal(scenario, f"{reason} of inclination", "Use classical or mpc.")


def planning_limits_rad(scenario: Scenario, open_loop_s: float) -> Array:
    """Half-widths in longitude and latitude, minus controller.margin.

    By default that is 2%, and three sigma of the stated errors over the time that a plan is flown open loop.
    """
    errors = scenario.errors
    half_widths_rad = np.array([scenario.station.half_widths_rad[0], _latitude_half_width_rad(scenario)])
    if scenario.controller.margin is not None:
        return half_widths_rad * (1 - scenario.controller.margin)
    execution = max_execution_errors(errors, scenario.thrusters)
    pointing_mps = np.radians(execution.pointing_deg) * TYPICAL_MPS2 * open_loop_s
    speed_mps = np.linalg.norm([errors.velocity_mps, errors.position_m * EARTH_RATE_RADPS, pointing_mps])
    # An error Δv along the track drifts longitude by 3 Δv t / a, and one across it tilts the plane by Δv / (n a).
    sigma_rad = speed_mps / GEO_RADIUS_M * np.array([3 * open_loop_s, 1 / EARTH_RATE_RADPS])
    sizing = np.hypot(execution.thrust_bias, execution.thrust_noise)
    margins_rad = (_MARGIN + 3 * sizing) * half_widths_rad + 3 * sigma_rad
    margins_rad = np.minimum(margins_rad, half_widths_rad / 2)
    return half_widths_rad - np.where(np.isfinite(half_widths_rad), margins_rad, 0.0)


def _latitude_half_width_rad(scenario: Scenario) -> float:
    """Where latitude is free, a limit on inclination takes its place."""
    half_width_rad = scenario.station.half_widths_rad[1]
    return half_width_rad if np.isfinite(half_width_rad) else max_inclination_rad(scenario)


def inclination_limit_rad(scenario: Scenario, latitude_rad: float) -> float:
    """The circle that keeps latitude within a planning limit, and inclination within any limit of its own."""
    if np.isinf(latitude_rad):
        return np.inf
    wander_rad = _POLAR_MOTION_RAD if scenario.forces.earth_rotation == "iers" else 0.0
    cap_rad = (
        latitude_rad * np.radians(scenario.station.max_inclination_deg or np.inf) / _latitude_half_width_rad(scenario)
    )
    limit_rad = max(min(latitude_rad - wander_rad, cap_rad), latitude_rad * 1e-3)
    # The inclination vector's length is 2 tan(i/2).
    return limit_rad if limit_rad < INCLINED_RAD else 2 * np.tan(limit_rad / 2)


@dataclass(frozen=True)
class Axis:
    """The thrusters that serve north-south or east-west control: the electric ones, if they can do it alone."""

    scenario: Scenario
    thrusters: tuple[Thruster, ...]

    @classmethod
    def north_south(cls, scenario: Scenario, thrusters: Sequence[Thruster]) -> "Axis":
        if np.isinf(max_inclination_rad(scenario)):
            return cls(scenario, ())
        able = list(compress(thrusters, effective(thrusters, NORMAL)))
        return cls(scenario, tuple([t for t in able if t.electric] or able))

    @classmethod
    def east_west(cls, scenario: Scenario, thrusters: Sequence[Thruster]) -> "Axis":
        able = list(compress(thrusters, components(thrusters, TANGENTIAL)))
        electric = [t for t in able if t.electric]
        both_ways = len({t.direction_rtn[1] > 0 for t in electric}) == 2
        return cls(scenario, tuple(electric if both_ways else [t for t in able if not t.electric] or able))

    @property
    def electric(self) -> bool:
        return any(thruster.electric for thruster in self.thrusters)

    @cached_property
    def on_calendar(self) -> bool:
        """Whether rules.burn_windows confines every one of them."""
        windows = [required_windows(self.scenario, thruster, 0.0, DAY_S) for thruster in self.thrusters]
        return bool(windows) and all("burn_windows" in own for own in windows)

    @cached_property
    def every_days(self) -> int:
        """The longest regular wait from one day on which they may fire to the next."""
        if not self.on_calendar:
            return 1 if self.electric else self.scenario.rules.chemical_every_days or 1
        # A closed span is no part of the cycle, and is handled when it comes.
        regular = replace(self.scenario, rules=self.scenario.rules.model_copy(update={"no_burn": ()}))
        axis = Axis(regular, self.thrusters)
        days = axis.open_days(0, 2 * _SEARCH_DAYS)
        if len(days) > 2 * _SEARCH_DAYS:
            return 1
        # A window that runs past the end of a mission day is one firing opportunity, not two.
        waits = np.diff([day for day in days if not axis.window_runs_into(day)])
        return min(int(waits.max()), _SEARCH_DAYS) if len(waits) else _SEARCH_DAYS

    @property
    def radial_share(self) -> float:
        """How far mean longitude is pushed east for each radian of inclination that these thrusters correct."""
        best = max(self.thrusters, key=lambda t: abs(t.direction_rtn[2]) * t.exhaust_mps, default=None)
        # Δλ = -2 Δv_R / V and Δi = Δv_N / V.
        return -2 * best.direction_rtn[0] / abs(best.direction_rtn[2]) if best else 0.0

    @property
    def canted(self) -> bool:
        """Whether some of them push within the orbit plane."""
        return any(components(self.thrusters, axis).any() for axis in (RADIAL, TANGENTIAL))

    def open_days(self, day: int, count: int = _SEARCH_DAYS) -> Array:
        """The days on which one of them may fire, from this day for as long as any cycle."""
        days = np.arange(day, day + count + 1)
        starts_s = days * DAY_S
        free = np.zeros(len(days), dtype=bool)
        for thruster in self.thrusters:
            spans = open_spans(self.scenario, thruster, starts_s[0], starts_s[-1] + DAY_S)
            open_s = overlap(spans, starts_s, starts_s + DAY_S)
            # Less than an hour counts only where no day has much more.
            free |= (open_s > 0) & (open_s >= min(HOUR_S, open_s.max() / 2))
        return days[free]

    def window_runs_into(self, day: int) -> bool:
        """Whether a window of the calendar opened within the day before, and is still open as this one begins."""
        start_s = day * DAY_S
        for thruster in self.thrusters if self.on_calendar else ():
            opens_s, closes_s = open_spans(self.scenario, thruster, start_s - DAY_S, start_s + DAY_S).T
            if ((abs(opens_s - start_s + DAY_S / 2) < DAY_S / 2 - 1) & (closes_s > start_s + 1)).any():
                return True
        return False


def days_to_next(open_days: Array, day: int, cycle_days: int) -> int:
    """The days to the last open day within a cycle or, if there is none, to the first after it."""
    if not len(open_days):
        return 1  # Nothing will fire, so there is no cycle to look through.
    waits = open_days[open_days > day] - day
    return int(waits[waits <= cycle_days].max(initial=waits.min(initial=_SEARCH_DAYS)))
