"""Charts draw what is judged: of an inclined satellite, a calendar, a silent failure and a plan with errors."""

import csv
import dataclasses
from xml.etree import ElementTree

import numpy as np
import pytest

import geo_mpc
from geo_mpc import Burn
from geo_mpc._core.writing import write_csv
from geo_mpc._reports import facts
from geo_mpc._reports.charts import figures
from geo_mpc._reports.charts.calendar import calendar_chart
from geo_mpc._reports.charts.chart import Band, Line, Points
from geo_mpc._reports.charts.svg import svg
from geo_mpc._reports.faults import false_alarms, faults
from geo_mpc._reports.palette import BAD
from geo_mpc._scenario.scenario import described

DAY_S = 86400


def inclined(longitude_at, days, half_width_deg=0.1):
    """At 8° the figure of eight swings the longitude by 0.28°."""
    station = {"station.longitude_at": longitude_at, "station.longitude_half_width_deg": half_width_deg}
    return geo_mpc.propagate(geo_mpc.load_scenario("inclined_nodes", station), days=days)


def drawn_deg(panel, *, red=False):
    """The values of a panel's solid lines and points."""
    marks = [m for m in panel.marks if isinstance(m, Points) or (isinstance(m, Line) and m.style == "solid")]
    values = np.concatenate([[], *(mark.y for mark in marks if not red or mark.colour == BAD)])
    return values[np.isfinite(values)]


def keyed(panel):
    return {mark.label: mark for mark in panel.key}


@pytest.mark.parametrize("longitude_at", ["nodes", "daily_mean"])
def test_only_the_judged_longitude_is_drawn_against_the_box(longitude_at):
    run = inclined(longitude_at, 3)
    worst_deg = run.summary["max_longitude_offset_deg"]
    assert run.ok and run.trajectory.longitude_offset_deg.abs().max() > 0.25
    for chart in (figures.longitude_and_latitude(run._flight), calendar_chart(run._flight)):
        assert abs(drawn_deg(chart.panels[0])).max() == pytest.approx(worst_deg)
        assert not len(drawn_deg(chart.panels[0], red=True))
    assert not len(drawn_deg(figures.box(run._flight).panels[0], red=True))
    assert geo_mpc.compare([run]).axes[2].lines[0].get_ydata().max() == pytest.approx(worst_deg)

    tight = inclined(longitude_at, 3, 0.7 * worst_deg)._flight
    outside_deg = abs(drawn_deg(figures.longitude_and_latitude(tight).panels[0], red=True))
    assert 0.7 * worst_deg < outside_deg.min() <= outside_deg.max() == pytest.approx(worst_deg)
    assert len(drawn_deg(figures.box(tight).panels[0], red=True))


@pytest.mark.parametrize("longitude_at", ["nodes", "daily_mean"])
def test_a_flight_too_short_to_judge_still_has_its_page_and_figures(longitude_at, tmp_path):
    run = inclined(longitude_at, 0.01)
    assert not len(drawn_deg(figures.longitude_and_latitude(run._flight).panels[0]))
    assert "nan" not in (run.save(tmp_path / "run") / "report.html").read_text(encoding="utf-8")
    assert len(geo_mpc.compare([run]).axes[2].lines) == 1  # The limit.


def test_the_envelope_is_drawn_about_the_track():
    flight = geo_mpc.propagate(geo_mpc.load_scenario("electric_errors"), days=2)._flight
    _, spreads_rad = flight.envelope
    for panel, spread_rad in zip(calendar_chart(flight).panels, spreads_rad[-1], strict=False):
        band, track, *_ = panel.marks
        reaches_deg = [band.high[-1] - track.y[-1], track.y[-1] - band.low[-1]]
        assert reaches_deg == pytest.approx([np.degrees(spread_rad)] * 2)
    assert not any(isinstance(mark, Band) for mark in figures.longitude_and_latitude(flight).panels[0].marks)


@pytest.fixture(scope="module")
def faulty():
    """NW is silently dead from day 1 to 3, and is found on day 2. SE is wrongly blamed."""
    changes = {
        "thrusters.3.name": "<b>&",
        "failures": [{"thruster": "NW", "day": 1, "days": 2, "announced": False}],
        "rules.burn_windows": [
            {"thrusters": ["NW"], "first": "2025-01-02T06:00:00Z", "every_days": 2, "hours": 12},
            {"thrusters": ["SE"], "weekdays": ["Thu"], "opens": "09:00:00", "closes": "17:00:00", "zone": "Asia/Tokyo"},
        ],
    }
    commands = (Burn("NW", 1.5 * DAY_S, 1800, 0.2), Burn("NW", 3.5 * DAY_S, 1800, 0.2))
    flight = geo_mpc.propagate(geo_mpc.load_scenario("electric", changes), days=4, burns=commands[1:])._flight
    burns = (dataclasses.replace(commands[0], thrust_n=0.0), commands[1])
    found = (("NW", 2.0 * DAY_S), ("SE", 2.5 * DAY_S))
    return dataclasses.replace(flight, burns=burns, commands=commands, detected_failures=found)


def test_the_timeline_marks_windows_failures_and_findings(faulty):
    chart = figures.thrust(faulty)
    key = keyed(chart.panels[0])
    # 09:00 in Tokyo on Thursday 2 January is the start of day 1.
    windows_days = np.array(key["burn window"].sides)[:, :2]
    assert windows_days == pytest.approx(np.array([[1.25, 1.75], [3.25, 3.75], [1, 1 + 8 / 24]]))
    assert [key[label].x for label in ("failed, unannounced", "no thrust", "fault detected")] == [[1], [1.5], [2, 2.5]]
    assert "<b>&" in [element.text for element in ElementTree.fromstring(svg(chart)).iter("text")]


def test_a_calendar_and_a_silent_failure_are_stated_in_words(faulty):
    lines = {label: " ".join(text.split()) for label, text in described(faulty.scenario).items()}
    assert lines["Failures"] == "NW on day 1 for 2 days, unannounced"
    assert "NW for 12 h every 2 days, as from 2025-01-02 06:00 UTC" in lines["Rules"]
    assert "SE on Thursday from 09:00 to 17:00 (Asia/Tokyo)" in lines["Rules"]


def test_findings_are_set_beside_what_really_failed(faulty):
    assert list(zip(*facts.fault_table(faulty).values(), strict=True)) == [
        ("NW", 1, 1.5, 2, "detected 0.5 days after that burn"),
        ("SE", None, None, 2.5, "false alarm"),
    ]
    early_and_late = dataclasses.replace(faulty, detected_failures=(("NW", 0.5 * DAY_S), ("NW", 3.2 * DAY_S)))
    assert false_alarms(early_and_late) == [("NW", 0.5 * DAY_S)]
    assert faults(early_and_late)[0].found_s == 3.2 * DAY_S


def test_a_table_reads_back_bit_for_bit(tmp_path):
    random = np.random.default_rng(1)
    numbers = np.append(random.normal(size=500) * 10.0 ** random.integers(-300, 300, 500), [0, 5e-324, 1e16])
    gaps = np.where(numbers > 0, numbers, np.nan)
    texts = ['a,"b"', "two\nlines", "\r", None, *["plain"] * 499]
    write_csv(tmp_path / "t.csv", {"x": numbers, "gaps": gaps, "a,b": texts})
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        x, with_gaps, words = zip(*csv.reader(file), strict=True)
    assert [float(cell) for cell in x[1:]] == numbers.tolist()
    np.testing.assert_array_equal(np.array(with_gaps[1:], dtype=float), gaps)
    assert list(words) == ["a,b", *(text or "" for text in texts)]
