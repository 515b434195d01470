"""A plan's report: what an operator needs to check the burns and command them."""

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.markup import Numeral, as_given
from geo_mpc._reports import facts, inputs, tables, words
from geo_mpc._reports.charts.calendar import calendar_chart
from geo_mpc._reports.charts.figures import wheels_and_steering
from geo_mpc._reports.report import Facts, Listing, Part, SignOff, page
from geo_mpc._scenario.burn_table import DIRECTION_COLUMNS, TORQUE_COLUMNS, committed_burns
from geo_mpc._scenario.description import satellite_name, station_text
from geo_mpc._simulation.flight import Flight
from geo_mpc._simulation.verdict import Verdict

_BRIEF_BURN_S = 60.0  # With a burn this short, a whole second is too coarse for the times.
_BURN_KEY = (
    "R, T and N are the radial, along-track and normal components of the delta-v. RA is the satellite's right "
    "ascension, and the local time is its mean solar time, both at the middle of the burn. "
    "burns.csv and burns.opm have the times in full."
)
_STATE_KEY = (
    "Position and velocity are in GCRF. The vectors are osculating, and inclination is to the true equator. "
    "The drift rate is that of the first and of the last sidereal day."
)
_STEERING_KEY = (
    "The direction is that of the commanded acceleration, and the angle is measured from the thruster's own direction. "
    "The offset is the point of an arm's line of thrust that is nearest to the centre of mass. Vectors are in RTN."
)
_WHEELS_KEY = "Dashed lines are limits. The momentum is along the RTN axes, which turn once a day."
# The heading, the column of the trajectory, its scale and its decimals.
_VECTOR_ROWS = (
    ("x (km)", "x_m", 1e-3, 3),
    ("y (km)", "y_m", 1e-3, 3),
    ("z (km)", "z_m", 1e-3, 3),
    ("vx (m/s)", "vx_mps", 1, 4),
    ("vy (m/s)", "vy_mps", 1, 4),
    ("vz (m/s)", "vz_mps", 1, 4),
    ("Mass (kg)", "mass_kg", 1, 3),
)
_MOMENTUM_ROWS = tuple(
    (f"Momentum {axis} (N m s)", key, 1, 2) for axis, key in zip("RTN", tables.MOMENTUM_COLUMNS, strict=True)
)
_ELEMENT_ROWS = (
    ("Longitude (°E)", "longitude_deg", 1, 4),
    ("Latitude (°)", "latitude_deg", 1, 4),
    ("Mean longitude (°E)", "mean_longitude_deg", 1, 4),
    ("Drift east (°/day)", "drift_rate_deg_per_day", 1, 4),
    ("e cos(Ω+ω) (10⁻⁶)", "eccentricity_x", 1e6, 1),
    ("e sin(Ω+ω) (10⁻⁶)", "eccentricity_y", 1e6, 1),
    ("i cos Ω (°)", "inclination_x_deg", 1, 4),
    ("i sin Ω (°)", "inclination_y_deg", 1, 4),
)


def manoeuvre_sheet(flight: Flight, verdict: Verdict, summary: Mapping[str, Any], issued_utc: str) -> str:
    scenario = flight.scenario
    first, last = (words.minute_text(iso) for iso in scenario.epoch.iso([0.0, flight.duration_s]))
    issued = {"Issued": f"{words.minute_text(issued_utc)} UTC" if issued_utc else "not recorded"}
    parts: list[Part] = [("", facts.results(flight, summary)), ("", Facts(issued | _status(flight, summary)))]
    parts += facts.findings(flight, verdict, summary)
    if flight.burns:
        key = f"* This burn was already committed. {_BURN_KEY}" if scenario.burns else _BURN_KEY
        parts += [("Burns", burn_listing(flight, mark_committed=True)), ("", key), *steering_parts(flight)]
    else:
        parts.append(("Burns", "This plan needs no burns."))
    parts.append(("Approval", SignOff(("Prepared by", "Checked by", "Approved by"))))
    parts.append(("Predicted position", calendar_chart(flight)))
    parts.append(("", _chart_key(flight)))
    parts += wheel_parts(flight)
    parts.append(
        (
            "Eclipses",
            _eclipse_listing(flight) if len(flight.eclipses_s) else "There will be no eclipse during this plan.",
        )
    )
    ends = _instants(flight, np.array([0.0, flight.duration_s]), 3)
    trajectory = tables.trajectory_columns(flight)
    parts += [
        ("Initial and predicted final state", _state_listing({"Time (UTC)": ends}, trajectory, _VECTOR_ROWS)),
        ("", _state_listing({}, trajectory, _ELEMENT_ROWS)),
        *([("", _state_listing({}, trajectory, _MOMENTUM_ROWS))] if scenario.momentum else []),
        ("", _STATE_KEY),
    ]
    if flight.burns:
        parts.append(("Planned use of the thrusters", facts.thrusters(flight, summary)))
    horizon = f"planned for {words.days_text(summary['days'])} of a mission of {scenario.mission.days:g}"
    parts += inputs.input_parts(scenario, {"Mission": horizon})
    return page(
        f"{satellite_name(scenario.spacecraft, scenario.name)}: manoeuvre plan for {_weeks_text(flight)}",
        summary["verdict"],
        words.went_well(summary),
        parts,
        subtitle=f"{first} to {last} UTC · {station_text(scenario.station)}",
        caution=words.needs_attention(summary),
    )


