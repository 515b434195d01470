"""Changes to a scenario by dotted key, as --set and sweeps make them."""

import copy
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from geo_mpc._core.errors import InputError, suggest
from geo_mpc._core.text import folded, lower_keys
from geo_mpc._scenario.initial import ELEMENT_KEYS, FILE_KEYS, VECTOR_KEYS

HALF_WIDTHS = ("longitude_half_width_deg", "latitude_half_width_deg")
# [initial] has three alternative forms, so setting a key of one form removes the keys of the others.
_OTHER_FORM = {
    "initial.file": VECTOR_KEYS | ELEMENT_KEYS | {"covariance"},
    "initial.position_m": FILE_KEYS | ELEMENT_KEYS,
    **{f"initial.{key}": VECTOR_KEYS | FILE_KEYS for key in ELEMENT_KEYS},
}


def parse_value(text: str) -> Any:
    """Parse a TOML value. Other text is taken as a string, except that the word none gives None."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return None if text.strip().lower() == "none" else text.strip()


def changed(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with each key set, or removed if its value is None.

    An entry of a list is selected by its index from 0, by its name, or by * for all entries.
    """
    result = lower_keys(document)
    for key, value in changes.items():
        value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        value = lower_keys(value)
        key = ".".join(part.strip() for part in str(key).lower().split("."))
        if not all(key.split(".")):
            raise InputError(f"{key!r} is not a key. Write it as in station.half_width_deg.")
        if value is not None and key in _OTHER_FORM and isinstance(result.get("initial"), dict):
            result["initial"] = {k: v for k, v in result["initial"].items() if k not in _OTHER_FORM[key]}
        keys = [f"station.{half}" for half in HALF_WIDTHS] if key == "station.half_width_deg" else [key]
        for each in keys:
            _set(result, each.split("."), value, key)
        if key == "propulsion.layout" and value is not None:
            result.pop("thrusters", None)
        if key == "thrusters" and value is not None:
            result.pop("propulsion", None)
    return result


def _set(holder: Any, parts: list[str], value: Any, key: str) -> None:
    part, *rest = parts
    if isinstance(holder, list):
        names = [str(entry.get("name", k)) if isinstance(entry, dict) else str(k) for k, entry in enumerate(holder)]
        places: list[Any] = [k for k, name in enumerate(names) if folded(part) == folded(name)]
        places = places or [k for k in range(len(names)) if part in ("*", str(k))]
        if not places and part == str(len(holder)) and value is not None and not rest:
            holder.append(value)
            return
        if not places:
            raise InputError(f"{key}: there is no entry {part!r}. {suggest(part, names)}")
    elif isinstance(holder, dict):
        places = [part]
        if part not in holder:
            if value is None:
                return
            holder[part] = [] if rest and (rest[0].isdigit() or rest[0] == "*") else {}
    else:
        raise InputError(f"{key}: {part!r} lies inside a plain value. Shorten the key.")
    for place in reversed(places):
        if rest:
            inner = holder[place]
            if isinstance(inner, list) and rest[0] == str(len(inner)) and rest[1:] and value is not None:
                inner.append({})
            _set(inner, rest, value, key)
        elif value is None:
            del holder[place]
        else:
            holder[place] = copy.deepcopy(value)
