"""The probability that errors take a satellite out of its box, from a covariance analysis about its nominal path."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import casadi as ca
import numpy as np

from geo_mpc._control.navigation.dispersion import CovarianceAnalysis
from geo_mpc._core.arrays import Array
from geo_mpc._core.kernel import Kernel
from geo_mpc._scenario.errors import execution_sizes
from geo_mpc.problem._constraints import StateConstraint

# This limits the patterns for each number of missed burns. It covers every pair of 16 burns, and beyond it the patterns
# are sampled.
_MAX_PATTERNS = 128
# This probability is a hundredth of the smallest allowed controller.risk.
_NEGLIGIBLE = 1e-8
# The probability beyond this many standard deviations is negligible, so bisection can start there.
_SURE_SIGMAS = 8.0
_BISECTIONS = 12


@dataclass(frozen=True)
class SpanRisk:
    """The risk of violating one constraint in one open-loop span.

    The errors within a span are nearly a single random drift, so the worst node decides the probability.
    """

    constraint: StateConstraint
    times_s: Array
    radius_mps: Array
    deviations_mps: Array
    """The standard deviation at each node."""
    means_mps: Array
    """The signal, or its length if it is a vector, by pattern of missed burns and node."""
    weights: Array
    """The probability of each pattern."""

    def probabilities(self, widening_mps: float = 0.0) -> Array:
        """The probability of having left by each node, if the limit is widened by `widening_mps`."""
        toward_limits_mps = np.multiply.outer(self.constraint.sides, self.means_mps)
        scores = (self.radius_mps + widening_mps - toward_limits_mps) / self.deviations_mps
        tails = _normal_cdf(-np.minimum.accumulate(scores, axis=-1))
        return np.minimum(self.weights @ np.minimum(tails.sum(axis=0), 1.0), 1.0)

    def envelope_mps(self, risk: float) -> Array:
        """At each node, the distance from zero that is exceeded with this probability."""
        low_mps = np.zeros(len(self.times_s))
        high_mps = abs(self.means_mps).max(axis=0) + _SURE_SIGMAS * self.deviations_mps
        for _ in range(_BISECTIONS):
            middle_mps = (low_mps + high_mps) / 2
            tails = _normal_cdf((np.array([self.means_mps, -self.means_mps]) - middle_mps) / self.deviations_mps)
            is_low = self.weights @ tails.sum(axis=0) > risk
            low_mps = np.where(is_low, middle_mps, low_mps)
            high_mps = np.where(is_low, high_mps, middle_mps)
        return high_mps


def span_risks(
    analysis: CovarianceAnalysis, nominal_mps: Array, end_s: float = np.inf, next_plan_s: float = np.inf
) -> Iterator[SpanRisk]:
    """Yield the risk of each constraint in each open-loop span, up to `end_s`.

    `nominal_mps` is G x + g along the trajectory that is flown if there are no errors.

    A sequence of plans must count each span once, in the plan that makes its correction. The first span is therefore
    left out if an earlier plan began it. So is a span that begins after `next_plan_s` and inherits nothing from this
    plan.
    """
    rows = analysis.rows
    dynamics = analysis.dynamics
    spans = analysis.spans
    deviations_mps = np.maximum(analysis.deviations_mps(), 1e-9)
    missed = execution_sizes(analysis.scenario.errors, analysis.scenario.thrusters, "missed_burn_probability")
    missed = missed[dynamics.thruster]
    effects_mps = dynamics.effects_mps(rows.nodes_s[0])
    for c, constraint in enumerate(rows.constraints):
        G = analysis.model.adjoint(rows.G[c], (rows.nodes_s - rows.nodes_s[0])[:, None])
        for span in np.split(np.arange(len(G)), np.flatnonzero(np.diff(spans.since_s[c])) + 1):
            nodes = span[rows.applies[c, span] & (rows.nodes_s[span] <= end_s)]
            since_s = spans.since_s[c, span[0]]
            inherited = spans.inherited[c, nodes]
            before = spans.inherited_from[c, span[0]]
            earlier_s = spans.since_s[c, before] if inherited.any() else since_s
            is_earlier = span[0] == 0 and since_s > 0 and not analysis.corrects_now[c]
            is_later = rows.nodes_s[span[0]] >= next_plan_s and not (inherited.any() and earlier_s < next_plan_s)
            if is_earlier or is_later or not len(nodes):
                continue
            means_mps = nominal_mps[None, c, nodes]
            weights = np.ones(1)
            if missed.any():
                is_within = (dynamics.centre_s >= earlier_s) & (dynamics.centre_s < rows.nodes_s[nodes[-1]])
                own = np.flatnonzero(is_within & (missed > 0))
                times_s = dynamics.centre_s[own, None]
                shifts_mps = np.einsum("nij,bj,bn->bni", G[nodes], effects_mps[own], times_s < rows.nodes_s[nodes])
                faded_mps = np.einsum("ij,bj,n->bni", G[before], effects_mps[own], inherited)
                patterns, weights = missed_patterns(missed[own])
                shifts_mps = np.where(times_s[..., None] < since_s, faded_mps, shifts_mps)
                means_mps = means_mps - np.tensordot(patterns, shifts_mps, axes=1)
            means_mps = means_mps[..., 0] if len(constraint.signal_names) == 1 else np.linalg.norm(means_mps, axis=-1)
            yield SpanRisk(
                constraint, rows.nodes_s[nodes], rows.radius_mps[c, nodes], deviations_mps[c, nodes], means_mps, weights
            )


def missed_patterns(probabilities: Array) -> tuple[Array, Array]:
    """Rows that mark which burns are missed, given each burn's probability, and the probability of each row."""
    count = len(probabilities)
    by_misses = np.ones(1)
    for probability in probabilities:
        by_misses = np.convolve(by_misses, [1 - probability, probability])
    # Among the patterns with the same number of misses, the probability is proportional to the product of their odds.
    log_odds = np.log(probabilities) - np.log(np.maximum(1 - probabilities, _NEGLIGIBLE))
    sampler = np.random.default_rng(0)
    patterns = []
    weights = []
    for misses, weight in enumerate(by_misses):
        if weight < _NEGLIGIBLE:
            continue
        if math.comb(count, misses) <= _MAX_PATTERNS:
            rows = np.array([[k in chosen for k in range(count)] for chosen in combinations(range(count), misses)])
        else:
            rows = sampler.permuted(np.tile(np.arange(count) < misses, (_MAX_PATTERNS, 1)), axis=1)
        patterns.append(rows)
        scores = rows @ log_odds
        shares = np.exp(scores - scores.max())
        weights.append(weight * shares / shares.sum())
    return np.concatenate(patterns).astype(float), np.concatenate(weights)


