"""Draws a chart as SVG, in points.

SVG prints sharply at any size. It also keeps matplotlib out of a run's report, which would take ten times as long.
"""

import math
from collections.abc import Iterator
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array
from geo_mpc._reports.charts.chart import (
    DASHES,
    LABEL_PT,
    SMALL_PT,
    TICK_STEPS,
    WIDTH_IN,
    Axis,
    Band,
    Bars,
    Chart,
    Keyed,
    LimitCircle,
    Line,
    Mark,
    Note,
    Panel,
    Points,
    Trail,
)
from geo_mpc._reports.palette import BAD, GRID, INK, MUTED

_PT_PER_IN = 72
_TICK_PT = 3
_LINE_PT = 11  # From one line of text to the next.
_CHARACTER_PT = 0.62 * SMALL_PT  # The width of a digit in the widest of the usual fonts.
_FAR_PT = 1e6  # Browsers fail to draw a path that goes much further outside its panel.
_SYMBOLS = {"dot": "•", "ring": "○", "cross": "✖\N{VARIATION SELECTOR-15}", "triangle": "▼", "diamond": "◆"}
_STROKES = {"solid": "━", "dashed": "╍╍", "dotted": "┅"}


def svg(chart: Chart) -> str:
    """An element for a page. All text in it is escaped."""
    view = f"0 0 {WIDTH_IN * _PT_PER_IN:g} {chart.height_in * _PT_PER_IN:g}"
    elements = [
        f'<svg viewBox="{view}" role="img" aria-label="{escape(chart.description)}" font-size="{SMALL_PT}" '
        f'fill="{INK}" stroke-linejoin="round">'
    ]
    for panel in chart.panels:
        elements += _Frame(panel).elements()
    return "\n".join([*elements, "</svg>"])


