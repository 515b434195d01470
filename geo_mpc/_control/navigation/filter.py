"""An extended Kalman filter on the orbit, the radiation coefficient and each thruster's gain and pointing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geo_mpc._control.navigation.error_dynamics import ErrorDynamics, measurement_update, momentum_update
from geo_mpc._control.navigation.faults import DEAD_GAIN, Anomaly, FaultLog, find_anomalies
from geo_mpc._control.navigation.filter_state import (
    RADIATION,
    THRUST,
    FilterState,
    estimate_covariance,
    has_orbit_errors,
    thrust_covariance,
    thrust_vector,
)
from geo_mpc._control.timetable import Timetable, shadow_spans
from geo_mpc._core.arrays import Array, grid_between, wrap_rad
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS, HOUR_S
from geo_mpc._physics.state import ORBIT, STATE
from geo_mpc._physics.station import offset_elements, station_offsets
from geo_mpc._physics.trajectory import State
from geo_mpc._scenario.burn_table import part_within
from geo_mpc._scenario.burns import Burn, in_order, thrust_spans
from geo_mpc._scenario.errors import execution_errors
from geo_mpc._scenario.scenario import Scenario, nominal_propagator
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc.models._model import path_through
from geo_mpc.models._response import impulse_response
from geo_mpc.problem._initial_condition import InitialCondition
from geo_mpc.problem._integrals import flown_momentum_nms, linear_dynamics

_TEST_EVERY_S = 3 * DAY_S
_TEST_SIGMAS = 12.0  # How plainly a test burn shows in the next estimate.


class Filter:
    def __init__(self, scenario: Scenario, estimate: State) -> None:
        self._scenario = scenario
        self.state = estimate
        self.momentum_nms = np.array(scenario.momentum.initial_nms) if scenario.momentum else None
        self.filter_state = FilterState.prior(scenario, estimate)
        self.log = FaultLog(scenario)
        self._directions = self.filter_state.thrust_vectors.copy()
        self._next_test_s: dict[str, float] = {}
        """For each thruster that is believed dead."""
        self._restart()

    def is_dead(self, thruster: Thruster) -> bool:
        return thruster.name in self._next_test_s

    def predict(self, time_s: float, commands: Sequence[Burn]) -> None:
        """Fly the estimate to a later time, with the burns as they are believed to have been."""
        scenario = self._scenario
        thrusters = self.filter_state.calibrated(scenario, scenario.thrusters)
        propagator = self.filter_state.propagator(scenario)
        self._commands |= {(b.thruster, b.start_s): b for b in commands if b.start_s < time_s}
        path = propagator.fly(self.state, time_s, thrust_spans(commands, thrusters))
        self.state = path.last
        if (
            wheels := flown_momentum_nms(scenario, path, self.momentum_nms, commands, thrusters, propagator)
        ) is not None:
            self.momentum_nms = wheels[-1]

        since_s = self._estimated.time_s
        parts = (part_within(burn, since_s, time_s) for burn in self._commands.values())
        self._burns = in_order(part for part in parts if part)
        nodes_s = grid_between(since_s, time_s, HOUR_S)
        mass_kg = self.state.mass_kg
        self._dynamics = ErrorDynamics(scenario, self._model, self.filter_state, nodes_s, self._burns, mass_kg)
        (F,), (Q,) = self._dynamics.joint_transitions(np.array([since_s, time_s]))
        self._joint_covariance = F @ self._covariance @ F.T + Q
        size = len(self._covariance)
        self.filter_state = replace(self.filter_state, covariance=self._joint_covariance[:size, :size])

    def update(self, estimate: State, momentum_nms: Array | None = None) -> None:
        """Fuse an estimate of the orbit, and the wheels' momentum at the same time.

        If they are older than the prediction, go back to them and then predict again.
        """
        now_s = self.state.time_s
        if estimate.time_s >= now_s:
            self._fuse(estimate, momentum_nms)
            return
        commands = list(self._commands.values())
        self.state = self._estimated
        self.momentum_nms = self._measured_nms
        self.predict(estimate.time_s, commands)
        self._fuse(estimate, momentum_nms)
        self.predict(now_s, [burn for burn in commands if burn.end_s > estimate.time_s])

    def _fuse(self, estimate: State, momentum_nms: Array | None) -> None:
        scenario = self._scenario
        fuse = scenario.controller.filter
        now_s = np.array([estimate.time_s])
        predicted, measured = self._model.offsets(now_s.repeat(2), np.array([self.state.elements, estimate.elements]))
        innovation_mps = GEO_SPEED_MPS * wrap_rad(measured - predicted)
        R = estimate_covariance(scenario, estimate)
        P = self._joint_covariance.copy()
        size = len(self._covariance)
        states = np.r_[ORBIT, size : len(P)]

        effects_mps = self._dynamics.effects_mps(estimate.time_s, self._directions)
        anomalies = find_anomalies(innovation_mps, P[ORBIT, ORBIT] + R, effects_mps[:, ORBIT]) if fuse else []
        for anomaly in anomalies:
            P[np.ix_(states, states)] += np.outer(effects_mps[anomaly.burn], effects_mps[anomaly.burn])
        believed_gains = np.vecdot(self.filter_state.thrust_vectors, self._directions)

        correction = np.zeros(size)
        if fuse and momentum_nms is not None:
            # A pointing error gives a torque that is far easier to see than its force.
            difference = InitialCondition(estimate.time_s, measured, 0.0, (), momentum_nms - self.momentum_nms)
            K, P = momentum_update(P, size)
            correction = K @ (GEO_SPEED_MPS * difference.state(scenario)[STATE.size :])
        self.momentum_nms = momentum_nms
        K, P = measurement_update(P[:size, :size], R, fuse)
        correction += K @ (innovation_mps - correction[ORBIT])
        alive = np.array([[not self.is_dead(thruster)] for thruster in scenario.thrusters])
        self.filter_state = replace(
            self.filter_state,
            covariance=P,
            radiation_factor=max(self.filter_state.radiation_factor + correction[RADIATION], 0.0),
            thrust_vectors=self.filter_state.thrust_vectors + alive * correction[THRUST].reshape(-1, 3),
        )
        self.state = estimate
        if fuse and has_orbit_errors(scenario):
            offsets = predicted + correction[ORBIT] / GEO_SPEED_MPS
            elements = offset_elements(self._model.sky, scenario.station.longitude_rad, now_s, offsets[None])[0]
            self.state = State(estimate.time_s, elements, estimate.mass_kg)
        self._judge_thrusters(anomalies, believed_gains)
        self._restart()

    def test_burns(self, committed: Sequence[Burn], thrusters: Sequence[Thruster]) -> list[Burn]:
        """Small burns on any of these that is believed dead, since only a burn can show that it has recovered."""
        now_s = self.state.time_s
        tests: list[Burn] = []
        for thruster in thrusters:
            if self._next_test_s.get(thruster.name, np.inf) <= now_s:
                end_s = (now_s // DAY_S + 1) * DAY_S
                shadows_s = shadow_spans(self._model.eclipses_s(now_s, end_s))
                timetable = Timetable(self._scenario, [*committed, *tests], now_s, end_s, shadows_s)
                duration_s = self._test_duration_s(thruster)
                day = int(now_s // DAY_S)
                spans = timetable.open_spans(thruster)
                spans = spans[np.diff(spans).ravel() > duration_s + 1]
                has_time = timetable.firing_left_s(thruster, day) > duration_s
                if len(spans) and has_time and timetable.starts_left(thruster, day):
                    tests.append(Burn(thruster.name, round(float(spans[0, 0]) + 0.5, 3), duration_s, thruster.thrust_n))
                    self._next_test_s[thruster.name] = now_s + _TEST_EVERY_S
        return tests

    def _test_duration_s(self, thruster: Thruster) -> float:
        effect = GEO_SPEED_MPS * impulse_response(0.0, 0.0)[0] @ thruster.direction_rtn
        S = self.filter_state.covariance[ORBIT, ORBIT] + estimate_covariance(self._scenario, self.state)
        delta_v_mps = _TEST_SIGMAS / np.sqrt(effect @ np.linalg.solve(S, effect))
        duration_s = round(delta_v_mps * self.state.mass_kg / thruster.thrust_n, 3)
        return float(min(max(duration_s, thruster.min_on_s, 0.1), thruster.longest_on_s))

    def _judge_thrusters(self, anomalies: Sequence[Anomaly], believed_gains: Array) -> None:
        by_burn = {anomaly.burn: anomaly for anomaly in anomalies}
        for index, (burn, k) in enumerate(zip(self._burns, self._dynamics.thruster, strict=True)):
            if (anomaly := by_burn.get(index)) is None:
                self.log.note_normal(burn)
            elif self.log.is_lasting(burn, gain := believed_gains[k] + anomaly.gain_change):
                self._set_gain(k, gain, anomaly.variance)

    def _set_gain(self, k: int, gain: float, variance: float) -> None:
        """Forget what was learned of a thruster, and start from the gain that its last burn showed."""
        name = self._scenario.thrusters[k].name
        direction = self._directions[k]
        P = self.filter_state.covariance.copy()
        vectors = self.filter_state.thrust_vectors.copy()
        P[thrust_vector(k)] = 0.0
        P[:, thrust_vector(k)] = 0.0
        if gain < DEAD_GAIN:
            vectors[k] = 0.0
            self._next_test_s[name] = self.state.time_s
        else:
            vectors[k] = gain * direction
            variance += execution_errors(self._scenario.errors, name).thrust_noise ** 2
            prior = gain**2 * thrust_covariance(self._scenario, self._scenario.thrusters[k])
            P[thrust_vector(k), thrust_vector(k)] = prior + variance * np.outer(direction, direction)
            self._next_test_s.pop(name, None)
        known_s = round(self.state.time_s + (self._scenario.rules.lead_time_s or 0.0), 6)
        self.log.note_gain(name, gain, np.sqrt(max(variance, 0.0)), known_s)
        self.filter_state = FilterState(P, self.filter_state.radiation_factor, vectors, self.filter_state.faults + 1)

    def _restart(self) -> None:
        """Errors are carried from the latest estimate, about the orbit that it gave."""
        scenario = self._scenario
        self._estimated = state = self.state
        self._measured_nms = self.momentum_nms
        self._covariance = self.filter_state.covariance
        self._commands: dict[tuple[str, float], Burn] = {}
        now_s = np.array([state.time_s])
        offsets = station_offsets(
            nominal_propagator(scenario).sky, scenario.station.longitude_rad, now_s, state.elements[None]
        )
        self._model = linear_dynamics(scenario, state.mass_kg, path_through(now_s, offsets), "equinoctial")
