"""Smith's (1999) global and operational plans, by sequential convex programming in place of his genetic algorithm."""

import math
from dataclasses import dataclass

import numpy as np

from geo_mpc._core.arguments import number
from geo_mpc._core.arrays import Array, unwrap_rad, wrap_rad
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError, SolverError
from geo_mpc._physics.elements import to_elements
from geo_mpc.constellation._box import OFFSETS
from geo_mpc.constellation._elements import AXIS, LONGITUDE
from geo_mpc.constellation._flight import Flight
from geo_mpc.constellation._linear import ImpulseModel
from geo_mpc.constellation._programme import MAX_PLAN_MPS, BurnProgramme
from geo_mpc.constellation._propagator import Coast, CoastSequence
from geo_mpc.constellation._satellite import NODES_PER_REVOLUTION, Mission, Satellite

_MAX_GLOBAL_DAYS = 400
_ARC_NODES = 1000  # An arc lasts about 30 revolutions, in which a satellite stays near its reference.
_MAX_ARC_DECAY_M = 500.0  # An arc is shortened if the orbit would decay by more than this.
_MAX_ITERATIONS = 15
_FULL_ITERATIONS = 3  # Later iterations plan again only from shortly before the first violation.
_MARGIN = 0.004  # This fraction of each limit is reserved for the error of the linear model.
_STAGE_ONE_MARGIN = 0.05  # The first stage uses a smaller box, so that the second stage remains feasible.
_NEW_NODE_WEIGHT = 1.03  # A small penalty on moving a burn helps the iterations to converge.
_MIN_IMPROVEMENT = 0.01  # The iterations stop when the next would save less than this fraction of the delta-v.


def plan_global(satellite: Satellite, days: float) -> Flight:
    """Find the minimum-delta-v burns that keep a satellite inside its box throughout (Smith 1999, section 5-3).

    Each iteration solves a convex programme for the burns, propagates them numerically, and linearises about the
    result. The plan is open loop. It usually ends at the edge of the box, which saves delta-v only once, so a short
    plan understates the cost of a continuing mission.

    Parameters
    ----------
    satellite : Satellite
        It must start inside its box.
    days : float
        The duration, from 0.1 to 400.

    Returns
    -------
    Flight
        The propagated plan. Its `ok` is false if 15 iterations found no plan that stays inside the box.

    Raises
    ------
    InputError
        If the satellite starts outside the box, or the box is too narrow to hold.
    SolverError
        If the linear programme's solver fails.

    Examples
    --------
    >>> from geo_mpc.constellation import Box, Elements, Perturbations, Satellite, plan_global
    >>> forces = Perturbations("2025-01-01", drag_m2pkg=0.02, solar_flux_sfu=150)
    >>> flight = plan_global(Satellite(Elements(6878e3, 0, 53), Box(phase_deg=0.2), forces), 4)
    >>> flight.ok, round(flight.delta_v_mps, 1)
    (True, 0.1)
    """
    mission = Mission(satellite, days, _MAX_GLOBAL_DAYS)
    prediction = _FreeDrift(mission).from_node(mission.uncontrolled, 0)
    return Flight(
        mission, _iterate_plan(mission, mission.uncontrolled, prediction, _Window(mission.end_s, MAX_PLAN_MPS))
    )


