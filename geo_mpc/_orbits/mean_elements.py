"""SGP4 element sets: TLEs, and OMMs as CelesTrak and Space-Track give them in CSV and JSON."""

import datetime as dt
import json
import math
import re
from collections.abc import Callable
from functools import partial

import numpy as np
from sgp4.alpha5 import from_alpha5
from sgp4.api import SGP4_ERRORS, WGS72, Satrec
from sgp4.io import compute_checksum

from geo_mpc._astro.frames import to_gcrf
from geo_mpc._astro.time import Epoch
from geo_mpc._base.errors import InputError
from geo_mpc._base.table import Table, column_name, parse_table
from geo_mpc._base.writing import from_text
from geo_mpc._orbits.orbit import Entry, Orbit

ELEMENTS = ("mean_motion", "eccentricity", "inclination", "ra_of_asc_node", "arg_of_pericenter", "mean_anomaly")
TLE_LINE = re.compile(r"^[ \t]*[12] +[A-Z\d]\d{0,4}[A-Z]? +\d*\S* +\d", re.MULTILINE | re.IGNORECASE)
_MJD_OF_SGP4_DAY_ZERO = 33281
_ANGLE = r"([ \d]{2}\d\.\d{4})"
_LAYOUTS = (
    re.compile(r"1 ([ A-Z\d][ \d]{3}\d). (.{8}) (\d\d)([ \d]{2}\d\.\d{8}) .{10} .{8} .{8} (.) .{4}\d?"),
    re.compile(rf"2 ([ A-Z\d][ \d]{{3}}\d) {_ANGLE} {_ANGLE} \d{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.\d{{8}}.{{5}}\d?"),
)


def require_earth(centre: str) -> None:
    if centre.strip().upper() != "EARTH":
        raise InputError(f"the orbit is centred on {centre}, not on the Earth. Give an Earth-centred orbit.")


def omm_orbit(text: Callable[[str], str], number: Callable[[str], float]) -> Orbit:
    """The state at the epoch of an OMM, whose fields are looked up by their lower-case names."""
    require_earth(text("center_name") or "EARTH")
    theory = "SGP4-XP" if text("ephemeris_type") == "4" else text("mean_element_theory").upper() or "SGP4"
    if theory not in ("SGP4", "SGP/SGP4", "SDP4", "TLE"):
        raise InputError(f"the mean element theory {theory} is not supported. Give SGP4 elements, an OPM or an OEM.")
    if (frame := text("ref_frame").upper() or "TEME") != "TEME":
        raise InputError(f"REF_FRAME is {frame}, but SGP4 elements are in TEME. Check where the file came from.")
    if not text("mean_motion"):
        raise InputError("MEAN_MOTION is missing, and SGP4 elements need it. Add it.")
    epoch = Epoch.parse(text("epoch"), text("time_system").upper() or "UTC")
    turns_a_day, eccentricity, *angles_deg = map(number, ELEMENTS)
    if not (0 < turns_a_day < 20 and 0 <= eccentricity < 1 and 0 <= angles_deg[0] <= 180):
        raise InputError("MEAN_MOTION, ECCENTRICITY or INCLINATION is out of range. Use rev/day and degrees.")
    if max(map(abs, angles_deg)) > 720:
        raise InputError("an angle is over 720 degrees. Check its decimal mark.")
    tilt, node, perigee, anomaly = map(math.radians, angles_deg)
    satellite = Satrec()
    day = float(epoch.mjd_utc(0.0)) - _MJD_OF_SGP4_DAY_ZERO
    # The drag terms act only away from the epoch, where the numerical propagator takes over.
    satellite.sgp4init(
        WGS72, "i", 0, day, 0, 0, 0, eccentricity, perigee, tilt, anomaly, turns_a_day * math.pi / 720, node
    )
    return _at_epoch(satellite, epoch)


def _at_epoch(satellite: Satrec, epoch: Epoch) -> Orbit:
    fault, position_km, velocity_kmps = satellite.sgp4_tsince(0.0)
    if fault:
        raise InputError(f"SGP4 cannot use these elements: {SGP4_ERRORS[fault]}. Check them.")
    return Orbit(epoch, to_gcrf(1e3 * np.array(position_km + velocity_kmps), "TEME", epoch))


def csv_entries(text: str, source: str) -> list[Entry]:
    return _table_entries(parse_table(text, source, ("epoch", *ELEMENTS), most_rows=10**6))


