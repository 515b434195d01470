"""Reports that stand alone: the manoeuvre sheet, tables for analysis, and pages drawn again from stored folders."""

import csv
import dataclasses
import json
import math
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from importlib.metadata import version
from pathlib import Path
from urllib.parse import unquote

import erfa
import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import Circle, Rectangle
from typer.testing import CliRunner

import geo_mpc
from geo_mpc import Burn
from geo_mpc._cli.main import app
from geo_mpc._core.markup import Numeral, as_given
from geo_mpc._reports.report import page
from geo_mpc._reports.words import heading

RELEASED = Path(__file__).parents[1] / "data/released/936217b"
NAME = '</style><b>Sat "1"'
LOST = "2025-04-02T06:30:00.000000Z"
BURNS = [Burn("NW", 36000.4, 1800, 0.2), Burn("SE", 85500, 1800, 0.2)]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def flight():
    """Two days of the spring eclipses, from a Monday. The second burn runs past midnight."""
    changes = {"mission.start": "2025-03-17", "initial": None, "spacecraft.name": NAME, "station.longitude_deg": -101}
    return geo_mpc.propagate(geo_mpc.load_scenario("electric", changes), days=2, burns=BURNS)._flight


class Page(HTMLParser):
    """The text, links and tables of a report. A table is a list of rows, under the heading before it."""

    def __init__(self, html):
        super().__init__()
        self.tags = set()
        self.classes = []
        self.texts = []
        self.links = []
        self.tables = {}
        self._heading = ""
        self.feed(html.read_text(encoding="utf-8") if isinstance(html, Path) else html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.classes.append(dict(attributes).get("class"))
        self.links += [value for key, value in attributes if key == "href"]
        if tag == "tr":
            self.tables.setdefault(self._heading, []).append([])

    def handle_data(self, data):
        text = " ".join(data.split())
        if text and self.lasttag not in ("style", "title"):
            self.texts.append(text)
            if self.lasttag == "h2":
                self._heading = text
            elif self.lasttag in ("td", "th", "a"):
                self.tables[self._heading][-1].append(text)


def cli(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def report_of(flight, **keys):
    return Page(geo_mpc.Run(flight, keys).save("out") / "report.html")


def edited(source, target, **keys):
    """A copy of a stored folder, with more keys in its summary."""
    file = shutil.copytree(source, Path(target)) / "summary.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | keys))
    return Path(target)


# Tables for analysis


def test_burn_columns_agree_with_the_states_and_the_clock(flight):
    run = geo_mpc.Run(flight)
    burn = run.burns.iloc[0]
    assert burn.stop_utc == pd.Timestamp("2025-03-17 10:30:00.4Z")
    assert burn.local_time_h == pytest.approx(10.25 - 101 / 15, abs=0.005)
    # Right ascension is the Earth's rotation angle plus the longitude.
    rotation_deg = math.degrees(erfa.era00(2460751.5, 10.25 / 24))
    assert burn.right_ascension_deg == pytest.approx((rotation_deg - 101) % 360, abs=0.05)
    parts_mps = burn[["delta_v_r_mps", "delta_v_t_mps", "delta_v_n_mps"]].to_numpy(float)
    assert parts_mps == pytest.approx(0.2 * 1800 / 3500 * np.array([-0.69165, 0.14702, -0.70711]), rel=1e-3)


def test_a_burn_table_with_edited_times_still_replays(flight):
    burns = geo_mpc.Run(flight).burns.assign(duration_s=900.0)
    assert list(geo_mpc.propagate(flight.scenario, days=2, burns=burns).burns.duration_s) == [900, 900]


def test_trajectory_vectors_and_drift_agree_with_the_ground_track():
    scenario = geo_mpc.load_scenario("electric", {"thrusters.0.direction_rtn": [0, 0.2, 1], "thrusters.0.thrust_n": 20})
    path = geo_mpc.propagate(scenario, days=3, burns=[Burn("NW", 0, 1800, 20)]).trajectory
    days = (path.time_utc - path.time_utc[0]).dt.total_seconds() / 86400
    later = path[days > 1]
    phase_rad = np.arctan2(later.y_m, later.x_m)
    # To first order, latitude is i sin(u), and longitude leads its mean by 2 e sin(true anomaly).
    latitude_deg = later.inclination_x_deg * np.sin(phase_rad) - later.inclination_y_deg * np.cos(phase_rad)
    lead_rad = 2 * (later.eccentricity_x * np.sin(phase_rad) - later.eccentricity_y * np.cos(phase_rad))
    assert later.latitude_deg.max() > 0.15
    assert np.ptp(np.degrees(lead_rad)) > 0.2
    assert latitude_deg.to_numpy() == pytest.approx(later.latitude_deg, abs=1e-3)
    assert (later.mean_longitude_deg + np.degrees(lead_rad)).to_numpy() == pytest.approx(later.longitude_deg, abs=1e-3)
    first_deg, second_deg = np.interp([1.5, 1.5 + 0.99727], days, path.longitude_deg)
    drift = np.interp(2.0, days, path.drift_rate_deg_per_day)
    assert drift == pytest.approx((second_deg - first_deg) / 0.99727, abs=0.003)
    assert drift < -0.5


def test_a_scenario_card_states_the_inputs_as_text(flight):
    card = Page(flight.scenario._repr_html_())
    assert "101°W ±0.05°, latitude ±0.05°" in card.texts
    assert any(text.startswith(f"{NAME}: 3500 kg") for text in card.texts)
    assert card.tables[""][-1][:5] == ["SW", "electric", "-0.692", "0.147", "0.707"]


@pytest.mark.parametrize(
    ("key", "plain"),
    [("delta_v_mps", "Delta-v (m/s)"), ("station.half_width_deg", "Station half-width (°)"), ("burns", "Burns")],
)
def test_a_key_becomes_a_plain_heading_with_its_unit(key, plain):
    assert heading(key) == plain


# The manoeuvre sheet


def test_a_plan_is_a_manoeuvre_sheet(flight):
    sheet = report_of(flight, kind="plan", orbit_file="od/<i>.opm", outlook_exit_utc=None)
    run = geo_mpc.Run(flight)
    assert sheet.texts[0] == f"{NAME}: manoeuvre plan for week 12 of 2025"
    assert not sheet.tags & {"b", "i", "script", "img"}
    assert "verdict ok" in sheet.classes
    assert {"od/<i>.opm", f"geo-mpc {version('geo-mpc')}", "2025-03-18", "12:00"} <= set(sheet.texts)
    _, first, second, total = sheet.tables["Burns"]
    assert first[:6] == ["1", "NW", "2025-03-17", "10:00:00", "10:30:00", "1800.0"]
    assert first[7:11] == ["-0.0711", "0.0151", "-0.0727", "0.1029"]
    assert second[2:5] == ["2025-03-17", "23:45:00", "+1 d 00:15:00"]
    assert total[-2] == f"{run.summary['delta_v_mps']:.4f}"
    # Local midnight at 101°W is at 06:44 UTC, and the true Sun is eight minutes late in mid-March.
    _, *eclipses = sheet.tables["Eclipses"]
    assert [row[0][:15] for row in eclipses] == ["2025-03-17 06:1", "2025-03-18 06:1"]
    last = sheet.tables["Initial and predicted final state"][2]
    assert last[:3] == ["final", "2025-03-19 00:00:00.000", f"{run.trajectory.x_m.iloc[-1] / 1e3:.3f}"]


def test_a_sheet_speaks_of_the_future_and_keeps_its_issue_time(flight, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1741953600")
    sheet = report_of(flight, kind="plan")
    assert sheet.texts[2].startswith(("This plan keeps", "With this plan the satellite will leave"))
    assert [row[0] for row in sheet.tables["Approval"]] == ["Role", "Prepared by", "Checked by", "Approved by"]
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1800000000")
    assert cli("report", "out").exit_code == 0
    assert ["Issued", "2025-03-14 12:00 UTC"] in Page(Path("out/report.html")).tables[""]


def test_a_run_gives_its_delta_v_by_axis_and_its_drift_rate(flight):
    report = report_of(flight)
    # Each burn is canted 45° from the normal and slewed 12° from the radial direction.
    in_plane_mps = 2 * 0.2 * 1800 / 3500 * math.sin(math.radians(45))
    (text,) = (row[1] for row in report.tables[""] if row[0] == "Delta-v by axis")
    expected_mps = in_plane_mps * np.array([1, math.sin(math.radians(12)), math.cos(math.radians(12))])
    assert list(map(float, re.findall(r"([\d.]+) m/s", text))) == pytest.approx(expected_mps, rel=1e-3)
    assert "Drift east (°/day)" in report.texts


@pytest.mark.parametrize(
    "column", [[10, 0.083, None], [1234.5, 1e-9], [3e-9, 4.5e-8], as_given([10.0, 0.083]), as_given([3000, 2500.25])]
)
def test_the_numbers_of_a_column_have_the_same_decimals(column):
    _, *rows = Page(page("", "", True, [("", {"x": column})])).tables[""]
    (decimals,) = {len(cell.partition(".")[2]) for (cell,) in rows if cell != "–"}
    assert decimals > 0


def test_numbers_with_their_own_decimals_are_padded_to_line_up():
    html = page("", "", True, [("", {"x": [Numeral("-394.23"), Numeral("4.7694")]})])
    assert ">-394.23\N{FIGURE SPACE}\N{FIGURE SPACE}<" in html and ">4.7694<" in html


def test_a_table_that_is_too_wide_continues_below_and_loses_no_cell():
    columns = {"Run": ["a", "b"]} | {f"Propellant {k} (kg)": [100.5 + k, 200.5 + k] for k in range(30)}
    rows = Page(page("", "", True, [("", columns)])).tables[""]
    assert len(rows) == 9 and max(map(len, rows)) <= 12
    assert [float(cell) for row in rows if row[0] == "b" for cell in row[1:]] == [200.5 + k for k in range(30)]


def test_the_chart_puts_the_track_and_the_burns_on_its_scales(flight):
    html = (geo_mpc.Run(flight, {"kind": "plan"}).save("out") / "report.html").read_text(encoding="utf-8")
    longitude, _, lanes = html.split('<g transform="translate')[1:4]

    def paths(panel, paint):
        found = re.findall(rf'<path d="([^"]+)"[^>]*{paint}', panel)
        return [np.array(re.findall(r"[ML](\S+) ([\d.]+)", path), dtype=float) for path in found]

    (track,) = paths(longitude, 'stroke="#0072b2"')
    west, east = (limit[0, 1] for limit in paths(longitude, "stroke-dasharray"))
    offsets_deg = (track[:, 1] - (west + east) / 2) / (east - west) * 0.1
    assert abs(offsets_deg).max() == pytest.approx(geo_mpc.Run(flight).summary["max_longitude_offset_deg"], abs=2e-4)
    noon = float(re.search(r'<text x="([\d.]+)"[^>]*>12:00<', lanes)[1])
    (lane,) = paths(lanes, 'fill="#0072b2"')
    assert lane[lane[:, 1] == lane[:, 1].min(), 0].min() / noon == pytest.approx(10 / 12, abs=1e-3)


def test_the_plan_command_names_its_orbit_file_and_loads_no_plotting_library():
    shutil.copy(RELEASED / "plan/burns.opm", "orbit.opm")
    code = (
        "import atexit, runpy, sys\n"
        "atexit.register(lambda: print({'matplotlib', 'pandas'} & set(sys.modules)))\n"
        "runpy.run_module('geo_mpc', run_name='__main__')"
    )
    words = ["plan", "electric", "--orbit", "orbit.opm", "--days", "1", "--set", "controller.lookahead_days=5"]
    result = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, encoding="utf-8")
    assert result.returncode == 0, result.stderr
    assert result.stdout.endswith("set()\n")
    assert ["Orbit file", "orbit.opm"] in Page(Path("runs/electric-plan/report.html")).tables[""]


# The outlook


def test_a_bad_outlook_is_red_and_reaches_stderr_but_not_the_exit_status(flight, monkeypatch):
    keys = {"kind": "plan", "outlook_exit_utc": LOST}
    run = geo_mpc.Run(flight, keys | {"constraints": [{"name": "sun angle", "margin_deg": 1.5}]})
    monkeypatch.setattr(geo_mpc, "plan", lambda *_, **__: run)
    result = cli("plan", "electric", "--out", "out")
    assert result.exit_code == 0
    assert "will leave the box on 2025-04-02T06:30Z" in result.stderr
    assert "of 101°W" in result.stdout
    sheet = Page(Path("out/report.html"))
    assert "verdict bad" in sheet.classes
    assert [
        "Outlook",
        "The satellite will leave the box on 2025-04-02 06:30 UTC. No plan prevents it.",
    ] in sheet.tables[""]
    assert sheet.tables["Your own constraints"] == [["Name", "Margin (°)"], ["sun angle", "1.5"]]
    assert "#15803d" not in run._repr_html_()


@pytest.mark.parametrize("keys", [{"overspent": True}, {"risk_exit_utc": LOST}])
def test_overspending_and_a_risk_of_leaving_are_not_green(flight, keys):
    assert "verdict caution" in report_of(flight, kind="plan", **keys).classes


def test_compare_ranks_cut_runs_by_their_missions_and_links_to_them():
    """The run that has used the least so far is the dearest over its mission."""
    thrifty = edited(RELEASED / "run", "a/run", mission_estimate_kg=20.0, outlook_exit_utc=None)
    steady = edited(RELEASED / "plan", "b/run", mission_estimate_kg=14.0, outlook_exit_utc=None)
    doomed = edited(RELEASED / "run", "doomed", mission_estimate_kg=None, outlook_exit_utc=LOST)
    result = cli("compare", doomed, thrifty, steady, "--out", "both")
    assert result.exit_code == 0
    assert result.stdout.startswith("doomed: will leave the box on 2025-04-02.")
    assert f"from 14 kg for {steady} to 20 kg for {thrifty}" in result.stdout
    assert "doomed will leave the box" in result.stderr
    with Path("both/results.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [(row["run"], row["rank"]) for row in rows] == [(str(steady), "1"), (str(thrifty), "2"), ("doomed", "")]
    assert float(rows[0]["propellant_kg"]) > float(rows[1]["propellant_kg"])
    page = Page(Path("both/report.html"))
    assert page.links == ["../b/run/", "../a/run/", "../doomed/"]
    assert ["spacecraft.mass_kg", "3500", "3500", "3000"] in page.tables["How the scenarios differ"]
    figure = geo_mpc.compare([geo_mpc.load_run(folder) for folder in (thrifty, steady)])
    assert [bar.get_width() for bar in figure.axes[-1].patches] == [20, 14]


# Stored folders


@pytest.mark.parametrize(
    ("kind", "section", "links"),
    [
        ("plan", "Burns", 0),
        ("move", "Delta-v against the days allowed", 0),
        ("fleet", "Separations", 4),
        ("study", "Runs", 2),
    ],
)
def test_a_released_folder_gets_a_report_elsewhere(kind, section, links):
    before = sorted(RELEASED.rglob("*"))
    assert cli("report", RELEASED / kind, "--out", "pages/page.html").exit_code == 0
    page = Page(Path("pages/page.html"))
    assert json.loads((RELEASED / kind / "summary.json").read_text())["verdict"] in page.texts
    assert section in page.texts
    assert any(text.startswith("EGM96 8 × 8") for text in page.texts)
    assert f"geo-mpc {version('geo-mpc')}" not in page.texts  # This version did not fly it.
    assert len(page.links) == links
    assert all(Path("pages", unquote(link), "burns.csv").is_file() for link in page.links)
    assert sorted(RELEASED.rglob("*")) == before


def test_a_budget_is_drawn_again_as_it_was_and_its_folder_stays_ours():
    budget = geo_mpc.budget(geo_mpc.load_scenario("chemical"), years=0.01)
    folder = budget.save("life", report=False)
    assert cli("report", folder, "--runs").exit_code == 0
    again = (folder / "report.html").read_bytes()
    assert Page(folder / "report.html").links == ["simulated/report.html"]
    assert (budget.save(folder) / "report.html").read_bytes() == again


def test_a_fit_is_drawn_again_as_it_was(flight):
    flown = geo_mpc.Run(flight).save("flown", report=False)
    folder = geo_mpc.fit(flight.scenario, flown / "trajectory.oem", days=0.8).save("fit")
    assert cli("report", folder, "--out", "again.html").exit_code == 0
    again = Page(Path("again.html"))
    assert again.texts == Page(folder / "report.html").texts
    assert {"Residuals", "The new scenario"} <= set(again.texts)


def test_access_and_a_bound_have_reports_with_or_without_their_scenarios():
    stations = ("--station", "007=50,5.15", "--station", "Far=0,-150")
    assert cli("access", RELEASED / "run", *stations, "--out", "seen", "--no-report").exit_code == 0
    assert cli("bound", "electric", "--set", "mission.days=2", "--out", "least").exit_code == 0
    assert cli("report", "seen").exit_code == cli("report", "least").exit_code == 0
    assert Page(Path("seen/report.html")).tables["Ground stations"][1][:3] == ["007", "50", "5.15"]
    assert "Inputs" in Page(Path("least/report.html")).texts
    for file in ("seen/summary.json", "seen/scenario.toml", "least/scenario.toml"):
        Path(file).unlink()  # The first release did not write these.
    assert cli("report", "seen").exit_code == cli("report", "least").exit_code == 0
    assert "At least one station sees the satellite at all times." in Page(Path("seen/report.html")).texts


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("report nowhere", "no such folder"),
        ("report plan/burns.csv", "not a folder"),
        ("report .", "no summary.json"),
        ("report plan", "did not write this file"),
        ("report plan --out plan/burns.csv", "did not write this file"),
        ("report plan --out fleet", "this is a folder"),
        ("report fleet", "it lacks 'folder'"),
        ("report study", "do not match its header"),
        ("compare plan --out plan/both", "would change plan"),
        ("compare plan --out study", "holds a study"),
    ],
)
def test_a_bad_folder_is_refused_and_nothing_is_written(words, named):
    (shutil.copytree(RELEASED / "plan", Path("plan")) / "report.html").write_text("mine")
    edited(RELEASED / "fleet", "fleet", satellites={"A": {}})
    table = shutil.copytree(RELEASED / "study", Path("study")) / "results.csv"
    table.write_text(table.read_text()[:-200])
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    result = cli(*words.split())
    assert result.exit_code == 2
    assert named in result.stderr
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


# A free latitude


def test_a_free_latitude_has_no_limit_in_any_figure(flight):
    station = flight.scenario.station.model_copy(update={"latitude_half_width_deg": math.inf})
    free = dataclasses.replace(flight, scenario=dataclasses.replace(flight.scenario, station=station))
    run = geo_mpc.Run(free)
    longitude, latitude = run.plot_position().axes
    assert sum(line.get_linestyle() != "-" for line in longitude.lines) == 2
    assert all(line.get_linestyle() == "-" for line in latitude.lines)
    assert max(map(abs, latitude.get_ylim())) < 1.2 * run.summary["max_latitude_deg"]
    eccentricity, inclination, _ = run.plot_vectors().axes
    assert eccentricity.findobj(Circle)
    assert not inclination.findobj(Circle)
    assert not [each for each in run.plot_box().axes[0].patches if isinstance(each, Rectangle)]
    assert np.isfinite(geo_mpc.compare([run, geo_mpc.Run(flight)]).axes[3].get_ylim()).all()
    sheet = report_of(free, kind="plan")
    assert "101°W ±0.05°, latitude free" in sheet.texts
    assert not re.search(r"\b(inf|nan)\b", " ".join(sheet.texts))
