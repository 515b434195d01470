"""Builds the planner's parts from a scenario, for the tests that examine them one at a time."""

from dataclasses import replace
from pathlib import Path

import geo_mpc
from geo_mpc._control.interface import Situation
from geo_mpc._control.mpc.controller import Mpc
from geo_mpc._control.mpc.options import OPTIONS
from geo_mpc._control.mpc.pulses.search import PulseSearch
from geo_mpc._control.mpc.short_horizon.timing import FiringOpportunities
from geo_mpc._scenario.scenario import initial_state
from geo_mpc.problem._initial_condition import InitialCondition

FAULTS = Path(__file__).parent / "data" / "faults"


def load(name, days, changes=None):
    return geo_mpc.load_scenario(name, {"mission.days": days} | (changes or {}))


def box(half_width_deg):
    return {"station.half_width_deg": half_width_deg}


def first_horizon(scenario, constraints=None, **changes):
    """The short horizon of the mission's first plan, with some of the planner's options changed."""
    options = replace(OPTIONS, **changes)
    start = InitialCondition.of(scenario)
    situation = Situation(initial_state(scenario), scenario.thrusters, (), start.offsets, None, start.momentum_nms)
    opportunities = FiringOpportunities(scenario, scenario.thrusters, 0.0, options)
    return Mpc(scenario, constraints, options).horizon(situation, opportunities)


def search_of(horizon, problem=None):
    problem = problem or horizon.problem(None)
    return PulseSearch(problem, horizon.prediction, horizon.timetable, horizon.timing.control_end_s, horizon.options)


def fly(scenario, **changes):
    """The mission in closed loop, with some of the planner's options changed."""
    return geo_mpc.simulate(scenario, controller=lambda known: Mpc(known, options=replace(OPTIONS, **changes)))
