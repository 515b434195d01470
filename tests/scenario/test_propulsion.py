"""Separate tanks, start losses, spares, errors for each thruster, and the extra lines of a budget."""

import dataclasses
import itertools
import math
import re

import numpy as np
import pytest

import geo_mpc
from geo_mpc import Burn, Decision, GeoMpcWarning, InputError, load_scenario
from geo_mpc._applications.runs.steady_state import flown_steady_state
from geo_mpc._control.navigation.filter_state import FilterState, thrust_vector
from geo_mpc._control.navigation.risk import missed_patterns
from geo_mpc._scenario.scenario import initial_state

G0_MPS2 = 9.80665
XENON_KGPS = 0.083 / (1550 * G0_MPS2)
HYDRAZINE_KGPS = 10 / (290 * G0_MPS2)
LOSS_KG = 0.002
SPARES = {f"thrusters.{name}_spare.spare_for": name for name in ("North", "South", "East", "West")}
LOSSES = {
    f"thrusters.{name}{suffix}.start_loss_kg": LOSS_KG for name in ("North", "South") for suffix in ("", "_spare")
}
BURNS = [Burn("North", 3600, 5000, 0.083), Burn("East", 20_000, 10, 10), Burn("North", 90_000, 3000, 0.083)]


def tanks(xenon_kg=100.0, hydrazine_kg=50.0):
    return {
        "spacecraft.tanks": [
            {"name": "xenon", "propellant_kg": xenon_kg, "feeds": "electric"},
            {"name": "hydrazine", "propellant_kg": hydrazine_kg, "feeds": "chemical"},
        ]
    }


def hybrid(days, *changes, **options):
    merged = {"propulsion.layout": "hybrid", "mission.days": days, "rules.chemical_every_days": None}
    for each in changes:
        merged |= each
    return load_scenario("hybrid", merged, **options)


def loads_kg(scenario):
    return [tank.propellant_kg for tank in scenario.spacecraft.tanks]


def lost_mass_kg(run):
    return run.scenario.spacecraft.mass_kg - run.trajectory.mass_kg.iloc[-1]


class Scripted:
    """Commands fixed burns on whichever of their thrusters are offered, and records what was offered."""

    def __init__(self, burns):
        self.burns = burns
        self.offered = {}

    def plan(self, situation):
        now_s = situation.state.time_s
        names = self.offered[now_s] = [thruster.name for thruster in situation.thrusters]
        return Decision([b for b in self.burns if b.start_s >= now_s and b.thruster in names], now_s + 1e6)


@pytest.fixture(scope="module")
def replay():
    return geo_mpc.propagate(hybrid(2, tanks(), LOSSES), burns=BURNS)


def test_a_replay_draws_each_burn_and_its_start_from_its_own_tank(replay, tmp_path):
    xenon_kg = 8000 * XENON_KGPS + 2 * LOSS_KG
    used = {name: tank["used_kg"] for name, tank in replay.summary["tanks"].items()}
    assert used == pytest.approx({"xenon": xenon_kg, "hydrazine": 10 * HYDRAZINE_KGPS})
    assert replay.summary["start_loss_kg"] == pytest.approx(2 * LOSS_KG)
    assert lost_mass_kg(replay) == pytest.approx(replay.summary["propellant_kg"], abs=1e-9)
    without = geo_mpc.propagate(hybrid(2), burns=BURNS)
    assert replay.summary["delta_v_mps"] == pytest.approx(without.summary["delta_v_mps"], rel=1e-5)
    stored = geo_mpc.load_run(replay.save(tmp_path))
    assert stored.scenario == replay.scenario
    assert "Tank: xenon" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_replay_that_overdraws_a_tank_or_fires_a_spare_breaks_a_rule():
    burns = [*BURNS, Burn("West_spare", 30_000, 1, 10), Burn("West_spare", 130_000, 1, 10)]
    failure = {"failures": [{"thruster": "West", "day": 1}]}
    run = geo_mpc.propagate(hybrid(2, tanks(xenon_kg=0.04), SPARES, failure), burns=burns)
    assert run.violations[["rule", "thruster"]].values.tolist() == [
        ["spare_for", "West_spare"],
        ["propellant_kg", "North"],
    ]


