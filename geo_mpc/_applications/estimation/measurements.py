"""Measurements, and what each would read for a given position and velocity."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import erfa
import numpy as np

from geo_mpc._core.arrays import Array, wrap_rad
from geo_mpc._physics.time import Epoch
from geo_mpc._physics.troposphere import range_delay_m, refraction_rad
from geo_mpc._scenario.calibration import Key
from geo_mpc._scenario.tracking import TrackingStation

POSITION_KINDS = ("radial", "along_track", "normal")
FIRST_ANGLES = ("azimuth", "right_ascension")
SECOND_ANGLES = ("elevation", "declination")
ELEMENT_SETS = "element sets"
POSITION = slice(0, 3)
VELOCITY = slice(3, 6)
BIAS_KINDS = ("range_m", *(f"{kind}_rad" for kind in FIRST_ANGLES + SECOND_ANGLES))
STATION_KINDS = ("troposphere", "light_speed", *BIAS_KINDS)
ROUNDED_LIGHT_SPEED = 3e8 / erfa.CMPS - 1  # The relative error of ranges that were made with c = 300,000 km/s.
# Over the longest arc, each normal point then covers 43 minutes, in which the partials are still nearly linear.
_MAX_POINTS_PER_SERIES = 2000


@dataclass(frozen=True)
class Series:
    """Scalar measurements of one kind from one source, in order of time. Lengths are in m and angles in rad."""

    source: str
    kind: str
    sigma: float
    """The stated noise."""
    times_s: Array
    values: Array
    axes: Array
    """At each time, three rows of GCRF unit vectors: those of a position's components, or of the angles' frame."""
    site: Array | None = None
    """At each time, the station's GCRF position and velocity."""
    two_way: bool = False
    station: TrackingStation | None = None
    zenith: Array | None = None
    """At each time, the station's vertical in GCRF."""
    aberration: Array | None = None
    """At each time, the Earth's barycentric velocity over the speed of light, if the angles have annual aberration."""

    @property
    def is_angle(self) -> bool:
        return self.kind in FIRST_ANGLES + SECOND_ANGLES

    @property
    def label(self) -> str:
        return f"{self.source} {self.kind.replace('_', ' ')}"

    @property
    def bias_key(self) -> Key:
        return f"{self.kind}_{'rad' if self.is_angle else 'm'}", self.source

    @property
    def unit(self) -> str:
        """The unit in which the user sees these."""
        return "deg" if self.is_angle else "m"

    def in_unit(self, amount: Array | float) -> Array:
        return np.degrees(amount) if self.is_angle else np.asarray(amount)

    def predicted(self, states: Array) -> tuple[Array, Array]:
        """The values for GCRF states at the times, and their gradients by the position."""
        if self.site is None:
            axis = self.axes[:, POSITION_KINDS.index(self.kind)]
            return np.vecdot(axis, states[:, POSITION]), axis
        # The signal left the satellite one light time ago. Straight lines over that time are good to 2 mm.
        light_time_s = np.linalg.norm((states - self.site)[:, POSITION], axis=1, keepdims=True) / erfa.CMPS
        down_m = states[:, POSITION] - light_time_s * states[:, VELOCITY] - self.site[:, POSITION]
        range_m = np.linalg.norm(down_m, axis=1)
        if self.kind == "range":
            up_m = down_m + 2 * light_time_s * self.site[:, VELOCITY] if self.two_way else down_m
            return (range_m + np.linalg.norm(up_m, axis=1)) / 2, down_m / range_m[:, None]
        if self.aberration is not None:
            # A reduction against stars removes their aberration from the satellite too, but it moves with the Earth.
            down_m = down_m - range_m[:, None] * self.aberration
        # Montenbruck and Gill 2000, sections 6.2 and 7.4.
        x_m, y_m, z_m = np.vecdot(self.axes, down_m[:, None]).T
        level_m = np.hypot(x_m, y_m)
        if self.kind in FIRST_ANGLES:
            angle_rad = np.arctan2(y_m, x_m)
            gradient = np.array([-y_m, x_m, np.zeros_like(z_m)]) / level_m**2
        else:
            angle_rad = np.arctan2(z_m, level_m)
            gradient = np.array([-x_m * z_m, -y_m * z_m, level_m**2]) / (level_m * range_m**2)
        return angle_rad, np.einsum("ik,kij->kj", gradient, self.axes)

    def troposphere(self, states: Array) -> Array:
        """What the standard atmosphere adds to each value. Angles that are measured against stars have none of it."""
        assert self.station is not None and self.site is not None and self.zenith is not None
        if self.kind not in ("range", "elevation"):
            return np.zeros(len(states))
        sight_m = (states - self.site)[:, POSITION]
        elevation_rad = np.arcsin(np.vecdot(sight_m, self.zenith) / np.linalg.norm(sight_m, axis=1))
        return (range_delay_m if self.kind == "range" else refraction_rad)(elevation_rad, self.station.height_m)


