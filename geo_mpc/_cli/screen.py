"""What commands print. Results go to stdout, and the rest to stderr. No text is ever read as markup."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_MOST_ROWS = 40


def _text(value: object, style: str = "") -> Text:
    return Text(_CONTROLS.sub("?", str(value)), style)


def say(line: str, style: str = "") -> None:
    Console(soft_wrap=True).print(_text(line, style))


def complain(heading: str, message: str, colour: str = "red") -> None:
    Console(stderr=True, soft_wrap=True).print(Text.assemble((f"{heading}: ", f"bold {colour}"), _text(message)))


def show_verdict(verdict: str, ok: bool) -> None:
    say(verdict, "bold green" if ok else "bold red")


def show_facts(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts))
    for label, fact in facts.items():
        say(f"  {label:<{width}}  {fact}")


def show_table(columns: Mapping[str, Sequence[Any]]) -> None:
    """The first rows, at their full width: a figure that is cut short misleads."""
    table = Table(box=None, padding=(0, 0, 0, 2), header_style="bold")
    for name, values in columns.items():
        numeric = any(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
        table.add_column(_text(name), justify="right" if numeric else "left")
    rows = list(zip(*columns.values(), strict=True))
    for row in rows[:_MOST_ROWS]:
        table.add_row(*map(_cell, row))
    Console(width=1000).print(table)
    if len(rows) > _MOST_ROWS:
        say(f"  ... and {len(rows) - _MOST_ROWS} more rows")


def _cell(value: Any) -> Text:
    if isinstance(value, bool):
        return Text("yes") if value else Text("no", "red")
    if isinstance(value, float):
        return Text("-" if math.isnan(value) else f"{value:.5g}")
    return _text("-" if value is None else value)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. In a log, only the finished bar is printed."""
    from rich import progress

    columns = (progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn())
    console = Console(stderr=True)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False), *columns, console=console, refresh_per_second=4
    ) as bar:
        task = bar.add_task(label, total=1.0)
        try:
            yield lambda fraction: bar.update(task, completed=fraction)
        except BaseException:
            bar.update(task, visible=False)
            raise
        bar.update(task, completed=1.0)
