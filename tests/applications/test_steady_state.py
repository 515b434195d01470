"""The steady-state yearly cost: that of a year that ends in the orbit in which it began."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import geo_mpc
from geo_mpc._applications.runs.steady_state import flown_steady_state
from geo_mpc._applications.studies.job import perform
from geo_mpc._cli.main import app
from geo_mpc._cli.redraw import page_of
from geo_mpc._control.mpc.long_horizon import steady_state
from geo_mpc._control.mpc.long_horizon.steady_state import periodic_year
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS
from geo_mpc._physics.state import STATE

MPS = "steady_state_mps_per_year"
KG = "steady_state_kg_per_year"
REASON = "no_steady_state_reason"


@pytest.fixture
def short_year(monkeypatch):
    """Four weeks stand for the year, which is quicker and lets the Moon return too."""
    monkeypatch.setattr(steady_state, "YEAR_S", 28 * DAY_S)
    monkeypatch.setattr("geo_mpc._applications.runs.steady_state.YEAR_S", 28 * DAY_S)


@pytest.fixture
def in_this_process(monkeypatch, tmp_path):
    class Runner:
        def __enter__(self):
            return lambda jobs: ((k, perform(job)) for k, job in jobs.items())

        def __exit__(self, *_):
            pass

    monkeypatch.setattr("geo_mpc._applications.studies.runner.local_runner", lambda _: Runner())
    monkeypatch.chdir(tmp_path)


def cli(*words):
    return CliRunner().invoke(app, words, catch_exceptions=False)


def year_mps(name, changes):
    year = periodic_year(geo_mpc.load_scenario(name, changes))
    assert year.arrives and not year.violated
    return year.by_thruster_mps.sum()


# The reference values are from an independent linear programme with the full force model.


def test_the_bound_agrees_with_an_independent_programme_whatever_the_mission_length():
    least = geo_mpc.bound(geo_mpc.load_scenario("qzs3", {"mission.days": 5}), steady_state=True)
    assert least[MPS] == pytest.approx(47.27, rel=0.002)
    assert least[KG] == pytest.approx(2600 * -math.expm1(-least[MPS] / (290 * 9.80665)))


def test_a_sweep_shows_the_true_cost_of_a_narrow_box(in_this_process):
    scenario = geo_mpc.load_scenario("electric", {"mission.days": 6})
    study = geo_mpc.sweep(scenario, {"station.half_width_deg": [0.1, 0.02]}, bound=False)
    assert study[MPS].tolist() == pytest.approx([71.02, 71.80], rel=0.004)
    assert study[MPS][1] - study[MPS][0] == pytest.approx(0.78, abs=0.2)
    assert f"steady-state cost of a year goes from {study[KG][0]:.4g} kg" in study.verdict
    assert study.plot().axes[0].lines[0].get_ydata().tolist() == study[KG][::-1].tolist()


def test_north_south_control_costs_the_drift_of_the_plane(short_year):
    scenario = geo_mpc.load_scenario("ideal_wide")
    drift = geo_mpc.propagate(scenario, days=28)._flight.offsets[:, STATE.inclination]
    normal = [abs(thruster.direction_rtn[2]) for thruster in scenario.thrusters]
    north_south_mps = periodic_year(scenario).by_thruster_mps @ normal
    assert north_south_mps == pytest.approx(GEO_SPEED_MPS * np.linalg.norm(drift[-1] - drift[0]), rel=0.01)


def test_only_a_latitude_limit_that_will_be_reached_is_paid_for(short_year):
    def cost_mps(latitude_deg, longitude_at="every_instant"):
        changes = {"station.latitude_half_width_deg": latitude_deg, "station.longitude_at": longitude_at}
        return year_mps("ideal_wide", changes)

    free_mps = cost_mps(math.inf)
    assert cost_mps(1.0) > 5 * free_mps
    # At 5° the figure of eight would not fit the box, and free drift turns back at 15°.
    assert cost_mps(5.0) == pytest.approx(free_mps, rel=0.01)
    assert cost_mps(16.0, "daily_mean") == pytest.approx(cost_mps(math.inf, "daily_mean"), rel=0.01)


def test_a_permanent_failure_lasts_all_year_and_a_temporary_one_is_left_out(short_year):
    def cost_mps(**failure):
        return year_mps("electric", {"failures": [{"thruster": name, **failure} for name in ("NW", "NE")]})

    healthy_mps = year_mps("electric", {})
    assert cost_mps(day=300) == cost_mps(day=0) > 1.1 * healthy_mps
    assert cost_mps(day=3, days=10) == healthy_mps


def test_a_calendar_that_does_not_divide_the_year_leaves_no_longer_gap(short_year):
    """Counted from the mission's start, the 28 days would have only the window on day 14."""
    window = {"first": "2025-01-15T00:00:00Z", "every_days": 15, "hours": 24}
    changes = {"mission.start": "2025-01-01", "initial": None, "rules": {"burn_windows": [window]}}
    assert year_mps("chemical", changes) > 0


