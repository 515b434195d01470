"""One horizon as a cvxpy problem, and the way from a user's solution of it to burns that keep what was solved."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.ndimage import maximum_filter1d

from geo_mpc._control.mpc.options import OPTIONS
from geo_mpc._control.mpc.pulses.mixed_integer import OnOffRules
from geo_mpc._control.timetable import Timetable
from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import InputError
from geo_mpc._core.solvers.through_cvxpy import to_cvxpy
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.rules import Violation
from geo_mpc.models._transitions import Transitions
from geo_mpc.problem._actuators import NEGLIGIBLE_MPS, ControlIntervals
from geo_mpc.problem._problem import ControlProblem
from geo_mpc.problem._sparse_form import SparseForm

_OURS = "_stated_by_geo_mpc"  # This attribute tells our constraints from those that a user added.
# A user's constraint holds if errors of this size in the variables explain its violation. That in the state is 7 m.
_TOLERANCES_MPS = {"delta_v_mps": 1e-6, "state_mps": 5e-4}
_FEASIBILITY_TOLERANCE = 1e-4
_MAX_CORRECTIONS = 3  # Each one divides the error of the last by about ten.
_CORRECTION_WEIGHT = 20.0  # Per m/s of change. It is above the weight of a margin, and below that of a violation.
# The number of nodes, and not the clock, limits the search, so that results repeat.
_ROUNDING_OPTIONS = {"solver": "HIGHS", "mip_rel_gap": 0.02, "mip_max_nodes": 200}


@dataclass(frozen=True)
class Trial:
    """New burns, and what the nonlinear propagator made of them."""

    burns: list[Burn]
    states_mps: Array
    """At each node."""
    in_box: bool


def with_defects(problem: ControlProblem, defects_mps: Array) -> ControlProblem:
    """The problem whose state constraints apply to the model's state plus these errors of the model, by node."""
    return replace(problem, rows=replace(problem.rows, g_mps=problem.rows.deviations_mps(defects_mps)))


def is_in_box(problem: ControlProblem, states_mps: Array) -> bool:
    return bool((problem.rows.distances_mps(states_mps) <= problem.rows.radius_mps).all())


