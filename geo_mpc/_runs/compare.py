"""Plots several runs together."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from geo_mpc._base.errors import InputError
from geo_mpc._runs.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_RUNS = 12  # As many as there are colours that a reader can tell apart.


def compare(runs: Iterable[Run] | Mapping[Any, Run]) -> "Figure":
    """Plot the delta-v, propellant and largest offsets of runs in time. The keys of a dict label them."""
    listed = list(runs.values() if isinstance(runs, Mapping) else runs) if isinstance(runs, Iterable) else []
    if not listed or not all(isinstance(run, Run) for run in listed):
        raise InputError('compare() takes runs in a list or a dict, as in compare({"wide": first, "tight": second}).')
    if len(listed) > MAX_RUNS:
        raise InputError(f"compare() can show {MAX_RUNS} runs, not {len(listed)}. Choose some, or plot a sweep.")
    labels = [str(key) for key in runs] if isinstance(runs, Mapping) else _labels(listed)
    if len(set(labels)) < len(labels):
        labels = [f"{label} ({k})" for k, label in enumerate(labels, 1)]

    from geo_mpc._output.plots.comparison import comparison

    return comparison({label: (run._flight, run.summary) for label, run in zip(labels, listed, strict=True)})


def _labels(runs: list[Run]) -> list[str]:
    """Names, with the methods where those differ."""
    methods = [run.summary.get("method", run.summary.get("kind")) for run in runs]
    if len(set(methods)) == 1:
        return [run.scenario.name for run in runs]
    return [f"{run.scenario.name}, {method}" for run, method in zip(runs, methods, strict=True)]
