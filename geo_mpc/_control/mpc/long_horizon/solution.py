"""A solution of the long-horizon problem, and what can be read from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._control.mpc.lexicographic import allowances
from geo_mpc._control.mpc.options import PlannerOptions
from geo_mpc._core.arrays import Array, interpolate_rows
from geo_mpc._core.constants import GEO_SPEED_MPS
from geo_mpc._scenario.burns import Burn
from geo_mpc.problem._actuators import NEGLIGIBLE_MPS, Actuators
from geo_mpc.problem._chance import Impulses
from geo_mpc.problem._firing_rows import duty_rows
from geo_mpc.problem._limits import Allowance
from geo_mpc.problem._problem import ControlProblem

# The short horizon can move this fraction of a day's firing time to the next day.
_DUTY_TOLERANCE = 0.05


@dataclass(frozen=True)
class RelaxedSolution:
    problem: ControlProblem
    delta_v_mps: Array
    """The delta-v in each control interval."""
    impulses: Impulses
    states_mps: Array
    """The state at each node."""
    stages_s: Array
    costates: Array
    """The gradient of the cost-to-go with respect to the state, at each stage."""
    cost: float
    violation_mps: Array
    """The violation of the problem's limits, which may already be relaxed, by constraint and block."""
    options: PlannerOptions

    @property
    def nodes_s(self) -> Array:
        return self.problem.nodes_s

    def path(self, times_s: Array) -> Array:
        return interpolate_rows(times_s, self.nodes_s, self.states_mps) / GEO_SPEED_MPS

    def costate(self, time_s: float) -> Array:
        return interpolate_rows(np.array([time_s]), self.stages_s, self.costates)[0]

    def error_mps(self, time_s: float, offsets: Array) -> Array:
        """The deviation of a state from this solution. If only the orbit is given, the other states have none."""
        planned = self.path(np.array([time_s]))[0]
        return GEO_SPEED_MPS * (np.append(offsets, planned[len(offsets) :]) - planned)

    def outside_mps(self) -> Array:
        """The distance by which the solution is outside each constraint's original limit, at each node."""
        rows = self.problem.rows
        limits = self.problem.limits
        # The programme approximates a circle by a polygon, so a point in one of its corners is not a violation.
        admitted_mps = limits.limit_mps + limits.blocks.by_node(self.violation_mps)
        outside_mps = np.minimum(rows.distances_mps(self.states_mps), admitted_mps) - rows.radius_mps
        return outside_mps * (outside_mps > self.options.model_margin_fraction * rows.radius_mps)

    def exhausts(self, allowances: Sequence[Allowance]) -> bool:
        """Whether the solution uses the whole of any of these allowances, to within the solver's tolerance."""
        return any(each.used_mps(self.impulses) > 0.999 * each.limit_mps for each in allowances)

    def clearance_mps(self) -> Array:
        """The distance by which the solution stays inside the limit, by constraint and block."""
        limits = self.problem.limits
        return limits.blocks.smallest(limits.limit_mps - self.problem.rows.distances_mps(self.states_mps))

    def shortfall_mps(self, modelled_mps: Array | float = 0.0) -> Array:
        """The part of the margin for errors for which there is no room, by constraint and block.

        The room is the clearance from the limit, or `modelled_mps` if that is larger. A shortfall below the reserve
        plus a tenth of the margin counts as zero, because the short horizon can recover it.
        """
        limits = self.problem.limits
        if self.problem.chance is None:
            return np.zeros(self.violation_mps.shape)
        margin_mps = self.problem.chance.margin_mps(self.impulses)
        shortfall_mps = (margin_mps - np.maximum(self.clearance_mps(), modelled_mps)) * (margin_mps > 0)
        reserve_mps = self.options.reserve_fraction * limits.blocks.smallest(limits.limit_mps)
        return shortfall_mps * (shortfall_mps > reserve_mps + (self.options.relaxation_ratio - 1) * margin_mps)

    def allowances(self, actuators: Actuators, start_s: float, end_s: float, offsets: Array) -> list[Allowance]:
        """The allowances of a plan that follows this solution between two times, starting from `offsets`."""
        expected_mps = self.by_thruster_mps(start_s, end_s)
        error_mps = self.error_mps(start_s, offsets)
        return allowances(actuators, np.array([[start_s, end_s]]), expected_mps, error_mps, self.options)

    def exits_s(self) -> dict[str, float]:
        """For each constraint that even this solution violates, when it first does."""
        rows = zip(self.problem.rows.constraints, self.outside_mps() > 0, strict=True)
        return {constraint.name: float(self.nodes_s[outside.argmax()]) for constraint, outside in rows if outside.any()}

    def exceeds_duty(self) -> bool:
        """Whether some thruster fires for longer in a day than its starts, off-time and longest burn allow."""
        return duty_rows(self.problem.actuators, self.problem.intervals).excess(self.delta_v_mps) > _DUTY_TOLERANCE

    def by_thruster_mps(self, start_s: float = -np.inf, end_s: float = np.inf) -> Array:
        """The delta-v of each thruster between two times."""
        intervals = self.problem.intervals
        within_s = np.clip(intervals.end_s, start_s, end_s) - np.clip(intervals.start_s, start_s, end_s)
        weights = self.delta_v_mps * within_s / intervals.length_s
        return np.bincount(intervals.thruster, weights, len(self.problem.actuators)).astype(float)

    def spent_mps(self, start_s: float = -np.inf, end_s: float = np.inf) -> float:
        """The propellant between two times, in m/s of the most efficient thruster."""
        return float(self.by_thruster_mps(start_s, end_s) @ self.problem.actuators.propellant_weights)

    def thrust(self, start_s: float, end_s: float) -> Array:
        """The thrust between two times, as rows of a start, an end and the model's inputs."""
        intervals = self.problem.intervals
        used = (self.delta_v_mps > NEGLIGIBLE_MPS) & (intervals.end_s > start_s) & (intervals.start_s < end_s)
        intervals = intervals[used]
        inputs = self.problem.interval_inputs[used] * self.delta_v_mps[used, None]
        return np.column_stack([np.maximum(intervals.start_s, start_s), intervals.end_s, inputs])

    def burns(self, start_s: float = -np.inf, end_s: float = np.inf) -> list[Burn]:
        """Each thruster's delta-v in each stage as one burn. These burns need not satisfy the flight rules."""
        actuators = self.problem.actuators
        burns = self.impulses[(self.impulses.time_s >= start_s) & (self.impulses.time_s < end_s)]
        durations_s = burns.delta_v_mps / actuators.accelerations_mps2[burns.thruster]
        return [
            Burn(actuators.thrusters[k].name, centre_s - duration_s / 2, duration_s, actuators.thrusters[k].thrust_n)
            for k, centre_s, duration_s in zip(burns.thruster, burns.time_s, durations_s, strict=True)
        ]
