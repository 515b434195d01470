"""Impulsive targeting in any Earth orbit, after Shah (1997), Leigh (2014) and Ingraham (2013).

All units are SI. A state is six numbers: an inertial position (m) and velocity (m/s). Burns are inertial vectors, and
times are in seconds after the initial state. The argument `forces` selects the force model, and is one of:

- "two_body", the default;
- "j2", which adds the Earth's oblateness about the z axis;
- "secular_j2", which adds only the secular drifts due to J2, so that states represent mean elements;
- a Perturbations, for the gravity field, the Sun and Moon, radiation pressure and drag. States are then in GCRF;
- a Scenario, for its force model, area and mass. States are then in GCRF, and time zero is the mission's start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from geo_mpc.targeting._intercept import intercept as intercept
    from geo_mpc.targeting._lambert import lambert as lambert
    from geo_mpc.targeting._perturbations import Perturbations as Perturbations
    from geo_mpc.targeting._phasing import Phasing as Phasing
    from geo_mpc.targeting._phasing import phasing as phasing
    from geo_mpc.targeting._primer import Primer as Primer
    from geo_mpc.targeting._primer import lawden_test as lawden_test
    from geo_mpc.targeting._radius import reach_radius as reach_radius
    from geo_mpc.targeting._radius import time_of_flight as time_of_flight
    from geo_mpc.targeting._ranges import within_range as within_range
    from geo_mpc.targeting._rendezvous import rendezvous as rendezvous
    from geo_mpc.targeting._transfer import Transfer as Transfer
    from geo_mpc.targeting._transfer import coast as coast

_HOMES = {
    "intercept": "_intercept",
    "lambert": "_lambert",
    "Perturbations": "_perturbations",
    "Phasing": "_phasing",
    "phasing": "_phasing",
    "Primer": "_primer",
    "lawden_test": "_primer",
    "reach_radius": "_radius",
    "time_of_flight": "_radius",
    "within_range": "_ranges",
    "rendezvous": "_rendezvous",
    "Transfer": "_transfer",
    "coast": "_transfer",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'geo_mpc.targeting' has no attribute {name!r}")
    return getattr(import_module(f"geo_mpc.targeting.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
