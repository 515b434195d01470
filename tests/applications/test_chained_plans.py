"""The mass and the propellant carry on from one plan to the next, by the rocket equation's books."""

import re
import warnings

import ccsds_ndm
import pytest

from geo_mpc import Burn, GeoMpcWarning, InputError, load_scenario, plan, propagate

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")
END = {"initial.at": "end"}
BURN = Burn("NW", 30000, 9000, 0.2)
USED_KG = 9000 * 0.2 / (1800 * 9.80665)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("chain") / "sat.toml"
    path.write_text(load_scenario("electric", {"spacecraft.propellant_kg": 200, "mission.days": 30}).to_toml())
    return path


def flown(scenario, folder):
    return propagate(scenario, days=1, burns=[BURN]).save(folder, report=False)


@pytest.fixture(scope="module")
def folder(file):
    return flown(load_scenario(file), file.parent / "first")


def amounts_kg(scenario):
    return scenario.spacecraft.mass_kg, scenario.spacecraft.propellant_kg


def test_the_tank_goes_down_from_plan_to_plan_with_no_flags(file, folder, tmp_path):
    used_kg = USED_KG
    for _ in range(2):
        with pytest.warns(GeoMpcWarning, match="carries on from it with a mass of .* and 199.* kg of propellant"):
            scenario = load_scenario(file, END, orbit=folder / "trajectory.oem")
        assert amounts_kg(scenario) == pytest.approx((3500 - used_kg, 200 - used_kg), abs=1e-5)
        run = plan(scenario, days=2, burns=[BURN])
        used_kg += run.summary["propellant_kg"]
        folder = run.save(tmp_path / "plan", report=False)
    assert "carries on" in (folder / "scenario.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["trajectory.oem", "burns.opm"])
def test_a_start_within_a_burn_has_used_a_part_of_it(file, folder, name):
    ccsds_ndm.from_file(str(folder / name))
    start = load_scenario(file).epoch.shifted(BURN.start_s + BURN.duration_s / 3)
    scenario = load_scenario(file, {"mission.start": start}, orbit=folder / name)
    assert amounts_kg(scenario) == pytest.approx((3500 - USED_KG / 3, 200 - USED_KG / 3), abs=1e-5)


def test_nothing_is_said_when_nothing_was_used(file, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert amounts_kg(load_scenario(file, orbit=folder / "trajectory.oem")) == (3500, 200)


@pytest.mark.parametrize(
    ("changes", "expected_kg"),
    [
        ({"spacecraft.propellant_kg": 200}, (3500 - USED_KG, 200)),
        ({"spacecraft.mass_kg": 3400}, (3400, 200 - USED_KG)),
        ({"spacecraft.propellant_kg": None}, (3500 - USED_KG, None)),
        ({"spacecraft.mass_kg": None}, (3500 - USED_KG, 200 - USED_KG)),
        ({"initial.keep": ["mass_kg", "propellant_kg"]}, (3500, 200)),
    ],
)
def test_a_set_value_wins_and_outlasts_later_changes(file, folder, changes, expected_kg):
    scenario = load_scenario(file, END | changes, orbit=folder / "trajectory.oem")
    assert amounts_kg(scenario) == pytest.approx(expected_kg, abs=1e-5)
    assert amounts_kg(load_scenario(scenario, {"mission.days": 9})) == amounts_kg(scenario)


def test_a_value_set_before_the_orbit_was_given_goes_down(file, folder, tmp_path):
    gauged = load_scenario(file, END | {"spacecraft.propellant_kg": 150}, orbit=folder / "trajectory.oem")
    oem = flown(gauged, tmp_path / "second") / "trajectory.oem"
    for source in (file, gauged):
        expected_kg = (3500 - 2 * USED_KG, 150 - USED_KG)
        assert amounts_kg(load_scenario(source, END, orbit=oem)) == pytest.approx(expected_kg, abs=1e-5)


@pytest.mark.parametrize("name", ["trajectory.oem", "burns.opm"])
def test_another_tools_file_changes_nothing(file, folder, tmp_path, name):
    (tmp_path / name).write_text((folder / name).read_text().replace("GEO-MPC", "OTHER"))
    start = load_scenario(file).epoch.shifted(80000)
    assert amounts_kg(load_scenario(file, {"mission.start": start}, orbit=tmp_path / name)) == (3500, 200)


def test_a_file_with_no_tank_still_drains_the_scenarios(file, folder, tmp_path):
    oem = tmp_path / "old.oem"
    oem.write_text(re.sub(r"COMMENT PROPELLANT.*\n", "", (folder / "trajectory.oem").read_text()))
    assert amounts_kg(load_scenario(file, END, orbit=oem)) == pytest.approx((3500 - USED_KG, 200 - USED_KG), abs=1e-5)
    heavier = load_scenario(file, {"spacecraft.mass_kg": 5000})
    assert amounts_kg(load_scenario(heavier, END, orbit=oem)) == (5000, 200)


def test_a_bad_mass_in_the_scenario_is_still_refused(file, folder, tmp_path):
    (tmp_path / "bad.toml").write_text(file.read_text().replace("mass_kg = 3500.0", 'mass_kg = "heavy"'))
    with pytest.raises(InputError, match=r"spacecraft\.mass_kg"):
        load_scenario(tmp_path / "bad.toml", END, orbit=folder / "trajectory.oem")


def test_a_thrusters_name_is_not_read_back_as_the_propellant(tmp_path):
    name = "PROPELLANT 0.5 KG"
    scenario = load_scenario("electric", {"thrusters.NW.name": name})
    run = propagate(scenario, days=0.1, burns=[Burn(name, 600, 600, 0.2)])
    orbit = run.save(tmp_path / "run", report=False) / "burns.opm"
    with pytest.warns(GeoMpcWarning, match="names no thruster"):
        assert load_scenario("electric", orbit=orbit).spacecraft.propellant_kg is None


@pytest.mark.parametrize(
    ("name", "written", "warned"),
    [("Türksat\u20135A Ørsted", "Turksat-5A Orsted", False), ("ひまわり9", r"\u3072\u307e\u308f\u308a9", True)],
)
def test_a_satellites_name_is_exported_readably_or_with_a_warning(tmp_path, recwarn, name, written, warned):
    run = propagate(load_scenario("electric", {"spacecraft.name": name}), days=0.1)
    folder = run.save(tmp_path / "run", report=False)
    for file in ("trajectory.oem", "burns.opm"):
        assert f"OBJECT_NAME = {written}\n" in (folder / file).read_text("ascii")
    assert any("Set spacecraft.name in Latin letters" in str(each.message) for each in recwarn) == warned
