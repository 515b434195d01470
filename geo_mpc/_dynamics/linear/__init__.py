"""Linear models of motion near a station, behind one interface."""

from geo_mpc._dynamics.linear.clohessy_wiltshire import ClohessyWiltshire
from geo_mpc._dynamics.linear.equinoctial import Equinoctial
from geo_mpc._dynamics.linear.model import LinearModel

MODELS: dict[str, type[LinearModel]] = {"equinoctial": Equinoctial, "cw": ClohessyWiltshire}
