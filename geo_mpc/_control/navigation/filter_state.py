"""The filter's calibration of the spacecraft, and the covariance of its errors.

The error vector holds the state (times the orbital speed, so in m/s), the radiation factor, and each thruster's
thrust vector. That is its RTN force for each newton commanded, and so holds both its gain and its pointing.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_RATE_RADPS, GEO_SPEED_MPS
from geo_mpc._physics.elements import to_elements
from geo_mpc._physics.forces.acceleration import EmpiricalAcceleration
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.state import ORBIT, STATE
from geo_mpc._physics.station import station_offsets
from geo_mpc._physics.trajectory import State
from geo_mpc._scenario.calibration import POINTING_KINDS, covariance_roots
from geo_mpc._scenario.errors import execution_errors
from geo_mpc._scenario.scenario import Scenario, initial_state, nominal_propagator
from geo_mpc._scenario.thrusters import Thruster, transverse_axes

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
        directions = np.array([thruster.true_direction_rtn for thruster in scenario.thrusters]).reshape(-1, 3)
        return cls(prior_covariance(scenario, estimate)[:size, :size].copy(), 1.0, directions)

    def calibrated(self, scenario: Scenario, thrusters: tuple[Thruster, ...]) -> tuple[Thruster, ...]:
        """The thrusters with their estimated thrust vectors. Mass flow follows the gain, as thrust does."""
        vectors = dict(zip((t.name for t in scenario.thrusters), self.thrust_vectors.tolist(), strict=True))
        gains = {name: max(float(np.linalg.norm(vector)), 1e-9) for name, vector in vectors.items()}
        return tuple(
            t.with_thrust_vector(vectors[t.name]).model_copy(update={"isp_s": t.isp_s / gains[t.name]})
            for t in thrusters
        )

    def propagator(self, scenario: Scenario) -> Propagator:
        return Propagator(scenario.epoch, scenario.forces, scenario.spacecraft.srp_m2 * self.radiation_factor)


def is_uncertain(scenario: Scenario) -> bool:
    return scenario.errors.present or scenario.initial.covariance is not None


def has_orbit_errors(scenario: Scenario) -> bool:
    errors = scenario.errors
    return bool(errors.position_m or errors.velocity_mps or errors.orbit.sigmas_m.any())


def prior_covariance(scenario: Scenario, estimate: State) -> Array:
    """Of the error vector, followed by the empirical accelerations, which the filter itself does not estimate.

    What a fit has calibrated has the fit's covariance, and the rest has the sizes in [errors]. A simulation draws its
    errors from those sizes and has no initial covariance, so there the calibration's uncertainty does not apply.
    """
    empirical = THRUST.start + 3 * len(scenario.thrusters)
    size = empirical + len(EmpiricalAcceleration.parameter_names)
    rows = covariance_roots(scenario.calibration) if scenario.calibration and scenario.initial.covariance else {}
    root = np.zeros((size, max(map(len, rows.values()), default=STATE.size)))
    covariance = np.zeros((size, size))
    for k, kind in enumerate(EmpiricalAcceleration.parameter_names, empirical):
        root[k] = rows.get((kind, ""), 0.0)
    if ("srp_coefficient", "") in rows and scenario.spacecraft.srp_coefficient:
        root[RADIATION] = rows["srp_coefficient", ""] / scenario.spacecraft.srp_coefficient
    else:
        covariance[RADIATION, RADIATION] = scenario.errors.srp_coefficient**2
    for k, thruster in enumerate(scenario.thrusters):
        # The stated errors are independent along these axes, so a calibration can replace them one axis at a time.
        axes = np.vstack([thruster.direction_rtn, transverse_axes(thruster.direction_rtn)])
        stated = thrust_covariance(scenario, thruster)
        for kind, axis in zip(("thrust", *POINTING_KINDS), axes, strict=True):
            if (kind, thruster.name) in rows:
                root[thrust_vector(k)] += np.outer(axis, rows[kind, thruster.name])
                stated -= (axis @ stated @ axis) * np.outer(axis, axis)
        covariance[thrust_vector(k), thrust_vector(k)] = stated
    if rows and scenario.calibration and scenario.calibration.end == scenario.epoch:
        with suppress(np.linalg.LinAlgError):  # A singular covariance is not the fit's, and is not correlated with it.
            state_root = np.linalg.cholesky(np.array(scenario.initial.covariance))
            root[ORBIT, : STATE.size] = _by_cartesian(scenario, initial_state(scenario)) @ state_root
    covariance += root @ root.T
    covariance[ORBIT, ORBIT] = estimate_covariance(scenario, estimate)
    return covariance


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
    J = _by_cartesian(scenario, state)
    return J @ covariance @ J.T


def _by_cartesian(scenario: Scenario, state: State) -> Array:
    """The derivative of the error vector's orbit by the GCRF position and velocity, from finite differences."""
    nearby = to_elements(state.cartesian + np.vstack([np.zeros(6), np.diag(_DIFFERENCES)]))
    times_s = np.full(len(nearby), state.time_s)
    offsets = station_offsets(nominal_propagator(scenario).sky, scenario.station.longitude_rad, times_s, nearby)
    return GEO_SPEED_MPS * (offsets[1:] - offsets[0]).T / _DIFFERENCES
