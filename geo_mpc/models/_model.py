"""What every linear model provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from geo_mpc._core.arrays import Array, interpolate_rows, running_integral
from geo_mpc._core.constants import AU_M, EARTH_RATE_RADPS, SIDEREAL_DAY_S, SOLAR_PRESSURE_PA
from geo_mpc._physics.elements import plane_axes
from geo_mpc._physics.forces.shadow import eclipses
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import elements_of_date, offset_elements, station_phase_rad
from geo_mpc.models._outputs import OUTPUT_NAMES, linearised_outputs
from geo_mpc.models._response import (
    DRIFT_RADPS,
    adjoint,
    inertial_response,
    orbit_response,
    propagated,
    rotation_response,
    transition_matrix,
)

# A path is a function that returns one row of the state for each of an array of times.
StatePath = Callable[[Array], Array]
SIGNAL_NAMES = (*STATE.names, *OUTPUT_NAMES, "daily_mean_longitude")


def on_station(times_s: Array) -> Array:
    return np.zeros((len(times_s), STATE.size))


def path_through(nodes_s: Array, states: Array) -> StatePath:
    """A path that interpolates linearly between the states, and is constant beyond the ends."""
    return lambda times_s: interpolate_rows(times_s, nodes_s, states)


class LinearDynamics(ABC):
    """The linear model  x' = f(r, t) + A(t) (x - r) + B(t) u,  about a reference r(t) that need not be a solution.

    A model defines the layout of its state, and two closed forms that are accurate over a few days: the state
    transition matrix Φ and the input response. The optimal control problem uses only these, so a model with more states
    need only override them.
    """

    layout = STATE

    def __init__(
        self, propagator: Propagator, longitude_rad: float, mass_kg: float, reference: StatePath = on_station
    ) -> None:
        self.response = orbit_response()
        self.propagator = propagator
        self.sky = propagator.sky
        self.longitude_rad = longitude_rad
        self.srp_m2pkg = propagator.srp_m2 / mass_kg
        self.reference = reference

    @abstractmethod
    def offsets(self, times_s: Array, elements: Array) -> Array:
        """The model's state along a path of GCRF elements."""

    @abstractmethod
    def rates(self, times_s: Array) -> Array:
        """f(r, t): rates of the state on the reference, as if the true equator stood still."""

    @abstractmethod
    def jacobians(self, times_s: Array) -> Array:
        """A(t): the Jacobian of the rates with respect to the state, on the reference."""

    def transition_matrix(self, elapsed_s: Any) -> Any:
        """The state transition matrix Φ of Keplerian motion. The elapsed time is a number or a CasADi symbol."""
        return transition_matrix(elapsed_s, self.layout.size)

    def propagated(self, states: Array, elapsed_s: Array | float) -> Array:
        """Φ x, for states along the last axis."""
        return propagated(states, elapsed_s)

    def adjoint(self, gradients: Array, elapsed_s: Array | float) -> Array:
        """g Φ: converts gradients with respect to a later state into gradients with respect to the earlier state."""
        return adjoint(gradients, elapsed_s)

    def impulse_response(self, phase_rad: Array, elapsed_s: Array | float, inclination: Array) -> Array:
        """Φ⁻¹ B: the effect of an RTN impulse of 1 m/s, expressed at an earlier origin that has this phase."""
        return self.response.impulse(phase_rad, elapsed_s, inclination)

    def response_integral(self, phase_rad: Array, elapsed_s: Array | float, inclination: Array) -> Array:
        """The integral of impulse_response() over time."""
        return self.response.integral(phase_rad, elapsed_s, inclination)

    def station_phase_rad(self, times_s: Array) -> Array:
        return station_phase_rad(self.sky, self.longitude_rad, times_s)

    def phase_rad(self, times_s: Array) -> Array:
        """K: the reference's mean longitude, measured in axes that do not turn with the Earth."""
        return self.station_phase_rad(times_s) + self.reference(times_s)[:, STATE.mean_longitude]

    def eclipses_s(self, start_s: float, end_s: float) -> Array:
        """The eclipses of the reference orbit between two times."""

        def elements_at(times_s: Array) -> Array:
            return offset_elements(self.sky, self.longitude_rad, times_s, self.reference(times_s))

        return eclipses(self.sky, elements_at, start_s, end_s)

    def input_matrices(self, start_s: Array, end_s: Array) -> Array:
        """B: the effect of 1 m/s² in RTN between two times on the state at the second."""
        phase_rad = self.phase_rad(start_s)
        inclination = self.reference(start_s)[:, STATE.inclination]
        length_s = end_s - start_s
        first, last = (self.response_integral(phase_rad, elapsed_s, inclination) for elapsed_s in (0.0, length_s))
        return self.propagated((last - first).mT, length_s[:, None]).mT

    def outputs(self, times_s: Array, about: StatePath | None = None) -> tuple[Array, Array]:
        """C and c for OUTPUT_NAMES, about the reference or a path that is nearer to the truth."""
        states = (about or self.reference)(times_s)
        polar_motion_rad = self.sky.polar_motion_rad(times_s)
        return linearised_outputs(states, self.station_phase_rad(times_s), self.longitude_rad, polar_motion_rad)

    def signals(self, times_s: Array, about: StatePath | None = None) -> Callable[[str], tuple[Array, Array | float]]:
        """Return a function that gives, for any of SIGNAL_NAMES, the g and c of its form g · x + c at these times."""
        C, c = self.outputs(times_s, about)
        unit = np.eye(self.layout.size)

        def signal(name: str) -> tuple[Array, Array | float]:
            if name in self.layout.names:
                return unit[self.layout.names.index(name)], 0.0
            if name in OUTPUT_NAMES:
                return C[:, OUTPUT_NAMES.index(name)], c[:, OUTPUT_NAMES.index(name)]
            return unit[STATE.mean_longitude], self._daily_mean_excess_rad(times_s)

        return signal

    def node_crossings_s(self, start_s: float, end_s: float, about: StatePath | None = None) -> Array:
        """When the reference, or another path, crosses the equator."""
        times_s = np.linspace(start_s, end_s, int(8 * (end_s - start_s) / SIDEREAL_DAY_S) + 2)
        _, ex, ey, ix, iy, mean_longitude = (about or self.reference)(times_s).T
        phase_rad = self.station_phase_rad(times_s) + mean_longitude
        true_longitude_rad = phase_rad + 2 * (ex * np.sin(phase_rad) - ey * np.cos(phase_rad))
        half_turns = np.maximum.accumulate(np.unwrap(true_longitude_rad - np.arctan2(iy, ix))) / np.pi
        return np.interp(np.arange(np.floor(half_turns[0]) + 1, half_turns[-1]), half_turns, times_s)

    def radiation_response(self, times_s: Array) -> Array:
        """The effect of radiation pressure up to each of some closely spaced times, ignoring eclipses.

        Each effect is expressed at the first time, so propagated() gives its value at its own time.
        """
        reference = self.reference(times_s)
        phase_rad = self.station_phase_rad(times_s) + reference[:, STATE.mean_longitude]
        sun_m = self.sky.sun_m(times_s) @ self.sky.to_true_equator(times_s[:1])[0].T
        radiation_mps2 = -SOLAR_PRESSURE_PA * AU_M**2 * self.srp_m2pkg * sun_m / np.vecdot(sun_m, sun_m)[:, None] ** 1.5
        elapsed_s = times_s - times_s[0]
        origin_rad = phase_rad - EARTH_RATE_RADPS * elapsed_s
        rates = inertial_response(origin_rad, elapsed_s, reference[:, STATE.inclination], radiation_mps2)
        return running_integral(rates, times_s)

    def frame_rates(self, times_s: Array) -> Array:
        """For each step between the times, the rate that precession, nutation and UT1 add to the state."""
        steps_s = np.diff(times_s)
        moved = np.diff(self.sky.spin_axis(times_s), axis=0)
        # Seen from the moving equator, the orbit turns the other way.
        rotation_rad = np.column_stack([moved[:, 1], -moved[:, 0], np.zeros(len(moved))])
        reference = self.reference(times_s[1:])
        rotation_rad = np.vecdot(rtn_axes(reference, np.zeros(len(moved))), rotation_rad[:, None])
        change = rotation_response(rotation_rad, reference[:, STATE.inclination])
        change[:, STATE.mean_longitude] -= np.diff(self.sky.rotation_angle_rad(times_s)) - EARTH_RATE_RADPS * steps_s
        return change / steps_s[:, None]

    def _elements_of_date(self, times_s: Array) -> Array:
        return elements_of_date(self.reference(times_s), self.station_phase_rad(times_s))

    def _daily_mean_excess_rad(self, times_s: Array) -> Array:
        """The longitude's mean over the sidereal day centred on each time, minus the mean longitude δλ at that time.

        The difference comes from the daily terms of the natural forces. Burns are left out, which is conservative,
        because averaging only rounds the corners that they make in δλ.
        """
        grid_s = np.arange(times_s[0] - 0.6 * SIDEREAL_DAY_S, times_s[-1] + 0.7 * SIDEREAL_DAY_S, SIDEREAL_DAY_S / 48)
        forced = running_integral(self.rates(grid_s), grid_s)
        mean_longitude = forced[:, STATE.mean_longitude]
        mean_longitude += DRIFT_RADPS * running_integral(forced[:, STATE.semi_major_axis], grid_s)
        phase_rad = self.phase_rad(grid_s)
        swing = 2 * (forced[:, STATE.ex] * np.sin(phase_rad) - forced[:, STATE.ey] * np.cos(phase_rad))
        area = running_integral(mean_longitude + swing, grid_s)
        daily_mean = (area[48:] - area[:-48]) / SIDEREAL_DAY_S
        return np.interp(times_s, grid_s[24:-24], daily_mean - mean_longitude[24:-24])


def rtn_axes(states: Array, phase_rad: Array) -> Array:
    """The RTN axes of circular orbits in the planes of the states, as the rows of a matrix for each."""
    first, second, normal = (np.column_stack(axis) for axis in plane_axes(*states[:, STATE.inclination].T / 2))
    cos = np.cos(phase_rad)[:, None]
    sin = np.sin(phase_rad)[:, None]
    return np.stack([cos * first + sin * second, cos * second - sin * first, normal], axis=1)
