"""Smith's (1999) operational plan: the longest coast after one burn window, with the minimum propellant."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from geo_mpc._applications.operations.shared import require_mpc, require_on_station
from geo_mpc._applications.runs.controlled import fly_controlled
from geo_mpc._applications.runs.run import Run
from geo_mpc._applications.runs.simulate import propagate
from geo_mpc._core.arguments import number
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._scenario.burn_table import committed_burns, committed_table
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.loading import adjusted
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.windows import open_spans
from geo_mpc._simulation.closed_loop import Progress, fly_open_loop
from geo_mpc._simulation.excursions import find_excursions
from geo_mpc._simulation.flight import Flight
from geo_mpc._simulation.integrals import integral_violations
from geo_mpc.problem._constraints import WHEEL_RULE
from geo_mpc.problem._initial_condition import InitialCondition

MAX_COAST_DAYS = 180.0
MAX_WINDOW_DAYS = 7.0
_STEP_DAYS = 0.25  # The search is no finer, because the last hours of a coast can cost more than all the earlier days.
_HALF_WINDOW_DAYS = 1.0
Window = tuple[float, float]


def longest_coast(
    scenario: Scenario,
    *,
    window_days: Window | None = None,
    days: float | None = None,
    progress: Progress | None = None,
) -> Run:
    """Plan burns within one window that keep the satellite in its box for as long as possible (Smith 1999).

    The length of the coast is maximised to within a quarter of a day. Among the plans that achieve that length, the
    one with the minimum propellant is chosen.

    Parameters
    ----------
    scenario : Scenario
        The satellite, its station and its initial state. ``mission.days`` and ``[errors]`` are ignored.
    window_days : (float, float), optional
        The start and end of the burn window, in days after the mission's start and at most 7 days apart. The default
        is one day on either side of the time at which free drift leaves the box. It is moved earlier if the flight
        rules let a thruster fire only before then.
    days : float, optional
        The longest coast to search for, in days. The default, 180, is also the maximum.
    progress : callable, optional
        Called with the fraction of the work that is complete.

    Returns
    -------
    Run
        The coast, with its burns. The summary adds ``window_days``, ``free_drift_days`` and ``exit_day``. If no plan
        outlasts free drift, the run is not ``ok``.

    Raises
    ------
    InputError
        If the method is not ``mpc``, the scenario is a move, or an argument cannot be used.
    SolverError
        If an optimiser returns no usable solution.

    Examples
    --------
    >>> import geo_mpc
    >>> run = geo_mpc.longest_coast(geo_mpc.load_scenario("electric"), window_days=(1, 3), days=8)
    >>> run.ok and run.summary["free_drift_days"] < run.summary["days"] == 8
    True
    """
    require_mpc(scenario, "coast")
    require_on_station(scenario, "coast")
    max_days = number("the coast's days", MAX_COAST_DAYS if days is None else days, 1, MAX_COAST_DAYS)
    base = adjusted(scenario, {"mission.days": max_days, "errors": None, "fleet": None})
    window = None if window_days is None else _checked(window_days, max_days)
    drift = propagate(base)
    drift_exit_day = min(_first_loss_day(drift._flight), max_days)
    window = window or _default_window(base, min(drift_exit_day, max_days - _HALF_WINDOW_DAYS))
    ends = [day for day in (*np.arange(1, max_days / _STEP_DAYS) * _STEP_DAYS, max_days) if day > drift_exit_day]
    # The long-horizon problem is quick to solve, and no real plan lasts much longer, so the search starts from it.
    last_feasible = _last_true(len(ends), lambda k: _can_last(base, window, ends[k]))
    plans: dict[int, Run] = {}

    def lasts(k: int) -> bool:
        plans[k] = _planned(base, window, ends[k])
        if progress:
            progress(1 - 0.7 ** len(plans))
        return plans[k].ok

    best = _last_true(last_feasible + 1, lasts, from_top=True)
    if best < 0:
        end_day = max_days if not ends else min(max(window[1], drift_exit_day + _STEP_DAYS), max_days)
        return _result(base, drift._flight.commands, window, end_day, drift_exit_day)
    return _result(base, plans[best]._flight.commands, window, ends[best], drift_exit_day)


def _checked(window: Any, max_days: float) -> Window:
    try:
        first, last = window
    except (TypeError, ValueError):
        raise InputError(f"window_days must be a first and a last day, as in (0, 1), not {window!r}.") from None
    first = number("the window's first day", first, 0, max_days - 0.01)
    return first, number("the window's last day", last, first + 0.01, min(first + MAX_WINDOW_DAYS, max_days))


def _first_loss_day(flight: Flight) -> float:
    """When the satellite leaves the box or its wheels saturate, since either ends a coast; or else infinity."""
    exits_s = [excursion.start_s for excursion in find_excursions(flight)]
    saturations_s = [violation.time_s for violation in integral_violations(flight) if violation.rule == WHEEL_RULE]
    return min([*exits_s, *saturations_s], default=math.inf) / DAY_S


def _default_window(scenario: Scenario, exit_day: float) -> Window:
    """Smith's (1999) window, moved earlier if necessary to include each thruster's last opportunity to fire."""
    first = max(exit_day - _HALF_WINDOW_DAYS, 0.0)
    last = exit_day + _HALF_WINDOW_DAYS
    opened = [
        max(spans[-1, 0], min(first * DAY_S, spans[-1, 1] - DAY_S)) / DAY_S
        for thruster in scenario.thrusters
        if len(spans := open_spans(scenario, thruster, 0.0, (exit_day - 0.5) * DAY_S + 1))
    ]
    if scenario.rules.burn_windows:
        # A calendar may give each axis its own day, so the window includes as many of the latest openings as fit.
        opened = [day for day in opened if day > max(opened) + 1 + _STEP_DAYS - MAX_WINDOW_DAYS]
    first = math.floor(min([first, *opened]) / _STEP_DAYS) * _STEP_DAYS
    length = 2 * _HALF_WINDOW_DAYS
    if scenario.rules.burn_windows and opened:
        length = min(max(length, max(opened) + 1 - first), MAX_WINDOW_DAYS)
    return first, min(first + length, math.ceil(last / _STEP_DAYS) * _STEP_DAYS, scenario.mission.days)


def _last_true(count: int, predicate: Callable[[int], bool], from_top: bool = False) -> int:
    """Bisect for the last index that satisfies the predicate, or -1. `from_top` first descends in doubling steps."""
    low = -1
    high = count
    stride = 1
    while high - low > 1:
        middle = max(high - stride, (low + high) // 2) if from_top and low < 0 else (low + high) // 2
        if predicate(middle):
            low = middle
        else:
            high = middle
        stride *= 2
    return low


def _restricted_to_window(scenario: Scenario, window: Window, end_day: float) -> Scenario:
    epoch = scenario.epoch
    edges = [(-1.0, window[0]), (window[1], MAX_COAST_DAYS + 1)]
    closed = tuple({"start": epoch.shifted(a * DAY_S), "end": epoch.shifted(b * DAY_S)} for a, b in edges)
    windows = scenario.rules.model_dump(exclude_none=True)["no_burn"] + closed
    return adjusted(scenario, {"mission.days": float(end_day), "rules.no_burn": windows})


def _can_last(scenario: Scenario, window: Window, end_day: float) -> bool:
    # The solvers are slow to import, so this import follows the input checks.
    from geo_mpc._control.mpc.long_horizon.estimates import relaxed_solution

    closed = _restricted_to_window(scenario, window, end_day)
    return not relaxed_solution(closed, InitialCondition.of(closed), closed.duration_s).exits_s()


def _planned(scenario: Scenario, window: Window, end_day: float) -> Run:
    """Make one plan for the whole coast, and simulate it with the nonlinear propagator."""
    from geo_mpc._control.mpc.controller import Mpc

    closed = _restricted_to_window(scenario, window, end_day)
    single_plan = {"horizon": "fixed", "horizon_days": float(end_day), "objective": "fuel", "start_price_mps": 0.0}

    def planner(known: Scenario) -> Mpc:
        return Mpc(dataclasses.replace(known, controller=known.controller.model_copy(update=single_plan)))

    flight, _ = fly_controlled(closed, planner, closed.duration_s, None)
    # The window restricts only new burns, so committed burns are checked against the original rules.
    return Run(dataclasses.replace(flight, scenario=dataclasses.replace(closed, rules=scenario.rules)))


def _result(base: Scenario, burns: Sequence[Burn], window: Window, end_day: float, drift_exit_day: float) -> Run:
    """Build the result. The burns are stored as committed burns of the scenario, so that `propagate` replays them."""
    past = [burn for burn in committed_burns(base) if burn.end_s <= 0]
    table = [committed_table(burn, base.epoch) for burn in (*past, *burns)]
    flight = propagate(adjusted(base, {"mission.days": float(end_day), "burns": table}))._flight
    loss_day = _first_loss_day(fly_open_loop(base, flight.burns, base.duration_s))
    exit_day = loss_day if math.isfinite(loss_day) else None
    keys = {"window_days": list(window), "free_drift_days": drift_exit_day, "exit_day": exit_day}
    run = Run(flight, {"kind": "coast", "method": "mpc"} | keys)
    span = f"days {window[0]:g} to {window[1]:g}"
    if not run.ok:
        words = f"No plan was found, with burns in {span}, that outlasts free drift."
    elif drift_exit_day >= end_day:
        words = f"No new burn is needed for {end_day:g} days."
    else:
        words = (
            f"Burns in {span} keep the satellite in the box until day {end_day:g}; "
            f"free drift leaves it{', or saturates the wheels,' if base.momentum else ''} on day {drift_exit_day:.1f}."
        )
    run.summary["verdict"] = f"{words} {run.summary['verdict']}"
    return run
