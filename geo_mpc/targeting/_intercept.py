"""Leigh's (2014) differential correction of one burn and its time of flight, using the state transition matrix."""

from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from geo_mpc._core.arguments import number
from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import InputError, SolverError, suggest
from geo_mpc._physics.frames import rtn_axes
from geo_mpc.targeting._lambert import kepler_arcs
from geo_mpc.targeting._motion import Forces, Motion, circular_rate_radps
from geo_mpc.targeting._transfer import MAX_DURATION_S, MISS_TOLERANCE_M, Transfer, checked_state, clear_of_earth

Direction = Literal["any", "in_plane", "along"]


def intercept(
    state: ArrayLike, other: ArrayLike, guess_s: float, *, direction: Direction = "any", forces: Forces = "two_body"
) -> Transfer:
    """Find the smallest immediate burn that intercepts another satellite, optimising the time of flight.

    The result is a fly-by, so the velocities are not matched. If the burn is restricted to the orbital plane or to
    the velocity direction, an exact intercept may be impossible, and the closest approach is returned instead. To
    find the miss distance, compare `final_state` with ``coast(other, duration_s)``.

    Parameters
    ----------
    state : array_like
        The inertial position (m) and velocity (m/s) now.
    other : array_like
        The other satellite's position (m) and velocity (m/s) now.
    guess_s : float
        An estimate of the time of flight, at most 30 days. The search stays within a factor of two of it.
    direction : {"any", "in_plane", "along"}
        Whether the burn may have any direction, must lie in the orbital plane, or must be parallel to the velocity.
    forces : str, Perturbations or Scenario
        "two_body", "j2", "secular_j2", or a full force model. See `geo_mpc.targeting`.

    Returns
    -------
    Transfer
        The transfer, which ends at the intercept.

    Raises
    ------
    InputError
        If a state is not an orbit, or an argument is out of range.
    SolverError
        If an unrestricted burn misses by more than 1 m, or the trajectory intersects the Earth.

    Examples
    --------
    >>> from geo_mpc import targeting
    >>> state = [7000e3, 0, 0, 0, 7546.05, 0]
    >>> other = targeting.coast(state, 10)  # Ten seconds ahead.
    >>> round(targeting.intercept(state, other, 5800).delta_v_mps)
    4
    """
    start = checked_state("state", state)
    target = checked_state("other", other)
    guess_s = number("guess_s", guess_s, 1, MAX_DURATION_S / 2)
    motion = Motion(forces)
    axes = burn_axes(start, direction)
    radius_m = float(np.linalg.norm(start[:3]))
    rate_radps = circular_rate_radps(start)
    # The unknowns are the burn's component along each axis, followed by the time of flight. These are their scales.
    scales = np.append(np.full(len(axes), radius_m * rate_radps), 1 / rate_radps)

    @lru_cache(maxsize=1)
    def miss(key: bytes) -> tuple[Array, Array]:
        """The miss vector and its Jacobian, which is Leigh's T-matrix."""
        x = np.frombuffer(key) * scales
        (own,), (matrix,) = motion.coast(start + np.append(np.zeros(3), x[:-1] @ axes), 0.0, x[-1:])
        relative = own - motion.state(target, 0.0, x[-1])
        return relative[:3] / radius_m, np.column_stack([matrix[:3, 3:] @ axes.T, relative[3:]]) * scales / radius_m

    # The initial guess is kept in the orbital plane, because a small offset can rotate a Lambert arc by a large angle.
    aim_m = motion.state(target, 0.0, guess_s)[:3]
    normal = rtn_axes(start)[2]
    burns = [arc[0] - start[3:] for arc in kepler_arcs(start, aim_m - (aim_m @ normal) * normal, guess_s)]
    guesses = [np.zeros(3), *sorted(burns, key=lambda burn: float(burn @ burn))[:1]]
    burn_rows = np.eye(len(axes), len(axes) + 1)
    x = min(
        (np.append(axes @ burn, guess_s) / scales for burn in guesses),
        key=lambda x: float(np.linalg.norm(np.append(3 * miss(x.tobytes())[0], burn_rows @ x))),
    )
    if not x[:-1].any() and radius_m * np.linalg.norm(miss(x.tobytes())[0]) < MISS_TOLERANCE_M / 100:
        return clear_of_earth(Transfer(start, guess_s, np.zeros(0), np.zeros(0), forces=forces))
    bounds = [np.append(np.full(len(axes), side * np.inf), 2.0**side * x[-1]) for side in (-1, 1)]
    # Leigh weights the miss and the burn equally, which leaves a residual miss. It is removed by raising the weight of
    # the miss in stages.
    for weight in (3e1, 1e3, 3e4, 1e6):
        x = least_squares(
            lambda x, w: np.append(w * miss(x.tobytes())[0], burn_rows @ x),
            x,
            lambda x, w: np.vstack([w * miss(x.tobytes())[1], burn_rows]),
            bounds,
            args=(weight,),
            xtol=1e-11,
            gtol=None,
            max_nfev=100,
        ).x
    miss_m = radius_m * np.linalg.norm(miss(x.tobytes())[0])
    if direction == "any" and miss_m > MISS_TOLERANCE_M:
        raise SolverError(f"The best burn that was found misses by {miss_m:.4g} m. Try another guess_s.")
    x = x * scales
    return clear_of_earth(Transfer(start, x[-1], np.zeros(1), x[:-1] @ axes, forces=forces))


def burn_axes(state: Array, direction: Direction) -> Array:
    """The directions that a burn may use, as rows of orthogonal unit vectors."""
    choices = {"any": np.eye(3), "in_plane": rtn_axes(state)[:2], "along": state[None, 3:] / np.linalg.norm(state[3:])}
    if not isinstance(direction, str) or direction not in choices:
        raise InputError(f"direction {direction!r} is not known. {suggest(str(direction), choices)}")
    return choices[direction]
