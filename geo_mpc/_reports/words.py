"""Headings and phrases that reports, figures and the terminal share, so that all three use the same terms."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from geo_mpc._core.wording import count as count
from geo_mpc._core.wording import days_text as days_text
from geo_mpc._core.wording import limit_text as limit_text
from geo_mpc._core.wording import longitude_text as longitude_text
from geo_mpc._core.wording import minute_text as minute_text
from geo_mpc._simulation.verdict import PLANNED_KINDS

# Where one suffix is the ending of another, the longer must come first.
_UNITS = {
    "_deg_per_day": "°/day",
    "_mps_per_year": "m/s a year",
    "_kg_per_year": "kg a year",
    "_percent": "%",
    "_mps": "m/s",
    "_deg": "°",
    "_kg": "kg",
    "_nms": "N m s",
    "_km": "km",
    "_m2": "m²",
    "_utc": "UTC",
    "_m": "m",
    "_n": "N",
    "_s": "s",
}
_SPELLINGS = {
    "delta v": "delta-v",
    "half width": "half-width",
    "srp": "SRP",
    "isp": "Isp",
    "time average": "time-average",
}
JUDGED_AT = {"every_instant": "", "nodes": "at the nodes", "daily_mean": "as a daily mean"}
REQUIRED_KEYS = {axis: f"required_{axis}_half_width_deg" for axis in ("longitude", "latitude")}
_HEADINGS = {
    "box_used": "Box used",
    "covered_fraction": "Fraction in view",
    "cost_mps": "Cost (m/s)",
    "detected_failures": "Fault detected in",
    "detection_days": "Days from failure",
    "detection_days_from_missed_burn": "Days from missed burn",
    "east_west_kg": "East-west (kg)",
    "extra_estimate_percent": "Extra (%)",
    "extra_propellant_percent": "Extra (%)",
    "extra_steady_state_percent": "Extra (%)",
    "failed": "Failed thruster",
    "failure_day": "On day",
    "hours_outside_box": "Hours outside",
    "in_box": "In the box",
    "largest_part": "Peak, as a fraction of its limit",
    "max_elevation_deg": "Maximum elevation (°)",
    "max_latitude_deg": "Largest latitude (°)",
    "max_longitude_offset_deg": "Largest longitude offset (°)",
    "min_elevation_deg": "Minimum elevation (°)",
    "mission_kg": "Whole mission (kg)",
    "north_south_kg": "North-south (kg)",
    "outlook_exit_utc": "Will leave the box (UTC)",
    "phasing_mps": "Two impulses (m/s)",
    "possible": "Feasible",
    "ratio_to_error_free": "Ratio to error-free",
    "rules_kept": "Rules satisfied",
    "wheels_kept": "Wheels within limits",
    "max_momentum_nms": "Peak momentum (N m s)",
    "kept": "Satisfied",
    "bound_kg": "Lower bound (kg)",
    "relocation_kg": "Moves (kg)",
}


def heading(key: str) -> str:
    """A plain heading with its unit, for a column of a CSV file or a dotted key of a scenario."""
    if key in _HEADINGS:
        return _HEADINGS[key]
    suffix = next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
    name = f" {key.removesuffix(suffix).replace('.', ' ').replace('_', ' ')} "
    for written, spelt in _SPELLINGS.items():
        name = name.replace(f" {written} ", f" {spelt} ")
    name = name.strip()
    name = name[:1].upper() + name[1:]
    return f"{name} ({_UNITS[suffix]})" if suffix else name


def headed(columns: Mapping[str, Any]) -> dict[str, Any]:
    """The columns under readable headings. If two keys give the same heading, the second keeps its key."""
    table: dict[str, Any] = {}
    for key, values in columns.items():
        table[key if heading(key) in table else heading(key)] = values
    return table


def all_runs(number: int) -> str:
    return {1: "The one run", 2: "Both runs"}.get(number, f"All {number} runs")


def days_label(start_iso: str) -> str:
    return f"Days after {start_iso[:16].replace('T', ' ')} UTC"


def shortened(text: object, longest: int) -> str:
    """A user's text on one line, with its middle replaced by an ellipsis if it is too long."""
    line = " ".join(str(text).split())
    return f"{line[: longest // 2]}…{line[-((longest - 1) // 2) :]}" if len(line) > longest else line


