"""A sequence of impulses, and the flight that they give."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._astro.frames import rtn_axes
from geo_mpc._base.arguments import number
from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S, EARTH_MU_M3PS2, EARTH_RADIUS_M
from geo_mpc._base.errors import InputError, SolverError
from geo_mpc.targeting._motion import Forces, Motion, period_s, turn_rate_radps

LONGEST_S = 60 * DAY_S
FURTHEST_M = 1e9
CLOSE_M = 1.0  # A solver's answer must arrive within this, with speeds scaled by the orbit's rate.


@dataclass(frozen=True, eq=False)
class Transfer:
    """Impulses applied to a state. The solvers return these; build one to fly or test burns of your own."""

    state: Array
    duration_s: float
    times_s: Array
    burns_mps: Array
    """An inertial vector for each time."""
    forces: Forces = field(default="two_body", kw_only=True)

    def __post_init__(self) -> None:
        duration_s = number("duration_s", self.duration_s, 0, LONGEST_S)
        times_s, burns_mps = _floats(self.times_s).ravel(), _floats(self.burns_mps)
        if burns_mps.size != 3 * len(times_s) or not (abs(burns_mps) < 1e5).all():
            raise InputError("burns_mps must hold three numbers, each under 100 km/s, for each of times_s.")
        if not (np.diff(times_s, prepend=0, append=duration_s) >= 0).all():
            raise InputError("times_s must be in order, from 0 to duration_s.")
        checked = checked_state("state", self.state), duration_s, times_s, burns_mps.reshape(-1, 3)
        for name, value in zip(("state", "duration_s", "times_s", "burns_mps"), checked, strict=True):
            object.__setattr__(self, name, value)

    @property
    def delta_v_mps(self) -> float:
        return float(np.linalg.norm(self.burns_mps, axis=1).sum())

    @cached_property
    def burns_rtn_mps(self) -> Array:
        """The burns along the radial, tangential and normal axes of the orbit just before each."""
        before = fly(Motion(self.forces), self.state, self.times_s, self.burns_mps, self.duration_s).before
        return np.reshape([rtn_axes(s) @ burn for s, burn in zip(before, self.burns_mps, strict=True)], (-1, 3))

    @cached_property
    def final_state(self) -> Array:
        """After the last burn, from the nonlinear equations."""
        return self.states([self.duration_s])[0]

    def states(self, times_s: ArrayLike) -> Array:
        """The states at times in order, each after any burn at that time."""
        times = _floats(times_s).ravel()
        if not (np.diff(times, prepend=0, append=self.duration_s) >= 0).all():
            raise InputError(f"times_s must be in order, from 0 to the transfer's {self.duration_s:.9g} s.")
        return fly(Motion(self.forces), self.state, self.times_s, self.burns_mps, self.duration_s, times).states

    def __repr__(self) -> str:
        burns = zip(np.linalg.norm(self.burns_mps, axis=1), self.times_s, strict=True)
        listed = "; ".join(f"{size:.6g} at {time_s:.7g} s" for size, time_s in burns) or "no burns"
        return f"<Transfer of {self.delta_v_mps:.6g} m/s in {self.duration_s:.7g} s: {listed}>"


def coast(state: ArrayLike, duration_s: float, *, forces: Forces = "two_body") -> Array:
    """The state after a time with no burns. The time may be negative."""
    start = checked_state("state", state)
    return Motion(forces).state(start, 0.0, number("duration_s", duration_s, -LONGEST_S, LONGEST_S))


@dataclass(frozen=True)
class Flown:
    """A flight and its derivatives. An effect is the change of the final state for a unit of impulse."""

    final: Array
    before: Array
    """The state before each burn."""
    burn_effects: Array
    delay_effects: Array
    """The change of the final state for each second that a burn is put off."""
    states: Array
    """At the sample times."""
    effects: Array
    """At the sample times."""


def fly(
    motion: Motion, state: Array, times_s: Array, burns_mps: Array, end_s: float, samples_s: ArrayLike = ()
) -> Flown:
    """The burns may come in any order; the samples must be sorted."""
    samples, order = np.asarray(samples_s, dtype=float), np.argsort(times_s, kind="stable")
    legs = np.split(samples, np.searchsorted(samples, times_s[order]))
    before, at_burns, jumps = np.zeros((len(order), 6)), np.zeros((len(order), 6, 6)), np.zeros((len(order), 6))
    now_s, so_far, states, matrices = 0.0, np.eye(6), [], []
    for k, leg_s in zip([*order, None], legs, strict=True):
        stop_s = end_s if k is None else float(times_s[k])
        path, steps = motion.coast(state, now_s, np.append(leg_s, stop_s))
        states.append(path[:-1])
        matrices.append(steps[:-1] @ so_far)
        now_s, state, so_far = stop_s, path[-1], steps[-1] @ so_far
        if k is not None:
            before[k], at_burns[k] = state, so_far
            state = state + np.append(np.zeros(3), burns_mps[k])
            jumps[k] = motion.rates(before[k], now_s) - motion.rates(state, now_s)
    onward = so_far @ np.linalg.inv(at_burns)
    effects = (so_far @ np.linalg.inv(np.concatenate(matrices)))[:, :, 3:]
    return Flown(state, before, onward[:, :, 3:], np.vecdot(onward, jumps[:, None]), np.concatenate(states), effects)


def in_metres(state: Array) -> Array:
    """Weights that make a difference from this state six comparable lengths."""
    return np.repeat([1, 1 / turn_rate_radps(state)], 3)


def hits_earth(state: Array, duration_s: float) -> bool:
    """Whether a Kepler arc passes below the equatorial radius."""
    position, velocity = state[:3], state[3:]
    radius_m, p_m = np.linalg.norm(position), np.sum(np.cross(position, velocity) ** 2) / EARTH_MU_M3PS2
    inverse_axis = 2 / radius_m - velocity @ velocity / EARTH_MU_M3PS2
    e = math.sqrt(max(1 - p_m * inverse_axis, 0))
    if p_m / (1 + e) >= EARTH_RADIUS_M:
        return False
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
    values = _floats(state).ravel()
    if values.shape != (6,) or not np.isfinite(values).all():
        raise InputError(f"{name} must be six finite numbers: a position (m) and a velocity (m/s).")
    radius_m, speed_mps = np.linalg.norm(values.reshape(2, 3), axis=1)
    if not EARTH_RADIUS_M <= radius_m <= FURTHEST_M:
        raise InputError(f"{name} is {radius_m:.6g} m from the Earth's centre. Give metres, from the surface to 1e9.")
    if np.linalg.norm(np.cross(values[:3], values[3:])) < 20 * radius_m or speed_mps > 1e5:
        raise InputError(f"{name} is not an orbit: it falls straight down, or passes 100 km/s. Give metres a second.")
    return values


def _floats(values: Any) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        return np.array([math.nan])
