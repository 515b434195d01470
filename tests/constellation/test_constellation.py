"""Constellations against Orekit, Shah (1997), Smith (1999), Ingraham (2013) and closed forms."""

import math
import subprocess
import sys
from dataclasses import astuple, replace
from pathlib import Path

import erfa
import numpy as np
import pandas as pd
import pytest

import geo_mpc
from geo_mpc import InputError, SolverError, constellation, targeting
from geo_mpc.constellation import Box, Elements, Perturbations, Satellite

MU = 3.986004415e14
R = 6378137.0
J2 = 1.08263e-3
DAY_S = 86400.0
OREKIT = pd.read_csv(Path(__file__).parents[1] / "data" / "drag_orekit.csv", comment="#")
KEPLER = Perturbations("2025-03-01", gravity_degree=0, gravity_order=0, sun=False, moon=False)
OBLATE = replace(KEPLER, gravity_degree=2)
AIR = replace(OBLATE, drag_m2pkg=0.02, solar_flux_sfu=180)
LOW = Elements(6828e3, 0, 53)
PHASE = Box(phase_deg=0.2)
ELLIPSO = Elements(10496883.894, 0.33276356, 116.557693, 0, 260, 0)
SMITH_BOX = Box(
    semi_major_axis_m=1e3, eccentricity=3e-4, inclination_deg=0.05, node_deg=0.5, perigee_deg=1, mean_anomaly_deg=1
)


def orekit(orbit, atmosphere="harris_priester"):
    """The forces, and the states after 0, 1 and 10 days."""
    rows = OREKIT[(OREKIT.orbit == orbit) & (OREKIT.atmosphere == atmosphere)]
    craft = {"srp_m2pkg": 0.04, "drag_m2pkg": 0.06928, "solar_flux_sfu": rows.solar_flux_sfu.iloc[0]}
    return Perturbations(rows.start.iloc[0], gravity_degree=21, gravity_order=21, **craft), rows.loc[
        :, "x_m":
    ].to_numpy()


def later(forces, days):
    return replace(forces, epoch=(pd.Timestamp(forces.epoch) + pd.Timedelta(days=days)).isoformat())


def flown_states(orbit, forces, times_s):
    satellite = Satellite(orbit, PHASE, forces, reference_forces=replace(KEPLER, epoch=forces.epoch))
    return constellation.fly(satellite, times_s[-1] / DAY_S).states(times_s)


@pytest.mark.parametrize(("orbit", "fit"), [("500 km", 0.1), ("Ellipso", 0.3)])
def test_orekit_decay_in_ten_days(orbit, fit):
    forces, states = orekit(orbit)
    start = constellation.mean_elements(states[0], forces)
    end = flown_states(start, forces, [10 * DAY_S])[0]
    own_m, same_air_m, nrlmsise_m = (
        start.semi_major_axis_m - constellation.mean_elements(state, later(forces, 10)).semi_major_axis_m
        for state in (end, states[-1], orekit(orbit, "nrlmsise")[1][-1])
    )
    assert own_m == pytest.approx(same_air_m, rel=0.002)
    assert np.linalg.norm((end - states[-1])[:3]) < 100
    assert own_m == pytest.approx(nrlmsise_m, rel=fit)


def test_orekit_day_with_drag_in_targeting():
    forces, states = orekit("500 km")
    assert np.linalg.norm((targeting.coast(states[0], DAY_S, forces=forces) - states[1])[:3]) < 30


def test_lambert_recovers_a_burn_under_drag_and_a_reentry_is_reported():
    start = constellation.osculating_state(Elements(6578e3, 0, 30), AIR)
    target = targeting.Transfer(start, 2000, [0], [[1, 2, -1]], forces=AIR).final_state
    assert targeting.lambert(start, target, 2000, forces=AIR).burns_mps[0] == pytest.approx([1, 2, -1], abs=1e-4)
    assert targeting.lambert(start, target, 2000, forces=OBLATE).burns_mps[0] != pytest.approx([1, 2, -1], abs=1e-2)
    with pytest.raises(SolverError, match="re-enters"):
        targeting.coast(start, DAY_S, forces=replace(AIR, drag_m2pkg=1))


