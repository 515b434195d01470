"""Tables and notebook cards in HTML."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from jinja2 import Environment

_TEMPLATES = Path(__file__).with_name("templates")
_MAX_DECIMALS = 6
_PLAIN_NUMBER = re.compile(r"-?\d+\.(\d+)")


@dataclass(frozen=True)
class Link:
    """A cell that leads to another file."""

    text: str
    address: str


class Numeral(str):
    """A cell that holds a number, already written to the digits that it needs."""


def as_given(values: Iterable[Any]) -> list[Any]:
    """A column of inputs. Unlike results they are not rounded, so all get the decimals of the one that needs most."""
    column = list(values)
    texts = [np.format_float_positional(float(f"{value:.10g}"), trim="-") for value in column if _is_number(value)]
    decimals = max((len(text.partition(".")[2]) for text in texts), default=0)
    layout = f".{decimals}f" if decimals <= 2 * _MAX_DECIMALS else ".10g"
    # An integer may be an identifier such as a seed, which a float would not hold exactly.
    is_whole = all(isinstance(value, Integral) for value in column if _is_number(value))
    return [Numeral(f"{value:{layout}}") if _is_number(value) and not is_whole else value for value in column]


def table_part(table: Mapping[str, Any], max_rows: int | None = None) -> dict[str, Any]:
    """What table.html needs to show some columns."""
    columns = [list(islice(column, max_rows)) for column in table.values()]
    return {
        "names": list(table),
        "numeric": [any(_is_number(cell) or isinstance(cell, Numeral) for cell in column) for column in columns],
        "rows": list(zip(*map(_cells, columns), strict=True)),
        "length": max(map(len, table.values()), default=0),
    }


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _decimals(column: Sequence[Any], digits: int) -> int:
    """Enough for `digits` digits of the largest number and two of the smallest, unless fewer are exact."""
    sizes = [abs(value) for value in column if _is_number(value) and 0 < abs(value) < math.inf]
    if not sizes:
        return 0
    decimals = max(digits - 1 - math.floor(math.log10(max(sizes))), 1 - math.floor(math.log10(min(sizes))), 0)
    while decimals and all(round(size, decimals - 1) == size for size in sizes):
        decimals -= 1
    return decimals


def aligned(column: Sequence[Any], digits: int = 4) -> list[Any]:
    """A column with its numbers as text. They all have the same decimals, so their decimal points line up."""
    numbers = [value for value in column if _is_number(value)]
    if all(isinstance(value, Integral) for value in numbers):
        layout = ""
    elif (decimals := _decimals(column, digits)) <= _MAX_DECIMALS:
        layout = f"z.{decimals}f"
    elif max(abs(value) for value in numbers if math.isfinite(value)) >= 10.0 ** (2 - _MAX_DECIMALS):
        layout = f"z.{_MAX_DECIMALS}f"  # The largest number still has three digits.
    else:
        layout = ".2e"
    return [Numeral(f"{value:{layout}}") if _is_number(value) else value for value in column]


def _padded(column: Sequence[Any]) -> list[Any]:
    """Pad with spaces as wide as digits, so that numbers which were written with different decimals line up too."""
    found = {cell: _PLAIN_NUMBER.fullmatch(cell) for cell in column if isinstance(cell, Numeral)}
    decimals = {cell: len(match[1]) for cell, match in found.items() if match}
    widest = max(decimals.values(), default=0)
    return [
        Numeral(cell + "\N{FIGURE SPACE}" * (widest - decimals[cell]))
        if isinstance(cell, Numeral) and cell in decimals
        else cell
        for cell in column
    ]


def _cells(column: Sequence[Any]) -> list[str | Link]:
    def cell(value: Any) -> str | Link:
        if isinstance(value, Link):
            return value
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        return "–" if value is None or isinstance(value, Real) else str(value)

    return [cell(value) for value in _padded(aligned(column))]


def facts_part(lines: Mapping[str, str]) -> dict[str, Any]:
    """What table.html needs to show labels, each with a line of text."""
    return {"facts": list(lines.items())}


def card(title: str, parts: Iterable[Mapping[str, Any]], verdict: str = "", tone: str = "") -> str:
    """What Jupyter shows of an object: a title above some tables."""
    return render(_TEMPLATES / "card.html", title=title, verdict=verdict, tone=tone, parts=parts)


def render(template: Path, **values: Any) -> str:
    """Fill a template, which may include table.html. Every value is escaped."""
    return _environment(template.parent).get_template(template.name).render(**values)


@cache
def _environment(folder: Path) -> "Environment":
    from jinja2 import Environment, FileSystemLoader

    return Environment(loader=FileSystemLoader([folder, _TEMPLATES]), autoescape=True, trim_blocks=True)
