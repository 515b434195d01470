"""The process that flies a study's runs: jobs come pickled on stdin, and outcomes go back on stdout."""

import os
import pickle
import queue
import signal
import threading
from typing import BinaryIO

from geo_mpc._studies.job import Job, perform


def _listen(pipe: BinaryIO, jobs: "queue.SimpleQueue[Job]") -> None:
    """The pipe closes when the caller ends, even by SIGKILL, and that ends this process in mid-run."""
    try:
        while True:
            jobs.put(pickle.load(pipe))
    finally:
        os._exit(0)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    inward, outward = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever a solver prints must stay out of the pipe.
    for stream in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inward, jobs), daemon=True).start()
    while True:
        outcome = perform(jobs.get())
        try:
            pickle.dump(outcome, outward)
            outward.flush()
        except OSError:
            os._exit(0)


if __name__ == "__main__":
    _serve()
