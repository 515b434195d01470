"""The cost by which runs are ranked.

A run's first days say little about its mission, because drifting to the edge of a wide box costs nothing. A whole
mission makes the same saving once, so the steady-state yearly cost is preferred wherever it is known.
"""

from collections.abc import Mapping
from typing import Any

_FLOWN_KEYS = {"kg": "propellant_kg", "mps": "delta_v_mps"}
STEADY_STATE_KEYS = {"kg": "steady_state_kg_per_year", "mps": "steady_state_mps_per_year"}
NO_STEADY_STATE_KEY = "no_steady_state_reason"
STEADY_STATE = (
    "The steady state is the cost of a year that ends in the orbit in which it began, with each permanent failure "
    "lasting all year. Unlike a mission's own total, it has no saving from ending at the edge of the box."
)
NO_ESTIMATE = (
    "Only the first days were flown, with no estimate for the rest, so their cost does not rank the whole missions."
)


def is_cut_short(days: float, mission_days: float) -> bool:
    return days < mission_days - 1e-6


def mission_cost(summary: Mapping[str, Any], mission_days: float, unit: str = "kg") -> float | None:
    """The cost of the whole mission. For a run of only the first days, it is the planner's estimate, or None."""
    if is_cut_short(summary["days"], mission_days):
        return summary.get(f"mission_estimate_{unit}")
    return summary[_FLOWN_KEYS[unit]]
