"""Fly the burns of a run or plan folder in Orekit, and compare the result with the folder's own trajectory.

Each arc starts from the folder's state, since open-loop differences grow without limit. The folder is read as plain
files, with no geo_mpc code. Thruster rules are not checked: `geo-mpc propagate --burns` does that.
Exit status: 0 pass, 1 fail, 2 the check could not be made.
"""

import argparse
import csv
import itertools
import json
import math
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import table, why_missing

ARC_S = 2 * 86400.0
SIDEREAL_DAY_S = 86164.0989
COLUMNS = ("x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps", "mass_kg")
# Several times what the two force models differ by in an arc, and far less than a burn does.
TOLERANCES = {"Position difference, m": 15.0, "Velocity difference, m/s": 0.0015, "Mass difference, kg": 1e-5}


class Burn(NamedTuple):
    start_s: float
    end_s: float
    thruster: dict[str, Any]
    thrust_n: float


class Series(NamedTuple):
    times_s: np.ndarray
    values: np.ndarray


class Folder:
    def __init__(self, path: Path) -> None:
        self.scenario = tomllib.loads((path / "scenario.toml").read_text(encoding="utf-8"))
        summary = json.loads((path / "summary.json").read_text(encoding="utf-8"))
        self.kind = summary["kind"]
        self._require_checkable()
        import orekit_peer as orekit

        rows = _rows(path / "trajectory.csv")
        if len(rows) < 2:
            raise ValueError("trajectory.csv has fewer than two rows")
        self.labels = [row["time_utc"] for row in rows]
        self.epoch = orekit.instant(self.labels[0])
        self.times_s = np.array([orekit.instant(label).durationFrom(self.epoch) for label in self.labels]).round(6)
        self.states = np.array([[float(row[key]) for key in COLUMNS] for row in rows])
        if not ((np.diff(self.times_s) > 0).all() and abs(self.times_s[-1] - 86400 * summary["days"]) < 1):
            raise ValueError("trajectory.csv is out of order, or does not span the days in summary.json")
        thrusters = {thruster["name"]: thruster for thruster in self.scenario.get("thrusters", [])}
        self.burns = []
        for line, row in enumerate(_rows(path / "burns.csv"), start=2):
            start_s = orekit.instant(row["start_utc"]).durationFrom(self.epoch)
            duration_s = float(row["duration_s"])
            thrust_n = float(row["thrust_n"])
            thruster = thrusters.get(row["thruster"]) or thrusters.get(row["thruster"].removeprefix("'"))
            if not (thruster and 0 <= duration_s < np.inf and 0 <= thrust_n < np.inf):
                raise ValueError(f"burns.csv, line {line}: an unknown thruster, or an impossible duration or thrust")
            self.burns.append(Burn(round(start_s, 6), round(start_s + duration_s, 6), thruster, thrust_n))

    def _require_checkable(self) -> None:
        forces = self.scenario["forces"]
        errors = self.scenario["errors"]
        if forces["earth_rotation"] != "iers" or (forces["radiation"] and not forces["shadow"]):
            raise ValueError("its Earth turns uniformly or casts no shadow, unlike Orekit's. Use the standard forces")
        if self.kind not in ("plan", "propagate") and (errors["pointing_deg"] or errors["srp_coefficient"]):
            raise ValueError("the folder does not hold its draws of pointing and radiation errors. Run without them")


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file, restval=""))


def arcs(times_s: np.ndarray) -> Iterator[tuple[int, int]]:
    first = 0
    while first < len(times_s) - 1:
        last = max(first + 1, int(np.searchsorted(times_s, times_s[first] + ARC_S, side="right")) - 1)
        yield first, last
        first = last


