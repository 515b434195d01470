"""A flight as segments of evenly spread states, which any tool's polynomials can interpolate."""

import math
from collections.abc import Iterator

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._formats.orbit import cubic_blend
from geo_mpc._physics.elements import to_cartesian
from geo_mpc._physics.trajectory import Trajectory, kepler_advanced
from geo_mpc._scenario.burns import thrust_spans
from geo_mpc._simulation.flight import Flight

# Most tools fit this degree to three positions and velocities, but Orekit fits six. Higher degrees ring in Orekit.
HERMITE_DEGREE = 5
_MIN_STATES = HERMITE_DEGREE + 1
_LONGEST_STEP_S = 1800.0  # The error of three states goes as the sixth power of their spacing: metres at an hour.
_SMOOTH_MPS2 = 2e-6  # Interpolating over a smaller step in acceleration costs under a metre.
_SHORTEST_S = 0.05


def segment_times_s(flight: Flight) -> list[Array]:
    """Segments end where the thrust changes. A long one has the propagator's regular nodes, and times between."""
    propagator_step_s = flight.scenario.forces.step_s
    step_s = propagator_step_s / math.ceil(propagator_step_s / _LONGEST_STEP_S)
    regular_s = np.arange(0.0, flight.duration_s, step_s).round(6)
    edges_s = np.array([*_edges_s(flight)])
    # Nodes that crowd an end would make a polynomial ring.
    firsts = np.searchsorted(regular_s, edges_s[:-1] + step_s / 4)
    lasts = np.searchsorted(regular_s, edges_s[1:] - step_s / 4)
    even = np.linspace(edges_s[:-1], edges_s[1:], _MIN_STATES, axis=1).round(6)
    return [
        np.concatenate([spread[:1], regular_s[first:last], spread[-1:]]) if last - first + 2 >= _MIN_STATES else spread
        for first, last, spread in zip(firsts, lasts, even, strict=True)
    ]


def _edges_s(flight: Flight) -> Iterator[float]:
    spans = thrust_spans(flight.burns, flight.scenario.thrusters)
    starts_then_ends_s = spans[:, :2].T.ravel().round(6)
    forces_n = spans[:, 2:5]
    times_s, places = np.unique(starts_then_ends_s, return_inverse=True)
    jumps_n = np.zeros((len(times_s), 3))
    np.add.at(jumps_n, places, np.concatenate([forces_n, -forces_n]))
    sharp = np.linalg.norm(jumps_n, axis=1) > _SMOOTH_MPS2 * flight.trajectory.mass_kg[-1]
    last_s = 0.0
    yield last_s
    for time_s in times_s[sharp].tolist():
        if last_s + _SHORTEST_S <= time_s <= flight.duration_s - _SHORTEST_S:
            last_s = time_s
            yield last_s
    yield flight.duration_s


def states_at(path: Trajectory, times_s: Array) -> Array:
    """GCRF states: exact at a node, and within a metre between two, as Kepler motion plus a cubic."""
    k = np.clip(np.searchsorted(path.times_s, times_s, side="right") - 1, 0, len(path.times_s) - 2)
    steps_s = np.diff(path.times_s)[k]
    since_s = times_s - path.times_s[k]

    def kepler(after_s: Array) -> Array:
        return to_cartesian(kepler_advanced(path.elements[k], after_s))

    miss = path.cartesian[k + 1] - kepler(steps_s)
    return kepler(since_s) + cubic_blend(miss, (since_s / steps_s)[:, None], steps_s[:, None])
