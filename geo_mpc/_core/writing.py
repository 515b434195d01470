"""Writes output atomically, and never overwrites a folder that contains the user's own files.

Each output folder has a manifest that lists the files which geo_mpc wrote there. A folder may be replaced only if the
manifest lists everything in it.
"""

import json
import math
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from geo_mpc._core.errors import InputError

_MANIFEST = ".geo_mpc"
_SCRATCH = ".geo_mpc-"
_BROWSER_FILES = {".DS_Store", "Thumbs.db", "desktop.ini"}  # File browsers create these in folders that they show.
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_BLOCK_ROWS = 5000  # Rows are formatted in blocks, because separate strings use far more memory than joined text.
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_FORMULA = re.compile(r"['\s]*[=@+-]")
# Thrusters are often named after an axis, as in +X or -Y+Z. Like a plain number, such a name cannot call a function.
_HARMLESS = re.compile(r"[+-](?:[A-Za-z][\w +./-]*|\d*\.?\d*(?:[eE][+-]?\d+)?)")


def creation_time() -> datetime:
    """The UTC time stamp for a file: the current time, or SOURCE_DATE_EPOCH if set, for reproducible output."""
    text = os.environ.get("SOURCE_DATE_EPOCH", "").strip()
    if not text:
        return datetime.now(UTC)
    if not re.fullmatch(r"[0-9]{1,11}", text):
        raise InputError(
            f"the environment variable SOURCE_DATE_EPOCH is {text[:40]!r}. "
            "Give whole seconds since 1970, such as 1735689600, or unset it."
        )
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(text))


def check_replaceable(folder: Path) -> None:
    """Raise unless the folder is absent, empty or written entirely by geo_mpc. Call this before a long computation."""
    creation_time()  # An invalid SOURCE_DATE_EPOCH would otherwise be discovered only after the computation.
    with _writing(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest}: this is a file, not a folder. Choose another place for the output.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest}: this folder cannot be written to. Choose another place for the output.")
        if nearest == folder:
            ours = _read_manifest(folder)
            foreign = next((name for name in _contents(folder) if name not in ours), None)
            if foreign is not None:
                raise InputError(
                    f"{folder}: this folder holds {foreign}, which geo_mpc did not write. "
                    "Choose a new or empty folder, or move that away."
                )


@contextmanager
def whole_folder(folder: Path) -> Iterator[Path]:
    """Yield a staging folder, which replaces `folder` only if the `with` block succeeds.

    If the block succeeds but the replacement fails, the result is kept under another name, given in the error message.
    """
    check_replaceable(folder)
    target = folder.resolve()
    if not target.exists() and any(part.startswith(_SCRATCH) for part in target.parts):
        # This is a subfolder of a folder that is already being staged, so the outer folder's rename covers it.
        with _writing(folder):
            target.mkdir(parents=True)
        yield target
        _write_manifest(target)
        return
    # A mount point cannot be renamed, and renaming the working folder would leave the user's shell in a deleted one.
    in_place = target.is_dir() and (
        target == Path.cwd().resolve() or os.path.ismount(target) or not os.access(target.parent, os.W_OK)
    )
    scratch = (target if in_place else target.parent) / f"{_SCRATCH}{secrets.token_hex(6)}"
    new = scratch / "new"
    old = scratch / "old"
    try:
        with _writing(folder):
            new.mkdir(parents=True)
        yield new
        _write_manifest(new)
    except BaseException:
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    try:
        check_replaceable(folder)
        with _writing(folder):
            _replace(target, new, old, in_place)
    except InputError as error:
        raise InputError(f"{error} {_set_aside(target, new, old, in_place)}") from None
    shutil.rmtree(scratch, ignore_errors=True)


def write_whole(path: Path, content: str | bytes) -> None:
    """Write one file atomically. Text is encoded as UTF-8, and its line endings are not translated."""
    scratch = path.parent / f"{_SCRATCH}{secrets.token_hex(6)}"
    with _writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            scratch.write_bytes(content.encode("utf-8", "replace") if isinstance(content, str) else content)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def list_as_ours(file: Path) -> None:
    """Add a file to the manifest of each output folder that contains it, so that a later run may replace them."""
    file = file.resolve()
    for folder in file.parents:
        listed = _read_manifest(folder)
        inner = file.relative_to(folder)
        if listed and (folder == file.parent or inner.parent.as_posix() in listed):
            write_whole(folder / _MANIFEST, json.dumps(sorted(listed | {inner.as_posix()}), indent=0) + "\n")


