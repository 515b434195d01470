"""Validates a user's own constraints and costs, and attaches them to a scenario."""

from collections.abc import Iterable, Mapping

from geo_mpc._core.errors import InputError, suggest
from geo_mpc._scenario.scenario import Scenario, with_extensions
from geo_mpc.problem._constraints import Constraint, FiringConstraint, ImpulseConstraint, StateConstraint
from geo_mpc.problem._costs import Cost

_MAX_COUNT = 20
_RESERVED_NAMES = (
    "longitude",
    "latitude",
    "inclination",
    "eccentricity",
    "max_firing_s_per_day",
    "in-plane momentum",
    "normal momentum",
    "propellant",
    "starts",
    "energy",
)


def extended(scenario: Scenario, constraints: Iterable[Constraint], costs: Iterable[Cost]) -> Scenario:
    """Those that the scenario has from an earlier run are kept, unless a new one has the same name."""
    constraints = _listed(constraints, "constraints", (StateConstraint, FiringConstraint, ImpulseConstraint))
    costs = _listed(costs, "costs", (Cost,))
    given = {each.name for each in (*constraints, *costs)}
    constraints = (*(each for each in scenario._constraints if each.name not in given), *constraints)
    costs = (*(each for each in scenario._costs if each.name not in given), *costs)
    if not constraints and not costs:
        return scenario
    names = [each.name for each in (*constraints, *costs)]
    for k, name in enumerate(names):
        if name in (*_RESERVED_NAMES, *names[:k]):
            raise InputError(f"{name!r} already names a constraint or a cost. Give each its own name.")
    thrusters = [thruster.name for thruster in scenario.thrusters]
    for each in (*constraints, *costs):
        for table in (value for value in vars(each).values() if isinstance(value, Mapping)):
            for name in set(table) - set(thrusters):
                raise InputError(f"{each.name}: there is no thruster {name!r}. {suggest(str(name), thrusters)}")
    return with_extensions(scenario, constraints, costs)


def _listed(given: object, argument: str, kinds: tuple[type, ...]) -> tuple:
    listed = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(each, kinds) for each in listed):
        raise InputError(f"{argument} must be a list of {' or '.join(f'geo_mpc.{kind.__name__}' for kind in kinds)}.")
    if len(listed) > _MAX_COUNT:
        raise InputError(f"there are {len(listed)} {argument}. Give at most {_MAX_COUNT}.")
    return listed
