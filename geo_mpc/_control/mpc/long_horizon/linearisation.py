"""The trajectory about which the long-horizon problem is linearised."""

from collections.abc import Sequence

import numpy as np

from geo_mpc._control.mpc.options import OPTIONS, PlannerOptions
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_RATE_RADPS, GEO_SPEED_MPS
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.controllability import controls_inclination
from geo_mpc._scenario.scenario import Scenario, nominal_propagator
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc.models._model import StatePath
from geo_mpc.models._natural import natural_inclination
from geo_mpc.models._outputs import figure_of_eight_rad
from geo_mpc.models._response import DRIFT_RADPS
from geo_mpc.problem._constraints import NORTH_SOUTH, StateConstraint
from geo_mpc.problem._initial_condition import InitialCondition

# This is the amplitude that the Sun and the Moon add to the daily motion in longitude.
_DAILY_TERMS_RAD = np.radians(0.002)


def first_guess(
    scenario: Scenario,
    start: InitialCondition,
    end_s: float,
    constraints: Sequence[StateConstraint],
    thrusters: Sequence[Thruster],
    options: PlannerOptions = OPTIONS,
) -> StatePath:
    """The initial guess of the trajectory: a circular orbit at the station, or on the way to it.

    Its plane follows the natural drift of the inclination, up to any limit that the thrusters can hold.
    """
    times_s, inclination = _inclination_guess(scenario, start, end_s, constraints, thrusters, options)
    away_rad = start.offsets[STATE.mean_longitude]
    away_rad *= abs(away_rad) > near_longitude_rad(scenario, options)
    # A relocation follows Ingraham's (2013) phasing orbit, whose mean drift rate is constant.
    arrival_s = min((c.spans_s()[0, 0] for c in constraints if c.is_on_longitude), default=-np.inf)
    drift_radps = -away_rad / (arrival_s - start.time_s) if arrival_s > start.time_s else 0.0

    def path(at_s: Array) -> Array:
        states = np.zeros((len(at_s), STATE.size))
        states[:, STATE.semi_major_axis] = drift_radps / DRIFT_RADPS * (at_s < arrival_s)
        states[:, STATE.ix] = np.interp(at_s, times_s, inclination[:, 0])
        states[:, STATE.iy] = np.interp(at_s, times_s, inclination[:, 1])
        moving_s = np.minimum(at_s, max(arrival_s, start.time_s)) - start.time_s
        states[:, STATE.mean_longitude] = away_rad + drift_radps * moving_s
        return states

    return path


def _inclination_guess(
    scenario: Scenario,
    start: InitialCondition,
    end_s: float,
    constraints: Sequence[StateConstraint],
    thrusters: Sequence[Thruster],
    options: PlannerOptions,
) -> tuple[Array, Array]:
    first = start.offsets[STATE.inclination]
    now_s = np.array([start.time_s])
    limits = [c.radius_at(now_s)[0] + np.linalg.norm(c.centre_at(now_s)) for c in constraints if c.axis == NORTH_SOUTH]
    max_inclination = max(min(limits, default=np.inf), np.hypot(*first)) if controls_inclination(thrusters) else np.inf
    if max_inclination < options.linear_range:
        return now_s, np.zeros((1, 2))
    propagator = nominal_propagator(scenario)
    times_s, natural = natural_inclination(propagator, scenario.station.longitude_rad, start.time_s, end_s, first)
    return times_s, natural / np.maximum(np.linalg.norm(natural, axis=1, keepdims=True) / max_inclination, 1.0)


def near_longitude_rad(scenario: Scenario, options: PlannerOptions) -> float:
    """The largest trusted deviation of the longitude from the linearisation.

    It grows with the box, because within a wide box the station is as good a guess as any.
    """
    return float(
        np.clip(1.2 * scenario.station.half_widths_rad[0], 2 * options.linear_range, 12 * options.linear_range)
    )


def is_near(scenario: Scenario, times_s: Array, deviations: Array, options: PlannerOptions) -> bool:
    """Whether a solution with these deviations from the trajectory of its linearisation can be trusted."""
    # An error within the orbital plane matters only until the reference is next solved.
    soon = times_s < times_s[0] + options.short_lookahead_s / 2
    # Kepler's third law to second order is  δλ' = n (-1.5 δa + 15/8 δa²). The Earth's oblateness alone gives δa = 5e-5,
    # so the smallest boxes are given the tolerance of a box at the threshold of narrowness.
    second_order_radps = 15 / 8 * EARTH_RATE_RADPS * deviations[soon, STATE.semi_major_axis] ** 2
    half_width_rad = max(scenario.station.half_widths_rad[0], options.narrow_mps / GEO_SPEED_MPS)
    return bool(
        abs(deviations[soon, STATE.mean_longitude]).max() < near_longitude_rad(scenario, options)
        and abs(deviations[:, STATE.inclination]).max() < options.linear_range
        and abs(deviations[soon, STATE.eccentricity]).max() < options.linear_range
        and np.trapezoid(second_order_radps, times_s[soon]) < half_width_rad / 10
    )


def fits_figure_of_eight(scenario: Scenario, inclination: Array) -> Array:
    """For rows of inclination vectors, whether the box has room for the figure of eight and the daily terms."""
    half_width_rad = scenario.station.half_widths_rad[0]
    room_rad = half_width_rad - min(_DAILY_TERMS_RAD, half_width_rad / 10)
    return (figure_of_eight_rad(inclination) <= room_rad) | (scenario.station.longitude_at != "every_instant")


def unavoidable_figure_of_eight_rad(scenario: Scenario, inclination: Array, thrusters: Sequence[Thruster]) -> Array:
    """The widening of the box where the figure of eight cannot fit, so that only its centre is controlled.

    Cancelling the figure itself would take tens of m/s a day. If it fits at the start and the thrusters control the
    inclination, they can keep it small enough, so the box is not widened.
    """
    fits = fits_figure_of_eight(scenario, inclination)
    return figure_of_eight_rad(inclination) * ~(fits | (fits[0] and controls_inclination(thrusters)))