def test_a_year_that_cannot_be_held_has_a_reason_and_no_figure(short_year):
    scenario = geo_mpc.load_scenario("electric", {"mission.days": 1, "propulsion.thrust_n": 0.005})
    least = geo_mpc.bound(scenario, steady_state=True)
    assert least["in_box"] and least[MPS] is least[KG] is None
    assert least[REASON].startswith("no plan")
    adrift = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=20)
    assert "does not stay in its box" in flown_steady_state(adrift._flight, adrift.summary)[REASON]


def test_a_users_constraint_holds_in_the_steady_state(short_year):
    scenario = geo_mpc.load_scenario("ideal_wide", {"mission.days": 1, "station.latitude_half_width_deg": math.inf})
    plane = geo_mpc.StateConstraint("plane", ("ix", "iy"), math.radians(0.05))
    run = geo_mpc.simulate(scenario, constraints=[plane], steady_state=True)
    assert run.summary[MPS] == pytest.approx(year_mps("ideal_wide", {}), rel=0.01)


def test_waste_is_charged_but_a_saving_that_was_not_taken_is_not(short_year):
    scenario = geo_mpc.load_scenario("ideal_wide", {"mission.days": 28})
    optimal = geo_mpc.simulate(scenario, steady_state=True).summary
    centre = geo_mpc.StateConstraint("centre", ("ix", "iy"), 1e-5, during_s=[(27.9 * DAY_S, 28 * DAY_S)])
    centred = geo_mpc.simulate(scenario, constraints=[centre])
    assert centred.summary["delta_v_mps"] > 2 * optimal["delta_v_mps"]

    def steady_mps(burns):
        replay = geo_mpc.propagate(scenario, burns=burns)
        return flown_steady_state(replay._flight, replay.summary)[MPS]

    burns = list(centred._flight.burns)
    assert steady_mps(burns) == pytest.approx(optimal[MPS], rel=0.02)
    # Two opposed burns at once use 1 m/s and do nothing.
    radial = [thruster for thruster in scenario.thrusters if thruster.direction_rtn[0]]
    opposed = [geo_mpc.Burn(t.name, 0.0, 0.5 * scenario.spacecraft.mass_kg / t.thrust_n, t.thrust_n) for t in radial]
    assert steady_mps(opposed + burns) == pytest.approx(optimal[MPS] + 1.0, rel=0.02)


def test_a_failure_study_prices_each_loss_for_a_year_and_names_those_that_cannot_last(short_year, in_this_process):
    scenario = geo_mpc.load_scenario("electric", {"mission.days": 1, "failures": [{"thruster": "NW", "day": 0}]})
    with pytest.warns(geo_mpc.GeoMpcWarning, match="stay in every run"):
        study = geo_mpc.failures(scenario, out="out")
    rows = study.set_index("failed")
    assert rows.extra_steady_state_percent["NE"] == pytest.approx(100 * (rows[KG]["NE"] / rows[KG]["as stated"] - 1))
    assert "NE on day 0 costs the most" in study.verdict
    # With both west thrusters lost, nothing stops the eastward drift, but one day does not show that.
    assert study.ok and math.isnan(rows[KG]["SW"]) and "had no steady state: SW on day 0." in study.verdict
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "verdict caution" in page and rows[REASON]["SW"] in page
    assert page_of(Path("out"), Path("out")) == page


def test_the_commands_rank_by_it_and_say_when_a_total_has_the_saving(short_year, in_this_process):
    # The heavier satellite's mission is so short that it needs no burn.
    heavy = cli("run", "electric", "--set=mission.days=2", "--set=spacecraft.mass_kg=5000", "--out=heavy")
    light = cli("run", "electric", "--set=mission.days=14", "--steady-state", "--no-report", "--out=light")
    assert "includes a one-off saving" in heavy.stdout and "Steady state" not in heavy.stdout
    assert "includes a one-off saving" in Path("heavy/report.html").read_text(encoding="utf-8")
    light_kg = json.loads(Path("light/summary.json").read_text(encoding="utf-8"))[KG]
    assert f"{light_kg:.4g} kg" in light.stdout

    assert "steady-state propellant" in cli("compare", "heavy", "light", "--out=both").stdout
    rows = pd.read_csv("both/results.csv")
    assert rows.run.tolist() == ["light", "heavy"] and rows.propellant_kg[0] > rows.propellant_kg[1]
    assert rows[KG][0] == pytest.approx(light_kg)
    assert page_of(Path("both"), Path("both")) == Path("both/report.html").read_text(encoding="utf-8")
    figure = geo_mpc.compare([geo_mpc.load_run(name) for name in rows.run])
    assert [bar.get_width() for bar in figure.axes[-1].patches] == pytest.approx(rows[KG].tolist())
    assert "not ranked" in cli("compare", "heavy", "light", "--no-steady-state", "--no-report", "--out=off").stdout
