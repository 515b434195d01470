"""The ledger of a life: entries of delta-v, which the rocket equation converts to propellant and firing time."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array
from geo_mpc._scenario.scenario import Scenario

KEEPING, MOVING, DISPOSAL, EXTRA = range(4)  # The k-th extra line has the purpose EXTRA + k.


@dataclass(frozen=True)
class Entries:
    time_s: Array
    thruster: Array
    delta_v_mps: Array
    thrust_fraction: Array
    starts: Array
    purpose: Array
    isp_fraction: Array
    """The specific impulse as a fraction of the thruster's own."""

    @classmethod
    def of(
        cls,
        time_s: ArrayLike,
        thruster: ArrayLike,
        delta_v_mps: ArrayLike,
        thrust_fraction: ArrayLike,
        starts: ArrayLike,
        purpose: int,
        isp_fraction: float = 1.0,
    ) -> "Entries":
        index = np.array(thruster, dtype=int, ndmin=1)
        return cls(*np.broadcast_arrays(time_s, index, delta_v_mps, thrust_fraction, starts, purpose, isp_fraction))

    def __getitem__(self, chosen: Array) -> "Entries":
        return Entries(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence["Entries"]) -> "Entries":
        """All the entries of these parts, in order of time."""
        columns = [np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)]
        order = np.argsort(columns[0], kind="stable")
        return cls(*(column[order] for column in columns))


class Ledger:
    def __init__(self, scenario: Scenario, parts: Sequence[Entries]) -> None:
        self.entries = entries = Entries.join(parts)
        self._wet_kg = scenario.spacecraft.mass_kg
        self._exhausts_mps = np.array([thruster.exhaust_mps for thruster in scenario.thrusters])
        self._start_losses_kg = np.array([thruster.start_loss_kg for thruster in scenario.thrusters])
        exhaust_mps = self._exhausts_mps[entries.thruster] * entries.isp_fraction
        thrust_n = np.array([thruster.thrust_n for thruster in scenario.thrusters])[entries.thruster]
        thrust_n = thrust_n * entries.thrust_fraction
        max_on_s = np.array([thruster.longest_on_s for thruster in scenario.thrusters])[entries.thruster]
        exponents = np.cumsum(entries.delta_v_mps / exhaust_mps)
        remaining = np.exp(-exponents)
        # A move is one entry, and an estimate may have no count of starts, so each gets at least those that it needs.
        min_starts = self._wet_kg * remaining * entries.delta_v_mps / (thrust_n * max_on_s)
        self.start_loss_kg = self._start_losses_kg[entries.thruster] * np.fmax(entries.starts, min_starts)
        # The rocket equation with the losses L between the burns:  m_k = R_k (m₀ - Σ L_j / R_j),  R = exp(-Σ Δv / c).
        self.used_kg = -self._wet_kg * np.expm1(-exponents) + remaining * np.cumsum(self.start_loss_kg / remaining)
        self.propellant_kg = np.diff(self.used_kg, prepend=0.0)
        self.firing_s = (self.propellant_kg - self.start_loss_kg) * exhaust_mps / thrust_n
        self.mass_kg = scenario.spacecraft.mass_kg - float(self.propellant_kg.sum())

    def mass_at_kg(self, times_s: Array) -> Array:
        """The mass just before each of these times."""
        return self._wet_kg - np.append(0.0, self.used_kg)[np.searchsorted(self.entries.time_s, times_s)]

    def share_kg(self, other: Entries) -> Array:
        """The propellant that other entries would take, at this ledger's mass and with its start losses per m/s."""
        own = self.entries[self.entries.purpose == KEEPING]
        count = len(self._exhausts_mps)
        lost_kg = np.bincount(own.thruster, self.start_loss_kg[self.entries.purpose == KEEPING], count)
        delta_v_mps = np.bincount(own.thruster, own.delta_v_mps, count)
        lost_kg_per_mps = np.divide(lost_kg, delta_v_mps, out=np.zeros(count), where=delta_v_mps > 0)
        burnt_kg = -self.mass_at_kg(other.time_s) * np.expm1(-other.delta_v_mps / self._exhausts_mps[other.thruster])
        counted_kg = self._start_losses_kg[other.thruster] * other.starts
        estimated_kg = lost_kg_per_mps[other.thruster] * other.delta_v_mps
        return burnt_kg + np.where(np.isnan(counted_kg), estimated_kg, counted_kg)
