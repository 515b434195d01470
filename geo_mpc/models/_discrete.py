"""Linear models in discrete time, as users see them."""

from dataclasses import dataclass

import numpy as np

from geo_mpc._core.arguments import number
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS


@dataclass(frozen=True, eq=False)
class DiscreteModel:
    """A linear model on a grid of N + 1 times.

    ``geo_mpc.linear_model(scenario).discretize(times_s)`` returns one; the constructor is private.

    ``x[k+1] = A[k] @ x[k] + B[k] @ u[k] + d[k]`` and ``y[k] = C[k] @ x[k] + c[k]``. The input ``u`` is the RTN
    acceleration in m/s², held over each step. The output ``y`` is the longitude offset from the station and the
    latitude, in radians. The state has no unit.

    Attributes
    ----------
    A, B, d : numpy.ndarray
        The state matrices, input matrices and constant terms, of shapes (N, 6, 6), (N, 6, 3) and (N, 6).
    C, c : numpy.ndarray
        The output matrices and constant terms, of shapes (N + 1, 2, 6) and (N + 1, 2).
    x0 : numpy.ndarray
        The state at the first time: the scenario's initial orbit, after free drift if that time is later.
    state_names : tuple of str
        The names of the states. They are the semi-major axis minus the geostationary radius, as a fraction of that
        radius; the eccentricity vector; the inclination vector, 2 tan(i/2) (cos Ω, sin Ω); and the mean longitude east
        of the station, in radians.
    times_s : numpy.ndarray
        The grid, in seconds after the mission's start.

    Examples
    --------
    An eastward acceleration of 1 µm/s² raises the orbit by this many metres in an hour:

    >>> import geo_mpc
    >>> model = geo_mpc.linear_model(geo_mpc.load_scenario("electric")).discretize([0, 3600])
    >>> change = model.B[0] @ [0, 1e-6, 0]
    >>> round(change[model.state_names.index("semi_major_axis")] * 42164e3)
    99
    """

    A: Array
    B: Array
    d: Array
    C: Array
    c: Array
    x0: Array
    state_names: tuple[str, ...]
    times_s: Array


def clohessy_wiltshire(step_s: float) -> tuple[Array, Array]:
    """The constant matrices of ``x[k+1] = A @ x[k] + B @ u[k]`` for motion near the geostationary orbit.

    The state is the position (m) and the velocity (m/s) relative to a point on that orbit, in its rotating radial,
    tangential and normal axes. The input is an acceleration (m/s²) in the same axes, held over the step. There are
    no perturbations. ``Situation.relative_state`` is this state. With mean motion n, the equations of Clohessy and
    Wiltshire (1960) are
    ``r'' = 3 n² r + 2 n t' + u_r``, ``t'' = -2 n r' + u_t`` and ``z'' = -n² z + u_z``.

    Parameters
    ----------
    step_s : float
        The time step, from 0.001 s to 400 days.

    Returns
    -------
    A : numpy.ndarray
        The state matrix, of shape (6, 6).
    B : numpy.ndarray
        The input matrix, of shape (6, 3).

    Raises
    ------
    InputError
        If the step is outside that range.

    Examples
    --------
    A satellite that starts 1 m/s too fast is 258 km behind after one orbit:

    >>> from geo_mpc.models import clohessy_wiltshire
    >>> A, B = clohessy_wiltshire(86164.1)
    >>> round((A @ [0, 0, 0, 0, 1, 0])[1] / 1000)
    -258
    """
    t = number("step_s", step_s, 0.001, 400 * DAY_S)
    n = EARTH_RATE_RADPS
    angle = n * t
    sin = np.sin(angle)
    cos = np.cos(angle)
    versine = 2 * np.sin(angle / 2) ** 2  # This is 1 - cos, without its loss of precision in a short step.
    position_by_position = [[1 + 3 * versine, 0, 0], [6 * (sin - angle), 1, 0], [0, 0, cos]]
    position_by_velocity = np.array([[sin, 2 * versine, 0], [-2 * versine, 4 * sin - 3 * angle, 0], [0, 0, sin]]) / n
    velocity_by_position = n * np.array([[3 * sin, 0, 0], [-6 * versine, 0, 0], [0, 0, -sin]])
    velocity_by_velocity = [[cos, 2 * sin, 0], [-2 * sin, 1 - 4 * versine, 0], [0, 0, cos]]
    A = np.vstack(
        [
            np.hstack([position_by_position, position_by_velocity]),
            np.hstack([velocity_by_position, velocity_by_velocity]),
        ]
    )
    # B is the integral of the last three columns of A over the step.
    lag = 2 * (angle - sin)
    position_by_input = np.array([[versine, lag, 0], [-lag, 4 * versine - 1.5 * angle**2, 0], [0, 0, versine]]) / n**2
    return A, np.vstack([position_by_input, position_by_velocity])
