"""The geometry of a fleet: each satellite's offset from the shared path, and the tolerance on that offset.

Suppose that two satellites differ by d in both the eccentricity vector and the inclination vector. Their radial
separation is then a d cos(u) and their normal separation is a d sin(u), where a is the orbit's radius and u is the
phase in the orbit. Their radial-normal separation is therefore a d all day, whatever their longitudes.
"""

import math
from dataclasses import dataclass

import numpy as np

from geo_mpc._applications.operations.shared import cycle_days
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_RADIUS_M, GEO_SPEED_MPS
from geo_mpc._core.errors import InputError
from geo_mpc._scenario.controllability import NORMAL, TANGENTIAL
from geo_mpc._scenario.errors import max_execution_errors
from geo_mpc._scenario.scenario import Scenario

_TOLERANCE_M = 1400.0  # This is the displacement that a normal burn of 0.1 m/s causes.
_ERROR_SIGMAS = 6.0
_DAILY_MPS = 0.2  # This is the daily delta-v in a year of fast inclination drift.
_METRES_PER_MPS = GEO_RADIUS_M / GEO_SPEED_MPS
# Of the box that remains after errors, at most this fraction goes to the formation's allowance for errors. The natural
# drift and the daily oscillation need the remainder.
_MAX_ERROR_ROOM = 0.25
# The spacing exceeds the minimum distance by this many tolerances. Two satellites may each move toward the other in
# both vectors, and may also differ in semi-major axis.
_SPACING_TOLERANCES = 3.0
# A satellite needs this many tolerances along the track: two for its eccentricity, and one for drift.
_LONGITUDE_TOLERANCES = 3.0
_MIN_ROOM = 0.15  # At least this fraction of the box must remain for the shared path.


@dataclass(frozen=True)
class Formation:
    """The layout of a fleet. All lengths are divided by the geostationary radius."""

    offsets: Array
    """For each satellite, the offset that it adds to both vectors of the shared path."""
    spacing: float
    tolerance: float
    """How far each vector may deviate from its nominal value."""
    along_track_tolerance: float
    """How far the longitude may deviate from its nominal value."""
    station: dict[str, float]
    """The narrower limits of the shared path, as keys of [station]."""


def lay_out(scenario: Scenario) -> Formation:
    fleet = scenario.fleet
    station = scenario.station
    assert fleet is not None
    tolerance = (fleet.tolerance_km * 1e3 if fleet.tolerance_km else _tolerance_m(scenario)) / GEO_RADIUS_M
    spacing = fleet.min_distance_km * 1e3 / GEO_RADIUS_M + _SPACING_TOLERANCES * tolerance
    offsets = spacing * pattern(len(fleet.satellites))
    max_offset = float(np.linalg.norm(offsets, axis=1).max())
    fix = "Lower fleet.min_distance_km or fleet.tolerance_km, or use fewer satellites."
    along_track_tolerance = math.inf
    if fleet.max_distance_km is not None:
        width = float(np.linalg.norm(offsets - offsets[:, None], axis=2).max())
        across = width + _SPACING_TOLERANCES * tolerance
        # The distance is the hypotenuse of its along-track and radial-normal parts. An eccentricity difference moves
        # a satellite twice as far along the track as radially.
        required_km = math.hypot(2 * width + 2 * _LONGITUDE_TOLERANCES * tolerance, across) * GEO_RADIUS_M / 1e3
        if fleet.max_distance_km < required_km:
            raise InputError(f"fleet.max_distance_km: this fleet needs {math.ceil(required_km)} km. Raise it. {fix}")
        along_track_tolerance = math.sqrt((fleet.max_distance_km * 1e3 / GEO_RADIUS_M) ** 2 - across**2) / 2 - width
    # Each satellite also enforces the real box, so the shared path need reserve only half of the tolerance.
    reserved = max_offset + tolerance / 2
    # Longitude swings by twice the eccentricity each day, but its daily mean does not.
    longitude_rad = tolerance if station.longitude_at == "daily_mean" else 2 * reserved
    narrowed = {}
    for key, used in (
        ("longitude_half_width_deg", math.degrees(longitude_rad)),
        ("latitude_half_width_deg", math.degrees(reserved)),
        ("max_inclination_deg", math.degrees(reserved)),
        ("max_eccentricity", reserved),
    ):
        if (limit := getattr(station, key)) is not None and math.isfinite(limit):
            if limit - used < _MIN_ROOM * limit:
                needed = used / (1 - _MIN_ROOM)
                raise InputError(f"station.{key}: this fleet needs more than {needed:.3g}. Raise it. {fix}")
            narrowed[key] = limit - used
    return Formation(offsets, spacing, tolerance, along_track_tolerance, narrowed)


