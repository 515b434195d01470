"""Turns pydantic's validation errors into messages that name the file, the key and the fix."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from geo_mpc._core.errors import InputError, suggest

_Model = TypeVar("_Model", bound=BaseModel)
_MAX_FINDINGS = 8
# The loader expands these before any table is checked, so no model lists them.
_SHORTHAND_KEYS: dict[tuple[str | int, ...], list[str]] = {("station",): ["half_width_deg"]}


@contextmanager
def naming(where: str) -> Iterator[None]:
    """Prefix the message of any InputError with `where`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def validate(model: type[_Model], document: Mapping[str, Any], source: object) -> _Model:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        findings = error.errors()
        # pydantic also reports a misspelt key as missing, and a list with a bad entry as too short. Drop those repeats.
        misspelt = {found["loc"][:-1] for found in findings if found["type"] == "extra_forbidden"}
        findings = [f for f in findings if f["type"] != "missing" or f["loc"][:-1] not in misspelt]
        findings = [f for f in findings if f["type"] != "too_short"] or findings
        lines = [f"{source}: {_describe(model, found)}".removeprefix(": ") for found in findings[:_MAX_FINDINGS]]
        raise InputError("\n".join(lines)) from None


def _describe(model: type[BaseModel], found: Mapping[str, Any]) -> str:
    location = found["loc"]
    key = ".".join(map(str, location))
    if found["type"] == "extra_forbidden":
        return f"{key}: unknown key. {_where_it_belongs(model, location)}"
    if found["type"] == "missing":
        return f"{key}: this is missing. Add it."
    if found["type"] == "value_error":
        return f"{key}: {found['ctx']['error']}" if key else str(found["ctx"]["error"])
    if found["type"] == "too_long":
        return f"{key}: {len(found['input'])} entries, over the limit of {found['ctx']['max_length']}. Give fewer."
    wanted = {
        "float_parsing": "it should be a number, with a decimal point and no unit",
        "model_type": "it should be a table of keys",
        "tuple_type": "it should be a list",
        "string_pattern_mismatch": "it should hold no line breaks or control characters",
    }.get(found["type"], found["msg"].replace("Input", "it", 1))
    return f"{key}: {repr(found['input'])[:60]} cannot be used: {wanted}."


def _where_it_belongs(model: type[BaseModel], location: tuple[str | int, ...]) -> str:
    word = str(location[-1])
    tables = [(name, table) for name, field in model.model_fields.items() for table in _tables_in(field.annotation)]
    homes = [name for name, table in tables if word in table.model_fields]
    keys = _SHORTHAND_KEYS.get(location[:-1], []) + _keys_at(model, location[:-1])
    nearest = suggest(word, keys)
    return f"{nearest} There is a {word} in {' and '.join(homes)}." if homes else nearest


def _keys_at(model: type[BaseModel], location: tuple[str | int, ...]) -> list[str]:
    for part in location:
        if isinstance(part, str) and part in model.model_fields:
            model = next(_tables_in(model.model_fields[part].annotation), model)
    return list(model.model_fields)


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _tables_in(inner)
