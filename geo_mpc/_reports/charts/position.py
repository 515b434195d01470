"""Charts of the position: within the box, against time, and as eccentricity and inclination vectors."""

import math
from itertools import pairwise

import numpy as np

from geo_mpc._core.arrays import Array, interpolate_rows
from geo_mpc._core.constants import DAY_S, SIDEREAL_DAY_S
from geo_mpc._physics.state import STATE
from geo_mpc._reports import words
from geo_mpc._reports.charts.chart import Axis, Band, Bars, LimitCircle, Line, Panel, Points, Trail, limit_line
from geo_mpc._reports.palette import BAD, INK, MUTED, age_colours, colour
from geo_mpc._reports.tables import drift_rate_deg_per_day, inclination_vector_deg
from geo_mpc._reports.track import (
    EVERY_SWING_DAYS,
    LATITUDE,
    LONGITUDE,
    Span,
    binned_range,
    days_per_bin,
    due_day,
    half_widths_deg,
    judged_deg,
    padded_range,
    period_name,
    track_deg,
)
from geo_mpc._simulation.flight import Flight

_MAX_ORBITS = 400
_INSTANT_DAYS = 1e-9
_AGES = 64
_DRIFT_SAMPLES = 1500  # About two for each pixel of the panel.
_MAX_ENVELOPE = 3.0  # In half-widths. An envelope that is wider runs off the scale.


def draw_angle(panel: Panel, flight: Flight, axis: int, span: Span, *, envelope: bool = False) -> None:
    """The longitude or latitude against time. The part before a move's deadline is grey, and may be off the scale."""
    days, values = judged_deg(flight, axis, span)
    limit = half_widths_deg(flight)[axis]
    first_day = due_day(flight) if axis == LONGITUDE else 0.0
    judged = days >= first_day - _INSTANT_DAYS
    if not judged.all():
        shown = ~judged | ~np.roll(judged, 1)
        panel.add(Line(days[shown], values[shown], MUTED, 0.8, label="the move, with no limit"))
    scaled = values[judged] if judged.sum() > 1 else values
    days = days[judged]
    values = values[judged]
    if envelope and flight.envelope is not None:
        times_s, dispersions_rad = flight.envelope
        dispersion = np.degrees(np.interp(days * DAY_S, times_s, dispersions_rad[:, axis]))
        label = "dispersion from errors" if axis == LONGITUDE else ""
        panel.add(Band(days, values - dispersion, values + dispersion, colour(1), alpha=0.3, label=label))
        edges = np.append(values - dispersion, values + dispersion)
        scaled = np.append(scaled, edges.clip(-_MAX_ENVELOPE * limit, _MAX_ENVELOPE * limit))
    longitude_at = flight.scenario.station.longitude_at if axis == LONGITUDE else "every_instant"
    if longitude_at == "nodes" and not _is_binned(days, span):
        outside = abs(values) > limit
        panel.add(Points(days[~outside], values[~outside], colour(0), "dot"))
        panel.add(Points(days[outside], values[outside], BAD, "dot"))
    else:
        draw_limited(panel, days, values, limit, span, keyed=axis == LONGITUDE)
    if np.isfinite(limit) and first_day <= span[1]:
        panel.add(*(limit_line([max(first_day, span[0]), span[1]], [side, side]) for side in (-limit, limit)))
    if axis == LATITUDE:
        name = "Latitude (°)" if np.isfinite(limit) else "Latitude, free (°)"
    else:
        name = f"Longitude offset (°)\n{words.JUDGED_AT[longitude_at]}".strip()
    panel.y = Axis(padded_range(scaled, limit), name)


def draw_limited(panel: Panel, days: Array, values: Array, limit: float, span: Span, keyed: bool) -> None:
    """A signal with a daily oscillation, in red where it exceeds its limit. A long span shows its range instead."""
    if _is_binned(days, span):
        _draw_ranges(panel, days, values, limit, days_per_bin(span), keyed)
    else:
        panel.add(Line(days, values, colour(0)))
        panel.add(Line(days, np.where(abs(values) > limit, values, np.nan), BAD, 1.2, dots=True))


