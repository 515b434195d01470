"""Writes and reads run folders."""

import dataclasses
import json
import re
from collections.abc import Mapping
from itertools import repeat, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from geo_mpc._control.navigation.filter_state import is_uncertain
from geo_mpc._core.arrays import Array
from geo_mpc._core.bundled import user_path
from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._core.errors import InputError
from geo_mpc._core.table import Table, parse_table
from geo_mpc._core.text import MAX_TOML_MB, read_text
from geo_mpc._core.writing import from_text, whole_folder, write_csv, write_whole
from geo_mpc._physics.trajectory import Trajectory
from geo_mpc._reports import tables
from geo_mpc._reports.ccsds import export_frame, oem_text, opm_text
from geo_mpc._reports.plans import plan_columns
from geo_mpc._scenario.burn_table import seconds_after, table_burns
from geo_mpc._scenario.loading import load_saved
from geo_mpc._scenario.rules import Violation
from geo_mpc._scenario.scenario import FORMAT_VERSION, Scenario
from geo_mpc._simulation.excursions import Excursion
from geo_mpc._simulation.flight import Flight
from geo_mpc._simulation.verdict import Verdict

_NEEDED = ("summary.json", "scenario.toml", "trajectory.csv", "burns.csv")
MAX_TABLE_MB = 4000  # This is enough for thirty years at the shortest integration step.
_CREATION_DATE = re.compile(rb"CREATION_DATE = (\d{4}-\d\d-\d\dT\d\d:\d\d)")
_OPM_HEADER_BYTES = 200
_HOW_TO_FIX = "Restore the file, or run the folder's scenario.toml again."


def write_run(
    folder: Path, flight: Flight, verdict: Verdict, summary: dict[str, Any], *, report: bool = True, frame: str = "GCRF"
) -> None:
    frame = export_frame(frame)
    with whole_folder(user_path(folder, Path())) as staging:
        for name, columns in {
            "burns": tables.burn_columns(flight),
            "trajectory": tables.trajectory_columns(flight),
            "excursions": tables.excursion_columns(verdict),
            "violations": tables.violation_columns(verdict),
            **({"plans": plan_columns(flight.plans)} if flight.plans else {}),
        }.items():
            dated = {key: flight.scenario.epoch.iso(v) for key, v in columns.items() if key.endswith("_utc")}
            write_csv(staging / f"{name}.csv", columns | dated)
        write_summary(staging, summary)
        write_whole(staging / "scenario.toml", flight.scenario.to_toml())
        write_whole(staging / "trajectory.oem", oem_text(flight))
        is_plan = summary.get("kind") == "plan"
        if is_plan or frame != "GCRF":
            with_covariance = is_plan and is_uncertain(flight.scenario)
            write_whole(staging / "ephemeris.oem", oem_text(flight, frame, with_covariance))
        write_whole(staging / "burns.opm", opm_text(flight))
        if report:
            from geo_mpc._reports.run_report import run_report

            write_whole(staging / "report.html", run_report(flight, verdict, summary, issue_time(staging)))


def issue_time(folder: Path) -> str:
    """When a run folder was written, as its OPM states it, or an empty string. A redrawn report keeps this time."""
    path = folder / "burns.opm"
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        found = _CREATION_DATE.search(file.read(_OPM_HEADER_BYTES))
    return found[1].decode() if found else ""


def read_run(folder: Path) -> tuple[Flight, dict[str, Any]]:
    folder = user_path(folder, Path())
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder. Give the folder that a run wrote.")
    # A later format may have other files, so its version is checked first.
    summary = read_summary(folder / "summary.json") if (folder / "summary.json").exists() else {}
    if missing := [name for name in _NEEDED if not (folder / name).exists()]:
        raise InputError(
            f"{folder}: not a whole run folder: it has no {', '.join(missing)}. Give one that a run wrote."
        )
    scenario = read_scenario(folder / "scenario.toml")
    table = _table(folder / "burns.csv", ("thruster", "start_utc", "duration_s", "thrust_n"))
    burns, commands = (tuple(table_burns(table, scenario, prefix)) for prefix in ("", "commanded_"))
    with_errors = scenario.errors.present and summary.get("kind") in ("run", "collocate", "relocate")
    trajectory, momentum_nms = _trajectory(folder / "trajectory.csv", scenario)
    detected = _detected_failures(folder, scenario, summary)
    flight = Flight(scenario, trajectory, burns, commands, with_errors, detected, momentum_nms=momentum_nms)
    for name, key, found in (
        ("trajectory.csv", "days", flight.duration_s / DAY_S),
        ("burns.csv", "burns", len(burns)),
        ("burns.csv", "propellant_kg", flight.burn_propellant_kg.sum()),
    ):
        stated = summary.get(key)
        if not isinstance(stated, int | float) or not np.isclose(found, stated, rtol=1e-6, atol=1e-12):
            raise InputError(
                f"{folder / name}: it gives {key} = {found:g}, but summary.json says {stated}, so the folder was cut "
                f"short or edited. {_HOW_TO_FIX}"
            )
    return flight, summary


