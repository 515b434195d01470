"""Every notebook runs from top to bottom, is stored with its plots, and says in prose what its results show."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))

# Each is run as a last cell.
CLAIMS = {
    "reading_a_thrust_profile": """
import numpy as np
assert drift.trajectory.longitude_offset_deg.iloc[-1] > 1 and drift.summary["max_latitude_deg"] > 0.05
assert run.ok and run.violations.empty
assert run.summary["max_longitude_offset_deg"] < 0.045 < run.summary["max_latitude_deg"]
path, burns = run.trajectory, run.burns
at = path.iloc[path.time_utc.searchsorted(burns.start_utc)]
phase_deg = np.degrees(np.arctan2(at.y_m, at.x_m)).to_numpy() % 360
assert abs(phase_deg - np.where(burns.thruster.str.startswith("N"), 90, 270)).max() < 35
assert 0 < pushes_mps["net push to the east"] < 0.15 * pushes_mps["across the plane"]
assert path.latitude_deg.tail(30).abs().max() > 0.045
""",
    "choosing_a_deadband": """
yearly_mps, flown_mps = study.steady_state_mps_per_year, study.delta_v_mps
assert study.ok and flown_mps[2] > 3 * flown_mps[0]
assert yearly_mps.is_monotonic_increasing and 1.06 < yearly_mps[2] / yearly_mps[0] < 1.14
assert saving_mps.iloc[0] - saving_mps.iloc[2] > 0.6 * (flown_mps[2] - flown_mps[0])
assert wide.trajectory.latitude_deg.tail(30).abs().max() > 0.045
assert len(narrow.burns) > len(wide.burns)
""",
    "losing_a_thruster": """
assert study.ok and study.extra_propellant_percent[1:].abs().median() < 3 and study.extra_propellant_percent.max() < 20
extra = study.set_index("failed").extra_steady_state_percent
assert extra[["NW", "SW"]].between(18, 32).all() and extra[["NE", "SE"]].between(2, 10).all()
assert hours.loc["NW", "SW"] > hours.loc["healthy", "SW"]
assert no_north.ok and both.steady_state_kg_per_year.iloc[1] > 2 * both.steady_state_kg_per_year.iloc[0]
assert no_north.summary["max_eccentricity"] > max(4e-4, healthy.summary["max_eccentricity"])
assert not no_west.ok and "no healthy thruster pushes east" in no_west.summary["verdict"]
(found,) = silent.summary["detected_failures"]
missed_days = (missed.start_utc - silent.trajectory.time_utc[0]).dt.total_seconds() / 86400
assert silent.ok and found["thruster"] == "SW" and 0 < found["day"] - missed_days.min() < 5
tests_s = missed.duration_s[missed_days >= found["day"]]
assert len(tests_s) and tests_s.max() < 0.5 * silent.burns.duration_s.max()
""",
    "sizing_arms_and_wheels": """
assert run.ok and run.summary["wheels_kept"]
assert by_range[5] > by_range[10] > by_range[20] > 0
assert max(by_size.values()) < 1.02 * by_size["no limit"] and one_arm_kg > 1.2 * by_size[40]
""",
    "flying_inclined": """
assert run.ok and run.summary["max_longitude_offset_deg"] <= 0.05 and len(run.burns) < 15
assert 3 * 0.05 < swing_deg < run.trajectory.longitude_offset_deg.abs().max() < swing_deg + 0.15
assert not always["in_box"] and "figure of eight" in always["verdict"]
assert 0 < least["latitude free"] < 0.15 * least["latitude kept"]
""",
    "your_own_constraint": """
assert all(run.ok for run in (plain, pointed, capped, evened, retimed))
assert distance_from_centre(pointed).loc[10:].max() <= circle.radius < distance_from_centre(plain).loc[10:].max()
assert kwh["with the cap"].max() <= 5 < kwh["without it"].max()
assert abs(kwh["with the cap"].sum() / kwh["without it"].sum() - 1) < 0.05
assert costs.propellant_kg.max() < 1.05 * costs.propellant_kg["plain"]
assert ours_mps > 0.1 and abs(ours_mps / problem.relaxed_cost - 1) < 0.001
assert shares["shared"].max() < 0.3001 < shares["the planner's"].max()
assert retimed.burns.duration_s.max() < longest_s + 0.01
""",
    "write_your_own_mpc": """
assert drift.excursions.start_utc.min().day < 8 and all(run.ok and run.summary["days"] == 10 for run in runs.values())
assert min(runs, key=lambda name: len(runs[name].burns)) == "built-in"
""",
    "keeping_a_constellation": """
single, double = by_fold[1].covered_fraction, by_fold[2].covered_fraction
assert 40 <= abs(single.idxmax()) < 53 and single[90] == single[-90] == 0 and double.max() < 0.05
assert not drift.ok and best.ok and best.offsets.semi_major_axis_m.iloc[-1] < 0
as_flown, matched = (costs[name] / costs[name]["global"] for name in costs.columns[:2])
assert abs(matched["operational"] - 1) < 0.01 and as_flown["directed rule, relative"] > 0.97 * as_flown["directed rule"]
assert abs(matched["directed rule"] - 1.4) < 0.1 and abs(as_flown["directed rule"] - 1.7) < 0.1
assert flights["directed rule"].delta_v_mps > best.delta_v_mps and not flights["directed rule"].ok
""",
    "losa_2007": """
assert runs[0.01]["mpc"].summary["delta_v_mps"] < runs[0.01]["losa, receding"].summary["delta_v_mps"]
assert not summaries["mpc"]["in_box"] and summaries["mpc, 1 km higher"]["in_box"]
""",
}

# Each is run as a first cell. Whole years with wheels take over a minute, so a few days stand in for one.
SHORTCUTS = {
    "sizing_arms_and_wheels": """
import geo_mpc._control.mpc.long_horizon.steady_state as steady_state
steady_state.YEAR_S = 3 * 86400.0
""",
}

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def assert_each_plot_shows_once(cells):
    for cell in cells:
        pictures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
        assert pictures == (".plot" in cell.source or "compare(" in cell.source), cell.source


def test_every_notebook_has_claims():
    assert set(CLAIMS) == {path.stem for path in NOTEBOOKS}


@each_notebook
def test_notebook_is_stored_small_and_with_its_plots(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1)), "run notebooks/store.py"
    assert_each_plot_shows_once(cells)
    assert path.stat().st_size < 260_000
    assert not any(cell.metadata for cell in cells)
    texts = [f"{out.get('text')} {out.get('data', {}).get('text/plain')}" for cell in cells for out in cell.outputs]
    assert not re.search(r"(^|\s)/\w+/|site-packages| at 0x", " ".join(texts))


@each_notebook
def test_notebook_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    cells = code_cells(notebook)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SHORTCUTS.get(path.stem, "")))
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.stem]))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert_each_plot_shows_once(cells)