def random_orbit(seed):
    random = np.random.default_rng(seed)
    eccentricity = random.uniform(0.02, 0.74)
    axis_m = (R + random.uniform(3e5, 3e6)) / (1 - eccentricity)
    return Elements(axis_m, eccentricity, random.uniform(5, 165), *random.uniform(5, 355, 3))


@pytest.mark.parametrize("seed", range(5))
def test_kozai_short_period_term_and_the_way_back(seed):
    orbit = random_orbit(seed)
    state = constellation.osculating_state(orbit, OBLATE)
    assert astuple(constellation.mean_elements(state, OBLATE)) == pytest.approx(astuple(orbit), rel=1e-8, abs=1e-5)
    axis_m = orbit.semi_major_axis_m
    radius_m = np.linalg.norm(state[:3])
    here = (axis_m / radius_m) ** 3 * (1 - 3 * (state[2] / radius_m) ** 2)
    average = (1 - 1.5 * math.sin(math.radians(orbit.inclination_deg)) ** 2) / (1 - orbit.eccentricity**2) ** 1.5
    osculating_m = 1 / (2 / radius_m - state[3:] @ state[3:] / MU)
    assert osculating_m - axis_m == pytest.approx(J2 * R**2 / axis_m * (here - average), rel=0.02, abs=30)


@pytest.mark.parametrize(
    "orbit", [Elements(26.2e6, 0.75, 63, 10, 270), Elements(45e6, 0, 170), Elements(R + 150e3, 0, 0)]
)
def test_the_edges_of_the_ranges_agree_with_cartesian_integration(orbit):
    start, end = flown_states(orbit, OBLATE, [0, DAY_S / 2])
    assert constellation.mean_elements(start, OBLATE).semi_major_axis_m == pytest.approx(orbit.semi_major_axis_m)
    assert np.linalg.norm((targeting.coast(start, DAY_S / 2, forces=OBLATE) - end)[:3]) < 2


def test_smith_table_5_14_repeat_track():
    orbit = constellation.repeat_track(113, 14)
    assert orbit.semi_major_axis_m == pytest.approx(10496875.709, abs=20)
    assert orbit.eccentricity == pytest.approx(0.33303257, abs=2e-4)
    assert orbit.inclination_deg == pytest.approx(116.561451, abs=0.01)


def test_smith_table_5_3_repeat_track_under_the_zonal_terms():
    forces = replace(KEPLER, epoch="2000-03-21", gravity_degree=21)
    orbit = constellation.repeat_track(113, 14, perigee_deg=260, forces=forces, days=20)
    assert orbit.semi_major_axis_m == pytest.approx(ELLIPSO.semi_major_axis_m, abs=20)
    assert orbit.eccentricity == pytest.approx(ELLIPSO.eccentricity, abs=1e-4)
    assert orbit.inclination_deg == pytest.approx(ELLIPSO.inclination_deg, abs=0.003)


def test_landsat_orbit():
    orbit = constellation.repeat_track(233, 16, near_circular=True)
    assert orbit.semi_major_axis_m == pytest.approx(7077.7e3, abs=100)
    assert orbit.inclination_deg == pytest.approx(98.2, abs=0.03)
    assert orbit.eccentricity == pytest.approx(0.00105, abs=2e-5)


# The semi-major axes are from the GPS SPS Performance Standard (2001), and from the heights and axes that ESA and
# AVISO publish. Each tolerance allows for the rounding of the source and for the forces other than J2.
@pytest.mark.parametrize(
    ("revolutions", "cycle_days", "inclination_deg", "axis_m", "tolerance_m"),
    [
        pytest.param(2, 1, 55, 26559.7e3, 1000, id="GPS"),
        pytest.param(17, 10, 56, R + 23222e3, 500, id="Galileo"),
        pytest.param(127, 10, 66.04, R + 1336e3, 500, id="Jason"),
        pytest.param(292, 21, 77.6, 7268718.9, 100, id="SWOT science"),
        pytest.param(14, 1, 77.6, 7235379.8, 100, id="SWOT calibration"),
    ],
)
def test_published_repeat_orbits(revolutions, cycle_days, inclination_deg, axis_m, tolerance_m):
    orbit = constellation.repeat_track(revolutions, cycle_days, inclination_deg=inclination_deg)
    assert orbit.semi_major_axis_m == pytest.approx(axis_m, abs=tolerance_m)
    assert (orbit.eccentricity, orbit.inclination_deg) == (0, inclination_deg)


