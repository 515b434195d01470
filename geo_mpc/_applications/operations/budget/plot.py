"""The figure of a budget."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import YEAR_DAYS
from geo_mpc._reports.plots.style import BAD, LIMIT, MUTED, colour, legend_above, new_figure
from geo_mpc._scenario.scenario import Scenario

_INCLINED_DEG = 0.2
_CAUSES = {
    "north_south": "north-south",
    "east_west": "east-west",
    "relocation": "moves",
    "disposal": "disposal",
    "extra": "extra lines",
}


def shows_inclination(columns: Mapping[str, Any]) -> bool:
    return bool(max(columns.get("end_inclination_deg", [0.0])) > _INCLINED_DEG)


def budget_figure(
    scenario: Scenario, columns: Mapping[str, Any], summary: Mapping[str, Any], *, titled: bool = True
) -> Figure:
    rows = 3 if shows_inclination(columns) else 2
    figure, panels = new_figure(rows, 1, title=scenario.name if titled else "", height_in=1.6 + 2 * rows, sharex=True)
    yearly, total = panels[:2]
    edges = np.append(0.0, np.cumsum(columns["days"]) / sum(columns["days"]) * summary["years"])
    below = np.zeros(len(edges) - 1)
    bars = []
    for k, (key, label) in enumerate(_CAUSES.items()):
        values = np.array(columns.get(f"{key}_kg", 0.0), dtype=float)
        if values.any():
            middles = (edges[:-1] + edges[1:]) / 2
            bars.append(yearly.bar(middles, values, 0.85 * np.diff(edges), below, color=colour(k), label=label))
            below = below + values
    yearly.set_ylim(0, 1.05 * below.max() or 1.0)
    _legend(yearly, bars)
    used_kg = np.append(0.0, np.cumsum(columns["propellant_kg"]))
    whole = total.plot([*edges, edges[-1]], [*used_kg, summary["total_kg"]], color=colour(0), label="total")
    flown_years = summary["years"] * summary["simulated_days"] / scenario.mission.days
    marks: list[Any] = [
        total.axvspan(0, flown_years, color=MUTED, alpha=0.15, label="simulated; the rest is estimated")
    ]
    if (tank_kg := scenario.spacecraft.propellant_kg) is not None:
        marks.append(total.axhline(tank_kg, label="loaded", **LIMIT))
    marks += whole if scenario.spacecraft.tanks else []
    for k, tank in enumerate(scenario.spacecraft.tanks or (), len(_CAUSES)):
        drawn_kg = tank.propellant_kg - np.append(tank.propellant_kg, columns[f"left_in_tank_kg.{tank.name}"])
        marks += total.plot(edges, drawn_kg, color=colour(k), label=f"{tank.name} (dashed: its load)")
        total.axhline(tank.propellant_kg, color=colour(k), linestyle="--", linewidth=1)
    if summary.get("required_kg", 0.0) > summary["total_kg"]:
        label = "with margin and residuals"
        marks += total.plot(edges[-1], summary["required_kg"], "v", color=colour(0), label=label, clip_on=False)
    _legend(total, marks)
    yearly.set_ylabel("Propellant in each year (kg)")
    total.set_ylabel("Propellant used (kg)")
    total.set_ylim(bottom=0)
    if rows == 3:
        _draw_inclination(panels[2], edges, columns, summary)
    panels[-1].set(xlabel=f"Years after {summary['start_utc'][:10]}", xlim=(0, 1.01 * edges[-1]))
    panels[-1].xaxis.set_major_locator(MaxNLocator(16, steps=[1, 2, 5, 10]))
    return figure


def _draw_inclination(axes: Axes, edges: Array, columns: Mapping[str, Any], summary: Mapping[str, Any]) -> None:
    axes.plot(edges[1:], columns["end_inclination_deg"], "o", markersize=4, clip_on=False, color=colour(0))
    axes.set_ylabel("Year-end inclination (°)")
    axes.set_ylim(bottom=0)
    marks = []
    if stop := summary["north_south_stop"]:
        marks.append(axes.axvline(stop["year"], color=MUTED, linestyle=":", label="north-south control stops"))
    if outgrown := summary["box_outgrown_utc"]:
        days = (date.fromisoformat(outgrown) - date.fromisoformat(summary["start_utc"][:10])).days
        marks.append(axes.axvline(days / YEAR_DAYS, color=BAD, label="the figure of eight outgrows the box"))
    _legend(axes, marks)


def _legend(axes: Axes, handles: Sequence[Any]) -> None:
    if handles:
        legend_above(axes, handles, [handle.get_label() for handle in handles])
