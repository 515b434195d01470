"""The figures and the report: what they draw is what was flown, at any length, with users' text left as text."""

import io
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text

import geo_mpc
from geo_mpc import Burn, InputError
from geo_mpc._reports.charts.firing import accumulated
from geo_mpc._reports.plots.style import BAD, colour
from geo_mpc._reports.report import page

PLOTS = ("plot", "plot_box", "plot_position", "plot_vectors", "plot_thrust", "plot_firing_map", "plot_delta_v")
NAME = "=1+1 <b>$x^$ 衛星"
ODD = "_<i>$x^$"
DAY_S = 86400


def flown(days, burns=(), **changes):
    changes = {"mission.start": "2025-03-10", "mission.days": days, "initial": None} | changes
    return geo_mpc.propagate(geo_mpc.load_scenario("electric", changes), burns=burns)


@pytest.fixture(scope="module")
def short():
    """Odd names, a failure, a broken rule, and a burn that is strong enough to leave the box."""
    burns = [Burn(ODD, 3600, 14000, 0.2), Burn("SE", DAY_S, 100, 0.2), Burn("SE", 2 * DAY_S, 7200, 0.2)]
    return flown(3, burns, **{"name": NAME, "thrusters.0.name": ODD, "failures": [{"thruster": "NE", "day": 1}]})


@pytest.fixture(scope="module")
def long():
    return flown(90, [Burn("NW", day * DAY_S + 85000, 3600, 0.2) for day in range(0, 88, 2)])


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = set()
        self.texts = []
        self.links = []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        if data.strip() and self.lasttag not in ("style", "title"):
            self.texts.append(data)


def vertices(collection):
    return np.concatenate([path.vertices for path in collection.get_paths()])


def assert_nothing_is_cut_off(figure):
    pixels = imread(io.BytesIO(figure._repr_png_()))
    assert pixels.std() > 0.02
    assert all((edge == 1).all() for edge in (pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]))


@pytest.mark.parametrize("name", PLOTS)
def test_each_figure_draws_odd_names_and_says_that_the_box_was_left(short, name):
    figure = getattr(short, name)()
    assert isinstance(figure, Figure)
    assert_nothing_is_cut_off(figure)
    texts = [text.get_text().replace(r"\$", "$") for text in figure.findobj(Text)]
    assert NAME in texts
    assert any("LEFT THE BOX, VIOLATED A RULE" in text for text in texts)


@pytest.mark.parametrize("days", [0.01, 450])
def test_figures_of_a_satellite_with_no_thrusters(days):
    run = flown(days, thrusters=[], propulsion=None, **{"mission.start": "2020-01-01"})
    for figure in (run.plot(), run.plot_firing_map(), run.plot_delta_v()):
        assert "No burns" in [text.get_text() for axes in figure.axes for text in axes.texts]
    assert_nothing_is_cut_off(run.plot_vectors())


def test_thinned_positions_keep_their_extremes_and_mark_the_exit(long):
    keys = ("max_longitude_offset_deg", "max_latitude_deg")
    track = vertices(long.plot_box().axes[0].collections[0])
    for k, (axes, key) in enumerate(zip(long.plot_position().axes, keys, strict=True)):
        band, *outside = axes.collections
        assert abs(vertices(band)[:, 1]).max() == pytest.approx(long.summary[key], rel=1e-9)
        assert np.nanmax(abs(track[:, k])) == pytest.approx(long.summary[key], rel=1e-9)
        assert {to_hex(part.get_facecolor()) for part in outside} == {BAD}
        first_exit = long.excursions.query(f"axis == '{key.split('_')[1]}'").start_utc.min()
        first_day = (first_exit - long.trajectory.time_utc[0]).days
        assert min(vertices(part)[:, 0].min() for part in outside) == first_day


def test_the_timeline_shows_pulses_when_short_and_daily_totals_when_long(long):
    def lane(figure):
        (shape,) = [c for c in figure.axes[0].collections if to_hex(c.get_facecolor()[0]) == colour(0)]
        days, heights = vertices(shape).T
        return abs(np.trapezoid(heights, days)) / 0.8, figure.axes[0].texts[0].get_text()

    assert lane(long.plot_thrust(days=(10, 20))) == (pytest.approx(5 * 3600 / DAY_S), "0.2 N")
    # Midnight cuts each burn into 1,400 s and 2,200 s.
    assert lane(long.plot_thrust()) == (pytest.approx(44 * 3600 / 2200), "0–0.611 h")


def test_a_faint_throttled_burn_still_shows():
    run = flown(1, [Burn("NW", 3600, 3600, 0.0005)], **{"thrusters.0.throttle": True})
    assert run.plot_thrust().axes[0].texts[0].get_text() == "0–0.5 mN"
    assert run.plot_firing_map().axes[0].lines[-1].get_alpha() == 1


