"""Compares a run's propellant with the lower bound."""

import math

from geo_mpc._applications.runs.bound import MAX_BOUND_DAYS
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._reports.ranking import is_cut_short
from geo_mpc._scenario.scenario import Scenario

_NEGLIGIBLE_MPS = 1e-4  # Below this, the solver's tolerance is all that is left.


def can_bound(scenario: Scenario) -> bool:
    return scenario.mission.days <= MAX_BOUND_DAYS and not scenario.relocation


def require_bound(scenario: Scenario) -> None:
    """Call it before the flight, so that none is wasted."""
    if not can_bound(scenario):
        raise InputError(
            f"{scenario.name}: the lower bound is for up to {MAX_BOUND_DAYS:g} days on station. Do without it, "
            f"or {'remove [relocation]' if scenario.relocation else 'shorten mission.days'}."
        )


def bound_keys(scenario: Scenario, days: float | None, propellant_kg: float) -> dict[str, float | None]:
    """Keys for a run's summary. There is no bound if no plan holds the box, and no ratio to a bound of zero."""
    from geo_mpc._applications.runs.optimum import Optimum

    optimum = Optimum.of(scenario)
    solution = optimum.solution
    exit_s = min(solution.exits_s().values(), default=math.inf)

    def lower_bound(end_s: float) -> tuple[float, float] | tuple[None, None]:
        if exit_s <= end_s or optimum.overdrawn(end_s):
            return None, None
        return optimum.propellant_kg(end_s), float(solution.by_thruster_mps(end_s=end_s).sum())

    cut = days is not None and is_cut_short(days, scenario.mission.days)
    bound_kg, bound_mps = lower_bound(days * DAY_S if days and cut else scenario.duration_s)
    ratio = propellant_kg / bound_kg if bound_kg and bound_mps and bound_mps > _NEGLIGIBLE_MPS else None
    keys = {"bound_kg": bound_kg, "bound_mps": bound_mps, "ratio_to_bound": ratio}
    if cut:
        # This is what the mission's estimate is compared with.
        keys["mission_bound_kg"], keys["mission_bound_mps"] = lower_bound(scenario.duration_s)
    return keys