def _is_binned(days: Array, span: Span) -> bool:
    return len(days) > 1 and span[1] - span[0] > EVERY_SWING_DAYS


def draw_drift_rate(panel: Panel, flight: Flight) -> None:
    """The eastward drift of the mean longitude, averaged over a sidereal day."""
    days = np.linspace(0, flight.duration_s / DAY_S, _DRIFT_SAMPLES)
    rates = np.interp(days * DAY_S, flight.trajectory.times_s, drift_rate_deg_per_day(flight))
    panel.add(Line(days[[0, -1]], [0, 0], MUTED, 0.6), Line(days, rates, colour(0)))
    panel.y = Axis(padded_range(rates, np.inf), "Drift east (°/day)\ndaily mean")


def _draw_ranges(panel: Panel, days: Array, values: Array, limit: float, bin_days: int, keyed: bool) -> None:
    edges, *extremes = binned_range(days, values, bin_days)
    steps = np.repeat(edges, 2)[1:-1]
    low, high = (np.repeat(extreme[:-1], 2) for extreme in extremes)
    label = f"range over each {period_name(bin_days)}" if keyed else ""
    panel.add(Band(steps, low, high, colour(0), 0.6, alpha=0.55, label=label))
    for near, far, out in ((low.clip(min=limit), high, high > limit), (high.clip(max=-limit), low, low < -limit)):
        if out.any():
            panel.add(Band(steps, np.where(out, near, np.nan), far, BAD, 1.0))


def draw_box(panel: Panel, flight: Flight, span: Span) -> None:
    """The ground track in the box. For a move, only the part after the deadline is drawn, if there is one."""
    station = flight.scenario.station
    due = due_day(flight)
    cut = span[0] < due < span[1] - _INSTANT_DAYS
    drawn = (due, span[1]) if cut else span
    days, angles_deg = track_deg(flight, drawn)
    east_deg, north_deg = half_widths_deg(flight)
    orbit = (days - span[0]).astype(int)
    # A long run shows an even sample of its orbits, and those with the largest offsets.
    furthest = orbit[np.append(angles_deg.argmin(axis=0), angles_deg.argmax(axis=0))]
    shown = (orbit % math.ceil((orbit[-1] + 1) / _MAX_ORBITS) == 0) | np.isin(orbit, furthest)
    points = np.where(shown[:, None], angles_deg, np.nan)
    kept = shown | np.roll(shown, 1)
    width_pt = float(np.interp(span[1] - span[0], [5, 60, 365], [1.3, 0.7, 0.4]))
    panel.add(_trail(days[kept], points[kept], span, width_pt))
    label = f"Degrees east of {words.longitude_text(station.longitude_deg)}"
    panel.x = Axis(padded_range(angles_deg[:, LONGITUDE], east_deg), label, max_steps=4)
    panel.y = Axis(padded_range(angles_deg[:, LATITUDE], north_deg), "Latitude (°)", max_steps=4)
    if station.longitude_at == "every_instant":
        _draw_limits(panel, east_deg, north_deg)
        panel.caption = "Track in the box" if np.isfinite(north_deg) else "Track, with latitude free"
    else:
        _draw_gate(panel, judged_deg(flight, LONGITUDE, drawn)[1], east_deg, north_deg)
        panel.caption = f"Track, checked {words.JUDGED_AT[station.longitude_at]}"
    if cut:
        panel.caption = f"Track from day {due:g}"
    elif span[0] < due:
        panel.caption = "Track during the move"


def _draw_limits(panel: Panel, east_deg: float, north_deg: float) -> None:
    if np.isfinite(north_deg):
        panel.add(limit_line(east_deg * np.array([-1, 1, 1, -1, -1]), north_deg * np.array([-1, -1, 1, 1, -1])))
    else:
        panel.add(*(limit_line([side, side], panel.y.ends) for side in (-east_deg, east_deg)))