def pattern(count: int) -> Array:
    """Points in a plane at least 1 apart, within a small circle: a ring, or a ring about a smaller pattern."""
    if count < 2:
        return np.zeros((count, 2))
    options = []
    for inner in map(pattern, range(count // 3 + 1)):
        outer = count - len(inner)
        radius = max(0.5 / math.sin(math.pi / outer), np.linalg.norm(inner, axis=1).max(initial=-1.0) + 1)
        angles = 2 * math.pi * np.arange(outer) / outer
        options.append((radius, np.vstack([radius * np.column_stack([np.cos(angles), np.sin(angles)]), inner])))
    return min(options, key=lambda option: round(option[0], 9))[1]


def _tolerance_m(scenario: Scenario) -> float:
    """The default tolerance, which allows for the thrusters' minimum impulse bit and the scenario's errors."""
    assert scenario.fleet is not None
    burns_mps = [t.thrust_n * t.min_on_s / scenario.spacecraft.mass_kg for t in scenario.thrusters if not t.throttle]
    control_m = max(_TOLERANCE_M, 2 * min(burns_mps, default=0.0) * _METRES_PER_MPS)
    days = max(cycle_days(scenario, axis) for axis in (TANGENTIAL, NORMAL))
    # A burn calendar makes the burns and their errors larger, and the box needs room for those errors too. An
    # along-track error of δv moves the satellite by 3 δv t, where t is the time to the next burn window.
    longitude_m, latitude_m = GEO_RADIUS_M * np.array(scenario.station.half_widths_rad)
    free_m = min(longitude_m - 3 * _sigma_mps(scenario, days) * days * DAY_S, 2 * latitude_m)
    # Each further metre of tolerance takes this much of the longitude box, and half as much of the latitude box.
    growth = 2 * _SPACING_TOLERANCES * np.linalg.norm(pattern(len(scenario.fleet.satellites)), axis=1).max() + 1
    cycle_m = min(_errors_m(scenario, days), float(_MAX_ERROR_ROOM * free_m / growth))
    return control_m + max(_errors_m(scenario, 1.0), cycle_m)


def _sigma_mps(scenario: Scenario, days: float) -> float:
    """The 1σ velocity error after a manoeuvre that corrects this many days of drift."""
    errors = scenario.errors
    largest = max_execution_errors(errors, scenario.thrusters)
    execution_error = math.hypot(largest.thrust_bias, largest.thrust_noise, math.radians(largest.pointing_deg))
    return math.hypot(errors.velocity_mps, errors.position_m * EARTH_RATE_RADPS, execution_error * days * _DAILY_MPS)


def _errors_m(scenario: Scenario, days: float) -> float:
    """How far that velocity error, together with a missed burn, can move the eccentricity or inclination vector."""
    can_miss = max_execution_errors(scenario.errors, scenario.thrusters).missed_burn_probability > 0
    missed_mps = days * _DAILY_MPS * can_miss
    return _METRES_PER_MPS * (_ERROR_SIGMAS * _sigma_mps(scenario, days) + missed_mps)
