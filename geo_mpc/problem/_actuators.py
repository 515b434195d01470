"""The inputs of the problem: the working thrusters, and the intervals in which each may fire."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geo_mpc._core.arrays import Array, ranges, within_spans
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.records import Records
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.steering import AIM_SIZE, TORQUE, aimed_maps, fan, free_components
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc.problem._chance import Impulses
from geo_mpc.problem._constraints import firing_constraints
from geo_mpc.problem._costs import Cost, objective, propellant_weights
from geo_mpc.problem._integrals import model_inputs

# A delta-v below this is within a solver's tolerance of zero.
NEGLIGIBLE_MPS = 2e-7
_SHORTEST_INTERVAL_S = 1.0
_SHORTEST_PULSE_S = 0.001
# A burn is not worth making if its delta-v is less than this multiple of the cost of its start.
_MIN_BURN_IN_STARTS = 2.5


class Actuators:
    """The working thrusters as arrays, with their costs and the rules that they share."""

    def __init__(
        self, scenario: Scenario, thrusters: Sequence[Thruster], mass_kg: float, costs: Sequence[Cost] | None = None
    ) -> None:
        """The length of a calibrated thruster's direction vector is its gain, so delta-v here is as commanded."""
        self.scenario = scenario
        self.thrusters = tuple(thrusters)
        self.mass_kg = mass_kg
        self.directions = np.array([t.true_direction_rtn for t in thrusters]).reshape(-1, 3)
        has_wheels = scenario.momentum is not None
        self.free_components = np.array([free_components(t, has_wheels) for t in thrusters]).reshape(-1, AIM_SIZE)
        """For each thruster, which components of its aim (its steering command) the planner chooses."""
        self.loads_wheels = np.array([has_wheels and t.gives_torque for t in thrusters], dtype=bool)
        levers_m = np.array([t.position_m or (0.0, 0.0, 0.0) for t in thrusters]).reshape(-1, 3)
        wrenches = np.hstack([self.directions, np.cross(levers_m, self.directions)])
        self._unsteered_inputs = model_inputs(scenario, [t.name for t in thrusters], wrenches, mass_kg)
        self.accelerations_mps2 = np.array([t.thrust_n / mass_kg for t in thrusters])
        self.longest_s = np.array([t.longest_on_s for t in thrusters])
        self.firing_constraints = firing_constraints(scenario)
        self.sharing, self.max_simultaneous = simultaneous_firing_limit(scenario, thrusters)
        self.continuous = np.array([self._is_continuous(k) for k in range(len(thrusters))], dtype=bool)
        """Whether each thruster can simply be throttled, interval by interval, with no need for pulses."""

        self.costs = objective(scenario) if costs is None else costs
        self._gains = np.linalg.norm(self.directions, axis=1)
        nominal_weights = propellant_weights(scenario)
        self.propellant_weights = self._gains * [nominal_weights[t.name] for t in thrusters]
        self.energy_weights = self._summed("per_energy", self.costs)
        self.start_costs = self._summed("per_start", self.costs) * ~self.continuous
        self._constant_costs = self._summed("per_mps", [cost for cost in self.costs if not callable(cost.per_mps)])
        # At full thrust a burn's energy is its delta-v times the acceleration. That is linear, so it can be weighed
        # against starts. With free starts, the quadratic form is kept, which spreads the thrust evenly.
        is_pulsed = self.start_costs > 0
        self._constant_costs += is_pulsed * self.energy_weights * self.accelerations_mps2
        self.energy_weights *= ~is_pulsed
        self._varying = [cost for cost in self.costs if callable(cost.per_mps)]

    def __len__(self) -> int:
        return len(self.thrusters)

    def inputs(self, thruster: Array, aims: Array) -> Array:
        """The model's inputs for 1 m/s² of commanded acceleration, for each pair of a thruster index and an aim."""
        return self._inputs(thruster, aims) if aims.any() else self._unsteered_inputs[thruster]

    def fanned(self, intervals: "ControlIntervals", fill_s: float) -> "ControlIntervals":
        """Repeat each interval of a steerable thruster for every aim in its fan of candidate directions.

        Aims that would fill the wheels in less than `fill_s` are left out.
        """
        if not self.free_components.any():
            return intervals
        wheels = self.scenario.momentum
        max_torque_nm = min(wheels.max_nms) / fill_s if wheels and fill_s else np.inf
        fans = [fan(thruster, wheels is not None, max_torque_nm) for thruster in self.thrusters]
        firsts = np.cumsum([0, *map(len, fans)])
        repeated, aim = ranges(firsts[intervals.thruster], firsts[intervals.thruster + 1])
        return replace(intervals[repeated], aim=np.vstack(fans)[aim])

    def unit_costs(self, thruster: Array, times_s: Array) -> Array:
        """The cost of 1 m/s of delta-v, for each pair of a thruster index and a time."""
        costs = self._constant_costs[thruster]
        for cost in self._varying:
            for k in np.unique(thruster):
                own = thruster == k
                costs[own] += cost.weight_at("per_mps", self.thrusters[k].name, times_s[own])
        return costs * self._gains[thruster]

    def penalty_unit(self, times_s: Array) -> float:
        """The highest cost of 1 m/s at any of these times. Penalties are multiples of it, so they outweigh any burn."""
        times_s = times_s if self._varying else times_s[:1]
        costs = self.unit_costs(np.arange(len(self)).repeat(len(times_s)), np.tile(times_s, len(self)))
        return float(max(costs.max(initial=1.0), self.propellant_weights.max(initial=1.0)))

    def impulses(self, burns: Sequence[Burn]) -> Impulses:
        """Convert burns to impulses, leaving out the burns of other thrusters."""
        index = {thruster.name: k for k, thruster in enumerate(self.thrusters)}
        table = [
            (index[burn.thruster], burn.start_s + burn.duration_s / 2, burn.thrust_n * burn.duration_s / self.mass_kg)
            for burn in burns
            if burn.thruster in index
        ]
        thruster, time_s, delta_v_mps = np.array(table).reshape(-1, 3).T
        return Impulses(thruster.astype(int), time_s, delta_v_mps)

    @property
    def min_impulses_mps(self) -> Array:
        """Each thruster's minimum impulse bit as a delta-v, or zero if the thruster can throttle."""
        return self.shortest_s * self.accelerations_mps2 * [not thruster.throttle for thruster in self.thrusters]

    @property
    def shortest_s(self) -> Array:
        """Each thruster's shortest pulse: its minimum on-time, or longer if that would not be worth a start."""
        min_mps = _MIN_BURN_IN_STARTS * self.start_costs / self.propellant_weights
        worthwhile_s = min_mps / self.accelerations_mps2 * [not t.throttle for t in self.thrusters]
        allowed_s = np.maximum([t.min_on_s for t in self.thrusters], _SHORTEST_PULSE_S)
        return np.maximum(allowed_s, np.minimum(worthwhile_s, self.longest_s / 2))

    def with_free_starts(self) -> "Actuators":
        free = copy.copy(self)
        free.start_costs = np.zeros(len(self))
        return free

    def max_daily_on_s(self) -> Array:
        """Each thruster's longest firing time in a day, given its limits on starts, on-time and off-time."""
        max_s = np.full(len(self), np.inf)
        for k, thruster in enumerate(self.thrusters):
            if thruster.max_on_s is not None:
                fitting = max(DAY_S / (thruster.max_on_s + thruster.min_off_s), 1.0)
                max_s[k] = min(thruster.max_starts_per_day or np.inf, fitting) * thruster.max_on_s
        return max_s

    def _inputs(self, thruster: Array, aims: Array) -> Array:
        wrenches = np.zeros((len(thruster), TORQUE.stop))
        for k in np.unique(thruster):
            wrenches[thruster == k] = aimed_maps(self.thrusters[k], aims[thruster == k]) @ self.directions[k]
        names = np.array([each.name for each in self.thrusters])[thruster]
        return model_inputs(self.scenario, names.tolist(), wrenches, self.mass_kg)

    def _is_continuous(self, k: int) -> bool:
        thruster = self.thrusters[k]
        timed = thruster.min_on_s or thruster.min_off_s or thruster.max_starts_per_day or thruster.start_loss_kg
        counted = any(constraint.weights.get(thruster.name) for constraint in self.firing_constraints)
        too_brief = thruster.longest_on_s < self.scenario.controller.slot_s
        aimed = self.free_components[k].any() or self.loads_wheels[k]
        return thruster.throttle and not (timed or counted or too_brief or aimed or self.sharing[k])

    def _summed(self, key: str, costs: Sequence[Cost]) -> Array:
        return np.array([sum(cost.constant_weight(key, t.name) for cost in costs) for t in self.thrusters], dtype=float)


