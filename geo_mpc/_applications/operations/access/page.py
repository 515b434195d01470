"""The HTML report of a ground access analysis, built from its output folder."""

from pathlib import Path
from typing import Any

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._core.markup import as_given
from geo_mpc._core.table import Table
from geo_mpc._physics.time import Epoch
from geo_mpc._reports import facts, inputs, words
from geo_mpc._reports.folder import read_scenario, read_summary
from geo_mpc._reports.plots.access import access_figure
from geo_mpc._reports.plots.style import default_style
from geo_mpc._reports.report import Part, page
from geo_mpc._reports.run_report import subtitle
from geo_mpc._reports.stored import read_columns
from geo_mpc._scenario.burn_table import seconds_after

_SHOWN = (
    *("station", "covered_fraction", "gaps", "longest_gap_s", "mean_gap_s", "time_average_gap_s"),
    *("min_elevation_deg", "max_elevation_deg"),
)
_KEY = "Bars show the times in view. Dashed lines are elevation masks. Elevation is geometric, with no refraction."


def access_page(folder: Path, name: str) -> str:
    """The report's HTML. Folders from the first release have no summary, so `name` is the title and no inputs show."""
    statistics = read_columns(folder / "results.csv", text=["station"])
    summary = read_summary(folder / "summary.json") if (folder / "summary.json").exists() else {}
    stations = summary.get("stations", [])
    masks_deg = {station["name"]: station["min_elevation_deg"] for station in stations}
    epoch, views, spans_s = _read_views(folder, statistics["station"])
    verdict = _coverage_text(statistics)
    with default_style():
        parts: list[Part] = [
            ("", words.headed({key: statistics[key] for key in _SHOWN})),
            ("Elevation, range and times in view", access_figure("", epoch, masks_deg, views, spans_s)),
            ("", _KEY),
        ]
        if not summary:
            return page(name, verdict, True, parts, subtitle="Ground stations")
        places = {key: as_given(cells) for key, cells in facts.records(stations).items()}
        places["mask_deg"] = places.pop("min_elevation_deg")
        scenario = read_scenario(folder / "scenario.toml")
        parts.append(("Ground stations", words.headed(places)))
        parts += inputs.input_parts(scenario, inputs.origin(summary))
        of_run = f"The run: {summary['verdict']}"
        return page(
            summary["name"],
            f"{verdict} {of_run}" if words.went_well(summary) else f"{of_run} {verdict}",
            words.went_well(summary),
            parts,
            subtitle=subtitle("Ground stations", scenario, summary["days"]),
            caution=statistics["gaps"][-1] > 0,
        )


def _coverage_text(statistics: dict[str, list[Any]]) -> str:
    """The last row is that of the whole network, or of the only station."""
    who = statistics["station"][0] if len(statistics["station"]) == 1 else "At least one station"
    if not statistics["gaps"][-1]:
        return f"{who} sees the satellite at all times."
    return (
        f"{who} sees the satellite {statistics['covered_fraction'][-1]:.2%} of the time, "
        f"and the longest gap is {statistics['longest_gap_s'][-1] / HOUR_S:.3g} hours."
    )


def _read_views(
    folder: Path, names: list[str]
) -> tuple[Epoch, dict[str, tuple[Array, Array, Array]], dict[str, Array]]:
    geometry = read_columns(folder / "geometry.csv", text=["station", "time_utc"])
    intervals = read_columns(folder / "intervals.csv", text=["station", "start_utc"])
    epoch = Epoch.parse(geometry["time_utc"][0])

    def seconds(file: str, columns: dict[str, list[Any]], key: str) -> Array:
        return seconds_after(epoch, Table(str(folder / file), columns, range(2, len(columns[key]) + 2)), key)

    days = seconds("geometry.csv", geometry, "time_utc") / DAY_S
    samples = np.column_stack([days, geometry["elevation_deg"], geometry["range_m"]])
    starts_s = seconds("intervals.csv", intervals, "start_utc")
    spans_s = np.column_stack([starts_s, starts_s + intervals["duration_s"]])
    sampled_by = np.array(geometry["station"])
    seen_by = np.array(intervals["station"], dtype=str)
    views = {name: tuple(samples[sampled_by == name].T) for name in dict.fromkeys(geometry["station"])}
    return epoch, views, {name: spans_s[seen_by == name] for name in names}