def is_planned(summary: Mapping[str, Any]) -> bool:
    """Whether the burns are still to be flown, so that the text must speak of the future."""
    return summary.get("kind") in PLANNED_KINDS


def will_lose_box(summary: Mapping[str, Any]) -> bool:
    """Whether the satellite will leave the box after the last day flown, whichever burns are made."""
    return bool(summary.get("outlook_exit_utc"))


def went_well(summary: Mapping[str, Any]) -> bool:
    """Whether the run is `ok` and its outlook is good too. `ok` alone covers only the days flown."""
    return bool(summary["in_box"] and summary["rules_kept"]) and not will_lose_box(summary)


def needs_attention(summary: Mapping[str, Any]) -> bool:
    """Whether a run has a warning, and so is shown in amber even if it went well."""
    raised = any(summary.get(key) for key in ("overspent", "risk_exit_utc", "detected_failures", "failed_plans"))
    # These are null where nothing was predicted, and absent from the results of earlier releases.
    return raised or any(summary.get(key) is False for key in ("risk_met", "radial_normal_kept"))


def outcome(summary: Mapping[str, Any]) -> str:
    """The verdict in a few words, for a figure or a table."""
    findings = ["stayed in the box" if summary["in_box"] else "LEFT THE BOX"]
    if summary.get("wheels_kept") is False:
        findings.append("SATURATED THE WHEELS")
    elif not summary["rules_kept"]:
        findings.append("VIOLATED A RULE")
    if summary.get("overspent"):
        findings.append("EXCESSIVE DELTA-V")
    if summary.get("risk_exit_utc"):
        findings.append(f"AT RISK from {summary['risk_exit_utc'][:10]}")
    elif summary.get("risk_met") is False:
        findings.append("RISK NOT MET")
    if summary.get("failed_plans"):
        findings.append(count(summary["failed_plans"], "failed plan").upper())
    if will_lose_box(summary):
        findings.insert(0, f"WILL LEAVE THE BOX on {summary['outlook_exit_utc'][:10]}")
    return ", ".join(findings)


def outlook_text(summary: Mapping[str, Any]) -> str | None:
    """The prediction for the time after the last day, or None if the summary has none."""
    if "outlook_exit_utc" not in summary:
        return None
    if will_lose_box(summary):
        return (
            f"The satellite will leave the box on {minute_text(summary['outlook_exit_utc'])} UTC. No plan prevents it."
        )
    return "The satellite is predicted to be able to stay in the box after the last day."


def risk_text(summary: Mapping[str, Any]) -> str | None:
    if not summary.get("risk_exit_utc"):
        return None
    return f"Errors could take the satellite out of the box from {minute_text(summary['risk_exit_utc'])} UTC."


def probability_text(probability: float) -> str:
    """A percentage to two digits. Extreme values are given only as limits, because a linear analysis has poor tails."""
    if probability < 1e-6:
        return "under 0.0001%"
    return "over 99%" if probability > 0.99 else f"{100 * probability:.2g}%"


def required_box_text(summary: Mapping[str, Any]) -> str:
    """The half-widths that would meet the stated risk, where the box's own do not."""
    return " and ".join(f"±{summary[key]:g}° in {axis}" for axis, key in REQUIRED_KEYS.items() if summary.get(key))


def losses(summaries: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """A warning for each of these named runs that will leave the box after its last day."""
    return [
        f"{name} will leave the box on {summary['outlook_exit_utc'][:16]}Z. No plan prevents it."
        for name, summary in summaries.items()
        if will_lose_box(summary)
    ]


def estimate_text(summary: Mapping[str, Any]) -> str | None:
    """The estimated cost of the whole mission, for a run that flew only its first days."""
    if summary.get("mission_estimate_kg") is None:
        return None
    text = f"about {summary['mission_estimate_kg']:.4g} kg"
    if summary.get("mission_estimate_mps") is not None:
        text += f" and {summary['mission_estimate_mps']:.4g} m/s"
    return text


@cache
def software_version() -> str:
    from importlib.metadata import version

    return version("geo-mpc")
