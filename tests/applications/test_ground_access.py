"""Ground access against spherical geometry, on two-body orbits about a uniformly turning Earth."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import geo_mpc
from geo_mpc import GroundStation, InputError, ground_access

R_M = 6378137.0
POLAR_M = 6356752.314245
GEO_M = 42164172.9
TURN_S = 86164.0989


def drift(days, tilt_deg=0.0):
    """From the ascending node at 30°E."""
    tables = {
        "mission": {"start": "2025-01-01", "days": days},
        "station": {"longitude_deg": 30, "half_width_deg": 10},
        "spacecraft": {"mass_kg": 1000, "srp_area_m2": 0, "srp_coefficient": 0},
        "forces": {"preset": "two_body"},
    }
    start = geo_mpc.load_scenario(tables).initial
    turn = Rotation.from_rotvec(np.array(start.position_m) / GEO_M * math.radians(tilt_deg))
    tables["initial"] = {"position_m": start.position_m, "velocity_mps": turn.apply(start.velocity_mps).tolist()}
    return geo_mpc.propagate(geo_mpc.load_scenario(tables))


def pole(name, latitude_deg, sine):
    """A station at a pole that sees the satellite while it is at least so far to that side of the equator."""
    mask_deg = math.degrees(math.atan2(GEO_M * sine - POLAR_M, GEO_M * math.sqrt(1 - sine**2)))
    return GroundStation(name, latitude_deg=latitude_deg, longitude_deg=0, min_elevation_deg=mask_deg)


@pytest.fixture(scope="module")
def still():
    return drift(2)


@pytest.fixture(scope="module")
def inclined():
    return drift(3 * TURN_S / 86400, tilt_deg=5)


@pytest.mark.parametrize("west_deg", [0, 40, 71.43, -60])
def test_elevation_and_range_along_the_equator(still, west_deg):
    view = ground_access(still, GroundStation("a", latitude_deg=0, longitude_deg=30 - west_deg)).geometry
    cos = math.cos(math.radians(west_deg))
    sin = abs(math.sin(math.radians(west_deg)))
    assert view.elevation_deg.to_numpy() == pytest.approx(math.degrees(math.atan2(cos - R_M / GEO_M, sin)), abs=1e-4)
    assert view.range_m.to_numpy() == pytest.approx(math.sqrt(GEO_M**2 + R_M**2 - 2 * GEO_M * R_M * cos), abs=1)
    if west_deg:
        assert view.azimuth_deg.to_numpy() == pytest.approx(90 if west_deg > 0 else 270, abs=1e-4)


def test_latitude_is_geodetic(still):
    station = GroundStation("a", latitude_deg=45, longitude_deg=30, height_m=2000)
    view = ground_access(still, station).geometry.iloc[5]
    x_m, z_m = np.array([R_M**2, POLAR_M**2]) / math.hypot(R_M, POLAR_M) + 2000 / math.sqrt(2)
    assert view.elevation_deg == pytest.approx(45 - math.degrees(math.atan2(z_m, GEO_M - x_m)), abs=1e-5)
    assert view.range_m == pytest.approx(math.hypot(GEO_M - x_m, z_m), abs=1)
    assert view.azimuth_deg == pytest.approx(180, abs=1e-4)


def test_a_ten_degree_mask_reaches_71_43_degrees(still):
    stations = [GroundStation(str(away), latitude_deg=0, longitude_deg=30 + away) for away in (71.42, 71.44)]
    access = ground_access(still, stations)
    assert access.statistics.covered_fraction.tolist() == [1, 0, 1]
    assert access.statistics.time_average_gap_s.tolist() == [0, 2 * 86400, 0]
    assert access.intervals.station.tolist() == ["71.42", "any station"]


def test_passes_and_gaps_seen_from_the_poles(inclined):
    """Each pole sees a third of each turn, from 30° to 150° after its node."""
    sine = math.sin(math.radians(5)) / 2
    access = ground_access(inclined, [pole("north", 90, sine), pole("south", -90, sine)])
    north = access.intervals.query("station == 'north'")
    starts_s = (north.start_utc - inclined.trajectory.time_utc[0]).dt.total_seconds().to_numpy()
    assert starts_s == pytest.approx((np.arange(3) + 1 / 12) * TURN_S, abs=1)
    assert north.duration_s.to_numpy() == pytest.approx(TURN_S / 3, abs=1)
    own = access.statistics.loc["north"]
    both = access.statistics.loc["any station"]
    assert (own.intervals, own.gaps, both.intervals, both.gaps) == (3, 4, 6, 7)
    assert own.longest_gap_s == pytest.approx(2 / 3 * TURN_S, abs=1)
    assert own.mean_gap_s == pytest.approx(TURN_S / 2, abs=1)
    assert own.max_elevation_deg == pytest.approx(pole("top", 90, 2 * sine).min_elevation_deg, abs=1e-4)
    assert both.covered_fraction == pytest.approx(2 / 3, abs=1e-4)
    assert both.time_average_gap_s == pytest.approx((5 / 6**2 + 2 / 12**2) * TURN_S / 3, abs=1)


def test_a_pass_between_two_nodes_is_found(inclined):
    access = ground_access(
        inclined, pole("north", 90, math.sin(math.radians(5)) * math.cos(2 * math.pi * 300 / TURN_S))
    )
    assert access.intervals.duration_s.to_numpy() == pytest.approx([600] * 3, rel=0.02)


def test_plot_and_table_keep_names_as_text(inclined):
    access = ground_access(inclined, [pole("<b>$x^$", 90, 0.02), pole("_never", -90, 0.5)])
    assert access.plot()._repr_png_().startswith(b"\x89PNG")
    assert "&lt;b&gt;$x^$" in access._repr_html_()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda run: GroundStation("a", latitude_deg=91, longitude_deg=0), "a: latitude_deg"),
        (lambda run: GroundStation("a", latitude_deg=0, longitude_deg=math.nan), "longitude_deg"),
        (lambda run: GroundStation("", latitude_deg=0, longitude_deg=0), "name"),
        (lambda run: ground_access(run, []), "list of 1 to"),
        (lambda run: ground_access(run, [(1, 2)]), "GroundStation"),
        (lambda run: ground_access(run, [pole("a", 90, 0)] * 2), "is taken"),
        (lambda run: ground_access(run.scenario, [pole("a", 90, 0)]), "takes a run"),
    ],
)
def test_bad_input_names_the_cause(still, call, words):
    with pytest.raises(InputError, match=words):
        call(still)
