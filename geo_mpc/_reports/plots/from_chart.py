"""Draws a chart with matplotlib."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as FigureAxis
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from geo_mpc._reports import words
from geo_mpc._reports.charts.chart import (
    DASHES,
    SMALL_PT,
    TICK_STEPS,
    Axis,
    Band,
    Bars,
    Chart,
    LimitCircle,
    Line,
    Mark,
    Note,
    Panel,
    Points,
    Trail,
)
from geo_mpc._reports.plots.layout import Sheet, caption
from geo_mpc._reports.plots.style import LIMIT, legend_above, literal

_MARKERS: dict[str, dict[str, Any]] = {
    "dot": {"marker": "o", "ms": 2.5},
    "ring": {"marker": "o", "ms": 6, "fillstyle": "none"},
    "cross": {"marker": "X", "ms": 9, "mec": "white"},
    "triangle": {"marker": "v", "ms": 9, "mec": "white"},
    "diamond": {"marker": "D", "ms": 7, "mec": "white"},
}
_ABOVE_THE_FRAME = 2.6  # With a lower z-order, the frame would hide a brief burn at the start.


def run_figure(chart: Chart, name: str, summary: Mapping[str, Any]) -> Figure:
    """The chart as a figure, with the run's name and outcome as its heading."""
    note = f"{summary['days']:.5g} days, {summary['delta_v_mps']:.4g} m/s, {summary['propellant_kg']:.4g} kg"
    if estimate := words.estimate_text(summary):
        note += f" (the whole mission: {estimate})"
    return figure_of(chart, name, f"{note}: {words.outcome(summary)}", words.went_well(summary))


def figure_of(chart: Chart, title: str = "", note: str = "", ok: bool = True) -> Figure:
    """The figure has an axes for each panel, in order."""
    sheet = Sheet(chart.height_in, title, note, ok)
    columns: dict[tuple[float, ...], Axes] = {}
    for panel in chart.panels:
        # Panels that are stacked on one scale zoom together.
        column = (panel.left_in, panel.width_in, *panel.x.ends)
        axes = sheet.axes(panel.top_in, panel.height_in, panel.left_in, panel.width_in, sharex=columns.get(column))
        columns.setdefault(column, axes)
        _draw_panel(axes, panel)
    return sheet.figure


def _draw_panel(axes: Axes, panel: Panel) -> None:
    artists = {id(mark): _draw_mark(axes, mark) for mark in panel.marks}
    for artist in artists.values():
        artist.set_zorder(_ABOVE_THE_FRAME)
    axes.ticklabel_format(useOffset=False)
    _set_axis(axes.xaxis, panel.x)
    _set_axis(axes.yaxis, panel.y)
    axes.set(xlim=panel.x.ends, ylim=panel.y.ends)
    axes.tick_params(labelbottom=panel.x.numbered)
    if panel.y.on_right:
        axes.yaxis.tick_right()
    if panel.caption:
        caption(axes, panel.caption)
    if key := panel.key:
        handles = [artists[id(mark)] for mark in key]
        legend_above(axes, handles, [literal(mark.label) for mark in key], panel.key_columns)


def _set_axis(drawn: FigureAxis, axis: Axis) -> None:
    drawn.set_label_text(axis.label)
    drawn.grid(axis.grid)
    if axis.ticks is None:
        drawn.set_major_locator(MaxNLocator(axis.max_steps, steps=TICK_STEPS))
    else:
        drawn.set_ticks(list(axis.ticks), [literal(text) for text in axis.ticks.values()])


def _draw_mark(axes: Axes, mark: Mark) -> Artist:
    match mark:
        case Line():
            style = {"linestyle": (0, DASHES[mark.style]) if DASHES[mark.style] else "-", "solid_capstyle": "butt"}
            pen: dict[str, Any] = {"color": mark.colour, "linewidth": mark.width_pt, "alpha": mark.alpha, **style}
            return axes.plot(mark.x, mark.y, marker="," if mark.dots else "", **pen)[0]
        case Trail():
            pieces = LineCollection(mark.pieces, colors=mark.colours, linewidths=mark.width_pt)
            return axes.add_collection(pieces, autolim=False)
        case LimitCircle():
            return axes.add_artist(Circle((0, 0), mark.radius, fill=False, **LIMIT))
        case Band():
            return axes.fill_between(mark.x, mark.low, mark.high, color=mark.colour, alpha=mark.alpha, lw=mark.edge_pt)
        case Bars():
            corners = np.reshape(mark.sides, (-1, 4))[:, [[0, 2], [1, 2], [1, 3], [0, 3]]]
            bars = PolyCollection(list(corners), color=mark.colour, alpha=mark.alpha, linewidth=0.3)
            return axes.add_collection(bars, autolim=False)
        case Points():
            return axes.plot(mark.x, mark.y, linestyle="", color=mark.colour, clip_on=False, **_MARKERS[mark.symbol])[0]
        case Note():
            beside = offset_copy(axes.transData, cast(Figure, axes.figure), 0 if mark.centred else 4, units="points")
            place: dict[str, Any] = {"transform": beside, "ha": "center" if mark.centred else "left", "va": "center"}
            return axes.text(mark.x, mark.y, literal(mark.text), color=mark.colour, size=SMALL_PT, **place)
