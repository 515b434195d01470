"""How thrust moves the six offsets of station.offset_scales(), in closed form.

The phase is the satellite's mean longitude in space. Over a few days, perturbations change this response by
about a part in a thousand, so both linear models share it.
"""

from functools import cache

import casadi as ca
import numpy as np

from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import EARTH_RATE_RADPS, GEO_SPEED_MPS
from geo_mpc._dynamics.kernel import Kernel

DRIFT_RADPS = -1.5 * EARTH_RATE_RADPS  # Of longitude, for each unit of relative a.


@cache
def _kernels() -> tuple[Kernel, Kernel]:
    argument = ca.SX.sym("argument", 2)
    phase, elapsed_s = ca.vertsplit(argument)
    angle = phase + EARTH_RATE_RADPS * elapsed_s
    sin, cos = ca.sin(angle) / EARTH_RATE_RADPS, ca.cos(angle) / EARTH_RATE_RADPS
    rows = [
        [0, 2 * elapsed_s, 0],
        [-cos, 2 * sin, 0],
        [-sin, -2 * cos, 0],
        [0, 0, sin],
        [0, 0, -cos],
        [-2 * elapsed_s, -DRIFT_RADPS * elapsed_s**2, 0],
    ]
    swept = ca.blockcat(rows) / GEO_SPEED_MPS
    return Kernel(argument, swept), Kernel(argument, ca.jtimes(swept, argument, ca.DM([0, 1])))


def _arguments(phase_rad: Array | float, elapsed_s: Array | float) -> Array:
    rows = np.empty((np.broadcast(phase_rad, elapsed_s).size, 2))
    rows[:, 0], rows[:, 1] = phase_rad, elapsed_s
    return rows


def swept(phase_rad: Array | float, elapsed_s: Array | float) -> Array:
    """6 x 3 matrices whose difference between two times is the effect of 1 m/s² in RTN between them.

    Times count from an origin at which the phase is given. The effect is referred back to that origin:
    drifted() takes it to a later time.
    """
    return _kernels()[0](_arguments(phase_rad, elapsed_s))


def impulse(phase_rad: Array | float, elapsed_s: Array | float) -> Array:
    """The rate of swept(), which is the effect of an impulse of 1 m/s."""
    return _kernels()[1](_arguments(phase_rad, elapsed_s))


def drifted(offsets: Array, elapsed_s: Array | float) -> Array:
    """Rows of offsets after Kepler motion."""
    moved = offsets.copy()
    moved[..., 5] += DRIFT_RADPS * elapsed_s * offsets[..., 0]
    return moved


def angle_rows(phase_rad: Array) -> Array:
    """2 x 6 matrices that give longitude and latitude from the offsets."""
    rows = np.zeros((len(phase_rad), 2, 6))
    sin, cos = np.sin(phase_rad), np.cos(phase_rad)
    rows[:, 0, 1], rows[:, 0, 2], rows[:, 0, 5] = 2 * sin, -2 * cos, 1.0
    rows[:, 1, 3], rows[:, 1, 4] = sin, -cos
    return rows
