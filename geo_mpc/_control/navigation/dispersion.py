"""Linear covariance analysis: how far errors can take the satellite from its plan before they are corrected.

The filter's covariance is propagated along the planned burns, and updated at each estimate of the orbit. A correction
is planned on one estimate, and errors then grow unopposed until the next correction has taken effect. That time is
called an open-loop span, and each node belongs to one.

Each plan normally allows for the error that it finds, so the error does not count again in the next span, unless it has
already taken the satellite out of its box. The exception is where a constraint begins, as at the deadline of a
relocation, because nothing has limited the error before then. Removing an error of longitude takes a period of drift.
The next span therefore inherits that error, which falls linearly to zero by the end of the span.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from statistics import NormalDist

import numpy as np

from geo_mpc._control.navigation.error_dynamics import ErrorDynamics, measurement_update, momentum_update
from geo_mpc._control.navigation.filter_state import THRUST, FilterState, estimate_covariance, thrust_vector
from geo_mpc._core.arrays import Array, grid_between, interpolate_rows, intersect_spans, merge_spans, overlap
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS, HOUR_S, YEAR_S
from geo_mpc._physics.trajectory import State
from geo_mpc._scenario.burn_table import part_within
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.controllability import TANGENTIAL, effective, reach
from geo_mpc._scenario.errors import execution_sizes, max_execution_errors
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.steering import FULL_OFFSET, aimed_maps
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc._scenario.windows import open_spans
from geo_mpc.models._model import LinearDynamics
from geo_mpc.problem._chance import BurnSpans
from geo_mpc.problem._constraints import EAST_WEST, THRUST_AXES
from geo_mpc.problem._integrals import input_maps
from geo_mpc.problem._limits import Blocks
from geo_mpc.problem._problem import ConstraintRows

# If a thruster may fire for half an orbit, a burn can be placed wherever it is most effective.
_REACTION_S = 12 * HOUR_S
_SAMPLE_S = 2 * HOUR_S  # A standard deviation peaks at most 3% above samples this far apart.


@dataclass(frozen=True)
class OpenLoopSpans:
    """The span that each node belongs to. The arrays are by constraint and node."""

    since_s: Array
    """The time of the estimate on which the span's correction was planned."""
    inherited_from: Array
    """The index of the last node of the previous span."""
    inherited: Array
    """The fraction of the error at that node that still remains."""

    @classmethod
    def of(cls, spans_s: Sequence[Array], rows: ConstraintRows) -> "OpenLoopSpans":
        nodes_s = rows.nodes_s
        found = []
        for own_s, constraint in zip(spans_s, rows.constraints, strict=True):
            span = np.searchsorted(own_s[:, 1], nodes_s)
            before = np.searchsorted(span, span) - 1
            ends_s = own_s[span, 1]
            # The last span is cut short by the horizon, so it is taken to be as long as the longest span.
            starts_s = nodes_s[np.maximum(before, 0)]
            lengths_s = np.where(ends_s < nodes_s[-1], ends_s - starts_s, np.diff(own_s).max())
            is_inherited = (before >= 0) & ~constraint.applies_at(starts_s) & (constraint.axis == EAST_WEST)
            inherited = np.clip(1 - (nodes_s - starts_s) / lengths_s, 0.0, 1.0) * is_inherited
            found.append((own_s[span, 0], np.maximum(before, 0), inherited))
        return cls(*map(np.array, zip(*found, strict=True)))

    def before(self, by_node: Array) -> Array:
        """For each constraint and node, the value at the end of the span before."""
        return np.take_along_axis(by_node, self.inherited_from, axis=1)

    def with_inherited(self, deviations_mps: Array) -> Array:
        return np.hypot(deviations_mps, self.inherited * self.before(deviations_mps))


