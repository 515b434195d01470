"""When the thrusters fired: along the mission, and around the orbit."""

import math

import numpy as np

from geo_mpc._core.arrays import Array, merge_spans
from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._physics.state import STATE
from geo_mpc._reports.charts.chart import FULL_IN, Axis, Band, Bars, Line, Note, Panel, Points, Symbol
from geo_mpc._reports.palette import BAD, INK, MUTED, colour
from geo_mpc._reports.track import Span, days_per_bin, period_name
from geo_mpc._reports.words import shortened
from geo_mpc._scenario.errors import Failure
from geo_mpc._scenario.windows import open_spans, required_windows
from geo_mpc._simulation.flight import Flight

_EVERY_BURN_DAYS = 21  # In a longer plot single burns are too thin to see, so daily totals are drawn.
_MAX_WINDOWS = 200  # More windows than this would merge into a uniform tint.
_LANE = 0.8
_FAINT = 0.2  # Of a lane's height.
_SHADE = "#9ca3af"
_SHADOW = "#374151"
_OPEN = "#e9e2c6"
# Columns of burns_by_thruster().
START, END, THROTTLE, DELTA_V, PROPELLANT = range(5)
_TIMES = slice(START, END + 1)
_PENUMBRA = [0, 3]  # Columns of Flight.eclipses_s: entry and exit.


def burns_by_thruster(flight: Flight) -> list[Array]:
    """For each thruster, rows of start (s), end (s), fraction of full thrust, delta-v (m/s) and propellant (kg)."""
    names = np.array([burn.thruster for burn in flight.burns], dtype=str)
    rows = np.array([(burn.start_s, burn.end_s, burn.thrust_n) for burn in flight.burns]).reshape(-1, 3)
    rows = np.column_stack([rows, flight.burn_delta_v_mps, flight.burn_propellant_kg])
    return [
        rows[(names == t.name) & (rows[:, THROTTLE] > 0)] / [1, 1, t.thrust_n, 1, 1] for t in flight.scenario.thrusters
    ]


def accumulated(burns: Array, amounts: Array, times_s: Array) -> Array:
    """The cumulative sum at each time, where each amount accrues evenly over its burn. Burns may overlap."""
    if not len(burns):
        return np.zeros(len(times_s))
    rates = amounts / (burns[:, END] - burns[:, START])
    order = np.argsort(burns[:, _TIMES].ravel(), kind="stable")
    edges_s = burns[:, _TIMES].ravel()[order]
    steps = np.column_stack([rates, -rates]).ravel()[order]
    rate = np.where(np.cumsum(np.tile([1, -1], len(burns))[order]) > 0, np.cumsum(steps), 0)
    return np.interp(times_s, edges_s, np.append(0, np.cumsum(rate[:-1] * np.diff(edges_s))))


def thruster_names(flight: Flight) -> list[str]:
    return [shortened(thruster.name, 11) for thruster in flight.scenario.thrusters]


def timeline_height_in(flight: Flight, per_lane_in: float) -> float:
    lanes = len(flight.scenario.thrusters)
    return max(min(per_lane_in * lanes, 3.6), 0.2 * lanes, 1.0)


def draw_timeline(panel: Panel, flight: Flight, span: Span) -> None:
    """A lane for each thruster, whose full height represents the value written on its right."""
    lanes = burns_by_thruster(flight)
    _draw_windows(panel, flight, span)
    _draw_outages(panel, flight, span)
    if span[1] - span[0] <= _EVERY_BURN_DAYS:
        panel.caption = "Thrust"
        outlines, scales = _throttles(flight, lanes, span)
        if len(shadows := _within(flight.eclipses_s[:, _PENUMBRA], span) / DAY_S):
            panel.add(Bars([(*days, -1, len(lanes) + 1) for days in shadows], _SHADE, 0.5, "eclipse"))
    else:
        step = days_per_bin(span)
        panel.caption = f"Time at full thrust in each {period_name(step)}"
        outlines, scales = _totals(flight, lanes, np.append(np.arange(*span, step), span[1]))
    for k, (days, heights) in enumerate(outlines):
        edge_pt = 1.2 if len(days) < 120 else 0.6
        panel.add(Band(days, np.full(len(days), k), k - _LANE * heights, colour(k), edge_pt))
        panel.add(Note(span[1], k - _LANE / 2, scales[k]))
    _draw_events(panel, flight, span)
    names = {k - _LANE / 2: name for k, name in enumerate(thruster_names(flight))}
    panel.y = Axis((max(len(lanes), 1) - 0.9, -0.95), ticks=names, grid=False)
    say_if_idle(panel, [_within(burns, span) for burns in lanes], span)


