"""Shah's (1997) primer-vector planner."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from geo_mpc._core.arguments import number, whole
from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import SolverError
from geo_mpc.targeting._lambert import drift_burn, lambert
from geo_mpc.targeting._motion import Forces, Motion, circular_rate_radps
from geo_mpc.targeting._primer import Primer, primer_of, sampled, whitening
from geo_mpc.targeting._transfer import (
    MAX_DURATION_S,
    MISS_TOLERANCE_M,
    Sensitivities,
    Transfer,
    checked_state,
    clear_of_earth,
    fly,
    length_weights,
)

_MIN_SAVING = 1e-5  # Another iteration, or another burn, must save at least this fraction of the delta-v.


def rendezvous(
    state: ArrayLike, target: ArrayLike, duration_s: float, *, max_burns: int = 6, forces: Forces = "two_body"
) -> Transfer:
    """Find a sequence of burns that reaches a target state with a locally minimal delta-v.

    The search starts from the two burns of Lambert's problem. It adds a burn where the primer vector predicts the
    largest saving, and then refines all the burns. This repeats until Lawden's conditions hold or the delta-v stops
    falling. Use `lawden_test` to find out which of the two ended the search.

    Parameters
    ----------
    state : array_like
        The inertial position (m) and velocity (m/s) now.
    target : array_like
        The position (m) and velocity (m/s) that are wanted after `duration_s`.
    duration_s : float
        From 1 s to 60 days.
    max_burns : int
        The maximum number of burns, from 2 to 12.
    forces : str, Perturbations or Scenario
        "two_body", "j2", "secular_j2", or a full force model. See `geo_mpc.targeting`.

    Returns
    -------
    Transfer
        The transfer, which arrives within 1 m of the target.

    Raises
    ------
    InputError
        If a state is not an orbit, or an argument is out of range.
    SolverError
        If no transfer that clears the Earth is found.

    Examples
    --------
    >>> from geo_mpc import targeting
    >>> state = [7000e3, 0, 0, 0, 7546.05, 0]
    >>> target = targeting.Transfer(state, 2000, [700], [[0, 0, 2]]).final_state
    >>> round(targeting.rendezvous(state, target, 2000).delta_v_mps, 2)
    2.0
    """
    start = checked_state("state", state)
    end = checked_state("target", target)
    duration_s = number("duration_s", duration_s, 1, MAX_DURATION_S)
    burn_limit = whole("max_burns", max_burns, 2, 12)
    planner = _Planner(Motion(forces), end, burn_limit)
    found = []
    for guess in planner.guesses(Transfer(start, duration_s, np.zeros(0), np.zeros(0), forces=forces)):
        with suppress(SolverError):
            transfer, optimal = planner.improved(guess)
            found.append(transfer)
            if optimal:
                break
    if not found:
        raise SolverError("No transfer that clears the Earth was found. Try another duration_s, or more burns.")
    return min(found, key=lambda transfer: transfer.delta_v_mps)


@dataclasses.dataclass(frozen=True)
class _Planner:
    motion: Motion
    target: Array
    max_burns: int

    def guesses(self, coasting: Transfer) -> Iterator[Transfer]:
        if self._miss_m(coasting.final_state) < MISS_TOLERANCE_M:
            yield coasting
        guesses = []
        with suppress(SolverError):
            guesses.append(lambert(coasting.state, self.target, coasting.duration_s, forces=coasting.forces))
        # Lambert's arc is very costly near a whole or half revolution. Unevenly spaced burns avoid that singularity.
        times_s = coasting.duration_s * np.array([0.0, 0.9271, 0.382])[: self.max_burns]
        burns_mps = np.zeros((len(times_s), 3))
        with suppress(SolverError):
            drift_mps = drift_burn(self.motion, coasting.state, self.target[:3], coasting.duration_s)
            if drift_mps is not None:
                burns_mps[0] = drift_mps
            guesses.append(self._corrected(_with_burns(coasting, times_s, burns_mps)))
        if len(guesses) == 2 and guesses[0].delta_v_mps > 3 * guesses[1].delta_v_mps:
            guesses.reverse()
        yield from guesses

    def improved(self, transfer: Transfer) -> tuple[Transfer, bool]:
        for _ in range(2 * self.max_burns):
            grid_s, flight = sampled(self.motion, transfer)
            primer = primer_of(transfer, grid_s, flight)
            if primer.optimal:
                break
            trial = _with_new_burn(transfer, primer, flight) if len(transfer.times_s) < self.max_burns else transfer
            try:
                trial = self._refined(trial, whitening(flight))
                trial = self._corrected(trial)
                trial = clear_of_earth(self._pruned(trial))
            except SolverError:
                break
            if trial.delta_v_mps > (1 - _MIN_SAVING) * transfer.delta_v_mps:
                break
            transfer = trial
        return clear_of_earth(transfer), primer.optimal

    def _refined(self, transfer: Transfer, scaling: Array) -> Transfer:
        """Optimise the burns' times and vectors.

        Shah varies only the times, by Powell's method, but that is not enough to satisfy Lawden's conditions.
        """
        count = len(transfer.times_s)
        scale_mps = transfer.delta_v_mps
        end_s = transfer.duration_s
        scale_s = min(1 / circular_rate_radps(transfer.state), end_s)

        def split(x: Array) -> tuple[Array, Array]:
            return (x[:count] * scale_s).clip(0, end_s), x[count:].reshape(-1, 3) * scale_mps

        @lru_cache(maxsize=1)
        def miss(key: bytes) -> tuple[Array, Array]:
            flight = fly(self.motion, transfer.state, *split(np.frombuffer(key)), end_s)
            jacobian = np.hstack([flight.delay_responses.T * scale_s / scale_mps, *flight.burn_responses])
            return scaling @ (flight.final - self.target) / scale_mps, scaling @ jacobian

        def cost(x: Array, smoothing: float) -> tuple[float, Array]:
            burns = x[count:].reshape(-1, 3)
            sizes = np.sqrt(np.sum(burns**2, axis=1) + smoothing**2)
            return sizes.sum(), np.append(np.zeros(count), burns / sizes[:, None])

        x = np.append(transfer.times_s / scale_s, transfer.burns_mps / scale_mps)
        arrival = {"type": "eq", "fun": lambda x: miss(x.tobytes())[0], "jac": lambda x: miss(x.tobytes())[1]}
        bounds = [(0, end_s / scale_s)] * count + [(-1.5, 1.5)] * (3 * count)
        # The cost is not differentiable where a burn vanishes, so it is smoothed, first coarsely and then finely.
        for smoothing, tolerance in ((1e-2, 1e-5), (1e-5, 1e-7)):
            options = {"ftol": max(tolerance, 1e-6 / scale_mps), "maxiter": 150}
            x = minimize(cost, x, (smoothing,), "SLSQP", True, bounds=bounds, constraints=arrival, options=options).x
        return _with_burns(transfer, *split(x))

    def _corrected(self, transfer: Transfer) -> Transfer:
        """Correct the burns by Newton's method until they reach the target. Large burns take most of the correction."""
        times_s = transfer.times_s
        burns_mps = transfer.burns_mps
        weights = length_weights(self.target)
        best_m = math.inf
        best = transfer
        rate_radps = circular_rate_radps(transfer.state)
        for _ in range(15):
            flight = fly(self.motion, transfer.state, times_s, burns_mps, transfer.duration_s)
            miss_m = self._miss_m(flight.final)
            if miss_m < best_m:
                stalled = miss_m > best_m / 2
                best_m = miss_m
                best = _with_burns(transfer, times_s, burns_mps)
                if best_m < MISS_TOLERANCE_M / 100 or (stalled and best_m < MISS_TOLERANCE_M):
                    break
            elif best_m < MISS_TOLERANCE_M or miss_m > 10 * best_m:
                break
            sizes_mps = np.linalg.norm(burns_mps, axis=1)
            shares = np.sqrt((sizes_mps + 1e-9) / (sizes_mps.sum() + 1e-9))
            inside = (times_s > 0) & (times_s < transfer.duration_s)
            scales = np.append(inside * shares / (rate_radps * (sizes_mps + 1e-9)) * (sizes_mps > 0), shares.repeat(3))
            jacobian = weights[:, None] * np.hstack([flight.delay_responses.T, *flight.burn_responses]) * scales
            step = scales * np.linalg.lstsq(jacobian, weights * (self.target - flight.final), rcond=1e-7)[0]
            step /= max(1, abs(step[len(times_s) :]).max() / (0.1 * np.linalg.norm(transfer.state[3:])))
            times_s = (times_s + step[: len(times_s)]).clip(0, transfer.duration_s)
            burns_mps = burns_mps + step[len(times_s) :].reshape(-1, 3)
        if best_m > MISS_TOLERANCE_M:
            raise SolverError("The burns do not arrive.")
        return best

    def _pruned(self, transfer: Transfer) -> Transfer:
        """Remove small burns and merge nearly simultaneous ones, wherever that does not increase the delta-v."""
        while len(transfer.times_s) > 1:
            times_s = transfer.times_s.copy()
            burns_mps = transfer.burns_mps.copy()
            sizes_mps = np.linalg.norm(burns_mps, axis=1)
            gaps_rad = np.diff(times_s) * circular_rate_radps(transfer.state)
            keep = sizes_mps > 1e-3 * sizes_mps.sum()
            choices = [keep, np.arange(len(keep)) != sizes_mps.argmin()] if not keep.all() else []
            trials = [_with_burns(transfer, times_s[kept], burns_mps[kept]) for kept in choices]
            k = int(gaps_rad.argmin())
            if gaps_rad[k] < 0.05:
                times_s[k] = np.average(times_s[k : k + 2], weights=sizes_mps[k : k + 2] + 1e-12)
                burns_mps[k] += burns_mps[k + 1]
                trials.append(_with_burns(transfer, np.delete(times_s, k + 1), np.delete(burns_mps, k + 1, axis=0)))
            # The last term is the delta-v that corresponds to the miss tolerance.
            max_cost_mps = (1 + _MIN_SAVING) * transfer.delta_v_mps + MISS_TOLERANCE_M * circular_rate_radps(
                transfer.state
            ) / 2
            for trial in trials:
                with suppress(SolverError):
                    corrected = self._corrected(trial)
                    if corrected.delta_v_mps < max_cost_mps:
                        transfer = corrected
                        break
            else:
                break
        return transfer

    def _miss_m(self, state: Array) -> float:
        return float(np.linalg.norm(length_weights(self.target) * (state - self.target)))


