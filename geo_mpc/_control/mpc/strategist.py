"""Keeps the linear model and the guide up to date."""

from collections.abc import Callable, Sequence

import numpy as np

from geo_mpc._astro.sky import Sky
from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S, GEO_SPEED_MPS
from geo_mpc._base.errors import SolverError
from geo_mpc._control.interface import Situation
from geo_mpc._control.mpc.limits import LATITUDE, LONGITUDE, Limit
from geo_mpc._control.mpc.margins import Margins
from geo_mpc._control.mpc.slots import Engines, grid_between
from geo_mpc._control.mpc.strategy import CELL_S, STAGE_S, Guide, make_guide
from geo_mpc._dynamics.linear import MODELS, LinearModel
from geo_mpc._dynamics.propagator import Propagator
from geo_mpc._forces.shadow import eclipses
from geo_mpc._mission.burns import Burn, thrust_spans
from geo_mpc._mission.scenario import Scenario

Shift = Callable[[Array], Array]  # The longitude offset (rad) that the model is made about, at given times.

_USED_PART = 0.7  # A guide drifts to the edge of the box as its end nears, so its last part is not followed.
_SHADOW_PAD_S = 60.0
_NEAR_REFERENCE_RAD = 0.005
_MOST_LINEARISATIONS = 3
_LOST_PART, _LOST_MPS = 0.3, 0.3
_FIRST_PATIENCE_S, _LAST_PATIENCE_S = 4 * DAY_S, 32 * DAY_S
_TROUBLED_LOOKAHEAD_S = 120 * DAY_S


def eclipse_windows(
    sky: Sky, elements_at: Callable[[Array], Array], start_s: float, end_s: float, engines: Engines
) -> Array:
    """The spans that electric thrusters must avoid: the whole shadow, and a little for error in timing."""
    if engines.rules.electric_in_eclipse:
        return np.zeros((0, 2))
    return eclipses(sky, elements_at, start_s, end_s)[:, ::3] + [-_SHADOW_PAD_S, _SHADOW_PAD_S]


def standing_pushes(burns: Sequence[Burn], scenario: Scenario, time_s: float, mass_kg: float) -> Array:
    """Rows of start, end and RTN acceleration, for what is left of the burns at a time."""
    spans = thrust_spans([burn for burn in burns if burn.end_s > time_s], scenario.thrusters)
    return np.column_stack([np.maximum(spans[:, :2], time_s), spans[:, 2:5] / mass_kg])


