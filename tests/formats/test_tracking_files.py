"""Orekit's TDM, written again in each form that CCSDS 503.0-B-2 allows, must give the same measurements."""

import re
from pathlib import Path

import ccsds_ndm
import erfa
import numpy as np
import pytest

from geo_mpc import InputError, load_scenario
from geo_mpc._applications.estimation.reading import read_measurements
from geo_mpc._physics.time import Epoch

SAMPLE = Path(__file__).parents[1] / "data" / "tracking"
SCENARIO = load_scenario(SAMPLE / "scenario.toml")
TEXT = (SAMPLE / "tracking.tdm").read_text()
C_KMPS = 299792.458


@pytest.fixture
def read(tmp_path):
    def measurements(text, name=None, scenario=SCENARIO):
        (tmp_path / "passes").write_text(text)
        return read_measurements([tmp_path / "passes"], scenario, name, None)

    return measurements


def changed(key, value=lambda value: value, later_s=lambda value: 0.0, text=TEXT):
    """The file with new values or time tags for one keyword."""

    def line(match):
        old = float(match[3])
        return f"{match[1]} = {str(Epoch.parse(match[2]).shifted(later_s(old)))[:-1]} {value(old)!r}"

    return re.sub(rf"^({key}) = (\S+) (\S+)$", line, text, flags=re.MULTILINE)


def for_ranges(lines, text):
    return text.replace("RANGE_UNITS = km", lines)


def transmit_tags():
    text = changed("RANGE", later_s=lambda range_km: -2 * range_km / C_KMPS)
    return text.replace("RECEIVE\nRANGE_UNITS", "TRANSMIT\nRANGE_UNITS")


SAME = {
    "xml": lambda: ccsds_ndm.from_str(TEXT).to_str("xml"),
    "round trip": lambda: changed("RANGE", lambda km: 2 * km),
    "seconds": lambda: for_ranges("RANGE_UNITS = s", changed("RANGE", lambda km: 2 * km / C_KMPS)),
    "stated unit": lambda: re.sub(r"(RANGE = \S+ \S+)", r"\1 [m]", changed("RANGE", lambda km: 1e3 * km)),
    "gps time": lambda: changed(r"RANGE|ANGLE_\d", later_s=lambda _: 18.0).replace("= UTC", "= GPS"),
    "day of year": lambda: re.sub(r"2025-05-(\d\d)", lambda match: f"2025-{120 + int(match[1])}", TEXT),
    "transmit tags": transmit_tags,
    "correction owed": lambda: for_ranges(
        "CORRECTION_RANGE = 0.5\nCORRECTIONS_APPLIED = NO", changed("RANGE", lambda km: 2 * km - 0.5)
    ),
    "correction applied": lambda: for_ranges("CORRECTION_RANGE = 0.5\nCORRECTIONS_APPLIED = YES", TEXT),
    "angle correction": lambda: changed("ANGLE_2", lambda deg: deg + 0.1).replace(
        "ANGLE_TYPE", "CORRECTION_ANGLE_2 = -0.1\nCORRECTIONS_APPLIED = NO\nANGLE_TYPE"
    ),
    "delays": lambda: for_ranges(
        "RECEIVE_DELAY_1 = 0.002\nTRANSMIT_DELAY_2 = 1e-6\nRECEIVE_DELAY_2 = 1e-6",
        changed("RANGE", lambda km: km + C_KMPS * 0.002002 / 2, lambda _: 0.002),
    ),
    "satellite first": lambda: re.sub(
        r"_1 = (\w+)\nPARTICIPANT_2 = (\w+)",
        r"_1 = \2\nPARTICIPANT_2 = \1",
        TEXT.replace("PATH = 2,1", "PATH = 1, 2").replace("1,2,1", "2,1,2"),
    ),
    "given twice": lambda: TEXT + TEXT,
    "unknown object": lambda: TEXT.replace("EXAMPLESAT", "UNKNOWN"),
}


@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_same_measurements(read, form):
    expected, _ = read(TEXT)
    found, notes = read(SAME[form]())
    assert not notes
    for one, other in zip(found.series, expected.series, strict=True):
        assert (one.label, one.two_way) == (other.label, other.two_way)
        assert one.times_s + (found.epoch - expected.epoch) == pytest.approx(other.times_s, abs=5e-4)
        assert one.values == pytest.approx(other.values, abs=1e-4 * one.sigma)


