"""A force model with drag, for a satellite in any orbit."""

from dataclasses import KW_ONLY, dataclass
from functools import lru_cache

import casadi as ca

from geo_mpc._core.arguments import number, whole
from geo_mpc._core.errors import InputError
from geo_mpc._physics.forces.drag import FLUX_RANGE_SFU, drag_acceleration
from geo_mpc._physics.forces.model import ForceModel
from geo_mpc._physics.sky import Sky
from geo_mpc._physics.time import Epoch


@dataclass(frozen=True)
class Perturbations:
    """The perturbing forces on a satellite: everything except the Earth's point-mass gravity.

    With these forces, states are in GCRF and times are seconds after `epoch`.

    Parameters
    ----------
    epoch : str
        The UTC date and time of time zero, in ISO 8601.
    gravity_degree, gravity_order : int
        The size of the EGM96 field, each from 0 to 21. An order of 0 leaves the zonal terms.
    sun, moon : bool
        Whether to include the gravitational attraction of each body.
    srp_m2pkg : float
        The radiation coefficient times area over mass (m²/kg), up to 1. The Earth casts a conical shadow.
    drag_m2pkg : float
        The drag coefficient times area over mass (m²/kg), up to 1.
    solar_flux_sfu : float, optional
        The 10.7 cm solar flux, assumed constant, from 65 to 300 solar flux units. It is required for drag. A quiet
        Sun gives about 70, and an active one about 200.

    Raises
    ------
    InputError
        If a value is out of range, or there is drag but no flux.

    Examples
    --------
    >>> from geo_mpc import targeting
    >>> air = targeting.Perturbations("2025-01-01", drag_m2pkg=0.02, solar_flux_sfu=150)
    >>> vacuum = targeting.Perturbations("2025-01-01")
    >>> state = [6778e3, 0, 0, 0, 4763, 6010]
    >>> ahead = targeting.coast(state, 5550, forces=air) - targeting.coast(state, 5550, forces=vacuum)
    >>> bool(ahead[:3] @ state[3:] > 0)  # Drag lowers the orbit, so the satellite moves ahead.
    True
    """

    epoch: str
    _: KW_ONLY
    gravity_degree: int = 8
    gravity_order: int = 8
    sun: bool = True
    moon: bool = True
    srp_m2pkg: float = 0.0
    drag_m2pkg: float = 0.0
    solar_flux_sfu: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "epoch", str(Epoch.parse(str(self.epoch))))
        for name in ("gravity_degree", "gravity_order"):
            object.__setattr__(self, name, whole(name, getattr(self, name), 0, 21))
        for name in ("srp_m2pkg", "drag_m2pkg"):
            object.__setattr__(self, name, number(name, getattr(self, name), 0, 1))
        if not isinstance(self.sun, bool) or not isinstance(self.moon, bool):
            raise InputError("sun and moon must each be True or False.")
        if self.solar_flux_sfu is not None:
            object.__setattr__(self, "solar_flux_sfu", number("solar_flux_sfu", self.solar_flux_sfu, *FLUX_RANGE_SFU))
        elif self.drag_m2pkg:
            raise InputError("Drag depends on solar activity. Give solar_flux_sfu: 70 is quiet, and 200 is active.")


def perturbing_acceleration(forces: Perturbations, state: ca.SX, sky: ca.SX) -> ca.SX:
    """The perturbing acceleration in GCRF (m/s²). `sky` is a row of Sky.at()."""
    keys = {name: getattr(forces, name) for name in ("gravity_degree", "gravity_order", "sun", "moon")}
    model = ForceModel.model_validate(keys | {"radiation": forces.srp_m2pkg > 0})
    total = model.acceleration(state, sky, forces.srp_m2pkg)
    if forces.drag_m2pkg and forces.solar_flux_sfu:
        total += drag_acceleration(forces.solar_flux_sfu, state, sky, forces.drag_m2pkg)
    return total


@lru_cache(maxsize=4)
def sky_from(epoch: str) -> Sky:
    return Sky(Epoch.parse(epoch))
