"""The days ahead as one plan sees them: the free motion, the limits, and what thrust would do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import EARTH_RATE_RADPS, GEO_SPEED_MPS
from geo_mpc._control.mpc.limits import Limit
from geo_mpc._dynamics.linear.response import DRIFT_RADPS, angle_rows, drifted, impulse, swept


@dataclass(frozen=True)
class Effects:
    """What a unit of each variable does. Each has two edges in time; past one, it adds swept(t) . rate + jump."""

    edges_s: Array
    rates: Array
    jumps: Array

    @classmethod
    def join(cls, *parts: "Effects") -> "Effects":
        return cls(
            *(np.concatenate(field) for field in zip(*((p.edges_s, p.rates, p.jumps) for p in parts), strict=True))
        )

    def __len__(self) -> int:
        return len(self.edges_s)


@dataclass(frozen=True)
class Band:
    """A limit at each sample: aim to stay within `soft`, and pass `hard` only if nothing can prevent it."""

    limit: Limit
    soft_mps: Array
    hard_mps: Array


@dataclass(frozen=True)
class Goal:
    """The cost of chosen offsets at chosen samples: a price, and a pull to a target that stiffens past some slack."""

    samples: Array
    columns: Array
    target_mps: Array
    price: Array
    slack_mps: Array
    near_pull: Array
    far_pull: Array


class Outlook:
    def __init__(self, times_s: Array, phase_rad: float, free_mps: Array, bands: Sequence[Band], goal: Goal) -> None:
        """`free_mps` holds offsets and angles at the samples, with no new burns. The phase is at the first."""
        self.times_s, self.free_mps, self.bands, self.goal = times_s, free_mps, bands, goal
        self._phase_rad, self._ahead_s = phase_rad, times_s - times_s[0]
        self.phases_rad = phase_rad + EARTH_RATE_RADPS * self._ahead_s
        self._swept = GEO_SPEED_MPS * swept(phase_rad, self._ahead_s)
        self._angle_rows = angle_rows(self.phases_rad)

    def spans(self, edges_s: Array, pushes_mps2: Array) -> Effects:
        """Of steady RTN accelerations between pairs of times."""
        rates = np.stack([pushes_mps2, -pushes_mps2], axis=1)
        matrices = swept(self._phase_rad, edges_s.ravel() - self.times_s[0]).reshape(-1, 2, 6, 3)
        return Effects(edges_s, rates, -GEO_SPEED_MPS * np.vecdot(matrices, rates[:, :, None]))

    def kicks(self, edges_s: Array, impulses_mps: Array) -> Effects:
        """Of RTN impulses at pairs of times. These are the derivatives of spans() by its edges."""
        matrices = impulse(self._phase_rad, edges_s.ravel() - self.times_s[0]).reshape(-1, 2, 6, 3)
        return Effects(edges_s, 0 * impulses_mps, GEO_SPEED_MPS * np.vecdot(matrices, impulses_mps[:, :, None]))

    def change_mps(self, effects: Effects, amounts: Array | None = None) -> Array:
        """What these amounts of the variables, or one of each, add to the offsets and angles."""
        amounts = np.ones(len(effects)) if amounts is None else amounts
        used = np.flatnonzero(amounts)
        edges_s = effects.edges_s[used].ravel()
        order = np.argsort(edges_s)
        steps = np.concatenate([effects.rates[used], effects.jumps[used]], axis=2) * amounts[used, None, None]
        totals = np.zeros((len(order) + 1, 9))
        np.cumsum(steps.reshape(-1, 9)[order], axis=0, out=totals[1:])
        totals = totals[np.searchsorted(edges_s[order], self.times_s)]
        change = np.empty((len(self.times_s), 8))
        change[:, :6] = drifted(np.einsum("nij,nj->ni", self._swept, totals[:, :3]) + totals[:, 3:], self._ahead_s)
        change[:, 6:] = np.einsum("nij,nj->ni", self._angle_rows, change[:, :6])
        return change

    def sensitivities(self, effects: Effects, samples: Array, gradients: Array) -> Array:
        """For each sample, how gradient . offsets there changes with each variable."""
        referred = gradients.copy()
        referred[:, 0] += DRIFT_RADPS * self._ahead_s[samples] * gradients[:, 5]
        by_rate = np.einsum("ni,nij->nj", referred, self._swept[samples])
        each = by_rate @ effects.rates.reshape(-1, 3).T + referred @ effects.jumps.reshape(-1, 6).T
        each *= effects.edges_s.ravel() < self.times_s[samples, None]
        return each[:, ::2] + each[:, 1::2]

    def distances_mps(self, path_mps: Array) -> Array:
        """From the centre of each limit, at each sample."""
        aways = [band.limit.away_mps(self.times_s, path_mps) for band in self.bands]
        return np.array([np.abs(away[:, 0]) if away.shape[1] == 1 else np.hypot(*away.T) for away in aways])
