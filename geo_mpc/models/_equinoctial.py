"""Gauss's equations, linearised with the Jacobian of every force."""

from functools import cache

import casadi as ca
import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_RATE_RADPS, HOUR_S
from geo_mpc._core.kernel import Kernel
from geo_mpc._physics.forces.acceleration import ForceSum
from geo_mpc._physics.gauss import element_rates
from geo_mpc._physics.sky import SKY_SIZE
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import OFFSET_PER_ELEMENT, station_offsets
from geo_mpc.models._model import LinearDynamics

# Apart from the Keplerian drift term, the Jacobian is small. Coarse samples of a simpler force model are therefore
# accurate enough.
_JACOBIAN_STEP_S = 3 * HOUR_S
_JACOBIAN_DEGREE = 4


@cache
def _kernel(forces: ForceSum, jacobian: bool) -> Kernel:
    elements = ca.SX.sym("elements", STATE.size)
    parameters = forces.symbols()
    sky = ca.SX.sym("sky", SKY_SIZE)
    rates = element_rates(forces, parameters, elements, sky, 1.0, ca.SX.zeros(3))
    return Kernel(ca.vertcat(elements, parameters, sky), ca.jacobian(rates, elements) if jacobian else rates)


class Equinoctial(LinearDynamics):
    def offsets(self, times_s: Array, elements: Array) -> Array:
        return station_offsets(self.sky, self.longitude_rad, times_s, elements)

    def rates(self, times_s: Array) -> Array:
        rates = _kernel(self.propagator.forces.equations, False)(self._arguments(times_s)) * OFFSET_PER_ELEMENT
        rates[:, STATE.mean_longitude] -= EARTH_RATE_RADPS
        return rates

    def jacobians(self, times_s: Array) -> Array:
        forces = self.propagator.forces
        degree = min(forces.gravity_degree, _JACOBIAN_DEGREE)
        plain = forces.model_copy(update={"gravity_degree": degree, "shadow": False})
        whole, part = np.divmod(times_s / _JACOBIAN_STEP_S, 1.0)
        samples_s = np.arange(whole[0], whole[-1] + 2) * _JACOBIAN_STEP_S
        sampled = _kernel(plain.equations, True)(self._arguments(samples_s))
        sampled *= OFFSET_PER_ELEMENT[:, None] / OFFSET_PER_ELEMENT
        k = (whole - whole[0]).astype(int)
        return sampled[k] + part[:, None, None] * (sampled[k + 1] - sampled[k])

    def _arguments(self, times_s: Array) -> Array:
        parameters = np.tile(self.propagator.forces.parameters(self.srp_m2pkg), (len(times_s), 1))
        return np.column_stack([self._elements_of_date(times_s), parameters, self.sky.at_in_true_equator(times_s)])
