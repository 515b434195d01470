"""A linear model with extra states that integrate its inputs: the wheels' momentum, and running sums of impulse.

Each such state s has its own input u, which follows the three components of acceleration. It obeys  v s' = u,  where v
is the orbital speed. The caller scales the inputs, so that these states are comparable in size with the orbit's.

Momentum is constant in inertial axes, but its input is in RTN. It is therefore expressed along the two equinoctial axes
and the normal of the orbital plane. Those are nearly inertial, because the plane turns by only a degree in a year.
"""

from collections.abc import Callable, Sequence
from functools import cache

import casadi as ca
import numpy as np

from geo_mpc._core.arrays import Array, running_integral
from geo_mpc._core.constants import EARTH_RATE_RADPS, GEO_RADIUS_M, GEO_SPEED_MPS
from geo_mpc._physics.momentum import Momentum, radiation_torque_nm
from geo_mpc._physics.state import ORBIT, STATE, Layout
from geo_mpc.models._model import LinearDynamics, StatePath, on_station, rtn_axes
from geo_mpc.models._response import Response, orbit_response

MOMENTUM = slice(STATE.size, STATE.size + 3)


class WithIntegrators(LinearDynamics):
    def __init__(
        self, orbit: LinearDynamics, names: Sequence[str], wheels: Momentum | None, mps_per_nms: float
    ) -> None:
        """`names` are the names of the integrated states. With `wheels`, the first three are MOMENTUM_NAMES."""
        self.layout = Layout(*names)
        self.response = _response(len(names), wheels is not None)
        self.propagator = orbit.propagator
        self.sky = orbit.sky
        self.longitude_rad = orbit.longitude_rad
        self.srp_m2pkg = orbit.srp_m2pkg
        self.reference = lambda times_s: self._padded(orbit.reference(times_s))
        self._orbit = orbit
        self._wheels = wheels
        self._per_nms = mps_per_nms / GEO_SPEED_MPS

    def offsets(self, times_s: Array, elements: Array) -> Array:
        """The orbit's offsets only, because the elements do not determine the integrated states."""
        return self._orbit.offsets(times_s, elements)

    def rates(self, times_s: Array) -> Array:
        rates = self._padded(self._orbit.rates(times_s))
        if self._wheels:
            rates[:, MOMENTUM] = self._momentum_rates(times_s, self._wheels.torque_nm)
        return rates

    def jacobians(self, times_s: Array) -> Array:
        return self._padded(self._padded(self._orbit.jacobians(times_s)).mT).mT

    def frame_rates(self, times_s: Array) -> Array:
        return self._padded(self._orbit.frame_rates(times_s))

    def radiation_response(self, times_s: Array) -> Array:
        response = self._padded(self._orbit.radiation_response(times_s))
        if self._wheels:
            response[:, MOMENTUM] = running_integral(self._momentum_rates(times_s, (0.0, 0.0, 0.0)), times_s)
        return response

    def eclipses_s(self, start_s: float, end_s: float) -> Array:
        return self._orbit.eclipses_s(start_s, end_s)

    def node_crossings_s(self, start_s: float, end_s: float, about: StatePath | None = None) -> Array:
        return self._orbit.node_crossings_s(start_s, end_s, about and orbit_part(about))

    def signals(self, times_s: Array, about: StatePath | None = None) -> Callable[[str], tuple[Array, Array | float]]:
        """The orbit's signals, and each integrated state as a signal. As a signal, the momentum is in RTN."""
        of_orbit = self._orbit.signals(times_s, about and orbit_part(about))
        rows = np.tile(np.eye(self.layout.size), (len(times_s), 1, 1))
        if self._wheels:
            phase_rad = self.station_phase_rad(times_s) + (about or self.reference)(times_s)[:, STATE.mean_longitude]
            rows[:, MOMENTUM, MOMENTUM] = plane_to_rtn(phase_rad)

        def signal(name: str) -> tuple[Array, Array | float]:
            if name in self.layout.names[STATE.size :]:
                return rows[:, self.layout.names.index(name)], 0.0
            g, c = of_orbit(name)
            return self._padded(g), c

        return signal

    def _momentum_rates(self, times_s: Array, constant_nm: Sequence[float]) -> Array:
        assert self._wheels is not None
        phase_rad = self.phase_rad(times_s)
        axes = rtn_axes(self.reference(times_s), phase_rad)
        sun_m = np.vecdot(self.sky.to_true_equator(times_s), self.sky.sun_m(times_s)[:, None])
        sunlight = (self.propagator.forces, self.propagator.srp_m2, axes, GEO_RADIUS_M * axes[:, 0], sun_m)
        torque_nm = radiation_torque_nm(self._wheels, *sunlight) + constant_nm
        return self._per_nms * np.vecdot(plane_to_rtn(phase_rad).mT, torque_nm[:, None])

    def _padded(self, values: Array) -> Array:
        return np.concatenate([values, np.zeros((*values.shape[:-1], self.layout.size - STATE.size))], axis=-1)


def orbit_part(path: StatePath) -> StatePath:
    return lambda times_s: path(times_s)[:, ORBIT]


def plane_to_rtn(phase_rad: Array) -> Array:
    """The rotations from the axes of the orbit's plane to RTN, at some mean longitudes."""
    return rtn_axes(on_station(phase_rad), phase_rad)


@cache
def _response(count: int, has_momentum: bool) -> Response:
    argument = ca.SX.sym("argument", 4)
    phase, elapsed_s, _, _ = ca.vertsplit(argument)
    integral = elapsed_s * ca.SX.eye(count)
    if has_momentum:
        sin = ca.sin(phase + EARTH_RATE_RADPS * elapsed_s) / EARTH_RATE_RADPS
        cos = ca.cos(phase + EARTH_RATE_RADPS * elapsed_s) / EARTH_RATE_RADPS
        integral[:2, :2] = ca.blockcat([[sin, cos], [-cos, sin]])
    return Response(argument, ca.diagcat(orbit_response().integral_function(argument), integral / GEO_SPEED_MPS))
