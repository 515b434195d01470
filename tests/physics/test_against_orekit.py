"""Free drift against states from Orekit 13.1.9, with DE440, EGM96 8x8 and IERS 2010 frames."""

import csv
from pathlib import Path

import numpy as np
import pytest

import geo_mpc
from geo_mpc._physics.forces.model import ForceModel
from geo_mpc._physics.frames import to_gcrf
from geo_mpc._physics.ground_track import GroundTrack
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.time import Epoch
from geo_mpc._physics.trajectory import State, Trajectory

DATA = Path(__file__).parents[1] / "data"
CRAFT = {"2010": (4500.0, 300.0), "2025_eclipses": (3500.0, 110.0), "leap_second": (2500.0, 60.0)}


def reference(name):
    rows = list(csv.reader((DATA / f"free_drift_{name}.csv").read_text().splitlines()))[2:]
    epoch = Epoch.parse(rows[0][0])
    return epoch, np.array([Epoch.parse(row[0]) - epoch for row in rows]), np.array([row[1:] for row in rows], float)


def errors_m(name, forces):
    (epoch, times_s, states), (mass_kg, area_m2) = reference(name), CRAFT[name]
    first = State.from_cartesian(0.0, states[0, :6], mass_kg)
    path = Propagator(epoch, forces, 1.3 * area_m2).fly(first, times_s[-1], stops_s=times_s)
    flown_m = path.cartesian[np.searchsorted(path.times_s, times_s), :3]
    return times_s / 86400, np.linalg.norm(flown_m - states[:, :3], axis=1)


@pytest.mark.parametrize("name", CRAFT)
def test_free_drift_within_5_m_at_7_days_and_30_m_at_30(name):
    days, error_m = errors_m(name, ForceModel())
    assert days[-1] >= 30
    assert error_m[days <= 7.001].max() < 5
    assert error_m.max() < 30


@pytest.mark.parametrize("change", [{"shadow": False}, {"gravity_degree": 4}, {"earth_rotation": "uniform"}])
def test_a_plainer_model_misses(change):
    assert errors_m("2025_eclipses", ForceModel(**change))[1].max() > 100


@pytest.mark.parametrize("name", CRAFT)
def test_longitude_and_latitude_of_orekits_states(name):
    epoch, times_s, states = reference(name)
    sky = Propagator(epoch, ForceModel(), 0.0).sky
    track = GroundTrack.of(Trajectory.from_cartesian(times_s, states[:, :6], times_s + 1), sky, 0.0)
    apart_deg = (np.degrees(track.angles_rad) - states[:, 6:] + 180) % 360 - 180
    assert np.abs(apart_deg).max() < 1e-6


@pytest.mark.parametrize("name", CRAFT)
def test_a_point_at_rest_in_itrf(name):
    epoch, _, states = reference(name)
    longitude_rad, radius_m = np.radians(states[0, 6]), np.linalg.norm(states[0, :3])
    fixed = [radius_m * np.cos(longitude_rad), radius_m * np.sin(longitude_rad), 0, 0, 0, 0]
    apart = to_gcrf(np.array(fixed), "ITRF", epoch) - states[0, :6]
    assert np.linalg.norm(apart[:3]) < 0.5
    assert np.linalg.norm(apart[3:]) < 1e-3


def test_the_public_call_ends_on_orekits_state():
    epoch, times_s, states = reference("2025_eclipses")
    initial = {"position_m": states[0, :3], "velocity_mps": states[0, 3:6]}
    changes = {"mission.start": str(epoch), **{f"initial.{key}": value for key, value in initial.items()}}
    run = geo_mpc.propagate(geo_mpc.load_scenario("electric", changes), days=times_s[14] / 86400)
    assert np.linalg.norm(run.trajectory.iloc[-1][["x_m", "y_m", "z_m"]].to_numpy(float) - states[14, :3]) < 5
