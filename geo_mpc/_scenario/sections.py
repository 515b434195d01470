"""The tables of a scenario file."""

import math
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from geo_mpc._core.constants import DAY_S
from geo_mpc._core.section import AnyCase, NonNegative, Number, NumberOrInfinity, Positive, Section, Vector, Whole
from geo_mpc._formats.orbit import TANK_NAME
from geo_mpc._scenario.calendar import BurnWindow, Instant, NoBurn
from geo_mpc._scenario.thrusters import MAX_THRUSTERS, Name, Names

MAX_DAYS = 11000.0
MAX_THRUST_N = 1e5
MAX_COMMITTED_BURNS = 20_000


_HalfWidth = Annotated[Number, Field(ge=1e-5, le=15)]


def _half_width_or_free(half_width_deg: float) -> float:
    if not (1e-5 <= half_width_deg <= 25 or half_width_deg == math.inf):
        raise ValueError(f"{half_width_deg:g} cannot be used. Give 1e-5 to 25, or inf to leave latitude free.")
    return half_width_deg


class Mission(Section):
    start: Instant | None = Field(
        None,
        description="The start time, in UTC unless it has a zone offset. It is required unless an orbit file is given, "
        "in which case the default is the file's epoch.",
    )
    days: Number = Field(
        ge=0.01,
        le=MAX_DAYS,
        description="The length, in days of 86,400 SI seconds. Day *n* begins *n* such days after the start.",
    )


class Station(Section):
    longitude_deg: Number = Field(ge=-180, le=360, description="The east longitude of the box's centre.")
    longitude_half_width_deg: _HalfWidth = Field(description="The maximum offset to the east or west of the centre.")
    latitude_half_width_deg: Annotated[NumberOrInfinity, AfterValidator(_half_width_or_free)] = Field(
        description="The maximum latitude, north or south: from 1e-5 to 25, or `inf` for no limit."
    )
    longitude_at: Annotated[Literal["every_instant", "nodes", "daily_mean"], AnyCase] = Field(
        "every_instant",
        description="The longitude to which the limit applies: that at `every_instant`; that at the `nodes`, where the "
        "satellite crosses the ITRF equator; or the `daily_mean`, over any sidereal day within the run.",
    )
    max_inclination_deg: _HalfWidth | None = Field(
        None, description="An additional limit on the osculating inclination to the true equator."
    )
    max_eccentricity: Annotated[Number, Field(ge=1e-6, le=0.1)] | None = Field(
        None, description="An additional limit on the osculating eccentricity."
    )

    @property
    def longitude_rad(self) -> float:
        return math.radians(self.longitude_deg)

    @property
    def half_widths_rad(self) -> tuple[float, float]:
        return math.radians(self.longitude_half_width_deg), math.radians(self.latitude_half_width_deg)

    @property
    def _inclination_limit_deg(self) -> float:
        """The largest inclination that the latitude and inclination limits allow, or infinity if there are none."""
        return min(self.latitude_half_width_deg, self.max_inclination_deg or math.inf)


class Tank(Section):
    """One propellant, and the thrusters that use it."""

    name: str = Field(description="Up to 30 letters, digits, hyphens and underscores, such as `xenon`.")
    propellant_kg: NonNegative = Field(description="The propellant in it at the start.")
    feeds: Names = Field(
        description='The names of its thrusters. `"electric"` or `"chemical"` stands for every thruster of that kind.',
    )

    @field_validator("name")
    @classmethod
    def _fits_a_key(cls, name: str) -> str:
        # The name appears in dotted keys, in column names and in the comments of CCSDS messages.
        if not re.fullmatch(TANK_NAME, name):
            raise ValueError(
                f"{name[:40]!r} cannot name a tank. Use up to 30 letters, digits, hyphens and underscores."
            )
        return name


