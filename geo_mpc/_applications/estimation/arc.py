"""The flight over the span of the tracking, and its partial derivatives by the parameters."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from geo_mpc._applications.estimation.burn_log import BurnLog
from geo_mpc._applications.estimation.measurements import VELOCITY
from geo_mpc._applications.estimation.parameters import (
    ELEMENTS,
    EMPIRICAL,
    EMPIRICAL_KINDS,
    FORCE,
    RADIATION,
    Parameter,
)
from geo_mpc._core.arrays import Array
from geo_mpc._formats.partials import ELEMENT_STEPS, state_partials
from geo_mpc._physics.elements import to_cartesian
from geo_mpc._physics.forces.model import Empirical
from geo_mpc._physics.frames import rtn_axes
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.time import Epoch
from geo_mpc._physics.trajectory import State, Trajectory
from geo_mpc._scenario.burns import FORCE_AND_FLOW
from geo_mpc._scenario.scenario import Scenario

_NODE_S = 1200.0  # Interpolation between nodes this close is good to about a centimetre.
# The steps of the finite differences: of the elements, the radiation coefficient and the empirical accelerations.
_STEPS = np.concatenate([ELEMENT_STEPS, [0.01], np.full(len(EMPIRICAL_KINDS), 1e-10)])


class Arc:
    """Flies the orbit that a vector of parameters describes. Times count from the first measurement."""

    def __init__(self, scenario: Scenario, epoch: Epoch, span_s: float, log: BurnLog) -> None:
        self.scenario = scenario
        self.log = log
        self.nodes_s = np.linspace(0.0, span_s, math.ceil(span_s / _NODE_S) + 1).round(6)
        self._epoch = epoch

    def fly(self, parameters: Sequence[Parameter], values: Array) -> Trajectory:
        thrust = [self.log.loss_spans]
        for column, spans in delayed_spans(parameters, values).items():
            thrust.append(spans.copy())
            thrust[-1][:, FORCE_AND_FLOW] *= values[column]
        # A trial step of the solver may leave the range that a scenario allows, so the values are not validated.
        empirical = Empirical.model_construct(**dict(zip(EMPIRICAL_KINDS, values[EMPIRICAL].tolist(), strict=True)))
        forces = self.scenario.forces.model_copy(update={"empirical": empirical})
        propagator = Propagator(self._epoch, forces, values[RADIATION] * self.scenario.spacecraft.srp_area_m2)
        first = State(0.0, values[ELEMENTS], self.log.mass_kg)
        return propagator.fly(first, float(self.nodes_s[-1]), np.vstack(thrust), stops_s=self.nodes_s)


def delayed_spans(parameters: Sequence[Parameter], values: Array) -> dict[int, Array]:
    """By its place in the vector, the spans of each parameter that gives thrust, at their estimated times."""
    value_of = dict(zip(parameters, values.tolist(), strict=True))
    spans = {}
    for column, parameter in enumerate(parameters):
        if parameter.spans is not None:
            delay_s = round(value_of[parameter.delay], 6) if parameter.delay else 0.0
            spans[column] = parameter.spans + np.array([delay_s, delay_s, 0, 0, 0, 0])
    return spans


class Sensitivity:
    """The linear response of the arc, about one flight.

    Finite differences give the transition matrix Φ(t) of the elements. A force f(τ) then changes them by
    Φ(t) ∫ Φ(τ)⁻¹ B(τ) f(τ) / m dτ, where B is their derivative by the RTN velocity. So any number of burns
    costs no further flight.
    """

    def __init__(self, arc: Arc, parameters: Sequence[Parameter], values: Array) -> None:
        path = arc.fly(parameters, values)
        elements = path.elements_at(arc.nodes_s)
        columns = []
        for index, step in enumerate(_STEPS):
            moved = values.copy()
            moved[index] += step
            columns.append((arc.fly(parameters, moved).elements_at(arc.nodes_s) - elements) / step)
        partials = np.stack(columns, axis=-1)
        self._partials = CubicSpline(arc.nodes_s, partials)
        to_gcrf = rtn_axes(to_cartesian(elements)).mT
        by_velocity = np.linalg.inv(state_partials(elements))[:, :, VELOCITY] @ to_gcrf
        by_impulse = np.linalg.solve(partials[:, :, ELEMENTS], by_velocity)
        mass_kg = np.interp(arc.nodes_s, path.times_s, path.mass_kg)
        self.impulse = CubicSpline(arc.nodes_s, by_impulse / mass_kg[:, None, None])
        """Φ⁻¹ B / m: the change of the first elements that has the same later effect as an RTN impulse of 1 N s."""
        self._integral = self.impulse.antiderivative()
        self._span_s = float(arc.nodes_s[-1])

    def partials(self, parameters: Sequence[Parameter], values: Array, times_s: Array, by_elements: Array) -> Array:
        """The derivatives by the parameters of quantities whose derivatives by the elements at their times are given.

        The columns of the stations' parameters are zero.
        """
        partials = np.zeros((len(times_s), len(parameters)), order="F")
        partials[:, : len(_STEPS)] = np.einsum("ki,kij->kj", by_elements, self._partials(times_s))
        by_first = np.ascontiguousarray(partials[:, ELEMENTS])
        for column, spans in delayed_spans(parameters, values).items():
            partials[:, column] = self.thrust_partials(spans, times_s, by_first)
            if delay := parameters[column].delay:
                by_delay = self._delay_partials(spans, times_s, by_first)
                partials[:, parameters.index(delay)] += values[column] * by_delay
        return partials

    def thrust_partials(self, spans: Array, times_s: Array, by_first: Array) -> Array:
        """The change that some thrust makes in quantities whose derivatives by the first elements are given."""
        change = np.zeros(len(times_s))
        edges_s = spans[:, :2].clip(0.0, self._span_s)
        for (start_s, end_s), (before, after), force_n in zip(
            edges_s, self._integral(edges_s), spans[:, FORCE], strict=True
        ):
            change += (times_s >= end_s) * (by_first @ ((after - before) @ force_n))
            during = np.flatnonzero((times_s > start_s) & (times_s < end_s))
            if len(during):
                change[during] += np.vecdot(by_first[during], (self._integral(times_s[during]) - before) @ force_n)
        return change

    def _delay_partials(self, spans: Array, times_s: Array, by_first: Array) -> Array:
        """A delay of one second removes a second of thrust at the start of each span, and adds one at its end."""
        change = np.zeros(len(times_s))
        for start_s, end_s, *force_n, _ in spans:
            for edge_s, sign in ((start_s, -1), (end_s, 1)):
                if 0 <= edge_s <= self._span_s:
                    change += sign * (times_s > edge_s) * (by_first @ (self.impulse(edge_s) @ force_n))
        return change
