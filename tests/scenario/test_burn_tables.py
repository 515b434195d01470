"""Anyone's burn table, read and replayed."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from geo_mpc import Burn, GeoMpcWarning, InputError, load_run, load_scenario, propagate
from geo_mpc._core.table import parse_table
from geo_mpc._scenario.burn_table import read_burns

TABLE = """\
thruster,start_utc,duration_s,thrust_n
NW,2025-01-01T03:00:00Z,3600.5,0.2
SE,2025-01-02T15:00:00.250Z,1200,0.2
"""
BURNS = [Burn("NW", 10800, 3600.5, 0.2), Burn("SE", 140400.25, 1200, 0.2)]


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("electric", {"mission.days": 3})


@pytest.fixture
def read(tmp_path, scenario):
    def read(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return read_burns(tmp_path / "table.csv", scenario)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace("\n", "\r\n").lower(),
        TABLE.replace(",", " , ").upper(),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", ";").replace(".", ","),
        "sep=;\n" + TABLE.replace(",", ";"),
        "Week 1, draft\n,,,\n" + TABLE.replace("\n", ",\n\n,,,\n") + "# end\n",
        re.sub(r"[^,\n]+", r'"\g<0>"', TABLE),
        TABLE.replace("3600.5", '"3,600.5"'),
        TABLE.replace("thruster,start_utc,duration_s,thrust_n", "Thruster,Start (UTC),Duration [s],Thrust (N)"),
        TABLE.replace("2025-01-02T", "2025-002T").replace("T03:00:00Z", " 05:00+02:00"),
        TABLE.replace("SE,", TABLE.splitlines()[0] + "\nSE,"),
        TABLE.replace(",thrust_n", "").replace(",0.2", ""),
        TABLE.replace("duration_s", "end_utc")
        .replace("3600.5", "2025-01-01T04:00:00.5")
        .replace("1200", "2025-01-02T15:20:00.25"),
    ],
    ids=lambda text: "",
)
def test_a_table_as_people_save_it(read, text, encoding):
    assert read(text, encoding) == BURNS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there is no header"),
        (TABLE.replace("start_utc", "start"), "line 1: the header has no column start_utc"),
        (TABLE.replace("thrust_n", "thrust_mn"), "no column thrust_n"),
        (TABLE.replace("thrust_n", "Duration_s"), "duration_s is there twice"),
        (TABLE.replace("SE", "SEE"), "line 3: thruster: the scenario has no thruster 'SEE'. Did you mean 'SE'?"),
        (TABLE.replace("1200", "-1200"), "line 3: duration_s: -1200 cannot be used"),
        (TABLE.replace("1200", "NaN"), "line 3: duration_s: 'NaN' is not a finite number"),
        (TABLE.replace("1200", ""), "line 3: duration_s: this is empty"),
        (TABLE.replace("1200", '"1,200"'), "'1,200' is ambiguous: it may be 1200 or 1.200"),
        (TABLE.replace(",", ";").replace(".", ",").replace("1200", "1.200"), "'1.200' is ambiguous"),
        (TABLE.replace("3600.5", "3600,5"), "line 2: the cells do not match"),
        (TABLE.replace("2025-01-02T", "02/01/2025 "), "line 3: start_utc: '02/01/2025 15:00:00.250Z' is not a date"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_bad_table_is_refused_with_its_line(read, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{re.escape(message)}"):
        read(text)


def test_numbers_survive_any_locale():
    values = np.random.default_rng(5).normal(size=200) * 10.0 ** np.arange(-100, 100)
    for delimiter, mark in ((",", "."), (";", ","), (";", "."), ("\t", ",")):
        text = f"a{delimiter}b\n" + "".join(f"x{delimiter}{repr(v).replace('.', mark)}\n" for v in values.tolist())
        assert (parse_table(text, "t", ["a", "b"]).numbers("b") == values).all()


def test_a_table_past_the_limit_is_refused():
    with pytest.raises(InputError, match="limit of 2 rows"):
        parse_table("a\n1\n2\n3\n", "t", ["a"], max_rows=2)


def test_a_file_a_dataframe_and_a_list_fly_alike(tmp_path, scenario):
    run = propagate(scenario, burns=BURNS)
    zoned = run.burns.assign(start_utc=run.burns.start_utc.dt.tz_convert("Etc/GMT-9")).set_index("start_utc")
    for source in (run.save(tmp_path / "run", report=False) / "burns.csv", run.burns, zoned):
        assert propagate(scenario, burns=source).summary == run.summary
    assert run.summary["propellant_kg"] == pytest.approx(0.2 * 4800.5 / (1800 * 9.80665))
    for bad in (3, [("NW", 0, 1, 1)], pd.DataFrame({"thruster": []}), [Burn("NW", np.nan, 1, 1)]):
        with pytest.raises(InputError, match="burns"):
            propagate(scenario, burns=bad)


def test_each_broken_rule_and_exit_is_listed(scenario):
    burns = [Burn("NW", 0, 100, 0.2), Burn("NW", 200, 20000, 0.2), Burn("SW", 300, 10000, 0.9)]
    run = propagate(scenario, burns=burns)
    assert sorted(run.violations.rule) == ["max_electric_on", "max_on_s", "min_off_s", "min_on_s", "thrust_n"]
    offset_deg, peaks = run.trajectory.longitude_offset_deg, run.excursions.groupby("side").peak.max()
    assert dict(peaks) == pytest.approx({"east": offset_deg.max(), "west": -offset_deg.min()}, abs=1e-3)
    assert not run.ok


def test_only_what_lies_within_the_flight_is_paid_for(tmp_path, scenario):
    burns = [Burn("NW", -9000, 1000, 0.2), Burn("SE", -400, 1000, 0.2), Burn("NE", 86300, 1000, 0.2), BURNS[1]]
    with pytest.warns(GeoMpcWarning, match="neither flown nor checked: 1 of 4"):
        run = propagate(scenario, days=1, burns=burns)
    assert run.summary["propellant_kg"] == pytest.approx(0.2 * 700 / (1800 * 9.80665))
    assert run.summary["propellant_kg"] == pytest.approx(3500 - run.trajectory.mass_kg.iloc[-1])
    assert list(run.violations.rule) == ["outside_mission"] * 2
    assert load_run(run.save(tmp_path / "run", report=False)).violations.equals(run.violations)


def test_the_memory_of_a_replay_grows_linearly_with_its_burns(scenario):
    propagate(scenario, days=1)
    peaks = []
    for count in (200, 800):
        burns = [Burn("NW", 50 * k, 5, 0.2) for k in range(count)]
        tracemalloc.start()
        propagate(scenario, days=1, burns=burns)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]
