"""The effect on the orbit of errors in the state, the calibration and each burn, for the filter and the margins."""

from collections.abc import Sequence

import numpy as np

from geo_mpc._control.navigation.filter_state import RADIATION, THRUST, FilterState
from geo_mpc._core.arrays import Array, interpolate_rows
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_SPEED_MPS
from geo_mpc._physics.state import ORBIT, STATE
from geo_mpc._scenario.burns import Burn, burn_maps
from geo_mpc._scenario.errors import execution_sizes
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.models._model import LinearDynamics
from geo_mpc.problem._integrals import input_maps

# Process noise represents what the closed forms leave out, and stops the filter from ignoring new estimates. The three
# standard deviations are those of the state in one day, of each burn in any direction as a fraction of its delta-v, and
# of the change in a thrust vector at each burn.
_UNMODELLED_MPS = 3e-5
_UNMODELLED_FRACTION = 1e-3
_THRUST_WANDER = 3e-4


class ErrorDynamics:
    """The linear dynamics of the filter's error vector along a sequence of burns.

    Every effect is expressed at the first node, so that the effects of successive burns simply add.
    """

    def __init__(
        self,
        scenario: Scenario,
        model: LinearDynamics,
        filter_state: FilterState,
        nodes_s: Array,
        burns: Sequence[Burn],
        mass_kg: float,
    ) -> None:
        """The nodes must span the burns, and be at most a few hours apart. Each burn takes effect at its centre."""
        self._model = model
        self._noise = execution_sizes(scenario.errors, scenario.thrusters, "thrust_noise")
        self._size = len(filter_state.covariance)
        self._nodes_s = nodes_s
        self._origin_s = nodes_s[0]
        self._radiation_mps = GEO_SPEED_MPS * model.radiation_response(nodes_s)

        index = {thruster.name: k for k, thruster in enumerate(scenario.thrusters)}
        self.thruster = np.array([index[burn.thruster] for burn in burns], dtype=int)
        start_s, end_s, thrust_n = np.array([(b.start_s, b.end_s, b.thrust_n) for b in burns]).reshape(-1, 3).T
        self.centre_s = (start_s + end_s) / 2
        self._delta_v_mps = thrust_n / mass_kg * (end_s - start_s)
        self._states = model.layout.size
        self._responses_mps = np.zeros((len(burns), self._states, 3))
        """For each burn, the effect on the state of each component of its thruster's thrust vector."""
        if len(burns):
            phase_rad = model.phase_rad(start_s) - EARTH_RATE_RADPS * (start_s - self._origin_s)
            inclination = model.reference(start_s)[:, STATE.inclination]
            first, last = (
                model.response_integral(phase_rad, time_s - self._origin_s, inclination) for time_s in (start_s, end_s)
            )
            maps = input_maps(scenario, burn_maps(burns, scenario.thrusters), mass_kg)[:, : model.response.input_size]
            self._responses_mps = GEO_SPEED_MPS * (last - first) @ maps * (thrust_n / mass_kg)[:, None, None]
        self._vectors = filter_state.thrust_vectors

    def effects_mps(self, time_s: float, vectors: Array | None = None) -> Array:
        """The effect of each burn on the state at a later time. The default `vectors` are the filter's estimates."""
        vectors = self._vectors if vectors is None else vectors
        effects_mps = np.vecdot(self._responses_mps, vectors[self.thruster, None])
        return self._model.propagated(effects_mps, time_s - self._origin_s)

    def coasting_sensitivities(self, starts_s: Array, ends_s: Array) -> Array:
        """The derivatives of the state at each end with respect to the orbit and the radiation factor at each start."""
        at_origin = np.empty((len(starts_s), THRUST.start, self._states))
        at_origin[:, ORBIT] = np.eye(STATE.size, self._states)
        at_origin[:, ORBIT] = self._model.propagated(at_origin[:, ORBIT], (self._origin_s - starts_s)[:, None])
        first, last = (interpolate_rows(t, self._nodes_s, self._radiation_mps) for t in (starts_s, ends_s))
        at_origin[:, RADIATION] = last - first
        return self._at(ends_s, at_origin)

    def sensitivities(self, starts_s: Array, ends_s: Array) -> tuple[Array, Array]:
        """The derivatives of the state at each end with respect to the whole error vector at each start.

        The second result is the covariance that the noise of the burns between those times adds.
        """
        by_thrust = np.zeros((len(self.thruster), len(self._vectors), 3, self._states))
        by_thrust[np.arange(len(self.thruster)), self.thruster] = self._responses_mps.mT
        summed = self._summed(by_thrust, starts_s, ends_s).reshape(len(starts_s), -1, self._states)
        by_error = np.concatenate([self.coasting_sensitivities(starts_s, ends_s), self._at(ends_s, summed)], axis=2)
        noise_mps = self._noise[self.thruster, None] * self.effects_mps(self._origin_s)
        noise = self._summed(noise_mps[:, :, None] * noise_mps[:, None], starts_s, ends_s)
        return by_error, self._at(ends_s, self._at(ends_s, noise))

    def transitions(self, times_s: Array) -> tuple[Array, Array]:
        """F and Q of  P' = F P Fᵀ + Q,  for each step between some times."""
        F, Q = self.joint_transitions(times_s)
        return F[:, : self._size], Q[:, : self._size, : self._size]

    def joint_transitions(self, times_s: Array) -> tuple[Array, Array]:
        """F and Q as in transitions(), with extra rows for the errors that each step adds to the integrated states."""
        starts_s = times_s[:-1]
        ends_s = times_s[1:]
        size = self._size + self._states - STATE.size
        states = np.r_[ORBIT, self._size : size]
        F = np.tile(np.eye(size, self._size), (len(starts_s), 1, 1))
        Q = np.zeros((len(starts_s), size, size))
        F[:, states], Q[:, states[:, None], states] = self.sensitivities(starts_s, ends_s)
        by_burn = np.zeros((len(self.thruster), size))
        by_burn[:, states] = (_UNMODELLED_FRACTION * self._delta_v_mps[:, None]) ** 2
        by_burn[:, THRUST.start : self._size] = _THRUST_WANDER**2 * np.eye(len(self._vectors))[self.thruster].repeat(
            3, axis=1
        )
        variances = self._summed(by_burn, starts_s, ends_s)
        variances[:, states] += _UNMODELLED_MPS**2 * (ends_s - starts_s)[:, None] / DAY_S
        return F, Q + variances[:, None] * np.eye(size)

    def _summed(self, by_burn: Array, starts_s: Array, ends_s: Array) -> Array:
        """The sum of `by_burn` over the burns between each start and its end."""
        order = np.argsort(self.centre_s)
        totals = np.concatenate([np.zeros((1, *by_burn.shape[1:])), by_burn[order].cumsum(axis=0)])
        first, last = np.searchsorted(self.centre_s[order], [starts_s, ends_s])
        return totals[last] - totals[first]

    def _at(self, times_s: Array, at_origin: Array) -> Array:
        """Propagate the rows of each matrix from the origin to its time, and return them as columns."""
        return self._model.propagated(at_origin, (times_s - self._origin_s)[:, None]).mT


def momentum_update(joint: Array, size: int) -> tuple[Array, Array]:
    """The Kalman gain for a measurement of the integrated states, and the error vector's covariance after it.

    `joint` is the joint covariance of the error vector, which has `size` elements, and of those states. Wheel speeds
    give the momentum almost exactly, so the measurement has no noise of its own.
    """
    K = np.linalg.solve(joint[size:, size:], joint[size:, :size]).T
    return K, joint[:size, :size] - K @ joint[size:, :size]


def measurement_update(covariance: Array, R: Array, fuse: bool = True) -> tuple[Array, Array]:
    """The Kalman gain for an estimate of the whole state, and the covariance after it, in Joseph form.

    Without `fuse`, the estimate replaces the state and the calibration learns nothing.
    """
    K = np.eye(len(covariance), STATE.size)
    if fuse:
        K = np.linalg.solve(covariance[ORBIT, ORBIT] + R, covariance[ORBIT]).T
    kept = np.eye(len(covariance))
    kept[:, ORBIT] -= K
    return K, kept @ covariance @ kept.T + K @ R @ K.T
