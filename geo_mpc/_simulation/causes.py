"""Why a flight left its box, and whether it cost far more than station keeping normally does."""

from itertools import compress

import numpy as np

from geo_mpc._control.mpc.long_horizon.linearisation import fits_figure_of_eight
from geo_mpc._core.arrays import Array, interpolate_rows, overlap
from geo_mpc._core.constants import DAY_S, GEO_RADIUS_M, GEO_SPEED_MPS, YEAR_S
from geo_mpc._physics.forces.gravity import longitude_acceleration_radps2
from geo_mpc._physics.state import STATE, inclination_deg
from geo_mpc._scenario.controllability import (
    NORMAL,
    TANGENTIAL,
    components,
    controls_inclination,
    effective,
    missing_directions,
)
from geo_mpc._scenario.rules import working_thrusters
from geo_mpc._scenario.scenario import Scenario, nominal_propagator
from geo_mpc._scenario.windows import open_spans
from geo_mpc._simulation.flight import Flight
from geo_mpc.models._natural import natural_inclination
from geo_mpc.models._outputs import figure_of_eight_rad
from geo_mpc.problem._constraints import NORTH_SOUTH, THRUST_AXES, StateConstraint

_RECOVERY_S = 20 * DAY_S  # A failure may still be the cause of an exit this long after it has ended.
_UNSTOPPED_S = 7 * DAY_S  # A drift that began before a fault was detected can take a weekly calendar this long to stop.
_MISSED_S = 15 * DAY_S  # A missed burn may be the cause of an exit this long afterwards.
# A short flight may hold one large ordinary burn, such as the 11 m/s that crosses a latitude box of ±0.1°.
_ONE_BURN_MPS = 11.0
# Narrow boxes, calendars and failures add tens of percent to the normal rate of spending, but do not double it.
_MAX_NORMAL_RATIO = 2.0


def figure_of_eight_words(scenario: Scenario, inclination: Array) -> str:
    """A sentence if the longitude box is too narrow at this inclination, or else an empty string."""
    if fits_figure_of_eight(scenario, inclination[None])[0]:
        return ""
    swing_deg = np.degrees(figure_of_eight_rad(inclination))
    return (
        f"at {inclination_deg(np.hypot(*inclination)):.3g}° of inclination the figure of eight alone swings the "
        f"longitude by ±{swing_deg:.3g}°, so no plan holds a box of ±{scenario.station.longitude_half_width_deg:g}° "
        'at every instant. Widen it, or set station.longitude_at to "nodes" or "daily_mean"'
    )


def missing_thrust(scenario: Scenario, constraint: StateConstraint, side: str, time_s: float) -> str:
    """The direction of thrust that the working thrusters lack, in words, or else an empty string."""
    working = working_thrusters(scenario, time_s)
    if not working:
        return "no thruster works"
    north_south = constraint.axis == NORTH_SOUTH
    if north_south and not controls_inclination(working):
        return "no healthy thruster pushes north or south"
    missing = missing_directions(working)
    if constraint.is_on_longitude and len(missing) == 2 and (drift := _natural_drift(scenario)):
        # The side of the exit does not tell the cause here. Radial thrust can hold off the drift for a time, and the
        # daily swing then crosses either limit.
        return f"no healthy thruster pushes along the track to control the drift, and this slot drifts {drift}"
    coupling = components(working, TANGENTIAL)[components(working, NORMAL) != 0]
    for sign, way, back in ((1, "east", "west"), (-1, "west", "east")):
        if north_south and back in missing and (sign * coupling > 0).all():
            return (
                f"north-south burns also push {way} and no healthy thruster pushes {back}, so the longitude was "
                "given priority"
            )
        # A push east raises the orbit, and so drifts the satellite west.
        if side == way and way in missing:
            return f"no healthy thruster pushes {way}, which is what stops {'an' if sign > 0 else 'a'} {way}ward drift"
    return ""


def _slot_acceleration_radps2(scenario: Scenario) -> float:
    forces = scenario.forces
    return longitude_acceleration_radps2(scenario.station.longitude_rad, forces.gravity_degree, forces.gravity_order)


def _natural_drift(scenario: Scenario) -> str:
    """The side, "east" or "west", on which gravity takes a satellite from rest out of the box within the mission."""
    moved_rad = _slot_acceleration_radps2(scenario) * scenario.duration_s**2 / 2
    if abs(moved_rad) < scenario.station.half_widths_rad[0]:
        return ""
    return "east" if moved_rad > 0 else "west"


