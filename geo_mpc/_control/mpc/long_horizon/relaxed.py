"""The long-horizon problem: months at once, with throttling allowed and no minimum on-times or start counts.

The reference trajectory, the lower bound, the budget and the trade study of a relocation all solve this one problem.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geo_mpc._control.mpc.lexicographic import dilated
from geo_mpc._control.mpc.long_horizon.linearisation import first_guess, is_near, unavoidable_figure_of_eight_rad
from geo_mpc._control.mpc.long_horizon.solution import RelaxedSolution
from geo_mpc._control.mpc.margins import margins
from geo_mpc._control.mpc.options import OPTIONS, PlannerOptions
from geo_mpc._control.timetable import Timetable, shadow_spans
from geo_mpc._core.arrays import Array, grid_between, intersect_spans
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_SPEED_MPS, HOUR_S
from geo_mpc._core.solvers.sparse import solve_sparse
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.rules import release_s
from geo_mpc.models._model import StatePath, path_through
from geo_mpc.models._outputs import figure_of_eight_rad
from geo_mpc.models._transitions import Transitions
from geo_mpc.problem._actuators import Actuators, ControlIntervals
from geo_mpc.problem._constraints import INTEGRAL, NORTH_SOUTH, StateConstraint
from geo_mpc.problem._initial_condition import InitialCondition
from geo_mpc.problem._integrals import linear_dynamics, remaining_inputs
from geo_mpc.problem._limits import Blocks, SoftLimits
from geo_mpc.problem._problem import ConstraintRows, ControlProblem
from geo_mpc.problem._sparse_form import SparseForm


@dataclass(frozen=True)
class Resolution:
    """The steps of the control intervals, the constraint nodes and the stages. Each divides the next."""

    interval_s: float
    node_s: float
    stage_s: float
    gap: float = 5e-4
    """The solver's relative duality gap."""
    finest: int = 3
    """The largest number of pieces into which a step is divided, for a thruster that may seldom fire."""
    optimistic: bool = False
    """Whether this is for a lower bound, in which only the umbra counts as eclipse and daily duty is unlimited."""


# Half an orbit is 12.38 fine steps or 5.38 usual ones, so the intervals sample the orbit's ascending and descending
# nodes in a golden-ratio sequence. With nearly a whole number of steps, one of the two would be favoured for days on
# end, and the solution would wander to exploit that.
FINE = Resolution(3480.0, 3480.0, 3 * 3480.0)
USUAL = Resolution(8000.0, 8000.0, 4 * 8000.0, finest=5)


