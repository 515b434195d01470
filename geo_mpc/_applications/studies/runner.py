"""The study runner: it reuses the runs that are kept, flies the rest, and makes a row of each."""

import math
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
import loky

from geo_mpc._applications.runs.extensions import extended
from geo_mpc._applications.runs.simulate import flown_s, require_thrusters
from geo_mpc._applications.studies import store
from geo_mpc._applications.studies.cluster import cluster_runner
from geo_mpc._applications.studies.job import Job, Outcome, code_version
from geo_mpc._applications.studies.pool import local_runner
from geo_mpc._control.interface import ControllerFactory
from geo_mpc._core.bundled import user_path
from geo_mpc._core.errors import GeoMpcWarning, InputError
from geo_mpc._scenario.loading import load_scenario
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.problem._constraints import Constraint
from geo_mpc.problem._costs import Cost

if TYPE_CHECKING:
    from geo_mpc._applications.studies.study import Study

MAX_RUNS = 10_000
MAX_WORKERS = 1024
Row = dict[str, Any]
ScenarioLike = Scenario | str | Path | Mapping[str, Any]
ShowProgress = bool | Callable[[float], None]


@dataclass(frozen=True)
class Case:
    """What was varied, and the scenario that this gives or the reason why it gives none."""

    varied: Row
    scenario: Scenario | None
    error: str = ""

    @property
    def label(self) -> str:
        return "_".join(str(value) for value in self.varied.values() if value is not None)


def is_whole(value: object, low: int, high: float) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high


def require_few_enough(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"the study has {runs:,} runs, and the limit is {MAX_RUNS:,}. Split it, or vary less.")


@dataclass
class StudyRunner:
    """How a study is carried out. Making one checks the options, so do that before any long work."""

    days: float | None
    out: str | Path | None
    workers: int | None
    scheduler: str | None
    progress: ShowProgress
    bound: bool = False
    steady_state: bool = False
    _notes: list[str] = field(default_factory=list, init=False)
    _reused: int = field(default=0, init=False)
    _extensions: bytes = field(default=b"", init=False)
    _reusable: bool = field(default=True, init=False)

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("a cluster has workers of its own. Give either workers or scheduler.")
        if self.workers is not None and not is_whole(self.workers, 1, MAX_WORKERS):
            raise InputError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {self.workers!r}.")
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler.strip()):
            raise InputError("scheduler must be the address of a Dask scheduler, as in tcp://HOST:8786.")
        self._folder = None if self.out is None else user_path(self.out, Path())
        if self._folder is not None:
            store.check_folder(self._folder)

    def load(
        self,
        given: ScenarioLike,
        controller: ControllerFactory | None,
        constraints: Iterable[Constraint],
        costs: Iterable[Cost],
    ) -> Scenario:
        """The study's scenario. It travels to the workers as its file, so a user's own objects are packed beside it."""
        scenario = extended(load_scenario(given), constraints, costs)
        if controller is not None and not callable(controller):
            raise InputError("controller must be a class or a function that builds a controller from the scenario.")
        own = (*scenario._constraints, *scenario._costs)
        names = [each.name for each in own]
        names += [f"the controller {getattr(controller, '__name__', type(controller).__name__)}"] if controller else []
        if not names:
            return scenario
        try:
            self._extensions = cloudpickle.dumps((controller, scenario._constraints, scenario._costs))
        except Exception as error:
            raise InputError(
                f"{' or '.join(names)} cannot be sent to the workers ({error}). Create solvers, files and the like "
                "inside the controller's constructor, and not in a variable that it captures."
            ) from None
        self._reusable = not controller and not any(callable(value) for each in own for value in vars(each).values())
        self._notes.append(f"Every run has these, which were given in Python: {', '.join(names)}.")
        return scenario

    def flown_days(self, scenario: Scenario) -> float:
        """Raises if the scenario cannot be flown for the study's days."""
        require_thrusters(scenario)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GeoMpcWarning)  # The runs give these again.
            flown_s(scenario, self.days)
        return float(scenario.mission.days if self.days is None else self.days)

    def note(self, text: str) -> None:
        """Tell the user now, and the reader of the report later."""
        self._notes.append(text)
        _warn(text)

    def rows(self, cases: Sequence[Case]) -> list[Row]:
        """A row for each case, in the order given."""
        code = code_version()
        folder = self._folder
        jobs = {
            k: Job(
                case.scenario.to_toml(),
                self.flown_days(case.scenario),
                self.bound,
                code,
                folder is not None,
                self.steady_state,
                self._extensions,
                self._reusable,
            )
            for k, case in enumerate(cases)
            if case.scenario is not None
        }
        outcomes = {k: Outcome(error=case.error) for k, case in enumerate(cases) if k not in jobs}
        places = {k: store.run_folder(cases[k].label, job) for k, job in jobs.items()} if folder else {}
        for k, place in places.items():
            if folder and (summary := store.kept_summary(folder / place, jobs[k])):
                outcomes[k] = Outcome(summary)
                self._reused += 1
        cores = int(self.workers or loky.cpu_count())
        said: set[str] = set()
        with cluster_runner(self.scheduler) if self.scheduler else local_runner(cores) as run:
            if folder:
                store.open_folder(folder)
            try:
                self._show(len(outcomes), len(cases))
                for k, outcome in run({k: job for k, job in jobs.items() if k not in outcomes}):
                    if folder and not outcome.error:
                        store.keep(folder / places[k], jobs[k], outcome)
                    outcomes[k] = Outcome(outcome.summary, error=outcome.error)
                    for text in outcome.notes:
                        if text not in said:
                            said.add(text)
                            _warn(text)
                    self._show(len(outcomes), len(cases))
            except KeyboardInterrupt as interrupt:
                if folder:
                    kept = sum(not outcome.error for outcome in outcomes.values())
                    advice = " Repeat the study to resume." if self._reusable else ""
                    interrupt.add_note(f"{kept} of {len(cases)} runs are kept in {folder}.{advice}")
                raise
        return [_row(case, outcomes[k], places.get(k), folder is not None) for k, case in enumerate(cases)]

    def study(self, kind: str, scenario: Scenario, varied: Sequence[str], rows: Sequence[Row], **attrs: Any) -> "Study":
        """`scenario` is the one whose inputs the report states."""
        from geo_mpc._applications.studies.study import make_study

        # A failed run lacks most columns, so the fullest rows set their order.
        names = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
        columns = {name: [row.get(name, math.nan) for row in rows] for name in names}
        study = make_study(columns, kind, scenario, varied, self._notes, self._folder)
        study.attrs |= {"days": self.days, "reused": self._reused, **attrs}
        if self._folder is not None:
            study.save(self._folder)
        return study

    def _show(self, done: int, total: int) -> None:
        if callable(self.progress):
            self.progress(done / total)
        elif self.progress:
            notebook = "ipykernel" in sys.modules
            stream = sys.stdout if notebook else sys.stderr
            rewritten = notebook or stream.isatty()
            line = f"{done} of {total} runs done"
            ending = "" if rewritten and done < total else "\n"
            print(f"\r{line}" if rewritten else line, end=ending, file=stream, flush=True)


