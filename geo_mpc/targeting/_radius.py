"""Reaching a given radius with one burn along the velocity: the minimum burn, and the time of flight (Leigh 2014)."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from geo_mpc._core.arguments import number
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_MU_M3PS2, EARTH_RADIUS_M
from geo_mpc._core.errors import InputError, SolverError
from geo_mpc.targeting._motion import Forces, Motion, circular_rate_radps, period_s
from geo_mpc.targeting._transfer import MAX_DURATION_S, MAX_RADIUS_M, Transfer, checked_state, clear_of_earth


def reach_radius(state: ArrayLike, radius_m: float, *, forces: Forces = "two_body") -> Transfer:
    """Find the smallest immediate burn, along or against the velocity, that reaches a radius within one revolution.

    Parameters
    ----------
    state : array_like
        The inertial position (m) and velocity (m/s) now.
    radius_m : float
        The distance from the Earth's centre to reach.
    forces : str, Perturbations or Scenario
        "two_body", "j2", "secular_j2", or a full force model. See `geo_mpc.targeting`.

    Returns
    -------
    Transfer
        The transfer, which ends at that radius. It has no burn if the orbit already reaches the radius.

    Raises
    ------
    InputError
        If the state is not an orbit, or the radius is out of range.
    SolverError
        If no such burn is found, or the trajectory intersects the Earth.

    Examples
    --------
    >>> from geo_mpc import targeting
    >>> state = [7000e3, 0, 0, 0, 7546.05, 0]
    >>> round(targeting.reach_radius(state, 8000e3).delta_v_mps, 1)
    247.5
    """
    start = checked_state("state", state)
    radius_m = number("radius_m", radius_m, EARTH_RADIUS_M + 1e4, MAX_RADIUS_M)
    motion = Motion(forces)
    speed_mps = float(np.linalg.norm(start[3:]))
    here_m = float(np.linalg.norm(start[:3]))
    sense = math.copysign(1, radius_m - here_m)

    def overshoot(burn_mps: float) -> tuple[float, float]:
        """The distance by which the trajectory overshoots the radius, and the time of that overshoot."""
        times_s, radii_m = _turning_points(motion, _after_burn(start, burn_mps))
        k = np.argmax(sense * radii_m)
        return float(sense * (radii_m[k] - radius_m)), float(times_s[k])

    if overshoot(0.0)[0] >= 0:
        duration_s = time_of_flight(start, 0.0, radius_m, forces=forces)
        return Transfer(start, duration_s, np.zeros(0), np.zeros(0), forces=forces)
    # Conservation of energy and angular momentum gives the two-body burn, which perturbations change only slightly.
    momentum_ratio = np.sum(np.cross(start[:3], start[3:]) ** 2) / (speed_mps * radius_m) ** 2
    kepler_mps = math.sqrt(2 * EARTH_MU_M3PS2 * (1 / here_m - 1 / radius_m) / (1 - momentum_ratio)) - speed_mps
    for extra_mps in 0.1 * 3.0 ** np.arange(7):
        bracket_mps = sense * (max(sense * kepler_mps, 0) + extra_mps)
        if overshoot(bracket_mps)[0] > 0:
            burn_mps = brentq(lambda burn: overshoot(burn)[0], 0, bracket_mps, xtol=1e-9)
            along = start[3:] / speed_mps
            return clear_of_earth(Transfer(start, overshoot(burn_mps)[1], np.zeros(1), burn_mps * along, forces=forces))
    raise SolverError(f"No burn was found that reaches {radius_m:g} m. Try a radius closer to the initial one.")


def time_of_flight(state: ArrayLike, delta_v_mps: float, radius_m: float, *, forces: Forces = "two_body") -> float:
    """Find how long a given burn takes to reach a radius.

    Parameters
    ----------
    state : array_like
        The inertial position (m) and velocity (m/s) now.
    delta_v_mps : float
        The immediate burn, positive along the velocity and negative against it.
    radius_m : float
        The distance from the Earth's centre to reach.
    forces : str, Perturbations or Scenario
        "two_body", "j2", "secular_j2", or a full force model. See `geo_mpc.targeting`.

    Returns
    -------
    float
        The seconds until the radius is first reached.

    Raises
    ------
    InputError
        If the burn does not reach the radius, or the trajectory intersects the Earth first.
    SolverError
        If the path cannot be integrated.

    Examples
    --------
    >>> from geo_mpc import targeting
    >>> state = [7000e3, 0, 0, 0, 7546.05, 0]
    >>> round(targeting.time_of_flight(state, 500, 8000e3), -2)
    1500.0
    """
    start = checked_state("state", state)
    radius_m = number("radius_m", radius_m, EARTH_RADIUS_M, MAX_RADIUS_M)
    delta_v_mps = number("delta_v_mps", delta_v_mps, -0.9 * float(np.linalg.norm(start[3:])), 5e4)
    motion = Motion(forces)
    departure = _after_burn(start, delta_v_mps)
    times_s, radii_m = _turning_points(motion, departure)
    sense = math.copysign(1, radius_m - radii_m[0])
    overshoot_m = sense * (radii_m - radius_m)
    k = int(np.argmax(overshoot_m > -0.01))
    if overshoot_m[k] <= -0.01:
        raise InputError(
            f"A burn of {delta_v_mps:g} m/s reaches a radius of {radii_m[overshoot_m.argmax()]:.9g} m, not "
            f"{radius_m:.9g} m. reach_radius() gives the smallest burn that does."
        )
    if radii_m[:k].min(initial=math.inf) < EARTH_RADIUS_M:
        raise InputError(f"After a burn of {delta_v_mps:g} m/s, the path passes through the Earth first. Change it.")
    if overshoot_m[k] < 0.01:
        return float(times_s[k])
    return brentq(lambda t: np.linalg.norm(motion.state(departure, 0, t)[:3]) - radius_m, *times_s[k - 1 : k + 1])


def _after_burn(state: Array, burn_mps: float) -> Array:
    return np.append(state[:3], state[3:] * (1 + burn_mps / np.linalg.norm(state[3:])))


def _turning_points(motion: Motion, state: Array) -> tuple[Array, Array]:
    """Times that divide one revolution into spans of monotonic radius, and the radius at each time."""
    end_s = min(period_s(state), MAX_DURATION_S)
    early_s = np.linspace(0, min(end_s, 2 * math.pi / circular_rate_radps(state)), 50)
    grid_s = np.union1d(np.linspace(0, end_s, 101), early_s)
    states = motion.coast(state, 0.0, grid_s)[0]
    climbs = np.vecdot(states[:, :3], states[:, 3:])
    points = [(time_s, np.linalg.norm(each[:3])) for time_s, each in zip(grid_s, states, strict=True)]
    for k in np.flatnonzero(climbs[:-1] * climbs[1:] < 0):

        def climb(time_s: float, k: int = int(k)) -> float:
            there = states[k + 1] if time_s == grid_s[k + 1] else motion.state(states[k], grid_s[k], time_s)
            return float(there[:3] @ there[3:])

        turn_s = brentq(climb, grid_s[k], grid_s[k + 1], xtol=1e-5)
        points.append((turn_s, np.linalg.norm(motion.state(states[k], grid_s[k], turn_s)[:3])))
    times_s, radii_m = np.transpose(sorted(points))
    return times_s, radii_m
