"""Writes and reads run folders."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from geo_mpc._astro.time import Epoch
from geo_mpc._base.text import read_text
from geo_mpc._dynamics.trajectory import Trajectory
from geo_mpc._loop.flight import Flight
from geo_mpc._loop.verdict import Verdict
from geo_mpc._mission.burns import Burn
from geo_mpc._mission.loading import load_scenario
from geo_mpc._output import tables


def write_run(folder: Path, flight: Flight, verdict: Verdict, summary: dict[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, columns in {
        "burns": tables.burn_columns(flight),
        "trajectory": tables.trajectory_columns(flight),
        "excursions": tables.excursion_columns(verdict),
        "violations": tables.violation_columns(verdict),
    }.items():
        iso = flight.scenario.epoch.iso
        cells = [iso(v) if key.endswith("_utc") else np.asarray(v).tolist() for key, v in columns.items()]
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([list(columns), *zip(*cells, strict=True)])
    (folder / "summary.json").write_text(json.dumps(summary, indent=2), encoding="utf-8")
    (folder / "scenario.toml").write_text(flight.scenario.to_toml(), encoding="utf-8")


def read_run(folder: Path) -> tuple[Flight, dict[str, Any]]:
    scenario = load_scenario(folder / "scenario.toml")
    rows = list(csv.DictReader(read_text(folder / "trajectory.csv").splitlines()))
    times_s = np.array([Epoch.parse(row["time_utc"]) - scenario.epoch for row in rows])
    states = np.array([[float(row[key]) for key in (*tables.STATE_COLUMNS, "mass_kg")] for row in rows])
    rows = list(csv.DictReader(read_text(folder / "burns.csv").splitlines()))
    burns, commands = (
        tuple(
            Burn(
                row["thruster"],
                Epoch.parse(row["start_utc"]) - scenario.epoch,
                float(row["duration_s"]),
                float(row[key]),
            )
            for row in rows
        )
        for key in ("thrust_n", "commanded_thrust_n")
    )
    flight = Flight(scenario, Trajectory.from_cartesian(times_s, states[:, :6], states[:, 6]), burns, commands)
    return flight, json.loads(read_text(folder / "summary.json"))
