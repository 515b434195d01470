"""Models of motion near the geostationary orbit, for a controller of your own."""

from geo_mpc.models._discrete import DiscreteModel, clohessy_wiltshire
from geo_mpc.models._nonlinear import NonlinearModel

__all__ = ["DiscreteModel", "NonlinearModel", "clohessy_wiltshire"]
