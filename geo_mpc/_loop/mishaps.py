"""Draws the errors of a scenario's [errors] table."""

import dataclasses
import zlib

import numpy as np

from geo_mpc._base.arrays import Array
from geo_mpc._dynamics.trajectory import State
from geo_mpc._mission.burns import Burn, thrust_spans
from geo_mpc._mission.scenario import Scenario


class Mishaps:
    """Each kind of error has its own stream, so adding one kind leaves the others' draws as they were."""

    def __init__(self, scenario: Scenario) -> None:
        self._errors = errors = scenario.errors
        self._orbit, self._noise, self._misses = (self._stream(kind) for kind in ("orbit", "noise", "misses"))
        self.srp_m2 = scenario.spacecraft.srp_m2 * _factor(self._stream("srp"), errors.srp_coefficient)
        self._bias, self._mounted = {}, []
        for thruster in scenario.thrusters:
            stream = self._stream(f"thruster {thruster.name}")
            self._bias[thruster.name] = _factor(stream, errors.thrust_bias)
            if errors.pointing_deg:
                tilt = np.cross(stream.normal(0, np.radians(errors.pointing_deg), 3), thruster.direction_rtn)
                direction = (thruster.direction_rtn + tilt) / np.hypot(1, np.linalg.norm(tilt))
                thruster = thruster.model_copy(update={"direction_rtn": tuple(direction)})
            self._mounted.append(thruster)

    def _stream(self, kind: str) -> np.random.Generator:
        return np.random.default_rng([self._errors.seed, zlib.crc32(kind.encode())])

    def estimate(self, true: State) -> State:
        sigmas = np.repeat([self._errors.position_m, self._errors.velocity_mps], 3)
        if not sigmas.any():
            return true
        return State.from_cartesian(true.time_s, true.cartesian + self._orbit.normal(0, sigmas), true.mass_kg)

    def delivered(self, burn: Burn) -> Burn:
        """The burn as the thruster gives it. A missed burn has no thrust."""
        factor = self._bias[burn.thruster] * _factor(self._noise, self._errors.thrust_noise)
        missed = self._misses.random() < self._errors.missed_burn_probability
        return dataclasses.replace(burn, thrust_n=0.0 if missed else burn.thrust_n * factor)

    def spans(self, delivered: list[Burn]) -> Array:
        return thrust_spans(delivered, self._mounted)


def _factor(stream: np.random.Generator, sigma: float) -> float:
    return max(0.0, 1 + sigma * stream.normal())
