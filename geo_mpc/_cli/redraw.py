"""Identifies the kind of result in a stored folder, and draws its report from the files alone."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from geo_mpc._applications.runs.compare import load_runs, with_steady_states
from geo_mpc._applications.runs.run import load_run
from geo_mpc._applications.studies.store import holds_study
from geo_mpc._core.errors import InputError
from geo_mpc._reports.comparison import comparison_report
from geo_mpc._reports.folder import issue_time, read_scenario, read_summary
from geo_mpc._reports.report import Links
from geo_mpc._reports.run_report import bound_report, run_report
from geo_mpc._reports.stored import read_columns

_STUDIES = ("sweep", "failures", "montecarlo")


def page_of(folder: Path, page_folder: Path) -> str:
    """The folder's report, with links that lead to its runs from `page_folder`."""
    with _reading(folder):
        kind = _kind(folder)
        if kind not in _PAGES and not (folder / "trajectory.csv").exists():
            raise InputError(f"{folder}: the report of a {kind!r} folder cannot be drawn again. Repeat its command.")
        return _PAGES.get(kind, _of_run)(folder, Links(folder, page_folder))


def runs_within(folder: Path) -> dict[str, Path]:
    """The run folders that a study, fleet or budget still holds, each under a label."""
    places: dict[str, str | None] = {}
    with _reading(folder):
        kind = _kind(folder)
        if kind in _STUDIES:
            from geo_mpc._applications.studies import findings
            from geo_mpc._applications.studies.stored import read_study

            study = read_study(folder)
            kept = findings.columns(study, ["folder"]).get("folder", [])
            places = dict(zip(findings.labels(study), kept, strict=False))
        elif kind == "fleet":
            places = {name: each["folder"] for name, each in _summary(folder)["satellites"].items()}
        elif kind == "budget":
            places = {"simulated": "simulated"}
        found = {label: folder / place for label, place in places.items() if place}
    # An edited table must not make a report be written outside the folder.
    return {k: path for k, path in found.items() if path.is_dir() and folder.resolve() in path.resolve().parents}


def labelled_runs(folders: Sequence[Path]) -> dict[str, Path]:
    """The runs to compare. Each is labelled with its folder's name, or with its path if that name is not unique."""
    distinct = list({folder.resolve(): folder for folder in folders}.values())
    names = [Path(os.path.normpath(folder.absolute())).name for folder in distinct]
    runs: dict[str, Path] = {}
    for folder, name in zip(distinct, names, strict=True):
        label = name if names.count(name) == 1 else str(folder)
        if within := runs_within(folder):
            runs |= {f"{label}: {inner}" if len(distinct) > 1 else inner: path for inner, path in within.items()}
        else:
            runs[label] = folder
    return runs


def _summary(folder: Path) -> dict:
    return read_summary(folder / "summary.json")


def _kind(folder: Path) -> str:
    if (folder / "summary.json").exists():
        return str(_summary(folder).get("kind", "run"))
    if (folder / "geometry.csv").exists():
        return "access"
    if holds_study(folder):
        raise InputError(f"{folder}: this study was stopped before its end. Repeat its command to finish it.")
    raise InputError(f"{folder}: it has no summary.json, so it holds no result. Give a folder that a command wrote.")


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    """A stored file may have lost any key or column, or hold text for a number."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{folder}: its files are not as geo_mpc wrote them ({cause}). Restore them, or repeat its command."
        ) from error


def _of_run(folder: Path, links: Links) -> str:
    run = load_run(folder)
    return run_report(run._flight, run._verdict, run.summary, issue_time(folder))


def _of_bound(folder: Path, links: Links) -> str:
    file = folder / "scenario.toml"
    return bound_report(_summary(folder), read_scenario(file) if file.exists() else None)


def _of_comparison(folder: Path, links: Links) -> str:
    summary = _summary(folder)
    places = summary["folders"]
    runs = load_runs({label: folder / place for label, place in places.items()})
    return comparison_report(with_steady_states(runs, summary.get("steady_states", {})), places, links)


def _of_study(folder: Path, links: Links) -> str:
    from geo_mpc._applications.studies.report import study_report
    from geo_mpc._applications.studies.stored import read_study

    return study_report(read_study(folder), links)


def _of_move(folder: Path, links: Links) -> str:
    from geo_mpc._applications.operations.pages import move_page

    if not (folder / "trade.csv").exists():  # It was opened with load_run() and saved again.
        return _of_run(folder, links)
    return move_page(load_run(folder), read_columns(folder / "trade.csv"))


def _of_fleet(folder: Path, links: Links) -> str:
    from geo_mpc._applications.operations.pages import fleet_page

    summary = _summary(folder)
    runs = {name: load_run(folder / each["folder"]) for name, each in summary["satellites"].items()}
    separations = read_columns(folder / "separations.csv", text=["satellite", "other"])
    return fleet_page(read_scenario(folder / "scenario.toml"), summary, runs, separations, links)


def _of_budget(folder: Path, links: Links) -> str:
    from geo_mpc._applications.operations.budget.page import budget_page

    scenario = read_scenario(folder / "scenario.toml")
    columns = read_columns(folder / "results.csv")
    return budget_page(scenario, columns, _summary(folder), _summary(folder / "simulated"), links)


def _of_access(folder: Path, links: Links) -> str:
    from geo_mpc._applications.operations.access.page import access_page

    return access_page(folder, folder.resolve().name)


def _of_fit(folder: Path, links: Links) -> str:
    from geo_mpc._applications.estimation.report import stored_fit_page

    return stored_fit_page(folder)


_PAGES: dict[str, Callable[[Path, Links], str]] = {
    "run": _of_run,
    "bound": _of_bound,
    "compare": _of_comparison,
    "relocate": _of_move,
    "fleet": _of_fleet,
    "budget": _of_budget,
    "access": _of_access,
    "fit": _of_fit,
    **dict.fromkeys(_STUDIES, _of_study),
}
