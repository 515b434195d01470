"""Files as the field's tools write them. All but the two of the drift hold one made-up satellite at 19.2° east."""

import numpy as np
import pytest
from orbit_messages import DATA, assert_near, first_state, load

import geo_mpc
from geo_mpc import GeoMpcWarning
from geo_mpc._physics.frames import rtn_axes

FAULTS = DATA / "faults"
DRIFTING = {"mission.days": 7, "station.longitude_deg": 75.03, "spacecraft.srp_area_m2": 30}
pytestmark = pytest.mark.filterwarnings("ignore:.*an element set is typically")


def longitudes_deg(scenario, days=0.01):
    return geo_mpc.propagate(scenario, days=days).trajectory["longitude_deg"].to_numpy()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [
        "meta_tags.opm",
        "metres.opm",
        "keplerian_only.opm",
        "no_degree.oem",
        "no_name.oem",
        "tdb.oem",
        "mod.oem",
        "two_blocks.ocm",
        "stk.e",
    ],
)
def test_each_form_gives_the_same_satellite(name):
    scenario = load(FAULTS / name)
    assert longitudes_deg(scenario)[0] == pytest.approx(19.2, abs=2e-5)
    assert_near(first_state(scenario), first_state(load(FAULTS / "meta_tags.opm")), 0.01, 0.01)


def test_an_omm_needs_no_drag_terms():
    assert longitudes_deg(load(FAULTS / "no_ndot.omm"))[0] == pytest.approx(19.27, abs=0.005)


def test_a_burn_without_a_duration_is_an_impulse():
    just_after = {"mission.start": "2025-03-11T06:00:01"}
    coast = first_state(load(FAULTS / "meta_tags.opm", just_after))
    with pytest.warns(GeoMpcWarning, match="flown on the way"):
        burnt = first_state(load(FAULTS / "burn_without_duration.opm", just_after))
    assert rtn_axes(coast) @ (burnt - coast)[3:] == pytest.approx([0, 0.1, 0], abs=1e-4)


def test_a_files_area_and_coefficient_are_treated_as_its_mass_is():
    with pytest.warns(GeoMpcWarning, match="area of 40 m² and a radiation coefficient of 1.1.*srp_area_m2=none"):
        assert load(FAULTS / "own_area.opm").spacecraft.srp_m2 == pytest.approx(110 * 1.3)
    scenario = load(FAULTS / "own_area.opm", {"spacecraft.srp_area_m2": None, "spacecraft.srp_coefficient": None})
    assert scenario.spacecraft.srp_m2 == pytest.approx(40 * 1.1)


def test_a_tle_drifts_as_the_orbit_that_it_was_made_from():
    truth_deg = longitudes_deg(load(FAULTS / "drift_truth.opm", DRIFTING), 7)[-1]
    assert truth_deg == pytest.approx(75.0605, abs=1e-4)
    with pytest.warns(GeoMpcWarning, match="a plan from one needs a margin") as said:
        fitted = load(FAULTS / "drift.tle", DRIFTING)
    assert len(said) == 1
    assert longitudes_deg(fitted, 7)[-1] == pytest.approx(truth_deg, abs=0.003)
    unfitted = load(FAULTS / "drift.tle", DRIFTING | {"initial.fit_days": 0})
    assert longitudes_deg(unfitted, 7)[-1] == pytest.approx(74.948, abs=1e-3)


@pytest.mark.parametrize(("fit_days", "median_deg"), [(14, 0.015), (0, 0.061)])
def test_an_element_sets_covariance_gives_the_measured_error_after_a_week(fit_days, median_deg):
    scenario = load(FAULTS / "drift.tle", DRIFTING | {"initial.fit_days": fit_days})
    nominal_deg = longitudes_deg(scenario, 7)[-1]
    errors_deg = []
    for error in np.linalg.cholesky(scenario.initial.covariance).T:
        state = first_state(scenario) + error
        initial = {"position_m": state[:3].tolist(), "velocity_mps": state[3:].tolist()}
        moved = geo_mpc.load_scenario(scenario, {"initial": initial, "mission.start": scenario.epoch})
        errors_deg.append(longitudes_deg(moved, 7)[-1] - nominal_deg)
    assert 0.6745 * np.linalg.norm(errors_deg) == pytest.approx(median_deg, rel=0.05)
