"""The command that fits an orbit to tracking data."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Option

from geo_mpc._cli.request import NoReport, Request, command_whose_days_are, require_apart
from geo_mpc._cli.screen import say, say_written, show_facts, show_table, show_verdict


@command_whose_days_are("Fit only the last N days of the tracking.")
def fit(
    request: Request,
    tracking: Annotated[
        list[Path], Option(metavar="FILE", help="A TDM, an ephemeris or a series of element sets. Repeatable.")
    ],
    burns: Annotated[
        Path | None,
        Option(metavar="FILE", help="The burns that were commanded: a burn table, a delta-v table or an OPM."),
    ] = None,
    no_report: NoReport = False,
) -> bool:
    """Fit the orbit, radiation pressure and thrust to tracking data, ready for plan."""
    from geo_mpc._applications.estimation import fit, report

    name = request.object
    if request.orbit is None:
        request = dataclasses.replace(request, object=None)  # It names the satellite in the tracking alone.
    folder = request.checked_folder()
    for source in filter(None, [*tracking, burns]):
        require_apart(folder, source)
    result = fit.fit(request.scenario, tracking, burns=burns or (), object=name, days=request.days)
    result.save(folder, report=not no_report)
    show_verdict(result.verdict, result.ok, caution=bool(result.summary["notes"]))
    show_facts(report.facts(result.summary))
    say("")
    show_table(report.series_table(result.summary))
    if result.summary["estimated_burns"]:
        say("")
        show_table(report.burn_table(result.summary))
    say_written(folder, folder, no_report)
    return result.ok
