"""The box as benchmarks/orekit_check.py reads it, on a ground track in closed form. These need no Orekit."""

import importlib
import math
from pathlib import Path

import numpy as np
import pytest

from geo_mpc._core.constants import EARTH_RATE_RADPS

INCLINATION_RAD = math.radians(10)
STATION = {"longitude_deg": 180.0, "longitude_half_width_deg": 0.05, "latitude_half_width_deg": math.inf}


@pytest.fixture
def largest(monkeypatch):
    """Of each quantity, on a figure of eight that is 0.02° east of the station, with a daily swing of 0.01°."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    check = importlib.import_module("orekit_check")
    times_s = np.arange(1000.0, 200000.0, 300.0)
    angle_rad = EARTH_RATE_RADPS * times_s
    right_ascension_rad = np.arctan2(np.cos(INCLINATION_RAD) * np.sin(angle_rad), np.cos(angle_rad))
    longitudes_deg = np.degrees(right_ascension_rad - angle_rad) + 180.02 + 0.01 * np.cos(angle_rad)
    latitudes_deg = np.degrees(np.arcsin(np.sin(INCLINATION_RAD) * np.sin(angle_rad)))
    track = np.column_stack([times_s, (longitudes_deg + 180) % 360 - 180, latitudes_deg])
    return lambda **keys: [abs(series.values).max() for _, _, series in check.box_quantities(STATION | keys, track)]


def test_longitude_is_taken_where_the_station_says(largest):
    figure_of_eight_deg = math.degrees(math.tan(INCLINATION_RAD / 2) ** 2)
    assert largest() == pytest.approx([figure_of_eight_deg + 0.02 + 0.01 / math.sqrt(2)], abs=2e-4)
    assert largest(longitude_at="nodes") == pytest.approx([0.03], abs=1e-5)
    assert largest(longitude_at="daily_mean") == pytest.approx([0.02], abs=1e-5)
    with pytest.raises(ValueError, match="longitude_at"):
        largest(longitude_at="noon")


def test_latitude_is_checked_unless_it_is_free(largest):
    assert largest(latitude_half_width_deg=0.05)[1:] == pytest.approx([10], abs=1e-3)
    assert largest()[1:] == []
