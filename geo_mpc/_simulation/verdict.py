"""Checks a finished flight against the box and the flight rules, and summarises it."""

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
from geo_mpc._simulation.integrals import integral_violations, peak_momentum_nms, wheel_sentence
from geo_mpc.problem._constraints import (
    WHEEL_RULE,
    Constraint,
    ImpulseConstraint,
    StateConstraint,
    firing_constraints,
    integral_limits,
    state_constraints,
)

PLANNED_KINDS = ("plan", "coast")  # These kinds of run give burns for an operator to fly.
_ROUNDING_S = 0.005  # This tolerance accepts a burn table whose times were rounded to the millisecond.
_LONGITUDE_CHECKED = {"nodes": "only at the nodes", "daily_mean": "only to its daily mean"}


@dataclass(frozen=True)
class Verdict:
    excursions: list[Excursion]
    violations: list[Violation]
    summary: dict[str, Any]


def judge(flight: Flight, planned: bool = False) -> Verdict:
    """The verdict of a `planned` flight speaks of the future, because its burns have not been flown yet."""
    scenario = flight.scenario
    excursions = find_excursions(flight)
    violations = sorted(
        [*_rule_violations(flight), *_exceeded_daily_limits(flight), *integral_violations(flight)],
        key=lambda violation: violation.time_s,
    )
    _, longitudes_rad = flight.signals.measure(state_constraints(scenario)[0])
    latitudes_rad = flight.signals.at("latitude", flight.signals.times_s("latitude"))
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "name": flight.scenario.name,
        "start_utc": str(flight.scenario.epoch),
        "days": flight.duration_s / DAY_S,
        "delta_v_mps": float(flight.burn_delta_v_mps.sum()),
        "propellant_kg": float(flight.burn_propellant_kg.sum()),
        "in_box": not excursions,
        "rules_kept": not (violations or flight.violations),
        "max_longitude_offset_deg": float(np.degrees(abs(longitudes_rad).max(initial=0.0))),
        "max_latitude_deg": float(np.degrees(abs(latitudes_rad).max())),
        "max_inclination_deg": float(flight.inclination_deg.max()),
        "max_eccentricity": float(np.hypot(*flight.offsets[:, STATE.eccentricity].T).max()),
        "hours_outside_box": time_outside_s(excursions) / HOUR_S,
        "burns": len(flight.burns),
        "verdict": _in_words(flight, excursions, violations, planned),
        "thrusters": _by_thruster(flight),
    }
    if any(thruster.start_loss_kg for thruster in scenario.thrusters):
        summary["start_loss_kg"] = float(start_losses_kg(scenario, flight.burns).sum())
    if scenario.spacecraft.tanks:
        summary["tanks"] = _by_tank(flight)
    if scenario.momentum:
        summary["max_momentum_nms"] = max(peak_momentum_nms(flight))
        summary["wheels_kept"] = all(violation.rule != WHEEL_RULE for violation in violations)
    if scenario._constraints:
        violated = _names_violated(excursions, violations)
        summary["constraints"] = [
            {"name": own.name, "kept": own.name not in violated, "largest_part": _peak_fraction(flight, own)}
            for own in scenario._constraints
        ]
    for violation in flight.violations:
        summary.setdefault("constraints", []).append({"name": violation.rule, "kept": False, "largest_part": None})
    if scenario._costs:
        sizes = list(zip(flight.burns, flight.burn_delta_v_mps.tolist(), strict=True))
        summary["costs"] = [
            {"name": own.name, "cost_mps": sum(own.of_burn(burn, mps) for burn, mps in sizes if mps)}
            for own in scenario._costs
        ]
    return Verdict(excursions, [*flight.violations, *violations], summary)


def when(scenario: Scenario, time_s: float) -> str:
    return f"{scenario.epoch.iso([time_s])[0][:16]}Z (day {time_s / DAY_S:.1f})"


def _peak_fraction(flight: Flight, constraint: Constraint) -> float | None:
    """The largest fraction that was reached of a state constraint's radius, or of a daily limit on firing.

    A one-sided limit has no centre to measure from, so it has no such fraction.
    """
    if isinstance(constraint, ImpulseConstraint):
        constraint = next(each for each in integral_limits(flight.scenario) if each.name == constraint.name)
    if isinstance(constraint, StateConstraint):
        if len(constraint.sides) == 1:
            return None
        times_s, deviations = flight.signals.measure(constraint)
        return float((np.linalg.norm(deviations, axis=1) / constraint.radius_at(times_s)).max(initial=0.0))
    used = constraint.used_by_day(flight.commands)
    limits = np.maximum(constraint.limit_on(np.array(list(used))), 1e-9)
    return float((np.array(list(used.values())) / limits).max(initial=0.0))


