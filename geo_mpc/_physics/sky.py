"""The Sun, the Moon and the Earth's orientation, interpolated from a daily table."""

from functools import lru_cache

import erfa
import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import AU_M, DAY_S, EARTH_RATE_RADPS, HOUR_S
from geo_mpc._physics.iers import earth_orientation
from geo_mpc._physics.time import Epoch

# Eight daily points hold the Moon to a ten-millionth of its distance.
_STENCIL = np.arange(-3, 5)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL - 0.5, increasing=True))
_BLOCK_DAYS = 16
_FEW = 1024  # Up to so many times are remembered, which covers the nodes of a short horizon.
_SUN = slice(0, 3)
_MOON = slice(3, 6)
_POLE = slice(6, 9)
_UT1 = 9
_WOBBLE = slice(10, 12)
SKY_SIZE = 15


class Sky:
    """What surrounds the satellite, in GCRF, at seconds after an epoch.

    With uniform rotation the Earth turns steadily about the GCRF pole, as in many textbook models.
    """

    def __init__(self, epoch: Epoch, uniform_rotation: bool = False) -> None:
        self.epoch = epoch
        self._uniform = uniform_rotation
        self._start_angle_rad = float(erfa.era00(*epoch.julian_tai(0.0)))
        self._table = (0, self._tabulate(0, 1))

    def at(self, times_s: ArrayLike) -> Array:
        """Rows of the Sun (3), the Moon (3) and the rotation from GCRF to ITRF (9, by rows)."""
        times = np.asarray(times_s, dtype=float)
        slow = self._slow(times)
        return np.hstack([slow[:, :6], self._rotation(times, slow).reshape(-1, 9)])

    def sun_m(self, times_s: ArrayLike) -> Array:
        return self._slow(np.asarray(times_s, dtype=float), _SUN)

    def earth_velocity_mps(self, times_s: ArrayLike) -> Array:
        """Relative to the Sun, which is within 0.05% of the barycentric velocity."""
        times = np.asarray(times_s, dtype=float)
        return (self.sun_m(times - HOUR_S) - self.sun_m(times + HOUR_S)) / (2 * HOUR_S)

    def to_itrf(self, times_s: ArrayLike) -> Array:
        times = np.asarray(times_s, dtype=float)
        return self._rotation(times, self._slow(times))

    def spin_axis(self, times_s: ArrayLike) -> Array:
        x, y, _ = self._slow(np.asarray(times_s, dtype=float), _POLE).T
        return np.column_stack([x, y, np.sqrt(1 - x**2 - y**2)])

    def rotation_angle_rad(self, times_s: ArrayLike) -> Array:
        """The Earth's, which is not wrapped."""
        times = np.asarray(times_s, dtype=float)
        return self._angle_rad(times, self._slow(times, slice(_UT1, _UT1 + 1))[:, 0])

    def to_true_equator(self, times_s: ArrayLike) -> Array:
        """Rotations from GCRF to the celestial intermediate frame, whose z axis is the spin axis."""
        return erfa.c2ixys(*self._slow(np.asarray(times_s, dtype=float), _POLE).T)

    def at_in_true_equator(self, times_s: ArrayLike) -> Array:
        """The rows of at(), with that frame in the place of GCRF."""
        times = np.asarray(times_s, dtype=float)
        slow = self._slow(times)
        rotation = erfa.c2ixys(*slow[:, _POLE].T)
        bodies_m = slow[:, :6].reshape(-1, 2, 3) @ rotation.mT
        wobble = erfa.pom00(*slow[:, _WOBBLE].T, 0.0)
        to_itrf = erfa.c2tcio(np.eye(3), self._angle_rad(times, slow[:, _UT1]), wobble)
        return np.hstack([bodies_m.reshape(-1, 6), to_itrf.reshape(-1, 9)])

    def polar_motion_rad(self, times_s: ArrayLike) -> Array:
        """Rows of the pole's x and y."""
        return self._slow(np.asarray(times_s, dtype=float), _WOBBLE)

    def _angle_rad(self, times_s: Array, ut1_minus_tai_s: Array) -> Array:
        return self._start_angle_rad + EARTH_RATE_RADPS * (times_s + ut1_minus_tai_s)

    def _rotation(self, times_s: Array, slow: Array) -> Array:
        wobble = erfa.pom00(*slow[:, _WOBBLE].T, 0.0)
        return erfa.c2tcio(erfa.c2ixys(*slow[:, _POLE].T), self._angle_rad(times_s, slow[:, _UT1]), wobble)

    def _slow(self, times_s: Array, columns: slice = slice(None)) -> Array:
        if len(times_s) <= _FEW:
            return _remembered(self, times_s.tobytes())[:, columns].copy()
        return self._interpolate(times_s, columns)

    def _interpolate(self, times_s: Array, columns: slice) -> Array:
        days, fraction = np.divmod(times_s / DAY_S, 1.0)
        index = days.astype(int)
        first, table = self._cover(index.min(initial=10**9), index.max(initial=-(10**9)))
        powers = np.vander(fraction - 0.5, len(_STENCIL), increasing=True)
        return (powers[:, None, :] @ table[index - first, :, columns])[:, 0]

    def _cover(self, low_day: int, high_day: int) -> tuple[int, Array]:
        first, table = self._table
        if low_day < first:
            table = np.concatenate([self._tabulate(low_day, first), table])
            first = low_day
        if high_day >= first + len(table):
            table = np.concatenate([table, self._tabulate(first + len(table), high_day + _BLOCK_DAYS)])
        self._table = first, table
        return first, table

    def _tabulate(self, first_day: int, end_day: int) -> Array:
        """For each day, the coefficients of a polynomial in the time from its middle."""
        times_s = np.arange(first_day + _STENCIL[0], end_day + _STENCIL[-1]) * DAY_S
        terrestrial = erfa.taitt(*self.epoch.julian_tai(times_s))
        values = np.zeros((len(times_s), 12))
        values[:, _SUN] = -AU_M * erfa.ufunc.epv00(*terrestrial)[0]["p"]
        values[:, _MOON] = AU_M * erfa.moon98(*terrestrial)["p"]
        if self._uniform:
            values[:, _UT1] = earth_orientation(self.epoch.mjd_utc([0.0]))[0, 0]
        else:
            values[:, _POLE] = np.column_stack(erfa.xys06a(*terrestrial))
            values[:, _UT1:] = earth_orientation(self.epoch.mjd_utc(times_s))
        return _LAGRANGE @ values[np.arange(end_day - first_day)[:, None] + np.arange(len(_STENCIL))]


@lru_cache(maxsize=32)
def _remembered(sky: Sky, times_s: bytes) -> Array:
    """In one day of a closed loop, the truth, the filter and the controller ask for the same few times."""
    return sky._interpolate(np.frombuffer(times_s), slice(None))


@lru_cache(maxsize=4)
def shared_sky(epoch: Epoch, uniform_rotation: bool) -> Sky:
    """One table for all who fly from an epoch: the controller, the truth, the verdict and a study's other runs."""
    return Sky(epoch, uniform_rotation)
