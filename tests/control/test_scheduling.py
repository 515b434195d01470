"""From a continuous acceleration to burns that satisfy the flight rules."""

import numpy as np
import pytest
from flight_rules import random_rules

import geo_mpc
from geo_mpc import Decision, InputError, Simulator, schedule_burns
from geo_mpc._control.scheduling.bookings import Bookings, PulseRequest
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS
from geo_mpc._scenario.rules import broken_rules


def daily_profile(times_s, random):
    """A steady part and a daily sinusoid along each axis, at the size of station keeping."""
    angles_rad = EARTH_RATE_RADPS * times_s[:-1, None] + random.uniform(0, 7, 3)
    return np.sin(angles_rad) * [5e-7, 3e-7, 4e-6] + [-2e-6, 5e-8, 0]


def flown(scenario, times_s, acceleration_mps2):
    """The change that the scheduled burns make to the relative state by the last time, and the run."""
    states = []
    for profile in (0 * acceleration_mps2, acceleration_mps2):
        simulator = Simulator(scenario)
        burns = schedule_burns(simulator.scenario, simulator.situation, times_s, profile)
        simulator.step(Decision(burns, times_s[-1]))
        states.append(simulator.situation.relative_state)
    return states[1] - states[0], simulator.result()


def clohessy_wiltshire_response(times_s, acceleration_mps2):
    A, B = geo_mpc.models.clohessy_wiltshire(times_s[1] - times_s[0])
    state = np.zeros(6)
    for step_mps2 in acceleration_mps2:
        state = A @ state + B @ step_mps2
    return state


def relative_miss(reached, wanted):
    scale = np.repeat([EARTH_RATE_RADPS, 1.0], 3)
    return np.linalg.norm(scale * (reached - wanted)) / np.linalg.norm(scale * wanted)


@pytest.mark.parametrize(("name", "max_miss"), [("ideal_wide", 0.005), ("electric", 0.05)])
def test_the_burns_reach_the_state_that_the_acceleration_would(name, max_miss):
    times_s = 30000 + 3600.0 * np.arange(61)
    profile = daily_profile(times_s, np.random.default_rng(0))
    reached, run = flown(geo_mpc.load_scenario(name, {"mission.days": 4}), times_s, profile)
    assert run.violations.empty
    assert relative_miss(reached, clohessy_wiltshire_response(times_s, profile)) < max_miss
    assert len(run.burns) == 180 if name == "ideal_wide" else len(run.burns) < 16


def test_what_a_closed_day_prevents_is_made_up_on_the_next():
    closed = {"start": "2025-01-01T00:00:00Z", "end": "2025-01-02T00:00:00Z"}
    scenario = geo_mpc.load_scenario("electric", {"mission.days": 3, "rules.no_burn": [closed]})
    times_s = 3600.0 * np.arange(49)
    profile = daily_profile(times_s, np.random.default_rng(1))
    reached, run = flown(scenario, times_s, profile)
    # Half of the change falls on the closed day. What remains of the miss is due to the minimum on-time.
    assert run.violations.empty and relative_miss(reached, clohessy_wiltshire_response(times_s, profile)) < 0.15


@pytest.mark.parametrize("seed", range(3))
def test_planning_again_at_any_time_keeps_awkward_rules_through_eclipses(seed):
    random = np.random.default_rng(seed)
    changes = {"mission": {"start": "2025-03-18T07:00:00Z", "days": 2.5}, "initial": None, **random_rules(random)}
    simulator = Simulator(geo_mpc.load_scenario("electric", changes))
    while not simulator.done:
        now_s = simulator.situation.state.time_s
        times_s = now_s + 3600.0 * np.arange(31)
        burns = schedule_burns(simulator.scenario, simulator.situation, times_s, 2 * daily_profile(times_s, random))
        simulator.step(Decision(burns, now_s + random.uniform(0.2, 0.8) * DAY_S))
    run = simulator.result()
    assert len(run.burns) > 4 and run.violations.empty


@pytest.mark.parametrize("seed", range(20))
def test_only_legal_burns_are_booked(seed):
    random = np.random.default_rng(seed)
    changes = {"mission.days": 3.5, "rules.chemical_every_days": int(random.integers(1, 3)), **random_rules(random)}
    scenario = geo_mpc.load_scenario("hybrid", changes)
    shadows_s = np.arange(4)[:, None] * DAY_S + [30000, 34000]
    burns = []
    for start_s, end_s in DAY_S * np.array([[0, 1], [1, 2.4], [2.4, 4]]):
        bookings = Bookings(scenario, burns, start_s, end_s, shadows_s)
        for _ in range(16):
            thruster = scenario.thrusters[random.integers(len(scenario.thrusters))]
            bookings.book(PulseRequest(thruster, random.uniform(start_s, end_s), random.exponential(2000)))
        burns += bookings.burns
    assert len(burns) > 4
    assert not broken_rules(scenario, burns, shadows_s)


@pytest.mark.parametrize(
    ("times_s", "acceleration_mps2", "message"),
    [
        ([0, 0], [[0, 0, 0]], "increasing"),
        ([-60, 60], [[0, 0, 0]], "mission's start"),
        ([0, 60], [[0, 0, 0]] * 2, r"shape \(1, 3\)"),
        ([0, 60], None, "shape"),
        ([0, 60], [[0, np.nan, 0]], "finite"),
        ([0, 60], {"WN": [1e-6]}, "no working thruster"),
        ([0, 60], {"NW": [-1e-6]}, "cannot pull"),
    ],
)
def test_a_profile_that_cannot_be_used_is_refused(times_s, acceleration_mps2, message):
    simulator = Simulator(geo_mpc.load_scenario("electric", {"mission.days": 1}))
    with pytest.raises(InputError, match=message):
        schedule_burns(simulator.scenario, simulator.situation, times_s, acceleration_mps2)
