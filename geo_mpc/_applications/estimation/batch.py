"""Weighted least squares with priors (Tapley, Schutz and Born 2004, section 4.6).

minimise  Σ ((measured - predicted(x)) / noise)² + (x - prior)ᵀ P⁻¹ (x - prior)
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular

from geo_mpc._applications.estimation.arc import Arc, Sensitivity
from geo_mpc._applications.estimation.measurements import POSITION, Measurements
from geo_mpc._applications.estimation.parameters import ELEMENTS, Parameter, priors
from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import InputError
from geo_mpc._formats.partials import ELEMENT_STEPS, state_partials
from geo_mpc._physics.elements import to_elements
from geo_mpc._physics.trajectory import State, Trajectory
from geo_mpc._reports.ephemeris import states_at

_SAME_PARTIALS = 2000  # Element steps, or about 80 km. Over this the partials change by 0.2%.
_SETTLED_SIGMAS = 0.05  # Iteration stops when a further step would move the estimate by less than this.
_MIN_GAIN = 1e-4  # It also stops when a step lowers the cost by less than this fraction.
_MAX_STEPS = 30
_MAX_HALVINGS = 10


@dataclass(frozen=True)
class Linearisation:
    """The residuals of one vector of parameters, and the derivatives of the predictions by it."""

    parameters: Sequence[Parameter]
    values: Array
    residuals: Array
    """One for each measurement."""
    partials: Array
    """A row for each normal point."""


class Batch:
    """Fits an arc to measurements. It keeps its last flight and partials, because they are often asked for again."""

    def __init__(self, arc: Arc, measurements: Measurements, information_root: Array) -> None:
        """`information_root` is L, where Lᵀ L = P⁻¹ for the base parameters. Any later ones are independent."""
        self.arc = arc
        self.measurements = measurements
        self._information_root = information_root
        self._flight: tuple[Sequence[Parameter], Array, Trajectory] | None = None
        self._sensitivity: tuple[Array, Sensitivity] | None = None

    def solve(self, fitted: Linearisation, weights: Array) -> Linearisation:
        """Gauss-Newton iteration, with each step halved until it lowers the cost."""
        parameters = fitted.parameters
        for _ in range(_MAX_STEPS):
            problem = LinearProblem(self, fitted, weights)
            if problem.step_sigmas < _SETTLED_SIGMAS:
                break
            cost = float(problem.misfit @ problem.misfit)
            for halvings in range(_MAX_HALVINGS):
                values = fitted.values + problem.step / 2**halvings
                if (lowered := self._cost(parameters, values, weights)) < cost:
                    break
            else:
                break
            fitted = self.linearise(parameters, values)
            if lowered > (1 - _MIN_GAIN) * cost:
                break
        return fitted

    def linearise(self, parameters: Sequence[Parameter], values: Array) -> Linearisation:
        measurements = self.measurements
        states = self.states(parameters, values)
        residuals, by_position = measurements.residuals(states)
        points = measurements.points
        by_state = state_partials(to_elements(states[points]))
        by_elements = np.einsum("ki,kij->kj", by_position[points], by_state[:, POSITION])
        sensitivity = self.sensitivity(parameters, values)
        partials = sensitivity.partials(parameters, values, measurements.times_s[points], by_elements)
        for column, parameter in enumerate(parameters):
            if (effect := measurements.station_effect(parameter.key, states)) is not None:
                residuals -= values[column] * effect
                partials[:, column] = effect[points]
        return Linearisation(parameters, values, residuals, partials)

    def without(self, fitted: Linearisation, dropped: Collection[Parameter]) -> Linearisation:
        """The linearisation with some parameters at zero and left out, to first order."""
        kept = np.array([parameter not in dropped for parameter in fitted.parameters])
        acting = ~kept & [parameter.kind != "delay" for parameter in fitted.parameters]
        effect = fitted.partials[:, acting] @ fitted.values[acting]
        parameters = [parameter for parameter in fitted.parameters if parameter not in dropped]
        residuals = fitted.residuals + effect[self.measurements.point_of]
        return Linearisation(parameters, fitted.values[kept], residuals, fitted.partials[:, kept])

    def states(self, parameters: Sequence[Parameter], values: Array) -> Array:
        """The GCRF state at each measurement."""
        times_s, places = self.measurements.distinct_times
        return states_at(self._path(parameters, values), times_s)[places]

    def last_state(self, fitted: Linearisation) -> tuple[State, Array]:
        """The state at the last measurement, and the derivatives of its elements by the parameters."""
        last = self._path(fitted.parameters, fitted.values).last
        sensitivity = self.sensitivity(fitted.parameters, fitted.values)
        size = len(last.elements)
        return last, sensitivity.partials(fitted.parameters, fitted.values, np.full(size, last.time_s), np.eye(size))

    def sensitivity(self, parameters: Sequence[Parameter], values: Array) -> Sensitivity:
        ends = np.array([values[ELEMENTS], self._path(parameters, values).last.elements]) / ELEMENT_STEPS
        if self._sensitivity is None or abs(ends - self._sensitivity[0]).max() > _SAME_PARTIALS:
            self._sensitivity = ends, Sensitivity(self.arc, parameters, values)
        return self._sensitivity[1]

    def information_root(self, parameters: Sequence[Parameter]) -> Array:
        root = np.diag([1 / parameter.sigma for parameter in parameters])
        size = len(self._information_root)
        root[:size, :size] = self._information_root
        return root

    def _cost(self, parameters: Sequence[Parameter], values: Array, weights: Array) -> float:
        try:
            with np.errstate(all="ignore"):
                states = self.states(parameters, values)
                residuals = self.measurements.residuals(states)[0]
        except InputError:  # The step left the propagator's range, so a shorter one is tried.
            return np.inf
        for parameter, value in zip(parameters, values, strict=True):
            if (effect := self.measurements.station_effect(parameter.key, states)) is not None:
                residuals -= value * effect
        misfit = self.measurements.normal_points(weights, residuals)[1]
        prior_misfit = self.information_root(parameters) @ (priors(parameters) - values)
        return float(misfit @ misfit + prior_misfit @ prior_misfit)

    def _path(self, parameters: Sequence[Parameter], values: Array) -> Trajectory:
        if self._flight is None or self._flight[0] != parameters or not np.array_equal(self._flight[1], values):
            self._flight = parameters, values, self.arc.fly(parameters, values)
        return self._flight[2]


class LinearProblem:
    """min |A δx - b|, the problem of one Gauss-Newton step. A weight is 1 / noise, or zero for an outlier."""

    def __init__(self, batch: Batch, fitted: Linearisation, weights: Array) -> None:
        self.weights, misfit = batch.measurements.normal_points(weights, fitted.residuals)
        """Those of the normal points."""
        prior_root = batch.information_root(fitted.parameters)
        self.misfit = np.append(misfit, prior_root @ (priors(fitted.parameters) - fitted.values))
        self._matrix = np.vstack([self.weights[:, None] * fitted.partials, prior_root])

    @cached_property
    def _factor(self) -> Array:
        """[R, Qᵀ b], where A = Q R."""
        size = self._matrix.shape[1]
        return qr(np.column_stack([self._matrix, self.misfit]), mode="raw", overwrite_a=True)[1][:size]

    @cached_property
    def step(self) -> Array:
        return solve_triangular(self._factor[:, :-1], self._factor[:, -1])

    @property
    def step_sigmas(self) -> float:
        """The length of the step, measured against the covariance."""
        return float(np.linalg.norm(self._factor[:, -1]))

    @cached_property
    def covariance_root(self) -> Array:
        """S, where S Sᵀ = (Aᵀ A)⁻¹ is the covariance of the parameters."""
        return solve_triangular(self._factor[:, :-1], np.eye(len(self._factor)))

    @cached_property
    def basis(self) -> Array:
        """Q: orthonormal columns that span every change of the residuals that the parameters can make."""
        return qr(self._matrix, mode="economic")[0]

    def absorbed(self, errors: Array) -> Array:
        """How errors in the normal points would move the estimate: (Aᵀ A)⁻¹ Hᵀ W errors."""
        root = self.covariance_root
        return root @ (root.T @ (self._matrix[: len(errors)].T @ (self.weights * errors)))
