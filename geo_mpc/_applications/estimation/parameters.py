"""What a fit estimates, and what is known of each parameter before any fit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._applications.estimation.burn_log import BurnLog
from geo_mpc._applications.estimation.measurements import Measurements
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_RATE_RADPS
from geo_mpc._physics.forces.acceleration import EmpiricalAcceleration
from geo_mpc._physics.forces.model import Empirical
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.burns import FORCE_AND_FLOW
from geo_mpc._scenario.calibration import POINTING_KINDS, Key
from geo_mpc._scenario.errors import execution_errors
from geo_mpc._scenario.scenario import Scenario, initial_state
from geo_mpc._scenario.steering import steering_rotations
from geo_mpc._scenario.thrusters import Thruster, transverse_axes
from geo_mpc._scenario.tracking import TrackingStation

# The vector begins with the elements at the first measurement, and then the parameters of the natural forces.
ELEMENTS = slice(0, 6)
RADIATION = 6
EMPIRICAL_KINDS = EmpiricalAcceleration.parameter_names
EMPIRICAL = slice(7, 7 + len(EMPIRICAL_KINDS))
FORCE = slice(2, 5)  # The columns of a span of thrust that hold the RTN force.

# These priors are wide. They matter only where the data say nothing, and then keep the covariance finite.
_ELEMENT_SIGMAS = (5e5, 0.05, 0.05, 0.3, 0.3, 1.0)
RADIATION_SIGMA = 0.5
THRUST_SIGMA = 0.1
POINTING_SIGMA_RAD = math.radians(1.0)
RANGE_BIAS_SIGMA_M = 1000.0
ANGLE_BIAS_SIGMA_RAD = math.radians(0.05)
TROPOSPHERE_SIGMA = 0.1  # The weather changes the surface refractivity by about this fraction.
# Telstar 11N has 18 nm/s² across the Sun line, and navigation satellites have up to 0.6 nm/s² along track. An antenna
# of 4 kW gives 4 nm/s² radially. Near a solstice, wings differ from a sphere by about 10 nm/s² along the normal.
_EMPIRICAL_SIGMAS_MPS2 = (30e-9, 5e-9, 1e-9, 10e-9)
# A log that gives no duration may date a burn by its start or by its middle.
_LOG_TIME_SIGMA_S = 300.0


@dataclass(frozen=True, eq=False)
class Parameter:
    kind: str
    name: str
    """The thruster, station or manoeuvre that it belongs to."""
    prior: float
    sigma: float
    spans: Array | None = None
    """The thrust that one unit of the parameter gives, as rows for Propagator.fly()."""
    delay: "Parameter | None" = None
    """The parameter whose value, in seconds, is added to the times of those rows."""

    @property
    def key(self) -> Key:
        return self.kind, self.name


def base_parameters(scenario: Scenario, measurements: Measurements, log: BurnLog) -> list[Parameter]:
    """Those that are estimated whatever the residuals show. They include all that an earlier fit calibrated."""
    calibrated = {each.key: each for each in scenario.calibration.parameters} if scenario.calibration else {}
    elements = _first_guess(scenario, measurements).tolist()
    parameters = [Parameter("element", "", *pair) for pair in zip(elements, _ELEMENT_SIGMAS, strict=True)]
    parameters.append(Parameter("srp_coefficient", "", scenario.spacecraft.srp_coefficient, RADIATION_SIGMA))
    empirical = scenario.forces.empirical or Empirical()
    for kind, sigma_mps2 in zip(EMPIRICAL_KINDS, _EMPIRICAL_SIGMAS_MPS2, strict=True):
        parameters.append(Parameter(kind, "", getattr(empirical, kind), sigma_mps2))
    for thruster in scenario.thrusters:
        parameters += _thruster_parameters(scenario, thruster, log, set(calibrated))
    for k, spans in enumerate(log.manoeuvre_spans):
        parameters += _manoeuvre_parameters(scenario, f"manoeuvre {k}", spans)
    values = {key: each.value for key, each in calibrated.items()}
    for station in scenario.tracking.stations if scenario.tracking else ():
        parameters += _station_parameters(station, measurements, values)
    return parameters


def pointing_parameters(thruster: Thruster, spans: Array, sigma_rad: float) -> list[Parameter]:
    """The two small angles by which the thrust of these spans is tilted."""
    axes = transverse_axes(thruster.direction_rtn)
    if thruster.steering_deg:
        # The misalignment turns with the thruster, so each span has its own two axes.
        directions = spans[:, FORCE] / np.linalg.norm(spans[:, FORCE], axis=1, keepdims=True)
        axes = np.vecdot(steering_rotations(np.array(thruster.direction_rtn), directions), axes[:, None, None])
    pairs = zip(POINTING_KINDS, axes, strict=True)
    return [Parameter(kind, thruster.name, 0.0, sigma_rad, _along(spans, axis)) for kind, axis in pairs]


def priors(parameters: Sequence[Parameter]) -> Array:
    return np.array([parameter.prior for parameter in parameters])


def _first_guess(scenario: Scenario, measurements: Measurements) -> Array:
    """The scenario's orbit, held over the same longitude until the tracking begins, or else where positions put it."""
    elements = initial_state(scenario).elements.copy()
    elements[STATE.mean_longitude] += EARTH_RATE_RADPS * (measurements.epoch - scenario.epoch)
    for series in measurements.series:
        if series.kind == "radial":
            x, y, _ = series.axes[:, 0].T
            # This is the mean direction of the positions, with the Earth's rotation taken out.
            directions = (x + 1j * y) * np.exp(-1j * EARTH_RATE_RADPS * series.times_s)
            elements[STATE.mean_longitude] = np.angle(directions.mean())
    elements[STATE.mean_longitude] %= math.tau
    return elements


