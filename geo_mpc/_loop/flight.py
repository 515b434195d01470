"""What a run flew."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geo_mpc._astro.sky import Sky
from geo_mpc._base.arrays import Array
from geo_mpc._dynamics.ground_track import GroundTrack
from geo_mpc._dynamics.station import station_offsets
from geo_mpc._dynamics.trajectory import Trajectory
from geo_mpc._forces.shadow import eclipses
from geo_mpc._mission.burns import Burn, propellant_kg, thrust_spans
from geo_mpc._mission.scenario import Scenario, nominal_propagator


@dataclass(frozen=True)
class Flight:
    """A trajectory from the nonlinear propagator, and the burns that made it."""

    scenario: Scenario
    trajectory: Trajectory
    burns: tuple[Burn, ...]
    """As flown, in order of start."""
    commands: tuple[Burn, ...]
    """The same burns as they were asked for. Rules are judged on these."""

    @cached_property
    def sky(self) -> Sky:
        return nominal_propagator(self.scenario).sky

    @property
    def duration_s(self) -> float:
        return float(self.trajectory.times_s[-1])

    @cached_property
    def track(self) -> GroundTrack:
        return GroundTrack.of(self.trajectory, self.sky, self.scenario.station.longitude_rad)

    @cached_property
    def offsets(self) -> Array:
        """At each node: relative a, eccentricity vector, inclination vector (rad), mean longitude (rad)."""
        path = self.trajectory
        return station_offsets(self.sky, self.scenario.station.longitude_rad, path.times_s, path.elements)

    @cached_property
    def eclipses_s(self) -> Array:
        """Rows of entry to penumbra and umbra, and exit from umbra and penumbra."""
        return eclipses(self.sky, self.trajectory.elements_at, 0.0, self.duration_s)

    @cached_property
    def burn_propellant_kg(self) -> Array:
        return propellant_kg(thrust_spans(self.burns, self.scenario.thrusters))

    @cached_property
    def burn_delta_v_mps(self) -> Array:
        start_s, end_s, thrust_n = np.array([(b.start_s, b.end_s, b.thrust_n) for b in self.burns]).reshape(-1, 3).T
        mass_kg = np.interp((start_s + end_s) / 2, self.trajectory.times_s, self.trajectory.mass_kg)
        return thrust_n * (end_s - start_s) / mass_kg
