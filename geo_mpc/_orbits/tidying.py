"""Puts a CCSDS message as people save it into the strict form that the parser takes, line for line."""

import re

from geo_mpc._base.errors import InputError

KVN_START = re.compile(r"^[ \t]*CCSDS_([A-Z]{3})_VERS[ \t]*=", re.IGNORECASE | re.MULTILINE)
# An OEM has no field for mass, so those that geo_mpc writes carry it in a comment.
MASS_COMMENT = re.compile(r"MASS FROM (\d+\.\d+) TO (\d+\.\d+) KG")

# CelesTrak leaves these empty, and nothing here needs them.
_FILLERS = {"CREATION_DATE": "2000-01-01T00:00:00", "ORIGINATOR": "UNKNOWN", "OBJECT_ID": "UNKNOWN"}
_FILLERS["OBJECT_NAME"] = "UNKNOWN"
_WORDS = re.compile(r"OBJECT_.*|ORIGINATOR|MESSAGE_ID|CLASSIFICATION.*|USER_DEFINED_.*|.*_NAME")
_DATE = re.compile(r"(\d{4})[-/](\d\d[-/]\d\d|\d{3})(?:[Tt ]\s*(\d\d:\d\d)(:\d\d(?:[.,]\d+)?)?)?(?: ?([Zz]|UTC))?")
_COMMA_NUMBER = re.compile(r"[+-]?\d*,\d+(?:[eE][+-]?\d+)?")
_CLEAN_STATE = re.compile(r"[\d-]+T[\d:.]+Z? [-+\d.eE ]+")
_REPEATS = ("META_START", "COVARIANCE_START", "MAN_EPOCH_IGNITION")


def tidy_kvn(text: str) -> str:
    """Lines keep their numbers, so that the parser's complaints point into the user's file."""
    start = KVN_START.search(text)
    assert start is not None
    lines = [""] * text.count("\n", 0, start.start())
    seen: set[str] = set()
    for raw in text[start.start() :].split("\n"):
        line = raw.strip()
        if _CLEAN_STATE.fullmatch(line):
            lines.append(line)
            continue
        key, equals, value = (part.strip() for part in line.partition("="))
        key = key.upper()
        if key.startswith(("COMMENT", "#")):
            lines.append(line if MASS_COMMENT.search(line) and not seen else "")
            continue
        if key in _REPEATS or KVN_START.match(line) or (key == "EPOCH" and "COVARIANCE_START" in seen):
            seen &= {"COVARIANCE_START"} if key == "EPOCH" else set()
        if key in seen and equals:
            raise InputError(f"line {len(lines) + 1}: {key} is given twice. Keep one.")
        seen |= {key} if equals or key == "COVARIANCE_START" else set()
        try:
            if equals:
                value = _value(key, value)
                lines.append(f"{key} = {value}" if value else "")
            else:
                lines.append(" ".join(_number(word) for word in _DATE.sub(_date, key).split()))
        except InputError as error:
            raise InputError(f"line {len(lines) + 1}: {error}") from None
    return "\n".join(lines) + "\n"


def tidy_xml(text: str) -> str:
    text = re.sub(r"<\?xml[^>]*\?>", "", text, count=1).strip()
    if "<!ENTITY" in text:
        raise InputError("a CCSDS message declares no XML entities. Remove them.")
    for key, filler in _FILLERS.items():
        text = re.sub(rf"<{key}\s*(/>|>\s*</{key}>)", f"<{key}>{filler}</{key}>", text)
    return re.sub(
        r"<(\w*(?:EPOCH|_TIME|_DATE)\w*)>([^<]+)", lambda m: f"<{m[1]}>{_DATE.sub(_date, m[2].strip())}", text
    )


def _value(key: str, value: str) -> str:
    if _WORDS.fullmatch(key):
        return _unquoted(value) or _FILLERS.get(key, "")
    value, bracket, unit = value.partition("[")
    value = _unquoted(value.strip()) or _FILLERS.get(key, "")
    if _DATE.match(value):
        return _DATE.sub(_date, value)
    if re.fullmatch(r"[+-]?[\d.,]+[\d., ]*", value) and not re.fullmatch(r"[+-]?\d*[.,]?\d*", value):
        raise InputError(f"{key}: {value!r} is not a plain number. Write it with no grouping of thousands.")
    return _number(value) + (f" [{unit.strip('] ').lower().replace('/er', '/ER')}]" if bracket else "")


def _unquoted(value: str) -> str:
    return value[1:-1].strip() if len(value) > 1 and value[0] == value[-1] and value[0] in "\"'" else value


def _number(word: str) -> str:
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", word):
        raise InputError(f"{word!r} is ambiguous. Write it with a decimal point and no grouping of thousands.")
    return word.replace(",", ".") if _COMMA_NUMBER.fullmatch(word) else word


def _date(match: re.Match[str]) -> str:
    year, day, minute, second, _ = match.groups()
    return f"{year}-{day.replace('/', '-')}T{minute or '00:00'}{(second or ':00').replace(',', '.')}"
