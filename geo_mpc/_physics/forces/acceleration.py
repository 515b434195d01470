"""The natural perturbations, as objects with parameter vectors.

A force's fields fix the form of its equation, so they are the key under which that equation is compiled. Its
parameters are numbers that may change from one flight to the next, as they do in a fit, at no further cost.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import casadi as ca

from geo_mpc._core.constants import AU_M, MOON_MU_M3PS2, SOLAR_PRESSURE_PA, SUN_MU_M3PS2
from geo_mpc._physics.forces.gravity import gravity_potential
from geo_mpc._physics.forces.shadow import sunlit_fraction

# The parts of a row of Sky.at().
_SUN = slice(0, 3)
_MOON = slice(3, 6)
_ROTATION = slice(6, 15)


class Conditions(NamedTuple):
    """What a force may depend on. The vectors are in one inertial frame."""

    position_m: ca.SX
    normal: ca.SX
    """The unit normal of the orbit's plane."""
    sky: ca.SX
    """A row of Sky.at()."""
    mass_kg: ca.SX | float = 1.0
    """With the default, areas are per kilogram."""


class Force(ABC):
    parameter_names: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def acceleration(self, at: Conditions, parameters: ca.SX) -> ca.SX:
        """In m/s², in the frame of the conditions."""


@dataclass(frozen=True)
class Geopotential(Force):
    """The Earth's gravity, less that of a point mass."""

    degree: int
    order: int

    def acceleration(self, at: Conditions, parameters: ca.SX) -> ca.SX:
        to_inertial = ca.reshape(at.sky[_ROTATION], 3, 3)
        fixed_m = ca.SX.sym("fixed", 3)
        gradient = ca.gradient(gravity_potential(fixed_m, self.degree, self.order), fixed_m)
        return to_inertial @ ca.substitute(gradient, fixed_m, to_inertial.T @ at.position_m)


@dataclass(frozen=True)
class ThirdBody(Force):
    """The body's attraction of the satellite, less its attraction of the Earth (Montenbruck and Gill 2000, 3.37)."""

    body: Literal["sun", "moon"]

    def acceleration(self, at: Conditions, parameters: ca.SX) -> ca.SX:
        mu_m3ps2, columns = (SUN_MU_M3PS2, _SUN) if self.body == "sun" else (MOON_MU_M3PS2, _MOON)
        body_m = at.sky[columns]
        return mu_m3ps2 * (_inverse_square(body_m - at.position_m) - _inverse_square(body_m))


@dataclass(frozen=True)
class RadiationPressure(Force):
    """Sunlight on a sphere. The parameter is the radiation coefficient times the area."""

    shadow: bool
    parameter_names = ("srp_m2",)

    def acceleration(self, at: Conditions, parameters: ca.SX) -> ca.SX:
        sun_m = at.sky[_SUN]
        light = sunlit_fraction(at.position_m, sun_m) if self.shadow else 1.0
        srp_m2pkg = parameters[0] / at.mass_kg
        return -(SOLAR_PRESSURE_PA * AU_M**2 * srp_m2pkg * light) * _inverse_square(sun_m - at.position_m)


@dataclass(frozen=True)
class EmpiricalAcceleration(Force):
    """Constant accelerations that a sphere lacks, in the manner of the ECOM model (Beutler et al. 1994).

    One acts across the Sun line in the orbit's plane. It comes from sunlight on tilted surfaces, so it stops in the
    Earth's shadow. The others act along the RTN axes.
    """

    shadow: bool
    parameter_names = ("across_sun_mps2", "radial_mps2", "along_track_mps2", "normal_mps2")

    def acceleration(self, at: Conditions, parameters: ca.SX) -> ca.SX:
        sun_m = at.sky[_SUN]
        light = sunlit_fraction(at.position_m, sun_m) if self.shadow else 1.0
        across_sun = light * _unit(ca.cross(at.normal, sun_m))
        radial = _unit(at.position_m)
        return ca.horzcat(across_sun, radial, ca.cross(at.normal, radial), at.normal) @ parameters


@dataclass(frozen=True)
class ForceSum:
    """Several forces. Its parameter vector is theirs, end to end."""

    forces: tuple[Force, ...]

    @property
    def parameter_names(self) -> list[str]:
        return [name for force in self.forces for name in force.parameter_names]

    def symbols(self) -> ca.SX:
        return ca.SX.sym("parameters", len(self.parameter_names))

    def acceleration(self, at: Conditions, parameters: ca.SX) -> ca.SX:
        total = ca.SX.zeros(3)
        first = 0
        for force in self.forces:
            end = first + len(force.parameter_names)
            total += force.acceleration(at, parameters[first:end] if end > first else ca.SX())
            first = end
        return total


def _unit(vector: ca.SX) -> ca.SX:
    return vector / ca.norm_2(vector)


def _inverse_square(vector: ca.SX) -> ca.SX:
    square = ca.sumsqr(vector)
    return vector / (square * ca.sqrt(square))