def exit_probability(spans: list[SpanRisk], widening_mps: float = 0.0) -> float:
    """The probability of an exit in any span.

    The spans are taken to be independent, because each correction starts from a new estimate.
    """
    return float(1 - math.prod(1 - span.probabilities(widening_mps)[-1] for span in spans))


def required_radius(spans: list[SpanRisk], risk: float) -> float:
    """The radius of one constraint, in its signal's unit, at which the same path would have this exit probability."""
    low_mps = 0.0
    high_mps = max(float((abs(span.means_mps) + _SURE_SIGMAS * span.deviations_mps).max()) for span in spans)
    for _ in range(_BISECTIONS):
        middle_mps = (low_mps + high_mps) / 2
        if exit_probability(spans, middle_mps) > risk:
            low_mps = middle_mps
        else:
            high_mps = middle_mps
    return float(max(span.radius_mps.max() for span in spans) + high_mps) / spans[0].constraint._mps_per_unit


def _normal_cdf(scores: Array) -> Array:
    return _normal_cdf_kernel()(scores[..., None])[..., 0]


@cache
def _normal_cdf_kernel() -> Kernel:
    """numpy has no error function, and importing scipy's would slow every command."""
    score = ca.SX.sym("score")
    return Kernel(score, (1 + ca.erf(score / math.sqrt(2))) / 2)
