"""The primer vector, and Lawden's (1963) test of an impulsive transfer."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize

from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import InputError
from geo_mpc.targeting._motion import Motion, circular_rate_radps
from geo_mpc.targeting._transfer import Sensitivities, Transfer, fly, length_weights

_NEGLIGIBLE_FRACTION = (
    1e-3  # A burn below this fraction of the total hardly affects the cost, so its direction is not tested.
)
_PEAK_TOLERANCE = 2e-3
_ALIGNMENT_TOLERANCE = 2e-2


@dataclass(frozen=True, eq=False)
class Primer:
    """The result of `lawden_test`: the primer vector of a transfer, which is the costate of the velocity.

    Wherever the primer's magnitude exceeds one, adding a small burn in its direction would reduce the total delta-v.

    Attributes
    ----------
    optimal : bool
        Whether Lawden's necessary conditions hold: the peak is below 1.002 and the misalignment is below 0.02.
    peak, peak_time_s : float
        The maximum magnitude of the primer, and the time at which it occurs.
    misalignment : float
        The largest difference between the primer and the unit vector of a burn. It is zero only if one smooth primer
        matches every burn.
    times_s, vectors : ndarray
        A grid of times, and the inertial primer vector at each.

    Examples
    --------
    >>> from geo_mpc import targeting
    >>> transfer = targeting.Transfer([7000e3, 0, 0, 0, 7546.05, 0], 2000, [0], [[0, 1, 0]])
    >>> round(targeting.lawden_test(transfer).peak, 2)
    1.0
    """

    optimal: bool
    peak: float
    peak_time_s: float
    misalignment: float
    times_s: Array = field(repr=False)
    vectors: Array = field(repr=False)


def lawden_test(transfer: Transfer) -> Primer:
    """Test whether a nearby transfer between the same two states, in the same time, could use less delta-v.

    Parameters
    ----------
    transfer : Transfer
        The transfer to test. It must last at least one second.

    Returns
    -------
    Primer
        The primer vector, and whether it meets Lawden's necessary conditions.

    Raises
    ------
    InputError
        If the transfer is too short.

    Examples
    --------
    >>> from geo_mpc import targeting
    >>> state = [7000e3, 0, 0, 0, 7546.05, 0]
    >>> wasteful = targeting.Transfer(state, 3000, [0, 500, 900], [[0, 1, 0], [0, 0, 1], [0, -1, 0]])
    >>> targeting.lawden_test(wasteful).optimal
    False
    """
    if transfer.duration_s < 1:
        raise InputError("The transfer lasts under a second, so there is nothing to test. Give it a longer duration_s.")
    return primer_of(transfer, *sampled(Motion(transfer.forces), transfer))


def sampled(motion: Motion, transfer: Transfer) -> tuple[Array, Sensitivities]:
    turns = transfer.duration_s * circular_rate_radps(transfer.state) / (2 * math.pi)
    grid_s = np.union1d(np.linspace(0, transfer.duration_s, max(1000, int(180 * turns))), transfer.times_s)
    return grid_s, fly(motion, transfer.state, transfer.times_s, transfer.burns_mps, transfer.duration_s, grid_s)


def whitening(flight: Sensitivities) -> Array:
    """A scaling of the final state under which a typical 1 m/s impulse has the same effect in every direction."""
    weights = length_weights(flight.final)
    axes, sizes, _ = np.linalg.svd(np.concatenate(weights[:, None] * flight.responses, axis=1), full_matrices=False)
    return (axes / sizes.clip(min=1e-9 * sizes[0])).T * weights * math.sqrt(len(flight.responses))


def primer_of(transfer: Transfer, grid_s: Array, flight: Sensitivities) -> Primer:
    """Fit the primer. If it is smooth through every burn, it is determined by the six numbers of the final costate."""
    sizes_mps = np.linalg.norm(transfer.burns_mps, axis=1)
    significant = sizes_mps > _NEGLIGIBLE_FRACTION * sizes_mps.sum()
    vectors = np.zeros((len(grid_s), 3))
    misalignment = 0.0
    if significant.any():
        scaling = whitening(flight)
        basis = (scaling @ flight.responses).mT
        at_burns = (scaling @ flight.burn_responses[significant]).mT
        units = transfer.burns_mps[significant] / sizes_mps[significant, None]
        weights = np.sqrt(sizes_mps[significant] / sizes_mps.max())[:, None]
        # At each burn the primer must equal the burn's unit vector. The costate is fitted to that by least squares.
        left, singular_values, right = np.linalg.svd((weights[..., None] * at_burns).reshape(-1, 6))
        rank = int((singular_values > 1e-3 * singular_values[0]).sum())
        costate = right[:rank].T @ (left[:, :rank].T @ (weights * units).ravel() / singular_values[:rank])
        if rank < 6:
            costate = costate + right[rank:].T @ _lowest_peak(basis @ costate, basis @ right[rank:].T)
        vectors = basis @ costate
        misalignment = float(np.linalg.norm(at_burns @ costate - units, axis=1).max())
    lengths = np.linalg.norm(vectors, axis=1)
    peak = float(lengths.max())
    optimal = peak < 1 + _PEAK_TOLERANCE and misalignment < _ALIGNMENT_TOLERANCE
    return Primer(optimal, peak, float(grid_s[lengths.argmax()]), misalignment, grid_s, vectors)


def _lowest_peak(fixed: Array, free: Array) -> Array:
    """Minimise the primer's peak over the free part of the costate.

    One burn, or two burns half a revolution apart, do not determine the primer completely. The transfer is then
    optimal if any of the possible primers satisfies the conditions.
    """

    def jacobian(x: Array) -> Array:
        return np.column_stack([-2 * np.vecdot(free.mT, (fixed + free @ x[:-1])[:, None]), np.ones(len(fixed))])

    def slack(x: Array) -> Array:
        return x[-1] - np.sum((fixed + free @ x[:-1]) ** 2, axis=1)

    last = np.eye(free.shape[2] + 1)[-1]
    constraints = {"type": "ineq", "fun": slack, "jac": jacobian}
    first = last * np.sum(fixed**2, axis=1).max()
    return minimize(lambda x: (x[-1], last), first, jac=True, method="SLSQP", constraints=constraints).x[:-1]
