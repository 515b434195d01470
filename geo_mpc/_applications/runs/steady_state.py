"""The steady-state yearly cost as keys of a summary: the cost of a year that ends in the orbit in which it began."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from geo_mpc._control.mpc.long_horizon.estimates import propellant_kg
from geo_mpc._control.mpc.long_horizon.steady_state import YEAR_S, matched_transfer, periodic_year
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError, SolverError
from geo_mpc._reports import ranking, words
from geo_mpc._scenario.burn_table import committed_burns
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.tanks import with_start_losses_in_isp
from geo_mpc._simulation.flight import Flight
from geo_mpc.problem._costs import propellant_weights

# A shorter run has too few burns to measure its excess cost reliably, so its excess is attributed to this duration.
_MIN_SAMPLE_S = 14 * DAY_S


def steady_state_bound(scenario: Scenario) -> dict[str, Any]:
    """The summary keys for the lower bound on the steady-state cost."""
    return _steady_state(scenario, None)


def flown_steady_state(flight: Flight, summary: Mapping[str, Any]) -> dict[str, Any]:
    """The summary keys for the steady-state cost of the controller that made this flight."""
    scenario = flight.scenario
    if not summary["in_box"] or words.will_lose_box(summary):
        return _unknown("the run does not stay in its box, so it does not show the cost of station keeping")
    if scenario.spacecraft.tanks and flight.tanks_empty_s:
        return _unknown("a tank ran out, so the run does not show what a year with all its thrusters costs")
    if (summary.get("constraints") or summary.get("costs")) and not (scenario._constraints or scenario._costs):
        return _unknown("the run's own constraints and costs were not stored. Simulate it with steady_state=True")
    if summary.get("method") == "custom" and flight.duration_s < YEAR_S:
        # The rest of the year would be the optimal plan's, so even a controller that never burns would score well.
        return _unknown("a controller of your own must fly a whole year to show what a year costs")
    return _steady_state(scenario, flight)


def _steady_state(scenario: Scenario, flight: Flight | None) -> dict[str, Any]:
    scenario = with_start_losses_in_isp(scenario, flight.burns if flight else ())
    weights = np.array(list(propellant_weights(scenario).values()))
    try:
        year = periodic_year(scenario, lower_bound=flight is None)
        if year.violated:
            return _unknown(f"no plan satisfies the limit on {' and '.join(year.violated)} year after year")
        if not year.arrives:
            return _unknown("no plan returns to the orbit in which the year began")
        by_thruster_mps = year.by_thruster_mps
        if flight is not None:
            by_thruster_mps = by_thruster_mps + _yearly_excess_mps(flight, float(weights @ by_thruster_mps), weights)
    except (SolverError, InputError) as error:
        # The scenario may not extend to a whole year. The run or the bound is still useful, so this is not an error.
        return _unknown(f"it could not be computed: {str(error).rstrip('.')}")
    spent_mps = max(float(weights @ by_thruster_mps), 0.0)
    return {
        ranking.STEADY_STATE_KEYS["mps"]: max(float(by_thruster_mps.sum()), 0.0),
        ranking.STEADY_STATE_KEYS["kg"]: propellant_kg(scenario, scenario.spacecraft.mass_kg, spent_mps),
        ranking.NO_STEADY_STATE_KEY: None,
    }


def _unknown(reason: str) -> dict[str, Any]:
    return dict.fromkeys(ranking.STEADY_STATE_KEYS.values()) | {ranking.NO_STEADY_STATE_KEY: reason}


def _yearly_excess_mps(flight: Flight, year_mps: float, weights: Array) -> Array:
    """The delta-v that pulses, margins, errors and the method add to a relaxed year of cost `year_mps`, by thruster.

    The flight is compared with the relaxed plan between the same two orbits. A plan with a free final orbit would be
    unfair: it takes the end-of-mission saving, which would count against a controller that stays near the centre.
    """
    scenario = flight.scenario
    times_s = flight.trajectory.times_s
    from_s = _start_of_sample_s(flight)
    if from_s > flight.duration_s - DAY_S:
        return np.zeros(len(weights))
    first = int(np.searchsorted(times_s, from_s))
    start = replace(flight.condition(first), committed=())
    relaxed_mps = matched_transfer(scenario, start, flight.duration_s, flight.offsets[-1]).by_thruster_mps

    # Scale the excess to a year in proportion to time or to propellant, whichever gives the smaller factor.
    repeats = YEAR_S / max(flight.duration_s - start.time_s, _MIN_SAMPLE_S)
    sampled_mps = float(weights @ relaxed_mps)
    if repeats * sampled_mps > year_mps:
        repeats = year_mps / sampled_mps
    return repeats * (_flown_mps(flight, start.time_s) - relaxed_mps)


def _start_of_sample_s(flight: Flight) -> float:
    """The start of the part of the flight that is compared: at most a year, and after every non-recurring event.

    Such events are a move, committed burns and failures. A relaxed plan would prepare for a failure in advance, which
    no controller can do.
    """
    scenario = flight.scenario
    events_s = [burn.end_s for burn in committed_burns(scenario)]
    events_s += [time_s for failure in scenario.failures for time_s in (failure.time_s, failure.end_s)]
    if scenario.relocation:
        events_s.append(scenario.relocation.deadline_day * DAY_S)
    return max(0.0, flight.duration_s - YEAR_S, *(time_s for time_s in events_s if time_s < flight.duration_s))


def _flown_mps(flight: Flight, from_s: float) -> Array:
    """Each thruster's delta-v after a time."""
    totals_mps = dict.fromkeys((thruster.name for thruster in flight.scenario.thrusters), 0.0)
    for burn, delta_v_mps in zip(flight.burns, flight.burn_delta_v_mps, strict=True):
        if burn.end_s > from_s and delta_v_mps:
            totals_mps[burn.thruster] += delta_v_mps * min((burn.end_s - from_s) / burn.duration_s, 1.0)
    return np.array(list(totals_mps.values()))