def plan_operational(
    satellite: Satellite, days: float, *, window_days: float = 1.0, max_cycle_mps: float = 15.0
) -> Flight:
    """Burn only when the satellite is about to leave its box, then coast as long as possible.

    Burns are allowed in a window around each predicted exit (Smith 1999, section 5-4). The first stage maximises the
    time to the next exit, within `max_cycle_mps`. The second minimises the delta-v that keeps the satellite inside the
    box until then. The method is greedy, so it tends to cost more than `plan_global`.

    Parameters
    ----------
    satellite : Satellite
        It must start inside its box.
    days : float
        The duration, from 0.1 to 1100.
    window_days : float
        How long before and after the predicted exit burns are allowed, from 0.25 to 10.
    max_cycle_mps : float
        The maximum delta-v that one window may use, from 0.001 to 2000.

    Returns
    -------
    Flight
        All the cycles, propagated numerically. Check its `ok`.

    Raises
    ------
    InputError
        If the satellite starts outside the box, or the box is too narrow to hold.
    SolverError
        If the linear programme's solver fails.

    Examples
    --------
    >>> from geo_mpc.constellation import Box, Elements, Perturbations, Satellite, plan_operational
    >>> forces = Perturbations("2025-01-01", drag_m2pkg=0.02, solar_flux_sfu=150)
    >>> plan_operational(Satellite(Elements(6878e3, 0, 53), Box(phase_deg=0.2), forces), 4, window_days=0.5).ok
    True
    """
    window_s = number("window_days", window_days, 0.25, 10) * DAY_S
    max_mps = number("max_cycle_mps", max_cycle_mps, 1e-3, MAX_PLAN_MPS)
    mission = Mission(satellite, days)
    free_drift = _FreeDrift(mission)
    path = mission.uncontrolled
    exit_s = _next_exit_s(mission, path, 0.0)
    while exit_s is not None:
        # A window opens no earlier than the last burn of the one before.
        opens_s = max(exit_s - window_s, path.coasts[-1].start_s + 1 if path.burns_mps else 0.0)
        window = _Window(exit_s + window_s, max_mps)
        prediction = free_drift.from_node(path, int(np.searchsorted(mission.grid_s[:-1], opens_s)))
        path = _iterate_plan(mission, path, _longest_feasible_horizon(prediction, window), window)
        exit_s = _next_exit_s(mission, path, window.closes_s)
    return Flight(mission, path)


@dataclass(frozen=True)
class _Window:
    """The latest time at which a plan may burn, and the maximum delta-v that it may use."""

    closes_s: float
    max_mps: float


@dataclass(frozen=True)
class _Prediction:
    """The offsets that a linear model predicts without further burns."""

    model: ImpulseModel
    free: Array
    """The limited offsets, as fractions of their limits."""
    deviations: Array
    """F^-1 x, where x is the deviation of the elements from those about which the model was linearised."""

    def head(self, count: int) -> "_Prediction":
        return _Prediction(self.model[:count], self.free[:count], self.deviations[:count])

    def limits(self, margin: float) -> tuple[Array, Array]:
        """The tightened limits. The margin grows from zero, like the model's error, so a plan may start on a limit."""
        times_s = self.model.times_s
        growth = ((times_s - times_s[0]) / max(times_s[-1] - times_s[0], 1.0)) ** 0.25
        upper = np.broadcast_to(1 - margin * growth[:, None], self.free.shape)
        return -upper, upper


