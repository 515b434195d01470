"""The quadratic programme of Losa (2007): minimum integral of thrust squared, in a box that narrows ahead."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from geo_mpc._control.baselines.authority import Axis, planning_limits_rad, refusal
from geo_mpc._control.baselines.hill import angle_rows
from geo_mpc._control.baselines.steps import step_edges_s, step_effects
from geo_mpc._control.interface import Situation
from geo_mpc._control.scheduling.profile import max_accelerations_mps2, schedule_burns
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS
from geo_mpc._core.errors import SolverError
from geo_mpc._core.solvers.through_cvxpy import solve_problem
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.models._registry import MODELS
from geo_mpc.models._response import propagated
from geo_mpc.models._transitions import Transitions

# Units of the programme: about a day's drift, and the acceleration that undoes it in a day.
OFFSET_UNIT = 1e-4
THRUST_UNIT_MPS2 = OFFSET_UNIT * GEO_SPEED_MPS / DAY_S
_SLACK_WEIGHT = 1e3
_SIDES = 6  # Pairs of parallel sides of the polygon that stands for a circle.
_MAX_STEPS = 3000


@dataclass(frozen=True)
class Horizon:
    """How far each plan looks, how much of it is flown, and in what steps."""

    length_s: float
    flown_s: float
    step_s: float
    narrowing: float

    @classmethod
    def of(cls, scenario: Scenario, step_days: float | None, narrowing: float) -> "Horizon":
        """That of Losa (2007) unless the scenario says otherwise. It always covers the next firing opportunity."""
        tuning = scenario.controller
        thrusters = scenario.thrusters
        every_days = max(axis(scenario, thrusters).every_days for axis in (Axis.north_south, Axis.east_west))
        fixed = tuning.horizon == "fixed"
        min_days = every_days + 1 if every_days > 1 else 0
        days = tuning.horizon_days or (1.0 if fixed else max(5.0, every_days + 3.0, tuning.replan_days or 0))
        flown_days = days if fixed else tuning.replan_days or min(days, 1.0)
        if days < min_days:
            reason = f"must look past the next day on which the rules let it fire, but looks {days:g} days ahead"
            raise refusal(scenario, reason, f"Use a receding horizon of at least {min_days} days.")
        if flown_days > days:
            raise refusal(scenario, "cannot fly more than it has planned", "Lower controller.replan_days.")
        step_days = step_days or (0.01 if days <= 1 else 0.02 if days <= 5 else 0.04)
        if days / step_days > _MAX_STEPS:
            raise refusal(scenario, f"takes {_MAX_STEPS} steps a plan at most", "Shorten controller.horizon_days.")
        return cls(days * DAY_S, flown_days * DAY_S, step_days * DAY_S, narrowing)

    def edges_s(self, now_s: float) -> Array:
        return step_edges_s(now_s, now_s + self.length_s + 1e-3, self.step_s)

    def until_s(self, now_s: float) -> float:
        """When the next plan is due. A failure does not put the plans out of step with the days."""
        return round(((now_s + 1) // self.flown_s + 1) * self.flown_s, 6)


class EnergyProgramme:
    """The coasting path over one horizon. A method adds how thrust changes it, and solves."""

    def __init__(
        self, scenario: Scenario, propagator: Propagator, situation: Situation, horizon: Horizon, windows: bool = True
    ) -> None:
        """Without `windows`, thrust may be planned at times that the rules close."""
        self._scenario = scenario
        self._situation = situation
        self._horizon = horizon
        state = situation.state
        self.edges_s = edges_s = horizon.edges_s(state.time_s)
        model = MODELS[scenario.controller.model](propagator, scenario.station.longitude_rad, state.mass_kg)
        transitions = Transitions(model, edges_s)
        self.phase_rad = model.phase_rad(edges_s)
        self.shadows_s = transitions.eclipses_s[:, [0, 3]]
        x0 = model.offsets(edges_s[:1], state.elements[None])[0]
        self._coast = (transitions.free_response(x0, edges_s) + self._committed_response())[1:]
        C, c = model.outputs(edges_s[1:])
        self._coast_angles = np.vecdot(C[:, :2], self._coast[:, None]) + c[:, :2]
        self.max_mps2 = max_accelerations_mps2(scenario, situation, edges_s, self.shadows_s)
        if not windows:
            self.max_mps2[:] = [thruster.thrust_n / state.mass_kg for thruster in situation.thrusters]
        self.directions = np.array([thruster.direction_rtn for thruster in situation.thrusters]).T
        self.thrust = cp.Variable(self.max_mps2.size)
        """By step, then by thruster."""

    def _committed_response(self) -> Array:
        """What the committed burns add at each edge."""
        situation = self._situation
        edges_s = self.edges_s
        directions = {thruster.name: thruster.direction_rtn for thruster in self._scenario.thrusters}
        rtn_mps2 = np.zeros((len(edges_s) - 1, 3))
        for burn in situation.burns:
            if burn.end_s > edges_s[0]:
                share = np.diff(np.clip(edges_s, burn.start_s, burn.end_s)) / np.diff(edges_s)
                rtn_mps2 += np.outer(share * burn.thrust_n / situation.state.mass_kg, directions[burn.thruster])
        changes = np.vecdot(step_effects(self.phase_rad[0], edges_s), rtn_mps2[:, None])
        return propagated(np.vstack([np.zeros(STATE.size), np.cumsum(changes, axis=0)]), edges_s - edges_s[0])

    def _limits(self) -> tuple[Array, Array, Array]:
        """At each node: the rows of the offsets that are limited, their values when coasting, and their limits."""
        station = self._scenario.station
        count = len(self._coast)
        rows = [angle_rows(self.phase_rad[1:])]
        limits = [planning_limits_rad(self._scenario, self._horizon.flown_s)]
        values = [self._coast_angles]
        turns_rad = np.arange(_SIDES) * np.pi / _SIDES
        kept = limits[0][1] / station.half_widths_rad[1] * np.cos(np.pi / (2 * _SIDES))
        inclination_rad = station.max_inclination_deg and np.radians(station.max_inclination_deg)
        for columns, cap in ((STATE.eccentricity, station.max_eccentricity), (STATE.inclination, inclination_rad)):
            if cap:
                sides = np.column_stack([np.cos(turns_rad), np.sin(turns_rad)]) @ np.eye(STATE.size)[columns]
                rows.append(np.tile(sides, (count, 1, 1)))
                values.append(self._coast @ sides.T)
                limits.append(np.full(_SIDES, kept * cap))
        width = 1 - self._horizon.narrowing * (self.edges_s[1:] - self.edges_s[0]) / self._horizon.length_s
        return np.hstack(rows), np.hstack(values), np.outer(width, np.concatenate(limits))

    def solve(self, change: cp.Expression, motion: list[cp.Constraint], solvers: list[str]) -> Array:
        """The optimal acceleration, by step and thruster.

        `change` is what thrust adds to the offsets, node by node, under the constraints of `motion`. A solver that
        stalls is removed from `solvers`, because it would stall on the next plans too.
        """
        rows, values, limits = self._limits()
        # The box is soft, so that there is a plan from any state.
        slack = cp.Variable(limits.size)
        reached = blocks(rows) @ change + values.ravel() / OFFSET_UNIT - slack
        room = limits.ravel() / OFFSET_UNIT
        # min Σ u[k]² Δt[k] + weight Σ slack²,  with  0 ≤ u ≤ u_max  and  |C x[k] + c[k] - slack| ≤ bound[k].
        steps = np.diff(self.edges_s) / self._horizon.step_s
        energy = cp.sum(cp.multiply(np.repeat(steps, self.max_mps2.shape[1]), cp.square(self.thrust)))
        bounds = [
            self.thrust >= 0,
            self.thrust <= self.max_mps2.ravel() / THRUST_UNIT_MPS2,
            reached <= room,
            reached >= -room,
        ]
        weight = _SLACK_WEIGHT / min(room.min(), 0.5) ** 2
        # Far outside the box, the full penalty can make the problem too ill-conditioned for a solver.
        for softer in (1.0, 1e-3, 1e-6):
            problem = cp.Problem(cp.Minimize(energy + softer * weight * cp.sum_squares(slack)), motion + bounds)
            try:
                del solvers[: solvers.index(solve_problem(problem, solvers))]
            except SolverError:
                del solvers[:-1]
                continue
            thrust_mps2 = self.thrust.value.reshape(self.max_mps2.shape) * THRUST_UNIT_MPS2
            return np.clip(thrust_mps2, 0, self.max_mps2)
        day = self.edges_s[0] / DAY_S
        raise SolverError(f"{solvers[0]} found no plan on day {day:.1f} ({problem.status}). Try a wider box, or mpc.")

    def burns(self, thrust_mps2: Array, until_s: float) -> list[Burn]:
        """Legal burns for the part of a solution that is flown."""
        count = np.count_nonzero(self.edges_s[:-1] < until_s)
        names = [thruster.name for thruster in self._situation.thrusters]
        by_thruster_mps2 = dict(zip(names, thrust_mps2[:count].T, strict=True))
        edges_s = np.minimum(self.edges_s[: count + 1], until_s)
        return schedule_burns(self._scenario, self._situation, edges_s, by_thruster_mps2)


def blocks(matrices: Array) -> sparse.csr_array:
    """The block-diagonal matrix of a stack."""
    count = len(matrices)
    matrix = sparse.bsr_array((matrices, np.arange(count), np.arange(count + 1))).tocsr()
    matrix.eliminate_zeros()
    return matrix
