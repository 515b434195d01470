"""The commands that make one run."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import geo_mpc
from geo_mpc._cli.request import AddSteadyState, NoReport, Request, Verbose, command, command_whose_days_are
from geo_mpc._cli.screen import (
    complain,
    progress_bar,
    say,
    say_written,
    show_facts,
    show_table,
    show_verdict,
    warn_of_losses,
)
from geo_mpc._core.writing import whole_folder, write_whole

if TYPE_CHECKING:
    from geo_mpc._applications.runs.run import Run

_PLAN_DAYS = 7.0


@command
def run(
    request: Request,
    bound: Annotated[bool, Option("--bound", help="Compare the propellant with its lower bound.")] = False,
    steady_state: AddSteadyState = False,
    no_report: NoReport = False,
    verbose: Verbose = False,
) -> bool:
    """Fly the mission in closed loop."""
    folder = request.checked_folder()
    scenario = request.scenario
    from geo_mpc._applications.studies.ratio import bound_keys, require_bound

    if bound:
        require_bound(scenario)
    with progress_bar("Flying", verbose) as progress:
        result = geo_mpc.simulate(scenario, days=request.days, progress=progress, steady_state=steady_state)
    if bound:
        with progress_bar("Computing the lower bound"):
            result.summary |= bound_keys(scenario, request.days, result.summary["propellant_kg"])
    return finish(request, result, folder, no_report)


@command_whose_days_are("Propagate only the first N days of the mission.")
def propagate(
    request: Request,
    burns: Annotated[Path | None, Option(metavar="CSV", help="A burn table to fly as written.")] = None,
    no_report: NoReport = False,
) -> bool:
    """Drift freely, or replay a burn table and check it against the rules and the box."""
    folder = request.checked_folder()
    scenario = request.scenario
    result = geo_mpc.propagate(scenario, days=request.days, burns=burns or ())
    return finish(request, result, folder, no_report) or not (burns or scenario.burns)


@command_whose_days_are(f"The days to plan, {_PLAN_DAYS:g} by default.")
def plan(
    request: Request,
    burns: Annotated[Path | None, Option(metavar="CSV", help="Burns that are already committed.")] = None,
    frame: Annotated[str, Option(metavar="NAME", help="The frame of ephemeris.oem: GCRF or EME2000.")] = "GCRF",
    no_report: NoReport = False,
    verbose: Verbose = False,
) -> bool:
    """Plan the burns of the next --days (7 by default), for an operator."""
    folder = request.checked_folder()
    scenario = request.scenario
    from geo_mpc._reports.ccsds import export_frame

    frame = export_frame(frame)
    with progress_bar("Planning", verbose) as progress:
        result = geo_mpc.plan(scenario, days=request.days or _PLAN_DAYS, burns=burns or (), progress=progress)
    return finish(request, result, folder, no_report, list_burns=True, frame=frame)


@command_whose_days_are("Count only the first N days of the optimal plan for the whole mission.")
def bound(request: Request, steady_state: AddSteadyState = False) -> bool:
    """Compute a lower bound on the propellant that any controller needs."""
    folder = request.checked_folder()
    scenario = request.scenario
    with progress_bar("Computing the lower bound"):
        summary = geo_mpc.bound(scenario, days=request.days, steady_state=steady_state)
    from geo_mpc._reports import facts
    from geo_mpc._reports.folder import write_summary

    request.record_orbit(summary)
    with whole_folder(folder) as staging:
        write_summary(staging, summary)
        write_whole(staging / "scenario.toml", scenario.to_toml())
    show_verdict(summary["verdict"], summary["in_box"])
    lines = {"Scenario": f"{summary['name']}, {summary['days']:g} days"}
    if summary["in_box"]:
        lines["Lower bound"] = f"{summary['propellant_kg']:.5g} kg"
        lines["Delta-v"] = f"{summary['delta_v_mps']:.5g} m/s"
    if request.days is None:
        lines |= facts.end_of_mission(summary)
    show_facts(lines | facts.steady_state(summary))
    say(f"Wrote {folder / 'summary.json'}")
    return bool(summary["in_box"])


def finish(
    request: Request, result: "Run", folder: Path, no_report: bool, *, list_burns: bool = False, frame: str = "GCRF"
) -> bool:
    """Save a run, print its summary, and return whether the box and rules were satisfied."""
    from geo_mpc._reports import facts, words

    summary = result.summary
    station = result.scenario.station
    request.record_orbit(summary)
    result.save(folder, report=not no_report, frame=frame)
    slot = f"{words.longitude_text(station.longitude_deg)} {words.JUDGED_AT[station.longitude_at]}".strip()
    missed = sum(not burn.thrust_n for burn in result._flight.burns)
    burns = words.count(summary["burns"], "burn") + (f", of which {missed} gave no thrust" if missed else "")
    lines = {
        "Scenario": f"{summary['name']}, {words.days_text(summary['days'])} from {summary['start_utc'][:16]}Z",
        "Propellant": f"{summary['propellant_kg']:.5g} kg",
        "Delta-v": f"{summary['delta_v_mps']:.5g} m/s in {burns}",
        **facts.delta_v_by_axis(result._flight),
        "Longitude": f"within {summary['max_longitude_offset_deg']:.4g}° of {slot} "
        f"({_box_text(station.longitude_half_width_deg)})",
        "Latitude": f"within {summary['max_latitude_deg']:.4g}° ({_box_text(station.latitude_half_width_deg)})",
    }
    lines |= facts.prospects(result._flight, summary)
    if found := summary.get("detected_failures"):
        lines["Faults detected"] = "; ".join(f"{each['thruster']} on day {each['day']:.1f}" for each in found)
    show_verdict(summary["verdict"], words.went_well(summary), caution=words.needs_attention(summary))
    show_facts(lines)
    for key in ("constraints", "costs"):
        if summary.get(key):
            say(f"\nYour own {key}:")
            show_table(words.headed(facts.records(summary[key])))
    if list_burns and summary["burns"]:
        say("")
        _show_burns(result)
    warn_of_losses(words.losses({summary["name"]: summary}))
    if risk := words.risk_text(summary):
        complain("Caution", risk, "yellow")
    say_written(folder, folder, no_report)
    return result.ok


def _box_text(half_width_deg: float) -> str:
    return f"box ±{half_width_deg:g}°" if math.isfinite(half_width_deg) else "free"


def _show_burns(result: "Run") -> None:
    """The main columns of the manoeuvre sheet's own table, so that the two always give the same times."""
    from geo_mpc._reports.manoeuvre_sheet import burn_listing, steering_table

    columns = burn_listing(result._flight).columns
    keys = ("Thruster", "Date", "On (UTC)", "Off (UTC)", "Duration (s)", "Thrust (N)", "Delta-v (m/s)")
    show_table({key: columns[key][:-1] for key in keys})
    if steering := steering_table(result._flight):
        say("")
        show_table(steering)
