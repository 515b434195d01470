"""A study's folder. Unlike a run's, it grows as runs finish, so that the study can resume."""

import json
import os
from pathlib import Path
from typing import Any

from geo_mpc._applications.studies.job import Job, Outcome
from geo_mpc._core.writing import check_replaceable, creation_time, safe_name, whole_folder, write_whole

_MARK = ".geo_mpc_study"
_FINGERPRINT = ".fingerprint"
_RESULTS = ("results.csv", "summary.json", "report.html")


def holds_study(folder: Path) -> bool:
    return os.path.isfile(folder / _MARK)  # noqa: PTH113 - Path.is_file() raises on a folder that cannot be read.


def check_folder(folder: Path) -> None:
    """Raise unless a study may use the folder. In one that is a study's already, users' files are left alone."""
    creation_time()  # A bad SOURCE_DATE_EPOCH would fail every run, after its work.
    if not holds_study(folder):
        check_replaceable(folder)


def open_folder(folder: Path) -> None:
    """Claim the folder, and remove the last study's results: after a kill they would be mistaken for this one's."""
    if not holds_study(folder):
        with whole_folder(folder) as staging:
            write_whole(staging / _MARK, "A geo_mpc study keeps its finished runs here.\n")
    for name in _RESULTS:
        (folder / name).unlink(missing_ok=True)


def run_folder(label: str, job: Job) -> str:
    """Where the run is kept, within the study's folder."""
    return f"runs/{safe_name(label)}-{job.fingerprint[:12]}"


def keep(folder: Path, job: Job, outcome: Outcome) -> None:
    files = outcome.files | {_FINGERPRINT: job.fingerprint.encode()}
    with whole_folder(folder) as staging:
        for name, content in files.items():
            write_whole(staging / Path(name).name, content)


def kept_summary(folder: Path, job: Job) -> dict[str, Any] | None:
    """The summary of exactly this job, if its run is stored and complete."""
    try:
        whole = all((folder / name).is_file() for name in ("burns.csv", "trajectory.csv", "scenario.toml"))
        if job.reusable and whole and (folder / _FINGERPRINT).read_bytes() == job.fingerprint.encode():
            return dict(json.loads((folder / "summary.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        pass
    return None
