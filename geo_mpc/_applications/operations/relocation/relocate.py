"""Simulates a relocation to another slot, using the satellite's own thrusters and flight rules."""

import logging
import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from geo_mpc._applications.operations.shared import (
    burn_windows_s,
    cycle_days,
    part_of,
    require_mpc,
    run_folder,
    with_gaps,
)
from geo_mpc._applications.runs.controlled import add_findings, fly_controlled
from geo_mpc._applications.runs.risk import nominal_flight
from geo_mpc._applications.runs.run import Run
from geo_mpc._applications.runs.simulate import flown_s
from geo_mpc._core.arguments import number
from geo_mpc._core.constants import DAY_S, GEO_RADIUS_M
from geo_mpc._core.errors import InputError
from geo_mpc._core.writing import write_csv, write_whole
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.controllability import TANGENTIAL
from geo_mpc._scenario.loading import adjusted
from geo_mpc._scenario.operations import MAX_MOVE_DAYS
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._simulation.closed_loop import Progress
from geo_mpc._simulation.flight import Flight
from geo_mpc.problem._initial_condition import InitialCondition

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

HOLD_DAYS = 30.0
MAX_HOLD_DAYS = 400.0
_BRAKING_S = DAY_S
_AFTER_MIDNIGHT_DAYS = 0.25
# The earliest possible arrival ignores the limits on starts and the minimum off-time, so it is delayed by this factor.
_ARRIVAL_FACTOR = 1.2
# If aiming for the deadline misses it, the arrival is aimed at these fractions of the deadline.
_DEADLINE_FRACTIONS = (0.9, 0.75)

_logger = logging.getLogger("geo_mpc.operations")


def relocate(
    scenario: Scenario,
    *,
    to_longitude_deg: float | None = None,
    days: float | None = None,
    hold_days: float | None = None,
    progress: Progress | None = None,
) -> "Relocation":
    """Move to a new slot by a deadline, in the shorter direction, and then keep station there.

    Latitude is controlled throughout, and the drift is stopped before the deadline. If the deadline cannot be met, a
    slower move is simulated, and the run is not ``ok``.

    Parameters
    ----------
    scenario : Scenario
        If it has a ``[relocation]`` table, as a saved move does, that table supplies any omitted arguments.
    to_longitude_deg : float, optional
        The longitude of the new station, east positive, from -180 to 360.
    days : float, optional
        The deadline, in days after the start of the mission.
    hold_days : float, default 30
        The days of station keeping in the new box after the deadline, up to 400.
    progress : callable, optional
        Called with the fraction of the work that is complete.

    Returns
    -------
    Run
        With ``trade``, ``plot_move()`` and ``plot_trade()``. Its summary adds ``arrived_day``, ``drift_height_km``,
        and ``move_delta_v_mps`` and ``move_propellant_kg``, which include the braking and north-south control.

    Raises
    ------
    InputError
        If the longitude or the deadline is missing or out of range, or the method is not ``"mpc"``.

    Examples
    --------
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric")
    >>> move = geo_mpc.relocate(scenario, to_longitude_deg=scenario.station.longitude_deg + 0.3, days=8, hold_days=2)
    >>> move.ok and move.summary["arrived_day"] <= 8
    True
    """
    require_mpc(scenario, "relocate")
    saved = scenario.relocation
    given = (to_longitude_deg, days, hold_days)
    if saved and given == (None, None, None):
        if saved.deadline_day > scenario.mission.days:
            raise InputError("relocation.deadline_day: it is after the mission's end. Raise mission.days.")
        return _simulated_move(scenario, progress)
    if saved:
        to_longitude_deg = scenario.station.longitude_deg if to_longitude_deg is None else to_longitude_deg
        days = saved.deadline_day if days is None else days
    if to_longitude_deg is None or days is None:
        raise InputError("a move needs a new longitude and a deadline. Give both, as in --to-longitude 106 --days 22.")
    changes = {"station.longitude_deg": number("the new longitude", to_longitude_deg, -180, 360), "fleet": None}
    deadline = number("the move's days", days, 0.1, MAX_MOVE_DAYS)
    hold = number("the days to hold", HOLD_DAYS if hold_days is None else hold_days, 0, MAX_HOLD_DAYS)

    def aiming_for(arrival: float) -> Scenario:
        table = {"deadline_day": deadline} | ({} if arrival == deadline else {"arrival_day": arrival})
        return adjusted(scenario, changes | {"relocation": table, "mission.days": max(deadline, arrival) + hold})

    moved = aiming_for(deadline)
    # The solvers are slow to import, so this import follows the input checks.
    from geo_mpc._applications.operations.relocation import trade

    start = InitialCondition.of(moved)
    known = _with_known_failures(moved)
    if not trade.can_arrive(known, start, deadline):
        min_days = trade.min_days(known, start, deadline)
        need = f"it takes at least {min_days:g} days" if min_days else "no plan can reach the new box and stay in it"
        why = f"with this thrust, these rules and a drift of up to {trade.MAX_DRIFT_DEG_PER_DAY:g}° a day, {need}"
        late = _simulated_move(
            aiming_for(min(math.ceil(_ARRIVAL_FACTOR * min_days), MAX_MOVE_DAYS) if min_days else deadline), progress
        )
        if not late.ok:
            late.summary["verdict"] = f"The deadline cannot be met: {why}. {late.summary['verdict']}"
        return late
    # The arrival day is chosen from error-free trials, so that the choice cannot anticipate random errors or failures.
    trials = {deadline: _nominal_move(moved, part_of(progress, 0.0, 0.4))}
    # Braking may take two burns half an orbit apart. With one start a day, a midnight must lie between them.
    one_start = any(t.max_starts_per_day == 1 and not t.electric for t in scenario.thrusters)
    arrival = math.floor(deadline - _AFTER_MIDNIGHT_DAYS) + _AFTER_MIDNIGHT_DAYS
    if one_start and cycle_days(moved, TANGENTIAL) == 1 and deadline > max(arrival, 2):
        trials[arrival] = _nominal_move(aiming_for(arrival), None)
    for arrival in _earlier_arrivals(moved, deadline):
        if not all(map(_missed, trials.values())) or not trade.can_arrive(known, start, arrival, drift_factor=1.5):
            break
        trials[arrival] = _nominal_move(aiming_for(arrival), None)
    arrival = min(trials, key=lambda each: _hours_outside_then_kg(trials[each]))
    if _is_deterministic(moved):
        return trials[arrival]
    return _simulated_move(aiming_for(arrival), part_of(progress, 0.4, 1.0))