def test_the_firing_map_puts_burns_at_their_right_ascension_and_eclipses_opposite_the_sun():
    run = flown(1, [Burn("NW", 10 * 3600, 4 * 3600, 0.2)], **{"mission.start": "2025-03-20"})
    shadow, burn = run.plot_firing_map().axes[0].lines
    assert np.nanmean(shadow.get_ydata()) == pytest.approx(180, abs=1)
    path = run.trajectory.set_index("time_utc").loc[["2025-03-20 10:00Z", "2025-03-20 14:00Z"]]
    first, last = np.degrees(np.arctan2(path.y_m, path.x_m)) % 360
    assert burn.get_ydata() == pytest.approx([first, 360, np.nan, 0, last, np.nan], abs=0.05, nan_ok=True)


def test_costs_add_up_to_the_summary(long):
    assert vertices(long.plot().axes[-1].collections[-1])[:, 1].max() == pytest.approx(long.summary["propellant_kg"])
    bars = [vertices(bar)[:, 0].max() for bar in long.plot_delta_v().axes[0].collections]
    assert bars == pytest.approx([own["delta_v_mps"] for own in long.summary["thrusters"].values()])


def test_running_totals_of_overlapping_burns():
    random = np.random.default_rng(1)
    burns = np.sort(random.uniform(0, 100, (30, 2)))
    amounts = random.uniform(0, 1, 30)
    times = np.linspace(-5, 105, 50)
    expected = ((times[:, None] - burns[:, 0]) / np.ptp(burns, axis=1)).clip(0, 1) @ amounts
    assert accumulated(burns, amounts, times) == pytest.approx(expected)


def test_compare_draws_each_run_to_its_own_end(short, long):
    figure = geo_mpc.compare([short, long, long])
    ends = [line.get_xydata()[-1] for line in figure.axes[0].lines]
    assert np.array(ends) == pytest.approx(
        np.array([[r.summary["days"], r.summary["delta_v_mps"]] for r in (short, long, long)])
    )
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert len(set(labels)) == 3 and all("LEFT THE BOX" in label for label in labels)
    assert_nothing_is_cut_off(figure)
    assert geo_mpc.compare({0.05: short}).legends[0].get_texts()[0].get_text().startswith("0.05: ")


def test_bad_arguments_are_refused(short):
    for runs in ([], short, ["electric"], [short] * 13):
        with pytest.raises(InputError, match="compare"):
            geo_mpc.compare(runs)
    for days in (2, (2, 1), (5, 9), (np.nan, 1)):
        with pytest.raises(InputError, match="first, last"):
            short.plot_thrust(days=days)


def test_the_report_is_self_contained_with_its_verdict_first(short, tmp_path):
    report = Page((short.save(tmp_path / "run") / "report.html").read_text(encoding="utf-8"))
    title, subtitle, verdict, *_ = report.texts
    assert (title, verdict) == (NAME, short.summary["verdict"])
    assert "19.2°E ±0.05°, latitude ±0.05° · 3 days from 2025-03-10" in subtitle
    assert {"Exits from the box", "Rule violations", "min_on_s", ODD} <= set(report.texts)
    assert not report.tags & {"b", "i", "script", "link"}
    assert "svg" in report.tags and not report.links
    assert not (short.save(tmp_path / "bare", report=False) / "report.html").exists()


def test_a_run_shows_its_verdict_in_jupyter(short):
    card = Page(short._repr_html_())
    assert card.texts[:2] == [NAME, short.summary["verdict"]]
    assert ODD in card.texts and "i" not in card.tags


def test_a_page_formats_tables_and_says_when_it_cuts_one():
    table = {"x": [1234.5678, 0.5, np.nan], "held": [True, np.False_, None], "name": ["<b>", "=1+1", 7]}
    texts = Page(page("t", "v", True, [("h", table), ("", {"n": range(600)}), ("", "<i>")])).texts
    assert texts[6:15] == ["1234.57", "yes", "<b>", "0.50", "no", "=1+1", "–", "–", "7"]
    assert texts[-3:-1] == ["The first 500 of 600 rows.", "<i>"]


def test_a_report_loads_no_plotting_library_and_a_figure_no_pyplot(tmp_path):
    code = (
        "import sys, geo_mpc; run = geo_mpc.propagate(geo_mpc.load_scenario('electric'), days=1);"
        "run.save(sys.argv[1]); assert 'matplotlib' not in sys.modules; run.plot();"
        "assert not {'matplotlib.pyplot', 'pandas'} & set(sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", code, tmp_path / "run"], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
