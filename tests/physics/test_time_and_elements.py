import erfa
import numpy as np
import pytest

import geo_mpc
from geo_mpc._core.arrays import merge_spans, overlap, spans_between
from geo_mpc._core.constants import AU_M, EARTH_MU_M3PS2
from geo_mpc._physics import iers
from geo_mpc._physics.elements import to_cartesian, to_elements
from geo_mpc._physics.sky import Sky
from geo_mpc._physics.time import Epoch, plain_iso_tai_us


def test_the_last_minute_of_2016_has_61_seconds():
    before = Epoch.parse("2016-12-31T23:59:59Z")
    assert Epoch.parse("2017-01-01T00:00:00Z") - before == 2
    assert before.iso([1.25, 2]) == ["2016-12-31T23:59:60.250000Z", "2017-01-01T00:00:00.000000Z"]
    with pytest.raises(geo_mpc.InputError, match="no such second"):
        Epoch.parse("2017-12-31T23:59:60.5Z")


@pytest.mark.parametrize(("system", "ahead_s"), [("TAI", 37), ("TT", 69.184), ("GPS", 18), ("BDT", 4), ("UT1", 0.0463)])
def test_time_systems_against_published_offsets(system, ahead_s):
    assert Epoch.parse("2025-01-01") - Epoch.parse("2025-01-01", system) == pytest.approx(ahead_s, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "18 Aug 2026 00:11:48",
        "18-AUG-2026 00:11:48.000",
        "Tue, 18 August 2026 00:11:48 GMT",
        "Aug 18, 2026 12:11:48 AM",
        "2026-Aug-18 00:11:48",
        "18.08.2026 00:11:48",
        "18/08/2026 0:11:48",
        "8/17/2026 7:11:48 PM -05:00",
        "20260818T001148Z",
        "2026.08.18 00:11:48",
        "2026-230T00:11:48",
    ],
)
def test_a_date_that_cannot_be_misread_is_read(text):
    assert str(Epoch.parse(text)) == "2026-08-18T00:11:48.000000Z"


@pytest.mark.parametrize("text", ["05/03/2026", "05-03-2026", "18/08/26", "08.18.2026", "18 Okt 2026", "46252.5"])
def test_a_date_that_could_be_misread_is_refused(text):
    with pytest.raises(geo_mpc.InputError, match="year first"):
        Epoch.parse(text)


def test_a_column_of_dates_counts_the_leap_second():
    assert np.diff(plain_iso_tai_us(["2016-12-31T23:59:59.25", "2017-01-01T00:00:00Z"], "UTC")) == [1_750_000]
    assert plain_iso_tai_us(["2016-12-31T23:59:60"], "UTC") is None


def test_text_round_trips_to_the_microsecond():
    epoch = Epoch.parse("2015-06-30T12:00:00Z")
    times_s = np.append(np.random.default_rng(1).uniform(-1e9, 1e9, 200).round(6), 43200.5)
    assert [Epoch.parse(text) - epoch for text in epoch.iso(times_s)] == times_s.tolist()


def test_past_the_iers_table_the_last_values_hold_and_it_is_said_once():
    assert (iers.earth_orientation(np.array([80000.0])) == iers.earth_orientation(np.array([85000.0]))).all()
    iers._say_table_ended.cache_clear()
    scenario = geo_mpc.load_scenario("electric", {"mission.start": "2090-01-01", "initial": None})
    with pytest.warns(geo_mpc.GeoMpcWarning, match="IERS table ends") as said:
        geo_mpc.propagate(scenario, days=1)
        geo_mpc.propagate(scenario, days=1)
    assert len(said) == 1


def test_the_daily_table_against_erfa_itself():
    epoch = Epoch.parse("2021-03-04T05:06:07Z")
    times_s = np.random.default_rng(2).uniform(-5e6, 3e7, 50)
    rows = Sky(epoch).at(times_s)
    terrestrial = erfa.taitt(*epoch.julian_tai(times_s))
    assert np.abs(rows[:, 3:6] - AU_M * erfa.moon98(*terrestrial)["p"]).max() < 300
    ut1_s, *pole_rad = iers.earth_orientation(epoch.mjd_utc(times_s)).T
    exact = erfa.c2t06a(*terrestrial, *epoch.julian_tai(times_s + ut1_s), *pole_rad)
    assert np.abs(rows[:, 6:].reshape(-1, 3, 3) - exact).max() < 1e-8


def test_elements_round_trip_and_obey_the_two_body_integrals():
    draw = np.random.default_rng(3)
    elements = draw.uniform([4e7, -0.06, -0.06, -0.4, -0.4, -3], [4.4e7, 0.06, 0.06, 0.4, 0.4, 3], (300, 6))
    elements[:20, 1:5] = 0.0
    state = to_cartesian(elements)
    assert np.abs((to_elements(state) - elements) / [4e7, 1, 1, 1, 1, 1]).max() < 1e-12
    momentum = np.cross(state[:, :3], state[:, 3:])
    squared = EARTH_MU_M3PS2 * elements[:, 0] * (1 - elements[:, 1] ** 2 - elements[:, 2] ** 2)
    assert (momentum**2).sum(axis=1) == pytest.approx(squared, rel=1e-12)
    assert momentum[:, 2] / np.sqrt(squared) == pytest.approx(np.cos(2 * np.arctan(np.hypot(*elements[:, 3:5].T))))


def test_spans_against_counting():
    draw = np.random.default_rng(4)
    points = np.arange(100) + 0.5
    for count in range(12):
        spans = np.sort(draw.integers(0, 100, (count, 2)), axis=1)
        covered = ((spans[:, :1] < points) & (points < spans[:, 1:])).any(axis=0)
        assert overlap(merge_spans(spans), 10, 80) == covered[10:80].sum()
        assert np.diff(spans_between(spans, 10, 80)).sum() == (~covered[10:80]).sum()
