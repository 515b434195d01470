"""Turns an acceleration that varies from step to step into burns that satisfy the flight rules."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from geo_mpc._control.interface import Situation
from geo_mpc._control.scheduling.allocation import burns_for_targets, state_targets
from geo_mpc._control.scheduling.forecast import Forecast
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError, suggest
from geo_mpc._scenario.burns import Burn, in_order
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc._scenario.windows import open_spans
from geo_mpc.problem._constraints import firing_constraints

_NEGLIGIBLE_MPS2 = 1e-10
_MAX_MPS2 = 10.0  # No satellite thruster gives 1 g, so a larger number is in the wrong unit.
_MAX_DAYS = 400
_FOLLOWING_TOLERANCE = 1e-4  # Throttling is used if it misses no more than this part of the largest acceleration.


def schedule_burns(
    scenario: Scenario,
    situation: Situation,
    times_s: ArrayLike,
    acceleration_mps2: ArrayLike | Mapping[str, ArrayLike],
) -> list[Burn]:
    """Burns that satisfy every flight rule, and change the orbit as a continuous acceleration would.

    If the thrusters can be throttled to give the acceleration itself, each step becomes a burn. Otherwise the profile
    is divided into equal parts of at least a day, and a linear programme finds the cheapest pulses that reach the same
    orbit at the end of each part. What the rules prevent in one part is carried over to the next.

    Pulses follow the profile only from day to day, so leave a margin inside the box. Give at least a day of the
    profile, even if you plan again sooner, because thrusters need a whole orbit to reach every element efficiently.

    Parameters
    ----------
    scenario : Scenario
        Its thrusters, rules, eclipses and burn windows are respected, and so is any `FiringConstraint` of the flight.
    situation : Situation
        It gives the orbit, the working thrusters, and the burns already commanded. The new burns add to those.
    times_s : array_like
        The N + 1 increasing edges of the steps, in seconds after the mission's start, from the situation's time or
        later. No burn is placed outside them, or after the mission's end.
    acceleration_mps2 : array_like or dict
        Of shape (N, 3): the RTN acceleration in each step. Or, by the name of a thruster, N accelerations along its
        own direction.

    Returns
    -------
    list of Burn
        In order of time, for a `Decision`.

    Raises
    ------
    InputError
        If the times do not increase or lie in the past, or the acceleration has the wrong shape or is not finite.

    Examples
    --------
    A steady eastward acceleration of 0.02 m/s in a day, from four canted thrusters that are either on or off:

    >>> import geo_mpc
    >>> simulator = geo_mpc.Simulator(geo_mpc.load_scenario("electric", {"mission.days": 1}))
    >>> burns = geo_mpc.schedule_burns(simulator.scenario, simulator.situation, [0, 86400], [[0, 2.3e-7, 0]])
    >>> simulator.step(geo_mpc.Decision(burns, until_s=86400))
    >>> run = simulator.result()
    >>> run.violations.empty, round(float(run.burns.delta_v_t_mps.sum()), 2)
    (True, 0.02)
    """
    if not isinstance(scenario, Scenario) or not isinstance(situation, Situation):
        raise InputError("schedule_burns takes the scenario first, and then the situation for which a plan is due.")
    edges_s = _checked_edges_s(times_s, situation.state.time_s)
    thrusters = situation.thrusters
    directions = np.array([thruster.direction_rtn for thruster in thrusters])
    by_thruster_mps2 = None
    if isinstance(acceleration_mps2, Mapping):
        by_thruster_mps2 = _checked_by_thruster(acceleration_mps2, thrusters, len(edges_s) - 1)
        rtn_mps2 = by_thruster_mps2 @ directions
    else:
        rtn_mps2 = _checked_mps2(acceleration_mps2, (len(edges_s) - 1, 3))
    edges_s = np.minimum(edges_s, scenario.duration_s)
    edges_s = edges_s[: np.count_nonzero(np.diff(edges_s)) + 1]
    rtn_mps2 = rtn_mps2[: len(edges_s) - 1]
    if not len(rtn_mps2):
        return []

    forecast = Forecast(scenario, situation, edges_s[-1])
    if can_throttle(scenario, thrusters, edges_s):
        if by_thruster_mps2 is None:
            by_thruster_mps2 = np.array([share_among(thrusters, step_mps2) for step_mps2 in rtn_mps2])
        max_mps2 = max_accelerations_mps2(scenario, situation, edges_s, forecast.shadows_s)
        by_thruster_mps2 = np.minimum(by_thruster_mps2[: len(rtn_mps2)], max_mps2)
        if abs(by_thruster_mps2 @ directions - rtn_mps2).max() <= _FOLLOWING_TOLERANCE * abs(rtn_mps2).max():
            return _throttled(situation, edges_s, by_thruster_mps2)
    return in_order(_pulsed(forecast, edges_s, rtn_mps2))


def can_throttle(scenario: Scenario, thrusters: Sequence[Thruster], edges_s: Array) -> bool:
    """Whether every thruster may change its level at each of these edges, whatever the others do."""
    rules = scenario.rules
    limited = sum(thruster.electric for thruster in thrusters) > (rules.max_electric_on or np.inf)
    if limited or rules.min_gap_s is not None or firing_constraints(scenario):
        return False
    steps_s = np.diff(edges_s).round(6)
    return all(
        t.throttle
        and not (t.min_off_s or t.max_starts_per_day)
        and t.min_on_s <= steps_s.min()
        and steps_s.max() <= t.longest_on_s
        for t in thrusters
    )


def share_among(thrusters: Sequence[Thruster], rtn_mps2: Array) -> Array:
    """Each thruster's part of an RTN acceleration, by non-negative least squares."""
    return nnls(np.array([thruster.direction_rtn for thruster in thrusters]).T, rtn_mps2)[0]


