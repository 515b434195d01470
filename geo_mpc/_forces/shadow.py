"""The Earth's conical shadow: how dark it is, and when an orbit crosses it."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from geo_mpc._astro.elements import TILT, plane_axes, to_cartesian
from geo_mpc._astro.sky import Sky
from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S, EARTH_RADIUS_M, SUN_RADIUS_M, YEAR_S

_SEASON = 0.185  # No eclipse when the sine of the Sun's height above the orbit plane passes this.


def sunlit_fraction(position_m: ca.SX, sun_m: ca.SX) -> ca.SX:
    to_sun = sun_m - position_m
    radius_m = ca.norm_2(position_m)
    distance_m = ca.norm_2(to_sun)
    apart_rad = ca.acos(ca.fmax(-1, ca.fmin(1, -ca.dot(position_m, to_sun) / (radius_m * distance_m))))
    earth_rad = ca.asin(EARTH_RADIUS_M / radius_m)
    sun_rad = SUN_RADIUS_M / distance_m
    # The limb is nearly straight across the Sun's disc; the last term is its mean sag.
    clear = ca.fmax(-1, ca.fmin(1, (apart_rad - earth_rad) / sun_rad + sun_rad / (8 * earth_rad)))
    return 0.5 + (clear * ca.sqrt(1 - clear * clear) + ca.asin(clear)) / np.pi


def eclipses(sky: Sky, elements_at: Callable[[Array], Array], start_s: float, end_s: float) -> Array:
    """A row for each eclipse that touches the span: entry to penumbra and umbra, exit from umbra and penumbra.

    A grazing eclipse has an umbra of no length. `elements_at` must reach a day beyond both ends.
    """
    times_s = np.arange(start_s - 0.4 * DAY_S, end_s + DAY_S, 0.8 * DAY_S)
    hx, hy = elements_at(times_s)[:, TILT].T
    sun_m = sky.sun_m(times_s)
    _, _, normal = plane_axes(hx, hy)
    height = np.vecdot(np.column_stack(normal), sun_m) / np.linalg.norm(sun_m, axis=1)
    if (abs(height) > _SEASON).all():
        return np.zeros((0, 4))
    for _ in range(3):
        state = to_cartesian(elements_at(times_s))
        sun_m = sky.sun_m(times_s)
        position = state[:, :3]
        velocity = state[:, 3:]
        radius_m = np.linalg.norm(position, axis=1)
        radial = position / radius_m[:, None]
        along = velocity - np.vecdot(velocity, radial)[:, None] * radial
        speed_mps = np.linalg.norm(along, axis=1)
        dark = position - sun_m
        distance_m = np.linalg.norm(dark, axis=1)
        ahead = np.vecdot(dark, along) / speed_mps
        below = np.vecdot(dark, radial)
        rate_radps = speed_mps / radius_m - 2 * np.pi / YEAR_S
        times_s = times_s + np.arctan2(ahead, below) / rate_radps
        closest = np.hypot(ahead, below) / distance_m
        earth_rad = np.arcsin(EARTH_RADIUS_M / radius_m)
        sun_rad = SUN_RADIUS_M / distance_m
    half_penumbra_s = np.arccos(np.minimum(np.cos(earth_rad + sun_rad) / closest, 1)) / rate_radps
    half_umbra_s = np.arccos(np.minimum(np.cos(earth_rad - sun_rad) / closest, 1)) / rate_radps
    entries_s = times_s - half_penumbra_s
    exits_s = times_s + half_penumbra_s
    rows = np.column_stack([entries_s, times_s - half_umbra_s, times_s + half_umbra_s, exits_s])
    fresh = np.append(True, np.diff(times_s) > DAY_S / 4)
    return rows[fresh & (half_penumbra_s > 0) & (exits_s > start_s) & (entries_s < end_s)]


def shadow_cuts_s(eclipses_s: Array) -> Array:
    """Where integration steps should end. A long one must stop short of the penumbra, not just inside it."""
    edges_s = eclipses_s + np.array([-15.0, 15.0, -15.0, 15.0])
    return np.append(edges_s, edges_s.reshape(-1, 2).mean(axis=1)).round()
