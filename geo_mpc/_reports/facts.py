"""The tables and labelled lines of a run's report, which the terminal and Jupyter show too."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._reports import ranking, words
from geo_mpc._reports.faults import false_alarms, faults
from geo_mpc._reports.report import Part
from geo_mpc._reports.tables import Columns, burn_columns, steering_used
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._simulation.excursions import ANGLES, Excursion
from geo_mpc._simulation.flight import Flight
from geo_mpc._simulation.integrals import peak_momentum_nms
from geo_mpc._simulation.verdict import Verdict


def results(flight: Flight, summary: Mapping[str, Any]) -> Columns:
    station = flight.scenario.station
    longitude = f"Largest longitude offset {words.JUDGED_AT[station.longitude_at]}".strip()
    return {
        "Days": [summary["days"]],
        "Delta-v (m/s)": [summary["delta_v_mps"]],
        "Propellant (kg)": [summary["propellant_kg"]],
        "Burns": [summary["burns"]],
        longitude: [_offset_and_limit(summary["max_longitude_offset_deg"], station.longitude_half_width_deg)],
        "Largest latitude": [_offset_and_limit(summary["max_latitude_deg"], station.latitude_half_width_deg)],
        "Hours outside": [summary["hours_outside_box"]],
    }


def delta_v_by_axis(flight: Flight) -> dict[str, str]:
    """The absolute RTN components of the burns, summed. A canted burn counts on several axes."""
    if not flight.burns:
        return {}
    burns = burn_columns(flight)
    radial_mps, east_west_mps, north_south_mps = (abs(burns[f"delta_v_{axis}_mps"]).sum() for axis in "rtn")
    parts = [f"{north_south_mps:.4g} m/s north-south", f"{east_west_mps:.4g} m/s east-west"]
    if radial_mps:
        parts.append(f"{radial_mps:.4g} m/s radial")
    is_canted = radial_mps + east_west_mps + north_south_mps > 1.001 * flight.burn_delta_v_mps.sum()
    return {"Delta-v by axis": ", ".join(parts) + ("; a canted burn counts in each" if is_canted else "")}


def thrusters(flight: Flight, summary: Mapping[str, Any]) -> Columns:
    listed = flight.scenario.thrusters
    used = [summary["thrusters"][thruster.name] for thruster in listed]
    missed = Counter(burn.thruster for burn in flight.burns if not burn.thrust_n)
    columns: Columns = {
        "Thruster": [thruster.name for thruster in listed],
        "Delta-v (m/s)": [own["delta_v_mps"] for own in used],
        "Propellant (kg)": [own["propellant_kg"] for own in used],
        "Firing hours": [own["firing_hours"] for own in used],
        "Starts": [own["starts"] for own in used],
    }
    if missed:
        columns["Burns with no thrust"] = [missed[thruster.name] for thruster in listed]
    return columns


def propellant(summary: Mapping[str, Any]) -> dict[str, str]:
    """What is left in each named tank, and what the starts lost."""
    lines = {}
    for name, tank in summary.get("tanks", {}).items():
        used = "to be used" if words.is_planned(summary) else "used"
        empty = f"; empty from {words.minute_text(tank['empty_utc'])} UTC" if tank["empty_utc"] else ""
        lines[f"Tank: {name}"] = f"{tank['used_kg']:.5g} kg {used}, leaving {tank['left_kg']:.5g} kg{empty}"
    if summary.get("start_loss_kg"):
        lines["Lost at starts"] = f"{summary['start_loss_kg']:.4g} kg, which is included in the propellant"
    return lines


def wheels_and_steering(flight: Flight) -> dict[str, str]:
    """The peak momentum and the largest steering, beside their limits."""
    scenario = flight.scenario
    lines = {}
    if scenario.momentum:
        peaks = zip("RTN", peak_momentum_nms(flight), scenario.momentum.max_nms, strict=True)
        by_axis = ", ".join(f"{axis} {peak_nms:.3g} of ±{max_nms:g}" for axis, peak_nms, max_nms in peaks)
        lines["Peak momentum"] = f"{by_axis} N m s"
    if flight.burns and any(thruster.is_steerable for thruster in scenario.thrusters):
        angles_deg, offsets_m = steering_used(flight)
        lines["Steering"] = f"up to {angles_deg.max():.3g}° from a thruster's own direction"
        if offsets_m.any():
            lines["Steering"] += f", with the line of thrust up to {100 * offsets_m.max():.3g} cm off centre"
    return lines


def excursions(flight: Flight, verdict: Verdict) -> Columns:
    """The daily oscillation crosses a limit repeatedly, so exits with the same side and cause share a row."""
    groups: dict[tuple[str, str, str], list[Excursion]] = {}
    for each in verdict.excursions:
        groups.setdefault((each.axis, each.side, each.reason), []).append(each)
    return {
        "Limit": [_limit_label(axis, side) for axis, side, _ in groups],
        "First (UTC)": [_minute(flight, own[0].start_s) for own in groups.values()],
        "From day": [round(own[0].start_s / DAY_S, 2) for own in groups.values()],
        "To day": [round(own[-1].end_s / DAY_S, 2) for own in groups.values()],
        "Exits": [len(own) for own in groups.values()],
        "Hours": [sum(each.end_s - each.start_s for each in own) / HOUR_S for own in groups.values()],
        "Peak": [max(each.peak for each in own) for own in groups.values()],
        "Cause": [reason for *_, reason in groups],
    }


def violations(flight: Flight, verdict: Verdict) -> Columns:
    """A row for each rule and thruster."""
    groups: dict[tuple[str, str], list[Any]] = {}
    for each in verdict.violations:
        groups.setdefault((each.rule, each.thruster), []).append(each)
    return {
        "Rule": [rule for rule, _ in groups],
        "Thruster": [thruster for _, thruster in groups],
        "Violations": [len(own) for own in groups.values()],
        "First (UTC)": [_minute(flight, own[0].time_s) for own in groups.values()],
        "First violation": [own[0].detail for own in groups.values()],
    }


def fault_table(flight: Flight) -> Columns:
    """A row for each unannounced failure, and for each false alarm."""
    rows = []
    for fault in faults(flight):
        if fault.first_missed_s is None:
            outcome = "the thruster was not commanded while faulty"
        elif fault.found_s is None:
            outcome = "not detected"
        else:
            outcome = f"detected {(fault.found_s - fault.first_missed_s) / DAY_S:.1f} days after that burn"
        rows.append((fault.failure.thruster, fault.failure.time_s, fault.first_missed_s, fault.found_s, outcome))
    alarms = [(name, None, None, time_s, "false alarm") for name, time_s in false_alarms(flight)]
    names, failed_s, missed_s, found_s, outcomes = zip(*rows, *alarms, strict=True)
    return {
        "Thruster": names,
        "Failed on day": _days(failed_s),
        "First missed burn on day": _days(missed_s),
        "Detected on day": _days(found_s),
        "Outcome": outcomes,
    }


def records(rows: Iterable[Mapping[str, Any]]) -> Columns:
    """Columns for rows that need not share their keys."""
    listed = list(rows)
    keys = dict.fromkeys(key for row in listed for key in row)
    return {key: [row.get(key) for row in listed] for key in keys}


def findings(flight: Flight, verdict: Verdict, summary: Mapping[str, Any]) -> list[Part]:
    """Exits, rule violations, faults, and a user's own constraints and costs. Most runs have none of these."""
    parts: list[Part] = []
    if verdict.excursions:
        parts.append(("Exits from the box", excursions(flight, verdict)))
    if verdict.violations:
        parts.append(("Rule violations", violations(flight, verdict)))
    if (summary.get("kind") != "propagate" and faults(flight)) or false_alarms(flight):
        parts.append(("Unannounced failures and false alarms", fault_table(flight)))
    for key in ("constraints", "costs"):
        if summary.get(key):
            parts.append((f"Your own {key}", words.headed(records(summary[key]))))
    return parts


