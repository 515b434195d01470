"""Draws the errors of a scenario's [errors] table, and applies its unannounced failures."""

import dataclasses
import zlib

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import GEO_RADIUS_M
from geo_mpc._physics.station import offset_elements, station_offsets
from geo_mpc._physics.trajectory import State
from geo_mpc._scenario.burns import Burn, thrust_spans
from geo_mpc._scenario.errors import Errors, execution_errors
from geo_mpc._scenario.rules import thrust_fraction
from geo_mpc._scenario.scenario import Scenario, nominal_propagator
from geo_mpc._scenario.tanks import start_loss_spans


class ErrorModel:
    """The random errors of one flight.

    Each kind of error has its own random stream, so adding one kind does not change the draws of the others.
    """

    def __init__(self, scenario: Scenario, errors: Errors) -> None:
        self._scenario = scenario
        self._errors = errors
        self._cartesian = self._stream("orbit")
        self._elements = self._stream("elements")
        self._noise = self._stream("noise")
        self._misses = self._stream("misses")
        self.srp_m2 = scenario.spacecraft.srp_m2 * _factor(self._stream("srp"), errors.srp_coefficient)
        self._bias = {}
        self.mounted = []
        """The thrusters with their true directions, which include the pointing errors."""
        for thruster in scenario.thrusters:
            stream = self._stream(f"thruster {thruster.name}")
            own = execution_errors(errors, thruster.name)
            self._bias[thruster.name] = _factor(stream, own.thrust_bias)
            if own.pointing_deg:
                tilt = np.cross(stream.normal(0, np.radians(own.pointing_deg), 3), thruster.direction_rtn)
                direction = (thruster.direction_rtn + tilt) / np.hypot(1, np.linalg.norm(tilt))
                thruster = thruster.with_thrust_vector(direction + (thruster.misalignment_rtn or 0.0))
            self.mounted.append(thruster)

    def estimate(self, state: State) -> State:
        errors = self._errors
        if errors.position_m or errors.velocity_mps:
            error = self._cartesian.normal(0, np.repeat([errors.position_m, errors.velocity_mps], 3))
            state = State.from_cartesian(state.time_s, state.cartesian + error, state.mass_kg)
        if errors.orbit.sigmas_m.any():
            sky = nominal_propagator(self._scenario).sky
            now_s = np.array([state.time_s])
            offsets = station_offsets(sky, 0.0, now_s, state.elements[None])
            offsets += self._elements.normal(0, errors.orbit.sigmas_m) / GEO_RADIUS_M
            state = State(state.time_s, offset_elements(sky, 0.0, now_s, offsets)[0], state.mass_kg)
        return state

    def delivered(self, burn: Burn) -> Burn:
        """The burn as the thruster actually delivers it. A missed burn has zero thrust."""
        own = execution_errors(self._errors, burn.thruster)
        factor = self._bias[burn.thruster] * _factor(self._noise, own.thrust_noise) * self._unannounced(burn)
        missed = self._misses.random() < own.missed_burn_probability
        return dataclasses.replace(burn, thrust_n=0.0 if missed else burn.thrust_n * factor)

    def spans(self, delivered: list[Burn]) -> Array:
        """The rows for the propagator: the thrust as it really points, and the propellant lost at each start."""
        return np.vstack([thrust_spans(delivered, self.mounted), start_loss_spans(self._scenario, delivered)])

    def _stream(self, kind: str) -> np.random.Generator:
        return np.random.default_rng([self._errors.seed, zlib.crc32(kind.encode())])

    def _unannounced(self, burn: Burn) -> float:
        """The fraction of the commanded thrust that unannounced failures leave.

        A failure that begins or ends during the burn is averaged over the whole burn.
        """
        scenario = self._scenario
        edges_s = [(f.time_s, f.end_s) for f in scenario.failures if f.thruster == burn.thruster and not f.announced]
        if not edges_s:
            return 1.0
        cuts_s = np.unique(np.clip([*np.ravel(edges_s), burn.start_s, burn.end_s], burn.start_s, burn.end_s))
        fractions = [thrust_fraction(scenario, burn.thruster, time_s) for time_s in cuts_s[:-1]]
        known = thrust_fraction(scenario, burn.thruster, burn.start_s, announced_only=True)
        return min(float(np.average(fractions, weights=np.diff(cuts_s))) / max(known, 1e-12), 1.0)


def _factor(stream: np.random.Generator, sigma: float) -> float:
    return max(0.0, 1 + sigma * stream.normal())
