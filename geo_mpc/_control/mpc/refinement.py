"""Switching-time refinement: moves and stretches pulses, on their exact response.

Each step is a linear programme in the pulses' centres and lengths, inside a trust region, with derivatives
from CasADi. The rules are linear in those times, so every step keeps them exactly.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S, EARTH_RATE_RADPS, HOUR_S
from geo_mpc._control.mpc.outlook import Effects, Outlook
from geo_mpc._control.mpc.pulses import CLEARANCE_S, NEGLIGIBLE_MPS, Pulse, Scheduler
from geo_mpc._control.mpc.slots import Slots
from geo_mpc._control.mpc.solvers import InfeasibleError
from geo_mpc._control.mpc.tactics import Answer, Cut, Tactics, Variables
from geo_mpc._mission.rules import firing_by_day_s

_NEIGHBOURS_S = 12 * HOUR_S
_TIME_TOLERANCE_S = 1e-3


@dataclass(frozen=True)
class Schedule:
    """Pulses for the days that will be flown, and impulse by slot for the rest."""

    pulses: list[Pulse]
    slots: Slots
    amounts_mps: Array
    path_mps: Array
    cost: float
    foreseen_cost: float
    """As the linear step saw it."""
    dropped: list[Pulse]


class Step:
    """Variables are each pulse's added impulse, its moves later and earlier, and then the slots' impulses."""

    def __init__(
        self,
        outlook: Outlook,
        scheduler: Scheduler,
        pulses: Sequence[Pulse],
        slots: Slots,
        trust_s: float,
        cuts: dict[Cut, None],
        square: Array | None = None,
        least_mps: Array | None = None,
    ) -> None:
        self._outlook, self._scheduler, self._pulses, self._slots = outlook, scheduler, pulses, slots
        self._engines = engines = scheduler.engines
        self._trust_s, self._count = trust_s, len(pulses)
        self._thruster = np.array([pulse.thruster for pulse in pulses], dtype=int)
        self._edges_s = np.array([(pulse.start_s, pulse.end_s) for pulse in pulses]).reshape(-1, 2)
        self._push_mps2 = engines.accelerations_mps2[self._thruster]
        self._duration_s = self._edges_s[:, 1] - self._edges_s[:, 0]
        self._shortest_s = np.array([scheduler.shortest_s(j) for j in self._thruster])
        self._longest_s = np.array([engines.thrusters[j].longest_on_s for j in self._thruster])

        spread = engines.directions[slots.thruster] / slots.length_s[:, None]
        self._slot_effects = outlook.spans(np.column_stack([slots.start_s, slots.end_s]), spread)
        self._full_mps = engines.accelerations_mps2[slots.thruster] * slots.length_s
        variables = Variables(
            self._slot_effects,
            engines.costs[slots.thruster] * (square is None),
            np.zeros(len(slots)) if least_mps is None else np.minimum(least_mps, self._full_mps),
            self._full_mps,
        )
        base_mps = outlook.free_mps
        if pulses:
            variables = Variables.join(self._pulse_variables(), variables)
            base_mps = base_mps + outlook.change_mps(self._pulse_effects(self._edges_s))
        self._tactics = Tactics(outlook, engines, base_mps, variables, cuts, square)
        self._add_timing_rules()
        self._add_crowding()
        self._add_daily_limit()

    def relaxed(self) -> Schedule:
        """The best step if pulses might be as short and as many as they like."""
        return self._schedule(self._tactics.solve(), np.zeros(self._count, dtype=bool))

    def legal(self) -> Schedule:
        """Settles each doubtful pulse in turn, by trying it both ways."""
        self._dropped = np.zeros(self._count, dtype=bool)
        answer = self._tactics.solve()
        while choices := self._doubts(answer):
            trials = []
            for k, keep in choices:
                self._settle(k, keep)
                try:
                    trials.append((self._tactics.solve(), k, keep))
                except InfeasibleError:
                    if not keep:
                        raise
                self._settle(k, None)
            answer, k, keep = min(trials, key=lambda trial: trial[0].cost)
            self._settle(k, keep)
        return self._schedule(answer, self._dropped)

    def _doubts(self, answer: Answer) -> list[tuple[int, bool]]:
        """The ways to mend one broken rule, as a pulse and whether to keep it."""
        duration_s = self._duration_s + answer.amounts[: self._count] / self._push_mps2
        alive = np.flatnonzero((duration_s * self._push_mps2 > NEGLIGIBLE_MPS) & ~self._dropped)
        by_day = defaultdict(list)
        for k in alive.tolist():
            by_day[self._pulses[k].thruster, self._pulses[k].day].append(k)
        for key, own in by_day.items():
            if len(own) > self._scheduler.starts_left(*key):
                return [(k, False) for k in own]
        for k in alive.tolist():
            if duration_s[k] < self._shortest_s[k] - _TIME_TOLERANCE_S:
                return [(k, False), (k, True)]
        return []

    def _settle(self, k: int, keep: bool | None) -> None:
        """Hold a pulse to its least time or more, drop it, or (None) leave it free."""
        self._dropped[k] = keep is False
        if keep is not None:
            self._before = self._lower[k], self._upper[k]
            self._lower[k] = (self._shortest_s[k] * keep - self._duration_s[k]) * self._push_mps2[k]
            self._upper[k] = self._upper[k] if keep else self._lower[k]
        else:
            self._lower[k], self._upper[k] = self._before
        columns = k + self._count * np.arange(3)
        reach = 0.0 if keep is False else 1.0
        self._tactics.solver.bound_columns(
            columns, np.array([self._lower[k], 0, 0]), np.array([self._upper[k], reach, reach])
        )
        own = np.flatnonzero((self._rule_pulses == k).any(axis=1))
        void = self._dropped[self._rule_pulses[own]].any(axis=1)
        self._tactics.solver.cap_rows(self._rule_rows[own], np.where(void, np.inf, self._rule_room_s[own]))

    def _pulse_effects(self, edges_s: Array) -> Effects:
        return self._outlook.spans(edges_s, self._engines.directions[self._thruster] * self._push_mps2[:, None])

    def _pulse_variables(self) -> Variables:
        directions, costs = self._engines.directions[self._thruster], self._engines.costs[self._thruster]
        sweep = directions * (self._push_mps2 * self._trust_s)[:, None]
        impulses_mps = np.stack(
            [np.vstack([directions / 2, -sweep, sweep]), np.vstack([directions / 2, sweep, -sweep])], axis=1
        )
        effects = self._outlook.kicks(np.tile(self._edges_s, (3, 1)), impulses_mps)
        # A move turns the impulse, and a linear step cannot see what that loses. Charging it stops idle moves.
        turning = costs * self._push_mps2 * self._duration_s * (EARTH_RATE_RADPS * self._trust_s) ** 2 / 4
        longest_s = np.minimum(
            self._longest_s - CLEARANCE_S, np.maximum(self._duration_s, self._shortest_s) + 8 * self._trust_s
        )
        self._lower = -self._duration_s * self._push_mps2
        self._upper = (np.maximum(longest_s, self._shortest_s) - self._duration_s) * self._push_mps2
        moves = np.ones(2 * self._count)
        return Variables(
            effects,
            np.concatenate([costs, turning, turning]),
            np.append(self._lower, 0 * moves),
            np.append(self._upper, moves),
        )

    def _edge_rows(self) -> tuple[Array, Array]:
        """How each pulse's start and end, in seconds, change with the variables."""
        move = (
            np.hstack([np.zeros((self._count, self._count)), np.eye(self._count), -np.eye(self._count)]) * self._trust_s
        )
        grow = np.eye(self._count, 3 * self._count) / (2 * self._push_mps2[:, None])
        return move - grow, move + grow

    def _add_timing_rules(self) -> None:
        starts, ends = self._edge_rows()
        rules: list[tuple[Array, float, int, int]] = []
        for k, pulse in enumerate(self._pulses):
            rules += [
                (-starts[k], pulse.start_s - max(pulse.room_s[0], pulse.day * DAY_S), k, k),
                (starts[k], self._scheduler.latest_start_s(pulse) - pulse.start_s, k, k),
                (ends[k], pulse.room_s[1] - pulse.end_s, k, k),
            ]
            for later, other in enumerate(self._pulses[k + 1 :], k + 1):
                if (gap_s := self._scheduler.gap_s(pulse, other)) is not None:
                    rules.append((ends[k] - starts[later], other.start_s - pulse.end_s - gap_s, k, later))
        reach_s = _NEIGHBOURS_S + self._shortest_s.max(initial=0.0)
        rules = [rule for rule in rules if rule[1] < reach_s]
        matrix = np.zeros((len(rules), 3 * self._count + len(self._slots)))
        matrix[:, : 3 * self._count] = np.array([rule[0] for rule in rules]).reshape(len(rules), 3 * self._count)
        self._rule_room_s = np.maximum([rule[1] for rule in rules], 0.0)
        self._rule_pulses = np.array([rule[2:] for rule in rules], dtype=int).reshape(-1, 2)
        self._rule_rows = self._tactics.add_rows(matrix, self._rule_room_s)

    def _add_crowding(self) -> None:
        if (crowd := self._engines.crowd()) is None:
            return
        own = np.flatnonzero(crowd[0][self._slots.thruster])
        cells, place = np.unique(self._slots.cell[own], return_inverse=True)
        first_s, last_s = np.full(len(cells), np.inf), np.full(len(cells), -np.inf)
        np.minimum.at(first_s, place, self._slots.start_s[own])
        np.maximum.at(last_s, place, self._slots.end_s[own])
        matrix = np.zeros((len(cells), 3 * self._count + len(self._slots)))
        matrix[place, 3 * self._count + own] = 1 / self._engines.accelerations_mps2[self._slots.thruster[own]]
        self._tactics.add_rows(matrix, crowd[1] * (last_s - first_s))

    def _add_daily_limit(self) -> None:
        if (most_s := self._engines.rules.max_firing_s_per_day) is None:
            return
        times_s, (starts, ends) = self._outlook.times_s, self._edge_rows()
        used_s = firing_by_day_s(self._scheduler.standing)
        for day in range(int(times_s[0] // DAY_S), int(times_s[-1] // DAY_S) + 1):
            # A pulse counts in full toward each day that it may reach, unless it spans midnight already.
            low_s, high_s = day * DAY_S, (day + 1) * DAY_S
            first_s, last_s = self._edges_s.T
            begun = np.array([pulse.day for pulse in self._pulses], dtype=int)
            spills = (begun == day - 1) & (last_s > low_s)
            whole = (begun == day) & (last_s <= high_s)
            cut = (begun == day) & (last_s > high_s)
            row = (spills | whole) @ ends - (whole | cut) @ starts
            firing_s = (np.clip(self._edges_s, low_s, high_s) @ [-1.0, 1.0]).sum()
            slots = (self._slots.start_s // DAY_S == day) / self._engines.accelerations_mps2[self._slots.thruster]
            left_s = max(most_s - used_s.get(day, 0.0) - 0.05, 0.0)
            self._tactics.add_rows(np.append(row, slots)[None], np.array([left_s - firing_s]))

    def _schedule(self, answer: Answer, dropped: Array) -> Schedule:
        added_mps, later, earlier = answer.amounts[: 3 * self._count].reshape(3, -1)
        amounts_mps = np.clip(answer.amounts[3 * self._count :], 0.0, self._full_mps)
        duration_s = np.where(dropped, 0.0, np.maximum(self._duration_s + added_mps / self._push_mps2, 0.0))
        centre_s = self._edges_s.mean(axis=1) + (later - earlier) * self._trust_s
        edges_s = centre_s[:, None] + duration_s[:, None] * np.array([-0.5, 0.5])
        alive = duration_s * self._push_mps2 > NEGLIGIBLE_MPS
        pulses = [replace(p, start_s=s, end_s=e) for p, (s, e) in zip(self._pulses, edges_s.tolist(), strict=True)]
        path_mps, costs = answer.path_mps, self._engines.costs
        if self._count:
            effects = Effects.join(self._pulse_effects(edges_s), self._slot_effects)
            path_mps = self._outlook.free_mps + self._outlook.change_mps(effects, np.append(alive, amounts_mps))
        fuel = costs[self._thruster] @ (duration_s * self._push_mps2) + costs[self._slots.thruster] @ amounts_mps
        return Schedule(
            pulses=sorted((pulses[k] for k in np.flatnonzero(alive)), key=lambda pulse: pulse.start_s),
            slots=self._slots,
            amounts_mps=amounts_mps,
            path_mps=path_mps,
            cost=fuel + self._tactics.penalty(path_mps),
            foreseen_cost=fuel + self._tactics.penalty(answer.path_mps),
            dropped=[self._pulses[k] for k in np.flatnonzero(~alive)],
        )
