"""The [relocation] and [fleet] tables."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from geo_mpc._core.section import NonNegative, Number, Positive, Section, Vector
from geo_mpc._core.text import folded
from geo_mpc._core.writing import safe_name
from geo_mpc._scenario.errors import Failure
from geo_mpc._scenario.thrusters import Name

MAX_MOVE_DAYS = 730.0
MAX_SATELLITES = 12
_Distance = Annotated[Number, Field(ge=0.01, le=1e4)]


class Relocation(Section):
    """A move to the station from another longitude. The longitude limit applies only from the deadline onward."""

    deadline_day: Number = Field(
        ge=0.1, le=MAX_MOVE_DAYS, description="The day from which the station's longitude limit applies."
    )
    arrival_day: Annotated[Number, Field(ge=0.1, le=MAX_MOVE_DAYS)] | None = Field(
        None, description="The day on which the planner aims to arrive. The default is the deadline."
    )


class Satellite(Section):
    """One satellite of a fleet, and how it differs from the scenario's spacecraft."""

    name: Name = Field(description="The satellite's name, which is also used for its output folder.")
    mass_kg: Positive | None = Field(None, description="In place of `spacecraft.mass_kg`.")
    srp_area_m2: NonNegative | None = Field(None, description="In place of `spacecraft.srp_area_m2`.")
    srp_coefficient: NonNegative | None = Field(None, description="In place of `spacecraft.srp_coefficient`.")
    propellant_kg: NonNegative | None = Field(None, description="In place of `spacecraft.propellant_kg`.")
    position_m: Vector | None = Field(
        None,
        description="Its initial GCRF position. By default it starts at its place in the formation. Otherwise it moves "
        "there, and on the way the distance limits are checked but not enforced.",
    )
    velocity_mps: Vector | None = Field(None, description="Its GCRF velocity, which goes with `position_m`.")
    failures: tuple[Failure, ...] = Field((), max_length=1000, description="Its own failures, besides the scenario's.")

    @model_validator(mode="after")
    def _whole_state(self) -> Self:
        if (self.position_m is None) != (self.velocity_mps is None):
            raise ValueError("give both position_m and velocity_mps, or neither.")
        return self


class Fleet(Section):
    satellites: tuple[Satellite, ...] = Field(
        min_length=2,
        max_length=MAX_SATELLITES,
        description="The satellites. In place of tables, `satellites` may be a count or a list of names.",
    )
    min_distance_km: _Distance = Field(description="The minimum distance between any two satellites, at every instant.")
    max_distance_km: _Distance | None = Field(
        None, description="The maximum distance between any two satellites. The default is no limit."
    )
    tolerance_km: _Distance | None = Field(
        None,
        description="How far a satellite's eccentricity and inclination vectors may deviate from their nominal values, "
        "multiplied by the orbit's radius. The default is 1.4 km, or more with errors or a large minimum impulse bit. "
        "The error of a chemical burn, or of any burn on a calendar, may add to it until the next correction.",
    )

    @field_validator("satellites", mode="before")
    @classmethod
    def _spelt_out(cls, given: Any) -> Any:
        if isinstance(given, int):
            if not 2 <= given <= MAX_SATELLITES:
                raise ValueError(f"a fleet has 2 to {MAX_SATELLITES} satellites. Give such a count, or a list.")
            given = [chr(ord("A") + k) for k in range(given)]
        return (
            [{"name": each} if isinstance(each, str) else each for each in given] if isinstance(given, list) else given
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max_distance_km is not None and self.max_distance_km <= self.min_distance_km:
            raise ValueError("max_distance_km is not above min_distance_km. Raise it.")
        folders = [folded(safe_name(satellite.name)) for satellite in self.satellites]
        for k, satellite in enumerate(self.satellites):
            if folders[k] in folders[:k]:
                raise ValueError(f"{satellite.name!r} would share another satellite's folder. Give it its own name.")
        return self
