"""The examples in the docstrings of the budget, the fleet and the coast."""

import doctest
import inspect

import pytest

import geo_mpc
from geo_mpc._applications.operations.budget.budget import Budget
from geo_mpc._applications.operations.collocation.collocate import Collocation


@pytest.mark.parametrize("thing", [geo_mpc.budget, Budget, geo_mpc.collocate, Collocation, geo_mpc.longest_coast])
def test_the_parameters_are_described_and_the_examples_pass(thing):
    text = inspect.getdoc(thing)
    if inspect.isfunction(thing):
        assert all(f"\n{name} : " in text for name in inspect.signature(thing).parameters)
    results = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, thing.__name__, None, 0))
    assert results.attempted and not results.failed
