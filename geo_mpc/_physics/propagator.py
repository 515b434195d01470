"""The nonlinear propagator that flies and judges every plan."""

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._core.errors import InputError
from geo_mpc._physics.forces.model import ForceModel
from geo_mpc._physics.forces.shadow import eclipses, shadow_cuts_s
from geo_mpc._physics.gauss import runge_kutta
from geo_mpc._physics.sky import shared_sky
from geo_mpc._physics.state import STATE
from geo_mpc._physics.time import Epoch
from geo_mpc._physics.trajectory import State, Trajectory

MAX_ECCENTRICITY = 0.1
_LEG_S = 16 * DAY_S
_LONGEST_STEP_MPS = 2.0  # A stronger burn is split, as its own effect then bends the step.


class Propagator:
    """Flies one spacecraft, with times in seconds after the epoch."""

    _last_flight: tuple[object, Trajectory | None] = (None, None)

    def __init__(self, epoch: Epoch, forces: ForceModel, srp_m2: float) -> None:
        """`srp_m2` is the radiation coefficient times the area."""
        self.forces = forces
        self.srp_m2 = srp_m2
        self.sky = shared_sky(epoch, forces.earth_rotation == "uniform")

    def fly(self, state: State, end_s: float, thrust: ArrayLike = (), stops_s: ArrayLike = ()) -> Trajectory:
        """From a state to a later time, with a node at each burn edge, shadow edge and stop.

        A row of `thrust` is a start (s), an end (s), the RTN force (N) and the mass flow (kg/s). Rows may
        overlap, and may reach outside the flight.
        """
        spans = np.asarray(thrust, dtype=float).reshape(-1, 6)
        spans = spans[(spans[:, 1] > state.time_s) & (spans[:, 0] < end_s)]
        spans = spans[np.lexsort(spans.T[::-1])]
        arrays = (state.elements, spans, np.asarray(stops_s, dtype=float))
        key = (self.sky, self.forces, self.srp_m2, state.time_s, state.mass_kg, end_s, *(a.tobytes() for a in arrays))
        # A controller checks a plan by flying it, and the loop or its filter then asks for the same flight.
        last_key, trajectory = Propagator._last_flight
        if trajectory is None or key != last_key:
            trajectory = self._integrate(state, end_s, spans, stops_s)
            Propagator._last_flight = (key, trajectory)
        return trajectory

    def _integrate(self, state: State, end_s: float, spans: Array, stops_s: ArrayLike) -> Trajectory:
        legs = [Trajectory(np.array([state.time_s]), state.elements[None], np.array([state.mass_kg]))]
        while state.time_s < end_s:
            leg_end_s = min(end_s, (state.time_s // DAY_S) * DAY_S + _LEG_S)
            shadows_s = np.zeros((0, 4))
            if self.forces.radiation and self.forces.shadow:
                # Kepler motion foresees shadow edges to a few seconds, but only for about a day.
                shadows_s = eclipses(self.sky, state.keplerian, state.time_s, leg_end_s)
                if len(shadows_s):
                    leg_end_s = min(leg_end_s, max(state.time_s + 1.1 * DAY_S, shadows_s[0, 0] - DAY_S / 2))
                    leg_end_s = min(end_s, np.ceil(leg_end_s / HOUR_S) * HOUR_S)
            shade_s = shadow_cuts_s(shadows_s)
            active = spans[(spans[:, 1] > state.time_s) & (spans[:, 0] < leg_end_s)]
            legs.append(self._leg(state, self._nodes(state, leg_end_s, active, np.append(stops_s, shade_s)), active))
            state = legs[-1].last
        return Trajectory.join(legs)

    def _nodes(self, state: State, end_s: float, spans: Array, stops_s: ArrayLike) -> Array:
        start_s = state.time_s
        step_s = self.forces.step_s
        cuts = [
            np.arange(start_s // step_s, end_s / step_s) * step_s,
            spans[:, :2].ravel(),
            np.ravel(stops_s),
        ]
        delta_v_mps = np.linalg.norm(spans[:, 2:5], axis=1) * (spans[:, 1] - spans[:, 0]) / state.mass_kg
        for k in np.flatnonzero(delta_v_mps > _LONGEST_STEP_MPS):
            cuts.append(np.linspace(spans[k, 0], spans[k, 1], int(min(delta_v_mps[k] / _LONGEST_STEP_MPS, 1e4)) + 2))
        inner = np.unique(np.concatenate(cuts).round(6))
        return np.concatenate([[start_s], inner[(inner > start_s + 5e-7) & (inner < end_s - 5e-7)], [end_s]])

    def _leg(self, state: State, times_s: Array, spans: Array) -> Trajectory:
        steps_s = np.diff(times_s)
        middles_s = times_s[:-1] + steps_s / 2
        sky = self.sky.at(np.concatenate([times_s, middles_s]))
        edges = sky[: len(times_s)]
        middles = sky[len(times_s) :]
        parameters = np.tile(self.forces.parameters(self.srp_m2), (len(steps_s), 1))
        rows = np.column_stack([steps_s, _thrust_at(middles_s, spans), parameters, edges[:-1], middles, edges[1:]])
        states = runge_kutta(self.forces.equations)(np.append(state.elements, state.mass_kg), rows)
        elements = states[:, : STATE.size]
        mass_kg = states[:, STATE.size]
        sound = (np.hypot(*elements[:, STATE.eccentricity].T) <= MAX_ECCENTRICITY) & (mass_kg > 0)
        if not sound.all():
            raise InputError(
                f"by {self.sky.epoch.shifted(times_s[np.argmin(sound)])} the mass is spent or the eccentricity "
                f"exceeds {MAX_ECCENTRICITY}, the propagator's limit. Check the burns, mass and area."
            )
        return Trajectory(times_s, elements, mass_kg)


def _thrust_at(times_s: Array, spans: Array) -> Array:
    """The summed force and mass flow at rising times. A matrix of times by spans would need quadratic memory."""
    thrust = np.zeros((len(times_s), 4))
    firsts = np.searchsorted(times_s, spans[:, 0], side="right")
    ends = np.searchsorted(times_s, spans[:, 1], side="left")
    for first, end, force_and_flow in zip(firsts, ends, spans[:, 2:], strict=True):
        thrust[first:end] += force_and_flow
    return thrust