def _warn(text: str) -> None:
    """Warn from the caller's line, not from one inside the package."""
    package = f"{Path(__file__).parents[2]}{os.sep}"
    level = 1
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(text, GeoMpcWarning, stacklevel=level)


def _row(case: Case, outcome: Outcome, place: str | None, kept: bool) -> Row:
    """What was varied, then the summary, with each thruster's figures in columns of their own."""
    if outcome.error or case.scenario is None:
        reason = " ".join(outcome.error.split())
        failed = dict.fromkeys(("delta_v_mps", "propellant_kg", "box_used"), float("nan"))
        failed |= {"in_box": False, "rules_kept": False}
        return case.varied | failed | {"verdict": f"The run failed: {reason}", "error": reason}
    summary = outcome.summary
    station = case.scenario.station
    row = case.varied | {
        key: value for key, value in summary.items() if key not in case.varied and not isinstance(value, dict | list)
    }
    row["box_used"] = max(
        summary["max_longitude_offset_deg"] / station.longitude_half_width_deg,
        summary["max_latitude_deg"] / station.latitude_half_width_deg,
    )
    for name, figures in (*summary["thrusters"].items(), *summary.get("tanks", {}).items()):
        row |= {f"{key}.{name}": value for key, value in figures.items()}
    row |= _fault_cells(summary)
    return row | ({"folder": place} if kept else {}) | {"error": None}


def _fault_cells(summary: Mapping[str, Any]) -> Row:
    """The summary's lists as cells: the thrusters that were found faulty, and for each thruster the days."""
    found = summary.get("detected_failures", ())
    cells: Row = {"detected_failures": "+".join(dict.fromkeys(each["thruster"] for each in found)) or None}
    for each in found:
        cells.setdefault(f"found_day.{each['thruster']}", each["day"])
    # Where a thruster fails more than once, the last listed is used. In a failure study that is the study's own.
    for each in summary.get("unannounced_failures", ()):
        cells |= {f"{key}.{each['thruster']}": each[key] for key in ("first_missed_day", "found_day")}
    return cells
