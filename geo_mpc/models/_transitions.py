"""A linear model's free motion, discretised."""

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import HOUR_S
from geo_mpc._physics.forces.shadow import shadow_cuts_s
from geo_mpc._physics.ground_track import hermite
from geo_mpc.models._model import LinearDynamics, StatePath


class Transitions:
    """A table of the steps x[k+1] = A[k] x[k] + d[k], each stored as the matrix [[A, d], [0, 1]]."""

    def __init__(self, model: LinearDynamics, grid_s: Array, longest_s: float = HOUR_S) -> None:
        """`grid_s` must include every time that between() will be given. Steps over `longest_s` are subdivided."""
        self._model = model
        n = model.layout.size
        start_s = grid_s[0]
        end_s = grid_s[-1]
        self.eclipses_s = model.eclipses_s(start_s, end_s)
        pieces = np.ceil(np.diff(grid_s) / longest_s).astype(int)
        fine_s = np.interp(np.arange(pieces.sum() + 1), np.append(0, pieces.cumsum()), grid_s)
        cuts_s = np.clip(shadow_cuts_s(self.eclipses_s), start_s, end_s)
        self._nodes_s = nodes_s = np.unique(np.concatenate([grid_s, fine_s, cuts_s]))
        steps_s = np.diff(nodes_s)[:, None]

        # The deviation z = x - r from the reference obeys z' = A z + w, where w = f(r, t) - r'.
        reference = model.reference(nodes_s)
        jacobians = model.jacobians(nodes_s)
        rates = model.rates(nodes_s)
        frame_rates = model.frame_rates(nodes_s)
        steady = frame_rates - np.diff(reference, axis=0) / steps_s
        early = rates[:-1] + steady
        middle = model.rates(nodes_s[:-1] + steps_s[:, 0] / 2) + steady
        late = rates[1:] + steady

        # Integrate w by Simpson's rule, with the transition matrix expanded to second order in the step.
        turn = (jacobians[:-1] + jacobians[1:]) * (steps_s[:, :, None] / 2)
        A = np.eye(n) + turn + turn @ turn / 2
        forced = (early + 4 * middle + late + np.vecdot(turn, (early + 2 * middle)[:, None])) * steps_s / 6
        self._steps = np.tile(np.eye(n + 1), (len(A), 1, 1))
        self._steps[:, :n, :n] = A
        self._steps[:, :n, n] = forced + reference[1:] - np.vecdot(A, reference[:-1, None])

        constant = rates + np.vstack([frame_rates, frame_rates[-1:]]) - np.vecdot(jacobians, reference[:, None])
        self._rates = np.concatenate([jacobians, constant[:, :, None]], axis=2)

    def between(self, grid_s: Array) -> tuple[Array, Array]:
        """A and d between times of the table's grid."""
        n = self._model.layout.size
        index = np.searchsorted(self._nodes_s, grid_s)
        counts = np.diff(index)
        total = self._steps[index[:-1]]
        for later in range(1, counts.max()):
            longer = np.flatnonzero(counts > later)
            total[longer] = self._steps[index[longer] + later] @ total[longer]
        return total[:, :n, :n], total[:, :n, n]

    def free_response(self, x0: Array, times_s: Array, forced: StatePath | None = None) -> Array:
        """The free response from the state `x0` at the first of some increasing times within the table.

        `forced` is the closed-form response to the expected thrust. The closed form leaves out how the perturbations
        act on that response, so their contribution is included here.
        """
        n = self._model.layout.size
        first = max(int(np.searchsorted(self._nodes_s, times_s[0], side="right")) - 1, 0)
        last = min(int(np.searchsorted(self._nodes_s, times_s[-1])) + 1, len(self._nodes_s))
        nodes_s = self._nodes_s[first:last]
        steps = self._steps[first : last - 1].copy()
        if forced:
            steps_s = np.diff(nodes_s)
            middle = forced(nodes_s[:-1] + steps_s / 2)
            steps[:, :n, n] += np.vecdot(steps[:, :n, :n], middle[:, None]) - self._model.propagated(middle, steps_s)
        # The steps begin at the node before the first time.
        path = [np.append(self._model.propagated(x0, nodes_s[0] - times_s[0]), 1.0)]
        for step in steps:
            path.append(step @ path[-1])
        at_nodes = np.array(path)
        rates = np.vecdot(self._rates[first:last], at_nodes[:, None])
        states = hermite(nodes_s, at_nodes[:, :n], rates, times_s)
        return states + self._model.propagated(np.tile(x0 - states[0], (len(times_s), 1)), times_s - times_s[0])
