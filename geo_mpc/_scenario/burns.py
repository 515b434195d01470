"""Burns, and the forces that they make."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._scenario.thrusters import Thruster

# The columns of a span of thrust.
_START = 0
_END = 1
_TIMES = slice(0, 2)
_FORCE = slice(2, 5)
_MASS_FLOW = 5
FORCE_AND_FLOW = slice(2, 6)


@dataclass(frozen=True)
class Burn:
    """A span of constant thrust from a named thruster.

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

    @property
    def end_s(self) -> float:
        """When it ends, in seconds after the mission's start."""
        return round(self.start_s + self.duration_s, 6)


def in_order(burns: Iterable[Burn]) -> list[Burn]:
    return sorted(burns, key=lambda burn: (burn.start_s, burn.thruster))


def thrust_spans(burns: Sequence[Burn], thrusters: Iterable[Thruster]) -> Array:
    """The rows that Propagator.fly() takes."""
    per_newton = {t.name: (*t.true_direction_rtn, 1 / t.exhaust_mps) for t in thrusters}
    spans = np.array([(b.start_s, b.end_s, *per_newton[b.thruster]) for b in burns]).reshape(-1, 6)
    spans[:, FORCE_AND_FLOW] *= np.array([burn.thrust_n for burn in burns]).reshape(-1, 1)
    return spans


def propellant_kg(spans: Array) -> Array:
    """What each span of thrust uses."""
    return spans[:, _MASS_FLOW] * (spans[:, _END] - spans[:, _START])


def remaining_thrust(burns: Sequence[Burn], thrusters: Iterable[Thruster], time_s: float, mass_kg: float) -> Array:
    """Rows of a start, an end and an RTN acceleration, for what is left of the burns at a time."""
    spans = thrust_spans([burn for burn in burns if burn.end_s > time_s], thrusters)
    return np.column_stack([np.maximum(spans[:, _TIMES], time_s), spans[:, _FORCE] / mass_kg])