def test_a_given_inclination_reproduces_the_sun_synchronous_designs():
    landsat = constellation.repeat_track(233, 16, near_circular=True)
    again = constellation.repeat_track(233, 16, inclination_deg=landsat.inclination_deg, near_circular=True)
    assert astuple(again) == pytest.approx(astuple(landsat), rel=1e-12)
    ellipso = constellation.repeat_track(113, 14)
    again = constellation.repeat_track(
        113, 14, inclination_deg=ellipso.inclination_deg, eccentricity=ellipso.eccentricity
    )
    assert astuple(again) == pytest.approx(astuple(ellipso), rel=1e-12)


@pytest.mark.parametrize(
    ("revolutions", "inclination_deg", "eccentricity"), [(2, 55, 0), (2, 63.435, 0.72), (15, 28.5, 0), (14, 150, 0)]
)
def test_the_ground_track_closes_in_cartesian_integration(revolutions, inclination_deg, eccentricity):
    """The longitude of the node is compared, in a propagator and a sidereal time that the design does not use."""
    orbit = constellation.repeat_track(
        revolutions, 1, inclination_deg=inclination_deg, eccentricity=eccentricity, forces=OBLATE, days=10
    )

    def ascending_node(state, time_s):
        for _ in range(6):  # Newton's method finds the crossing of the true equator.
            to_date = erfa.pnm00b(2460735.5, time_s / DAY_S)
            step_s = -(to_date[2] @ state[:3]) / (to_date[2] @ state[3:])
            state = targeting.coast(state, step_s, forces=OBLATE) if abs(step_s) > 1e-3 else state
            time_s += step_s * (abs(step_s) > 1e-3)
        x, y, _ = to_date @ state[:3]
        return state, time_s, math.atan2(y, x) - erfa.gst00b(2460735.5, time_s / DAY_S)

    start = constellation.osculating_state(replace(orbit, mean_anomaly_deg=6 if eccentricity else 90), OBLATE)
    state, time_s, first_rad = ascending_node(start, 0.0)
    motion = math.sqrt(MU / orbit.semi_major_axis_m**3)
    node_rate = -1.5 * J2 * motion * (R / orbit.semi_major_axis_m / (1 - eccentricity**2)) ** 2
    cycle_s = 2 * math.pi / (7.2921159e-5 - node_rate * math.cos(math.radians(inclination_deg)))
    *_, last_rad = ascending_node(targeting.coast(state, cycle_s, forces=OBLATE), time_s + cycle_s)
    assert abs(R * math.remainder(last_rad - first_rad, 2 * math.pi)) < 100


def test_an_equatorial_repeat_orbit_ignores_its_undefined_node():
    """J2 raises the geostationary mean semi-major axis by 2 J2 R² / a."""
    stationary = constellation.repeat_track(1, 1, inclination_deg=0)
    assert stationary.semi_major_axis_m == pytest.approx(42164.17e3 + 2 * J2 * R**2 / 42164.17e3, abs=10)
    secular = constellation.repeat_track(2, 1, inclination_deg=0)
    refined = constellation.repeat_track(2, 1, inclination_deg=0, forces=OBLATE, days=10)
    assert refined.semi_major_axis_m == pytest.approx(secular.semi_major_axis_m, abs=10)


@pytest.mark.parametrize(
    ("counts", "offset_m", "axis_m", "eccentricity", "period_s"),
    [((4, 5), 0, 12546.57e3, 0.160114, 13980.01), ((5, 6), 285e3, 12527.37e3, 0.15172, 13947.98)],
)
def test_smith_table_4_7_gear_arrays(counts, offset_m, axis_m, eccentricity, period_s):
    """His orbits have his periods, but their apogees drift from the Sun, so the design lies 0.7 km higher.

    The 5:6 orbit is corrected. He prints 12537.37 km and 0.151172, which contradict his own period and apogee.
    """
    forces = replace(KEPLER, gravity_degree=6)
    array = constellation.gear_array(*counts, offset_m=offset_m, forces=forces, days=10)
    assert array.elliptical.semi_major_axis_m == pytest.approx(axis_m, abs=1e3)
    assert array.elliptical.eccentricity == pytest.approx(eccentricity, abs=1e-4)
    for orbit, expected_s in (
        (Elements(axis_m, eccentricity, 0), period_s),
        (array.elliptical, array.elliptical_period_s),
    ):
        days = 40 * expected_s / DAY_S
        end = constellation.mean_elements(flown_states(orbit, forces, [days * DAY_S])[0], later(forces, days))
        late_deg = (orbit.mean_anomaly_deg - end.mean_anomaly_deg + 180) % 360 - 180
        assert abs(late_deg / 360 / 40 * expected_s) < 0.1
    apogee_deg = (end.node_deg + end.perigee_deg + 180) % 360
    assert apogee_deg == pytest.approx(0.98564736 * days, rel=1e-4)


