"""Steerable thrusters and the wheels' momentum: the geometry, the ledger, the planner and the verdict."""

import numpy as np
import pytest
from planner_cases import first_horizon, fly, load

import geo_mpc
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, SOLAR_PRESSURE_PA
from geo_mpc._scenario.burn_table import committed_table
from geo_mpc._scenario.steering import direction_and_offset, fan, steering_angle_deg
from geo_mpc._scenario.thrusters import Thruster

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")

MOMENTUM = ["momentum_r_nms", "momentum_t_nms", "momentum_n_nms"]
DIRECTION = ["direction_r", "direction_t", "direction_n"]
TORQUE = ["torque_r_nm", "torque_t_nm", "torque_n_nm"]
ERRORS = {"errors.thrust_noise": 0.01, "errors.thrust_bias": 0.01, "errors.position_m": 20, "errors.pointing_deg": 1}
NO_SUNLIGHT = {"momentum.pressure_centre_m": [0, 0, 0]}


def latitude(half_width_deg):
    """A narrow latitude box calls for burns within days."""
    return {"station.latitude_half_width_deg": half_width_deg}


def every(count, **keys):
    return {f"thrusters.{k}.{key}": value for k in range(count) for key, value in keys.items()}


def history(run):
    return run._flight.trajectory.times_s, run.trajectory[MOMENTUM].to_numpy()


@pytest.fixture(scope="module", params=["arms", "gimbals"])
def run(request):
    return geo_mpc.simulate(load(request.param, 6, latitude(0.004)))


@pytest.mark.parametrize("seed", range(4))
def test_every_aim_is_within_the_cone_and_offsets_the_line_across_itself(seed):
    rng = np.random.default_rng(seed)
    axis = [0, 0, -1] if seed == 0 else rng.normal(size=3).tolist()
    cone_deg = 90 if seed == 1 else rng.uniform(1, 90)
    keys = {"steering_deg": cone_deg, "max_offset_m": 0.1, "thrust_n": 1, "isp_s": 1000}
    thruster = Thruster(name="arm", kind="electric", direction_rtn=axis, **keys)
    aims = fan(thruster, True)
    directions, offsets_m = direction_and_offset(
        thruster, np.vstack([aims, rng.dirichlet(np.ones(len(aims)), 9) @ aims])
    )
    assert np.linalg.norm(directions, axis=1) == pytest.approx(1)
    assert steering_angle_deg(np.array(thruster.direction_rtn), directions).max() == pytest.approx(cone_deg)
    assert np.vecdot(directions, offsets_m) == pytest.approx(0, abs=1e-12)
    assert np.linalg.norm(offsets_m, axis=1).max() == pytest.approx(0.1)


def test_a_constant_torque_and_an_initial_momentum_follow_the_closed_form():
    """In the plane,  H' = τ - i n H.  About the normal, the torque simply accumulates."""
    changes = NO_SUNLIGHT | {"momentum.torque_nm": [2e-4, -1e-4, 5e-5], "momentum.initial_nms": [3, 4, -5]}
    times_s, momentum_nms = history(geo_mpc.propagate(load("arms", 3, changes)))
    steady_nms = (2e-4 - 1e-4j) / (1j * EARTH_RATE_RADPS)
    in_plane_nms = steady_nms + (3 + 4j - steady_nms) * np.exp(-1j * EARTH_RATE_RADPS * times_s)
    expected_nms = np.column_stack([in_plane_nms.real, in_plane_nms.imag, -5 + 5e-5 * times_s])
    assert momentum_nms == pytest.approx(expected_nms, abs=0.01)


def test_sunlight_on_a_centre_of_pressure_north_of_the_centre_of_mass_fills_the_wheels_at_a_steady_rate():
    """On 1 January the Sun is 23.0° south and 0.9833 au away, and the torque keeps its direction in space."""
    _, momentum_nms = history(geo_mpc.propagate(load("arms", 1, {"momentum.pressure_centre_m": [0, 0, 0.2]})))
    force_n = SOLAR_PRESSURE_PA * 110 * 1.3 / 0.9833**2
    assert np.hypot(*momentum_nms[-1, :2]) == pytest.approx(0.2 * force_n * np.cos(np.radians(23)) * DAY_S, rel=2e-3)
    assert abs(momentum_nms[:, 2]).max() < 1e-3


