"""The pulse search, which turns the relaxed plan into one that the thrusters can fly.

It is a local search. Its effort is limited by iteration counts, and never by the clock.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geo_mpc._control.mpc.lexicographic import minimise_violation
from geo_mpc._control.mpc.options import PlannerOptions
from geo_mpc._control.mpc.pulses.placement import Pulse, Scheduler
from geo_mpc._control.mpc.pulses.refinement import Schedule, SwitchingStep
from geo_mpc._control.mpc.pulses.selection import eliminate, near, open_to
from geo_mpc._control.mpc.short_horizon.condensed import Cut, Inputs
from geo_mpc._control.mpc.short_horizon.prediction import Prediction
from geo_mpc._control.timetable import Timetable
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._scenario.burns import Burn
from geo_mpc.problem._actuators import NEGLIGIBLE_MPS, Actuators, ControlIntervals
from geo_mpc.problem._costs import TYPICAL_MPS2, Cost, propellant_weights
from geo_mpc.problem._problem import ControlProblem


class PulseSearch:
    def __init__(
        self,
        problem: ControlProblem,
        prediction: Prediction,
        timetable: Timetable,
        control_end_s: float,
        options: PlannerOptions,
    ) -> None:
        """Pulses are sought up to `control_end_s`. Later intervals stay relaxed, because a later plan revises them."""
        self.problem = problem
        self._options = options
        self.solves = 0
        """The number of programmes that have been set up."""
        self._prediction = prediction
        self._control_end_s = control_end_s
        self.scheduler = Scheduler(problem.actuators, timetable, options)
        self._cuts: dict[Cut, None] = {}
        intervals = problem.intervals
        edges_s = np.column_stack([intervals.start_s, intervals.end_s])
        response = prediction.of_spans(edges_s, problem.interval_inputs)
        self._inputs = Inputs(
            response, intervals.impulses, problem.interval_costs, np.zeros(len(intervals)), intervals.max_mps
        )
        self._stays_relaxed = self._may_stay_relaxed(intervals)
        self._everywhere = np.ones(len(intervals), dtype=bool)
        self._useful = self._everywhere.copy()
        self._tolerance = 0.0
        self._good_cost = 0.0

    def relaxed(self) -> Schedule:
        """The lexicographic optimum with throttling allowed and no cost for starts.

        As a side effect, `self.problem` is replaced by the problem with any limits that had to be relaxed.
        """

        def solve(problem: ControlProblem) -> Schedule:
            self.problem = problem
            curvatures = problem.interval_curvatures
            self._first_step = self._step(self._everywhere, curvatures=curvatures if curvatures.any() else None)
            return self._first_step.relaxed()

        self.problem, relaxed = minimise_violation(self.problem, solve(self.problem), solve, 1, self._options)
        return relaxed

    def best(self) -> Schedule:
        """Solve the relaxed problem, drop the burns that are not worth a start, and turn the others into pulses."""
        relaxed = self.relaxed()
        step = self._first_step
        if self.problem.interval_curvatures.any():
            if not self.problem.actuators.start_costs.any():
                return self.following(relaxed.delta_v_mps)
            # The thrusters with a quadratic cost keep their thrust, and the search is for the others' pulses.
            is_kept = self.problem.interval_curvatures > 0
            upper_mps = np.where(is_kept, relaxed.delta_v_mps, self._inputs.upper)
            self._inputs = replace(self._inputs, lower=upper_mps * is_kept, upper=upper_mps)
            step = self._step(self._everywhere)
            relaxed = step.relaxed()
        if not self._has_pulses(relaxed):
            return relaxed
        self._useful = step.reduced_costs() < self._options.max_reduced_cost * self._inputs.cost
        self._useful |= relaxed.delta_v_mps > 0
        if self.problem.actuators.start_costs.any():
            relaxed = eliminate(self._step(self._useful & self._open_to(relaxed)), self.scheduler, self._control_end_s)
            self._useful &= self._open_to(relaxed)
        return self._as_pulses(relaxed)

    def following(self, delta_v_mps: Array, strictly: bool = False) -> Schedule:
        """Realise a given relaxed plan: throttled intervals keep their thrust, and pulses reach the same final state.

        With `strictly`, no pulse is sought where that plan has no burn.
        """
        problem = self.problem
        intervals = problem.intervals
        actuators = problem.actuators
        states_mps = self._prediction.free_mps + self._prediction.forced_mps(self._inputs.response, delta_v_mps)
        terminal = problem.terminal
        weights = 10 * terminal.far_weight
        target_mps = states_mps[terminal.nodes, terminal.states]
        terminal = replace(
            terminal, target_mps=target_mps, costate=0 * weights, near_weight=weights, far_weight=weights
        )
        fuel = Cost("propellant", per_mps=propellant_weights(actuators.scenario))
        actuators = Actuators(actuators.scenario, actuators.thrusters, actuators.mass_kg, [fuel])
        self.problem = replace(problem, actuators=actuators, terminal=terminal, allowances=())
        self.scheduler = Scheduler(actuators, self.scheduler.timetable, self._options)

        # A small part of each interval's delta-v is left free, so that the solver can correct rounding errors in the
        # given plan.
        is_used = delta_v_mps > 1e-3 * TYPICAL_MPS2 * intervals.length_s
        kept_mps = (1 - self._options.optimality_gap) * delta_v_mps * is_used
        upper_mps = intervals.max_mps
        if strictly:
            nearby = near(intervals, self.scheduler.merged(intervals, kept_mps), self._options.merge_gap_s / 2)
            upper_mps = np.where(actuators.continuous[intervals.thruster], delta_v_mps, upper_mps * nearby)
            kept_mps = np.where(actuators.continuous[intervals.thruster], delta_v_mps, np.minimum(kept_mps, upper_mps))
        self._inputs = replace(self._inputs, cost=self.problem.interval_costs, lower=kept_mps, upper=upper_mps)
        relaxed = self._step(self._everywhere).relaxed()
        self._inputs = replace(self._inputs, lower=kept_mps * actuators.continuous[intervals.thruster])
        return self._as_pulses(relaxed)

    def burns(self, schedule: Schedule) -> list[Burn]:
        """The burns of a schedule: its pulses, and the intervals of the thrusters that throttle."""
        actuators = self.problem.actuators
        intervals = schedule.intervals
        burns = [self.scheduler.burn(pulse) for pulse in schedule.pulses]
        levels = np.minimum(schedule.delta_v_mps / intervals.max_mps, 1.0)
        for k in np.flatnonzero(actuators.continuous[intervals.thruster] & (schedule.delta_v_mps > NEGLIGIBLE_MPS)):
            thruster = actuators.thrusters[intervals.thruster[k]]
            start_s = round(float(intervals.start_s[k]), 6)
            duration_s = round(float(intervals.end_s[k]) - start_s, 6)
            burns.append(Burn(thruster.name, start_s, duration_s, float(levels[k]) * thruster.thrust_n))
        return burns

    def _may_stay_relaxed(self, intervals: ControlIntervals) -> Array:
        """Which intervals need not become pulses."""
        return self.problem.actuators.continuous[intervals.thruster] | (intervals.start_s >= self._control_end_s)

    def _has_pulses(self, relaxed: Schedule) -> bool:
        return bool((relaxed.delta_v_mps[~self._may_stay_relaxed(relaxed.intervals)] > NEGLIGIBLE_MPS).any())

    def _open_to(self, relaxed: Schedule) -> Array:
        pulses = self.scheduler.merged(relaxed.intervals, relaxed.delta_v_mps, self._control_end_s)
        return open_to(self.scheduler, self.problem.intervals, pulses, self._control_end_s)

    def _as_pulses(self, relaxed: Schedule) -> Schedule:
        if not self._has_pulses(relaxed):
            return relaxed
        weights = self.problem.actuators.propellant_weights[relaxed.intervals.thruster]
        fuel = max((weights * ~self._may_stay_relaxed(relaxed.intervals)) @ relaxed.delta_v_mps, TYPICAL_MPS2 * DAY_S)
        start_costs = self.problem.actuators.start_costs
        relaxed_cost = relaxed.cost + sum(start_costs[pulse.thruster] for pulse in self._candidates(relaxed))
        self._tolerance = self._options.optimality_gap * fuel
        self._good_cost = relaxed_cost + self._tolerance
        best = latest = self._search_from(relaxed, [])
        tabu: list[Pulse] = []
        for restart in range(self._options.max_attempts):
            is_good = best.cost < relaxed_cost + self._options.restart_gap * fuel
            if is_good or not latest.forced or self.solves > self._options.max_programmes:
                break
            self._useful[:] = True
            if restart == 0:
                # A pulse that is too strong even at its minimum length may still be useful, if another partly cancels
                # it.
                found = self._search_from(relaxed, [], keep_all=True)
            else:
                # The relaxed plan relies on pulses that the rules forbid, so find one that does not use them.
                tabu += latest.forced
                found = latest = self._search_from(self._step(~self._near(tabu)).relaxed(), tabu)
            best = min(best, found, key=lambda schedule: schedule.cost)
        return best

    def _candidates(self, relaxed: Schedule) -> list[Pulse]:
        before_s = self._control_end_s + self.problem.actuators.scenario.controller.slot_s / 2
        return self.scheduler.shaped(self.scheduler.merged(relaxed.intervals, relaxed.delta_v_mps, before_s))

    def _search_from(self, relaxed: Schedule, tabu: Sequence[Pulse], keep_all: bool = False) -> Schedule:
        """Place and refine the pulses of a relaxed plan, and then add pulses for as long as that lowers the cost."""
        best = self._refined(self.scheduler.place(self._candidates(relaxed)), keep_all)
        forced = best.forced
        tried = [*tabu, *forced]
        worth_adding = self._tolerance + self.problem.actuators.start_costs.min()
        for _ in range(self._options.max_attempts):
            if best.cost < self._good_cost + worth_adding or self.solves > self._options.max_programmes:
                break
            # Find where more pulses would help, away from those that have already been tried.
            usable = self._clear_of(best.pulses) & ~self._near(tried)
            proposal = self._step(usable, best.pulses, self._options.trust_s / 4).relaxed()
            if proposal.predicted_cost > best.cost - worth_adding:
                break
            self._useful[np.flatnonzero(usable)[proposal.delta_v_mps > 0]] = True
            candidates = self._candidates(proposal)
            found = self._refined(self.scheduler.place(candidates, proposal.pulses), keep_all)
            best = min(best, found, key=lambda schedule: schedule.cost)
            tried += candidates
            if not candidates:
                break
        return replace(best, forced=forced)

    def _refined(self, pulses: Sequence[Pulse], keep_all: bool) -> Schedule:
        """Refine the pulses by sequential linear programming.

        The trust region is adapted by the usual ratio of the actual reduction in cost to the predicted one.
        """

        def step(pulses: Sequence[Pulse], trust_s: float) -> Schedule:
            return self._step(self._clear_of(pulses) & self._stays_relaxed & self._useful, pulses, trust_s).legal(
                keep_all
            )

        trust_s = self._options.trust_s
        first = best = step(pulses, trust_s)
        if best.cost > best.predicted_cost + self._tolerance:
            trust_s /= 3
        for _ in range(self._options.max_steps):
            if best.cost < self._good_cost or not best.pulses:
                break
            found = step(best.pulses, trust_s)
            predicted = best.cost - found.predicted_cost
            gained = best.cost - found.cost
            best = found if gained > 0 else best
            stalled = predicted < 1e-3 * (best.cost - self._good_cost) and gained > 0.7 * predicted
            if predicted < self._tolerance or stalled:
                break
            trust_s *= 2 if gained > 0.7 * predicted else 1 if gained > 0.3 * predicted else 0.25
            trust_s = min(trust_s, self._options.max_shift_s / self._options.stretch_ratio)
        return replace(best, forced=first.forced)

    def _step(
        self, usable: Array, pulses: Sequence[Pulse] = (), trust_s: float = 0.0, curvatures: Array | None = None
    ) -> SwitchingStep:
        self.solves += 1
        problem = replace(self.problem, intervals=self.problem.intervals[usable])
        inputs = self._inputs[usable]
        return SwitchingStep(problem, self._prediction, self.scheduler, inputs, self._cuts, pulses, trust_s, curvatures)

    def _near(self, pulses: Sequence[Pulse]) -> Array:
        return near(self.problem.intervals, pulses, self._options.merge_gap_s / 2) & ~self._stays_relaxed

    def _clear_of(self, pulses: Sequence[Pulse]) -> Array:
        """The intervals in which another pulse could still go."""
        intervals = self.problem.intervals
        centre_s = intervals.centre_s
        clear = self._everywhere.copy()
        for pulse in pulses:
            gaps_s = self.scheduler.gaps_s[pulse.thruster][intervals.thruster]
            clear &= (centre_s <= pulse.start_s - gaps_s) | (centre_s >= pulse.end_s + gaps_s)
        for (thruster, day), count in Counter((pulse.thruster, pulse.day) for pulse in pulses).items():
            if count >= self.scheduler.starts_left(thruster, day):
                clear &= (intervals.thruster != thruster) | (centre_s // DAY_S != day)
        return clear