class _FreeDrift:
    """The uncontrolled drift from the reference orbit, propagated in short arcs that each start on the reference.

    A single long arc would descend into denser air than a controlled satellite meets, and might re-enter.
    """

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        grid_s = mission.grid_s
        start = mission.normalised(mission.offsets(mission.uncontrolled, grid_s[:1]))[0]
        if abs(start).max() > 1:
            name = OFFSETS[mission.limited[abs(start).argmax()]]
            raise InputError(
                f"The satellite starts outside its box: {name} is at {abs(start).max():.4g} times its limit. "
                "Widen the box, or move the satellite into it first with geo_mpc.targeting."
            )
        self._reference = mission.reference.mean(grid_s)
        self._model = ImpulseModel.about(grid_s, self._reference, mission.limited, mission.limits[mission.limited])
        self._drift = np.zeros((len(grid_s), 6))
        probe_s = np.array([0, mission.period_s])
        decay_m = abs(np.diff(mission.uncontrolled.mean(probe_s)[:, AXIS])[0])
        length = min(round(NODES_PER_REVOLUTION * max(_MAX_ARC_DECAY_M / (decay_m + 1e-9), 2)), _ARC_NODES)
        for first in range(0, len(grid_s) - 1, length):
            nodes = slice(first, first + length + 1)
            state = mission.reference.states(grid_s[nodes][:1])[0]
            deviations = self._initial_deviations(
                CoastSequence((Coast(mission.satellite.forces, grid_s[first], to_elements(state)),)), nodes
            )
            self._drift[nodes] = self._drift[first] + deviations - deviations[0]
            self._check_width(nodes, deviations)

    def from_node(self, path: CoastSequence, first: int) -> _Prediction:
        model = self._model[first:]
        deviations = self._initial_deviations(path, slice(first, first + 1)) + self._drift[first:] - self._drift[first]
        free = model.response(deviations)
        now = self._mission.normalised(self._mission.offsets(path, model.times_s[:1]))
        return _Prediction(model, free - free[0] + now, deviations)

    def _initial_deviations(self, path: CoastSequence, nodes: slice) -> Array:
        change = path.mean(self._mission.grid_s[nodes]) - self._reference[nodes]
        change[:, LONGITUDE] = unwrap_rad(wrap_rad(change[:, LONGITUDE]))
        return np.linalg.solve(self._model.transition[nodes], change[:, :, None])[:, :, 0]

    def _check_width(self, nodes: slice, deviations: Array) -> None:
        """Mean elements are averages over a revolution, so they cannot be controlled within one revolution."""
        lag = math.floor(NODES_PER_REVOLUTION)
        moves = abs(self._model[nodes][lag:].response(deviations[lag:] - deviations[:-lag])).max(axis=0, initial=0)
        if moves.max() > 1:
            column = self._mission.limited[moves.argmax()]
            raise InputError(
                f"The box cannot be held: {OFFSETS[column]} drifts by {moves.max() * self._mission.limits[column]:.3g} "
                f"in one revolution, and its limit is {self._mission.limits[column]:g}. Widen it."
            )


def _iterate_plan(mission: Mission, before: CoastSequence, prediction: _Prediction, window: _Window) -> CoastSequence:
    """Plan, propagate and linearise again, until the box is satisfied and the delta-v has converged."""
    start_s = prediction.model.times_s[0]
    earlier = len(before.burns_mps)
    best = before
    # Plans are ranked by their largest normalised offset, which counts as 1 inside the box, and then by delta-v.
    best_score = (math.inf, math.inf)
    flown_mps = np.zeros((len(prediction.free), 3))
    for count in range(_MAX_ITERATIONS):
        margin = min(_MARGIN * 1.5 ** max(count - 3, 0), 0.9 * _STAGE_ONE_MARGIN)
        burns_mps = _min_delta_v_burns(prediction, margin, window, np.linalg.norm(flown_mps, axis=1) > 0)
        if burns_mps is None:
            # The propagation has shown that the feasible horizon is shorter than the first stage predicted.
            prediction = _longest_feasible_horizon(prediction, window)
            burns_mps = _min_delta_v_burns(prediction, margin, window, np.zeros(len(prediction.free), dtype=bool))
        if burns_mps is None:
            raise SolverError(
                "The second stage found no plan for the horizon that the first stage chose. Try a slightly wider box."
            )
        cost_mps = np.linalg.norm(np.vstack([*before.burns_mps[earlier:], burns_mps]), axis=1).sum()
        if best_score[0] == 1 and cost_mps >= (1 - _MIN_IMPROVEMENT) * best_score[1]:
            break
        path = _with_plan(mission, before, prediction, burns_mps)

        times_s = mission.nodes_s(path, start_s, prediction.model.times_s[-1])
        normalised = mission.normalised(mission.offsets(path, times_s))
        score = (max(abs(normalised).max(), 1), cost_mps)
        if score < best_score:
            best = path
            best_score = score
        outside = abs(normalised).max(axis=1) > 1
        if count >= _FULL_ITERATIONS and outside.any() and window.closes_s >= mission.end_s:
            # Errors grow along a long plan, so its beginning is fixed, except for the last two burns before the exit.
            kept = int(np.searchsorted(path.burn_times_s, times_s[outside.argmax()])) - 2
            if kept > len(before.burns_mps):
                before = CoastSequence(path.coasts[: kept + 1], path.burns_mps[:kept])
                start_s = path.burn_times_s[kept - 1]
                normalised = normalised[times_s >= start_s]
                times_s = times_s[times_s >= start_s]
        model = ImpulseModel.about(times_s, path.mean(times_s), mission.limited, mission.limits[mission.limited])
        flown_mps = np.zeros((len(times_s), 3))
        new = slice(len(before.burns_mps), None)
        np.add.at(flown_mps, np.searchsorted(times_s, path.burn_times_s[new]), np.reshape(path.burns_mps[new], (-1, 3)))
        deviations = -model.initial_deviations(flown_mps)
        prediction = _Prediction(model, normalised + model.response(deviations), deviations)
    return best


