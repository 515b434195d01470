"""Writes the tables of keys in docs/scenario.md from the source: python docs/site/scenario_keys.py"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from geo_mpc._scenario.layouts import _Mounting
from geo_mpc._scenario.loading import SHORTHANDS, _File

PAGE = Path(__file__).parents[1] / "scenario.md"
BEGIN = "<!-- From here on, docs/site/scenario_keys.py writes this section. Edit the descriptions in the source. -->\n"
END = "<!-- The written section ends here. -->\n"


def parts(annotation: Any) -> Iterator[Any]:
    """A type and all that it is made of, with the limits that it carries."""
    yield annotation
    for inner in annotation.metadata if isinstance(annotation, FieldInfo) else get_args(annotation):
        yield from parts(inner)


def model_in(field: FieldInfo) -> type[BaseModel] | None:
    return next((p for p in parts(field.annotation) if isinstance(p, type) and issubclass(p, BaseModel)), None)


def limit(field: FieldInfo, name: str) -> float | None:
    found = (getattr(part, name, None) for part in (*field.metadata, *parts(field.annotation)))
    return next((value for value in found if isinstance(value, int | float)), None)


def number(value: float) -> str:
    return f"{value:g}".replace("e+", "e").replace("e0", "e").replace("e-0", "e-")


def allowed(field: FieldInfo) -> str:
    for part in parts(field.annotation):
        if get_origin(part) is Literal:
            return ", ".join(f"`{word}`" for word in get_args(part))
    bounds = {name: value for name in ("ge", "gt", "le", "lt") if (value := limit(field, name)) is not None}
    if set(bounds) == {"ge", "le"}:
        return f"{number(bounds['ge'])} to {number(bounds['le'])}"
    words = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
    return ", ".join(f"{words[name]} {number(value)}" for name, value in bounds.items())


def default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default is None:
        return ""
    return f"`{number(field.default) if isinstance(field.default, float) else json.dumps(field.default)}`"


def fields_of(model: type[BaseModel], path: str) -> dict[str, FieldInfo]:
    shorthands = {key.rpartition(".")[2]: field for key, field in SHORTHANDS.items() if key.rpartition(".")[0] == path}
    return model.model_fields | shorthands


def key_table(fields: dict[str, FieldInfo]) -> str:
    rows = [
        f"| `{key}` | {default(field)} | {allowed(field)} | {field.description} |"
        for key, field in fields.items()
        if not model_in(field)
    ]
    return "\n".join(["| Key | Default | Range | Meaning |", "|---|---|---|---|", *rows])


def tables(model: type[BaseModel], path: str, seen: dict[type, str]) -> Iterator[str]:
    """The paragraphs for a table's keys, and then for each table within it."""
    yield key_table(fields_of(model, path))
    for key, field in model.model_fields.items():
        if not (inner := model_in(field)):
            continue
        dotted = f"{path}.{key}".removeprefix(".")
        listed = any(get_origin(part) is tuple for part in parts(field.annotation))
        name = f"`[[{dotted}]]`" if listed else f"`[{dotted}]`"
        yield f"{'####' if path else '###'} {name}"
        notes = [field.description or "", "This table is required." * field.is_required()]
        if listed:
            least = limit(field, "min_length") or 0
            notes.append(f"There may be {f'{least} to' if least else 'up to'} {limit(field, 'max_length'):,}.")
        yield " ".join(filter(None, notes))
        if inner in seen:
            yield f"The keys are those of {seen[inner]}."
        else:
            seen[inner] = name
            yield from tables(inner, dotted, seen)


def current_page() -> str:
    """The page as it should be: its own prose, round tables that are made afresh."""
    before, _, rest = PAGE.read_text(encoding="utf-8").partition(BEGIN)
    _, _, after = rest.partition(END)
    mounting = "In a [layout file](#thruster-layouts), a thruster may give these keys in place of `direction_rtn`."
    paragraphs = [*tables(_File, "", {}), "### Mountings", mounting, key_table(_Mounting.model_fields)]
    return before + BEGIN + "\n" + "\n\n".join(paragraphs) + "\n\n" + END + after


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
