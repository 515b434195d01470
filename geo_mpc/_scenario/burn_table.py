"""Reads a burn table from a CSV file, a DataFrame or a list of Burn objects."""

import datetime as dt
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.bundled import user_path
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError, suggest
from geo_mpc._core.table import Table, column_name, parse_table
from geo_mpc._core.text import folded, read_text
from geo_mpc._core.writing import from_text
from geo_mpc._physics.iers import MJD_OF_1970, tai_minus_utc_s
from geo_mpc._physics.time import FIRST_YEAR, LAST_YEAR, Epoch
from geo_mpc._scenario.burns import Burn, commanded_directions, in_order, steered, torque_spans
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.sections import MAX_DAYS, MAX_THRUST_N
from geo_mpc._scenario.thrusters import Thruster

if TYPE_CHECKING:
    import pandas as pd

BurnSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Iterable[Burn]"
MAX_BURNS = 2_000_000
_NEEDED = ("thruster", "start_utc")
_MAX_TIME_S = MAX_DAYS * DAY_S
_ROUNDING_S = 1.0
DIRECTION_COLUMNS = ("direction_r", "direction_t", "direction_n")
TORQUE_COLUMNS = ("torque_r_nm", "torque_t_nm", "torque_n_nm")
_UNIT_ROUNDING = 0.01  # This tolerance and the next accept a table that was typed with few digits.
_LEVER_ROUNDING_M = 0.005


def read_burns(source: BurnSource, scenario: Scenario) -> list[Burn] | None:
    """The burns in time order, with times relative to the scenario's start, or None if no table was given."""
    if isinstance(source, str | os.PathLike):
        path = user_path(Path(source), Path())
        table = parse_table(read_text(path), str(path), _NEEDED, MAX_BURNS)
    elif hasattr(source, "columns"):
        table = _from_frame(source)
    else:
        listed: list[Any] = list(source) if isinstance(source, Iterable) else [source] * (source is not None)
        if not all(isinstance(burn, Burn) for burn in listed):
            raise InputError("burns must be the path of a CSV file, a DataFrame, or a list of geo_mpc.Burn.")
        if not listed:
            return None
        # The table checks the names and the numbers, and the steering is then put back.
        thrusters = {thruster.name: thruster for thruster in scenario.thrusters}
        pairs = zip(table_burns(_from_burns(listed, scenario.epoch), scenario), listed, strict=True)
        return _nonempty(
            steered(replace(burn, direction_rtn=given.direction_rtn, offset_m=given.offset_m), thrusters[burn.thruster])
            for burn, given in pairs
        )
    return _nonempty(table_burns(table, scenario))


def _nonempty(burns: Iterable[Burn]) -> list[Burn]:
    return in_order(burn for burn in burns if burn.duration_s > 0 and burn.thrust_n > 0)


def steering_columns(burns: Sequence[Burn], scenario: Scenario) -> dict[str, Array]:
    """Each burn's commanded direction and its torque, if any thruster or burn has more than a fixed direction."""
    if not any(t.is_steerable or t.gives_torque for t in scenario.thrusters) and not any(
        burn.direction_rtn or burn.offset_m for burn in burns
    ):
        return {}
    as_stated = [thruster.model_copy(update={"misalignment_rtn": None}) for thruster in scenario.thrusters]
    columns = np.hstack([commanded_directions(burns, as_stated), torque_spans(burns, as_stated)[:, 2:]]).T
    return dict(zip((*DIRECTION_COLUMNS, *TORQUE_COLUMNS), columns, strict=True))


def committed_table(burn: Burn, epoch: Epoch) -> dict[str, Any]:
    """A burn as one of a scenario's [[burns]] tables."""
    table = {key: value for key, value in vars(burn).items() if value is not None}
    return {"thruster": table.pop("thruster"), "start": epoch.shifted(table.pop("start_s"))} | table


