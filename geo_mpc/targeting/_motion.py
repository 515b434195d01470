"""Cartesian motion and its state transition matrix.

The station-keeping propagator is designed for near-circular orbits. A transfer may be hyperbolic, so this module
integrates the same force models in Cartesian coordinates.
"""

import math
import warnings
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal, Protocol, TypeAlias, runtime_checkable

import casadi as ca
import erfa
import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import ODEintWarning, odeint

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_MU_M3PS2, EARTH_RADIUS_M, EARTH_RATE_RADPS
from geo_mpc._core.errors import InputError, SolverError, suggest
from geo_mpc._physics.forces.gravity import coefficients
from geo_mpc._physics.forces.model import ForceModel
from geo_mpc._physics.sky import SKY_SIZE, Sky
from geo_mpc._physics.time import Epoch
from geo_mpc.targeting._perturbations import Perturbations, perturbing_acceleration, sky_from


@runtime_checkable
class _Scenario(Protocol):
    @property
    def forces(self) -> ForceModel: ...
    @property
    def epoch(self) -> Epoch: ...
    @property
    def spacecraft(self) -> Any: ...


Forces: TypeAlias = Literal["two_body", "j2", "secular_j2"] | Perturbations | _Scenario
_EARTH_ALONE = {"gravity_order": 0, "sun": False, "moon": False, "radiation": False}
_NAMED: dict[str, ForceModel | None] = {
    "two_body": ForceModel.model_validate(_EARTH_ALONE | {"gravity_degree": 0}),
    "j2": ForceModel.model_validate(_EARTH_ALONE | {"gravity_degree": 2}),
    "secular_j2": None,
}
_TOLERANCE = 1e-13
_REENTRY_RADIUS_M = EARTH_RADIUS_M + 90e3
# The huge tolerances on the transition matrix leave the step size to be controlled by the state alone.
_ABSOLUTE_TOLERANCES = np.concatenate([np.repeat([1e-6, 1e-9], 3), np.full(36, 1e30)])


