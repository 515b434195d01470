"""Switching-time refinement, which moves and stretches pulses using their exact response.

Each step is a linear programme in the pulses' centres and lengths, inside a trust region, with derivatives from CasADi.
The flight rules are linear in those times, so every step satisfies them exactly.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from geo_mpc._control.mpc.pulses.placement import CLEARANCE_S, Pulse, Scheduler
from geo_mpc._control.mpc.pulses.rules import SwitchingRules
from geo_mpc._control.mpc.pulses.steering import SteeringStep
from geo_mpc._control.mpc.short_horizon.condensed import Answer, CondensedForm, Cut, Inputs, slack_cost, violation_mps
from geo_mpc._control.mpc.short_horizon.prediction import InputResponse, Prediction
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, HOUR_S
from geo_mpc._core.solvers.programme import InfeasibleError
from geo_mpc._core.solvers.terms import Terms
from geo_mpc._scenario.steering import AIM_SIZE
from geo_mpc.problem._actuators import NEGLIGIBLE_MPS, ControlIntervals
from geo_mpc.problem._chance import Impulses
from geo_mpc.problem._firing_rows import daily_rows, duty_rows, fan_rows, simultaneous_rows
from geo_mpc.problem._problem import ControlProblem

# A pulse has four variables: the delta-v added and removed (in m/s), and the shifts later and earlier (in units of the
# trust region).
_VARIABLES_PER_PULSE = 4


@dataclass(frozen=True)
class Schedule:
    """Pulses for the days that will be flown, and delta-v by interval for the rest."""

    problem: ControlProblem
    pulses: list[Pulse]
    delta_v_mps: Array
    impulses: Impulses
    """The pulses and the intervals together."""
    states_mps: Array
    cost: float
    predicted_cost: float
    """The cost that the linearised step predicted."""
    forced: list[Pulse] = field(default_factory=list)
    """The pulses that had to be dropped or lengthened to satisfy a rule."""

    @property
    def intervals(self) -> ControlIntervals:
        return self.problem.intervals

    @cached_property
    def violation_mps(self) -> Array:
        return violation_mps(self.problem, self.states_mps)


class SwitchingStep:
    """One linear programme of the pulse search.

    Its variables are the changes to the pulses, if there are any, then their steering, and then the intervals' delta-v.
    """

    def __init__(
        self,
        problem: ControlProblem,
        prediction: Prediction,
        scheduler: Scheduler,
        interval_inputs: Inputs,
        cuts: dict[Cut, None],
        pulses: Sequence[Pulse] = (),
        trust_s: float = 0.0,
        curvatures: Array | None = None,
    ) -> None:
        self._problem = problem
        self._prediction = prediction
        self._scheduler = scheduler
        self._interval_inputs = interval_inputs
        self._pulses = pulses
        self._trust_s = trust_s
        self._count = len(pulses)
        self._forced: list[Pulse] = []
        self._thruster = np.array([pulse.thruster for pulse in pulses], dtype=int)
        self._edges_s = np.array([(pulse.start_s, pulse.end_s) for pulse in pulses]).reshape(-1, 2)
        self._aims = np.array([pulse.aim for pulse in pulses]).reshape(-1, AIM_SIZE)
        is_steered = problem.actuators.free_components[self._thruster].any()
        self._steering = SteeringStep(scheduler, prediction, pulses, trust_s) if is_steered else None
        self._duration_s = self._edges_s[:, 1] - self._edges_s[:, 0]
        self._acceleration_mps2 = problem.actuators.accelerations_mps2[self._thruster] * [p.level for p in pulses]
        self._shortest_s = scheduler.shortest_s[self._thruster]
        self._min_s = np.maximum(self._duration_s - self._scheduler.options.stretch_ratio * trust_s, 0.0)
        longest_s = problem.actuators.longest_s[self._thruster]
        self._max_s = np.maximum(
            np.minimum(self._duration_s + self._scheduler.options.stretch_ratio * trust_s, longest_s), self._shortest_s
        )

        base_mps = prediction.free_mps
        inputs = interval_inputs
        if pulses:
            base_mps = base_mps + prediction.forced_mps(self._pulse_response(self._edges_s, self._aims))
            inputs = self._pulse_inputs() + (self._steering.inputs + inputs if self._steering else inputs)
        self._first_interval = len(inputs) - len(interval_inputs)
        self._form = CondensedForm(
            problem, prediction, base_mps, self._impulses(self._edges_s), inputs, cuts, curvatures
        )
        self._add_rules()

    def relaxed(self, allowed: Array | None = None, cutoff: float = np.inf) -> Schedule:
        """The best step that keeps every pulse. The pulses must already satisfy the rules.

        `allowed` is a mask of the intervals that may be used.
        """
        for k in range(self._count):
            self._limit_duration(k, max(min(self._shortest_s[k], self._duration_s[k]), self._min_s[k]), self._max_s[k])
        if allowed is not None:
            inputs = self._interval_inputs
            variables = self._first_interval + np.arange(len(inputs))
            self._form.lp.bound_variables(variables, inputs.lower * allowed, inputs.upper * allowed)
        return self._schedule(self._form.solve(cutoff))

    def reduced_costs(self) -> Array:
        """The reduced cost of each interval in the last solve: how far its cost exceeds its benefit."""
        return self._form.lp.reduced_costs()[self._first_interval :][: len(self._interval_inputs)]

    def legal(self, keep_all: bool) -> Schedule:
        """The best step found that satisfies every rule.

        It branches on each pulse that violates a rule, and keeps the cheaper branch. With `keep_all`, every pulse that
        fits is kept at no less than its minimum length.
        """
        try:
            answer = self._form.solve()
        except InfeasibleError:
            # As placed, the pulses exceed a daily limit by more than the trust region, so let them shrink freely.
            for k in range(self._count):
                self._limit_duration(k, 0.0, self._max_s[k])
            answer = self._form.solve()
        for k in range(self._count * keep_all):
            min_s = self._min_s[k]
            self._limit_duration(k, max(min_s, self._shortest_s[k]), self._max_s[k])
            try:
                answer = self._form.solve()
            except InfeasibleError:
                self._limit_duration(k, min_s, self._max_s[k])
        while choices := self._branches(answer):
            trials = []
            for k, min_s, max_s in choices:
                before = (self._min_s[k], self._max_s[k])
                self._limit_duration(k, min_s, max_s)
                try:
                    trial = self._form.solve()
                    trials.append((trial.cost + self._cost_of_starts(self._durations_s(trial)), trial, k, min_s, max_s))
                except InfeasibleError:
                    if max_s == 0:
                        raise
                self._limit_duration(k, *before)
            _, answer, k, min_s, max_s = min(trials, key=lambda trial: trial[0])
            self._limit_duration(k, min_s, max_s)
            self._forced.append(self._pulses[k])
        return self._schedule(answer)

    def _durations_s(self, answer: Answer) -> Array:
        added_mps, taken_mps = answer.inputs[: 2 * self._count].reshape(2, -1)
        duration_s = self._duration_s + (added_mps - taken_mps) / self._acceleration_mps2
        duration_s = np.clip(duration_s, self._min_s, self._max_s)
        return duration_s * (
            (duration_s * self._acceleration_mps2 > NEGLIGIBLE_MPS) | (self._min_s >= self._shortest_s)
        )

    def _cost_of_starts(self, duration_s: Array) -> float:
        return float(self._problem.actuators.start_costs[self._thruster] @ (duration_s > 0))

    def _branches(self, answer: Answer) -> list[tuple[int, float, float]]:
        """The ways to repair one violated rule, each as a pulse's index and new limits on its duration."""
        duration_s = self._durations_s(answer)
        kept = np.flatnonzero(duration_s).tolist()
        by_day = defaultdict(list)
        for k in kept:
            by_day[self._pulses[k].thruster, self._pulses[k].day].append(k)
        for key, own in by_day.items():
            if len(own) > self._scheduler.starts_left(*key):
                return [(k, 0.0, 0.0) for k in own]
        for k in kept:
            if duration_s[k] < self._shortest_s[k] - CLEARANCE_S / 4:
                return [(k, 0.0, 0.0), (k, self._shortest_s[k], self._max_s[k])]
        return []

    def _limit_duration(self, k: int, min_s: float, max_s: float) -> None:
        """Limit a pulse's duration. A maximum of zero drops the pulse, and lifts the rules that involve it."""
        was_dropped = self._max_s[k] == 0
        self._min_s[k] = min_s
        self._max_s[k] = max_s
        min_mps = (min_s - self._duration_s[k]) * self._acceleration_mps2[k]
        max_mps = (max_s - self._duration_s[k]) * self._acceleration_mps2[k]
        lower = np.maximum([min_mps, -max_mps, 0.0, 0.0], 0.0)
        upper = np.maximum([max_mps, -min_mps, max_s > 0, max_s > 0], 0.0)
        self._form.lp.bound_variables(k + self._count * np.arange(_VARIABLES_PER_PULSE), lower, upper)
        if was_dropped != (max_s == 0):
            own = np.flatnonzero((self._rules.pulses == k).any(axis=1))
            is_inactive = (self._max_s[self._rules.pulses[own]] == 0).any(axis=1)
            self._form.lp.cap_rows(self._rule_rows[own], np.where(is_inactive, np.inf, self._rules.room_s[own]))

    def _impulses(self, edges_s: Array) -> Impulses:
        return Impulses(self._thruster, edges_s.mean(axis=1), self._acceleration_mps2 * np.diff(edges_s).ravel())

    def _pulse_response(self, edges_s: Array, aims: Array) -> InputResponse:
        inputs = self._problem.actuators.inputs(self._thruster, aims)
        return self._prediction.of_spans(edges_s, inputs * self._acceleration_mps2[:, None])

    def _pulse_inputs(self) -> Inputs:
        actuators = self._problem.actuators
        options = self._scheduler.options
        directions = actuators.inputs(self._thruster, self._aims)
        half = directions / 2
        swept_mps = directions * (self._acceleration_mps2 * self._trust_s)[:, None]
        at_start = np.vstack([half, -half, -swept_mps, swept_mps])
        at_end = np.vstack([half, -half, swept_mps, -swept_mps])
        response = self._prediction.of_impulses(
            np.tile(self._edges_s, (_VARIABLES_PER_PULSE, 1)), np.stack([at_start, at_end], axis=1)
        )

        centre_s = self._edges_s.mean(axis=1)
        size_mps = self._acceleration_mps2 * self._duration_s
        costs, later, earlier = (actuators.unit_costs(self._thruster, centre_s + k * self._trust_s) for k in (0, 1, -1))
        # A linear step misses the second-order loss of shifting or stretching a pulse. Adding a cost for that loss
        # prevents changes that gain nothing.
        trust_rad = EARTH_RATE_RADPS * self._trust_s
        shift_cost = costs * size_mps * trust_rad**2 / 4
        stretch_cost = (
            costs
            * (
                options.optimality_gap
                + np.sin(EARTH_RATE_RADPS * self._duration_s / 2) * options.stretch_ratio * trust_rad
            )
            / 4
        )
        moving = shift_cost + size_mps * (np.array([later, earlier]) - costs)
        cost = np.concatenate([stretch_cost + costs, stretch_cost - costs, *moving])
        changes_s = np.array([self._max_s - self._duration_s, self._duration_s - self._min_s])
        upper = np.append(np.maximum(changes_s, 0.0) * self._acceleration_mps2, np.ones(2 * self._count))
        sizes_mps = np.repeat([1.0, -1.0, 0.0, 0.0], self._count)
        impulses = Impulses(
            np.tile(self._thruster, _VARIABLES_PER_PULSE), np.tile(centre_s, _VARIABLES_PER_PULSE), sizes_mps
        )
        return Inputs(response, impulses, cost, np.zeros(len(cost)), upper)

    def _add_rules(self) -> None:
        problem = self._problem
        actuators = problem.actuators
        first = self._first_interval
        rules = [rows(actuators, problem.intervals) for rows in (simultaneous_rows, fan_rows, duty_rows)]
        if not self._pulses:
            rules += [
                daily_rows(each, actuators, problem.intervals, problem.committed)
                for each in actuators.firing_constraints
            ]
        for rule in rules:
            if len(rule.upper_h):
                self._form.add_caps(replace(rule.terms, variables=first + rule.terms.variables), rule.upper_h)
        if not self._pulses:
            return
        # These are the derivatives of the starts and then of the ends, in seconds, with respect to the variables.
        grow = np.diag(0.5 / self._acceleration_mps2)
        move = self._trust_s * np.eye(self._count)
        by_variable = np.block([[-grow, grow, move, -move], [grow, -grow, move, -move]])
        by_variable = np.pad(by_variable, ((0, 0), (0, first - _VARIABLES_PER_PULSE * self._count)))
        if self._steering:
            by_stretch, by_steering, room_mps = self._steering.rows()
            by_times = np.hstack([by_stretch, -by_stretch, 0 * by_stretch, 0 * by_stretch])
            self._form.add_caps(Terms.of_dense(np.hstack([by_times, by_steering])), room_mps)
        self._rules = SwitchingRules(self._scheduler, self._pulses, reach_s=12 * HOUR_S + self._shortest_s.max())
        self._rule_rows = self._form.add_caps(Terms.of_dense(self._rules.matrix @ by_variable), self._rules.room_s)
        days = np.arange(problem.nodes_s[0] // DAY_S, problem.nodes_s[-1] / DAY_S).astype(int)
        for constraint in actuators.firing_constraints:
            by_edge, by_interval, room_s = self._rules.daily(constraint, days, problem.intervals)
            self._form.add_caps(Terms.of_dense(np.hstack([by_edge @ by_variable, by_interval])), room_s)

    def _schedule(self, answer: Answer) -> Schedule:
        problem = self._problem
        inputs = self._interval_inputs
        delta_v_mps = np.clip(answer.inputs[self._first_interval :], 0.0, inputs.upper)
        impulses = inputs.impulses.scaled(delta_v_mps)
        if not self._pulses:
            return Schedule(problem, [], delta_v_mps, impulses, answer.states_mps, answer.cost, answer.cost)
        later, earlier = answer.inputs[2 * self._count : _VARIABLES_PER_PULSE * self._count].reshape(2, -1)
        duration_s = self._durations_s(answer)
        centre_s = self._edges_s.mean(axis=1) + (later - earlier) * self._trust_s
        edges_s = centre_s[:, None] + duration_s[:, None] * np.array([-0.5, 0.5])
        aims = self._aims
        if self._steering:
            changes_mps = answer.inputs[_VARIABLES_PER_PULSE * self._count : self._first_interval]
            aims = self._steering.aims(changes_mps, duration_s * self._acceleration_mps2)
        is_kept = duration_s > 0
        pulses = [
            replace(
                self._pulses[k], start_s=float(edges_s[k, 0]), end_s=float(edges_s[k, 1]), aim=tuple(aims[k].tolist())
            )
            for k in np.flatnonzero(is_kept).tolist()
        ]

        response = self._pulse_response(edges_s, aims) + inputs.response
        states_mps = self._prediction.free_mps + self._prediction.forced_mps(response, np.append(is_kept, delta_v_mps))
        pulse_costs = problem.actuators.unit_costs(self._thruster, centre_s) * self._acceleration_mps2
        starts = self._cost_of_starts(duration_s)
        cost = pulse_costs @ duration_s + starts + inputs.cost @ delta_v_mps
        impulses += self._impulses(edges_s)
        cost += problem.terminal.of(states_mps) + slack_cost(problem, states_mps, impulses)
        before = problem.actuators.unit_costs(self._thruster, self._edges_s.mean(axis=1)) * self._acceleration_mps2
        predicted_cost = answer.cost + before @ self._duration_s + starts
        pulses.sort(key=lambda pulse: pulse.start_s)
        return Schedule(problem, pulses, delta_v_mps, impulses, states_mps, cost, predicted_cost, self._forced)
