"""The outlook: a forecast of the mission beyond the end of a plan, or of a run that was cut short."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from geo_mpc._control.mpc.long_horizon.estimates import by_thruster_kg, propellant_kg
from geo_mpc._control.mpc.long_horizon.manager import ReferenceManager
from geo_mpc._control.mpc.long_horizon.reference import Reference, plan_reference
from geo_mpc._control.mpc.long_horizon.solution import RelaxedSolution
from geo_mpc._core.arrays import Array, grid_between
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS
from geo_mpc._scenario.errors import Failure
from geo_mpc._scenario.rules import thrust_fraction
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.tanks import Supply
from geo_mpc._scenario.tuning import Tuning
from geo_mpc.problem._actuators import Actuators
from geo_mpc.problem._constraints import ONE_EPISODE_S, StateConstraint, state_constraints
from geo_mpc.problem._initial_condition import InitialCondition

# The outlook always uses the default look-ahead, whatever the controller's own setting is.
_LOOKAHEAD_S = Tuning().lookahead_days * DAY_S


@dataclass(frozen=True)
class Loss:
    """A constraint that will be violated, whatever is done."""

    time_s: float
    constraint: StateConstraint
    positive: bool
    """Whether a constraint on a single signal is violated on its positive side."""
    offsets: Array
    empty_tank: str
    """The name of the propellant that runs out first, if that is the cause."""


@dataclass(frozen=True)
class Outlook:
    """The delta-v and propellant for the remainder of the mission, and the first unavoidable violation."""

    delta_v_mps: float
    propellant_kg: float
    loss: Loss | None


def look_ahead(
    scenario: Scenario,
    start: InitialCondition,
    left_kg: Mapping[Supply, float],
    manager: ReferenceManager | None = None,
) -> Outlook:
    """Forecast the remainder of the mission, from the controller's reference if usable, or else from a new one.

    Like the controller, the forecast learns of each failure only when it occurs. It calls itself again from each
    failure, and from each time at which one of several tanks runs out.
    """
    now_s = start.time_s
    if empty := [tank for tank, kg in left_kg.items() if kg <= tank.empty_kg and len(left_kg) > 1]:
        return _outlook_without_tank(empty[0], scenario, start, left_kg)
    until_s = min([scenario.duration_s, *(f.time_s for f in scenario.failures if f.time_s > now_s)])
    known = replace(scenario, failures=tuple(f for f in scenario.failures if f.time_s <= now_s))
    reference = (
        manager.reference if manager and _has_usable_reference(known, start, manager) else _new_reference(known, start)
    )
    solution = reference.solution

    sample_end_s = reference.end_s
    if reference.end_s < scenario.duration_s:
        # The cost is extrapolated from a sample of the reference. The sample leaves out the last months, in which the
        # reference coasts to the edge of the box.
        sample_end_s = now_s + (1 + solution.options.used_fraction) / 2 * (reference.end_s - now_s)
    sample_end_s = min(sample_end_s, until_s)
    # If another tank remains, an empty tank is treated as a failure of the thrusters that it feeds.
    several_kg = left_kg if len(left_kg) > 1 else {}
    empties_s = {tank: _empty_s(solution, start, sample_end_s, tank, kg) for tank, kg in several_kg.items()}
    until_s = min([until_s, *empties_s.values()])
    sample_end_s = min(sample_end_s, until_s)
    repeats = (until_s - now_s) / (sample_end_s - now_s)
    relaxed_mps = repeats * solution.spent_mps(now_s, sample_end_s)
    spent_mps = max(relaxed_mps + float(solution.costate(now_s) @ solution.error_mps(now_s, start.offsets)), 0.0)
    delta_v_mps = repeats * solution.by_thruster_mps(now_s, sample_end_s).sum() * spent_mps / max(relaxed_mps, 1e-9)
    used_kg = propellant_kg(scenario, start.mass_kg, spent_mps)

    only_tank_kg = max(*left_kg.values(), 0.0) if len(left_kg) == 1 else np.inf
    losses = _losses(solution, now_s, empty_tank="")
    if drifting := _drift_after_depletion(scenario, solution, start, only_tank_kg):
        losses += _losses(drifting, now_s, empty_tank=next(iter(left_kg)).name or "propellant")
    first = min(losses, key=lambda loss: loss.time_s, default=None)
    if until_s == scenario.duration_s or (first and first.time_s <= until_s):
        return Outlook(delta_v_mps, used_kg, first)
    offsets = solution.path(np.array([sample_end_s]))[0]
    sample_kg = by_thruster_kg(solution, start.mass_kg, now_s, sample_end_s)
    scale = used_kg / (sum(sample_kg.values()) or 1.0)
    left_kg = {
        tank: 0.0 if empties_s.get(tank) == until_s else kg - scale * tank.drawn_kg(sample_kg)
        for tank, kg in left_kg.items()
    }
    remainder = look_ahead(scenario, InitialCondition(until_s, offsets, start.mass_kg - used_kg), left_kg)
    return Outlook(delta_v_mps + remainder.delta_v_mps, used_kg + remainder.propellant_kg, remainder.loss)


def _empty_s(solution: RelaxedSolution, start: InitialCondition, end_s: float, tank: Supply, left_kg: float) -> float:
    """The time at which a solution empties a tank. Consumption beyond `end_s` is extrapolated at the mean rate."""
    days_s = grid_between(start.time_s, end_s, DAY_S)[1:]
    used_kg = np.array([tank.drawn_kg(by_thruster_kg(solution, start.mass_kg, start.time_s, t_s)) for t_s in days_s])
    if used_kg[-1] > left_kg:
        return float(days_s[np.argmax(used_kg > left_kg)])
    return start.time_s + (end_s - start.time_s) * left_kg / used_kg[-1] if used_kg[-1] else np.inf


def _outlook_without_tank(
    empty: Supply, scenario: Scenario, start: InitialCondition, left_kg: Mapping[Supply, float]
) -> Outlook:
    """The outlook without the thrusters of an empty tank. Any loss of the box is attributed to that tank."""
    day = np.floor(start.time_s) / DAY_S
    lost = tuple(Failure(thruster=name, day=day) for name in empty.thrusters)
    others_kg = {tank: kg for tank, kg in left_kg.items() if tank != empty}
    outlook = look_ahead(replace(scenario, failures=scenario.failures + lost), start, others_kg)
    if outlook.loss is None or outlook.loss.empty_tank:
        return outlook
    return replace(outlook, loss=replace(outlook.loss, empty_tank=empty.name))


def _has_usable_reference(scenario: Scenario, start: InitialCondition, manager: ReferenceManager) -> bool:
    if (reference := getattr(manager, "reference", None)) is None or scenario.controller.objective != "fuel":
        return False
    solved_s = reference.solution.nodes_s[0]
    known = all(f.announced and f.time_s <= solved_s and not solved_s < f.end_s < np.inf for f in scenario.failures)
    far_enough = reference.end_s >= min(scenario.duration_s, start.time_s + _LOOKAHEAD_S / 2)
    far_enough |= reference.runaway and reference.end_s > start.time_s + DAY_S
    return known and far_enough and manager.is_tracked(start.time_s, start.state(scenario))


def _new_reference(scenario: Scenario, start: InitialCondition) -> Reference:
    lost = {f.thruster for f in scenario.failures if f.time_s <= start.time_s and f.days is None}
    left = [t for t in scenario.thrusters if t.name not in lost or thrust_fraction(scenario, t.name, 1e18)]
    tuning = scenario.controller.model_copy(update={"objective": "fuel"})
    actuators = Actuators(replace(scenario, controller=tuning), left or scenario.thrusters, start.mass_kg)
    return plan_reference(start, start.time_s, _LOOKAHEAD_S, state_constraints(scenario), actuators)


def _losses(solution: RelaxedSolution, now_s: float, empty_tank: str) -> list[Loss]:
    """The next violation of each constraint. An excursion from which the satellite is returning does not count."""
    rows = solution.problem.rows
    nodes_s = rows.nodes_s
    deviations_mps = rows.deviations_mps(solution.states_mps)
    losses = []
    for c, outside in enumerate(solution.outside_mps() > 0):
        nodes = np.flatnonzero(outside)
        episodes = np.split(nodes, np.flatnonzero(np.diff(nodes_s[nodes]) > ONE_EPISODE_S) + 1)
        for episode in filter(len, episodes):
            under_way = nodes_s[episode[0]] <= max(now_s, nodes_s[1])
            if under_way and nodes_s[episode[-1]] < nodes_s[-1] - ONE_EPISODE_S:
                continue
            if len(ahead := episode[nodes_s[episode] > now_s]):
                positive = bool(deviations_mps[c, episode[-1], 0] > 0)
                offsets = solution.states_mps[episode[-1]] / GEO_SPEED_MPS
                losses.append(Loss(float(nodes_s[ahead[0]]), rows.constraints[c], positive, offsets, empty_tank))
                break
    return losses


def _drift_after_depletion(
    scenario: Scenario, solution: RelaxedSolution, start: InitialCondition, left_kg: float
) -> RelaxedSolution | None:
    """The solution until the tank is empty, followed by free drift. It is None if the propellant suffices."""
    if propellant_kg(scenario, start.mass_kg, solution.spent_mps(start.time_s)) <= left_kg:
        return None
    days_s = grid_between(start.time_s, solution.nodes_s[-1], DAY_S)
    used_kg = [propellant_kg(scenario, start.mass_kg, solution.spent_mps(start.time_s, day_s)) for day_s in days_s]
    dry = int(np.searchsorted(solution.nodes_s, days_s[np.searchsorted(used_kg, left_kg, side="right") - 1]))
    first = start.state(scenario) if not left_kg else solution.states_mps[dry] / GEO_SPEED_MPS
    states_mps = solution.states_mps.copy()
    states_mps[dry:] = GEO_SPEED_MPS * solution.problem.transitions.free_response(first, solution.nodes_s[dry:])
    return replace(solution, states_mps=states_mps, violation_mps=solution.violation_mps + np.inf)
