"""What the verdict says of causes and costs. The flights are replays, so they do not depend on the planner."""

from pathlib import Path

import numpy as np
import pytest

from geo_mpc import Burn, load_scenario, propagate
from geo_mpc._physics.forces.gravity import longitude_acceleration_radps2
from geo_mpc._simulation.causes import missing_thrust, normal_year_mps
from geo_mpc.problem._constraints import state_constraints

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")
FAULTS = Path(__file__).parents[1] / "data" / "faults"
DAY_S = 86400.0


def no_along_track(changes=None):
    return load_scenario(FAULTS / "no_along_track.toml", changes)


def cause(scenario, side):
    return missing_thrust(scenario, state_constraints(scenario)[0], side, 0.0)


@pytest.mark.parametrize(("longitude_deg", "side"), [(113, "west"), (30, "east"), (-60, "west"), (-150, "east")])
def test_without_along_track_thrust_the_cause_is_the_drift_of_the_slot(longitude_deg, side):
    """Each slot drifts toward the stable point at 75°E or 105°W."""
    scenario = no_along_track({"station.longitude_deg": longitude_deg})
    drift = propagate(scenario, days=28)
    half_acceleration, *_ = np.polyfit(drift._flight.trajectory.times_s, drift.trajectory.mean_longitude_deg, 2)
    acceleration_radps2 = longitude_acceleration_radps2(np.radians(longitude_deg), 8, 8)
    assert 2 * np.radians(half_acceleration) / acceleration_radps2 == pytest.approx(1, abs=0.15)
    assert f"this slot drifts {side}" in drift.verdict
    assert cause(scenario, "east") == cause(scenario, "west")


def test_a_slot_with_no_natural_drift_is_not_blamed():
    assert "pushes east" in cause(no_along_track({"forces.gravity_order": 0}), "east")


def test_a_normal_year_is_the_textbook_figure():
    """The plane drifts by 0.75° to 0.95° a year over the Moon's cycle, and the longitude takes up to 2 m/s."""
    years_mps = [
        normal_year_mps(load_scenario("chemical", {"mission.start": start, "initial": None}))
        for start in ("2015-04-01", "2024-07-01")
    ]
    assert years_mps == pytest.approx(3074.66 * np.radians([0.75, 0.95]) + 1, abs=2)


@pytest.mark.parametrize(("days", "burns_a_day", "said"), [(10, 4, True), (1, 7, False), (60, 0.3, False)])
def test_a_cost_far_above_the_normal_rate_is_set_beside_a_year(days, burns_a_day, said):
    """Each burn gives 1.3 m/s. Neither one large manoeuvre nor twice the normal rate calls for a remark."""
    starts_s = np.arange(0, days * DAY_S - 10800, DAY_S / burns_a_day).round()
    burns = [Burn(("ArmN", "ArmS")[k % 2], start_s, 10800, 0.28) for k, start_s in enumerate(starts_s)]
    verdict = propagate(no_along_track(), days=days, burns=burns).verdict
    assert ("normal year" in verdict) == said
    assert ("53 m/s in 10 days, which is 0.9 times a normal year's delta-v" in verdict) == said


@pytest.mark.parametrize(
    ("duration_s", "pause_s", "changes", "said"),
    [
        (185, 0.004, {}, "N fires for 555 s with hardly a pause"),
        (185, 1, {}, "N fires for 557 s with hardly a pause"),
        (185, 60, {}, ""),
        (60, 0.004, {}, ""),
        (185, 1, {"thrusters.N.min_off_s": 1}, ""),
    ],
)
def test_burns_back_to_back_call_for_a_minimum_off_time(duration_s, pause_s, changes, said):
    burns = [Burn("N", DAY_S + k * (duration_s + pause_s), duration_s, 20) for k in range(3)]
    run = propagate(load_scenario(FAULTS / "back_to_back.toml", changes), days=2, burns=burns)
    assert run.summary["rules_kept"] and said in run.verdict
    assert ("set its min_off_s" in run.verdict) == bool(said)
