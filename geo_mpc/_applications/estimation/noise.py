"""What the residuals say of the noise: which are outliers, and how much the rest can be trusted."""

import math
from collections.abc import Iterator

import numpy as np

from geo_mpc._applications.estimation.measurements import Measurements
from geo_mpc._core.arrays import Array

_OUTLIER_SIGMAS = 4.5  # Gaussian noise exceeds this once in 150,000 measurements.
_SIGMA_OVER_MEDIAN = 1.4826  # For the absolute values of Gaussian noise.
_MIN_TO_EDIT = 5
_CHANCE_CORRELATION = 2.5  # Over the root of the count. White noise exceeds it once in 160 series.
_CHANCE_EXCESS = 1.3  # By chance, the scatter of white noise can be this many times what its differences suggest.


def inliers(measurements: Measurements, residuals: Array) -> Array:
    """Hampel's rule within each series, on a scale that is never below the stated noise."""
    used = np.ones(len(residuals), dtype=bool)
    for series, rows in measurements.parts():
        if len(series.times_s) >= _MIN_TO_EDIT:
            deviations = abs(residuals[rows] - np.median(residuals[rows]))
            used[rows] = deviations <= _OUTLIER_SIGMAS * max(series.sigma, _SIGMA_OVER_MEDIAN * np.median(deviations))
    return used


def final_outliers(measurements: Measurements, used: Array) -> Array:
    """The outliers that end each series. They may be the first sign of a burn."""
    final = np.zeros(len(used), dtype=bool)
    for _, rows in measurements.parts():
        final[rows] = np.logical_and.accumulate(~used[rows][::-1])[::-1]
    return final


def suspect_outliers(measurements: Measurements, used: Array) -> Iterator[Array]:
    """Sets of outliers that a burn could explain: those that end the series, and then all that come in runs."""
    final = final_outliers(measurements, used)
    if final.sum() > 1:
        yield final
    runs = final.copy()
    for _, rows in measurements.parts():
        pairs = ~used[rows][:-1] & ~used[rows][1:]
        runs[rows] |= np.append(pairs, False) | np.append(False, pairs)
    if runs.sum() > max(final.sum(), 1):
        yield runs


def white_weights(measurements: Measurements, residuals: Array, used: Array) -> Array:
    """1 / noise, with the stated noise raised to the white part of the residuals, so that it raises no false alarm.

    Second differences remove most of what a burn or a force leaves, and have √6 times the white noise.
    """
    sigmas = []
    for series, rows in measurements.parts():
        own = residuals[rows][used[rows]]
        white = min(rms(own), _CHANCE_EXCESS * rms(np.diff(own, 2)) / math.sqrt(6)) if len(own) >= _MIN_TO_EDIT else 0.0
        sigmas.append(max(series.sigma, white))
    return 1 / measurements.spread(sigmas)


def rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2))


def supported_weights(measurements: Measurements, residuals: Array, used: Array) -> Array:
    """1 / noise, with the stated noise raised where the residuals are larger than it or are correlated in time."""
    sigmas = [max(series.sigma, _white_sigma(residuals[rows][used[rows]])) for series, rows in measurements.parts()]
    return used / measurements.spread(sigmas)


def _white_sigma(residuals: Array) -> float:
    """The white noise that would leave a mean as uncertain as these do.

    With a correlation ρ between neighbours, n values count as n (1 - ρ) / (1 + ρ) independent ones.
    """
    count = len(residuals)
    if not residuals.any():
        return 0.0
    correlation = 1 - np.sum(np.diff(residuals) ** 2) / (2 * np.sum(residuals**2))
    if correlation < _CHANCE_CORRELATION / math.sqrt(count):
        return rms(residuals)
    return rms(residuals) * math.sqrt((1 + correlation) / max(1 - correlation, 2 / count))
