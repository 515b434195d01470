"""Orbit files. The satellite is invented; the states that its files should give were computed with Orekit."""

import json
import re

import numpy as np
import pytest
from orbit_messages import (
    FRAMES,
    GCRF,
    HEADER,
    NAMES,
    START,
    STATE,
    about,
    assert_near,
    first_state,
    kvn,
    load,
    manoeuvre,
    message,
    oem,
    opm,
    rows,
    state_of,
    vector,
    xml,
)

import geo_mpc
from geo_mpc import Burn, GeoMpcWarning, InputError
from geo_mpc._formats.reading import read_orbit, read_records
from geo_mpc._physics.frames import rtn_axes
from geo_mpc._physics.time import Epoch

pytestmark = pytest.mark.filterwarnings("ignore:.*an element set is typically")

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
TLE_KEYS = {"NORAD_CAT_ID": 90001, "BSTAR": 0, "MEAN_MOTION_DOT": 0, "MEAN_MOTION_DDOT": 0}
RECORD = NAMES | ELEMENTS | TLE_KEYS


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
    "kvn with unwrapped angles": OMM.replace("95.4321", "-264.5679").replace("327.2", "1047.2"),
    "kvn in radians": OMM.replace("327.2", f"{np.radians(327.2):.12f} [rad]"),
    "kvn with no drag terms": kvn({"CCSDS_OMM_VERS": "3.0"}, ELEMENTS, {"NORAD_CAT_ID": 90001, "BSTAR": "?"}),
    "xml with prefixes": re.sub(r"<(/?)", r"<\1ndm:", xml("ndm", message("omm", OMM_ABOUT, OMM_DATA))),
    "two lines cut short": TLE[:32] + "\n" + TLE[70:133],
    "csv with unwrapped angles": table(RECORD | {"RA_OF_ASC_NODE": 455.4321, "ARG_OF_PERICENTER": -149.8766}),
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


@pytest.mark.parametrize("form", ELEMENT_FILES)
@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r"), ("utf-16", "\r\n")])
def test_element_sets_match_orekit(saved, form, encoding, line_end):
    orbit = read_orbit(saved(ELEMENT_FILES[form].replace("\n", line_end), encoding), "90001")
    assert str(orbit.epoch) == "2024-03-05T06:00:00.000000Z"
    assert_near(orbit.state, TLE_GCRF, 10, 1)


@pytest.mark.parametrize("row", FRAMES, ids=lambda row: f"{row['frame']}-{row['time_system']}")
def test_frames_and_time_systems_match_orekit(saved, row):
    frame = row["frame"]
    system = row["time_system"]
    state = (row["epoch"], state_of(row))
    span = {"START_TIME": row["epoch"], "STOP_TIME": row["epoch"]}
    for text in (
        opm(row),
        oem([state], frame=frame, system=system),
        message("opm", about(frame, system), xml("stateVector", vector(*state))),
        message("oem", about(frame, system) | span, xml("stateVector", vector(*state))),
    ):
        orbit = read_orbit(saved(text))
        assert abs(orbit.epoch - START) < 1e-4
        assert_near(orbit.state, GCRF, *((10, 1) if frame == "TEME" else (0.3, 0.05)))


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
        lambda text: text.replace("2024-03-05T06", "5 Mar 2024 06"),
        lambda text: "\n".join(text.splitlines()[:0:-1]),
        lambda text: re.sub(r"(?m)^(CREATION|ORIGINATOR|OBJECT|CENTER).*", "", text),
        lambda text: text.replace("TEST", "TEST\nORIGINATOR = OTHER\nSITE = 7\nCREATION_DATE = today"),
        lambda text: text + "DRAG_AREA = large\nECCENTRICITY = -1\n",
        lambda text: text.replace("3061.679921000000", "3.061679921D+06 m"),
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
    scenario = load(saved(text), {"initial.fit_days": 0}, object=name)
    assert_near(first_state(scenario), TLE_GCRF, 10, 1)
    assert (scenario.spacecraft.name, scenario.spacecraft.designator) == tuple(NAMES.values())


