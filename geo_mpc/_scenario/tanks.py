"""Propellant accounting: what each burn uses, and which tank supplies it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._scenario.burn_table import committed_burns
from geo_mpc._scenario.burns import Burn, propellant_kg, thrust_spans
from geo_mpc._scenario.scenario import Scenario

UNLIMITED = dict.fromkeys(["spacecraft.propellant_kg", "spacecraft.tanks"])  # The changes that remove every tank.
EMPTY_KG = 1e-6  # A tank with less is empty. Stored files give masses to this precision.
# The propellant lost at a start flows out within the burn's first second. Stopping the burn later cannot then change
# the mass that has already been flown.
START_S = 1.0


@dataclass(frozen=True)
class Supply:
    """A tank of `spacecraft.tanks`, or the single tank of `spacecraft.propellant_kg`, which has no name."""

    name: str
    propellant_kg: float
    thrusters: tuple[str, ...]
    empty_kg: float
    """With no more than this it counts as empty, because it cannot supply the start of another burn."""

    @property
    def label(self) -> str:
        return f"the {self.name} tank" if self.name else "the tank"

    def feeds(self, names: Iterable[str]) -> Array:
        """Whether it feeds each of these thrusters."""
        return np.array([name in self.thrusters for name in names], dtype=bool)

    def drawn_kg(self, by_thruster_kg: Mapping[str, float]) -> float:
        """Its share of the propellant that is given for each thruster."""
        return sum(by_thruster_kg.get(name, 0.0) for name in self.thrusters)

    def supplies(self, burns: Iterable[Burn]) -> Array:
        """Whether each burn draws on it."""
        return self.feeds(burn.thruster for burn in burns)


def supplies(scenario: Scenario) -> list[Supply]:
    """The scenario's tanks. There are none if the propellant is unlimited."""
    craft = scenario.spacecraft

    def supply(name: str, load_kg: float, feeds: tuple[str, ...]) -> Supply:
        losing = [thruster for thruster in scenario.thrusters if thruster.name in feeds and thruster.start_loss_kg]
        start_kg = max((t.start_loss_kg + START_S * t.thrust_n / t.exhaust_mps for t in losing), default=0.0)
        return Supply(name, load_kg, feeds, start_kg + EMPTY_KG)

    if craft.propellant_kg is not None:
        return [supply("", craft.propellant_kg, tuple(thruster.name for thruster in scenario.thrusters))]
    return [supply(tank.name, tank.propellant_kg, tank.feeds) for tank in craft.tanks or ()]


def loaded_kg(scenario: Scenario) -> float | None:
    """The propellant in all the tanks at the start, or None if it is unlimited."""
    tanks = supplies(scenario)
    return sum(tank.propellant_kg for tank in tanks) if tanks else None


def start_losses_kg(scenario: Scenario, burns: Sequence[Burn]) -> Array:
    """The propellant that each burn loses at its start. A burn that gives no thrust has not started."""
    by_thruster_kg = {thruster.name: thruster.start_loss_kg for thruster in scenario.thrusters}
    if not any(by_thruster_kg.values()):
        return np.zeros(len(burns))
    # A burn that is under way when the mission begins has already paid for its start.
    under_way = {(burn.thruster, 0.0) for burn in committed_burns(scenario) if burn.start_s < 0 < burn.end_s}
    starts = [
        burn.thrust_n > 0 and burn.duration_s > 0 and (burn.thruster, burn.start_s) not in under_way for burn in burns
    ]
    return np.array([by_thruster_kg[burn.thruster] for burn in burns]) * starts


def start_loss_spans(scenario: Scenario, burns: Sequence[Burn]) -> Array:
    """Rows for Propagator.fly() that have a mass flow and no force, one for each burn that has a start loss."""
    rows = []
    for burn, loss_kg in zip(burns, start_losses_kg(scenario, burns), strict=True):
        if loss_kg:
            duration_s = min(burn.duration_s, START_S)
            rows.append((burn.start_s, round(burn.start_s + duration_s, 6), 0.0, 0.0, 0.0, loss_kg / duration_s))
    return np.array(rows).reshape(-1, 6)


def burn_propellant_kg(scenario: Scenario, burns: Sequence[Burn]) -> Array:
    """The propellant of each burn, with its start loss."""
    return propellant_kg(thrust_spans(burns, scenario.thrusters)) + start_losses_kg(scenario, burns)


def consumption(scenario: Scenario, burns: Sequence[Burn]) -> tuple[Array, Array]:
    """The times at which the mass flow of these burns changes, and the propellant used by each time."""
    spans = np.vstack([thrust_spans(burns, scenario.thrusters), start_loss_spans(scenario, burns)])
    flows_kgps = spans[:, -1]
    times_s, places = np.unique(np.append(spans[:, :2].T, 0.0), return_inverse=True)
    first, last = places[:-1].reshape(2, -1)
    # A running sum of the changes in flow would leave a rounding error flowing between burns.
    total_kgps = np.zeros(len(times_s))
    for start, end, flow_kgps in zip(first, last, flows_kgps, strict=True):
        total_kgps[start:end] += flow_kgps
    return times_s, np.append(0.0, np.cumsum(total_kgps[:-1] * np.diff(times_s)))


def left_kg(scenario: Scenario, tank: Supply, burns: Sequence[Burn], times_s: Array) -> Array:
    """The propellant in a tank at some times. It is negative if a replayed table has overdrawn the tank."""
    own = [burn for burn in burns if burn.thruster in tank.thrusters]
    return tank.propellant_kg - np.interp(times_s, *consumption(scenario, own))


def with_start_losses_in_isp(scenario: Scenario, flown: Sequence[Burn] = ()) -> Scenario:
    """The scenario for a problem that counts no starts, with each start loss folded into the specific impulse.

    If each burn has the impulse I, then  1 / c' = 1 / c + loss / I.  I is the mean of the thruster's `flown` burns.
    For a thruster that has none it is that of its longest allowed burn, which gives the smallest possible loss.
    """
    thrusters = []
    for thruster in scenario.thrusters:
        if thruster.start_loss_kg:
            impulses_ns = [b.thrust_n * b.duration_s for b in flown if b.thruster == thruster.name and b.thrust_n]
            impulse_ns = float(np.mean(impulses_ns)) if impulses_ns else thruster.thrust_n * thruster.longest_on_s
            isp_s = thruster.isp_s / (1 + thruster.start_loss_kg * thruster.exhaust_mps / impulse_ns)
            thruster = thruster.model_copy(update={"isp_s": isp_s, "start_loss_kg": 0.0})
        thrusters.append(thruster)
    return replace(scenario, thrusters=tuple(thrusters))