class _Frame:
    """A panel with its position on the page, which converts data to points."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._left = round(panel.left_in * _PT_PER_IN, 1)
        self._top = round(panel.top_in * _PT_PER_IN, 1)
        self._width = round(panel.width_in * _PT_PER_IN, 1)
        self._height = round(panel.height_in * _PT_PER_IN, 1)

    def elements(self) -> Iterator[str]:
        marks = self._panel.marks
        yield f'<g transform="translate({self._left} {self._top})">'
        yield from self._x_axis()
        yield from self._y_axis()
        # An inner svg element clips its contents.
        yield f'<svg width="{self._width}" height="{self._height}">'
        yield from (self._mark(mark) for mark in marks if not isinstance(mark, Points | Note))
        yield "</svg>"
        yield from (self._mark(mark) for mark in marks if isinstance(mark, Points | Note))
        yield from self._heading()
        yield "</g>"

    def _across(self, values: ArrayLike) -> Array:
        return _scaled(values, self._panel.x, self._width)

    def _down(self, values: ArrayLike) -> Array:
        return self._height - _scaled(values, self._panel.y, self._height)

    def _x_axis(self) -> Iterator[str]:
        axis = self._panel.x
        ticks = _ticks(axis)
        bottom = self._height
        for x, text in zip(self._across(list(ticks)), ticks.values(), strict=True):
            if axis.grid:
                yield _stroke(f"M{x:.1f} 0V{bottom}", GRID, 0.6)
            yield _stroke(f"M{x:.1f} {bottom}v{_TICK_PT}", MUTED, 0.8)
            if axis.numbered:
                yield _text(x, bottom + _LINE_PT, text, "middle")
        yield _stroke(f"M0 0V{bottom}H{self._width}", MUTED, 0.8)
        if axis.label:
            yield _text(self._width / 2, bottom + 2.3 * _LINE_PT, axis.label, "middle", f'font-size="{LABEL_PT}"')

    def _y_axis(self) -> Iterator[str]:
        axis = self._panel.y
        ticks = _ticks(axis)
        edge = self._width if axis.on_right else 0
        outward = _TICK_PT if axis.on_right else -_TICK_PT
        for y, text in zip(self._down(list(ticks)), ticks.values(), strict=True):
            if axis.grid:
                yield _stroke(f"M0 {y:.1f}H{self._width}", GRID, 0.6)
            yield _stroke(f"M{edge} {y:.1f}h{outward}", MUTED, 0.8)
            yield _text(edge + 2 * outward, y, text, "start" if axis.on_right else "end")
        if axis.label:
            widest_pt = _CHARACTER_PT * max(map(len, ticks.values()), default=0)
            baseline = -widest_pt - _LINE_PT * (1.2 + axis.label.count("\n"))
            turned = f'font-size="{LABEL_PT}" transform="rotate(-90)"'
            yield _text(-self._height / 2, baseline, axis.label, "middle", turned)

    def _heading(self) -> Iterator[str]:
        panel = self._panel
        if panel.caption:
            yield _text(0, -8, panel.caption, "start", f'font-size="{LABEL_PT}"')
        entries = [_key_entry(mark) for mark in panel.key]
        rows = [entries[k : k + panel.key_columns] for k in range(0, len(entries), panel.key_columns)]
        for k, row in enumerate(reversed(rows)):
            yield f'<text x="{self._width}" y="{-5 - k * (_LINE_PT + 2)}" text-anchor="end">{"".join(row)}</text>'

    def _mark(self, mark: Mark) -> str:
        match mark:
            case Line():
                more = f'opacity="{mark.alpha}"' + (' stroke-linecap="round"' if mark.dots else "")
                return _stroke(self._path(mark.x, mark.y), mark.colour, mark.width_pt, mark.style, more)
            case Trail():
                pieces = zip(mark.pieces, mark.colours, strict=True)
                return "".join(_stroke(self._path(*piece.T), colour, mark.width_pt) for piece, colour in pieces)
            case LimitCircle():
                centre = f'cx="{self._across(0):.1f}" cy="{self._down(0):.1f}"'
                radius = self._across(mark.radius) - self._across(0)
                return f'<circle {centre} r="{radius:.1f}" {_pen(BAD, 1.0, "dashed")}/>'
            case Band():
                outlines = (
                    self._path(
                        np.append(mark.x[run], mark.x[run][::-1]), np.append(mark.low[run], mark.high[run][::-1])
                    )
                    for run in _unbroken(np.isfinite(mark.low))
                )
                return _fill("".join(f"{outline}z" for outline in outlines), mark, mark.edge_pt)
            case Bars():
                sides = np.reshape(mark.sides, (-1, 4))
                corners = np.hstack([self._across(sides[:, :2]), self._down(sides[:, 2:])]).tolist()
                return _fill("".join(f"M{a:.1f} {c:.1f}H{b:.1f}V{d:.1f}H{a:.1f}z" for a, b, c, d in corners), mark, 0.3)
            case Points():
                places = zip(self._across(mark.x), self._down(mark.y), strict=True)
                symbols = "".join(_text(x, y, _SYMBOLS[mark.symbol], "middle") for x, y in places)
                return f'<g fill="{mark.colour}" font-size="11">{symbols}</g>'
            case Note():
                x = float(self._across(mark.x)) + (0 if mark.centred else 4)
                anchor = "middle" if mark.centred else "start"
                return _text(x, float(self._down(mark.y)), mark.text, anchor, f'fill="{mark.colour}"')

    def _path(self, x: ArrayLike, y: ArrayLike) -> str:
        """Each run of points begins with a step of zero length, so that an isolated point is drawn as a dot."""
        points = np.column_stack([self._across(x), self._down(y)])
        runs = _unbroken(np.isfinite(points).all(axis=1))
        layout = "".join("M%.1f %.1fh0" + "L%.1f %.1f" * (run.stop - run.start - 1) for run in runs)
        return layout % tuple(points[np.isfinite(points).all(axis=1)].ravel().tolist())


def _scaled(values: ArrayLike, axis: Axis, length_pt: float) -> Array:
    first, last = axis.ends
    return np.clip((np.asarray(values, dtype=float) - first) / (last - first) * length_pt, -_FAR_PT, _FAR_PT)


def _unbroken(drawn: Array) -> list[slice]:
    edges = np.flatnonzero(np.diff(drawn, prepend=False, append=False))
    return [slice(first, stop) for first, stop in edges.reshape(-1, 2).tolist()]


def _ticks(axis: Axis) -> dict[float, str]:
    if axis.ticks is not None:
        return dict(axis.ticks)
    low, high = sorted(axis.ends)
    min_step = (high - low) / axis.max_steps
    power = math.floor(math.log10(min_step))
    factor = next(factor for factor in TICK_STEPS if factor * 10.0**power >= min_step * (1 - 1e-9))
    step = factor * 10.0**power
    decimals = max(-power + (factor == 2.5) - (factor == 10), 0)
    counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return {k * step: f"{k * step:z.{decimals}f}".replace("-", "−") for k in counts}


def _pen(colour: str, width_pt: float, style: str) -> str:
    dashes = " ".join(f"{length * width_pt:g}" for length in DASHES[style])
    pen = f'fill="none" stroke="{colour}" stroke-width="{width_pt:.2g}"'
    return f'{pen} stroke-dasharray="{dashes}"' if dashes else pen


def _stroke(path: str, colour: str, width_pt: float, style: str = "solid", more: str = "") -> str:
    return f'<path d="{path}" {_pen(colour, width_pt, style)} {more}/>' if path else ""


def _fill(path: str, mark: Band | Bars, edge_pt: float) -> str:
    paint = f'fill="{mark.colour}" stroke="{mark.colour}" stroke-width="{edge_pt}" opacity="{mark.alpha}"'
    return f'<path d="{path}" {paint}/>' if path else ""


def _text(x: float, y: float, text: str, anchor: str, more: str = "") -> str:
    """`y` is the middle of the first line."""
    return "".join(
        f'<text x="{x:.1f}" y="{y + k * _LINE_PT:.1f}" dy=".35em" text-anchor="{anchor}" {more}>{escape(line)}</text>'
        for k, line in enumerate(text.split("\n"))
    )


def _key_entry(mark: Keyed) -> str:
    """The sample is a character, so that the browser lays out the legend in whatever font it has."""
    if isinstance(mark, Points):
        sample = _SYMBOLS[mark.symbol]
    else:
        sample = _STROKES[mark.style] if isinstance(mark, Line) else "██"
    alpha = 1.0 if isinstance(mark, Points) else mark.alpha
    return f'<tspan dx="10" fill="{mark.colour}" fill-opacity="{alpha}">{sample}</tspan> {escape(mark.label)}'
