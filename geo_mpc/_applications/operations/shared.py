"""Helper functions that several operations share."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from geo_mpc._applications.runs.run import Run
from geo_mpc._applications.runs.simulate import require_thrusters
from geo_mpc._core.arrays import Array, intersect_spans, merge_spans
from geo_mpc._core.bundled import user_path
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._core.writing import whole_folder
from geo_mpc._scenario.controllability import effective
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.windows import NO_SPANS, required_windows
from geo_mpc._simulation.closed_loop import Progress


def require_mpc(scenario: Scenario, job: str) -> None:
    require_thrusters(scenario)
    if scenario.controller.method != "mpc":
        raise InputError(
            f"controller.method: {job} plans with the MPC, not {scenario.controller.method}. Set it to mpc."
        )


def require_on_station(scenario: Scenario, job: str) -> None:
    if scenario.relocation:
        raise InputError(f"relocation: {job} starts on station, but this scenario is a move. Give one that is not.")


def burn_windows_s(scenario: Scenario, axis: int) -> Array:
    """The spans in which the burn windows allow thrust along an RTN axis. They may lie outside the mission."""
    spans_s = [NO_SPANS]
    for thruster in compress(scenario.thrusters, effective(scenario.thrusters, axis)):
        rules = required_windows(scenario, thruster, 0.0, scenario.duration_s).values()
        spans_s.append(reduce(intersect_spans, map(merge_spans, rules)) if rules else np.array([[-np.inf, np.inf]]))
    return merge_spans(np.concatenate(spans_s))


def cycle_days(scenario: Scenario, axis: int) -> float:
    """The longest time from one day on which thrust along an RTN axis is allowed to the next. It is at least 1."""
    spans_s = burn_windows_s(scenario, axis)
    return 1.0 + float((spans_s[1:, 0] - spans_s[:-1, 1]).max(initial=0.0) // DAY_S)


def part_of(progress: Progress | None, first: float, last: float) -> Progress | None:
    """A progress callback for one stage of a job, which covers the fractions from `first` to `last`."""
    return None if progress is None else lambda fraction: progress(first + (last - first) * fraction)


def day_utc(scenario: Scenario, time_s: float) -> str:
    return scenario.epoch.iso([time_s])[0][:10]


@contextmanager
def run_folder(run: Run, folder: str | Path, frame: str = "GCRF") -> Iterator[Path]:
    """Stage a run folder with no report. The caller may add files to it before it is moved into place."""
    with whole_folder(user_path(folder, Path())) as staging:
        yield Run.save(run, staging, report=False, frame=frame)


def with_gaps(columns: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Columns for a CSV file, with each NaN replaced by an empty cell."""
    lists = {key: values.tolist() if hasattr(values, "tolist") else values for key, values in columns.items()}
    return {key: [None if isinstance(v, float) and math.isnan(v) else v for v in row] for key, row in lists.items()}
