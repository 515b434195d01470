"""The primer vector, and Lawden's (1963) test of an impulsive transfer."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize

from geo_mpc._base.arrays import Array
from geo_mpc._base.errors import InputError
from geo_mpc.targeting._motion import Motion, turn_rate_radps
from geo_mpc.targeting._transfer import Flown, Transfer, fly, in_metres

_MINOR = 1e-3  # A burn under this share of the total can hardly change the cost, whichever way it points.
_PEAK_TOLERANCE, _ALIGNMENT_TOLERANCE = 2e-3, 2e-2


@dataclass(frozen=True, eq=False)
class Primer:
    """Where the primer vector is longer than one, a new burn along it would save delta-v."""

    optimal: bool
    """Whether Lawden's necessary conditions hold: the peak is under 1.002 and the misalignment under 0.02."""
    peak: float
    peak_time_s: float
    misalignment: float
    """The primer's largest distance from a burn's unit vector. It is zero only if one smooth primer fits all."""
    times_s: Array = field(repr=False)
    vectors: Array = field(repr=False)


def lawden_test(transfer: Transfer) -> Primer:
    """Test whether any nearby transfer between the same two states, in the same time, is cheaper."""
    if transfer.duration_s < 1:
        raise InputError("The transfer lasts under a second, so there is nothing to test. Give it a longer duration_s.")
    return primer_of(transfer, *sampled(Motion(transfer.forces), transfer))


def sampled(motion: Motion, transfer: Transfer) -> tuple[Array, Flown]:
    turns = transfer.duration_s * turn_rate_radps(transfer.state) / (2 * math.pi)
    grid_s = np.union1d(np.linspace(0, transfer.duration_s, max(1000, int(180 * turns))), transfer.times_s)
    return grid_s, fly(motion, transfer.state, transfer.times_s, transfer.burns_mps, transfer.duration_s, grid_s)


def whitening(flown: Flown) -> Array:
    """Coordinates of the final state in which a typical impulse of 1 m/s moves it equally far every way."""
    weights = in_metres(flown.final)
    axes, sizes, _ = np.linalg.svd(np.concatenate(weights[:, None] * flown.effects, axis=1), full_matrices=False)
    return (axes / sizes.clip(min=1e-9 * sizes[0])).T * weights * math.sqrt(len(flown.effects))


def primer_of(transfer: Transfer, grid_s: Array, flown: Flown) -> Primer:
    """A primer that is smooth through every burn is fixed by six numbers: the price of the final state."""
    sizes_mps = np.linalg.norm(transfer.burns_mps, axis=1)
    major = sizes_mps > _MINOR * sizes_mps.sum()
    vectors, misalignment = np.zeros((len(grid_s), 3)), 0.0
    if major.any():
        white = whitening(flown)
        basis, at_burns = (white @ flown.effects).mT, (white @ flown.burn_effects[major]).mT
        units = transfer.burns_mps[major] / sizes_mps[major, None]
        weights = np.sqrt(sizes_mps[major] / sizes_mps.max())[:, None]
        left, strengths, right = np.linalg.svd((weights[..., None] * at_burns).reshape(-1, 6))
        rank = int((strengths > 1e-3 * strengths[0]).sum())
        price = right[:rank].T @ (left[:, :rank].T @ (weights * units).ravel() / strengths[:rank])
        if rank < 6:
            price = price + right[rank:].T @ _lowest_peak(basis @ price, basis @ right[rank:].T)
        vectors, misalignment = basis @ price, float(np.linalg.norm(at_burns @ price - units, axis=1).max())
    lengths = np.linalg.norm(vectors, axis=1)
    peak = float(lengths.max())
    optimal = peak < 1 + _PEAK_TOLERANCE and misalignment < _ALIGNMENT_TOLERANCE
    return Primer(optimal, peak, float(grid_s[lengths.argmax()]), misalignment, grid_s, vectors)


def _lowest_peak(fixed: Array, free: Array) -> Array:
    """One burn, or two half a turn apart, leave the primer partly free. The test needs only one that passes."""

    def slopes(x: Array) -> Array:
        return np.column_stack([-2 * np.vecdot(free.mT, (fixed + free @ x[:-1])[:, None]), np.ones(len(fixed))])

    def room(x: Array) -> Array:
        return x[-1] - np.sum((fixed + free @ x[:-1]) ** 2, axis=1)

    last = np.eye(free.shape[2] + 1)[-1]
    limits = {"type": "ineq", "fun": room, "jac": slopes}
    first = last * np.sum(fixed**2, axis=1).max()
    return minimize(lambda x: (x[-1], last), first, jac=True, method="SLSQP", constraints=limits).x[:-1]
