"""A study of each thruster failing."""

import itertools
import math
from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

from geo_mpc._applications.studies.runner import (
    Case,
    Row,
    ScenarioLike,
    ShowProgress,
    StudyRunner,
    require_few_enough,
)
from geo_mpc._control.interface import ControllerFactory
from geo_mpc._control.navigation.filter_state import has_orbit_errors
from geo_mpc._core.errors import InputError
from geo_mpc._scenario.loading import adjusted
from geo_mpc.problem._constraints import Constraint
from geo_mpc.problem._costs import Cost

if TYPE_CHECKING:
    from geo_mpc._applications.studies.study import Study


def failures(
    scenario: ScenarioLike,
    *,
    at_days: float | Iterable[float] = 0.0,
    pairs: bool = False,
    unannounced: bool = False,
    days: float | None = None,
    steady_state: bool = True,
    controller: ControllerFactory | None = None,
    constraints: Iterable[Constraint] = (),
    costs: Iterable[Cost] = (),
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: ShowProgress = True,
) -> "Study":
    """Fly the healthy case, and then the loss of each thruster.

    The controller learns of a loss on its day, not before, unless it must detect the loss itself. Failures that the
    scenario states stay in every run.

    Parameters
    ----------
    scenario : Scenario, str, pathlib.Path or dict
        Anything that `load_scenario` takes.
    at_days : float or list of float, default 0
        The days after the start on which each loss is tried.
    pairs : bool, default False
        Whether to lose each pair of thrusters too.
    unannounced : bool, default False
        Whether the controller is told of no loss, and must find it from its orbit estimates.
    days : float, optional
        Fly only the first days of each run. The planner still looks to the mission's end, and adds
        `mission_estimate_kg`.
    steady_state : bool, default True
        Whether to rank and draw the runs by `steady_state_kg_per_year` and `steady_state_mps_per_year`, the cost of a
        year that ends in the orbit in which it began. It adds a second or two to each run. The loss then lasts
        that whole year, whatever its day. Without it they are ranked by the mission's own cost.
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
        The healthy case, then a row for each loss and day, with `failed`, `failure_day`, and the cost over the
        healthy case: `extra_steady_state_kg` and `extra_steady_state_percent` in each further year,
        `extra_propellant_kg` and `extra_propellant_percent` in the days flown and, if the runs were
        cut short, `extra_estimate_kg` and `extra_estimate_percent` over the mission. With `unannounced` it also has
        `detection_days` from the failure, `detection_days_from_missed_burn`, and `right_thruster`: whether every
        lost thruster that was commanded was named, and no healthy one. They are empty if none was commanded.

    Raises
    ------
    InputError
        If a day is not among those flown, or the scenario has no thrusters.

    Examples
    --------
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric", {"mission.days": 2})
    >>> study = geo_mpc.failures(scenario, at_days=1, steady_state=False, workers=1, progress=False)
    >>> list(study.failed)
    ['healthy', 'NW', 'NE', 'SE', 'SW']
    """
    runner = StudyRunner(days, out, workers, scheduler, progress, steady_state=bool(steady_state))
    base = runner.load(scenario, controller, constraints, costs)
    when = _checked_days(at_days, runner.flown_days(base))
    names = [thruster.name for thruster in base.thrusters]
    losses = [lost for count in ((1, 2) if pairs else (1,)) for lost in itertools.combinations(names, count)]
    require_few_enough(1 + len(when) * len(losses))
    stated = [failure.model_dump() for failure in base.failures]
    if stated:
        runner.note("The scenario's own [[failures]] stay in every run, and the study's come on top of them.")
    if unannounced and not has_orbit_errors(base):
        runner.note("The orbit estimates have no errors, so any fault is found at once. State them in [errors].")
    cases = [Case({"failed": "as stated" if stated else "healthy", "failure_day": None}, base)]
    for lost, day in itertools.product(losses, when):
        changes = {"failures": stated + [{"thruster": name, "day": day, "announced": not unannounced} for name in lost]}
        cases.append(Case({"failed": "+".join(lost), "failure_day": day}, adjusted(base, changes)))
    rows = runner.rows(cases)
    _add_extras(rows, "propellant_kg", "extra_propellant")
    if "mission_estimate_kg" in rows[0]:
        _add_extras(rows, "mission_estimate_kg", "extra_estimate")
    if steady_state:
        _add_extras(rows, "steady_state_kg_per_year", "extra_steady_state")
    if unannounced:
        for row, (lost, day) in zip(rows, [((), 0.0), *itertools.product(losses, when)], strict=True):
            row |= _detection(row, lost, day)
    return runner.study("failures", base, ["failed", "failure_day"], rows)


def _detection(row: Row, lost: Sequence[str], day: float) -> Row:
    """A pair is found when its second thruster is. A thruster that is never commanded cannot be found."""
    cells: Row = {"detection_days": math.nan, "detection_days_from_missed_burn": math.nan, "right_thruster": None}
    commanded = [name for name in lost if row.get(f"first_missed_day.{name}") is not None]
    if not commanded:
        return cells
    found_days = {name: row[f"found_day.{name}"] for name in commanded}
    all_found = None not in found_days.values()
    cells["right_thruster"] = all_found and not row["false_alarms"]
    if all_found:
        delays = [found - row[f"first_missed_day.{name}"] for name, found in found_days.items()]
        cells["detection_days"] = max(found_days.values()) - day
        cells["detection_days_from_missed_burn"] = max(delays)
    return cells


def _add_extras(rows: list[Row], key: str, prefix: str) -> None:
    """Each row's cost over the first's. A run that failed, or will lose the box, may have none."""
    costs_kg = [math.nan if row.get(key) is None else row[key] for row in rows]
    healthy_kg = costs_kg[0]
    for row, cost_kg in zip(rows, costs_kg, strict=True):
        row[f"{prefix}_kg"] = cost_kg - healthy_kg
        row[f"{prefix}_percent"] = 100 * (cost_kg - healthy_kg) / healthy_kg if healthy_kg else math.nan


def _checked_days(at_days: float | Iterable[float], flown_days: float) -> list[float]:
    listed = list(at_days) if isinstance(at_days, Iterable) and not isinstance(at_days, str) else [at_days]
    if not listed:
        raise InputError("there is no day for the failures. Give at least one.")
    for day in listed:
        if isinstance(day, bool) or not isinstance(day, Real) or not 0 <= float(day) < flown_days:
            raise InputError(
                f"a failure on day {day!r} is not within the {flown_days:g} days that are flown. "
                f"Give a number from 0 to under {flown_days:g}."
            )
    return list(dict.fromkeys(map(float, listed)))