@pytest.mark.parametrize(
    ("pattern", "published"), [((6, 3, 0), (0.1049, 279, 2561, 4376)), ((12, 12, 2), (0.2136, 561, 998, 1709))]
)
def test_ingraham_tables_21_and_41_coverage(pattern, published):
    dayton = geo_mpc.GroundStation("Dayton", latitude_deg=39.7589, longitude_deg=-84.1917, min_elevation_deg=20)
    orbits = constellation.walker(*pattern, radius_m=6978e3, inclination_deg=43.61)
    result = constellation.coverage(orbits, dayton, OBLATE, 10)
    measured = (result.covered_fraction, result.passes, result.time_average_gap_s, result.longest_gap_s)
    assert measured == pytest.approx(published, rel=0.03)


def test_ingraham_table_7_depends_on_grazing_passes():
    """His longest gap of 5986 s is two ordinary gaps, joined where a pass stays just under the mask."""
    orbits = constellation.walker(6, 3, 0, radius_m=6978e3, inclination_deg=50.65)
    forces = replace(OBLATE, epoch="2012-01-01")
    dayton = geo_mpc.GroundStation("Dayton", latitude_deg=39.7589, longitude_deg=-84.1917, min_elevation_deg=20)
    assert constellation.coverage(orbits, dayton, forces, 2).longest_gap_s == pytest.approx(5986, rel=0.005)
    lower_mask = replace(dayton, min_elevation_deg=19.5)
    assert constellation.coverage(orbits, lower_mask, forces, 2).longest_gap_s == pytest.approx(5986 / 2, rel=0.02)


@pytest.mark.parametrize("fold", [1, 2, 3])
def test_n_fold_coverage_by_an_equatorial_ring(fold):
    """Each satellite is above the horizon over a known arc of longitude, and the arcs overlap evenly."""
    radius_m = 14e6
    ring = constellation.walker(6, 1, 0, radius_m=radius_m, inclination_deg=0)
    spacing_s = 2 * math.pi / (math.sqrt(MU / radius_m**3) - 7.292115e-5) / 6
    days = 4 * spacing_s / DAY_S
    latitudes_deg = [0, -30, 50, 60, 70]
    table = constellation.coverage_by_latitude(
        ring, KEPLER, days, fold=fold, min_elevation_deg=0, latitudes_deg=latitudes_deg, longitudes=5, step_s=10
    )
    for latitude_deg, row in table.iterrows():
        latitude = math.radians(latitude_deg)
        horizon_m = R * math.sqrt(1 - 0.00669438 * math.sin(latitude) ** 2)  # From the centre to the tangent plane.
        in_view = 6 * math.acos(min(horizon_m / (radius_m * math.cos(latitude)), 1)) / math.pi
        covered = np.clip(in_view - (fold - 1), 0, 1)
        assert row.mean_in_view == pytest.approx(in_view, abs=3e-3)
        assert row.min_in_view == math.floor(in_view)
        assert row.covered_fraction == pytest.approx(covered, abs=1e-4)
        assert row.longest_gap_s == pytest.approx((1 - covered) * spacing_s if covered else days * DAY_S, abs=0.5)
        station = geo_mpc.GroundStation("any", latitude_deg=latitude_deg, longitude_deg=7, min_elevation_deg=0)
        alone = constellation.coverage(ring, station, KEPLER, days, fold=fold)
        assert alone.covered_fraction == pytest.approx(covered, abs=1e-4)

    # On the equator, the n-th nearest satellite is from n - 1 to n half-spacings away.
    angles = np.radians(np.linspace(30 * (fold - 1), 30 * fold, 1000))
    elevations_deg = np.degrees(np.arctan2(np.cos(angles) - R / radius_m, np.sin(angles)))
    assert table.min_elevation_deg[0] == pytest.approx(elevations_deg.min(), abs=0.15)  # Half a time step.
    assert table.mean_elevation_deg[0] == pytest.approx(elevations_deg.mean(), abs=0.05)


