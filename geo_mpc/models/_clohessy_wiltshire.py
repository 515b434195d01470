"""The Clohessy-Wiltshire equations about a circular orbit in the reference's plane, with the forces as an input.

The state is the six constants of their solution. These are the relative position and velocity rotated by the orbital
phase, which leaves only the along-track drift in A. Along-track and cross-track distances are curvilinear.
"""

from functools import cache

import casadi as ca
import numpy as np

from geo_mpc._core.arrays import Array, unwrap_rad, wrap_rad
from geo_mpc._core.constants import GEO_RADIUS_M, GEO_SPEED_MPS
from geo_mpc._core.kernel import Kernel
from geo_mpc._physics.elements import to_cartesian
from geo_mpc._physics.forces.acceleration import Conditions, ForceSum
from geo_mpc._physics.sky import SKY_SIZE
from geo_mpc._physics.state import STATE
from geo_mpc.models._model import LinearDynamics, rtn_axes
from geo_mpc.models._response import DRIFT_RADPS, impulse_response, rotation_response


@cache
def _environment(forces: ForceSum) -> Kernel:
    position_m = ca.SX.sym("position_m", 3)
    normal = ca.SX.sym("normal", 3)
    parameters = forces.symbols()
    sky = ca.SX.sym("sky", SKY_SIZE)
    acceleration = forces.acceleration(Conditions(position_m, normal, sky), parameters)
    return Kernel(ca.vertcat(position_m, normal, parameters, sky), acceleration)


class ClohessyWiltshire(LinearDynamics):
    def offsets(self, times_s: Array, elements: Array) -> Array:
        reference = self.reference(times_s)
        phase_rad = self.phase_rad(times_s)
        axes = rtn_axes(reference, phase_rad) @ self.sky.to_true_equator(times_s)
        cartesian = to_cartesian(elements)
        x, y, z = np.vecdot(axes, cartesian[:, None, :3]).T / GEO_RADIUS_M
        vx, vy, vz = np.vecdot(axes, cartesian[:, None, 3:]).T / GEO_SPEED_MPS

        # These are spherical Hill coordinates. Their rates are per radian of the Earth's rotation.
        radius = np.sqrt(x**2 + y**2 + z**2)
        speed_squared = vx**2 + vy**2 + vz**2
        along = np.arctan2(y, x)
        height = radius - 1
        height_rate = (x * vx + y * vy + z * vz) / radius
        along_rate = np.sqrt(speed_squared - height_rate**2) / radius - 1

        cos = np.cos(phase_rad + along)
        sin = np.sin(phase_rad + along)
        plane_turn = np.column_stack([z * sin + vz * cos, vz * sin - z * cos, np.zeros(len(z))])
        states = rotation_response(plane_turn, reference[:, STATE.inclination])
        states[:, STATE.inclination] += reference[:, STATE.inclination]
        # This is the exact vis-viva equation. Its first-order form, 4 height + 2 along_rate, would give a false drift
        # of 0.002° a day at e = 0.001.
        states[:, STATE.semi_major_axis] = 1 / (2 / radius - speed_squared) - 1
        states[:, STATE.ex] = (3 * height + 2 * along_rate) * cos + height_rate * sin
        states[:, STATE.ey] = (3 * height + 2 * along_rate) * sin - height_rate * cos
        east_rad = unwrap_rad(wrap_rad(along + reference[:, STATE.mean_longitude]))
        states[:, STATE.mean_longitude] += east_rad - 2 * height_rate
        return states

    def rates(self, times_s: Array) -> Array:
        reference = self.reference(times_s)
        phase_rad = self.phase_rad(times_s)
        axes = rtn_axes(reference, phase_rad)
        forces = self.propagator.forces
        parameters = np.tile(forces.parameters(self.srp_m2pkg), (len(times_s), 1))
        sky = self.sky.at_in_true_equator(times_s)
        arguments = np.column_stack([GEO_RADIUS_M * axes[:, 0], axes[:, 2], parameters, sky])
        rtn_mps2 = np.vecdot(axes, _environment(forces.equations)(arguments)[:, None])
        rates = np.vecdot(impulse_response(phase_rad, 0.0, reference[:, STATE.inclination]), rtn_mps2[:, None])
        rates[:, STATE.mean_longitude] += DRIFT_RADPS * reference[:, STATE.semi_major_axis]
        return rates

    def jacobians(self, times_s: Array) -> Array:
        jacobians = np.zeros((len(times_s), STATE.size, STATE.size))
        jacobians[:, STATE.mean_longitude, STATE.semi_major_axis] = DRIFT_RADPS
        return jacobians
