"""What every linear model provides, and the discretisation that they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from geo_mpc._astro.elements import to_cartesian
from geo_mpc._base.arrays import Array, wrap_rad
from geo_mpc._base.constants import EARTH_RATE_RADPS, HOUR_S
from geo_mpc._dynamics.ground_track import hermite
from geo_mpc._dynamics.linear.response import angle_rows, drifted
from geo_mpc._dynamics.propagator import Propagator
from geo_mpc._dynamics.station import offset_scales, station_elements
from geo_mpc._forces.shadow import eclipses, shadow_cuts_s


class LinearModel(ABC):
    """Coasting motion of the six offsets from a station, x' = A(t) x + d(t), over a span of time.

    It is linearised about the station point or, for a satellite on the move, about a point `shift` radians
    east of it. Thrust adds to this through response.py.
    """

    def __init__(
        self,
        propagator: Propagator,
        longitude_rad: float,
        mass_kg: float,
        grid_s: Array,
        shift: Callable[[Array], Array] = np.zeros_like,
    ) -> None:
        """`grid_s` spans the model, and holds the times that steps() will be asked for."""
        self.propagator = propagator
        self.longitude_rad = longitude_rad
        self._shift = shift
        self._srp_m2pkg = propagator.srp_m2 / mass_kg
        start_s, end_s = grid_s[0], grid_s[-1]
        self.eclipses_s = eclipses(propagator.sky, self.reference, start_s, end_s)
        cuts_s = [grid_s, shadow_cuts_s(self.eclipses_s)]
        if np.diff(grid_s).max() > HOUR_S:
            cuts_s.append(np.arange(start_s // HOUR_S, end_s / HOUR_S) * HOUR_S)
        self.nodes_s = np.unique(np.clip(np.concatenate(cuts_s), start_s, end_s))
        self._tabulate()

    @abstractmethod
    def offsets(self, times_s: Array, elements: Array) -> Array:
        """The model's state along a path. Longitude starts within half a turn of the station."""

    @abstractmethod
    def _rates(self, reference: Array, sky: Array) -> Array:
        """Rates of the offsets on the reference orbit, as if the station's equator stood still."""

    @abstractmethod
    def _jacobians(self, times_s: Array) -> Array:
        """A(t)."""

    def reference(self, times_s: Array) -> Array:
        """The elements that the model is linearised about."""
        elements = station_elements(self.propagator.sky, self.longitude_rad, times_s)
        elements[:, 5] += self._shift(times_s)
        return elements

    def phase_rad(self, times_s: Array) -> Array:
        return np.interp(times_s, self.nodes_s, self._phase_rad)

    def with_angles(self, times_s: Array, offsets: Array) -> Array:
        """Rows of the six offsets, then the longitude offset and the latitude that they give."""
        angles = np.vecdot(angle_rows(self.phase_rad(times_s)), offsets[:, None])
        angles[:, 1] += np.interp(times_s, self.nodes_s, self._latitude_rad)
        return np.hstack([offsets, angles])

    def steps(self, grid_s: Array) -> tuple[Array, Array]:
        """M and d of x[k + 1] = M[k] x[k] + d[k], between times of the model's grid."""
        index = np.searchsorted(self.nodes_s, grid_s)
        total = self._steps[index[:-1]]
        for later in range(1, np.diff(index).max()):
            longer = np.flatnonzero(np.diff(index) > later)
            total[longer] = self._steps[index[longer] + later] @ total[longer]
        return total[:, :6, :6], total[:, :6, 6]

    def coast(self, first: Array, times_s: Array) -> Array:
        """Offsets at rising times, from those at the first."""
        low = max(int(np.searchsorted(self.nodes_s, times_s[0], side="right")) - 1, 0)
        high = min(int(np.searchsorted(self.nodes_s, times_s[-1])) + 1, len(self.nodes_s))
        path = [np.append(first, 1.0)]
        for step in self._steps[low : high - 1]:
            path.append(step @ path[-1])
        states = np.array(path)
        rates = np.vecdot(self._affine[low:high], states[:, None])
        offsets = hermite(self.nodes_s[low:high], states[:, :6], rates, times_s)
        # The path began at the node before the first time.
        return offsets + drifted(np.tile(first - offsets[0], (len(times_s), 1)), times_s - times_s[0])

    def _tabulate(self) -> None:
        count, steps_s = len(self.nodes_s), np.diff(self.nodes_s)
        times_s = np.concatenate([self.nodes_s, self.nodes_s[:-1] + steps_s / 2])
        reference, sky, shift_rad = self.reference(times_s), self.propagator.sky.at(times_s), self._shift(times_s)
        self._phase_rad = reference[:count, 5]
        # Polar motion tilts the Earth's equator from the one in which the reference orbit lies.
        position_m = to_cartesian(reference[:count])[:, :3]
        self._latitude_rad = np.vecdot(sky[:count, 12:15], position_m) / reference[:count, 0]

        jacobians = self._jacobians(self.nodes_s)
        means = (jacobians[:-1] + jacobians[1:]) / 2
        forcing = (
            self._rates(reference, sky) - np.concatenate([jacobians[:, :, 5], means[:, :, 5]]) * shift_rad[:, None]
        )
        moved = np.diff(reference[:count], axis=0)
        moved[:, 5] = wrap_rad(moved[:, 5] - np.diff(shift_rad[:count]) - EARTH_RATE_RADPS * steps_s)
        station_rates = np.vecdot(offset_scales(reference[count:]), moved[:, None]) / steps_s[:, None]
        forcing -= np.concatenate([station_rates, station_rates[-1:], station_rates])
        self._affine = np.concatenate([jacobians, forcing[:count, :, None]], axis=2)

        # Simpson's rule, with the transition to second order in the step.
        turn = means * steps_s[:, None, None]
        early, middle, late = forcing[: count - 1], forcing[count:], forcing[1:count]
        self._steps = np.tile(np.eye(7), (count - 1, 1, 1))
        self._steps[:, :6, :6] += turn + turn @ turn / 2
        carried = np.vecdot(turn, (early + 2 * middle)[:, None])
        self._steps[:, :6, 6] = (early + 4 * middle + late + carried) * steps_s[:, None] / 6
