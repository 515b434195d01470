"""One-sided limits, and limits on running sums of impulse."""

import numpy as np
import pytest
from planner_cases import load

import geo_mpc
from geo_mpc._core.constants import DAY_S

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")

NORTH_LESS_SOUTH = {"NW": 1, "NE": 1, "SE": -1, "SW": -1}


def latitude(half_width_deg):
    return {"station.latitude_half_width_deg": half_width_deg}


def sums_ns(run, weights):
    burns = run.burns
    return (burns.thruster.map(weights).fillna(0) * burns.commanded_thrust_n * burns.duration_s).cumsum()


@pytest.mark.parametrize(("key", "side"), [("upper", 1), ("lower", -1)])
def test_a_one_sided_limit_holds_its_own_side_and_leaves_the_other_free(key, side):
    later = [(5 * DAY_S, np.inf)]
    limit = geo_mpc.StateConstraint("half", "longitude", during_s=later, **{key: -side * np.radians(0.02)})
    scenario = load("electric", 12, {"station.longitude_half_width_deg": 0.2})
    run = geo_mpc.simulate(scenario, constraints=[limit])
    offsets_deg = side * run.trajectory.longitude_offset_deg[run._flight.trajectory.times_s >= 5 * DAY_S]
    assert run.ok and offsets_deg.max() <= -0.02
    # This slot drifts east, so the satellite presses on an upper limit and moves far from a lower one.
    assert offsets_deg.max() > -0.021 if key == "upper" else offsets_deg.min() < -0.15
    assert run.summary["constraints"] == [{"name": "half", "kept": True, "largest_part": None}]
    lowest_mps = geo_mpc.bound(scenario, constraints=[limit])["delta_v_mps"]
    assert (lowest_mps > 1.01 * geo_mpc.bound(scenario)["delta_v_mps"]) == (key == "upper")
    assert lowest_mps <= run.summary["delta_v_mps"] < 1.3 * lowest_mps + 0.07


def test_a_limit_far_on_the_free_side_changes_nothing():
    far = geo_mpc.StateConstraint("far", "latitude", upper=0.1)
    scenario = load("electric", 6, latitude(0.004))
    with_limit, plain = (geo_mpc.simulate(scenario, constraints=own) for own in ([far], []))
    assert with_limit.ok and with_limit.summary["delta_v_mps"] == pytest.approx(plain.summary["delta_v_mps"], rel=0.02)


def test_the_verdict_gives_the_excess_over_a_one_sided_limit():
    class Coast:
        def plan(self, situation):
            return geo_mpc.Decision([], 3 * DAY_S)

    limit = geo_mpc.StateConstraint("north", "latitude", lower=0.0)
    run = geo_mpc.simulate(load("electric", 3), controller=lambda _: Coast(), constraints=[limit])
    assert not run.ok and set(run.excursions.side) == {"below"}
    assert run.excursions.peak.max() == pytest.approx(-np.radians(run.trajectory.latitude_deg.min()), rel=0.02)


def test_north_and_south_totals_are_equal_at_the_end_of_a_mission_of_several_plans():
    scenario = load("electric", 16, latitude(0.004))
    costs = [geo_mpc.Cost("spare the south", per_mps={"SE": 0.1, "SW": 0.1})]
    balance = geo_mpc.ImpulseConstraint("balance", NORTH_LESS_SOUTH, lower=-50, upper=50, during_s=[(16 * DAY_S,) * 2])
    assert sums_ns(geo_mpc.simulate(scenario, costs=costs), NORTH_LESS_SOUTH).iloc[-1] > 2000
    run = geo_mpc.simulate(scenario, constraints=[balance], costs=costs)
    assert run.ok and abs(sums_ns(run, NORTH_LESS_SOUTH).iloc[-1]) <= 50
    assert run.summary["delta_v_mps"] < 1.05 * geo_mpc.bound(scenario, constraints=[balance])["delta_v_mps"]


def test_a_running_sum_holds_at_every_instant_with_errors_and_in_a_plan():
    lead = geo_mpc.ImpulseConstraint("lead", NORTH_LESS_SOUTH, lower=-200, upper=600)
    scenario = load("electric_errors", 5, latitude(0.003))
    without_errors = geo_mpc.load_scenario(scenario, {"errors": None})
    for run in (
        geo_mpc.simulate(scenario, constraints=[lead]),
        geo_mpc.plan(without_errors, days=5, constraints=[lead]),
    ):
        assert run.summary["rules_kept"] and sums_ns(run, NORTH_LESS_SOUTH).between(-200, 600).all()
        assert run.burns.delta_v_mps.sum() * 3500 > 800


def test_a_cap_on_total_impulse_that_cannot_hold_the_box_is_reported():
    cap = geo_mpc.ImpulseConstraint("cap", dict.fromkeys(NORTH_LESS_SOUTH, 1), upper=500, priority=-1)
    scenario = load("electric", 8, latitude(0.004))
    run = geo_mpc.simulate(scenario, constraints=[cap])
    assert run.summary["in_box"] and run.violations.rule.tolist() == ["cap"]
    excess_ns = sums_ns(run, cap.weights).iloc[-1] - 500
    assert f"the sum is {excess_ns:.4g} N s beyond its limit" in run.verdict
    assert "keeps the cap within its limit" in geo_mpc.bound(scenario, constraints=[cap])["verdict"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: geo_mpc.StateConstraint("own", "latitude"), "give either a radius"),
        (lambda: geo_mpc.StateConstraint("own", "latitude", 1e-3, upper=1e-3), "give either a radius"),
        (lambda: geo_mpc.StateConstraint("own", ("ex", "ey"), upper=1e-3), "for one signal"),
        (lambda: geo_mpc.StateConstraint("own", "latitude", lower=1e-3, upper=1e-3), "narrow range"),
        (lambda: geo_mpc.ImpulseConstraint("own", {"NW": 0}, upper=1), "every weight is zero"),
        (lambda: geo_mpc.ImpulseConstraint("own", {"NW": 1}), "there is no limit"),
        (lambda: geo_mpc.ImpulseConstraint("own", {"NW": 1}, upper=np.nan), "not finite"),
    ],
)
def test_limits_that_cannot_be_used_are_refused(make, message):
    with pytest.raises(geo_mpc.InputError, match=message):
        make()
