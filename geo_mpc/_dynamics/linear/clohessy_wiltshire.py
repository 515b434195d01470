"""The Clohessy-Wiltshire equations about the station point, with the environment there as an input.

Their state is held as the six constants of their solution: rotating relative position and velocity by the
phase leaves only the along-track drift in A. Along-track and cross-track distances follow the orbit's curve.
"""

from functools import cache

import casadi as ca
import numpy as np

from geo_mpc._astro.elements import plane_axes, to_cartesian
from geo_mpc._astro.sky import SKY_SIZE
from geo_mpc._base.arrays import Array, wrap_rad
from geo_mpc._base.constants import GEO_RADIUS_M, GEO_SPEED_MPS
from geo_mpc._dynamics.kernel import Kernel
from geo_mpc._dynamics.linear.model import LinearModel
from geo_mpc._dynamics.linear.response import DRIFT_RADPS, impulse
from geo_mpc._forces.acceleration import natural_acceleration
from geo_mpc._forces.model import ForceModel


@cache
def _environment(forces: ForceModel) -> Kernel:
    row = ca.SX.sym("row", 4 + SKY_SIZE)
    return Kernel(row, natural_acceleration(forces, row[:3], row[4:], row[3]))


def _axes(reference: Array) -> Array:
    """RTN axes of a circular orbit, as the rows of a matrix for each time."""
    first, second, normal = (np.column_stack(axis) for axis in plane_axes(reference[:, 3], reference[:, 4]))
    cos, sin = np.cos(reference[:, 5:]), np.sin(reference[:, 5:])
    return np.stack([cos * first + sin * second, cos * second - sin * first, normal], axis=1)


class ClohessyWiltshire(LinearModel):
    def offsets(self, times_s: Array, elements: Array) -> Array:
        reference, state = self.reference(times_s), to_cartesian(elements)
        axes = _axes(reference)
        x, y, z = np.vecdot(axes, state[:, None, :3]).T / GEO_RADIUS_M
        vx, vy, vz = np.vecdot(axes, state[:, None, 3:]).T / GEO_SPEED_MPS
        flat, along = np.hypot(x, y), np.arctan2(y, x)
        # Rates are per radian of the Earth's turn.
        height, climb, lead = flat - 1, (x * vx + y * vy) / flat, (x * vy - y * vx) / flat**2 - 1
        size = 4 * height + 2 * lead
        cos, sin = np.cos(reference[:, 5] + along), np.sin(reference[:, 5] + along)
        longitude = np.unwrap(wrap_rad(along + self._shift(times_s))) - 2 * climb
        ex, ey = (size - height) * cos + climb * sin, (size - height) * sin - climb * cos
        return np.column_stack([size, ex, ey, z * sin + vz * cos, vz * sin - z * cos, longitude])

    def _rates(self, reference: Array, sky: Array) -> Array:
        axes = _axes(reference)
        rows = np.column_stack([GEO_RADIUS_M * axes[:, 0], np.full(len(sky), self._srp_m2pkg), sky])
        push_mps2 = np.vecdot(axes, _environment(self.propagator.forces)(rows)[:, None])
        return np.vecdot(impulse(reference[:, 5], 0.0), push_mps2[:, None])

    def _jacobians(self, times_s: Array) -> Array:
        jacobians = np.zeros((len(times_s), 6, 6))
        jacobians[:, 5, 0] = DRIFT_RADPS
        return jacobians
