"""Impulsive targeting against Shah (1997), Leigh (2014), Ingraham (2013) and closed forms."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation

import geo_mpc
from geo_mpc import InputError, SolverError, targeting

MU, R, J2, GEO = 3.986004415e14, 6378137.0, 1.08263e-3, 42164.17e3
RATE = math.sqrt(MU / GEO**3)


def from_elements(a_m, e, i_deg, node_deg, perigee_deg, anomaly_deg):
    p_m, cos, sin = a_m * (1 - e * e), math.cos(math.radians(anomaly_deg)), math.sin(math.radians(anomaly_deg))
    flat = [p_m / (1 + e * cos) * np.array([cos, sin, 0]), math.sqrt(MU / p_m) * np.array([-sin, e + cos, 0])]
    return Rotation.from_euler("ZXZ", [node_deg, i_deg, perigee_deg], degrees=True).apply(flat).ravel()


def circular(radius_m, i_deg=0.0, anomaly_deg=0.0):
    return from_elements(radius_m, 0, i_deg, 0, 0, anomaly_deg)


def distance_m(first, second):
    return np.linalg.norm(first[:3] - second[:3])


def hohmann(first_m, second_m):
    axis_m = (first_m + second_m) / 2
    burns = [abs(math.sqrt(MU * (2 / r - 1 / axis_m)) - math.sqrt(MU / r)) for r in (first_m, second_m)]
    return burns, math.pi * math.sqrt(axis_m**3 / MU)


def shah_plane_change(forces):
    eccentric = 0.0
    for _ in range(50):
        eccentric = math.pi / 2 + 0.2 * math.sin(eccentric)
    anomaly_deg = math.degrees(2 * math.atan(math.sqrt(1.2 / 0.8) * math.tan(eccentric / 2)))
    start = targeting.coast(from_elements(1e7, 0.2, 5.0, 0, 270, anomaly_deg), -1492.801, forces=forces)
    target = targeting.coast(from_elements(1e7, 0.2, 5.01, 0, 270, anomaly_deg), 3483.201, forces=forces)
    return start, target, 4976.002


def test_shah_lambert_burns_and_their_primer():
    transfer = targeting.lambert(*shah_plane_change("secular_j2"), forces="secular_j2")
    assert transfer.delta_v_mps == pytest.approx(3.705, abs=1e-3)
    assert transfer.burns_mps == pytest.approx(np.array([[-0.001, -0.217, 2.476], [0, -0.107, 1.216]]), abs=1.5e-3)
    primer = targeting.lawden_test(transfer)
    assert not primer.optimal
    assert primer.peak == pytest.approx(4.730, abs=1e-3)
    assert primer.peak_time_s == pytest.approx(2261.8, abs=45)  # Half of Shah's grid step.


@pytest.mark.parametrize(("forces", "node_s"), [("secular_j2", 864.5), ("two_body", 863.48)])
def test_shah_planner_finds_the_one_burn_at_the_node(forces, node_s):
    """The node times are from Kepler's equation. Shah, whose exact force model is unstated, burns at 865.79 s."""
    start, target, duration_s = shah_plane_change(forces)
    transfer = targeting.rendezvous(start, target, duration_s, forces=forces)
    assert transfer.delta_v_mps == pytest.approx(1.125, abs=1e-3)
    assert transfer.times_s == pytest.approx([node_s], abs=1)
    assert transfer.burns_mps[0] == pytest.approx([-0.001, -0.099, 1.119], abs=2e-3)
    assert distance_m(transfer.final_state, target) < 1
    assert targeting.lawden_test(transfer).optimal


def test_lambert_gives_hohmann_between_opposite_points_and_lawden_accepts_it():
    burns, duration_s = hohmann(7e6, GEO)
    transfer = targeting.lambert(circular(7e6, 28), circular(GEO, 28, 180), duration_s)
    assert transfer.burns_rtn_mps == pytest.approx(np.array([[0, burns[0], 0], [0, burns[1], 0]]), abs=1e-4)
    assert targeting.lawden_test(transfer).optimal