def _exceeded_daily_limits(flight: Flight) -> Iterator[Violation]:
    for constraint in firing_constraints(flight.scenario):
        used = constraint.used_by_day(flight.commands)
        rounding = _ROUNDING_S * max(constraint.weights.values())
        for (day, total), limit in zip(used.items(), constraint.limit_on(np.array(list(used))), strict=True):
            if total > limit + rounding:
                yield Violation(
                    constraint.name,
                    "",
                    day * DAY_S,
                    f"the total of day {day} is {total:g}, above the limit of {limit:g}",
                )


def _rule_violations(flight: Flight) -> list[Violation]:
    found = broken_rules(flight.scenario, flight.commands, flight.eclipses_s[:, 1:3], flight.detected_failures)
    # A burn that is cut short by the end of the run or by an empty tank does not violate the minimum on-time.
    ends_s = [flight.duration_s] if flight.duration_s < flight.scenario.duration_s else []
    ends_s += [time_s for tank, time_s in flight.tanks_empty_s.items() if flight.tanks_left_kg[tank] > -EMPTY_KG]
    cut = {(b.thruster, b.start_s) for b in flight.commands if any(abs(b.end_s - e) < 1e-5 for e in ends_s)}
    # Nor does the remainder of a burn that was under way at the start.
    cut |= {(b.thruster, 0.0) for b in committed_burns(flight.scenario) if b.start_s < 0 < b.end_s}
    found = [v for v in found if v.rule != "min_on_s" or (v.thruster, v.time_s) not in cut]
    # Thrust errors change the propellant used, so the tanks are checked against the delivered burns, not the commands.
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


def _names_violated(excursions: list[Excursion], violations: list[Violation]) -> set[str]:
    return {excursion.axis for excursion in excursions} | {violation.rule for violation in violations}


def _in_words(flight: Flight, excursions: list[Excursion], violations: list[Violation], planned: bool) -> str:
    scenario = flight.scenario
    inside = "This plan keeps the satellite inside the box" if planned else "The satellite stayed inside the box"
    rules = f"{'satisfies' if planned else 'satisfied'} all flight rules"
    if excursions:
        sentences = _exit_sentences(flight, excursions, planned)
        if not violations:
            sentences.append(f"{'The plan' if planned else 'The burns'} {rules}.")
    else:
        sentences = [f"{inside}." if violations else f"{inside} and {rules}."]
    if violations:
        first = violations[0]
        count = (
            f"There are {len(violations)} rule violations. The first is" if violations[1:] else "One rule is violated:"
        )
        subject = f"{first.thruster} {first.detail}".strip()
        sentences.append(f"{count} {first.rule} at {when(scenario, first.time_s)}, where {subject}.")
    sentences += [f"Your {each.rule} is violated: {each.detail}." for each in flight.violations]
    if not excursions and (checked := _LONGITUDE_CHECKED.get(scenario.station.longitude_at)):
        sentences.append(f"The longitude limit applies {checked}.")
    if move := scenario.relocation:
        deadline = when(scenario, move.deadline_day * DAY_S)
        sentences.append(f"The longitude limit applies only from the move's deadline, {deadline}.")
    if scenario.momentum:
        sentences.append(wheel_sentence(flight, violations, planned))
    violated = _names_violated(excursions, violations)
    if satisfied := [own.name for own in scenario._constraints if own.name not in violated]:
        sentences.append(f"These constraints of your own are satisfied: {', '.join(satisfied)}.")
    for tank, time_s in flight.tanks_empty_s.items():
        if tank.name:
            sentences.append(
                f"The {tank.name} tank {'will be' if planned else 'was'} empty from {when(scenario, time_s)}."
            )
    sentences += filter(None, [unbroken_firing_words(scenario, flight.commands), unusual_cost_words(flight)])
    return " ".join(sentences)


def _exit_sentences(flight: Flight, excursions: list[Excursion], planned: bool) -> list[str]:
    """For each constraint that is violated: when that begins, how far it goes, why, and when it ends."""
    scenario = flight.scenario
    leaves = "With this plan the satellite will leave" if planned else "The satellite left"
    sentences = []
    for axis in dict.fromkeys(excursion.axis for excursion in excursions):
        own = [excursion for excursion in excursions if excursion.axis == axis]
        first = own[0]
        worst = max(own, key=lambda excursion: excursion.peak)
        unit = "°" if axis in ANGLES else ""
        side = "" if worst.side == "above" else f" {worst.side}"
        reasons = "; then ".join(dict.fromkeys((first.reason, worst.reason)))
        sentences.append(
            f"{leaves} the box in {axis} at {when(scenario, first.start_s)}, "
            f"reaching {worst.peak:.5g}{unit}{side}: {reasons}."
        )
        if own[-1].end_s < flight.duration_s - DAY_S:
            sentences.append(f"It {'will be' if planned else 'was'} back inside from {when(scenario, own[-1].end_s)}.")
    return sentences