class CvxpyForm:
    """Every thruster has the grid `times_s` here, so that their delta-v is a matrix."""

    def __init__(self, problem: ControlProblem, timetable: Timetable, times_s: Array) -> None:
        actuators = problem.actuators
        names = [thruster.name for thruster in timetable.scenario.thrusters]
        self._columns = np.array([names.index(thruster.name) for thruster in actuators.thrusters])
        self._cells = problem.intervals.step, self._columns[problem.intervals.thruster]
        max_mps = np.zeros((len(times_s) - 1, len(names)))
        max_mps[self._cells] = problem.intervals.max_mps
        by_thruster = np.zeros((3, len(names)))
        thrusts_n = [thruster.thrust_n for thruster in actuators.thrusters]
        by_thruster[:, self._columns] = thrusts_n, ~actuators.continuous, actuators.start_costs
        self._rules = OnOffRules(timetable, times_s, max_mps, by_thruster[0], by_thruster[1] > 0)
        self._start_costs = by_thruster[2]

        # Every node is a stage here, so each control interval is cut at the nodes, and its pieces share its delta-v.
        spans = [timetable.open_spans(thruster) for thruster in actuators.thrusters]
        pieces = ControlIntervals.on_grid(np.union1d(times_s, problem.nodes_s), spans, actuators.accelerations_mps2)
        self._steps = np.searchsorted(times_s, pieces.centre_s) - 1
        self._shares = pieces.length_s / np.diff(times_s)[self._steps]
        self._problem = replace(problem, intervals=pieces, transitions=Transitions(problem.model, problem.nodes_s))
        self._state_shape = (len(problem.nodes_s), problem.model.layout.size)

    def stated(self, integer: bool) -> cp.Problem:
        max_mps = self._rules.max_mps
        state = cp.Variable(self._state_shape, name="state_mps")
        delta_v = cp.Variable(max_mps.shape, name="delta_v_mps", bounds=[0 * max_mps, max_mps])
        cost, _, constraints = self._relaxed(state, delta_v)
        if integer:
            on, start = (cp.Variable(max_mps.shape, name=name, boolean=True) for name in ("on", "start"))
            cost += cp.sum(start @ self._start_costs)
            constraints += self._rules.constraints(delta_v, on, start)
        for constraint in constraints:
            setattr(constraint, _OURS, True)
        return cp.Problem(cp.Minimize(cost), constraints)

    def _relaxed(
        self, state: cp.Variable, delta_v: cp.Variable, defects_mps: Array | None = None
    ) -> tuple[cp.Expression, cp.Expression, list[cp.Constraint]]:
        """The cost, its linear part and the constraints. `state` is the model's state plus the defects."""
        defects_mps = np.zeros(state.shape) if defects_mps is None else defects_mps
        form = SparseForm(with_defects(self._problem, defects_mps), self._problem.nodes_s)
        programme = form.programme
        others = slice(form.x.size + form.delta_v.size, None)
        bounds = [programme.lower[others], programme.upper[others]]
        slack = cp.Variable(len(programme.cost[others]), name="slack_mps", bounds=bounds)
        by_piece = cp.multiply(self._shares, delta_v[self._steps, self._columns[self._problem.intervals.thruster]])
        x = cp.hstack([cp.vec(state - defects_mps, order="C"), by_piece, slack])
        cost, constraints = to_cvxpy(programme, x)
        return cost, programme.cost @ x, constraints

    def flown(
        self, answer: Any, pulses_near: Callable[[Array], list[Burn]], fly: Callable[[list[Burn]], Trial]
    ) -> tuple[Trial, list[Violation]]:
        """The first trial that keeps all that the answer kept, or else the best, and the added constraints it violates.

        `pulses_near` is the planner's search for legal pulses near the delta-v of each control interval.
        """
        judged = []
        with self._loaded(answer):
            added = [constraint for constraint in answer.constraints if not hasattr(constraint, _OURS)]
            solved_in_box = is_in_box(self._problem, answer.var_dict["state_mps"].value)
            tolerances = _tolerances(answer, added)
            for trial in self._trials(answer, added, pulses_near, fly):
                flown = {"delta_v_mps": self._rules.delta_v_mps(trial.burns), "state_mps": trial.states_mps}
                with _values({answer.var_dict[name]: value for name, value in flown.items()}):
                    violations = list(_violations(added, tolerances))
                faults = (len(violations), solved_in_box and not trial.in_box)
                judged.append((faults, trial, violations))
                if not any(faults):
                    break
        return min(judged, key=lambda each: each[0])[1:]

    @contextmanager
    def _loaded(self, answer: Any) -> Iterator[None]:
        """Give the variables the answer's own values. Problems share variables, so those may since have changed."""
        variables = getattr(answer, "var_dict", {})
        shapes = {"delta_v_mps": self._rules.max_mps.shape, "state_mps": self._state_shape}
        if any(name not in variables or variables[name].shape != shape for name, shape in shapes.items()):
            raise InputError(
                "the answer must be a cvxpy problem with the variables of to_cvxpy(), or an Opti's solution."
            )
        if answer.status not in cp.settings.SOLUTION_PRESENT:
            raise InputError(
                f"the answer's status is {answer.status}. Solve it first, or loosen it if it is infeasible."
            )
        with _values({variable: answer.solution.primal_vars.get(variable.id) for variable in answer.variables()}):
            if not _has_solution(answer):
                raise InputError("the solver stopped before it had a feasible answer. Give it more time or nodes.")
            yield

    def _trials(
        self,
        answer: cp.Problem,
        added: list[cp.Constraint],
        pulses_near: Callable[[Array], list[Burn]],
        fly: Callable[[list[Burn]], Trial],
    ) -> Iterator[Trial]:
        """Burns for the answer, each more costly to find than the last."""
        state = answer.var_dict["state_mps"]
        delta_v = answer.var_dict["delta_v_mps"]
        ours = {x.name(): x for each in answer.constraints if hasattr(each, _OURS) for x in each.variables()}
        if "on" in ours:
            on, start = (ours[name].value > 0.5 for name in ("on", "start"))
        else:
            yield fly(pulses_near(np.clip(delta_v.value, 0.0, self._rules.max_mps)[self._cells]))
            if (pattern := self._rounded(answer, added)) is None:
                return
            on, start = pattern

        # The model spreads each step's thrust evenly, and is linear. With the pattern of steps fixed, the smallest
        # change of the delta-v is found that satisfies every constraint once the flown error is added to the model.
        pattern_rules = self._rules.constraints(delta_v, cp.Constant(1.0 * on), cp.Constant(1.0 * start))
        discrete = [each for each in answer.variables() if each.attributes["boolean"] or each.attributes["integer"]]
        fixed = [variable == variable.value.round() for variable in discrete]
        defects_mps = np.zeros(state.shape)
        for corrections in range(_MAX_CORRECTIONS + 1):
            if corrections:
                _, cost, constraints = self._relaxed(state, delta_v, defects_mps)
                cost += _CORRECTION_WEIGHT * cp.sum(cp.abs(delta_v - delta_v.value))
                solver = "HIGHS" if all(map(_is_linear, added)) else None
                if not _solve(cost, [*constraints, *pattern_rules, *fixed, *added], solver=solver):
                    return
            trial = fly(self._rules.burns(delta_v.value, on, start))
            defects_mps = defects_mps + trial.states_mps - state.value
            yield trial

    def _rounded(self, answer: cp.Problem, added: list[cp.Constraint]) -> tuple[Array, Array] | None:
        """Solve a relaxed answer's problem again with the on/off rules, and give `on` and `start`.

        HiGHS solves only linear mixed-integer problems, so other constraints are left for the corrections to restore.
        """
        state = answer.var_dict["state_mps"]
        delta_v = answer.var_dict["delta_v_mps"]
        # These are not named, so they cannot clash with a user's variables.
        on, start = (cp.Variable(delta_v.shape, boolean=True) for _ in range(2))
        _, cost, constraints = self._relaxed(state, delta_v)
        if answer.objective.expr.is_pwl():
            # The answer's cost may contain its slack variable, which only its own constraints define.
            cost = answer.objective.expr if isinstance(answer.objective, cp.Minimize) else -answer.objective.expr
            constraints = [constraint for constraint in answer.constraints if hasattr(constraint, _OURS)]
        else:
            cost += cp.sum(cp.abs(state - state.value)) / state.shape[0]
        cost += cp.sum(start @ self._start_costs)
        constraints += [*self._rules.constraints(delta_v, on, start), *filter(_is_linear, added)]
        # Pulses are sought near the answer's own thrust first, which is quicker and keeps its character.
        reach = round(OPTIONS.merge_gap_s / 2 / np.median(self._rules.steps_s))
        near = maximum_filter1d(1.0 * (delta_v.value > 100 * NEGLIGIBLE_MPS), 2 * reach + 1, axis=0)
        for allowed in (near, 1.0):
            if _solve(cost, [*constraints, on <= allowed], **_ROUNDING_OPTIONS):
                return on.value > 0.5, start.value > 0.5
        return None