def prospects(flight: Flight, summary: Mapping[str, Any]) -> dict[str, str]:
    """The wheels, the tanks, the outlook, the mission's cost, the bound and the steady state, where there are any."""
    estimate = words.estimate_text(summary)
    found = {
        **wheels_and_steering(flight),
        **propellant(summary),
        "Outlook": words.outlook_text(summary) if flight.duration_s < flight.scenario.duration_s else None,
        **risk(flight.scenario, summary),
        "Whole mission": estimate and f"{estimate} in {words.days_text(flight.scenario.mission.days)}",
        "Lower bound": _bound_text(flight, summary) if "bound_kg" in summary else None,
    }
    if summary.get("kind") == "run" and ranking.mission_cost(summary, flight.scenario.mission.days) is not None:
        found |= end_of_mission(summary)
    found |= steady_state(summary)
    return {label: text for label, text in found.items() if text}


def risk(scenario: Scenario, summary: Mapping[str, Any]) -> dict[str, str]:
    """The predicted risk and the failed plans of a run or a fleet, as far as the summary has them."""
    lines = {}
    if (probability := summary.get("exit_probability")) is not None:
        whose = " for one or more satellites" if summary.get("kind") == "fleet" else ""
        outcome = "met" if summary["risk_met"] else "not met"
        lines["Exit probability"] = (
            f"{words.probability_text(probability)}{whose} in these days; the stated "
            f"risk of {100 * scenario.controller.risk:g}% a year, scaled to these days, is {outcome}"
        )
    elif "exit_probability" in summary:
        lines["Exit probability"] = "not predicted for a controller of your own"
    if box := words.required_box_text(summary):
        lines["Box that would meet it"] = box
    if text := words.risk_text(summary):
        lines["Risk"] = text
    if summary.get("failed_plans"):
        lines["Failed plans"] = f"{summary['failed_plans']} flown after failing the check on the nonlinear propagator"
    return lines


