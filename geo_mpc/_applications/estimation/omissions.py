"""Tests of the residuals for what the model leaves out: a burn, a thruster's fault, or a station's error.

Each is a generalised likelihood ratio test on the linearised problem, as in the filter's search for faults. It asks
how much more probable the data become if some further parameters are estimated together with the others.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from geo_mpc._applications.estimation.batch import Batch, Linearisation, LinearProblem
from geo_mpc._applications.estimation.measurements import ROUNDED_LIGHT_SPEED
from geo_mpc._applications.estimation.parameters import (
    ANGLE_BIAS_SIGMA_RAD,
    ELEMENTS,
    RANGE_BIAS_SIGMA_M,
    TROPOSPHERE_SIGMA,
    Parameter,
    pointing_parameters,
)
from geo_mpc._control.navigation.faults import FAULT_THRESHOLD, log_likelihood_ratio
from geo_mpc._core.arrays import Array
from geo_mpc._scenario.calibration import POINTING_KINDS

# A hypothesis is accepted when twice the log of its likelihood ratio exceeds its threshold. A burn's is the higher
# because it is sought at every time. Noise alone then gives a false burn or bias in under one fit in a thousand.
_THRESHOLDS = {
    "burn": 20.0,
    "bias": 12.0,
    "troposphere": 12.0,
    "execution": 12.0,
    "light_speed": FAULT_THRESHOLD,
    "fault": FAULT_THRESHOLD,
    # If the last burns are hardly observed, a lasting fault is the safer of two explanations that fit equally well.
    "anomaly": FAULT_THRESHOLD + 5,
}
_RIVAL_MARGIN = 12.0  # Two causes whose ratios differ by less than this cannot be told apart.
# The size of a burn or a bias is unknown by orders of magnitude, so each is tested under priors of several widths.
_BURN_SIGMAS_MPS = 10 ** np.arange(-3.5, 1.1, 0.5)
_BIAS_SCALES = 10 ** np.arange(-3.0, 1.1, 0.5)
_EXECUTION_SIGMAS = (0.003, 0.01, 0.03, 0.1)  # As a fraction of the thrust, along it and across it.
_GAIN_SIGMA = 0.5  # A fault may take any part of the thrust.
_SCAN_STEP_S = 1800.0
_MAX_SCAN_STEPS = 720
_TIME_SIGMA_S = 3 * 3600.0  # The scan dates even a barely detectable burn to about this.
IMPULSE_S = 1.0


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """Something that the model leaves out, and the parameters that would describe it."""

    kind: str
    """`burn` is an unlisted impulse. `fault` changes a thruster's gain from one burn on, and `anomaly` in one only."""
    parameters: Sequence[Parameter]
    margin: float
    """By how much twice the log of its likelihood ratio exceeded its threshold."""
    burn: int = -1
    """For a fault or an anomaly, the place of its first burn in the log."""


def burn_parameters(middle_s: float, duration_s: float, sigma_mps: float, mass_kg: float) -> list[Parameter]:
    """The delay of an unlisted burn from a time, and its RTN delta-v."""
    delay = Parameter("delay", "", 0.0, _TIME_SIGMA_S)
    times_s = middle_s - duration_s / 2, middle_s + duration_s / 2
    rows = [np.array([[*times_s, *force_n, 0.0]]) for force_n in np.eye(3) * mass_kg / duration_s]
    return [delay, *(Parameter("delta_v", "", 0.0, sigma_mps, spans, delay) for spans in rows)]