def read_scenario(path: Path) -> Scenario:
    """A stored scenario, with the notes on its orbit file that Scenario.to_toml() wrote above it."""
    scenario = load_saved(path)
    comments = takewhile(lambda line: line.startswith("# "), read_text(path, MAX_TOML_MB).splitlines())
    return dataclasses.replace(scenario, _notes=tuple(line.removeprefix("# ") for line in comments))


def read_own_findings(
    folder: Path, scenario: Scenario, summary: dict[str, Any]
) -> tuple[list[Excursion], list[Violation]]:
    """The stored rows on a user's own constraints. Those were given in Python, so they cannot be checked again."""
    names = {each["name"] for each in summary.get("constraints", ()) if not each["kept"]}
    if not names:
        return [], []
    exits = _table(
        user_path(folder, Path()) / "excursions.csv", ("axis", "side", "start_utc", "end_utc", "peak", "reason")
    )
    breaks = _table(user_path(folder, Path()) / "violations.csv", ("rule", "time_utc", "detail"))
    starts_s, ends_s = (seconds_after(scenario.epoch, exits, key).tolist() for key in ("start_utc", "end_utc"))
    axes, sides, reasons = ([*map(from_text, exits.columns[key])] for key in ("axis", "side", "reason"))
    excursions = map(Excursion, axes, sides, starts_s, ends_s, exits.numbers("peak").tolist(), reasons)
    rules, details = ([*map(from_text, breaks.columns[key])] for key in ("rule", "detail"))
    violations = map(Violation, rules, repeat(""), seconds_after(scenario.epoch, breaks, "time_utc").tolist(), details)
    return [each for each in excursions if each.axis in names], [each for each in violations if each.rule in names]


def _detected_failures(folder: Path, scenario: Scenario, summary: dict[str, Any]) -> tuple[tuple[str, float], ...]:
    names = {thruster.name: thruster.name for thruster in scenario.thrusters}
    try:
        found = summary.get("detected_failures", ())
        return tuple((names[each["thruster"]], round(float(each["day"]) * DAY_S, 6)) for each in found)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{folder / 'summary.json'}: its detected_failures were edited. {_HOW_TO_FIX}") from None


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    write_whole(folder / "summary.json", json.dumps(summary, indent=2, default=_plain) + "\n")


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def read_summary(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_MB)
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}. {_HOW_TO_FIX}") from None
    version = summary.get("format_version") if isinstance(summary, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path}: it has no format_version, so it is not a run's summary. {_HOW_TO_FIX}")
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format_version {version} is from a later geo_mpc. Upgrade geo_mpc.")
    return summary


def _table(path: Path, needed: tuple[str, ...]) -> Table:
    return parse_table(read_text(path, MAX_TABLE_MB), str(path), needed, max_rows=10**8)


def _trajectory(path: Path, scenario: Scenario) -> tuple[Trajectory, Array | None]:
    """The trajectory, and the wheels' momentum along it if the scenario has wheels."""
    wheel_columns = tables.MOMENTUM_COLUMNS if scenario.momentum else ()
    table = _table(path, ("time_utc", *tables.STATE_COLUMNS, "mass_kg", *wheel_columns))
    times_s = seconds_after(scenario.epoch, table, "time_utc")
    if len(times_s) < 2 or times_s[0] != 0:
        raise InputError(f"{path}: it does not run from the start in scenario.toml, {scenario.epoch}. {_HOW_TO_FIX}")
    for row in np.flatnonzero((np.diff(times_s) <= 0) | (np.diff(times_s) > HOUR_S + 1)):
        raise table.error(row + 1, "time_utc", f"rows are missing here, or out of order. {_HOW_TO_FIX}")
    states = np.column_stack([table.numbers(key) for key in tables.STATE_COLUMNS])
    mass_kg = table.numbers("mass_kg")
    with np.errstate(all="ignore"):
        trajectory = Trajectory.from_cartesian(times_s, states, mass_kg)
    for row in np.flatnonzero(~np.isfinite(trajectory.elements).all(axis=1) | (mass_kg <= 0)):
        raise table.error(row, "the state", f"this is no closed orbit, or has no mass. {_HOW_TO_FIX}")
    return trajectory, np.column_stack([table.numbers(key) for key in wheel_columns]) if wheel_columns else None
