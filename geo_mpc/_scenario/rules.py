"""Checks burns against the flight rules. Every controller and every replayed table goes through this one checker."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._core.arrays import Array, merge_spans, overlap
from geo_mpc._core.constants import DAY_S
from geo_mpc._scenario.burns import Burn, in_order
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.steering import steering_angle_deg
from geo_mpc._scenario.tanks import EMPTY_KG, burn_propellant_kg, supplies
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc._scenario.windows import closed_spans, required_windows

_TOLERANCE_S = 0.005  # This accepts a table whose times were rounded to the millisecond.
_THRUST_TOLERANCE = 1e-6
_TOLERANCE_DEG = 1e-3  # This tolerance and the next accept a table that was rounded to five decimals.
_TOLERANCE_M = 1e-4
# A pause under this fraction of max_on_s leaves a duty cycle of about 95% or more, so the thruster hardly cools.
_NEGLIGIBLE_PAUSE = 0.05


@dataclass(frozen=True)
class Violation:
    rule: str
    thruster: str
    time_s: float
    detail: str


def mission_day(time_s: float) -> int:
    return int((time_s + _TOLERANCE_S) // DAY_S)


def longest_off_time_s(scenario: Scenario) -> float:
    """The longest time after the end of a burn for which the rules can forbid another burn."""
    return max([scenario.rules.min_gap_s or 0.0, *(thruster.min_off_s for thruster in scenario.thrusters)])


def thrust_fraction(scenario: Scenario, name: str, time_s: float, announced_only: bool = False) -> float:
    """The fraction of its thrust that a thruster has at a time. With `announced_only`, the fraction that is known."""
    fractions = (
        failure.thrust_fraction
        for failure in scenario.failures
        if failure.thruster == name
        and failure.time_s <= time_s < failure.end_s
        and (failure.announced or not announced_only)
    )
    return min(fractions, default=1.0)


def release_s(
    scenario: Scenario, thruster: Thruster, detected: Iterable[tuple[str, float]] = (), announced_only: bool = False
) -> float:
    """The time at which a spare permanently enters service. It is minus infinity for a thruster that is not a spare.

    `detected` has the thrusters that the filter found faulty, and when.
    """
    if thruster.spare_for is None:
        return -np.inf
    stated = [(f.thruster, f.time_s) for f in scenario.failures if f.announced or not announced_only]
    return min((time_s for name, time_s in (*stated, *detected) if name in thruster.spare_for), default=np.inf)


def available_fraction(scenario: Scenario, thruster: Thruster, time_s: float) -> float:
    """The fraction of its thrust that can be used at a time, which is zero for a spare that is not yet in service."""
    return thrust_fraction(scenario, thruster.name, time_s) * (time_s >= release_s(scenario, thruster))


def working_thrusters(scenario: Scenario, time_s: float) -> list[Thruster]:
    """The thrusters that are in service at a time, and can give some thrust."""
    return [thruster for thruster in scenario.thrusters if available_fraction(scenario, thruster, time_s) > 0]


def broken_rules(
    scenario: Scenario, burns: Sequence[Burn], umbras: Array, detected: Sequence[tuple[str, float]] = ()
) -> list[Violation]:
    """Every rule violation, in time order.

    `umbras` are the spans that the flight spent in full shadow, and `detected` is as for release_s().
    """
    burns = in_order(burns)
    found = [*_between_thrusters(scenario, burns), *tank_violations(scenario, burns)]
    for thruster in scenario.thrusters:
        own = [burn for burn in burns if burn.thruster == thruster.name]
        if own:
            found += [*_each_burn(scenario, thruster, own), *_in_windows(scenario, thruster, own, umbras)]
            found += _unreleased_spare(thruster, own, release_s(scenario, thruster, detected))
    return sorted(found, key=lambda violation: violation.time_s)


def unbroken_firing_words(scenario: Scenario, burns: Sequence[Burn]) -> str:
    """Advice to set min_off_s, if burns that each satisfy max_on_s follow so closely that together they exceed it.

    This is not a violation, because only the user knows what off-time the thruster needs.
    """
    for thruster in scenario.thrusters:
        if thruster.max_on_s is None or thruster.min_off_s:
            continue
        pause_s = _NEGLIGIBLE_PAUSE * thruster.max_on_s
        allowed_s = thruster.max_on_s + _TOLERANCE_S
        own = [burn for burn in burns if burn.thruster == thruster.name and burn.duration_s <= allowed_s]
        series = merge_spans([(burn.start_s, burn.end_s + pause_s) for burn in own])
        longest_s = np.diff(series).max(initial=0.0) - pause_s
        if longest_s > allowed_s:
            return (
                f"{thruster.name} fires for {longest_s:.0f} s with hardly a pause, because its max_on_s of "
                f"{thruster.max_on_s:g} s limits only each burn: set its min_off_s to the off-time that it needs."
            )
    return ""


def _at(burn: Burn, rule: str, detail: str) -> Violation:
    return Violation(rule, burn.thruster, burn.start_s, detail)


def _each_burn(scenario: Scenario, thruster: Thruster, burns: list[Burn]) -> Iterator[Violation]:
    failures_s = [edge_s for f in scenario.failures if f.thruster == thruster.name for edge_s in (f.time_s, f.end_s)]
    starts: Counter[int] = Counter()
    last_end_s = -np.inf
    for burn in burns:
        # A short outage may lie wholly within a burn.
        times_s = [burn.end_s - _TOLERANCE_S, *(t for t in failures_s if burn.start_s <= t < burn.end_s - _TOLERANCE_S)]
        times_s.append(min(burn.start_s + _TOLERANCE_S, times_s[0]))
        fraction = min(thrust_fraction(scenario, thruster.name, time_s, announced_only=True) for time_s in times_s)
        full_n = thruster.thrust_n * fraction
        lowest_n = 0.0 if thruster.throttle else full_n * (1 - _THRUST_TOLERANCE)
        if full_n == 0:
            yield _at(burn, "failed_thruster", "fires after it has failed")
        elif not lowest_n <= burn.thrust_n <= full_n * (1 + _THRUST_TOLERANCE):
            can = "up to" if thruster.throttle else "only"
            yield _at(burn, "thrust_n", f"gives {burn.thrust_n:g} N, but can give {can} {full_n:g} N")
        yield from _steering(burn, thruster)
        # A burn that a failure cuts short is exempt from the minimum on-time, because no plan could prevent that.
        cut = any(abs(burn.end_s - time_s) <= _TOLERANCE_S for time_s in failures_s)
        if burn.duration_s < thruster.min_on_s - _TOLERANCE_S and not cut:
            yield _at(burn, "min_on_s", f"burns for {burn.duration_s:g} s, under {thruster.min_on_s:g} s")
        if burn.duration_s > thruster.longest_on_s + _TOLERANCE_S:
            yield _at(burn, "max_on_s", f"burns for {burn.duration_s:g} s, over {thruster.max_on_s:g} s")
        off_s = burn.start_s - last_end_s
        if off_s < -_TOLERANCE_S:
            yield _at(burn, "overlap", f"starts {-off_s:g} s before its last burn ends")
        elif off_s < thruster.min_off_s - _TOLERANCE_S:
            yield _at(burn, "min_off_s", f"is off for {off_s:g} s, under {thruster.min_off_s:g} s")
        day = mission_day(burn.start_s)
        starts[day] += 1
        if starts[day] > (thruster.max_starts_per_day or np.inf):
            yield _at(burn, "max_starts_per_day", f"start {starts[day]} of day {day}")
        if burn.start_s < -_TOLERANCE_S or burn.end_s > scenario.duration_s + _TOLERANCE_S:
            yield _at(burn, "outside_mission", "lies partly or wholly outside the mission")
        last_end_s = max(last_end_s, burn.end_s)


def _steering(burn: Burn, thruster: Thruster) -> Iterator[Violation]:
    if burn.direction_rtn:
        angle_deg = steering_angle_deg(np.array(thruster.direction_rtn), np.array(burn.direction_rtn))
        if angle_deg > thruster.steering_deg + _TOLERANCE_DEG:
            yield _at(burn, "steering_deg", f"is steered by {angle_deg:.4g}°, beyond its {thruster.steering_deg:g}°")
    max_m = thruster.max_offset_m or 0.0
    if burn.offset_m and (offset_m := np.linalg.norm(burn.offset_m)) > max_m + _TOLERANCE_M:
        yield _at(burn, "max_offset_m", f"has its line of thrust offset by {offset_m:.4g} m, beyond its {max_m:g} m")


def _in_windows(scenario: Scenario, thruster: Thruster, burns: list[Burn], umbras: Array) -> Iterator[Violation]:
    starts_s, ends_s = np.array([(burn.start_s, burn.end_s) for burn in burns]).T
    for rule, spans in closed_spans(scenario, thruster, starts_s.min(), ends_s.max(), umbras).items():
        inside_s = overlap(spans, starts_s, ends_s)
        if rule == "lead_time_s":  # A committed burn was planned from an earlier estimate.
            committed_s = [
                max(burn.start - scenario.epoch, 0.0) for burn in scenario.burns if burn.thruster == thruster.name
            ]
            inside_s[np.isin(np.maximum(starts_s, 0.0).round(6), np.round(committed_s, 6))] = 0.0
        for k in np.flatnonzero(inside_s > _TOLERANCE_S):
            yield _at(burns[k], rule, f"fires for {inside_s[k]:g} s when it may not")
    for rule, windows in required_windows(scenario, thruster, starts_s.min(), ends_s.max()).items():
        # For each burn, find the latest closing time among the windows that have opened by its start.
        closes_s = np.maximum.accumulate(np.append(-np.inf, windows[:, 1]))
        closes_s = closes_s[np.searchsorted(windows[:, 0], starts_s + _TOLERANCE_S)]
        for k in np.flatnonzero(ends_s > closes_s + _TOLERANCE_S):
            late = f"runs on for {ends_s[k] - closes_s[k]:g} s after its window closes"
            yield _at(burns[k], rule, late if closes_s[k] > starts_s[k] else "starts outside its windows")


def _between_thrusters(scenario: Scenario, burns: list[Burn]) -> Iterator[Violation]:
    max_on = scenario.rules.max_electric_on
    gap_s = scenario.rules.min_gap_s
    if max_on is None and gap_s is None:
        return
    electric = {thruster.name for thruster in scenario.thrusters if thruster.electric}
    ends_s: dict[str, float] = {}
    for burn in burns:
        others = {name: burn.start_s - end_s for name, end_s in ends_s.items() if name != burn.thruster}
        on = [name for name, off_s in others.items() if name in electric and off_s < -_TOLERANCE_S]
        if max_on is not None and burn.thruster in electric and len(on) >= max_on:
            yield _at(burn, "max_electric_on", f"starts while {', '.join(on)} fires")
        if gap_s is not None and (close := [name for name, off_s in others.items() if off_s < gap_s - _TOLERANCE_S]):
            yield _at(burn, "min_gap_s", f"starts less than {gap_s:g} s after {', '.join(close)} stops")
        ends_s[burn.thruster] = max(burn.end_s, ends_s.get(burn.thruster, -np.inf))


def _unreleased_spare(thruster: Thruster, burns: list[Burn], released_s: float) -> Iterator[Violation]:
    for burn in burns:
        if burn.start_s < released_s - _TOLERANCE_S:
            primes = " or ".join(thruster.spare_for or ())
            yield _at(burn, "spare_for", f"is a spare, and fires before any failure of {primes}")


def tank_violations(scenario: Scenario, burns: Sequence[Burn]) -> Iterator[Violation]:
    """For each tank, the first of these burns that overdraws it. The burns must be in order."""
    for tank in supplies(scenario):
        used_kg = np.cumsum(burn_propellant_kg(scenario, burns) * tank.supplies(burns))
        load = f"{tank.propellant_kg:g} kg of {tank.name}" if tank.name else f"{tank.propellant_kg:g} kg"
        for k in np.flatnonzero(used_kg > tank.propellant_kg + EMPTY_KG)[:1]:
            yield _at(burns[k], "propellant_kg", f"takes the propellant used past the {load} on board")
