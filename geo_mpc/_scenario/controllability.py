"""Which directions a set of thrusters can control. The planner, the baselines and the verdict share this one test."""

from collections.abc import Sequence

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._scenario.thrusters import Thruster

RADIAL, TANGENTIAL, NORMAL = range(3)

# A smaller component is just a misalignment of about 1°. Using it for control would cost fifty times the usual delta-v.
_MIN_COMPONENT = 0.02


def components(thrusters: Sequence[Thruster], axis: int) -> Array:
    """Each thruster's largest component along an RTN axis, with its sign. It is zero if that is too small to use."""
    forward, backward = (reach(thrusters, axis, sign) for sign in (1, -1))
    return np.where(forward >= backward, forward, -backward)


def reach(thrusters: Sequence[Thruster], axis: int, sign: int) -> Array:
    """How directly each thruster can be steered to push one way along an RTN axis, or zero if too little to use."""
    along_axis = np.array([sign * thruster.true_direction_rtn[axis] for thruster in thrusters], dtype=float)
    for k, thruster in enumerate(thrusters):
        if thruster.steering_deg:
            away_rad = np.arccos(np.clip(along_axis[k], -1.0, 1.0))
            along_axis[k] = np.cos(max(away_rad - np.radians(thruster.steering_deg), 0.0))
    return np.where(along_axis > _MIN_COMPONENT, along_axis, 0.0)


def effective(thrusters: Sequence[Thruster], axis: int) -> Array:
    """Which thrusters have a component along an RTN axis that is at least half of the largest such component."""
    sizes = abs(components(thrusters, axis))
    return (sizes > 0) & (sizes >= sizes.max(initial=0.0) / 2)


def controls_inclination(thrusters: Sequence[Thruster]) -> bool:
    """Thrust to the north or to the south is enough, because its effect reverses every half orbit."""
    return bool(components(thrusters, NORMAL).any())


def missing_directions(thrusters: Sequence[Thruster]) -> list[str]:
    """Which of "east" and "west" no thruster pushes toward. Control of the longitude needs both."""
    return [way for way, sign in (("east", 1), ("west", -1)) if not reach(thrusters, TANGENTIAL, sign).any()]
