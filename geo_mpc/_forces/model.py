"""Which forces act."""

from typing import Annotated, Literal

from pydantic import Field

from geo_mpc._base.section import AnyCase, Number, Section, Whole


class ForceModel(Section):
    """The [forces] table. A preset from models/ supplies the keys that it leaves out."""

    gravity_degree: Whole = Field(8, ge=0, le=21)
    gravity_order: Whole = Field(8, ge=0, le=21)
    sun: bool = True
    moon: bool = True
    radiation: bool = True
    shadow: bool = True
    earth_rotation: Annotated[Literal["iers", "uniform"], AnyCase] = "iers"
    step_s: Number = Field(3600.0, ge=60, le=3600)