class Spacecraft(Section):
    mass_kg: Number = Field(
        gt=0, le=1e6, description="The wet mass at the start. If it is omitted, the orbit file's value is used."
    )
    srp_area_m2: NonNegative = Field(
        description="The area for cannonball radiation pressure, which is 4.56e-6 N/m² at 1 au. If it is omitted, the "
        "orbit file's value is used."
    )
    srp_coefficient: Number = Field(
        ge=0, le=4, description="The radiation coefficient. If it is omitted, the orbit file's value is used."
    )
    propellant_kg: NonNegative | None = Field(
        None, description="The propellant on board. Thrust ends when it is spent. The default is no limit."
    )
    tanks: Annotated[tuple[Tank, ...], Field(min_length=1, max_length=MAX_THRUSTERS)] | None = Field(
        None,
        description="[A tank for each propellant](#tanks), in place of `propellant_kg`. Each thruster must be fed by "
        "exactly one.",
    )
    name: Name | None = Field(
        None, description="The `OBJECT_NAME` of exported messages. The default is the orbit file's."
    )
    designator: Name | None = Field(
        None, description="The `OBJECT_ID` of exported messages. The default is the orbit file's."
    )

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if self.propellant_kg is not None and self.propellant_kg >= self.mass_kg:
            raise ValueError("propellant_kg must be less than mass_kg, which is the wet mass.")
        if self.tanks and self.propellant_kg is not None:
            raise ValueError("propellant_kg states one tank for all thrusters. Give either it or tanks, not both.")
        if self.tanks and sum(tank.propellant_kg for tank in self.tanks) >= self.mass_kg:
            raise ValueError("the tanks together must hold less than mass_kg, which is the wet mass.")
        if self.tanks and len({tank.name.lower() for tank in self.tanks}) < len(self.tanks):
            raise ValueError("two tanks have the same name. Give each its own.")
        if self.srp_m2 > 2 * self.mass_kg:
            raise ValueError("srp_coefficient times srp_area_m2 exceeds 2 m² per kg of mass_kg. Check their units.")
        return self

    @property
    def srp_m2(self) -> float:
        return self.srp_area_m2 * self.srp_coefficient


class Rules(Section):
    max_electric_on: Annotated[Whole, Field(ge=1)] | None = Field(
        None, description="The maximum number of electric thrusters that may fire at once. The default is no limit."
    )
    electric_in_eclipse: bool = Field(True, description="Whether electric thrusters may fire in the Earth's shadow.")
    chemical_every_days: Annotated[Whole, Field(ge=1, le=60)] | None = Field(
        None,
        description="Chemical burns must lie within mission days 0, *n*, 2*n* and so on. The default is any day. "
        "For a cycle that is tied to dates, use `burn_windows`.",
    )
    max_firing_s_per_day: Positive | None = Field(
        None, description="The maximum firing time in a mission day, summed over all thrusters."
    )
    min_gap_s: Annotated[Number, Field(ge=0, le=DAY_S)] | None = Field(
        None, description="The minimum time from the end of one thruster's burn to the start of another's."
    )
    lead_time_s: Annotated[Number, Field(ge=0, le=7 * DAY_S)] | None = Field(
        None,
        description="The time that it takes to plan, check and upload a burn. No burn may start within this time of "
        "the orbit estimate from which it was planned. Committed burns were planned earlier, so they may.",
    )
    no_burn: tuple[NoBurn, ...] = Field(
        (),
        max_length=5000,
        description="Periods in which thrusters may not fire. Each is given either by two dates, or by two times of "
        "day, which may span midnight.",
    )
    burn_windows: tuple[BurnWindow, ...] = Field(
        (),
        max_length=100,
        description="Recurring burn windows. If a thruster is listed in any of these tables, each of its burns must "
        "lie entirely within one of its windows. For a fixed period, give `first`, `every_days` and `hours`. For a "
        "weekly or daily pattern, give `weekdays`, or `opens` and `closes`, or all three.",
    )


class CommittedBurn(Section):
    """A burn that the controller cannot change. One in the past still counts toward the flight rules."""

    thruster: Name = Field(description="The thruster's name.")
    start: Instant = Field(description="When the burn begins, in UTC.")
    duration_s: Number = Field(gt=0, le=MAX_DAYS * DAY_S, description="How long it lasts.")
    thrust_n: Number = Field(gt=0, le=MAX_THRUST_N, description="The thrust that is commanded.")
    direction_rtn: Vector | None = Field(
        None,
        description="For a steerable thruster: the direction. The default is the thruster's own.",
    )
    offset_m: Vector | None = Field(
        None, description="For an arm: a point on the line of thrust, in RTN. The default is the centre of mass."
    )
