"""Judges a flight: the box, the rules and the cost."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.burn_table import committed_burns
from geo_mpc._scenario.rules import Violation, broken_rules, tank_violations, unbroken_firing_words
from geo_mpc._scenario.scenario import FORMAT_VERSION, Scenario
from geo_mpc._scenario.tanks import EMPTY_KG, start_losses_kg
from geo_mpc._simulation.causes import unusual_cost_words
from geo_mpc._simulation.excursions import ANGLES, Excursion, find_excursions, time_outside_s
from geo_mpc._simulation.flight import Flight
from geo_mpc.problem._constraints import Constraint, StateConstraint, firing_constraints, state_constraints

_ROUNDING_S = 0.005  # Lets through a table whose times were rounded to the millisecond.


@dataclass(frozen=True)
class Verdict:
    excursions: list[Excursion]
    violations: list[Violation]
    summary: dict[str, Any]


def judge(flight: Flight) -> Verdict:
    scenario = flight.scenario
    excursions = find_excursions(flight)
    violations = sorted([*_broken_rules(flight), *_passed_caps(flight)], key=lambda violation: violation.time_s)
    _, longitudes_rad = flight.signals.measure(state_constraints(scenario)[0])
    latitudes_rad = flight.signals.at("latitude", flight.signals.times_s("latitude"))
    summary = {
        "format_version": FORMAT_VERSION,
        "name": flight.scenario.name,
        "start_utc": str(flight.scenario.epoch),
        "days": flight.duration_s / DAY_S,
        "delta_v_mps": float(flight.burn_delta_v_mps.sum()),
        "propellant_kg": float(flight.burn_propellant_kg.sum()),
        "in_box": not excursions,
        "rules_kept": not violations,
        "max_longitude_offset_deg": float(np.degrees(abs(longitudes_rad).max(initial=0.0))),
        "max_latitude_deg": float(np.degrees(abs(latitudes_rad).max())),
        "max_inclination_deg": float(flight.inclination_deg.max()),
        "max_eccentricity": float(np.hypot(*flight.offsets[:, STATE.eccentricity].T).max()),
        "hours_outside_box": time_outside_s(excursions) / HOUR_S,
        "burns": len(flight.burns),
        "verdict": _in_words(flight, excursions, violations),
        "thrusters": _by_thruster(flight),
    }
    if any(thruster.start_loss_kg for thruster in scenario.thrusters):
        summary["start_loss_kg"] = float(start_losses_kg(scenario, flight.burns).sum())
    if scenario.spacecraft.tanks:
        summary["tanks"] = _by_tank(flight)
    if scenario._constraints:
        passed = _names_passed(excursions, violations)
        summary["constraints"] = [
            {"name": own.name, "kept": own.name not in passed, "largest_part": _largest_part(flight, own)}
            for own in scenario._constraints
        ]
    if scenario._costs:
        sizes = list(zip(flight.burns, flight.burn_delta_v_mps.tolist(), strict=True))
        summary["costs"] = [
            {"name": own.name, "cost_mps": sum(own.of_burn(burn, mps) for burn, mps in sizes if mps)}
            for own in scenario._costs
        ]
    return Verdict(excursions, violations, summary)


def when(scenario: Scenario, time_s: float) -> str:
    return f"{scenario.epoch.iso([time_s])[0][:16]}Z (day {time_s / DAY_S:.1f})"


def _largest_part(flight: Flight, constraint: Constraint) -> float:
    """The most that was used of a constraint's radius, or of a day's cap."""
    if isinstance(constraint, StateConstraint):
        times_s, deviations = flight.signals.measure(constraint)
        return float((np.linalg.norm(deviations, axis=1) / constraint.radius_at(times_s)).max(initial=0.0))
    used = constraint.used_by_day(flight.commands)
    most = np.maximum(constraint.limit_on(np.array(list(used))), 1e-9)
    return float((np.array(list(used.values())) / most).max(initial=0.0))


def _passed_caps(flight: Flight) -> Iterator[Violation]:
    for constraint in firing_constraints(flight.scenario):
        used = constraint.used_by_day(flight.commands)
        rounding = _ROUNDING_S * max(constraint.weights.values())
        for (day, total), most in zip(used.items(), constraint.limit_on(np.array(list(used))), strict=True):
            if total > most + rounding:
                yield Violation(constraint.name, "", day * DAY_S, f"{total:g} on day {day}, over {most:g}")


def _broken_rules(flight: Flight) -> list[Violation]:
    found = broken_rules(flight.scenario, flight.commands, flight.eclipses_s[:, 1:3], flight.detected_failures)
    # Neither an early end of the run nor an empty tank makes the burn that it stops too short a command.
    ends_s = [flight.duration_s] if flight.duration_s < flight.scenario.duration_s else []
    ends_s += [time_s for tank, time_s in flight.tanks_empty_s.items() if flight.tanks_left_kg[tank] > -EMPTY_KG]
    cut = {(b.thruster, b.start_s) for b in flight.commands if any(abs(b.end_s - e) < 1e-5 for e in ends_s)}
    # Nor is the rest of a burn that was under way at the start.
    cut |= {(b.thruster, 0.0) for b in committed_burns(flight.scenario) if b.start_s < 0 < b.end_s}
    found = [v for v in found if v.rule != "min_on_s" or (v.thruster, v.time_s) not in cut]
    # Thrust errors change what the commands would have used; the tank knows only what was flown.
    return [*(v for v in found if v.rule != "propellant_kg"), *tank_violations(flight.scenario, flight.burns)]


def _by_tank(flight: Flight) -> dict[str, dict[str, Any]]:
    empty_utc = {tank: flight.scenario.epoch.iso([time_s])[0] for tank, time_s in flight.tanks_empty_s.items()}
    return {
        tank.name: {
            "used_kg": tank.propellant_kg - left_kg,
            "left_kg": left_kg if abs(left_kg) > EMPTY_KG else 0.0,
            "empty_utc": empty_utc.get(tank),
        }
        for tank, left_kg in flight.tanks_left_kg.items()
    }


def _by_thruster(flight: Flight) -> dict[str, dict[str, float]]:
    names = np.array([burn.thruster if burn.thrust_n else "" for burn in flight.burns], dtype=str)
    durations_s = np.array([burn.duration_s for burn in flight.burns])
    return {
        thruster.name: {
            "delta_v_mps": float(flight.burn_delta_v_mps[own].sum()),
            "propellant_kg": float(flight.burn_propellant_kg[own].sum()),
            "firing_hours": float(durations_s[own].sum() / HOUR_S),
            "starts": int(own.sum()),
        }
        for thruster in flight.scenario.thrusters
        for own in [names == thruster.name]
    }


def _names_passed(excursions: list[Excursion], violations: list[Violation]) -> set[str]:
    return {excursion.axis for excursion in excursions} | {violation.rule for violation in violations}


def _in_words(flight: Flight, excursions: list[Excursion], violations: list[Violation]) -> str:
    scenario = flight.scenario
    judged = {
        "nodes": ", with longitude judged at the nodes",
        "daily_mean": ", with longitude judged by its daily mean",
    }
    sentences = [] if excursions else [f"Held the box{judged.get(scenario.station.longitude_at, '')}."]
    if move := flight.scenario.relocation:
        sentences.append(
            f"Longitude is judged only from the move's deadline, {when(scenario, move.deadline_day * DAY_S)}."
        )
    for axis in dict.fromkeys(excursion.axis for excursion in excursions):
        own = [excursion for excursion in excursions if excursion.axis == axis]
        first = own[0]
        worst = max(own, key=lambda excursion: excursion.peak)
        unit = "°" if axis in ANGLES else ""
        side = "" if worst.side == "above" else f" {worst.side}"
        reasons = "; then ".join(dict.fromkeys((first.reason, worst.reason)))
        sentences.append(
            f"Left the box in {axis} at {when(scenario, first.start_s)}, "
            f"reaching {worst.peak:.5g}{unit}{side}: {reasons}."
        )
        if own[-1].end_s < flight.duration_s - DAY_S:
            sentences.append(f"Back inside from {when(scenario, own[-1].end_s)}.")
    if violations:
        broken = violations[0]
        count = f"{len(violations)} rule breaks; the first is" if len(violations) > 1 else "One rule break:"
        sentences.append(
            f"{count} {broken.rule} at {when(scenario, broken.time_s)}: {broken.thruster} {broken.detail}."
        )
    else:
        sentences.append("Kept every rule.")
    passed = _names_passed(excursions, violations)
    if kept := [own.name for own in scenario._constraints if own.name not in passed]:
        sentences.append(f"Kept {' and '.join(kept)}.")
    for tank, time_s in flight.tanks_empty_s.items():
        if tank.name:
            sentences.append(f"The {tank.name} tank is empty from {when(scenario, time_s)}.")
    sentences += filter(None, [unbroken_firing_words(scenario, flight.commands), unusual_cost_words(flight)])
    return " ".join(sentences).replace("  ", " ")
