"""The variables with which one step of the refinement steers its pulses.

A pulse of delta-v s has an aim q, which is its steering command: a pair of components for the tilt, and a pair for the
offset. The variables are z = s δq, because the pulse's effect is nearly linear in them however the pulse is stretched.
The new aim is  q + z / s_new,  and each of its two pairs must stay in the unit disc.
"""

from collections.abc import Sequence

import numpy as np

from geo_mpc._control.mpc.pulses.placement import Pulse, Scheduler
from geo_mpc._control.mpc.short_horizon.condensed import Inputs
from geo_mpc._control.mpc.short_horizon.prediction import Prediction
from geo_mpc._core.arrays import Array
from geo_mpc._scenario.steering import AIM_SIZE, OFFSET, TILT, unit_circle, within_disc
from geo_mpc.problem._chance import Impulses

# The disc is approximated by an inscribed polygon, whose corners include those of the relaxed plan's fan.
_SIDES = 12
_NORMALS = unit_circle(_SIDES, np.pi / _SIDES)
# This is the step in an aim for the central difference that gives the derivative of the inputs.
_DIFFERENCE = 1e-4


class SteeringStep:
    """Each free component of each pulse's aim has two variables: all the increases, and then all the decreases."""

    def __init__(self, scheduler: Scheduler, prediction: Prediction, pulses: Sequence[Pulse], trust_s: float) -> None:
        actuators = scheduler.actuators
        options = scheduler.options
        thruster = np.array([pulse.thruster for pulse in pulses])
        self._aims = np.array([pulse.aim for pulse in pulses])
        self._sizes_mps = np.array([scheduler.delta_v_mps(pulse) for pulse in pulses])
        self._pulse, self._component = np.nonzero(actuators.free_components[thruster])

        own = np.tile(self._pulse, 2)
        thruster = thruster[own]
        step = _DIFFERENCE * np.vstack([sign * np.eye(AIM_SIZE)[self._component] for sign in (1, -1)])
        by_aim = actuators.inputs(thruster, self._aims[own] + step) - actuators.inputs(thruster, self._aims[own] - step)
        edges_s = np.array([(pulse.start_s, pulse.end_s) for pulse in pulses])[own]
        response = prediction.of_spans(edges_s, by_aim / (2 * _DIFFERENCE * np.diff(edges_s)))

        # A linear step misses the loss of δ²/2 of the thrust in a turn by δ. Adding a cost for that loss prevents
        # changes that gain nothing.
        trust = options.aim_trust * trust_s / options.trust_s
        cone_rad = np.radians([each.steering_deg for each in actuators.thrusters])[thruster]
        is_tilt = np.tile(self._component < TILT.stop, 2)
        centre_s = edges_s.mean(axis=1)
        cost = actuators.unit_costs(thruster, centre_s) * (options.optimality_gap + is_tilt * cone_rad**2 * trust) / 4
        zeros = np.zeros(len(own))
        self.inputs = Inputs(response, Impulses(thruster, centre_s, zeros), cost, zeros, trust * self._sizes_mps[own])

    def rows(self) -> tuple[Array, Array, Array]:
        """The rows  n · z + (n · q - apothem) s_new <= 0,  one for the normal n of each side of the polygon.

        The result is their terms in each pulse's added delta-v, their terms in z, and their right-hand sides.
        """
        pairs = np.flatnonzero(self._component % 2 == 0)
        pulse = self._pulse[pairs]
        aims = np.column_stack([self._aims[pulse, self._component[pairs] + k] for k in (0, 1)])
        # An aim that lies between the polygon and the circle may stay there.
        gaps = np.minimum(aims @ _NORMALS.T - np.cos(np.pi / _SIDES), 0.0).ravel()
        by_stretch = gaps[:, None] * np.eye(len(self._aims))[pulse].repeat(_SIDES, axis=0)
        by_change = np.kron(np.eye(len(pairs)), _NORMALS)
        return by_stretch, np.hstack([by_change, -by_change]), -by_stretch @ self._sizes_mps

    def aims(self, variables: Array, sizes_mps: Array) -> Array:
        """The pulses' new aims, given their new delta-v."""
        aims = self._aims.copy()
        increases, decreases = variables.reshape(2, -1)
        aims[self._pulse, self._component] += (increases - decreases) / np.maximum(sizes_mps[self._pulse], 1e-12)
        for pair in (TILT, OFFSET):
            aims[:, pair] = within_disc(aims[:, pair])
        return aims
