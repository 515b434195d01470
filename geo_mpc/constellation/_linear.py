"""The response of the offsets to small impulses, linearised about a trajectory of mean elements.

With x the change of the equinoctial elements, u the impulse and y the offsets at node k,

    x[k] = A[k] x[k-1] + B[k] u[k],    y[k] = free[k] + C[k] x[k].

A is the Jacobian of the secular J2 motion over one step, and B comes from Gauss's variational equations. With the
state transition matrix F[k] = A[k] ... A[1],

    y[k] = free[k] + C[k] F[k] sum(F[j]^-1 B[j] u[j] for j <= k),

so a whole prediction is one cumulative sum. All other forces enter through the free response `free`, which comes from
numerical propagation.
"""

from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.kernel import Kernel, Recurrence
from geo_mpc._physics.gauss import gauss_rates, orbit_point
from geo_mpc.constellation._box import offsets_from
from geo_mpc.constellation._elements import AXIS, secular_rates_radps

_DIFFERENCE_STEPS = np.array([1.0, 1e-7, 1e-7, 1e-7, 1e-7, 1e-6])  # The steps for central differences of the offsets.


@dataclass(frozen=True)
class ImpulseModel:
    """The linear model above. Each array has one row for each node."""

    times_s: Array
    transition: Array
    """The state transition matrix F."""
    inputs: Array
    """F^-1 B, for radial, tangential and normal impulses."""
    outputs: Array
    """C F."""

    @classmethod
    def about(cls, times_s: Array, elements: Array, columns: Array, units: Array) -> "ImpulseModel":
        """Linearise about these elements. The outputs are the given columns of OFFSETS, divided by `units`."""
        transitions, gauss = _kernels()
        steps = np.column_stack([elements[:-1], np.diff(times_s)])
        transition = transitions(np.eye(6).ravel(), steps).reshape(-1, 6, 6)
        changes = [offsets_from(elements - step, elements + step)[:, columns] for step in np.diag(_DIFFERENCE_STEPS)]
        output_matrix = np.stack(changes, axis=2) / (2 * _DIFFERENCE_STEPS * units[:, None])
        return cls(times_s, transition, np.linalg.solve(transition, gauss(elements)), output_matrix @ transition)

    def __getitem__(self, nodes: slice) -> "ImpulseModel":
        return ImpulseModel(self.times_s[nodes], self.transition[nodes], self.inputs[nodes], self.outputs[nodes])

    def initial_deviations(self, burns_mps: Array) -> Array:
        """The state mapped back to the first node, F^-1 x, after each node's burn."""
        return np.cumsum(np.einsum("kij,kj->ki", self.inputs, burns_mps), axis=0)

    def response(self, deviations: Array) -> Array:
        """The change of the outputs, C x, from F^-1 x."""
        return np.einsum("kij,kj->ki", self.outputs, deviations)


@cache
def _kernels() -> tuple[Recurrence, Kernel]:
    elements = ca.SX.sym("elements", 6)
    step_s = ca.SX.sym("step")
    a, ex, ey, hx, hy, longitude = ca.vertsplit(elements)
    tangent_squared = hx * hx + hy * hy
    node, perigee, anomaly = secular_rates_radps(a, ex * ex + ey * ey, (1 - tangent_squared) / (1 + tangent_squared))

    def rotate(x: ca.SX, y: ca.SX, angle: ca.SX) -> ca.SX:
        return ca.vertcat(x * ca.cos(angle) - y * ca.sin(angle), x * ca.sin(angle) + y * ca.cos(angle))

    flow = ca.vertcat(
        elements[AXIS],
        rotate(ex, ey, (node + perigee) * step_s),
        rotate(hx, hy, node * step_s),
        longitude + (node + perigee + anomaly) * step_s,
    )
    transition = ca.SX.sym("transition", 36)  # It is stored row by row, as in numpy.
    next_transition = ca.jacobian(flow, elements) @ ca.reshape(transition, 6, 6).T

    # The rates are linear in the acceleration, so their Jacobian is also the change of the elements per unit impulse.
    acceleration_rtn = ca.SX.sym("acceleration", 3)
    gauss = ca.jacobian(gauss_rates(elements, orbit_point(elements), acceleration_rtn), acceleration_rtn)
    return Recurrence(transition, ca.vertcat(elements, step_s), ca.vec(next_transition.T)), Kernel(elements, gauss)
