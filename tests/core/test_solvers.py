"""The linear and quadratic solvers, on programmes whose optima are known in closed form."""

import numpy as np
import pytest

from geo_mpc._core.errors import SolverError
from geo_mpc._core.solvers import incremental, sparse
from geo_mpc._core.solvers.incremental import Incremental, InteriorPoint, Simplex
from geo_mpc._core.solvers.programme import Builder, InfeasibleError
from geo_mpc._core.solvers.terms import Terms

LINEAR = pytest.mark.parametrize("solver_class", [Simplex, Incremental])


def add(lp, matrix, lower, upper):
    return lp.add_rows(Terms.of_dense(np.array(matrix, float)), np.array(lower, float), np.array(upper, float))


def knapsack(solver_class):
    """Buy 2.5 units from four lots of one unit each. The optimum takes the cheapest lots first."""
    lp = solver_class(np.array([3.0, 1.0, 4.0, 2.0]), np.zeros(4), np.ones(4))
    add(lp, [[1, 1, 1, 1]], [2.5], [np.inf])
    return lp


def decay(steps=6, factor=0.8, first=5.0):
    """Bring x[k+1] = factor x[k] - u[k] to zero for the least Σ u, with 0 <= u. The last input does it all."""
    lp = Builder()
    limit = np.append(np.full(steps, np.inf), 0.0)[:, None]
    x = lp.add_variables(-np.inf, limit)
    u = lp.add_variables(0.0, np.full((steps, 1), np.inf), cost=1.0)
    rows = lp.add_dynamics(x, np.array([first]), np.full((steps, 1, 1), factor), np.zeros((steps, 1)))
    lp.add_terms(rows[1:], u, 1.0)
    return lp.build(), u.ravel(), rows.ravel()


def fail(*_, **__):
    raise SolverError("no answer")


@LINEAR
def test_rows_and_bounds_may_change_between_solves(solver_class):
    lp = knapsack(solver_class)
    assert lp.solve() == pytest.approx([0.5, 1, 0, 1], abs=1e-7)
    cap = add(lp, [[0, 1, 0, 1]], [-np.inf], [1.25])
    assert lp.solve() == pytest.approx([1, 1, 0.25, 0.25], abs=1e-7)
    lp.cap_rows(cap, np.array([np.inf]))
    lp.bound_variables(np.array([0]), np.zeros(1), np.zeros(1))
    assert lp.solve() == pytest.approx([0, 1, 0.5, 1], abs=1e-7)


@LINEAR
def test_an_infeasible_programme_is_an_error(solver_class):
    lp = knapsack(solver_class)
    add(lp, [[1, 1, 1, 1]], [-np.inf], [2.0])
    with pytest.raises(InfeasibleError):
        lp.solve()


def test_a_reduced_cost_is_the_cost_less_that_of_the_marginal_lot():
    lp = knapsack(Simplex)
    lp.solve()
    assert lp.reduced_costs() == pytest.approx([0, -2, 1, -1])


@pytest.mark.parametrize(
    ("solver_class", "broken"), [(InteriorPoint, False), (InteriorPoint, True), (Incremental, False)]
)
def test_a_quadratic_cost_shares_the_work_inversely_to_its_weights(solver_class, broken, monkeypatch):
    if broken:
        monkeypatch.setattr(incremental, "solve_in_piqp", fail)
    weights = np.random.default_rng(0).uniform(1, 5, 6)
    lp = solver_class(np.zeros(6), np.zeros(6), np.full(6, np.inf), weights)
    add(lp, [np.ones(6)], [1.0], [1.0])
    assert lp.solve() == pytest.approx(1 / weights / (1 / weights).sum(), abs=1e-4)


@pytest.mark.parametrize(("solver", "broken"), [("direct", False), ("direct", True), ("cvxpy", False)])
def test_the_duals_of_the_dynamics_are_the_costates(solver, broken, monkeypatch):
    if broken:
        monkeypatch.setattr(sparse, "solve_in_piqp", fail)
    programme, u, rows = decay()
    solution = sparse.solve_sparse(programme, 1e-8, solver)
    assert solution.x[u] == pytest.approx([0, 0, 0, 0, 0, 5 * 0.8**6], abs=1e-5)
    assert solution.duals[rows] == pytest.approx(0.8 ** np.arange(6, -1, -1), abs=1e-5)


def test_an_answer_found_in_other_units_is_converted_back(monkeypatch):
    def only_when_rescaled(programme, gap, refine=False):
        return solve_in_piqp(programme, gap, refine) if programme.row_upper.max() < 1e6 else fail()

    solve_in_piqp = sparse.solve_in_piqp
    monkeypatch.setattr(sparse, "solve_in_piqp", only_when_rescaled)
    monkeypatch.setattr(sparse, "solve_in_cvxpy", fail)
    programme, u, rows = decay(first=5e6)
    solution = sparse.solve_sparse(programme, 1e-8)
    assert solution.x[u].sum() == pytest.approx(5e6 * 0.8**6, rel=1e-3)
    assert solution.duals[rows[0]] == pytest.approx(0.8**6, rel=1e-2)
    with pytest.raises(SolverError, match="long-horizon problem failed"):
        sparse.solve_sparse(programme, 1e-8, rescale=False)


def test_only_an_answer_that_satisfies_every_row_and_bound_is_feasible():
    programme, u, _ = decay()
    x = sparse.solve_sparse(programme, 1e-8).x
    assert programme.is_feasible(x)
    changed = x.copy()
    changed[u[0]] += 0.01
    for wrong in (None, np.zeros(len(x)), np.full(len(x), np.nan), changed):
        assert not programme.is_feasible(wrong)
