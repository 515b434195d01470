"""The input response: how thrust moves the state, in closed form.

On a circular orbit of speed v and mean motion n, at mean longitude K, Gauss's equations are

    v δa' = 2 u_T                       v ix' = (1 + h²) cos K u_N
    v ex' = sin K u_R + 2 cos K u_T     v iy' = (1 + h²) sin K u_N
    v ey' = -cos K u_R + 2 sin K u_T    v δλ' = -1.5 n v δa - 2 u_R + (hx sin K - hy cos K) u_N

with h = (ix, iy) / 2. Over a few days, perturbations change this by a part in a thousand, so both models share it.
Every effect is expressed at a common origin of time, at which the phase K is given. propagated() then carries it to a
later time.
"""

from functools import cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_RATE_RADPS, GEO_SPEED_MPS
from geo_mpc._core.kernel import Kernel
from geo_mpc._physics.elements import axis_vectors
from geo_mpc._physics.state import STATE

# This is the drift rate of the mean longitude for each unit of δa.
DRIFT_RADPS = -1.5 * EARTH_RATE_RADPS
EQUATORIAL = np.zeros(2)


class Response:
    """The input response of a model, from the closed form of its integral over time."""

    def __init__(self, argument: ca.SX, integral: ca.SX) -> None:
        """The argument holds the phase, the elapsed time, ix and iy. The integral has a column for each input."""
        self.input_size = integral.size2()
        self.integral_function = ca.Function("response_integral", [argument], [integral])
        self.impulse_function = ca.Function(
            "impulse_response", [argument], [ca.jtimes(integral, argument, ca.DM([0, 1, 0, 0]))]
        )
        self._integral = Kernel(argument, integral)
        self._impulse = Kernel(argument, self.impulse_function(argument))

    def impulse(self, phase_rad: ArrayLike, elapsed_s: ArrayLike, inclination: Array) -> Array:
        return self._impulse(_arguments(phase_rad, elapsed_s, inclination))

    def integral(self, phase_rad: ArrayLike, elapsed_s: ArrayLike, inclination: Array) -> Array:
        return self._integral(_arguments(phase_rad, elapsed_s, inclination))


@cache
def orbit_response() -> Response:
    argument = ca.SX.sym("argument", 4)
    phase, elapsed_s, ix, iy = ca.vertsplit(argument)
    sin = ca.sin(phase + EARTH_RATE_RADPS * elapsed_s) / EARTH_RATE_RADPS
    cos = ca.cos(phase + EARTH_RATE_RADPS * elapsed_s) / EARTH_RATE_RADPS
    stretch = 1 + (ix**2 + iy**2) / 4
    rows = [
        [0, 2 * elapsed_s, 0],
        [-cos, 2 * sin, 0],
        [-sin, -2 * cos, 0],
        [0, 0, stretch * sin],
        [0, 0, -stretch * cos],
        [-2 * elapsed_s, -DRIFT_RADPS * elapsed_s**2, -(ix * cos + iy * sin) / 2],
    ]
    return Response(argument, ca.blockcat(rows) / GEO_SPEED_MPS)


@cache
def _inertial_kernel() -> Kernel:
    argument = ca.SX.sym("argument", 4)
    impulse = ca.SX.sym("impulse", 3)
    phase, elapsed_s, ix, iy = ca.vertsplit(argument)
    first, second, normal = axis_vectors(ix / 2, iy / 2)
    phase += EARTH_RATE_RADPS * elapsed_s
    radial = ca.cos(phase) * first + ca.sin(phase) * second
    rtn = ca.horzcat(radial, ca.cross(normal, radial), normal).T @ impulse
    return Kernel(ca.vertcat(argument, impulse), orbit_response().impulse_function(argument) @ rtn)


def _arguments(phase_rad: ArrayLike, elapsed_s: ArrayLike, inclination: Array) -> Array:
    rows = np.empty((np.broadcast(phase_rad, elapsed_s).size, 4))
    rows[:, 0] = phase_rad
    rows[:, 1] = elapsed_s
    rows[:, 2:] = inclination
    return rows


def impulse_response(phase_rad: ArrayLike, elapsed_s: ArrayLike, inclination: Array = EQUATORIAL) -> Array:
    """The effect of an RTN impulse of 1 m/s at `elapsed_s` after the origin, as 6 × 3 matrices."""
    return orbit_response().impulse(phase_rad, elapsed_s, inclination)


def response_integral(phase_rad: ArrayLike, elapsed_s: ArrayLike, inclination: Array = EQUATORIAL) -> Array:
    """The integral of impulse_response(). Its difference between two times is the effect of 1 m/s² between them."""
    return orbit_response().integral(phase_rad, elapsed_s, inclination)


def inertial_response(phase_rad: Array, elapsed_s: Array, inclination: Array, impulses_mps: Array) -> Array:
    """The effect of each of some impulses, given in the true equator's axes and not in RTN."""
    return _inertial_kernel()(np.hstack([_arguments(phase_rad, elapsed_s, inclination), impulses_mps]))


def transition_matrix(elapsed_s: Any, size: int = STATE.size) -> Any:
    """Φ = I + A t, which is exact for Kepler motion because A² = 0. The time is a number or a CasADi symbol."""
    A = np.zeros((size, size))
    A[STATE.mean_longitude, STATE.semi_major_axis] = DRIFT_RADPS
    return elapsed_s * A + np.eye(size)


def propagated(states: Array, elapsed_s: Array | float) -> Array:
    """Φ x: propagate states by Keplerian motion. Each state lies along the last axis."""
    moved = states.copy(order="K")
    moved[..., STATE.mean_longitude] += DRIFT_RADPS * elapsed_s * states[..., STATE.semi_major_axis]
    return moved


def adjoint(gradients: Array, elapsed_s: Array | float) -> Array:
    """g Φ: converts gradients with respect to a later state into gradients with respect to the state at the origin."""
    moved = gradients.copy()
    moved[..., STATE.semi_major_axis] += DRIFT_RADPS * elapsed_s * gradients[..., STATE.mean_longitude]
    return moved


def correction_mps(within_s: float, size: int = STATE.size) -> Array:
    """For each state, the delta-v along the best axis that corrects an error of 1 m/s within a time.

    An along-track impulse changes δa and e by twice its size. A longitude error takes one impulse to start a drift and
    another to stop it. Integrated states are scaled so that an impulse changes them by about its own size.
    """
    delta_v_mps = np.ones(size)
    delta_v_mps[STATE.semi_major_axis] = 0.5
    delta_v_mps[STATE.eccentricity] = 0.5
    delta_v_mps[STATE.mean_longitude] = 1 / abs(DRIFT_RADPS * within_s)
    return delta_v_mps


def rotation_response(rotation_rad: Array, inclination: Array) -> Array:
    """The change of state when the orbit turns by a small vector, given along its two equinoctial axes and normal."""
    about_first, about_second, about_normal = rotation_rad.T
    hx, hy = inclination.T / 2
    change = np.zeros((len(rotation_rad), STATE.size))
    change[:, STATE.inclination] = (1 + hx**2 + hy**2)[:, None] * rotation_rad[:, :2]
    change[:, STATE.mean_longitude] = about_normal + hx * about_second - hy * about_first
    return change
