"""Thruster layouts: the catalogue in thrusters/, or a user's file of the same form."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from geo_mpc._core.bundled import find_toml
from geo_mpc._core.errors import InputError
from geo_mpc._core.section import AnyCase, NonNegative, Number, Positive, Section, Whole
from geo_mpc._core.text import read_toml
from geo_mpc._scenario.validation import validate

_Cant = Annotated[Number, Field(ge=0, le=90)]
_Slew = Annotated[Number, Field(ge=-90, le=90)]
_ANGLES = ("cant_deg", "slew_deg")


class Propulsion(Section):
    """The [propulsion] table. Its other keys replace those of the layout's thrusters."""

    layout: str = Field(description="The name of a bundled layout, or the path of a layout file.")
    cant_deg: _Cant | None = Field(None, description="For canted thrusters: the angle from the orbit normal.")
    slew_deg: _Slew | None = Field(
        None,
        description="For canted thrusters: the angle by which the in-plane thrust is turned from radial toward east or "
        "west.",
    )
    steering_deg: NonNegative | None = Field(None, description="The half-angle of each thruster's steering cone.")
    max_offset_m: NonNegative | None = Field(
        None, description="For arms: the maximum distance of the line of thrust from the centre of mass."
    )
    thrust_n: Positive | None = Field(None, description="The full thrust.")
    isp_s: Positive | None = Field(None, description="The specific impulse.")
    throttle: bool | None = Field(None, description="Whether the thrusters can give any thrust up to the full value.")
    min_on_s: NonNegative | None = Field(None, description="The minimum duration of a burn.")
    max_on_s: Positive | None = Field(None, description="The maximum duration of a burn.")
    min_off_s: NonNegative | None = Field(None, description="The minimum off-time between two burns of one thruster.")
    max_starts_per_day: Whole | None = Field(
        None, description="The maximum number of burns that each thruster may start in a mission day."
    )
    start_loss_kg: NonNegative | None = Field(None, description="The propellant that each start loses.")


class _Mounting(Section):
    """The position and angles of a canted thruster, from which its direction is computed."""

    corner: Annotated[Literal["n", "s", "ne", "nw", "se", "sw"], AnyCase] = Field(
        description="Where the thruster is mounted. It pushes in the opposite direction, and toward the Earth."
    )
    cant_deg: _Cant = Field(
        description="Its angle from the orbit normal. A value at the top of the file applies to all the thrusters."
    )
    slew_deg: _Slew = Field(
        0.0,
        description="The angle by which its in-plane thrust is turned from radial toward east or west. This may also "
        "be given at the top of the file.",
    )
    extra_cant_deg: Number = Field(
        0.0,
        description="An angle that is added to the cant. It preserves the difference between thrusters when "
        "`propulsion.cant_deg` is changed.",
    )

    def direction_rtn(self) -> list[float]:
        cant = math.radians(self.cant_deg + self.extra_cant_deg)
        slew = math.radians(self.slew_deg) * {"w": 1, "e": -1, "": 0}[self.corner[1:]]
        normal = -math.cos(cant) if self.corner[0] == "n" else math.cos(cant)
        return [-math.sin(cant) * math.cos(slew), math.sin(cant) * math.sin(slew), normal]


class _Layout(Section):
    cant_deg: _Cant | None = Field(None, description="The cant of any thruster that does not give its own.")
    slew_deg: _Slew | None = Field(None, description="The slew of any thruster that does not give its own.")
    thrusters: list[dict[str, Any]] = Field(
        min_length=1,
        description="Thruster tables as in a scenario, except that a mounting may replace `direction_rtn`.",
    )


def layout_thrusters(propulsion: Propulsion, beside: Path) -> list[dict[str, Any]]:
    """Expand a layout into [[thrusters]] tables."""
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
