"""Every notebook runs from top to bottom, and what the teaching ones say in prose is true of their results."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))

# Each is run as a last cell.
CLAIMS = {
    "reading_a_thrust_profile": """
import numpy as np
assert drift.trajectory.longitude_offset_deg.iloc[-1] > 1 and drift.summary["max_latitude_deg"] > 0.05
assert run.ok and run.violations.empty
assert min(run.summary["max_longitude_offset_deg"], run.summary["max_latitude_deg"]) > 0.045
path, burns = run.trajectory, run.burns
at = path.iloc[path.time_utc.searchsorted(burns.start_utc)]
phase_deg = np.degrees(np.arctan2(at.y_m, at.x_m)).to_numpy() % 360
assert abs(phase_deg - np.where(burns.thruster.str.startswith("N"), 90, 270)).max() < 35
assert 0 < pushes_mps["net push to the east"] < 0.15 * pushes_mps["across the plane"]
assert path.latitude_deg.tail(30).abs().max() > 0.045
""",
    "choosing_a_deadband": """
assert study.ok and study.delta_v_mps.is_monotonic_increasing and study.bound_mps.is_monotonic_increasing
assert (by_axis["north-south"] > study.delta_v_mps.to_numpy() / 2).all()
assert by_axis["east-west"].iloc[-2:].min() > 1.5 * by_axis["east-west"].iloc[0]
assert len(narrow.burns) > len(wide.burns)
assert daily.loc[14, "±0.05°"] < daily.loc[56, "±0.05°"] / 2
gaps = daily["±0.005°"] - daily["±0.05°"]
assert 0 < gaps[56] < gaps[14]
""",
    "losing_a_thruster": """
assert study.ok and study.extra_propellant_percent.abs().max() < 3
assert hours.loc["NW", "SW"] > hours.loc["healthy", "SW"]
assert no_north.ok and no_north.summary["propellant_kg"] > 1.15 * healthy.summary["propellant_kg"]
assert no_north.summary["max_eccentricity"] > max(4e-4, healthy.summary["max_eccentricity"])
assert not no_west.ok and "no healthy thruster pushes east" in no_west.summary["verdict"]
""",
}


def test_the_teaching_notebooks_are_there():
    assert set(CLAIMS) <= {path.stem for path in NOTEBOOKS}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells), "store notebooks without outputs"
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS.get(path.stem, "")))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in cells:
        if path.stem in CLAIMS:
            pictures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
            assert pictures == (".plot" in cell.source or "compare(" in cell.source), cell.source
