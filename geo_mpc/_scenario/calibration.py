"""The [calibration] table: how well earlier fits have determined the forces, the thrusters and the stations."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from geo_mpc._core.arrays import Array
from geo_mpc._core.section import AnyCase, Number, Section
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.calendar import Instant
from geo_mpc._scenario.thrusters import Name

MAX_PARAMETERS = 800  # Enough for the most thrusters and stations that a scenario may have.
POINTING_KINDS = ("pointing_1_rad", "pointing_2_rad")
Key = tuple[str, str]  # A parameter's kind, and the name of its thruster or station.
_Kind = Literal[
    "srp_coefficient",
    "across_sun_mps2",
    "radial_mps2",
    "along_track_mps2",
    "normal_mps2",
    "thrust",
    "pointing_1_rad",
    "pointing_2_rad",
    "troposphere",
    "range_m",
    "azimuth_rad",
    "elevation_rad",
    "right_ascension_rad",
    "declination_rad",
]


class CalibratedParameter(Section):
    kind: Annotated[_Kind, AnyCase] = Field(
        description="A force; a thruster's relative thrust, or its pointing about one of two axes; or a station's "
        "tropospheric scale factor, or the bias of one of its measurements."
    )
    name: Name | None = Field(None, description="The thruster or station. One that the scenario lacks is ignored.")
    value: Annotated[Number, Field(ge=-1e6, le=1e6)] | None = Field(
        None, description="The estimate, for a station. The other estimates are in their own scenario keys."
    )
    sigma: Number = Field(ge=1e-20, le=1e6, description="The standard deviation of the estimate.")
    correlation_factors: tuple[Annotated[Number, Field(ge=-1, le=1)], ...] = Field(
        (),
        max_length=STATE.size + MAX_PARAMETERS,
        description="Its row of the Cholesky factor of the correlation matrix, which begins with the six components "
        "of the fitted state. The default is no correlation.",
    )

    @property
    def key(self) -> Key:
        return self.kind, self.name or ""


class Calibration(Section):
    end: Instant = Field(description="The time of the last measurement on which the calibration is based.")
    parameters: tuple[CalibratedParameter, ...] = Field(
        min_length=1, max_length=MAX_PARAMETERS, description="A table for each estimated parameter."
    )

    @model_validator(mode="after")
    def _keys_differ(self) -> Self:
        if len({parameter.key for parameter in self.parameters}) < len(self.parameters):
            raise ValueError("two parameters have the same kind and name. Keep one.")
        return self


def covariance_roots(calibration: Calibration) -> dict[Key, Array]:
    """Each parameter's row of S, where S Sᵀ is the covariance.

    The first six columns are shared with the Cholesky factor of the fitted state's covariance.
    """
    parameters = calibration.parameters
    width = max(STATE.size, *(len(parameter.correlation_factors) for parameter in parameters))
    rows = np.zeros((len(parameters), width + len(parameters)))
    for k, parameter in enumerate(parameters):
        rows[k, : len(parameter.correlation_factors)] = parameter.correlation_factors
        if not np.linalg.norm(rows[k]):
            rows[k, width + k] = 1.0
        rows[k] *= parameter.sigma / np.linalg.norm(rows[k])
    return {parameter.key: row for parameter, row in zip(parameters, rows, strict=True)}
