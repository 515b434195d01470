"""Converts a command's result or exception into a message and an exit status."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import typer

from geo_mpc._cli.screen import complain
from geo_mpc._core.errors import GeoMpcWarning, InputError, SolverError

DONE = 0
VIOLATED = 1
BAD_INPUT = 2
FAILED = 3
INTERRUPTED = 130


def guarded(body: Callable[..., bool]) -> Callable[..., None]:
    @functools.wraps(body)
    def run(**options: Any) -> None:
        with warnings.catch_warnings():
            _show_warnings_once()
            status = _status(lambda: body(**options))
        raise typer.Exit(status)

    return run


def _status(work: Callable[[], bool]) -> int:
    try:
        return DONE if work() else VIOLATED
    except InputError as error:
        complain("Error", str(error))
        return BAD_INPUT
    except SolverError as error:
        complain("The solver failed", f"{error} Nothing was written.")
    except BrokenPipeError:
        raise  # The reader has gone, as with `| head`; typer ends quietly.
    except OSError as error:
        complain("System error", str(error))
    except MemoryError:
        complain("System error", "out of memory. Shorten the mission, or use fewer workers.")
    except KeyboardInterrupt as error:
        complain("Interrupted", " ".join(getattr(error, "__notes__", ["no result was written."])))
        return INTERRUPTED
    return FAILED


def _show_warnings_once() -> None:
    seen = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, GeoMpcWarning):
            show_other(message, category, *where, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            complain("Note", str(message), "yellow")

    warnings.simplefilter("always", GeoMpcWarning)
    warnings.showwarning = show