def normal_year_mps(scenario: Scenario) -> float:
    """The delta-v that cancels a year's natural drift of the orbit's plane and of the longitude."""
    propagator = nominal_propagator(scenario)
    _, inclination = natural_inclination(propagator, scenario.station.longitude_rad, 0.0, YEAR_S, np.zeros(2))
    # Only the normal part of a canted thruster's delta-v turns the plane: Δv = V Δi / cos(cant).
    normal_part = abs(components(scenario.thrusters, NORMAL)).max(initial=0.0) or 1.0
    north_south_mps = GEO_SPEED_MPS * np.hypot(*inclination[-1]) / normal_part
    east_west_mps = GEO_RADIUS_M * abs(_slot_acceleration_radps2(scenario)) / 3 * YEAR_S
    return float(north_south_mps + east_west_mps)


def unusual_cost_words(flight: Flight) -> str:
    """A comparison with a normal year if the flight used delta-v far faster, or else an empty string."""
    spent_mps = flight.burn_delta_v_mps.sum()
    if flight.scenario.relocation or spent_mps <= _ONE_BURN_MPS:
        return ""
    year_mps = normal_year_mps(flight.scenario)
    max_normal_mps = _ONE_BURN_MPS + _MAX_NORMAL_RATIO * year_mps * flight.duration_s / YEAR_S
    # A force model without the Sun and Moon has no normal year to compare with.
    if year_mps < _ONE_BURN_MPS or spent_mps <= max_normal_mps:
        return ""
    return (
        f"The burns used {spent_mps:.0f} m/s in {flight.duration_s / DAY_S:.3g} days, which is "
        f"{spent_mps / year_mps:.1f} times a normal year's delta-v: cancelling the natural drift here takes about "
        f"{year_mps:.0f} m/s a year."
    )


def lasting_cause(flight: Flight, constraint: StateConstraint, side: str, time_s: float) -> str:
    """A cause of an exit that no later plan can remove, or else an empty string."""
    scenario = flight.scenario
    path = flight.trajectory
    if constraint.name == "longitude":
        inclination = interpolate_rows(np.array([time_s]), path.times_s, flight.offsets[:, STATE.inclination])[0]
        if figure_of_eight_words(scenario, inclination):
            return figure_of_eight_words(scenario, flight.offsets[flight.inclination_deg.argmax(), STATE.inclination])
    # An empty tank is the cause if it fed thrusters that act on this axis, or if no other tank is left.
    acting = list(compress(scenario.thrusters, effective(scenario.thrusters, THRUST_AXES[constraint.axis])))
    empty = [tank for tank, empty_s in flight.tanks_empty_s.items() if empty_s <= time_s]
    if len(empty) < len(flight.tanks_left_kg):
        empty = [tank for tank in empty if tank.feeds(thruster.name for thruster in acting).any()]
    if empty:
        names = " and the ".join(tank.name or "propellant" for tank in empty)
        return f"the {names} ran out"
    return missing_thrust(scenario, constraint, side, time_s)


def likely_cause(flight: Flight, constraint: StateConstraint, start_s: float) -> str:
    """The most probable cause of an exit that begins at `start_s`. The more specific causes are tried first."""
    scenario = flight.scenario
    failed = [f for f in scenario.failures if f.time_s <= start_s < f.end_s + _RECOVERY_S]
    if not flight.burns and not failed:
        return "it drifted there with no burns"
    if scenario.relocation and abs(start_s - scenario.relocation.deadline_day * DAY_S) < 1:
        return "it had not arrived by the deadline"
    if start_s == 0:
        return "it started outside"
    if start_s < DAY_S and not failed:
        return "its initial orbit took it out within a day"
    for failure in (failure for failure in failed if not failure.announced):
        found_s = [s for name, s in flight.detected_failures if name == failure.thruster and s >= failure.time_s]
        if start_s < min(found_s, default=np.inf) + _UNSTOPPED_S:
            event = f"{failure.thruster} {'weakened' if failure.thrust_fraction else 'failed'} on day {failure.day:g}"
            wait = (
                f"until the fault was detected on day {found_s[0] / DAY_S:.1f}" if found_s else "as it was not detected"
            )
            return f"{event}, unannounced, and the plans relied on it {wait}"
    if failed:
        events = [f"{f.thruster} {'weakened' if f.thrust_fraction else 'failed'} on day {f.day:g}" for f in failed]
        unannounced = "" if all(failure.announced for failure in failed) else ", unannounced"
        return f"{' and '.join(events[-3:])}{unannounced}, and the remaining thrust was not enough"
    if any(burn.thrust_n == 0 and start_s - _MISSED_S <= burn.start_s <= start_s for burn in flight.burns):
        return "a burn was missed"
    if flight.with_errors:
        return "errors of the orbit estimate, the thrust or the radiation pressure exceeded the margin"
    axis = THRUST_AXES[constraint.axis]
    able = [thruster for thruster in scenario.thrusters if components([thruster], axis).any()]
    spans = [open_spans(scenario, thruster, start_s - DAY_S, start_s) for thruster in able]
    if able and all(overlap(own, start_s - DAY_S, start_s) == 0 for own in spans):
        return "the flight rules allowed no burn on this axis in the preceding day"
    return "the burns did not hold the box with the available thrust and these flight rules"
