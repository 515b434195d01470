"""The one rule checker, which judges every burn table."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._base.arrays import Array, overlap
from geo_mpc._base.constants import DAY_S
from geo_mpc._mission.burns import Burn, in_order, propellant_kg, thrust_spans
from geo_mpc._mission.scenario import Scenario
from geo_mpc._mission.thrusters import Thruster
from geo_mpc._mission.windows import closed_spans

_SLACK_S = 0.005  # Lets through a table whose times were rounded to the millisecond.
_SLACK_LEVEL = 1e-6


@dataclass(frozen=True)
class Violation:
    rule: str
    thruster: str
    time_s: float
    detail: str


def mission_day(time_s: float) -> int:
    return int((time_s + _SLACK_S) // DAY_S)


def thrust_fraction(scenario: Scenario, name: str, time_s: float) -> float:
    """How much of its thrust a thruster has left at a time."""
    fractions = (f.thrust_fraction for f in scenario.failures if f.thruster == name and f.time_s <= time_s)
    return min(fractions, default=1.0)


def broken_rules(scenario: Scenario, burns: Sequence[Burn], umbras: Array) -> list[Violation]:
    """Every broken rule, in order of time. `umbras` are the spans that the flight spent in full shadow."""
    burns = in_order(burns)
    found = [*_together(scenario, burns), *_daily_firing(scenario, burns), *_tank(scenario, burns)]
    for thruster in scenario.thrusters:
        own = [burn for burn in burns if burn.thruster == thruster.name]
        if own:
            found += [*_each_burn(scenario, thruster, own), *_in_windows(scenario, thruster, own, umbras)]
    return sorted(found, key=lambda violation: violation.time_s)


def _at(burn: Burn, rule: str, detail: str) -> Violation:
    return Violation(rule, burn.thruster, burn.start_s, detail)


def _each_burn(scenario: Scenario, thruster: Thruster, burns: list[Burn]) -> Iterator[Violation]:
    failures_s = [f.time_s for f in scenario.failures if f.thruster == thruster.name]
    starts: Counter[int] = Counter()
    last_end_s = -np.inf
    for burn in burns:
        full_n = thruster.thrust_n * thrust_fraction(scenario, thruster.name, burn.end_s - _SLACK_S)
        lowest_n = 0.0 if thruster.throttle else full_n * (1 - _SLACK_LEVEL)
        if full_n == 0:
            yield _at(burn, "failed_thruster", "fires after it has failed")
        elif not lowest_n <= burn.thrust_n <= full_n * (1 + _SLACK_LEVEL):
            can = "up to" if thruster.throttle else "only"
            yield _at(burn, "thrust_n", f"gives {burn.thrust_n:g} N, but can give {can} {full_n:g} N")
        # No plan can help a burn that a failure cuts short.
        cut = any(abs(burn.end_s - time_s) <= _SLACK_S for time_s in failures_s)
        if burn.duration_s < thruster.min_on_s - _SLACK_S and not cut:
            yield _at(burn, "min_on_s", f"burns for {burn.duration_s:g} s, under {thruster.min_on_s:g} s")
        if burn.duration_s > thruster.longest_on_s + _SLACK_S:
            yield _at(burn, "max_on_s", f"burns for {burn.duration_s:g} s, over {thruster.max_on_s:g} s")
        rest_s = burn.start_s - last_end_s
        if rest_s < -_SLACK_S:
            yield _at(burn, "overlap", f"starts {-rest_s:g} s before its last burn ends")
        elif rest_s < thruster.min_off_s - _SLACK_S:
            yield _at(burn, "min_off_s", f"rests for {rest_s:g} s, under {thruster.min_off_s:g} s")
        day = mission_day(burn.start_s)
        starts[day] += 1
        if starts[day] > (thruster.max_starts_per_day or np.inf):
            yield _at(burn, "max_starts_per_day", f"start {starts[day]} of day {day}")
        if burn.start_s < -_SLACK_S or burn.end_s > scenario.duration_s + _SLACK_S:
            yield _at(burn, "outside_mission", "lies partly or wholly outside the mission")
        if (
            scenario.rules.chemical_every_days == 1
            and not thruster.electric
            and burn.end_s > (day + 1) * DAY_S + _SLACK_S
        ):
            yield _at(burn, "chemical_every_days", "runs on into the next day")
        last_end_s = max(last_end_s, burn.end_s)


def _in_windows(scenario: Scenario, thruster: Thruster, burns: list[Burn], umbras: Array) -> Iterator[Violation]:
    starts_s, ends_s = np.array([(burn.start_s, burn.end_s) for burn in burns]).T
    for rule, spans in closed_spans(scenario, thruster, starts_s.min(), ends_s.max(), umbras).items():
        inside_s = overlap(spans, starts_s, ends_s)
        for k in np.flatnonzero(inside_s > _SLACK_S):
            yield _at(burns[k], rule, f"fires for {inside_s[k]:g} s when it may not")


def _together(scenario: Scenario, burns: list[Burn]) -> Iterator[Violation]:
    most, gap_s = scenario.rules.max_electric_on, scenario.rules.min_gap_s
    if most is None and gap_s is None:
        return
    electric = {thruster.name for thruster in scenario.thrusters if thruster.electric}
    ends_s: dict[str, float] = {}
    for burn in burns:
        others = {name: burn.start_s - end_s for name, end_s in ends_s.items() if name != burn.thruster}
        on = [name for name, rest_s in others.items() if name in electric and rest_s < -_SLACK_S]
        if most is not None and burn.thruster in electric and len(on) >= most:
            yield _at(burn, "max_electric_on", f"starts while {', '.join(on)} fires")
        if gap_s is not None and (close := [name for name, rest_s in others.items() if rest_s < gap_s - _SLACK_S]):
            yield _at(burn, "min_gap_s", f"starts less than {gap_s:g} s after {', '.join(close)} stops")
        ends_s[burn.thruster] = max(burn.end_s, ends_s.get(burn.thruster, -np.inf))


def firing_by_day_s(burns: Sequence[Burn]) -> dict[int, float]:
    """Firing time, summed over thrusters, in each mission day that has any."""
    totals: dict[int, float] = {}
    for burn in burns:
        for day in range(int(burn.start_s // DAY_S), int(burn.end_s // DAY_S) + 1):
            part_s = min(burn.end_s, (day + 1) * DAY_S) - max(burn.start_s, day * DAY_S)
            totals[day] = totals.get(day, 0.0) + part_s
    return totals


def _daily_firing(scenario: Scenario, burns: list[Burn]) -> Iterator[Violation]:
    if (most_s := scenario.rules.max_firing_s_per_day) is not None:
        for day, total_s in firing_by_day_s(burns).items():
            if total_s > most_s + _SLACK_S:
                yield Violation("max_firing_s_per_day", "", day * DAY_S, f"{total_s:g} s of firing on day {day}")


def _tank(scenario: Scenario, burns: list[Burn]) -> Iterator[Violation]:
    if (tank_kg := scenario.spacecraft.propellant_kg) is not None:
        used_kg = np.cumsum(propellant_kg(thrust_spans(burns, scenario.thrusters)))
        for k in np.flatnonzero(used_kg > tank_kg + 1e-6)[:1]:
            yield _at(burns[k], "propellant_kg", f"takes the propellant used past the {tank_kg:g} kg on board")
