"""A move's longitude is drawn as an exit only where the verdict counts it as one."""

import numpy as np
import pytest
from matplotlib.colors import to_hex

import geo_mpc
from geo_mpc._reports.plots.style import BAD


def adrift(days, deadline_day):
    """It starts a degree west of its new slot, and never burns."""
    changes = {"mission.days": days, "station.longitude_deg": 20.2, "relocation.deadline_day": deadline_day}
    return geo_mpc.propagate(geo_mpc.load_scenario("electric", changes))


def red_days(axes):
    lines = [line for line in axes.lines if line.get_linestyle() == "-" and to_hex(line.get_color()) == to_hex(BAD)]
    bands = [band for band in axes.collections if to_hex(band.get_facecolor()[0]) == to_hex(BAD)]
    days = [line.get_xdata()[np.isfinite(line.get_ydata())] for line in lines]
    return np.concatenate([[], *days, *(path.vertices[:, 0] for band in bands for path in band.get_paths())])


@pytest.mark.parametrize("days", [5, 70])
def test_red_begins_at_the_deadline(days):
    run = adrift(days, 3.3)
    assert red_days(run.plot_position().axes[0]).min() == pytest.approx(3.3)
    assert len(red_days(run.plot_position(days=(0, 3)).axes[0])) == 0


def test_the_box_and_a_comparison_reach_no_further_than_the_verdict():
    run = adrift(25, 20)
    worst_deg = run.summary["max_longitude_offset_deg"]
    assert worst_deg < 0.6 * run.trajectory.longitude_offset_deg.abs().max()
    drawn = np.concatenate(run.plot_box().axes[0].collections[0].get_segments())
    assert np.nanmax(abs(drawn[:, 0])) == pytest.approx(worst_deg, rel=1e-3)
    assert geo_mpc.compare([run]).axes[2].lines[0].get_ydata().max() == pytest.approx(worst_deg, rel=1e-3)
