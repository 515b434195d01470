"""Lagrange's planetary equations in equinoctial elements (Broucke and Cefola 1972).

They are driven by potentials, not accelerations, and so cross-check the Gauss propagator.
"""

from functools import cache

import casadi as ca
import numpy as np

from geo_mpc._core.constants import AU_M, EARTH_MU_M3PS2, MOON_MU_M3PS2, SOLAR_PRESSURE_PA, SUN_MU_M3PS2
from geo_mpc._core.errors import InputError
from geo_mpc._core.kernel import Recurrence
from geo_mpc._physics.elements import in_plane, plane_axes
from geo_mpc._physics.forces.gravity import gravity_potential
from geo_mpc._physics.forces.model import ForceModel
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.sky import SKY_SIZE
from geo_mpc._physics.trajectory import State, Trajectory


def coast_by_lagrange(propagator: Propagator, state: State, end_s: float) -> Trajectory:
    """Free drift under the propagator's forces, at its step."""
    forces = propagator.forces
    if forces.radiation and forces.shadow:
        raise InputError("shadowed radiation pressure has no potential. Set forces.shadow = false.")
    if forces.empirical is not None:
        raise InputError("empirical accelerations have no potential. Remove [forces.empirical].")
    times_s = np.linspace(state.time_s, end_s, int(np.ceil((end_s - state.time_s) / forces.step_s)) + 1)
    steps_s = np.diff(times_s)
    edges = propagator.sky.at(times_s)
    middles = propagator.sky.at(times_s[:-1] + steps_s / 2)
    srp_m2pkg = np.full(len(steps_s), propagator.srp_m2 / state.mass_kg)
    rows = np.column_stack([steps_s, srp_m2pkg, edges[:-1], middles, edges[1:]])
    return Trajectory(times_s, _runge_kutta(forces)(state.elements, rows), np.full(len(times_s), state.mass_kg))


def _potential(forces: ForceModel, position_m: ca.SX, sky: ca.SX, srp_m2pkg: ca.SX) -> ca.SX:
    sun_m = sky[0:3]
    moon_m = sky[3:6]
    to_itrf = ca.reshape(sky[6:15], 3, 3).T
    total = ca.SX(0)
    if forces.gravity_degree >= 2:
        total += gravity_potential(to_itrf @ position_m, forces.gravity_degree, forces.gravity_order)
    for acts, mu_m3ps2, body_m in ((forces.sun, SUN_MU_M3PS2, sun_m), (forces.moon, MOON_MU_M3PS2, moon_m)):
        if acts:
            total += mu_m3ps2 * (
                1 / ca.norm_2(body_m - position_m) - ca.dot(body_m, position_m) / ca.norm_2(body_m) ** 3
            )
    if forces.radiation:
        total -= SOLAR_PRESSURE_PA * AU_M**2 * srp_m2pkg / ca.norm_2(sun_m - position_m)
    return total


def _rates(forces: ForceModel, elements: ca.SX, sky: ca.SX, srp_m2pkg: ca.SX) -> ca.SX:
    a, ex, ey, hx, hy, longitude = ca.vertsplit(elements)
    x, y = in_plane(ex, ey, longitude, ca, rounds=3)
    first, second, _ = (ca.vertcat(*axis) for axis in plane_axes(hx, hy))
    potential = _potential(forces, a * (x * first + y * second), sky, srp_m2pkg)
    momentum = ca.sqrt(EARTH_MU_M3PS2 * a)
    by_a, by_ex, by_ey, by_hx, by_hy, by_longitude = ca.vertsplit(ca.gradient(potential, elements) / momentum)
    b_over_a = ca.sqrt(1 - ex * ex - ey * ey)
    stretch = 1 + hx * hx + hy * hy
    lag = b_over_a / (1 + b_over_a)
    lean = stretch / (2 * b_over_a)
    tilt = lean * (hx * by_hx + hy * by_hy)
    turn = ex * by_ey - ey * by_ex + by_longitude
    return ca.vertcat(
        2 * a * by_longitude,
        -b_over_a * by_ey - lag * ex * by_longitude - ey * tilt,
        b_over_a * by_ex - lag * ey * by_longitude + ex * tilt,
        -lean * (hx * turn + stretch / 2 * by_hy),
        -lean * (hy * turn - stretch / 2 * by_hx),
        momentum / a**2 - 2 * a * by_a + lag * (ex * by_ex + ey * by_ey) + tilt,
    )


@cache
def _runge_kutta(forces: ForceModel) -> Recurrence:
    elements = ca.SX.sym("elements", 6)
    sky = ca.SX.sym("sky", SKY_SIZE)
    srp_m2pkg = ca.SX.sym("srp")
    rates = ca.Function("rates", [elements, sky, srp_m2pkg], [_rates(forces, elements, sky, srp_m2pkg)], {"cse": True})
    step = ca.SX.sym("step")
    skies = ca.SX.sym("skies", SKY_SIZE, 3)
    k1 = rates(elements, skies[:, 0], srp_m2pkg)
    k2 = rates(elements + step / 2 * k1, skies[:, 1], srp_m2pkg)
    k3 = rates(elements + step / 2 * k2, skies[:, 1], srp_m2pkg)
    k4 = rates(elements + step * k3, skies[:, 2], srp_m2pkg)
    following = elements + step / 6 * (k1 + 2 * (k2 + k3) + k4)
    return Recurrence(elements, ca.vertcat(step, srp_m2pkg, ca.vec(skies)), following)
