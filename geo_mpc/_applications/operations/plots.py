"""The figures of a move and a fleet."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from geo_mpc._core.arrays import Array, interpolate_rows
from geo_mpc._core.constants import DAY_S, GEO_RADIUS_M
from geo_mpc._physics.elements import to_cartesian
from geo_mpc._physics.state import STATE
from geo_mpc._reports.charts.chart import Axis, Chart, Line
from geo_mpc._reports.charts.figures import set_days
from geo_mpc._reports.charts.position import draw_angle
from geo_mpc._reports.plots.from_chart import figure_of
from geo_mpc._reports.plots.layout import Sheet, caption, time_axis
from geo_mpc._reports.plots.style import BAD, LIMIT, MUTED, SMALL_PT, colour, legend_above, new_figure, plain
from geo_mpc._reports.track import LATITUDE, LONGITUDE, padded_range, shown_days, track_deg
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._simulation.flight import Flight

MOVE_KEY = "Dashed lines are limits, and the dotted line is the deadline."
FLEET_KEY = (
    "Each step is the extreme of one day. Dashed lines are limits. The vectors are relative to the fleet's mean."
)
_MAX_NAMED_PAIRS = 6
_SQUARE_IN = 2.2
_SEPARATIONS = {
    "min_distance_km": "Minimum\ndistance (km)",
    "min_radial_normal_km": "Minimum radial-\nnormal distance (km)",
    "max_distance_km": "Maximum\ndistance (km)",
}


def move_figure(flight: Flight, *, titled: bool = True) -> Figure:
    move = flight.scenario.relocation
    span = shown_days(flight)
    assert move is not None
    chart = Chart(6.95, "The move")
    whole = chart.panel(0.1, 1.7)
    near, height, latitude = (chart.panel(top_in, 1.3) for top_in in (2.15, 3.6, 5.05))
    days, angles_deg = track_deg(flight, span)
    east_deg = flight.scenario.station.longitude_deg + angles_deg[:, LONGITUDE]
    height_km = flight.offsets[:, STATE.semi_major_axis] * GEO_RADIUS_M / 1e3
    for panel, x, y, label in (
        (whole, days, east_deg, "Longitude (°E)"),
        (height, flight.trajectory.times_s / DAY_S, height_km, "Semi-major axis\nabove GEO (km)"),
    ):
        panel.add(Line(x, y, colour(0), 1.1))
        low, high = padded_range(y - y.mean(), np.inf)
        panel.y = Axis((y.mean() + low, y.mean() + high), label)
    draw_angle(near, flight, LONGITUDE, span)
    draw_angle(latitude, flight, LATITUDE, span)
    near.y.label = near.y.label.replace("Longitude offset", "From the new slot")
    for panel in chart.panels:
        panel.add(Line([move.deadline_day] * 2, panel.y.ends, MUTED, 1.2, style="dotted"))
    set_days(flight, span, *chart.panels)
    figure = figure_of(chart, flight.scenario.name if titled else "", MOVE_KEY)
    figure.axes[0].yaxis.set_major_formatter(lambda degrees, _: f"{(degrees + 180) % 360 - 180:.6g}".replace("-", "−"))
    return figure


def trade_figure(trade: Mapping[str, Any], summary: Mapping[str, Any]) -> Figure:
    figure, (speed, mass) = new_figure(1, 2, height_in=3.4, sharex=True)
    days = np.array(trade["days"])
    possible = np.array(trade["possible"])
    trade = {key: np.array(cells, dtype=float) for key, cells in trade.items()}  # An empty stored cell is None.
    lines = speed.plot(days, trade["extra_delta_v_mps"], "o-", markersize=4, label="these thrusters (estimate)")
    lines += speed.plot(days, trade["phasing_mps"], "s--", markersize=3, linewidth=1.0, label="two impulses")
    mass.plot(days, trade["extra_propellant_kg"], "o-", markersize=4)
    for axes, label in ((speed, "Extra delta-v (m/s)"), (mass, "Extra propellant (kg)")):
        crosses = axes.plot(days[~possible], 0 * days[~possible], "x", color=BAD, label="infeasible")
        deadline = axes.axvline(summary["deadline_day"], color=MUTED, linestyle=":", label="the deadline")
        axes.set(xlabel="Days allowed", ylabel=label, xlim=(0, 1.05 * days.max()))
        axes.axhline(0.0, color=MUTED, linewidth=0.6)
    _legend(speed, lines)
    _legend(mass, [deadline, *(crosses if not possible.all() else [])])
    return figure


def fleet_figure(
    scenario: Scenario, flights: Sequence[Flight], separations: Mapping[str, Any], *, titled: bool = True
) -> Figure:
    """`separations` has the columns of separations.csv."""
    fleet = scenario.fleet
    span = shown_days(flights[0])
    assert fleet is not None
    limits_km = {
        "min_distance_km": fleet.min_distance_km,
        "min_radial_normal_km": fleet.min_distance_km,
        "max_distance_km": fleet.max_distance_km,
    }
    keys = [key for key in limits_km if key in separations]  # Earlier releases have no radial-normal separation.
    vectors_in = 1.2 + 1.6 * len(keys)
    sheet = Sheet(vectors_in + 3.1, scenario.name if titled else "", FLEET_KEY)
    pairs = list(dict.fromkeys(zip(separations["satellite"], separations["other"], strict=True)))
    named = len(pairs) <= _MAX_NAMED_PAIRS
    panels: list[Axes] = []
    for key in keys:
        axes = sheet.axes(0.3 + 1.6 * len(panels), 1.45, sharex=panels[0] if panels else None)
        lines = []
        for k, values_km in enumerate(np.reshape(separations[key], (len(pairs), -1))):
            lines += axes.step(
                np.append(np.arange(len(values_km)), span[1]),
                np.append(values_km, values_km[-1]),
                where="post",
                color=colour(k + len(flights)) if named else MUTED,
                linewidth=0.9 if named else 0.4,
                label=" – ".join(plain(name, 8) for name in pairs[k]),
            )
        if named and not panels:
            _legend(axes, lines)
        if (limit_km := limits_km[key]) is not None:
            axes.axhline(limit_km, **LIMIT)
        axes.set(ylabel=_SEPARATIONS[key], ylim=(0, 1.08 * max(axes.dataLim.y1, limit_km or 0)))
        panels.append(axes)
    time_axis(flights[0], span, *panels)

    times_s = np.linspace(0, span[1] * DAY_S, 3000)
    offsets = np.array([interpolate_rows(times_s, f.trajectory.times_s, f.offsets).T for f in flights])
    offsets_km = (offsets - offsets.mean(axis=0)) * GEO_RADIUS_M / 1e3
    reach = 1.1 * max(abs(offsets_km[:, vector]).max() for vector in (STATE.eccentricity, STATE.inclination))
    for vector, left_in, name in ((STATE.eccentricity, 4.0, "eccentricity"), (STATE.inclination, 6.9, "inclination")):
        axes = sheet.axes(vectors_in, _SQUARE_IN, left_in, _SQUARE_IN)
        dots = [axes.plot(*own[vector], ".", markersize=1.5, color=colour(k))[0] for k, own in enumerate(offsets_km)]
        for k, own in enumerate(offsets_km):  # A ring marks each mean, which may be too small to see.
            axes.plot(*own[vector].mean(axis=1), "o", markersize=9, fillstyle="none", color=colour(k))
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="x × radius (km)", ylabel="y × radius (km)")
        caption(axes, f"Relative {name} vector")
    names = [plain(flight.scenario.name, 20) for flight in flights]
    axes.legend(
        dots,
        names,
        loc="upper right",
        bbox_to_anchor=(1, -0.22),
        ncols=6,
        frameon=False,
        fontsize=SMALL_PT,
        markerscale=7,
    )
    shades = [colour(k + len(flights)) if named else MUTED for k in range(len(pairs))]
    plane = sheet.axes(vectors_in, _SQUARE_IN, 1.1, _SQUARE_IN)
    _draw_radial_normal(plane, flights, times_s, shades)
    plane.add_artist(Circle((0, 0), fleet.min_distance_km, fill=False, **LIMIT))
    return sheet.figure


def _draw_radial_normal(axes: Axes, flights: Sequence[Flight], times_s: Array, shades: Sequence[str]) -> None:
    """Each pair's relative position as seen along the track, in the RTN axes of the pair's midpoint."""
    states = [to_cartesian(flight.trajectory.elements_at(times_s)) for flight in flights]
    reach_km = 0.0
    for (one, other), shade in zip(combinations(states, 2), shades, strict=True):
        position_m, velocity_mps = np.hsplit((one + other) / 2, 2)
        directions = np.array([position_m, np.cross(position_m, velocity_mps)])
        directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
        radial_normal_km = np.vecdot(directions, (other - one)[:, :3]) / 1e3
        axes.plot(*radial_normal_km, ".", markersize=1.0, color=shade)
        reach_km = max(reach_km, 1.1 * abs(radial_normal_km).max())
    axes.set(xlim=(-reach_km, reach_km), ylim=(-reach_km, reach_km), xlabel="Radial (km)", ylabel="Normal (km)")
    caption(axes, "Each pair, seen along the track")


def _legend(axes: Axes, handles: Sequence[Any]) -> None:
    if handles:
        legend_above(axes, handles, [handle.get_label() for handle in handles])
