"""Where the orbit's plane drifts if nothing controls it."""

import numpy as np

from geo_mpc._core.arrays import Array, running_integral
from geo_mpc._core.constants import DAY_S, SIDEREAL_DAY_S
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.state import STATE
from geo_mpc.models._equinoctial import Equinoctial
from geo_mpc.models._model import path_through

# Three samples a day average out the daily and twice-daily terms.
_STEP_S = SIDEREAL_DAY_S / 3
_STEPS_AT_ONCE = round(400 * DAY_S / _STEP_S)  # The plane precesses by 7° in this time, so two iterations converge.


def natural_inclination(
    propagator: Propagator, longitude_rad: float, start_s: float, end_s: float, first: Array
) -> tuple[Array, Array]:
    """A grid of times and the uncontrolled mean inclination vector, by Picard iteration on Gauss's equations."""
    times_s = start_s + _STEP_S * np.arange(np.ceil((end_s - start_s) / _STEP_S) + 1)
    states = np.zeros((len(times_s), STATE.size))
    states[0, STATE.inclination] = first
    for begin in range(0, len(times_s) - 1, _STEPS_AT_ONCE):
        part_s = times_s[begin : begin + _STEPS_AT_ONCE + 1]
        part = states[begin : begin + _STEPS_AT_ONCE + 1]
        part[:] = part[0]
        for _ in range(2):
            model = Equinoctial(propagator, longitude_rad, np.inf, path_through(part_s, part))
            drift = running_integral(model.rates(part_s), part_s)
            part[:, STATE.inclination] = (part[0] + drift)[:, STATE.inclination]
    return times_s, states[:, STATE.inclination]
