"""The ground track and its limits, as figures draw them."""

import math

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._simulation.flight import Flight

Span = tuple[float, float]  # The first and last day shown.
LONGITUDE = 0
LATITUDE = 1
EVERY_SWING_DAYS = 60  # In a longer plot the daily oscillations merge, so their range is drawn instead.


def shown_days(flight: Flight, days: Span | None = None) -> Span:
    """The part of the flight that lies within the days asked for."""
    end = flight.duration_s / DAY_S
    if days is None:
        return 0.0, end
    try:
        first, last = map(float, days)
    except (TypeError, ValueError):
        first = last = math.nan
    if not (first < last and first < end and last > 0):
        raise InputError(f"days must be a pair (first, last) that overlaps the run's 0 to {end:g}, not {days!r}.")
    return max(first, 0.0), min(last, end)


def track_deg(flight: Flight, span: Span) -> tuple[Array, Array]:
    """Days, and rows of longitude offset and latitude. Every extreme is among them, so none is understated."""
    start_s, end_s = np.multiply(span, DAY_S)
    times_s = np.append(flight.track.turning_times_s(), due_day(flight) * DAY_S)
    times_s = np.union1d(times_s[(times_s > start_s) & (times_s < end_s)], np.linspace(start_s, end_s, 1000))
    return times_s / DAY_S, np.degrees(flight.track.at(times_s))


def judged_deg(flight: Flight, axis: int, span: Span) -> tuple[Array, Array]:
    """Days, and the angle to which the limit applies. They are empty if the span has no node or no whole day."""
    if axis == LATITUDE or flight.scenario.station.longitude_at == "every_instant":
        days, angles_deg = track_deg(flight, span)
        return days, angles_deg[:, axis]
    times_s, offsets_rad = flight.judged_longitude
    within = (times_s >= span[0] * DAY_S) & (times_s <= span[1] * DAY_S)
    return times_s[within] / DAY_S, np.degrees(offsets_rad[within])


def half_widths_deg(flight: Flight) -> Array:
    """The half-widths in longitude and latitude. The second is infinite if the latitude is free."""
    station = flight.scenario.station
    return np.array([station.longitude_half_width_deg, station.latitude_half_width_deg])


def due_day(flight: Flight) -> float:
    """The day from which the longitude limit applies: a move's deadline, or else the start."""
    move = flight.scenario.relocation
    return move.deadline_day if move else 0.0


def padded_range(values: Array, limit: float) -> tuple[float, float]:
    """The ends of an axis that shows the values and, if it is finite, the limit on either side of zero."""
    extent = limit if np.isfinite(limit) else 1e-6
    low = values.min(initial=-extent)
    high = values.max(initial=extent)
    padding = 0.06 * (high - low)
    return low - padding, high + padding


def days_per_bin(span: Span, max_bins: int = 400) -> int:
    """A whole number of days, or of weeks if over six, so that daily and weekly cycles do not alias."""
    days = math.ceil((span[1] - span[0]) / max_bins)
    return days if days < 7 else 7 * math.ceil(days / 7)


def period_name(days: int) -> str:
    return "day" if days == 1 else f"{days} days"


def binned_range(days: Array, values: Array, bin_days: float) -> tuple[Array, Array, Array]:
    """The edges of bins, and the minimum and maximum in each, repeated at the last edge."""
    count = max(round((days[-1] - days[0]) / bin_days), 1)
    edges = np.append(days[0] + bin_days * np.arange(count), days[-1])
    firsts = np.searchsorted(days, edges[:-1])
    low = np.minimum.reduceat(values, firsts)
    high = np.maximum.reduceat(values, firsts)
    return edges, np.append(low, low[-1]), np.append(high, high[-1])
