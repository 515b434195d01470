"""Where the satellite goes if no new burn is added."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._control.interface import Situation
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import HOUR_S, SIDEREAL_DAY_S
from geo_mpc._physics.forces.shadow import eclipses
from geo_mpc._physics.ground_track import GroundTrack
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import station_offsets, station_phase_rad
from geo_mpc._scenario.burns import Burn, thrust_spans
from geo_mpc._scenario.scenario import Scenario, nominal_propagator
from geo_mpc.models._response import response_integral

# Below this inclination the equatorial equations are adequate, and natural drift crosses a latitude box within a year.
INCLINED_RAD = math.radians(0.5)
_SAMPLES_A_DAY = 48


class Forecast:
    """The estimate flown on the nonlinear propagator, with the burns that are already commanded."""

    def __init__(self, scenario: Scenario, situation: Situation, end_s: float, stops_s: ArrayLike = ()) -> None:
        """The offsets are exact at `stops_s`, and interpolated elsewhere."""
        propagator = nominal_propagator(scenario)
        self.scenario = scenario
        self.situation = situation
        self._sky = propagator.sky
        self._station_rad = scenario.station.longitude_rad
        self.start_s = situation.state.time_s
        self.mass_kg = situation.state.mass_kg
        self._path = propagator.fly(situation.state, end_s, thrust_spans(situation.burns, scenario.thrusters), stops_s)
        self._offsets = station_offsets(self._sky, self._station_rad, self._path.times_s, self._path.elements)
        self.phase_rad = float(station_phase_rad(self._sky, self._station_rad, np.array([self.start_s]))[0])
        """The station's mean longitude in space at the start."""

    def effect_of(self, burns: Sequence[Burn]) -> Array:
        """What further burns add to the offsets, propagated back to the start."""
        spans = thrust_spans(burns, self.situation.thrusters)
        return self._effect(spans[:, 0], spans[:, 1], spans[:, 2:5] / self.mass_kg)

    def effect_of_profile(self, edges_s: Array, rtn_mps2: Array) -> Array:
        """The same for an RTN acceleration in each step."""
        return self._effect(edges_s[:-1], edges_s[1:], rtn_mps2)

    def _effect(self, starts_s: Array, ends_s: Array, rtn_mps2: Array) -> Array:
        first, last = (response_integral(self.phase_rad, s - self.start_s, self.plane) for s in (starts_s, ends_s))
        return np.vecdot(last - first, rtn_mps2[:, None]).sum(axis=0)

    def offsets(self, times_s: Array) -> Array:
        return np.column_stack([np.interp(times_s, self._path.times_s, column) for column in self._offsets.T])

    def mean(self, start_s: float, end_s: float) -> Array:
        count = max(round((end_s - start_s) / HOUR_S), 1)
        return self.offsets(start_s + (np.arange(count) + 0.5) * (end_s - start_s) / count).mean(axis=0)

    def orbit_mean(self, time_s: float) -> Array:
        """The offsets without their daily terms."""
        return self.mean(time_s - SIDEREAL_DAY_S / 2, time_s + SIDEREAL_DAY_S / 2)

    def held_longitude_rad(self, times_s: Array, longitude_at: str) -> Array:
        """The longitude that station.longitude_at limits, at or near each of some closely spaced times."""
        if longitude_at == "every_instant":
            return self.track.at(times_s)[:, 0]
        grid_s = np.arange(self.start_s, self._path.times_s[-1], SIDEREAL_DAY_S / _SAMPLES_A_DAY)
        longitude_rad, latitude_rad = self.track.at(grid_s).T
        if longitude_at == "daily_mean":
            kernel = np.full(_SAMPLES_A_DAY, 1 / _SAMPLES_A_DAY)
            return np.interp(times_s, np.convolve(grid_s, kernel, "valid"), np.convolve(longitude_rad, kernel, "valid"))
        before = np.flatnonzero(np.diff(latitude_rad > 0))
        if not len(before):  # The orbit lies in the equator, where any instant may be a node.
            return self.track.at(times_s)[:, 0]
        crossings = before - latitude_rad[before] / np.diff(latitude_rad)[before]
        nodes_s = np.interp(crossings, np.arange(len(grid_s)), grid_s)
        return np.interp(times_s, nodes_s, self.track.at(nodes_s)[:, 0])

    @cached_property
    def plane(self) -> Array:
        """The inclination vector about which the response to thrust is linearised."""
        inclination = self._offsets[0, STATE.inclination]
        return inclination * (np.hypot(*inclination) > INCLINED_RAD)

    @cached_property
    def track(self) -> GroundTrack:
        return GroundTrack.of(self._path, self._sky, self._station_rad)

    @cached_property
    def shadows_s(self) -> Array:
        """The spans of penumbra. They contain the umbra, however the new burns shift it."""
        return eclipses(self._sky, self._path.elements_at, self.start_s, self._path.times_s[-1])[:, [0, 3]]