class LongHorizon:
    """The long-horizon problem, linearised over one span. It knows in advance of any failures in its scenario."""

    def __init__(
        self,
        start: InitialCondition,
        end_s: float,
        constraints: Sequence[StateConstraint],
        actuators: Actuators,
        resolution: Resolution = USUAL,
        reference: StatePath | None = None,
        options: PlannerOptions = OPTIONS,
    ) -> None:
        self.scenario = scenario = actuators.scenario
        self.start = start
        self.end_s = end_s
        self.actuators = actuators
        self.options = options
        self.rescales = True
        """Whether other units and solvers are tried if PIQP fails, as it does on a runaway drift."""
        reference = reference or first_guess(scenario, start, end_s, constraints, actuators.thrusters, options)
        self.model = linear_dynamics(scenario, start.mass_kg, reference)
        self.resolution = resolution if resolution.optimistic or not self._is_narrow(constraints) else FINE
        self.rows = ConstraintRows.on_grid(self.model, constraints, self._grid_s(self.resolution.node_s))
        self.blocks = Blocks.of(self.rows.nodes_s, DAY_S)
        self.transitions = Transitions(self.model, self.rows.nodes_s, longest_s=2 * HOUR_S)

        eclipses_s = self.transitions.eclipses_s
        shadows_s = eclipses_s[:, 1:3] if resolution.optimistic else shadow_spans(eclipses_s)
        timetable = Timetable(scenario, start.committed, start.time_s, end_s, shadows_s)
        self.open_spans = [timetable.open_spans(thruster) for thruster in actuators.thrusters]

        self._needs_duty = False

    def problem(self, burn_days: Sequence[Array] | None = None, with_margins: bool = True) -> ControlProblem:
        """Build the control problem. `burn_days` restrict each thruster further than the flight rules do."""
        start = self.start
        scenario = self.scenario
        committed_thrust = remaining_inputs(scenario, start.committed, scenario.thrusters, start.time_s, start.mass_kg)
        return ControlProblem(
            self.model,
            self.transitions,
            GEO_SPEED_MPS * start.state(scenario),
            self.actuators,
            self.intervals(burn_days),
            self.rows,
            self._limits(with_margins),
            start.committed,
            committed_thrust,
        )

    def solve(self, problem: ControlProblem) -> RelaxedSolution:
        """Solve a problem.

        The duty rows and the tangent planes of the chance constraint slow the solver, so they are added only if a
        solution violates them.
        """
        stages_s = self._stages_s(problem.intervals)
        # A smaller violation is within the error of the linear model, so it may not be real.
        tolerance_mps = self.options.model_margin_fraction * self.blocks.smallest(self.rows.radius_mps)
        # One round of added rows is enough, because the short horizon can correct the error that remains.
        for _ in range(2):
            form = SparseForm(problem, stages_s, self._needs_duty)
            found = solve_sparse(form.programme, self.resolution.gap, self.scenario.controller.solver, self.rescales)
            violation_mps = form.violation_mps(found)
            solution = RelaxedSolution(
                problem,
                form.delta_v_mps(found),
                form.impulses(found),
                form.states_mps(found),
                stages_s,
                form.costates(found),
                float(form.programme.cost @ found.x),
                violation_mps * (violation_mps > tolerance_mps),
                self.options,
            )
            lacks_duty = not (self._needs_duty or self.resolution.optimistic) and solution.exceeds_duty()
            self._needs_duty |= lacks_duty
            if not (self._add_tangents(solution, form.margin_mps(found)) or lacks_duty):
                break
        return solution

    def solve_about_itself(self, solve: Callable[["LongHorizon"], RelaxedSolution]) -> RelaxedSolution:
        """Solve, and linearise again about the solution, until the solution is near its linearisation."""
        horizon = self
        solution = solve(horizon)
        for _ in range(self.options.max_linearisations - 1):
            nodes_s = solution.nodes_s
            states = solution.states_mps / GEO_SPEED_MPS
            if is_near(self.scenario, nodes_s, states - horizon.model.reference(nodes_s), self.options):
                break
            reference = path_through(nodes_s, states)
            horizon = LongHorizon(
                self.start, self.end_s, self.rows.constraints, self.actuators, self.resolution, reference, self.options
            )
            solution = solve(horizon)
        return solution

    def _grid_s(self, step_s: float) -> Array:
        return grid_between(self.start.time_s, self.end_s, step_s)

    def _limits(self, with_margins: bool) -> SoftLimits:
        options = self.options
        rows = self.rows
        signals = np.array([[constraint.signal_names[0]] for constraint in rows.constraints])
        is_longitude = np.array([[constraint.is_on_longitude] for constraint in rows.constraints])
        inclination = self.model.reference(rows.nodes_s)[:, STATE.inclination]
        figure_rad = unavoidable_figure_of_eight_rad(self.scenario, inclination, self.actuators.thrusters)
        limit_mps = rows.radius_mps + GEO_SPEED_MPS * figure_rad * (signals == "longitude")

        own = margins(rows, self.blocks, self.actuators, options)
        margin_mps = own.model_mps + own.reserve_mps
        room_mps = self.blocks.smallest(rows.radius_mps) - margin_mps
        # A daily oscillation may peak between two nodes, which needs a margin. The latitude is exempt, because the next
        # burn corrects it at no extra cost.
        oscillates = ~np.isin(signals, ["latitude", "node_longitude", "daily_mean_longitude"])
        oscillates &= [[constraint.axis != INTEGRAL] for constraint in rows.constraints]
        between_mps = oscillates * room_mps * (1 - np.cos(EARTH_RATE_RADPS * self.resolution.node_s / 2))
        # Daily north-south burns steer the longitude at almost no cost, so many plans then cost the same. A lightly
        # weighted margin selects one near the centre of the box.
        is_daily = any(thruster.electric and not thruster.throttle for thruster in self.actuators.thrusters)
        is_centred = is_daily and any(constraint.axis == NORTH_SOUTH for constraint in rows.constraints)
        centring_mps = is_centred * is_longitude * options.centring_fraction * (room_mps - between_mps)
        unit = self.actuators.penalty_unit(rows.nodes_s)
        return SoftLimits(
            self.blocks,
            limit_mps,
            margins_mps=with_margins * np.array([centring_mps, margin_mps + between_mps]),
            margin_weights=np.array([np.full(own.weights.shape, options.centring_weight), own.weights]),
            violation_weights=np.full(len(signals), unit * options.violation_weight),
        )

    def _add_tangents(self, solution: RelaxedSolution, modelled_mps: Array) -> bool:
        """Add tangent planes where the programme clearly underestimated a margin for which there is no room."""
        if (chance := solution.problem.chance) is None or not chance.depends_on_burns:
            return False
        is_short = solution.shortfall_mps(modelled_mps) > 0
        components_mps = chance.components_mps(solution.impulses)
        return bool(chance.add_tangents(components_mps, dilated(is_short, 3, 3)))

    def _is_narrow(self, constraints: Sequence[StateConstraint]) -> bool:
        """Whether a limit is small, or the twice-daily figure of eight takes over a tenth of the longitude box."""
        ends_s = np.array([self.start.time_s, self.end_s])
        figure_rad = figure_of_eight_rad(self.model.reference(ends_s)[:, STATE.inclination]).max()
        on_orbit = [constraint for constraint in constraints if constraint.axis != INTEGRAL]
        radii = [(c, c.radius_at(ends_s).min()) for c in on_orbit if c.is_on_longitude or c.applies_at(ends_s).any()]
        return any(
            GEO_SPEED_MPS * radius < self.options.narrow_mps
            or (c.signal_names == ("longitude",) and figure_rad > radius / 10)
            for c, radius in radii
        )

    def intervals(self, burn_days: Sequence[Array] | None) -> ControlIntervals:
        """The control intervals in which each thruster may fire, with its thrust reduced by any failure."""
        failures = self.scenario.failures
        edges_s = np.clip([(f.time_s, f.end_s) for f in failures], self.start.time_s, self.end_s)
        grid_s = np.union1d(self._grid_s(self.resolution.interval_s), edges_s)
        spans = self.open_spans if burn_days is None else list(map(intersect_spans, self.open_spans, burn_days))
        intervals = ControlIntervals.on_grid(grid_s, spans, self.actuators.accelerations_mps2, self.resolution.finest)
        names = np.array([thruster.name for thruster in self.actuators.thrusters])[intervals.thruster]
        releases_s = np.array([release_s(self.scenario, thruster) for thruster in self.actuators.thrusters])
        fractions = 1.0 * (intervals.centre_s > releases_s[intervals.thruster])
        for failure in failures:
            during = (intervals.centre_s > failure.time_s) & (intervals.centre_s < failure.end_s)
            affected = during & (names == failure.thruster)
            fractions[affected] = np.minimum(fractions[affected], failure.thrust_fraction)
        intervals = replace(intervals, acceleration_mps2=fractions * intervals.acceleration_mps2)
        return self.actuators.fanned(
            intervals[fractions > 0], 0.0 if self.resolution.optimistic else self.options.wheel_fill_s
        )

    def _stages_s(self, intervals: ControlIntervals) -> Array:
        stages_s = self._grid_s(self.resolution.stage_s)
        kept = np.arange(len(stages_s)) % 3 == 0  # Where no thruster may fire, three stages become one.
        after = np.searchsorted(stages_s, intervals.centre_s)
        kept[np.concatenate([after - 1, after, [-1]])] = True
        return stages_s[kept]
