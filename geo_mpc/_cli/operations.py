"""The commands for operations: moves, fleets, budgets, coasts and ground access."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import geo_mpc
from geo_mpc._cli.request import NoReport, Request, Verbose, command, command_whose_days_are, require_apart
from geo_mpc._cli.runs import finish
from geo_mpc._cli.screen import progress_bar, say, say_written, show_facts, show_table, show_verdict, warn_of_losses
from geo_mpc._core.bundled import user_path
from geo_mpc._core.errors import InputError

if TYPE_CHECKING:
    from geo_mpc._physics.ground_station import GroundStation


@command_whose_days_are("The deadline: the days allowed for the move.")
def relocate(
    request: Request,
    to_longitude: Annotated[float | None, Option(metavar="DEG", help="The new slot, in degrees east.")] = None,
    hold_days: Annotated[
        float | None, Option(metavar="N", help="How long to hold the new box after the deadline.", show_default="30")
    ] = None,
    no_report: NoReport = False,
    verbose: Verbose = False,
) -> bool:
    """Move to another slot within --days, and hold its box."""
    if to_longitude is not None and request.days is not None:
        # A scenario that is marked as a move may start at any longitude, as one with --orbit might.
        request = dataclasses.replace(request, settings=request.settings | {"relocation.deadline_day": "1"})
    folder = request.checked_folder()
    scenario = request.scenario
    with progress_bar("Moving", verbose) as progress:
        result = geo_mpc.relocate(
            scenario, to_longitude_deg=to_longitude, days=request.days, hold_days=hold_days, progress=progress
        )
    ok = finish(request, result, folder, no_report)
    summary = result.summary
    from geo_mpc._reports.words import longitude_text

    origin = longitude_text(summary["from_longitude_deg"], ".2f")
    say(
        f"\nThe move from {origin} took {summary['move_delta_v_mps']:.4g} m/s and "
        f"{summary['move_propellant_kg']:.4g} kg of that.\nEstimates for other deadlines, in addition to staying:"
    )
    _show_headed(result._trade)
    return ok


@command
def collocate(request: Request, no_report: NoReport = False, verbose: Verbose = False) -> bool:
    """Fly the scenario's fleet in one box, and keep its satellites apart."""
    folder = request.checked_folder()
    scenario = request.scenario
    with progress_bar("Flying the fleet", verbose) as progress:
        result = geo_mpc.collocate(scenario, days=request.days, progress=progress)
    request.record_orbit(result.summary)
    result.save(folder, report=not no_report)
    from geo_mpc._reports import facts
    from geo_mpc._reports.words import losses, needs_attention

    rows = result.summary["satellites"]
    lost = losses({name: run.summary for name, run in result.runs.items()})
    show_verdict(
        " ".join([*lost, result.summary["verdict"]]), result.ok and not lost, caution=needs_attention(result.summary)
    )
    if lines := facts.risk(scenario, result.summary):
        show_facts(lines)
    warn_of_losses(lost)
    keys = ("delta_v_mps", "propellant_kg", "burns", "in_box", "rules_kept", "folder")
    _show_headed({"satellite": list(rows)} | {key: [row[key] for row in rows.values()] for key in keys})
    say_written(folder, folder, no_report)
    return result.ok


@command_whose_days_are("The days to fly in closed loop, a year by default. The rest are estimated.")
def budget(
    request: Request,
    years: Annotated[float, Option(metavar="N", help="The life, in years of 365.25 days.")] = 15,
    move: Annotated[
        list[str] | None,
        Option(metavar="YEAR,DEG,DAYS", help="A move: years after the start, new longitude, days allowed. Repeatable."),
    ] = None,
    extra: Annotated[
        list[str] | None,
        Option(
            metavar="LINE",
            help="A further line, such as attitude control, as NAME,MPS,THRUSTER or NAME,MPS,THRUSTER,ISP: its name, "
            "m/s a year, the thruster that it uses, and a specific impulse in seconds. Repeatable.",
        ),
    ] = None,
    stop_north_south: Annotated[
        float | None, Option(metavar="YEAR", help="Stop controlling latitude this many years after the start.")
    ] = None,
    margin_percent: Annotated[
        float, Option(metavar="N", help="A margin on the propellant for the life and the disposal.")
    ] = 0.0,
    residuals_kg: Annotated[float, Option(metavar="KG", help="The propellant that the tank cannot deliver.")] = 0.0,
    no_report: NoReport = False,
    verbose: Verbose = False,
) -> bool:
    """Budget the lifetime propellant. The first --days (a year by default) are flown, and the rest estimated."""
    moves = [_numbers("--move", text, (3,), "5,28.2,40") for text in move or ()]
    extras = [_extra_line(text) for text in extra or ()]
    folder = request.checked_folder()
    scenario = request.scenario
    with progress_bar("Budgeting", verbose) as progress:
        result = geo_mpc.budget(
            scenario,
            years=years,
            simulated_days=request.days,
            moves=moves,
            extras=extras,
            stop_north_south_year=stop_north_south,
            margin_percent=margin_percent,
            residuals_kg=residuals_kg,
            progress=progress,
        )
    request.record_orbit(result.summary)
    result.save(folder, report=not no_report)
    summary = result.summary
    columns = result._columns
    show_verdict(summary["verdict"], result.ok)
    keys: tuple[str, ...] = (
        "year",
        "source",
        "delta_v_mps",
        "north_south_kg",
        "east_west_kg",
        "relocation_kg",
        "disposal_kg",
    )
    keys += ("extra_kg",) * bool(extras)
    _show_headed({key: columns[key] for key in (*keys, "end_mass_kg")})
    say("")
    rows = summary["thrusters"]
    by_thruster = {key: [row[key] for row in rows.values()] for key in ("propellant_kg", "firing_hours", "starts")}
    _show_headed({"thruster": list(rows)} | by_thruster)
    from geo_mpc._applications.operations.budget.summary import UNLIKE_A_RUN

    say(summary["basis"])
    say(UNLIKE_A_RUN)
    say(summary["disposal_basis"])
    say_written(folder / "results.csv", folder, no_report)
    return result.ok