def json_entries(text: str, source: str) -> list[Entry]:
    try:
        records = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}. Mend it, or fetch the file again.") from None
    records = records if isinstance(records, list) else [records]
    if not all(isinstance(record, dict) for record in records):
        raise InputError(f"{source}: this JSON is not a list of OMM records. Use CelesTrak's JSON form.")
    rows = [{column_name(key): value for key, value in record.items()} for record in records]
    if missing := [key for key in ("epoch", *ELEMENTS) if rows and not any(key in row for row in rows)]:
        raise InputError(f"{source}: the records have no {', '.join(missing).upper()}. Use CelesTrak's JSON form.")
    keys = ["epoch", *ELEMENTS, "object_name", "object_id", "norad_cat_id", "ephemeris_type"]
    keys += ("center_name", "ref_frame", "time_system", "mean_element_theory")
    columns = {key: ["" if row.get(key) is None else str(row[key]).strip() for row in rows] for key in keys}
    return _table_entries(Table(source, columns, range(1, len(rows) + 1), "record"))


def _table_entries(table: Table) -> list[Entry]:
    def text(row: int, key: str) -> str:
        return from_text(table.columns[key][row]) if key in table.columns else ""

    def epoch(row: int) -> Epoch:
        if not re.search(r"\d:\d\d:\d\d", text(row, "epoch")):
            # A spreadsheet drops them on saving, and a minute is a quarter of a degree.
            complaint = f"{text(row, 'epoch')[:40]!r} is not a time to the second. Use the file as it was published."
            raise table.error(row, "epoch", complaint)
        try:
            return Epoch.parse(text(row, "epoch"), text(row, "time_system").upper() or "UTC")
        except InputError as error:
            raise table.error(row, "epoch", str(error)) from None

    def orbit(row: int, *_: object) -> Orbit:
        epoch(row)
        numbers = {key: table.number(row, key) for key in ELEMENTS}
        return omm_orbit(partial(text, row), numbers.__getitem__)

    return [
        Entry(
            text(k, "object_name"), text(k, "norad_cat_id"), text(k, "object_id"), partial(orbit, k), partial(epoch, k)
        )
        for k in range(len(table))
    ]


def tle_entries(text: str, source: str) -> list[Entry]:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    entries, name, k = [], "", 0
    while k < len(lines):
        number, line = lines[k]
        if not TLE_LINE.match(line):
            name, k = "" if line.startswith("#") else line.removeprefix("0 ").strip(), k + 1
            continue
        pair = lines[k : k + 2]
        if [each[:2] for _, each in pair] != ["1 ", "2 "]:
            raise InputError(f"{source}, line {number}: this TLE has lost one of its two lines. Copy it whole.")
        launch = re.fullmatch(r"(\d\d)(\d{3}[A-Z]+) *", line[9:17].upper())
        designator = f"{_year(launch[1])}-{launch[2]}" if launch else ""
        orbit = partial(_tle_orbit, pair)
        entries.append(Entry(name, catalogue_number(line[2:7]), designator, orbit, partial(_tle_epoch, pair)))
        name, k = "", k + 2
    return entries


def catalogue_number(text: str) -> str:
    """Without leading zeros, and with the Alpha-5 form spelt out."""
    text = text.strip().upper()
    if re.fullmatch(r"[A-HJ-NP-Z]\d{4}", text):
        return str(from_alpha5(text))
    return text.lstrip("0").removesuffix(".0") or text


def _year(digits: str) -> int:
    return 1957 + (int(digits) - 57) % 100


def _tle_epoch(pair: list[tuple[int, str]]) -> Epoch:
    fields = []
    for (number, line), layout in zip(pair, _LAYOUTS, strict=True):
        if not (match := layout.fullmatch(line.upper())):
            raise InputError(f"line {number} does not keep a TLE's 69 fixed columns. Copy it with all its spaces.")
        if line[68:] and int(line[68]) != compute_checksum(line):
            raise InputError(f"line {number} fails its checksum, so a digit is wrong. Copy the TLE again.")
        fields.append(match.groups())
    satellite, _, year, day, theory = fields[0]
    if satellite != fields[1][0]:
        raise InputError(f"lines {pair[0][0]} and {pair[1][0]} are of different satellites. Copy the TLE again.")
    if theory == "4":
        raise InputError("the mean element theory SGP4-XP is not supported. Give SGP4 elements, an OPM or an OEM.")
    return Epoch.parse(dt.datetime(_year(year), 1, 1) + dt.timedelta(days=float(day) - 1))


def _tle_orbit(pair: list[tuple[int, str]], *_: object) -> Orbit:
    epoch = _tle_epoch(pair)
    try:
        satellite = Satrec.twoline2rv(*(line.upper() for _, line in pair))
    except ValueError:
        raise InputError(f"line {pair[0][0]} is not a TLE that SGP4 can read. Copy it again.") from None
    return _at_epoch(satellite, epoch)