def test_lawden_rejects_burns_that_undo_each_other():
    wasteful = targeting.Transfer(circular(GEO), 40000, [1000, 9000, 20000], [[0, 1, 0], [0, 0, 1], [0, -1, 0]])
    assert not targeting.lawden_test(wasteful).optimal


@pytest.mark.parametrize("seed", range(8))
def test_lambert_recovers_a_flown_arc(seed):
    random = np.random.default_rng(seed)
    start = from_elements(random.uniform(2e7, 5e7), random.uniform(0, 0.4), *random.uniform(0, 170, 4))
    burn = start[3:] * 0.7 if seed == 0 else random.normal(0, 40, 3)  # The first is hyperbolic.
    duration_s = random.uniform(3e3, 2e4 if seed == 0 else 2e5)
    target = targeting.coast(start + np.append(np.zeros(3), burn), duration_s, forces="j2")
    transfer = targeting.lambert(start, target, duration_s, forces="j2")
    assert transfer.burns_mps == pytest.approx(np.array([burn, np.zeros(3)]), abs=1e-3)


def hill_optimum_mps(offset, duration_s):
    """The cheapest way to a small offset from a circular orbit: a linear programme on Hill's equations."""
    angle = RATE * np.linspace(0, duration_s, 100)
    s, c, zero = np.sin(angle), np.cos(angle), 0 * angle
    effects = np.array(
        [
            [s, 2 * (1 - c), zero],
            [2 * (c - 1), 4 * s - 3 * angle, zero],
            [zero, zero, s],
            [c, 2 * s, zero],
            [-2 * s, 4 * c - 3, zero],
            [zero, zero, c],
        ]
    ).transpose(2, 0, 1)
    cuts = np.vstack([np.eye(6), -np.eye(6)]) / 1e3
    for _ in range(60):  # The dual: the highest price at which no burn earns more than it costs.
        price = linprog(-offset, cuts, np.ones(len(cuts)), bounds=(None, None)).x
        primer = price @ effects
        lengths = np.linalg.norm(primer, axis=1)
        if lengths.max() < 1.0002:
            return price @ offset
        cuts = np.vstack([cuts, np.vecdot(effects, (primer / lengths[:, None])[:, None])[lengths > 1]])
    raise AssertionError("the reference did not converge")


@pytest.mark.parametrize(("seed", "turns"), [(0, 0.7), (1, 1.0), (2, 1.5)])
def test_planner_meets_the_global_optimum_of_a_small_transfer(seed, turns):
    duration_s, offset = turns * 2 * math.pi / RATE, np.random.default_rng(seed).normal(0, 0.4, 6)
    axes = Rotation.from_euler("z", RATE * duration_s).as_matrix()
    position_m = np.array([GEO, 0, 0]) + offset[:3] / RATE
    target = np.append(axes @ position_m, axes @ (offset[3:] + np.cross([0, 0, RATE], position_m)))
    transfer = targeting.rendezvous(circular(GEO), target, duration_s)
    assert transfer.delta_v_mps == pytest.approx(hill_optimum_mps(offset, duration_s), rel=3e-3)
    assert distance_m(transfer.final_state, target) < 1
    assert targeting.lawden_test(transfer).optimal


def test_planner_keeps_to_its_cap_and_coasts_when_it_can():
    start, target, duration_s = circular(GEO), circular(GEO + 2e4, 0.05, 300), 70000
    assert len(targeting.rendezvous(start, target, duration_s, max_burns=2).times_s) == 2
    assert targeting.rendezvous(start, targeting.coast(start, 5e4), 5e4).delta_v_mps == 0


