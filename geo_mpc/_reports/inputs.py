"""The inputs of a result: its scenario, its orbit file and the version of the software."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from geo_mpc._reports.report import Facts, Part
from geo_mpc._scenario.description import thruster_table
from geo_mpc._scenario.scenario import Scenario, described


def orbit_keys(scenario: Scenario) -> dict[str, str]:
    """Summary keys that name the orbit file of a scenario as it was loaded. Its resolved form has only the state."""
    initial = scenario._source.document.get("initial") or {}
    if not initial.get("file"):
        return {}
    path = scenario._source.path.parent / Path(initial["file"]).expanduser()
    if path.is_relative_to(Path.cwd()):
        path = path.relative_to(Path.cwd())
    keys = {"orbit_file": path.as_posix()}
    if initial.get("object"):
        keys["orbit_object"] = str(initial["object"])
    return keys


def origin(summary: Mapping[str, Any]) -> dict[str, str]:
    """The orbit file and the software that a summary records."""
    lines = {}
    if summary.get("orbit_file"):
        chosen = f", object {summary['orbit_object']}" if summary.get("orbit_object") else ""
        lines["Orbit file"] = f"{summary['orbit_file']}{chosen}"
    if summary.get("geo_mpc_version"):
        lines["Computed by"] = f"geo-mpc {summary['geo_mpc_version']}"
    return lines


def input_parts(scenario: Scenario, more: Mapping[str, str] | None = None, heading: str = "Inputs") -> list[Part]:
    """The section that ends a report. Lines in `more` replace or follow the scenario's own."""
    parts: list[Part] = [(heading, Facts(described(scenario) | dict(more or {})))]
    if scenario.thrusters:
        parts.append(("", thruster_table(scenario.thrusters)))
    return parts