@dataclass(frozen=True)
class Measurements:
    """Several series end to end, as one vector. Times count from the epoch, which is that of the first."""

    epoch: Epoch
    series: Sequence[Series]

    @cached_property
    def times_s(self) -> Array:
        return np.concatenate([series.times_s for series in self.series])

    @property
    def span_s(self) -> float:
        return float(self.times_s.max())

    @cached_property
    def distinct_times(self) -> tuple[Array, Array]:
        """The different times, and the place of each measurement's time among them."""
        return np.unique(self.times_s, return_inverse=True)

    @cached_property
    def point_of(self) -> Array:
        """The normal point that each measurement belongs to.

        A normal point is the mean residual of a series over a short interval, as in satellite laser ranging. It holds
        nearly all the information of its measurements, so the matrices of a fit do not grow with the sampling rate.
        """
        intervals = np.floor(self.times_s * (_MAX_POINTS_PER_SERIES / self.span_s))
        series = self.spread(range(len(self.series)))
        return np.append(0, np.cumsum((np.diff(intervals) != 0) | (np.diff(series) != 0)))

    @cached_property
    def points(self) -> Array:
        """For each normal point, the measurement nearest to its mean time. The point takes that one's partials."""
        counts = np.bincount(self.point_of)
        means_s = np.bincount(self.point_of, self.times_s) / counts
        order = np.lexsort((abs(self.times_s - means_s[self.point_of]), self.point_of))
        return order[counts.cumsum() - counts]

    def normal_points(self, weights: Array, residuals: Array) -> tuple[Array, Array]:
        """The weight of each normal point, and its residual times that weight."""
        point_weights = np.sqrt(np.bincount(self.point_of, weights**2))
        sums = np.bincount(self.point_of, weights**2 * residuals)
        return point_weights, sums / np.where(point_weights > 0, point_weights, 1.0)

    def station_effect(self, key: Key, states: Array) -> Array | None:
        """What one unit of a station's parameter adds to each measurement, or None for any other parameter."""
        kind, name = key
        if kind not in STATION_KINDS:
            return None
        effect = np.zeros(len(states))
        for series, rows in self.parts():
            if series.station is None or name not in ("", series.source):
                continue
            if kind == "troposphere":
                effect[rows] = series.troposphere(states[rows])
            elif kind == "light_speed" and series.kind == "range":
                effect[rows] = series.values / (1 + ROUNDED_LIGHT_SPEED)
            elif key == series.bias_key:
                effect[rows] = 1.0
        return effect

    @cached_property
    def sigmas(self) -> Array:
        return self.spread([series.sigma for series in self.series])

    def spread(self, one_a_series: Sequence[object]) -> Array:
        """Each series' value, repeated for each of its measurements."""
        return np.repeat(np.array(one_a_series), [len(series.times_s) for series in self.series])

    def parts(self) -> Iterator[tuple[Series, slice]]:
        """Each series, with its rows of the vector."""
        first = 0
        for series in self.series:
            yield series, slice(first, first + len(series.times_s))
            first += len(series.times_s)

    def residuals(self, states: Array) -> tuple[Array, Array]:
        """Measured minus predicted values, and the gradients of the predictions by the position."""
        residuals = np.empty(len(states))
        gradients = np.empty((len(states), 3))
        for series, rows in self.parts():
            predicted, gradients[rows] = series.predicted(states[rows])
            residuals[rows] = wrap_rad(series.values - predicted) if series.is_angle else series.values - predicted
        return residuals, gradients
