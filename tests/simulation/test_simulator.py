"""The closed loop, stepped from a user's own loop."""

import pytest

import geo_mpc
from geo_mpc import Burn, Decision, InputError, Simulator

DAY_S = 86400.0


class AcrossMidnight:
    def plan(self, situation):
        now_s = situation.state.time_s
        thruster = situation.thrusters[0]
        return Decision([Burn(thruster.name, now_s + DAY_S - 400, 900, thruster.thrust_n)], now_s + DAY_S)


def electric(days, **changes):
    return geo_mpc.load_scenario("electric", {"mission.days": days, **changes})


def test_stepping_gives_the_run_of_simulate_even_if_results_are_read_on_the_way():
    errors = {"errors.thrust_noise": 0.02, "errors.position_m": 20.0, "failures": [{"thruster": "NW", "day": 1.5}]}
    scenario = electric(3, **errors)
    simulator = Simulator(scenario)
    assert simulator.scenario.failures == ()
    days = []
    while not simulator.done:
        simulator.step(AcrossMidnight().plan(simulator.situation))
        days.append(simulator.result().summary["days"])
    assert days == [1.0, 1.5, 2.5, 3.0]
    whole = geo_mpc.simulate(scenario, controller=lambda scenario: AcrossMidnight())
    assert simulator.result().summary == whole.summary
    assert simulator.result().trajectory.equals(whole.trajectory)
    assert whole.burns.duration_s.tolist() == [900, 900]


def test_a_refused_decision_changes_nothing():
    simulator = Simulator(electric(1))
    with pytest.raises(InputError, match="nothing has been flown"):
        simulator.result()
    good = Burn("NW", 100, 900, 0.2)
    refused = [[good], Decision(good, 60), Decision([good], None), Decision([good, Burn("N", 0, 900, 0.2)], 60)]
    for decision in refused:
        with pytest.raises(InputError):
            simulator.step(decision)
    simulator.step(Decision([good], DAY_S))
    assert simulator.done and len(simulator.result().burns) == 1
    with pytest.raises(InputError, match="has ended"):
        simulator.step(Decision([], 2 * DAY_S))


def test_a_users_controller_is_not_credited_with_the_planners_estimate():
    run = geo_mpc.simulate(electric(10), days=1, controller=lambda scenario: AcrossMidnight())
    assert run.summary["mission_estimate_kg"] is None and run.summary["mission_estimate_mps"] is None
    with pytest.raises(InputError, match="lambda scenario"):
        geo_mpc.simulate(electric(1), controller=AcrossMidnight())
