"""Every public name of targeting and constellation has a full docstring, and its examples run."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import pytest

from geo_mpc import constellation, targeting

PUBLIC = {name: getattr(module, name) for module in (targeting, constellation) for name in module.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_whole_and_its_examples_pass(name):
    thing = PUBLIC[name]
    text = inspect.getdoc(thing)
    described = set(", ".join(re.findall(r"^([\w, ]+) : ", text, re.MULTILINE)).split(", "))
    if inspect.isfunction(thing):
        assert re.findall(r"^(\w+)\n-+$", text, re.MULTILINE) == ["Parameters", "Returns", "Raises", "Examples"]
    if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
        assert set(inspect.signature(thing).parameters) <= described
    results = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
    assert results.attempted and not results.failed


def test_the_manual_names_every_public_name_of_constellation():
    page = (Path(__file__).parents[2] / "docs" / "constellation.md").read_text(encoding="utf-8")
    assert [name for name in constellation.__all__ if not re.search(rf"`{name}\b", page)] == []