def _earlier_arrivals(scenario: Scenario, deadline: float) -> list[float]:
    """Earlier arrival days, latest first, that leave a burn window or some days in which to correct the braking."""
    every = cycle_days(scenario, TANGENTIAL)
    arrivals = {deadline - every}
    windows = burn_windows_s(scenario, TANGENTIAL) / DAY_S
    for day in (deadline * part for part in _DEADLINE_FRACTIONS):
        # Braking needs a burn window, so with a burn calendar the arrival is the end of the last window to open.
        ends = [math.floor(day) + 1.0] if every == 1 else windows[windows[:, 0] <= day, 1][-1:].tolist()
        arrivals.update(ends)
    return sorted((each for each in arrivals if 1 <= each < deadline), reverse=True)


def _with_known_failures(scenario: Scenario) -> Scenario:
    """The scenario with only the failures that are known when the move begins."""
    return replace(scenario, failures=tuple(each for each in scenario.failures if each.announced and each.time_s <= 0))


def _is_deterministic(scenario: Scenario) -> bool:
    return not (scenario.errors.present or scenario.failures)


def _nominal_move(scenario: Scenario, progress: Progress | None) -> "Relocation":
    from geo_mpc._control.relocation import relocating_mpc

    if _is_deterministic(scenario):
        return _simulated_move(scenario, progress)
    return Relocation(nominal_flight(_with_known_failures(scenario), relocating_mpc, flown_s(scenario, None))[0])


