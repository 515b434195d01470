"""The prediction model of one short horizon: the state at each node, as the free response plus the input response."""

from dataclasses import dataclass

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_RATE_RADPS, GEO_SPEED_MPS
from geo_mpc._core.records import Records
from geo_mpc.models._model import LinearDynamics


@dataclass(frozen=True)
class InputResponse(Records):
    """The response of the state to one unit of each variable.

    Each variable has two edges in time, such as a burn's start and end. After each edge, it adds integral(t) @ step +
    jump to the state as expressed at the first node. Here integral(t) is the model's response integral, `step` is a
    change of acceleration, and `jump` is a constant.
    """

    edges_s: Array
    steps_mps2: Array
    jumps_mps: Array


class Prediction:
    free_mps: Array
    """The state at each node with no new burns."""

    def __init__(self, model: LinearDynamics, nodes_s: Array, phases_rad: Array, inclination: Array) -> None:
        """`phases_rad` is the expected mean longitude at each node, and `inclination` the expected mean vector."""
        self.model = model
        self._size = model.layout.size
        self._inputs = model.response.input_size
        self.nodes_s = nodes_s
        self._elapsed_s = nodes_s - nodes_s[0]
        self._origin_phases_rad = phases_rad - EARTH_RATE_RADPS * self._elapsed_s
        self.inclination = inclination
        self._integral = GEO_SPEED_MPS * self.model.response_integral(
            self._origin_phases_rad, self._elapsed_s, inclination
        )
        self._integral_by_node = np.ascontiguousarray(self._integral.transpose(1, 2, 0))

    def origin_phase_rad(self, times_s: Array) -> Array:
        """The satellite's phase at each time, carried back to the first node at the geostationary rate."""
        return np.interp(times_s, self.nodes_s, self._origin_phases_rad)

    def _arguments(self, times_s: Array) -> tuple[Array, Array, Array]:
        return self.origin_phase_rad(times_s), times_s - self.nodes_s[0], self.inclination

    def of_spans(self, edges_s: Array, inputs_mps2: Array) -> InputResponse:
        """The response to constant inputs, such as RTN accelerations, between pairs of times."""
        steps_mps2 = np.stack([inputs_mps2, -inputs_mps2], axis=1)
        times_s, places = np.unique(edges_s.ravel(), return_inverse=True)  # Thrusters and neighbours share edges.
        integral = self.model.response_integral(*self._arguments(times_s))[places]
        jumps_mps = -GEO_SPEED_MPS * np.vecdot(
            integral.reshape(-1, 2, self._size, self._inputs), steps_mps2[:, :, None]
        )
        return InputResponse(edges_s, steps_mps2, jumps_mps)

    def of_impulses(self, edges_s: Array, inputs_mps: Array) -> InputResponse:
        """The response to impulses at pairs of times. It is the derivative of of_spans() with respect to its edges."""
        response = self.model.impulse_response(*self._arguments(edges_s.ravel()))
        jumps_mps = GEO_SPEED_MPS * np.vecdot(response.reshape(-1, 2, self._size, self._inputs), inputs_mps[:, :, None])
        return InputResponse(edges_s, np.zeros(inputs_mps.shape), jumps_mps)

    def forced_mps(self, response: InputResponse, amounts: Array | None = None) -> Array:
        """The forced response at each node to these amounts of the variables. The default is one unit of each."""
        amounts = np.ones(len(response)) if amounts is None else amounts
        used = np.flatnonzero(amounts)
        edges_s = response.edges_s[used].ravel()
        order = np.argsort(edges_s)
        changes = np.concatenate([response.steps_mps2[used], response.jumps_mps[used]], axis=2)
        changes = (changes * amounts[used, None, None]).reshape(len(order), self._inputs + self._size)
        totals = np.zeros((self._inputs + self._size, len(order) + 1))
        np.cumsum(changes[order].T, axis=1, out=totals[:, 1:])
        nodes_before = np.searchsorted(self.nodes_s, edges_s[order], side="right")
        totals = np.repeat(totals, np.diff(np.concatenate([[0], nodes_before, [len(self.nodes_s)]])), axis=1)
        acceleration_mps2 = totals[: self._inputs]
        forced_mps = totals[self._inputs :] + np.einsum("ijn,jn->in", self._integral_by_node, acceleration_mps2)
        return self.model.propagated(forced_mps.T, self._elapsed_s)

    def sensitivities(self, response: InputResponse, nodes: Array, gradients: Array) -> Array:
        """The derivative of  gradient · state  with respect to each variable, for each node and its gradient."""
        gradients = self.model.adjoint(gradients, self._elapsed_s[nodes])
        by_step = np.einsum("ni,nij->nj", gradients, self._integral[nodes])
        by_edge = by_step @ response.steps_mps2.reshape(-1, self._inputs).T
        by_edge += gradients @ response.jumps_mps.reshape(-1, self._size).T
        by_edge *= response.edges_s.ravel() < self.nodes_s[nodes, None]
        return by_edge[:, ::2] + by_edge[:, 1::2]
