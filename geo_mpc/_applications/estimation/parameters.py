"""What a fit estimates, and what is known of each beforehand."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from geo_mpc._applications.estimation.measurements import Measurements, Series
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_RATE_RADPS
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.burns import FORCE_AND_FLOW, Burn, thrust_spans
from geo_mpc._scenario.errors import execution_errors
from geo_mpc._scenario.scenario import Scenario, initial_state

# The vector begins with the elements at the first measurement, and then the radiation coefficient.
ELEMENTS = slice(0, 6)
RADIATION = 6

# The priors are wide. They matter only where the data say nothing, and then keep the covariance finite.
_ELEMENT_SIGMAS = (5e5, 0.05, 0.05, 0.3, 0.3, 1.0)
_RADIATION_SIGMA = 0.5
_THRUST_SIGMA = 0.1
_RANGE_BIAS_SIGMA_M = 1000.0
_ANGLE_BIAS_SIGMA_RAD = math.radians(0.05)


@dataclass(frozen=True)
class Parameter:
    role: Literal["element", "radiation", "thrust", "execution", "bias"]
    name: str
    """The thruster's, or the label of the biased series."""
    prior: float
    sigma: float
    thrust: Array | None = None
    """For each burn, the RTN force (N) and mass flow (kg/s) that a unit of the parameter adds."""


def dynamic_parameters(scenario: Scenario, measurements: Measurements, burns: Sequence[Burn]) -> list[Parameter]:
    elements = _first_guess(scenario, measurements)
    parameters = [Parameter("element", "", *pair) for pair in zip(elements.tolist(), _ELEMENT_SIGMAS, strict=True)]
    parameters.append(Parameter("radiation", "", scenario.spacecraft.srp_coefficient, _RADIATION_SIGMA))
    return [*parameters, *_thrust_parameters(scenario, burns)]


def bias_parameter(series: Series) -> Parameter:
    wide = _ANGLE_BIAS_SIGMA_RAD if series.is_angle else _RANGE_BIAS_SIGMA_M
    return Parameter("bias", series.label, 0.0, series.bias_sigma or wide)


def _first_guess(scenario: Scenario, measurements: Measurements) -> Array:
    """The scenario's orbit, held over the same longitude until the tracking begins, or else where positions put it."""
    elements = initial_state(scenario).elements.copy()
    elements[STATE.mean_longitude] += EARTH_RATE_RADPS * (measurements.epoch - scenario.epoch)
    for series in measurements.series:
        if series.kind == "radial":
            x, y, _ = series.axes[:, 0].T
            # The mean direction of the positions, with the Earth's rotation taken out.
            directions = (x + 1j * y) * np.exp(-1j * EARTH_RATE_RADPS * series.times_s)
            elements[STATE.mean_longitude] = np.angle(directions.mean())
    elements[STATE.mean_longitude] %= math.tau
    return elements


def _thrust_parameters(scenario: Scenario, burns: Sequence[Burn]) -> Iterator[Parameter]:
    """Each thruster's factor and, if the scenario's [errors] expect them, its tilt and the scatter of its burns."""
    commanded = thrust_spans(burns, scenario.thrusters)[:, FORCE_AND_FLOW]
    thrusts_n = np.array([burn.thrust_n for burn in burns])
    for thruster in scenario.thrusters:
        own = np.array([burn.thruster == thruster.name for burn in burns])
        if not own.any():
            continue
        yield Parameter("thrust", thruster.name, 1.0, _THRUST_SIGMA, commanded * own[:, None])
        if pointing_deg := execution_errors(scenario.errors, thruster.name).pointing_deg:
            _, _, (_, *across) = np.linalg.svd([thruster.direction_rtn])
            for axis in across:
                tilted = np.outer(thrusts_n * own, [*axis, 0.0])
                yield Parameter("execution", thruster.name, 0.0, math.radians(pointing_deg), tilted)
    for burn, alone in zip(burns, np.eye(len(burns)), strict=True):
        if noise := execution_errors(scenario.errors, burn.thruster).thrust_noise:
            yield Parameter("execution", burn.thruster, 0.0, noise, commanded * alone[:, None])
