"""From a relaxed plan to pulses: merging, shaping, placing, eliminating and refining them."""

import numpy as np
import pytest
from planner_cases import box, first_horizon, load, search_of

from geo_mpc._control.mpc.options import OPTIONS
from geo_mpc._control.mpc.pulses.placement import Pulse, Scheduler
from geo_mpc._control.mpc.pulses.rules import SwitchingRules
from geo_mpc._control.timetable import Timetable
from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.rules import broken_rules
from geo_mpc.problem._actuators import Actuators, ControlIntervals

SHADOWS_S = np.arange(3)[:, None] * DAY_S + np.array([11.0, 12.0]) * HOUR_S


def scheduler_of(changes=None, committed=()):
    """Four thrusters that fire one at a time and never in shadow, for 600 s to 4 h, and rest for 1800 s after."""
    scenario = load("electric", 3, changes)
    timetable = Timetable(scenario, committed, 0.0, 3 * DAY_S, SHADOWS_S)
    return Scheduler(Actuators(scenario, scenario.thrusters, 3500.0), timetable, OPTIONS)


def every_thruster(**keys):
    return {f"thrusters.{k}.{key}": value for k in range(4) for key, value in keys.items()}


def rules_broken(scheduler, pulses):
    burns = [Burn(scheduler.actuators.thrusters[p.thruster].name, p.start_s, p.duration_s, 0.2) for p in pulses]
    burns += scheduler.timetable.committed
    return {violation.rule for violation in broken_rules(scheduler.actuators.scenario, burns, SHADOWS_S)}


def test_merging_keeps_the_impulse_and_its_centre():
    scheduler = scheduler_of()
    accelerations_mps2 = scheduler.actuators.accelerations_mps2
    intervals = ControlIntervals.on_grid(np.arange(49) * 1800.0, [np.array([[0, DAY_S]])], accelerations_mps2)
    on_s = np.zeros(48)
    on_s[[4, 5, 7, 30]] = [600, 1800, 300, 900]
    first, second = scheduler.merged(intervals, on_s * accelerations_mps2[0])
    assert [first.duration_s, second.duration_s] == pytest.approx([2700, 900])
    assert first.centre_s == pytest.approx(np.average(intervals.centre_s[:10], weights=on_s[:10]))


def test_a_long_pulse_is_split_about_its_centre_into_parts_that_satisfy_the_rules():
    scheduler = scheduler_of()
    parts = scheduler.shaped([Pulse(0, 2 * HOUR_S, 8 * HOUR_S)])
    assert [part.duration_s for part in parts] == pytest.approx([3 * HOUR_S] * 2)
    assert np.mean([part.centre_s for part in parts]) == pytest.approx(5 * HOUR_S)
    assert not rules_broken(scheduler, parts)


def test_the_larger_pulse_keeps_its_time_and_the_smaller_moves_no_further_than_it_must():
    large, small = scheduler_of().place([Pulse(0, 20000.0, 21000.0), Pulse(1, 18000.0, 22000.0)])
    assert (large.start_s, large.end_s) == (18000, 22000)
    assert (small.start_s, small.end_s) == pytest.approx((22000, 23000), abs=0.01)


def test_a_pulse_that_would_have_to_move_to_another_part_of_the_orbit_is_dropped():
    scheduler = scheduler_of({"rules.burn_windows": [{"first": "2025-01-01T00:00:00Z", "every_days": 1, "hours": 6}]})
    placed = scheduler.place([Pulse(0, 7 * HOUR_S, 7.5 * HOUR_S), Pulse(1, 15 * HOUR_S, 15.5 * HOUR_S)])
    assert [(pulse.thruster, round(pulse.end_s)) for pulse in placed] == [(0, 6 * HOUR_S)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("changes", [{}, {"rules.min_gap_s": 900}, {"rules.max_electric_on": 2}])
def test_placed_pulses_satisfy_the_rules_and_so_does_every_move_that_their_rows_admit(seed, changes):
    rng = np.random.default_rng(seed)
    scheduler = scheduler_of(changes, [Burn("NW", 30 * HOUR_S, 2 * HOUR_S, 0.2)])
    starts_s = rng.uniform(0, 2.8 * DAY_S, 30)
    candidates = [Pulse(k % 4, start_s, start_s + rng.uniform(700, 9000)) for k, start_s in enumerate(starts_s)]
    # Placement leaves these two rules to the refinement, which can weigh one pulse against another.
    later = {"min_on_s", "max_starts_per_day"}
    assert rules_broken(scheduler, candidates) - later
    pulses = scheduler.place(candidates)
    assert len(pulses) >= 25 and not rules_broken(scheduler, pulses) - later

    rules = SwitchingRules(scheduler, pulses)
    shifts_s = np.zeros(len(pulses))
    for k in rng.integers(len(pulses), size=300):
        trial_s = shifts_s + (np.arange(len(pulses)) == k) * rng.normal(0, 3000)
        shifts_s = trial_s if (rules.matrix @ np.tile(trial_s, 2) <= rules.room_s).all() else shifts_s
    moved = [Pulse(p.thruster, p.start_s + s, p.end_s + s) for p, s in zip(pulses, shifts_s, strict=True)]
    assert abs(shifts_s).max() > HOUR_S and not rules_broken(scheduler, moved) - later


@pytest.mark.parametrize(
    "changes",
    [{}, every_thruster(min_on_s=1800), every_thruster(max_starts_per_day=1), every_thruster(min_off_s=1.2 * DAY_S)],
)
def test_the_search_gives_legal_burns_that_hold_the_box_on_the_nonlinear_propagator(changes):
    scenario = load("electric", 5, box(0.01) | changes)
    horizon = first_horizon(scenario)
    search = search_of(horizon)
    schedule = search.best()
    burns = search.burns(schedule)
    assert burns and not broken_rules(scenario, burns, np.zeros((0, 2)))
    assert not horizon.check(schedule.states_mps, burns, horizon.timing.next_plan_s)
    assert not schedule.violation_mps.any()
    assert schedule.cost >= search_of(horizon).relaxed().cost - 1e-3


@pytest.mark.parametrize(
    ("days", "half_width_deg", "min_on_s", "off"),
    [(5, 0.02, 40, {"restart_gap": np.inf}), (8, 0.015, 15, {"max_attempts": 0})],
    ids=["restarts", "added pulses"],
)
def test_a_large_minimum_impulse_bit_needs_the_further_searches(days, half_width_deg, min_on_s, off):
    scenario = load("chemical_any_day", days, box(half_width_deg) | every_thruster(min_on_s=min_on_s))
    assert not search_of(first_horizon(scenario)).best().violation_mps.any()
    assert search_of(first_horizon(scenario, **off)).best().violation_mps.any()


def test_elimination_saves_starts_at_less_than_their_cost():
    scenario = load("electric", 8, box(0.01))
    kept, eliminated = (
        search_of(first_horizon(scenario, **changes)).best() for changes in ({"max_failed_eliminations": 0}, {})
    )
    assert len(eliminated.pulses) < len(kept.pulses)
    assert eliminated.cost < kept.cost
