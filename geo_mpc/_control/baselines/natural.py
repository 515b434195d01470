"""The effect of the natural forces on a satellite at the station, split by period."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from geo_mpc._control.baselines.hill import angle_rows
from geo_mpc._control.baselines.plane import expected_plane
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, HOUR_S, SIDEREAL_DAY_S, YEAR_S
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.state import STATE
from geo_mpc._physics.trajectory import State
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.models._clohessy_wiltshire import ClohessyWiltshire
from geo_mpc.models._response import DRIFT_RADPS
from geo_mpc.models._transitions import Transitions

MONTH_S = 27.3217 * DAY_S
STEP_S = HOUR_S
_BEYOND_S = 130 * DAY_S  # Room for the longest cycle that starts within the span.


class NaturalDrift:
    """The summed effect of the forces at the station point, from a state's time for a year at most.

    It is `daily + monthly + yearly + secular`, each in rows of the six offsets at `times_s`.
    """

    def __init__(
        self, scenario: Scenario, propagator: Propagator, state: State, inclination: Array, controlled: bool
    ) -> None:
        """The forces are those in the plane that starts at `inclination`, and drifts unless it is `controlled`."""
        self.end_s = min(scenario.duration_s, state.time_s + YEAR_S)
        self.times_s = np.arange(state.time_s, max(self.end_s, state.time_s + MONTH_S) + _BEYOND_S, STEP_S)
        self.within = self.times_s <= max(self.end_s, state.time_s + MONTH_S)
        lead_s = np.ceil(YEAR_S / 2 / STEP_S) * STEP_S
        grid_s = np.arange(state.time_s - lead_s, self.times_s[-1] + lead_s + STEP_S, STEP_S)
        plane = expected_plane(scenario, propagator, state.time_s, self.times_s[-1], inclination, controlled)
        self.plane = plane(self.times_s)[:, STATE.inclination]
        model = ClohessyWiltshire(propagator, scenario.station.longitude_rad, state.mass_kg, plane)
        path = np.vstack([np.zeros(STATE.size), np.cumsum(Transitions(model, grid_s).between(grid_s)[1], axis=0)])
        path[1:, STATE.mean_longitude] += DRIFT_RADPS * STEP_S * np.cumsum(path[:-1, STATE.semi_major_axis])
        self._grid_s = grid_s
        self._area = cumulative_trapezoid(path, grid_s, axis=0, initial=0)

        self.path = _between(self.times_s, grid_s, path)
        self.phase_rad = model.phase_rad(self.times_s)
        day = self._smoothed(SIDEREAL_DAY_S)
        month = self._smoothed(MONTH_S)
        self.secular = self._smoothed(YEAR_S)
        self.daily = self.path - day
        self.monthly = day - month
        self.yearly = month - self.secular
        self.secular_rates = (self.secular[-1] - self.secular[0]) / (self.times_s[-1] - self.times_s[0])
        self.acceleration_radps2 = float(DRIFT_RADPS * self.secular_rates[STATE.semi_major_axis])
        """The secular acceleration of the mean longitude."""
        angles = np.vecdot(angle_rows(self.phase_rad), self.daily[:, None])
        self.tide_rad = abs(angles[self.within]).max(axis=0)
        """How far the daily terms move longitude and latitude."""

    def _smoothed(self, width_s: float) -> Array:
        early = _between(self.times_s - width_s / 2, self._grid_s, self._area)
        late = _between(self.times_s + width_s / 2, self._grid_s, self._area)
        return (late - early) / width_s

    def wobble_rad(self, cycle_s: float) -> float:
        """How far the Sun and Moon take the mean longitude from a parabola that meets it at both ends of a cycle."""
        path_rad = (self.path - self.daily)[:, STATE.mean_longitude]
        half = round(cycle_s / 2 / STEP_S)
        bulges_rad = path_rad[half:-half] - (path_rad[: -2 * half] + path_rad[2 * half :]) / 2
        return float(np.ptp(bulges_rad) / 2)

    def amplitude(self, vectors: Array, cycle_s: float | None = None) -> float:
        """The largest of the vectors or, with a cycle, their largest deviation from their mean over one."""
        if cycle_s is None:
            return float(np.hypot(*vectors[self.within].T).max())
        lags = np.unique(np.linspace(1, min(cycle_s, _BEYOND_S) / STEP_S, 8).astype(int))
        count = int(self.within.sum())
        moves = [vectors[lag:][:count] - vectors[: len(vectors) - lag][:count] for lag in lags]
        return max(float(np.hypot(*move.T).max()) for move in moves) / 2

    def mean(self, rows: Array, start_s: float, end_s: float) -> Array:
        """The mean of rows that are given at `times_s`."""
        first, last = np.minimum(np.searchsorted(self.times_s, [start_s, end_s]), len(rows) - 1)
        return rows[first : max(last, first + 1)].mean(axis=0)


def _between(times_s: Array, grid_s: Array, rows: Array) -> Array:
    return np.column_stack([np.interp(times_s, grid_s, column) for column in rows.T])
