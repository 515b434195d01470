"""Geostationary station keeping by model predictive control.

The names in __all__ are the whole public interface. They load on first use, to keep the command quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from geo_mpc import constellation as constellation
    from geo_mpc import models as models
    from geo_mpc import problem as problem
    from geo_mpc import targeting as targeting
    from geo_mpc._applications.estimation.fit import fit as fit
    from geo_mpc._applications.operations.access.visibility import GroundStation as GroundStation
    from geo_mpc._applications.operations.access.visibility import ground_access as ground_access
    from geo_mpc._applications.operations.budget.budget import budget as budget
    from geo_mpc._applications.operations.coast import longest_coast as longest_coast
    from geo_mpc._applications.operations.collocation.collocate import collocate as collocate
    from geo_mpc._applications.operations.plan import plan as plan
    from geo_mpc._applications.operations.relocation.relocate import relocate as relocate
    from geo_mpc._applications.runs.bound import bound as bound
    from geo_mpc._applications.runs.compare import compare as compare
    from geo_mpc._applications.runs.model import linear_model as linear_model
    from geo_mpc._applications.runs.model import nonlinear_model as nonlinear_model
    from geo_mpc._applications.runs.problem import Problem as Problem
    from geo_mpc._applications.runs.run import Run as Run
    from geo_mpc._applications.runs.run import load_run as load_run
    from geo_mpc._applications.runs.simulate import Simulator as Simulator
    from geo_mpc._applications.runs.simulate import propagate as propagate
    from geo_mpc._applications.runs.simulate import simulate as simulate
    from geo_mpc._applications.studies.failures import failures as failures
    from geo_mpc._applications.studies.montecarlo import montecarlo as montecarlo
    from geo_mpc._applications.studies.study import Study as Study
    from geo_mpc._applications.studies.sweep import sweep as sweep
    from geo_mpc._control.interface import Decision as Decision
    from geo_mpc._control.interface import Situation as Situation
    from geo_mpc._control.scheduling.profile import schedule_burns as schedule_burns
    from geo_mpc._core.errors import GeoMpcWarning as GeoMpcWarning
    from geo_mpc._core.errors import InputError as InputError
    from geo_mpc._core.errors import SolverError as SolverError
    from geo_mpc._scenario.burns import Burn as Burn
    from geo_mpc._scenario.loading import load_scenario as load_scenario
    from geo_mpc._scenario.scenario import Scenario as Scenario
    from geo_mpc.problem._constraints import FiringConstraint as FiringConstraint
    from geo_mpc.problem._constraints import ImpulseConstraint as ImpulseConstraint
    from geo_mpc.problem._constraints import StateConstraint as StateConstraint
    from geo_mpc.problem._costs import Cost as Cost

_HOMES = {
    "GeoMpcWarning": "_core.errors",
    "InputError": "_core.errors",
    "SolverError": "_core.errors",
    "Decision": "_control.interface",
    "Situation": "_control.interface",
    "schedule_burns": "_control.scheduling.profile",
    "fit": "_applications.estimation.fit",
    "Burn": "_scenario.burns",
    "load_scenario": "_scenario.loading",
    "Scenario": "_scenario.scenario",
    "GroundStation": "_applications.operations.access.visibility",
    "ground_access": "_applications.operations.access.visibility",
    "budget": "_applications.operations.budget.budget",
    "longest_coast": "_applications.operations.coast",
    "collocate": "_applications.operations.collocation.collocate",
    "plan": "_applications.operations.plan",
    "relocate": "_applications.operations.relocation.relocate",
    "linear_model": "_applications.runs.model",
    "nonlinear_model": "_applications.runs.model",
    "Problem": "_applications.runs.problem",
    "StateConstraint": "problem._constraints",
    "FiringConstraint": "problem._constraints",
    "ImpulseConstraint": "problem._constraints",
    "Cost": "problem._costs",
    "bound": "_applications.runs.bound",
    "compare": "_applications.runs.compare",
    "Run": "_applications.runs.run",
    "load_run": "_applications.runs.run",
    "propagate": "_applications.runs.simulate",
    "Simulator": "_applications.runs.simulate",
    "simulate": "_applications.runs.simulate",
    "failures": "_applications.studies.failures",
    "montecarlo": "_applications.studies.montecarlo",
    "Study": "_applications.studies.study",
    "sweep": "_applications.studies.sweep",
}
_PACKAGES = ("constellation", "models", "problem", "targeting")

# A type checker sees only the imports above, and so rejects a misspelt name.
if not TYPE_CHECKING:
    __all__ = sorted([*_HOMES, *_PACKAGES])

    def __getattr__(name: str) -> Any:
        if name in _PACKAGES:
            return import_module(f"geo_mpc.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'geo_mpc' has no attribute {name!r}")
        return getattr(import_module(f"geo_mpc.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
