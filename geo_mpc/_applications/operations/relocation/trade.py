"""Estimates a relocation's cost for other deadlines, and its minimum duration, from the relaxed problem alone."""

import dataclasses
import math
from typing import Any

from geo_mpc._control.mpc.long_horizon.estimates import propellant_kg, relaxed_solution
from geo_mpc._control.relocation import STAY_S, move_constraints
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS, SIDEREAL_DAY_S
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.operations import MAX_MOVE_DAYS
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.models._response import DRIFT_RADPS
from geo_mpc.problem._costs import propellant_weights
from geo_mpc.problem._initial_condition import InitialCondition
from geo_mpc.targeting import phasing

# At a faster drift, the linear model's error in the braking burn exceeds the width of a typical box.
MAX_DRIFT_DEG_PER_DAY = 3.0
_TRADE_FACTORS = (0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
_SETTLED_S = 10 * DAY_S


def moving_mps(
    scenario: Scenario, start: InitialCondition, days: float, end_s: float, drift_factor: float = 1.0
) -> Array | None:
    """Each thruster's delta-v to reach the station within `days` and stay until `end_s`, or None if infeasible.

    `drift_factor` multiplies the limit on the drift rate. Raise it for a move that has time to correct its braking.
    """
    if _too_fast(start.offsets[STATE.mean_longitude], drift_factor * days):
        return None
    solution = relaxed_solution(scenario, start, end_s, move_constraints(scenario, start.time_s + days * DAY_S))
    drift_rad = DRIFT_RADPS * DAY_S * abs(solution.states_mps[:, STATE.semi_major_axis]).max() / GEO_SPEED_MPS
    return (
        None if "longitude" in solution.exits_s() or _too_fast(drift_rad, drift_factor) else solution.by_thruster_mps()
    )


def staying_mps(scenario: Scenario, start: InitialCondition, end_s: float) -> Array:
    """Each thruster's delta-v to stay at the starting longitude instead, in a box of the same size."""
    longitude_deg = (scenario.station.longitude_deg + math.degrees(start.offsets[STATE.mean_longitude])) % 360
    station = scenario.station.model_copy(update={"longitude_deg": longitude_deg})
    here = dataclasses.replace(scenario, station=station, relocation=None)
    offsets = start.offsets.copy()
    offsets[STATE.mean_longitude] = 0.0
    return relaxed_solution(here, dataclasses.replace(start, offsets=offsets), end_s).by_thruster_mps()


def _too_fast(angle_rad: float, days: float) -> bool:
    return abs(math.degrees(angle_rad)) > MAX_DRIFT_DEG_PER_DAY * days


def can_arrive(scenario: Scenario, start: InitialCondition, days: float, drift_factor: float = 1.0) -> bool:
    return moving_mps(scenario, start, days, start.time_s + days * DAY_S + _SETTLED_S, drift_factor) is not None


def min_days(scenario: Scenario, start: InitialCondition, infeasible_days: float) -> float | None:
    """The smallest whole number of days in which the move is feasible, or None if there is none."""
    low = math.floor(infeasible_days)
    high = math.floor(infeasible_days) + 1
    while not can_arrive(scenario, start, high):
        if high >= MAX_MOVE_DAYS:
            return None
        low = high
        high = min(2 * high, int(MAX_MOVE_DAYS))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if can_arrive(scenario, start, middle) else (middle, high)
    return float(high)


def phasing_mps(angle_rad: float, days: float) -> float:
    """The delta-v of Ingraham's two-impulse phasing manoeuvre, over as many whole revolutions as fit in `days`."""
    revolutions = math.floor(days * DAY_S / SIDEREAL_DAY_S - angle_rad / (2 * math.pi))
    return math.nan if revolutions < 1 or _too_fast(angle_rad, days) else phasing(-angle_rad, revolutions).delta_v_mps


def trade_columns(scenario: Scenario, days: float) -> dict[str, Any]:
    """A row for each of several deadlines near `days`. All have the same end time, so their costs are comparable."""
    start = InitialCondition.of(scenario)
    deadlines = sorted({days} | {min(max(round(days * f), 1.0), MAX_MOVE_DAYS) for f in _TRADE_FACTORS if f != 1})
    end_s = deadlines[-1] * DAY_S + STAY_S
    staying = staying_mps(scenario, start, end_s)
    plans = [moving_mps(scenario, start, each, end_s) for each in deadlines]
    weights = list(propellant_weights(scenario).values())
    staying_kg = propellant_kg(scenario, start.mass_kg, float(staying @ weights))
    return {
        "days": [float(each) for each in deadlines],
        "possible": [plan is not None for plan in plans],
        "extra_delta_v_mps": [math.nan if plan is None else float((plan - staying).sum()) for plan in plans],
        "extra_propellant_kg": [
            math.nan if plan is None else propellant_kg(scenario, start.mass_kg, float(plan @ weights)) - staying_kg
            for plan in plans
        ],
        "phasing_mps": [phasing_mps(start.offsets[STATE.mean_longitude], each) for each in deadlines],
    }