def test_a_scenarios_forces_are_those_of_the_propagator():
    scenario = geo_mpc.load_scenario("electric", {"mission.start": "2025-03-20", "initial": None})
    states = geo_mpc.propagate(scenario, days=1).trajectory.loc[:, "x_m":"vz_mps"].to_numpy()
    assert distance_m(targeting.coast(states[0], 86400, forces=scenario), states[-1]) < 1
    assert distance_m(targeting.coast(states[0], 86400), states[-1]) > 1000
    target = targeting.coast(states[0] + [0, 0, 0, 0.3, -0.2, 1.0], 30000, forces=scenario)
    assert targeting.lambert(states[0], target, 30000, forces=scenario).burns_mps[0] == pytest.approx(
        [0.3, -0.2, 1.0], abs=1e-4
    )


LEIGH_L1 = [
    (191.34411, 35781.34857, 2457.04, 18924.17),
    (6378.137, 12756.3, 533.53, 10019.18),
    (400, 35785, 2397.46, 19047.98),
    (300, 35785, 2425.72, 18989.63),
    (150, 2000, 470.72, 3201.77),
]


@pytest.mark.parametrize(("low_km", "high_km", "burn_mps", "time_s"), LEIGH_L1)
def test_leigh_l1_departure_burns(low_km, high_km, burn_mps, time_s):
    start, radius_m = circular(R + 1e3 * low_km), R + 1e3 * high_km
    other = circular(radius_m, 0, 180 - math.degrees(math.sqrt(MU / radius_m**3) * time_s))
    # The guess is 3% out, so the correction has work to do.
    for transfer in (targeting.intercept(start, other, 1.03 * time_s), targeting.reach_radius(start, radius_m)):
        assert transfer.delta_v_mps == pytest.approx(burn_mps, abs=0.01)
        assert transfer.duration_s == pytest.approx(time_s, abs=0.05)


@pytest.mark.parametrize(
    ("row", "i_deg", "burn_mps"), [(0, 0, 2460.12), (0, 90, 2459.99), (4, 0, 475.83), (4, 90, 473.22)]
)
def test_leigh_l2_departure_burns_with_j2(row, i_deg, burn_mps):
    low_km, high_km = LEIGH_L1[row][:2]
    transfer = targeting.reach_radius(circular(R + 1e3 * low_km, i_deg), R + 1e3 * high_km, forces="j2")
    assert transfer.delta_v_mps == pytest.approx(burn_mps, abs=0.05)


def test_lowering_an_orbit_is_half_a_hohmann_transfer():
    burns, duration_s = hohmann(GEO, GEO - 3e5)
    transfer = targeting.reach_radius(circular(GEO), GEO - 3e5)
    assert transfer.burns_rtn_mps[0] == pytest.approx([0, -burns[0], 0], abs=1e-5)
    assert transfer.duration_s == pytest.approx(duration_s, abs=0.01)


# The last two are from Kepler's equation; Leigh's Table 5.2 is 0.9 s from them.
@pytest.mark.parametrize(
    ("burn_mps", "time_s"), [(2520.94, 13736.74), (4910.80, 4957.92), (2575.48, 12445.12), (3000, 8691.75)]
)
def test_leigh_l3_time_of_flight(burn_mps, time_s):
    assert targeting.time_of_flight(circular(R + 191344.11), burn_mps, R + 35781348.57) == pytest.approx(
        time_s, abs=0.01
    )


def test_leigh_l3_time_of_flight_with_j2():
    """The value is from an independent integration. Leigh's Table 5.6 has 13809.35 s."""
    time_s = targeting.time_of_flight(circular(R + 191344.11), 2520.94, R + 35781348.57, forces="j2")
    assert time_s == pytest.approx(13833.36, abs=0.05)


