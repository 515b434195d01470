"""Sets up one short horizon, and checks a plan for it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geo_mpc._control.interface import Situation
from geo_mpc._control.mpc.long_horizon.reference import Reference
from geo_mpc._control.mpc.margins import margins
from geo_mpc._control.mpc.short_horizon.prediction import Prediction
from geo_mpc._control.mpc.short_horizon.terminal import terminal_cost
from geo_mpc._control.mpc.short_horizon.timing import Timing
from geo_mpc._control.navigation.dispersion import CovarianceAnalysis, Forecast
from geo_mpc._control.navigation.filter_state import is_uncertain
from geo_mpc._control.timetable import Timetable, shadow_spans
from geo_mpc._core.arrays import Array, grid_between, intersect_spans
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS, HOUR_S
from geo_mpc._physics.forces.shadow import eclipses
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.burns import Burn, thrust_spans
from geo_mpc._scenario.scenario import nominal_propagator
from geo_mpc._scenario.windows import NO_SPANS
from geo_mpc.models._model import path_through
from geo_mpc.problem._actuators import Actuators, ControlIntervals
from geo_mpc.problem._flown import FlownSignals
from geo_mpc.problem._integrals import flown_momentum_nms, remaining_inputs, running_sums_ns
from geo_mpc.problem._limits import Blocks, SoftLimits
from geo_mpc.problem._problem import ConstraintRows, ControlProblem


class ShortHorizon:
    """The data of one short-horizon problem: its nodes, prediction model, margins, terminal cost and allowances."""

    def __init__(self, situation: Situation, actuators: Actuators, reference: Reference, timing: Timing) -> None:
        self._scenario = scenario = actuators.scenario
        self._reference = reference
        self.options = options = reference.solution.options
        self.situation = situation
        self.actuators = actuators
        self.timing = timing
        state = situation.state
        filter_state = situation._filter_state
        self._thrusters = filter_state.calibrated(scenario, scenario.thrusters) if filter_state else scenario.thrusters
        self._propagator = filter_state.propagator(scenario) if filter_state else nominal_propagator(scenario)
        solution = reference.solution
        self._model = model = solution.problem.model
        offsets = model.offsets(np.array([state.time_s]), state.elements[None])[0]
        self._x0 = replace(situation._start, offsets=offsets).state(scenario)

        self.rows = ConstraintRows.on_grid(
            model, solution.problem.rows.constraints, self._grid_s(), self._expected_path
        )
        nodes_s = self.rows.nodes_s
        self._committed_thrust = remaining_inputs(
            scenario, situation.burns, self._thrusters, state.time_s, state.mass_kg
        )
        self.prediction = self._predict()
        shadows_s = NO_SPANS
        if not scenario.rules.electric_in_eclipse:
            shadows_s = shadow_spans(eclipses(model.sky, state.keplerian, state.time_s, timing.end_s))
        # The wheels' momentum peaks where a burn ends. Burns that load the wheels are therefore kept one node spacing
        # apart, so that a node samples the peak before the next burn reduces it.
        self.timetable = Timetable(scenario, situation.burns, state.time_s, timing.end_s, shadows_s, options.node_s)

        analysis = self._analysis(solution.burns(state.time_s, timing.end_s)) if is_uncertain(scenario) else None
        blocks = Blocks.of(nodes_s, max(options.block_s, (timing.end_s - state.time_s) / options.max_blocks))
        self.margins = own = margins(self.rows, blocks, actuators, options, timing.next_plan_s, analysis)
        # Where the reference had to relax a limit or reduce the margin for errors, this horizon does the same.
        self._chance = own.errors and own.errors.scaled(blocks.smallest(reference.kept_margin_at(nodes_s)))
        unit = actuators.penalty_unit(nodes_s)
        self._limits = SoftLimits(
            blocks,
            limit_mps=self.rows.radius_mps + reference.relaxation_at(nodes_s) - blocks.by_node(own.model_mps),
            margins_mps=own.reserve_mps[None],
            margin_weights=own.weights[None],
            violation_weights=np.full(len(self.rows.constraints), unit * options.violation_weight),
        )
        errors_matter = self._chance is not None and reference.forecast is None
        last_mps = self._limits.limit_mps[:, -1]
        self._terminal = terminal_cost(solution, self.rows, last_mps, timing.next_plan_s, errors_matter)
        self._allowances = solution.allowances(actuators, state.time_s, timing.end_s, self._x0)

    def problem(self, burn_days: Sequence[Array] | None, actuators: Actuators | None = None) -> ControlProblem:
        """Build the control problem, with each thruster restricted to its `burn_days` if they are given."""
        actuators = actuators or self.actuators
        spans = [self.timetable.open_spans(thruster) for thruster in actuators.thrusters]
        spans = spans if burn_days is None else list(map(intersect_spans, spans, burn_days))
        nodes_s = self.rows.nodes_s
        grid_s = grid_between(nodes_s[0], nodes_s[-1], self._scenario.controller.slot_s)
        # Far beyond the control horizon, three intervals become one.
        far = grid_s > self.timing.control_end_s + self.options.tail_days * DAY_S
        grid_s = grid_s[~far | (np.arange(len(grid_s))[::-1] % 3 == 0)]
        return ControlProblem(
            self._model,
            self._reference.solution.problem.transitions,
            GEO_SPEED_MPS * self._x0,
            actuators,
            actuators.fanned(
                ControlIntervals.on_grid(grid_s, spans, actuators.accelerations_mps2), self.options.wheel_fill_s
            ),
            self.rows,
            self._limits,
            self.situation.burns,
            self._committed_thrust,
            self._terminal,
            chance=self._chance,
            allowances=self._allowances,
        )

    def forecast(self, planned_mps: Array, burns: Sequence[Burn]) -> Forecast:
        """The covariance analysis about a plan. Beyond its control horizon, the reference's burns are expected."""
        later = self._reference.solution.burns(self.timing.control_end_s, self.timing.end_s)
        planned = [burn for burn in burns if burn.start_s < self.timing.control_end_s]
        return self._analysis(planned + later), self.rows.deviations_mps(planned_mps)

    def keeps_margins(self, planned_mps: Array, tightened_mps: Array, situation: Situation, until_s: float) -> bool:
        """Whether a plan still keeps enough of its margins to continue until `until_s`.

        The difference between the new estimate and the plan is propagated forward, and added to the planned states.
        """
        now_s = situation.state.time_s
        nodes_s = self.rows.nodes_s
        error_mps = GEO_SPEED_MPS * situation._start.state(self._scenario)
        error_mps = error_mps - path_through(nodes_s, planned_mps)(np.array([now_s]))
        moved_mps = planned_mps + self._model.propagated(np.tile(error_mps, (len(nodes_s), 1)), nodes_s - now_s)
        # Until the next correction has taken effect, only the reserve may be lost. After that, half of the margins may
        # be lost.
        uncorrected = nodes_s <= until_s + DAY_S / 2
        reserve_mps = self._limits.blocks.by_node(self.margins.reserve_mps).max(axis=1, keepdims=True)
        allowed_mps = np.where(uncorrected, tightened_mps + reserve_mps, (tightened_mps + self._limits.limit_mps) / 2)
        allowed_mps = np.maximum(np.minimum(allowed_mps, self._limits.limit_mps), self.rows.distances_mps(planned_mps))
        ahead = (nodes_s >= now_s) & (nodes_s <= max(self.timing.next_plan_s + DAY_S / 2, self.timing.end_s - DAY_S))
        return bool((self.rows.distances_mps(moved_mps) <= allowed_mps)[:, ahead].all())

    def check(self, planned_mps: Array, burns: Sequence[Burn], until_s: float) -> list[str]:
        """Fly a plan on the nonlinear propagator, and name the constraints that it violates unintentionally.

        If there are any, the difference from the linear prediction is added to the model for the next attempt, and
        their limits are tightened.
        """
        state = self.situation.state
        rows = self.rows
        start = self.situation._start
        burns = [*start.committed, *burns]
        flown = self._propagator.fly(state, until_s, thrust_spans(burns, self._thrusters))
        wheels = flown_momentum_nms(self._scenario, flown, start.momentum_nms, burns, self._thrusters, self._propagator)
        added_ns = running_sums_ns(self._scenario, burns, flown.times_s)
        sums_ns = {name: start.sums_ns.get(name, 0.0) + each for name, each in added_ns.items()}
        signals = FlownSignals(flown, self._model.sky, self._model.longitude_rad, wheels, sums_ns)
        planned_deviations_mps = rows.deviations_mps(planned_mps)
        defects_mps = np.zeros(rows.g_mps.shape)
        limit_mps = self._limits.limit_mps.copy()
        violated = []
        for c, constraint in enumerate(rows.constraints):
            times_s, deviations = signals.measure(constraint)
            judged = constraint.applies_at(times_s) & (times_s > rows.nodes_s[1])
            nodes = np.flatnonzero(rows.applies[c])
            if not judged.any() or not len(nodes):
                continue
            times_s = times_s[judged]
            true_mps = constraint._mps_per_unit * deviations[judged]
            signal = slice(len(constraint.signal_names))
            predicted_mps = path_through(rows.nodes_s[nodes], planned_deviations_mps[c, nodes, signal])(times_s)
            defects_mps[c, :, signal] = path_through(times_s, true_mps - predicted_mps)(rows.nodes_s)
            sizes_mps = constraint.distances(np.array([true_mps, predicted_mps]))
            true_excess_mps, predicted_excess_mps = sizes_mps - constraint._mps_per_unit * constraint.radius_at(times_s)
            excess_mps = (true_excess_mps * (predicted_excess_mps <= 0)).max()
            if excess_mps > 0:
                violated.append(constraint.name)
                # The excess may lie between two nodes, where even the corrected model misses it, so the limit is
                # tightened too.
                limit_mps[c, rows.nodes_s > rows.nodes_s[0] + HOUR_S] -= min(
                    2 * excess_mps, self.margins.model_mps[c].max()
                )
        if violated:
            self.rows = replace(rows, g_mps=rows.g_mps + defects_mps)
            self._limits = replace(self._limits, limit_mps=limit_mps)
        return violated

    def _analysis(self, burns: Sequence[Burn]) -> CovarianceAnalysis:
        situation = self.situation
        known = (self._scenario, situation._filter_state, situation.state)
        return CovarianceAnalysis(*known, self._model, self.rows, burns, situation.burns, self.actuators.thrusters)

    def _grid_s(self) -> Array:
        """The times of the nodes. They are further apart on days that will be planned again before they are flown."""
        now_s = self.situation.state.time_s
        timing = self.timing
        node_s = self.options.narrow_node_s if self._reference.is_narrow else self.options.node_s
        # No reserve is kept in the mission's last days, so nothing would cover a peak between coarse nodes there.
        is_last = timing.end_s > self._scenario.duration_s - 2 * DAY_S
        near_s = (
            timing.end_s if is_last or self._reference.is_narrow else min(timing.next_plan_s + DAY_S / 2, timing.end_s)
        )
        return np.union1d(grid_between(now_s, near_s, node_s), grid_between(near_s, timing.end_s, 2 * node_s))

    def _expected_path(self, times_s: Array) -> Array:
        """The reference trajectory, shifted to the satellite's present inclination and longitude."""
        path = self._reference.solution.path(np.append(self.situation.state.time_s, times_s))
        error = self._x0 - path[0]
        error[STATE.semi_major_axis] = 0.0
        error[STATE.eccentricity] = 0.0
        return path[1:] + error

    def _predict(self) -> Prediction:
        state = self.situation.state
        model = self._model
        nodes_s = self.rows.nodes_s
        path = self._expected_path(nodes_s)
        phases_rad = model.station_phase_rad(nodes_s) + path[:, STATE.mean_longitude]
        prediction = Prediction(model, nodes_s, phases_rad, path[:, STATE.inclination].mean(axis=0))

        def forced_mps(thrust: Array) -> Array:
            return prediction.forced_mps(prediction.of_spans(thrust[:, :2], thrust[:, 2:]))

        committed_mps = forced_mps(self._committed_thrust)
        expected_mps = committed_mps + forced_mps(self._reference.solution.thrust(nodes_s[0], nodes_s[-1]))
        transitions = self._reference.solution.problem.transitions
        free = transitions.free_response(self._x0, nodes_s, path_through(nodes_s, expected_mps / GEO_SPEED_MPS))
        if model.srp_m2pkg:
            # The radiation pressure has changed since the model was built, because propellant has been used and the
            # filter has refined its estimate.
            change = self._propagator.srp_m2 / state.mass_kg / model.srp_m2pkg - 1
            free += change * model.propagated(model.radiation_response(nodes_s), nodes_s - nodes_s[0])
        prediction.free_mps = np.asfortranarray(GEO_SPEED_MPS * free + committed_mps)
        return prediction