def end_of_mission(summary: Mapping[str, Any]) -> dict[str, str]:
    """A reminder that a total up to the mission's end includes a saving that cannot be repeated."""
    if not summary["in_box"]:
        return {}
    # The other controllers do not plan for the end, but they too may finish nearer the edge than they began.
    planned = summary.get("method", "mpc") in ("mpc", "classical") or summary.get("mission_estimate_kg") is not None
    text = f"the total {'includes' if planned else 'may include'} a one-off saving from ending at the edge of the box"
    advice = "" if ranking.NO_STEADY_STATE_KEY in summary else "; --steady-state gives the yearly cost"
    return {"End of mission": text + advice}


def steady_state(summary: Mapping[str, Any]) -> dict[str, str]:
    """The steady-state yearly cost, or the reason why there is none, if it was requested."""
    if ranking.NO_STEADY_STATE_KEY not in summary:
        return {}
    if reason := summary[ranking.NO_STEADY_STATE_KEY]:
        return {"Steady state": f"none, because {reason}"}
    kg, mps = (summary[ranking.STEADY_STATE_KEYS[unit]] for unit in ("kg", "mps"))
    return {"Steady state": f"{kg:.4g} kg and {mps:.4g} m/s a year"}


def _bound_text(flight: Flight, summary: Mapping[str, Any]) -> str:
    if summary["bound_kg"] is None:
        return "no plan can hold this box"
    if summary.get("mission_bound_kg") and summary.get("mission_estimate_kg") is not None:
        ratio = summary["mission_estimate_kg"] / summary["mission_bound_kg"]
        return f"{summary['mission_bound_kg']:.5g} kg for the whole mission; the estimate is {ratio:.3f} times that"
    text = f"{summary['bound_kg']:.5g} kg"
    if summary["days"] < flight.scenario.mission.days:
        text += " in these days of the optimal plan for the whole mission"
    if summary["ratio_to_bound"] is not None:
        text += f"; this run used {summary['ratio_to_bound']:.3f} times that"
    return text


def _offset_and_limit(offset_deg: float, limit_deg: float) -> str:
    return f"{offset_deg:.5g}°, free" if math.isinf(limit_deg) else f"{offset_deg:.5g}° of ±{limit_deg:g}°"


def _limit_label(axis: str, side: str) -> str:
    label = axis if side == "above" else f"{axis}, {side}"
    return f"{label} (°)" if axis in ANGLES else label


def _days(times_s: Iterable[float | None]) -> list[float | None]:
    return [None if time_s is None else round(time_s / DAY_S, 2) for time_s in times_s]


def _minute(flight: Flight, time_s: float) -> str:
    return words.minute_text(flight.scenario.epoch.iso([time_s])[0])
