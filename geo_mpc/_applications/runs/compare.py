"""Compares several runs."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geo_mpc._applications.runs.run import Run
from geo_mpc._core.errors import InputError
from geo_mpc._core.writing import whole_folder, write_csv, write_whole
from geo_mpc._reports import ranking
from geo_mpc._reports.comparison import Runs, comparison_columns, comparison_report, comparison_verdict
from geo_mpc._reports.folder import read_run, write_summary
from geo_mpc._reports.report import Links
from geo_mpc._scenario.scenario import FORMAT_VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_RUNS = 12  # This is the number of colours that a reader can tell apart.
_STEADY_STATE_KEYS = (*ranking.STEADY_STATE_KEYS.values(), ranking.NO_STEADY_STATE_KEY)


def compare(runs: Iterable[Run] | Mapping[Any, Run], *, steady_state: bool = True) -> "Figure":
    """Plot several runs on common axes.

    The four panels show delta-v (m/s), propellant (kg) and the largest longitude and latitude offsets (degrees)
    against time. Bars above them show each run's yearly steady-state propellant, which is the best basis for a choice.
    If that is unavailable and any run has a `mission_estimate_kg`, the bars show the whole mission's propellant.

    Parameters
    ----------
    runs : list of Run, or dict of Run
        From 1 to 12 runs. The keys of a dict label them; a list is labelled by the scenarios' names.
    steady_state : bool, default True
        Whether to show the cost of a year that ends in the orbit in which it began. It takes a second or two for each
        run whose summary lacks it, and is left out unless every run is from `simulate`.

    Returns
    -------
    matplotlib.figure.Figure
        The legend gives each run's cost and outcome. It is red if the run left the box, will do so, or violated a rule.

    Raises
    ------
    InputError
        If there are no runs or more than 12, or if something else is among them.

    Examples
    --------
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric", {"mission.days": 2})
    >>> burn = geo_mpc.Burn("NW", start_s=3600, duration_s=900, thrust_n=0.2)
    >>> runs = {"drift": geo_mpc.propagate(scenario), "one burn": geo_mpc.propagate(scenario, burns=[burn])}
    >>> figure = geo_mpc.compare(runs)
    >>> print(figure.legends[0].get_texts()[0].get_text())
    drift: 0 m/s, 0 kg in 2 days; stayed in the box
    """
    given = runs.values() if isinstance(runs, Mapping) else runs
    listed = list(given) if isinstance(given, Iterable) else []
    if not listed or not all(isinstance(run, Run) for run in listed):
        raise InputError('compare() takes runs in a list or a dict, as in compare({"wide": first, "tight": second}).')
    if len(listed) > MAX_RUNS:
        raise InputError(f"compare() can show {MAX_RUNS} runs, not {len(listed)}. Choose some, or plot a sweep.")
    labels = [str(key) for key in runs] if isinstance(runs, Mapping) else _labels(listed)
    if len(set(labels)) < len(labels):
        labels = [f"{label} ({k})" for k, label in enumerate(labels, 1)]

    from geo_mpc._reports.plots.comparison import comparison

    flown = {label: (run._flight, run.summary) for label, run in zip(labels, listed, strict=True)}
    return comparison(with_steady_states(flown, steady_states(flown) if steady_state else {}))


def steady_states(runs: Runs) -> dict[str, dict[str, Any]]:
    """Each run's steady-state keys. The result is empty if any is a plan, a replay or a move, which have none."""
    if any(summary.get("kind") != "run" for _, summary in runs.values()):
        return {}
    from geo_mpc._applications.runs.steady_state import flown_steady_state

    return {
        label: {key: summary[key] for key in _STEADY_STATE_KEYS}
        if all(key in summary for key in _STEADY_STATE_KEYS)
        else flown_steady_state(flight, summary)
        for label, (flight, summary) in runs.items()
    }


def with_steady_states(runs: Runs, keys: Mapping[str, Mapping[str, Any]]) -> Runs:
    """The runs with these steady-state keys, and no others."""
    changed = {}
    for label, (flight, summary) in runs.items():
        others = {key: value for key, value in summary.items() if key not in _STEADY_STATE_KEYS}
        changed[label] = (flight, {**others, **keys.get(label, {})})
    return changed


def _labels(runs: list[Run]) -> list[str]:
    """The scenarios' names, followed by the control methods if those differ."""
    methods = [run.summary.get("method", run.summary.get("kind")) for run in runs]
    if len(set(methods)) == 1:
        return [run.scenario.name for run in runs]
    return [f"{run.scenario.name}, {method}" for run, method in zip(runs, methods, strict=True)]


def load_runs(folders: Mapping[str, Path]) -> Runs:
    if len(folders) > MAX_RUNS:
        raise InputError(f"a comparison can show {MAX_RUNS} runs, not {len(folders)}. Give fewer run folders.")
    return {label: read_run(folder) for label, folder in folders.items()}


def write_comparison(folder: Path, runs: Runs, run_folders: Mapping[str, Path], *, report: bool) -> None:
    places = {label: _relative(each, folder) for label, each in run_folders.items()}
    columns = comparison_columns(runs)
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": "compare",
        "verdict": comparison_verdict(runs),
        "folders": places,
        "steady_states": {
            label: {key: own[key] for key in _STEADY_STATE_KEYS if key in own} for label, (_, own) in runs.items()
        },
    }
    with whole_folder(folder) as staging:
        write_csv(staging / "results.csv", columns | {"folder": [places[label] for label in columns["run"]]})
        write_summary(staging, summary)
        if report:
            write_whole(staging / "report.html", comparison_report(runs, places, Links(folder, folder)))


def _relative(path: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), start.resolve())).as_posix()
    except ValueError:  # On Windows, there is no relative path to another drive.
        return path.resolve().as_posix()
