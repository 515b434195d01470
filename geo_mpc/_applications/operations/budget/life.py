"""The definition of a life: its slots, its extra lines, and the time until which latitude is controlled."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from geo_mpc._applications.operations.budget.extras import Extra
from geo_mpc._core.arguments import number
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, YEAR_DAYS, YEAR_S
from geo_mpc._core.errors import InputError
from geo_mpc._scenario.operations import MAX_MOVE_DAYS
from geo_mpc._scenario.scenario import Scenario, nominal_propagator
from geo_mpc.models._natural import natural_inclination
from geo_mpc.models._outputs import figure_of_eight_rad

MAX_YEARS = 30.0
_MAX_MOVES = 50
# The tides, the Moon's monthly term and a week's drift need about this much of the box. With less, the cost diverges.
_CONTROL_ROOM_RAD = math.radians(0.01)


class Move(NamedTuple):
    start_s: float
    longitude_deg: float
    days: float


@dataclass(frozen=True)
class Life:
    scenario: Scenario
    """Its mission is the whole life."""
    moves: list[Move]
    stop_s: float = math.inf
    """When north-south control stops."""
    extras: Sequence[Extra] = ()

    def at(self, time_s: float) -> Scenario:
        """The scenario with the station that is held at a time."""
        scenario = self.scenario
        for move in self.moves:
            if move.start_s <= time_s:
                scenario = with_station(scenario, longitude_deg=move.longitude_deg)
        return latitude_free(scenario) if time_s >= self.stop_s else scenario


def with_station(scenario: Scenario, **changes: Any) -> Scenario:
    return dataclasses.replace(scenario, station=scenario.station.model_copy(update=changes))


def latitude_free(scenario: Scenario) -> Scenario:
    return with_station(scenario, latitude_half_width_deg=math.inf, max_inclination_deg=None)


def limits_plane(scenario: Scenario) -> bool:
    return math.isfinite(scenario.station._inclination_limit_deg)


def drifting_plane(scenario: Scenario, start_s: float, end_s: float, first: Array) -> tuple[Array, Array]:
    """Times, and the uncontrolled inclination vector at each."""
    return natural_inclination(nominal_propagator(scenario), scenario.station.longitude_rad, start_s, end_s, first)


def outgrown_at_s(scenario: Scenario, start_s: float, end_s: float, inclination: Array) -> float:
    """When the figure of eight of an uncontrolled orbit leaves too little of the box for control, or infinity."""
    station = scenario.station
    if station.longitude_at != "every_instant":
        return math.inf
    half_width_rad = station.half_widths_rad[0]
    times_s, plane = drifting_plane(scenario, start_s, end_s, inclination)
    outgrown = figure_of_eight_rad(plane) > half_width_rad - min(_CONTROL_ROOM_RAD, half_width_rad / 5)
    return float(times_s[outgrown & (times_s <= end_s)].min(initial=math.inf))


def checked_stop_s(scenario: Scenario, year: float | None) -> float:
    if year is None:
        return math.inf
    if not limits_plane(scenario):
        raise InputError(
            "north-south control cannot stop, as station.latitude_half_width_deg is already inf. "
            "Give a latitude box, or leave out the stop."
        )
    year = number("the year in which north-south control stops", year, 0, MAX_YEARS)
    stop_s = round(YEAR_DAYS * year) * DAY_S
    if stop_s < DAY_S:
        raise InputError("north-south control would never start. For that, set station.latitude_half_width_deg to inf.")
    if stop_s > scenario.duration_s - DAY_S:
        raise InputError("north-south control would stop at or after the life's end. Stop it earlier, or add years.")
    return stop_s


def checked_moves(moves: Iterable[tuple[float, float, float]], end_s: float) -> list[Move]:
    try:
        rows = [(year, longitude_deg, days) for year, longitude_deg, days in moves]
    except (TypeError, ValueError):
        raise InputError("moves must be a list of (year, longitude_deg, days), as in [(5, 28.2, 40)].") from None
    if len(rows) > _MAX_MOVES:
        raise InputError(f"there are {len(rows)} moves. Give at most {_MAX_MOVES}.")
    listed = sorted(
        Move(
            round(YEAR_DAYS * number("a move's year", year, 0, end_s / YEAR_S)) * DAY_S,
            number("a move's longitude", longitude_deg, -180, 360),
            number("a move's days", days, 1, MAX_MOVE_DAYS),
        )
        for year, longitude_deg, days in rows
    )
    starts_s = np.array([*(move.start_s for move in listed), end_s])
    for move, next_s in zip(listed, starts_s[1:], strict=True):
        if move.start_s + move.days * DAY_S > next_s:
            raise InputError(
                f"the move to {move.longitude_deg:g}° overlaps the next, or the end of the life. Start it earlier."
            )
    return listed
