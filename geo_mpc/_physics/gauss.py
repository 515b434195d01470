"""Gauss's variational equations in equinoctial elements (Battin 1999, section 10.5)."""

from functools import cache
from typing import NamedTuple

import casadi as ca

from geo_mpc._core.constants import EARTH_MU_M3PS2
from geo_mpc._core.kernel import Recurrence
from geo_mpc._physics.elements import axis_vectors, in_plane
from geo_mpc._physics.forces.acceleration import Conditions, ForceSum
from geo_mpc._physics.sky import SKY_SIZE


class OrbitPoint(NamedTuple):
    """The satellite's place in its orbit, as CasADi expressions of the elements."""

    r_over_a: ca.SX
    cos_true_longitude: ca.SX
    sin_true_longitude: ca.SX
    rtn_axes: ca.SX
    """The radial, tangential and normal unit vectors, as columns."""


def orbit_point(elements: ca.SX, newton_steps: int = 4) -> OrbitPoint:
    """Solve Kepler's equation. Two Newton steps suffice up to an eccentricity of 0.1, and four up to 0.75."""
    _, ex, ey, hx, hy, longitude = ca.vertsplit(elements)
    x, y = in_plane(ex, ey, longitude, ca, rounds=newton_steps)
    first, second, normal = axis_vectors(hx, hy)
    r_over_a = ca.sqrt(x * x + y * y)
    cos = x / r_over_a
    sin = y / r_over_a
    return OrbitPoint(r_over_a, cos, sin, ca.horzcat(cos * first + sin * second, cos * second - sin * first, normal))


def element_rates(
    forces: ForceSum, parameters: ca.SX, elements: ca.SX, sky: ca.SX, mass_kg: ca.SX | float, thrust_rtn_n: ca.SX
) -> ca.SX:
    """The rates of a near-circular orbit's elements under the natural forces and a thrust."""
    point = orbit_point(elements, newton_steps=2)
    position_m = elements[0] * point.r_over_a * point.rtn_axes[:, 0]
    natural = forces.acceleration(Conditions(position_m, point.rtn_axes[:, 2], sky, mass_kg), parameters)
    return gauss_rates(elements, point, point.rtn_axes.T @ natural + thrust_rtn_n / mass_kg)


def gauss_rates(elements: ca.SX, point: OrbitPoint, acceleration_rtn_mps2: ca.SX) -> ca.SX:
    """The rates of any closed orbit's elements under a perturbing acceleration, including the mean motion."""
    a, ex, ey, hx, hy, _ = ca.vertsplit(elements)
    r_over_a, cos, sin, _ = point
    f_r, f_t, f_n = ca.vertsplit(acceleration_rtn_mps2)

    mean_motion = ca.sqrt(EARTH_MU_M3PS2 / a) / a
    b_over_a = ca.sqrt(1 - ex * ex - ey * ey)
    e_cos = ex * cos + ey * sin  # Of the true anomaly.
    e_sin = ex * sin - ey * cos
    p_over_r = 1 + e_cos
    r_over_h = r_over_a / (mean_motion * a * b_over_a)
    # A normal force turns the plane, and with it the axis from which longitudes are counted.
    axis_turn = (hy * cos - hx * sin) * f_n
    plane_rate = r_over_h * (1 + hx * hx + hy * hy) * f_n / 2
    anomaly_term = (p_over_r * e_cos * f_r - (1 + p_over_r) * e_sin * f_t) / (1 + b_over_a)
    return ca.vertcat(
        2 / (mean_motion * b_over_a) * (e_sin * f_r + p_over_r * f_t),
        r_over_h * (p_over_r * sin * f_r + (ex + (1 + p_over_r) * cos) * f_t + ey * axis_turn),
        r_over_h * (-p_over_r * cos * f_r + (ey + (1 + p_over_r) * sin) * f_t - ex * axis_turn),
        plane_rate * cos,
        plane_rate * sin,
        mean_motion - r_over_h * (anomaly_term + 2 * b_over_a * f_r + axis_turn),
    )


@cache
def runge_kutta(forces: ForceSum) -> Recurrence:
    """Classical fourth-order steps of the elements and mass.

    A row holds the step (s), the RTN thrust (N), the mass flow (kg/s), the parameters of the forces, and
    the sky at the step's start, middle and end.
    """
    state = ca.SX.sym("state", 7)
    thrust_n = ca.SX.sym("thrust", 3)
    flow_kgps = ca.SX.sym("flow")
    parameters = forces.symbols()
    load = ca.vertcat(thrust_n, flow_kgps, parameters)
    elements, mass_kg = ca.vertsplit(state, [0, 6, 7])
    sky = ca.SX.sym("sky", SKY_SIZE)
    change = element_rates(forces, parameters, elements, sky, mass_kg, thrust_n)
    rates = ca.Function("rates", [state, load, sky], [ca.vertcat(change, -flow_kgps)], {"cse": True})
    step = ca.SX.sym("step")
    skies = ca.SX.sym("skies", SKY_SIZE, 3)
    k1 = rates(state, load, skies[:, 0])
    k2 = rates(state + step / 2 * k1, load, skies[:, 1])
    k3 = rates(state + step / 2 * k2, load, skies[:, 1])
    k4 = rates(state + step * k3, load, skies[:, 2])
    following = state + step / 6 * (k1 + 2 * (k2 + k3) + k4)
    return Recurrence(state, ca.vertcat(step, load, ca.vec(skies)), following)
