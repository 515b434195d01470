"""One horizon of the control problem, for users to read, change, solve and fly."""

import dataclasses
from collections.abc import Iterable
from functools import cached_property

import casadi as ca
import cvxpy as cp
import numpy as np

from geo_mpc._applications.runs.cvxpy_form import CvxpyForm, Trial, is_in_box, with_defects
from geo_mpc._applications.runs.extensions import extended
from geo_mpc._applications.runs.run import Run
from geo_mpc._applications.runs.simulate import require_thrusters
from geo_mpc._control.interface import Situation
from geo_mpc._control.mpc.controller import Mpc
from geo_mpc._control.mpc.options import OPTIONS
from geo_mpc._control.mpc.pulses.nonlinear import SwitchingProblem, switching_problem
from geo_mpc._control.mpc.pulses.refinement import Schedule
from geo_mpc._control.mpc.pulses.search import PulseSearch
from geo_mpc._control.mpc.short_horizon.timing import FiringOpportunities
from geo_mpc._control.navigation.filter_state import FilterState, is_uncertain
from geo_mpc._core.arguments import number
from geo_mpc._core.arrays import Array, grid_between
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS
from geo_mpc._core.errors import InputError
from geo_mpc._scenario.burn_table import part_within
from geo_mpc._scenario.burns import Burn, thrust_spans
from geo_mpc._scenario.rules import Violation
from geo_mpc._scenario.scenario import Scenario, initial_state, nominal_propagator
from geo_mpc._simulation.closed_loop import announced_thrusters, fly_open_loop, without_foresight
from geo_mpc._simulation.excursions import find_excursions
from geo_mpc._simulation.flight import Flight
from geo_mpc._simulation.integrals import integral_violations
from geo_mpc.models._model import path_through
from geo_mpc.problem._actuators import ControlIntervals
from geo_mpc.problem._constraints import Constraint, firing_constraints, state_constraints
from geo_mpc.problem._costs import Cost, objective
from geo_mpc.problem._initial_condition import InitialCondition
from geo_mpc.problem._problem import ControlProblem


