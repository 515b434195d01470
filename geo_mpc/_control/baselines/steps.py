"""The time steps of the baselines that plan a continuous acceleration."""

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc.models._response import response_integral


def step_edges_s(start_s: float, end_s: float, step_s: float) -> Array:
    """Steps of about this length that divide each mission day, so that none runs into the next day."""
    step_s = DAY_S / round(DAY_S / step_s)
    inner = np.arange(np.ceil((start_s + 1) / step_s), (end_s - 1) / step_s) * step_s
    return np.concatenate([[start_s], inner.round(6), [end_s]])


def step_effects(phase_rad: float, edges_s: Array) -> Array:
    """For each step, the 6 x 3 effect of 1 m/s² in RTN, propagated back to the first edge."""
    return np.diff(response_integral(phase_rad, edges_s - edges_s[0]), axis=0)