class Motion:
    """Propagates unpowered motion under one force model."""

    def __init__(self, forces: Forces) -> None:
        self._sky: Sky | None = None
        self._has_drag = False
        # The parameters are a row of Sky.at(), followed by the radiation coefficient times area over mass.
        self._parameters = np.concatenate([np.zeros(6), np.eye(3).ravel(), [0.0]])
        model: ForceModel | Perturbations | None
        if isinstance(forces, str) and forces in _NAMED:
            model = _NAMED[forces]
        elif isinstance(forces, Perturbations):
            model = forces
            self._sky = sky_from(forces.epoch)
            self._has_drag = forces.drag_m2pkg > 0
        elif isinstance(forces, _Scenario):
            model = forces.forces
            self._sky = Sky(forces.epoch, uniform_rotation=model.earth_rotation == "uniform")
            self._parameters[-1] = forces.spacecraft.srp_m2 / forces.spacecraft.mass_kg
        else:
            raise InputError(
                f"forces must be a name, Perturbations or a Scenario, not {forces!r}. {suggest(str(forces), _NAMED)}"
            )
        self._values = np.zeros(42)
        self._rates = np.zeros(42)
        self._buffer, self._evaluate = _equations(model).buffer()
        self._buffer.set_arg(0, self._values.data)
        self._buffer.set_arg(1, self._parameters.data)
        self._buffer.set_res(0, self._rates.data)

    def rates(self, state: Array, time_s: float) -> Array:
        return self._all_rates(np.append(state, np.zeros(36)), time_s)[:6].copy()

    def coast(self, state: Array, start_s: float, times_s: ArrayLike) -> tuple[Array, Array]:
        """The states at the given times, and their transition matrices. The times must move away from the start."""
        times = np.append(start_s, times_s)
        rows = np.tile(np.append(state, np.eye(6)), (len(times), 1))
        moving = abs(times - start_s) > 1e-7  # The integrator rejects a step that is as small as rounding error.
        if moving.any():
            moving[0] = True
            with warnings.catch_warnings():
                warnings.simplefilter("error", ODEintWarning)
                try:
                    # With steps of at most ten minutes, only a grazing eclipse can be missed.
                    steps = {"hmax": 600.0 if self._sky else 0.0, "mxstep": 500_000}
                    rows[moving] = odeint(
                        self._all_rates, rows[0], times[moving], rtol=_TOLERANCE, atol=_ABSOLUTE_TOLERANCES, **steps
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
        if self._has_drag and math.hypot(*values[:3]) < _REENTRY_RADIUS_M:
            raise SolverError("The path re-enters the atmosphere. Raise its perigee, or shorten the time of flight.")
        self._values[:] = values
        if self._sky:
            self._parameters[:SKY_SIZE] = self._sky.at([time_s])[0]
        self._evaluate()
        return self._rates


def circular_rate_radps(state: Array) -> float:
    """The angular rate of a circular orbit at the state's radius. It is used to scale speeds against distances."""
    return math.sqrt(EARTH_MU_M3PS2 / float(np.linalg.norm(state[:3])) ** 3)


def period_s(state: Array) -> float:
    """The Keplerian period, which is infinite for an open orbit."""
    inverse_axis = float(2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / EARTH_MU_M3PS2)
    return 2 * math.pi / math.sqrt(EARTH_MU_M3PS2 * inverse_axis**3) if inverse_axis > 0 else math.inf


@lru_cache(maxsize=16)
def _equations(model: ForceModel | Perturbations | None) -> ca.Function:
    """The rates of the state and of its transition matrix: dPhi/dt = (df/dx) Phi."""
    state = ca.SX.sym("state", 6)
    matrix = ca.SX.sym("matrix", 36)
    parameters = ca.SX.sym("parameters", SKY_SIZE + 1)
    velocity = state[3:]
    kepler = ca.vertcat(velocity, -EARTH_MU_M3PS2 * state[:3] / ca.norm_2(state[:3]) ** 3)

    def perturbed(forces: ForceModel | Perturbations) -> ca.SX:
        if isinstance(forces, Perturbations):
            return kepler + ca.vertcat(0, 0, 0, perturbing_acceleration(forces, state, parameters[:SKY_SIZE]))
        extra = forces.acceleration(state, parameters[:SKY_SIZE], parameters[SKY_SIZE])
        return kepler + ca.vertcat(0, 0, 0, extra)

    # The Jacobian omits radiation pressure, whose gradient is negligible and is undefined at the edge of the shadow.
    if model is None:
        rates = _secular_j2(state, kepler)
        smooth = rates
    elif isinstance(model, Perturbations):
        rates = perturbed(model)
        smooth = perturbed(replace(model, srp_m2pkg=0.0))
    else:
        rates = perturbed(model)
        smooth = perturbed(model.model_copy(update={"radiation": False}))
    matrix_rates = ca.jacobian(smooth, state) @ ca.reshape(matrix, 6, 6).T
    result = ca.densify(ca.vertcat(rates, ca.vec(matrix_rates.T)))
    return ca.Function("rates", [ca.vertcat(state, matrix), parameters], [result], {"cse": True})


def _secular_j2(state: ca.SX, kepler: ca.SX) -> ca.SX:
    """Kepler motion at the J2-corrected mean motion, on an ellipse that precesses about its normal and the pole."""
    position = state[:3]
    velocity = state[3:]
    momentum = ca.cross(position, velocity)
    normal = momentum / ca.norm_2(momentum)
    p_m = ca.sumsqr(momentum) / EARTH_MU_M3PS2
    inverse_axis = 2 / ca.norm_2(position) - ca.sumsqr(velocity) / EARTH_MU_M3PS2
    size = -0.75 * coefficients()[2, 0][0] * (EARTH_RADIUS_M / p_m) ** 2
    cos = normal[2]
    rotation = (
        size * ca.sqrt(EARTH_MU_M3PS2 * inverse_axis**3) * ((5 * cos**2 - 1) * normal - ca.vertcat(0, 0, 2 * cos))
    )
    mean_rate_ratio = 1 + size * ca.sqrt(p_m * inverse_axis) * (3 * cos**2 - 1)
    return mean_rate_ratio * kepler + ca.vertcat(ca.cross(rotation, position), ca.cross(rotation, velocity))
