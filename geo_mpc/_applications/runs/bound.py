"""The lower bound on propellant, reported as a summary."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from geo_mpc._applications.runs.extensions import extended
from geo_mpc._applications.runs.simulate import flown_s, require_thrusters
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.scenario import FORMAT_VERSION, Scenario
from geo_mpc._simulation.causes import figure_of_eight_words
from geo_mpc._simulation.integrals import saturation_cause
from geo_mpc.problem._constraints import Constraint, integral_limits
from geo_mpc.problem._costs import Cost

MAX_BOUND_DAYS = 2000.0


def bound(
    scenario: Scenario,
    *,
    days: float | None = None,
    constraints: Iterable[Constraint] = (),
    costs: Iterable[Cost] = (),
    steady_state: bool = False,
) -> dict[str, Any]:
    """Compute a lower bound on the propellant with which any controller could hold the box.

    The bound is the optimum of one linear programme over the whole mission. That programme allows throttling, knows of
    failures in advance, and ignores margins, minimum on-times, minimum off-times and limits on starts. It is accurate
    to about 0.2%, or 1% with steerable thrusters, or 2% for an inclined orbit. Its plan stays within the contents of
    each tank, and uses no spare thruster before that enters service. Start losses are counted as if every burn were as
    long as its thruster allows.

    Parameters
    ----------
    scenario : Scenario
        The scenario, whose mission may last up to 2,000 days.
    days : float, optional
        Count only the propellant that the optimal full-mission plan uses in this many days from the start. That is not
        a lower bound for those days alone, because another plan may use less in them and more later.
    constraints : list of StateConstraint, FiringConstraint or ImpulseConstraint, optional
        Your own constraints, which the plan must also satisfy.
    costs : list of Cost, optional
        Your own costs, which are added to the propellant. The result is then the propellant of the plan with the lowest
        total cost.
    steady_state : bool, default False
        Whether to add the minimum cost of a year that ends in the orbit in which it began. Unlike the mission's own
        cost, it has no saving from ending at the edge of the box, and it does not depend on the mission's length.

    Returns
    -------
    dict
        A summary with ``propellant_kg``, ``delta_v_mps``, ``days``, ``verdict``, and ``in_box``, which is false if no
        plan holds the box. With `steady_state` it also has ``steady_state_mps_per_year`` and
        ``steady_state_kg_per_year``. They are None if no such year exists, and ``no_steady_state_reason`` then says
        why.

    Raises
    ------
    InputError
        If the scenario is a relocation, or its mission is too long.

    Examples
    --------
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric_narrow", {"mission.days": 5})
    >>> bound = geo_mpc.bound(scenario)
    >>> bound["in_box"] and bound["propellant_kg"] < geo_mpc.simulate(scenario).summary["propellant_kg"]
    True
    """
    require_thrusters(scenario)
    scenario = extended(scenario, constraints, costs)
    counted_s = flown_s(scenario, days)
    if scenario.relocation:
        raise InputError(
            "relocation: the lower bound applies only to station keeping. For the minimum cost of a relocation, "
            "see its trade.csv."
        )
    if scenario.mission.days > MAX_BOUND_DAYS:
        raise InputError(f"mission.days: the lower bound covers at most {MAX_BOUND_DAYS:g} days. Shorten the mission.")
    # The solvers are slow to import, so they are imported only after the input has been checked.
    from geo_mpc._applications.runs.optimum import Optimum
    from geo_mpc._applications.runs.steady_state import steady_state_bound

    optimum = Optimum.of(scenario)
    solution = optimum.solution
    bound_kg = optimum.propellant_kg(counted_s)
    name, exit_s = min(solution.exits_s().items(), key=lambda item: item[1], default=("", np.inf))
    trouble = ""
    if exit_s <= counted_s:
        last = solution.path(np.array([0.0, exit_s, exit_s + 30 * DAY_S]))[:, STATE.inclination]
        figures = [figure_of_eight_words(scenario, each) for each in last if name == "longitude"]
        why = next(filter(None, figures), "")
        lost = f"No plan holds the box: the closest is outside in {name}"
        if integral := next((each for each in integral_limits(scenario) if each.name == name), None):
            lost = f"No plan holds the box and keeps the {name} within its limit: the closest exceeds that limit"
            why = saturation_cause(scenario, exit_s) if integral.is_on_wheels else ""
        trouble = (
            f"{lost} on day {exit_s / DAY_S:.1f}{'; ' + why if why else ''}. "
            "The figures are that plan's, and are not a lower bound."
        )
    elif overdrawn := optimum.overdrawn(counted_s):
        loads = " and ".join(f"{t.propellant_kg:g} kg{t.name and ' of '}{t.name}" for t in overdrawn)
        needs = " and ".join(f"{needed_kg:.5g} kg" for needed_kg in overdrawn.values())
        trouble = f"No plan holds the box on the {loads} on board: it takes {needs}."
    best = "plan of least total cost" if scenario._costs else "best possible plan"
    held = f"The {best} holds the box on {bound_kg:.5g} kg."
    if optimum.is_rationed:
        held += " It rations a tank that the cheapest plan would empty."
    if solution.exceeds_duty():
        held += (
            " It fires for longer in a day than the thrusters' starts and longest burns allow, so a plan that"
            " satisfies those rules may cost more, or leave the box."
        )
    own = {"constraints": scenario._constraints, "costs": scenario._costs}
    tanks = {tank.name: {"used_kg": kg} for tank, kg in optimum.by_tank_kg(counted_s).items() if tank.name}
    return {
        "format_version": FORMAT_VERSION,
        "name": scenario.name,
        "kind": "bound",
        "days": counted_s / DAY_S,
        "delta_v_mps": float(solution.by_thruster_mps(end_s=counted_s).sum()),
        "propellant_kg": bound_kg,
        "in_box": not trouble,
        "verdict": trouble or held,
        **({"tanks": tanks} if tanks else {}),
        **(steady_state_bound(scenario) if steady_state else {}),
        **{key: [{"name": each.name} for each in listed] for key, listed in own.items() if listed},
    }
