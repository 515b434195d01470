"""The [tracking] table: the ground stations whose measurements an orbit is fitted to."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from geo_mpc._core.section import Number, Section
from geo_mpc._core.text import folded
from geo_mpc._scenario.thrusters import Name

_Length = Annotated[Number, Field(ge=1e-3, le=1e5)]
_Angle = Annotated[Number, Field(ge=1e-7, le=1)]


class TrackingStation(Section):
    name: Name = Field(description="The station's name, as it appears in the tracking file.")
    latitude_deg: Number = Field(ge=-90, le=90, description="The geodetic latitude, on WGS84.")
    longitude_deg: Number = Field(ge=-180, le=360, description="The east longitude.")
    height_m: Number = Field(0.0, ge=-500, le=10000, description="The height above the WGS84 ellipsoid.")
    range_m: _Length | None = Field(None, description="The one-sigma noise of a range.")
    angle_deg: _Angle | None = Field(None, description="The one-sigma noise of an angle.")
    range_bias_m: _Length | None = Field(
        None, description="The one-sigma size of an unknown constant error in its ranges, which is then estimated."
    )
    angle_bias_deg: _Angle | None = Field(None, description="The same for each of its angles.")
    troposphere: bool | None = Field(
        None,
        description="Whether its ranges and elevations still contain the delay and refraction of the atmosphere. If "
        "this is left out, they are modelled only if its elevations show refraction.",
    )
    annual_aberration: bool | None = Field(
        None,
        description="Whether its right ascensions and declinations were reduced against a star catalogue, and so still "
        "contain annual aberration. If this is left out, a note says that they are assumed not to.",
    )


class Tracking(Section):
    stations: tuple[TrackingStation, ...] = Field((), max_length=100, description="The ground stations of a TDM.")
    position_m: _Length = Field(10.0, description="The one-sigma noise of an ephemeris's positions, on each axis.")

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if len({folded(station.name) for station in self.stations}) < len(self.stations):
            raise ValueError("two stations have the same name. Give each its own.")
        return self
