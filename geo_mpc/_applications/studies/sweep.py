"""A study over a grid of scenario keys."""

import datetime as dt
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from geo_mpc._applications.studies.ratio import can_bound, require_bound
from geo_mpc._applications.studies.runner import (
    Case,
    ScenarioLike,
    ShowProgress,
    StudyRunner,
    is_whole,
    require_few_enough,
)
from geo_mpc._control.interface import ControllerFactory
from geo_mpc._core.bundled import bundled_names
from geo_mpc._core.errors import InputError
from geo_mpc._scenario.loading import load_scenario
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc.problem._constraints import Constraint
from geo_mpc.problem._costs import Cost

if TYPE_CHECKING:
    from geo_mpc._applications.studies.study import Study

_MOVING = ("station.longitude_deg", "mission.start")


def sweep(
    scenario: ScenarioLike,
    grid: Mapping[str, Iterable[Any]],
    *,
    days: float | None = None,
    bound: bool | None = None,
    steady_state: bool = True,
    controller: ControllerFactory | None = None,
    constraints: Iterable[Constraint] = (),
    costs: Iterable[Cost] = (),
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: ShowProgress = True,
) -> "Study":
    """Fly every combination of the values of some scenario keys.

    Parameters
    ----------
    scenario : Scenario, str, pathlib.Path or dict
        Anything that `load_scenario` takes.
    grid : dict
        The values of each dotted key, in that key's unit. A bare year will do for `mission.start`. Varying it or
        `station.longitude_deg` starts each run at the centre of its own box.
    days : float, optional
        Fly only the first days of each run. The planner still looks to the mission's end, and adds
        `mission_estimate_kg`.
    bound : bool, optional
        Whether to add the lower bound on propellant to each row. By default it is added if a half-width is varied.
    steady_state : bool, default True
        Whether to rank and draw the runs by `steady_state_kg_per_year` and `steady_state_mps_per_year`, the cost of a
        year that ends in the orbit in which it began. It adds a second or two to each run. Without it they are
        ranked by the mission's own cost, which favours a wide box because the mission may end at its edge.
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
        A row for each combination. One that cannot be flown has its reason in `error`.

    Raises
    ------
    InputError
        If a key is unknown, if a value fits no combination, or if there are over 10,000 runs.

    Examples
    --------
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric", {"mission.days": 3})
    >>> study = geo_mpc.sweep(scenario, {"station.half_width_deg": [0.05, 0.02]}, workers=1, progress=False)
    >>> wide_mps, tight_mps = study.steady_state_mps_per_year
    >>> 0 < tight_mps - wide_mps < 1
    True
    """
    runner = StudyRunner(days, out, workers, scheduler, progress, bound=bool(bound), steady_state=bool(steady_state))
    axes = _axes(grid)
    if controller and "controller.method" in axes:
        raise InputError("your controller replaces controller.method, so varying that changes nothing. Drop one.")
    base = runner.load(scenario, controller, constraints, costs)
    base = _with_catalogue_layout(_recentred(base, axes, runner), axes, runner)
    points = list(itertools.product(*(range(len(values)) for values in axes.values())))
    cases = [_case(base, {key: axes[key][k] for key, k in zip(axes, point, strict=True)}, runner) for point in points]
    _refuse_useless_values(points, cases)
    if bad := [case for case in cases if case.scenario is None]:
        runner.note(f"{len(bad)} of the {len(cases)} combinations cannot be flown. The first: {bad[0].error}")
    flyable = [case.scenario for case in cases if case.scenario is not None]
    if bound is None:
        runner.bound = all(map(can_bound, flyable)) and any(key.endswith("half_width_deg") for key in axes)
    return runner.study("sweep", flyable[0], list(axes), runner.rows(cases), name=base.name)


def _axes(grid: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping) or not grid or not all(isinstance(key, str) for key in grid):
        raise InputError('there is nothing to vary. Give keys and values, as in {"spacecraft.mass_kg": [3000, 3500]}.')
    axes = {}
    for key, values in grid.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{key}: {values!r} is not a list of values. Put it in square brackets.")
        listed = [_plain(value) for value in itertools.islice(values, 1_000_000)]
        if not listed:
            raise InputError(f"{key}: there are no values. Give at least one.")
        axes[key.strip().lower()] = list({repr(value): value for value in listed}.values())
    require_few_enough(math.prod(map(len, axes.values())))
    return axes


def _plain(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _recentred(base: Scenario, axes: Mapping[str, Any], runner: StudyRunner) -> Scenario:
    """A given orbit fits one slot and one date, so a sweep of either starts every run at its own box's centre."""
    moving = [key for key in axes if key in _MOVING]
    if not moving or not base._source.document.get("initial") or any(key.startswith("initial") for key in axes):
        return base
    runner.note(f"Varying {' and '.join(moving)} sets [initial] aside: each run starts at the centre of its box.")
    # An orbit file may have supplied the start and the spacecraft.
    supplied = {"mission.start": str(base.epoch), "spacecraft": base.spacecraft.model_dump(exclude_none=True)}
    return load_scenario(base, {"initial": None} | supplied)


def _with_catalogue_layout(base: Scenario, axes: Mapping[str, Any], runner: StudyRunner) -> Scenario:
    """Listed thrusters have no cant or slew to vary, unless they spell out a layout of the catalogue."""
    keys = [key for key in axes if key.startswith("propulsion.")]
    if not keys or "propulsion.layout" in keys or "propulsion" in base._source.document:
        return base
    for name in bundled_names("thrusters"):
        try:
            candidate = load_scenario(base, {"propulsion.layout": name})
        except InputError:
            continue  # The scenario's failures or rules name thrusters that this layout lacks.
        if len(candidate.thrusters) == len(base.thrusters) and all(map(_alike, candidate.thrusters, base.thrusters)):
            runner.note(f"The listed thrusters are those of the layout {name}, so that is what is varied.")
            return candidate
    raise InputError(
        f"{base.name}: {keys[0]} needs a layout, but the scenario lists thrusters of its own. Set propulsion.layout, "
        "or vary a key of the thrusters, such as thrusters.*.thrust_n."
    )


def _alike(one: Thruster, other: Thruster) -> bool:
    aligned = math.dist(one.direction_rtn, other.direction_rtn) < 1e-5
    return aligned and one.model_copy(update={"direction_rtn": other.direction_rtn}) == other


def _case(base: Scenario, changes: dict[str, Any], runner: StudyRunner) -> Case:
    varied = {key: _cell(value) for key, value in changes.items()}
    if is_whole(year := changes.get("mission.start"), 1000, 9999):
        changes["mission.start"] = f"{year}-01-01"
    try:
        scenario = load_scenario(base, changes)
        runner.flown_days(scenario)
        if runner.bound:
            require_bound(scenario)
    except InputError as error:
        return Case(varied, None, str(error))
    return Case(varied, scenario)


def _cell(value: Any) -> Any:
    if isinstance(value, dt.date | dt.time):
        return value.isoformat().replace("+00:00", "Z")
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, default=str)
    return value if value is None or isinstance(value, int | float) else str(value)


def _refuse_useless_values(points: list[tuple[int, ...]], cases: list[Case]) -> None:
    """A value that fits no combination is a mistake. One that only conflicts with some others leaves failed rows."""
    useful = {
        each
        for point, case in zip(points, cases, strict=True)
        if case.scenario is not None
        for each in enumerate(point)
    }
    for point, case in zip(points, cases, strict=True):
        if not useful.issuperset(enumerate(point)):
            raise InputError(case.error)