class Problem:
    """The planner's first short horizon: the scenario's model, thrusters, constraints and costs over some days.

    It has the planner's margins and, if the mission goes on after it, the terminal cost from the long horizon.
    Thrusters may fire whenever the rules allow.

    Parameters
    ----------
    scenario : Scenario
    days : float, default 5
        The horizon's length, from 0.25 to 30. It is extended to the long horizon's next stage, and to
        each thruster's next burn window, but never beyond the mission's end.
    constraints : list of StateConstraint, FiringConstraint or ImpulseConstraint, optional
    costs : list of Cost, optional
        Your own, beside the scenario's.

    Attributes
    ----------
    constraints, costs : tuple
        All of them, the built-in ones first.
    times_s : numpy.ndarray
        The edges of the control intervals, in seconds after the mission's start.
    nodes_s : numpy.ndarray
        The times at which the state constraints are imposed.
    bounds : dict of str to numpy.ndarray
        For each state constraint, its radius minus the margins at each node, or infinity where it does not apply.

    Raises
    ------
    InputError
        If no thruster works at the start, a thruster is steerable, or an argument cannot be used.

    Examples
    --------
    Forbid a thruster in cvxpy, solve, and fly the answer:

    >>> import cvxpy as cp
    >>> import geo_mpc
    >>> problem = geo_mpc.Problem(geo_mpc.load_scenario("electric", {"mission.days": 20}), days=1)
    >>> stated = problem.to_cvxpy()
    >>> changed = cp.Problem(stated.objective, [*stated.constraints, stated.var_dict["delta_v_mps"][:, 0] == 0])
    >>> cost = changed.solve(solver="CLARABEL")
    >>> run = problem.fly(changed)
    >>> run.ok and "NW" not in set(run.burns.thruster)
    True
    """

    def __init__(
        self, scenario: Scenario, *, days: float = 5, constraints: Iterable[Constraint] = (), costs: Iterable[Cost] = ()
    ) -> None:
        require_thrusters(scenario)
        self._scenario = scenario = extended(scenario, constraints, costs)
        if steerable := [thruster.name for thruster in scenario.thrusters if thruster.is_steerable]:
            raise InputError(
                f"{scenario.name}: a Problem has one direction for each thruster, but {steerable[0]} is steerable. "
                "Remove steering_deg and max_offset_m, or list each direction as a thruster of its own."
            )
        self.constraints: tuple[Constraint, ...] = (*state_constraints(scenario), *firing_constraints(scenario))
        self.costs = tuple(objective(scenario))
        whole = {"horizon": "fixed", "horizon_days": number("days", days, 0.25, 30)}
        known = dataclasses.replace(
            without_foresight(scenario, True), controller=scenario.controller.model_copy(update=whole)
        )
        if not (thrusters := announced_thrusters(scenario, 0.0)):
            raise InputError(f"{scenario.name}: failures: no thruster works on day 0. Remove one of them.")
        state = initial_state(scenario)
        start = InitialCondition.of(scenario)
        filter_state = FilterState.prior(known, state) if is_uncertain(known) else None
        situation = Situation(state, thrusters, tuple(start.committed), start.offsets, filter_state, start.momentum_nms)
        self._horizon = horizon = Mpc(known).horizon(
            situation, FiringOpportunities(known, thrusters, 0.0, OPTIONS), on_cycle=False
        )

        # All thrusters share one grid here, so that their delta-v is a matrix.
        spans = [horizon.timetable.open_spans(thruster) for thruster in thrusters]
        problem = horizon.problem(None)
        self.nodes_s: Array = problem.nodes_s
        end_s = self.nodes_s[-1]
        grid_s = np.union1d(grid_between(0.0, end_s, known.controller.slot_s), grid_between(0.0, end_s, DAY_S))
        self.times_s: Array = np.union1d(grid_s, np.concatenate(spans))
        intervals = ControlIntervals.on_grid(self.times_s, spans, problem.actuators.accelerations_mps2)
        self._problem = dataclasses.replace(problem, intervals=intervals)
        search = self._search(self._problem)
        relaxed = search.relaxed()
        # The limits are as the planner relaxed them. Its allowance is left out, as a user's own rows may need more.
        self._problem = problem = dataclasses.replace(search.problem, allowances=())
        scales = [[constraint._mps_per_unit] for constraint in problem.rows.constraints]
        radii = np.where(problem.rows.applies, problem.limits_for(relaxed.impulses).tightened_mps / scales, np.inf)
        self.bounds = {constraint.name: row for constraint, row in zip(problem.rows.constraints, radii, strict=True)}

    @cached_property
    def relaxed_cost(self) -> float:
        """The optimum that the planner's own solver finds, with throttling allowed and starts free.

        It is in m/s of the most efficient thruster, and includes the terminal cost and the penalty on any slack.
        """
        return self._search(self._problem).relaxed().cost

    def to_cvxpy(self, *, integer: bool = False) -> cp.Problem:
        """The horizon as a convex problem or, with the on/off rules, as a mixed-integer one.

        Parameters
        ----------
        integer : bool, default False
            If False, every thruster may be throttled and starts are free. If True, the problem has the cost of
            starts, the minimum and maximum on-times, the minimum off-times and gaps, and the limits on daily starts
            and on simultaneous firing. A burn may begin and end within a step, but off-times are rounded up to whole
            steps. A thruster that throttles but has such rules fires at full thrust. HiGHS solves this form if the
            cost is linear; give it a gap or a limit, because proving optimality can take minutes.

        Returns
        -------
        cvxpy.Problem
            Its ``var_dict`` holds ``"delta_v_mps"``, with a row for each step of `times_s` and a column for each of
            the scenario's thrusters; ``"state_mps"``, with a row for each of `nodes_s`, which is the linear model's
            state times the orbital speed of 3074.66 m/s; and ``"slack_mps"``, for the margins and the terminal cost.
            The mixed-integer form adds the binary ``"on"`` and ``"start"``, shaped like the delta-v: whether a
            thruster fires in a step, and whether a burn begins there.

        Examples
        --------
        >>> import geo_mpc
        >>> problem = geo_mpc.Problem(geo_mpc.load_scenario("ideal_narrow", {"mission.days": 2}))
        >>> bool(abs(problem.to_cvxpy().solve(solver="HIGHS") / problem.relaxed_cost - 1) < 0.001)
        True
        """
        return self._cvxpy.stated(bool(integer))

    def to_casadi(self) -> SwitchingProblem:
        """The switching-time problem: when each of the planner's pulses starts and stops, on its exact response.

        The number of pulses, their order and their windows are kept. The cost is their delta-v, the terminal cost
        and the penalty on any slack.

        Returns
        -------
        opti : casadi.Opti
            With IPOPT as its solver, and the planner's pulses as its first guess.
        thrusters : tuple of str
            The thruster of each pulse.
        start_s, duration_s : casadi.MX
            Each pulse's start, in seconds after the mission's, and its length.

        Raises
        ------
        InputError
            If the plan has no on/off pulse.

        Examples
        --------
        >>> import geo_mpc
        >>> problem = geo_mpc.Problem(geo_mpc.load_scenario("electric_narrow", {"mission.days": 10}), days=1)
        >>> opti, thrusters, start_s, duration_s = problem.to_casadi()
        >>> opti.subject_to(duration_s[0] <= 3000)
        >>> problem.fly(opti.solve()).ok
        True
        """
        search, schedule = self._planned
        if not schedule.pulses:
            raise InputError(
                "this horizon has no on/off pulse to time. Lengthen it, or use to_cvxpy() if it throttles."
            )
        self._switching = switching_problem(search.problem, self._horizon.prediction, search.scheduler, schedule)
        return self._switching

    def fly(self, answer: cp.Problem | ca.OptiSol | None = None) -> Run:
        """Fly an answer on the nonlinear propagator, and judge it.

        A mixed-integer answer is flown as solved. A relaxed answer first becomes legal pulses near its own thrust;
        if those violate a constraint, its problem is solved again with the on/off rules, which can take half a
        minute. If the error of the linear model then causes a violation, the burns get the smallest correction that
        removes it.

        Parameters
        ----------
        answer : cvxpy.Problem or casadi.OptiSol, optional
            A solved problem with the variables of `to_cvxpy`, which may be a feasible answer from a solver that
            stopped early. Or the solution of the latest `to_casadi`, which is flown as it is. The default is the
            planner's own answer.

        Returns
        -------
        Run
            Over the horizon, with the verdict on every constraint in `constraints`. Each constraint that was added
            in cvxpy holds for the flown burns and states, or is listed in ``violations`` and makes ``ok`` False.

        Raises
        ------
        InputError
            If the answer is not a solution of this problem.

        Examples
        --------
        >>> import geo_mpc
        >>> geo_mpc.Problem(geo_mpc.load_scenario("electric_narrow", {"mission.days": 2})).fly().ok
        True
        """
        violations: list[Violation] = []
        if answer is None or isinstance(answer, ca.OptiSol):
            search, schedule = self._planned
            burns = search.burns(schedule if answer is None else self._retimed(schedule, answer))
        else:
            trial, violations = self._cvxpy.flown(answer, self._pulses_near, self._trial)
            burns = trial.burns
        flight = dataclasses.replace(self._flight(burns), violations=tuple(violations))
        return Run(flight, {"kind": "run", "method": "mpc" if answer is None else "custom"})

    def __repr__(self) -> str:
        names = ", ".join([each.name for each in self.constraints] + [each.name for each in self.costs])
        return f"<Problem {self._scenario.name!r}: {self.nodes_s[-1] / DAY_S:.3g} days; {names}>"

    @cached_property
    def _cvxpy(self) -> CvxpyForm:
        return CvxpyForm(self._problem, self._horizon.timetable, self.times_s)

    def _search(self, problem: ControlProblem) -> PulseSearch:
        return PulseSearch(problem, self._horizon.prediction, self._horizon.timetable, self.nodes_s[-1], OPTIONS)

    @cached_property
    def _planned(self) -> tuple[PulseSearch, Schedule]:
        """A plan that leaves the box only through the model's error is made again, with that error added."""
        problem = self._problem
        for _ in range(OPTIONS.max_checks):
            search = self._search(problem)
            schedule = search.best()
            trial = self._trial(search.burns(schedule))
            if trial.in_box or not is_in_box(problem, schedule.states_mps):
                break
            problem = with_defects(self._problem, trial.states_mps - schedule.states_mps)
        return search, schedule

    def _pulses_near(self, delta_v_mps: Array) -> list[Burn]:
        search = self._search(self._problem)
        return search.burns(search.following(delta_v_mps, strictly=True))

    def _flight(self, burns: list[Burn]) -> Flight:
        end_s = float(self.nodes_s[-1])
        parts = [part_within(burn, 0.0, end_s) for burn in (*self._problem.committed, *burns)]
        return fly_open_loop(self._scenario, [part for part in parts if part], end_s)

    def _trial(self, burns: list[Burn]) -> Trial:
        flight = self._flight(burns)
        spans = thrust_spans(flight.burns, self._scenario.thrusters)
        propagator = nominal_propagator(self._scenario)
        path = propagator.fly(initial_state(self._scenario), flight.duration_s, spans, stops_s=self.nodes_s)
        states = path_through(path.times_s, self._problem.model.offsets(path.times_s, path.elements))(self.nodes_s)
        states = np.hstack([states, flight.integral_states(self.nodes_s)])
        return Trial(burns, GEO_SPEED_MPS * states, not [*find_excursions(flight), *integral_violations(flight)])

    def _retimed(self, schedule: Schedule, solution: ca.OptiSol) -> Schedule:
        try:
            starts_s, durations_s = (np.atleast_1d(solution.value(each)).tolist() for each in self._switching[2:])
        except (AttributeError, RuntimeError):
            raise InputError("this solution is not of the latest to_casadi(). Solve that one.") from None
        times_s = zip(schedule.pulses, starts_s, durations_s, strict=True)
        pulses = [
            dataclasses.replace(p, start_s=start, end_s=start + length) for p, start, length in times_s if length > 1e-3
        ]
        return dataclasses.replace(schedule, pulses=pulses)
