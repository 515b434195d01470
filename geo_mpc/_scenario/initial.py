"""The [initial] table."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from geo_mpc._core.section import AnyCase, Number, Section, Vector
from geo_mpc._formats.covariance import require_covariance
from geo_mpc._formats.orbit import MOMENTUM_KEY, SPENT_KEYS, TANK_PREFIX
from geo_mpc._physics.frames import frame_name
from geo_mpc._scenario.proximity import SYNCHRONOUS

Matrix = tuple[tuple[Number, ...], ...]
# The keys of each of the three ways to state the orbit.
VECTOR_KEYS = frozenset({"frame", "position_m", "velocity_mps"})
FILE_KEYS = frozenset({"file", "object", "at"})
ELEMENT_KEYS = frozenset({"longitude_deg", "drift_deg_per_day", "eccentricity_vector", "inclination_vector_deg"})
_MAX_ECCENTRICITY, _MAX_INCLINATION_DEG = SYNCHRONOUS


def _pair_within(max_length: float) -> AfterValidator:
    def check(pair: tuple[float, float]) -> tuple[float, float]:
        if math.hypot(*pair) > max_length:
            raise ValueError(f"its length is {math.hypot(*pair):g}. Give a vector no longer than {max_length:g}.")
        return pair

    return AfterValidator(check)


def _six_by_six(rows: Any) -> Any:
    if np.array(rows, dtype=object).shape != (6, 6):
        raise ValueError("it should be 6 lists of 6 numbers, for x, y, z (m) and vx, vy, vz (m/s) in GCRF.")
    return rows


def _checked(rows: Matrix) -> Matrix:
    require_covariance(np.array(rows))
    return rows


def _carried_key(key: str) -> str:
    if key not in (*SPENT_KEYS, MOMENTUM_KEY) and not key.startswith(TANK_PREFIX):
        raise ValueError(
            f"{key[:40]!r} is not carried over from a file. Give mass_kg, propellant_kg, tanks.NAME or momentum."
        )
    return key


class Initial(Section):
    """The orbit at the start: geostationary elements, a state vector, or an orbit file."""

    longitude_deg: Annotated[Number, Field(ge=-180, le=360)] | None = Field(
        None,
        description="The east longitude at `mission.start`. The default centres the daily motion on the station.",
    )
    drift_deg_per_day: Annotated[Number, Field(ge=-6, le=6)] | None = Field(
        None, description="The eastward drift of the mean longitude over the first sidereal day. The default is 0."
    )
    eccentricity_vector: Annotated[tuple[Number, Number], _pair_within(_MAX_ECCENTRICITY)] | None = Field(
        None,
        description="The osculating [e cos(Ω + ω), e sin(Ω + ω)]. The default is the small vector that gives no daily "
        "oscillation in longitude.",
    )
    inclination_vector_deg: Annotated[tuple[Number, Number], _pair_within(_MAX_INCLINATION_DEG)] | None = Field(
        None, description="The osculating [i cos Ω, i sin Ω], on the true equator. The default is the equator."
    )
    frame: Annotated[str, AfterValidator(frame_name)] = Field(
        "GCRF", description="The Earth-centred frame of `position_m` and `velocity_mps`."
    )
    position_m: Vector | None = Field(None, description="The position at `mission.start`.")
    velocity_mps: Vector | None = Field(None, description="The velocity at `mission.start`.")
    file: str | None = Field(None, description="An orbit file, relative to the scenario.")
    object: str | None = Field(
        None, description="The satellite in `file`: its name, catalogue number or international designator."
    )
    at: Annotated[Literal["start", "end"], AnyCase] | None = Field(
        None, description="Whether the mission starts at the `start` of an ephemeris (the default) or at its `end`."
    )
    fit_days: Annotated[Number, Field(ge=0, le=30)] | None = Field(
        None,
        description="For a TLE or OMM: the days before its epoch over which the orbit is fitted to SGP4. "
        "The default is 14; 0 takes SGP4's state at the epoch.",
    )
    keep: tuple[Annotated[str, AnyCase, AfterValidator(_carried_key)], ...] | None = Field(
        None,
        description="The quantities that keep the scenario's value, instead of being carried over from an orbit file "
        "that geo_mpc wrote: `mass_kg`, `propellant_kg`, `tanks.NAME` for one tank, or `momentum` for the wheels. "
        "Setting one with `--set` adds it here.",
    )
    covariance: Annotated[Matrix, BeforeValidator(_six_by_six), AfterValidator(_checked)] | None = Field(
        None,
        description="The 6 × 6 covariance of the GCRF position (m) and velocity (m/s) at `mission.start`. "
        "The default is the orbit file's, or the typical error of an element set.",
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {key for key in self.model_fields_set if getattr(self, key) is not None} - {"covariance"}
        # These two keys are ignored where they do not apply, so that one scenario can be used with any orbit file.
        given -= {"fit_days", "keep"}
        is_vector = given - {"frame"} == {"position_m", "velocity_mps"}
        is_file = "file" in given and given <= FILE_KEYS
        is_elements = bool(given) and given <= ELEMENT_KEYS
        if not (is_vector or is_file or is_elements):
            raise ValueError(
                "give either frame, position_m and velocity_mps, or file and (if needed) object, or any of "
                "longitude_deg, drift_deg_per_day, eccentricity_vector and inclination_vector_deg."
            )
        return self
