"""The [errors] and [[failures]] tables: the disturbances that the controller cannot predict."""

import math
from collections.abc import Iterable
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.section import NonNegative, Number, Positive, Section, Whole
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.calendar import Instant
from geo_mpc._scenario.thrusters import MAX_THRUSTERS, Name, Thruster

_Fraction = Annotated[Number, Field(ge=0, le=0.3)]
_Distance = Annotated[Number, Field(ge=0, le=1e4)]


class OrbitErrors(Section):
    """Independent one-sigma errors of each orbit estimate, in elements."""

    semi_major_axis_m: _Distance = Field(
        0.0, description="The error in the semi-major axis, which determines the drift rate."
    )
    along_track_m: _Distance = Field(0.0, description="The error in mean longitude, multiplied by the orbit's radius.")
    radial_m: _Distance = Field(
        0.0, description="The error in each component of the eccentricity vector, multiplied by the orbit's radius."
    )
    normal_m: _Distance = Field(
        0.0, description="The error in each component of the inclination vector, multiplied by the orbit's radius."
    )

    @property
    def sigmas_m(self) -> Array:
        """The standard deviations of the six offsets from the station, multiplied by the orbit's radius."""
        sigmas_m = np.zeros(STATE.size)
        sigmas_m[STATE.semi_major_axis] = self.semi_major_axis_m
        sigmas_m[STATE.eccentricity] = self.radial_m
        sigmas_m[STATE.inclination] = self.normal_m
        sigmas_m[STATE.mean_longitude] = self.along_track_m
        return sigmas_m


class ThrusterErrors(Section):
    """One thruster's own execution errors."""

    name: Name = Field(
        description='The thruster\'s name, or `"electric"` or `"chemical"` for every thruster of that kind.'
    )
    thrust_bias: _Fraction | None = Field(None, description="In place of `errors.thrust_bias`.")
    thrust_noise: _Fraction | None = Field(None, description="In place of `errors.thrust_noise`.")
    pointing_deg: Annotated[Number, Field(ge=0, le=10)] | None = Field(
        None, description="In place of `errors.pointing_deg`."
    )
    missed_burn_probability: Annotated[Number, Field(ge=0, le=1)] | None = Field(
        None, description="In place of `errors.missed_burn_probability`."
    )


class ExecutionErrors(NamedTuple):
    """The sizes of the errors that apply to a thruster's burns."""

    thrust_bias: float
    thrust_noise: float
    pointing_deg: float
    missed_burn_probability: float


class Errors(Section):
    """The standard deviations of the errors. The controller knows these, but not the sampled values."""

    position_m: _Distance = Field(0.0, description="The position error of each orbit estimate, on each axis.")
    velocity_mps: Number = Field(
        0.0, ge=0, le=1, description="The velocity error of each orbit estimate, on each axis."
    )
    orbit: OrbitErrors = Field(
        OrbitErrors(),
        description="Errors of each orbit estimate in orbital elements, which are added to the position and velocity "
        "errors.",
    )
    estimate_every_days: Number = Field(
        1.0, ge=0.1, le=30, description="The time between orbit estimates. The first is at the mission's start."
    )
    thrust_bias: _Fraction = Field(
        0.0, description="The constant error in thrust, as a fraction. It is sampled once for each thruster."
    )
    thrust_noise: _Fraction = Field(
        0.0, description="The varying error in thrust, as a fraction. It is sampled for each burn."
    )
    pointing_deg: Number = Field(
        0.0,
        ge=0,
        le=10,
        description="The error in thrust direction, about each axis. It is sampled once for each thruster.",
    )
    missed_burn_probability: Number = Field(0.0, ge=0, le=1, description="The probability that a burn gives no thrust.")
    thrusters: Annotated[tuple[ThrusterErrors, ...], Field(min_length=1, max_length=2 * MAX_THRUSTERS)] | None = Field(
        None,
        description="Errors of single thrusters, where they differ from those above. If two tables set the same key "
        "for a thruster, the later one applies.",
    )
    srp_coefficient: _Fraction = Field(
        0.0, description="The error in radiation pressure, as a fraction. It is sampled once."
    )
    seed: Whole = Field(0, ge=0, lt=2**63, description="The random seed. The same seed gives the same errors.")

    @property
    def present(self) -> bool:
        sizes = self.model_dump(exclude={"seed", "estimate_every_days", "orbit", "thrusters"})
        own = (getattr(table, key) for table in self.thrusters or () for key in ExecutionErrors._fields)
        return any(sizes.values()) or any(self.orbit.model_dump().values()) or any(own)


def execution_errors(errors: Errors, thruster: str) -> ExecutionErrors:
    """A thruster's own errors where the scenario states them, and otherwise the common ones."""
    sizes = {key: getattr(errors, key) for key in ExecutionErrors._fields}
    for table in errors.thrusters or ():
        if table.name == thruster:
            sizes |= table.model_dump(exclude={"name"}, exclude_none=True)
    return ExecutionErrors(**sizes)


def execution_sizes(errors: Errors, thrusters: Iterable[Thruster], key: str) -> Array:
    """One field of ExecutionErrors for each thruster."""
    return np.array([getattr(execution_errors(errors, thruster.name), key) for thruster in thrusters], dtype=float)


def max_execution_errors(errors: Errors, thrusters: Iterable[Thruster]) -> ExecutionErrors:
    """The largest of each error among these thrusters, for a margin that must serve them all."""
    each = [execution_errors(errors, thruster.name) for thruster in thrusters] or [execution_errors(errors, "")]
    return ExecutionErrors(*map(max, zip(*each, strict=True)))


class Failure(Section):
    """A thruster that fails or loses part of its thrust, permanently or temporarily."""

    thruster: Name = Field(description='The thruster\'s name, or `"*"` for all of them.')
    day: NonNegative = Field(description="The mission day on which it fails. Use 0 if it has already failed.")
    thrust_fraction: Number = Field(0.0, ge=0, lt=1, description="The fraction of its thrust that remains.")
    days: Positive | None = Field(None, description="How long the failure lasts. By default it is permanent.")
    announced: bool = Field(
        True,
        description="Whether the controller is told when the failure begins and ends. If not, the thruster gives only "
        "`thrust_fraction` of the commanded thrust, and the controller must detect this from the orbit.",
    )

    since: Instant | None = Field(
        None,
        description="When a failure of day 0 began, if that was before the start. `fit` writes it, and uses it to "
        "model the earlier burns.",
    )

    @property
    def time_s(self) -> float:
        return round(self.day * DAY_S, 6)

    @property
    def end_s(self) -> float:
        return math.inf if self.days is None else round((self.day + self.days) * DAY_S, 6)
