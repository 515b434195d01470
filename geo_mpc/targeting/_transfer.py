"""Impulsive transfers: their propagation, and their sensitivity to the burns."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arguments import number
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_MU_M3PS2, EARTH_RADIUS_M
from geo_mpc._core.errors import InputError, SolverError
from geo_mpc._physics.frames import rtn_axes
from geo_mpc.targeting._motion import Forces, Motion, circular_rate_radps, period_s

MAX_DURATION_S = 60 * DAY_S
MAX_RADIUS_M = 1e9
MISS_TOLERANCE_M = 1.0  # Velocity errors are divided by the orbital rate, so that this applies to them too.


@dataclass(frozen=True, eq=False)
class Transfer:
    """An initial state and a sequence of impulsive burns.

    The solvers return a Transfer. You can also build one, to propagate or test burns of your own.

    Parameters
    ----------
    state : array_like
        The inertial position (m) and velocity (m/s) now.
    duration_s : float
        The length of the flight, up to 60 days.
    times_s : array_like
        The burns' times, in order, from 0 to `duration_s`.
    burns_mps : array_like
        An inertial vector (m/s) for each time.
    forces : str, Perturbations or Scenario
        "two_body", "j2", "secular_j2", or a full force model. See `geo_mpc.targeting`.

    Attributes
    ----------
    delta_v_mps : float
        The sum of the burns' sizes.
    burns_rtn_mps : ndarray
        The burns along the radial, tangential and normal axes.
    final_state : ndarray
        The state at `duration_s`.

    Raises
    ------
    InputError
        If the state is not an orbit, or the times and the burns do not match.

    Examples
    --------
    >>> from geo_mpc import targeting
    >>> transfer = targeting.Transfer([7000e3, 0, 0, 0, 7546.05, 0], 3000, [0], [[0, 3, 4]])
    >>> transfer.delta_v_mps, transfer.final_state.shape
    (5.0, (6,))
    """

    state: Array
    duration_s: float
    times_s: Array
    burns_mps: Array
    forces: Forces = field(default="two_body", kw_only=True)

    def __post_init__(self) -> None:
        duration_s = number("duration_s", self.duration_s, 0, MAX_DURATION_S)
        times_s = as_floats(self.times_s).ravel()
        burns_mps = as_floats(self.burns_mps)
        if burns_mps.size != 3 * len(times_s) or not (abs(burns_mps) < 1e5).all():
            raise InputError("burns_mps must hold three numbers, each under 100 km/s, for each of times_s.")
        if not (np.diff(times_s, prepend=0, append=duration_s) >= 0).all():
            raise InputError("times_s must be in order, from 0 to duration_s.")
        object.__setattr__(self, "state", checked_state("state", self.state))
        object.__setattr__(self, "duration_s", duration_s)
        object.__setattr__(self, "times_s", times_s)
        object.__setattr__(self, "burns_mps", burns_mps.reshape(-1, 3))

    @property
    def delta_v_mps(self) -> float:
        """The sum of the burns' sizes."""
        return float(np.linalg.norm(self.burns_mps, axis=1).sum())

    @cached_property
    def burns_rtn_mps(self) -> Array:
        """The burns along the radial, tangential and normal axes of the orbit just before each."""
        before = fly(Motion(self.forces), self.state, self.times_s, self.burns_mps, self.duration_s).before
        return np.reshape([rtn_axes(s) @ burn for s, burn in zip(before, self.burns_mps, strict=True)], (-1, 3))

    @cached_property
    def final_state(self) -> Array:
        """The state at `duration_s`, after the last burn, from the nonlinear equations of motion."""
        return self.states([self.duration_s])[0]

    def states(self, times_s: ArrayLike) -> Array:
        """Propagate the transfer, and sample its state at the given times.

        Parameters
        ----------
        times_s : array_like
            Times in order, from 0 to `duration_s`.

        Returns
        -------
        ndarray
            A row for each time of the position (m) and velocity (m/s), after any burn at that time.

        Raises
        ------
        InputError
            If the times are out of order or outside the transfer.
        """
        times = as_floats(times_s).ravel()
        if not (np.diff(times, prepend=0, append=self.duration_s) >= 0).all():
            raise InputError(f"times_s must be in order, from 0 to the transfer's {self.duration_s:.9g} s.")
        return fly(Motion(self.forces), self.state, self.times_s, self.burns_mps, self.duration_s, times).states

    def __repr__(self) -> str:
        burns = zip(np.linalg.norm(self.burns_mps, axis=1), self.times_s, strict=True)
        listed = "; ".join(f"{size:.6g} at {time_s:.7g} s" for size, time_s in burns) or "no burns"
        return f"<Transfer of {self.delta_v_mps:.6g} m/s in {self.duration_s:.7g} s: {listed}>"


def coast(state: ArrayLike, duration_s: float, *, forces: Forces = "two_body") -> Array:
    """Propagate a state without burns.

    Parameters
    ----------
    state : array_like
        The inertial position (m) and velocity (m/s) now.
    duration_s : float
        The time to propagate, up to 60 days. A negative time propagates backwards.
    forces : str, Perturbations or Scenario
        "two_body", "j2", "secular_j2", or a full force model. See `geo_mpc.targeting`.

    Returns
    -------
    ndarray
        The final position (m) and velocity (m/s).

    Raises
    ------
    InputError
        If the state is not an orbit, or an argument is out of range.
    SolverError
        If the path cannot be integrated, or re-enters under drag.

    Examples
    --------
    >>> from geo_mpc import targeting
    >>> state = [7000e3, 0, 0, 0, 7546.05, 0]
    >>> round(targeting.coast(state, 2914.26)[0] / 1e3)  # Half a revolution.
    -7000
    """
    start = checked_state("state", state)
    return Motion(forces).state(start, 0.0, number("duration_s", duration_s, -MAX_DURATION_S, MAX_DURATION_S))


