"""Losa's (2007) Tables 6.4 and 6.5 and her 13 kg case, beside ours: python losa_tables.py [MISSION_DAYS]

A year takes about four minutes. A shorter mission is not scaled up, and cannot be set against her yearly sums.
"""

import math
import sys

import pandas as pd

import geo_mpc

EARTH_RATE_RADPS = 7.29211514670698e-5
SYNCHRONOUS_RADIUS_M = math.cbrt(3.986004415e14 / EARTH_RATE_RADPS**2)
# By the full width of the box in degrees: m/s in a year for Table 6.4, for Table 6.5, and its R, T and N parts.
PUBLISHED = {
    0.1: (180.48, 69.56, 3.60, 7.39, 58.54),
    0.01: (471.99, 77.40, 4.68, 9.27, 63.42),
    0.001: (438.89, 205.70, 51.07, 85.12, 69.48),
}
PUBLISHED_KG = 13.0


def her_scenario(name, width_deg, days):
    """Her force model and initial orbit: over the station on the Keplerian synchronous orbit, with e = i = 0."""
    changes = {"forces.preset": "losa", "initial": None, "station.half_width_deg": width_deg / 2, "mission.days": days}
    centred = geo_mpc.load_scenario(name, changes)
    x, y, _ = centred.initial.position_m
    cos, sin = x / math.hypot(x, y), y / math.hypot(x, y)
    speed_mps = EARTH_RATE_RADPS * SYNCHRONOUS_RADIUS_M
    position_m = [SYNCHRONOUS_RADIUS_M * cos, SYNCHRONOUS_RADIUS_M * sin, 0.0]
    start = {"position_m": position_m, "velocity_mps": [-speed_mps * sin, speed_mps * cos, 0.0]}
    return geo_mpc.load_scenario(centred, {"initial": start})


def fly_losa(scenario, changes=None):
    return geo_mpc.simulate(geo_mpc.load_scenario(scenario, {"controller.method": "losa", **(changes or {})}))


def _row(case, source, summary):
    row = {"case": case, "source": source}
    row |= {
        key: summary.get(key, math.nan)
        for key in ("days", "delta_v_mps", "propellant_kg", "in_box", "hours_outside_box")
    }
    for axis in "RTN":
        parts = [each for name, each in summary.get("thrusters", {}).items() if name.startswith(f"{axis}_")]
        row[f"{axis}_mps"] = sum(each["delta_v_mps"] for each in parts) if parts else summary.get(axis, math.nan)
    return row


def _ours(case, scenario):
    return [_row(case, "mpc", geo_mpc.simulate(scenario).summary), _row(case, "bound", geo_mpc.bound(scenario))]


def throttled_table(days=365):
    """Tables 6.4 (fixed horizon) and 6.5 (receding horizon), for six throttled thrusters."""
    rows = []
    for width_deg, (fixed_mps, receding_mps, *axes_mps) in PUBLISHED.items():
        case, scenario = f"{width_deg:g}° wide", her_scenario("ideal_wide", width_deg, days)
        by_axis = dict(zip("RTN", axes_mps, strict=True))
        rows += [
            _row(case, "published, fixed", {"days": 365, "delta_v_mps": fixed_mps}),
            _row(case, "losa, fixed", fly_losa(scenario, {"controller.horizon": "fixed"}).summary),
            _row(case, "published, receding", {"days": 365, "delta_v_mps": receding_mps, **by_axis}),
            _row(case, "losa, receding", fly_losa(scenario).summary),
            *_ours(case, scenario),
        ]
    return pd.DataFrame(rows).drop(columns="propellant_kg")


def on_off_table(days=365):
    """Four on/off ion thrusters in the box that is 0.01° wide."""
    case, scenario = "0.01° wide, on/off", her_scenario("electric_narrow", 0.01, days)
    rows = [_row(case, "published, switching", {"days": 365, "propellant_kg": PUBLISHED_KG})]
    for pulses in ("switching", "barycentre"):
        rows.append(_row(case, f"losa, {pulses}", fly_losa(scenario, {"controller.losa.pulses": pulses}).summary))
    rows += _ours(case, scenario)
    # From her initial orbit, these thrusters cannot stop the drift in time. From 1 km higher, they can.
    rows += _ours("the same, 1 km higher", _raised(scenario, 1000.0))
    return pd.DataFrame(rows).drop(columns=["R_mps", "T_mps", "N_mps"])


def _raised(scenario, height_m):
    scale, start = 1 + height_m / SYNCHRONOUS_RADIUS_M, scenario.initial
    return geo_mpc.load_scenario(
        scenario,
        {
            "initial.position_m": [part * scale for part in start.position_m],
            "initial.velocity_mps": [part * scale for part in start.velocity_mps],
        },
    )


if __name__ == "__main__":
    mission_days = float(sys.argv[1]) if len(sys.argv) > 1 else 365
    for make_table in (throttled_table, on_off_table):
        print(make_table(mission_days).to_string(index=False, na_rep="", float_format="{:.2f}".format), end="\n\n")
