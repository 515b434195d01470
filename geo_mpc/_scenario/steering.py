"""The geometry of steerable thrusters: where a burn can point, and the force and torque that it then gives.

The planner describes a burn's steering by an *aim* of four numbers. The first two tilt the direction, in units of
steering_deg, and the last two offset an arm's line of thrust, in units of max_offset_m. Each pair lies in the unit
disc, so any weighted mean of feasible aims is feasible too.
"""

import math

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._scenario.thrusters import Thruster

AIM_SIZE = 4
TILT = slice(0, 2)
OFFSET = slice(2, 4)
FULL_OFFSET = np.array([[0.0, 0.0, 0.0, 1.0]])
FORCE = slice(0, 3)
TORQUE = slice(3, 6)
# Halfway between two directions this far apart, their mixture loses 2% of its thrust.
_MAX_FAN_STEP_DEG = 22.5


def direction_and_offset(thruster: Thruster, aims: Array) -> tuple[Array, Array]:
    """For rows of aims, the commanded RTN directions and the offsets of the line of thrust (m)."""
    axis = np.array(thruster.direction_rtn)
    across = _across(axis)
    tilts_rad = math.radians(thruster.steering_deg) * aims[:, TILT]
    angles_rad = np.linalg.norm(tilts_rad, axis=1, keepdims=True)
    directions = np.cos(angles_rad) * axis + np.sinc(angles_rad / np.pi) * (tilts_rad @ across)
    offsets_m = (thruster.max_offset_m or 0.0) * aims[:, OFFSET] @ across
    return directions, np.vecdot(steering_rotations(axis, directions), offsets_m[:, None])


def wrench_maps(axes: Array, directions: Array, levers_m: Array) -> Array:
    """6 × 3 matrices that take a thrust vector to the RTN force and torque of a steered burn, for each newton.

    A thrust vector is the force that the thruster really gives when it is not steered, so it holds the errors of gain
    and pointing. It turns with the thruster. The torque is  lever × force.
    """
    rotations = steering_rotations(axes, directions)
    return np.concatenate([rotations, _cross_matrices(levers_m) @ rotations], axis=1)


def aimed_maps(thruster: Thruster, aims: Array) -> Array:
    """wrench_maps() for rows of aims."""
    directions, offsets_m = direction_and_offset(thruster, aims)
    return wrench_maps(np.array(thruster.direction_rtn), directions, offsets_m + (thruster.position_m or 0.0))


def free_components(thruster: Thruster, with_torque: bool) -> Array:
    """Which components of an aim have any effect. An offset matters only if there are wheels."""
    return np.repeat([thruster.steering_deg > 0, with_torque and bool(thruster.max_offset_m)], 2)


def fan(thruster: Thruster, with_torque: bool, max_torque_nm: float = math.inf) -> Array:
    """Rows of aims whose mixtures approximate the feasible ones from within.

    The directions lie on rings about the axis, with six on the first ring, twelve on the second and so on. One of each
    ring leans toward the orbit normal, where most thrust is needed. An arm has each direction at four offsets.

    If steering a mounted thruster could give more than `max_torque_nm`, the fan is only three directions that give
    that torque, about the direction through the centre of mass.
    """
    cone_rad = math.radians(thruster.steering_deg)
    position_m = np.array(thruster.position_m or (0.0, 0.0, 0.0))
    steering_torque_nm = with_torque * thruster.thrust_n * np.linalg.norm(position_m) * cone_rad
    if steering_torque_nm > max_torque_nm:
        axis = np.array(thruster.direction_rtn)
        balanced = math.copysign(1.0, position_m @ axis) * _across(axis) @ position_m / np.linalg.norm(position_m)
        tilts = within_disc(balanced[None] / cone_rad) + max_torque_nm / steering_torque_nm * unit_circle(3)
        return np.hstack([within_disc(tilts), np.zeros((len(tilts), 2))])
    rings = math.ceil(thruster.steering_deg / _MAX_FAN_STEP_DEG)
    tilts = np.vstack([np.zeros((1, 2)), *(ring / rings * unit_circle(6 * ring) for ring in range(1, rings + 1))])
    offsets = unit_circle(4) if free_components(thruster, with_torque)[OFFSET].any() else np.zeros((1, 2))
    return np.hstack([np.repeat(tilts, len(offsets), axis=0), np.tile(offsets, (len(tilts), 1))])


def within_disc(points: Array) -> Array:
    """The nearest point of the unit disc to each row."""
    return points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1.0)


def unit_circle(count: int, first_rad: float = 0.0) -> Array:
    """A given number of evenly spaced points."""
    angles_rad = first_rad + 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])


def steering_angle_deg(axes: Array, directions: Array) -> Array:
    """The angle between unit vectors, in a form that is accurate for small angles too."""
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(axes, directions), axis=-1), np.vecdot(axes, directions)))


def _across(axis: Array) -> Array:
    """Two unit vectors at right angles to an axis. The first points toward the nearer pole, if the axis does not."""
    toward = np.array([0.0, 0.0, math.copysign(1.0, axis[2])] if abs(axis[2]) < 0.999 else [1.0, 0.0, 0.0])
    first = toward - (toward @ axis) * axis
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(axis, first)])


def steering_rotations(axes: Array, directions: Array) -> Array:
    """The smallest rotation that takes each axis to its direction, by Rodrigues' formula."""
    K = _cross_matrices(np.cross(axes, directions))
    rotations = np.eye(3) + K + K @ K / np.maximum(1 + np.vecdot(axes, directions), 1e-9)[:, None, None]
    # The formula fails for a direction opposite to the axis, which a user's table may hold. This term handles that.
    return rotations + (directions - np.vecdot(rotations, axes[..., None, :]))[:, :, None] * axes[..., None, :]


def _cross_matrices(vectors: Array) -> Array:
    """The matrices K for which  K x = vector × x."""
    return np.cross(np.eye(3), vectors[:, None])