def _draw_gate(panel: Panel, judged: Array, east_deg: float, north_deg: float) -> None:
    """If the limit does not apply at every instant, draw it only beside a bar that spans the checked longitudes."""
    post_deg = 0.1 * np.ptp(panel.y.ends)
    if len(judged):
        shade = BAD if abs(judged).max() > east_deg else INK
        panel.add(Line([judged.min(), judged.max()], [0, 0], shade, 3.5))
    panel.add(*(limit_line([side, side], [-post_deg, post_deg]) for side in (-east_deg, east_deg)))
    if np.isfinite(north_deg):
        panel.add(*(limit_line(panel.x.ends, [side, side]) for side in (-north_deg, north_deg)))


def draw_vectors(eccentricity: Panel, inclination: Panel, flight: Flight, span: Span) -> None:
    """A dashed circle marks the size at which the daily oscillation alone fills the box, or a tighter limit."""
    station = flight.scenario.station
    start_s, end_s = np.multiply(span, DAY_S)
    averaged = span[1] - span[0] > 20
    if averaged:
        times_s = start_s + np.arange((end_s - start_s) // SIDEREAL_DAY_S * 24) * SIDEREAL_DAY_S / 24
    else:
        times_s = np.linspace(start_s, end_s, 1500)

    def sampled(at_nodes: Array) -> Array:
        rows = interpolate_rows(times_s, flight.trajectory.times_s, at_nodes)
        return rows.reshape(-1, 24, 2).mean(axis=1) if averaged else rows

    days = (times_s.reshape(-1, 24).mean(axis=1) if averaged else times_s) / DAY_S
    # Eccentricity does not move the daily mean, and only one of its components moves the longitude at the nodes.
    filling_e = station.half_widths_rad[LONGITUDE] / 2 if station.longitude_at == "every_instant" else math.inf
    largest_e = min(filling_e, station.max_eccentricity or math.inf)
    largest_deg = station._inclination_limit_deg
    eccentricities = sampled(flight.offsets[:, STATE.eccentricity])
    for panel, name, points, limit, label in (
        (eccentricity, "Eccentricity", 1e4 * eccentricities, 1e4 * largest_e, "e {} (Ω+ω) × 10⁴"),
        (inclination, "Inclination", sampled(inclination_vector_deg(flight)), largest_deg, "i {} Ω (°)"),
    ):
        panel.add(_trail(days, points, span, 1.3 if len(days) < 2000 else 0.6))
        if math.isfinite(limit):
            panel.add(LimitCircle(limit))
            bounds = np.array([padded_range(values, limit) for values in points.T])
        else:
            # With no circle to show, the origin may be far from a path that moves a degree a year.
            bounds = points.mean(axis=0)[:, None] + [padded_range(values - values.mean(), limit) for values in points.T]
        x, y = bounds.mean(axis=1)[:, None] + np.ptp(bounds, axis=1).max() * np.array([-0.5, 0.5])
        panel.x = Axis(tuple(x), label.format("cos"), max_steps=4)
        panel.y = Axis(tuple(y), label.format("sin"), max_steps=4)
        panel.caption = f"{name}, daily mean" if averaged else f"{name}, osculating"


def draw_age_scale(panel: Panel, span: Span) -> None:
    """The legend for the colours of the track and vectors."""
    shades = age_colours(np.linspace(0, 1, _AGES))
    edges = np.linspace(*span, _AGES + 1)
    panel.add(*(Bars([0, 1, day, span[1]], shade) for day, shade in zip(edges, shades, strict=False)))
    panel.x = Axis(ticks={})
    panel.y = Axis(span, grid=False, on_right=True)
    panel.caption = "Day"


def _trail(days: Array, points: Array, span: Span, width_pt: float) -> Trail:
    cuts = np.unique(np.linspace(0, len(days) - 1, _AGES + 1).astype(int))
    pieces = [points[first : last + 1] for first, last in pairwise(cuts)]
    ages = (days[(cuts[:-1] + cuts[1:]) // 2] - span[0]) / (span[1] - span[0])
    return Trail(pieces, age_colours(ages), width_pt)
