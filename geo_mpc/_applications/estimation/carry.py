"""Carries the calibration from one fit to the next: as the prior of this fit, and as its legacy to the next.

The whole covariance is carried. Tracking determines some sums of parameters far better than the parameters
themselves, and with variances alone each week would seem to add knowledge of the others too.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import qr

from geo_mpc._applications.estimation.estimate import Estimate
from geo_mpc._applications.estimation.measurements import STATION_KINDS, Measurements
from geo_mpc._applications.estimation.parameters import Parameter
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.calibration import Calibration, Key, covariance_roots

# Each parameter is a first-order Gauss-Markov process that wanders, in a week, by a tenth of its uncertainty before
# any fit. That is 0.2% for a thrust known to 2%, and covers the seasonal change of radiation pressure on flat wings.
_MEMORY_S = 700 * DAY_S


def prior_information_root(
    parameters: Sequence[Parameter], calibration: Calibration | None, measurements: Measurements
) -> Array:
    """L, where Lᵀ L is the inverse of the parameters' prior covariance."""
    sigmas = np.array([parameter.sigma for parameter in parameters])
    root = np.eye(len(parameters))
    rows = covariance_roots(calibration) if calibration else {}
    carried = [k for k, parameter in enumerate(parameters) if parameter.key in rows]
    if calibration and carried:
        # The matrices below are in units of the uncalibrated sigmas, so that with no calibration they are identities.
        scaled = np.array([rows[parameters[k].key] / sigmas[k] for k in carried])
        identity = np.eye(len(carried))
        new_s = measurements.span_s - (calibration.end - measurements.epoch)
        kept = math.exp(-max(abs(new_s), DAY_S) / _MEMORY_S)
        covariance = kept * scaled @ scaled.T + (1 - kept) * identity
        # Tracking that the calibration already rests on must not count twice, so its weight falls with the overlap.
        fresh = min(max(new_s / measurements.span_s, 0.0), 1.0)
        information = fresh * np.linalg.inv(covariance) + (1 - fresh) * identity
        root[np.ix_(carried, carried)] = np.linalg.cholesky(information).T
    return root / sigmas


def calibration_table(estimate: Estimate, selectors: Mapping[Key, Array]) -> dict[str, Any]:
    """The [calibration] table of the quantities that these weights give from the estimate's parameters."""
    rows = np.vstack([estimate.state_root, *(weights @ estimate.root for weights in selectors.values())])
    sigmas = np.linalg.norm(rows, axis=1)
    # The QR decomposition of the square root gives the Cholesky factor without squaring its condition number.
    factor = qr((rows / sigmas[:, None]).T, mode="economic")[1].T
    factor = (factor * np.where(np.diag(factor) < 0, -1, 1)).clip(-1, 1)
    tables = []
    for row, ((kind, name), weights) in enumerate(selectors.items(), STATE.size):
        table: dict[str, Any] = {"kind": kind, "name": name or None}
        if kind in STATION_KINDS:
            table["value"] = estimate.combined(weights)[0]
        tables.append(table | {"sigma": float(sigmas[row]), "correlation_factors": factor[row, : row + 1].tolist()})
    return {"end": estimate.measurements.epoch.shifted(estimate.state.time_s), "parameters": tables}
