"""Reads delimited tables, allowing for the variations that spreadsheets and hand editing introduce."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import InputError
from geo_mpc._core.text import plain_spacing
from geo_mpc._core.truncation import MAX_COMPARED, cut_in_last_line, ends_within_a_line, require_whole_value

_DELIMITERS = ",;\t|"
_MAX_TITLE_LINES = 100
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)


def column_name(heading: object) -> str:
    """Normalise a heading, so that "Duration (s)", "DURATION_S" and "duration-s" all become duration_s."""
    return re.sub(r"[\W_]+", "_", str(heading).casefold()).strip("_")


@dataclass(frozen=True)
class Table:
    """Columns of trimmed text, with the place of each row in its source for use in error messages."""

    source: str
    columns: dict[str, list[str]]
    places: Sequence[int]
    place_word: str = "line"
    delimiter: str = ","

    def __len__(self) -> int:
        return len(self.places)

    def error(self, row: int | np.integer, column: str, problem: str) -> InputError:
        return InputError(f"{self.source}, {self.place_word} {self.places[int(row)]}: {column}: {problem}")

    def numbers(self, column: str) -> Array:
        """A whole column of finite numbers."""
        cells = self.columns[column]
        if "," not in self._decimal_marks and "_" not in "".join(cells):
            try:
                if np.isfinite(values := np.array(cells, dtype=float)).all():
                    return values
            except ValueError:
                pass  # Reading cell by cell, below, identifies the bad one.
        return np.array([self.number(row, column) for row in range(len(cells))])

    def number(self, row: int, column: str) -> float:
        """One finite number, with a decimal point or comma. An ambiguous one, such as 1,234, is rejected."""
        cell = self.columns[column][row]
        text = cell
        if ambiguous := _AMBIGUOUS.fullmatch(text):
            marks = self._decimal_marks or {"," if self.delimiter == ";" and ambiguous[1] == "," else "."}
            if marks != {ambiguous[1]}:
                whole = text.replace(ambiguous[1], "")
                decimal = text.replace(",", ".")
                problem = f"{cell!r} is ambiguous: it may be {whole} or {decimal}. Save the table with no grouping"
                raise self.error(row, column, f"{problem} of thousands, and one kind of decimal mark.")
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text) or not np.isfinite(float(text)):
            found = f"{cell[:40]!r} is not a finite number" if cell else "this is empty"
            raise self.error(row, column, f"{found}. Give a plain number, with no unit.")
        return float(text)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks that appear in the table's unambiguous numbers."""
        marks: set[str] = set()
        for cells in self.columns.values():
            whole = "".join(cells)
            for mark in {mark for mark in ".," if mark in whole} - marks:
                unambiguous = (cell for cell in cells if mark in cell and not _AMBIGUOUS.fullmatch(cell))
                if any(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in unambiguous):
                    marks.add(mark)
        return marks


def parse_table(text: str, source: str, needed: Sequence[str], max_rows: int = 10**7) -> Table:
    """Parse the table whose header is the first line with the needed columns. Titles and empty rows are skipped."""
    text = plain_spacing(text)
    if text.count("\n") > 2 * max_rows + _MAX_TITLE_LINES:
        raise _too_long(source, max_rows)
    first, delimiter, names = _header(text, source, needed)
    if repeated := [name for k, name in enumerate(names) if name and name in names[:k]]:
        raise InputError(f"{source}, line {first}: the column {repeated[0]} is there twice. Keep one.")
    top, _, body = text.split("\n", first - 1)[-1].partition("\n")
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    rows = []
    places = []
    widths = []
    heading = [cell.strip() for cell in _cells(top, delimiter)]
    last = max(k for k, name in enumerate(names) if name) + 1
    try:
        for cells in reader:
            row = [cell.strip() for cell in cells]
            # A file made by concatenating tables repeats the header.
            if not any(row) or row == heading or (row[0].startswith("#") and not any(row[1:])):
                continue
            if any(row[last:]) or any("\n" in cell and cell.count(delimiter) >= last - 1 for cell in row):
                raise InputError(
                    f"{source}, line {first + reader.line_num}: the cells do not match the {last} columns of the "
                    "header. Look for a decimal comma, a stray separator or an open quote."
                )
            rows.append(row + [""] * (len(names) - len(row)))
            widths.append(len(row))
            places.append(first + reader.line_num)
    except csv.Error as error:
        raise InputError(f"{source}, line {first + reader.line_num}: {error}. Look for an open quote.") from None
    if len(rows) > max_rows:
        raise _too_long(source, max_rows)
    if rows and ends_within_a_line(body) and places[-1] == first + reader.line_num:
        try:
            _require_complete_row(rows, widths, body[body.rfind("\n") + 1 :], places[-1])
        except InputError as error:
            raise InputError(f"{source}, {error}") from None
    columns = {name: [row[k] for row in rows] for k, name in enumerate(names) if name}
    return Table(source, columns, places, delimiter=delimiter)


def _require_complete_row(rows: list[list[str]], widths: list[int], line: str, number: int) -> None:
    """Raise if the last row has lost cells, a closing quote, or the end of its last cell."""
    width = widths[-1]
    if width < min(widths[:-1], default=width) or (line.count('"') % 2 and re.search(r'(^|[,;\t|] *)"[^"]*$', line)):
        raise cut_in_last_line(number)
    if not line.endswith('"'):
        *above, last = (row[width - 1] for row in rows[-MAX_COMPARED:] if len(row) >= width)
        require_whole_value(last, above, number)


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:20_000]], delimiter=delimiter, skipinitialspace=True), [])


def _too_long(source: str, max_rows: int) -> InputError:
    return InputError(f"{source}: more than the limit of {max_rows:,} rows. Split the table.")


def _header(text: str, source: str, needed: Sequence[str]) -> tuple[int, str, list[str]]:
    """The header's line number, the delimiter, and the columns' names."""
    nearest_line = 0
    fewest_missing = list(needed)
    for number, line in enumerate(text[:200_000].split("\n")[:_MAX_TITLE_LINES], 1):
        for delimiter in _DELIMITERS:
            names = [column_name(cell) for cell in _cells(line, delimiter)]
            missing = [name for name in needed if name not in names]
            if not missing:
                return number, delimiter, names
            if len(missing) < len(fewest_missing):
                nearest_line = number
                fewest_missing = missing
    if nearest_line:
        listed = ", ".join(fewest_missing)
        raise InputError(f"{source}, line {nearest_line}: the header has no column {listed}. Add or rename it.")
    raise InputError(f"{source}: there is no header. Begin the table with a line that names {', '.join(needed)}.")
