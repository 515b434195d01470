"""The commands that read stored folders."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from geo_mpc._cli.outcome import guarded
from geo_mpc._cli.request import NoReport, RankBySteadyState, checked_folder, require_apart
from geo_mpc._cli.screen import progress_bar, say, say_written, show_table, show_verdict, warn_of_losses
from geo_mpc._core.bundled import user_path
from geo_mpc._core.errors import InputError


@guarded
def report(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A folder that any command wrote.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The page to write.", show_default="FOLDER/report.html")
    ] = None,
    runs: Annotated[bool, Option("--runs", help="Also write the report of each run within the folder.")] = False,
) -> bool:
    """Write a stored folder's report, without flying anything again."""
    folder = _existing(folder)
    from geo_mpc._cli.redraw import page_of, runs_within
    from geo_mpc._reports.stored import check_report_file, write_report

    file = folder / "report.html" if out is None else user_path(out, Path())
    check_report_file(file)
    inner = list(runs_within(folder).values()) if runs else []
    for each in inner:
        check_report_file(each / "report.html")
    if inner:
        with progress_bar("Drawing the runs") as progress:
            for done, each in enumerate(inner, 1):
                write_report(each / "report.html", page_of(each, each))
                progress(done / len(inner))
    write_report(file, page_of(folder, file.parent))
    say(f"Wrote {file}")
    return True


@guarded
def compare(
    folders: Annotated[
        list[Path], Argument(metavar="FOLDER...", help="Run folders. A study or a fleet adds all its runs.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")] = Path("runs/compare"),
    steady_state: RankBySteadyState = True,
    no_report: NoReport = False,
) -> bool:
    """Rank and plot stored runs side by side."""
    folders = [_existing(folder) for folder in folders]
    out = user_path(out, Path())
    for folder in folders:
        require_apart(out, folder)
    checked_folder(out)
    from geo_mpc._applications.runs.compare import load_runs, steady_states, with_steady_states, write_comparison
    from geo_mpc._cli.redraw import labelled_runs
    from geo_mpc._reports import comparison, words

    places = labelled_runs(folders)
    runs = load_runs(places)
    runs = with_steady_states(runs, steady_states(runs) if steady_state else {})
    write_comparison(out, runs, places, report=not no_report)
    summaries = {label: summary for label, (_, summary) in runs.items()}
    caution = any(map(words.needs_attention, summaries.values()))
    show_verdict(comparison.comparison_verdict(runs), all(map(words.went_well, summaries.values())), caution=caution)
    show_table(comparison.headline_columns(runs))
    warn_of_losses(words.losses(summaries))
    say_written(out / "results.csv", out, no_report)
    return True


def _existing(folder: Path) -> Path:
    folder = user_path(folder, Path())
    if not folder.is_dir():
        cause = "this is a file, not a folder" if folder.exists() else "there is no such folder"
        raise InputError(f"{folder}: {cause}. Give a folder that a geo-mpc command wrote.")
    return folder
