"""Finds a thruster that has died, weakened or recovered, from the orbit alone.

The filter in a simulation and the batch fit to tracking data share the test statistic, its threshold and the judgement.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.errors import execution_errors
from geo_mpc._scenario.scenario import Scenario

DEAD_GAIN = 0.15
# Twice the log of the likelihood ratio at which a fault is accepted. A healthy burn reaches it once in ten million.
FAULT_THRESHOLD = 25.0
_FALSE_ALARM = 1e-6  # For a run of missed burns.
_WEAK_SIGMAS = 5.0
_MIN_LOSS = 0.03


@dataclass(frozen=True)
class Anomaly:
    """A burn that gave other than was believed."""

    burn: int
    gain_change: float
    variance: float


def log_likelihood_ratio(information: Array, scores: Array, sigmas: ArrayLike) -> Array:
    """Twice the log of the ratio for further parameters with the prior N(0, σ² I), against leaving them out.

    With the information matrix N = Hᵀ S⁻¹ H and the score b = Hᵀ S⁻¹ ν of the innovation ν, it is
    bᵀ (N + I / σ²)⁻¹ b - ln det(I + σ² N). Leading axes are separate tests, and the result has a last axis for σ.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    variances = np.atleast_1d(sigmas)[:, None] ** 2
    widening = 1 + variances * np.maximum(eigenvalues, 0.0)[..., None, :]
    return (variances * (scores[..., None, :] @ eigenvectors) ** 2 / widening - np.log(widening)).sum(axis=-1)


def find_anomalies(innovation_mps: Array, S: Array, effects_mps: Array) -> list[Anomaly]:
    """The fewest burns that explain an innovation of covariance S, if each may have had any gain.

    It is a generalised likelihood ratio test (Willsky and Jones 1976), with the burns added one at a time.
    """

    def widened(burns: Sequence[int]) -> Array:
        return S + effects_mps[list(burns)].T @ effects_mps[list(burns)]

    def margin(burns: frozenset[int]) -> float:
        if not burns:
            return 0.0
        H = effects_mps[sorted(burns)].T
        weighted = np.linalg.solve(S, H)
        return float(log_likelihood_ratio(H.T @ weighted, innovation_mps @ weighted, 1.0)[0]) - FAULT_THRESHOLD * len(
            burns
        )

    chosen: frozenset[int] = frozenset()
    if innovation_mps @ np.linalg.solve(S, innovation_mps) < FAULT_THRESHOLD:
        return []
    while True:
        # Adding, dropping or swapping a burn, so that an early wrong choice does not stand.
        options = {chosen ^ {k} for k in range(len(effects_mps))}
        options |= {chosen - {old} | {new} for old in chosen for new in range(len(effects_mps))}
        best = max([chosen, *sorted(options, key=sorted)], key=margin)
        if best == chosen:
            break
        chosen = best
    weighed = np.linalg.solve(widened(sorted(chosen)), effects_mps.T).T
    return [
        Anomaly(k, float(weighed[k] @ innovation_mps), float(1 - weighed[k] @ effects_mps[k])) for k in sorted(chosen)
    ]


class FaultLog:
    """Tells a fault from burns that were merely missed, and keeps the list of faults found."""

    def __init__(self, scenario: Scenario) -> None:
        self._errors = scenario.errors
        self._misses: dict[str, int] = {}
        self.faulty: set[str] = set()
        self.detected: list[tuple[str, float]] = []
        """Each thruster that went from healthy to faulty, and when that was found."""

    def is_lasting(self, burn: Burn, gain: float) -> bool:
        """Whether the gain that an anomalous burn showed is now the thruster's own."""
        self._misses[burn.thruster] = self._misses.get(burn.thruster, 0) + 1
        missed = execution_errors(self._errors, burn.thruster).missed_burn_probability
        misses_needed = math.log(_FALSE_ALARM) / math.log(min(missed, 0.9)) if missed else 1
        return gain >= DEAD_GAIN or self._misses[burn.thruster] >= misses_needed

    def note_normal(self, burn: Burn) -> None:
        self._misses[burn.thruster] = 0

    def note_gain(self, thruster: str, gain: float, sigma: float, time_s: float) -> None:
        """Record a lasting gain. A thruster is called weak only if its gain is low by more than its uncertainty."""
        bias = execution_errors(self._errors, thruster).thrust_bias
        if gain >= DEAD_GAIN and gain + 3 * sigma >= 1 - max(_WEAK_SIGMAS * bias, _MIN_LOSS):
            self.faulty.discard(thruster)
        elif thruster not in self.faulty:
            self.faulty.add(thruster)
            self.detected.append((thruster, time_s))
