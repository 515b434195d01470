"""Reads the tables of a stored folder, and adds a report to it."""

import csv
import io
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from geo_mpc._control.interface import PlanDiagnostics
from geo_mpc._core.errors import InputError
from geo_mpc._core.text import read_text
from geo_mpc._core.writing import from_text, list_as_ours, write_whole
from geo_mpc._physics.time import Epoch
from geo_mpc._reports import plans
from geo_mpc._reports.folder import MAX_TABLE_MB

_OUR_MARK = b'<meta name="generator" content="geo_mpc">'
_NUMBER = re.compile(r"-?(?:\d+\.?\d*(?:e[+-]?\d+)?|inf|nan)", re.ASCII)
_WORDS = {"": None, "True": True, "False": False}


def read_columns(path: Path, text: Collection[str] = ()) -> dict[str, list[Any]]:
    """Read a table that write_csv() wrote. The columns named in `text` hold names, which may look like numbers."""
    try:
        header, *rows = (row for row in csv.reader(io.StringIO(read_text(path, MAX_TABLE_MB))) if row)
        columns = {from_text(name): cells for name, *cells in zip(header, *rows, strict=True)}
    except (ValueError, csv.Error) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: it is empty, or its rows do not match its header. Restore the file.") from None
    return {
        name: [(from_text(cell) or None) if name in text else _value(cell) for cell in cells]
        for name, cells in columns.items()
    }


def read_plans(path: Path, epoch: Epoch) -> tuple[PlanDiagnostics, ...]:
    """Only the MPC's runs have plans.csv, and earlier releases did not write it."""
    if not path.exists():
        return ()
    columns = read_columns(path, text=plans.TEXT_COLUMNS)
    try:
        return plans.plans_of(columns, epoch)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it has no column {error}" if isinstance(error, KeyError) else "a time or a number cannot be read"
        raise InputError(
            f"{path}: {cause}. Restore the file, or delete it to open the run without its plans."
        ) from None


def _value(cell: str) -> Any:
    if cell in _WORDS:
        return _WORDS[cell]
    if not _NUMBER.fullmatch(cell):
        return from_text(cell)
    return int(cell) if cell.lstrip("-").isdigit() else float(cell)


def check_report_file(path: Path) -> None:
    """Raise unless the file is absent or is a page that geo_mpc wrote."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give --out the name of a file, such as {path / 'report.html'}.")
    if path.is_file():
        with path.open("rb") as file:
            if _OUR_MARK in file.read(1000):
                return
    if path.exists() or path.is_symlink():
        raise InputError(f"{path}: geo_mpc did not write this file, so it will not replace it. Choose another --out.")


def write_report(path: Path, html: str) -> None:
    """Write a page, and record it as geo_mpc's own so that a later run may still replace the folder."""
    check_report_file(path)
    write_whole(path, html)
    if path.name == "report.html":  # Under another name it is the user's own copy.
        list_as_ours(path)