def simultaneous_firing_limit(scenario: Scenario, thrusters: Sequence[Thruster]) -> tuple[Array, int]:
    """A mask of the thrusters that share a limit on simultaneous firing, and that limit.

    The mask is all false if the limit can never be active.
    """
    rules = scenario.rules
    if rules.min_gap_s is not None and len(thrusters) > 1:
        return np.ones(len(thrusters), dtype=bool), 1
    electric = np.array([thruster.electric for thruster in thrusters], dtype=bool)
    max_on = rules.max_electric_on or len(thrusters)
    return electric & (max_on < electric.sum()), max_on


@dataclass(frozen=True)
class ControlIntervals(Records):
    """The spans within which a thruster's acceleration is constant, sorted by thruster and then by time."""

    thruster: Array
    step: Array
    """The index of the grid step that contains each interval."""
    start_s: Array
    end_s: Array
    acceleration_mps2: Array
    """The acceleration at full thrust."""
    aim: Array
    """The steering command. Intervals that differ only in their aim share the same firing time."""

    @classmethod
    def on_grid(
        cls, grid_s: Array, open_spans: Sequence[Array], accelerations_mps2: Array, finest: int = 1
    ) -> "ControlIntervals":
        """Divide each thruster's open spans into intervals along a grid.

        If a thruster may seldom fire, its timing matters more, so each step is divided into up to `finest` pieces.
        """
        parts = [np.zeros((3, 0))]
        for thruster, spans in enumerate(open_spans):
            open_part = np.diff(spans).sum() / (grid_s[-1] - grid_s[0])
            pieces = round(1 / max(open_part, 1 / finest))
            fine_s = grid_s[:-1, None] + np.diff(grid_s)[:, None] * np.arange(pieces) / pieces
            cuts_s = np.union1d(np.append(fine_s, grid_s[-1]), spans.clip(grid_s[0], grid_s[-1]))
            kept = within_spans(spans, (cuts_s[:-1] + cuts_s[1:]) / 2) & (np.diff(cuts_s) >= _SHORTEST_INTERVAL_S)
            parts.append(np.array([np.full(len(kept), thruster), cuts_s[:-1], cuts_s[1:]])[:, kept])
        owners, start_s, end_s = np.hstack(parts)
        owners = owners.astype(int)
        step = np.searchsorted(grid_s, (start_s + end_s) / 2) - 1
        return cls(owners, step, start_s, end_s, accelerations_mps2[owners], np.zeros((len(owners), AIM_SIZE)))

    @property
    def length_s(self) -> Array:
        return self.end_s - self.start_s

    @property
    def centre_s(self) -> Array:
        return (self.start_s + self.end_s) / 2

    @property
    def key(self) -> bytes:
        """A hashable value that is the same for equal sets of intervals."""
        return np.array([self.thruster, self.start_s, self.end_s]).tobytes()

    @property
    def impulses(self) -> Impulses:
        """An impulse of 1 m/s at the centre of each interval."""
        return Impulses(self.thruster, self.centre_s, np.ones(len(self)))

    @property
    def day(self) -> Array:
        return (self.centre_s // DAY_S).astype(int)

    @property
    def max_mps(self) -> Array:
        return self.acceleration_mps2 * self.length_s
