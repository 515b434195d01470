"""The first orbit as geostationary elements."""

import tomllib

import numpy as np
import pytest
from orbit_messages import DATA, first_state

from geo_mpc import InputError, load_scenario, propagate

COLUMNS = ["longitude_deg", "drift_rate_deg_per_day", "eccentricity_x", "eccentricity_y"]
COLUMNS += ["inclination_x_deg", "inclination_y_deg"]


@pytest.mark.parametrize(
    ("longitude_deg", "drift", "eccentricity", "inclination_deg"),
    [(19.23, -0.01, [2e-4, -1e-4], [0.02, 0.03]), (-179.99, 1.5, [0, 0], [-3, 4]), (135, -6, [0.05, -0.05], [50, -40])],
)
def test_the_trajectory_begins_with_the_stated_elements(longitude_deg, drift, eccentricity, inclination_deg):
    initial = {
        "longitude_deg": longitude_deg,
        "drift_deg_per_day": drift,
        "eccentricity_vector": eccentricity,
        "inclination_vector_deg": inclination_deg,
    }
    scenario = load_scenario("electric", {"initial": initial, "station.longitude_deg": round(longitude_deg)})
    first = propagate(scenario, days=2).trajectory.iloc[0]
    assert first[COLUMNS].tolist() == pytest.approx([longitude_deg, drift, *eccentricity, *inclination_deg], abs=5e-5)
    assert [first.eccentricity_x, first.eccentricity_y] == pytest.approx(eccentricity, abs=1e-10)
    assert load_scenario(tomllib.loads(scenario.to_toml())) == scenario


def test_the_elements_are_those_of_keplers_motion():
    two_body = {"forces.preset": "two_body", "forces.earth_rotation": "uniform"}
    initial = {"drift_deg_per_day": 1, "eccentricity_vector": [0, 0], "inclination_vector_deg": [0, 5]}
    state = first_state(load_scenario("electric", two_body | {"initial": initial}))
    normal = np.cross(state[:3], state[3:])
    # An ascending node on the y axis tilts the pole toward x.
    assert normal / np.linalg.norm(normal) == pytest.approx([np.sin(np.radians(5)), 0, np.cos(np.radians(5))])
    rate_radps = 7.292115147e-5 + np.radians(1) / 86400
    assert np.linalg.norm(state[:3]) == pytest.approx(np.cbrt(3.986004415e14 / rate_radps**2), abs=0.1)


@pytest.mark.parametrize("node_deg", [30, 75, 120])
def test_an_inclination_alone_centres_the_figure_of_eight_on_the_station(node_deg):
    vector_deg = 5 * np.array([np.cos(np.radians(node_deg)), np.sin(np.radians(node_deg))])
    path = propagate(load_scenario("electric", {"initial.inclination_vector_deg": vector_deg}), days=1).trajectory
    swing_deg = np.degrees(np.tan(np.radians(2.5)) ** 2)
    offset_deg = path.longitude_offset_deg
    assert [offset_deg.min(), offset_deg.max()] == pytest.approx([-swing_deg, swing_deg], abs=0.008)
    assert path.drift_rate_deg_per_day[0] == pytest.approx(0, abs=5e-5)


def test_setting_one_form_of_the_orbit_gives_up_the_others():
    usual = load_scenario("electric")
    moved = load_scenario(usual, {"initial.longitude_deg": 19.21})
    vector = {"initial.position_m": usual.initial.position_m, "initial.velocity_mps": usual.initial.velocity_mps}
    assert moved != usual == load_scenario(moved, vector)
    file = {"initial.file": str(DATA / "faults/meta_tags.opm"), "mission.start": None}
    assert load_scenario(moved, file) == load_scenario(usual, file)


@pytest.mark.parametrize(
    ("initial", "cause"),
    [
        ({"longitude_deg": 19.2, "file": "orbit.opm"}, "give either"),
        ({"longitude_deg": 25}, "from the station"),
        ({"eccentricity_vector": [0.3, 0.4]}, "initial.eccentricity_vector: its length is 0.5"),
        ({"inclination_vector_deg": 5}, "initial.inclination_vector_deg"),
        ({"drift_deg_per_day": 30}, "initial.drift_deg_per_day"),
    ],
)
def test_elements_that_cannot_be_used_are_refused(initial, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("electric", {"initial": initial})
