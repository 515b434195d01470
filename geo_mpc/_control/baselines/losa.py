"""The two stages of Losa (2007): a minimum-energy throttled plan, then one pulse per thruster per day."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from geo_mpc._control.baselines.authority import refusal, require_authority
from geo_mpc._control.baselines.energy import OFFSET_UNIT, THRUST_UNIT_MPS2, EnergyProgramme, Horizon, blocks
from geo_mpc._control.baselines.steps import step_effects
from geo_mpc._control.baselines.switching import best_switching
from geo_mpc._control.interface import Decision, Situation
from geo_mpc._control.scheduling.bookings import Bookings, PulseRequest, day_parts
from geo_mpc._control.scheduling.forecast import Forecast
from geo_mpc._control.scheduling.profile import can_throttle
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.scenario import Scenario, nominal_propagator
from geo_mpc._scenario.windows import required_windows
from geo_mpc.models._response import DRIFT_RADPS, propagated


class Losa:
    def __init__(self, scenario: Scenario) -> None:
        require_authority(scenario, daily=False)
        self._scenario = scenario
        self._tuning = scenario.controller.losa
        self._propagator = nominal_propagator(scenario)
        self._horizon = Horizon.of(scenario, self._tuning.step_days, self._tuning.narrowing)
        _require_whole_steps(scenario, self._horizon.step_s)
        self._solvers = [cp.OSQP, cp.CLARABEL]  # OSQP stalls where many of the box's constraints are active.

    def plan(self, situation: Situation) -> Decision:
        scenario = self._scenario
        state = situation.state
        until_s = self._horizon.until_s(state.time_s)
        programme = EnergyProgramme(scenario, self._propagator, situation, self._horizon)
        if not programme.max_mps2[programme.edges_s[:-1] < until_s].any():
            return Decision([], until_s)
        thrust_mps2 = _stage_one(programme, self._solvers)
        if can_throttle(scenario, situation.thrusters, programme.edges_s):
            return Decision(programme.burns(thrust_mps2, until_s), until_s)
        # Stage two is the subject of the comparison, so its pulses are Losa's, and are only made legal here.
        forecast = Forecast(scenario, situation, until_s)
        burns: list[Burn] = []
        for start_s, end_s in day_parts(state.time_s, until_s):
            bookings = Bookings(scenario, [*situation.burns, *burns], start_s, end_s, programme.shadows_s)
            edges_s = np.clip(programme.edges_s, start_s, end_s)
            pulses = _barycentres(situation, edges_s, thrust_mps2)
            if self._tuning.pulses == "switching":
                change = forecast.effect_of_profile(edges_s, thrust_mps2 @ programme.directions.T)
                pulses = best_switching(bookings, pulses, change, state, forecast.phase_rad)
            for pulse in sorted(pulses, key=lambda pulse: -pulse.on_s * pulse.thruster.thrust_n):
                bookings.book(pulse)
            burns += bookings.burns
        return Decision(burns, until_s)


def _require_whole_steps(scenario: Scenario, step_s: float) -> None:
    """Stage one thrusts only in steps that lie wholly within a window."""
    for thruster in scenario.thrusters:
        windows_s = required_windows(scenario, thruster, 0.0, scenario.duration_s).get("burn_windows")
        if windows_s is not None and len(windows_s) and np.diff(windows_s).max() < 2 * step_s:
            reason = f"plans in steps of {step_s / DAY_S:g} days, and no window of {thruster.name} is two steps long"
            raise refusal(scenario, reason, "Lower controller.losa.step_days, or use classical or mpc.")


def _stage_one(programme: EnergyProgramme, solvers: list[str]) -> Array:
    edges_s = programme.edges_s
    count = len(programme.edges_s) - 1
    effects = step_effects(programme.phase_rad[0], edges_s) @ programme.directions * (THRUST_UNIT_MPS2 / OFFSET_UNIT)
    effects = propagated(effects.mT, edges_s[1:, None] - edges_s[0]).mT
    transitions = np.tile(np.eye(STATE.size), (count, 1, 1))
    transitions[:, STATE.mean_longitude, STATE.semi_major_axis] = DRIFT_RADPS * np.diff(edges_s)
    # x[k+1] = A[k] x[k] + B[k] u[k], for what thrust adds to the coasting path.
    change = cp.Variable(STATE.size * count)
    advance = sparse.eye_array(STATE.size * count) - blocks(transitions) @ sparse.eye_array(
        STATE.size * count, k=-STATE.size
    )
    return programme.solve(change, [advance @ change == blocks(effects) @ programme.thrust], solvers)


def _barycentres(situation: Situation, edges_s: Array, thrust_mps2: Array) -> list[PulseRequest]:
    """Each thruster's impulse as one pulse. Its time is a circular mean, so that midnight cannot split it."""
    impulses_ns = situation.state.mass_kg * np.diff(edges_s)[:, None] * thrust_mps2
    middle_s = (edges_s[0] + edges_s[-1]) / 2
    turns = np.exp(1j * EARTH_RATE_RADPS * ((edges_s[:-1] + edges_s[1:]) / 2 - middle_s))
    centres_s = middle_s + np.angle(turns @ impulses_ns) / EARTH_RATE_RADPS
    return [
        PulseRequest(thruster, float(centre_s), float(impulse_ns) / thruster.thrust_n)
        for thruster, centre_s, impulse_ns in zip(situation.thrusters, centres_s, impulses_ns.sum(axis=0), strict=True)
    ]
