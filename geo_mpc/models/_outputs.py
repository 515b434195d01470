"""Longitude and latitude as functions of the state, and their Jacobians.

On the equator they reduce to  δλ + 2 (ex sin K - ey cos K)  and  ix sin K - iy cos K.  Inclination adds the figure
of eight, -tan²(i/2) sin 2(K - Ω), to the longitude.
"""

from functools import cache

import casadi as ca
import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.kernel import Kernel
from geo_mpc._physics.elements import axis_vectors, in_plane
from geo_mpc._physics.state import STATE

# The last output is the longitude without its figure of eight. It equals the longitude at each equator crossing.
OUTPUT_NAMES = ("longitude", "latitude", "node_longitude")


@cache
def _kernel() -> Kernel:
    row = ca.SX.sym("row", STATE.size + 3)
    _, ex, ey, ix, iy, mean_longitude, station_phase, pole_outward, pole_east = ca.vertsplit(row)
    phase = station_phase + mean_longitude
    cos = ca.cos(phase)
    sin = ca.sin(phase)
    x, y = in_plane(ex, ey, phase, ca, rounds=2)
    first, second, _ = axis_vectors(ix / 2, iy / 2)
    position = x * first + y * second
    # These axes turn with the mean longitude, and are tilted by polar motion into the Earth's own equator.
    outward = cos * position[0] + sin * position[1] - pole_outward * position[2]
    east = cos * position[1] - sin * position[0] - pole_east * position[2]
    north = position[2] + pole_outward * outward + pole_east * east
    outputs = ca.vertcat(
        mean_longitude + ca.atan2(east, outward),
        ca.atan2(north, ca.hypot(outward, east)),
        mean_longitude + ca.atan2(cos * y - sin * x, cos * x + sin * y),
    )
    jacobian = ca.jacobian(outputs, row[: STATE.size])
    return Kernel(row, ca.horzcat(jacobian, outputs - jacobian @ row[: STATE.size]))


def linearised_outputs(
    states: Array, station_phase_rad: Array, station_rad: float, polar_motion_rad: Array
) -> tuple[Array, Array]:
    """C and c of y = C x + c about each row of states."""
    longitude_rad = station_rad + states[:, STATE.mean_longitude]
    pole_x, pole_y = polar_motion_rad.T
    pole_outward = pole_y * np.sin(longitude_rad) - pole_x * np.cos(longitude_rad)
    pole_east = pole_x * np.sin(longitude_rad) + pole_y * np.cos(longitude_rad)
    affine = _kernel()(np.column_stack([states, station_phase_rad, pole_outward, pole_east]))
    return affine[:, :, : STATE.size], affine[:, :, STATE.size]


def figure_of_eight_rad(inclination: Array) -> Array:
    """The amplitude of the twice-daily swing in longitude that rows of inclination vectors cause."""
    return np.arcsin(np.vecdot(inclination, inclination) / 4)
