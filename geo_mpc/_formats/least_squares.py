"""Batch least squares on the nonlinear propagator (Tapley, Schutz and Born 2004, chapter 4)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array
from geo_mpc._formats.partials import ELEMENT_STEPS, kepler_transitions, state_partials
from geo_mpc._physics.elements import to_cartesian
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.trajectory import State

_MAX_EVALUATIONS = 30
_COST_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Solution:
    parameters: Array
    residuals: Array
    jacobian: Array
    """Of the residuals by the parameters. If the residuals are in sigmas, the covariance is (JᵀJ)⁻¹."""
    converged: bool


def solve_batch(
    residuals: Callable[[Array], Array], guess: Array, steps: Array, jacobian: Callable[[Array], Array] | None = None
) -> Solution:
    """The parameters that minimise the sum of squared residuals.

    `steps` are small changes of the parameters that have a like effect. They scale the problem and, if no
    `jacobian` is given, are the steps of its finite differences.
    """
    from scipy.optimize import least_squares  # Slow to import, and most scenarios need no fit.

    def scaled_residuals(scaled: Array) -> Array:
        return residuals(guess + scaled * steps)

    def scaled_jacobian(scaled: Array) -> Array:
        if jacobian is not None:
            return jacobian(guess + scaled * steps) * steps
        centre = scaled_residuals(scaled)
        return np.column_stack([scaled_residuals(scaled + unit) - centre for unit in np.eye(len(guess))])

    # The first trust region is 1 in these units: wide enough for a whole Gauss-Newton step.
    found = least_squares(
        scaled_residuals,
        np.zeros(len(guess)),
        scaled_jacobian,
        x_scale=1e5,
        ftol=_COST_TOLERANCE,
        max_nfev=_MAX_EVALUATIONS,
    )
    return Solution(guess + found.x * steps, found.fun, found.jac / steps, found.success)


def elements_at(propagator: Propagator, state: State, times_s: Array, thrust: ArrayLike = ()) -> Array:
    """The elements at each time, none before the state's, integrated and not interpolated."""
    path = propagator.fly(state, float(times_s.max()), thrust, stops_s=times_s)
    # The propagator rounds its nodes to the microsecond.
    return path.elements[np.searchsorted(path.times_s, times_s - 1e-6)]


def fit_positions(propagator: Propagator, guess: State, times_s: Array, positions_m: Array) -> Solution:
    """The elements, at the time of the guess, of the coast that comes nearest to later GCRF positions."""

    def residuals_m(elements: Array) -> Array:
        flown = elements_at(propagator, State(guess.time_s, elements, guess.mass_kg), times_s)
        return (to_cartesian(flown)[:, :3] - positions_m).ravel()

    def jacobian(elements: Array) -> Array:
        # Over weeks, Kepler motion gives the partials to a fraction of a percent, and saves six flights a step.
        coast = State(guess.time_s, elements, guess.mass_kg).keplerian(times_s)
        transitions = kepler_transitions(elements[0], times_s - guess.time_s)
        return (state_partials(coast)[:, :3] @ transitions).reshape(-1, 6)

    return solve_batch(residuals_m, guess.elements, ELEMENT_STEPS, jacobian)