def _draw_windows(panel: Panel, flight: Flight, span: Span) -> None:
    """Shade the burn windows of each thruster that has them."""
    scenario = flight.scenario
    start_s, end_s = np.multiply(span, DAY_S)
    sides = []
    for k, thruster in enumerate(scenario.thrusters):
        if required_windows(scenario, thruster, start_s, end_s):
            windows = merge_spans(open_spans(scenario, thruster, start_s, end_s)) / DAY_S
            if len(windows) <= _MAX_WINDOWS:
                sides += [(*days, k - _LANE, k) for days in windows]
    if sides:
        panel.add(Bars(sides, _OPEN, label="burn window"))


def _draw_outages(panel: Panel, flight: Flight, span: Span) -> None:
    lane_of = _lane_of(flight)
    sides = [
        (f.day, min(f.end_s / DAY_S, span[1]), lane_of[f.thruster] - _LANE, lane_of[f.thruster])
        for f in flight.scenario.failures
        if f.day < span[1]
    ]
    if sides:
        panel.add(Bars(sides, BAD, 0.12))


def _draw_events(panel: Panel, flight: Flight, span: Span) -> None:
    """Mark the failures, the burns that gave no thrust, and the faults that the controller detected."""
    lane_of = _lane_of(flight)

    def mark(events: list[tuple[str, float]], shade: str, symbol: Symbol, label: str) -> None:
        shown = [(name, time_s / DAY_S) for name, time_s in events if span[0] <= time_s / DAY_S <= span[1]]
        if shown:
            middles = [lane_of[name] - _LANE / 2 for name, _ in shown]
            panel.add(Points([day for _, day in shown], middles, shade, symbol, label))

    def mark_failures(failures: list[Failure], symbol: Symbol, label: str) -> None:
        suffix = "" if any(failure.announced for failure in failures) else ", unannounced"
        mark([(failure.thruster, failure.time_s) for failure in failures], BAD, symbol, label + suffix)

    mark_failures([f for f in flight.scenario.failures if not f.thrust_fraction], "cross", "failed")
    mark_failures([f for f in flight.scenario.failures if f.thrust_fraction], "triangle", "weakened")
    mark([(burn.thruster, burn.start_s) for burn in flight.burns if not burn.thrust_n], MUTED, "ring", "no thrust")
    mark(list(flight.detected_failures), INK, "diamond", "fault detected")


def _lane_of(flight: Flight) -> dict[str, int]:
    return {thruster.name: k for k, thruster in enumerate(flight.scenario.thrusters)}


def draw_firing_map(panel: Panel, flight: Flight, span: Span) -> None:
    """Each burn as a stroke over the arc that it covers. A burn that is weak for its thruster is paler."""
    column_pt = 72 * panel.width_in / (span[1] - span[0])
    stroke_pt = np.clip(0.85 * column_pt, 0.5, 7)
    lanes = [_within(burns, span) for burns in burns_by_thruster(flight)]
    panel.add(*(Bars([], colour(k), label=name) for k, name in enumerate(thruster_names(flight)) if len(lanes[k])))
    if len(shadows := _within(flight.eclipses_s[:, _PENUMBRA], span)):
        panel.add(Bars([], _SHADOW, label="eclipse"))
        panel.add(Line(*_arcs(flight, shadows, 0), _SHADOW, np.clip(column_pt, 0.8, 7)))
    # The thrusters that fire least go on top, and the shortest burns are lengthened until they are visible.
    for k in np.argsort([-np.ptp(burns[:, _TIMES], axis=1).sum() for burns in lanes], kind="stable"):
        if not len(lanes[k]):
            continue
        brief = np.ptp(lanes[k][:, _TIMES], axis=1).max() < 900 and len(lanes[k]) < 400
        quarters = np.ceil(4 * lanes[k][:, THROTTLE] / np.quantile(lanes[k][:, THROTTLE], 0.75) - 0.5).clip(1, 4)
        for level in np.unique(quarters):
            arcs = _arcs(flight, lanes[k][quarters == level], 5.0 if brief else 2.0)
            panel.add(Line(*arcs, colour(k), max(stroke_pt, 3.0) if brief else stroke_pt, level / 4))
    panel.key_columns = _key_columns(flight)
    panel.y = Axis((0, 360), "Orbit phase: right ascension (°)", {deg: str(deg) for deg in range(0, 361, 90)})
    say_if_idle(panel, lanes, span)


