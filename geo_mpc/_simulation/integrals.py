"""Checks the integrated states against their limits: the wheels' momentum, and the user's running sums of impulse."""

from collections.abc import Iterator, Sequence

import numpy as np

from geo_mpc._core.constants import DAY_S, SOLAR_PRESSURE_PA
from geo_mpc._physics.momentum import MOMENTUM_NAMES
from geo_mpc._scenario.rules import Violation, working_thrusters
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._simulation.excursions import spans_outside
from geo_mpc._simulation.flight import Flight
from geo_mpc.problem._constraints import ONE_EPISODE_S, WHEEL_RULE, IntegralLimit, integral_limits

_AXES = ("radial", "tangential", "normal")


def integral_violations(flight: Flight) -> Iterator[Violation]:
    """Yield a violation for each episode beyond a limit.

    The wheels are checked on each RTN axis, because that is how the scenario states their limits.
    """
    scenario = flight.scenario
    for constraint in integral_limits(scenario):
        if not constraint.is_on_wheels:
            for start_s, peak_ns in _episodes(flight, constraint):
                excess_ns = peak_ns - constraint.radius_at(np.array([start_s]))[0] * (len(constraint.sides) == 2)
                yield Violation(constraint.name, "", start_s, f"the sum is {excess_ns:.4g} N s beyond its limit")
    if scenario.momentum:
        for axis, signal, max_nms in zip(_AXES, MOMENTUM_NAMES, scenario.momentum.max_nms, strict=True):
            for start_s, peak_nms in _episodes(flight, IntegralLimit(axis, signal, max_nms)):
                detail = f"the {axis} momentum exceeds its limit of {max_nms:g} N m s, and reaches {peak_nms:.4g}"
                yield Violation(WHEEL_RULE, "", start_s, detail)


def peak_momentum_nms(flight: Flight) -> list[float]:
    """The largest magnitude of the wheels' momentum on each RTN axis."""
    return [float(abs(flight.signals.at(name, flight.signals.times_s(name))).max()) for name in MOMENTUM_NAMES]


def wheel_sentence(flight: Flight, violations: Sequence[Violation], planned: bool) -> str:
    """The verdict's sentence on the wheels: that they stayed within their limits, or when and why they saturated."""
    first_s = min((violation.time_s for violation in violations if violation.rule == WHEEL_RULE), default=None)
    if first_s is None:
        peak_nms = max(peak_momentum_nms(flight))
        return f"The wheels {'stay' if planned else 'stayed'} within their limits, with a peak of {peak_nms:.3g} N m s."
    is_foreseen = any("momentum" in name for plan in flight.plans for name in plan.relaxed)
    if first_s == 0:
        cause = "their initial momentum is beyond the limit"
    elif not flight.plans:
        cause = "these burns were not planned to unload them" if flight.burns else "no burn unloads them"
    elif flight.with_errors and not is_foreseen:
        cause = "errors of pointing, thrust or radiation pressure exceeded the margin"
    else:
        cause = saturation_cause(flight.scenario, first_s)
    return f"The wheels {'saturate' if planned else 'saturated'} on day {first_s / DAY_S:.1f}: {cause}."


def saturation_cause(scenario: Scenario, time_s: float) -> str:
    """Why no plan can keep the wheels within their limits."""
    wheels = scenario.momentum
    assert wheels is not None
    sunlight_n = SOLAR_PRESSURE_PA * scenario.spacecraft.srp_m2 * scenario.forces.radiation
    natural_nm = sunlight_n * np.linalg.norm(wheels.pressure_centre_m) + np.linalg.norm(wheels.torque_nm)
    natural = f"radiation and constant torques of up to {natural_nm * DAY_S:.3g} N m s a day"
    working = working_thrusters(scenario, time_s)
    if not any(thruster.gives_torque for thruster in working):
        return f"no working thruster has a position_m or a max_offset_m, so nothing opposes the {natural}"
    if not any(thruster.is_steerable for thruster in working):
        return (
            f"the thrusters cannot be steered, and no affordable choice among them cancels their own torque and the "
            f"{natural}. Give them steering_deg, or enlarge the wheels"
        )
    return (
        f"within their range of steering, the burns that the orbit needs cannot cancel their own torque and the "
        f"{natural}. Widen that range, or enlarge the wheels"
    )


def _episodes(flight: Flight, constraint: IntegralLimit) -> list[tuple[float, float]]:
    """The start and the peak of each episode, which is a series of exits that follow one another closely."""
    episodes: list[tuple[float, float]] = []
    last_end_s = -np.inf
    for start_s, end_s, peak in sorted(span for _, span in spans_outside(flight, constraint)):
        if start_s - last_end_s < ONE_EPISODE_S:
            episodes[-1] = (episodes[-1][0], max(episodes[-1][1], peak))
        else:
            episodes.append((start_s, peak))
        last_end_s = end_s
    return episodes