def test_the_global_mean_in_view_is_the_area_of_the_footprints():
    orbits = constellation.walker(6, 3, 1, radius_m=12e6, inclination_deg=70)
    table = constellation.coverage_by_latitude(orbits, KEPLER, 0.2, longitudes=12, step_s=300)
    mask = math.radians(10)
    half_angle = math.acos(6371e3 / 12e6 * math.cos(mask)) - mask
    mean = np.average(table.mean_in_view, weights=np.cos(np.radians(table.index)))
    assert mean == pytest.approx(6 * (1 - math.cos(half_angle)) / 2, rel=0.005)


@pytest.mark.parametrize(
    ("fold", "pattern", "inclination_deg"), [(1, (5, 5, 1), 43.7), (2, (7, 7, 2), 61.8)], ids=["single", "double"]
)
def test_walker_five_satellites_give_single_coverage_and_seven_double(fold, pattern, inclination_deg):
    """Walker (1970) found that these numbers cover the whole Earth at all times. Losing one opens gaps."""
    orbits = constellation.walker(*pattern, radius_m=42164e3, inclination_deg=inclination_deg)
    options = {"fold": fold, "min_elevation_deg": 5, "longitudes": 12, "step_s": 600}
    table = constellation.coverage_by_latitude(orbits, KEPLER, 1, **options)
    assert (table.covered_fraction == 1).all()
    assert table.min_in_view.min() == fold
    assert constellation.coverage_by_latitude(orbits[1:], KEPLER, 1, **options).covered_fraction.min() < 1


def test_ingraham_budget_of_ten_days_at_a_low_perigee():
    """The drag is scaled to give his final apogee."""
    forces = replace(KEPLER, epoch="2012-01-01", gravity_degree=4, drag_m2pkg=0.0073, solar_flux_sfu=150)
    ledger = constellation.perigee_ledger(Elements(R + 600e3, 0, 50.57), 175e3, forces, 10, phasing_deg=90)
    assert ledger["final_apogee_height_m"] == pytest.approx(529.2e3, abs=3e3)
    assert ledger["total_mps"] == pytest.approx(1135, rel=0.005)
    alone = constellation.perigee_ledger(Elements(R + 600e3, 0, 50.57), 175e3, forces, 1, correct=())
    assert alone["total_mps"] == pytest.approx(2 * 119.6, abs=0.1)


def smith_satellite(start=None):
    """A 4 x 4 field keeps the test quick. The flux gives about his drift with no burns."""
    craft = {"srp_m2pkg": 0.04157, "drag_m2pkg": 0.06928, "solar_flux_sfu": 260}
    forces = Perturbations("2000-03-21T01:48:00", gravity_degree=4, gravity_order=4, **craft)
    return Satellite(ELLIPSO, SMITH_BOX, forces, start=start)


def test_smith_first_case_costs_about_as_much_as_his_best_plan():
    flight = constellation.plan_global(smith_satellite(), 90)
    assert flight.ok and flight.delta_v_mps == pytest.approx(0.5630, rel=0.03)
    assert np.diff(flight.offsets.index).max() < 3600
    assert (flight.offsets.abs().max() <= [getattr(SMITH_BOX, name) for name in flight.offsets]).all()


def test_from_smiths_corner_the_global_plan_beats_the_operational_one_and_shahs_rule():
    satellite = smith_satellite(Elements(10495973.894, 0.33306056, 116.508193, 359.502, 259.02, 0.9))
    whole = constellation.plan_global(satellite, 5)
    greedy = constellation.plan_operational(satellite, 5, window_days=0.25)
    (rule,) = constellation.follow_rule([satellite], 5)
    assert whole.ok and greedy.ok
    assert whole.delta_v_mps < min(1.02 * greedy.delta_v_mps, rule.delta_v_mps / 2)