def fly_arc(folder: Folder, forces: list[Any], first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """The differences at the arc's end, as in TOLERANCES, and rows of time (s), longitude and latitude (deg)."""
    import orekit_peer as orekit

    start_s = float(folder.times_s[first])
    end_s = float(folder.times_s[last])
    burns = [burn for burn in folder.burns if burn.thrust_n and burn.start_s < end_s and burn.end_s > start_s]
    edges_s = {start_s, end_s} | {edge for burn in burns for edge in burn[:2] if start_s < edge < end_s}
    state = orekit.to_state(folder.epoch.shiftedBy(start_s), folder.states[first])
    track = []
    for from_s, to_s in itertools.pairwise(sorted(edges_s)):
        firing = [(burn.thruster, burn.thrust_n) for burn in burns if burn.start_s <= from_s < burn.end_s]
        state, samples = orekit.fly(state, to_s - from_s, forces, firing)
        track += [(from_s + flown_s, *angles_deg) for flown_s, *angles_deg in samples]
    apart = orekit.to_numbers(state) - folder.states[last]
    differences = [np.linalg.norm(apart[:3]), np.linalg.norm(apart[3:6]), abs(apart[6])]
    return np.array(differences), np.array(track)


def at_nodes(times_s: np.ndarray, offsets_deg: np.ndarray, latitudes_deg: np.ndarray) -> Series:
    """The offset at each crossing of the equator."""
    before = np.flatnonzero(np.diff(latitudes_deg > 0))
    after = before + 1
    fraction = latitudes_deg[before] / (latitudes_deg[before] - latitudes_deg[after])
    nodes_s = times_s[before] + fraction * (times_s[after] - times_s[before])
    return Series(nodes_s, np.interp(nodes_s, times_s, offsets_deg))


def daily_means(times_s: np.ndarray, offsets_deg: np.ndarray) -> Series:
    """The mean over each sidereal day that starts at a sample and lies within the flight, dated at its middle."""
    trapezoids = np.diff(times_s) * (offsets_deg[:-1] + offsets_deg[1:]) / 2
    integral = np.concatenate([[0.0], trapezoids.cumsum()])
    whole = times_s + SIDEREAL_DAY_S <= times_s[-1]
    starts_s = times_s[whole]
    means_deg = (np.interp(starts_s + SIDEREAL_DAY_S, times_s, integral) - integral[whole]) / SIDEREAL_DAY_S
    return Series(starts_s + SIDEREAL_DAY_S / 2, means_deg)


def box_quantities(station: dict[str, Any], track: np.ndarray) -> Iterator[tuple[str, float, Series]]:
    """The name, limit and values of each quantity that the box bounds."""
    times_s, longitudes_deg, latitudes_deg = track.T
    offsets_deg = (longitudes_deg - station["longitude_deg"] + 180) % 360 - 180
    half_width_deg = station["longitude_half_width_deg"]
    match station.get("longitude_at", "every_instant"):
        case "every_instant":
            yield "Longitude offset, deg", half_width_deg, Series(times_s, offsets_deg)
        case "nodes":
            yield "Longitude offset at nodes, deg", half_width_deg, at_nodes(times_s, offsets_deg, latitudes_deg)
        case "daily_mean":
            yield "Daily mean longitude offset, deg", half_width_deg, daily_means(times_s, offsets_deg)
        case unknown:
            raise ValueError(f"station.longitude_at is {unknown!r}, not every_instant, nodes or daily_mean")
    if math.isfinite(station["latitude_half_width_deg"]):
        yield "Latitude, deg", station["latitude_half_width_deg"], Series(times_s, latitudes_deg)


def result_row(folder: Folder, name: str, limit: float, series: Series) -> dict[str, Any]:
    if not len(series.values):
        raise ValueError(f"the flight is too short to have a {name.split(',')[0].lower()}. Fly more days")
    sizes = abs(series.values)
    nearest_row = abs(folder.times_s - series.times_s[sizes.argmax()]).argmin()
    return {
        "Quantity": name,
        "Largest": f"{sizes.max():.6g}",
        "Limit": limit,
        "Near": folder.labels[nearest_row],
        "Result": "pass" if sizes.max() <= limit else "FAIL",
    }


def compare(folder: Folder) -> list[dict[str, Any]]:
    """A row for each quantity, with position first."""
    import orekit_peer as orekit

    forces = orekit.natural_forces(folder.scenario["forces"], folder.scenario["spacecraft"])
    spans = list(arcs(folder.times_s))
    differences, tracks = zip(*(fly_arc(folder, forces, *span) for span in spans), strict=True)
    ends_s = folder.times_s[[last for _, last in spans]]
    quantities = [
        (name, limit, Series(ends_s, values))
        for (name, limit), values in zip(TOLERANCES.items(), np.transpose(differences), strict=True)
    ]
    if folder.kind != "relocate":
        quantities += box_quantities(folder.scenario["station"], np.concatenate(tracks))
    return [result_row(folder, *quantity) for quantity in quantities]


def check(folder: Folder) -> bool:
    rows = compare(folder)
    moving = folder.kind == "relocate"
    count = len(list(arcs(folder.times_s)))
    note = f"{len(folder.burns)} burns over {folder.times_s[-1] / 86400:g} days, in {count} arcs."
    table("Flown in Orekit", note + " The box is not checked in a relocation." * moving, rows)
    faults = [row["Quantity"].split(",")[0].lower() for row in rows if row["Result"] != "pass"]
    if faults:
        print(f"FAIL: past the limit in {', '.join(faults)}.")
    else:
        print(f"PASS: Orekit agrees with the trajectory{'' if moving else ', and stays in the box'}.")
    return not faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="RUN_FOLDER")
    path = parser.parse_args().folder
    if reason := why_missing("Orekit"):
        print(reason, file=sys.stderr)
        return 2
    from jpype import JException

    try:
        return 0 if check(Folder(path)) else 1
    except KeyError as key:
        print(f"{path}: cannot be checked: it lacks {key}. Give a folder that a run or plan wrote.", file=sys.stderr)
    except (OSError, ValueError, JException) as error:
        print(f"{path}: cannot be checked: {error}.", file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main())