def test_a_burn_adds_its_position_times_its_force():
    scenario = load("gimbals", 0.05, NO_SUNLIGHT)
    direction = np.array([-0.7, 0.1, -0.7]) / np.sqrt(0.99)
    run = geo_mpc.propagate(scenario, burns=[geo_mpc.Burn("NW", 0.0, 10.0, 0.2, direction_rtn=direction)])
    times_s, momentum_nms = history(run)
    torque_nm = np.cross([1.957, -0.427, 1.995], 0.2 * direction)
    assert run.burns[TORQUE].to_numpy()[0] == pytest.approx(torque_nm)
    assert momentum_nms[times_s == 10][0] == pytest.approx(10 * torque_nm, abs=1e-4)


def test_the_plan_steers_and_keeps_the_box_and_the_wheels_near_the_lower_bound(run):
    assert run.ok and run.summary["wheels_kept"] and "wheels stayed within" in run.verdict
    assert abs(run.trajectory[MOMENTUM]).max(axis=None) <= run.summary["max_momentum_nms"]
    assert (
        0.99 < run.summary["propellant_kg"] / geo_mpc.bound(run.scenario)["propellant_kg"] < 1.1
    )  # The fan of the lower bound is good to 1%.


def test_the_same_burns_without_steering_saturate_the_wheels(run):
    replay = geo_mpc.propagate(run.scenario, burns=run.burns.drop(columns=DIRECTION + TORQUE))
    assert not replay.summary["wheels_kept"] and not replay.ok
    assert "these burns were not planned to unload them" in replay.verdict


def test_a_stored_run_and_a_replay_of_its_table_keep_the_steering_and_the_momentum(run, tmp_path):
    run.save(tmp_path / "run", report=False)
    stored = geo_mpc.load_run(tmp_path / "run")
    for other in (stored, geo_mpc.propagate(run.scenario, burns=tmp_path / "run" / "burns.csv")):
        assert other.ok
        assert other.burns[DIRECTION + TORQUE].to_numpy() == pytest.approx(run.burns[DIRECTION + TORQUE].to_numpy())
        assert history(other)[1][-1] == pytest.approx(history(run)[1][-1], abs=0.01)


def test_committed_burns_keep_their_steering(run):
    first = run._flight.burns[0]
    changes = {"burns": [committed_table(first, run.scenario.epoch)], "mission.days": 3}
    again = geo_mpc.simulate(geo_mpc.load_scenario(run.scenario, changes))
    same = again.burns[again.burns.start_utc == run.burns.start_utc[0]]
    assert again.ok and same[DIRECTION + TORQUE].to_numpy() == pytest.approx(
        run.burns[DIRECTION + TORQUE].to_numpy()[:1]
    )


@pytest.mark.parametrize(
    ("steering", "rule"),
    [({"direction_rtn": (0, 0, -1)}, "steering_deg"), ({"offset_m": (0, 0.06, 0)}, "max_offset_m")],
)
def test_steering_beyond_the_range_violates_a_rule(steering, rule):
    burn = geo_mpc.Burn("North", 3600, 600, 0.28, **steering)
    assert geo_mpc.propagate(load("arms", 0.1), burns=[burn]).violations.rule.tolist() == [rule]


@pytest.mark.parametrize("direction", [(0, 0, 0), (1, 0), (0, np.nan, 1), "north"])
def test_a_direction_that_is_no_vector_is_refused(direction):
    with pytest.raises(geo_mpc.InputError, match="direction_rtn"):
        geo_mpc.propagate(load("arms", 0.1), burns=[geo_mpc.Burn("North", 0, 600, 0.28, direction_rtn=direction)])


def test_a_table_with_an_impossible_torque_or_half_a_direction_is_refused(run):
    with pytest.raises(geo_mpc.InputError, match="cannot give that torque"):
        geo_mpc.propagate(run.scenario, burns=run.burns.assign(**dict(zip(TORQUE, (-0.1, 0, 0.3), strict=True))))
    with pytest.raises(geo_mpc.InputError, match="no column direction_t"):
        geo_mpc.propagate(run.scenario, burns=run.burns.drop(columns="direction_t"))