@pytest.mark.parametrize("xenon_kg", [0.02, 5000 * XENON_KGPS + 1.5 * LOSS_KG])
def test_an_empty_tank_stops_only_its_own_thrusters(xenon_kg):
    controller = Scripted([*BURNS, Burn("West", 100_000, 5, 10)])
    run = geo_mpc.simulate(hybrid(2, tanks(xenon_kg), LOSSES), controller=lambda scenario: controller)
    assert run.burns.thruster.tolist() == ["North", "East", "West"]
    assert run.burns.duration_s[0] == pytest.approx(min((xenon_kg - LOSS_KG) / XENON_KGPS, 5000))
    assert list(controller.offered.values())[-1] == ["East", "West", "East_spare", "West_spare"]
    assert run.summary["rules_kept"] and "The xenon tank was empty" in run.summary["verdict"]
    assert lost_mass_kg(run) == pytest.approx(run.summary["propellant_kg"], abs=1e-9)


@pytest.mark.parametrize("name", ["trajectory.oem", "burns.opm"])
@pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")
def test_each_tank_carries_on_to_the_next_plan(replay, tmp_path, name):
    file = replay.save(tmp_path, report=False) / name
    later = {"mission.start": str(replay.scenario.epoch.shifted(50_000))}
    source = {key: value for key, value in replay.scenario._source.document.items() if key != "initial"}
    with pytest.warns(GeoMpcWarning, match="kg of xenon"):
        following = load_scenario(source, later, orbit=file)
        gauged = load_scenario(source, later | {"spacecraft.tanks.xenon.propellant_kg": 90}, orbit=file)
    expected_kg = [100 - 5000 * XENON_KGPS - LOSS_KG, 50 - 10 * HYDRAZINE_KGPS]
    assert loads_kg(following) == pytest.approx(expected_kg, abs=2e-6)
    assert loads_kg(gauged) == pytest.approx([90, expected_kg[1]], abs=2e-6)


@pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")
def test_an_opm_whose_tank_comments_were_edited_says_so(replay, tmp_path):
    file = replay.save(tmp_path, report=False) / "burns.opm"
    file.write_text(file.read_text().replace("COMMENT FED BY TANK hydrazine\n", ""))
    assert "lack their FED BY TANK" in load_scenario(replay.scenario, orbit=file).to_toml()


def test_a_fit_hands_on_each_tank(replay, tmp_path):
    fitted = geo_mpc.fit(replay.scenario, replay.save(tmp_path, report=False) / "trajectory.oem", burns=BURNS)
    left_kg = [tank["left_kg"] for tank in replay.summary["tanks"].values()]
    assert loads_kg(fitted.scenario) == pytest.approx(left_kg, abs=1e-4)
    assert fitted.scenario.spacecraft.mass_kg == pytest.approx(replay.trajectory.mass_kg.iloc[-1], abs=1e-4)


@pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")
@pytest.mark.parametrize("announced", [True, False])
def test_a_spare_waits_until_the_failure_is_known_with_errors_drawn(announced):
    own = [{"name": "chemical", "thrust_noise": 0.03}, {"name": "North", "thrust_bias": 0.02}]
    changes = {
        "station.half_width_deg": 0.02,
        "errors": {"position_m": 10, "velocity_mps": 0.001, "thrusters": own},
        "failures": [{"thruster": name, "day": 1, "announced": announced} for name in ("North", "South")],
        "initial": {"inclination_vector_deg": [0.0, 0.012]},
    }
    run = geo_mpc.simulate(hybrid(9, tanks(), LOSSES, SPARES, changes))
    known_days = {each["thruster"]: each["day"] for each in run.summary["detected_failures"]}
    spares = [burn for burn in run._flight.burns if burn.thruster.endswith("_spare")]
    assert spares and run.summary["rules_kept"] and bool(known_days) != announced
    for burn in spares:
        assert burn.start_s >= 86400 * (1 if announced else known_days[burn.thruster.removesuffix("_spare")])
        assert burn.thruster in ("North_spare", "South_spare")
    assert lost_mass_kg(run) == pytest.approx(run.summary["propellant_kg"], abs=1e-9)


