"""Element sets as CelesTrak and Space-Track give them in CSV and JSON."""

import json
import re
from functools import partial

from geo_mpc._core.errors import InputError
from geo_mpc._core.table import Table, column_name, parse_table
from geo_mpc._core.writing import from_text
from geo_mpc._formats.element_set import ELEMENT_UNITS, ElementSet, require_sgp4
from geo_mpc._formats.entry import Entry, require_earth
from geo_mpc._formats.quantities import si_scale
from geo_mpc._physics.time import Epoch

_NEEDED = ("epoch", *map(str.lower, ELEMENT_UNITS))
_NAMES = ("object_name", "norad_cat_id", "object_id")
_OPTIONAL = (*_NAMES, "ephemeris_type", "center_name", "ref_frame", "time_system", "mean_element_theory")


def csv_entries(text: str, source: str) -> list[Entry]:
    return _entries(parse_table(text, source, _NEEDED, max_rows=10**6))


def json_entries(text: str, source: str) -> list[Entry]:
    try:
        records = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}. It may be truncated: fix it, or fetch the file again.") from None
    records = records if isinstance(records, list) else [records]
    if not all(isinstance(record, dict) for record in records):
        raise InputError("this JSON is not a list of OMM records. Use CelesTrak's JSON form.")
    rows = [{column_name(key): value for key, value in record.items()} for record in records]
    if missing := [key for key in _NEEDED if rows and not any(key in row for row in rows)]:
        raise InputError(f"the records have no {', '.join(missing).upper()}. Use CelesTrak's JSON form.")
    columns = {key: [_cell(row.get(key)) for row in rows] for key in _NEEDED + _OPTIONAL}
    return _entries(Table(source, columns, range(1, len(rows) + 1), "record"))


def _cell(value: object) -> str:
    return "" if value is None else str(value).strip()


def _entries(table: Table) -> list[Entry]:
    entries = []
    for row in range(len(table)):
        name, number, designator = (_text(table, row, key) for key in _NAMES)
        entries.append(Entry(name, number, designator, partial(_element_set, table, row), partial(_epoch, table, row)))
    return entries


def _text(table: Table, row: int, key: str) -> str:
    return from_text(table.columns[key][row]) if key in table.columns else ""


def _epoch(table: Table, row: int) -> Epoch:
    text = _text(table, row, "epoch")
    if not re.search(r"\d:\d\d:\d\d|T\d{6}", text):
        # A spreadsheet drops the seconds on saving, and a minute is a quarter of a degree.
        raise table.error(row, "epoch", f"{text[:40]!r} is not a time to the second. Use the file as it was published.")
    try:
        return Epoch.parse(text, _text(table, row, "time_system") or "UTC")
    except InputError as error:
        raise table.error(row, "epoch", str(error)) from None


def _element_set(table: Table, row: int) -> ElementSet:
    text = partial(_text, table, row)
    require_earth(text("center_name"))
    require_sgp4(text("mean_element_theory"), text("ephemeris_type"), text("ref_frame"))
    elements = [table.number(row, key.lower()) * si_scale(unit, unit) for key, unit in ELEMENT_UNITS.items()]
    return ElementSet(_epoch(table, row), elements)
