"""The predicted probability of leaving the box, as keys of a summary and a sentence of its verdict."""

import logging
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from geo_mpc._control.interface import ControllerFactory
from geo_mpc._control.navigation.dispersion import Forecast
from geo_mpc._control.navigation.risk import SpanRisk, exit_probability, required_radius, span_risks
from geo_mpc._core.constants import YEAR_S
from geo_mpc._scenario.errors import max_execution_errors
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.tanks import supplies
from geo_mpc._simulation.closed_loop import fly_closed_loop, without_foresight
from geo_mpc._simulation.excursions import ANGLES, find_excursions, shown
from geo_mpc._simulation.flight import Flight
from geo_mpc.problem._constraints import orbit_constraints, state_constraints

_logger = logging.getLogger("geo_mpc.planner")


def nominal_flight(scenario: Scenario, factory: ControllerFactory, end_s: float) -> tuple[Flight, list[Forecast]]:
    """Fly with the controller's margins and the scenario's failures, but with every error at zero.

    The result includes the forecast of each plan, or one forecast of the whole flight if the controller gives none.
    """
    shared = replace(scenario, name="", errors=scenario.errors.model_copy(update={"seed": 0}))
    # Scenarios compare equal whatever constraints and costs a user has added, so the cache needs those too.
    return _nominal_flight(shared, (scenario._constraints, scenario._costs), factory, end_s)


@lru_cache(maxsize=2)
def _nominal_flight(
    scenario: Scenario, _added: object, factory: ControllerFactory, end_s: float
) -> tuple[Flight, list[Forecast]]:
    _logger.info("Flying with no errors drawn, to predict their effect.")
    known = without_foresight(scenario)
    controller = factory(known)
    forecasts: list[Forecast] = []
    if hasattr(controller, "forecasts"):
        controller.forecasts = forecasts
    flight = fly_closed_loop(scenario, known, controller, end_s, nominal=True)
    return flight, forecasts or [flight.forecast(state_constraints(scenario), scenario.thrusters)]


def closed_loop_risks(flight: Flight, factory: ControllerFactory, reference: Forecast | None) -> list[SpanRisk]:
    """The risk of each open-loop span, predicted from the nominal flight.

    If the risk is slight, the forecast of the planner's `reference` is used instead, which saves that flight.
    """
    scenario = flight.scenario
    end_s = flight.duration_s
    is_plain = not (scenario.failures or scenario.relocation)
    is_plain &= not max_execution_errors(scenario.errors, scenario.thrusters).missed_burn_probability
    is_plain &= not supplies(scenario)  # A reference does not know when a tank is empty.
    spans = []
    if reference and is_plain and reference[0].rows.nodes_s[-1] >= end_s:
        spans = list(span_risks(*reference, end_s))
    else:
        nominal, forecasts = nominal_flight(scenario, factory, end_s)
        next_plans_s = [analysis.rows.nodes_s[0] for analysis, _ in forecasts[1:]] + [np.inf]
        for forecast, next_plan_s in zip(forecasts, next_plans_s, strict=True):
            spans += span_risks(*forecast, end_s, next_plan_s)
        if find_excursions(nominal):
            # No plan foresees an unannounced failure, so the analysis of the flight itself may show a higher risk.
            flown = list(span_risks(*nominal.forecast(state_constraints(scenario), scenario.thrusters)))
            spans = max(spans, flown, key=exit_probability)
    names = [constraint.name for constraint in orbit_constraints(scenario)]
    return [span for span in spans if span.constraint.name in names]


def allowed_risk(scenario: Scenario, duration_s: float) -> float:
    """The accepted exit probability for a flight of this length. `controller.risk` is stated for a year."""
    return 1 - (1 - scenario.controller.risk) ** (duration_s / YEAR_S)


def risk_keys(scenario: Scenario, spans: list[SpanRisk] | None, duration_s: float) -> tuple[dict[str, Any], str]:
    """The summary's keys, and a sentence if the stated risk is not met. `spans` is None if nothing can be predicted."""
    keys: dict[str, Any] = dict.fromkeys(["exit_probability", "risk_met"])
    keys |= dict.fromkeys(f"required_{name}_half_width_deg" for name in ("longitude", "latitude"))
    if spans is None:
        return keys, ""
    probability = exit_probability(spans)
    allowed = allowed_risk(scenario, duration_s)
    keys |= {"exit_probability": probability, "risk_met": probability <= allowed}
    if probability <= allowed:
        return keys, ""

    names = list(dict.fromkeys(span.constraint.name for span in spans))
    needs = []
    for name in names:
        own = [span for span in spans if span.constraint.name == name]
        if exit_probability(own) > allowed / len(names):
            radius = required_radius(own, allowed / len(names))
            size = _rounded_up(shown(name, radius))
            needs.append(f"±{size:g}° in {name}" if name in ANGLES else f"a limit of {size:g} on {name}")
            if len(own[0].constraint.sides) == 1:
                room = radius - own[0].constraint.radius_at(own[0].times_s).max()
                needs[-1] = f"{_rounded_up(room):g} more room in {name}"
            if (key := f"required_{name}_half_width_deg") in keys:
                keys[key] = size
    return keys, (
        f"The stated risk of {100 * scenario.controller.risk:g}% a year is not met: the predicted probability of "
        f"leaving the box during this flight is {100 * probability:.{3 if probability > 0.99 else 2}g}%. "
        f"Meeting it would take {' and '.join(needs)}."
    )


def _rounded_up(value: float) -> float:
    """Round a value up to two significant digits."""
    decimals = 1 - math.floor(math.log10(value))
    return round(math.ceil(value * 10**decimals) / 10**decimals, decimals)
