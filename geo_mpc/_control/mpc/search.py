"""From a relaxed plan in slots to one that the thrusters can fly."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S, HOUR_S
from geo_mpc._control.mpc.outlook import Outlook
from geo_mpc._control.mpc.pulses import NEGLIGIBLE_MPS, Pulse, Scheduler
from geo_mpc._control.mpc.refinement import Schedule, Step
from geo_mpc._control.mpc.season import TYPICAL_MPS2
from geo_mpc._control.mpc.slots import Slots
from geo_mpc._control.mpc.tactics import Cut, Variables
from geo_mpc._mission.burns import Burn

_FIRST_TRUST_S, _LARGEST_TRUST_S = 900.0, 3600.0
_MOST_STEPS, _MOST_ADDITIONS, _MOST_RESTARTS = 12, 4, 5
_CLOSE_ENOUGH = 0.004  # Of the relaxed plan's propellant up to the firm time.
_WORTH_A_RESTART = 0.5
_USELESS = 0.5  # A slot that the relaxed plan prices this far above its worth is left out of most steps.
_SHUNNED_S = HOUR_S


class Search:
    def __init__(self, outlook: Outlook, scheduler: Scheduler, slots: Slots, firm_s: float) -> None:
        """Pulses are sought up to `firm_s`. Later slots stay relaxed, as a later plan will settle them."""
        self._outlook, self._scheduler, self._slots, self._firm_s = outlook, scheduler, slots, firm_s
        self._engines = engines = scheduler.engines
        self._cuts: dict[Cut, None] = {}
        spread = engines.directions[slots.thruster] / slots.length_s[:, None]
        self._variables = Variables(
            outlook.spans(np.column_stack([slots.start_s, slots.end_s]), spread),
            engines.costs[slots.thruster],
            np.zeros(len(slots)),
            engines.accelerations_mps2[slots.thruster] * slots.length_s,
        )
        self._settled = scheduler.smooth[slots.thruster] | (slots.start_s >= firm_s)
        self._useful = np.ones(len(slots), dtype=bool)
        self._tolerance = self._good_cost = 0.0

    def best(self) -> Schedule:
        relaxed = self._least_fuel() if self._engines.scenario.controller.objective == "fuel" else self._least_energy()
        if not (relaxed.amounts_mps[~self._settled] > NEGLIGIBLE_MPS).any():
            return relaxed
        fuel = max(self._variables.cost[~self._settled] @ relaxed.amounts_mps[~self._settled], TYPICAL_MPS2 * DAY_S)
        self._tolerance = _CLOSE_ENOUGH * fuel
        self._good_cost = relaxed.cost + self._tolerance
        best = latest = self._from(relaxed, [])
        shunned: list[Pulse] = []
        for restart in range(_MOST_RESTARTS):
            if best.cost < relaxed.cost + _WORTH_A_RESTART * fuel or not latest.upset:
                break
            self._useful[:] = True
            if restart == 0:
                # A pulse that is too strong even at its shortest may still serve, with another to offset it.
                found = self._from(relaxed, [], insist=True)
            else:
                # The relaxed plan leans on pulses that the rules forbid. Find one that does without them.
                shunned += latest.upset
                found = latest = self._from(self._step([], 0.0, ~self._near(shunned)).relaxed(), shunned)
            best = min(best, found, key=lambda schedule: schedule.cost)
        return best

    def _least_fuel(self) -> Schedule:
        step = self._step([], 0.0, self._useful)
        relaxed = step.relaxed()
        self._useful = step.reduced_costs() < _USELESS * self._variables.cost
        return relaxed

    def _least_energy(self) -> Schedule:
        slots, outlook, variables = self._slots, self._outlook, self._variables
        square = variables.cost / (TYPICAL_MPS2 * slots.length_s)
        free = replace(variables, cost=np.zeros(len(slots)))
        smooth = Step(outlook, self._scheduler, [], slots, free, 0.0, self._cuts, square).relaxed()
        # From here the task is to fly this plan: slots keep their thrust, and pulses reach the same last state.
        kept_mps = 0.99 * smooth.amounts_mps * (smooth.amounts_mps > 1e-3 * TYPICAL_MPS2 * slots.length_s)
        goal = outlook.goal
        pull, reached_mps = 10 * goal.far_pull, smooth.path_mps[goal.samples, goal.columns]
        outlook.goal = replace(goal, target_mps=reached_mps, price=0 * pull, near_pull=pull, far_pull=pull)
        self._variables = replace(variables, lower=kept_mps)
        exact = self._step([], 0.0, self._useful).relaxed()
        self._variables = replace(variables, lower=kept_mps * self._scheduler.smooth[slots.thruster])
        return exact

    def _from(self, relaxed: Schedule, shunned: Sequence[Pulse], insist: bool = False) -> Schedule:
        scheduler = self._scheduler
        wishes = scheduler.gather(relaxed.slots, relaxed.amounts_mps, self._firm_s)
        best = self._refined(scheduler.place(wishes), insist)
        upset, tried = best.upset, [*shunned, *best.upset]
        for _ in range(_MOST_ADDITIONS):
            if best.cost < self._good_cost + self._tolerance:
                break
            # Ask where more pulses would help, away from those that proved no use.
            usable = self._clear_of(best.pulses) & ~self._near(tried)
            offer = self._step(best.pulses, _FIRST_TRUST_S / 4, usable).relaxed()
            if offer.foreseen_cost > best.cost - self._tolerance:
                break
            self._useful[np.flatnonzero(usable)[offer.amounts_mps > 0]] = True
            wishes = scheduler.gather(offer.slots, offer.amounts_mps, self._firm_s)
            found = self._refined(scheduler.place(wishes, offer.pulses), insist)
            best = min(best, found, key=lambda schedule: schedule.cost)
            tried += wishes
            if not wishes:
                break
        return replace(best, upset=upset)

    def _refined(self, pulses: Sequence[Pulse], insist: bool) -> Schedule:
        def step(pulses: Sequence[Pulse], trust_s: float) -> Schedule:
            return self._step(pulses, trust_s, self._clear_of(pulses) & self._settled & self._useful).legal(insist)

        trust_s = _FIRST_TRUST_S
        first = best = step(pulses, trust_s)
        if best.cost > best.foreseen_cost + self._tolerance:
            trust_s /= 3
        for _ in range(_MOST_STEPS):
            if best.cost < self._good_cost or not best.pulses:
                break
            found = step(best.pulses, trust_s)
            hoped, gained = best.cost - found.foreseen_cost, best.cost - found.cost
            best = found if gained > 0 else best
            if hoped < self._tolerance or (hoped < 1e-3 * (best.cost - self._good_cost) and gained > 0.7 * hoped):
                break
            trust_s = min(
                trust_s * (2 if gained > 0.7 * hoped else 1 if gained > 0.3 * hoped else 0.25), _LARGEST_TRUST_S
            )
        return replace(best, upset=first.upset)

    def _step(self, pulses: Sequence[Pulse], trust_s: float, usable: Array) -> Step:
        slots, variables = self._slots[usable], self._variables[usable]
        return Step(self._outlook, self._scheduler, pulses, slots, variables, trust_s, self._cuts)

    def _near(self, pulses: Sequence[Pulse]) -> Array:
        slots, near = self._slots, np.zeros(len(self._slots), dtype=bool)
        for pulse in pulses:
            own = slots.thruster == pulse.thruster
            near |= own & (slots.end_s > pulse.start_s - _SHUNNED_S) & (slots.start_s < pulse.end_s + _SHUNNED_S)
        return near & ~self._settled

    def _clear_of(self, pulses: Sequence[Pulse]) -> Array:
        """The slots in which another pulse could still go."""
        slots, scheduler = self._slots, self._scheduler
        middles_s, clear = (slots.start_s + slots.end_s) / 2, np.ones(len(slots), dtype=bool)
        for pulse in pulses:
            gaps_s = scheduler.gaps_s(pulse)[slots.thruster]
            clear &= ~((middles_s > pulse.start_s - gaps_s) & (middles_s < pulse.end_s + gaps_s))
        for (thruster, day), count in Counter((pulse.thruster, pulse.day) for pulse in pulses).items():
            if count >= scheduler.starts_left(thruster, day):
                clear &= (slots.thruster != thruster) | (middles_s // DAY_S != day)
        return clear


def burns_of(schedule: Schedule, scheduler: Scheduler) -> list[Burn]:
    """The pulses and the throttled slots, timed to the millisecond."""
    engines, slots, burns = scheduler.engines, schedule.slots, []
    for pulse in schedule.pulses:
        thruster = engines.thrusters[pulse.thruster]
        duration_s = min(max(round(pulse.duration_s, 3), scheduler.shortest_s(pulse.thruster)), thruster.longest_on_s)
        burns.append(Burn(thruster.name, round(pulse.start_s, 3), duration_s, pulse.level * thruster.thrust_n))
    for k in np.flatnonzero(scheduler.smooth[slots.thruster] & (schedule.amounts_mps > NEGLIGIBLE_MPS)).tolist():
        j, length_s = slots.thruster[k], slots.end_s[k] - slots.start_s[k]
        level = min(schedule.amounts_mps[k] / (engines.accelerations_mps2[j] * length_s), 1.0)
        burns.append(Burn(engines.thrusters[j].name, slots.start_s[k], length_s, level * engines.thrusters[j].thrust_n))
    return burns
