"""Several runs on common axes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from geo_mpc._core.constants import DAY_S
from geo_mpc._reports import ranking, words
from geo_mpc._reports.charts import cost
from geo_mpc._reports.plots.style import BAD, LIMIT, SMALL_PT, WIDTH_IN, Plot, colour, dress, plain
from geo_mpc._reports.track import (
    LATITUDE,
    LONGITUDE,
    binned_range,
    days_per_bin,
    due_day,
    half_widths_deg,
    judged_deg,
    period_name,
)
from geo_mpc._simulation.flight import Flight

_PANELS_IN = 5.4
_YEARLY_LABEL = "Steady-state propellant: that of a year which ends in the orbit in which it began (kg)"
_MISSION_LABEL = "Propellant for the whole mission: what was flown, and the planner's estimate of the rest (kg)"


def comparison(runs: Mapping[str, tuple[Flight, Mapping[str, Any]]]) -> Figure:
    flights = [flight for flight, _ in runs.values()]
    summaries = [summary for _, summary in runs.values()]
    yearly_kg = [summary.get(ranking.STEADY_STATE_KEYS["kg"]) for summary in summaries]
    steady = any(kg is not None for kg in yearly_kg)
    has_bars = steady or any(map(words.estimate_text, summaries))
    bars_in = 0.7 + 0.22 * len(runs) if has_bars else 0.0
    figure = Plot(figsize=(WIDTH_IN, _PANELS_IN + 0.2 * len(runs) + bars_in), layout="constrained")
    heights = [bars_in - 0.5, 2.2, 2.2] if has_bars else [1, 1]
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    delta_v, propellant, *offsets = (dress(figure.add_subplot(grid[row, k])) for row in (-2, -1) for k in (0, 1))
    last_day = max(flight.duration_s for flight in flights) / DAY_S
    for axes, which in ((delta_v, cost.DELTA_V), (propellant, cost.PROPELLANT)):
        for k, flight in enumerate(flights):
            days, rows = cost.spent(flight, which)
            axes.plot(days, rows.sum(axis=0), color=colour(k), linewidth=1.4)
        axes.set(xlim=(0, last_day), ylabel=cost.COST_LABELS[which])
    same_start = len({flight.scenario.epoch for flight in flights}) == 1
    label = words.days_label(str(flights[0].scenario.epoch)) if same_start else "Days after each run's start"
    for axes, axis in zip(offsets, (LONGITUDE, LATITUDE), strict=True):
        _draw_max_offsets(axes, flights, axis, days_per_bin((0, last_day), 100))
        axes.set(xlim=(0, last_day), xlabel=label)
    if steady:
        _draw_costs(dress(figure.add_subplot(grid[0, :])), list(runs), yearly_kg, "no steady state", _YEARLY_LABEL)
    elif has_bars:
        costs_kg = [ranking.mission_cost(summary, flight.scenario.mission.days) for flight, summary in runs.values()]
        _draw_costs(dress(figure.add_subplot(grid[0, :])), list(runs), costs_kg, "no estimate", _MISSION_LABEL)
    labels = [_legend_text(label, summary) for label, summary in zip(runs, summaries, strict=True)]
    key = figure.legend(delta_v.lines, labels, loc="outside upper left", frameon=False, fontsize=SMALL_PT + 0.5)
    for text, summary in zip(key.get_texts(), summaries, strict=True):
        if not words.went_well(summary):
            text.set_color(BAD)
    return figure


def _legend_text(label: str, summary: Mapping[str, Any]) -> str:
    flown = f"{summary['delta_v_mps']:.4g} m/s, {summary['propellant_kg']:.4g} kg in {summary['days']:.5g} days"
    return f"{plain(label, 60)}: {flown}; {words.outcome(summary)}"


def _draw_max_offsets(axes: Axes, flights: Sequence[Flight], axis: int, bin_days: int) -> None:
    """Each run's largest offset in each bin of days, and its limit."""
    largest_deg = 0.0
    for k, flight in enumerate(flights):
        days, angles_deg = judged_deg(flight, axis, (0, flight.duration_s / DAY_S))
        if not len(days):
            continue
        if axis == LONGITUDE:
            angles_deg[days < due_day(flight)] = 0.0  # As in the verdict, the move itself is not an exit.
        edges, _, high_deg = binned_range(days, abs(angles_deg), bin_days)
        axes.step(edges, high_deg, where="post", color=colour(k), linewidth=1.2)
        largest_deg = max(largest_deg, high_deg.max())
    limits_deg = np.array([half_widths_deg(flight)[axis] for flight in flights])
    shared = (limits_deg == limits_deg[0]).all()
    for k, limit_deg in enumerate(limits_deg[:1] if shared else limits_deg):
        if math.isfinite(limit_deg):
            axes.axhline(limit_deg, **LIMIT).set_color(BAD if shared else colour(k))
            largest_deg = max(largest_deg, limit_deg)
    tightest_deg = limits_deg.min()
    if largest_deg > 8 * tightest_deg:
        axes.set_yscale("log")
        axes.set_ylim(bottom=10 ** math.floor(math.log10(tightest_deg / 3)))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if largest_deg < 300 * tightest_deg else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.set_ylim(0, 1.08 * largest_deg or 1)
    name = "Longitude" if axis == LONGITUDE else "Latitude"
    if axis == LONGITUDE and any(flight.scenario.station.longitude_at != "every_instant" for flight in flights):
        name = "Checked longitude"
    axes.set_ylabel(f"{name}: largest\noffset in each {period_name(bin_days)} (°)")


def _draw_costs(axes: Axes, runs: Sequence[str], costs_kg: Sequence[float | None], missing: str, title: str) -> None:
    places = range(len(runs))
    bars = axes.barh(places, [kg or 0.0 for kg in costs_kg], 0.7, color=[colour(k) for k in places])
    notes = [missing if kg is None else f"{kg:.4g} kg" for kg in costs_kg]
    axes.bar_label(bars, notes, padding=3, fontsize=SMALL_PT)
    axes.set_yticks(places, [plain(label, 14) for label in runs])
    axes.set_ylim(len(runs) - 0.4, -0.6)
    axes.set_xlim(0, 1.12 * max(kg or 0.0 for kg in costs_kg) or 1)
    axes.set_xlabel(title)
    axes.grid(False, axis="y")
