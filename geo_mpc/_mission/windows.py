"""When each thruster may not fire. Planners and the rule checker share these spans."""

import datetime as dt

import numpy as np

from geo_mpc._astro.time import Epoch
from geo_mpc._base.arrays import Array, merge_spans, spans_between
from geo_mpc._base.constants import DAY_S
from geo_mpc._mission.scenario import Scenario
from geo_mpc._mission.sections import NoBurn
from geo_mpc._mission.thrusters import Thruster


def closed_spans(
    scenario: Scenario, thruster: Thruster, start_s: float, end_s: float, shadows: Array
) -> dict[str, Array]:
    """For each rule that closes the thruster between two times, the merged spans that it closes."""
    rules, closed = scenario.rules, {}
    if thruster.electric and not rules.electric_in_eclipse:
        closed["electric_in_eclipse"] = shadows
    every = rules.chemical_every_days or 1
    if not thruster.electric and every > 1:
        days = np.arange(start_s // (every * DAY_S), end_s / (every * DAY_S)) * every
        closed["chemical_every_days"] = np.column_stack([days + 1, days + every]) * DAY_S
    windows = [w for w in rules.no_burn if w.thrusters is None or thruster.name in w.thrusters]
    if windows:
        longitude_deg = scenario.station.longitude_deg
        spans = [_no_burn_spans(w, scenario.epoch, longitude_deg, start_s, end_s) for w in windows]
        closed["no_burn"] = merge_spans(np.concatenate(spans))
    return closed


def open_spans(scenario: Scenario, thruster: Thruster, start_s: float, end_s: float, shadows: Array) -> Array:
    """The spans between two times in which the thruster may fire."""
    closed = closed_spans(scenario, thruster, start_s, end_s, shadows)
    return spans_between(np.concatenate([np.zeros((0, 2)), *closed.values()]), start_s, end_s)


def _no_burn_spans(window: NoBurn, epoch: Epoch, longitude_deg: float, start_s: float, end_s: float) -> Array:
    if window.start and window.end:
        return np.array([[window.start - epoch, window.end - epoch]])
    assert window.local_start is not None and window.local_end is not None
    opens_s, closes_s = _seconds(window.local_start), _seconds(window.local_end)
    days_s = np.arange(start_s // DAY_S - 2, end_s / DAY_S + 1) * DAY_S
    local_s = (epoch.mjd_utc(days_s) % 1 + longitude_deg / 360) * DAY_S
    # The first day fixes the phase; later days differ from it only by leap seconds.
    slip_s = (local_s - local_s[0] + DAY_S / 2) % DAY_S - DAY_S / 2
    starts_s = (days_s + (opens_s - local_s[0]) % DAY_S - slip_s).round(3)
    return np.column_stack([starts_s, starts_s + (closes_s - opens_s) % DAY_S])


def _seconds(time: dt.time) -> float:
    return 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
