"""The MPC for a relocation. The longitude is free until the arrival, and the latitude is held throughout."""

import dataclasses

from geo_mpc._control.mpc.controller import Mpc
from geo_mpc._core.constants import DAY_S
from geo_mpc._scenario.calendar import NoBurn
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.problem._constraints import StateConstraint, state_constraints

# This is the largest semi-major axis offset at the arrival, as a fraction of the orbit's radius. It gives a drift of
# 0.05° a day, which 0.15 m/s stops.
_ARRIVAL_HEIGHT = 1e-4
# The planner looks at least this far past the arrival, so that it arrives in an orbit that it can maintain.
STAY_S = 30 * DAY_S


def move_constraints(scenario: Scenario, arrival_s: float) -> list[StateConstraint]:
    longitude, *others = state_constraints(scenario)
    # Without this, the cheapest plan enters the box at speed and brakes inside it, after the deadline.
    braked = StateConstraint("braking", "semi_major_axis", _ARRIVAL_HEIGHT, during_s=[(arrival_s, arrival_s)])
    return [dataclasses.replace(longitude, during_s=[(arrival_s, float("inf"))]), *others, braked]


def relocating_mpc(scenario: Scenario) -> Mpc:
    assert scenario.relocation is not None
    arrival_s = (scenario.relocation.arrival_day or scenario.relocation.deadline_day) * DAY_S
    seen_days = (arrival_s + STAY_S) / DAY_S
    tuning = scenario.controller.model_copy(
        update={"lookahead_days": max(scenario.controller.lookahead_days, 2 * seen_days)}
    )
    scenario = dataclasses.replace(_lengthened(scenario, seen_days), controller=tuning)
    return Mpc(scenario, move_constraints(scenario, arrival_s))


def _lengthened(scenario: Scenario, days: float) -> Scenario:
    """The scenario, lengthened to `days` if it is shorter. No burn may then cross its real end."""
    if days * DAY_S <= scenario.duration_s + 1:
        return scenario
    last = scenario.epoch.shifted(scenario.duration_s)
    pause = NoBurn(start=last.shifted(-1.0), end=last.shifted(1.0))
    return dataclasses.replace(
        scenario,
        mission=scenario.mission.model_copy(update={"days": days}),
        rules=scenario.rules.model_copy(update={"no_burn": (*scenario.rules.no_burn, pause)}),
    )
