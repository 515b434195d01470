"""Thruster layouts: the catalogue in thrusters/, or a user's file of the same form."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from geo_mpc._base.bundled import find_toml
from geo_mpc._base.errors import InputError
from geo_mpc._base.section import AnyCase, NonNegative, Number, Positive, Section, Whole
from geo_mpc._base.text import read_toml
from geo_mpc._mission.validation import validate

_Cant = Annotated[Number, Field(ge=0, le=90)]
_Slew = Annotated[Number, Field(ge=-90, le=90)]
_ANGLES = ("cant_deg", "slew_deg")


class Propulsion(Section):
    """The [propulsion] table. Its other keys replace those of the layout's thrusters."""

    layout: str
    cant_deg: _Cant | None = None
    slew_deg: _Slew | None = None
    # These apply to the electric thrusters or, in a layout that has none, to all.
    thrust_n: Positive | None = None
    isp_s: Positive | None = None
    throttle: bool | None = None
    min_on_s: NonNegative | None = None
    max_on_s: Positive | None = None
    min_off_s: NonNegative | None = None
    max_starts_per_day: Whole | None = None


class _Mounting(Section):
    """Where a canted thruster sits. It pushes away from there, and toward the Earth."""

    corner: Annotated[Literal["n", "s", "ne", "nw", "se", "sw"], AnyCase]
    cant_deg: _Cant
    slew_deg: _Slew = 0.0
    extra_cant_deg: Number = 0.0

    def direction_rtn(self) -> list[float]:
        cant = math.radians(self.cant_deg + self.extra_cant_deg)
        slew = math.radians(self.slew_deg) * {"w": 1, "e": -1, "": 0}[self.corner[1:]]
        normal = -math.cos(cant) if self.corner[0] == "n" else math.cos(cant)
        return [-math.sin(cant) * math.cos(slew), math.sin(cant) * math.sin(slew), normal]


class _Layout(Section):
    cant_deg: _Cant | None = None
    slew_deg: _Slew | None = None
    thrusters: list[dict[str, Any]] = Field(min_length=1)


def layout_thrusters(propulsion: Propulsion, beside: Path) -> list[dict[str, Any]]:
    """The [[thrusters]] tables that a layout stands for."""
    path = find_toml("thrusters", propulsion.layout, beside)
    layout = validate(_Layout, read_toml(path), path)
    changes = propulsion.model_dump(exclude={"layout"}, exclude_none=True)
    angles = layout.model_dump(include=set(_ANGLES), exclude_none=True)
    for key in _ANGLES:
        if key in changes:
            if key not in angles:
                raise InputError(f"the layout {propulsion.layout} has no {key} to change. Remove that key.")
            angles[key] = changes.pop(key)
    any_electric = any(map(_is_electric, layout.thrusters))
    tables = []
    for table in map(dict, layout.thrusters):
        if "corner" in table:
            own = {key: table.pop(key) for key in _Mounting.model_fields if key in table}
            table["direction_rtn"] = validate(_Mounting, angles | own, path).direction_rtn()
        tables.append(table | changes if _is_electric(table) or not any_electric else table)
    return tables


def _is_electric(table: dict[str, Any]) -> bool:
    return str(table.get("kind")).strip().lower() == "electric"