def _with_new_burn(transfer: Transfer, primer: Primer, flight: Sensitivities) -> Transfer:
    """Insert a burn along the primer at the time that saves most, and adjust its two neighbours to compensate."""
    lengths = np.linalg.norm(primer.vectors, axis=1)
    candidates = (lengths > 1) & ~np.isin(primer.times_s, transfer.times_s)
    if not candidates.any():
        return transfer
    times_s = primer.times_s[candidates]
    units = primer.vectors[candidates] / lengths[candidates, None]
    burns_mps = transfer.burns_mps.copy()
    peak = lengths[candidates].argmax()
    if len(burns_mps) < 2:
        return _with_burns(transfer, np.append(transfer.times_s, times_s[peak]), np.vstack([burns_mps, np.zeros(3)]))
    pairs = np.searchsorted(transfer.times_s, times_s).clip(1, len(burns_mps) - 1)[:, None] + [-1, 0]
    weights = length_weights(flight.final)[:, None]
    neighbours = weights * np.concatenate(flight.burn_responses[pairs.T], axis=2)
    impulse_responses = weights * flight.responses[candidates] @ units[..., None]
    changes = -(np.linalg.pinv(neighbours, rcond=1e-9) @ impulse_responses).reshape(-1, 2, 3)

    def cost_mps(sizes_mps: Array) -> Array:
        """Shah's J(c) = |dV0 + c alpha| + c + |dVf - c beta|, less its value at c = 0."""
        after = np.linalg.norm(burns_mps[pairs] + sizes_mps[:, None, None] * changes, axis=2)
        return sizes_mps + (after - np.linalg.norm(burns_mps[pairs], axis=2)).sum(axis=1)

    low = np.zeros(len(times_s))
    high = np.full(len(times_s), transfer.delta_v_mps)
    for _ in range(30):  # The cost is convex in the size, so bisect on its slope.
        middle = (low + high) / 2
        falling = cost_mps(middle + 1e-3 * (high - low)) < cost_mps(middle)
        low = np.where(falling, middle, low)
        high = np.where(falling, high, middle)
    costs_mps = cost_mps(low)
    k = costs_mps.argmin() if costs_mps.min() < -_MIN_SAVING * transfer.delta_v_mps else peak
    burns_mps[pairs[k]] += low[k] * changes[k]
    return _with_burns(transfer, np.append(transfer.times_s, times_s[k]), np.vstack([burns_mps, low[k] * units[k]]))


def _with_burns(transfer: Transfer, times_s: Array, burns_mps: Array) -> Transfer:
    order = np.argsort(times_s, kind="stable")
    return dataclasses.replace(
        transfer, times_s=times_s[order].clip(0, transfer.duration_s), burns_mps=burns_mps[order]
    )