def test_fixed_thrusters_unload_by_the_choice_of_thruster():
    """Two thrusters push the same way from either side of the centre of mass, and only one opposes the torque."""
    south = {"kind": "electric", "direction_rtn": [0, 1, 0], "thrust_n": 0.1, "isp_s": 1500}
    thrusters = [south | {"name": name, "position_m": [x, 0, 0]} for name, x in (("above", 0.2), ("below", -0.2))]
    thrusters.append(south | {"name": "back", "direction_rtn": [0, -1, 0]})
    wheels = {"max_nms": 20, "torque_nm": [0, 0, 1e-4]}
    changes = {"thrusters": thrusters, "momentum": wheels, "station.latitude_half_width_deg": np.inf}
    summary = geo_mpc.simulate(load("arms", 6, changes)).summary
    assert summary["wheels_kept"] and summary["in_box"]
    assert summary["thrusters"]["below"]["delta_v_mps"] > 3 * summary["thrusters"]["above"]["delta_v_mps"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (every(4, steering_deg=0, position_m=None), "nothing opposes"),
        (every(4, steering_deg=0) | {"momentum.max_nms": 3}, "cannot be steered"),
    ],
)
def test_wheels_that_nothing_can_keep_are_reported_and_the_box_is_still_held(changes, cause):
    scenario = load("gimbals", 4, latitude(0.004) | changes)
    run = geo_mpc.simulate(scenario)
    assert run.summary["in_box"] and not run.ok and cause in run.verdict
    assert run.summary["delta_v_mps"] < 1.5
    assert cause in geo_mpc.bound(scenario)["verdict"]


def test_the_margin_for_a_pointing_error_is_the_lever_times_the_impulse_at_the_stated_risk():
    horizon = first_horizon(load("gimbals", 2, {"errors.pointing_deg": 0.5}))
    chance = horizon.margins.errors
    margin_mps = chance.margin_mps(horizon.actuators.impulses([geo_mpc.Burn("NW", 600, 1000, 0.2)]))[-1, 1]
    # The thrust is 45° from the normal, so that axis sees sin 45° of the torque of a tilt.
    sigma_nms = np.linalg.norm([1.957, 0.427, 1.995]) * np.radians(0.5) * np.sin(np.pi / 4) * 200
    margin_nms = margin_mps / horizon.rows.constraints[-1]._mps_per_unit
    assert margin_nms == pytest.approx(chance.sigmas[-1, 1] * sigma_nms, rel=0.02)


def test_one_measurement_of_the_momentum_calibrates_the_pointing():
    simulator = geo_mpc.Simulator(load("gimbals", 2, ERRORS | {"errors.seed": 1}))
    surprises_nms = []
    for day in range(2):
        simulator.step(geo_mpc.Decision([geo_mpc.Burn("NW", day * DAY_S + 600, 2000, 0.2)], (day + 0.5) * DAY_S))
        true_nms = history(simulator.result())[1][-1]
        surprises_nms.append(np.linalg.norm(simulator.situation.momentum_nms - true_nms))
        simulator.step(geo_mpc.Decision([], (day + 1) * DAY_S))
    assert surprises_nms[0] > 10 and surprises_nms[1] < 1


def test_the_wheels_are_kept_with_errors_and_a_failure():
    failure = {"failures": [{"thruster": "SW", "day": 1, "announced": False}], "errors.pointing_deg": 0.5}
    run = fly(load("gimbals", 4, latitude(0.008) | ERRORS | failure))
    assert run.ok and len(run.burns) > 1


def test_the_wheels_need_their_margin_for_model_error():
    scenario = load("gimbals", 6, latitude(0.004))
    assert fly(scenario, max_checks=1).summary["wheels_kept"]
    assert not fly(scenario, max_checks=1, wheel_margin_fraction=0.0).summary["wheels_kept"]


def test_a_problem_keeps_the_wheels_of_fixed_thrusters_and_refuses_steerable_ones():
    scenario = load("gimbals", 2, latitude(0.004) | {"momentum.initial_nms": [5, 0, -5]})
    with pytest.raises(geo_mpc.InputError, match="NW is steerable"):
        geo_mpc.Problem(scenario)
    problem = geo_mpc.Problem(geo_mpc.load_scenario(scenario, every(4, steering_deg=0) | {"momentum.max_nms": 60}))
    assert problem.bounds["normal momentum"] == pytest.approx(0.93 * 60, abs=1)
    stated = problem.to_cvxpy()
    stated.solve(solver="HIGHS")
    assert stated.var_dict["state_mps"].shape[1] == 9 and problem.fly(stated).ok


def test_a_baseline_says_that_it_cannot_steer():
    with pytest.warns(geo_mpc.GeoMpcWarning, match="cannot steer"):
        run = geo_mpc.simulate(load("gimbals", 1, {"controller.method": "classical"}))
    assert "cannot steer" in run.verdict
    with pytest.raises(geo_mpc.InputError, match="cannot steer"):
        geo_mpc.simulate(load("arms", 1, {"controller.method": "classical"}))
