"""The angular momentum that the wheels store, as a ledger of the external torques.

The satellite holds its attitude in the RTN axes, so the wheels absorb every external torque τ. In inertial axes their
momentum obeys  h' = τ.  The body's own momentum, at one turn a day, is constant and is left out.
"""

from functools import cache
from typing import Annotated

import casadi as ca
import numpy as np
from pydantic import BeforeValidator, Field

from geo_mpc._core.arrays import Array, interpolate_rows
from geo_mpc._core.constants import AU_M, EARTH_RATE_RADPS, SOLAR_PRESSURE_PA
from geo_mpc._core.kernel import Kernel
from geo_mpc._core.section import Number, Section
from geo_mpc._physics.elements import to_cartesian
from geo_mpc._physics.forces.model import ForceModel
from geo_mpc._physics.forces.shadow import sunlit_fraction
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.trajectory import Trajectory

MOMENTUM_NAMES = ("momentum_r", "momentum_t", "momentum_n")
_Capacity = Annotated[Number, Field(ge=0.1, le=1e5)]
_Stored = Annotated[Number, Field(ge=-1e5, le=1e5)]
_Torque = Annotated[Number, Field(ge=-1, le=1)]
Lever = Annotated[Number, Field(ge=-100, le=100)]


class Momentum(Section):
    max_nms: Annotated[
        tuple[_Capacity, _Capacity, _Capacity],
        BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given] * 3),
    ] = Field(description="The limit on the wheels' momentum along each RTN axis: one number, or one for each axis.")
    initial_nms: tuple[_Stored, _Stored, _Stored] = Field(
        (0.0, 0.0, 0.0), description="The momentum at the start, in RTN."
    )
    pressure_centre_m: tuple[Lever, Lever, Lever] = Field(
        (0.0, 0.0, 0.0), description="Where radiation pressure acts, in RTN from the centre of mass."
    )
    torque_nm: tuple[_Torque, _Torque, _Torque] = Field(
        (0.0, 0.0, 0.0), description="A further torque that is constant in RTN, such as that of a transmitting antenna."
    )


def radiation_torque_nm(
    wheels: Momentum, forces: ForceModel, srp_m2: float, axes: Array, position_m: Array, sun_m: Array
) -> Array:
    """In RTN, at each of some points. The rows of `axes` are the RTN axes, in the frame of the two positions."""
    sunlight_pa = _sunlight(forces.shadow)(np.hstack([position_m, sun_m])) * forces.radiation
    return np.cross(wheels.pressure_centre_m, srp_m2 * np.vecdot(axes, sunlight_pa[:, None]))


def momentum_along(
    path: Trajectory, first_nms: Array, torques: Array, wheels: Momentum, propagator: Propagator
) -> Array:
    """The RTN momentum at each node, by Simpson's rule.

    A row of `torques` is the start (s), the end (s) and the RTN torque (N m) of a burn. The propagator has put a node
    at each edge of a burn or a shadow, so the torque is smooth within every step.
    """
    steps_s = np.diff(path.times_s)
    middles_s = path.times_s[:-1] + steps_s / 2
    times_s = np.append(path.times_s, middles_s)
    cartesian = to_cartesian(path.elements_at(times_s))
    axes = _rtn_axes(cartesian)
    sun_m = propagator.sky.sun_m(times_s)
    natural_nm = radiation_torque_nm(wheels, propagator.forces, propagator.srp_m2, axes, cartesian[:, :3], sun_m)
    natural_nm += wheels.torque_nm

    changes_nm = np.zeros((len(steps_s) + 1, 3))
    np.add.at(changes_nm, np.searchsorted(middles_s, torques[:, 0]), torques[:, 2:])
    np.add.at(changes_nm, np.searchsorted(middles_s, torques[:, 1]), -torques[:, 2:])
    thrust_nm = changes_nm.cumsum(axis=0)[:-1]

    count = len(path.times_s)
    simpson = ((slice(0, count - 1), 1 / 6), (slice(count, None), 4 / 6), (slice(1, count), 1 / 6))
    mean_nm = sum(weight * np.vecdot(axes[at].mT, (natural_nm[at] + thrust_nm)[:, None]) for at, weight in simpson)
    inertial_nms = np.vstack([first_nms @ axes[0], mean_nm * steps_s[:, None]]).cumsum(axis=0)
    return np.vecdot(axes[:count], inertial_nms[:, None])


def momentum_between(nodes_s: Array, momentum_nms: Array, times_s: Array) -> Array:
    """The RTN momentum at any times. This is exact if the torque is constant in RTN within each step.

    With H = H_R + i H_T,  H' = τ - i n H,  so H moves along an arc of a circle at the orbital rate.
    """
    k = np.clip(np.searchsorted(nodes_s, times_s) - 1, 0, len(nodes_s) - 2)
    in_plane_nms = momentum_nms[:, 0] + 1j * momentum_nms[:, 1]
    turned, whole = (np.expm1(-1j * EARTH_RATE_RADPS * (at_s - nodes_s[k])) for at_s in (times_s, nodes_s[k + 1]))
    on_arc_nms = in_plane_nms[k] + np.diff(in_plane_nms)[k] * turned / whole
    return np.column_stack([on_arc_nms.real, on_arc_nms.imag, interpolate_rows(times_s, nodes_s, momentum_nms[:, 2:])])


def _rtn_axes(cartesian: Array) -> Array:
    normal = np.cross(cartesian[:, :3], cartesian[:, 3:])
    axes = np.stack([cartesian[:, :3], np.cross(normal, cartesian[:, :3]), normal], axis=1)
    return axes / np.linalg.norm(axes, axis=2, keepdims=True)


@cache
def _sunlight(shadow: bool) -> Kernel:
    """The pressure of sunlight as a vector, for rows of the satellite's position and the Sun's."""
    positions_m = ca.SX.sym("positions_m", 6)
    position_m, sun_m = ca.vertsplit(positions_m, 3)
    light = sunlit_fraction(position_m, sun_m) if shadow else 1.0
    away_m = position_m - sun_m
    return Kernel(positions_m, SOLAR_PRESSURE_PA * AU_M**2 * light * away_m / ca.norm_2(away_m) ** 3)
