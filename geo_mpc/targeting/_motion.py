"""Cartesian motion and its state transition matrix.

The station-keeping propagator is built for near-circular orbits. Transfers may be hyperbolic, so they are
integrated here, under the same forces.
"""

import math
import warnings
from functools import cache
from typing import Any, Literal, Protocol, TypeAlias, runtime_checkable

import casadi as ca
import erfa
import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import ODEintWarning, odeint

from geo_mpc._astro.sky import SKY_SIZE, Sky
from geo_mpc._astro.time import Epoch
from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import EARTH_MU_M3PS2, EARTH_RADIUS_M, EARTH_RATE_RADPS
from geo_mpc._base.errors import InputError, SolverError, suggest
from geo_mpc._forces.acceleration import natural_acceleration
from geo_mpc._forces.gravity import coefficients
from geo_mpc._forces.model import ForceModel


@runtime_checkable
class _Scenario(Protocol):
    @property
    def forces(self) -> ForceModel: ...
    @property
    def epoch(self) -> Epoch: ...
    @property
    def spacecraft(self) -> Any: ...


Forces: TypeAlias = Literal["two_body", "j2", "secular_j2"] | _Scenario
_EARTH_ALONE = {"gravity_order": 0, "sun": False, "moon": False, "radiation": False}
_NAMED: dict[str, ForceModel | None] = {
    "two_body": ForceModel.model_validate(_EARTH_ALONE | {"gravity_degree": 0}),
    "j2": ForceModel.model_validate(_EARTH_ALONE | {"gravity_degree": 2}),
    "secular_j2": None,
}
_TOLERANCE = 1e-13
# The matrix rides on the steps that the state chooses.
_FLOORS = np.concatenate([np.repeat([1e-6, 1e-9], 3), np.full(36, 1e30)])


class Motion:
    """Coasts under one choice of forces."""

    def __init__(self, forces: Forces) -> None:
        self._sky: Sky | None = None
        self._load = np.concatenate([np.zeros(6), np.eye(3).ravel(), [0.0]])
        if isinstance(forces, str) and forces in _NAMED:
            model = _NAMED[forces]
        elif isinstance(forces, _Scenario):
            model = forces.forces
            self._sky = Sky(forces.epoch, uniform_rotation=model.earth_rotation == "uniform")
            self._load[-1] = forces.spacecraft.srp_m2 / forces.spacecraft.mass_kg
        else:
            raise InputError(f"forces must be a Scenario or a name, not {forces!r}. {suggest(str(forces), _NAMED)}")
        self._values, self._rates = np.zeros(42), np.zeros(42)
        self._buffer, self._evaluate = _equations(model).buffer()
        self._buffer.set_arg(0, self._values.data)
        self._buffer.set_arg(1, self._load.data)
        self._buffer.set_res(0, self._rates.data)

    def rates(self, state: Array, time_s: float) -> Array:
        return self._all_rates(np.append(state, np.zeros(36)), time_s)[:6].copy()

    def coast(self, state: Array, start_s: float, times_s: ArrayLike) -> tuple[Array, Array]:
        """The states at times that lead away from the start, and the transition matrices from the start."""
        times = np.append(start_s, times_s)
        rows = np.tile(np.append(state, np.eye(6)), (len(times), 1))
        moving = abs(times - start_s) > 1e-7  # The integrator refuses a step that is lost in rounding.
        if moving.any():
            moving[0] = True
            with warnings.catch_warnings():
                warnings.simplefilter("error", ODEintWarning)
                try:
                    # Ten-minute steps cannot pass over any but a grazing eclipse.
                    steps = {"hmax": 600.0 if self._sky else 0.0, "mxstep": 500_000}
                    rows[moving] = odeint(
                        self._all_rates, rows[0], times[moving], rtol=_TOLERANCE, atol=_FLOORS, **steps
                    )
                except ODEintWarning:
                    rows[:] = np.nan
        if not np.isfinite(rows).all():
            raise SolverError("A trial path could not be integrated under these forces. Try another time of flight.")
        return rows[1:, :6], rows[1:, 6:].reshape(-1, 6, 6)

    def state(self, state: Array, start_s: float, end_s: float) -> Array:
        return self.coast(state, start_s, [end_s])[0][0]

    def to_itrf(self, time_s: float) -> Array:
        """With named forces there is no date, and longitude zero lies on the x axis at time zero."""
        return self._sky.to_itrf([time_s])[0] if self._sky else erfa.rz(EARTH_RATE_RADPS * time_s, np.eye(3))

    def _all_rates(self, values: Array, time_s: float) -> Array:
        self._values[:] = values
        if self._sky:
            self._load[:SKY_SIZE] = self._sky.at([time_s])[0]
        self._evaluate()
        return self._rates


def turn_rate_radps(state: Array) -> float:
    """That of a circular orbit at the state's radius: the scale between distances and speeds."""
    return math.sqrt(EARTH_MU_M3PS2 / float(np.linalg.norm(state[:3])) ** 3)


def period_s(state: Array) -> float:
    """Infinite on an open orbit."""
    inverse_axis = float(2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / EARTH_MU_M3PS2)
    return 2 * math.pi / math.sqrt(EARTH_MU_M3PS2 * inverse_axis**3) if inverse_axis > 0 else math.inf


@cache
def _equations(model: ForceModel | None) -> ca.Function:
    state, matrix, load = ca.SX.sym("state", 6), ca.SX.sym("matrix", 36), ca.SX.sym("load", SKY_SIZE + 1)
    position, velocity = ca.SX.sym("position", 3), state[3:]
    kepler = ca.vertcat(velocity, -EARTH_MU_M3PS2 * state[:3] / ca.norm_2(state[:3]) ** 3)

    def perturbed(forces: ForceModel) -> ca.SX:
        extra = natural_acceleration(forces, position, load[:SKY_SIZE], load[SKY_SIZE])
        return kepler + ca.vertcat(0, 0, 0, ca.substitute(extra, position, state[:3]))

    if model is None:
        rates = smooth = _secular_j2(state, kepler)
    else:
        # Sunlight's gradient is negligible, and has no value at the shadow's edge.
        rates, smooth = perturbed(model), perturbed(model.model_copy(update={"radiation": False}))
    growth = ca.jacobian(smooth, state) @ ca.reshape(matrix, 6, 6).T
    result = ca.densify(ca.vertcat(rates, ca.vec(growth.T)))
    return ca.Function("rates", [ca.vertcat(state, matrix), load], [result], {"cse": True})


def _secular_j2(state: ca.SX, kepler: ca.SX) -> ca.SX:
    """Kepler motion at the corrected mean rate, on an ellipse that turns about its normal and the pole."""
    position, velocity = state[:3], state[3:]
    momentum = ca.cross(position, velocity)
    normal, p_m = momentum / ca.norm_2(momentum), ca.sumsqr(momentum) / EARTH_MU_M3PS2
    inverse_axis = 2 / ca.norm_2(position) - ca.sumsqr(velocity) / EARTH_MU_M3PS2
    size, cos = -0.75 * coefficients()[2, 0][0] * (EARTH_RADIUS_M / p_m) ** 2, normal[2]
    spin = size * ca.sqrt(EARTH_MU_M3PS2 * inverse_axis**3) * ((5 * cos**2 - 1) * normal - ca.vertcat(0, 0, 2 * cos))
    pace = 1 + size * ca.sqrt(p_m * inverse_axis) * (3 * cos**2 - 1)
    return pace * kepler + ca.vertcat(ca.cross(spin, position), ca.cross(spin, velocity))