def test_leigh_l4_meeting_again_after_one_revolution():
    """Leigh's figures include an unstated drag, which the tolerances allow for."""
    other = from_elements(1.06 * R, 0.005, 15, 45, 70, 10)
    start = from_elements(1.0709 * R, 0.0152, 40.0519, 106.3808, 13.3168, 10.0182)
    along = targeting.intercept(start, other, 5532, direction="along", forces="j2")
    assert along.burns_mps[0] @ start[3:] / np.linalg.norm(start[3:]) == pytest.approx(-41.2701, abs=0.01)
    assert along.duration_s == pytest.approx(5512.9, abs=0.1)
    assert distance_m(along.final_state, targeting.coast(other, along.duration_s, forces="j2")) == pytest.approx(
        440, abs=25
    )
    in_plane = targeting.intercept(start, other, 5532, direction="in_plane", forces="j2")
    change_mps = np.linalg.norm(start[3:] + in_plane.burns_mps[0]) - np.linalg.norm(start[3:])
    assert change_mps == pytest.approx(-41.2644, abs=0.01)


@pytest.mark.parametrize(
    ("i_deg", "published_mps", "least_mps"), [(0, 7.15, 2.36), (10, 6.83, 2.29), (30, 4.47, 1.70), (45, 1.79, 0.89)]
)
def test_leigh_l5_within_range_of_three_satellites(i_deg, published_mps, least_mps):
    """Leigh's burns arrive but are not the least, which comes from a search over tangential burns."""
    axes_m = [(MU * (period_s / (2 * math.pi)) ** 2) ** (1 / 3) for period_s in (5400, 7200, 9000)]
    others = [from_elements(axis_m, 1 - 6652.56e3 / axis_m, i_deg, 0, 0, 0) for axis_m in axes_m]
    transfer = targeting.within_range(
        circular(axes_m[1], i_deg),
        108000,
        satellites=[(other, 1575e3) for other in others],
        direction="along",
        forces="j2",
        satellite_forces="two_body",
    )
    assert transfer.delta_v_mps == pytest.approx(least_mps, abs=0.01)
    assert transfer.delta_v_mps < published_mps
    ranges_m = [distance_m(transfer.final_state, targeting.coast(other, 108000)) for other in others]
    assert 1575e3 - 2 < max(ranges_m) <= 1575e3


@pytest.mark.parametrize("limit", ["mask", "range"])
def test_drifting_into_view_of_a_station_costs_half_a_phasing(limit):
    """On the equator, a 10° mask is 71.43° of longitude from the station."""
    edge_deg = 90 - 10 - math.degrees(math.asin(R * math.cos(math.radians(10)) / GEO)) if limit == "mask" else 70.0
    range_m = 1e8 if limit == "mask" else math.sqrt(GEO**2 + R**2 - 2 * GEO * R * math.cos(math.radians(edge_deg)))
    station = geo_mpc.GroundStation("west", latitude_deg=0, longitude_deg=-edge_deg - 2)
    drift = targeting.phasing(math.radians(-2), 3)
    transfer = targeting.within_range(circular(GEO), drift.duration_s, stations=[(station, range_m)], direction="along")
    assert transfer.burns_rtn_mps[0] == pytest.approx([0, drift.first_burn_mps, 0], abs=2e-3)


def test_freedom_of_time_and_direction_only_lowers_the_cost():
    start, near = circular(GEO), [(circular(GEO, 0, -1), 5e4), (circular(GEO, 0.05, -1.1), 6e4)]
    along = targeting.within_range(start, 8e4, satellites=near, direction="along")
    free = targeting.within_range(start, 8e4, satellites=near)
    window = targeting.within_range(start, (4e4, 9e4), satellites=near)
    assert 0 < window.delta_v_mps < free.delta_v_mps < along.delta_v_mps
    for other, range_m in near:
        assert distance_m(window.final_state, targeting.coast(other, window.duration_s)) <= range_m
    assert targeting.within_range(start, 7e4, satellites=[(near[0][0], 1e6)]).delta_v_mps == 0


def test_a_small_far_sphere_costs_a_little_less_than_its_centre():
    start, other = from_elements(1.2e7, 0.1, 10, 0, 0, 0), from_elements(1.6e7, 0.05, 25, 80, 30, 290)
    centre = targeting.intercept(start, other, 9000)
    near = targeting.within_range(start, (0.9 * centre.duration_s, 1.1 * centre.duration_s), satellites=[(other, 1e5)])
    assert centre.delta_v_mps - 100 < near.delta_v_mps < centre.delta_v_mps
    assert distance_m(near.final_state, targeting.coast(other, near.duration_s)) == pytest.approx(1e5, abs=50)


