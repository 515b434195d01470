"""OCM, STK and SP3 files, written from a made-up satellite's states, which are then the truth."""

import datetime as dt
import gzip
import re

import numpy as np
import pytest
from orbit_messages import DATA, FRAMES, GCRF, START, assert_near, first_state, load, state_of, xml

from geo_mpc import GeoMpcWarning, InputError
from geo_mpc._core.text import read_text
from geo_mpc._formats.least_squares import elements_at, fit_positions, solve_batch
from geo_mpc._formats.partials import ELEMENT_STEPS
from geo_mpc._formats.reading import read_orbit, read_records
from geo_mpc._physics.elements import to_cartesian, to_elements
from geo_mpc._physics.forces.model import ForceModel
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.sky import Sky
from geo_mpc._physics.time import Epoch
from geo_mpc._physics.trajectory import State

TIMES_S = np.arange(25) * 900.0
PROPAGATOR = Propagator(START, ForceModel(), 110 * 1.3)
TRUTH = to_cartesian(elements_at(PROPAGATOR, State.from_cartesian(0.0, GCRF, 3500.0), TIMES_S))
FIXED_M = np.vecdot(Sky(START).to_itrf(TIMES_S), TRUTH[:, None, :3])
OREKIT = {row["frame"]: state_of(row) for row in FRAMES}


def lines(values, times=TIMES_S):
    return "".join(f"{time} {' '.join(map(str, row))}\n" for time, row in zip(times, values, strict=False))


def ocm(*blocks):
    metadata = f"CCSDS_OCM_VERS = 3.0\nMETA_START\nOBJECT_NAME = DEMO\nEPOCH_TZERO = {START}\nMETA_STOP\n"
    return metadata + "".join(f"TRAJ_START\n{block}TRAJ_STOP\n" for block in blocks)


def stk(keywords, table, body):
    return (
        f"stk.v.11.0\nBEGIN Ephemeris\nScenarioEpoch 5 Mar 2024 06:07:08.25\n{keywords}\n{table}\n{body}END Ephemeris\n"
    )


def sp3(positions_m=FIXED_M, system="GPS", ahead_s=18, after=""):
    text = f"#cP2024  3  5  6  7 26.25000000      25 ORBIT IGS20 FIT  TST\n%c M  cc {system} ccc cccc\n"
    for time_s, position_m in zip(TIMES_S, positions_m, strict=False):
        time = dt.datetime(2024, 3, 5, 6, 7, 8, 250000) + dt.timedelta(seconds=time_s + ahead_s)
        text += f"*  {time.year} {time.month:2} {time.day:2} {time.hour:2} {time.minute:2} {time:%S.%f}00\n"
        text += "PG01      0.000000      0.000000      0.000000 999999.999999\n"
        text += "PC03" + "".join(f"{value / 1e3:14.6f}" for value in position_m) + f" 999999.999999\n{after}"
    return text + "EOF\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "orbit").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "orbit"

    return save


IN_XML = "".join(xml("trajLine", line) for line in lines(TRUTH / 1e3).splitlines())
DATES = [f"{time:%d %b %Y %H:%M:%S.%f}" for time in START.datetimes(TIMES_S).tolist()]
FILES = {
    "ocm": ocm(lines(TRUTH / 1e3)),
    "ocm in metres": ocm("TRAJ_UNITS = [m,m,m,m/s,m/s,m/s]\n" + lines(TRUTH, START.iso(TIMES_S))),
    "ocm in two blocks": ocm(lines(TRUTH[:12] / 1e3), lines(TRUTH[11:] / 1e3, TIMES_S[11:])),
    "ocm of positions": ocm("TRAJ_TYPE = CARTP\nTRAJ_REF_FRAME = ITRF2020\n" + lines(FIXED_M / 1e3)),
    "ocm in xml": xml("ocm", xml("metadata", {"EPOCH_TZERO": START}) + xml("data", xml("traj", IN_XML))),
    "stk": stk("CoordinateSystem ICRF", "EphemerisTimePosVel", lines(TRUTH)),
    "stk with dates": stk(
        "CoordinateSystem Inertial\nTimeFormat UTCG\nDistanceUnit Kilometers",
        "EphemerisTimePosVel",
        lines(TRUTH / 1e3, DATES),
    ),
    "stk backwards": stk("CoordinateSystem ICRF", "EphemerisTimePosVel", lines(TRUTH[::-1], TIMES_S[::-1])),
    "stk of fixed positions": stk("TimeFormat EpMin", "EphemerisTimePos", lines(FIXED_M, TIMES_S / 60)),
    "sp3": sp3(),
    "sp3 in BeiDou time": sp3(system="BDT", ahead_s=4),
    "sp3 gzipped": gzip.compress(sp3().encode()),
    "sp3 joined": gzip.compress(sp3(FIXED_M[:9]).encode()) + gzip.compress(sp3().encode()),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FILES)
