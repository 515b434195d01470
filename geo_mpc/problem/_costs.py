"""What the planner minimises."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import InputError
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.problem._constraints import evaluate, require_name

Price = float | Mapping[str, float] | Callable[[str, Array], ArrayLike]
TYPICAL_MPS2 = 2e-6  # Station keeping's mean acceleration, at 60 m/s a year.
_START_PRICE_MPS = {"chemical": 0.004, "electric": 0.001}


@dataclass(frozen=True, eq=False)
class Cost:
    """A term of the planner's objective, in m/s of the layout's most frugal thruster.

    A burn of delta-v ``Δv`` and acceleration ``a`` costs ``per_mps × Δv + per_energy × a Δv + per_start``.
    Propellant, the price of starts and the energy objective are each one of these, and yours add to them.

    Parameters
    ----------
    name : str
        What the stored run calls it.
    per_mps : float, dict or callable, default 0
        For each m/s. Propellant costs 1 on the most frugal thruster. A dict gives it by thruster, and a callable
        takes a thruster's name and an array of seconds after the mission's start.
    per_start : float or dict, default 0
        For each burn. It does not apply to a throttled thruster that has no rules on timing.
    per_energy : float or dict, default 0
        For the integral of acceleration squared, in s²/m. It makes the problem quadratic.

    Raises
    ------
    InputError
        If a price is negative.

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
    per_mps: Price = 0.0
    per_start: float | Mapping[str, float] = 0.0
    per_energy: float | Mapping[str, float] = 0.0

    def __post_init__(self) -> None:
        require_name(self.name)
        for key in ("per_mps", "per_start", "per_energy"):
            price = getattr(self, key)
            if callable(price) and key != "per_mps":
                raise InputError(f"{self.name}: {key} cannot vary in time. Give a number, or a dict by thruster.")
            if not callable(price):
                for thruster in price if isinstance(price, Mapping) else [""]:
                    self.weight_at(key, thruster, np.zeros(1))

    def weight_at(self, key: str, thruster: str, times_s: Array) -> Array:
        """The weight ``key``, such as ``"per_mps"``, for one thruster at each of some times."""
        price = getattr(self, key)
        if isinstance(price, Mapping):
            price = price.get(thruster, 0.0)
        elif callable(price):
            price = price(thruster, times_s)
        prices = evaluate(price, times_s, times_s.shape, f"{self.name}: {key}")
        if (prices < 0).any():
            raise InputError(f"{self.name}: {key} is negative, which would reward waste. Raise the other prices.")
        return prices

    def constant_weight(self, key: str, thruster: str) -> float:
        """The weight ``key`` for one thruster, if it is not a function of time."""
        price = getattr(self, key)
        return float(price.get(thruster, 0.0) if isinstance(price, Mapping) else price)

    def of_burn(self, burn: Burn, delta_v_mps: float) -> float:
        """The cost of a burn that gives so much delta-v."""
        per_mps = self.weight_at("per_mps", burn.thruster, np.array([burn.start_s + burn.duration_s / 2]))[0]
        energy = self.constant_weight("per_energy", burn.thruster) * delta_v_mps**2 / burn.duration_s
        return float(per_mps * delta_v_mps + energy + self.constant_weight("per_start", burn.thruster))


def propellant_weights(scenario: Scenario) -> dict[str, float]:
    """Mass falls as exp(-Σ Δv / exhaust speed), so that sum fixes the propellant exactly."""
    best_mps = max(thruster.exhaust_mps for thruster in scenario.thrusters)
    return {thruster.name: best_mps / thruster.exhaust_mps for thruster in scenario.thrusters}


def objective(scenario: Scenario) -> list[Cost]:
    """The built-in costs, and the user's own."""
    tuning = scenario.controller
    prices = propellant_weights(scenario)
    if tuning.objective == "energy":
        # This puts energy on the scale of fuel.
        weights = {name: price / (2 * TYPICAL_MPS2) for name, price in prices.items()}
        return [Cost("energy", per_energy=weights), *scenario._costs]
    chosen_mps = tuning.start_price_mps
    per_start = {
        thruster.name: prices[thruster.name] * (_START_PRICE_MPS[thruster.kind] if chosen_mps is None else chosen_mps)
        for thruster in scenario.thrusters
    }
    # Losing the mass Δm is worth  c Δm / m  of delta-v, where c is the exhaust speed of the most efficient thruster.
    mps_per_kg = max(thruster.exhaust_mps for thruster in scenario.thrusters) / scenario.spacecraft.mass_kg
    losses = {thruster.name: thruster.start_loss_kg * mps_per_kg for thruster in scenario.thrusters}
    return [Cost("propellant", per_mps=prices, per_start=losses), Cost("starts", per_start=per_start), *scenario._costs]
