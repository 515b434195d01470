"""The charts of one run."""

from geo_mpc._reports import tables, words
from geo_mpc._reports.charts import cost, firing, position, wheels
from geo_mpc._reports.charts.chart import Axis, Chart, Panel
from geo_mpc._reports.track import LATITUDE, LONGITUDE, Span, shown_days
from geo_mpc._simulation.flight import Flight


def overview(flight: Flight, *, envelope: bool = False) -> Chart:
    lanes_in = firing.timeline_height_in(flight, 0.4)
    chart = Chart(5.6 + lanes_in, "The box, the position, the burns and the propellant")
    span = shown_days(flight)
    position.draw_box(chart.panel(0.3, 2.7, width_in=2.7), flight, span)
    position.draw_age_scale(chart.panel(0.3, 2.7, 3.9, 0.08), span)
    longitude = chart.panel(0.3, 1.28, 5.35, 4.4)
    latitude = chart.panel(1.72, 1.28, 5.35, 4.4)
    _draw_position(longitude, latitude, flight, span, envelope)
    longitude.y.label = longitude.y.label.replace("Longitude offset", "Offset east")
    _add_thrust_and_propellant(chart, flight, 3.75, lanes_in)
    return chart


def box(flight: Flight, days: Span | None = None) -> Chart:
    chart = Chart(5.4, "The track in the box")
    span = shown_days(flight, days)
    position.draw_box(chart.panel(0.3, 4.5, 2.6, 4.5), flight, span)
    position.draw_age_scale(chart.panel(0.3, 4.5, 7.25, 0.12), span)
    return chart


def longitude_and_latitude(flight: Flight, days: Span | None = None, *, envelope: bool = False) -> Chart:
    chart = Chart(4.1, "Longitude and latitude by day")
    _draw_position(chart.panel(0.25, 1.6), chart.panel(2.0, 1.6), flight, shown_days(flight, days), envelope)
    return chart


def position_and_drift(flight: Flight) -> Chart:
    chart = Chart(5.45, "Longitude, latitude and drift rate by day")
    span = shown_days(flight)
    longitude = chart.panel(0.25, 1.6)
    drift = chart.panel(2.0, 1.2)
    latitude = chart.panel(3.35, 1.6)
    position.draw_angle(longitude, flight, LONGITUDE, span)
    position.draw_drift_rate(drift, flight)
    position.draw_angle(latitude, flight, LATITUDE, span)
    set_days(flight, span, longitude, drift, latitude)
    return chart


def vectors(flight: Flight, days: Span | None = None) -> Chart:
    chart = Chart(4.35, "The eccentricity and inclination vectors")
    span = shown_days(flight, days)
    position.draw_vectors(chart.panel(0.3, 3.5, 0.9, 3.5), chart.panel(0.3, 3.5, 5.45, 3.5), flight, span)
    position.draw_age_scale(chart.panel(0.3, 3.5, 9.1, 0.12), span)
    return chart


def box_and_vectors(flight: Flight) -> Chart:
    chart = Chart(3.0, "The track in the box, and the eccentricity and inclination vectors")
    span = shown_days(flight)
    position.draw_box(chart.panel(0.3, 2.2, 0.85, 2.2), flight, span)
    position.draw_vectors(chart.panel(0.3, 2.2, 3.85, 2.2), chart.panel(0.3, 2.2, 6.9, 2.2), flight, span)
    position.draw_age_scale(chart.panel(0.3, 2.2, 9.22, 0.08), span)
    return chart


def thrust(flight: Flight, days: Span | None = None) -> Chart:
    lanes_in = firing.timeline_height_in(flight, 0.6)
    chart = Chart(lanes_in + 0.85, "Each thruster's burns by day")
    span = shown_days(flight, days)
    lanes = chart.panel(0.3, lanes_in)
    firing.draw_timeline(lanes, flight, span)
    set_days(flight, span, lanes)
    return chart


def thrust_and_propellant(flight: Flight) -> Chart:
    lanes_in = firing.timeline_height_in(flight, 0.45)
    chart = Chart(lanes_in + 2.15, "Each thruster's burns and propellant by day")
    _add_thrust_and_propellant(chart, flight, 0.3, lanes_in)
    return chart


def firing_map(flight: Flight, days: Span | None = None) -> Chart:
    key_in = firing.key_height_in(flight)
    chart = Chart(key_in + 4.0, "Burns and eclipses by day and by right ascension")
    span = shown_days(flight, days)
    panel = chart.panel(key_in, 3.45)
    firing.draw_firing_map(panel, flight, span)
    set_days(flight, span, panel)
    return chart


def wheels_and_steering(flight: Flight, days: Span | None = None) -> Chart:
    """It has no panel if the satellite has neither wheels nor a steerable thruster."""
    chart = Chart(0.0, "The wheels' momentum and the steering of each burn, by day")
    span = shown_days(flight, days)
    thrusters = flight.scenario.thrusters
    top_in = 0.3
    for axis in range(3) if flight.scenario.momentum else ():
        wheels.draw_momentum(chart.panel(top_in, 1.1), flight, axis, span)
        top_in += 1.25 if axis < 2 else 1.5
    angles_deg, offsets_m = tables.steering_used(flight)
    keyed = True
    for values, limits, label in (
        (angles_deg, [thruster.steering_deg for thruster in thrusters], "Steering angle\n(°)"),
        (100 * offsets_m, [100 * (thruster.max_offset_m or 0.0) for thruster in thrusters], "Line offset\n(cm)"),
    ):
        if any(limits) or values.any():
            wheels.draw_steering(chart.panel(top_in, 1.1), flight, span, values, limits, label, keyed)
            keyed = False
            top_in += 1.25
    if chart.panels:
        chart.height_in = chart.panels[-1].top_in + 1.65
        set_days(flight, span, *chart.panels)
    return chart


def delta_v(flight: Flight) -> Chart:
    height_in = max(3.0, firing.timeline_height_in(flight, 0.3))
    chart = Chart(height_in + 0.7, "Each thruster's delta-v")
    cost.draw_shares(chart.panel(0.15, height_in, width_in=2.3), flight)
    running = chart.panel(0.15, height_in, 4.3, 4.8)
    cost.draw_spending(running, flight, cost.DELTA_V)
    set_days(flight, shown_days(flight), running)
    return chart


def set_days(flight: Flight, span: Span, *stacked: Panel) -> None:
    """Give the stacked panels a common axis of days, which is numbered only on the last."""
    for panel in stacked:
        panel.x = Axis(span, max_steps=9, numbered=panel is stacked[-1])
    stacked[-1].x.label = words.days_label(str(flight.scenario.epoch))


def _draw_position(longitude: Panel, latitude: Panel, flight: Flight, span: Span, envelope: bool) -> None:
    position.draw_angle(longitude, flight, LONGITUDE, span, envelope=envelope)
    position.draw_angle(latitude, flight, LATITUDE, span, envelope=envelope)
    set_days(flight, span, longitude, latitude)


def _add_thrust_and_propellant(chart: Chart, flight: Flight, top_in: float, lanes_in: float) -> None:
    span = shown_days(flight)
    lanes = chart.panel(top_in, lanes_in)
    used = chart.panel(top_in + lanes_in + 0.15, 1.2)
    firing.draw_timeline(lanes, flight, span)
    cost.draw_spending(used, flight, cost.PROPELLANT)
    set_days(flight, span, lanes, used)