def test_angles_of_date_are_turned_as_erfa_turns_them(read):
    plain = read(TEXT)[0].series[-1]
    measurements, _ = read(TEXT.replace("ICRF", "TOD_EARTH"))
    of_date = erfa.pnm06a(*erfa.taitt(*measurements.epoch.julian_tai(plain.times_s)))
    state = plain.site + np.array([3e7, 2e7, 1e6, 0, 0, 0])
    state[:, 3:] = 0
    _, declination = erfa.c2s(of_date @ [3e7, 2e7, 1e6])
    assert measurements.series[-1].predicted(state)[0] == pytest.approx(declination, abs=1e-9)


def test_what_is_passed_over_is_named(read):
    text = TEXT.replace("DATA_START\n", "DATA_START\nDOPPLER_INSTANTANEOUS = 2025-05-10T01:00:00 0.1\n")
    measurements, notes = read(text.replace("ANGLE_TYPE = AZEL", "ANGLE_TYPE = AZEL\nDATA_QUALITY = DEGRADED"))
    assert {series.source for series in measurements.series} == {"NORTH", "SOUTH", "SCOPE"}
    assert len(notes) == 2 and "DOPPLER_INSTANTANEOUS" in notes[0] and "DISH" in notes[1]


def test_one_of_several_satellites_is_chosen(read):
    text = TEXT.replace("EXAMPLESAT", "OTHER", 1)
    assert [series.label for series in read(text, "other")[0].series] == ["NORTH range"]
    with pytest.raises(InputError, match="several objects: OTHER, EXAMPLESAT"):
        read(text)
    with pytest.raises(InputError, match="Did you mean 'OTHER'"):
        read(text, "otter")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("= NORTH", "= NORHT", "line 6: neither .* Did you mean 'NORTH'"),
        ("= NORTH", "= DISH", "Add range_m"),
        ("UNITS = km", "UNITS = RU", "RANGE_UNITS is ru"),
        ("UNITS = km", "UNITS = m", "about 38.45.* km"),
        ("RANGE_UNITS = km", "RANGE_MODULUS = 100", "ambiguous"),
        ("RANGE_UNITS = km", "CORRECTION_RANGE = 1", "needs CORRECTIONS_APPLIED"),
        (
            "ANGLE_TYPE = RADEC",
            "ANGLE_TYPE = RADEC\nCORRECTION_ABERRATION_YEARLY = 0.005\nCORRECTIONS_APPLIED = NO",
            "not applied",
        ),
        ("PATH = 1,2,1", "PATH = 1,2,3\nPARTICIPANT_3 = SOUTH", "NORTH to EXAMPLESAT to SOUTH is not supported"),
        ("PATH = 1,2,1", "", "no PATH"),
        ("SEQUENTIAL", "SINGLE_DIFF", "SEQUENTIAL"),
        ("= RECEIVE", "= BOUNCE", "TIMETAG_REF"),
        ("= AZEL", "= XEYN", "AZEL or RADEC"),
        ("= ICRF", "= ITRF2000", "inertial"),
        ("REFERENCE_FRAME = ICRF", "", "REFERENCE_FRAME is missing"),
        ("38451.98870", "nan", "line 15: 'nan' is not a plain number"),
        ("38451.98870", "38 451.9", "line 15: RANGE needs a time and one number"),
        ("RANGE = 2025-05-10T01", "RANGE 2025-05-10T01", "line 15: it should be KEYWORD"),
        ("RANGE = 2025-05-10T01", "RANGE = 2015-05-10T01", "over the limit of 60 days"),
        ("-4.5226721\nDATA_STOP", "-4.5", "cut short"),
    ],
)
def test_a_fault_is_named(read, old, new, cause):
    with pytest.raises(InputError, match=f"passes: .*{cause}"):
        read(TEXT.replace(old, new, 1))


def test_a_station_on_the_far_side_is_refused(read):
    with pytest.raises(InputError, match="NORTH cannot see"):
        read(TEXT, scenario=load_scenario(SCENARIO, {"tracking.stations.NORTH.longitude_deg": 186}))


def test_a_tdm_given_as_an_orbit_is_sent_to_fit():
    with pytest.raises(InputError, match="geo-mpc fit"):
        load_scenario(SCENARIO, orbit=SAMPLE / "tracking.tdm")
