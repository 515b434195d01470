"""Position errors of any propagator against the free drifts that the tests hold, which Orekit computed."""

import csv
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import ROOT

import geo_mpc

FILES = sorted((ROOT / "tests" / "data").glob("free_drift_*.csv"))
DAYS = (2, 7, 30)
# Takes a scenario, and gives the GCRF position (m) at the end of its free drift.
Drift = Callable[[geo_mpc.Scenario], np.ndarray]


def own_drift(scenario: geo_mpc.Scenario) -> np.ndarray:
    return geo_mpc.propagate(scenario).trajectory[["x_m", "y_m", "z_m"]].to_numpy()[-1]


def errors_m(path: Path, drift: Drift) -> list[float]:
    """After each of DAYS."""
    heading, *lines = path.read_text().splitlines()
    craft = re.search(r"mass (\S+) kg, area (\S+) m2, coefficient (\S+)", heading)
    assert craft, f"{path}: the first line does not describe the spacecraft"
    rows = list(csv.reader(lines[1:]))
    numbers = np.array([row[1:] for row in rows], dtype=float)
    document = {
        "mission": {"start": rows[0][0], "days": 1},
        "station": {"longitude_deg": numbers[0, 6], "longitude_half_width_deg": 1, "latitude_half_width_deg": 1},
        "spacecraft": dict(zip(("mass_kg", "srp_area_m2", "srp_coefficient"), map(float, craft.groups()), strict=True)),
        "initial": {"frame": "GCRF", "position_m": numbers[0, :3].tolist(), "velocity_mps": numbers[0, 3:6].tolist()},
    }
    ends_m = [drift(geo_mpc.load_scenario(document, {"mission.days": days})) for days in DAYS]
    # The rows are half a day apart.
    return np.linalg.norm(ends_m - numbers[2 * np.array(DAYS), :3], axis=1).tolist()
