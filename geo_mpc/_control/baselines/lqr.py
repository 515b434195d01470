"""A linear-quadratic regulator on the Clohessy-Wiltshire model (Losa 2007). It has no constraint for the box."""

import numpy as np
from scipy.linalg import solve_continuous_are
from scipy.optimize import nnls

from geo_mpc._control.baselines.authority import inclination_limit_rad, planning_limits_rad, refusal, require_authority
from geo_mpc._control.baselines.hill import ANGLES, CLOHESSY_WILTSHIRE, to_hill
from geo_mpc._control.baselines.steps import step_edges_s, step_effects
from geo_mpc._control.interface import Decision, Situation
from geo_mpc._control.scheduling.bookings import day_end_s
from geo_mpc._control.scheduling.forecast import Forecast
from geo_mpc._control.scheduling.profile import can_throttle, max_accelerations_mps2, schedule_burns, share_among
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_RADIUS_M
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.scenario import Scenario, initial_state, nominal_propagator
from geo_mpc.models._clohessy_wiltshire import ClohessyWiltshire
from geo_mpc.models._response import propagated
from geo_mpc.models._transitions import Transitions

_PER_DAY = np.repeat([1.0, EARTH_RATE_RADPS * DAY_S], 3)  # This converts rates per radian to rates per day.
_POSITION_WEIGHT = 100.0
_VELOCITY_WEIGHT = 10.0
_SCALES = 10 ** np.arange(-4.0, 3.01, 0.125)
_TRIAL_S = 366 * DAY_S


def lqr_gain(position_weight: float, velocity_weight: float) -> Array:
    """K of u = -K x, for RTN position and velocity with time in days, and R = I."""
    motion = _PER_DAY[3] * _PER_DAY[:, None] * CLOHESSY_WILTSHIRE / _PER_DAY
    inputs = np.eye(6)[:, 3:]
    weights = np.diag(np.repeat([position_weight, velocity_weight], 3))
    # K = R⁻¹ Bᵀ P, where  Aᵀ P + P A - P B R⁻¹ Bᵀ P + Q = 0.
    return inputs.T @ solve_continuous_are(motion, inputs, weights, np.eye(3))


