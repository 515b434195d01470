"""The style that all figures share. Nothing here touches pyplot, so no figure outlives its last reference."""

import io
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geo_mpc._reports.charts.chart import LABEL_PT, SMALL_PT, WIDTH_IN
from geo_mpc._reports.palette import BAD, COLOURS, MUTED
from geo_mpc._reports.palette import colour as colour
from geo_mpc._reports.words import shortened

LIMIT: dict[str, Any] = {"color": BAD, "linewidth": 1.0, "linestyle": (0, (5, 3))}


class Plot(Figure):
    """A Figure that Jupyter can show without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=110)


def png(figure: Figure, dpi: int) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, but the tables show it correctly.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return image.getvalue()


def default_style() -> AbstractContextManager[None]:
    """A report looks the same whatever style its author has set for other plots."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if not key.startswith("backend")}
    return matplotlib.rc_context(defaults)


def plain(text: object, longest: int = 100) -> str:
    """A user's text on one line, shortened if necessary, and escaped so that matplotlib shows it literally."""
    return literal(shortened(text, longest))


def literal(line: str) -> str:
    # A legend drops a label that begins with an underscore.
    if line.startswith("_"):
        line = "\N{ZERO WIDTH SPACE}" + line
    return line.replace("$", r"\$")


def new_figure(
    rows: int = 1, columns: int = 1, *, title: str = "", height_in: float = 4.0, sharex: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure that lays itself out, and its axes row by row. The title is taken as plain text."""
    figure = Plot(figsize=(WIDTH_IN, height_in), layout="constrained")
    if title:
        figure.suptitle(plain(title), x=0.008, ha="left", fontsize=12, fontweight="bold")
    grid = figure.subplots(rows, columns, sharex=sharex, squeeze=False)
    return figure, [dress(axes) for axes in grid.flat]


def dress(axes: Axes) -> Axes:
    axes.set_prop_cycle(color=COLOURS)
    axes.set_axisbelow(True)
    axes.grid(color=MUTED, alpha=0.2, linewidth=0.6)
    axes.tick_params(labelsize=SMALL_PT, color=MUTED, length=3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(LABEL_PT)
        axis.get_offset_text().set_fontsize(SMALL_PT)
    return axes


def legend_above(axes: Axes, handles: Sequence[Any], labels: Sequence[str], columns: int = 10) -> None:
    """A legend in the margin, where it hides no data."""
    axes.legend(
        handles,
        labels,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        frameon=False,
        fontsize=SMALL_PT,
        borderaxespad=0.1,
        handlelength=1.3,
        handletextpad=0.5,
        columnspacing=1.2,
    )
