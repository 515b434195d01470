"""Planning by differential flatness, which Losa (2007) derived and did not run.

Radius, longitude and latitude are flat outputs of the time-invariant model: the state and the thrust follow
from them and two derivatives. Their departure from the coasting path is a spline, so nothing is integrated.
"""

import casadi as ca
import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from geo_mpc._control.baselines.authority import refusal, require_authority
from geo_mpc._control.baselines.energy import OFFSET_UNIT, THRUST_UNIT_MPS2, EnergyProgramme, Horizon, blocks
from geo_mpc._control.baselines.hill import CLOHESSY_WILTSHIRE, to_hill
from geo_mpc._control.interface import Decision, Situation
from geo_mpc._control.scheduling.profile import can_throttle
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_RADIUS_M, GEO_SPEED_MPS
from geo_mpc._physics.forces.gravity import gravity_potential
from geo_mpc._scenario.scenario import Scenario, nominal_propagator

_DEGREE = 5  # A cubic needs thrust merely to follow a free daily swing.
_UNIT_MPS2 = EARTH_RATE_RADPS * GEO_SPEED_MPS  # Of acceleration in hill.py.


class Flatness:
    def __init__(self, scenario: Scenario) -> None:
        require_authority(scenario, daily=True)
        if np.linalg.matrix_rank([thruster.direction_rtn for thruster in scenario.thrusters], tol=0.02) < 3:
            reason = "needs thrust along three independent directions, one for each flat output"
            raise refusal(scenario, reason, "Add a radial thruster, or use losa or mpc.")
        self._scenario = scenario
        self._tuning = scenario.controller.flatness
        self._propagator = nominal_propagator(scenario)
        self._horizon = Horizon.of(scenario, None, self._tuning.narrowing)
        self._motion = CLOHESSY_WILTSHIRE[3:].copy()
        self._motion[1, 1] += _tesseral_stiffness(scenario)

    def plan(self, situation: Situation) -> Decision:
        scenario = self._scenario
        state = situation.state
        until_s = self._horizon.until_s(state.time_s)
        throttled = can_throttle(scenario, situation.thrusters, self._horizon.edges_s(state.time_s))
        # Smooth outputs cannot avoid closed periods well, so that is left to the pulses where there are any.
        programme = EnergyProgramme(scenario, self._propagator, situation, self._horizon, windows=throttled)
        return Decision(programme.burns(self._solve(programme), until_s), until_s)

    def _solve(self, programme: EnergyProgramme) -> Array:
        turned = EARTH_RATE_RADPS * (programme.edges_s - programme.edges_s[0])
        pieces = max(round(self._horizon.length_s / DAY_S * self._tuning.knots_per_day), 2)
        knots = np.pad(np.linspace(0, turned[-1], pieces + 1), _DEGREE, mode="edge")
        # Without its first two functions, a spline starts from the coasting path's position and velocity.
        basis = BSpline(knots, np.eye(pieces + _DEGREE)[:, 2:], _DEGREE)
        area = basis.antiderivative()(turned)
        value = basis(turned)
        rate = basis(turned, 1)
        mean_value, mean_rate, mean_curve = (
            np.diff(rows, axis=0) / np.diff(turned)[:, None] for rows in (area, value, rate)
        )
        # u = y'' - A_position y - A_rate y', averaged over each step.
        thrust = (
            _each(mean_curve, np.eye(3))
            - _each(mean_value, self._motion[:, :3])
            - _each(mean_rate, self._motion[:, 3:])
        )
        hill = _each(value[1:], np.eye(6)[:, :3]) + _each(rate[1:], np.eye(6)[:, 3:])
        offsets = blocks(np.linalg.inv(to_hill(programme.phase_rad[1:]))) @ hill

        weights = cp.Variable(thrust.shape[1])
        given = _each(np.eye(len(mean_value)), programme.directions * THRUST_UNIT_MPS2 / (_UNIT_MPS2 * OFFSET_UNIT))
        return programme.solve(offsets @ weights, [thrust @ weights == given @ programme.thrust], [cp.CLARABEL])


def _each(samples: Array, matrix: Array) -> sparse.csr_array:
    """The matrix applied at each sample, to three outputs that share the basis."""
    return sparse.kron(sparse.csr_array(np.where(abs(samples) > 1e-11, samples, 0.0)), sparse.csr_array(matrix), "csr")


def _tesseral_stiffness(scenario: Scenario) -> float:
    """How the Earth's attraction along the orbit changes with longitude, at the station."""
    forces = scenario.forces
    longitude = ca.SX.sym("longitude")
    position_m = GEO_RADIUS_M * ca.vertcat(ca.cos(longitude), ca.sin(longitude), 0)
    curvature = ca.hessian(gravity_potential(position_m, forces.gravity_degree, forces.gravity_order), longitude)[0]
    return float(ca.Function("stiffness", [longitude], [curvature])(scenario.station.longitude_rad)) / GEO_SPEED_MPS**2
