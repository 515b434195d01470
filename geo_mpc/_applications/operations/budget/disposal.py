"""The raise to a disposal orbit above the geostationary region, by the IADC's guideline (IADC 2007).

It asks for a perigee 235 km + 1000 km × C_R A/m above the geostationary radius, and an eccentricity of at most 0.003.
That height covers all perturbations after the raise, but the eccentricity at the end of the raise must be added here.
"""

import math

import numpy as np

from geo_mpc._applications.operations.budget.ledger import DISPOSAL, Entries
from geo_mpc._core.constants import GEO_RADIUS_M, GEO_SPEED_MPS, SOLAR_PRESSURE_PA, YEAR_S
from geo_mpc._scenario.controllability import TANGENTIAL, reach
from geo_mpc._scenario.rules import available_fraction
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.tanks import loaded_kg
from geo_mpc._scenario.thrusters import Thruster

_MIN_ALONG_TRACK = 1e-3
_MAX_ECCENTRICITY = 0.003
_SUN_RATE_RADPS = 2 * math.pi / YEAR_S


def disposal_height_m(scenario: Scenario, mass_kg: float) -> float:
    """The perigee height, 235 km + 1000 km × C_R A/m, where the mass is the dry mass if the scenario gives one."""
    craft = scenario.spacecraft
    tanks_kg = loaded_kg(scenario)
    dry_kg = mass_kg if tanks_kg is None else craft.mass_kg - tanks_kg
    return 235e3 + 1e6 * craft.srp_m2 / dry_kg


def disposal_eccentricity(scenario: Scenario, mass_kg: float, reached: float = _MAX_ECCENTRICITY) -> float:
    """The largest eccentricity at the end of a spiral: that on station, plus the effect of radiation pressure.

    `reached` is the maximum over the last year on station. It is used if the box does not limit the eccentricity.
    """
    station = scenario.station
    on_station = reached
    if station.longitude_at == "every_instant":
        # The longitude oscillates daily with an amplitude of twice the eccentricity, so the box limits it.
        on_station = math.radians(station.longitude_half_width_deg) / 2
    if station.max_eccentricity is not None:
        on_station = min(on_station, station.max_eccentricity)
    # The vector goes round a circle in a year, so it moves by at most the radius in a raise of two months.
    radiation_mps2 = SOLAR_PRESSURE_PA * scenario.spacecraft.srp_m2 / mass_kg
    natural_radius = 1.5 * radiation_mps2 / (GEO_SPEED_MPS * _SUN_RATE_RADPS)
    # Any excess over the guideline must be removed, by making part of the raise near the apogee.
    return min(on_station + natural_radius, _MAX_ECCENTRICITY)


def raising_mps(perigee_height_m: float, eccentricity: float) -> float:
    """The along-track delta-v of a slow spiral. Hohmann's two burns cost a few millionths less at these heights."""
    semi_major_axis_m = (GEO_RADIUS_M + perigee_height_m) / (1 - eccentricity)
    return GEO_SPEED_MPS * (1 - math.sqrt(GEO_RADIUS_M / semi_major_axis_m))


def _eastward_fraction(thruster: Thruster, scenario: Scenario) -> float:
    """The along-track part of the thrust, when it is steered as far east as it can stay.

    A thruster on a fixed mount cannot stay turned from the centre of mass, because that would saturate the wheels.
    """
    if not thruster.steering_deg or (scenario.momentum and any(thruster.position_m or ())):
        return thruster.direction_rtn[1]
    return float(reach([thruster], TANGENTIAL, 1)[0])


def disposal(
    scenario: Scenario, time_s: float, mass_kg: float, height_m: float, reached: float = _MAX_ECCENTRICITY
) -> Entries | None:
    """Raise the perigee with the working thrusters that give the most eastward impulse per kilogram, if any.

    Their radial and normal components average to zero over an orbit.
    """
    thrusters = scenario.thrusters
    fractions = np.array([available_fraction(scenario, thruster, time_s) for thruster in thrusters])
    along_track = np.array([_eastward_fraction(thruster, scenario) for thruster in thrusters])
    exhaust_mps = np.array([thruster.exhaust_mps for thruster in thrusters])
    thrust_n = fractions * [thruster.thrust_n for thruster in thrusters]
    longest_on_s = np.array([thruster.longest_on_s for thruster in thrusters])
    usable = (fractions > 0) & (along_track > _MIN_ALONG_TRACK)
    if not usable.any():
        return None
    effective_exhaust_mps = along_track * exhaust_mps * usable
    best = np.flatnonzero(effective_exhaust_mps > 0.999 * effective_exhaust_mps.max())
    raise_mps = raising_mps(height_m, disposal_eccentricity(scenario, mass_kg, reached))
    each_mps = raise_mps / along_track[best] / len(best)
    firing_s = each_mps * mass_kg / thrust_n[best]
    min_starts = math.ceil(2 / len(best))
    starts = np.maximum(np.ceil(firing_s / longest_on_s[best]), min_starts)
    return Entries.of(time_s, best, each_mps, fractions[best], starts, DISPOSAL)