def test_holding_the_height_costs_what_gauss_says():
    satellite = Satellite(LOW, Box(semi_major_axis_m=200), AIR)
    fall_m = -constellation.fly(satellite, 3).offsets.semi_major_axis_m.iloc[-1]
    flight = constellation.plan_global(satellite, 3)
    assert flight.ok
    assert flight.delta_v_mps == pytest.approx((fall_m - 200) * math.sqrt(MU / 6828e3**3) / 2, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_plan_holds_a_random_box_and_replays(seed):
    random = np.random.default_rng(seed)
    orbit = Elements(R + random.uniform(4e5, 4.6e5), 0.001, random.uniform(10, 160), *random.uniform(0, 360, 3))
    box = Box(phase_deg=random.uniform(0.03, 0.1), eccentricity_vector=1e-4, inclination_deg=0.01)
    satellite = Satellite(orbit, box, AIR)
    flight = (constellation.plan_operational if seed else constellation.plan_global)(satellite, 4)
    assert flight.ok and not constellation.fly(satellite, 4).ok
    assert constellation.fly(satellite, 4, burns=flight.burns).offsets.to_numpy() == pytest.approx(
        flight.offsets.to_numpy(), abs=1e-9
    )


def test_a_box_is_held_where_a_free_drift_would_reenter():
    box = Box(semi_major_axis_m=2000, eccentricity_vector=4e-4)
    satellite = Satellite(Elements(R + 220e3, 0, 28), box, AIR)
    with pytest.raises(InputError, match="re-enters"):
        constellation.fly(satellite, 2.5)
    assert constellation.plan_global(satellite, 2.5).ok


def test_an_excursion_between_two_burns_is_seen_and_drawn():
    satellite = Satellite(LOW, Box(semi_major_axis_m=1000), KEPLER)
    flight = constellation.fly(satellite, 0.2, burns=[(1000, 0, 1, 0), (1001, 0, -1, 0)])
    assert not flight.ok and "Left the box" in flight.verdict
    assert flight.offsets.semi_major_axis_m.max() == pytest.approx(2 / math.sqrt(MU / 6828e3**3), rel=1e-3)
    assert flight.plot().get_suptitle().startswith("Left the box")


@pytest.mark.parametrize(("rule", "final_deg"), [("nominal", 0.0), ("overshoot", -0.98 * 0.98 * 0.05)])
def test_shah_rules_pay_for_a_plane_change(rule, final_deg):
    satellite = Satellite(LOW, Box(inclination_deg=0.05), KEPLER, start=replace(LOW, inclination_deg=53.0495))
    (flight,) = constellation.follow_rule([satellite], 0.2, rule=rule)
    assert flight.offsets.inclination_deg.iloc[-1] == pytest.approx(final_deg, abs=1e-4)
    assert flight.delta_v_mps == pytest.approx(math.sqrt(MU / 6828e3) * math.radians(0.0495 - final_deg), rel=0.01)


def test_shah_directed_rule_reverses_the_drift_and_relative_keeping_lets_a_plane_sink_together():
    satellites = [Satellite(replace(LOW, mean_anomaly_deg=angle), PHASE, AIR) for angle in (0, 180)]
    absolute = constellation.follow_rule(satellites, 2)
    relative = constellation.follow_rule(satellites, 2, relative=True)
    assert all(flight.delta_v_mps > 0.1 and flight.offsets.phase_deg.max() < 0.21 for flight in absolute)
    assert all(flight.ok and flight.delta_v_mps == 0 for flight in relative)
    satellites[1] = replace(satellites[1], forces=replace(AIR, drag_m2pkg=0.06))
    first, second = constellation.follow_rule(satellites, 2, rule="nominal", relative=True)
    assert second.delta_v_mps > 0
    assert first.offsets.phase_deg.iloc[-1] == pytest.approx(-second.offsets.phase_deg.iloc[-1])


def test_geostationary_runs_load_none_of_this():
    code = (
        "import sys, geo_mpc; geo_mpc.simulate, geo_mpc.relocate, geo_mpc.budget;"
        "print([name for name in sys.modules if 'constellation' in name or name.endswith('forces.drag')])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


KEPT = Satellite(LOW, PHASE, AIR)
OFF_STATION = replace(KEPT, start=replace(LOW, mean_anomaly_deg=1))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Elements(7000e3, 0.2, 50), "inside the Earth"),
        (lambda: Elements(7000, 0, 50), "semi_major_axis_m"),
        (lambda: Elements(7000e3, math.nan, 50), "eccentricity"),
        (lambda: Perturbations("2025-01-01", drag_m2pkg=0.01), "Give solar_flux_sfu"),
        (lambda: Perturbations("2025-01-01", solar_flux_sfu=400), "from 65 to 300"),
        (lambda: Perturbations("soon"), "not a date"),
        (lambda: Box(), "at least one limit"),
        (lambda: Box(node_deg=-1), "node_deg"),
        (lambda: Satellite(LOW, SMITH_BOX, AIR), "Limit eccentricity_vector"),
        (lambda: Satellite(Elements(7e6, 0, 0), Box(node_deg=1), AIR), "node is ill defined"),
        (lambda: Satellite(LOW, PHASE, "j2"), "made with Perturbations"),
        (lambda: Satellite(LOW, PHASE, AIR, reference_forces=later(AIR, 1)), "epoch"),
        (lambda: constellation.mean_elements([7e6, 0, 0, 0, 11e3, 0], AIR), "eccentricity"),
        (lambda: constellation.mean_elements([7e6, 0, 0, 0, -7.5e3, 0], AIR), "inclination"),
        (lambda: constellation.fly(replace(KEPT, start=Elements(R + 160e3, 0, 53)), 2), "re-enters by day"),
        (lambda: constellation.fly(KEPT, 1, burns=[(0, 1, 0)]), "rows of time_s"),
        (lambda: constellation.fly(KEPT, 1, burns=[(9e4, 0, 1, 0)]), "in order"),
        (lambda: constellation.plan_global(KEPT, 500), "days"),
        (lambda: constellation.plan_global(OFF_STATION, 1), "starts outside its box: phase_deg"),
        (lambda: constellation.plan_global(replace(KEPT, box=Box(semi_major_axis_m=10)), 1), "cannot be held"),
        (lambda: constellation.plan_operational(KEPT, 3, max_cycle_mps=0.01), "raise max_cycle_mps"),
        (lambda: constellation.follow_rule(KEPT, 1), "in brackets"),
        (lambda: constellation.follow_rule([KEPT], 1, rule="directd"), "Did you mean 'directed'"),
        (lambda: constellation.follow_rule([KEPT], 1, relative=True), "two or more"),
        (lambda: constellation.repeat_track(6, 1), "cannot be flown"),
        (lambda: constellation.repeat_track(14, 1), "near_circular=True"),
        (lambda: constellation.repeat_track(6, 1, near_circular=True), "more revolutions"),
        (lambda: constellation.repeat_track(2, 1), "without inclination_deg"),
        (lambda: constellation.repeat_track(1, 2, inclination_deg=55), "from 0.91 to 17"),
        (lambda: constellation.repeat_track(2, 1, inclination_deg=180), "inclination_deg"),
        (lambda: constellation.repeat_track(8, 1, eccentricity=0.1), "give inclination_deg"),
        (lambda: constellation.repeat_track(17, 1, inclination_deg=0, eccentricity=0.75), "cannot be flown"),
        (lambda: constellation.coverage_by_latitude([LOW], AIR, 1, fold=2), "fold.* from 1 to 1"),
        (lambda: constellation.coverage_by_latitude([LOW], AIR, 1, latitudes_deg=[0, math.nan]), "latitudes_deg"),
        (lambda: constellation.coverage_by_latitude([LOW], AIR, 1, latitudes_deg="north"), "latitudes_deg"),
        (lambda: constellation.coverage_by_latitude([LOW] * 100, AIR, 60), "too many samples"),
        (lambda: constellation.gear_array(5, 4), "No array"),
        (lambda: constellation.walker(7, 3, 0, radius_m=7e6, inclination_deg=50), "equally"),
        (lambda: constellation.perigee_ledger(LOW, 175e3, AIR, 1, correct="node"), "must be a list"),
    ],
)
def test_bad_input_names_the_cause(call, words):
    with pytest.raises(InputError, match=words):
        call()
