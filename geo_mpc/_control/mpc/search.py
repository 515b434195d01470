"""From a relaxed plan in slots to one that the thrusters can fly."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geo_mpc._base.arrays import merge_spans, overlap
from geo_mpc._base.constants import DAY_S, HOUR_S
from geo_mpc._control.mpc.outlook import Outlook
from geo_mpc._control.mpc.pulses import NEGLIGIBLE_MPS, Pulse, Scheduler
from geo_mpc._control.mpc.refinement import Schedule, Step
from geo_mpc._control.mpc.season import TYPICAL_MPS2
from geo_mpc._control.mpc.slots import Slots
from geo_mpc._control.mpc.tactics import Cut
from geo_mpc._mission.burns import Burn

_FIRST_TRUST_S = 900.0
_MOST_STEPS = 10
_MOST_ADDITIONS = 5
_CLOSE_ENOUGH = 0.003  # Of the relaxed plan's propellant over the days that will be flown.


class Search:
    def __init__(self, outlook: Outlook, scheduler: Scheduler, slots: Slots, firm_s: float) -> None:
        """Pulses are sought up to `firm_s`. Later slots stay relaxed, as a later plan will settle them."""
        self._outlook, self._scheduler, self._slots, self._firm_s = outlook, scheduler, slots, firm_s
        self._engines = scheduler.engines
        self._cuts: dict[Cut, None] = {}
        self._least_mps = np.zeros(len(slots))

    def best(self) -> Schedule:
        relaxed = self._relaxed()
        wishes = self._scheduler.gather(self._slots, relaxed.amounts_mps, self._firm_s)
        early = self._slots.start_s < self._firm_s
        if not wishes and not (relaxed.amounts_mps * ~self._scheduler.smooth[self._slots.thruster])[early].any():
            return relaxed
        fuel = (self._engines.costs[self._slots.thruster] * relaxed.amounts_mps)[early].sum()
        self._tolerance = _CLOSE_ENOUGH * max(fuel, TYPICAL_MPS2 * DAY_S / 2)
        best = latest = self._refined(self._scheduler.place(wishes))
        tried = list(latest.dropped)
        for _ in range(_MOST_ADDITIONS):
            if best.cost < relaxed.cost + self._tolerance:
                break
            # Ask where more pulses would help, away from those that proved no use.
            offer = self._step(latest.pulses, _FIRST_TRUST_S / 4, tried).relaxed()
            wishes = self._scheduler.gather(offer.slots, offer.amounts_mps, self._firm_s)
            if not wishes or offer.foreseen_cost > best.cost - self._tolerance:
                break
            latest = self._refined(self._scheduler.place(wishes, offer.pulses))
            tried += wishes
            best = min(best, latest, key=lambda schedule: schedule.cost)
            latest = best
        return best

    def _relaxed(self) -> Schedule:
        slots, outlook = self._slots, self._outlook
        if self._engines.scenario.controller.objective == "fuel":
            return Step(outlook, self._scheduler, [], slots, 0.0, self._cuts).relaxed()
        square = self._engines.costs[slots.thruster] / (TYPICAL_MPS2 * slots.length_s)
        smooth = Step(outlook, self._scheduler, [], slots, 0.0, self._cuts, square).relaxed()
        # From here the task is to fly this plan: throttled slots keep their thrust, and pulses reach its end.
        amounts_mps = np.where(smooth.amounts_mps > 1e-3 * TYPICAL_MPS2 * slots.length_s, smooth.amounts_mps, 0.0)
        pull = np.full(6, 3 * self._engines.costs.max()) * outlook.goal.far_pull.any()
        outlook.goal = replace(
            outlook.goal, state_mps=smooth.path_mps[-1, :6], price=np.zeros(6), near_pull=pull, far_pull=pull
        )
        self._least_mps = amounts_mps * (self._scheduler.smooth[slots.thruster] | (slots.start_s >= self._firm_s))
        exact = Step(outlook, self._scheduler, [], slots, 0.0, self._cuts, least_mps=0.99 * amounts_mps).relaxed()
        self._least_mps *= 0.9
        return exact

    def _refined(self, pulses: Sequence[Pulse]) -> Schedule:
        trust_s, best, dropped = _FIRST_TRUST_S, None, []
        for _ in range(_MOST_STEPS):
            found = self._step(pulses, trust_s).legal()
            dropped += found.dropped
            gain = np.inf if best is None else best.cost - found.foreseen_cost
            if best is None or found.cost < best.cost:
                best = found
            error = found.cost - found.foreseen_cost
            moved_s = max(
                (
                    min(abs(new.centre_s - old.centre_s) for old in pulses if old.thruster == new.thruster)
                    for new in found.pulses
                ),
                default=0.0,
            )
            if gain < self._tolerance or (error < self._tolerance and moved_s < 0.9 * trust_s):
                break
            if error > self._tolerance:
                trust_s /= 3
            pulses = found.pulses
        assert best is not None
        return replace(best, dropped=dropped)

    def _step(self, pulses: Sequence[Pulse], trust_s: float, tried: Sequence[Pulse] | None = None) -> Step:
        """With `tried`, slots before the firm time are open too, where a new pulse could go."""
        slots, scheduler = self._slots, self._scheduler
        smooth, late = scheduler.smooth[slots.thruster], slots.start_s >= self._firm_s
        usable = smooth | late | (tried is not None)
        starts = Counter((pulse.thruster, pulse.day) for pulse in pulses)
        for j in np.flatnonzero(~scheduler.smooth).tolist():
            own = np.flatnonzero((slots.thruster == j) & usable)
            probe = Pulse(j, 0.0, 0.0, lane=scheduler.only_lane(j))
            closed = [
                (p.start_s - gap, p.end_s + gap) for p in pulses if (gap := scheduler.gap_s(probe, p)) is not None
            ]
            closed += [
                (p.start_s - HOUR_S / 2, min(p.end_s + HOUR_S / 2, self._firm_s))
                for p in tried or ()
                if p.thruster == j and p.start_s < self._firm_s
            ]
            days = range(int(self._outlook.times_s[0] // DAY_S), int(self._firm_s // DAY_S) + 1)
            closed += [(d * DAY_S, (d + 1) * DAY_S) for d in days if starts[j, d] >= scheduler.starts_left(j, d)]
            usable[own] = overlap(merge_spans(closed), slots.start_s[own], slots.end_s[own]) < 0.5 * slots.length_s[own]
        return Step(
            self._outlook, scheduler, pulses, slots[usable], trust_s, self._cuts, least_mps=self._least_mps[usable]
        )


def burns_of(schedule: Schedule, scheduler: Scheduler) -> list[Burn]:
    """The pulses and the throttled slots, timed to the millisecond."""
    engines, slots, burns = scheduler.engines, schedule.slots, []
    for pulse in schedule.pulses:
        thruster = engines.thrusters[pulse.thruster]
        duration_s = min(max(round(pulse.duration_s, 3), scheduler.shortest_s(pulse.thruster)), thruster.longest_on_s)
        burns.append(Burn(thruster.name, round(pulse.start_s, 3), duration_s, thruster.thrust_n))
    for k in np.flatnonzero(scheduler.smooth[slots.thruster] & (schedule.amounts_mps > NEGLIGIBLE_MPS)).tolist():
        j, length_s = slots.thruster[k], slots.end_s[k] - slots.start_s[k]
        level = min(schedule.amounts_mps[k] / (engines.accelerations_mps2[j] * length_s), 1.0)
        burns.append(Burn(engines.thrusters[j].name, slots.start_s[k], length_s, level * engines.thrusters[j].thrust_n))
    return burns