@dataclass(frozen=True)
class Sensitivities:
    """A propagated transfer and its derivatives. A response is the change in the final state per unit of impulse."""

    final: Array
    before: Array
    """The state before each burn."""
    burn_responses: Array
    delay_responses: Array
    """The change in the final state for each second by which a burn is delayed."""
    states: Array
    """The states at the sample times."""
    responses: Array
    """The responses to an impulse at the sample times."""


def fly(
    motion: Motion, state: Array, times_s: Array, burns_mps: Array, end_s: float, samples_s: ArrayLike = ()
) -> Sensitivities:
    """Propagate a sequence of burns with their sensitivities. The sample times must be sorted, but not the burns."""
    samples = np.asarray(samples_s, dtype=float)
    order = np.argsort(times_s, kind="stable")
    legs = np.split(samples, np.searchsorted(samples, times_s[order]))
    before = np.zeros((len(order), 6))
    at_burns = np.zeros((len(order), 6, 6))
    rate_jumps = np.zeros((len(order), 6))
    now_s = 0.0
    transition = np.eye(6)
    states = []
    matrices = []
    for k, leg_s in zip([*order, None], legs, strict=True):
        stop_s = end_s if k is None else float(times_s[k])
        path, steps = motion.coast(state, now_s, np.append(leg_s, stop_s))
        states.append(path[:-1])
        matrices.append(steps[:-1] @ transition)
        now_s = stop_s
        state = path[-1]
        transition = steps[-1] @ transition
        if k is not None:
            before[k] = state
            at_burns[k] = transition
            state = state + np.append(np.zeros(3), burns_mps[k])
            rate_jumps[k] = motion.rates(before[k], now_s) - motion.rates(state, now_s)
    # Phi(end, t) = Phi(end, 0) Phi(t, 0)^-1. Its last three columns are the response to an impulse at time t.
    to_end = transition @ np.linalg.inv(at_burns)
    responses = (transition @ np.linalg.inv(np.concatenate(matrices)))[:, :, 3:]
    delay_responses = np.vecdot(to_end, rate_jumps[:, None])
    return Sensitivities(state, before, to_end[:, :, 3:], delay_responses, np.concatenate(states), responses)


def length_weights(state: Array) -> Array:
    """Weights that convert a difference from this state into six comparable lengths, in metres."""
    return np.repeat([1, 1 / circular_rate_radps(state)], 3)


def hits_earth(state: Array, duration_s: float) -> bool:
    """Whether a Kepler arc passes below the equatorial radius."""
    position = state[:3]
    velocity = state[3:]
    radius_m = np.linalg.norm(position)
    p_m = np.sum(np.cross(position, velocity) ** 2) / EARTH_MU_M3PS2
    inverse_axis = 2 / radius_m - velocity @ velocity / EARTH_MU_M3PS2
    e = math.sqrt(max(1 - p_m * inverse_axis, 0))
    if p_m / (1 + e) >= EARTH_RADIUS_M:
        return False
    # Kepler's equation gives the mean anomalies here and at the ground.
    cosines = (1 - np.array([radius_m, EARTH_RADIUS_M]) * inverse_axis) / e
    if inverse_axis > 0:
        anomalies = np.arccos(cosines.clip(-1, 1))
        here, ground = anomalies - e * np.sin(anomalies)
    else:
        anomalies = np.arccosh(cosines.clip(min=1))
        here, ground = e * np.sinh(anomalies) - anomalies
    scale_s = 1 / math.sqrt(EARTH_MU_M3PS2 * abs(inverse_axis) ** 3)
    fall_s = here * scale_s if position @ velocity < 0 else period_s(state) - here * scale_s
    return bool(fall_s - ground * scale_s < duration_s)


def clear_of_earth(transfer: Transfer) -> Transfer:
    starts_s = np.unique(np.append(0.0, transfer.times_s))
    if any(map(hits_earth, transfer.states(starts_s), np.diff(starts_s, append=transfer.duration_s))):
        raise SolverError("The transfer that was found passes through the Earth. Try another time of flight.")
    return transfer


def checked_state(name: str, state: ArrayLike) -> Array:
    values = as_floats(state).ravel()
    if values.shape != (6,) or not np.isfinite(values).all():
        raise InputError(f"{name} must be six finite numbers: a position (m) and a velocity (m/s).")
    radius_m, speed_mps = np.linalg.norm(values.reshape(2, 3), axis=1)
    if not EARTH_RADIUS_M <= radius_m <= MAX_RADIUS_M:
        raise InputError(f"{name} is {radius_m:.6g} m from the Earth's centre. Give metres, from the surface to 1e9.")
    if np.linalg.norm(np.cross(values[:3], values[3:])) < 20 * radius_m or speed_mps > 1e5:
        raise InputError(f"{name} is not an orbit: it falls straight down, or exceeds 100 km/s. Give speeds in m/s.")
    return values


def as_floats(values: Any) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        return np.array([math.nan])
