"""A thruster and its limits."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, field_validator, model_validator

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import G0_MPS2
from geo_mpc._core.section import AnyCase, NonNegative, Number, Positive, Section, Vector, Whole
from geo_mpc._physics.momentum import Lever

MAX_THRUSTERS = 32
Name = Annotated[str, Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f\x7f]*$")]
# A list of thrusters' names, or a single name.
Names = Annotated[
    tuple[Name, ...],
    Field(min_length=1, max_length=MAX_THRUSTERS),
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
]
_Tilt = Annotated[Number, Field(ge=-0.5, le=0.5)]


class Thruster(Section):
    """One [[thrusters]] table. The direction is that of the acceleration, not of the plume."""

    name: Name = Field(description="A unique name. Letter case is ignored when names are compared.")
    kind: Annotated[Literal["electric", "chemical"], AnyCase] = Field(
        description="The type of thruster. Some flight rules apply to only one type."
    )
    direction_rtn: Vector = Field(
        description="The direction of the acceleration, not of the plume: radial (up), tangential (east) and normal "
        "(north). It is normalised."
    )
    misalignment_rtn: tuple[_Tilt, _Tilt, _Tilt] | None = Field(
        None,
        description="A known pointing error: the small vector that is added to the commanded unit direction to give "
        "the true one. `fit` writes it.",
    )
    steering_deg: Number = Field(
        0.0, ge=0, le=90, description="Each burn may have any one direction within this angle of `direction_rtn`."
    )
    position_m: tuple[Lever, Lever, Lever] | None = Field(
        None,
        description="Where the thrust acts, in RTN from the centre of mass. The torque is position × force. The "
        "default is no torque.",
    )
    max_offset_m: Annotated[Number, Field(ge=0, le=10)] | None = Field(
        None,
        description="For a thruster on an arm, in place of `position_m`: the line of thrust may pass anywhere within "
        "this distance of the centre of mass.",
    )
    thrust_n: Number = Field(ge=1e-6, le=1e4, description="The full thrust.")
    isp_s: Number = Field(ge=1, le=1e7, description="The specific impulse.")
    throttle: bool = Field(
        False, description="Whether it can give any thrust up to the full value. If not, it is either on or off."
    )
    min_on_s: Number = Field(0.0, ge=0, le=43200, description="The minimum duration of a burn.")
    max_on_s: Positive | None = Field(
        None,
        description="The maximum duration of a burn. The default is no limit. Set `min_off_s` too, or the next burn "
        "may follow immediately. The verdict says if that happens.",
    )
    min_off_s: NonNegative = Field(0.0, description="The minimum off-time between two of its burns.")
    max_starts_per_day: Annotated[Whole, Field(ge=1)] | None = Field(
        None, description="The maximum number of burns that it may start in a mission day. The default is no limit."
    )
    start_loss_kg: Number = Field(
        0.0,
        ge=0,
        le=1,
        description="The propellant that each start uses without giving thrust, as when an electric thruster purges "
        "its lines and heats its cathode.",
    )
    spare_for: Names | None = Field(
        None,
        description="The names of the thrusters for which this one is a [spare](#spares). It may not fire until one of "
        "them is known to have failed or weakened.",
    )

    @field_validator("direction_rtn")
    @classmethod
    def _normalise(cls, direction: Vector) -> Vector:
        length = math.hypot(*direction)
        if length == 0:
            raise ValueError("the direction is zero. Give the acceleration's direction, such as [0, 1, 0].")
        if abs(length - 1) < 1e-12:  # Not normalising again keeps a saved scenario identical to the last bit.
            return direction
        return direction[0] / length, direction[1] / length, direction[2] / length

    @model_validator(mode="after")
    def _times_agree(self) -> Self:
        if self.min_on_s > self.longest_on_s:
            raise ValueError("min_on_s is above max_on_s. Lower the one or raise the other.")
        if self.position_m is not None and self.max_offset_m is not None:
            raise ValueError("position_m is for a fixed mount, and max_offset_m is for an arm. Keep one of them.")
        return self

    @property
    def electric(self) -> bool:
        return self.kind == "electric"

    @property
    def true_direction_rtn(self) -> Array:
        """The direction with its known misalignment."""
        return np.add(self.direction_rtn, self.misalignment_rtn or 0.0)

    @property
    def is_steerable(self) -> bool:
        return bool(self.steering_deg or self.max_offset_m)

    @property
    def gives_torque(self) -> bool:
        return bool(self.max_offset_m or any(self.position_m or ()))

    def with_thrust_vector(self, vector: ArrayLike) -> Self:
        """A copy that gives this RTN force for each newton commanded, when it is not steered."""
        return self.model_copy(update={"misalignment_rtn": tuple(np.subtract(vector, self.direction_rtn).tolist())})

    @property
    def exhaust_mps(self) -> float:
        return self.isp_s * G0_MPS2

    @property
    def longest_on_s(self) -> float:
        return self.max_on_s or math.inf


def transverse_axes(direction: ArrayLike) -> Array:
    """Two rows of unit vectors that are perpendicular to a direction and to each other."""
    along = np.divide(direction, np.linalg.norm(direction))
    first = np.cross(along, np.eye(3)[abs(along).argmin()])
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(along, first)])
