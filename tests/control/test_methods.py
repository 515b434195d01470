"""The methods of the literature: they keep the rules, hold the boxes that they can, and refuse what they cannot do."""

import numpy as np
import pytest
from flight_rules import random_rules
from inclined_orbits import inclined
from scipy.linalg import expm

import geo_mpc
from geo_mpc._control.baselines.hill import CLOHESSY_WILTSHIRE, to_hill
from geo_mpc._control.registry import make_controller
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS
from geo_mpc._physics.state import STATE
from geo_mpc.models._response import propagated

METHODS = ["classical", "lyapunov", "lqr", "losa", "flatness"]
FREE = {"station.latitude_half_width_deg": np.inf}


def scenario_for(method, name, changes=None):
    return geo_mpc.load_scenario(name, {"controller.method": method, **(changes or {})})


def calendar(every_days, hours, first="2025-01-02T18:00:00Z", **more):
    window = {"first": first, "every_days": every_days, "hours": hours, **more}
    return {"rules.burn_windows": [window], "rules.chemical_every_days": None}


@pytest.fixture(scope="module")
def chemical_year():
    return geo_mpc.simulate(scenario_for("classical", "chemical"))


def test_classical_holds_a_chemical_year_at_a_believable_cost(chemical_year):
    assert chemical_year.ok
    # From the least that is possible, to what studies of the COMS satellite give.
    assert 50.12 < chemical_year.summary["delta_v_mps"] < 57


def test_classical_points_the_perigee_at_the_sun(chemical_year):
    flight = chemical_year._flight
    settled = flight.trajectory.times_s > 90 * DAY_S
    sun = flight.sky.sun_m(flight.trajectory.times_s[settled])[:, :2]
    eccentricity = flight.offsets[settled, STATE.eccentricity]
    cosines = np.vecdot(sun, eccentricity) / np.hypot(*sun.T) / np.hypot(*eccentricity.T)
    assert cosines.mean() > 0.9


def test_classical_keeps_the_cycles_that_it_is_given():
    cycles = {"controller.classical": {"north_south_days": 10, "east_west_days": 5}, "rules.chemical_every_days": None}
    run = geo_mpc.simulate(scenario_for("classical", "chemical", cycles), days=21)
    days = (run.burns.start_utc - run.trajectory.time_utc[0]).dt.days
    across = run.burns.thruster.isin(["North", "South"])
    assert run.ok
    assert set(days[across]) == {0, 10, 20}
    assert set(days[~across]) == {0, 5, 10, 15, 20}


def test_classical_electric_burns_fall_near_the_nodes_of_the_drift():
    run = geo_mpc.simulate(scenario_for("classical", "hybrid"), days=8)
    flight = run._flight
    electric = [burn for burn in flight.burns if burn.thruster in ("North", "South") and burn.start_s > DAY_S]
    phases_rad = flight.trajectory.elements_at(np.array([b.start_s + b.duration_s / 2 for b in electric]))[
        :, STATE.mean_longitude
    ]
    assert run.ok and len(electric) >= 8
    # The Sun and Moon tilt the orbit about the line of right ascension 90°, give or take the season.
    assert abs(np.sin(phases_rad)).min() > np.cos(np.radians(35))


def test_classical_waits_for_the_edge_at_a_point_of_balance():
    changes = {"station.longitude_deg": -105, "initial": None, "rules.chemical_every_days": None}
    scenario = scenario_for("classical", "chemical", {"controller.classical.trigger": "deadband", **changes})
    run = geo_mpc.simulate(scenario, days=90)
    assert run.ok
    assert run.burns.start_utc.dt.date.nunique() < 13


def test_classical_recovers_from_a_failure_and_plans_round_a_closed_week():
    closed = {"start": "2025-01-06T00:00:00Z", "end": "2025-01-09T00:00:00Z"}
    changes = {"failures.0.day": 2.4, "rules.no_burn": [closed]}
    assert geo_mpc.simulate(scenario_for("classical", "electric_failure", changes), days=12).ok


@pytest.mark.parametrize(
    ("longitude_at", "half_width_deg"), [("nodes", 0.05), ("daily_mean", 0.03), ("every_instant", 1.8)]
)
def test_classical_keeps_longitude_at_twenty_degrees_with_east_west_thrusters(longitude_at, half_width_deg):
    station = FREE | {"station.longitude_at": longitude_at, "station.longitude_half_width_deg": half_width_deg}
    layout = {"thrusters.North": None, "thrusters.South": None, "mission.days": 36}
    scenario = scenario_for("classical", "chemical", station | layout | inclined("chemical", 19.7))
    run = geo_mpc.simulate(scenario)
    assert run.ok and not geo_mpc.propagate(scenario).summary["in_box"]
    # The Earth's shape costs 2 m/s a year at most, and this leaves as much again for eccentricity and the start.
    assert run.summary["delta_v_mps"] < 0.5


def test_classical_lets_a_wide_latitude_box_fill_and_then_only_opposes_the_drift():
    changes = {"station.latitude_half_width_deg": 2.15, "mission.days": 70} | inclined("chemical", 2.0)
    scenario = scenario_for("classical", "chemical", changes)
    run = geo_mpc.simulate(scenario)
    assert run.ok and geo_mpc.propagate(scenario).summary["max_latitude_deg"] > 2.15
    # Inclination grows by 50 m/s a year, and to remove the two degrees would take 107 m/s.
    assert run.summary["delta_v_mps"] < 50 * 70 / 365 + 1