def _simulated_move(scenario: Scenario, progress: Progress | None) -> "Relocation":
    from geo_mpc._control.relocation import relocating_mpc

    assert scenario.relocation is not None
    _logger.info(
        "Flying the move, to arrive on day %g.", scenario.relocation.arrival_day or scenario.relocation.deadline_day
    )
    flight, controller = fly_controlled(scenario, relocating_mpc, flown_s(scenario, None), progress)
    move = Relocation(flight)
    add_findings(move, controller, relocating_mpc)
    return move


def _hours_outside_then_kg(run: Run) -> tuple[float, float]:
    return run.summary["hours_outside_box"], run.summary["propellant_kg"]


def _missed(run: Run) -> bool:
    return any(excursion.axis == "longitude" for excursion in run._verdict.excursions)


class Relocation(Run):
    """The run that relocate() returns. It adds the trade between delta-v and the duration of the move."""

    def __init__(self, flight: Flight) -> None:
        super().__init__(flight, {"kind": "relocate", "method": "mpc"})
        self.summary |= _move_keys(flight)
        if (day := self.summary["arrived_day"]) is not None:
            self.summary["verdict"] = f"In the new box from day {day:.1f}. {self.summary['verdict']}"

    @cached_property
    def trade(self) -> "pd.DataFrame":
        """For several deadlines, the estimated cost in excess of staying on station, and Ingraham's phasing delta-v."""
        return self._frame(dict(self._trade))

    def plot_move(self) -> "Figure":
        """Plot the longitude, the height of the drift orbit and the latitude against time."""
        from geo_mpc._applications.operations.plots import move_figure

        return move_figure(self._flight)

    def plot_trade(self) -> "Figure":
        """Plot the extra delta-v and propellant against the deadline."""
        from geo_mpc._applications.operations.plots import trade_figure

        return trade_figure(self._trade, self.summary)

    def save(self, folder: str | Path, *, report: bool = True, frame: str = "GCRF") -> Path:
        """Write a run folder, with trade.csv."""
        with run_folder(self, folder, frame) as staging:
            write_csv(staging / "trade.csv", with_gaps(self._trade))
            if report:
                from geo_mpc._applications.operations.pages import move_page

                write_whole(staging / "report.html", move_page(self, self._trade))
        return Path(folder)

    @cached_property
    def _trade(self) -> dict[str, Any]:
        from geo_mpc._applications.operations.relocation.trade import trade_columns

        assert self.scenario.relocation is not None
        move = self.scenario.relocation
        return trade_columns(self.scenario, max(move.deadline_day, move.arrival_day or 0.0))


def _move_keys(flight: Flight) -> dict[str, Any]:
    station = flight.scenario.station
    move = flight.scenario.relocation
    track = flight.track
    assert move is not None
    times_s, offset_rad = flight.judged_longitude
    if station.longitude_at == "every_instant":
        times_s = np.union1d(times_s, np.arange(0.0, flight.duration_s, 300.0))
        offset_rad = track.at(times_s)[:, 0]
    offset_deg = np.degrees(offset_rad)
    outside = np.flatnonzero(abs(offset_deg) > station.longitude_half_width_deg)
    settled = outside[-1] + 1 if len(outside) else 0
    arrived_s = times_s[settled] if settled < len(times_s) else np.inf
    # If the satellite arrives late, the burns that brake it after the deadline still belong to the move.
    move_end_s = max(
        move.deadline_day * DAY_S,
        (move.arrival_day or 0) * DAY_S,
        arrived_s + _BRAKING_S * (arrived_s > move.deadline_day * DAY_S),
    )
    moving = np.array([burn.start_s for burn in flight.burns]) < move_end_s
    heights_m = flight.offsets[:, STATE.semi_major_axis] * GEO_RADIUS_M
    return {
        "from_longitude_deg": float((station.longitude_deg + np.degrees(track.angles_rad[0, 0]) + 180) % 360 - 180),
        "to_longitude_deg": station.longitude_deg,
        "deadline_day": move.deadline_day,
        "arrived_day": float(times_s[settled] / DAY_S) if settled < len(times_s) else None,
        "move_delta_v_mps": float(flight.burn_delta_v_mps[moving].sum()),
        "move_propellant_kg": float(flight.burn_propellant_kg[moving].sum()),
        "drift_height_km": float(heights_m[abs(heights_m).argmax()] / 1e3),
    }
