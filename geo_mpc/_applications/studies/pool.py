"""Flies jobs in worker processes on this machine.

The processes are loky's. Those of multiprocessing would run a script again in each worker, unless it had a guard.
"""

import gc
import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection

import loky

from geo_mpc._applications.studies.job import Job, Outcome, perform
from geo_mpc._applications.studies.threads import ONE_THREAD

# It takes numbered jobs, and yields each number with its outcome as soon as that is known.
JobRunner = Callable[[Mapping[int, Job]], Iterator[tuple[int, Outcome]]]
# Without the second, a user's file in the working folder could replace a module that the worker imports at its start.
_ENVIRONMENT = ONE_THREAD | {"PYTHONSAFEPATH": "1"}


@contextmanager
def local_runner(count: int) -> Iterator[JobRunner]:
    """Each worker has an executor of its own, because a process that dies fails every job of its executor."""
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="geo_mpc-", ignore_cleanup_errors=True))
        lifeline, _ = map(stack.enter_context, multiprocessing.Pipe(duplex=False))

        def new_worker() -> loky.ProcessPoolExecutor:
            worker = loky.ProcessPoolExecutor(1, initializer=_prepare, initargs=(lifeline, scratch), env=_ENVIRONMENT)
            stack.callback(worker.shutdown, kill_workers=True)
            return worker

        def run(jobs: Mapping[int, Job]) -> Iterator[tuple[int, Outcome]]:
            waiting = list(jobs)[::-1]
            running: dict[Future[Outcome], tuple[int, loky.ProcessPoolExecutor]] = {}
            idle: list[loky.ProcessPoolExecutor] = []
            while waiting or running:
                while waiting and len(running) < count:
                    worker = idle.pop() if idle else new_worker()
                    with suppress(loky.BrokenProcessPool):  # It died while it was idle, so another takes the job.
                        future = worker.submit(perform, jobs[waiting[-1]])
                        running[future] = waiting.pop(), worker
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    number, worker = running.pop(future)
                    if isinstance(future.exception(), loky.BrokenProcessPool):
                        yield number, Outcome(error="its worker died. If memory ran out, use fewer workers.")
                    else:
                        idle.append(worker)
                        yield number, future.result()

        yield run


def _prepare(lifeline: Connection, scratch: str) -> None:
    """This runs once in each worker."""
    tempfile.tempdir = scratch
    gc.set_threshold(500_000)  # Imports and runs make many objects and few cycles.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller, which then stops its workers.
    threading.Thread(target=_exit_with_caller, args=(lifeline, scratch), daemon=True).start()


def _exit_with_caller(lifeline: Connection, scratch: str) -> None:
    """Nothing is sent down the pipe, but it closes when the caller ends, even by SIGKILL."""
    with suppress(EOFError, OSError):
        lifeline.recv()
    for _ in range(3):  # A run that is being saved may add files meanwhile.
        shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)