def key_height_in(flight: Flight) -> float:
    """Room for the firing map's legend."""
    return 0.1 + 0.19 * math.ceil((len(flight.scenario.thrusters) + 1) / _key_columns(flight))


def _key_columns(flight: Flight) -> int:
    return int(FULL_IN / (0.4 + 0.075 * max(map(len, [*thruster_names(flight), "eclipse"]))))


def say_if_idle(panel: Panel, lanes: list[Array], span: Span) -> None:
    if not any(map(len, lanes)):
        panel.add(Note(sum(span) / 2, sum(panel.y.ends) / 2, "No burns", MUTED, centred=True))


def _within(rows: Array, span: Span) -> Array:
    return rows[(rows[:, END] > span[0] * DAY_S) & (rows[:, START] < span[1] * DAY_S)]


def _thrust_text(thrust_n: float) -> str:
    if thrust_n >= 100:
        return f"{thrust_n:.4g} N"
    return f"{thrust_n:.3g} N" if thrust_n >= 0.1 else f"{1e3 * thrust_n:.3g} mN"


def _throttles(flight: Flight, lanes: list[Array], span: Span) -> tuple[list[tuple[Array, Array]], list[str]]:
    outlines = []
    scales = []
    for thruster, burns in zip(flight.scenario.thrusters, lanes, strict=True):
        shown = _within(burns, span)
        highest = shown[:, THROTTLE].max() if len(shown) else 1.0
        # A throttled thruster may use so little of its range that nothing would be visible.
        top = highest if thruster.throttle or highest > 1.2 else 1.0
        outlines.append(_pulses(shown, top, span))
        full = _thrust_text(top * thruster.thrust_n)
        scales.append(f"0–{full}" if thruster.throttle else full)
    return outlines, scales


def _pulses(burns: Array, top: float, span: Span) -> tuple[Array, Array]:
    days = np.repeat(burns[:, _TIMES].ravel(), 2) / DAY_S
    heights = np.outer(burns[:, THROTTLE] / top, [0, 1, 1, 0]).ravel()
    return np.hstack([span[0], days, span[1]]), np.hstack([0, heights, 0])


def _totals(flight: Flight, lanes: list[Array], edges: Array) -> tuple[list[tuple[Array, Array]], list[str]]:
    """Firing time in each bin. Thrusters of one kind share a scale, unless that would make one too small to see."""
    totals_s = [np.diff(accumulated(b, (b[:, END] - b[:, START]) * b[:, THROTTLE], edges * DAY_S)) for b in lanes]
    kinds = [thruster.kind for thruster in flight.scenario.thrusters]
    tops_s = [max(own.max() for own, other in zip(totals_s, kinds, strict=True) if other == kind) for kind in kinds]
    for k, own in enumerate(totals_s):
        if 0 < own.max() < _FAINT * tops_s[k]:
            tops_s[k] = own.max()
    days = np.repeat(edges, 2)[1:-1]
    outlines = [(days, np.repeat(own / (top_s or 1), 2)) for own, top_s in zip(totals_s, tops_s, strict=True)]
    return outlines, [_time_scale_text(top_s) for top_s in tops_s]


def _time_scale_text(top_s: float) -> str:
    if top_s >= 1000:
        return f"0–{top_s / HOUR_S:.3g} h"
    return f"0–{top_s:.3g} s" if top_s else ""


def _arcs(flight: Flight, spans_s: Array, min_deg: float) -> tuple[Array, Array]:
    """Strokes in days and degrees, separated by NaN. One that crosses 360° continues from zero."""
    path = flight.trajectory
    days = spans_s[:, _TIMES] / DAY_S
    phase_deg = np.degrees(np.interp(spans_s[:, _TIMES], path.times_s, path.elements[:, STATE.mean_longitude]))
    phase_deg += np.maximum(min_deg - np.diff(phase_deg), 0) * [-0.5, 0.5]
    first, last = (phase_deg // 360).astype(int).T
    pieces = last - first + 1
    row = np.repeat(np.arange(len(days)), pieces)
    turn = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    whole_deg = phase_deg[row] - 360 * turn[:, None]
    cut_deg = whole_deg.clip(0, 360)
    cut_days = days[row, :1] + np.diff(days[row]) * (cut_deg - whole_deg[:, :1]) / np.diff(whole_deg)
    gaps = np.full(len(row), np.nan)
    return np.column_stack([cut_days, gaps]).ravel(), np.column_stack([cut_deg, gaps]).ravel()