def test_an_ephemeris_gives_its_ends_and_all_its_samples(saved, form):
    path = saved(FILES[form])
    name = "c03" if "sp3" in form else None
    assert_near(first_state(load(path, object=name)), TRUTH[0], 0.2, 0.2)
    assert_near(first_state(load(path, {"initial.at": "end"}, object=name)), TRUTH[-1], 0.2, 0.2)
    (ephemeris,) = read_records(path, name)
    times_s, positions_m = ephemeris.samples(START)
    assert times_s.tolist() == TIMES_S.tolist()
    assert abs(positions_m - TRUTH[:, :3]).max() < 0.2


def test_a_sample_that_sp3_marks_as_missing_is_interpolated(saved):
    path = saved(sp3(FIXED_M * (TIMES_S != 3600)[:, None]))
    assert_near(first_state(load(path, {"mission.start": START.shifted(3600)}, object="C03")), TRUTH[4], 0.2, 0.2)


@pytest.mark.parametrize("name", ["minute_60.sp3", "bare_seconds.sp3"])
def test_sp3_time_stamps_as_analysis_centres_write_them(name):
    (ephemeris,) = read_records(DATA / "faults" / name)
    times_s, _ = ephemeris.samples(Epoch.parse("2025-01-20"))
    assert times_s.tolist() == list(range(0, 14401, 1800))


@pytest.mark.parametrize("stamp", ["1 31 23 60  0.00", "1 31 24  0   .00", "1 31 23 59 60.00"])
def test_an_sp3_time_stamp_that_was_rounded_up_carries_into_the_next_month(saved, stamp):
    text = (DATA / "faults/minute_60.sp3").read_text().replace("1 20  3 60  0.00000000", stamp)
    (ephemeris,) = read_records(saved(text))
    assert ephemeris.samples(Epoch.parse("2025-02-01"))[0][-1] == 0
    with pytest.raises(InputError, match=r"line 22: .* is not an SP3 epoch"):
        read_records(saved(text.replace(stamp, "1 31 23 61  0.00")))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("flags", "segments"), [("EP  M ", 2), ("EP   P", 1)])
def test_sp3s_manoeuvre_flag_in_column_79_keeps_a_burn_out_of_the_velocity(saved, flags, segments):
    """Columns 75, 76, 79 and 80 flag a clock event, a predicted clock, a manoeuvre and a predicted orbit."""
    pushed_m = FIXED_M + np.outer(np.maximum(TIMES_S - 10000, 0), [0, 0, 0.1 * (segments - 1)])
    records = sp3(pushed_m).split("\n")
    first_after = [k for k, record in enumerate(records) if record.startswith("PC03")][12]
    records[first_after] = records[first_after].ljust(74) + flags
    path = saved("\n".join(records))
    assert len(read_records(path, "C03")[0].segments) == segments
    assert_near(read_orbit(path, "C03", START.shifted(9900)).state, TRUTH[11], 0.2, 0.2)


def test_the_first_of_an_ocms_blocks_for_the_same_time_is_the_master():
    for end in (False, True):
        orbit = read_orbit(DATA / "faults/master_then_elements.ocm", end=end)
        assert (orbit.state == read_orbit(DATA / "faults/two_blocks.ocm", end=end).state).all()
        assert not orbit.notes


def test_a_later_ocm_block_serves_only_the_times_that_those_above_leave(saved):
    other = TRUTH + np.array([1000, 0, 0, 0, 0, 0])
    master = lines(TRUTH[8:17] / 1e3, TIMES_S[8:])
    for begin in (0, 12):
        path = saved(ocm(master, "TRAJ_BASIS = PREDICTED\n" + lines(other[begin:] / 1e3, TIMES_S[begin:])))
        expected = np.where(((TIMES_S >= 7200) & (TIMES_S <= 14400))[:, None], TRUTH, other)[min(begin, 8) :]
        assert abs(read_records(path)[0].samples(START)[1] - expected[:, :3]).max() < 0.01
        for k in (8, 13, 16):
            assert_near(read_orbit(path, at=START.shifted(TIMES_S[k])).state, TRUTH[k], 0.01, 0.01)
        assert "The first in the file is used" in read_orbit(path).notes[0]
    # A block that begins where the other ends holds the state after a manoeuvre.
    path = saved(ocm(master, lines(other[16:] / 1e3, TIMES_S[16:])))
    assert_near(read_orbit(path, at=START.shifted(14400)).state, other[16], 0.01, 0.01)


def test_sp3_velocities_are_in_decimetres_a_second(saved):
    velocity = "VC03" + "".join(f"{10 * value:14.6f}" for value in OREKIT["ITRF2014"][3:]) + "\n"
    assert_near(read_orbit(saved(sp3([OREKIT["ITRF2014"][:3]], after=velocity)), "C03").state, GCRF, 0.3, 0.05)


