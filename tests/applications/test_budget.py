"""Lifetime budgets, against closed forms and whole flights."""

import csv
import json
import math

import pytest
from inclined_orbits import inclined
from typer.testing import CliRunner

import geo_mpc
from geo_mpc import InputError, load_scenario
from geo_mpc._cli.main import app

pytestmark = pytest.mark.filterwarnings("ignore:The IERS table")
TWO_BODY = {"forces.preset": "two_body", "initial": None}
EAST_WEST_ONLY = {"station.latitude_half_width_deg": math.inf, "thrusters.North": None, "thrusters.South": None}


def cli(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_budget_matches_the_run_that_it_stands_for():
    scenario = load_scenario("chemical", {"mission.days": 365.25, "spacecraft.propellant_kg": 500})
    budget = geo_mpc.budget(scenario, years=1, simulated_days=91)
    run = geo_mpc.simulate(scenario)
    assert budget.ok and budget.summary["calibration"] == pytest.approx(1, abs=0.1)
    assert budget.summary["propellant_kg"] == pytest.approx(run.summary["propellant_kg"], rel=0.03)
    north_south_kg = sum(run.summary["thrusters"][name]["propellant_kg"] for name in ("North", "South"))
    assert budget.summary["north_south_kg"] == pytest.approx(north_south_kg, rel=0.03)

    # The IADC's height for the dry mass, by Hohmann's two burns and the rocket equation.
    eccentricity = math.radians(0.05) / 2 + 0.01117 * 1.3 * 60 / (2500 - budget.summary["propellant_kg"])
    low_m = 42164.17e3
    high_m = (low_m + 235e3 + 1e6 * 1.3 * 60 / 2000) / (1 - eccentricity)
    mu = 3.986004415e14
    first_mps = math.sqrt(mu / low_m) * (math.sqrt(2 * high_m / (low_m + high_m)) - 1)
    hohmann_mps = first_mps + math.sqrt(mu / high_m) * (1 - math.sqrt(2 * low_m / (low_m + high_m)))
    disposal_kg = (2500 - budget.summary["propellant_kg"]) * (1 - math.exp(-hohmann_mps / 290 / 9.80665))
    assert budget.summary["disposal_kg"] == pytest.approx(disposal_kg, rel=1e-4)
    hours = sum(own["firing_hours"] for own in budget.summary["thrusters"].values())
    assert hours == pytest.approx(budget.summary["total_kg"] * 290 * 9.80665 / 10 / 3600)


def test_east_west_is_the_cost_of_the_slot_and_not_the_cant_of_the_thrusters():
    def budget(longitude_deg):
        changes = {"station.longitude_deg": longitude_deg, "initial": None, "spacecraft.srp_area_m2": 0}
        return geo_mpc.budget(load_scenario("electric", changes), years=0.3, simulated_days=1).summary

    steep = budget(117)
    balanced = budget(75)
    # The Earth's shape costs about 2 m/s a year at 117°E and nothing at 75°E. The thrust is 14.7% along the track,
    # and to start at the box's centre and end at its edge saves some of it.
    assert 0.7 < steep["east_west_mps"] * 0.147 / (0.3 * 2.05) < 1.05
    assert balanced["east_west_kg"] < 0.1 * steep["east_west_kg"]
    assert steep["north_south_kg"] + steep["east_west_kg"] == pytest.approx(steep["propellant_kg"])
    assert steep["disposal_mps"] == pytest.approx(steep["disposal_raise_mps"] / 0.147, rel=1e-3)
    assert "canted" in steep["verdict"] and "14.7%" in steep["disposal_basis"]


def test_stopping_north_south_buys_life_until_the_figure_of_eight_fills_the_box(tmp_path):
    options = ("--years", 0.3, "--days", 2, "--stop-north-south", 0.1, "--margin-percent", 10, "--residuals-kg", 2)
    result = cli("budget", "chemical", *options, "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    stop = summary["north_south_stop"]
    assert result.exit_code == 0 and "Stopping north-south" in (tmp_path / "report.html").read_text("utf-8")
    assert summary["required_kg"] == pytest.approx(1.1 * summary["total_kg"] + 2)
    # North-south control costs about 50 m/s, or 44 kg, a year. East-west control is a twentieth of that.
    assert stop["saved_kg"] == pytest.approx(0.2 * 44, rel=0.35)
    assert stop["life_gained_years"] <= stop["propellant_gained_years"] > 2
    # tan²(i/2) is four fifths of the box at 3.03° of inclination, which grows by 0.95° a year in the late 2020s.
    assert stop["ended_by"] == "figure of eight" and "2028-02" < stop["end_utc"] < "2028-08"


def test_a_margin_and_residuals_can_make_the_tank_short():
    scenario = load_scenario("chemical", {"spacecraft.propellant_kg": 11})
    bare = geo_mpc.budget(scenario, years=0.02, simulated_days=1)
    spare_kg = 11 - bare.summary["total_kg"]
    assert bare.ok and not geo_mpc.budget(scenario, years=0.02, simulated_days=1, residuals_kg=spare_kg + 0.01).ok


def test_an_inclined_life_is_costed_at_the_nodes_once_it_outgrows_its_box():
    changes = EAST_WEST_ONLY | inclined("chemical", 2.95)
    budget = geo_mpc.budget(load_scenario("chemical", changes), years=0.3, simulated_days=1)
    summary = budget.summary
    assert not budget.ok and "2025-01-10" < summary["box_outgrown_utc"] < "2025-03-15"
    assert summary["north_south_kg"] == 0 and 0.4 < summary["east_west_mps"] < 1.5
    assert budget.years.end_inclination_deg[0] == pytest.approx(2.95 + 0.3 * 0.9, abs=0.08)


def test_a_box_on_the_daily_mean_does_not_bound_the_disposals_eccentricity():
    changes = EAST_WEST_ONLY | {"station.longitude_at": "daily_mean", "spacecraft.srp_area_m2": 150, "initial": None}
    summary = geo_mpc.budget(load_scenario("chemical", changes), years=0.5, simulated_days=1).summary
    # From a round orbit, radiation pressure takes the vector across its circle in half a year. The raise adds a radius.
    radius = 0.01117 * 1.3 * 150 / 2500
    assert summary["in_box"] and summary["disposal_eccentricity"] == pytest.approx(3 * radius, rel=0.15)


def test_a_budget_counts_a_move():
    scenario = load_scenario("chemical", TWO_BODY | {"rules.chemical_every_days": None})
    summary = geo_mpc.budget(scenario, years=0.1, simulated_days=2, moves=[(0.02, 106, 10)]).summary
    assert summary["relocation_mps"] == pytest.approx(5.678, rel=0.05)
    assert summary["propellant_kg"] == pytest.approx(summary["relocation_kg"], rel=0.01)


def test_a_move_that_starts_between_burn_days_is_not_made_free():
    scenario = load_scenario("chemical", EAST_WEST_ONLY)
    summary = geo_mpc.budget(scenario, years=0.12, simulated_days=1, moves=[(9 / 365.25, 110, 28)]).summary
    # Six degrees in the 21 days between the first burn day and the last take 1.6 m/s, less the Earth's own help.
    assert 0.9 < summary["relocation_mps"] < 1.8


def test_a_short_tank_is_dated(tmp_path):
    changes = ("--set", "spacecraft.propellant_kg=10", "--years", 0.3, "--days", 8)
    result = cli("budget", "chemical", *changes, "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    (year,) = rows(tmp_path / "results.csv")
    assert result.exit_code == 1 and "short" in result.stdout and "simulated in closed loop" in result.stdout
    assert "2025-01-01" <= summary["reserve_utc"] < "2025-02-15" < summary["tank_empty_utc"] < "2025-04-21"
    assert year["source"] == "both" and float(year["left_in_tank_kg"]) == pytest.approx(10 - summary["total_kg"])


def test_a_budget_knows_that_failed_thrusters_lose_the_box():
    failures = [{"thruster": name, "day": 7} for name in ("North", "South", "West")]
    budget = geo_mpc.budget(load_scenario("chemical", {"failures": failures}), years=0.2, simulated_days=2)
    assert not budget.ok and not budget.summary["can_dispose"] and "No plan holds the box" in budget.summary["verdict"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("budget chemical --years 31", "years"),
        ("budget chemical --stop-north-south 15", "life's end"),
        ("budget chemical --stop-north-south 0", "never start"),
        ("budget chemical --stop-north-south 0.5 --days 200", "Simulate no more"),
        ("budget chemical --stop-north-south 5 --set station.latitude_half_width_deg=inf", "already inf"),
        ("budget chemical --margin-percent nan", "margin"),
        ("budget chemical --residuals-kg 50 --set spacecraft.propellant_kg=40", "residuals"),
        ("budget chemical --move 5,106", "3 numbers"),
        ("budget chemical --years 1 --move 0.99,106,20", "the end of the life"),
    ],
)
def test_bad_input(words, message, tmp_path):
    result = cli(*words.split(), "--out", tmp_path / "out")
    assert result.exit_code == 2 and message in result.stderr and not (tmp_path / "out").exists()


def test_a_budgeted_move_that_cannot_be_made_is_refused():
    with pytest.raises(InputError, match="cannot be made in 5 days"):
        geo_mpc.budget(load_scenario("electric"), moves=[(3, 29.2, 5)])