def test_errors_are_drawn_and_expected_for_each_thruster():
    own = [{"name": "chemical", "thrust_bias": 0.1}, {"name": "west", "thrust_bias": 0, "missed_burn_probability": 1}]
    scenario = hybrid(2, {"errors": {"thrusters": own}})
    controller = Scripted([*BURNS, Burn("West", 100_000, 5, 10)])
    flown = geo_mpc.simulate(scenario, controller=lambda scenario: controller).burns
    gains = dict(zip(flown.thruster, flown.thrust_n / flown.commanded_thrust_n, strict=True))
    assert (gains["North"], gains["West"]) == (1, 0) and 0 < abs(gains["East"] - 1) < 0.4
    covariance = FilterState.prior(scenario, initial_state(scenario)).covariance
    variances = [np.trace(covariance[thrust_vector(k), thrust_vector(k)]) for k in range(8)]
    assert variances == pytest.approx([0, 0, 0, 0, 0.01, 0, 0.01, 0.01])


def test_patterns_of_missed_burns_have_their_exact_probabilities():
    probabilities = np.array([0.1, 0.5, 0.02])
    patterns, weights = missed_patterns(probabilities)
    assert sorted(map(tuple, patterns)) == list(itertools.product([0, 1], repeat=3))
    assert weights == pytest.approx(np.where(patterns, probabilities, 1 - probabilities).prod(axis=1))


NARROW = {"station.half_width_deg": 0.02, "initial": {"inclination_vector_deg": [0.0, 0.015]}}


def test_a_start_loss_makes_the_planner_start_less_often():
    changes = {"mission.days": 12, "station.half_width_deg": 0.02}
    free, costly = (
        geo_mpc.simulate(load_scenario("electric", changes | {"thrusters.*.start_loss_kg": kg})) for kg in (0, 0.01)
    )
    assert costly.ok and costly.summary["burns"] < free.summary["burns"]
    assert costly.summary["propellant_kg"] < free.summary["propellant_kg"] + 0.01 * free.summary["burns"]


def test_the_lower_bound_counts_starts_spares_and_tanks():
    plain = geo_mpc.bound(hybrid(8, NARROW, tanks()))
    xenon_kg = plain["tanks"]["xenon"]["used_kg"]
    lossy = geo_mpc.bound(hybrid(8, NARROW, tanks(), LOSSES))
    ratio = 1 + LOSS_KG / (14400 * XENON_KGPS)
    assert lossy["tanks"]["xenon"]["used_kg"] == pytest.approx(ratio * xenon_kg, rel=0.005)
    short = geo_mpc.bound(hybrid(8, NARROW, tanks(xenon_kg / 2)))
    assert not short["in_box"] and "kg of xenon on board" in short["verdict"]

    # A chemical thruster that pushes north can take over, at several times the propellant.
    north = {"name": "Jet", "kind": "chemical", "direction_rtn": [0, 0, 1], "thrust_n": 10, "isp_s": 290}
    rationed = geo_mpc.bound(hybrid(8, NARROW, tanks(xenon_kg / 2), {"thrusters.8": north}))
    assert rationed["in_box"] and rationed["tanks"]["xenon"]["used_kg"] == pytest.approx(xenon_kg / 2, rel=0.01)
    assert rationed["propellant_kg"] > 1.5 * plain["propellant_kg"]

    idle = {f"thrusters.{name}{suffix}.spare_for": "East" for name in ("North", "South") for suffix in ("", "_spare")}
    assert not geo_mpc.bound(hybrid(8, NARROW, idle))["in_box"]
    assert geo_mpc.bound(hybrid(8, NARROW, idle, {"failures": [{"thruster": "East", "day": 0}]}))["in_box"]


