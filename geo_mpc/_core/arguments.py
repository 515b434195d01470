"""Range checks for the numeric arguments of library functions."""

import math
from numbers import Integral, Real
from typing import Any

from geo_mpc._core.errors import InputError


def number(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        bounds = f"from {low:.7g} to {high:.7g}" if math.isfinite(high) else f"of at least {low:.7g}"
        raise InputError(f"{name} must be a number {bounds}, not {value!r}. Check it and its unit.")
    return float(value)


def whole(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")
    return int(value)
