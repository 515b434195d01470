"""Gauss's equations, linearised with the Jacobian of every force."""

from functools import cache

import casadi as ca
import numpy as np

from geo_mpc._astro.sky import SKY_SIZE
from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import EARTH_RATE_RADPS, HOUR_S
from geo_mpc._dynamics.gauss import element_rates
from geo_mpc._dynamics.kernel import Kernel
from geo_mpc._dynamics.linear.model import LinearModel
from geo_mpc._dynamics.station import offset_scales, station_offsets
from geo_mpc._forces.model import ForceModel

# Beside Kepler's term the Jacobian is small, so coarse samples of a plainer force model serve.
_JACOBIAN_STEP_S = 3 * HOUR_S
_JACOBIAN_DEGREE = 4


@cache
def _kernel(forces: ForceModel, jacobian: bool) -> Kernel:
    row = ca.SX.sym("row", 7 + SKY_SIZE)
    rates = element_rates(forces, row[:6], row[7:], row[6], ca.SX.zeros(3))
    return Kernel(row, ca.jacobian(rates, row[:6]) if jacobian else rates)


class Equinoctial(LinearModel):
    def offsets(self, times_s: Array, elements: Array) -> Array:
        return station_offsets(self.propagator.sky, self.longitude_rad, times_s, elements)

    def _rows(self, reference: Array, sky: Array) -> Array:
        return np.column_stack([reference, np.full(len(sky), self._srp_m2pkg), sky])

    def _rates(self, reference: Array, sky: Array) -> Array:
        rates = _kernel(self.propagator.forces, False)(self._rows(reference, sky))
        rates[:, 5] -= EARTH_RATE_RADPS
        return np.vecdot(offset_scales(reference), rates[:, None])

    def _jacobians(self, times_s: Array) -> Array:
        forces = self.propagator.forces
        degree = min(forces.gravity_degree, _JACOBIAN_DEGREE)
        plain = forces.model_copy(update={"gravity_degree": degree, "shadow": False})
        whole, part = np.divmod(times_s / _JACOBIAN_STEP_S, 1.0)
        samples_s = np.arange(whole[0], whole[-1] + 2) * _JACOBIAN_STEP_S
        reference = self.reference(samples_s)
        scales = offset_scales(reference)
        sampled = _kernel(plain, True)(self._rows(reference, self.propagator.sky.at(samples_s)))
        sampled = scales @ sampled @ np.linalg.inv(scales)
        k = (whole - whole[0]).astype(int)
        return sampled[k] + part[:, None, None] * (sampled[k + 1] - sampled[k])
