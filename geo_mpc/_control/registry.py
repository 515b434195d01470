"""The controller for each controller.method."""

from importlib import import_module

from geo_mpc._control.interface import Controller
from geo_mpc._core.errors import InputError
from geo_mpc._scenario.controllability import missing_directions
from geo_mpc._scenario.scenario import Scenario

# The controllers are imported on demand, so that a run loads only the solvers that it uses.
_METHODS = {
    "mpc": ("mpc.controller", "Mpc"),
    "classical": ("baselines.classical", "Classical"),
    "flatness": ("baselines.flatness", "Flatness"),
    "losa": ("baselines.losa", "Losa"),
    "lqr": ("baselines.lqr", "Lqr"),
    "lyapunov": ("baselines.lyapunov", "Lyapunov"),
}


def unsteered_words(scenario: Scenario) -> str:
    """A warning sentence if the scenario's method cannot use its steering or its wheels, or else an empty string."""
    method = scenario.controller.method
    if method == "mpc" or not (scenario.momentum or any(thruster.is_steerable for thruster in scenario.thrusters)):
        return ""
    return f"The {method} method cannot steer or unload wheels, so every burn keeps its thruster's direction_rtn."


def make_controller(scenario: Scenario) -> Controller:
    module, name = _METHODS[scenario.controller.method]
    if caution := unsteered_words(scenario):
        fixed = [thruster.model_copy(update={"steering_deg": 0.0}) for thruster in scenario.thrusters]
        if lacking := [way for way in missing_directions(fixed) if way not in missing_directions(scenario.thrusters)]:
            raise InputError(
                f"{scenario.name}: {caution} No thruster then pushes {' or '.join(lacking)}. "
                'Set controller.method to "mpc".'
            )
    if scenario.relocation and scenario.controller.method == "mpc":
        module = "relocation"
        name = "relocating_mpc"
    return getattr(import_module(f"geo_mpc._control.{module}"), name)(scenario)
