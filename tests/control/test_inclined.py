"""Inclined orbits, and surprises that must not be bought back with opposed burns."""

import numpy as np
import pytest
from inclined_orbits import inclined

import geo_mpc
from geo_mpc._control.mpc.controller import Mpc

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")
SIDEREAL_DAY_S = 86164.09
EAST_WEST = [
    {"name": name, "kind": "chemical", "direction_rtn": [0, way, 0], "thrust_n": 10, "isp_s": 220, "min_on_s": 1}
    for name, way in (("East", -1), ("West", 1))
]


def tilted(inclination_deg, longitude_at, half_width_deg=0.05, days=42, name="chemical"):
    station = {
        "station.latitude_half_width_deg": np.inf,
        "station.longitude_half_width_deg": half_width_deg,
        "station.longitude_at": longitude_at,
    }
    return geo_mpc.load_scenario(name, {"mission.days": days} | station | inclined(name, inclination_deg))


def judged_longitudes_deg(run):
    """Worked out afresh from the track, at one-minute samples."""
    times_s = np.arange(0.0, run.summary["days"] * 86400, 60.0)
    longitude, latitude = np.degrees(run._flight.track.at(times_s)).T
    if run.scenario.station.longitude_at == "nodes":
        k = np.flatnonzero(latitude[1:] * latitude[:-1] < 0)
        return longitude[k] + (longitude[k + 1] - longitude[k]) * latitude[k] / (latitude[k] - latitude[k + 1])
    if run.scenario.station.longitude_at == "daily_mean":
        samples = round(SIDEREAL_DAY_S / 60)
        return np.convolve(longitude, np.ones(samples) / samples, mode="valid")
    return longitude


@pytest.mark.parametrize(
    ("inclination_deg", "longitude_at", "half_width_deg", "name"),
    [
        (1.5, "every_instant", 0.05, "chemical"),
        (19.8, "every_instant", 1.9, "chemical"),
        (19.8, "nodes", 0.05, "chemical"),
        (19.8, "daily_mean", 0.05, "chemical"),
        (0.1, "nodes", 0.05, "chemical"),
        (8.0, "nodes", 0.05, "electric"),
    ],
)
def test_an_inclined_satellite_is_held_near_its_bound(inclination_deg, longitude_at, half_width_deg, name):
    run = geo_mpc.simulate(tilted(inclination_deg, longitude_at, half_width_deg, name=name))
    assert run.ok and not run.summary["overspent"]
    assert abs(judged_longitudes_deg(run)).max() == pytest.approx(run.summary["max_longitude_offset_deg"], abs=3e-4)
    assert run.summary["delta_v_mps"] < 1.05 * geo_mpc.bound(run.scenario)["delta_v_mps"] + 0.15


def test_a_figure_of_eight_that_cannot_fit_is_named_and_not_fought():
    scenario = tilted(5.0, "every_instant", 0.1, days=30)
    with pytest.warns(geo_mpc.GeoMpcWarning, match="figure of eight"):
        run = geo_mpc.simulate(scenario)
    least = geo_mpc.bound(scenario)
    assert not run.ok and not least["in_box"]
    assert run.summary["delta_v_mps"] < 1.0
    for verdict in (run.verdict, least["verdict"]):
        assert "figure of eight" in verdict and "longitude_at" in verdict
    assert f"±{np.degrees(np.arcsin(np.tan(np.radians(2.5)) ** 2)):.3f}°" in least["verdict"]


def test_a_year_at_two_degrees_has_no_opposed_burns():
    scenario = {
        "mission": {"start": "2020-01-21T00:00:00Z", "days": 365},
        "station": {"longitude_deg": 112.0, "longitude_half_width_deg": 0.5, "latitude_half_width_deg": 5.0},
        "spacecraft": {"mass_kg": 620, "srp_area_m2": 5, "srp_coefficient": 1.3},
        "initial": {"frame": "ITRF", "position_m": [-15795600, 39095400, 0], "velocity_mps": [1.85, 0.75, 107.3]},
        "thrusters": EAST_WEST,
    }
    run = geo_mpc.simulate(geo_mpc.load_scenario(scenario))
    assert run.ok
    assert run.summary["delta_v_mps"] == pytest.approx(1.9, rel=0.05)


@pytest.mark.parametrize("name", ["chemical_any_day", "ideal_wide"])
@pytest.mark.parametrize("seed", range(3))
def test_a_start_just_outside_is_not_bought_back(name, seed):
    """The box is moved so that the satellite is up to 100 m outside it."""
    draw = np.random.default_rng(seed)
    usual = geo_mpc.load_scenario(name, {"mission.days": 14})
    shift_deg = draw.choice([-1, 1]) * (0.05 + draw.uniform(0, 1.4e-4))
    moved = geo_mpc.load_scenario(usual, {"station.longitude_deg": usual.station.longitude_deg + shift_deg})
    assert geo_mpc.simulate(moved).summary["delta_v_mps"] < geo_mpc.simulate(usual).summary["delta_v_mps"] + 0.6


def test_a_run_that_spends_far_more_than_foreseen_says_so():
    class Wasteful(Mpc):
        def plan(self, situation):
            decision = super().plan(situation)
            start_s = situation.state.time_s
            opposed = [geo_mpc.Burn(name, start_s + 1, 300.0, 10.0) for name in ("East", "West")]
            return geo_mpc.Decision([*decision.burns, *opposed], decision.until_s)

    run = geo_mpc.simulate(tilted(2.0, "nodes", days=10), controller=Wasteful)
    assert run.summary["overspent"]
    assert "the long-horizon estimate" in run.verdict


def test_a_long_move_brakes_before_its_deadline():
    changes = {"mission.start": "2027-02-01", "initial": None, "station.latitude_half_width_deg": np.inf}
    scenario = geo_mpc.load_scenario("chemical_any_day", changes)
    to_deg = scenario.station.longitude_deg + 160
    move = geo_mpc.relocate(scenario, to_longitude_deg=to_deg, days=90)
    # Two burns, each of a third of the drift's speed along the orbit.
    phasing_mps = 2 / 3 * 42164170 * np.radians(160) / (90 * 86400)
    assert move.ok
    assert move.summary["move_delta_v_mps"] == pytest.approx(phasing_mps, rel=0.15)
    assert move.summary["delta_v_mps"] - move.summary["move_delta_v_mps"] < 0.6
