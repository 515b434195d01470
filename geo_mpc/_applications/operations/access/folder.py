"""Writes the output folder of a ground access analysis."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geo_mpc._applications.operations.access.visibility import MAX_STATIONS, NETWORK, Access
from geo_mpc._applications.operations.shared import with_gaps
from geo_mpc._core.errors import InputError
from geo_mpc._core.writing import whole_folder, write_csv, write_whole
from geo_mpc._physics.ground_station import GroundStation
from geo_mpc._reports.folder import write_summary
from geo_mpc._scenario.scenario import FORMAT_VERSION

if TYPE_CHECKING:
    import pandas as pd

_KEYS_OF_THE_RUN = (
    *("name", "start_utc", "days", "in_box", "rules_kept", "verdict"),
    *("outlook_exit_utc", "orbit_file", "orbit_object", "geo_mpc_version"),
)


def checked_stations(stations: list[GroundStation]) -> list[GroundStation]:
    """Apply the checks of ground_access() early, so that bad stations are rejected before a long simulation."""
    names = {NETWORK, *(station.name for station in stations)}
    if len(stations) > MAX_STATIONS or len(names) <= len(stations):
        raise InputError(f"--station: give up to {MAX_STATIONS}, each with its own name, and none named {NETWORK!r}.")
    return stations


def write_access(folder: Path, seen: Access, *, report: bool) -> dict[str, Any]:
    """Write the folder, and return the columns of the statistics."""
    run = seen._run
    statistics = _columns(seen.statistics.reset_index())
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": "access",
        **{key: run.summary[key] for key in _KEYS_OF_THE_RUN if key in run.summary},
        "stations": [dataclasses.asdict(station) for station in seen._stations],
    }
    with whole_folder(folder) as staging:
        write_csv(staging / "results.csv", statistics)
        write_csv(staging / "intervals.csv", _columns(seen.intervals))
        write_csv(staging / "geometry.csv", _columns(seen.geometry))
        write_summary(staging, summary)
        write_whole(staging / "scenario.toml", run.scenario.to_toml())
        if report:
            from geo_mpc._applications.operations.access.page import access_page

            write_whole(staging / "report.html", access_page(staging, folder.name))
    return statistics


def _columns(frame: "pd.DataFrame") -> dict[str, Any]:
    dated = {key: frame[key].dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ") for key in frame if key.endswith("_utc")}
    return with_gaps(dict(frame.items()) | dated)
