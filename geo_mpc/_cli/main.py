"""The geo-mpc command. Modules here import the rest of geo_mpc only inside a command, to keep --help quick."""

import gc
import io
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from geo_mpc._applications.studies.threads import ONE_THREAD
from geo_mpc._cli import catalogue, fit, operations, reports, runs, studies

_PANELS = {
    "Start": (catalogue.list_bundled, catalogue.new),
    "Runs": (runs.run, runs.propagate, runs.plan, runs.bound, fit.fit),
    "Studies": (studies.sweep, studies.failures, studies.montecarlo),
    "Operations": (operations.relocate, operations.collocate, operations.budget, operations.coast, operations.access),
    "Stored results": (reports.report, reports.compare),
}


def _without_flag_types(parameters: list[Any]) -> list[Any]:
    """A flag takes no value, but typer's help would show it one: <bool>."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    help="Geostationary station keeping by model predictive control. Try: geo-mpc run electric --days 30",
    epilog="Exit status: 0 done; 1 results written, but the box or a flight rule was violated; 2 bad input; "
    "3 a solver or the system failed; 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        _name = _command.__name__.removesuffix("_bundled")
        app.command(_name, cls=_Command, rich_help_panel=_panel)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"geo-mpc {version('geo-mpc')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    os.environ.update(ONE_THREAD)  # numpy reads these when it is imported, which happens later.
    gc.set_threshold(500_000)  # Imports and plots make many objects and few cycles.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="geo-mpc")
    finally:
        gc.freeze()  # Otherwise Python would search all those objects for cycles again as it exits.
