"""The station point, and offsets of an orbit from it."""

import numpy as np

from geo_mpc._astro.elements import tilt, to_cartesian, to_elements
from geo_mpc._astro.sky import Sky
from geo_mpc._base.arrays import Array, wrap_rad
from geo_mpc._base.constants import DAY_S, EARTH_RATE_RADPS, GEO_RADIUS_M
from geo_mpc._dynamics.ground_track import GroundTrack
from geo_mpc._dynamics.propagator import Propagator
from geo_mpc._dynamics.trajectory import State


def offset_scales(station: Array) -> Array:
    """Matrices that turn small differences from the station's elements into offsets.

    Offsets have no unit: relative a, the eccentricity vector, the inclination vector (rad) and mean longitude
    (rad). The last row moves longitude from the GCRF equator to the true one.
    """
    scales = np.tile(np.diag([1 / GEO_RADIUS_M, 1.0, 1.0, 2.0, 2.0, 1.0]), (len(station), 1, 1))
    scales[:, 5, 3], scales[:, 5, 4] = 2 * station[:, 4], -2 * station[:, 3]
    return scales


def station_elements(sky: Sky, longitude_rad: float, times_s: Array) -> Array:
    """The Keplerian geostationary orbit through a longitude, in the true equator of each time."""
    pole, angle_rad = sky.equator(times_s)
    elements = np.zeros((len(times_s), 6))
    elements[:, 0] = GEO_RADIUS_M
    elements[:, 3], elements[:, 4] = tilt(pole)
    elements[:, 5] = angle_rad + longitude_rad
    return elements


def station_offsets(sky: Sky, longitude_rad: float, times_s: Array, elements: Array) -> Array:
    """Offsets along a path. Longitude starts within half a turn of the station, and is continuous."""
    station = station_elements(sky, longitude_rad, times_s)
    offsets = np.vecdot(offset_scales(station), (elements - station)[:, None])
    offsets[:, 5] += wrap_rad(offsets[0, 5]) - offsets[0, 5]
    return offsets


def centred_state(propagator: Propagator, longitude_rad: float, mass_kg: float) -> State:
    """At the centre of the box at time zero, with no drift or daily swing in longitude over two days."""
    sky = propagator.sky
    to_itrf, (pole,) = sky.to_itrf([0.0])[0], sky.equator([0.0])[0]
    position_m = GEO_RADIUS_M * np.array([np.cos(longitude_rad), np.sin(longitude_rad), 0.0]) @ to_itrf
    elements = to_elements(np.concatenate([position_m, EARTH_RATE_RADPS * np.cross(pole, position_m)]))
    for _ in range(2):
        track = GroundTrack.of(propagator.fly(State(0.0, elements, mass_kg), 2 * DAY_S), sky, longitude_rad)
        times_s = np.linspace(0.0, 2 * DAY_S, 49)
        turned_rad = EARTH_RATE_RADPS * times_s
        # What a, ex, ey and the mean longitude each do to the longitude.
        swing = 2 * np.sin(elements[5] + turned_rad), -2 * np.cos(elements[5] + turned_rad)
        effects = np.column_stack([-1.5 * turned_rad, *swing, np.ones(len(times_s))])
        size, ex, ey, _ = np.linalg.lstsq(effects, track.at(times_s)[:, 0])[0]
        elements = elements - [size * GEO_RADIUS_M, ex, ey, 0.0, 0.0, 0.0]
        x, y, _ = to_itrf @ to_cartesian(elements)[:3]
        elements[5] -= wrap_rad(np.arctan2(y, x) - longitude_rad)
    return State(0.0, elements, mass_kg)
