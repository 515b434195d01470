"""A study reuses a finished run only if nothing that decides its result has changed."""

import re
import tomllib
from importlib import metadata
from pathlib import Path

import pytest

from geo_mpc._applications.studies.job import code_version

PYPROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
DEPENDENCIES = [re.match(r"[\w.-]+", each)[0] for each in PYPROJECT["project"]["dependencies"]]
COMPUTE_NOTHING = {
    "cloudpickle",
    "jinja2",
    "loky",
    "matplotlib",
    "pandas",
    "psutil",
    "pydantic",
    "rich",
    "tomli-w",
    "typer",
}


@pytest.mark.parametrize("library", DEPENDENCIES)
def test_an_upgrade_changes_the_fingerprint_if_the_library_computes(library, monkeypatch):
    before = code_version()
    installed = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: "999" if name == library else installed(name))
    assert (code_version() == before) == (library in COMPUTE_NOTHING)
