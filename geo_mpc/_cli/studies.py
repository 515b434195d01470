"""The commands that make many runs."""

import functools
import sys
import tomllib
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import geo_mpc
from geo_mpc._cli.request import RankBySteadyState, Request, assignment, command
from geo_mpc._cli.screen import progress_bar, say, say_written, show_table, show_verdict, warn_of_losses
from geo_mpc._core.errors import InputError

if TYPE_CHECKING:
    from geo_mpc._applications.studies.study import Study

Workers = Annotated[
    int | None, Option(metavar="N", min=1, help="The number of parallel runs.", show_default="one per core")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")]


@command
def sweep(
    request: Request,
    vary: Annotated[
        list[str], Option(metavar="KEY=V1,V2,...", help="A dotted key and its values. Repeat it for a grid.")
    ],
    bound: Annotated[
        bool | None,
        Option(
            "--bound/--no-bound",
            help="Add the lower bound on propellant to each row.",
            show_default="if a half-width is varied",
        ),
    ] = None,
    steady_state: RankBySteadyState = True,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> bool:
    """Fly every combination of the values given with --vary."""
    grid: dict[str, list[Any]] = {}
    for key, text in (assignment("--vary", each, "station.half_width_deg=0.05,0.02") for each in vary):
        if key in grid:
            raise InputError(f"--vary {key}: this key is given twice. List all its values in one --vary.")
        grid[key] = _values(key, text)
    study = functools.partial(geo_mpc.sweep, request.scenario, grid, bound=bound, steady_state=steady_state)
    return _run_study(request, study, workers, scheduler)


@command
def failures(
    request: Request,
    day: Annotated[
        list[str] | None,
        Option("--day", metavar="D1,D2,...", help="The days on which to fail each thruster.", show_default="0"),
    ] = None,
    pairs: Annotated[bool, Option("--pairs", help="Fail each pair of thrusters too.")] = False,
    unannounced: Annotated[
        bool, Option("--unannounced", help="Do not tell the controller, and report how soon it detects each failure.")
    ] = False,
    steady_state: RankBySteadyState = True,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> bool:
    """Fly the healthy case, and the loss of each thruster."""
    at_days = _values("--day", ",".join(day or ["0"]))
    study = functools.partial(
        geo_mpc.failures,
        request.scenario,
        at_days=at_days,
        pairs=pairs,
        unannounced=unannounced,
        steady_state=steady_state,
    )
    return _run_study(request, study, workers, scheduler)


@command
def montecarlo(
    request: Request,
    runs: Annotated[int, Option(metavar="N", min=1, help="How many draws of the errors to fly.")] = 40,
    seed: Annotated[
        int | None, Option(metavar="S", min=0, help="The seed of the random draws.", show_default="errors.seed")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> bool:
    """Fly many draws of the scenario's errors, for percentiles and the probability of leaving the box."""
    study = functools.partial(geo_mpc.montecarlo, request.scenario, runs=runs, seed=seed)
    return _run_study(request, study, workers, scheduler)


def _values(key: str, text: str) -> list[Any]:
    """Values between commas. Lists and quoted strings may hold commas of their own."""
    try:
        return tomllib.loads(f"values = [{text}]")["values"]
    except tomllib.TOMLDecodeError:
        words = [word.strip() for word in text.split(",")]
    if not all(words):
        raise InputError(f"{key}: {text!r} has an empty value. Put one comma between values.")
    from geo_mpc._scenario.changes import parse_value

    return [parse_value(word) for word in words]


def _run_study(request: Request, call: Callable[..., "Study"], workers: int | None, scheduler: str | None) -> bool:
    folder = request.folder
    # A log gets a line for each run, in place of the bar.
    with progress_bar("Flying") if sys.stderr.isatty() else nullcontext(True) as progress:
        study = call(days=request.days, out=folder, workers=workers, scheduler=scheduler, progress=progress)
    from geo_mpc._applications.studies import findings
    from geo_mpc._applications.studies.report import detection_columns, headline_columns

    show_verdict(study.verdict, findings.went_well(study).all(), caution=findings.needs_attention(study).any())
    show_table(headline_columns(study))
    if findings.is_unannounced(study):
        say("")
        show_table(detection_columns(study))
    warn_of_losses(findings.outlook(study))
    if reused := study.attrs["reused"]:
        say(f"Reused {reused} finished {'run' if reused == 1 else 'runs'}.")
    say_written(folder / "results.csv", folder, no_report=False)
    return study.ok
