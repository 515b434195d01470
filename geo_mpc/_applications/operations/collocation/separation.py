"""The separation of two satellites, as a continuous function of time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS
from geo_mpc._physics.ground_track import hermite
from geo_mpc._simulation.flight import Flight

_STEP_S = 300.0  # At this step, sampling misses the peak of a 40 km daily oscillation by at most 2.4 m.


class EarthFixed:
    """A trajectory in ITRF. The motion is so slow in this frame that cubic interpolation is accurate to a metre."""

    def __init__(self, flight: Flight) -> None:
        self.times_s = flight.trajectory.times_s
        state = flight.trajectory.cartesian
        to_itrf = flight.sky.to_itrf(self.times_s)
        pole = flight.sky.spin_axis(self.times_s)
        relative_mps = state[:, 3:] - EARTH_RATE_RADPS * np.cross(pole, state[:, :3])
        self._positions_m = np.vecdot(to_itrf, state[:, None, :3])
        self._velocities_mps = np.vecdot(to_itrf, relative_mps[:, None])

    def at(self, times_s: Array) -> Array:
        return hermite(self.times_s, self._positions_m, self._velocities_mps, times_s)


@dataclass(frozen=True)
class Separation:
    """The extremes of separation on each mission day, and the times of the overall extremes."""

    min_m: Array
    max_m: Array
    radial_normal_m: Array
    """The minimum distance in the radial-normal plane."""
    closest_s: float
    furthest_s: float
    radial_normal_s: float


def separation(one: EarthFixed, other: EarthFixed, end_s: float) -> Separation:
    grid_s = np.unique(np.concatenate([np.arange(0.0, end_s, _STEP_S), one.times_s, other.times_s]).clip(max=end_s))

    def relative_position_m(times_s: Array) -> Array:
        return one.at(times_s) - other.at(times_s)

    def radial_normal_m(times_s: Array) -> Array:
        """Use the axes of the pair's midpoint, so that the orbit's curvature does not appear as radial separation."""
        first_m = one.at(times_s)
        second_m = other.at(times_s)
        middle_m = (first_m + second_m) / 2
        inertial_mps = (one.at(times_s + 1.0) - first_m) + EARTH_RATE_RADPS * np.cross([0.0, 0.0, 1.0], first_m)
        axes = np.stack([middle_m, np.cross(middle_m, inertial_mps)], axis=1)
        return np.vecdot(axes / np.linalg.norm(axes, axis=2, keepdims=True), (first_m - second_m)[:, None])

    times_s, distance_m = _lengths_m(relative_position_m, grid_s)
    across_times_s, across_m = _lengths_m(radial_normal_m, grid_s)
    return Separation(
        _daily_minimum(distance_m, times_s, end_s),
        -_daily_minimum(-distance_m, times_s, end_s),
        _daily_minimum(across_m, across_times_s, end_s),
        float(times_s[distance_m.argmin()]),
        float(times_s[distance_m.argmax()]),
        float(across_times_s[across_m.argmin()]),
    )


def _lengths_m(vectors_at: Callable[[Array], Array], grid_s: Array) -> tuple[Array, Array]:
    """Sample a vector's length. A close approach is a sharp minimum, so each step's closest point is sampled too."""
    vectors_m = vectors_at(grid_s)
    steps_m = np.diff(vectors_m, axis=0)
    fractions = -np.vecdot(vectors_m[:-1], steps_m) / np.maximum(np.vecdot(steps_m, steps_m), 1e-12)
    nearest_s = (grid_s[:-1] + fractions * np.diff(grid_s))[(fractions > 0) & (fractions < 1)]
    return np.append(grid_s, nearest_s), np.linalg.norm(np.vstack([vectors_m, vectors_at(nearest_s)]), axis=1)


def _daily_minimum(values: Array, times_s: Array, end_s: float) -> Array:
    minima = np.full(int(np.ceil(end_s / DAY_S)), np.inf)
    np.minimum.at(minima, np.minimum(times_s // DAY_S, len(minima) - 1).astype(int), values)
    return minima
