"""The signals that constraints name, measured on a trajectory from the nonlinear propagator."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from geo_mpc._core.arrays import Array, grid_between
from geo_mpc._core.constants import SIDEREAL_DAY_S
from geo_mpc._physics.ground_track import GroundTrack, hermite
from geo_mpc._physics.momentum import MOMENTUM_NAMES, momentum_between
from geo_mpc._physics.sky import Sky
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import station_offsets
from geo_mpc._physics.trajectory import Trajectory, kepler_advanced
from geo_mpc.problem._constraints import StateConstraint

_LONGITUDE, _LATITUDE = range(2)
_MEAN_STEP_S = 1800.0
_MOMENTUM_STEP_S = 600.0  # A daily oscillation peaks at most 0.03% above samples this far apart.


class FlownSignals:
    def __init__(
        self,
        trajectory: Trajectory,
        sky: Sky,
        station_rad: float,
        momentum_nms: Array | None = None,
        sums_ns: Mapping[str, Array] | None = None,
    ) -> None:
        """The wheels' momentum and the running sums of impulse are given at the trajectory's nodes."""
        self._momentum_nms = momentum_nms
        self._sums_ns = sums_ns or {}
        self._trajectory = trajectory
        self._sky = sky
        self._station_rad = station_rad

    @cached_property
    def track(self) -> GroundTrack:
        return GroundTrack.of(self._trajectory, self._sky, self._station_rad)

    @cached_property
    def states(self) -> Array:
        """The station offsets at the trajectory's nodes."""
        return station_offsets(self._sky, self._station_rad, self._trajectory.times_s, self._trajectory.elements)

    def measure(self, constraint: StateConstraint) -> tuple[Array, Array]:
        """Sample a constraint at times that include every extreme of its signals.

        The result is those times, and the signals minus the centre, which are zero where the constraint does not apply.
        """
        signals = constraint.signal_names
        times_s = np.unique(np.concatenate([self.times_s(signal) for signal in signals]))
        if len(times_s) and signals != ("node_longitude",):
            edges_s = (constraint.spans_s().reshape(-1, 2, 1) + np.array([[0, -1e-3], [0, 1e-3]])).ravel()
            times_s = np.union1d(times_s, edges_s[(edges_s >= times_s[0]) & (edges_s <= times_s[-1] + 1e-6)])
        return times_s, self.deviations(constraint, times_s) * constraint.applies_at(times_s)[:, None]

    def deviations(self, constraint: StateConstraint, times_s: Array) -> Array:
        values = np.column_stack([self.at(signal, times_s) for signal in constraint.signal_names])
        return values - constraint.centre_at(times_s)

    def times_s(self, signal: str) -> Array:
        nodes_s = self._trajectory.times_s
        if signal in STATE.names or signal in self._sums_ns:
            return nodes_s
        if signal in MOMENTUM_NAMES:
            return np.union1d(nodes_s, grid_between(nodes_s[0], nodes_s[-1], _MOMENTUM_STEP_S))
        if signal == "node_longitude":
            return self._crossings_s
        if signal == "daily_mean_longitude":
            first_s = nodes_s[0] + SIDEREAL_DAY_S / 2
            last_s = nodes_s[-1] - SIDEREAL_DAY_S / 2
            return np.append(np.arange(first_s, last_s, _MEAN_STEP_S), [last_s] * int(last_s >= first_s))
        return self._turning_s

    def at(self, signal: str, times_s: Array) -> Array:
        if not len(times_s):
            return np.zeros(0)
        if signal in STATE.names:
            return np.interp(times_s, self._trajectory.times_s, self.states[:, STATE.names.index(signal)])
        if signal in self._sums_ns:
            return np.interp(times_s, self._trajectory.times_s, self._sums_ns[signal])
        if signal in MOMENTUM_NAMES:
            assert self._momentum_nms is not None
            momentum_nms = momentum_between(self._trajectory.times_s, self._momentum_nms, times_s)
            return momentum_nms[:, MOMENTUM_NAMES.index(signal)]
        if signal == "daily_mean_longitude":
            areas = [self._longitude_integral(times_s + side * SIDEREAL_DAY_S) for side in (-0.5, 0.5)]
            return (areas[1] - areas[0]) / SIDEREAL_DAY_S
        angles_rad = self.track.at(times_s)
        if signal == "node_longitude":
            return angles_rad[:, _LONGITUDE] + self._interpolation_error_rad(times_s)
        return angles_rad[:, _LONGITUDE if signal == "longitude" else _LATITUDE]

    @cached_property
    def _turning_s(self) -> Array:
        return self.track.turning_times_s()

    @cached_property
    def _crossings_s(self) -> Array:
        """The times at which the latitude is zero, found by bisection between its turning points."""
        north = self.track.at(self._turning_s)[:, _LATITUDE] > 0
        k = np.flatnonzero(north[:-1] != north[1:])
        before_s = self._turning_s[k]
        after_s = self._turning_s[k + 1]
        for _ in range(16):
            middle_s = (before_s + after_s) / 2
            crossed = (self.track.at(middle_s)[:, _LATITUDE] > 0) != north[k]
            before_s = np.where(crossed, before_s, middle_s)
            after_s = np.where(crossed, middle_s, after_s)
        return (before_s + after_s) / 2

    def _longitude_integral(self, times_s: Array) -> Array:
        nodes_s = self.track.times_s
        steps_s = np.diff(nodes_s)
        values = self.track.angles_rad[:, _LONGITUDE]
        rates = self.track.rates_radps[:, _LONGITUDE]
        areas = steps_s * (values[:-1] + values[1:]) / 2 - steps_s**2 * np.diff(rates) / 12  # Exact for a cubic.
        return hermite(nodes_s, np.append(0.0, areas.cumsum())[:, None], values[:, None], times_s)[:, 0]

    def _interpolation_error_rad(self, times_s: Array) -> Array:
        """The error of the track's cubic interpolation in a wide figure of eight.

        It is estimated on Keplerian motion, for which the exact answer is known.
        """
        nodes_s = self._trajectory.times_s
        k = np.clip(np.searchsorted(nodes_s, times_s) - 1, 0, len(nodes_s) - 2)
        first, exact, last = (self._kepler_track(k, at_s) for at_s in (nodes_s[k], times_s, nodes_s[k + 1]))
        # Time number j is interpolated between two nodes of its own, placed at 2 j and 2 j + 1 in units of its step.
        steps_s = np.diff(nodes_s)[k]
        values = np.stack([first.angles_rad, last.angles_rad], axis=1).reshape(-1, 2)
        rates = (np.stack([first.rates_radps, last.rates_radps], axis=1) * steps_s[:, None, None]).reshape(-1, 2)
        places = 2 * np.arange(len(k)) + np.clip((times_s - nodes_s[k]) / steps_s, 1e-9, 1.0)
        return (exact.angles_rad - hermite(np.arange(2.0 * len(k)), values, rates, places))[:, _LONGITUDE]

    def _kepler_track(self, nodes: Array, times_s: Array) -> GroundTrack:
        path = self._trajectory
        elements = kepler_advanced(path.elements[nodes], times_s - path.times_s[nodes])
        return GroundTrack.of(Trajectory(times_s, elements, path.mass_kg[nodes]), self._sky, self._station_rad)
