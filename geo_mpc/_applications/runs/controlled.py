"""Turns a closed-loop flight into a run, and adds its risk, its warnings and the outlook beyond its end."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from geo_mpc._applications.runs.risk import allowed_risk, closed_loop_risks, risk_keys
from geo_mpc._applications.runs.run import Run
from geo_mpc._control.interface import Controller, ControllerFactory
from geo_mpc._control.navigation.filter_state import is_uncertain
from geo_mpc._control.navigation.risk import span_risks
from geo_mpc._control.registry import unsteered_words
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import GeoMpcWarning, SolverError
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.tanks import with_start_losses_in_isp
from geo_mpc._simulation.causes import figure_of_eight_words, missing_thrust
from geo_mpc._simulation.closed_loop import Progress, fly_closed_loop, without_foresight
from geo_mpc._simulation.flight import Flight
from geo_mpc._simulation.integrals import saturation_cause
from geo_mpc._simulation.verdict import when
from geo_mpc.problem._constraints import IntegralLimit, state_constraints
from geo_mpc.problem._costs import propellant_weights
from geo_mpc.problem._initial_condition import InitialCondition

if TYPE_CHECKING:
    from geo_mpc._control.mpc.long_horizon.manager import ReferenceManager

# A run has overspent if it uses more than this multiple of the long horizon's estimate, plus this delta-v.
_OVERSPENT_RATIO = 1.5
_OVERSPENT_MPS = 0.5


def fly_controlled(
    scenario: Scenario, factory: ControllerFactory, end_s: float, progress: Progress | None, nominal: bool = False
) -> tuple[Flight, Controller]:
    warn_of_figure_of_eight(scenario)
    known = without_foresight(scenario, nominal)
    controller = factory(known)
    return fly_closed_loop(scenario, known, controller, end_s, progress, nominal), controller


def warn_of_figure_of_eight(scenario: Scenario) -> None:
    if words := figure_of_eight_words(scenario, InitialCondition.of(scenario).offsets[STATE.inclination]):
        warnings.warn(f"{scenario.name}: {words}. Only the figure's centre is kept.", GeoMpcWarning, stacklevel=4)


def controlled_run(
    flight: Flight, controller: Controller | None, keys: Mapping[str, Any], factory: ControllerFactory | None
) -> Run:
    run = Run(flight, keys)
    add_findings(run, controller, factory)
    return run


def add_findings(run: Run, controller: Controller | None, factory: ControllerFactory | None) -> None:
    """Add the detected faults, the risk, the warnings and the outlook to a run's summary and verdict.

    Every closed-loop flight passes through this function, so that all have the same summary keys and warnings.

    `factory` builds the controller again for a nominal flight. It is None for a user's own controller, which may not
    expect to be run twice.
    """
    flight = run._flight
    manager: ReferenceManager | None = getattr(controller, "manager", None)
    summary = run.summary
    summary["detected_failures"] = [{"thruster": name, "day": s / DAY_S} for name, s in flight.detected_failures]
    found = [f"A fault was detected in {name} on day {s / DAY_S:.1f}." for name, s in flight.detected_failures[:4]]
    if flight.with_errors and not summary["in_box"] and manager and manager.foresaw_exit:
        found.append("Errors are not the only cause: even the long-horizon plan left the box.")
    overspent = _overspending(flight, manager)
    summary["overspent"] = bool(overspent)
    risk = _add_risk(summary, flight, factory, manager)
    unchecked = _failed_checks(summary, flight)
    if unsteered := unsteered_words(flight.scenario) if summary.get("method") != "custom" else "":
        warnings.warn(f"{flight.scenario.name}: {unsteered}", GeoMpcWarning, stacklevel=4)
    summary["outlook_exit_utc"] = None
    outlook = ""
    if flight.duration_s < flight.scenario.duration_s:
        outlook = _add_outlook(summary, flight, manager)
    verdict = summary["verdict"]
    if outlook:
        verdict = verdict.replace("inside the box", f"inside the box for these {flight.duration_s / DAY_S:.3g} days", 1)
    summary["verdict"] = " ".join(filter(None, [outlook, verdict, unsteered, risk, unchecked, overspent, *found]))


def _add_risk(
    summary: dict[str, Any], flight: Flight, factory: ControllerFactory | None, manager: "ReferenceManager | None"
) -> str:
    """Add the probability of leaving the box. It is predicted about a nominal path, which no drawn error affects."""
    scenario = flight.scenario
    is_plan = summary["kind"] == "plan"
    if not (scenario.errors.present or (is_plan and is_uncertain(scenario))):
        return ""
    spans = None
    if is_plan:
        spans = list(span_risks(*flight.forecast(state_constraints(scenario))))
    elif factory:
        spans = closed_loop_risks(flight, factory, manager.first_forecast if manager else None)
    keys, sentence = risk_keys(scenario, spans, flight.duration_s)
    summary |= keys
    if is_plan and spans and sentence and summary["in_box"]:
        allowed = allowed_risk(scenario, flight.duration_s) / len(spans)
        risky_s = min(span.times_s[span.probabilities() > allowed].min(initial=np.inf) for span in spans)
        summary["risk_exit_utc"] = scenario.epoch.iso([risky_s])[0]
        sentence += f" To stay within it, plan again from a new orbit before {when(scenario, risky_s)}."
    if sentence:
        warnings.warn(f"{scenario.name}: {sentence}", GeoMpcWarning, stacklevel=4)
    return sentence


def _failed_checks(summary: dict[str, Any], flight: Flight) -> str:
    failed = [plan for plan in flight.plans if plan.failed]
    summary["failed_plans"] = len(failed)
    if not failed:
        return ""
    return (
        f"{len(failed)} of its {len(flight.plans)} plans failed the check on the nonlinear propagator at every "
        "attempt, and were flown because there was none better. The first, made "
        f"{when(flight.scenario, failed[0].time_s)}, violated the limit on {' and '.join(failed[0].failed)}."
    )


def _overspending(flight: Flight, manager: "ReferenceManager | None") -> str:
    scenario = flight.scenario
    if manager is None or scenario.controller.objective != "fuel":
        return ""
    weights = propellant_weights(scenario)
    committed = {(burn.thruster, max(burn.start_s, 0.0)) for burn in InitialCondition.of(scenario).committed}
    spent_mps = sum(
        weights[burn.thruster] * delta_v_mps
        for burn, delta_v_mps in zip(flight.burns, flight.burn_delta_v_mps, strict=True)
        if (burn.thruster, burn.start_s) not in committed
    )
    expected_mps = manager.expected_mps(flight.duration_s, flight.offsets[-1])
    if spent_mps <= _OVERSPENT_RATIO * expected_mps + _OVERSPENT_MPS:
        return ""
    return (
        f"The burns used {spent_mps:.3g} m/s where the long-horizon estimate was {expected_mps:.3g} m/s, so this is "
        "not the true cost of the box. Look for opposed burns, and for minimum on-times, off-times or errors that "
        "cause them."
    )


def _add_outlook(summary: dict[str, Any], flight: Flight, manager: "ReferenceManager | None") -> str:
    """Add the keys of a flight that ends before its mission, and give the sentence that must lead its verdict."""
    from geo_mpc._control.mpc.long_horizon.outlook import look_ahead

    scenario = flight.scenario
    estimates = {"mission_estimate_kg": None, "mission_estimate_mps": None}
    summary |= estimates if summary["kind"] == "run" else {}
    try:
        with_losses = with_start_losses_in_isp(scenario, flight.burns)
        # The controller's reference ignores the propellant lost at starts, so it can be reused only if there is no such
        # loss.
        own = manager if with_losses.thrusters == scenario.thrusters else None
        outlook = look_ahead(with_losses, flight.condition(-1), flight.tanks_left_kg, own)
    except SolverError as error:
        warnings.warn(f"The outlook is unknown: {error}", GeoMpcWarning, stacklevel=4)
        return "The outlook is unknown because its solver failed: the satellite may leave the box after these days."
    if (loss := outlook.loss) is None:
        # The estimate assumes the built-in planner, so it says nothing about a user's controller.
        if summary["kind"] == "run" and summary.get("method") != "custom":
            summary["mission_estimate_kg"] = summary["propellant_kg"] + outlook.propellant_kg
            summary["mission_estimate_mps"] = summary["delta_v_mps"] + outlook.delta_v_mps
        return ""
    summary["outlook_exit_utc"] = scenario.epoch.iso([loss.time_s])[0]
    if isinstance(loss.constraint, IntegralLimit):
        cause = f": {saturation_cause(scenario, loss.time_s)}" if loss.constraint.is_on_wheels else ""
        return f"The {loss.constraint.name} will exceed its limit at about {when(scenario, loss.time_s)}{cause}."
    inclination = loss.offsets[STATE.inclination]
    side = ("east" if loss.positive else "west") if loss.constraint.is_on_longitude else ""
    reason = (
        (f"the {loss.empty_tank} runs out" if loss.empty_tank else "")
        or (figure_of_eight_words(scenario, inclination) if loss.constraint.name == "longitude" else "")
        or missing_thrust(scenario, loss.constraint, side, loss.time_s)
        or "the thrusters cannot hold it within these flight rules"
    )
    if not summary["in_box"] and loss.time_s < flight.duration_s + DAY_S / 2:
        return f"The satellite is outside the box in {loss.constraint.name}, and no plan brings it back: {reason}."
    return (
        f"The satellite will leave the box in {loss.constraint.name} at about {when(scenario, loss.time_s)}: {reason}."
    )
