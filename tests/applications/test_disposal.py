"""The disposal's delta-v, flown on the propagator, against the IADC's perigee height."""

import math
from dataclasses import replace

import numpy as np
import pytest

from geo_mpc import load_scenario
from geo_mpc._applications.operations.budget.disposal import disposal, disposal_height_m
from geo_mpc._core.constants import DAY_S, GEO_RADIUS_M, GEO_SPEED_MPS, SIDEREAL_DAY_S
from geo_mpc._scenario.scenario import initial_state, nominal_propagator


def along_track_mps(scenario):
    mass_kg = scenario.spacecraft.mass_kg
    entries = disposal(scenario, 0.0, mass_kg, disposal_height_m(scenario, mass_kg))
    return entries.delta_v_mps @ [scenario.thrusters[k].direction_rtn[1] for k in entries.thruster]


@pytest.mark.parametrize(("half_width_deg", "area_m2", "revolutions"), [(0.05, 60, 58), (0.1, 0, 5), (0.02, 200, 58)])
def test_a_spiral_reaches_the_iadc_perigee_from_any_eccentricity_that_the_box_allows(
    half_width_deg, area_m2, revolutions
):
    changes = {"initial": None, "station.half_width_deg": half_width_deg, "spacecraft.srp_area_m2": area_m2}
    changes |= {"forces.gravity_degree": 0, "forces.gravity_order": 0, "forces.sun": False, "forces.moon": False}
    scenario = load_scenario("electric", changes | {"mission.start": "2025-05-01"})
    craft = scenario.spacecraft
    raise_mps = along_track_mps(scenario)
    mean_period_s = SIDEREAL_DAY_S * (1 + 1.5 * raise_mps / GEO_SPEED_MPS)
    duration_s = round(revolutions * mean_period_s)
    thrust = [0.0, duration_s, 0.0, craft.mass_kg * raise_mps / duration_s, 0.0, 0.0]
    start = initial_state(scenario)
    heights_m = []
    for perigee_rad in np.linspace(0, 2 * math.pi, 12, endpoint=False):
        elements = start.elements.copy()
        elements[1:3] = math.radians(half_width_deg) / 2 * np.array([math.cos(perigee_rad), math.sin(perigee_rad)])
        end = nominal_propagator(scenario).fly(replace(start, elements=elements), duration_s, thrust).last
        last_orbit = nominal_propagator(scenario).fly(end, duration_s + DAY_S)
        heights_m.append(np.linalg.norm(last_orbit.cartesian[:, :3], axis=1).min() - GEO_RADIUS_M)
    required_m = 235e3 + 1e6 * craft.srp_coefficient * area_m2 / craft.mass_kg
    assert required_m - 100 < min(heights_m) < 1.03 * required_m


def test_a_wide_box_pays_for_no_more_eccentricity_than_the_iadc_allows():
    scenario = load_scenario("chemical", {"station.half_width_deg": 1.0, "spacecraft.srp_area_m2": 0})
    semi_major_axis_km = (42164.17 + 235) / (1 - 0.003)
    speeds_kmps = np.sqrt(398600.44 / np.array([42164.17, semi_major_axis_km]))
    assert along_track_mps(scenario) == pytest.approx(1e3 * (speeds_kmps[0] - speeds_kmps[1]), rel=1e-5)
