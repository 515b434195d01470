"""One run of a study, in a form that can travel to another process or machine."""

import hashlib
import pickle
import tempfile
import tomllib
import traceback
import warnings
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from geo_mpc._core.bundled import bundled_folder
from geo_mpc._core.errors import GeoMpcWarning, InputError, SolverError

# All that can change a number in a result. The other dependencies only draw, print or hold tables.
_LIBRARIES = (
    "astropy-iers-data",
    "casadi",
    "clarabel",
    "cvxpy",
    "highspy",
    "numpy",
    "osqp",
    "piqp",
    "pyerfa",
    "scipy",
    "sgp4",
    "tzdata",
)


@dataclass(frozen=True)
class Job:
    scenario_toml: str
    days: float
    bound: bool
    code: str
    keep_files: bool
    steady_state: bool = False
    extensions: bytes = b""
    """A user's controller, constraints and costs, from cloudpickle."""
    reusable: bool = True
    """Whether the fingerprint covers everything that decides the result. It cannot cover a user's own functions."""

    @property
    def fingerprint(self) -> str:
        """A digest of the inputs, by which a stored run is recognised."""
        extensions = self.extensions if self.reusable else None
        inputs = (self.scenario_toml, self.days, self.bound, self.steady_state, self.code, extensions)
        return hashlib.sha256(repr(inputs).encode()).hexdigest()


@dataclass(frozen=True)
class Outcome:
    """A summary and the files of its run folder, or the reason why there are none."""

    summary: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    error: str = ""


def code_version() -> str:
    """A digest of the source, data and libraries on which a run depends. A version number would miss local edits."""
    package = Path(__file__).resolve().parents[2]
    digest = hashlib.sha256()
    for path in [*sorted(package.rglob("*.py")), *sorted(bundled_folder("models").glob("*.csv"))]:
        if path.parent.name != "_cli":
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    versions = [metadata.version(name) for name in _LIBRARIES]
    digest.update(repr(versions).encode())
    return digest.hexdigest()


def perform(job: Job) -> Outcome:
    """This never raises, because one run that fails must not stop the others."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GeoMpcWarning)
        try:
            summary, files = _fly(job)
        except (InputError, SolverError) as error:
            return Outcome(error=str(error))
        except (Exception, SystemExit) as error:
            # The traceback stays in the worker, so the place helps a user to find a fault in their own controller.
            last = traceback.extract_tb(error.__traceback__)[-1]
            place = f"in {last.name}, line {last.lineno} of {Path(last.filename).name}"
            return Outcome(error=f"{type(error).__name__}: {error} ({place})")
    notes = dict.fromkeys(str(each.message) for each in caught if issubclass(each.category, GeoMpcWarning))
    return Outcome(summary, files, tuple(notes))


def _fly(job: Job) -> tuple[dict[str, Any], dict[str, bytes]]:
    from geo_mpc._applications.runs.extensions import extended
    from geo_mpc._applications.runs.simulate import simulate
    from geo_mpc._reports.faults import fault_keys
    from geo_mpc._scenario.loading import load_scenario

    controller, constraints, costs = pickle.loads(job.extensions) if job.extensions else (None, (), ())
    scenario = extended(load_scenario(tomllib.loads(job.scenario_toml)), constraints, costs)
    run = simulate(scenario, days=job.days, controller=controller, steady_state=job.steady_state)
    run.summary |= fault_keys(run._flight)
    if job.bound:
        from geo_mpc._applications.studies.ratio import bound_keys

        run.summary |= bound_keys(scenario, job.days, run.summary["propellant_kg"])
    if not job.keep_files:
        return run.summary, {}
    # The files go back as bytes, because a cluster's workers may share no disk with the caller.
    with tempfile.TemporaryDirectory(prefix="geo_mpc-") as scratch:
        folder = run.save(Path(scratch, "run"), report=False)
        return run.summary, {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
