"""Chooses which burns of the relaxed plan are worth a start, by backward elimination on the warm-started programme."""

from collections.abc import Sequence

import numpy as np

from geo_mpc._control.mpc.pulses.placement import Pulse, Scheduler
from geo_mpc._control.mpc.pulses.refinement import Schedule, SwitchingStep
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_RATE_RADPS
from geo_mpc.problem._actuators import ControlIntervals


def near(intervals: ControlIntervals, pulses: Sequence[Pulse], reach_s: float) -> Array:
    """A mask of the intervals that are within `reach_s` of a pulse of the same thruster."""
    thruster, start_s, end_s = (
        np.array([(p.thruster, p.start_s, p.end_s) for p in pulses]).reshape(-1, 3, 1).transpose(1, 0, 2)
    )
    close = (intervals.end_s > start_s - reach_s) & (intervals.start_s < end_s + reach_s)
    return (close & (intervals.thruster == thruster)).any(axis=0)


def eliminate(step: SwitchingStep, scheduler: Scheduler, until_s: float) -> Schedule:
    """Drop each burn before `until_s` that the others can replace for less than the cost of its start.

    The burns are tried in order of size, smallest first.
    """
    best = step.relaxed()
    intervals = best.intervals
    pulses = scheduler.merged(intervals, best.delta_v_mps, until_s)
    best_cost = best.cost + _cost_of_starts(scheduler, pulses)
    tried: list[Pulse] = []
    failures = 0
    batch = 1
    while failures < scheduler.options.max_failed_eliminations:
        untried = [
            p
            for p in pulses
            if _is_worth_trying_to_drop(scheduler, p) and not _is_among(p, tried, scheduler.options.max_shift_s)
        ]
        if not untried:
            break
        dropped = sorted(untried, key=scheduler.delta_v_mps)[:batch]
        others = [pulse for pulse in pulses if pulse not in dropped]
        cutoff = best_cost - _cost_of_starts(scheduler, others)
        trial = step.relaxed(open_to(scheduler, intervals, others, until_s), cutoff)
        left = scheduler.merged(intervals, trial.delta_v_mps, until_s) if trial.cost < cutoff else pulses
        if trial.cost < cutoff and (cost := trial.cost + _cost_of_starts(scheduler, left)) < best_cost:
            best = trial
            best_cost = cost
            pulses = left
            tried += dropped
            # While small burns prove easy to drop, several are dropped at a time, which saves most of the solves.
            batch += not failures
            failures = 0
        elif len(dropped) == 1:
            tried += dropped
            failures += 1
        else:
            batch = 1
    return best


def open_to(scheduler: Scheduler, intervals: ControlIntervals, pulses: Sequence[Pulse], until_s: float) -> Array:
    """A mask of the intervals that can be used without paying for another start.

    They are those near these pulses, those after `until_s`, and those of a thruster whose starts cost nothing.
    """
    free = (scheduler.actuators.start_costs == 0)[intervals.thruster]
    return free | (intervals.start_s >= until_s) | near(intervals, pulses, scheduler.options.merge_gap_s)


def _is_worth_trying_to_drop(scheduler: Scheduler, pulse: Pulse) -> bool:
    """Whether moving this pulse's delta-v to other pulses could cost less than its start.

    A burn over an arc θ loses θ²/24 of its effect, and delta-v added to it loses three times that. The other pulses are
    assumed to be as long, so moving the delta-v costs the difference, θ²/12.
    """
    actuators = scheduler.actuators
    arc_rad = EARTH_RATE_RADPS * pulse.duration_s
    moving_cost = actuators.propellant_weights[pulse.thruster] * scheduler.delta_v_mps(pulse) * arc_rad**2 / 12
    return bool(moving_cost < actuators.start_costs[pulse.thruster])


def _cost_of_starts(scheduler: Scheduler, pulses: Sequence[Pulse]) -> float:
    """The cost of the pulses' starts, plus the waste in lengthening or dropping those that are too short."""
    actuators = scheduler.actuators
    cost = 0.0
    for pulse in pulses:
        k = pulse.thruster
        cost += actuators.start_costs[k] * (1 + pulse.duration_s // actuators.longest_s[k])
        if pulse.duration_s < scheduler.shortest_s[k] and not actuators.thrusters[k].throttle:
            rounding_s = min(scheduler.shortest_s[k] - pulse.duration_s, pulse.duration_s)
            cost += actuators.propellant_weights[k] * actuators.accelerations_mps2[k] * rounding_s / 2
    return float(cost)


def _is_among(pulse: Pulse, others: Sequence[Pulse], reach_s: float) -> bool:
    return any(other.thruster == pulse.thruster and abs(other.centre_s - pulse.centre_s) < reach_s for other in others)
