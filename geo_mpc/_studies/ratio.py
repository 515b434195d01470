"""Sets a run's propellant beside the least possible."""

from geo_mpc._mission.scenario import Scenario
from geo_mpc._runs.bound import bound

_NOTHING_MPS = 1e-4  # Below this, the solver's tolerance is all that is left.


def bound_keys(scenario: Scenario, days: float | None, propellant_kg: float) -> dict[str, float | None]:
    """Keys for a run's summary. There is no bound if no plan holds the box, and no ratio to a bound of nothing."""
    least = bound(scenario, days=days)
    if not least["in_box"]:
        return dict.fromkeys(("bound_kg", "bound_mps", "ratio_to_bound"))
    ratio = propellant_kg / least["propellant_kg"] if least["delta_v_mps"] > _NOTHING_MPS else None
    return {"bound_kg": least["propellant_kg"], "bound_mps": least["delta_v_mps"], "ratio_to_bound": ratio}
