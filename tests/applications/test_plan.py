"""An operator's plans, singly and chained."""

import pandas as pd
import pytest

from geo_mpc import Burn, Decision, InputError, load_scenario, plan, propagate, simulate


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("electric", {"controller.lookahead_days": 60})


@pytest.fixture(scope="module")
def week(scenario):
    return plan(scenario)


def test_a_plan_holds_the_box_and_ends_with_its_thrusters_rested(week):
    assert week.ok and week.summary["days"] == 7 and week.summary["kind"] == "plan"
    assert max(burn.end_s for burn in week._flight.burns) <= 7 * 86400 - 1800 + 0.005


def test_a_plan_looks_past_a_short_mission(scenario, week):
    short = load_scenario(scenario, {"mission.days": 7})
    assert plan(short).summary["propellant_kg"] == pytest.approx(week.summary["propellant_kg"], rel=1e-3)


def test_a_plan_is_nominal_whatever_the_seed(scenario):
    errors = {"errors.thrust_noise": 0.05, "errors.position_m": 100, "errors.missed_burn_probability": 0.02}
    first, second = (plan(load_scenario(scenario, errors | {"errors.seed": seed}), days=3) for seed in (1, 2))
    assert first.burns.equals(second.burns) and set(first.burns.thrust_n) == {0.2}
    assert first.scenario.errors.thrust_noise == 0.05


def test_committed_burns_stand_and_the_saved_scenario_repeats_them(scenario, tmp_path):
    committed = [Burn("NW", 30000.25, 1500.0, 0.2), Burn("SE", 100000.0, 900.0, 0.2)]
    run = plan(scenario, days=3, burns=committed)
    assert run.ok and set(committed) < set(run._flight.burns)
    saved = load_scenario(run.save(tmp_path / "plan", report=False) / "scenario.toml")
    assert plan(saved, days=3).summary == run.summary
    replay = propagate(saved, days=3, burns=tmp_path / "plan" / "burns.csv")
    assert replay.summary["propellant_kg"] == run.summary["propellant_kg"]


def test_the_controller_hears_of_burns_from_before_the_start(scenario):
    seen = []

    class Listener:
        def plan(self, situation):
            seen.extend(situation.burns)
            return Decision([], 86400.0)

    burns = [
        {"thruster": name, "start": f"2024-12-31T{time}", "duration_s": 1800, "thrust_n": 0.2}
        for name, time in (("NE", "12:00"), ("NW", "23:10"), ("SE", "23:50"))
    ]
    run = simulate(load_scenario(scenario, {"burns": burns}), days=1, controller=lambda _: Listener())
    assert seen == [Burn("NW", -3000, 1800, 0.2), Burn("SE", -600, 600, 0.2), Burn("SE", 0, 1200, 0.2)]
    assert run._flight.burns == (Burn("SE", 0, 1200, 0.2),)


def test_chained_plans_fly_as_one_table(scenario, week, tmp_path):
    plans = [week]
    for _ in range(2):
        oem = plans[-1].save(tmp_path / "plan", report=False) / "trajectory.oem"
        plans.append(plan(load_scenario(scenario, {"initial.at": "end", "spacecraft.mass_kg": None}, orbit=oem)))
    whole = propagate(scenario, days=21, burns=pd.concat([each.burns for each in plans]))
    assert whole.ok
    last = ["x_m", "y_m", "z_m", "mass_kg"]
    assert list(whole.trajectory[last].iloc[-1]) == pytest.approx(list(plans[-1].trajectory[last].iloc[-1]), abs=5)


@pytest.mark.parametrize("days", [0, -1, 401, float("nan"), "7"])
def test_bad_days_are_refused(scenario, days):
    with pytest.raises(InputError, match="days must be"):
        plan(scenario, days=days)