@contextmanager
def _values(values: dict[cp.Variable, Any]) -> Iterator[None]:
    """Set variables for a while. save_value() skips the check of bounds, which a flown value may exceed by rounding."""
    before = {variable: variable.value for variable in values}
    try:
        for variable, value in values.items():
            variable.save_value(value)
        yield
    finally:
        for variable, value in before.items():
            variable.save_value(value)


def _is_linear(constraint: cp.Constraint) -> bool:
    is_plain = isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)
    return is_plain and constraint.expr.is_pwl()


def _solve(cost: cp.Expression, constraints: Sequence[cp.Constraint], **options: Any) -> bool:
    problem = cp.Problem(cp.Minimize(cost), constraints)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            problem.solve(**options)
    except (cp.SolverError, cp.DCPError):
        return False
    return _has_solution(problem)


def _has_solution(problem: cp.Problem) -> bool:
    """A solver that stops early may hand back zeros, so its answer is checked."""
    if problem.status not in cp.settings.SOLUTION_PRESENT or any(each.value is None for each in problem.variables()):
        return False
    if problem.status != cp.USER_LIMIT:
        return True
    binaries = [each.value for each in problem.variables() if each.attributes["boolean"]]
    errors = [*(abs(value - value.round()) for value in binaries), *(each.violation() for each in problem.constraints)]
    return all(np.max(error) <= _FEASIBILITY_TOLERANCE for error in errors)


def _tolerances(answer: cp.Problem, added: list[cp.Constraint]) -> list[float]:
    """How far each constraint may be violated. Its unit is unknown, so its sensitivity is found by sampling."""

    def sides() -> list[Array]:
        return [np.concatenate([np.ravel(side.value) for side in constraint.args]) for constraint in added]

    solved = sides()
    changes = np.zeros(len(added))
    random = np.random.default_rng(0)
    variables = {answer.var_dict[name]: error_mps for name, error_mps in _TOLERANCES_MPS.items()}
    for _ in range(8):
        with _values({x: x.value + error_mps * random.uniform(-1, 1, x.shape) for x, error_mps in variables.items()}):
            changes = np.fmax(changes, [abs(new - old).max() for new, old in zip(sides(), solved, strict=True)])
    solver_errors = [np.max(constraint.violation()) for constraint in added]
    return (changes + np.maximum(solver_errors, _FEASIBILITY_TOLERANCE**2)).tolist()


def _violations(added: list[cp.Constraint], tolerances: list[float]) -> Iterator[Violation]:
    for number, (constraint, tolerance) in enumerate(zip(added, tolerances, strict=True), 1):
        if not (excess := np.max(constraint.violation())) <= tolerance:
            name = f"cvxpy constraint {getattr(constraint, 'label', None) or number}"
            text = " ".join(str(constraint).split())
            text = text if len(text) <= 80 else f"{text[:50]} ... {text[-25:]}"
            yield Violation(name, "", 0.0, f"the flight misses {text} by {excess:.3g}")
