"""Fixed layouts and time axes. A fixed layout is drawn in half the time of an automatic one."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geo_mpc._physics.time import Epoch
from geo_mpc._reports.charts.chart import FULL_IN, LEFT_IN
from geo_mpc._reports.plots.style import BAD, LABEL_PT, MUTED, WIDTH_IN, Plot, dress, plain
from geo_mpc._reports.track import Span
from geo_mpc._reports.words import days_label
from geo_mpc._simulation.flight import Flight

_X_LABEL_IN = 0.27


class Sheet:
    """A figure whose axes are placed in inches from the top left, below any heading."""

    def __init__(self, height_in: float, title: str = "", note: str = "", ok: bool = True) -> None:
        self._heading_in = 0.6 if title else 0.0
        self._height_in = height_in + self._heading_in
        self.figure: Figure = Plot(figsize=(WIDTH_IN, self._height_in))
        self.figure.set_layout_engine("none")
        if title:
            top = 1 - 0.1 / self._height_in
            second = 1 - 0.36 / self._height_in
            self.figure.suptitle(plain(title, 80), x=0.012, y=top, ha="left", fontsize=12, fontweight="bold")
            self.figure.text(0.012, second, note, va="top", fontsize=LABEL_PT, color=MUTED if ok else BAD)

    def axes(
        self,
        top_in: float,
        height_in: float,
        left_in: float = LEFT_IN,
        width_in: float = FULL_IN,
        sharex: Axes | None = None,
    ) -> Axes:
        bottom = 1 - (self._heading_in + top_in + height_in) / self._height_in
        place = (left_in / WIDTH_IN, bottom, width_in / WIDTH_IN, height_in / self._height_in)
        axes = dress(self.figure.add_axes(place, sharex=sharex))
        # If matplotlib placed the label, it would lay out every tick a second time.
        axes.xaxis.set_label_coords(0.5, -_X_LABEL_IN / height_in)
        return axes


def caption(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", y=1, pad=5, fontsize=LABEL_PT)


def time_axis(flight: Flight, span: Span, *stacked: Axes) -> None:
    days_axis(flight.scenario.epoch, span, *stacked)


def days_axis(epoch: Epoch, span: Span, *stacked: Axes) -> None:
    """Give the stacked axes a common axis of days, which is numbered only on the last."""
    for axes in stacked:
        axes.set_xlim(span)
        axes.tick_params(labelbottom=axes is stacked[-1])
        axes.ticklabel_format(axis="x", useOffset=False)
    stacked[-1].set_xlabel(days_label(str(epoch)))
