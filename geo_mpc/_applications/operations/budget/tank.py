"""How long each tank lasts, once the disposal, the residuals and a margin are set aside."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geo_mpc._applications.operations.budget.ledger import DISPOSAL, MOVING, Ledger
from geo_mpc._applications.operations.budget.life import MAX_YEARS
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import YEAR_S
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.tanks import Supply, supplies


@dataclass(frozen=True)
class Reserves:
    """The propellant that is loaded but not planned for use."""

    residuals_kg: float
    """The propellant that the tanks cannot deliver."""
    margin: float
    """A fraction of the propellant for the life and the disposal."""

    def of_tank(self, scenario: Scenario, tank: Supply) -> "Reserves":
        """The residuals are shared among the tanks in proportion to their loads."""
        loaded_kg = sum(each.propellant_kg for each in supplies(scenario))
        return Reserves(self.residuals_kg * (tank.propellant_kg / loaded_kg if loaded_kg else 0.0), self.margin)

    def required_kg(self, total_kg: float) -> float:
        return total_kg * (1 + self.margin) + self.residuals_kg

    def usable_kg(self, tank_kg: float) -> float:
        return (tank_kg - self.residuals_kg) / (1 + self.margin)


@dataclass(frozen=True)
class Consumption:
    """The propellant drawn from one tank against time. After the life ends, it goes on at its mean rate."""

    scenario: Scenario
    ledger: Ledger
    """With the disposal."""
    since_s: float = 0.0
    """The mean rate is taken from this time to the end of the life."""
    tank: Supply | None = None
    """None stands for all the propellant."""

    @cached_property
    def _drawn_kg(self) -> Array:
        """The propellant that each entry of the ledger draws from this tank."""
        if self.tank is None:
            return self.ledger.propellant_kg
        is_fed = self.tank.feeds(thruster.name for thruster in self.scenario.thrusters)
        return self.ledger.propellant_kg * is_fed[self.ledger.entries.thruster]

    @cached_property
    def _is_disposal(self) -> Array:
        return self.ledger.entries.purpose == DISPOSAL

    @property
    def total_kg(self) -> float:
        return float(self._drawn_kg.sum())

    @property
    def disposal_kg(self) -> float:
        return float(self._drawn_kg[self._is_disposal].sum())

    def used_at_s(self, used_kg: float) -> float:
        """When this much has been used on station. It is infinite if that is more than 30 years after the life."""
        ledger = self.ledger
        entries = ledger.entries
        end_s = self.scenario.duration_s
        running_kg = np.append(0.0, np.cumsum(self._drawn_kg * ~self._is_disposal))
        if used_kg < running_kg[-1]:
            return float(np.append(0.0, entries.time_s)[np.argmax(running_kg > used_kg)])
        recurring = ~self._is_disposal & (entries.purpose != MOVING) & (entries.time_s >= self.since_s)
        own_kg = self._drawn_kg[recurring].sum()
        all_kg = ledger.propellant_kg[recurring].sum()
        last_kg = ledger.mass_kg + ledger.propellant_kg[self._is_disposal].sum()
        # The other tanks go on being used too, in the same proportion.
        if not own_kg or (further_kg := (used_kg - running_kg[-1]) * all_kg / own_kg) >= last_kg:
            return math.inf
        # The rocket equation at a steady delta-v:  m(t) = m(T) exp(-rate (t - T)).
        first_kg = ledger.mass_at_kg(np.array([self.since_s]))[0]
        rate_ps = -math.log1p(-all_kg / first_kg) / (end_s - self.since_s)
        further_s = -math.log1p(-further_kg / last_kg) / rate_ps
        return end_s + further_s if further_s < MAX_YEARS * YEAR_S else math.inf

    def reserve_at_s(self, usable_kg: float) -> float:
        """When only the disposal's share of this much propellant is left. That share scales with the final mass."""
        final_kg = self.ledger.mass_kg + self.total_kg - usable_kg
        return self.used_at_s(usable_kg - self.disposal_kg * final_kg / self.ledger.mass_kg)