def write_csv(path: Path, columns: Mapping[str, Sequence[Any] | Any]) -> None:
    """Write columns (lists or arrays) as CSV. Numbers keep full precision, None is empty, and formulas are escaped."""
    blocks = [_lines([map(_cell, columns)])]
    for first in range(0, max(map(len, columns.values()), default=0), _BLOCK_ROWS):
        cells = [_cells(values[first : first + _BLOCK_ROWS]) for values in columns.values()]
        blocks.append(_lines(zip(*cells, strict=True)))
    write_whole(path, "".join(blocks))


def _lines(rows: Iterable[Iterable[str]]) -> str:
    # Readers skip blank lines, so a row with a single empty cell is quoted.
    return "".join((",".join(row) or '""') + "\n" for row in rows)


def _cells(values: Sequence[Any] | Any) -> list[str]:
    listed = values.tolist() if hasattr(values, "tolist") else values
    if len(listed) and getattr(values, "dtype", None) == "float64" and math.isfinite(sum(listed)):
        from pydantic import TypeAdapter

        # Like repr(), this gives the shortest digits that read back exactly, but it is ten times as fast.
        return TypeAdapter(list[float]).dump_json(list(listed)).decode()[1:-1].split(",")
    return [_cell(value) for value in listed]


def _cell(value: Any) -> str:
    if value is None:
        return ""
    text = as_text(value) if isinstance(value, str) else str(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def as_text(cell: str) -> str:
    """Prefix a cell with an apostrophe if a spreadsheet would otherwise run it as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell) else cell


def from_text(cell: str) -> str:
    """Undo as_text()."""
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell


def safe_name(text: str) -> str:
    """A short file name that is valid on any system and cannot leave its folder. Two texts may give the same name."""
    name = re.sub(r"[^\w.-]+|\.{2,}", "_", text)[:60].strip("._-") or "unnamed"
    return f"_{name}" if _WINDOWS_DEVICES.fullmatch(name) else name


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Fix that, or write elsewhere.") from None


def _contents(folder: Path, prefix: str = "") -> Iterator[str]:
    for path in sorted(folder.iterdir()):
        if path.name not in _BROWSER_FILES and path.name != _MANIFEST and not path.name.startswith(_SCRATCH):
            yield prefix + path.name
            if path.is_dir() and not path.is_symlink():
                yield from _contents(path, f"{prefix}{path.name}/")


def _write_manifest(folder: Path) -> None:
    with _writing(folder):
        (folder / _MANIFEST).write_text(json.dumps(sorted(_contents(folder)), indent=0) + "\n", encoding="utf-8")


def _read_manifest(folder: Path) -> set[str]:
    try:
        return set(json.loads((folder / _MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return set()


def _replace(target: Path, new: Path, old: Path, in_place: bool) -> None:
    if in_place:
        old.mkdir()
        outgoing = [(path, old / path.name) for path in target.iterdir() if not path.name.startswith(_SCRATCH)]
        incoming = [(path, target / path.name) for path in new.iterdir()]
    else:
        outgoing = [(target, old)] if target.exists() else []
        incoming = [(new, target)]
    _move_all(outgoing + incoming)


def _set_aside(target: Path, new: Path, old: Path, in_place: bool) -> str:
    """Keep a result that could not replace the target, and return a sentence that says where it is."""
    scratch = new.parent
    kept = new
    # Inside the target, a visible folder would be mistaken for the user's own and would block the next write.
    if not in_place:
        with suppress(OSError):
            kept = new.rename(target.with_name(f"{target.name}-new-{secrets.token_hex(3)}"))
    for leftover in (old, scratch):
        with suppress(OSError):
            leftover.rmdir()  # This succeeds only if the folder is empty.
    if old.exists():
        return f"The new result is in {kept}. Files of the earlier one that could not be put back are in {old}."
    return f"The new result is in {kept}."


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, place in moves:
            source.rename(place)
            done.append((source, place))
    except BaseException:
        for source, place in reversed(done):
            place.rename(source)
        raise
