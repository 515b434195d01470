"""Scenario files, changes by dotted key, layouts, and each kind of bad input."""

import datetime
import math
import re
import tomllib

import numpy as np
import pytest

from geo_mpc import GeoMpcWarning, InputError, load_scenario, propagate, simulate
from geo_mpc._core.bundled import bundled_names
from geo_mpc._core.text import MAX_TOML_MB
from geo_mpc._scenario.changes import parse_value
from geo_mpc._scenario.controllability import NORMAL, TANGENTIAL, reach

TEXT = """\
name = "Télé 1"

[mission]
start = 2025-01-01T00:00:00Z
days = 10

[station]
longitude_deg = 19.2
half_width_deg = 0.05

[spacecraft]
mass_kg = 3500.0
srp_area_m2 = 110.0
srp_coefficient = 1.3

[initial]
frame = "GCRF"
position_m = [-20941555.869, 36596594.115, 49629.322]
velocity_mps = [-2668.6577867, -1527.0866560, 6.5363187]

[rules]
electric_in_eclipse = false

[[thrusters]]
name = "North"
kind = "electric"
direction_rtn = [0, 3, -4]
thrust_n = 0.2
isp_s = 1800

[[failures]]
thruster = "North"
day = 5
"""


@pytest.fixture
def loaded(tmp_path):
    def load(text=TEXT, encoding="utf-8", changes=None):
        (tmp_path / "case.toml").write_bytes(text.encode(encoding))
        return load_scenario(tmp_path / "case.toml", changes)

    return load


def test_a_file_is_read_as_written(loaded):
    scenario = loaded()
    assert (scenario.name, str(scenario.epoch)) == ("Télé 1", "2025-01-01T00:00:00.000000Z")
    assert scenario.station.longitude_half_width_deg == scenario.station.latitude_half_width_deg == 0.05
    assert scenario.thrusters[0].direction_rtn == pytest.approx((0, 0.6, -0.8))


@pytest.mark.parametrize("name", bundled_names("scenarios"))
def test_a_resolved_scenario_loads_back_the_same(name):
    scenario = load_scenario(name)
    assert load_scenario(tomllib.loads(scenario.to_toml())) == scenario


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(loaded, encoding, line_end):
    assert loaded(TEXT.replace("\n", line_end), encoding) == loaded()


def test_a_windows_code_page_is_read_and_said_so(loaded):
    with pytest.warns(GeoMpcWarning, match="line 1: not UTF-8"):
        assert loaded(TEXT, "cp1252") == loaded()


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("[station]", "[Station]"),
        ("mass_kg", "Mass_KG"),
        ('"electric"', '" Electric "'),
        ('"GCRF"', "“gcrf”"),
        ('thruster = "North"', 'thruster = "NORTH"'),
        ("false", "FALSE"),
        ("days = 10", 'days\u00a0= "10"'),
        ("2025-01-01T00:00:00Z", "2025-01-01"),
        ("2025-01-01T00:00:00Z", "2025-001T00:00:00  # by day of year"),
        ("2025-01-01T00:00:00Z", '"2025-01-01 00:00"'),
        ("2025-01-01T00:00:00Z", "2024-12-31T19:00:00-05:00"),
    ],
)
def test_other_spellings_give_the_same_scenario(loaded, clean, typed):
    assert loaded(TEXT.replace(clean, typed)) == loaded()


@pytest.mark.parametrize(
    ("clean", "bad", "message"),
    [
        ("mass_kg", "mas_kg", "spacecraft.mas_kg: unknown key. Did you mean 'mass_kg'?"),
        ("days = 10", "days = 10\nmass_kg = 1", "There is a mass_kg in spacecraft"),
        ("days = 10", "days = 10\nDays = 9", "days is given twice"),
        ("days = 10", "", "mission.days: this is missing"),
        ("3500.0", "-3500.0", "spacecraft.mass_kg: -3500.0 cannot be used"),
        ("3500.0", "true", "spacecraft.mass_kg: true or false is not a number"),
        ("[0, 3, -4]", "[0, 0, 0]", "thrusters.0.direction_rtn: the direction is zero"),
        ("110.0", "nan", "srp_area_m2: nan cannot be used: it should be a finite number"),
        ("49629.322", "inf", "initial.position_m.2: inf"),
        ('thruster = "North"', 'thruster = "Nort"', "no thruster 'Nort'. Did you mean 'North'?"),
        ("19.2", "100", "80.8° from the station"),
        ("36596594.115", "36596.594", "not geostationary"),
        ("0.05", "0,05", "decimal point"),
        ("0.05", '"0,05"', "decimal point"),
        ("2025-01-01T00:00:00Z", "01/02/2025", "year first"),
        ("2025-01-01T00:00:00Z", '"01/02/2025"', "year first"),
        ("2025-01-01T00:00:00Z", "2099-12-30", "runs past 2099"),
        ("days = 10", "days = 1e9", "mission.days: 1000000000.0 cannot be used"),
        ("[rules]", '[propulsion]\nlayout = "hybrid"\n[rules]', "Keep only one"),
        ("[mission]", "format_version = 2\n[mission]", "from a later geo_mpc"),
    ],
)
def test_bad_input_names_the_file_and_the_cause(loaded, clean, bad, message):
    with pytest.raises(InputError, match=f"case.toml: .*{re.escape(message)}"):
        loaded(TEXT.replace(clean, bad))


