"""The least burn that arrives within range of several satellites and ground stations (Leigh 2014)."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from geo_mpc._astro.ground_station import GroundStation, site
from geo_mpc._base.arguments import number
from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import EARTH_RATE_RADPS
from geo_mpc._base.errors import InputError, SolverError
from geo_mpc.targeting._intercept import Direction, burn_axes
from geo_mpc.targeting._lambert import kepler_arcs
from geo_mpc.targeting._motion import Forces, Motion, turn_rate_radps
from geo_mpc.targeting._transfer import (
    CLOSE_M,
    FURTHEST_M,
    LONGEST_S,
    Transfer,
    checked_state,
    clear_of_earth,
    hits_earth,
)

_MARGIN_M = CLOSE_M / 2  # The solver aims this far inside, so that its own error leaves it within range.
_GUESSES, _STRIDES = 3, 10
_DEAR = 5  # A guess that costs so many times an answer in hand is not pursued.


def within_range(
    state: ArrayLike,
    arrival_s: float | tuple[float, float],
    *,
    satellites: Sequence[tuple[ArrayLike, float]] = (),
    stations: Sequence[tuple[GroundStation, float]] = (),
    direction: Direction = "any",
    forces: Forces = "two_body",
    satellite_forces: Forces | None = None,
) -> Transfer:
    """The least burn now that is within every range at once, at a time or at the best one in (earliest, latest).

    `satellites` pairs states now with ranges (m); they coast under `satellite_forces`, by default `forces`.
    `stations` pairs ground stations with ranges, and the arrival is above their masks too. Unless `forces` is a
    scenario, longitude zero lies on the x axis at time zero. The answer is the best of several local optima.
    """
    start, motion = checked_state("state", state), Motion(forces)
    axes, goal = burn_axes(start, direction), _Goal(satellites, stations, motion, Motion(satellite_forces or forces))
    ends: Any = arrival_s if np.shape(arrival_s) == (2,) else (arrival_s, arrival_s)
    first_s = number("arrival_s", ends[0], 1, LONGEST_S)
    last_s = number("the latest arrival_s", ends[1], first_s, LONGEST_S)
    steps = np.clip(6 * (last_s - first_s) * turn_rate_radps(start), 24, 400)
    grid_s = np.unique(np.linspace(first_s, last_s, int(steps)))
    coasting, places = motion.coast(start, 0.0, grid_s)[0], goal.places(grid_s)
    worst_m = np.array([goal.room(own, there)[0].min() for own, there in zip(coasting, places, strict=True)])
    if worst_m.max() >= 0:
        return clear_of_earth(Transfer(start, grid_s[np.argmax(worst_m >= 0)], np.zeros(0), np.zeros(0), forces=forces))

    costs_mps, burns_mps = np.full(len(grid_s), np.inf), np.zeros((len(grid_s), 3))
    for k, time_s in enumerate(grid_s):
        if (aim_m := goal.nearest(coasting[k], places[k])) is not None:
            for arc in kepler_arcs(start, aim_m, time_s):
                if (cost_mps := np.linalg.norm(arc[0] - start[3:])) < costs_mps[k]:
                    costs_mps[k], burns_mps[k] = cost_mps, arc[0] - start[3:]
    guesses = [(np.zeros(3), grid_s[k]) for k in _dips(-worst_m)]
    guesses += [(burns_mps[k], grid_s[k]) for k in _dips(costs_mps)]
    found: list[Transfer] = []
    for burn_mps, time_s in guesses:
        if any(np.linalg.norm(burn_mps) > _DEAR * transfer.delta_v_mps for transfer in found):
            continue
        with suppress(SolverError):
            burn_mps, time_s = _least_burn(goal, motion, start, axes, burn_mps, time_s, (first_s, last_s))
            found.append(clear_of_earth(Transfer(start, time_s, np.zeros(1), burn_mps, forces=forces)))
    if not found:
        why = "No burn was found that reaches a" if np.isfinite(costs_mps).any() else "There seems to be no"
        raise SolverError(f"{why} point within every range and mask then. Widen the ranges, or change arrival_s.")
    return min(found, key=lambda transfer: transfer.delta_v_mps)


class _Goal:
    """Spheres about the satellites and stations, and a cone above each station."""

    def __init__(self, satellites: Sequence[Any], stations: Sequence[Any], motion: Motion, others: Motion) -> None:
        pairs = [*satellites, *stations]
        if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise InputError("Give satellites as a list of (state, range_m), or stations as (GroundStation, range_m).")
        if not all(isinstance(station, GroundStation) for station, _ in stations):
            raise InputError("stations must pair a geo_mpc.GroundStation with a range (m).")
        self._states = [checked_state(f"satellite {k}", state) for k, (state, _) in enumerate(satellites)]
        self._ranges_m = np.array([number("a range", range_m, CLOSE_M, FURTHEST_M) for _, range_m in pairs])
        self._sites = [site(station) for station, _ in stations]
        self._sines = np.sin(np.radians([station.min_elevation_deg for station, _ in stations]))
        self._motion, self._others = motion, others

    def places(self, times_s: Array) -> Array:
        """By time, rows of the satellites' states, the stations' states, and their zeniths and its rates."""
        rows = [self._others.coast(state, 0.0, times_s)[0] for state in self._states]
        if self._sites:
            turns = np.array([self._motion.to_itrf(time_s) for time_s in times_s])
            for fixed in [position for position, _ in self._sites] + [axes[2] for _, axes in self._sites]:
                rows.append(np.hstack([fixed @ turns, EARTH_RATE_RADPS * np.cross(turns[:, 2], fixed @ turns)]))
        return np.stack(rows, axis=1)

    def room(self, state: Array, places: Array) -> tuple[Array, Array, Array]:
        """How far inside each sphere and cone a state is (m), and the derivatives by its position and by time."""
        apart, zeniths = state - places[: len(self._ranges_m)], places[len(self._ranges_m) :]
        distances_m = np.linalg.norm(apart[:, :3], axis=1)
        outward, ground = apart[:, :3] / distances_m[:, None].clip(min=1e-9), slice(len(self._states), None)
        heights_m = np.vecdot(apart[ground, :3], zeniths[:, :3]) - self._sines * distances_m[ground]
        slopes = np.vstack([-outward, zeniths[:, :3] - self._sines[:, None] * outward[ground]])
        rates_mps = np.vecdot(slopes, np.vstack([apart[:, 3:], apart[ground, 3:]]))
        rates_mps[len(apart) :] += np.vecdot(apart[ground, :3], zeniths[:, 3:])
        return np.append(self._ranges_m - distances_m, heights_m), slopes, rates_mps

    def nearest(self, state: Array, places: Array) -> Array | None:
        """The nearest point that is inside them all, if there is one."""
        scale_m = max(-self.room(state, places)[0].min(), CLOSE_M)

        def room(x: Array) -> tuple[Array, Array, Array]:
            return self.room(state + np.append(x * scale_m, np.zeros(3)), places)

        inside = {"type": "ineq", "fun": lambda x: room(x)[0] / scale_m, "jac": lambda x: room(x)[1]}
        result = minimize(lambda x: (x @ x / 2, x), np.zeros(3), jac=True, constraints=inside, options={"maxiter": 25})
        return state[:3] + result.x * scale_m if room(result.x)[0].min() > -1e-3 * scale_m else None


def _least_burn(
    goal: _Goal,
    motion: Motion,
    start: Array,
    axes: Array,
    burn_mps: Array,
    time_s: float,
    window_s: tuple[float, float],
) -> tuple[Array, float]:
    """Leigh averages a correction for each sphere, which arrives but not cheaply. Here the ranges are constraints."""

    @lru_cache(maxsize=1)
    def room(key: bytes) -> tuple[Array, Array]:
        x = np.frombuffer(key)
        (own,), (matrix,) = motion.coast(start + np.append(np.zeros(3), x[:-1] @ axes), 0.0, x[-1:])
        room_m, slopes, rates_mps = goal.room(own, goal.places(x[-1:])[0])
        return room_m - _MARGIN_M, np.column_stack([slopes @ matrix[:3, 3:] @ axes.T, rates_mps])

    x, speed_mps = np.append(axes @ burn_mps, time_s), float(np.linalg.norm(start[3:]))
    room_m, slopes = room(x.tobytes())
    levers_s = np.linalg.norm(slopes[:, :-1], axis=1).clip(min=1.0)
    scale_mps = min(max(np.linalg.norm(burn_mps), (-room_m / levers_s).max(), 1e-3), speed_mps / 10)
    scales = np.append(np.full(len(axes), scale_mps), 1 / turn_rate_radps(start))
    unit_m = scale_mps * float(levers_s.max())
    inside = {
        "type": "ineq",
        "fun": lambda x: room((x * scales).tobytes())[0] / unit_m,
        "jac": lambda x: room((x * scales).tobytes())[1] * scales / unit_m,
    }

    def restored(x: Array) -> Array | None:
        """Newton's method on the tight limits, which takes up the optimiser's last metres."""
        tight = np.zeros(len(room_m), dtype=bool)
        for _ in range(8):
            x = np.append(x[:-1], np.clip(x[-1], *window_s))
            left_m, slopes = room(x.tobytes())
            if left_m.min() >= -_MARGIN_M:
                return x
            tight |= left_m < 0
            step = np.linalg.lstsq(slopes[tight, :-1], -left_m[tight])[0]
            x = x + np.append(step / max(1, np.linalg.norm(step) / scale_mps), 0)
        return None

    # Short strides keep the trial orbits sane, and leave an answer in hand if the next one meets the Earth.
    best, strides, window = None, np.append(np.full(len(axes), 2.0), 1.0), np.divide(window_s, scales[-1])
    for _ in range(_STRIDES):
        bounds = (x / scales)[:, None] + np.outer(strides, [-1, 1])
        bounds[-1] = bounds[-1].clip(*window)
        result = minimize(
            lambda x: (x[:-1] @ x[:-1] / 2, np.append(x[:-1], 0)),
            x / scales,
            jac=True,
            bounds=bounds,
            constraints=inside,
            options={"ftol": 1e-7, "maxiter": 30},
        )
        moved = abs(result.x - x / scales) / strides
        arrived = restored(result.x * scales)
        x = result.x * scales if arrived is None else arrived
        if hits_earth(start + np.append(np.zeros(3), x[:-1] @ axes), x[-1]):
            x, strides = bounds.mean(axis=1) * scales if best is None else best, strides / 4
            continue
        if arrived is not None and (best is None or x[:-1] @ x[:-1] < best[:-1] @ best[:-1]):
            best = x
        if moved.max() < (0.99 if result.success else 1e-3):
            break
    if best is None:
        raise SolverError("The burn does not arrive within range.")
    return best[:-1] @ axes, float(best[-1])


def _dips(values: Array) -> list[int]:
    """Where the lowest few local minima are."""
    padded = np.pad(values, 1, constant_values=math.inf)
    dips = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
    return dips[np.argsort(values[dips])][:_GUESSES].tolist()
