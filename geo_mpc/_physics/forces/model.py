"""Which forces act."""

from typing import Annotated, Literal

import casadi as ca
import numpy as np
from pydantic import Field

from geo_mpc._core.arrays import Array
from geo_mpc._core.section import AnyCase, Number, Section, Whole
from geo_mpc._physics.forces.acceleration import (
    Conditions,
    EmpiricalAcceleration,
    Force,
    ForceSum,
    Geopotential,
    RadiationPressure,
    ThirdBody,
)

# The limit is about the radiation pressure on the lightest spacecraft that a scenario may have.
MAX_EMPIRICAL_MPS2 = 1e-5
_Acceleration = Annotated[Number, Field(ge=-MAX_EMPIRICAL_MPS2, le=MAX_EMPIRICAL_MPS2)]


class Empirical(Section):
    """The [forces.empirical] table."""

    across_sun_mps2: _Acceleration = Field(
        0.0, description="In the orbit's plane, 90° east of the direction to the Sun. It stops in the Earth's shadow."
    )
    radial_mps2: _Acceleration = Field(0.0, description="Upward, as from an antenna that transmits to the Earth.")
    along_track_mps2: _Acceleration = Field(0.0, description="Eastward.")
    normal_mps2: _Acceleration = Field(0.0, description="Northward, along the orbit's normal.")


class ForceModel(Section):
    """The [forces] table. A preset from models/ supplies the keys that it leaves out."""

    gravity_degree: Whole = Field(
        8, ge=0, le=21, description="The degree of the EGM96 gravity field. Below 2, the Earth is a point mass."
    )
    gravity_order: Whole = Field(8, ge=0, le=21, description="The order of that field.")
    sun: bool = Field(True, description="Whether the Sun's gravity acts.")
    moon: bool = Field(True, description="Whether the Moon's gravity acts.")
    radiation: bool = Field(True, description="Whether solar radiation pressure acts.")
    shadow: bool = Field(True, description="Whether the Earth's shadow cuts off that pressure.")
    earth_rotation: Annotated[Literal["iers", "uniform"], AnyCase] = Field(
        "iers", description="Whether the Earth turns as the IERS tables say, or at a uniform rate."
    )
    step_s: Number = Field(3600.0, ge=60, le=3600, description="The propagator's longest step.")
    empirical: Empirical | None = Field(
        None,
        description="Constant accelerations that stand for the forces which a sphere lacks. `fit` estimates them, and "
        "writes this table.",
    )

    @property
    def equations(self) -> ForceSum:
        """The forces that act, without the values of their parameters."""
        forces: list[Force] = []
        if self.gravity_degree >= 2:
            forces.append(Geopotential(self.gravity_degree, self.gravity_order))
        if self.sun:
            forces.append(ThirdBody("sun"))
        if self.moon:
            forces.append(ThirdBody("moon"))
        if self.radiation:
            forces.append(RadiationPressure(self.shadow))
        if self.empirical is not None:
            forces.append(EmpiricalAcceleration(self.radiation and self.shadow))
        return ForceSum(tuple(forces))

    def parameters(self, srp_m2: float) -> Array:
        """The parameter vector of those equations. `srp_m2` is the radiation coefficient times the area."""
        values = {"srp_m2": srp_m2} | dict(self.empirical or {})
        return np.array([values[name] for name in self.equations.parameter_names])

    def symbolic_parameters(self, srp_m2: ca.SX | float, light: ca.SX | float = 1.0) -> ca.SX:
        """The same as an expression. `light` dims the forces of sunlight, for a caller that has its own shadow."""
        values = {"srp_m2": light * srp_m2} | dict(self.empirical or {})
        if self.empirical is not None and self.radiation:
            values["across_sun_mps2"] *= light
        return ca.SX(ca.vertcat(*(values[name] for name in self.equations.parameter_names)))

    def acceleration(self, state: ca.SX, sky: ca.SX, srp_m2pkg: ca.SX | float) -> ca.SX:
        """The sum of the forces at a Cartesian state, in m/s². `sky` is a row of Sky.at()."""
        momentum = ca.cross(state[:3], state[3:])
        at = Conditions(state[:3], momentum / ca.norm_2(momentum), sky)
        return self.equations.acceleration(at, self.symbolic_parameters(srp_m2pkg))
