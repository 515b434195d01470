"""The delay and refraction of a radio signal in a standard atmosphere."""

import math

import numpy as np

from geo_mpc._core.arrays import Array

# The zenith delays at sea level, and the heights over which they fall by a factor of e. The hydrostatic delay is that
# of Saastamoinen (1972) at 1013 hPa. The wet delay is a mid-latitude mean.
_HYDROSTATIC_DELAY_M = 2.31
_HYDROSTATIC_HEIGHT_M = 8200.0
_WET_DELAY_M = 0.1
_WET_HEIGHT_M = 2000.0
# The refractive index less one, in the mean reference atmosphere of Recommendation ITU-R P.453.
_REFRACTIVITY = 315e-6
_REFRACTIVITY_HEIGHT_M = 7350.0


def range_delay_m(elevation_rad: Array, height_m: float) -> Array:
    """The extra length of a one-way path, with the mapping function of Black and Eisner (1984)."""
    zenith_m = _HYDROSTATIC_DELAY_M * math.exp(-height_m / _HYDROSTATIC_HEIGHT_M)
    zenith_m += _WET_DELAY_M * math.exp(-height_m / _WET_HEIGHT_M)
    return zenith_m * 1.001 / np.sqrt(0.002001 + np.sin(elevation_rad) ** 2)


def refraction_rad(elevation_rad: Array, height_m: float) -> Array:
    """The apparent elevation less the geometric one.

    It is N cot E for a flat atmosphere of refractivity N. The term of Saemundsson (1986) allows for the Earth's
    curvature, and keeps the result finite at the horizon.
    """
    elevation_deg = np.maximum(np.degrees(elevation_rad), 0.0)
    refractivity = _REFRACTIVITY * math.exp(-height_m / _REFRACTIVITY_HEIGHT_M)
    return refractivity / np.tan(np.radians(elevation_deg + 10.3 / (elevation_deg + 5.11)))
