"""The tables of a run, as columns. Files and DataFrames are both made from these."""

from typing import Any

import numpy as np

from geo_mpc._base.arrays import wrap_rad
from geo_mpc._loop.flight import Flight
from geo_mpc._loop.verdict import Verdict

Columns = dict[str, Any]
STATE_COLUMNS = ("x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps")


def burn_columns(flight: Flight) -> Columns:
    columns = {
        "thruster": [burn.thruster for burn in flight.burns],
        "start_utc": np.array([burn.start_s for burn in flight.burns]),
        "duration_s": np.array([burn.duration_s for burn in flight.burns]),
        "thrust_n": np.array([burn.thrust_n for burn in flight.burns]),
        "commanded_thrust_n": np.array([burn.thrust_n for burn in flight.commands]),
        "delta_v_mps": flight.burn_delta_v_mps,
        "propellant_kg": flight.burn_propellant_kg,
    }
    # Only a replayed burn that reaches outside the flight is flown for less time than was asked.
    if any(flown.duration_s != asked.duration_s for flown, asked in zip(flight.burns, flight.commands, strict=True)):
        columns["commanded_start_utc"] = np.array([burn.start_s for burn in flight.commands])
        columns["commanded_duration_s"] = np.array([burn.duration_s for burn in flight.commands])
    return columns


def trajectory_columns(flight: Flight) -> Columns:
    offset_rad, latitude_rad = flight.track.angles_rad.T
    return {
        "time_utc": flight.trajectory.times_s,
        **dict(zip(STATE_COLUMNS, flight.trajectory.cartesian.T, strict=True)),
        "mass_kg": flight.trajectory.mass_kg,
        "longitude_deg": np.degrees(wrap_rad(flight.scenario.station.longitude_rad + offset_rad)),
        "latitude_deg": np.degrees(latitude_rad),
        "longitude_offset_deg": np.degrees(offset_rad),
    }


def excursion_columns(verdict: Verdict) -> Columns:
    return _columns(verdict.excursions, ("axis", "side", "start_utc", "end_utc", "peak", "reason"))


def violation_columns(verdict: Verdict) -> Columns:
    return _columns(verdict.violations, ("rule", "thruster", "time_utc", "detail"))


def _columns(records: list[Any], names: tuple[str, ...]) -> Columns:
    """A column whose name ends in _utc holds seconds after the start until it is shown or written."""
    return {name: [getattr(record, name.replace("_utc", "_s")) for record in records] for name in names}
