"""Reads users' files as text, handling encodings, compression and size limits in one place."""

import codecs
import gzip
import io
import re
import tomllib
import unicodedata
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from geo_mpc._core.errors import GeoMpcWarning, InputError

MAX_TOML_MB = 8
MAX_DATA_MB = 256
# Lines of orbit data have about 50 characters or more. A file of far shorter lines would use too much memory.
_MAX_LINES_PER_MB = 20_000
# Orbit data shrink 3 to 30 times when gzipped. Only highly repetitive content shrinks by more than this ratio.
_MAX_GZIP_RATIO = 200
_CHUNK = 2**20

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # This must be tested before UTF-16, whose mark is a prefix of this one.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_GZIP = b"\x1f\x8b"
_BINARY_SIGNATURES = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x9d": "a Unix .Z archive",
    b"\xfd7zXZ": "an xz archive",
    b"%PDF": "a PDF",
}
_TYPESET = dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " ") | {0x200B: "", 0x2212: "-"}
_CURLY = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""\'\'')
_BARE_DATE = r"(?:\d{4}[-/]\d|\d{1,4}[-/.]\d\d?[-/.]\d|\d\d?[- ][a-z]{3,9}[- ]\d)[-/+:.\w ]*?"
_BARE_VALUE = re.compile(rf"^(\s*[\w.]+\s*=\s*)({_BARE_DATE}|true|false)(\s*(?:#.*)?)$", re.I | re.M)


def read_text(path: Path, max_mb: int = MAX_DATA_MB) -> str:
    """The file's text, whatever its encoding and even if gzipped, with every line ending in a line feed."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if path.stat().st_size > max_mb * 10**6:
            raise _too_large(path, f"{max_mb} MB")
        with path.open("rb") as file:
            # The size of a pipe is not known in advance, so the read itself is limited.
            data = file.read() if path.is_file() else file.read(max_mb * 10**6 + 1)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{str(path)[:300]}: cannot be read ({reason}). Give a readable text file.") from None
    if data.startswith(_GZIP):
        # The first decompression only measures the size, so that an oversized file is rejected before it fills memory.
        _require_size_limits(_unzipped(data, path), max_mb, path)
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read()
    else:
        _require_size_limits([data], max_mb, path)
    text = _decoded(data, path).replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text.")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each non-blank line, trimmed, with its number counted from 1. The lines are never all held in memory."""
    number = 0
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK)
        end = len(text) if end < 0 else end
        for raw in text[start:end].split("\n"):
            number += 1
            if line := raw.strip():
                yield number, line
        start = end + 1


def _too_large(path: Path, limit: str) -> InputError:
    return InputError(f"{path}: larger than the limit of {limit}. Check that it is the right file, or cut it.")


def _require_size_limits(chunks: Iterable[bytes], max_mb: int, path: Path) -> None:
    max_lines = _MAX_LINES_PER_MB * max(max_mb, MAX_DATA_MB)
    size = 0
    lines = 0
    for chunk in chunks:
        size += len(chunk)
        lines += chunk.count(b"\n") or chunk.count(b"\r")
        if size > max_mb * 10**6:
            raise _too_large(path, f"{max_mb} MB")
        if lines > max_lines:
            raise _too_large(path, f"{max_lines:,} lines")


def _unzipped(data: bytes, path: Path) -> Iterator[bytes]:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while chunk := file.read(_CHUNK):
                yield chunk
                if file.tell() > max(_MAX_GZIP_RATIO * len(data), MAX_TOML_MB * 10**6):
                    raise _too_large(path, f"{_MAX_GZIP_RATIO} times its gzipped size")
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: this gzip archive is truncated (cut short) or damaged. Fetch it again.") from None


def _decoded(data: bytes, path: Path) -> str:
    for start, kind in _BINARY_SIGNATURES.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {kind}, not text. Unpack it, or save it as UTF-8 text or CSV.")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", head)
    try:
        text = data.decode(encoding or (declared[1].decode() if declared else "cp1252"))
    except (UnicodeError, LookupError):
        raise InputError(f"{path}, line {line}: the text's encoding is unknown or damaged. Save it as UTF-8.") from None
    if not declared and "\x00" not in text:
        warnings.warn(
            f"{path}, line {line}: not UTF-8, so it was read as Windows-1252. If a name looks wrong, save it as UTF-8.",
            GeoMpcWarning,
            stacklevel=2,
        )
    return text


def plain_spacing(text: str) -> str:
    """Replace the typographic spaces and minus signs of web pages and word processors by their ASCII forms."""
    return text if text.isascii() else text.translate(_TYPESET)


def folded(name: str) -> str:
    """The canonical form in which names are compared, which ignores letter case and extra spaces."""
    return " ".join(unicodedata.normalize("NFC", plain_spacing(name)).casefold().split())


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's tables, with the keys in lower case."""
    text = read_text(path, MAX_TOML_MB)
    try:
        try:
            document = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            document = tomllib.loads(_BARE_VALUE.sub(_as_toml, plain_spacing(text).translate(_CURLY)))
        return lower_keys(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}. {_fix_for(text, str(error))}") from None


def lower_keys(value: Any) -> Any:
    """A copy of nested tables, with every key trimmed and in lower case."""
    if isinstance(value, list | tuple):
        return [lower_keys(entry) for entry in value]
    if not isinstance(value, Mapping):
        return value
    table = {}
    for key, entry in value.items():
        if (lower := str(key).strip().lower()) in table:
            raise InputError(f"the key {lower} is given twice, in different letter case. Keep one.")
        table[lower] = lower_keys(entry)
    return table


def _as_toml(match: re.Match[str]) -> str:
    """Repair a value that TOML rejects: lower the case of a boolean, or quote a date such as 2025-031."""
    before, value, after = match.groups()
    return before + (value.lower() if value.isalpha() else f'"{value}"') + after


def _fix_for(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    if not place:
        return "Check that it is a whole TOML file, with its quotes and brackets closed."
    line = text.split("\n")[int(place[1]) - 1].strip()
    hints = {
        r"=\s*[-+]?\d+,\d": "Write numbers with a decimal point and no grouping.",
        r"=\s*\d\d?[./-]\d\d?[./-]\d": "Write dates year first, as in 2025-01-31T12:00:00Z.",
        r"=\s*[-+]?\.\d": "Put a 0 before the decimal point.",
        r"\\": "Put a path with backslashes in single quotes.",
        r"=\s*[^\W\d]": "Put text in quotes.",
        r"^[^=\[]*$": "Write key = value, or put # before a title or remark.",
    }
    hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line[:200])), "Fix it.")
    return f"That line is {line[:80]!r}. {hint}"
