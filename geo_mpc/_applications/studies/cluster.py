"""Flies jobs on a Dask cluster."""

import multiprocessing
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from geo_mpc._applications.studies.job import Job, Outcome, code_version
from geo_mpc._applications.studies.pool import JobRunner, local_runner
from geo_mpc._core.errors import GeoMpcWarning, InputError

_CONNECT_S = 10.0


def _perform(job: Job) -> Outcome:
    if code_version() != job.code:
        return Outcome(error="the cluster has another version of geo_mpc or its libraries. Install the same there.")
    # A process of its own gives the same bits as a local run, and is not held up by the other threads of a Dask worker.
    # Dask's workers are daemons, which may start no process in case it outlives them. Ours ends with its caller.
    multiprocessing.current_process().daemon = False
    with local_runner(1) as run:
        return dict(run({0: job}))[0]


@contextmanager
def cluster_runner(address: str) -> Iterator[JobRunner]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("a scheduler needs Dask. Install it with: pip install 'geo-mpc[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"scheduler {address}: cannot connect ({error}). Give a running Dask scheduler, as in tcp://HOST:8786."
        ) from None

    def run(jobs: Mapping[int, Job]) -> Iterator[tuple[int, Outcome]]:
        if jobs and not client.nthreads():
            warnings.warn("The cluster has no workers yet; the study waits for one.", GeoMpcWarning, stacklevel=1)
        numbers = {client.submit(_perform, job, pure=False): number for number, job in jobs.items()}
        for future in as_completed(numbers, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(error=f"the cluster could not fly it: {type(error).__name__}: {error}")
            yield numbers.pop(future), outcome

    with client:
        yield run
