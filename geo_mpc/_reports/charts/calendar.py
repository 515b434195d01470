"""A plan's position, burns and eclipses against the calendar."""

import numpy as np

from geo_mpc._reports.charts import firing, position
from geo_mpc._reports.charts.chart import Axis, Chart
from geo_mpc._reports.track import LATITUDE, LONGITUDE, shown_days
from geo_mpc._simulation.flight import Flight

_MAX_TICKS = 10
_STEPS_MINUTES = (2, 5, 15, 30, 60, 180, 360, 720, 1440, 2 * 1440, 7 * 1440, 14 * 1440, 28 * 1440, 56 * 1440)
_A_MONDAY = np.datetime64("1973-01-01T00:00")
# The names that strftime gives depend on the locale, so they are not used.
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def calendar_chart(flight: Flight) -> Chart:
    span = shown_days(flight)
    lanes_in = firing.timeline_height_in(flight, 0.2)
    chart = Chart(4.2 + lanes_in, "Position, burns and eclipses by date")
    position.draw_angle(chart.panel(0.25, 1.5), flight, LONGITUDE, span, envelope=True)
    position.draw_angle(chart.panel(1.9, 1.5), flight, LATITUDE, span, envelope=True)
    lanes = chart.panel(3.75, lanes_in)
    firing.draw_timeline(lanes, flight, span)
    dates = _date_ticks(flight)
    for panel in chart.panels:
        panel.x = Axis(span, ticks=dates, numbered=panel is lanes)
    return chart


def _date_ticks(flight: Flight) -> dict[float, str]:
    """Round UTC times, by their days after the start. Ticks that are weeks apart fall on Mondays."""
    start, end = flight.scenario.epoch.datetimes([0.0, flight.duration_s])
    minutes = next((m for m in _STEPS_MINUTES if flight.duration_s / 60 / m < _MAX_TICKS), _STEPS_MINUTES[-1])
    step = np.timedelta64(minutes, "m")
    first = start + (_A_MONDAY - start) % step
    ticks = {}
    for instant in np.arange(first, end + np.timedelta64(1, "us"), step):
        time = instant.item()
        below = _WEEKDAYS[time.weekday()] if minutes >= 1440 else f"{time:%H:%M}"
        ticks[(instant - start) / np.timedelta64(1, "D")] = f"{time:%Y-%m-%d}\n{below}"
    return ticks
