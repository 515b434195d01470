"""The spans in which a flight violated a state constraint, with the side and the cause."""

from dataclasses import dataclass

import numpy as np

from geo_mpc._core.arrays import Array, merge_spans
from geo_mpc._physics.state import inclination_deg
from geo_mpc._simulation.causes import lasting_cause, likely_cause
from geo_mpc._simulation.flight import Flight
from geo_mpc.problem._constraints import ONE_EPISODE_S, StateConstraint, orbit_constraints

SIDES = {"longitude": ("east", "west"), "latitude": ("north", "south")}
ANGLES = ("longitude", "latitude", "inclination")


@dataclass(frozen=True)
class Excursion:
    """A continuous violation of one constraint. The peak is in degrees for ANGLES, or else in the signal's unit."""

    axis: str
    side: str
    start_s: float
    end_s: float
    peak: float
    reason: str


def find_excursions(flight: Flight) -> list[Excursion]:
    spans = [
        (*span, constraint.name, side, constraint)
        for constraint in orbit_constraints(flight.scenario)
        for side, span in spans_outside(flight, constraint)
    ]
    found: list[Excursion] = []
    latest: dict[str, Excursion] = {}
    for start_s, end_s, peak, axis, side, constraint in sorted(spans, key=lambda span: span[:-1]):
        # The daily oscillation crosses a limit repeatedly, so exits that follow closely share one cause.
        before = latest.get(axis)
        earlier_reason = before.reason if before and start_s - before.end_s < ONE_EPISODE_S else ""
        reason = lasting_cause(flight, constraint, side, end_s) or earlier_reason
        latest[axis] = Excursion(
            axis, side, start_s, end_s, shown(axis, peak), reason or likely_cause(flight, constraint, start_s)
        )
        found.append(latest[axis])
    return found


def shown(name: str, value: float) -> float:
    """A distance from a constraint's centre as it is reported: in degrees for the ANGLES."""
    return float(inclination_deg(value) if name == "inclination" else np.degrees(value) if name in ANGLES else value)


def time_outside_s(excursions: list[Excursion]) -> float:
    return float(np.diff(merge_spans([(e.start_s, e.end_s) for e in excursions])).sum())


def spans_outside(flight: Flight, constraint: StateConstraint) -> list[tuple[str, tuple[float, float, float]]]:
    times_s, deviations = flight.signals.measure(constraint)
    radius = constraint.radius_at(times_s)
    if deviations.shape[1] == 2:
        sides = {"above": np.hypot(*deviations.T)}
    else:
        positive, negative = SIDES.get(constraint.name, ("above", "below"))
        sides = {positive if side > 0 else negative: side * deviations[:, 0] for side in constraint.sides}
    if len(constraint.sides) == 1:  # Its centre means nothing to the user, so the peak is measured from its limit.
        sides = {side: values - radius for side, values in sides.items()}
        radius = 0 * radius
    return [(side, span) for side, values in sides.items() for span in _above(times_s, values, radius)]


def _above(times_s: Array, values: Array, limits: Array) -> list[tuple[float, float, float]]:
    """The start, end and peak of each span in which the values exceed their limits."""
    excess = values - limits
    changes = np.flatnonzero(np.diff(np.concatenate([[False], excess > 0, [False]])))

    def crossing_s(k: int) -> float:
        if k in (0, len(times_s)):
            return float(times_s[min(k, len(times_s) - 1)])
        return float(times_s[k] - (times_s[k] - times_s[k - 1]) * excess[k] / (excess[k] - excess[k - 1]))

    return [(crossing_s(i), crossing_s(j), float(values[i:j].max())) for i, j in changes.reshape(-1, 2)]