def burn_listing(flight: Flight, *, mark_committed: bool = False) -> Listing:
    """Every burn, and their total."""
    burns = tables.burn_columns(flight)
    brief = burns["duration_s"].min() < _BRIEF_BURN_S
    decimals = 3 if brief else 0
    dates, ons = zip(*(text.split() for text in _instants(flight, burns["start_utc"], decimals)), strict=True)
    committed = {(burn.thruster, max(burn.start_s, 0.0)) for burn in committed_burns(flight.scenario)}
    marks = ["*" if mark_committed and (b.thruster, b.start_s) in committed else "" for b in flight.burns]

    def summed(values: Array, digits: int) -> list[Numeral]:
        return _numerals([*values, values.sum()], digits)

    columns: dict[str, list[Any]] = {
        "No.": [*(Numeral(f"{mark}{k}") for k, mark in enumerate(marks, 1)), ""],
        "Thruster": [*burns["thruster"], "Total"],
        "Date": [*map(Numeral, dates), ""],
        "On (UTC)": [*map(Numeral, ons), ""],
        "Off (UTC)": [*map(_off_text, dates, _instants(flight, burns["stop_utc"], decimals)), ""],
        "Duration (s)": summed(burns["duration_s"], max(decimals, 1)),
        "Thrust (N)": [*as_given(float(f"{thrust_n:.5g}") for thrust_n in burns["thrust_n"]), ""],
        "R (m/s)": summed(burns["delta_v_r_mps"], 4),
        "T (m/s)": summed(burns["delta_v_t_mps"], 4),
        "N (m/s)": summed(burns["delta_v_n_mps"], 4),
        "Delta-v (m/s)": summed(burns["delta_v_mps"], 4),
        "Propellant (g)": summed(1e3 * burns["propellant_kg"], 1),
        "RA (°)": [*_numerals(burns["right_ascension_deg"], 1), ""],
        "Local time": [*map(_clock_text, burns["local_time_h"]), ""],
    }
    return Listing(columns, totals=[-1])


def steering_parts(flight: Flight) -> list[Part]:
    columns = steering_table(flight)
    return [("Steering", Listing(columns)), ("", _STEERING_KEY)] if columns else []


def steering_table(flight: Flight) -> dict[str, Any]:
    """How each burn is steered, numbered as in burn_listing(). Fixed thrusters that give no torque have no table."""
    burns = tables.burn_columns(flight)
    if DIRECTION_COLUMNS[0] not in burns:
        return {}
    angles_deg, offsets_m = tables.steering_used(flight)
    columns: dict[str, Any] = {"No.": _numerals(range(1, len(flight.burns) + 1), 0), "Thruster": burns["thruster"]}
    for axis, key in zip("RTN", DIRECTION_COLUMNS, strict=True):
        columns[f"Direction {axis}"] = _numerals(burns[key], 6)
    columns["Angle (°)"] = _numerals(angles_deg, 3)
    for k, axis in enumerate("RTN" if offsets_m.any() else ""):
        offsets_mm = [1e3 * burn.offset_m[k] if burn.offset_m else 0.0 for burn in flight.burns]
        columns[f"Offset {axis} (mm)"] = _numerals(offsets_mm, 1)
    for axis, key in zip("RTN", TORQUE_COLUMNS, strict=True):
        columns[f"Torque {axis} (mN m)"] = _numerals(1e3 * burns[key], 2)
    return columns