@pytest.mark.parametrize(("every_days", "hours"), [(10, 24), (1, 0.5)])
def test_classical_holds_the_box_on_a_calendar(every_days, hours):
    scenario = scenario_for("classical", "chemical", calendar(every_days, hours) | {"mission.days": 24})
    assert geo_mpc.simulate(scenario).ok and not geo_mpc.propagate(scenario).summary["in_box"]


@pytest.mark.parametrize("method", ["lqr", "losa"])
@pytest.mark.parametrize("capped", [False, True])
def test_throttled_plans_keep_touching_windows_and_a_users_cap_on_firing(method, capped):
    changes = calendar(0.5, 12, "2010-01-01T05:07:00Z") | {"mission.days": 1, "station.half_width_deg": 0.004}
    scenario = scenario_for(method, "ideal_wide", changes)
    cap = geo_mpc.FiringConstraint("cap", {thruster.name: 2.0 for thruster in scenario.thrusters}, 9000)
    run = geo_mpc.simulate(scenario, constraints=[cap] * capped)
    assert len(run.burns) > 2 and run.violations.empty


@pytest.mark.parametrize(
    ("method", "name", "days"),
    [
        ("lyapunov", "chemical", 60),
        ("lyapunov", "electric", 15),
        ("lqr", "ideal_narrow", 5),
        ("lqr", "electric", 4),
        ("losa", "chemical", 22),
        ("flatness", "electric", 3),
    ],
)
def test_methods_hold_a_box_that_free_drift_leaves(method, name, days):
    narrow = {"station.longitude_half_width_deg": 0.03} if method == "flatness" else {}
    scenario = scenario_for(method, name, {"mission.days": days, **narrow})
    assert not geo_mpc.propagate(scenario).summary["in_box"]
    assert geo_mpc.simulate(scenario).ok


@pytest.mark.parametrize(("seed", "method"), list(enumerate(METHODS)))
def test_methods_keep_awkward_rules_through_eclipses_and_a_failure(seed, method):
    changes = {
        "mission": {"start": "2025-03-18T07:00:00Z", "days": 3.3},
        "initial": None,
        "station.half_width_deg": 0.005,
        "failures": [{"thruster": "SE", "day": 1.37}, {"thruster": "NW", "day": 0.6, "days": 0.5}],
        **random_rules(np.random.default_rng(seed)),
    }
    run = geo_mpc.simulate(scenario_for(method, "electric", changes))
    assert len(run.burns) > 2
    assert run.violations.empty


@pytest.mark.parametrize("method", ["classical", "lyapunov", "losa"])
def test_methods_keep_caps_on_inclination_and_eccentricity(method):
    caps = {"mission.days": 8, "station.max_inclination_deg": 0.01, "station.max_eccentricity": 1.8e-4}
    scenario = scenario_for(method, "ideal_wide", caps)
    assert {"inclination", "eccentricity"} <= set(geo_mpc.propagate(scenario).excursions.axis)
    assert geo_mpc.simulate(scenario).ok


def test_losa_has_a_plan_from_far_outside_the_box():
    scenario = scenario_for("losa", "electric", {"mission.days": 2, "station.longitude_deg": 20.5})
    run = geo_mpc.simulate(scenario)
    assert run.summary["rules_kept"] and not run.summary["in_box"]
    assert abs(run.trajectory.longitude_deg.iloc[-1] - 20.5) < 1.25


def test_rotating_the_offsets_makes_their_motion_that_of_clohessy_and_wiltshire():
    offsets = np.random.default_rng(0).normal(size=6)
    phases_rad = np.array([0.7, 3.0])
    before, after = to_hill(phases_rad)
    later = propagated(offsets, 2.3 / EARTH_RATE_RADPS)
    np.testing.assert_allclose(after @ later, expm(2.3 * CLOHESSY_WILTSHIRE) @ before @ offsets, atol=1e-9)


@pytest.mark.parametrize(
    ("method", "name", "changes", "reason"),
    [
        *[(method, "chemical", {"thrusters.West": None}, "pushes east") for method in METHODS],
        ("classical", "electric", {"controller.classical.trigger": "deadband"}, "burns daily"),
        ("lyapunov", "hybrid", {}, "canted burns"),
        ("lqr", "chemical", {}, "chemical_every_days"),
        ("lqr", "ideal_wide", {"controller.lqr.velocity_weight": 1e6, "mission.days": 1}, "unstable"),
        *[(method, "electric", FREE, "always controls latitude") for method in METHODS[1:]],
        *[
            (method, "electric", {"station.latitude_half_width_deg": 3, "mission.days": 900}, "figure of eight")
            for method in METHODS[1:]
        ],
        *[(method, "electric", calendar(3, 24), "burn_windows") for method in ("lqr", "flatness")],
        ("losa", "electric", calendar(1, 0.4), "two steps"),
        ("lyapunov", "hybrid", calendar(7, 24, thrusters=["East", "West"]), "burn_windows"),
        ("flatness", "hybrid", {}, "chemical_every_days"),
        ("flatness", "chemical", {"rules.chemical_every_days": None}, "three independent"),
        ("losa", "chemical", {"controller.horizon": "fixed"}, "at least 8 days"),
        ("losa", "ideal_wide", {"controller.horizon_days": 1, "controller.replan_days": 2}, "replan_days"),
    ],
)
def test_a_method_refuses_before_it_starts(method, name, changes, reason):
    with pytest.raises(geo_mpc.InputError, match=f"controller.method: {method} .*{reason}"):
        make_controller(scenario_for(method, name, changes))
