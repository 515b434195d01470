"""A study of many draws of a scenario's errors."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from geo_mpc._applications.studies.runner import (
    MAX_RUNS,
    Case,
    ScenarioLike,
    ShowProgress,
    StudyRunner,
    is_whole,
)
from geo_mpc._control.interface import ControllerFactory
from geo_mpc._core.errors import InputError
from geo_mpc._scenario.loading import adjusted
from geo_mpc.problem._constraints import Constraint
from geo_mpc.problem._costs import Cost

if TYPE_CHECKING:
    from geo_mpc._applications.studies.study import Study


def montecarlo(
    scenario: ScenarioLike,
    *,
    runs: int = 40,
    seed: int | None = None,
    days: float | None = None,
    controller: ControllerFactory | None = None,
    constraints: Iterable[Constraint] = (),
    costs: Iterable[Cost] = (),
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: ShowProgress = True,
) -> "Study":
    """Fly many draws of a scenario's errors, and once with no errors to compare them with.

    Parameters
    ----------
    scenario : Scenario, str, pathlib.Path or dict
        Anything that `load_scenario` takes. It needs an [errors] table.
    runs : int, default 40
        The number of draws, up to 10,000.
    seed : int, optional
        With a run's number it decides that run's draw, so a longer study reuses a shorter one. The default is
        the scenario's `errors.seed`.
    days : float, optional
        Fly only the first days of each run. The planner still looks to the mission's end. The dispersion and
        the probability of leaving the box are those of the days flown.
    controller : callable, optional
        Builds a controller of your own for each run, as in `simulate`. It may be a lambda, or a class from a
        notebook. Estimates that assume the built-in planner are then empty.
    constraints : list of StateConstraint, FiringConstraint or ImpulseConstraint, optional
    costs : list of Cost, optional
        Your own, as in `simulate`.
    out : str or pathlib.Path, optional
        A folder for the results, the report and each finished run. The same call resumes from it, unless it has
        functions of your own, which may have been edited since.
    workers : int, optional
        The number of local processes. The default is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose cluster then flies the runs.
    progress : bool or callable, default True
        Whether to print a count of finished runs, or a function that takes the fraction done.

    Returns
    -------
    Study
        A row for each draw, with `run`, `errors.seed`, `error_free_kg` and `ratio_to_error_free`. Its `summary`
        has percentiles, the observed frequency of leaving the box with an exact 95% interval, the predicted
        `exit_probability` with `risk_met`, and the count of `false_alarms`.

    Raises
    ------
    InputError
        If the scenario has no errors, or `runs` or `seed` is not a whole number in its range.

    Examples
    --------
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric_errors", {"mission.days": 2})
    >>> study = geo_mpc.montecarlo(scenario, runs=2, seed=1, workers=1, progress=False)
    >>> study.summary["chance_of_leaving_box"]
    0.0
    """
    runner = StudyRunner(days, out, workers, scheduler, progress)
    if not is_whole(runs, 1, MAX_RUNS):
        raise InputError(f"runs must be a whole number from 1 to {MAX_RUNS:,}, not {runs!r}.")
    if seed is not None and not is_whole(seed, 0, math.inf):
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}.")
    base = runner.load(scenario, controller, constraints, costs)
    if not base.errors.present:
        raise InputError(
            f"{base.name}: there are no errors to draw, so all runs would be alike. Add an [errors] table, "
            "as in the bundled scenario electric_errors."
        )
    runner.flown_days(base)
    seed = base.errors.seed if seed is None else int(seed)
    cases = [Case({"run": "error_free"}, adjusted(base, {"errors": None}))]
    for run in range(runs):
        sequence = np.random.SeedSequence(seed, spawn_key=[run])
        # 48 bits, which a spreadsheet's 15 digits hold exactly.
        own = {"errors.seed": int(sequence.generate_state(1, np.uint64)[0]) >> 16}
        cases.append(Case({"run": run} | own, adjusted(base, own)))
    reference, *rows = runner.rows(cases)
    if reference["error"]:
        runner.note(f"The run with no errors failed, so there is nothing to compare with: {reference['error']}")
    error_free_kg = reference["propellant_kg"]
    for row in rows:
        row["error_free_kg"] = error_free_kg
        row["ratio_to_error_free"] = row["propellant_kg"] / error_free_kg if error_free_kg else math.nan
    return runner.study("montecarlo", base, ["run", "errors.seed"], rows, seed=seed)
