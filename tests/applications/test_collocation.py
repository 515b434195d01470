"""Fleets, against independent flights."""

import csv
import math
import tomllib
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from inclined_orbits import inclined
from typer.testing import CliRunner

import geo_mpc
from geo_mpc import load_scenario
from geo_mpc._applications.operations.collocation.formation import lay_out, pattern
from geo_mpc._cli.main import app
from geo_mpc._scenario.burns import thrust_spans
from geo_mpc._scenario.scenario import initial_state, nominal_propagator

pytestmark = pytest.mark.filterwarnings("ignore:The IERS table")
FAULTS = Path(__file__).parents[1] / "data/faults"
FLEET = {"mission.days": 6, "fleet.satellites": 3, "fleet.max_distance_km": 30}


def cli(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def fleet():
    return geo_mpc.collocate(load_scenario("electric_fleet", FLEET))


def test_distances_are_those_of_a_flight_in_small_steps(fleet):
    times_s = np.arange(0.0, 6 * 86400 + 1, 60.0)
    states = []
    for run in fleet.runs.values():
        spans = thrust_spans(run._flight.burns, run.scenario.thrusters)
        path = nominal_propagator(run.scenario).fly(initial_state(run.scenario), times_s[-1], spans, times_s)
        states.append(path.cartesian[np.searchsorted(path.times_s, times_s)])
    for pair, (one, other) in zip(fleet.summary["pairs"], combinations(states, 2), strict=True):
        apart_km = np.linalg.norm((one - other)[:, :3], axis=1) / 1e3
        height_m = np.linalg.norm(one[:, :3], axis=1) - np.linalg.norm(other[:, :3], axis=1)
        pole = np.cross(one[:, :3], one[:, 3:])
        normal_m = np.vecdot(other[:, :3], pole) / np.linalg.norm(pole, axis=1)
        assert pair["min_radial_normal_km"] == pytest.approx(np.hypot(height_m, normal_m).min() / 1e3, abs=1e-2)
        assert (pair["min_distance_km"], pair["max_distance_km"]) == pytest.approx(
            (min(apart_km), max(apart_km)), abs=5e-3
        )
        assert min(apart_km) >= 3 and max(apart_km) <= 30
    assert fleet.ok and fleet.summary["radial_normal_kept"] and "exit_probability" not in fleet.summary


def test_an_inclined_pair_with_east_west_thrusters_stays_apart():
    changes = {"station.latitude_half_width_deg": math.inf, "station.longitude_at": "nodes", "mission.days": 9}
    changes |= {"thrusters.North": None, "thrusters.South": None, "fleet.satellites": 2, "fleet.min_distance_km": 3}
    fleet = geo_mpc.collocate(load_scenario("chemical", changes | inclined("chemical", 12)))
    assert fleet.ok and all(run.summary["max_latitude_deg"] > 11.9 for run in fleet.runs.values())


def test_a_loss_of_radial_normal_separation_is_reported():
    # Without its north thruster, B must burn half an orbit away from A.
    changes = {"errors": None}
    with pytest.warns(geo_mpc.GeoMpcWarning, match="radial-normal separation of A and B fell to"):
        fleet = geo_mpc.collocate(load_scenario(FAULTS / "fleet_announced_failure.toml", changes), days=46)
    summary = fleet.summary
    assert fleet.ok and not summary["radial_normal_kept"] and "below the limit of 3 km" in summary["verdict"]
    assert summary["min_radial_normal_km"] == fleet.separations.min_radial_normal_km.min() < 3
    assert summary["min_distance_km"] > 3 and summary["failed_plans"] == 0


def test_errors_on_a_calendar_add_few_burns_and_their_risk_is_reported():
    short = {"mission.days": 19}
    with pytest.warns(geo_mpc.GeoMpcWarning, match="stated risk"):
        fleet = geo_mpc.collocate(load_scenario(FAULTS / "fleet_chem.toml", short))
    # There are four windows, and a pair of burns can make any correction in one of them.
    assert all(run.summary["burns"] <= 8 for run in fleet.runs.values()) and fleet.summary["distances_kept"]
    first, second = (run.summary["exit_probability"] for run in fleet.runs.values())
    assert fleet.summary["exit_probability"] == pytest.approx(first + second - first * second)
    assert fleet.summary["risk_met"] is False and fleet.summary["required_longitude_half_width_deg"] > 0.05


def test_the_tolerance_allows_for_a_calendar_as_far_as_the_box_has_room():
    def tolerance(half_width_deg, rules):
        changes = {"station.half_width_deg": half_width_deg} | rules
        return lay_out(load_scenario(FAULTS / "fleet_chem.toml", changes)).tolerance

    daily = {"rules.burn_windows": None}
    assert tolerance(0.05, {}) == tolerance(0.05, daily) == tolerance(1.0, daily)
    assert tolerance(1.0, {}) == tolerance(1.0, daily | {"rules.chemical_every_days": 14}) > 3 * tolerance(1.0, daily)


def test_each_satellite_has_a_plain_run_folder(fleet, tmp_path):
    folder = fleet.save(tmp_path / "fleet", report=False)
    own = tomllib.loads((folder / "satellites/B/scenario.toml").read_text("utf-8"))
    assert "fleet" not in own and len(own["thrusters"]) == 4 and own["station"]["longitude_half_width_deg"] == 0.05
    assert geo_mpc.load_run(folder / "satellites/B").ok
    assert load_scenario(folder / "scenario.toml") == fleet.scenario
    table = rows(folder / "separations.csv")
    assert len(table) == 3 * 6 and min(float(r["min_distance_km"]) for r in table) == fleet.summary["min_distance_km"]
    assert len(fleet.plot().axes[0].lines) == 3 + 1


def test_satellites_that_start_together_are_too_close(tmp_path):
    initial = load_scenario("electric").initial
    state = f"position_m={list(initial.position_m)},velocity_mps={list(initial.velocity_mps)}"
    satellites = f'fleet.satellites=[{{name="../<b>",{state}}},{{name="Two",mass_kg=3000,{state}}}]'
    result = cli("collocate", "electric_fleet", "--set", "mission.days=1", "--set", satellites, "--out", tmp_path)
    assert result.exit_code == 1 and "Too close" in result.stdout
    assert "<b>" not in (tmp_path / "report.html").read_text("utf-8")
    assert sorted(path.name for path in (tmp_path / "satellites").iterdir()) == ["Two", "b"]
    assert geo_mpc.load_run(tmp_path / "satellites/Two").scenario.spacecraft.mass_kg == 3000


@pytest.mark.parametrize("count", range(2, 13))
def test_places_are_a_spacing_apart(count):
    places = pattern(count)
    assert len(places) == count and min(math.dist(*pair) for pair in combinations(places, 2)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("collocate electric", "[fleet]"),
        ("collocate electric_fleet --set fleet.satellites=1", "2 to 12"),
        ('collocate electric_fleet --set fleet.satellites=["a","A"]', "own name"),
        ("collocate electric_fleet --set fleet.min_distance_km=40", "station.longitude_half_width_deg"),
        ("collocate electric_fleet --set fleet.max_distance_km=10", "fleet.max_distance_km"),
    ],
)
def test_bad_input(words, message, tmp_path):
    result = cli(*words.split(), "--out", tmp_path / "out")
    assert result.exit_code == 2 and message in result.stderr and not (tmp_path / "out").exists()