def wheel_parts(flight: Flight) -> list[Part]:
    """The chart of the momentum and the steering, if the satellite has either."""
    chart = wheels_and_steering(flight)
    if not chart.panels:
        return []
    if not flight.scenario.momentum:
        return [("Steering by day", chart)]
    return [("Wheel momentum", chart), ("", _WHEELS_KEY)]


def _chart_key(flight: Flight) -> str:
    scenario = flight.scenario
    sentences = ["Dates are UTC. Dashed lines are the edges of the box."]
    if judged_at := words.JUDGED_AT[scenario.station.longitude_at]:
        sentences.append(f"The longitude is checked and drawn only {judged_at}.")
    if flight.envelope is not None:
        sentences.append(
            "The band shows how far errors in the orbit, the thrust and the radiation pressure could move the "
            "satellite if these burns are flown with no new orbit estimate, at a risk of "
            f"{100 * scenario.controller.risk:g}% a year."
        )
    return " ".join(sentences)


def _status(flight: Flight, summary: Mapping[str, Any]) -> dict[str, str]:
    lines = (
        facts.delta_v_by_axis(flight) | {"Outlook": "not recorded with this plan"} | facts.prospects(flight, summary)
    )
    tank_kg = flight.scenario.spacecraft.propellant_kg
    if tank_kg is not None:
        lines["Propellant"] = f"{tank_kg:.3f} kg before, and {tank_kg - summary['propellant_kg']:z.3f} kg after"
    lines["Orbit file"] = "none recorded; the initial state is given below"
    lines["Computed by"] = "geo-mpc, version not recorded"
    return lines | inputs.origin(summary)


def _weeks_text(flight: Flight) -> str:
    """The ISO week or weeks. A plan that ends at midnight does not include the following day."""
    ends = flight.scenario.epoch.iso([0.0, flight.duration_s - 1.0])
    first, last = (dt.date.fromisoformat(iso[:10]).isocalendar() for iso in ends)
    if first.year != last.year:
        return f"week {first.week} of {first.year} to week {last.week} of {last.year}"
    if first.week != last.week:
        return f"weeks {first.week} to {last.week} of {first.year}"
    return f"week {first.week} of {first.year}"


def _eclipse_listing(flight: Flight) -> Listing:
    penumbra_in_s, umbra_in_s, umbra_out_s, penumbra_out_s = flight.eclipses_s.T
    has_umbra = umbra_out_s > umbra_in_s

    def of_umbra(times_s: Array) -> list[str | None]:
        return [text if dark else None for text, dark in zip(_instants(flight, times_s, 0), has_umbra, strict=True)]

    return Listing(
        {
            "Into penumbra (UTC)": _instants(flight, penumbra_in_s, 0),
            "Into umbra": of_umbra(umbra_in_s),
            "Out of umbra": of_umbra(umbra_out_s),
            "Out of penumbra": _instants(flight, penumbra_out_s, 0),
            "Duration (min)": _numerals((penumbra_out_s - penumbra_in_s) / 60, 1),
        }
    )


def _state_listing(
    times: dict[str, list[str]], trajectory: tables.Columns, rows: Iterable[tuple[str, str, float, int]]
) -> Listing:
    columns: dict[str, Any] = {"State": ["initial", "final"], **times}
    for heading, key, scale, decimals in rows:
        columns[heading] = _numerals(scale * trajectory[key][[0, -1]], decimals)
    return Listing(columns)


def _numerals(values: Iterable[float], decimals: int) -> list[Numeral]:
    return [Numeral(f"{value:z.{decimals}f}") for value in values]


def _instants(flight: Flight, times_s: Array, decimals: int) -> list[str]:
    """UTC times, rounded to this many decimals of a second."""
    length = len("2025-01-31T12:00:00") + (decimals + 1 if decimals else 0)
    return [iso[:length].replace("T", " ") for iso in flight.scenario.epoch.iso(times_s + 0.5 * 10.0**-decimals)]


def _off_text(on_date: str, off: str) -> Numeral:
    """The time, marked if it is on a later day than the burn's start."""
    date, time = off.split()
    later_days = (dt.date.fromisoformat(date) - dt.date.fromisoformat(on_date)).days
    return Numeral(f"+{later_days} d {time}" if later_days else time)


def _clock_text(hours: float) -> Numeral:
    hour, minute = divmod(round(60 * hours) % (24 * 60), 60)
    return Numeral(f"{hour:02}:{minute:02}")
