"""Burns, and their conversion to the forces and mass flows that the propagator takes."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import InputError
from geo_mpc._scenario.steering import FORCE, TORQUE, wrench_maps
from geo_mpc._scenario.thrusters import Thruster

# The columns of a span of thrust.
_START = 0
_END = 1
_FORCE = slice(2, 5)
_MASS_FLOW = 5
FORCE_AND_FLOW = slice(2, 6)
_ROUNDING = 1e-12  # Of a direction, or of an offset in metres.


@dataclass(frozen=True)
class Burn:
    """A period of constant thrust from a named thruster.

    Parameters
    ----------
    thruster : str
        The name of one of the scenario's thrusters.
    start_s : float
        When it begins, in seconds after the mission's start.
    duration_s : float
        How long it lasts, in seconds.
    thrust_n : float
        The thrust, in newtons. Only a thruster that throttles may give less than its full thrust.
    direction_rtn : tuple of float, optional
        For a steerable thruster: the unit direction of the acceleration, in RTN. The default is the thruster's own.
    offset_m : tuple of float, optional
        For a thruster on an arm: a point on the line of thrust, in RTN from the centre of mass. The torque is
        ``offset × force``. The default is the centre of mass.

    Examples
    --------
    >>> import geo_mpc
    >>> burn = geo_mpc.Burn("NW", start_s=3600, duration_s=1750, thrust_n=0.2)
    >>> burn.end_s
    5350
    >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=1, burns=[burn])
    >>> round(run.summary["delta_v_mps"], 3)
    0.1
    """

    thruster: str
    start_s: float
    duration_s: float
    thrust_n: float
    _: KW_ONLY
    direction_rtn: tuple[float, ...] | None = None
    offset_m: tuple[float, ...] | None = None

    def __repr__(self) -> str:
        given = ", ".join(f"{key}={value!r}" for key, value in vars(self).items() if value is not None)
        return f"Burn({given})"

    @property
    def end_s(self) -> float:
        """When it ends, in seconds after the mission's start."""
        return round(self.start_s + self.duration_s, 6)


def in_order(burns: Iterable[Burn]) -> list[Burn]:
    return sorted(burns, key=lambda burn: (burn.start_s, burn.thruster))


def thrust_spans(burns: Sequence[Burn], thrusters: Iterable[Thruster]) -> Array:
    """The rows that Propagator.fly() takes."""
    thrusters = list(thrusters)
    per_newton = {t.name: (*t.true_direction_rtn, 1 / t.exhaust_mps) for t in thrusters}
    spans = np.array([(b.start_s, b.end_s, *per_newton[b.thruster]) for b in burns]).reshape(-1, 6)
    if any(burn.direction_rtn for burn in burns):
        spans[:, _FORCE] = burn_wrenches(burns, thrusters)[:, FORCE]
    spans[:, FORCE_AND_FLOW] *= np.array([burn.thrust_n for burn in burns]).reshape(-1, 1)
    return spans


def propellant_kg(spans: Array) -> Array:
    """The propellant that each span of thrust uses."""
    return spans[:, _MASS_FLOW] * (spans[:, _END] - spans[:, _START])


def torque_spans(burns: Sequence[Burn], thrusters: Sequence[Thruster]) -> Array:
    """Rows of a start, an end and an RTN torque (N m)."""
    table = np.array([(burn.start_s, burn.end_s, burn.thrust_n) for burn in burns]).reshape(-1, 3)
    return np.column_stack([table[:, :2], table[:, 2:] * burn_wrenches(burns, thrusters)[:, TORQUE]])


def burn_wrenches(burns: Sequence[Burn], thrusters: Sequence[Thruster]) -> Array:
    """Each burn's RTN force and torque, for one newton of its thrust."""
    vectors = {thruster.name: thruster.true_direction_rtn for thruster in thrusters}
    by_burn = np.array([vectors[burn.thruster] for burn in burns]).reshape(-1, 1, 3)
    return np.vecdot(burn_maps(burns, thrusters), by_burn)


def burn_maps(burns: Sequence[Burn], thrusters: Sequence[Thruster]) -> Array:
    """For each burn, the matrix that takes its thruster's thrust vector to its force and torque."""
    by_name = {thruster.name: thruster for thruster in thrusters}
    pairs = [(burn, by_name[burn.thruster]) for burn in burns]
    axes = np.array([thruster.direction_rtn for _, thruster in pairs]).reshape(-1, 3)
    levers_m = np.array([thruster.position_m or burn.offset_m or (0.0, 0.0, 0.0) for burn, thruster in pairs])
    return wrench_maps(axes, commanded_directions(burns, thrusters), levers_m.reshape(-1, 3))


def commanded_directions(burns: Sequence[Burn], thrusters: Sequence[Thruster]) -> Array:
    """Each burn's unit direction in RTN, without any pointing error."""
    axes = {thruster.name: thruster.direction_rtn for thruster in thrusters}
    return np.array([burn.direction_rtn or axes[burn.thruster] for burn in burns]).reshape(-1, 3)


def steered(burn: Burn, thruster: Thruster) -> Burn:
    """The burn with its steering checked, and in standard form: a unit direction, and an offset across it.

    Whether the thruster can reach them is for the rule checker to judge.
    """
    if burn.direction_rtn is None and burn.offset_m is None:
        return burn
    direction = _vector(burn, "direction_rtn", thruster.direction_rtn)
    offset_m = _vector(burn, "offset_m", (0.0, 0.0, 0.0))
    if (length := np.linalg.norm(direction)) == 0:
        raise InputError(f"{burn}: direction_rtn is zero. Give the acceleration's direction, such as (0, 1, 0).")
    if thruster.position_m is not None and offset_m.any():
        raise InputError(f"{burn}: this thruster has a position_m, which fixes its torque. Remove offset_m.")
    direction /= length
    offset_m -= (offset_m @ direction) * direction
    is_turned = abs(direction - thruster.direction_rtn).max() > _ROUNDING
    return replace(
        burn,
        direction_rtn=tuple(direction.tolist()) if is_turned else None,
        offset_m=tuple(offset_m.tolist()) if abs(offset_m).max() > _ROUNDING else None,
    )


def _vector(burn: Burn, key: str, default: Sequence[float]) -> Array:
    given = getattr(burn, key)
    with suppress(TypeError, ValueError):
        vector = np.array(default if given is None else given, dtype=float)
        if vector.shape == (3,) and (abs(vector) < 1e9).all():
            return vector
    raise InputError(f"{burn}: {key} must be three finite numbers: radial, tangential and normal.")
