"""MPC as a first attempt would write it: Hill's equations, cvxpy rebuilt at each step, and solve_ivp to fly.

It takes geo_mpc's forces and frames, so only the method differs. It assumes throttled thrust along each RTN axis
and a constant mass, as in the ideal cases.
"""

from typing import Any

import casadi as ca
import cvxpy as cp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import geo_mpc
from geo_mpc._core.arrays import wrap_rad
from geo_mpc._core.constants import EARTH_MU_M3PS2, EARTH_RATE_RADPS, GEO_RADIUS_M, HOUR_S
from geo_mpc._physics.frames import rtn_axes
from geo_mpc._physics.sky import SKY_SIZE, Sky

STEP_S = HOUR_S
HORIZON_STEPS = 72
MARGIN = 0.05
# The programme is in km and radians of the Earth's turn, which keeps its numbers near one.
_SPEED_MPS = 1e3 * EARTH_RATE_RADPS
_PUSH_MPS2 = _SPEED_MPS * EARTH_RATE_RADPS
_PRICE_OF_LEAVING = 1e3


def _hill_step() -> tuple[np.ndarray, np.ndarray]:
    rates = np.zeros((9, 9))
    rates[:6, 3:] = np.eye(6)
    rates[3, 0], rates[3, 4], rates[4, 3], rates[5, 2] = 3, 2, -2, -1
    step = expm(rates * EARTH_RATE_RADPS * STEP_S)
    return step[:6, :6], step[:6, 6:]


class Textbook:
    def __init__(self, scenario: geo_mpc.Scenario) -> None:
        self.scenario, self.sky = scenario, Sky(scenario.epoch)
        position, sky, craft = ca.SX.sym("position", 3), ca.SX.sym("sky", SKY_SIZE), scenario.spacecraft
        state = ca.vertcat(position, EARTH_RATE_RADPS * ca.cross(ca.DM([0, 0, 1]), position))
        push = scenario.forces.acceleration(state, sky, craft.srp_m2 / craft.mass_kg)
        self.natural = ca.Function("natural", [position, sky], [push])
        self.a, self.b = _hill_step()
        self.box_km = GEO_RADIUS_M / 1e3 * np.array(scenario.station.half_widths_rad)
        self.most_push = min(thruster.thrust_n for thruster in scenario.thrusters) / craft.mass_kg / _PUSH_MPS2

    def forecast(self, times_s: np.ndarray) -> np.ndarray:
        """The natural push at the station point, in RTN."""
        cos, sin = np.cos(self.scenario.station.longitude_rad), np.sin(self.scenario.station.longitude_rad)
        axes = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) @ self.sky.to_itrf(times_s)
        push_mps2 = self.natural(GEO_RADIUS_M * axes[:, 0].T, self.sky.at(times_s).T).full().T
        return np.vecdot(axes, push_mps2[:, None]) / _PUSH_MPS2

    def relative(self, time_s: float, state: np.ndarray) -> np.ndarray:
        """Hill's state, with along-track and cross-track distances that follow the orbit's curve."""
        (to_itrf,), (pole,) = self.sky.to_itrf([time_s]), self.sky.spin_axis([time_s])
        x, y, z = fixed_m = to_itrf @ state[:3]
        radius_m, longitude_rad = np.linalg.norm(fixed_m), np.arctan2(y, x)
        axes = rtn_axes(np.array([x, y, z, -y, x, 0]))
        velocity_mps = axes @ to_itrf @ (state[3:] - EARTH_RATE_RADPS * np.cross(pole, state[:3]))
        east_rad, north_rad = wrap_rad(longitude_rad - self.scenario.station.longitude_rad), np.arcsin(z / radius_m)
        position_km = GEO_RADIUS_M / 1e3 * np.array([radius_m / GEO_RADIUS_M - 1, east_rad, north_rad])
        return np.concatenate([position_km, velocity_mps / _SPEED_MPS])

    def decide(self, first: np.ndarray, forecast: np.ndarray) -> np.ndarray:
        count = len(forecast)
        states, pushes = cp.Variable((count + 1, 6)), cp.Variable((count, 3))
        outside = cp.Variable((count, 2), nonneg=True)
        constraints = [
            states[0] == first,
            states[1:] == states[:-1] @ self.a.T + (pushes + forecast) @ self.b.T,
            cp.abs(states[1:, 1:3]) <= np.tile((1 - MARGIN) * self.box_km, (count, 1)) + outside,
            cp.abs(pushes) <= self.most_push,
        ]
        problem = cp.Problem(cp.Minimize(cp.sum(cp.abs(pushes)) + _PRICE_OF_LEAVING * cp.sum(outside)), constraints)
        problem.solve(solver=cp.CLARABEL)
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise RuntimeError(f"the textbook programme ended as {problem.status}")
        return _PUSH_MPS2 * pushes.value[0]

    def rates(self, time_s: float, state: np.ndarray, push_mps2: np.ndarray) -> np.ndarray:
        natural_mps2 = self.natural(state[:3], self.sky.at([time_s])[0]).full().ravel()
        kepler_mps2 = -EARTH_MU_M3PS2 * state[:3] / np.linalg.norm(state[:3]) ** 3
        return np.concatenate([state[3:], kepler_mps2 + natural_mps2 + push_mps2 @ rtn_axes(state)])

    def fly(self) -> dict[str, Any]:
        """Cost, and the largest offsets at samples ten minutes apart, under the keys of a run's summary."""
        initial, starts_s = self.scenario.initial, np.arange(0, self.scenario.duration_s, STEP_S)
        state, forecast = np.array([*initial.position_m, *initial.velocity_mps]), self.forecast(starts_s + STEP_S / 2)
        delta_v_mps, offsets_km = 0.0, []
        for k, start_s in enumerate(starts_s):
            push_mps2 = self.decide(self.relative(start_s, state), forecast[k : k + HORIZON_STEPS])
            times_s = np.linspace(start_s, start_s + STEP_S, 7)
            options = {"args": (push_mps2,), "rtol": 1e-10, "atol": 1e-6, "first_step": STEP_S}
            path = solve_ivp(self.rates, times_s[[0, -1]], state, "DOP853", times_s[1:], **options)
            offsets_km += [self.relative(*sample)[1:3] for sample in zip(path.t, path.y.T, strict=True)]
            state, delta_v_mps = path.y[:, -1], delta_v_mps + STEP_S * abs(push_mps2).sum()
        longitude_deg, latitude_deg = np.degrees(np.abs(offsets_km).max(axis=0) * 1e3 / GEO_RADIUS_M)
        return {
            "delta_v_mps": delta_v_mps,
            "propellant_kg": self.scenario.spacecraft.mass_kg * delta_v_mps / self.scenario.thrusters[0].exhaust_mps,
            "in_box": bool((np.abs(offsets_km) <= self.box_km).all()),
            "max_longitude_offset_deg": longitude_deg,
            "max_latitude_deg": latitude_deg,
        }