class Residuals:
    """The part of the residuals that no change of the fitted parameters can remove."""

    def __init__(self, batch: Batch, fitted: Linearisation, linearised_at: Linearisation, weights: Array) -> None:
        """`linearised_at` differs from `fitted` if a hypothesis has been taken out of that to first order."""
        self._batch = batch
        self._fitted = fitted
        self._problem = LinearProblem(batch, fitted, weights)
        self._misfit = self._projected(self._problem.misfit)
        self._sensitivity = batch.sensitivity(linearised_at.parameters, linearised_at.values)
        self._states = batch.states(linearised_at.parameters, linearised_at.values)
        self._times_s = batch.measurements.times_s[batch.measurements.points]
        self._by_first = np.ascontiguousarray(fitted.partials[:, ELEMENTS])

    @property
    def excess(self) -> float:
        """By how much the sum of squares exceeds what noise would give."""
        return float(self._misfit @ self._misfit - np.count_nonzero(self._problem.weights))

    def best(self) -> Hypothesis | None:
        """The hypothesis that exceeds its threshold by most, if any does."""
        candidates = [self._burn(), *self._gain_changes(), *self._execution_errors(), *self._station_errors()]
        best = max(candidates, key=lambda hypothesis: hypothesis.margin)
        return best if best.margin > 0 else None

    def margin(self, hypothesis: Hypothesis, full: Linearisation) -> float:
        """The margin of a hypothesis that is left out here, with its partials from a linearisation that has it."""
        acting = [parameter for parameter in hypothesis.parameters if parameter.kind not in ("delay", "tilt")]
        columns = full.partials[:, [full.parameters.index(parameter) for parameter in acting]]
        if hypothesis.kind == "burn":
            ratio = log_likelihood_ratio(*self._normal_equations(columns), _BURN_SIGMAS_MPS).max()
            return float(ratio) - _THRESHOLDS["burn"]
        return self._tested(hypothesis.kind, acting, columns).margin

    def _burn(self) -> Hypothesis:
        """The best impulse at any time.

        An impulse at time τ acts on each later measurement as a change U(τ) of the first elements would. So running
        sums over the measurements give the normal equations of every τ, in a time that grows only linearly.
        """
        span_s = self._batch.measurements.span_s
        scan_s = np.arange(IMPULSE_S, span_s, max(_SCAN_STEP_S, span_s / _MAX_SCAN_STEPS))
        count = len(self._times_s)
        weighted = self._problem.weights[:, None] * self._by_first
        steps = np.maximum(np.searchsorted(scan_s, self._times_s) - 1, 0)
        rows = (6 * steps[:, None] + np.arange(6)).ravel()
        entries = (weighted * (self._times_s > IMPULSE_S)[:, None]).ravel()
        by_step = csr_array((entries, (rows, np.arange(count).repeat(6))), shape=(6 * len(scan_s), count))

        def later_sums(columns: Array) -> Array:
            return (by_step @ columns[:count]).reshape(len(scan_s), 6, -1)[::-1].cumsum(axis=0)[::-1]

        mass_kg = self._batch.arc.log.mass_kg
        U = mass_kg * self._sensitivity.impulse(scan_s)
        absorbed = U.mT @ later_sums(self._problem.basis)
        information = U.mT @ later_sums(weighted) @ U - absorbed @ absorbed.mT
        scores = (U.mT @ later_sums(self._misfit[:, None]))[..., 0]
        ratios = log_likelihood_ratio(information, scores, _BURN_SIGMAS_MPS)
        step, width = np.unravel_index(ratios.argmax(), ratios.shape)

        # A component that the data hardly show may be as large as the whole of what they do show.
        sigma_mps = math.sqrt(3) * _BURN_SIGMAS_MPS[width]
        parameters = burn_parameters(scan_s[step], IMPULSE_S, sigma_mps, mass_kg)
        return Hypothesis("burn", parameters, float(ratios.max()) - _THRESHOLDS["burn"])

    def _gain_changes(self) -> Iterator[Hypothesis]:
        """For each thruster, the best lasting change of its gain, and the best change in a single burn."""
        log = self._batch.arc.log
        pointing_sigmas_rad = {each.name: each.sigma for each in self._fitted.parameters if each.kind in POINTING_KINDS}
        for thruster in self._batch.arc.scenario.thrusters:
            name = thruster.name
            own = log.burns_of(name)
            if not len(own):
                continue
            single = self._design(np.column_stack([self._thrust_column(log.spans[[burn]]) for burn in own]))
            for kind, design in (("fault", single[:, ::-1].cumsum(axis=1)[:, ::-1]), ("anomaly", single)):
                information = np.vecdot(design.T, design.T)[:, None, None]
                ratios = log_likelihood_ratio(information, (self._misfit @ design)[:, None], _GAIN_SIGMA)[:, 0]
                k = int(ratios.argmax())
                spans = log.spans[own[k:] if kind == "fault" else own[[k]]]
                parameters = [Parameter(kind, name, 0.0, _GAIN_SIGMA, spans)]
                if name in pointing_sigmas_rad:
                    # The thrust that is lost takes its share of the misalignment with it.
                    tilts = pointing_parameters(thruster, spans, pointing_sigmas_rad[name])
                    parameters += [replace(tilt, kind="tilt") for tilt in tilts]
                yield Hypothesis(kind, parameters, float(ratios[k]) - _THRESHOLDS[kind], int(own[k]))

    def _execution_errors(self) -> Iterator[Hypothesis]:
        """The scatter and misalignment that the scenario does not state. Without this, they would imitate burns."""
        log = self._batch.arc.log
        estimated = {parameter.key for parameter in self._fitted.parameters}
        parameters = []
        for thruster in self._batch.arc.scenario.thrusters:
            spans = log.spans[log.burns_of(thruster.name)]
            if len(spans) and (POINTING_KINDS[0], thruster.name) not in estimated:
                parameters += pointing_parameters(thruster, spans, 1.0)
            if ("scatter", thruster.name) not in estimated:
                parameters += [Parameter("scatter", thruster.name, 0.0, 1.0, span[None]) for span in spans]
        if parameters:
            columns = [self._thrust_column(each.spans) for each in parameters if each.spans is not None]
            ratios = log_likelihood_ratio(*self._normal_equations(np.column_stack(columns)), _EXECUTION_SIGMAS)
            parameters = [replace(each, sigma=_EXECUTION_SIGMAS[ratios.argmax()]) for each in parameters]
            yield Hypothesis("execution", parameters, float(ratios.max()) - _THRESHOLDS["execution"])

    def _station_errors(self) -> Iterator[Hypothesis]:
        tracked = [series for series in self._batch.measurements.series if series.station]
        estimated = {parameter.key for parameter in self._fitted.parameters}
        ranging = [series.source for series in tracked if series.kind == "range"]
        # Only elevations can tell the troposphere from a bias, because its range delay is nearly constant.
        undeclared = [
            s.source for s in tracked if s.kind == "elevation" and s.station and s.station.troposphere is None
        ]
        candidates = [Parameter("troposphere", name, 1.0, TROPOSPHERE_SIGMA) for name in undeclared]
        # With no name, the error applies to every station.
        for name in ["", *ranging] if ranging else []:
            candidates.append(Parameter("light_speed", name, ROUNDED_LIGHT_SPEED, 1e-6 * ROUNDED_LIGHT_SPEED))
        for parameter in candidates:
            if parameter.key not in estimated:
                yield self._tested(parameter.kind, [parameter], self._station_column(parameter))
        if tracked:
            yield self._biases()

    def _biases(self) -> Hypothesis:
        """A bias that was not expected, or is larger than expected, together with all that could be mistaken for it."""
        estimated = {parameter.key for parameter in self._fitted.parameters}
        biases = [
            Parameter(*series.bias_key, 0.0, ANGLE_BIAS_SIGMA_RAD if series.is_angle else RANGE_BIAS_SIGMA_M)
            for series in self._batch.measurements.series
            if series.station
        ]
        ranges = [bias for bias in biases if bias.kind == "range_m"]
        # A delay in the satellite's transponder biases every range.
        groups = [[bias] for bias in biases] + [ranges] * (len(ranges) > 1)
        ratios = []
        for group in groups:
            columns = np.hstack([self._station_column(bias) for bias in group])
            ratios.append(log_likelihood_ratio(*self._normal_equations(columns), group[0].sigma * _BIAS_SCALES).max())
        best = float(max(ratios))
        chosen = {bias for bias, ratio in zip(biases, ratios, strict=False) if ratio > best - _RIVAL_MARGIN}
        chosen |= set(groups[int(np.argmax(ratios))])
        if chosen & set(ranges):
            # A shift in longitude hides one combination of the range biases, so the others cannot be taken as zero.
            chosen |= {bias for bias in ranges if bias.key not in estimated}
        return Hypothesis("bias", [bias for bias in biases if bias in chosen], best - _THRESHOLDS["bias"])

    def _tested(self, kind: str, parameters: Sequence[Parameter], columns: Array) -> Hypothesis:
        """The parameters have priors of the same width, whose means need not be zero."""
        information, scores = self._normal_equations(columns)
        means = np.array([parameter.prior for parameter in parameters])
        ratio = 2 * scores @ means - means @ information @ means
        ratio += log_likelihood_ratio(information, scores - information @ means, parameters[0].sigma)[0]
        return Hypothesis(kind, parameters, float(ratio) - _THRESHOLDS[kind])

    def _thrust_column(self, spans: Array) -> Array:
        return self._sensitivity.thrust_partials(spans, self._times_s, self._by_first)

    def _station_column(self, parameter: Parameter) -> Array:
        measurements = self._batch.measurements
        effect = measurements.station_effect(parameter.key, self._states)
        assert effect is not None
        return effect[measurements.points, None]

    def _normal_equations(self, columns: Array) -> tuple[Array, Array]:
        design = self._design(columns)
        return design.T @ design, design.T @ self._misfit

    def _design(self, columns: Array) -> Array:
        weighted = np.zeros((len(self._misfit), columns.shape[1]))
        weighted[: len(columns)] = self._problem.weights[:, None] * columns
        return self._projected(weighted)

    def _projected(self, array: Array) -> Array:
        basis = self._problem.basis
        return array - basis @ (basis.T @ array)
