"""The tables that a reader of a run sees, as columns under plain headings."""

from collections.abc import Mapping
from typing import Any

from geo_mpc._base.constants import DAY_S, HOUR_S
from geo_mpc._loop.flight import Flight
from geo_mpc._loop.verdict import Verdict
from geo_mpc._output.tables import Columns

_MOST_EVENTS = 8


def results(flight: Flight, summary: Mapping[str, Any]) -> Columns:
    station = flight.scenario.station
    return {
        "Days": [summary["days"]],
        "Delta-v (m/s)": [summary["delta_v_mps"]],
        "Propellant (kg)": [summary["propellant_kg"]],
        "Burns": [summary["burns"]],
        "Largest longitude offset": [_against(summary["max_longitude_offset_deg"], station.longitude_half_width_deg)],
        "Largest latitude": [_against(summary["max_latitude_deg"], station.latitude_half_width_deg)],
        "Hours outside": [summary["hours_outside_box"]],
    }


def thrusters(flight: Flight, summary: Mapping[str, Any]) -> Columns:
    listed = flight.scenario.thrusters
    used = [summary["thrusters"][thruster.name] for thruster in listed]
    return {
        "Thruster": [thruster.name for thruster in listed],
        "Kind": [thruster.kind + ", throttled" * thruster.throttle for thruster in listed],
        "Thrust (N)": [thruster.thrust_n for thruster in listed],
        "Isp (s)": [thruster.isp_s for thruster in listed],
        "Delta-v (m/s)": [own["delta_v_mps"] for own in used],
        "Propellant (kg)": [own["propellant_kg"] for own in used],
        "Firing hours": [own["firing_hours"] for own in used],
        "Starts": [own["starts"] for own in used],
    }


def excursions(flight: Flight, verdict: Verdict) -> Columns:
    """A daily swing crosses a limit again and again, so exits on one side for one cause share a row."""
    groups: dict[tuple[str, str, str], list[Any]] = {}
    for each in verdict.excursions:
        groups.setdefault((each.axis, each.side, each.reason), []).append(each)
    return {
        "Limit": [axis if side == "above" else f"{axis}, {side}" for axis, side, _ in groups],
        "First (UTC)": [_minute(flight, own[0].start_s) for own in groups.values()],
        "From day": [round(own[0].start_s / DAY_S, 2) for own in groups.values()],
        "To day": [round(own[-1].end_s / DAY_S, 2) for own in groups.values()],
        "Exits": [len(own) for own in groups.values()],
        "Hours": [sum(each.end_s - each.start_s for each in own) / HOUR_S for own in groups.values()],
        "Peak": [f"{max(e.peak for e in own):.5g}" + "°" * (key[0] != "eccentricity") for key, own in groups.items()],
        "Why": [reason for *_, reason in groups],
    }


def violations(flight: Flight, verdict: Verdict) -> Columns:
    """A row for each rule and thruster."""
    groups: dict[tuple[str, str], list[Any]] = {}
    for each in verdict.violations:
        groups.setdefault((each.rule, each.thruster), []).append(each)
    return {
        "Rule": [rule for rule, _ in groups],
        "Thruster": [thruster for _, thruster in groups],
        "Breaks": [len(own) for own in groups.values()],
        "First (UTC)": [_minute(flight, own[0].time_s) for own in groups.values()],
        "What happened then": [own[0].detail for own in groups.values()],
    }


def setting(flight: Flight, summary: Mapping[str, Any]) -> Columns:
    """What was assumed, in the words of the scenario file."""
    scenario = flight.scenario
    rules = scenario.rules.model_dump(exclude_defaults=True)
    if "no_burn" in rules:
        rules["no_burn windows"] = len(rules.pop("no_burn"))
    failures = [
        f"{failure.thruster} on day {failure.day:g}"
        + (f", to {failure.thrust_fraction:g} of its thrust" if failure.thrust_fraction else "")
        for failure in scenario.failures[:_MOST_EVENTS]
    ]
    if len(scenario.failures) > _MOST_EVENTS:
        failures.append(f"and {len(scenario.failures) - _MOST_EVENTS} more")
    rows = {
        "mission": f"start = {_minute(flight, 0.0)} UTC, days = {scenario.mission.days:g}",
        "station": _keys(scenario.station.model_dump()),
        "spacecraft": _keys(scenario.spacecraft.model_dump()),
        "rules": _keys(rules),
        "failures": "; ".join(failures),
        "errors": _keys(scenario.errors.model_dump(exclude_defaults=True)) if scenario.errors.present else "",
        "forces": _keys(scenario.forces.model_dump()),
    }
    if "method" in summary:
        tuning = scenario.controller.model_dump(exclude_defaults=True, exclude={"method"})
        rows["controller"] = _keys({"method": summary["method"]} | tuning)
    return {"Table": list(rows), "Settings": [text or "none" for text in rows.values()]}


def _keys(table: Mapping[str, Any]) -> str:
    def shown(value: Any) -> str:
        return str(value).lower() if isinstance(value, bool) else f"{value:.10g}" if isinstance(value, float) else value

    return ", ".join(
        f"{key}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{shown(v)}" for key, v in table.items() if v is not None
    )


def _against(reach_deg: float, limit_deg: float) -> str:
    return f"{reach_deg:.5g}° of ±{limit_deg:g}°"


def _minute(flight: Flight, time_s: float) -> str:
    return flight.scenario.epoch.iso([time_s])[0][:16].replace("T", "\N{NO-BREAK SPACE}")
