"""Finds a thruster that has died, weakened or recovered, from the filter's innovations alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.errors import execution_errors
from geo_mpc._scenario.scenario import Scenario

DEAD_GAIN = 0.15
# Twice the log of the likelihood ratio at which a burn is blamed. A healthy one reaches it once in ten million.
_THRESHOLD = 25.0
_FALSE_ALARM = 1e-6  # For a run of missed burns.
_WEAK_SIGMAS = 5.0
_MIN_LOSS = 0.03


@dataclass(frozen=True)
class Anomaly:
    """A burn that gave other than was believed."""

    burn: int
    gain_change: float
    variance: float


def find_anomalies(innovation_mps: Array, S: Array, effects_mps: Array) -> list[Anomaly]:
    """The fewest burns that explain an innovation of covariance S, if each may have had any gain.

    It is a generalised likelihood ratio test (Willsky and Jones 1976), with the burns added one at a time.
    """

    def widened(burns: Sequence[int]) -> Array:
        return S + effects_mps[list(burns)].T @ effects_mps[list(burns)]

    def misfit(burns: Sequence[int]) -> float:
        covariance = widened(burns)
        fit = innovation_mps @ np.linalg.solve(covariance, innovation_mps) + np.linalg.slogdet(covariance)[1]
        return float(fit + _THRESHOLD * len(burns))

    blamed: frozenset[int] = frozenset()
    if innovation_mps @ np.linalg.solve(S, innovation_mps) < _THRESHOLD:
        return []
    while True:
        # Adding, dropping or swapping a burn, so that an early wrong choice does not stand.
        options = {blamed ^ {k} for k in range(len(effects_mps))}
        options |= {blamed - {old} | {new} for old in blamed for new in range(len(effects_mps))}
        best = min([blamed, *sorted(options, key=sorted)], key=lambda burns: misfit(sorted(burns)))
        if best == blamed:
            break
        blamed = best
    weighed = np.linalg.solve(widened(sorted(blamed)), effects_mps.T).T
    return [
        Anomaly(k, float(weighed[k] @ innovation_mps), float(1 - weighed[k] @ effects_mps[k])) for k in sorted(blamed)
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

    def note_gain(self, thruster: str, gain: float, time_s: float) -> None:
        bias = execution_errors(self._errors, thruster).thrust_bias
        if gain >= 1 - max(_WEAK_SIGMAS * bias, _MIN_LOSS):
            self.faulty.discard(thruster)
        elif thruster not in self.faulty:
            self.faulty.add(thruster)
            self.detected.append((thruster, time_s))
