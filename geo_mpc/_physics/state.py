"""The layout of the state: six offsets from the geostationary orbit through the station."""

from typing import Final

import numpy as np

from geo_mpc._core.arrays import Array


class Layout:
    """Indices into a state, which has no unit. All six are taken in the true equator of the moment."""

    semi_major_axis: Final = 0
    """a / a_geo - 1"""
    ex: Final = 1
    ey: Final = 2
    eccentricity: Final = slice(1, 3)
    """e (cos ϖ, sin ϖ)"""
    ix: Final = 3
    iy: Final = 4
    inclination: Final = slice(3, 5)
    """2 tan(i/2) (cos Ω, sin Ω), which is i (cos Ω, sin Ω) to 1% at 20°"""
    mean_longitude: Final = 5
    """Radians east of the station."""

    def __init__(self, *further: str) -> None:
        """A linear model may have `further` states after these six."""
        self.names = ("semi_major_axis", "ex", "ey", "ix", "iy", "mean_longitude", *further)
        self.size = len(self.names)


STATE = Layout()
ORBIT = slice(0, STATE.size)


def inclination_deg(length: Array | float) -> Array:
    """The inclination whose vector has this length."""
    return np.degrees(2 * np.arctan(np.asarray(length) / 2))
