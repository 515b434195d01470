"""The terms of the objective that the planner minimises."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import InputError
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.problem._constraints import evaluate, require_name

Weight = float | Mapping[str, float] | Callable[[str, Array], ArrayLike]
# This is the typical mean acceleration of station keeping, about 60 m/s a year.
TYPICAL_MPS2 = 2e-6
_START_COST_MPS = {"chemical": 0.004, "electric": 0.001}


@dataclass(frozen=True, eq=False)
class Cost:
    """A term of the planner's objective, in m/s of the thruster with the highest specific impulse.

    A burn of delta-v ``Δv`` and acceleration ``a`` costs ``per_mps × Δv + per_energy × a Δv + per_start``.
    Propellant, the cost of starts and the energy objective are each a `Cost`, and yours are added to them.

    Parameters
    ----------
    name : str
        The name by which the stored run refers to the cost.
    per_mps : float, dict or callable, default 0
        The cost of each m/s of delta-v. For comparison, propellant costs 1 on the thruster with the highest specific
        impulse. A dict gives the cost by thruster. A callable takes a thruster's name and an array of seconds after the
        mission's start, and returns a cost for each time.
    per_start : float or dict, default 0
        The cost of each burn. It does not apply to a throttled thruster that has no rules on timing.
    per_energy : float or dict, default 0
        The weight on the integral of acceleration squared, in s²/m. It makes the problem quadratic.

    Raises
    ------
    InputError
        If a weight is negative.

    Examples
    --------
    >>> import geo_mpc
    >>> spare = geo_mpc.Cost("spare NW", per_mps={"NW": 0.5})
    >>> run = geo_mpc.simulate(geo_mpc.load_scenario("electric", {"mission.days": 3}), costs=[spare])
    >>> run.summary["costs"][0]["name"]
    'spare NW'
    """

    name: str
    _: KW_ONLY
    per_mps: Weight = 0.0
    per_start: float | Mapping[str, float] = 0.0
    per_energy: float | Mapping[str, float] = 0.0

    def __post_init__(self) -> None:
        require_name(self.name)
        for key in ("per_mps", "per_start", "per_energy"):
            weight = getattr(self, key)
            if callable(weight) and key != "per_mps":
                raise InputError(f"{self.name}: {key} cannot vary in time. Give a number, or a dict by thruster.")
            if not callable(weight):
                for thruster in weight if isinstance(weight, Mapping) else [""]:
                    self.weight_at(key, thruster, np.zeros(1))

    def weight_at(self, key: str, thruster: str, times_s: Array) -> Array:
        """The weight ``key``, such as ``"per_mps"``, for one thruster at each of some times."""
        weight = getattr(self, key)
        if isinstance(weight, Mapping):
            weight = weight.get(thruster, 0.0)
        elif callable(weight):
            weight = weight(thruster, times_s)
        values = evaluate(weight, times_s, times_s.shape, f"{self.name}: {key}")
        if (values < 0).any():
            raise InputError(f"{self.name}: {key} is negative, which would reward waste. Raise the other costs.")
        return values

    def constant_weight(self, key: str, thruster: str) -> float:
        """The weight ``key`` for one thruster, if it is not a function of time."""
        weight = getattr(self, key)
        return float(weight.get(thruster, 0.0) if isinstance(weight, Mapping) else weight)

    def of_burn(self, burn: Burn, delta_v_mps: float) -> float:
        """The cost of a burn that gives the delta-v ``delta_v_mps``."""
        per_mps = self.weight_at("per_mps", burn.thruster, np.array([burn.start_s + burn.duration_s / 2]))[0]
        energy = self.constant_weight("per_energy", burn.thruster) * delta_v_mps**2 / burn.duration_s
        return float(per_mps * delta_v_mps + energy + self.constant_weight("per_start", burn.thruster))


def propellant_weights(scenario: Scenario) -> dict[str, float]:
    """Each thruster's cost weight: the highest exhaust speed on board divided by its own.

    The mass falls as exp(-Σ Δv / exhaust speed), so the weighted sum of delta-v fixes the propellant exactly.
    """
    best_mps = max(thruster.exhaust_mps for thruster in scenario.thrusters)
    return {thruster.name: best_mps / thruster.exhaust_mps for thruster in scenario.thrusters}


def objective(scenario: Scenario) -> list[Cost]:
    """The built-in costs, and the user's own."""
    tuning = scenario.controller
    per_mps = propellant_weights(scenario)
    if tuning.objective == "energy":
        # Dividing by a typical acceleration gives the energy objective the same scale as the fuel objective.
        weights = {name: weight / (2 * TYPICAL_MPS2) for name, weight in per_mps.items()}
        return [Cost("energy", per_energy=weights), *scenario._costs]
    chosen_mps = tuning.start_price_mps
    per_start = {
        thruster.name: per_mps[thruster.name] * (_START_COST_MPS[thruster.kind] if chosen_mps is None else chosen_mps)
        for thruster in scenario.thrusters
    }
    # Losing the mass Δm is worth  c Δm / m  of delta-v, where c is the exhaust speed of the most efficient thruster.
    mps_per_kg = max(thruster.exhaust_mps for thruster in scenario.thrusters) / scenario.spacecraft.mass_kg
    losses = {thruster.name: thruster.start_loss_kg * mps_per_kg for thruster in scenario.thrusters}
    return [
        Cost("propellant", per_mps=per_mps, per_start=losses),
        Cost("starts", per_start=per_start),
        *scenario._costs,
    ]
