"""What the satellite must stay within."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import GEO_SPEED_MPS
from geo_mpc._dynamics.linear.response import angle_rows
from geo_mpc._mission.sections import Station

# Columns of LinearModel.with_angles().
ECCENTRICITY, INCLINATION, LONGITUDE, LATITUDE = (1, 2), (3, 4), (6,), (7,)
Varying = float | Array | Callable[[Array], Array]


@dataclass(frozen=True)
class Limit:
    """Keeps an angle, or a vector of two offsets, within a radius of a centre.

    Both are in radians (or plain eccentricity), and either may be a function of an array of times.
    """

    columns: tuple[int, ...]
    radius: Varying
    centre: Varying = 0.0

    def radius_mps(self, times_s: Array) -> Array:
        return GEO_SPEED_MPS * (self.radius(times_s) if callable(self.radius) else np.full(len(times_s), self.radius))

    def away_mps(self, times_s: Array, path_mps: Array) -> Array:
        """From the centre to each row of a path with angles."""
        centre = self.centre(times_s).reshape(len(times_s), -1) if callable(self.centre) else self.centre
        return path_mps[:, self.columns] - GEO_SPEED_MPS * centre

    def gradients(self, phase_rad: Array, directions: Array) -> Array:
        """How the distance along each direction changes with the six offsets."""
        if len(self.columns) == 1:
            return directions * angle_rows(phase_rad)[:, self.columns[0] - 6]
        return directions @ np.eye(6)[list(self.columns)]


def station_limits(station: Station) -> list[Limit]:
    longitude_rad, latitude_rad = station.half_widths_rad
    limits = [Limit(LONGITUDE, longitude_rad), Limit(LATITUDE, latitude_rad)]
    if station.max_inclination_deg is not None:
        limits.append(Limit(INCLINATION, np.radians(station.max_inclination_deg)))
    if station.max_eccentricity is not None:
        limits.append(Limit(ECCENTRICITY, station.max_eccentricity))
    return limits
