"""Every public name of geo_mpc has a full docstring whose examples run, and a type checker knows the names."""

import dataclasses
import doctest
import inspect
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import geo_mpc

ROOT = Path(__file__).parents[2]
# targeting and constellation have the same checks in test_public_docstrings.py.
PUBLIC = {name: thing for name in geo_mpc.__all__ if not inspect.ismodule(thing := getattr(geo_mpc, name))}
PUBLIC |= {name: getattr(geo_mpc.models, name) for name in geo_mpc.models.__all__}
LISTED = re.findall(r"autoclass:: (\S+)", (ROOT / "docs/site/results.rst").read_text(encoding="utf-8"))
RESULTS = {name.rpartition(".")[2]: pkgutil.resolve_name(name) for name in LISTED}
DOCUMENTED = PUBLIC | RESULTS
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]


def sections(thing):
    _, *parts = re.split(r"^([\w ]+)\n-+\n", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(thing, section):
    entries = re.findall(r"^(\w[\w, ]*?)(?: : .*)?$", sections(thing).get(section, ""), re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


def public_members(kind):
    return {name: member for name, member in vars(kind).items() if not name.startswith("_")}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_has_its_parameters_and_an_example(name):
    thing = PUBLIC[name]
    assert ">>>" in sections(thing).get("Examples", "")
    if inspect.isfunction(thing):
        assert "Returns" in sections(thing)
    elif issubclass(thing, Exception) or "constructor is private" in " ".join(thing.__doc__.split()):
        return
    assert described(thing, "Parameters") == set(inspect.signature(thing).parameters)


@pytest.mark.parametrize("name", [name for name, thing in DOCUMENTED.items() if inspect.isclass(thing)])
def test_every_public_attribute_is_described(name):
    kind = DOCUMENTED[name]
    fields = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    members = {key: member for key, member in public_members(kind).items() if key not in fields}
    assert [key for key, member in members.items() if not member.__doc__] == []
    if not fields and "__init__" in vars(kind):
        fields = set(re.findall(r"self\.(\w+)[:\w ]* = ", inspect.getsource(kind.__init__)))
    listed = described(kind, "Parameters") | described(kind, "Attributes")
    assert {key for key in fields if not key.startswith("_")} - listed == set()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_a_call_returns_is_in_the_reference(name):
    returned = inspect.signature(PUBLIC[name]).return_annotation
    kind = returned if isinstance(returned, str) else returned.__name__
    assert kind in {*DOCUMENTED, "dict", "list", "tuple", "Figure"}, "add it to docs/site/results.rst"


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_examples_pass(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = DOCUMENTED[name]
    texts = {name: thing.__doc__}
    if inspect.isclass(thing):
        texts |= {f"{name}.{key}": member.__doc__ for key, member in public_members(thing).items()}
    runner = doctest.DocTestRunner()
    for label, text in texts.items():
        assert not runner.run(doctest.DocTestParser().get_doctest(text or "", {}, label, None, 0)).failed, label


def test_mypy_rejects_a_misspelt_name(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "mypy.ini").write_text("[mypy]\nfollow_imports = skip\nno_site_packages = true\n")
    (tmp_path / "user.py").write_text("import geo_mpc\n\ngeo_mpc.simulate\ngeo_mpc.simulat\n")
    # The package's front file alone decides this, and following its imports would take a minute.
    shutil.copy(geo_mpc.__file__, tmp_path / "geo_mpc.py")
    command = [sys.executable, "-m", "mypy", "--ignore-missing-imports", "user.py", "geo_mpc.py"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    errors = re.findall(r'^user\.py:(\d+): error: Module has no attribute "(\w+)"', result.stdout, re.MULTILINE)
    assert errors == [("4", "simulat")], result.stdout + result.stderr