def _thruster_parameters(
    scenario: Scenario, thruster: Thruster, log: BurnLog, calibrated: set[Key]
) -> Iterator[Parameter]:
    """Its gain and, if the scenario's [errors] expect them, its misalignment and the scatter of its burns."""
    errors = execution_errors(scenario.errors, thruster.name)
    own = log.burns_of(thruster.name)
    spans = log.spans[own[log.fractions[own] > 0]]
    if len(own) or ("thrust", thruster.name) in calibrated:
        yield Parameter("thrust", thruster.name, 1.0, errors.thrust_bias or THRUST_SIGMA, spans)
    if (len(own) and errors.pointing_deg) or (POINTING_KINDS[0], thruster.name) in calibrated:
        yield from pointing_parameters(thruster, spans, math.radians(errors.pointing_deg) or POINTING_SIGMA_RAD)
    if errors.thrust_noise:
        for span in spans:
            yield Parameter("scatter", thruster.name, 0.0, errors.thrust_noise, span[None])


def _manoeuvre_parameters(scenario: Scenario, name: str, spans: Array) -> Iterator[Parameter]:
    """A logged delta-v names no thruster, so it has its own errors of size, direction and time."""
    errors = scenario.errors
    delay = Parameter("delay", name, 0.0, _LOG_TIME_SIGMA_S)
    yield delay
    size_sigma = math.hypot(errors.thrust_bias, errors.thrust_noise) or THRUST_SIGMA
    yield Parameter("size", name, 1.0, size_sigma, spans, delay)
    for axis in transverse_axes(spans[len(spans) // 2, FORCE]):
        tilt_sigma_rad = math.radians(errors.pointing_deg) or POINTING_SIGMA_RAD
        yield Parameter("tilt", name, 0.0, tilt_sigma_rad, _along(spans, axis), delay)


def _station_parameters(
    station: TrackingStation, measurements: Measurements, calibrated: dict[Key, float | None]
) -> Iterator[Parameter]:
    measured = {series.bias_key for series in measurements.series}
    if station.troposphere:
        factor = calibrated.get(("troposphere", station.name))
        yield Parameter("troposphere", station.name, 1.0 if factor is None else factor, TROPOSPHERE_SIGMA)
    angle_sigma_rad = math.radians(station.angle_bias_deg or 0.0)
    angles = ("azimuth_rad", "elevation_rad", "right_ascension_rad", "declination_rad")
    for kind, stated in ({"range_m": station.range_bias_m} | dict.fromkeys(angles, angle_sigma_rad)).items():
        key = kind, station.name
        if key in calibrated or (stated and key in measured):
            wide = RANGE_BIAS_SIGMA_M if kind == "range_m" else ANGLE_BIAS_SIGMA_RAD
            yield Parameter(*key, calibrated.get(key) or 0.0, stated or wide)


def _along(spans: Array, axis: Array) -> Array:
    """Spans with the same size of force along another axis (or one for each span), and with no mass flow."""
    turned = spans.copy()
    turned[:, FORCE_AND_FLOW] = 0.0
    turned[:, FORCE] = np.linalg.norm(spans[:, FORCE], axis=1, keepdims=True) * axis
    return turned
