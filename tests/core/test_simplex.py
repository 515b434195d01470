"""The warm-started linear programme, against SciPy's solution of the same one."""

import numpy as np
import pytest
from scipy.optimize import linprog

from geo_mpc._core.solvers.incremental import Simplex
from geo_mpc._core.solvers.terms import Terms

DRAW = np.random.default_rng(0)
COST = DRAW.uniform(1, 2, 80)
MATRIX = DRAW.uniform(0, 1, (40, 80)) * (DRAW.uniform(size=(40, 80)) < 0.3)
OPTIMUM = linprog(COST, -MATRIX, -np.ones(40), bounds=(0, 5)).fun


def covering_programme():
    lp = Simplex(COST, np.zeros(80), np.full(80, 5.0))
    lp.add_rows(Terms.of_dense(MATRIX), np.ones(40), np.full(40, np.inf))
    return lp


def test_a_cutoff_below_the_optimum_stops_early_and_is_then_forgotten():
    lp = covering_programme()
    assert 0.5 * OPTIMUM <= COST @ lp.solve(0.5 * OPTIMUM) < 0.99 * OPTIMUM
    assert COST @ lp.solve() == pytest.approx(OPTIMUM, rel=1e-9)


@pytest.mark.parametrize("excess", [1e-12, 1e-8, 0.1])
def test_a_cutoff_above_the_optimum_changes_nothing(excess):
    x = covering_programme().solve((1 + excess) * OPTIMUM)
    assert COST @ x == pytest.approx(OPTIMUM, rel=1e-9)
    assert (MATRIX @ x).min() > 1 - 1e-7