class Lqr:
    """Each day it runs the law on the forecast, from that day's estimate, and commands what the law would."""

    def __init__(self, scenario: Scenario) -> None:
        require_authority(scenario, daily=True)
        self._scenario = scenario
        self._propagator = nominal_propagator(scenario)
        tuning = scenario.controller.lqr
        state = initial_state(scenario)
        self._step_s = scenario.controller.slot_s
        edges_s = step_edges_s(0.0, np.clip(scenario.duration_s, 28 * DAY_S, _TRIAL_S), self._step_s)
        model = ClohessyWiltshire(self._propagator, scenario.station.longitude_rad, state.mass_kg)
        pushes = Transitions(model, edges_s).between(edges_s)[1]
        # The mean radial force raises the synchronous orbit, so regulating about Kepler's would waste thrust.
        # A steady f_R gives  δλ' = -2 f_R / V,  and an equilibrium at a radius of  -f_R / (3 n V).
        lift = -(pushes[:, STATE.mean_longitude].sum() / edges_s[-1]) / (2 * EARTH_RATE_RADPS) / 3
        self._equilibrium = np.array([-lift, 0, 0, 0, 0, 0])
        if tuning.position_weight or tuning.velocity_weight:
            position = tuning.position_weight or _POSITION_WEIGHT / _VELOCITY_WEIGHT * (tuning.velocity_weight or 0)
            self._gain = lqr_gain(position, tuning.velocity_weight or _VELOCITY_WEIGHT / _POSITION_WEIGHT * position)
            if not self._stable(self._gain):
                reason = "has weights so high that steps of controller.slot_s make it unstable"
                raise refusal(scenario, reason, "Lower the weights or controller.slot_s.")
        else:
            self._gain = self._lowest_gain(model, edges_s, pushes, model.offsets(edges_s[:1], state.elements[None])[0])

    def _stable(self, gain: Array) -> bool:
        edges_s = np.array([0.0, self._step_s])
        hill = to_hill(EARTH_RATE_RADPS * edges_s)
        closed = np.eye(STATE.size) + step_effects(0.0, edges_s)[0] @ _feedback(gain) @ hill[0]
        closed = propagated(closed.T, self._step_s).T
        return bool(abs(np.linalg.eigvals(hill[1] @ closed @ np.linalg.inv(hill[0]))).max() < 1)

    def _lowest_gain(self, model: ClohessyWiltshire, edges_s: Array, pushes: Array, first: Array) -> Array:
        """The smallest multiple of Losa's (2007) weights that holds the box on the linear model, or else the best."""
        gains = [gain for s in _SCALES if self._stable(gain := lqr_gain(s * _POSITION_WEIGHT, s * _VELOCITY_WEIGHT))]
        feedback = np.array([_feedback(gain) for gain in gains])
        hills = to_hill(model.phase_rad(edges_s))
        steps_s = np.diff(edges_s)
        effects = step_effects(model.phase_rad(edges_s[:1])[0], edges_s)
        effects = propagated(effects.mT, edges_s[1:, None]).mT
        offsets = np.tile(first, (len(gains), 1))
        reach = np.zeros((len(gains), 6))
        for hill, step_s, effect, push in zip(hills, steps_s, effects, pushes, strict=False):
            error = offsets @ hill.T - self._equilibrium
            reach = np.maximum(reach, abs(error))
            offsets = propagated(offsets, step_s) + np.vecdot(feedback, error[:, None]) @ effect.T + push
        longitude_rad, latitude_rad = planning_limits_rad(self._scenario, DAY_S)
        used = (reach[:, ANGLES] / [longitude_rad, inclination_limit_rad(self._scenario, latitude_rad)]).max(axis=1)
        # Pulses follow the law only from one day's end to the next, and need room to deviate in between.
        room = 1.0 if self._continuous(self._scenario.thrusters, edges_s) else 0.7
        return gains[int(np.argmax(used <= room) if (used <= room).any() else np.argmin(used))]

    def _continuous(self, thrusters: tuple, edges_s: Array) -> bool:
        """Whether the thrusters can give any acceleration that the law asks for in each of these steps."""
        directions = np.array([thruster.direction_rtn for thruster in thrusters]).T
        every_way = all(nnls(directions, way)[1] < 1e-6 for way in np.vstack([np.eye(3), -np.eye(3)]))
        return every_way and can_throttle(self._scenario, thrusters, edges_s)

    def plan(self, situation: Situation) -> Decision:
        scenario = self._scenario
        now_s = situation.state.time_s
        until_s = day_end_s(now_s)
        edges_s = step_edges_s(now_s, until_s, self._step_s)
        forecast = Forecast(scenario, situation, until_s, edges_s)
        phase_rad = forecast.phase_rad
        hills = to_hill(phase_rad + EARTH_RATE_RADPS * (edges_s - now_s))
        effects = step_effects(phase_rad, edges_s)
        continuous = self._continuous(situation.thrusters, edges_s)
        directions = np.array([thruster.direction_rtn for thruster in situation.thrusters]).T
        max_mps2 = max_accelerations_mps2(scenario, situation, edges_s, forecast.shadows_s)
        rtn_mps2 = np.zeros((len(effects), 3))
        change = np.zeros(STATE.size)
        feedback = _feedback(self._gain)
        for k, free in enumerate(forecast.offsets(edges_s[:-1])):
            rtn_mps2[k] = feedback @ (hills[k] @ (free + propagated(change, edges_s[k] - now_s)) - self._equilibrium)
            if continuous:
                rtn_mps2[k] = directions @ np.minimum(share_among(situation.thrusters, rtn_mps2[k]), max_mps2[k])
            change += effects[k] @ rtn_mps2[k]
        return Decision(schedule_burns(scenario, situation, edges_s, rtn_mps2), until_s)


def _feedback(gain: Array) -> Array:
    """From the state of hill.py to RTN acceleration in m/s²."""
    return -gain * _PER_DAY * GEO_RADIUS_M / DAY_S**2