def _min_delta_v_burns(prediction: _Prediction, margin: float, window: _Window, in_use: Array) -> Array | None:
    weights = np.where(in_use, 1.0, _NEW_NODE_WEIGHT)
    weights[(prediction.model.times_s > window.closes_s) & ~in_use] = np.inf
    programme = BurnProgramme(prediction.model, prediction.free, window.max_mps)
    lower, upper = prediction.limits(margin)
    burns_mps = programme.solve(lower, upper, weights)
    if burns_mps is None or not burns_mps[~in_use].any():
        return burns_mps
    return programme.with_fewer_burns(lower, upper, burns_mps)


def _with_plan(mission: Mission, before: CoastSequence, prediction: _Prediction, burns_mps: Array) -> CoastSequence:
    """Add the burns, each retimed to its planned place in the orbit, because earlier burns shift the phase."""
    model = prediction.model
    nodes = np.flatnonzero(np.linalg.norm(burns_mps, axis=1) > 1e-9)
    deviations = prediction.deviations + model.initial_deviations(burns_mps)
    phase_shift_rad = wrap_rad(np.vecdot(model.transition[nodes, LONGITUDE], deviations[nodes]))
    times_s = (model.times_s[nodes] - phase_shift_rad / (2 * math.pi) * mission.period_s).clip(*model.times_s[[0, -1]])
    order = np.argsort(times_s, kind="stable")
    return before.with_burns(times_s[order], burns_mps[nodes[order]])


def _longest_feasible_horizon(prediction: _Prediction, window: _Window) -> _Prediction:
    """Smith's first stage: find the longest feasible horizon by bisection, and truncate the prediction there."""
    times_s = prediction.model.times_s

    def is_feasible(count: int) -> bool:
        head = prediction.head(count)
        weights = np.where(times_s[:count] <= window.closes_s, 1.0, np.inf)
        programme = BurnProgramme(head.model, head.free, window.max_mps)
        return programme.solve(*head.limits(_STAGE_ONE_MARGIN), weights) is not None

    feasible = int(np.searchsorted(times_s, window.closes_s, side="right"))
    if not is_feasible(feasible):
        raise InputError(
            f"The box cannot be held from day {times_s[0] / DAY_S:.1f} on {window.max_mps:g} m/s. "
            "Widen it, or raise max_cycle_mps in an operational plan."
        )
    infeasible = min(2 * feasible, len(times_s))
    while feasible < infeasible and is_feasible(infeasible):
        feasible = infeasible
        infeasible = min(2 * feasible, len(times_s))
    while infeasible - feasible > NODES_PER_REVOLUTION:
        trial = (feasible + infeasible) // 2
        if is_feasible(trial):
            feasible = trial
        else:
            infeasible = trial
    return prediction.head(feasible)


def _next_exit_s(mission: Mission, path: CoastSequence, start_s: float) -> float | None:
    for first in range(int(np.searchsorted(mission.grid_s, start_s)), len(mission.grid_s), _ARC_NODES // 4):
        times_s = mission.grid_s[first : first + _ARC_NODES // 4]
        outside = abs(mission.normalised(mission.offsets(path, times_s))).max(axis=1) > 1
        if outside.any():
            return float(times_s[outside.argmax()])
    return None