def table_burns(table: Table, scenario: Scenario, prefix: str = "") -> list[Burn]:
    """A burn for each row. If a column exists both with and without the prefix, the prefixed one is used."""

    def column(name: str) -> str:
        return prefix + name if prefix + name in table.columns else name

    thrusters = {folded(thruster.name): thruster for thruster in scenario.thrusters}
    cells = table.columns["thruster"]
    by_cell = {cell: thrusters.get(folded(from_text(cell))) or thrusters.get(folded(cell)) for cell in set(cells)}
    used = [thruster for cell in cells if (thruster := by_cell[cell])]
    if len(used) < len(cells):
        row = next(k for k, cell in enumerate(cells) if by_cell[cell] is None)
        fix = suggest(cells[row], (thruster.name for thruster in scenario.thrusters))
        raise table.error(row, "thruster", f"the scenario has no thruster {cells[row][:60]!r}. {fix}")
    starts_s = seconds_after(scenario.epoch, table, column("start_utc"))
    durations_s = _durations_s(table, scenario.epoch, starts_s, column("duration_s"))
    if "thrust_n" in table.columns:
        thrusts_n = _checked_range(table, column("thrust_n"), table.numbers(column("thrust_n")), MAX_THRUST_N)
    elif others := set(table.columns) - {*_NEEDED, "duration_s", "end_utc", *DIRECTION_COLUMNS, *TORQUE_COLUMNS}:
        # One of them may be the thrust under another name, or in another unit.
        raise InputError(
            f"{table.source}: there is no column thrust_n. Add it or, for full thrust, "
            f"remove the other columns ({', '.join(sorted(others)[:5])})."
        )
    else:
        thrusts_n = np.array([thruster.thrust_n for thruster in used])
    rows = zip(used, starts_s.tolist(), durations_s.round(6).tolist(), thrusts_n.tolist(), strict=True)
    burns = [Burn(thruster.name, *numbers) for thruster, *numbers in rows]
    return _with_steering(burns, used, table)


def _with_steering(burns: list[Burn], thrusters: Sequence[Thruster], table: Table) -> list[Burn]:
    """The burns with the table's directions and torques, if it has those columns."""
    directions = _vectors(table, DIRECTION_COLUMNS)
    torques_nm = _vectors(table, TORQUE_COLUMNS)
    if directions is None and torques_nm is None:
        return burns
    if directions is None:
        directions = commanded_directions(burns, list(set(thrusters)))
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    for row in np.flatnonzero(abs(lengths - 1) > _UNIT_ROUNDING):
        problem = f"the direction has a length of {lengths[row, 0]:.4g}. Give a unit vector."
        raise table.error(row, DIRECTION_COLUMNS[0], problem)
    directions = directions / lengths
    offsets_m = np.zeros(directions.shape)
    if torques_nm is not None:
        # The torque is that of the thrust as flown, also in a table that has the commanded thrust too.
        flown_n = table.numbers("thrust_n") if "thrust_n" in table.columns else np.array([b.thrust_n for b in burns])
        per_newton_m = torques_nm / np.where(flown_n > 0, flown_n, np.inf)[:, None]
        is_mounted = np.array([thruster.position_m is not None for thruster in thrusters], dtype=bool)
        offsets_m[~is_mounted] = np.cross(directions, per_newton_m)[~is_mounted]
        levers_m = offsets_m + np.array([thruster.position_m or (0.0, 0.0, 0.0) for thruster in thrusters]).reshape(
            -1, 3
        )
        possible_m = np.cross(levers_m, directions)
        for row in np.flatnonzero(
            (np.linalg.norm(possible_m - per_newton_m, axis=1) > _LEVER_ROUNDING_M) & (flown_n > 0)
        ):
            nearest = ", ".join(f"{each:z.4g}" for each in possible_m[row] * flown_n[row])
            problem = f"this thruster and direction cannot give that torque. The nearest is ({nearest}) N m."
            raise table.error(row, TORQUE_COLUMNS[0], f"{problem} Correct it, or remove the torque columns.")
    aims = zip(burns, thrusters, directions.tolist(), offsets_m.tolist(), strict=True)
    return [steered(replace(burn, direction_rtn=d, offset_m=offset_m), own) for burn, own, d, offset_m in aims]


def _vectors(table: Table, columns: Sequence[str]) -> Array | None:
    """Three columns as rows of vectors, or None if the table has none of them."""
    missing = [name for name in columns if name not in table.columns]
    if missing and len(missing) < len(columns):
        raise InputError(f"{table.source}: there is no column {missing[0]}. Give all of {', '.join(columns)}, or none.")
    return None if missing else np.column_stack([table.numbers(name) for name in columns])