class Strategist:
    model: LinearModel
    guide: Guide

    def __init__(
        self,
        scenario: Scenario,
        propagator: Propagator,
        limits: Sequence[Limit],
        margins: Margins,
        shift: Shift | None,
    ) -> None:
        self._scenario, self._propagator, self._limits, self._margins = scenario, propagator, limits, margins
        self._first_shift = shift
        self._thrusters: object = None
        self._swings_mps: dict[tuple[int, ...], float] = {}
        self._stale_s = self._solved_s = -np.inf
        self._patience_s = _FIRST_PATIENCE_S

    def update(self, situation: Situation, engines: Engines, needed_s: float) -> None:
        """Make sure that the model and guide suit the situation, and reach to `needed_s`."""
        now_s, lookahead_s = situation.state.time_s, self._scenario.controller.lookahead_days * DAY_S
        if situation.thrusters == self._thrusters and needed_s <= self._stale_s:
            if now_s < self._solved_s + self._patience_s or not self._lost(situation):
                return
            # A path that is lost again and again is not worth a long look, nor a frequent one.
            again = now_s < self._solved_s + 3 * self._patience_s
            self._patience_s = min(2 * self._patience_s, _LAST_PATIENCE_S) if again else _FIRST_PATIENCE_S
            lookahead_s = min(lookahead_s, _TROUBLED_LOOKAHEAD_S) if again else lookahead_s
        if situation.thrusters == self._thrusters and self.guide.runaway:
            lookahead_s = min(lookahead_s, _TROUBLED_LOOKAHEAD_S)
        self._solve(situation, engines, needed_s, lookahead_s, self._first_shift)
        self._first_shift = None
        self._thrusters, self._solved_s, end_s = situation.thrusters, now_s, self.guide.times_s[-1]
        self._stale_s = end_s if end_s == self._scenario.duration_s else now_s + _USED_PART * (end_s - now_s)

    def heed(self, time_s: float, planned_mps: Array) -> None:
        """Note how far from the guide the latest plan ends."""
        apart_mps = planned_mps - self.guide.state_mps(time_s)
        self._swings_mps = {
            LONGITUDE: abs(apart_mps[5]) / 2 + 2 * np.hypot(*apart_mps[1:3]),
            LATITUDE: np.hypot(*apart_mps[3:5]),
        }

    def _lost(self, situation: Situation) -> bool:
        state, guide = situation.state, self.guide
        now_s = np.array([state.time_s])
        offsets = self.model.offsets(now_s, state.elements[None])
        path_mps = GEO_SPEED_MPS * self.model.with_angles(now_s, offsets)
        for limit, excess_mps in zip(self._limits, guide.excess_mps, strict=True):
            allowed_mps = limit.radius_mps(now_s)[0] + np.interp(state.time_s, guide.checks_s, excess_mps)
            if np.linalg.norm(limit.away_mps(now_s, path_mps)) > 1.02 * allowed_mps:
                return True
            if self._swings_mps.get(limit.columns, 0.0) > max(_LOST_PART * allowed_mps, _LOST_MPS):
                return True
        return bool(abs(offsets[0, 5] - self._shift(now_s)[0]) > 4 * _NEAR_REFERENCE_RAD)

    def _solve(
        self, situation: Situation, engines: Engines, needed_s: float, lookahead_s: float, shift: Shift | None
    ) -> None:
        scenario, state, sky = self._scenario, situation.state, self._propagator.sky
        now_s, station_rad = np.array([state.time_s]), scenario.station.longitude_rad
        here_rad = situation.offsets[5]
        away_rad = here_rad * (abs(here_rad) > _NEAR_REFERENCE_RAD)
        self._shift = shift or (lambda times_s: np.full(len(times_s), away_rad))
        for _ in range(_MOST_LINEARISATIONS):
            end_s = min(max(needed_s, (state.time_s + lookahead_s) // STAGE_S * STAGE_S), scenario.duration_s)
            grid_s = grid_between(state.time_s, end_s, CELL_S)
            self.model = model = MODELS[scenario.controller.model](
                self._propagator, station_rad, state.mass_kg, grid_s, self._shift
            )
            first_mps = GEO_SPEED_MPS * model.offsets(now_s, state.elements[None])[0]
            shadows_s = eclipse_windows(sky, model.reference, state.time_s, end_s, engines)
            open_spans = engines.open_spans(state.time_s, end_s, shadows_s, situation.burns)
            pushes = standing_pushes(situation.burns, scenario, state.time_s, state.mass_kg)
            span_s, short = (state.time_s, end_s), lookahead_s <= _TROUBLED_LOOKAHEAD_S
            try:
                guide = make_guide(
                    model, first_mps, span_s, engines, self._limits, self._margins, pushes, open_spans, short
                )
            except SolverError:
                if short:
                    raise
                # A drift of many degrees swamps the solver, and so long a look at it would tell nothing.
                return self._solve(situation, engines, needed_s, _TROUBLED_LOOKAHEAD_S, shift)
            self.guide = guide
            # A path far from the reference needs the model made again about it.
            path_rad = guide.states_mps[:, 5] / GEO_SPEED_MPS
            soon = guide.times_s < state.time_s + _TROUBLED_LOOKAHEAD_S / 2
            if abs(path_rad - self._shift(guide.times_s))[soon].max() < _NEAR_REFERENCE_RAD:
                break
            self._shift = _through(guide.times_s, path_rad)
            lookahead_s = min(lookahead_s, _TROUBLED_LOOKAHEAD_S) if guide.runaway else lookahead_s


def _through(times_s: Array, values: Array) -> Shift:
    return lambda at_s: np.interp(at_s, times_s, values)
