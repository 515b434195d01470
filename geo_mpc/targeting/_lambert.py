"""Lambert's problem: two-body arcs as in Izzo (2015), corrected for perturbations as in Shah (1997)."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar
from scipy.special import hyp2f1

from geo_mpc._core.arguments import number, whole
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_MU_M3PS2
from geo_mpc._core.errors import InputError, SolverError
from geo_mpc._physics.frames import rtn_axes
from geo_mpc.targeting._motion import Forces, Motion, period_s
from geo_mpc.targeting._transfer import (
    MAX_DURATION_S,
    MISS_TOLERANCE_M,
    Transfer,
    checked_state,
    clear_of_earth,
    hits_earth,
)


def lambert(
    state: ArrayLike,
    target: ArrayLike,
    duration_s: float,
    *,
    revolutions: int | None = None,
    forces: Forces = "two_body",
) -> Transfer:
    """Solve Lambert's problem: find an immediate burn and a final burn that together reach a target state.

    The transfer arc circles the Earth in the same direction as the initial orbit. If its end points are exactly
    opposite, it lies in the plane of the initial orbit.

    Parameters
    ----------
    state : array_like
        The inertial position (m) and velocity (m/s) now.
    target : array_like
        The position (m) and velocity (m/s) that are wanted after `duration_s`.
    duration_s : float
        From 1 s to 60 days.
    revolutions : int, optional
        The number of complete revolutions in the arc. By default, the number that gives the lowest delta-v.
    forces : str, Perturbations or Scenario
        "two_body", "j2", "secular_j2", or a full force model. See `geo_mpc.targeting`.

    Returns
    -------
    Transfer
        The transfer, which arrives within 1 m of the target.

    Raises
    ------
    InputError
        If an argument is out of range, or no arc with that number of revolutions fits the duration.
    SolverError
        If no arc that clears the Earth is found.

    Examples
    --------
    >>> from geo_mpc import targeting
    >>> state = [7000e3, 0, 0, 0, 7546.05, 0]
    >>> target = [-8000e3, 0, 0, 0, -7058.69, 0]
    >>> round(targeting.lambert(state, target, 3232).delta_v_mps)  # Hohmann's transfer.
    487
    """
    start = checked_state("state", state)
    end = checked_state("target", target)
    duration_s = number("duration_s", duration_s, 1, MAX_DURATION_S)
    motion = Motion(forces)
    count = None if revolutions is None else whole("revolutions", revolutions, 0, 1000)
    arcs = list(kepler_arcs(start, end[:3], duration_s, count))
    if not arcs and count is not None:
        raise InputError(f"No arc of {count} revolutions fits {duration_s:g} s and clears the Earth. Change one.")
    arcs.sort(key=lambda arc: float(np.linalg.norm(arc - [start[3:], end[3:]], axis=1).sum()))
    # Near a whole or half revolution, perturbations rotate the plane of a Kepler arc by a large angle. A drift orbit is
    # then a better initial guess.
    guesses = [arc[0] for arc in arcs[:1]]
    drift_mps = drift_burn(motion, start, end[:3], duration_s) if count is None else None
    if drift_mps is not None:
        guesses.append(start[3:] + drift_mps)
    found = []
    for guess_mps in guesses:
        arc = _corrected(motion, start[:3], guess_mps, end[:3], duration_s)
        if arc is not None:
            burns_mps = np.array([arc[0] - start[3:], end[3:] - arc[1]])
            found.append(Transfer(start, duration_s, np.array([0, duration_s]), burns_mps, forces=forces))
    if not found:
        raise SolverError("No arc that clears the Earth was found. Try another duration_s, or rendezvous().")
    return clear_of_earth(min(found, key=lambda transfer: transfer.delta_v_mps))


def drift_burn(motion: Motion, state: Array, end_m: Array, duration_s: float) -> Array | None:
    """The burn along the velocity whose change of period removes the phase error to a point near the orbit."""
    coasted = motion.state(state, 0.0, duration_s)
    own_period_s = period_s(state)
    radial_m, ahead_m, across_m = rtn_axes(coasted) @ end_m
    off_orbit_m = math.hypot(math.hypot(radial_m, ahead_m) - np.linalg.norm(coasted[:3]), across_m)
    rate_radps = 2 * math.pi / own_period_s + math.atan2(ahead_m, radial_m) / duration_s
    if (
        math.isinf(own_period_s)
        or off_orbit_m > np.linalg.norm(end_m) / 4
        or abs(rate_radps * own_period_s / (2 * math.pi) - 1) > 0.3
    ):
        return None
    # The vis-viva equation, with mu / a = (mu n)^(2/3).
    speed_squared = 2 * EARTH_MU_M3PS2 / np.linalg.norm(state[:3]) - (EARTH_MU_M3PS2 * rate_radps) ** (2 / 3)
    return state[3:] * (math.sqrt(speed_squared) / np.linalg.norm(state[3:]) - 1) if speed_squared > 0 else None


def kepler_arcs(state: Array, end_m: Array, duration_s: float, revolutions: int | None = None) -> Iterator[Array]:
    """Yield the departure and arrival velocities of each two-body arc that clears the Earth."""
    ends_m = np.array([state[:3], end_m])
    radii_m = np.linalg.norm(ends_m, axis=1)
    chord_m = float(np.linalg.norm(end_m - state[:3]))
    radials = ends_m / radii_m[:, None]
    pole = np.cross(state[:3], state[3:])
    normal = np.cross(*radials)
    if np.linalg.norm(normal) < 1e-9:
        if radials[0] @ radials[1] > 0:
            return
        normal = pole
    sense = math.copysign(1, normal @ pole)
    tangentials = np.cross(sense * normal / np.linalg.norm(normal), radials)
    # The symbols are those of Izzo's algorithm 1.
    semiperimeter_m = (radii_m.sum() + chord_m) / 2
    lambda_ = sense * math.sqrt(radii_m.prod()) * float(np.linalg.norm(radials.sum(axis=0))) / (2 * semiperimeter_m)
    time = duration_s * math.sqrt(2 * EARTH_MU_M3PS2 / semiperimeter_m**3)
    gamma = math.sqrt(EARTH_MU_M3PS2 * semiperimeter_m / 2)
    rho = (radii_m[0] - radii_m[1]) / chord_m
    sigma = math.sqrt(radii_m.prod()) * np.linalg.norm(radials[0] - radials[1]) / chord_m
    for count in range(int(time / math.pi) + 1) if revolutions is None else [revolutions]:
        for x in _roots(lambda_, time, count):
            y = math.sqrt(1 - lambda_**2 * (1 - x * x))
            radial_parts = np.array([1, -1]) * (lambda_ * y - x) - rho * (lambda_ * y + x)
            arc = gamma * (radial_parts[:, None] * radials + sigma * (y + lambda_ * x) * tangentials) / radii_m[:, None]
            if not hits_earth(np.append(state[:3], arc[0]), duration_s):
                yield arc


def _roots(lambda_: float, time: float, count: int) -> list[float]:
    """The values of Izzo's x at which the dimensionless time of flight is `time`."""

    def excess(x: float) -> float:
        y = math.sqrt(1 - lambda_**2 * (1 - x * x))
        one_minus_x2 = 1 - x * x
        eta = y - lambda_ * x
        if count == 0 and abs(x - 1) < 0.2:  # Near a parabola the closed form loses precision, so use Battin's series.
            return 2 / 3 * eta**3 * hyp2f1(3, 1, 2.5, (1 - lambda_ - x * eta) / 2) + 2 * lambda_ * eta - time
        root = math.sqrt(abs(one_minus_x2))
        angle = math.atan2(eta * root, x * y + lambda_ * one_minus_x2) if one_minus_x2 > 0 else math.asinh(eta * root)
        return ((angle + count * math.pi) / root - x + lambda_ * y) / one_minus_x2 - time

    edge = 1 - 1e-12
    if count == 0:
        return [brentq(excess, -edge, 1e3, xtol=1e-15)] if excess(1e3) < 0 else []
    quickest = minimize_scalar(excess, bounds=(-edge, edge), method="bounded", options={"xatol": 1e-10}).x
    return [brentq(excess, quickest, side, xtol=1e-15) for side in (-edge, edge)] if excess(quickest) < 0 else []


def _corrected(motion: Motion, start_m: Array, guess_mps: Array, end_m: Array, duration_s: float) -> Array | None:
    """Correct the departure velocity by Newton's method, halving any step that does not reduce the miss."""
    velocity_mps = guess_mps
    step_mps = np.zeros(3)
    miss_m = math.inf
    arc = None
    for _ in range(60):
        trial_mps = velocity_mps + step_mps
        try:
            (last,), (matrix,) = motion.coast(np.append(start_m, trial_mps), 0.0, [duration_s])
        except SolverError:
            last = np.full(6, math.inf)
        trial_m = float(np.linalg.norm(end_m - last[:3]))
        if trial_m < miss_m:
            velocity_mps = trial_mps
            miss_m = trial_m
            arc = np.array([trial_mps, last[3:]])
            step_mps = np.linalg.lstsq(matrix[:3, 3:], end_m - last[:3], rcond=1e-9)[0]
            step_mps /= max(1, 10 * np.linalg.norm(step_mps) / np.linalg.norm(velocity_mps))
        else:
            step_mps /= 2
        if miss_m < MISS_TOLERANCE_M / 100 or not np.linalg.norm(step_mps) > 1e-9:
            break
    return arc if miss_m < MISS_TOLERANCE_M else None
