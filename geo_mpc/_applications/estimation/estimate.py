"""From measurements to an estimate: select the model, weigh the noise, and form the covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._applications.estimation.batch import Batch, LinearProblem
from geo_mpc._applications.estimation.burn_log import BurnLog
from geo_mpc._applications.estimation.measurements import ELEMENT_SETS, POSITION, Measurements
from geo_mpc._applications.estimation.noise import supported_weights
from geo_mpc._applications.estimation.omissions import Hypothesis
from geo_mpc._applications.estimation.parameters import Parameter, priors
from geo_mpc._applications.estimation.search import select_model
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._formats.element_set import typical_covariance
from geo_mpc._formats.partials import state_partials
from geo_mpc._physics.state import STATE
from geo_mpc._physics.trajectory import State
from geo_mpc._scenario.calibration import Key

_REWEIGHTINGS = 2
_CONVERGED_SIGMAS = 1.0
# One-sigma errors beyond which no box could be kept: of the position, and of the semi-major axis (19 km a day).
_USELESS_POSITION_M = 20e3
_USELESS_AXIS_M = 2e3
_MORE_DATA = "Give a day or more of ranges from two distant stations, of ranges and angles, or of positions."


@dataclass(frozen=True)
class Estimate:
    measurements: Measurements
    log: BurnLog
    parameters: Sequence[Parameter]
    values: Array
    root: Array
    """S, where S Sᵀ is the covariance of the parameters."""
    residuals: Array
    used: Array
    hypotheses: Sequence[Hypothesis]
    state: State
    """At the last measurement."""
    state_root: Array
    """The rows of S for that state's GCRF position and velocity."""
    bias_shifts_m: dict[str, float]
    """For each series of ranges whose bias is taken as zero, how far a metre of bias would move that position."""
    converged: bool
    is_complete: bool
    """False if the residuals call for too many unlisted burns or faults."""

    @property
    def covariance(self) -> Array:
        return self.state_root @ self.state_root.T

    def selector(self, key: Key) -> Array:
        """The weights that add up the parameters with this key. A bias has two if it was larger than expected."""
        return np.array([parameter.key == key for parameter in self.parameters], dtype=float)

    def combined(self, weights: Array) -> tuple[float, float]:
        """The value and the standard deviation of a weighted sum of the parameters."""
        return float(weights @ self.values), float(np.linalg.norm(weights @ self.root))

    def of(self, parameter: Parameter) -> tuple[float, float]:
        column = self.parameters.index(parameter)
        return float(self.values[column]), float(np.linalg.norm(self.root[column]))

    def found(self, kind: str) -> list[Hypothesis]:
        return [hypothesis for hypothesis in self.hypotheses if hypothesis.kind == kind]


def estimate(batch: Batch, base: Sequence[Parameter]) -> Estimate:
    measurements = batch.measurements
    _require_geometry(measurements)
    model = select_model(batch, batch.linearise(base, priors(base)))
    fitted = model.fitted
    state, by_parameters = batch.last_state(fitted)
    if not model.hypotheses or all(each.kind == "bias" for each in model.hypotheses):
        stated = LinearProblem(batch, fitted, model.used / measurements.sigmas)
        _require_determined(state, by_parameters @ stated.covariance_root)

    for _ in range(_REWEIGHTINGS):
        weights = supported_weights(measurements, fitted.residuals, model.used)
        fitted = batch.solve(fitted, weights)
    problem = LinearProblem(batch, fitted, weights)
    state, by_parameters = batch.last_state(fitted)
    to_state = state_partials(state.elements) @ by_parameters
    root = problem.covariance_root
    state_root = to_state @ root
    if all(series.source == ELEMENT_SETS for series in measurements.series):
        # Successive sets share their errors, which therefore show in no residual and do not average out.
        shared = typical_covariance(measurements.epoch, state.cartesian, measurements.span_s / DAY_S).root
        state_root = np.hstack([state_root, shared])
        root = np.hstack([root, np.zeros((len(root), shared.shape[1]))])
    return Estimate(
        measurements=measurements,
        log=batch.arc.log,
        parameters=fitted.parameters,
        values=fitted.values,
        root=root,
        residuals=fitted.residuals,
        used=model.used,
        hypotheses=model.hypotheses,
        state=state,
        state_root=state_root,
        bias_shifts_m=_bias_shifts_m(measurements, fitted.parameters, problem, to_state[POSITION]),
        converged=problem.step_sigmas < _CONVERGED_SIGMAS,
        is_complete=model.is_complete,
    )


def _bias_shifts_m(
    measurements: Measurements, parameters: Sequence[Parameter], problem: LinearProblem, to_position: Array
) -> dict[str, float]:
    estimated = {parameter.key for parameter in parameters}
    labels = measurements.spread([series.label for series in measurements.series])[measurements.points]
    return {
        series.label: float(np.linalg.norm(to_position @ problem.absorbed(labels == series.label)))
        for series in measurements.series
        if series.kind == "range" and series.bias_key not in estimated
    }


def _require_geometry(measurements: Measurements) -> None:
    """One station's ranges show four of the six elements. The covariance can miss that, as it is only local."""
    if len({series.label for series in measurements.series}) == 1:
        label = measurements.series[0].label
        raise InputError(f"the data cannot determine the orbit, as they hold only the {label}. {_MORE_DATA}")


def _require_determined(state: State, element_root: Array) -> None:
    position_m = np.linalg.norm(state_partials(state.elements)[POSITION] @ element_root)
    axis_m = np.linalg.norm(element_root[STATE.semi_major_axis])
    if position_m > _USELESS_POSITION_M or axis_m > _USELESS_AXIS_M:
        raise InputError(
            f"the data cannot determine the orbit: they leave the position uncertain by {position_m / 1e3:.3g} km, "
            f"and the semi-major axis by {axis_m / 1e3:.3g} km. {_MORE_DATA}"
        )
