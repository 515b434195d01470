"""The filter, the margins for errors, and failures that nobody announces."""

import numpy as np
import pytest

import geo_mpc
from geo_mpc._control.mpc.controller import Mpc
from geo_mpc._control.navigation.filter_state import ORBIT, RADIATION, thrust_vector
from geo_mpc._core.constants import GEO_SPEED_MPS
from geo_mpc._physics.station import station_offsets
from geo_mpc._scenario.scenario import nominal_propagator
from geo_mpc._simulation.error_model import ErrorModel

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")


def load(days, seed=0, changes=None, name="electric_errors"):
    return geo_mpc.load_scenario(name, {"mission.days": days, "errors.seed": seed} | (changes or {}))


def watched(scenario):
    """The run, and each situation that its controller was shown."""
    seen = []

    class Watched(Mpc):
        def plan(self, situation):
            seen.append(situation)
            return super().plan(situation)

    return geo_mpc.simulate(scenario, controller=Watched), seen


def silent(thruster, day, **keys):
    return {"failures": [{"thruster": thruster, "day": day, "announced": False, **keys}]}


def first_miss_day(run):
    return min(burn.start_s for burn in run._flight.burns if burn.thrust_n == 0) / 86400


@pytest.fixture(scope="module", params=range(3))
def healthy(request):
    return watched(load(40, request.param))


def test_a_healthy_run_holds_and_raises_no_alarm(healthy):
    run, _ = healthy
    assert run.ok
    assert run.summary["detected_failures"] == []


def test_the_filters_errors_are_those_of_its_covariance(healthy):
    run, seen = healthy
    sky = nominal_propagator(run.scenario).sky
    path = run._flight.trajectory
    squares = []
    for situation in seen[5:]:
        k = np.searchsorted(path.times_s, [situation.state.time_s])
        true = station_offsets(sky, run.scenario.station.longitude_rad, path.times_s[k], path.elements[k])[0]
        error_mps = GEO_SPEED_MPS * (situation.offsets - true)
        squares.append(error_mps @ np.linalg.solve(situation._filter_state.covariance[ORBIT, ORBIT], error_mps))
    assert 2.5 < np.mean(squares) < 10  # Chi-squared with six degrees of freedom.


def test_the_filter_learns_the_radiation_coefficient(healthy):
    run, seen = healthy
    true_factor = ErrorModel(run.scenario, run.scenario.errors).srp_m2 / nominal_propagator(run.scenario).srp_m2
    filter_state = seen[-1]._filter_state
    sigma = np.sqrt(filter_state.covariance[RADIATION, RADIATION])
    assert sigma < 0.05 / 4
    assert filter_state.radiation_factor == pytest.approx(true_factor, abs=4 * sigma)


def test_the_filter_learns_each_thrusters_gain():
    run, seen = watched(load(40, 1, {"errors.thrust_bias": 0.05}))
    filter_state = seen[-1]._filter_state
    pairs = list(zip(run._flight.burns, run._flight.commands, strict=True))
    checked = 0
    for k, thruster in enumerate(run.scenario.thrusters):
        gains = [given.thrust_n / command.thrust_n for given, command in pairs if command.thruster == thruster.name]
        if len(gains) > 5:
            checked += 1
            assert np.linalg.norm(filter_state.thrust_vectors[k]) == pytest.approx(np.mean(gains), abs=0.01)
            assert filter_state.covariance[thrust_vector(k), thrust_vector(k)].trace() < 0.01**2
    assert checked >= 2


@pytest.mark.parametrize(("thruster", "seed"), [("NW", 0), ("SE", 1)])
def test_a_thruster_that_dies_unannounced_is_named_and_the_box_is_held(thruster, seed):
    run = geo_mpc.simulate(load(45, seed, silent(thruster, 8)))
    (found,) = run.summary["detected_failures"]
    assert found["thruster"] == thruster
    assert 0 < found["day"] - first_miss_day(run) < 2
    assert run.ok and thruster in run.verdict


def test_a_thruster_that_weakens_is_named_and_still_used():
    run = geo_mpc.simulate(load(40, 2, silent("NW", 5, thrust_fraction=0.7)))
    (found,) = run.summary["detected_failures"]
    assert found["thruster"] == "NW" and run.ok
    assert any(b.thruster == "NW" and b.start_s > (found["day"] + 3) * 86400 for b in run._flight.burns)


def test_a_thruster_that_recovers_is_used_again():
    run = geo_mpc.simulate(load(50, 0, silent("NW", 8, days=12)))
    assert run.ok
    assert [found["thruster"] for found in run.summary["detected_failures"]] == ["NW"]
    later = [b for b in run._flight.burns if b.thruster == "NW" and b.start_s > 20 * 86400]
    assert sum(burn.duration_s > 3000 for burn in later) >= 2  # A test burn lasts 600 s.


def test_a_silent_outage_of_every_thruster_ends_with_the_box_regained():
    run = geo_mpc.simulate(load(45, 0, silent("*", 10, days=4)))
    assert run.summary["detected_failures"] and run.summary["rules_kept"]
    assert all(excursion.end_s < 30 * 86400 for excursion in run._verdict.excursions)
    assert sum(b.duration_s for b in run._flight.burns if b.thrust_n and b.start_s > 25 * 86400) > 10 * 3600


@pytest.mark.parametrize("seed", range(2))
def test_a_chemical_cycle_holds_with_no_margin_set_by_hand(seed):
    assert geo_mpc.simulate(load(84, seed, name="split_cycle_errors")).ok


def test_an_exit_through_errors_is_blamed_on_them():
    changes = {"controller.margin": 0, "controller.filter": False, "errors.thrust_noise": 0.05}
    run = geo_mpc.simulate(load(100, 0, changes, "split_cycle_errors"))
    assert not run.summary["in_box"]
    assert "errors" in run.verdict and "rules allowed no burn" not in run.verdict


def test_a_plans_margin_grows_with_the_covariance_of_its_orbit():
    def farthest_deg(semi_major_axis_m):
        changes = {"errors.orbit.semi_major_axis_m": semi_major_axis_m, "station.longitude_half_width_deg": 0.03}
        plan = geo_mpc.plan(geo_mpc.load_scenario("chemical_any_day", changes), days=14)
        return abs(np.degrees(plan._flight.track.at(np.linspace(13, 14, 100) * 86400)[:, 0])).max()

    # A metre of semi-major axis drifts 1.28e-5° a day, so 25 m is 0.0045° in 14 days, and the margin is some sigmas.
    assert farthest_deg(25.0) < 0.03 - 2.5 * 0.0045 < farthest_deg(0.0)
