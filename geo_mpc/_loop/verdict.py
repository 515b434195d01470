"""Judges a flight: the box, the rules and the cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geo_mpc._base.constants import DAY_S, HOUR_S
from geo_mpc._loop.excursions import Excursion, circle_values, find_excursions, judged_track, time_outside_s
from geo_mpc._loop.flight import Flight
from geo_mpc._mission.burn_table import committed_burns
from geo_mpc._mission.rules import Violation, broken_rules
from geo_mpc._mission.scenario import FORMAT_VERSION


@dataclass(frozen=True)
class Verdict:
    excursions: list[Excursion]
    violations: list[Violation]
    summary: dict[str, Any]


def judge(flight: Flight) -> Verdict:
    excursions, violations = find_excursions(flight), _violations(flight)
    reach_deg = np.abs(judged_track(flight)[1]).max(axis=0)
    circles = circle_values(flight)
    summary = {
        "format_version": FORMAT_VERSION,
        "name": flight.scenario.name,
        "start_utc": str(flight.scenario.epoch),
        "days": flight.duration_s / DAY_S,
        "delta_v_mps": float(flight.burn_delta_v_mps.sum()),
        "propellant_kg": float(flight.burn_propellant_kg.sum()),
        "in_box": not excursions,
        "rules_kept": not violations,
        "max_longitude_offset_deg": float(reach_deg[0]),
        "max_latitude_deg": float(reach_deg[1]),
        "max_inclination_deg": float(circles["inclination"].max()),
        "max_eccentricity": float(circles["eccentricity"].max()),
        "hours_outside_box": time_outside_s(excursions) / HOUR_S,
        "burns": len(flight.burns),
        "verdict": _in_words(flight, excursions, violations),
        "thrusters": _by_thruster(flight),
    }
    return Verdict(excursions, violations, summary)


def _violations(flight: Flight) -> list[Violation]:
    found = broken_rules(flight.scenario, flight.commands, flight.eclipses_s[:, 1:3])
    used_kg, tank_kg = flight.burn_propellant_kg.sum(), flight.scenario.spacecraft.propellant_kg
    dry = tank_kg is not None and abs(used_kg - tank_kg) < 1e-6
    # Neither an early end of the run nor an empty tank makes the burn that it stops too short a command.
    ends_s = [flight.duration_s] if flight.duration_s < flight.scenario.duration_s else []
    ends_s += [max(burn.end_s for burn in flight.burns)] if dry and flight.burns else []
    cut = {(b.thruster, b.start_s) for b in flight.commands if any(abs(b.end_s - e) < 1e-5 for e in ends_s)}
    # Nor is the rest of a burn that was under way at the start.
    cut |= {(b.thruster, 0.0) for b in committed_burns(flight.scenario) if b.start_s < 0 < b.end_s}
    found = [v for v in found if v.rule != "min_on_s" or (v.thruster, v.time_s) not in cut]
    # Thrust errors change what the commands would have used; the tank knows only what was flown.
    return [v for v in found if v.rule != "propellant_kg" or used_kg > (tank_kg or 0.0) + 1e-6]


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


def _in_words(flight: Flight, excursions: list[Excursion], violations: list[Violation]) -> str:
    def when(time_s: float) -> str:
        return f"{flight.scenario.epoch.iso([time_s])[0][:16]}Z (day {time_s / DAY_S:.1f})"

    sentences = [] if excursions else ["Held the box."]
    if move := flight.scenario.relocation:
        sentences.append(f"Longitude is judged only from the move's deadline, {when(move.deadline_day * DAY_S)}.")
    for axis in dict.fromkeys(excursion.axis for excursion in excursions):
        own = [excursion for excursion in excursions if excursion.axis == axis]
        first, worst = own[0], max(own, key=lambda excursion: excursion.peak)
        unit = "" if axis == "eccentricity" else "°"
        side = "" if worst.side == "above" else f" {worst.side}"
        reasons = "; then ".join(dict.fromkeys((first.reason, worst.reason)))
        sentences.append(
            f"Left the box in {axis} at {when(first.start_s)}, reaching {worst.peak:.5g}{unit}{side}: {reasons}."
        )
        if own[-1].end_s < flight.duration_s - DAY_S:
            sentences.append(f"Back inside from {when(own[-1].end_s)}.")
    if violations:
        broken = violations[0]
        count = f"{len(violations)} rule breaks; the first is" if len(violations) > 1 else "One rule break:"
        sentences.append(f"{count} {broken.rule} at {when(broken.time_s)}: {broken.thruster} {broken.detail}.")
    else:
        sentences.append("Kept every rule.")
    return " ".join(sentences).replace("  ", " ")
