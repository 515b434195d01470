"""The mission's optimal relaxed plan, which gives the lower bound on propellant."""

from dataclasses import dataclass

import numpy as np

from geo_mpc._control.mpc.long_horizon.estimates import by_thruster_kg, propellant_kg, solve_lower_bound
from geo_mpc._control.mpc.long_horizon.solution import RelaxedSolution
from geo_mpc._core.errors import SolverError
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.tanks import Supply, supplies, with_start_losses_in_isp
from geo_mpc.problem._limits import Allowance


@dataclass(frozen=True)
class Optimum:
    scenario: Scenario
    """The scenario, with the smallest possible start losses included in each specific impulse."""
    solution: RelaxedSolution
    is_rationed: bool = False
    """Whether the tanks' contents were constraints of the problem."""

    @classmethod
    def of(cls, scenario: Scenario) -> "Optimum":
        """The cheapest plan that the tanks can supply or, if none holds the box, the cheapest with unlimited tanks."""
        scenario = with_start_losses_in_isp(scenario)
        unlimited = cls(scenario, solve_lower_bound(scenario))
        # With one tank, the cheapest plan is already the one that draws least from it.
        if len(supplies(scenario)) < 2 or unlimited.solution.exits_s() or not unlimited.overdrawn(scenario.duration_s):
            return unlimited
        try:
            rationed = solve_lower_bound(scenario, unlimited._tank_limits())
        except SolverError:
            return unlimited  # The solver fails on the runaway drift that follows an empty tank.
        return unlimited if rationed.exits_s() else cls(scenario, rationed, is_rationed=True)

    def propellant_kg(self, end_s: float) -> float:
        return propellant_kg(self.scenario, self.scenario.spacecraft.mass_kg, self.solution.spent_mps(end_s=end_s))

    def by_tank_kg(self, end_s: float) -> dict[Supply, float]:
        used_kg = by_thruster_kg(self.solution, self.scenario.spacecraft.mass_kg, 0.0, end_s)
        return {tank: tank.drawn_kg(used_kg) for tank in supplies(self.scenario)}

    def overdrawn(self, end_s: float) -> dict[Supply, float]:
        """The tanks that hold less than this plan needs up to `end_s`, each with the propellant that it needs."""
        return {
            tank: kg for tank, kg in self.by_tank_kg(end_s).items() if kg > tank.propellant_kg and not self.is_rationed
        }

    def _tank_limits(self) -> list[Allowance]:
        """For each tank,  Σ Δv m / c <= its load,  over its thrusters, where m is this plan's mean mass."""
        end_s = self.scenario.duration_s
        actuators = self.solution.problem.actuators
        mps_per_kg = self.solution.spent_mps() / self.propellant_kg(end_s)
        names = [thruster.name for thruster in actuators.thrusters]
        mission_s = np.array([[0.0, end_s]])
        return [
            Allowance(tank.feeds(names) * actuators.propellant_weights, mission_s, tank.propellant_kg * mps_per_kg)
            for tank in supplies(self.scenario)
        ]
