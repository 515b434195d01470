"""Burn windows, the price of starts, and long rests and least burns."""

import numpy as np
import pandas as pd
import pytest

import geo_mpc

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")
DAY = pd.Timedelta(days=1)


def ends(burns):
    return burns.start_utc + pd.to_timedelta(burns.duration_s, unit="s")


def near_bound(run, part=0.05):
    return run.summary["delta_v_mps"] < (1 + part) * geo_mpc.bound(run.scenario)["delta_v_mps"] + 0.15


def test_working_hours_follow_the_clocks_through_a_change_to_summer_time():
    window = {"weekdays": ["Tue", "Thu"], "opens": "07:00", "closes": "20:00", "zone": "Europe/Paris"}
    changes = {"mission.start": "2027-03-08", "mission.days": 70, "initial": None, "rules.burn_windows": [window]}
    run = geo_mpc.simulate(geo_mpc.load_scenario("chemical_any_day", changes))
    assert run.ok and near_bound(run)
    assert run.burns.start_utc.min() < pd.Timestamp("2027-03-28T00Z") < run.burns.start_utc.max()
    for edges in (run.burns.start_utc, ends(run.burns)):
        local = edges.dt.tz_convert("Europe/Paris")
        assert set(local.dt.day_name()) <= {"Tuesday", "Thursday"}
        assert (local - local.dt.normalize()).between(pd.Timedelta(hours=7), pd.Timedelta(hours=20)).all()


def test_chained_plans_keep_a_cycle_and_the_box(tmp_path):
    scenario = geo_mpc.load_scenario("split_cycle")
    plans = [geo_mpc.plan(scenario, days=10)]
    for k in range(1, 4):
        orbit = plans[-1].save(tmp_path / str(k), report=False) / "trajectory.oem"
        changes = {"mission.start": scenario.epoch.shifted(k * 10 * 86400)}
        plans.append(geo_mpc.plan(geo_mpc.load_scenario(scenario, changes, orbit=orbit), days=10))
    burns = pd.concat([plan.burns for plan in plans])
    day_of_cycle = (burns.start_utc - pd.Timestamp("2027-02-01T00Z")) // DAY % 14
    assert day_of_cycle.tolist() == np.where(burns.thruster.isin(["North", "South"]), 0, 2).tolist()
    assert geo_mpc.propagate(scenario, days=40, burns=burns).ok


def test_a_burn_outside_its_window_breaks_a_rule():
    late = geo_mpc.Burn("East", 3 * 86400.0 - 1, 2.0, 10.0)
    run = geo_mpc.propagate(geo_mpc.load_scenario("split_cycle"), days=4, burns=[late])
    assert "burn_windows" in run.verdict and not run.summary["rules_kept"]


@pytest.mark.parametrize("name", ["chemical_any_day", "electric"])
def test_a_price_on_starts_saves_many_burns_at_little_cost(name):
    priced, free = (
        geo_mpc.simulate(geo_mpc.load_scenario(name, {"mission.days": 70, "controller.start_price_mps": price}))
        for price in (None, 0)
    )
    assert priced.ok and free.ok
    assert len(priced.burns) < 0.7 * len(free.burns)
    assert priced.burns.delta_v_mps.min() > 0.009
    assert priced.summary["delta_v_mps"] < 1.02 * free.summary["delta_v_mps"]


def test_a_long_rest_is_known_to_the_long_horizon():
    run = geo_mpc.simulate(geo_mpc.load_scenario("long_rest"))
    assert run.ok
    assert run.summary["propellant_kg"] < 1.01 * 30.6094  # The bound of a separate linear programme.
    rests_s = {thruster.name: thruster.min_off_s for thruster in run.scenario.thrusters}
    for name, own in run.burns.groupby("thruster"):
        assert ((own.start_utc - ends(own).shift()).dropna().dt.total_seconds() >= rests_s[name] - 0.01).all()


@pytest.mark.parametrize(("name", "bound_kg", "most_burns"), [("qzs3", 39.1952, 28), ("inclined_nodes", 0.7392, 40)])
def test_a_year_on_few_burns_against_an_independent_bound(name, bound_kg, most_burns):
    run = geo_mpc.simulate(geo_mpc.load_scenario(name))
    assert run.ok
    assert 0.995 < run.summary["propellant_kg"] / bound_kg < 1.02
    assert len(run.burns) <= most_burns


@pytest.mark.parametrize(
    ("day", "zone", "opens", "closes", "utc_hours"),
    [
        # Windows that pass midnight. The 1st of February 2027 is a Monday.
        ("2027-02-01", "UTC", "22:00", "04:00", [22, 28]),
        ("2027-02-01", "Asia/Tokyo", "22:00", "04:00", [13, 19]),
        # In Paris the clocks go from 02:00 to 03:00 at 01:00 UTC on 28 March, and back on 31 October.
        ("2027-03-27", "Europe/Paris", "22:00", "02:30", [21, 25]),
        ("2027-03-28", "Europe/Paris", "02:30", "03:15", [1, 1.25]),
        ("2027-03-28", "Europe/Paris", "02:00", "04:00", [1, 2]),
        ("2027-03-28", "Europe/Paris", "02:15", "02:45", []),
        ("2027-10-31", "Europe/Paris", "02:30", "03:15", [0.5, 2.25]),
        # In Santiago they skip the hour after midnight, at 04:00 UTC.
        ("2024-09-08", "America/Santiago", "00:20", "06:00", [4, 9]),
    ],
)
def test_a_window_opens_and_closes_as_the_local_clocks_reach_its_times(day, zone, opens, closes, utc_hours):
    window = {"weekdays": [pd.Timestamp(day).day_name()], "opens": opens, "closes": closes, "zone": zone}
    scenario = geo_mpc.load_scenario(
        "electric", {"mission.start": day, "initial": None, "rules.burn_windows": [window]}
    )
    spans_s = scenario.rules.burn_windows[0].spans_s(scenario.epoch, 0.0, 86400.0)
    assert (spans_s.ravel() / 3600).tolist() == utc_hours