def seconds_after(epoch: Epoch, table: Table, column: str) -> Array:
    """A column of dates, as seconds after the epoch. Dates in geo_mpc's own format take a fast, vectorised path."""
    cells = table.columns[column]
    if all(len(cell) == 27 and cell[19] == "." and cell[20:26].isdigit() and cell[26] == "Z" for cell in cells):
        try:
            utc_us = np.array([cell[:26] for cell in cells], dtype="datetime64[us]").astype(np.int64)
        except ValueError:
            pass  # The column has a leap second or an invalid date, which the loop below handles.
        else:
            if not cells or (str(FIRST_YEAR) <= min(cells) and max(cells) < str(LAST_YEAR + 1)):
                leaps_s = tai_minus_utc_s(utc_us // int(DAY_S * 1e6) + MJD_OF_1970)
                return (utc_us + leaps_s * 10**6 - epoch.tai_us) / 1e6
    times_s = np.zeros(len(cells))
    for row, cell in enumerate(cells):
        try:
            times_s[row] = Epoch.parse(cell.strip("'")) - epoch
        except InputError as error:
            raise table.error(row, column, str(error)) from None
    return times_s


def committed_burns(scenario: Scenario) -> list[Burn]:
    """The scenario's [[burns]], past ones included."""
    thrusters = {thruster.name: thruster for thruster in scenario.thrusters}
    burns = []
    for table in scenario.burns:
        burn = Burn(table.thruster, table.start - scenario.epoch, round(table.duration_s, 6), table.thrust_n)
        burn = replace(burn, direction_rtn=table.direction_rtn, offset_m=table.offset_m)
        burns.append(steered(burn, thrusters[burn.thruster]))
    return in_order(burns)


def part_within(burn: Burn, start_s: float, end_s: float = math.inf) -> Burn | None:
    if start_s <= burn.start_s and burn.end_s <= end_s:
        return burn
    first_s = max(burn.start_s, start_s)
    last_s = min(burn.end_s, end_s)
    return replace(burn, start_s=first_s, duration_s=round(last_s - first_s, 6)) if last_s > first_s else None


def _durations_s(table: Table, epoch: Epoch, starts_s: Array, column: str) -> Array:
    spans_s = seconds_after(epoch, table, "end_utc") - starts_s if "end_utc" in table.columns else None
    if column not in table.columns:
        if spans_s is None:
            raise InputError(f"{table.source}: there is no column duration_s or end_utc. Add one.")
        for row in np.flatnonzero(spans_s < 0):
            raise table.error(row, "end_utc", "this is before start_utc. Put the end after the start.")
        return spans_s
    durations_s = _checked_range(table, column, table.numbers(column), _MAX_TIME_S)
    if spans_s is not None and column == "duration_s":
        for row in np.flatnonzero(abs(spans_s - durations_s) > _ROUNDING_S):
            raise table.error(
                row, "end_utc", f"this is {spans_s[row]:g} s after the start, unlike duration_s. Keep one."
            )
    return durations_s


def _checked_range(table: Table, column: str, values: Array, maximum: float) -> Array:
    for row in np.flatnonzero((values < 0) | (values > maximum)):
        raise table.error(row, column, f"{values[row]:g} cannot be used. Give a number from 0 to {maximum:g}.")
    return values


def _from_frame(frame: Any) -> Table:
    if not set(_NEEDED) <= set(map(column_name, frame.columns)):
        frame = frame.reset_index()  # The times may be the index.
    names = [column_name(name) for name in frame.columns]
    if missing := [name for name in _NEEDED if name not in names]:
        raise InputError(f"burns: the DataFrame has no column {', '.join(missing)}. Add or rename it.")
    if len(set(names)) < len(names):
        raise InputError("burns: two of the DataFrame's columns have the same name. Keep one.")
    columns = {
        name: [value.isoformat() if isinstance(value, dt.date) else str(value).strip() for value in frame.iloc[:, k]]
        for k, name in enumerate(names)
    }
    return Table("burns", columns, range(len(frame)), "row")


def _from_burns(burns: list[Burn], epoch: Epoch) -> Table:
    for k, burn in enumerate(burns):
        if not isinstance(burn.start_s, int | float | np.number) or not abs(burn.start_s) <= _MAX_TIME_S:
            raise InputError(
                f"burns, entry {k}: start_s: {burn.start_s!r} cannot be used. Give seconds after the start."
            )
    columns = {key: [str(getattr(burn, key)) for burn in burns] for key in ("thruster", "duration_s", "thrust_n")}
    return Table("burns", columns | {"start_utc": epoch.iso([b.start_s for b in burns])}, range(len(burns)), "entry")