def test_ranges_that_do_not_overlap_are_refused():
    with pytest.raises(SolverError, match="no point within every range"):
        targeting.within_range(circular(GEO), 7e4, satellites=[(circular(GEO, 0, side), 5e4) for side in (-1, 1)])


@pytest.mark.parametrize(
    ("behind_deg", "time_s", "axis_km", "cost_mps"),
    [(17, 69887, 6996, 19.75), (51, 70435, 7033, 58.79), (90, 71063, 7075, 102.83), (180, 72513, 7171, 201.57)],
)
def test_ingraham_i1_phasing(behind_deg, time_s, axis_km, cost_mps):
    result = targeting.phasing(-math.radians(behind_deg), 12, radius_m=6978e3)
    assert result.duration_s == pytest.approx(time_s, abs=1)
    assert result.semi_major_axis_m / 1e3 == pytest.approx(axis_km, abs=1)
    assert result.delta_v_mps == pytest.approx(cost_mps, abs=0.01)


@pytest.mark.parametrize(("east_deg", "cost_mps"), [(-10, 5.678), (10, 5.710)])
def test_ten_degrees_in_ten_revolutions_at_geo(east_deg, cost_mps):
    result = targeting.phasing(math.radians(east_deg), 10, radius_m=GEO)
    assert result.delta_v_mps == pytest.approx(cost_mps, abs=5e-4)
    burns = np.outer([1, -1], [0, result.first_burn_mps, 0])
    flown = targeting.Transfer(circular(GEO), result.duration_s, [0, result.duration_s], burns).final_state
    assert flown == pytest.approx(circular(GEO, 0, east_deg + math.degrees(RATE * result.duration_s)), abs=1)


def test_lambert_finds_the_phasing_orbit_between_a_point_and_itself():
    drift = targeting.phasing(math.radians(-10), 10, radius_m=GEO)
    assert targeting.lambert(circular(GEO), circular(GEO), drift.duration_s).delta_v_mps == pytest.approx(
        5.678, abs=5e-4
    )


def test_phasing_loads_no_heavy_library():
    code = "import sys; from geo_mpc.targeting import phasing; print({'numpy', 'scipy', 'casadi'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: targeting.coast(circular(GEO) / 1e3, 60), "Give metres"),
        (lambda: targeting.coast(circular(GEO) * np.repeat([1, 1e-3], 3), 60), "speeds in m/s"),
        (lambda: targeting.coast([1, 2, math.nan], 60), "six finite"),
        (lambda: targeting.coast(circular(GEO), 60, forces="J22"), "Did you mean 'j2'"),
        (lambda: targeting.lambert(circular(GEO), circular(GEO, 0, 90), -5), "duration_s"),
        (lambda: targeting.lambert(circular(GEO), circular(GEO, 0, 90), 2e4, revolutions=3), "No arc of 3"),
        (lambda: targeting.rendezvous(circular(GEO), circular(GEO), 2e4, max_burns=1), "max_burns"),
        (lambda: targeting.intercept(circular(GEO), circular(GEO), 2e4, direction="alng"), "Did you mean 'along'"),
        (lambda: targeting.time_of_flight(circular(7e6), 100, GEO), "reach_radius"),
        (lambda: targeting.within_range(circular(GEO), 2e4), "Give satellites"),
        (lambda: targeting.Transfer(circular(GEO), 10, [20], [[0, 1, 0]]), "times_s"),
        (lambda: targeting.phasing(-10, 10), "ahead_rad"),
        (lambda: targeting.phasing(1, 2.5), "whole number"),
        (lambda: targeting.phasing(3, 1, radius_m=7e6), "through the Earth"),
    ],
)
def test_bad_input_names_the_cause(call, words):
    with pytest.raises(InputError, match=words):
        call()
