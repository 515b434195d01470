"""Numbers with units, as orbit files write them. A unit is converted to SI or refused, never ignored."""

import math
import re
from collections import Counter
from functools import lru_cache

from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._core.errors import InputError

LARGEST = 1e30  # No orbit needs more, and squares of it stay finite.
_SPELLINGS = {
    "length": {
        r"m|met(er|re)s?": 1.0,
        r"km|kilomet(er|re)s?": 1e3,
        r"dm": 0.1,
        r"cm|centimet(er|re)s?": 0.01,
        r"mm|millimet(er|re)s?": 1e-3,
        r"ft|feet": 0.3048,
    },
    "time": {r"s|sec(ond)?s?": 1.0, r"ms": 1e-3, r"min(ute)?s?": 60.0, r"h|hrs?|hours?": HOUR_S, r"d|days?": DAY_S},
    "mass": {r"kg": 1.0, r"g": 1e-3, r"t": 1e3, r"lbm?": 0.45359237},
    "angle": {r"rad(ians?)?": 1.0, r"deg(rees?)?|°": math.pi / 180, r"revs?": math.tau},
}
_NO_UNIT = ("", "n/a", "nd", "1", "-")
_FACTOR = re.compile(r"([*/]?)([a-z°]+)(?:\*\*|\^)?(-?\d)?")
_QUANTITY = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][+-]?\d+)?)\s*(?:\[(.*)\]|([a-z°]\S*))?", re.I | re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def quantity(text: str, default_unit: str) -> float:
    """A finite number in SI, from text that may name another unit than the default."""
    match = _QUANTITY.fullmatch(text)
    if not match:
        raise InputError(f"{text[:40]!r} is not a plain number. Write it with no grouping of thousands.")
    if _EITHER_WAY.fullmatch(match[1]):
        raise InputError(f"{match[1]!r} is ambiguous. Write it with a decimal point and no grouping of thousands.")
    value = float(match[1].replace(",", ".").lower().replace("d", "e"))
    value *= si_scale(match[2] or match[3] or default_unit, default_unit)
    if not abs(value) < LARGEST:
        raise InputError(f"{text[:40]!r} is too large. Check its exponent.")
    return value


@lru_cache(maxsize=256)
def si_scale(unit: str, like: str) -> float:
    """The size of a unit in SI. It must measure the same thing as the unit `like`."""
    parsed = _parsed(unit)
    wanted = _parsed(like)
    if parsed is None or wanted is None or parsed[1] != wanted[1]:
        raise InputError(
            f"the unit [{unit[:20]}] cannot be used here. Give the value {f'in {like}' if like else 'bare'}."
        )
    return parsed[0]


def _parsed(unit: str) -> tuple[float, dict[str, int]] | None:
    """The size in SI and the power of each dimension, or None if the unit is unknown."""
    unit = "".join(unit.lower().split()).replace("²", "2").replace("³", "3")
    if unit in _NO_UNIT:
        return 1.0, {}
    if _FACTOR.sub("", unit) or len(unit) > 30:
        return None
    scale = 1.0
    powers: Counter[str] = Counter()
    for operator, name, exponent in _FACTOR.findall(unit):
        power = int(exponent or 1) * (-1 if operator == "/" else 1)
        known = [
            (dimension, size)
            for dimension, sizes in _SPELLINGS.items()
            for spelling, size in sizes.items()
            if re.fullmatch(spelling, name)
        ]
        if not known:
            return None
        dimension, size = known[0]
        scale *= size**power
        powers[dimension] += power
    return scale, dict(powers)
