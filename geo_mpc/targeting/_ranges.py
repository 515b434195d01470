"""The smallest burn that arrives within range of several satellites and ground stations (Leigh 2014)."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from geo_mpc._core.arguments import number
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_RATE_RADPS
from geo_mpc._core.errors import InputError, SolverError
from geo_mpc._physics.ground_station import GroundStation, site
from geo_mpc.targeting._intercept import Direction, burn_axes
from geo_mpc.targeting._lambert import kepler_arcs
from geo_mpc.targeting._motion import Forces, Motion, circular_rate_radps
from geo_mpc.targeting._transfer import (
    MAX_DURATION_S,
    MAX_RADIUS_M,
    MISS_TOLERANCE_M,
    Transfer,
    checked_state,
    clear_of_earth,
    hits_earth,
)

_MARGIN_M = MISS_TOLERANCE_M / 2  # The solver aims this far inside each limit, to allow for its own error.
_GUESSES = 3
_TRUST_STEPS = 10
_COST_RATIO = 5  # A guess is skipped if it costs this many times as much as a solution already found.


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
    """Find the smallest immediate burn that arrives within range of several satellites and ground stations at once.

    The result is the best of several local optima. If `forces` is a name, there is no date, and longitude zero is
    taken to lie on the x axis at time zero.

    Parameters
    ----------
    state : array_like
        The inertial position (m) and velocity (m/s) now.
    arrival_s : float or (float, float)
        The time of arrival, or the earliest and latest allowed times.
    satellites : sequence of (array_like, float)
        For each other satellite, its state now and the maximum range (m) from it at arrival.
    stations : sequence of (GroundStation, float)
        Each ground station, and the maximum range (m) from it. The arrival must also be above its elevation mask.
    direction : {"any", "in_plane", "along"}
        Whether the burn may have any direction, must lie in the orbital plane, or must be parallel to the velocity.
    forces : str, Perturbations or Scenario
        "two_body", "j2", "secular_j2", or a full force model. See `geo_mpc.targeting`.
    satellite_forces : str, Perturbations or Scenario, optional
        The forces on the other satellites. By default they are `forces`.

    Returns
    -------
    Transfer
        The transfer, which ends at the arrival. It has no burn if none is needed.

    Raises
    ------
    InputError
        If there is no satellite or station, or an argument is out of range.
    SolverError
        If no point is within every range, or no burn is found that reaches one.

    Examples
    --------
    >>> from geo_mpc import targeting
    >>> state = [7000e3, 0, 0, 0, 7546.05, 0]
    >>> other = targeting.coast(state, 10)  # 75 km ahead.
    >>> round(targeting.within_range(state, 5800, satellites=[(other, 40e3)]).delta_v_mps)
    2
    """
    start = checked_state("state", state)
    motion = Motion(forces)
    axes = burn_axes(start, direction)
    region = _Region(satellites, stations, motion, Motion(satellite_forces or forces))
    ends: Any = arrival_s if np.shape(arrival_s) == (2,) else (arrival_s, arrival_s)
    first_s = number("arrival_s", ends[0], 1, MAX_DURATION_S)
    last_s = number("the latest arrival_s", ends[1], first_s, MAX_DURATION_S)
    steps = np.clip(6 * (last_s - first_s) * circular_rate_radps(start), 24, 400)
    grid_s = np.unique(np.linspace(first_s, last_s, int(steps)))
    coasting = motion.coast(start, 0.0, grid_s)[0]
    targets = region.targets(grid_s)
    worst_m = np.array([region.margins(own, there)[0].min() for own, there in zip(coasting, targets, strict=True)])
    if worst_m.max() >= 0:
        return clear_of_earth(Transfer(start, grid_s[np.argmax(worst_m >= 0)], np.zeros(0), np.zeros(0), forces=forces))

    costs_mps = np.full(len(grid_s), np.inf)
    burns_mps = np.zeros((len(grid_s), 3))
    for k, time_s in enumerate(grid_s):
        aim_m = region.nearest(coasting[k], targets[k])
        if aim_m is None:
            continue
        for arc in kepler_arcs(start, aim_m, time_s):
            cost_mps = np.linalg.norm(arc[0] - start[3:])
            if cost_mps < costs_mps[k]:
                costs_mps[k] = cost_mps
                burns_mps[k] = arc[0] - start[3:]
    guesses = [(np.zeros(3), grid_s[k]) for k in _local_minima(-worst_m)]
    guesses += [(burns_mps[k], grid_s[k]) for k in _local_minima(costs_mps)]
    found: list[Transfer] = []
    for burn_mps, time_s in guesses:
        if any(np.linalg.norm(burn_mps) > _COST_RATIO * transfer.delta_v_mps for transfer in found):
            continue
        with suppress(SolverError):
            burn_mps, time_s = _min_burn(region, motion, start, axes, burn_mps, time_s, (first_s, last_s))
            found.append(clear_of_earth(Transfer(start, time_s, np.zeros(1), burn_mps, forces=forces)))
    if not found:
        why = "No burn was found that reaches a" if np.isfinite(costs_mps).any() else "There seems to be no"
        raise SolverError(f"{why} point within every range and mask then. Widen the ranges, or change arrival_s.")
    return min(found, key=lambda transfer: transfer.delta_v_mps)


class _Region:
    """The allowed region: the intersection of a sphere about each target and a visibility cone above each station."""

    def __init__(self, satellites: Sequence[Any], stations: Sequence[Any], motion: Motion, others: Motion) -> None:
        pairs = [*satellites, *stations]
        if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise InputError("Give satellites as a list of (state, range_m), or stations as (GroundStation, range_m).")
        if not all(isinstance(station, GroundStation) for station, _ in stations):
            raise InputError("stations must pair a geo_mpc.GroundStation with a range (m).")
        self._states = [checked_state(f"satellite {k}", state) for k, (state, _) in enumerate(satellites)]
        self._ranges_m = np.array([number("a range", range_m, MISS_TOLERANCE_M, MAX_RADIUS_M) for _, range_m in pairs])
        self._sites = [site(station) for station, _ in stations]
        self._sines = np.sin(np.radians([station.min_elevation_deg for station, _ in stations]))
        self._motion = motion
        self._others = others

    def targets(self, times_s: Array) -> Array:
        """For each time, rows of the satellites' states, the stations' states, and the zenith vectors with rates."""
        rows = [self._others.coast(state, 0.0, times_s)[0] for state in self._states]
        if self._sites:
            rotations = np.array([self._motion.to_itrf(time_s) for time_s in times_s])
            for fixed in [position for position, _ in self._sites] + [axes[2] for _, axes in self._sites]:
                inertial = fixed @ rotations
                rows.append(np.hstack([inertial, EARTH_RATE_RADPS * np.cross(rotations[:, 2], inertial)]))
        return np.stack(rows, axis=1)

    def margins(self, state: Array, targets: Array) -> tuple[Array, Array, Array]:
        """How far a state is inside each sphere and cone (m), and the derivatives with respect to position and time."""
        relative = state - targets[: len(self._ranges_m)]
        zeniths = targets[len(self._ranges_m) :]
        distances_m = np.linalg.norm(relative[:, :3], axis=1)
        outward = relative[:, :3] / distances_m[:, None].clip(min=1e-9)
        ground = slice(len(self._states), None)
        heights_m = np.vecdot(relative[ground, :3], zeniths[:, :3]) - self._sines * distances_m[ground]
        jacobian = np.vstack([-outward, zeniths[:, :3] - self._sines[:, None] * outward[ground]])
        rates_mps = np.vecdot(jacobian, np.vstack([relative[:, 3:], relative[ground, 3:]]))
        rates_mps[len(relative) :] += np.vecdot(relative[ground, :3], zeniths[:, 3:])
        return np.append(self._ranges_m - distances_m, heights_m), jacobian, rates_mps

    def nearest(self, state: Array, targets: Array) -> Array | None:
        """The nearest point of the region, or None if the region appears to be empty."""
        scale_m = max(-self.margins(state, targets)[0].min(), MISS_TOLERANCE_M)

        def margins(x: Array) -> tuple[Array, Array, Array]:
            return self.margins(state + np.append(x * scale_m, np.zeros(3)), targets)

        inside = {"type": "ineq", "fun": lambda x: margins(x)[0] / scale_m, "jac": lambda x: margins(x)[1]}
        result = minimize(lambda x: (x @ x / 2, x), np.zeros(3), jac=True, constraints=inside, options={"maxiter": 25})
        return state[:3] + result.x * scale_m if margins(result.x)[0].min() > -1e-3 * scale_m else None


def _min_burn(
    region: _Region,
    motion: Motion,
    start: Array,
    axes: Array,
    burn_mps: Array,
    time_s: float,
    window_s: tuple[float, float],
) -> tuple[Array, float]:
    """Minimise the burn, with the ranges as constraints.

    Leigh instead averages one correction for each sphere, which reaches the region but does not minimise delta-v.
    """

    @lru_cache(maxsize=1)
    def constraints(key: bytes) -> tuple[Array, Array]:
        x = np.frombuffer(key)
        (own,), (matrix,) = motion.coast(start + np.append(np.zeros(3), x[:-1] @ axes), 0.0, x[-1:])
        margins_m, jacobian, rates_mps = region.margins(own, region.targets(x[-1:])[0])
        return margins_m - _MARGIN_M, np.column_stack([jacobian @ matrix[:3, 3:] @ axes.T, rates_mps])

    x = np.append(axes @ burn_mps, time_s)
    speed_mps = float(np.linalg.norm(start[3:]))
    margins_m, jacobian = constraints(x.tobytes())
    sensitivities_s = np.linalg.norm(jacobian[:, :-1], axis=1).clip(min=1.0)
    scale_mps = min(max(np.linalg.norm(burn_mps), (-margins_m / sensitivities_s).max(), 1e-3), speed_mps / 10)
    scales = np.append(np.full(len(axes), scale_mps), 1 / circular_rate_radps(start))
    unit_m = scale_mps * float(sensitivities_s.max())
    inside = {
        "type": "ineq",
        "fun": lambda x: constraints((x * scales).tobytes())[0] / unit_m,
        "jac": lambda x: constraints((x * scales).tobytes())[1] * scales / unit_m,
    }

    def restored(x: Array) -> Array | None:
        """Remove the optimiser's last few metres of violation, by Newton's method on the active constraints."""
        active = np.zeros(len(margins_m), dtype=bool)
        for _ in range(8):
            x = np.append(x[:-1], np.clip(x[-1], *window_s))
            residuals_m, jacobian = constraints(x.tobytes())
            if residuals_m.min() >= -_MARGIN_M:
                return x
            active |= residuals_m < 0
            step = np.linalg.lstsq(jacobian[active, :-1], -residuals_m[active])[0]
            x = x + np.append(step / max(1, np.linalg.norm(step) / scale_mps), 0)
        return None

    # A trust region keeps the trial orbits reasonable, and retains a solution if the next step intersects the Earth.
    best = None
    trust_radii = np.append(np.full(len(axes), 2.0), 1.0)
    window = np.divide(window_s, scales[-1])
    for _ in range(_TRUST_STEPS):
        bounds = (x / scales)[:, None] + np.outer(trust_radii, [-1, 1])
        bounds[-1] = bounds[-1].clip(*window)
        result = minimize(
            lambda x: (x[:-1] @ x[:-1] / 2, np.append(x[:-1], 0)),
            x / scales,
            jac=True,
            bounds=bounds,
            constraints=inside,
            options={"ftol": 1e-7, "maxiter": 30},
        )
        moved = abs(result.x - x / scales) / trust_radii
        arrived = restored(result.x * scales)
        x = result.x * scales if arrived is None else arrived
        if hits_earth(start + np.append(np.zeros(3), x[:-1] @ axes), x[-1]):
            x = bounds.mean(axis=1) * scales if best is None else best
            trust_radii = trust_radii / 4
            continue
        if arrived is not None and (best is None or x[:-1] @ x[:-1] < best[:-1] @ best[:-1]):
            best = x
        if moved.max() < (0.99 if result.success else 1e-3):
            break
    if best is None:
        raise SolverError("The burn does not arrive within range.")
    return best[:-1] @ axes, float(best[-1])


def _local_minima(values: Array) -> list[int]:
    """The indices of the few lowest local minima."""
    padded = np.pad(values, 1, constant_values=math.inf)
    minima = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
    return minima[np.argsort(values[minima])][:_GUESSES].tolist()