def test_missing_and_unreadable_files(tmp_path, loaded):
    with pytest.raises(InputError, match=r"no such file.*Did you mean 'electric'"):
        load_scenario("electrik")
    with pytest.raises(InputError, match=r"gone\.oem: there is no such file"):
        load_scenario("electric", orbit=tmp_path / "gone.oem")
    with pytest.raises(InputError, match="this is a folder"):
        load_scenario(tmp_path)
    with pytest.raises(InputError, match="a workbook or zip archive"):
        loaded("PK\x03\x04")
    with pytest.raises(InputError, match="Give one with --orbit"):
        load_scenario("electric", object="SES-12")
    with pytest.raises(InputError, match="load_scenario"):
        simulate("electric")


def test_limits(loaded):
    with pytest.raises(InputError, match=f"limit of {MAX_TOML_MB} MB"):
        loaded(TEXT + "#" * MAX_TOML_MB * 10**6)
    thruster = tomllib.loads(TEXT)["thrusters"][0]
    with pytest.raises(InputError, match="thrusters: 33 entries, over the limit of 32"):
        loaded(changes={"thrusters": [thruster | {"name": f"T{k}"} for k in range(33)]})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.02", 0.02),
        ("true", True),
        ("[1, 2]", [1, 2]),
        (" cw ", "cw"),
        ('"7"', "7"),
        ("none", None),
        ("=1+1", "=1+1"),
    ],
)
def test_a_setting_is_a_toml_value_or_a_bare_word(text, value):
    assert parse_value(text) == value


def test_changes_by_dotted_key():
    base = load_scenario("electric")
    changes = {"Station.Half_Width_Deg": 0.02, "thrusters.*.isp_s": 2000, "thrusters.se.thrust_n": np.float64(0.1)}
    changes |= {"thrusters.0.min_on_s": 60, "failures.0.thruster": "NE", "failures.0.day": 3, "name": 7}
    scenario = load_scenario(base, changes | {"rules.max_electric_on": None})
    assert scenario.station.longitude_half_width_deg == scenario.station.latitude_half_width_deg == 0.02
    assert [(t.isp_s, t.thrust_n, t.min_on_s) for t in scenario.thrusters] == [
        (2000, 0.2, 60),
        (2000, 0.2, 600),
        (2000, 0.1, 600),
        (2000, 0.2, 600),
    ]
    assert (scenario.failures[0].thruster, scenario.rules.max_electric_on, scenario.name) == ("NE", None, "7")
    assert load_scenario(base) == base == load_scenario("electric")


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("thrusters.XY.thrust_n", "no entry 'xy'"),
        ("mission.days.more", "inside a plain value"),
        ("station..x", "is not a key"),
        ("stations.longitude_deg", "Did you mean 'station'"),
        ("propulsion.layout", "none of the bundled thrusters"),
    ],
)
def test_a_bad_change_is_refused(key, message):
    with pytest.raises(InputError, match=message):
        load_scenario("electric", {key: 1})


def test_without_initial_the_start_is_the_centre_of_the_box():
    scenario = load_scenario("electric", {"initial": None, "station.longitude_deg": 359.99})
    first = propagate(scenario, days=0.01).trajectory.iloc[0]
    assert (first.longitude_deg, first.latitude_deg) == pytest.approx((-0.01, 0), abs=1e-7)


@pytest.mark.parametrize("layout", bundled_names("thrusters"))
def test_every_layout_pushes_east_west_and_across(layout):
    thrusters = load_scenario("electric", {"propulsion.layout": layout}).thrusters
    for sign in (1, -1):
        assert reach(thrusters, TANGENTIAL, sign).max() > 0.1 and reach(thrusters, NORMAL, sign).max() > 0.5


def test_cant_and_slew_set_the_direction():
    changes = {"propulsion.layout": "all_electric", "propulsion.cant_deg": 30, "propulsion.slew_deg": 45}
    north_west = load_scenario("electric", changes).thrusters[0]
    assert north_west.direction_rtn == pytest.approx((-math.sqrt(2) / 4, math.sqrt(2) / 4, -math.sqrt(3) / 2))


def test_a_layout_file_lies_beside_its_scenario(tmp_path, loaded):
    (tmp_path / "ours").mkdir()
    (tmp_path / "ours" / "bus.toml").write_text(TEXT[TEXT.index("[[thrusters]]") : TEXT.index("[[failures]]")])
    scenario = loaded(changes={"propulsion.layout": "ours\\bus.toml", "propulsion.thrust_n": 0.3})
    assert [(t.name, t.thrust_n) for t in scenario.thrusters] == [("North", 0.3)]


def test_a_change_to_a_bundled_scenario_finds_the_users_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text("gravity_degree = 3\n")
    assert load_scenario("electric", {"forces.preset": "mine.toml"}).forces.gravity_degree == 3


def test_the_bundled_calendar_is_flown_in_working_hours_across_the_change_of_clocks():
    run = simulate(load_scenario("working_hours", {"mission.start": "2025-03-10", "mission.days": 45}))
    starts = run.burns.start_utc.dt.tz_convert("Europe/Paris")
    stops = run.burns.stop_utc.dt.tz_convert("Europe/Paris")
    assert run.ok and len(starts) > 1
    assert set(starts.dt.day_name()) <= {"Tuesday", "Thursday"}
    assert starts.dt.time.min() >= datetime.time(8) and stops.dt.time.max() <= datetime.time(18)


def test_the_bundled_inclined_satellite_holds_its_nodes_within_a_wider_figure_of_eight():
    run = simulate(load_scenario("inclined", {"mission.days": 10}))
    assert run.ok and run.summary["max_inclination_deg"] == pytest.approx(5, abs=0.05)
    assert run.trajectory.longitude_offset_deg.abs().max() > math.degrees(math.tan(math.radians(2.5)) ** 2)
