"""When each thruster may fire. Planners and the rule checker share these spans."""

import datetime as dt

import numpy as np

from geo_mpc._core.arrays import Array, merge_spans, spans_between
from geo_mpc._core.constants import DAY_S
from geo_mpc._physics.time import Epoch
from geo_mpc._scenario.calendar import NoBurn, periodic_spans
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.thrusters import Thruster

NO_SPANS = np.zeros((0, 2))


def required_windows(scenario: Scenario, thruster: Thruster, start_s: float, end_s: float) -> dict[str, Array]:
    """For each rule that gives the thruster burn windows, those windows in order. A burn must lie within one."""
    rules = scenario.rules
    windows = {}
    if rules.chemical_every_days and not thruster.electric:
        windows["chemical_every_days"] = periodic_spans(0.0, rules.chemical_every_days * DAY_S, DAY_S, start_s, end_s)
    tables = [table for table in rules.burn_windows if table.thrusters is None or thruster.name in table.thrusters]
    if tables:
        spans = np.concatenate([table.spans_s(scenario.epoch, start_s, end_s) for table in tables])
        windows["burn_windows"] = spans[np.lexsort((-spans[:, 1], spans[:, 0]))]
    return windows


def closed_spans(
    scenario: Scenario, thruster: Thruster, start_s: float, end_s: float, shadows_s: Array
) -> dict[str, Array]:
    """For each rule that forbids the thruster to fire between two times, the merged spans in which it does so."""
    rules = scenario.rules
    closed = {}
    if rules.lead_time_s:
        closed["lead_time_s"] = np.array([[0.0, rules.lead_time_s]])
    if thruster.electric and not rules.electric_in_eclipse:
        closed["electric_in_eclipse"] = shadows_s
    tables = [table for table in rules.no_burn if table.thrusters is None or thruster.name in table.thrusters]
    if tables:
        longitude_deg = scenario.station.longitude_deg
        spans = [_no_burn_spans(table, scenario.epoch, longitude_deg, start_s, end_s) for table in tables]
        closed["no_burn"] = merge_spans(np.concatenate(spans))
    return closed


def open_spans(
    scenario: Scenario, thruster: Thruster, start_s: float, end_s: float, shadows_s: Array = NO_SPANS
) -> Array:
    """The spans in which the thruster may fire. Two may touch, but a burn may not continue from one into the next."""
    closed = [NO_SPANS, *closed_spans(scenario, thruster, start_s, end_s, shadows_s).values()]
    for windows in required_windows(scenario, thruster, start_s, end_s).values():
        # These are the gaps before the windows. Between windows that touch or overlap, a zero-length gap divides them.
        reached_s = np.maximum.accumulate(np.append(-np.inf, windows[:, 1]))
        gaps = np.column_stack([reached_s, np.maximum(np.append(windows[:, 0], np.inf), reached_s)])
        closed.append(gaps[np.append(windows[:, 1] > reached_s[:-1], True)])
    return spans_between(np.concatenate(closed), start_s, end_s)


def _no_burn_spans(window: NoBurn, epoch: Epoch, longitude_deg: float, start_s: float, end_s: float) -> Array:
    if window.start and window.end:
        return np.array([[window.start - epoch, window.end - epoch]])
    assert window.local_start is not None and window.local_end is not None
    opens_s = _seconds(window.local_start)
    closes_s = _seconds(window.local_end)
    days_s = np.arange(start_s // DAY_S - 2, end_s / DAY_S + 1) * DAY_S
    local_s = (epoch.mjd_utc(days_s) % 1 + longitude_deg / 360) * DAY_S
    # The first day fixes the phase; later days differ from it only by leap seconds.
    slip_s = (local_s - local_s[0] + DAY_S / 2) % DAY_S - DAY_S / 2
    starts_s = (days_s + (opens_s - local_s[0]) % DAY_S - slip_s).round(3)
    return np.column_stack([starts_s, starts_s + (closes_s - opens_s) % DAY_S])


def _seconds(time: dt.time) -> float:
    return 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
