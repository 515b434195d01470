"""Compares the faults that the controller detected with the failures that really occurred."""

from dataclasses import dataclass
from typing import Any

from geo_mpc._core.constants import DAY_S
from geo_mpc._scenario.errors import Failure
from geo_mpc._simulation.flight import Flight


@dataclass(frozen=True)
class Fault:
    """An unannounced failure. If the thruster was never commanded while faulty, both times are None."""

    failure: Failure
    first_missed_s: float | None
    """The start of the first burn that it affected."""
    found_s: float | None


def faults(flight: Flight) -> list[Fault]:
    """Each unannounced failure that began within the flight, in the scenario's order."""
    begun = [f for f in flight.scenario.failures if not f.announced and f.time_s < flight.duration_s]
    return [_fault(flight, failure) for failure in begun]


def false_alarms(flight: Flight) -> list[tuple[str, float]]:
    """Each healthy thruster that was declared faulty, and when. Detecting a failure after it ends is no false alarm."""
    correct = {(fault.failure.thruster, fault.found_s) for fault in faults(flight)}
    return [
        (name, time_s)
        for name, time_s in flight.detected_failures
        if (name, time_s) not in correct
        and not any(f.thruster == name and f.time_s <= time_s <= f.end_s for f in flight.scenario.failures)
    ]


def fault_keys(flight: Flight) -> dict[str, Any]:
    """Keys for the summary of a study's run."""

    def day(time_s: float | None) -> float | None:
        return None if time_s is None else time_s / DAY_S

    listed = [
        {
            "thruster": fault.failure.thruster,
            "day": fault.failure.day,
            "first_missed_day": day(fault.first_missed_s),
            "found_day": day(fault.found_s),
        }
        for fault in faults(flight)
    ]
    return {"false_alarms": len(false_alarms(flight)), "unannounced_failures": listed}


def _fault(flight: Flight, failure: Failure) -> Fault:
    own = [burn for burn in flight.commands if burn.thruster == failure.thruster]
    affected_s = [burn.start_s for burn in own if burn.end_s > failure.time_s and burn.start_s < failure.end_s]
    if not affected_s:
        return Fault(failure, None, None)
    found_s = [
        time_s for name, time_s in flight.detected_failures if name == failure.thruster and time_s > affected_s[0]
    ]
    return Fault(failure, affected_s[0], min(found_s, default=None))
