"""Detects a truncated file when its format has no end marker.

A complete file may lack its final line break, so a missing one proves nothing. However, a program writes every value
of a column in the same format. If the last value is shorter than those above it, it has probably been cut off.
"""

import re
import warnings
from collections.abc import Sequence

from geo_mpc._core.errors import GeoMpcWarning, InputError

MAX_COMPARED = 200  # This many values above the last are enough to establish the format of a column.
_NUMBER = re.compile(r"[+-]?(?=[.,]?\d)\d*(?:[.,](\d*))?([ed][+-]?\d+)?", re.IGNORECASE)
_START_OF_NUMBER = re.compile(r"(?=.)[+-]?\d*[.,]?\d*([ed][+-]?\d*)?", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d")
# People type one or two decimals, and vary the count. This many or more indicate that a program wrote the file.
_PROGRAM_DECIMALS = 3
_IF_WHOLE = "If it is complete, end it with a line break."


def cut_short(evidence: str) -> InputError:
    return InputError(f"the file is truncated: {evidence}. Fetch or export it again.")


def cut_in_last_line(line: int) -> InputError:
    return InputError(f"line {line}: {cut_short('this line was cut short')} {_IF_WHOLE}")


def ends_within_a_line(text: str) -> bool:
    return not text.rstrip(" \t").endswith("\n")


def require_whole_value(last: str, above: Sequence[str], line: int) -> None:
    """Compare a file's last value with those above it. Raise if it is truncated, and warn if it may be."""
    above = [value for value in above[-MAX_COMPARED:] if value]
    if not above:
        return
    if _DATE.match(above[0]):
        if len(set(map(len, above))) == 1 and len(last) < len(above[0]):
            raise cut_in_last_line(line)
    elif all(map(_NUMBER.fullmatch, above)) and _START_OF_NUMBER.fullmatch(last):
        if not _NUMBER.fullmatch(last) or _has_lost_digits(last, above):
            raise cut_in_last_line(line)
        if _decimals(last) < min(map(_decimals, above)) or (last not in above and above[-1].startswith(last)):
            warnings.warn(
                f"A file ends in line {line} with {last}, which is shorter than the numbers above it, so it may be "
                f"truncated. {_IF_WHOLE}",
                GeoMpcWarning,
                stacklevel=2,
            )


def _has_lost_digits(last: str, above: Sequence[str]) -> bool:
    if not last[-1].isdigit() and all(value[-1].isdigit() for value in above):
        return True
    decimals = set(map(_decimals, above))
    if min(decimals) >= _PROGRAM_DECIMALS and len(_exponent(last)) < min(len(_exponent(value)) for value in above):
        return True
    missing = min(decimals) - _decimals(last)
    # If a program drops trailing zeros, only one number in a thousand is three decimals shorter than the others.
    if missing >= _PROGRAM_DECIMALS:
        return True
    if len(above) < 2:
        return False
    if len(set(above)) == 1 and last != above[0] and above[0].startswith(last):
        # In a constant column, such as the thrust, the last value is a prefix of the others. Lost zeros are harmless.
        return _value(last) != _value(above[0])
    # A program that keeps trailing zeros always writes the same number of decimals.
    padded = any(value.endswith("0") and not _exponent(value) for value in above)
    return len(decimals) == 1 and min(decimals) >= _PROGRAM_DECIMALS and missing >= (1 if padded else 2)


def _value(number: str) -> float:
    return float(number.lower().replace(",", ".").replace("d", "e"))


def _decimals(number: str) -> int:
    match = _NUMBER.fullmatch(number)
    return len(match[1] or "") if match else 0


def _exponent(number: str) -> str:
    match = _NUMBER.fullmatch(number)
    return (match[2] or "") if match else ""
