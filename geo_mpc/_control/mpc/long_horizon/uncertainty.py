"""The long horizon's margin for errors: how much of it is kept, and how much delta-v that may take."""

from dataclasses import replace

import numpy as np

from geo_mpc._control.mpc.lexicographic import allowances, dilated
from geo_mpc._control.mpc.long_horizon.relaxed import LongHorizon
from geo_mpc._control.mpc.long_horizon.solution import RelaxedSolution
from geo_mpc._control.mpc.margins import margins
from geo_mpc._control.navigation.dispersion import CovarianceAnalysis, Forecast
from geo_mpc._control.navigation.filter_state import FilterState
from geo_mpc._core.arrays import Array
from geo_mpc._physics.state import ORBIT, STATE
from geo_mpc._physics.station import offset_elements
from geo_mpc._physics.trajectory import State
from geo_mpc.problem._actuators import ControlIntervals
from geo_mpc.problem._constraints import INTEGRAL, NORTH_SOUTH
from geo_mpc.problem._limits import Allowance
from geo_mpc.problem._problem import ControlProblem


class MarginForErrors:
    """Adds the margin for errors to a long-horizon problem.

    It starts from a draft solution that ignores errors. The covariance analysis follows the burns of that draft.
    """

    def __init__(self, horizon: LongHorizon, draft: RelaxedSolution, filter_state: FilterState | None = None) -> None:
        self._horizon = horizon
        self._draft = draft
        start = horizon.start
        rows = horizon.rows
        model = horizon.model
        actuators = horizon.actuators
        elements = offset_elements(model.sky, model.longitude_rad, rows.nodes_s[:1], start.offsets[None, ORBIT])
        known = (horizon.scenario, filter_state, State(start.time_s, elements[0], start.mass_kg))
        self._analysis = CovarianceAnalysis(*known, model, rows, draft.burns(), start.committed, actuators.thrusters)
        own = margins(rows, horizon.blocks, actuators, horizon.options, analysis=self._analysis)
        assert own.errors is not None
        # A reference does not choose the individual burns that load the wheels, so the wheels' margin for errors is
        # left to the short horizon.
        on_orbit = [[constraint.axis != INTEGRAL] for constraint in rows.constraints]
        self._chance = chance = own.errors.scaled(np.broadcast_to(on_orbit, own.weights.shape))
        if any(thruster.electric for thruster in actuators.thrusters):
            # Small daily burns cause about the same dispersion however they are arranged, and their tangent planes
            # would make the programme dense. So σ is fixed here at its value for the draft, and only the short horizon
            # lets it vary.
            deviations_mps = np.linalg.norm(chance.components_mps(draft.impulses), axis=-1)
            zeros = 0 * chance.execution.offset
            execution = replace(chance.execution, offset=zeros, growth_ps=zeros)
            self._chance = replace(chance, navigation_mps=deviations_mps, execution=execution)
        limits = replace(
            draft.problem.limits, margin_weights=np.minimum(draft.problem.limits.margin_weights, own.weights)
        )
        self._problem = replace(draft.problem, limits=limits, chance=self._chance)

    def fixed_problem(self) -> ControlProblem:
        """The problem with the margin fixed at the draft's, which solves much faster than the chance constraint.

        The margin is capped, because one that no burn cycle can keep would drive the search to the shortest cycle.
        """
        limits = self._problem.limits
        max_mps = self._horizon.options.max_margin_fraction * limits.blocks.smallest(limits.limit_mps)
        parts_mps = self._chance.split_mps(np.minimum(self._chance.margin_mps(self._draft.impulses), max_mps))
        return replace(self._draft.problem, limits=limits.with_margins(parts_mps, self._chance.weights))

    def forecast(self) -> Forecast | None:
        """The covariance analysis about the draft, or None if the draft has no room for its errors.

        A draft that has room is also the optimum of the problem with errors.
        """
        draft = replace(self._draft, problem=self._problem)
        if draft.shortfall_mps().any() or draft.exits_s():
            return None
        # The short horizon restores the small parts of the margin that the draft lacks.
        rows = self._problem.rows
        limits = self._problem.limits
        tightened_mps = limits.limit_mps - limits.blocks.by_node(self._chance.margin_mps(draft.impulses))
        scales = tightened_mps / np.maximum(rows.distances_mps(draft.states_mps), tightened_mps)
        return self._analysis, rows.deviations_mps(draft.states_mps) * scales[..., None]

    def solve(self, intervals: ControlIntervals) -> tuple[RelaxedSolution, Array]:
        """Solve with the chance constraint, and also return the fraction of the margin kept, by constraint and day.

        A larger allowance is granted only if the solution then meets the stated risk. Otherwise the higher risk is
        accepted and reported.
        """
        horizon = self._horizon
        options = horizon.options
        chance = self._chance
        # The first planes are tilted toward every thruster, so that one that the draft leaves idle has errors too.
        components_mps = chance.components_mps(self._draft.impulses)
        components_mps[..., 1:] += components_mps[..., 1:].mean(axis=-1, keepdims=True)
        chance.add_tangents(components_mps, chance.sigmas > 0)

        usual = self._allowances(0.0)
        solution = horizon.solve(
            replace(self._problem, intervals=intervals, allowances=self._allowances(options.risk_allowance_mps))
        )
        # The first weeks are left out of the test, because no propellant can shorten the thrusters' calibration.
        later = horizon.rows.nodes_s[horizon.blocks.first_nodes] > horizon.start.time_s + options.allowance_span_s
        if solution.shortfall_mps()[:, later | ~later.any()].any() and solution.exhausts(usual):
            solution = horizon.solve(replace(solution.problem, allowances=usual))
        # The margin is also reduced if an allowance is active, because that allowance's multiplier would inflate the
        # costates that the short horizon follows.
        if not (solution.shortfall_mps().any() or solution.exhausts(solution.problem.allowances)):
            return solution, np.ones(chance.sigmas.shape)
        attained = solution.clearance_mps() / np.maximum(chance.margin_mps(solution.impulses), 1e-9)
        lost = np.clip(1 - attained / options.relaxation_ratio, 0.0, 1.0) * (attained < 1) * (chance.sigmas > 0)
        kept = 1 - dilated(lost, 1, 1)
        limits = replace(solution.problem.limits, margins_mps=solution.problem.limits.margins_mps * (kept == 1))
        return horizon.solve(replace(solution.problem, limits=limits, chance=chance.scaled(kept))), kept

    def _allowances(self, extra_mps: float) -> list[Allowance]:
        """The draft's allowances, and a limit on the delta-v that the margin may add.

        That limit provides for reducing the inclination once, by the size of its margin.
        """
        horizon = self._horizon
        north_south = [constraint.axis == NORTH_SOUTH for constraint in horizon.rows.constraints]
        error_mps = np.zeros(STATE.size)
        error_mps[STATE.ix] = self._chance.margin_mps(self._draft.impulses)[north_south].max(initial=0.0)
        whole_s = horizon.rows.nodes_s[None, [0, -1]]
        added = allowances(horizon.actuators, whole_s, self._draft.by_thruster_mps(), error_mps, horizon.options)
        return [*self._draft.problem.allowances, *(replace(a, limit_mps=a.limit_mps + extra_mps) for a in added)]
