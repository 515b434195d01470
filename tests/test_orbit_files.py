"""Orbit files. The satellite is invented; the states that its files should give were computed with Orekit."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.linalg import norm

import geo_mpc
from geo_mpc import Burn, GeoMpcWarning, InputError
from geo_mpc._astro.frames import rtn_axes
from geo_mpc._astro.time import Epoch
from geo_mpc._orbits.reading import read_orbit

STATE = ("x_m", "y_m", "z_m", "vx_mps", "vy_mps", "vz_mps")
AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")


def rows(name):
    lines = (Path(__file__).parent / "data" / name).read_text().splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def state_of(row):
    return np.array([float(row[key]) for key in STATE])


FRAMES = rows("orekit_frames.csv")
GCRF, START = state_of(FRAMES[0]), Epoch.parse(FRAMES[0]["epoch"])

TLE = """\
1 90001U 20999A   24065.25000000  .00000000  00000-0  00000-0 0  9993
2 90001   0.0312  95.4321 0002345 210.1234 327.2000  1.00271234 12343
"""
TLE_GCRF = np.array([1800685.09, -42117593.75, 6379.30, 3072.478218, 131.751896, -9.537862])
OTHER_TLE = TLE.replace("90001", "90010").replace("327.2", "237.2")  # The digits keep their sums.
ELEMENTS = {
    "EPOCH": "2024-03-05T06:00:00.000000",
    "MEAN_MOTION": 1.00271234,
    "ECCENTRICITY": 0.0002345,
    "INCLINATION": 0.0312,
    "RA_OF_ASC_NODE": 95.4321,
    "ARG_OF_PERICENTER": 210.1234,
    "MEAN_ANOMALY": 327.2,
}
NAMES = {"OBJECT_NAME": "DEMO 1 (D-1)", "OBJECT_ID": "2020-999A"}
TLE_KEYS = {"NORAD_CAT_ID": 90001, "BSTAR": 0, "MEAN_MOTION_DOT": 0, "MEAN_MOTION_DDOT": 0}
RECORD = NAMES | ELEMENTS | TLE_KEYS
HEADER = {"CREATION_DATE": "2024-03-05T00:00:00", "ORIGINATOR": "TEST"}


def kvn(*tables):
    return "".join(f"{key} = {value}\n" for table in tables for key, value in table.items())


def xml(tag, content):
    inner = content if isinstance(content, str) else "".join(xml(k, str(v)) for k, v in content.items())
    return f"<{tag}>{inner}</{tag}>"


def message(kind, metadata, data, header=HEADER):
    body = xml("body", xml("segment", xml("metadata", metadata) + xml("data", data)))
    return f'<{kind} id="CCSDS_{kind.upper()}_VERS" version="2.0">{xml("header", header)}{body}</{kind}>'


def about(frame="GCRF", system="UTC"):
    return NAMES | {"CENTER_NAME": "EARTH", "REF_FRAME": frame, "TIME_SYSTEM": system}


def vector(epoch, state):
    return {"EPOCH": epoch} | {axis: f"{value / 1e3:.12f}" for axis, value in zip(AXES, state, strict=True)}


def opm(row=FRAMES[0], *more):
    metadata = about(row["frame"], row["time_system"])
    return kvn({"CCSDS_OPM_VERS": "2.0"}, HEADER, metadata, vector(row["epoch"], state_of(row)), *more)


def oem(*segments, frame="GCRF", system="UTC"):
    text = kvn({"CCSDS_OEM_VERS": "2.0"}, HEADER)
    for states in segments:
        span = {"START_TIME": states[0][0], "STOP_TIME": states[-1][0]}
        text += f"META_START\n{kvn(about(frame, system), span)}META_STOP\n"
        text += "".join(" ".join(vector(*state).values()) + "\n" for state in states)
    return text


def manoeuvre(after_s, duration_s, frame, delta_v_mps):
    first = {"MAN_EPOCH_IGNITION": START.shifted(after_s), "MAN_DURATION": duration_s, "MAN_DELTA_MASS": -2.0}
    return first | {"MAN_REF_FRAME": frame} | {f"MAN_DV_{k}": v / 1e3 for k, v in enumerate(delta_v_mps, 1)}


def table(*records, delimiter=","):
    return "".join(delimiter.join(map(str, line)) + "\n" for line in [records[0], *(r.values() for r in records)])


OMM_ABOUT = about("TEME") | {"MEAN_ELEMENT_THEORY": "SGP4"}
OMM = kvn({"CCSDS_OMM_VERS": "2.0"}, HEADER, OMM_ABOUT, ELEMENTS, TLE_KEYS)
OMM_DATA = xml("meanElements", ELEMENTS) + xml("tleParameters", TLE_KEYS)
SECOND = RECORD | {"OBJECT_NAME": "DEMO 2", "OBJECT_ID": "2020-999B", "NORAD_CAT_ID": 90010, "MEAN_ANOMALY": 237.2}
ELEMENT_FILES = {
    "two lines": TLE,
    "three lines": f"DEMO 2\n{OTHER_TLE}\n0 DEMO 1 (D-1)  \n{TLE}",
    "kvn": OMM,
    "kvn by day of year": OMM.replace("2024-03-05T06", "2024-065T06"),
    "kvn in GPS time": OMM.replace("UTC", "GPS").replace("06:00:00", "06:00:18"),
    "kvn with a blank header": OMM.replace("TEST", "").replace("2024-03-05T00:00:00", ""),
    "xml": '<?xml version="1.0" encoding="UTF-8"?>\n' + message("omm", OMM_ABOUT, OMM_DATA),
    "xml with a blank header": xml("ndm", message("omm", OMM_ABOUT, OMM_DATA, dict.fromkeys(HEADER, "")) * 2),
    "csv": table(SECOND, RECORD),
    "csv from a spreadsheet": "Fleet;;\n;;\n" + table(SECOND, RECORD, delimiter=";").replace(".", ",").lower() + ";;\n",
    "json": json.dumps([SECOND, RECORD]),
    "json of strings": json.dumps({key: str(value) for key, value in RECORD.items()}),
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "orbit.txt").write_bytes(text.encode(encoding))
        return tmp_path / "orbit.txt"

    return save


def load(path, changes=None, **options):
    return geo_mpc.load_scenario("electric", {"mission.days": 2} | (changes or {}), orbit=path, **options)


def first_state(scenario):
    return np.array(scenario.initial.position_m + scenario.initial.velocity_mps)


def assert_near(state, expected, metres, mmps):
    assert norm(state[:3] - expected[:3]) < metres
    assert norm(state[3:] - expected[3:]) * 1e3 < mmps


@pytest.mark.parametrize("form", ELEMENT_FILES)
@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r"), ("utf-16", "\r\n")])
def test_element_sets_match_orekit(saved, form, encoding, line_end):
    orbit = read_orbit(saved(ELEMENT_FILES[form].replace("\n", line_end), encoding), "90001")
    assert str(orbit.epoch) == "2024-03-05T06:00:00.000000Z"
    assert_near(orbit.state, TLE_GCRF, 10, 1)


@pytest.mark.parametrize("row", FRAMES, ids=lambda row: f"{row['frame']}-{row['time_system']}")
def test_frames_and_time_systems_match_orekit(saved, row):
    frame, system, state = row["frame"], row["time_system"], (row["epoch"], state_of(row))
    span = {"START_TIME": row["epoch"], "STOP_TIME": row["epoch"]}
    for text in (
        opm(row),
        oem([state], frame=frame, system=system),
        message("opm", about(frame, system), xml("stateVector", vector(*state))),
        message("oem", about(frame, system) | span, xml("stateVector", vector(*state))),
    ):
        orbit = read_orbit(saved(text))
        assert abs(orbit.epoch - START) < 1e-4
        assert_near(orbit.state, GCRF, 10 if frame == "TEME" else 0.3, 1)


@pytest.mark.parametrize("row", rows("celestrak_states.csv"), ids=lambda row: row["object"])
def test_real_satellites_stand_where_orekit_puts_them(saved, row):
    path = saved(opm(row | {"frame": "GCRF", "time_system": "UTC", "epoch": row["epoch_utc"]}))
    run = geo_mpc.propagate(load(path, {"station.longitude_deg": float(row["longitude_deg"])}), days=0.01)
    for key in ("longitude_deg", "latitude_deg"):
        assert run.trajectory[key][0] == pytest.approx(float(row[key]), abs=1e-4)


@pytest.mark.parametrize(
    "change",
    [
        str.lower,
        lambda text: "Orbit of Tuesday\n\n" + text.replace("\n", " \t\n\n  "),
        lambda text: text.replace("Y =", "COMMENT among the numbers\nY ="),
        lambda text: re.sub(r"(?m)^([XYZ] = .*)", r"\1 [KM]", text),
        lambda text: re.sub(r"(?m)^([XYZ]\w* = -?\d+)\.", r"\1,", text),
        lambda text: re.sub(r"= (.*)", r'= "\1"', text),
        lambda text: text.replace("T06:07:08.250", " 08:37:08.250+02:30"),
    ],
)
def test_a_message_as_people_save_it(saved, change):
    orbit = read_orbit(saved(change(opm())))
    assert orbit.epoch == START
    assert_near(orbit.state, GCRF, 1e-6, 1e-6)


@pytest.mark.parametrize("name", ["DEMO 1 (D-1)", " demo  1", "d-1", 90001, "090001", "2020-999a"])
@pytest.mark.parametrize("form", ["three lines", "csv"])
def test_an_object_goes_by_name_number_or_designator(saved, form, name):
    text = ELEMENT_FILES[form].replace(OTHER_TLE, OTHER_TLE.replace("20999A", "20999B"))
    scenario = load(saved(text), object=name)
    assert_near(first_state(scenario), TLE_GCRF, 10, 1)
    assert (scenario.spacecraft.name, scenario.spacecraft.designator) == tuple(NAMES.values())


def test_of_several_element_sets_the_newest_before_the_start_is_taken(saved):
    path = saved(table(*(RECORD | {"EPOCH": f"2024-03-0{day}T06:00:00"} for day in (5, 9, 7))))
    assert read_orbit(path).epoch == Epoch.parse("2024-03-09T06:00")
    assert read_orbit(path, at=Epoch.parse("2024-03-08")).epoch == Epoch.parse("2024-03-07T06:00")


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        ("", None, "It is empty"),
        ("<html>Not found</html>", None, "not an orbit file"),
        (opm().replace("EARTH", "MARS"), None, "centred on MARS"),
        (opm().replace("GCRF", "MOD"), None, "frame MOD is not supported"),
        (opm().replace("UTC", "TDB"), None, "time system TDB is not supported"),
        (opm().replace("Y =", "X = 1\nY ="), None, "line 11: X is given twice"),
        (opm().replace("3061.679921000000", "3,061"), None, "line 10: '3,061' is ambiguous"),
        (opm().replace("3061.679921000000", "NaN"), None, "line 10"),
        (opm().replace("3061.679921000000", "3061679.921 [m]"), None, '"km"'),
        (opm().replace("3061.6799", "7061.6799"), None, "not geostationary"),
        (opm().replace("T06:", "T07:"), None, "15.0° from the station"),
        (opm(FRAMES[0], manoeuvre(0, 0, "RTN", [0, 1])), None, "MAN_DV_3"),
        (OMM.replace("SGP4", "DSST"), None, "DSST"),
        (OMM.replace("TEME", "GCRF"), None, "REF_FRAME is GCRF"),
        (TLE.replace("327.2", "327.3"), None, "line 2 fails its checksum"),
        (TLE.replace("  ", " "), None, "fixed columns"),
        (TLE[:70], None, "lost one of its two lines"),
        (TLE[:70] + OTHER_TLE[70:], None, "different satellites"),
        (table(RECORD, SECOND), None, "holds 2 objects"),
        (table(RECORD, SECOND), "DEMO2", "Did you mean 'DEMO 2'"),
        (table(SECOND, SECOND | {"NORAD_CAT_ID": 7}), "DEMO 2", "matches 2 objects"),
        (table(RECORD | {"EPOCH": "2024-03-05 06:00"}), None, "not a time to the second"),
        (table(RECORD | {"EPOCH": "05/03/2024 06:00:00"}), None, "line 2: epoch: .* year first"),
        (table(RECORD | {"INCLINATION": "nan"}), None, "line 2: inclination"),
        (table(RECORD | {"MEAN_MOTION": 15.5}), None, "not geostationary"),
        (json.dumps([RECORD])[:-5], None, "not valid JSON"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_file_that_cannot_be_used_is_refused_for_its_cause(saved, text, name, cause):
    with pytest.raises(InputError, match=f"orbit.txt.*{cause}"):
        load(saved(text), object=name)


def test_an_inclined_synchronous_orbit_drifts_but_is_not_kept(saved):
    scenario = load(saved(table(RECORD | {"INCLINATION": 55, "ARG_OF_PERICENTER": 212.8, "RA_OF_ASC_NODE": 92.7})))
    assert geo_mpc.propagate(scenario).summary["max_latitude_deg"] == pytest.approx(55, abs=0.1)
    with pytest.raises(InputError, match="not geostationary"):
        geo_mpc.simulate(scenario)


def test_an_oem_is_interpolated_to_orekits_states(saved):
    truth = [(row["time_utc"], state_of(row)) for row in rows("free_drift_2010.csv")[:3]]
    path = saved(oem(truth[::2]))  # A day apart, where no polynomial could serve.
    orbit, wanted = read_orbit(path, at=Epoch.parse(truth[1][0])), Epoch.parse(truth[1][0])
    forces = geo_mpc.load_scenario("electric").forces
    assert_near(orbit.coasted_to(wanted, forces, 300 * 1.3, 4500), truth[1][1], 1, 0.1)


def test_an_oem_starts_at_its_first_state_unless_told(saved):
    hourly = load(saved(opm()), {"forces.shadow": False})
    times = START.iso(np.arange(7) * 3600.0)
    states = list(zip(times, geo_mpc.propagate(hourly, days=0.25).trajectory[list(STATE)].to_numpy(), strict=True))
    jumped = (times[2], states[2][1] + [0, 0, 0, 0, 0, 1.0])
    path = saved(oem(states[:3], [jumped, states[3]], states[5:]))
    assert load(path).epoch == START
    assert_near(first_state(load(path, {"initial.at": "end"})), states[-1][1], 1e-5, 1e-5)
    assert_near(first_state(load(path, {"mission.start": times[2]})), jumped[1], 1e-5, 1e-5)
    for changes, cause in (
        ({"mission.start": times[4]}, "in a gap"),
        ({"mission.start": "2024-03-06"}, "outside the ephemeris, which runs from 2024-03-05T06:07"),
        ({"mission.start": times[1], "initial.at": "end"}, "Keep one"),
    ):
        with pytest.raises(InputError, match=cause):
            load(path, changes)
    usable = oem(states).replace("STOP_TIME", f"USEABLE_START_TIME = {times[1]}\nSTOP_TIME")
    assert str(load(saved(usable)).epoch) == times[1]


@pytest.mark.parametrize("frame", ["RTN", "TNW", "EME2000"])
def test_an_impulse_in_an_opm_is_flown(saved, frame):
    later = {"mission.start": START.shifted(60), "spacecraft.mass_kg": None}
    coast = first_state(load(saved(opm(FRAMES[0], {"MASS": 3000})), later))
    axes, in_rtn = rtn_axes(coast), np.array([0.3, -0.2, 0.5])
    written = {"RTN": in_rtn, "TNW": [-0.2, -0.3, 0.5], "EME2000": in_rtn @ axes}[frame]
    with pytest.warns(GeoMpcWarning, match="1 manoeuvre .* flown on the way"):
        scenario = load(saved(opm(FRAMES[0], {"MASS": 3000}, manoeuvre(59, 0, frame, written))), later)
    assert axes @ (first_state(scenario) - coast)[3:] == pytest.approx(in_rtn, abs=2e-4)
    assert scenario.spacecraft.mass_kg == 2998


def test_an_exported_opm_flies_back_to_the_same_state(saved, tmp_path):
    run = geo_mpc.propagate(load(saved(opm())), days=1, burns=[Burn("NW", 500, 9000, 0.2), Burn("SE", 4e4, 7000, 0.2)])
    with pytest.warns(GeoMpcWarning, match="2 manoeuvres"):
        scenario = load(run.save(tmp_path / "run", report=False) / "burns.opm", {"mission.start": START.shifted(86400)})
    assert_near(first_state(scenario), run.trajectory[list(STATE)].to_numpy()[-1], 0.1, 0.01)


@pytest.mark.parametrize(("after_s", "fate"), [(-9000, "dated before"), (0, "names no thruster")])
def test_a_manoeuvre_that_is_not_flown_is_reported(saved, after_s, fate):
    with pytest.warns(GeoMpcWarning, match=f"1 manoeuvre of 2 m/s.*{fate}"):
        scenario = load(saved(opm(FRAMES[0], {"MASS": 3500}, manoeuvre(after_s, 10, "RTN", [0, 2, 0]))))
    assert_near(first_state(scenario), GCRF, 1e-6, 1e-6)
    assert fate in scenario.to_toml().splitlines()[0]


def test_the_scenarios_mass_stands_and_a_different_one_is_reported(saved):
    with pytest.warns(GeoMpcWarning, match="mass of 3000 kg"):
        assert load(saved(opm(FRAMES[0], {"MASS": 3000}))).spacecraft.mass_kg == 3500


@pytest.mark.parametrize(("start", "cause"), [("2024-03-04", "before the orbit's epoch"), ("2026-01-01", "400 days")])
def test_a_start_far_from_the_epoch_is_refused(saved, start, cause):
    with pytest.raises(InputError, match=cause):
        load(saved(TLE), {"mission.start": start})
