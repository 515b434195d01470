"""Files that were cut short are refused, and complete ones are read with or without their final line break."""

import gzip
import tracemalloc
import warnings

import numpy as np
import pytest
from orbit_messages import DATA, FRAMES, GCRF, START, about, manoeuvre, message, oem, opm, vector, xml

from geo_mpc import GeoMpcWarning, InputError, load_scenario
from geo_mpc._core.table import parse_table
from geo_mpc._core.text import numbered_lines, read_text
from geo_mpc._formats.ccsds.syntax import parse_messages
from geo_mpc._formats.reading import read_orbit, read_records
from geo_mpc._scenario.burn_table import read_burns

FAULTS = DATA / "faults"
TLE = (FAULTS / "drift.tle").read_text()
OMM = (FAULTS / "no_ndot.omm").read_text().partition("RA_OF_ASC_NODE")[0]
OMM += "RA_OF_ASC_NODE = 80.1230\nARG_OF_PERICENTER = 37.4321\nMEAN_ANOMALY = 160.5678\n"
CATALOGUE = "OBJECT_NAME,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,ARG_OF_PERICENTER,MEAN_ANOMALY\n"
CATALOGUE += "".join(f"A,2025-03-1{k}T06:00:00,1.0027,.0001,0.0123,90.1234,186.9312,35{k}.1234\n" for k in range(3))
BURNS = "thruster,start_utc,duration_s,thrust_n\n" + "".join(f"NW,2025-01-01T0{k}:00:00Z,600,0.25\n" for k in range(3))
TDM = (DATA / "tracking/tracking.tdm").read_text().partition("DATA_STOP")[0] + "DATA_STOP\n"
# Each file, and the text after which every cut can be detected.
ORBITS = {
    "oem": ((FAULTS / "tdb.oem").read_text(), "META_START"),
    "ocm": ((FAULTS / "two_blocks.ocm").read_text(), "PREDICTED"),
    "ocm with a covariance": ((FAULTS / "master_covariance.ocm").read_text(), "RTN"),
    "sp3": ((FAULTS / "minute_60.sp3").read_text(), "satellite"),
    "stk": ((FAULTS / "stk.e").read_text(), "BEGIN"),
    "opm": (opm(), "TIME_SYSTEM"),
    "xml": (message("opm", about(), xml("stateVector", vector(START, GCRF))) + "\n", "<body>"),
    "tle": (TLE, "\n2"),
    "omm": (OMM, "MEAN_MOTION"),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "file"

    return save


@pytest.mark.parametrize("name", ["cut.oem", "cut.ocm", "cut.sp3"])
def test_a_file_that_ends_within_a_number_is_refused_as_truncated(name):
    with pytest.raises(InputError, match=f"{name}: .*the file is truncated"):
        read_orbit(FAULTS / name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ORBITS)
def test_no_cut_changes_the_orbit_unnoticed(saved, form):
    text, mark = ORBITS[form]
    whole = read_orbit(saved(text), end=True).state
    assert (read_orbit(saved(text.rstrip()), end=True).state == whole).all()
    first = text.index(mark) + len(mark)
    accepted = []
    for length in {*range(first, len(text.rstrip()), 7), *range(max(first, len(text) - 130), len(text.rstrip()))}:
        try:
            state = read_orbit(saved(text[:length]), end=True).state
        except (InputError, GeoMpcWarning):
            continue
        assert (state == whole).all()
        accepted.append(text[length:].strip())
    # These two formats state how many samples they hold, so only their closing line may be missing.
    assert set(accepted) <= {"EOF", "END Ephemeris"}


@pytest.mark.parametrize(
    "text",
    [
        opm() + "MAS",
        opm() + "MASS = 3500 [k",
        opm() + "CX_X = 0.01\nCY_X = 0.0\n",
        opm(FRAMES[0], manoeuvre(60, 0, "RTN", [1, 2, 3])).partition("MAN_REF_FRAME")[0],
        oem([(START, GCRF)]) + "META_START\nOBJECT_NAME = DEMO\nMETA_STOP\n",
        oem([(START, GCRF)]) + "COVARIANCE_START\nEPOCH = 2024-03-05T06:07:08.25\n0.01\n",
        ORBITS["sp3"][0][:600] + "\n" + ORBITS["sp3"][0],
        f"ONE\n{TLE}TWO\n",
        TLE + "1 9",
        CATALOGUE[:-4],
        CATALOGUE[:-20],
        '[{"EPOCH": "2025-03-10T06:00:00", "MEAN_MOTION": 1.00',
        gzip.compress(TLE.encode())[:-4],
    ],
    ids=lambda text: "",
)
def test_a_cut_after_the_first_state_is_refused_too(saved, text):
    with pytest.raises(InputError, match="truncated"):
        read_records(saved(text))


def test_an_oem_may_end_less_than_a_step_before_its_stop_time(saved):
    text = (FAULTS / "no_degree.oem").read_text()
    assert read_records(saved(text.replace("STOP_TIME = 2025-03-10T07:00", "STOP_TIME = 2025-03-10T07:09")))
    with pytest.raises(InputError, match=r"truncated.*correct STOP_TIME"):
        read_records(saved(text.replace("STOP_TIME = 2025-03-10T07:00", "STOP_TIME = 2025-03-10T07:10")))


def test_a_tdm_must_end_with_its_data():
    assert parse_messages(TDM.rstrip()) == parse_messages(TDM)
    for text in (TDM[:-3], TDM[:-14], TDM.partition("DATA_START")[0], TDM + "META_ST", TDM + "META_START\n"):
        with pytest.raises(InputError, match="truncated"):
            parse_messages(text)


@pytest.mark.filterwarnings("error")
def test_a_burn_table_that_is_cut_within_a_row_is_refused(saved):
    scenario = load_scenario("electric")
    assert read_burns(saved(BURNS.rstrip()), scenario) == read_burns(saved(BURNS), scenario)
    for length in range(BURNS.rindex("NW") + 1, len(BURNS) - 1):
        with pytest.raises(InputError, match=r"truncated|this is empty"):
            read_burns(saved(BURNS[:length]), scenario)


@pytest.mark.parametrize(
    ("column", "outcome"),
    [
        ("0.2 0.25 0.1", "read"),
        ("10 10 10", "read"),
        ("1.5e-05 0.25 3.5", "read"),
        ("0.20 0.20 0.2", "warned"),
        ("0.125 0.375 0.25", "warned"),
        ("600 60", "warned"),
        ("10 10 1", "refused"),
        ("0.125 0.370 0.25", "refused"),
        ("0.125 0.375 0.2", "refused"),
        ("0.12345678 0.1234567 0.1234", "refused"),
        ("1.234e-05 2.345e-06 3.456e-0", "refused"),
        ("1.5 2.", "refused"),
        ('"1" "2', "refused"),
        ("2025-01-01T03:00:00 2025-01-01T15:30", "refused"),
    ],
)
def test_a_last_value_is_judged_by_how_its_column_is_written(column, outcome):
    text = "a\n" + column.replace(" ", "\n")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        parse_table(text + "\n", "table", ["a"])
        assert not caught
        try:
            parse_table(text, "table", ["a"])
        except InputError:
            assert outcome == "refused"
        else:
            assert outcome == ("warned" if caught else "read")


@pytest.mark.parametrize(("varied", "limit"), [(False, "200 times its gzipped size"), (True, "5,120,000 lines")])
def test_a_huge_gzipped_file_of_comments_is_refused_in_little_memory(saved, varied, limit):
    digits = np.random.default_rng(1).integers(10, size=200_000) * varied
    megabyte = gzip.compress("".join(f"/* {digit}\n" for digit in digits.tolist()).encode(), 4)
    path = saved(gzip.compress(ORBITS["sp3"][0][:200].encode()) + megabyte * 40)
    tracemalloc.start()
    with pytest.raises(InputError, match=limit):
        read_text(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20e6


def test_lines_keep_their_numbers_in_a_long_text():
    lines = [" x" * (k % 3) * 500 for k in range(3000)]
    assert list(numbered_lines("\n".join(lines))) == [(k, line.strip()) for k, line in enumerate(lines, 1) if line]