class CovarianceAnalysis:
    """The standard deviation of each constraint's signals at each node, given the burns and the stated errors."""

    def __init__(
        self,
        scenario: Scenario,
        filter_state: FilterState | None,
        state: State,
        model: LinearDynamics,
        rows: ConstraintRows,
        burns: Sequence[Burn],
        committed: Sequence[Burn] = (),
        correcting: Sequence[Thruster] = (),
        on_burn_days: bool = False,
    ) -> None:
        """Analyse the errors along the expected `burns` and the `committed` ones.

        The `correcting` thrusters make corrections whenever the rules allow. With `on_burn_days` they do so only on
        days that have a burn, which suits a controller with a cycle of its own. If there are no such thrusters, the
        whole flight is open loop.
        """
        self.scenario = scenario
        self.filter_state = filter_state or FilterState.prior(scenario, state)
        self.model = model
        self._mass_kg = state.mass_kg
        self.rows = rows
        nodes_s = rows.nodes_s
        self.burns = [part for burn in burns if (part := part_within(burn, nodes_s[0], nodes_s[-1]))]
        self.committed = [part for burn in committed if (part := part_within(burn, nodes_s[0], nodes_s[-1]))]
        self._samples = np.union1d(np.unique(nodes_s // _SAMPLE_S, return_index=True)[1], [len(nodes_s) - 1])
        self.dynamics = ErrorDynamics(
            scenario, model, self.filter_state, nodes_s[self._samples], self.burns + self.committed, state.mass_kg
        )

        estimates_s = grid_between(nodes_s[0], nodes_s[-1], scenario.errors.estimate_every_days * DAY_S)
        axes = [THRUST_AXES[constraint.axis] for constraint in rows.constraints]
        used = self.burns if on_burn_days else None
        spans_s = {}
        can_correct = {}
        for axis in set(axes):
            spans_s[axis], can_correct[axis] = _open_loop_spans_s(scenario, correcting, axis, estimates_s, used)
        self.spans = OpenLoopSpans.of([spans_s[axis] for axis in axes], rows)
        self.corrects_now = [can_correct[axis] for axis in axes]
        """For each constraint, whether a correction can be made on the first estimate."""
        self.longest_s = np.array([max(np.diff(spans_s[axis]).max(), DAY_S) for axis in axes])
        """The longest open-loop span of each constraint."""
        self._estimate = np.searchsorted(estimates_s, self.spans.since_s)
        self._covariances = self._filtered(
            estimates_s[: self._estimate.max() + 1], estimate_covariance(scenario, state)
        )

    @cached_property
    def span_risks(self) -> Array:
        """The risk allowed to each constraint in one span.

        `controller.risk` is for a year, so it is shared among the year's open-loop spans and among the constraints.
        """
        return self.scenario.controller.risk * np.minimum(self.longest_s / YEAR_S, 1.0) / len(self.longest_s)

    @cached_property
    def sigmas(self) -> Array:
        """For each constraint, the number of standard deviations that leaves half of that risk on either side."""
        return np.array([-NormalDist().inv_cdf(risk / 2) for risk in self.span_risks])

    def deviations_mps(self) -> Array:
        """The standard deviation by constraint and node. It includes execution errors, but not missed burns."""
        variances = []
        for G, since_s, estimate in zip(self.rows.G, self.spans.since_s, self._estimate, strict=True):
            by_error, noise = self.dynamics.sensitivities(since_s, self.rows.nodes_s)
            by_error = G @ by_error
            variances.append(by_error @ self._covariances[estimate] @ by_error.mT + G @ noise @ G.mT)
        return self.spans.with_inherited(largest_deviation(np.array(variances)))

    def navigation_mps(self, blocks: Blocks) -> Array:
        """The standard deviation by constraint and block, from errors of the orbit and of radiation pressure alone."""
        nodes = np.union1d(self._samples, self.spans.inherited_from)
        since_s = self.spans.since_s[:, nodes]
        ends_s = np.tile(self.rows.nodes_s[nodes], len(since_s))
        by_error = self.dynamics.coasting_sensitivities(since_s.ravel(), ends_s)
        by_error = self.rows.G[:, nodes] @ by_error.reshape(*since_s.shape, self.model.layout.size, -1)
        covariances = self._covariances[:, : THRUST.start, : THRUST.start][self._estimate[:, nodes]]
        deviations_mps = largest_deviation(by_error @ covariances @ by_error.mT)
        by_node_mps = interpolate_rows(self.rows.nodes_s, self.rows.nodes_s[nodes], deviations_mps.T).T
        return blocks.largest(self.spans.with_inherited(by_node_mps))

    def thrust_covariances(self, nodes: Array, thrusters: Sequence[Thruster]) -> Array:
        """The RTN covariance of a 1 m/s burn due to calibration error and noise, by constraint, node and thruster."""
        index = {thruster.name: k for k, thruster in enumerate(self.scenario.thrusters)}
        own = [index[thruster.name] for thruster in thrusters]
        calibration = np.stack([self._covariances[:, thrust_vector(k), thrust_vector(k)] for k in own], axis=1)
        noise = execution_sizes(self.scenario.errors, thrusters, "thrust_noise")
        vectors = noise[:, None] * self.filter_state.thrust_vectors[own]
        return (calibration + vectors[:, :, None] * vectors[:, None])[self._estimate[:, nodes]]

    def burn_deviations(self, nodes: Array, thrusters: Sequence[Thruster], covariances: Array) -> tuple[Array, Array]:
        """The σ caused by a burn with these covariances, and its growth per second, by constraint, node and thruster.

        Each is for the worst place in the orbit at which the burn could be made. An arm is assumed to be at its largest
        offset.
        """
        responses = self.model.impulse_response(np.linspace(0, 2 * np.pi, 12, endpoint=False), 0.0, np.zeros(2))
        G = self.rows.G[:, nodes, None]
        effects = GEO_SPEED_MPS * np.array([G, self.model.adjoint(G, 1.0) - G]) @ responses
        maps = np.concatenate([aimed_maps(thruster, FULL_OFFSET) for thruster in thrusters])
        maps = input_maps(self.scenario, maps, self._mass_kg)[:, : self.model.response.input_size]
        covariances = maps @ covariances @ maps.mT
        # The variance is the trace of  E P Eᵀ,  which is the sum of the elements of  (Eᵀ E) ∘ P.
        squares = (effects.mT @ effects).reshape(*effects.shape[:-2], -1)
        variances = squares @ covariances.reshape(*covariances.shape[:-2], -1).mT
        offset, growth_ps = np.sqrt(variances.max(axis=-2).clip(0.0))
        return offset, growth_ps

    def uncorrected_burns(self, blocks: Blocks) -> BurnSpans:
        """Which burns each block of each constraint has to allow for."""
        spans = self.spans
        nodes_s = self.rows.nodes_s
        first = blocks.first_nodes
        return BurnSpans(
            since_s=spans.since_s[:, first],
            until_s=np.tile(nodes_s[blocks.last_nodes], (len(spans.since_s), 1)),
            earlier_s=np.where(spans.inherited, spans.before(spans.since_s), spans.since_s)[:, first],
            corrected_s=nodes_s[spans.inherited_from[:, first]],
            inherited=spans.inherited[:, first],
        )

    def _filtered(self, estimates_s: Array, R: Array) -> Array:
        """The filter's covariance when each estimate arrives, which is one lead time after it was measured."""
        covariances = [self.filter_state.covariance]
        taken_s = np.maximum(estimates_s - (self.scenario.rules.lead_time_s or 0.0), estimates_s[0])
        if len(estimates_s) > 1:
            fuse = self.scenario.controller.filter
            for F, Q in zip(*self.dynamics.joint_transitions(taken_s), strict=True):
                P = F @ covariances[-1] @ F.T + Q
                size = F.shape[1]
                P = momentum_update(P, size)[1] if fuse and len(P) > size else P[:size, :size]
                covariances.append(measurement_update(P, R, fuse)[1])
        for k in np.flatnonzero(taken_s < estimates_s):
            (F,), (Q,) = self.dynamics.transitions(np.array([taken_s[k], estimates_s[k]]))
            covariances[k] = F @ covariances[k] @ F.T + Q
        return np.array(covariances)


# A forecast is a covariance analysis, with the deviations G x + g along the trajectory that has no errors.
Forecast = tuple[CovarianceAnalysis, Array]


def largest_deviation(covariances: Array) -> Array:
    """The standard deviation along the worst direction of 2 × 2 covariances: the root of the largest eigenvalue."""
    first = covariances[..., 0, 0]
    second = covariances[..., 1, 1]
    return np.sqrt(np.maximum((first + second) / 2 + np.hypot((first - second) / 2, covariances[..., 0, 1]), 0.0))


def binomial(count: int, probability: float) -> Array:
    """The probabilities that exactly 0, 1, 2 and so on of `count` burns are missed."""
    probabilities = np.ones(1)
    for _ in range(count):
        probabilities = np.convolve(probabilities, [1 - probability, probability])
    return probabilities


def missed_fraction(analysis: CovarianceAnalysis, thrusters: Sequence[Thruster]) -> Array:
    """For each constraint, the fraction of a thruster's burns in one span that may be missed at the stated risk.

    An electric thruster is assumed to burn daily, and a chemical one once in each open-loop span.
    """
    daily = any(thruster.electric for thruster in thrusters)
    fractions = []
    for constraint, span_s, risk in zip(
        analysis.rows.constraints, analysis.longest_s, analysis.span_risks, strict=True
    ):
        count = math.ceil(span_s / DAY_S) if daily else 1
        acting = compress(thrusters, effective(thrusters, THRUST_AXES[constraint.axis]))
        missed = max_execution_errors(analysis.scenario.errors, acting).missed_burn_probability
        exceeded = 1 - binomial(count, missed).cumsum()
        # A thruster that fails unannounced misses a burn before the filter can detect the failure. Canted electric
        # thrusters steer the longitude at almost no cost, so they always keep room for one miss.
        fractions.append(max((exceeded > risk).sum(), daily and constraint.is_on_longitude) / count)
    return np.array(fractions)


def _open_loop_spans_s(
    scenario: Scenario, thrusters: Sequence[Thruster], axis: int, estimates_s: Array, burns: Sequence[Burn] | None
) -> tuple[Array, bool]:
    """The open-loop spans of one thrust axis, and whether a correction can be made on the first estimate.

    Each row holds the time of an estimate, and the time at which a correction planned on a later estimate has taken
    effect. The first row always begins at the first estimate.
    """
    starts_s = estimates_s[:-1]
    able = list(compress(thrusters, effective(thrusters, axis)))
    can_correct = np.zeros(len(starts_s), dtype=bool)
    can_correct[0] = True
    is_open = False
    reactions_s = []
    for sign in (1, -1):
        windows = [open_spans(scenario, t, *estimates_s[[0, -1]]) for t in compress(able, reach(able, axis, sign))]
        if burns is not None:
            names = {thruster.name for thruster in able}
            days_s = merge_spans([(burn.start_s, burn.start_s + DAY_S) for burn in burns if burn.thruster in names])
            windows = [intersect_spans(spans_s, days_s) for spans_s in windows]
        for spans_s in windows:
            can_correct |= overlap(spans_s, starts_s, estimates_s[1:]) > 0
            is_open |= bool(overlap(spans_s, starts_s[0], starts_s[0] + _REACTION_S) > 0)
        if windows:
            reactions_s.append(np.min([_reacted_s(spans_s, starts_s) for spans_s in windows], axis=0))
    # Longitude needs both directions of thrust, because it may drift either way. Inclination can be corrected by a burn
    # either to the north or to the south.
    corrected_s = (np.max if axis == TANGENTIAL else np.min)(reactions_s or [starts_s + np.inf], axis=0)
    # A correction may itself be missed, so only one in every `attempts` is counted on.
    missed = max_execution_errors(scenario.errors, able).missed_burn_probability
    attempts = round(1 / max(1 - missed, 1 / len(estimates_s)))
    can_correct &= (can_correct.cumsum() - 1) % attempts == 0
    ends_s = np.minimum(np.append(corrected_s[can_correct][1:], np.inf), estimates_s[-1])
    return np.column_stack([starts_s[can_correct], ends_s]), is_open


def _reacted_s(spans_s: Array, times_s: Array) -> Array:
    """When, after each time, the spans have been open for long enough to make a correction."""
    if not len(spans_s):
        return np.full(len(times_s), np.inf)
    lengths_s = np.diff(spans_s).ravel()
    needed_s = overlap(spans_s, spans_s[0, 0], times_s) + min(_REACTION_S, lengths_s.max() / 2)
    k = np.searchsorted(lengths_s.cumsum(), needed_s)
    return np.append(spans_s[:, 1] - lengths_s.cumsum(), np.inf)[k] + needed_s
