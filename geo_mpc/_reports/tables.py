"""The tables of a run, as columns. Files and DataFrames are both made from these."""

from typing import Any

import numpy as np

from geo_mpc._core.arrays import Array, wrap_rad
from geo_mpc._core.constants import DAY_S, SIDEREAL_DAY_S
from geo_mpc._physics.elements import to_cartesian
from geo_mpc._physics.state import STATE
from geo_mpc._reports.track import LONGITUDE
from geo_mpc._scenario.burn_table import steering_columns
from geo_mpc._scenario.burns import commanded_directions
from geo_mpc._scenario.steering import steering_angle_deg
from geo_mpc._simulation.flight import Flight
from geo_mpc._simulation.verdict import Verdict

Columns = dict[str, Any]
STATE_COLUMNS = ("x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps")
MOMENTUM_COLUMNS = ("momentum_r_nms", "momentum_t_nms", "momentum_n_nms")
_ANGLE_DECIMALS = 4  # A burn's position is interpolated between nodes, so more decimals would mean nothing.


def burn_columns(flight: Flight) -> Columns:
    start_s = np.array([burn.start_s for burn in flight.burns])
    stop_s = np.array([burn.end_s for burn in flight.burns])
    middle_s = (start_s + stop_s) / 2
    directions_rtn = commanded_directions(flight.burns, flight.scenario.thrusters)
    radial_mps, along_mps, normal_mps = directions_rtn.T * flight.burn_delta_v_mps
    columns = {
        "thruster": [burn.thruster for burn in flight.burns],
        "start_utc": start_s,
        "duration_s": np.array([burn.duration_s for burn in flight.burns]),
        "thrust_n": np.array([burn.thrust_n for burn in flight.burns]),
        "commanded_thrust_n": np.array([burn.thrust_n for burn in flight.commands]),
        "delta_v_mps": flight.burn_delta_v_mps,
        "propellant_kg": flight.burn_propellant_kg,
        # It is not named end_utc, because a replay checks that column against the start and duration, which users edit.
        "stop_utc": stop_s,
        "delta_v_r_mps": radial_mps,
        "delta_v_t_mps": along_mps,
        "delta_v_n_mps": normal_mps,
        "right_ascension_deg": _right_ascension_deg(flight, middle_s),
        "local_time_h": _local_time_h(flight, middle_s),
        **steering_columns(flight.burns, flight.scenario),
    }
    # Only a replayed burn that reaches outside the flight is flown for less time than was commanded.
    if any(flown.duration_s != asked.duration_s for flown, asked in zip(flight.burns, flight.commands, strict=True)):
        columns["commanded_start_utc"] = np.array([burn.start_s for burn in flight.commands])
        columns["commanded_duration_s"] = np.array([burn.duration_s for burn in flight.commands])
    return columns


def steering_used(flight: Flight) -> tuple[Array, Array]:
    """Each burn's angle from its thruster's own direction (°), and the offset of its line of thrust (m)."""
    thrusters = flight.scenario.thrusters
    axes = {thruster.name: thruster.direction_rtn for thruster in thrusters}
    own_axes = np.reshape([axes[burn.thruster] for burn in flight.burns], (-1, 3))
    offsets_m = np.reshape([burn.offset_m or (0.0, 0.0, 0.0) for burn in flight.burns], (-1, 3))
    return steering_angle_deg(own_axes, commanded_directions(flight.burns, thrusters)), np.hypot.reduce(offsets_m, 1)


def trajectory_columns(flight: Flight) -> Columns:
    station_rad = flight.scenario.station.longitude_rad
    offset_rad, latitude_rad = flight.track.angles_rad.T
    eccentricity_x, eccentricity_y = flight.offsets[:, STATE.eccentricity].T
    inclination_x_deg, inclination_y_deg = inclination_vector_deg(flight).T
    return {
        "time_utc": flight.trajectory.times_s,
        **dict(zip(STATE_COLUMNS, flight.trajectory.cartesian.T, strict=True)),
        "mass_kg": flight.trajectory.mass_kg,
        "longitude_deg": np.degrees(wrap_rad(station_rad + offset_rad)),
        "latitude_deg": np.degrees(latitude_rad),
        "longitude_offset_deg": np.degrees(offset_rad),
        "eccentricity_x": eccentricity_x,
        "eccentricity_y": eccentricity_y,
        "inclination_x_deg": inclination_x_deg,
        "inclination_y_deg": inclination_y_deg,
        "mean_longitude_deg": np.degrees(wrap_rad(station_rad + flight.offsets[:, STATE.mean_longitude])),
        "drift_rate_deg_per_day": drift_rate_deg_per_day(flight),
        **({} if flight.momentum_nms is None else dict(zip(MOMENTUM_COLUMNS, flight.momentum_nms.T, strict=True))),
    }


def inclination_vector_deg(flight: Flight) -> Array:
    """Rows of i cos Ω and i sin Ω on the true equator, at the trajectory's nodes."""
    # The offsets grow as 2 tan(i/2), so only their direction is taken.
    x, y = flight.offsets[:, STATE.inclination].T
    node_rad = np.arctan2(y, x)
    return flight.inclination_deg[:, None] * np.column_stack([np.cos(node_rad), np.sin(node_rad)])


def excursion_columns(verdict: Verdict) -> Columns:
    return _columns(verdict.excursions, ("axis", "side", "start_utc", "end_utc", "peak", "reason"))


def violation_columns(verdict: Verdict) -> Columns:
    return _columns(verdict.violations, ("rule", "thruster", "time_utc", "detail"))


def _columns(records: list[Any], names: tuple[str, ...]) -> Columns:
    """A column whose name ends in _utc holds seconds after the start until it is shown or written."""
    return {name: [getattr(record, name.replace("_utc", "_s")) for record in records] for name in names}


def _right_ascension_deg(flight: Flight, times_s: Array) -> Array:
    x_m, y_m, *_ = to_cartesian(flight.trajectory.elements_at(times_s)).T
    return (np.degrees(np.arctan2(y_m, x_m)) % 360).round(_ANGLE_DECIMALS) % 360


def _local_time_h(flight: Flight, times_s: Array) -> Array:
    """Mean solar time below the satellite: UTC, plus an hour for each 15° east."""
    offset_rad = np.interp(times_s, flight.track.times_s, flight.track.angles_rad[:, LONGITUDE])
    east_deg = flight.scenario.station.longitude_deg + np.degrees(offset_rad)
    utc_h = 24 * (flight.scenario.epoch.mjd_utc(times_s) % 1)
    return ((utc_h + east_deg / 15) % 24).round(_ANGLE_DECIMALS) % 24


def drift_rate_deg_per_day(flight: Flight) -> Array:
    """The change of mean longitude over the sidereal day centred on each node, shifted to lie within the flight.

    The osculating semi-major axis would give a rate that is off by 0.027° a day from J2 alone, and oscillates twice
    a day with the Moon and Sun.
    """
    times_s = flight.trajectory.times_s
    window_s = min(SIDEREAL_DAY_S, flight.duration_s)
    first_s = np.clip(times_s - window_s / 2, 0, flight.duration_s - window_s)
    before_rad, after_rad = np.interp([first_s, first_s + window_s], times_s, flight.offsets[:, STATE.mean_longitude])
    return np.degrees(after_rad - before_rad) * DAY_S / window_s
