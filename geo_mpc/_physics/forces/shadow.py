"""The Earth's conical shadow: how dark it is, and when an orbit crosses it."""

from collections.abc import Callable
from functools import cache

import casadi as ca
import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RADIUS_M, SUN_RADIUS_M, YEAR_S
from geo_mpc._core.kernel import Kernel
from geo_mpc._physics.elements import position_and_velocity
from geo_mpc._physics.sky import Sky

_SEASON = 0.185  # No eclipse when the sine of the Sun's height above the orbit plane exceeds this.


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
    for _ in range(3):
        arguments = np.concatenate([elements_at(times_s), sky.sun_m(times_s)], axis=1)
        height, to_midnight_s, half_penumbra_s, half_umbra_s = _passage()(arguments).T
        if (abs(height) > _SEASON).all():
            return np.zeros((0, 4))
        times_s = times_s + to_midnight_s
    entries_s = times_s - half_penumbra_s
    exits_s = times_s + half_penumbra_s
    rows = np.column_stack([entries_s, times_s - half_umbra_s, times_s + half_umbra_s, exits_s])
    fresh = np.append(True, np.diff(times_s) > DAY_S / 4)
    return rows[fresh & (half_penumbra_s > 0) & (exits_s > start_s) & (entries_s < end_s)]


@cache
def _passage() -> Kernel:
    """The nearest pass behind the Earth, for rows of the elements and the Sun.

    It gives the sine of the Sun's height above the orbit plane, the time to the satellite's midnight, and half the
    time spent in penumbra and in umbra. They are exact only at that midnight.
    """
    elements = ca.SX.sym("elements", 6)
    sun_m = ca.SX.sym("sun", 3)
    position_m, velocity_mps = position_and_velocity(elements)
    radius_m = ca.norm_2(position_m)
    radial = position_m / radius_m
    across_mps = velocity_mps - ca.dot(velocity_mps, radial) * radial
    speed_mps = ca.norm_2(across_mps)
    along = across_mps / speed_mps
    height = ca.dot(ca.cross(radial, along), sun_m) / ca.norm_2(sun_m)

    dark_m = position_m - sun_m
    distance_m = ca.norm_2(dark_m)
    ahead_m = ca.dot(dark_m, along)
    below_m = ca.dot(dark_m, radial)
    rate_radps = speed_mps / radius_m - 2 * np.pi / YEAR_S
    closest = ca.hypot(ahead_m, below_m) / distance_m  # The cosine of the least angle from the shadow's axis.
    earth_rad = ca.asin(EARTH_RADIUS_M / radius_m)
    sun_rad = SUN_RADIUS_M / distance_m
    half_arcs_rad = ca.acos(ca.fmin(ca.cos(ca.vertcat(earth_rad + sun_rad, earth_rad - sun_rad)) / closest, 1))
    passage = ca.vertcat(height, ca.atan2(ahead_m, below_m) / rate_radps, half_arcs_rad / rate_radps)
    return Kernel(ca.vertcat(elements, sun_m), passage)


def shadow_cuts_s(eclipses_s: Array) -> Array:
    """Where integration steps should end. A long one must stop short of the penumbra, not just inside it."""
    edges_s = eclipses_s + np.array([-15.0, 15.0, -15.0, 15.0])
    return np.append(edges_s, edges_s.reshape(-1, 2).mean(axis=1)).round()