def test_the_steady_state_adds_the_start_losses_of_the_flown_burns():
    run = geo_mpc.simulate(load_scenario("electric", {"mission.days": 6, "propulsion.start_loss_kg": 0.005} | NARROW))
    lossless = dataclasses.replace(run._flight, scenario=load_scenario(run.scenario, {"propulsion.start_loss_kg": 0}))
    with_kg, without_kg = (
        flown_steady_state(flight, run.summary)["steady_state_kg_per_year"] for flight in (run._flight, lossless)
    )
    burnt_kg = run.summary["propellant_kg"] - run.summary["start_loss_kg"]
    assert with_kg / without_kg - 1 == pytest.approx(run.summary["start_loss_kg"] / burnt_kg, rel=0.5)


def test_the_outlook_names_the_tank_that_runs_out():
    run = geo_mpc.simulate(hybrid(30, NARROW, tanks(xenon_kg=0.3)), days=1)
    assert "leave the box in latitude" in run.summary["verdict"] and "the xenon runs out" in run.summary["verdict"]


def test_a_budget_has_extra_lines_start_losses_and_a_date_for_each_tank(tmp_path):
    scenario = hybrid(30, NARROW, tanks(hydrazine_kg=1.0), LOSSES, SPARES)
    life = geo_mpc.budget(
        scenario, years=0.05, simulated_days=4, extras=[("attitude", 40, "east", 200)], residuals_kg=1.01
    )
    summary = life.summary
    (line,) = summary["extras"]
    mass_kg = scenario.spacecraft.mass_kg
    assert line["delta_v_mps"] == pytest.approx(2.0) == life.years.extra_mps.sum()
    assert line["propellant_kg"] == pytest.approx(-mass_kg * math.expm1(-2 / (200 * G0_MPS2)), rel=1e-3)
    assert sum(summary[f"{cause}_kg"] for cause in ("north_south", "east_west", "extra", "disposal")) == pytest.approx(
        summary["total_kg"]
    )
    starts = sum(summary["thrusters"][name]["starts"] for name in ("North", "South"))
    assert summary["start_loss_kg"] == pytest.approx(LOSS_KG * starts, abs=2 * LOSS_KG)
    assert not any(own["propellant_kg"] for name, own in summary["thrusters"].items() if name.endswith("_spare"))
    xenon, hydrazine = summary["tanks"].values()
    assert xenon["required_kg"] == pytest.approx(xenon["total_kg"] + 1.0)
    assert xenon["total_kg"] + hydrazine["total_kg"] == pytest.approx(summary["total_kg"])
    assert xenon["tank_lasts"] and not life.ok and "The hydrazine tank is" in summary["verdict"]
    assert summary["tank_empty_utc"] == hydrazine["tank_empty_utc"] < str(life.scenario.epoch.shifted(18 * 86400))
    report = (life.save(tmp_path) / "report.html").read_text(encoding="utf-8")
    assert "attitude, 40 m/s a year on East" in report and "a one-year run" in report
    assert re.findall(r'<tr class="total"><td[^>]*>([^<]*)', report)[:3] == [
        "Total used",
        "Total to be loaded",
        "Total",
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spacecraft.propellant_kg": 10}, "not both"),
        ({"spacecraft.tanks.xenon.feeds": ["North"]}, "South is fed by no tank"),
        ({"spacecraft.tanks.xenon.feeds": ["electric", "East"]}, "East is fed by xenon and hydrazine"),
        ({"spacecraft.tanks.xenon.name": "Hydrazine"}, "same name"),
        ({"spacecraft.tanks.xenon.name": "a b"}, "cannot name a tank"),
        ({"spacecraft.tanks.xenon.propellant_kg": 1e5}, "less than mass_kg"),
        ({"thrusters.North.spare_for": "Nrth"}, "no thruster 'Nrth'"),
        ({"thrusters.North.spare_for": "north"}, "its own spare"),
        ({"errors.thrusters": [{"name": "Up", "thrust_bias": 0.1}]}, "no thruster 'Up'"),
    ],
)
def test_bad_keys_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        hybrid(2, tanks(), changes)


@pytest.mark.parametrize(
    ("extras", "message"),
    [([("a", 1)], "must be a list"), ([("a", -1, "East")], "m/s a year"), ([("a", 1, "Est")], "no thruster 'Est'")],
)
def test_bad_extra_lines_are_refused(extras, message):
    with pytest.raises(InputError, match=message):
        geo_mpc.budget(hybrid(2), extras=extras)
