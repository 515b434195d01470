"""Several runs on common axes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from geo_mpc._base.constants import DAY_S
from geo_mpc._loop.flight import Flight
from geo_mpc._output.plots import cost, position
from geo_mpc._output.plots.figures import outcome
from geo_mpc._output.plots.layout import days_label, days_per_bin
from geo_mpc._output.plots.style import BAD, LIMIT, SMALL_PT, colour, new_figure, plain


def comparison(runs: Mapping[str, tuple[Flight, Mapping[str, Any]]]) -> Figure:
    flights = [flight for flight, _ in runs.values()]
    figure, (delta_v, propellant, *reaches) = new_figure(2, 2, height_in=5.4 + 0.2 * len(runs), sharex=True)
    last_day = max(flight.duration_s for flight in flights) / DAY_S
    bin_days = days_per_bin((0, last_day), 100)
    widest = np.zeros((len(runs), 2))
    for k, flight in enumerate(flights):
        for axes, which in ((delta_v, cost.DELTA_V), (propellant, cost.PROPELLANT)):
            days, rows = cost.spent(flight, which)
            axes.plot(days, rows.sum(axis=0), color=colour(k), linewidth=1.4)
            axes.set_ylabel(cost.COST_LABELS[which])
        days, angles_deg = position.track_deg(flight, (0, flight.duration_s / DAY_S))
        angles_deg[days < position.due_day(flight), 0] = 0.0  # As in the verdict: a move is no exit.
        widest[k] = np.maximum(abs(angles_deg).max(axis=0), position.half_widths_deg(flight))
        for axes, values in zip(reaches, abs(angles_deg).T, strict=True):
            edges, _, high = position.envelope(days, values, bin_days)
            axes.step(edges, high, where="post", color=colour(k), linewidth=1.2)
    limits_deg = np.array([position.half_widths_deg(flight) for flight in flights])
    for axes, name, limits, sizes in zip(reaches, ("Longitude", "Latitude"), limits_deg.T, widest.T, strict=True):
        shared = np.ptp(limits) == 0
        for k, limit in enumerate(limits[:1] if shared else limits):
            axes.axhline(limit, **LIMIT).set_color(BAD if shared else colour(k))
        if sizes.max() > 8 * limits.min():
            axes.set_yscale("log")
            axes.set_ylim(bottom=10 ** math.floor(math.log10(limits.min() / 3)))
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if sizes.max() < 300 * limits.min() else (1,)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_locator(NullLocator())
        else:
            axes.set_ylim(bottom=0)
        axes.set_ylabel(f"{name}: largest offset\nin each {position.period_name(bin_days)} (°)")
        same_start = len({flight.scenario.epoch for flight in flights}) == 1
        axes.set(xlim=(0, last_day), xlabel=days_label(flights[0]) if same_start else "Days after each run's start")
    labels = [
        f"{plain(label, 60)}: {s['delta_v_mps']:.4g} m/s, {s['propellant_kg']:.4g} kg in {s['days']:.5g} days; "
        + outcome(s)
        for label, (_, s) in runs.items()
    ]
    key = figure.legend(delta_v.lines, labels, loc="outside upper left", frameon=False, fontsize=SMALL_PT + 0.5)
    for text, (_, summary) in zip(key.get_texts(), runs.values(), strict=True):
        if not (summary["in_box"] and summary["rules_kept"]):
            text.set_color(BAD)
    return figure