def max_accelerations_mps2(scenario: Scenario, situation: Situation, edges_s: Array, shadows_s: Array) -> Array:
    """By step and thruster: its full acceleration, or zero if the rules close any part of the step."""
    max_mps2 = np.zeros((len(edges_s) - 1, len(situation.thrusters)))
    for k, thruster in enumerate(situation.thrusters):
        spans = open_spans(scenario, thruster, edges_s[0], edges_s[-1], shadows_s)
        # Two spans may touch, but no burn may cross from one to the next.
        free = ((spans[:, :1] <= edges_s[:-1] + 1e-6) & (spans[:, 1:] >= edges_s[1:] - 1e-6)).any(axis=0)
        for burn in situation.burns:
            if burn.thruster == thruster.name and burn.end_s > edges_s[0] + 1e-3:
                free &= (edges_s[1:] <= burn.start_s) | (edges_s[:-1] >= burn.end_s)
        max_mps2[free, k] = thruster.thrust_n / situation.state.mass_kg
    return max_mps2


def _throttled(situation: Situation, edges_s: Array, by_thruster_mps2: Array) -> list[Burn]:
    """One burn for each step of each thruster."""
    burns = []
    for step, k in np.argwhere(by_thruster_mps2 > _NEGLIGIBLE_MPS2):
        thruster = situation.thrusters[k]
        start_s, end_s = edges_s[step : step + 2].tolist()
        thrust_n = min(float(by_thruster_mps2[step, k]) * situation.state.mass_kg, thruster.thrust_n)
        burns.append(Burn(thruster.name, start_s, end_s - start_s, thrust_n))
    return burns


def _pulsed(forecast: Forecast, edges_s: Array, rtn_mps2: Array) -> list[Burn]:
    count = max(int((edges_s[-1] - edges_s[0] + 1) // DAY_S), 1)
    burns: list[Burn] = []
    for start_s, end_s in itertools.pairwise(np.linspace(edges_s[0], edges_s[-1], count + 1).tolist()):
        change = forecast.effect_of_profile(np.minimum(edges_s, end_s), rtn_mps2) - forecast.effect_of(burns)
        burns += burns_for_targets(forecast, state_targets(change, end_s - forecast.start_s), start_s, end_s, burns)
    return burns


def _numbers(given: object) -> Array:
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def _checked_edges_s(times_s: ArrayLike, now_s: float) -> Array:
    edges_s = _numbers(times_s).round(6)
    if edges_s.ndim != 1 or len(edges_s) < 2 or not (np.diff(edges_s) > 0).all():
        raise InputError("times_s must be two or more increasing numbers of seconds, as in [0, 3600, 7200].")
    if edges_s[0] < round(now_s, 6) or edges_s[-1] > now_s + _MAX_DAYS * DAY_S:
        raise InputError(
            f"times_s must lie within {_MAX_DAYS} days after the situation's time, {now_s} s. They count from the "
            "mission's start, so add situation.state.time_s to times that count from now."
        )
    return edges_s


def _checked_mps2(given: ArrayLike, shape: tuple[int, ...]) -> Array:
    values = _numbers(given)
    if values.shape != shape:
        raise InputError(f"acceleration_mps2 must be numbers of shape {shape}, one entry fewer than times_s has.")
    if not (abs(values) <= _MAX_MPS2).all():
        raise InputError(f"acceleration_mps2 must be finite, and at most {_MAX_MPS2:g}. Check its unit and its solver.")
    return values


def _checked_by_thruster(given: Mapping[str, ArrayLike], thrusters: Sequence[Thruster], steps: int) -> Array:
    names = [thruster.name for thruster in thrusters]
    for name in set(given) - set(names):
        raise InputError(f"acceleration_mps2: no working thruster is named {name!r}. {suggest(str(name), names)}")
    values = np.column_stack([_checked_mps2(given.get(name, np.zeros(steps)), (steps,)) for name in names])
    # A solver may leave a bound by its tolerance, which is far below 1% of the largest value.
    if values.min() < -max(0.01 * values.max(), _NEGLIGIBLE_MPS2):
        raise InputError("acceleration_mps2: a thruster cannot pull. Give zero or more, or give RTN accelerations.")
    return np.maximum(values, 0.0)
