"""A ninth-order Adams-Bashforth-Moulton integrator for Gauss's variational equations.

The geostationary propagator cannot serve here: it is limited to an eccentricity of 0.1, takes hour-long steps, and has
no drag.
"""

from functools import lru_cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array
from geo_mpc._core.kernel import Kernel, Recurrence
from geo_mpc._physics.elements import position_and_velocity
from geo_mpc._physics.gauss import gauss_rates, orbit_point
from geo_mpc._physics.sky import SKY_SIZE
from geo_mpc.targeting._perturbations import Perturbations, perturbing_acceleration

STENCIL = np.arange(-4, 5)  # The nine steps through which each polynomial is fitted.
_POWERS = np.arange(len(STENCIL))
_LAGRANGE = np.linalg.inv(np.vander(STENCIL, increasing=True))


def interpolation_weights(points: ArrayLike) -> Array:
    """Lagrange weights: each row gives the polynomial at one point from its values on the stencil."""
    return np.asarray(points)[:, None] ** _POWERS @ _LAGRANGE


def integration_weights(points: ArrayLike) -> Array:
    """Each row gives the polynomial's integral from zero to one point, from its values on the stencil."""
    return np.asarray(points)[:, None] ** (_POWERS + 1) / (_POWERS + 1) @ _LAGRANGE


@lru_cache(maxsize=8)
def adams(forces: Perturbations) -> tuple[Kernel, Recurrence]:
    """Compile the element rates, for rows of (elements, environment), and one predictor-corrector step.

    The step's state is the elements and their last nine rates, oldest first. Its input is the step size (s) and the
    environment (a row of Sky.at()) at the end of the step.
    """
    elements = ca.SX.sym("elements", 6)
    history = ca.SX.sym("history", 6, len(STENCIL))
    step_s = ca.SX.sym("step")
    sky = ca.SX.sym("sky", SKY_SIZE)
    degree = min(forces.gravity_degree, 2)
    oblateness = Perturbations(forces.epoch, gravity_degree=degree, gravity_order=0, sun=False, moon=False)

    def rates(at: ca.SX, model: Perturbations, extra_mps2: ca.SX | float = 0.0) -> tuple[ca.SX, ca.SX]:
        point = orbit_point(at)
        acceleration = perturbing_acceleration(model, ca.vertcat(*position_and_velocity(at)), sky) + extra_mps2
        return gauss_rates(at, point, point.rtn_axes.T @ acceleration), acceleration

    last = STENCIL[-1]
    moulton, bashforth = np.diff(integration_weights([last - 1.0, last, last + 1.0]), axis=0)
    predicted = elements + step_s * (history @ bashforth)
    predicted_rates, total_mps2 = rates(predicted, forces)
    corrected = elements + step_s * (ca.horzcat(history[:, 1:], predicted_rates) @ moulton)
    # The corrector changes only the J2 term noticeably, so the expensive forces are evaluated once per step.
    weak_mps2 = total_mps2 - rates(predicted, oblateness)[1]
    next_state = ca.vertcat(corrected, ca.vec(history[:, 1:]), rates(corrected, oblateness, weak_mps2)[0])
    step = Recurrence(ca.vertcat(elements, ca.vec(history)), ca.vertcat(step_s, sky), ca.cse(next_state))
    return Kernel(ca.vertcat(elements, sky), rates(elements, forces)[0]), step
