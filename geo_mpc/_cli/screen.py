"""Terminal output. Results go to stdout, and everything else to stderr. Text is never interpreted as markup."""

import logging
import math
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_MAX_ROWS = 40
_MAX_HEADING_LINES = 2
_INDENT = 2
_MIN_WIDTH = 80


def _text(value: object, style: str = "") -> Text:
    return Text(_CONTROLS.sub("?", str(value)), style)


def say(line: str, style: str = "") -> None:
    Console(soft_wrap=True).print(_text(line, style))


def complain(heading: str, message: str, colour: str = "red") -> None:
    Console(stderr=True, soft_wrap=True).print(Text.assemble((f"{heading}: ", f"bold {colour}"), _text(message)))


def show_verdict(verdict: str, ok: bool, *, caution: bool = False) -> None:
    if not ok:
        say(verdict, "bold red")
    else:
        say(verdict, "bold yellow" if caution else "bold green")


def warn_of_losses(sentences: Sequence[str]) -> None:
    """Warn on stderr of a predicted exit, because the exit status covers only the days flown."""
    for sentence in sentences:
        complain("Warning", sentence)


def say_written(path: Path, folder: Path, no_report: bool) -> None:
    say(f"Wrote {path}" if no_report else f"Wrote {path}; open {folder / 'report.html'}")


def show_facts(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts))
    for label, fact in facts.items():
        say(f"  {label:<{width}}  {fact}")


def show_table(columns: Mapping[str, Sequence[Any]]) -> None:
    """The first rows. No cell is cut short or wrapped: columns that do not fit go below, beside the first again."""
    console = Console(soft_wrap=True)
    first, *others = (_column(name, values[:_MAX_ROWS]) for name, values in columns.items())
    blocks = [[first]]
    for column in others:
        used = sum(_INDENT + each[0].cell_len for each in blocks[-1])
        if len(blocks[-1]) > 1 and used + _INDENT + column[0].cell_len > max(console.width, _MIN_WIDTH):
            blocks.append([first])
        blocks[-1].append(column)
    for block in blocks:
        height = max(map(len, block))
        if block is not blocks[0]:
            console.print()
        raised = [[Text(" " * column[0].cell_len)] * (height - len(column)) + column for column in block]
        for cells in zip(*raised, strict=True):
            line = Text(" " * _INDENT).join([Text(), *cells])
            line.rstrip()
            console.print(line)
    left_out = max(map(len, columns.values())) - _MAX_ROWS
    if left_out > 0:
        say(f"  ... and {left_out} more rows")


def _column(name: str, values: Sequence[Any]) -> list[Text]:
    """The lines of a heading, wrapped to the cells below it, and then those cells, all of one width."""
    from geo_mpc._core.markup import Numeral, aligned

    values = aligned(values, digits=5)
    cells = [_cell(value) for value in values]
    heading = _text(name).plain
    width = max([1, *(cell.cell_len for cell in cells), *map(cell_len, heading.split())])
    while len(wrapped := textwrap.wrap(heading, width, break_on_hyphens=False)) > _MAX_HEADING_LINES:
        width += 1
    lines = [Text(line, "bold") for line in wrapped or [""]] + cells
    numeric = any(isinstance(value, Numeral) for value in values)
    for line in lines:
        line.align("right" if numeric else "left", max(width, line.cell_len))
    return lines


def _cell(value: Any) -> Text:
    if isinstance(value, bool):
        return Text("yes") if value else Text("no", "red")
    is_missing = value is None or (isinstance(value, float) and math.isnan(value))
    return _text("-" if is_missing else value)


class _LogLines(logging.Handler):
    """Prints through the progress bar's console, which keeps the bar below the lines."""

    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console

    def emit(self, record: logging.LogRecord) -> None:
        self._console.print(_text(record.getMessage()), soft_wrap=True)


@contextmanager
def _showing_log(console: Console) -> Iterator[None]:
    logger = logging.getLogger("geo_mpc")
    handler = _LogLines(console)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.removeHandler(handler)


@contextmanager
def progress_bar(label: str, verbose: bool = False) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. In a log, only the finished bar is printed.

    If `verbose`, the package's log is printed too while the bar is shown.
    """
    from rich import progress

    columns = (progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn())
    console = Console(stderr=True)
    with (
        progress.Progress(
            progress.TextColumn("{task.description}", markup=False), *columns, console=console, refresh_per_second=4
        ) as bar,
        _showing_log(console) if verbose else nullcontext(),
    ):
        task = bar.add_task(label, total=1.0)
        try:
            yield lambda fraction: bar.update(task, completed=fraction)
        except BaseException:
            bar.update(task, visible=False)
            raise
        bar.update(task, completed=1.0)
