"""The filter's calibration of the spacecraft, and the covariance of its errors.

The error vector holds the state (times the orbital speed, so in m/s), the radiation factor, and each thruster's
thrust vector. That is its RTN force for each newton commanded, and so holds both its gain and its pointing.
"""

from dataclasses import dataclass

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_RATE_RADPS, GEO_SPEED_MPS
from geo_mpc._physics.elements import to_elements
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import station_offsets
from geo_mpc._physics.trajectory import State
from geo_mpc._scenario.errors import execution_errors
from geo_mpc._scenario.scenario import Scenario, initial_state, nominal_propagator
from geo_mpc._scenario.thrusters import Thruster

ORBIT = slice(0, STATE.size)
RADIATION = STATE.size
THRUST = slice(STATE.size + 1, None)
_FLOOR_MPS = 1e-5  # Keeps a covariance invertible where no error is stated.
_DIFFERENCES = np.repeat([10.0, 1e-3], 3)  # Of position (m) and velocity (m/s).


def thrust_vector(thruster: int) -> slice:
    return slice(THRUST.start + 3 * thruster, THRUST.start + 3 * thruster + 3)


@dataclass(frozen=True)
class FilterState:
    covariance: Array
    radiation_factor: float
    thrust_vectors: Array
    """A row for each of the scenario's thrusters."""
    faults: int = 0
    """How many times a thruster has been found to fail, weaken or recover."""

    @classmethod
    def prior(cls, scenario: Scenario, estimate: State) -> "FilterState":
        """Before any burn, with one estimate of the orbit."""
        size = THRUST.start + 3 * len(scenario.thrusters)
        covariance = np.zeros((size, size))
        covariance[ORBIT, ORBIT] = estimate_covariance(scenario, estimate)
        covariance[RADIATION, RADIATION] = scenario.errors.srp_coefficient**2
        directions = np.array([thruster.direction_rtn for thruster in scenario.thrusters])
        for k, thruster in enumerate(scenario.thrusters):
            covariance[thrust_vector(k), thrust_vector(k)] = thrust_covariance(scenario, thruster)
        return cls(covariance, 1.0, directions)

    def calibrated(self, scenario: Scenario, thrusters: tuple[Thruster, ...]) -> tuple[Thruster, ...]:
        """The thrusters with their thrust vectors for directions. Mass flow follows the gain, as thrust does."""
        vectors = dict(zip((t.name for t in scenario.thrusters), self.thrust_vectors.tolist(), strict=True))
        gains = {name: max(float(np.linalg.norm(vector)), 1e-9) for name, vector in vectors.items()}
        return tuple(
            t.model_copy(update={"direction_rtn": tuple(vectors[t.name]), "isp_s": t.isp_s / gains[t.name]})
            for t in thrusters
        )

    def propagator(self, scenario: Scenario) -> Propagator:
        return Propagator(scenario.epoch, scenario.forces, scenario.spacecraft.srp_m2 * self.radiation_factor)


def is_uncertain(scenario: Scenario) -> bool:
    return scenario.errors.present or scenario.initial.covariance is not None


def has_orbit_errors(scenario: Scenario) -> bool:
    errors = scenario.errors
    return bool(errors.position_m or errors.velocity_mps or errors.orbit.sigmas_m.any())


def thrust_covariance(scenario: Scenario, thruster: Thruster) -> Array:
    """Of a thrust vector before it is calibrated: the bias along it, and the pointing across it."""
    errors = execution_errors(scenario.errors, thruster.name)
    along = np.outer(thruster.direction_rtn, thruster.direction_rtn)
    return errors.thrust_bias**2 * along + np.radians(errors.pointing_deg) ** 2 * (np.eye(3) - along)


def estimate_covariance(scenario: Scenario, state: State) -> Array:
    """R: of one orbit estimate. One that came with the orbit takes the place of those in [errors]."""
    errors = scenario.errors
    floor = _FLOOR_MPS**2 * np.eye(STATE.size)
    if scenario.initial.covariance is not None:
        return floor + _from_cartesian(scenario, initial_state(scenario), np.array(scenario.initial.covariance))
    covariance = floor + np.diag((EARTH_RATE_RADPS * errors.orbit.sigmas_m) ** 2)
    if errors.position_m or errors.velocity_mps:
        variances = np.repeat([errors.position_m, errors.velocity_mps], 3) ** 2
        covariance += _from_cartesian(scenario, state, np.diag(variances))
    return covariance


def _from_cartesian(scenario: Scenario, state: State, covariance: Array) -> Array:
    """J P Jᵀ, with J by finite differences."""
    nearby = to_elements(state.cartesian + np.vstack([np.zeros(6), np.diag(_DIFFERENCES)]))
    times_s = np.full(len(nearby), state.time_s)
    offsets = station_offsets(nominal_propagator(scenario).sky, scenario.station.longitude_rad, times_s, nearby)
    jacobian = GEO_SPEED_MPS * (offsets[1:] - offsets[0]).T / _DIFFERENCES
    return jacobian @ covariance @ jacobian.T