@command_whose_days_are("The longest coast to look for, 180 days by default and at most.")
def coast(
    request: Request,
    window: Annotated[
        str | None,
        Option(metavar="FIRST,LAST", help="The days between which to burn.", show_default="around the first exit"),
    ] = None,
    no_report: NoReport = False,
    verbose: Verbose = False,
) -> bool:
    """Plan one window of burns that gives the longest coast, up to --days, with minimum propellant."""
    window_days = None if window is None else _numbers("--window", window, (2,), "0,1")
    folder = request.checked_folder()
    scenario = request.scenario
    with progress_bar("Searching", verbose) as progress:
        result = geo_mpc.longest_coast(scenario, window_days=window_days, days=request.days, progress=progress)
    return finish(request, result, folder, no_report, list_burns=True)


@command
def access(
    request: Request,
    station: Annotated[
        list[str],
        Option(metavar="NAME=LAT,LON[,HEIGHT_M]", help="A ground station, in degrees north and east. Repeatable."),
    ],
    mask: Annotated[
        float, Option(metavar="DEG", help="The minimum elevation at which a station sees the satellite.")
    ] = 10.0,
    no_report: NoReport = False,
    verbose: Verbose = False,
) -> bool:
    """Find when ground stations can see the satellite. Give a run folder, or a scenario to fly."""
    from geo_mpc._applications.operations.access.folder import checked_stations, write_access
    from geo_mpc._reports.words import losses

    stations = checked_stations([_station(text, mask) for text in station])
    source = user_path(request.source, Path())
    if source.is_dir():
        if request.settings or request.days or request.orbit or request.object:
            raise InputError(f"{source}: a run folder is read as it was flown. Leave out --set, --days and --orbit.")
        folder = _beside(request, source)
        run = geo_mpc.load_run(source)
    else:
        folder = request.checked_folder()
        scenario = request.scenario
        with progress_bar("Flying", verbose) as progress:
            if scenario.thrusters:
                run = geo_mpc.simulate(scenario, days=request.days, progress=progress)
            else:
                run = geo_mpc.propagate(scenario, days=request.days)
    seen = geo_mpc.ground_access(run, stations)
    statistics = write_access(folder, seen, report=not no_report)
    show_facts({"Run": f"{run.summary['name']}, {run.summary['days']:.4g} days. {run.summary['verdict']}"})
    keys = ("station", "covered_fraction", "gaps", "longest_gap_s", "min_elevation_deg", "max_elevation_deg")
    _show_headed({key: statistics[key] for key in keys})
    warn_of_losses(losses({run.summary["name"]: run.summary}))
    say_written(folder, folder, no_report)
    return run.ok or source.is_dir() or not run.scenario.thrusters


def _beside(request: Request, run_folder: Path) -> Path:
    """The output folder for results about a stored run. The run's own folder must not be changed."""
    run_folder = run_folder.resolve()
    out = request.out or run_folder.with_name(f"{run_folder.name}-access")
    require_apart(user_path(out, Path()), run_folder)
    return dataclasses.replace(request, out=out).checked_folder()


def _station(text: str, mask_deg: float) -> "GroundStation":
    from geo_mpc._physics.ground_station import GroundStation

    name, _, place = text.rpartition("=")
    if not name.strip():
        raise InputError(f"--station {text}: it needs a name, = and a place, as in --station Redu=50.0,5.15,380.")
    north, east, height = [*_numbers("--station", place, (2, 3), "Redu=50.0,5.15,380"), 0.0][:3]
    return GroundStation(
        name.strip(), latitude_deg=north, longitude_deg=east, height_m=height, min_elevation_deg=mask_deg
    )


def _numbers(option: str, text: str, counts: tuple[int, ...], example: str) -> Any:
    try:
        values = tuple(float(word) for word in text.split(","))
    except ValueError:
        values = ()
    if len(values) not in counts or not all(map(math.isfinite, values)):
        wanted = " or ".join(map(str, counts))
        raise InputError(f"{option} {text}: it needs {wanted} numbers between commas, as in {option} {example}.")
    return values


def _extra_line(text: str) -> Any:
    try:
        name, mps_per_year, thruster, *isp_s = text.split(",", 3)
        return (name, float(mps_per_year), thruster, *map(float, isp_s))
    except ValueError:
        raise InputError(
            f"--extra {text}: it needs a name, m/s a year and a thruster, as in --extra attitude,2.5,East."
        ) from None


def _show_headed(columns: Mapping[str, Any]) -> None:
    from geo_mpc._applications.operations.shared import with_gaps
    from geo_mpc._reports.words import headed

    show_table(headed(with_gaps(columns)))