def test_a_burn_among_positions_is_reported(saved):
    pushed_m = FIXED_M + np.outer(np.maximum(TIMES_S - 2000, 0), [0, 0, 0.1])
    with pytest.warns(GeoMpcWarning, match="positions only"):
        load(saved(sp3(pushed_m)), object="C03")


@pytest.mark.parametrize(("name", "frame"), [("TrueOfDate", "TOD"), ("MeanOfDate", "MOD"), ("Fixed", "ITRF2014")])
def test_stks_frames_match_orekit(saved, name, frame):
    path = saved(stk(f"CoordinateSystem {name}", "EphemerisTimePosVel", lines([OREKIT[frame]])))
    assert_near(read_orbit(path).state, GCRF, 0.3, 0.05)


def test_the_mean_equator_of_2000_is_eme2000(saved):
    keywords = "CoordinateSystem MeanOfEpoch\nCoordinateSystemEpoch 1 Jan 2000 11:58:55.816"
    assert_near(
        read_orbit(saved(stk(keywords, "EphemerisTimePosVel", lines([OREKIT["EME2000"]])))).state, GCRF, 0.01, 0.01
    )


def test_a_time_that_comes_twice_is_a_burn_and_the_later_state_holds(saved):
    burnt = TRUTH[1] + [0, 0, 0, 0, 0, 1]
    body = lines([TRUTH[0], TRUTH[1], burnt], [0, 900, 900])
    path = saved(stk("CoordinateSystem ICRF", "EphemerisTimePosVel", body))
    assert_near(read_orbit(path, at=START.shifted(900)).state, burnt, 1e-6, 1e-6)


def test_an_ocms_keplerian_elements_and_properties(saved):
    elements = re.findall(r"= (\S+)", (DATA / "faults/keplerian_only.opm").read_text())[-7:-1]
    text = ocm("TRAJ_REF_FRAME = EME2000\nTRAJ_TYPE = KEPLERIAN\n" + lines([elements], ["2025-03-10T06:00:00"]))
    text += "PHYS_START\nWET_MASS = 2 [t]\nSRP_CONST_AREA = 40\nSOLAR_RAD_COEFF = 1.1\nPHYS_STOP\n"
    orbit = read_orbit(saved(text))
    assert_near(orbit.state, read_orbit(DATA / "faults/meta_tags.opm").state, 0.01, 0.01)
    assert orbit.properties == {"mass_kg": 2000, "srp_area_m2": 40, "srp_coefficient": 1.1}


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        (FILES["ocm"].replace("EPOCH_TZERO", "COMMENT"), None, "EPOCH_TZERO is missing"),
        (ocm(), None, "no trajectory"),
        (ocm("TRAJ_TYPE = GEODETIC\n" + lines(TRUTH)), None, "TRAJ_TYPE GEODETIC"),
        (ocm("TRAJ_UNITS = [km,km,km,km,km,km]\n" + lines(TRUTH)), None, r"line 7: the unit \[km\]"),
        (FILES["stk"].replace("ScenarioEpoch", "#"), None, "ScenarioEpoch is missing"),
        (FILES["stk"].replace("ICRF", "ICRF\nCentralBody Moon"), None, "centred on Moon"),
        (FILES["stk"].replace("ICRF", "ICRF\nDistanceUnit Furlongs"), None, "Furlongs"),
        (FILES["stk"].replace("EphemerisTime", "EphemerisLLATime"), None, "not supported"),
        (sp3(), None, "holds 2 objects: G01, C03"),
        (sp3(), "G01", "marked as missing"),
        (sp3(FIXED_M[:3]), "C03", "positions only, and too few"),
        (sp3(system="GLO"), "C03", "time system GLO"),
        (FILES["sp3 gzipped"][:-30], "C03", "cut short"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_an_ephemeris_that_cannot_be_used_is_refused_for_its_cause(saved, content, name, cause):
    with pytest.raises(InputError, match=f"orbit.*{cause}"):
        load(saved(content), object=name)


def test_the_size_limit_holds_after_unzipping(saved):
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(saved(gzip.compress(b" " * 1_000_001)), max_mb=1)


def test_least_squares_finds_the_orbit_from_kilometres_off():
    guess = State(0.0, to_elements(GCRF) + 100 * ELEMENT_STEPS, 3500.0)

    def residuals_m(elements):
        flown = elements_at(PROPAGATOR, State(0.0, elements, 3500.0), TIMES_S)
        return (to_cartesian(flown) - TRUTH)[:, :3].ravel()

    for solution in (
        fit_positions(PROPAGATOR, guess, TIMES_S, TRUTH[:, :3]),
        solve_batch(residuals_m, guess.elements, ELEMENT_STEPS),
    ):
        assert solution.converged
        assert_near(to_cartesian(solution.parameters), GCRF, 0.01, 0.01)
