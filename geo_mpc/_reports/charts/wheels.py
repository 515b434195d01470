"""Charts of the wheels' momentum, and of how far each burn is steered."""

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._physics.momentum import MOMENTUM_NAMES
from geo_mpc._reports import words
from geo_mpc._reports.charts.chart import Axis, Panel, Points, limit_line
from geo_mpc._reports.charts.position import draw_limited
from geo_mpc._reports.palette import colour
from geo_mpc._reports.track import Span, padded_range
from geo_mpc._simulation.flight import Flight

_AXIS_NAMES = ("Radial", "Tangential", "Normal")


def draw_momentum(panel: Panel, flight: Flight, axis: int, span: Span) -> None:
    """The momentum along one RTN axis. Every extreme is among the points, so none is understated."""
    assert flight.scenario.momentum is not None
    max_nms = flight.scenario.momentum.max_nms[axis]
    start_s, end_s = np.multiply(span, DAY_S)
    times_s = flight.signals.times_s(MOMENTUM_NAMES[axis])
    times_s = np.union1d(times_s[(times_s > start_s) & (times_s < end_s)], np.linspace(start_s, end_s, 1000))
    momentum_nms = flight.signals.at(MOMENTUM_NAMES[axis], times_s)
    draw_limited(panel, times_s / DAY_S, momentum_nms, max_nms, span, keyed=axis == 0)
    panel.add(*(limit_line(span, [side, side]) for side in (-max_nms, max_nms)))
    panel.y = Axis(padded_range(momentum_nms, max_nms), f"{_AXIS_NAMES[axis]}\n(N m s)")


def draw_steering(
    panel: Panel, flight: Flight, span: Span, values: Array, limits: list[float], label: str, keyed: bool
) -> None:
    """A dot for each burn's value, at the burn's middle, below a line for each thruster's limit."""
    days = np.array([burn.start_s + burn.duration_s / 2 for burn in flight.burns]) / DAY_S
    names = np.array([burn.thruster for burn in flight.burns], dtype=str)
    shown = (days >= span[0]) & (days <= span[1])
    panel.add(*(limit_line(span, [limit, limit]) for limit in sorted(set(limits) - {0.0})))
    for k, thruster in enumerate(flight.scenario.thrusters):
        own = shown & (names == thruster.name)
        if own.any() and (thruster.is_steerable or values[own].any()):
            key = words.shortened(thruster.name, 12) if keyed else ""
            panel.add(Points(days[own], values[own], colour(k), "ring" if shown.sum() <= 60 else "dot", label=key))
    panel.y = Axis((0.0, 1.1 * values[shown].max(initial=max(limits, default=0.0)) or 1.0), label)