def test_of_several_element_sets_the_newest_before_the_start_is_taken(saved):
    path = saved(table(*(RECORD | {"EPOCH": f"2024-03-0{day}T06:00:00"} for day in (5, 9, 7))))
    assert read_orbit(path).epoch == Epoch.parse("2024-03-09T06:00")
    assert read_orbit(path, at=Epoch.parse("2024-03-08")).epoch == Epoch.parse("2024-03-07T06:00")
    assert [str(element_set.epoch)[8:10] for element_set in read_records(path)] == ["05", "07", "09"]


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        ("", None, "It is empty"),
        ("<html>Not found</html>", None, "not an orbit file"),
        (opm().replace("EARTH", "MARS"), None, "centred on MARS"),
        (opm().replace("GCRF", "B1950"), None, "frame B1950 is not supported"),
        (oem([(START, [1e300, 0, 0, 0, 0, 0])]), None, "line 13: .* is too large"),
        (opm().replace("GCRF", "TOE"), None, "frame TOE needs its epoch"),
        (opm().replace("REF_FRAME", "FRAME"), None, "REF_FRAME is missing"),
        (opm().replace("Z_DOT", "W_DOT"), None, "Z_DOT is missing"),
        (opm().replace("OPM", "TDM"), None, "a CCSDS TDM holds measurements"),
        (oem([(START, GCRF)])[:-20] + "\n", None, "line 13: a time and 6 numbers are needed"),
        (oem([(START.shifted(s), GCRF) for s in (0, 120, 60)]), None, "line 15: its time is before"),
        (message("opm", about(), "<stateVector>"), None, "line 1: not valid XML"),
        (OMM.replace("327.2", "3272000"), None, "decimal mark"),
        (opm().replace("UTC", "MET"), None, "time system MET is not supported"),
        (opm().replace("Y =", "X = 1\nY ="), None, "line 11: X is given twice"),
        (opm().replace("3061.679921000000", "3,061"), None, "line 10: '3,061' is ambiguous"),
        (opm().replace("3061.679921000000", "NaN"), None, "line 10"),
        (opm().replace("3061.679921000000", "3061.7 [km/s]"), None, r"line 10: the unit \[km/s\]"),
        (opm().replace("3061.6799", "7061.6799"), None, "not geostationary"),
        (opm().replace("T06:", "T07:"), None, "15.0° from the station"),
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
    changes = {"mission.start": truth[1][0], "spacecraft.srp_area_m2": 300, "spacecraft.mass_kg": 4500}
    scenario = load(path, changes | {"station.longitude_deg": float(rows("free_drift_2010.csv")[1]["longitude_deg"])})
    assert_near(first_state(scenario), truth[1][1], 1, 0.1)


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
    axes = rtn_axes(coast)
    in_rtn = np.array([0.3, -0.2, 0.5])
    written = {"RTN": in_rtn, "TNW": [-0.2, -0.3, 0.5], "EME2000": in_rtn @ axes}[frame]
    with pytest.warns(GeoMpcWarning, match="1 manoeuvre .* flown on the way"):
        scenario = load(saved(opm(FRAMES[0], {"MASS": 3000}, manoeuvre(59, 0, frame, written))), later)
    assert axes @ (first_state(scenario) - coast)[3:] == pytest.approx(in_rtn, abs=2e-4)
    assert scenario.spacecraft.mass_kg == 2998


@pytest.mark.filterwarnings("ignore:.*1 manoeuvre")
def test_a_manoeuvres_units_are_honoured(saved):
    later = {"mission.start": START.shifted(5400)}
    plain = manoeuvre(0, 10800, "RTN", [0, 1, 0])
    half_flown = first_state(load(saved(opm(FRAMES[0], plain)), later))
    in_days = plain | {"MAN_DURATION": "0.125 [d]", "MAN_DV_2": "1 [m/s]"}
    assert_near(first_state(load(saved(opm(FRAMES[0], in_days)), later)), half_flown, 1e-6, 1e-6)
    with pytest.raises(InputError, match=r"unit \[kg\].*MAN_DURATION"):
        load(saved(opm(FRAMES[0], plain | {"MAN_DURATION": "3 [kg]"})), later)


def test_a_damaged_manoeuvre_is_refused_only_if_it_must_be_flown(saved):
    path = saved(opm(FRAMES[0], manoeuvre(600, 0, "RTN", [0, 1, 0])).replace("MAN_DV_2", "COMMENT"))
    with pytest.warns(GeoMpcWarning, match="is not flown: MAN_DV_2 is missing"):
        load(path, {"mission.start": START.shifted(600)})
    with pytest.raises(InputError, match="MAN_DV_2 is missing"):
        load(path, {"mission.start": START.shifted(601)})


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


def test_a_mass_in_an_unknown_unit_is_left_out_and_reported(saved):
    with pytest.warns(GeoMpcWarning, match=r"MASS is not used: line 16: the unit \[stone\]"):
        load(saved(opm(FRAMES[0], {"MASS": "500 [stone]"})))


@pytest.mark.parametrize(("start", "cause"), [("2024-03-04", "before the orbit's epoch"), ("2026-01-01", "400 days")])
def test_a_start_far_from_the_epoch_is_refused(saved, start, cause):
    with pytest.raises(InputError, match=cause):
        load(saved(TLE), {"mission.start": start})
