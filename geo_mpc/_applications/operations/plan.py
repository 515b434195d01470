"""The next days' burns, for an operator."""

import dataclasses
import math
import warnings
from collections.abc import Iterable
from typing import Any

from geo_mpc._applications.runs.controlled import controlled_run, fly_controlled
from geo_mpc._applications.runs.extensions import extended
from geo_mpc._applications.runs.run import Run
from geo_mpc._applications.runs.simulate import flown_s, require_number, require_thrusters
from geo_mpc._control.interface import Controller
from geo_mpc._control.registry import make_controller
from geo_mpc._core.constants import DAY_S, GEO_RADIUS_M
from geo_mpc._core.errors import GeoMpcWarning, InputError
from geo_mpc._core.wording import count
from geo_mpc._reports.inputs import orbit_keys
from geo_mpc._scenario.burn_table import BurnSource, committed_burns, committed_table, read_burns
from geo_mpc._scenario.burns import thrust_spans
from geo_mpc._scenario.calendar import NoBurn
from geo_mpc._scenario.loading import adjusted
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.starting import latest_end
from geo_mpc._simulation.closed_loop import Progress
from geo_mpc.problem._constraints import Constraint
from geo_mpc.problem._costs import Cost

MAX_PLAN_DAYS = 400
_DAYS_BEYOND = 300  # Enough to see the half-yearly swing of inclination, and most of eccentricity's yearly circle.
_MAX_OFF_FRACTION = 0.025  # Of the plan's length.
_MAX_OPEN_LOOP_DAYS = 30.0  # No one flies a longer plan without a new estimate of the orbit.
# Half of the element sets from the two days after a burn miss it (docs/orbits.md), and a day is added for safety.
_ELEMENT_SET_LAG_S = 3 * DAY_S


def plan(
    scenario: Scenario,
    *,
    days: float = 7,
    burns: BurnSource = (),
    progress: Progress | None = None,
    constraints: Iterable[Constraint] = (),
    costs: Iterable[Cost] = (),
) -> Run:
    """Plan the burns of the next days, so that they leave the satellite well placed for the months after.

    The plan is flown with no errors. It keeps the margins that the scenario's errors and the orbit's covariance call
    for if it is flown to its end with no new estimate of the orbit. No new burn starts within `rules.lead_time_s`.

    Parameters
    ----------
    scenario : Scenario
        Usually loaded with the latest orbit file.
    days : float, default 7
        From 0.01 to 400.
    burns : path, DataFrame or list of Burn, optional
        Burns that are already committed, and are flown as written. They take the place of the scenario's own.
    progress : callable, optional
        Called with the fraction that is done.
    constraints : list of StateConstraint, FiringConstraint or ImpulseConstraint, optional
    costs : list of Cost, optional
        Your own, as for `simulate`.

    Returns
    -------
    Run
        Its summary has ``outlook_exit_utc``, which is when the box will be lost after these days whatever is done;
        and ``risk_exit_utc``, which is when errors could first take the satellite out within them. Each is None if
        there is no such time.

    Raises
    ------
    InputError
        If there are no thrusters, or an argument cannot be used.

    Examples
    --------
    >>> import geo_mpc
    >>> week = geo_mpc.plan(geo_mpc.load_scenario("chemical"))
    >>> week.ok, week.summary["outlook_exit_utc"]
    (True, None)
    """
    require_thrusters(scenario)
    scenario = extended(scenario, constraints, costs)
    keys: dict[str, Any] = {"kind": "plan", "method": scenario.controller.method} | orbit_keys(scenario)
    require_number(days)
    if not 0.01 <= days <= MAX_PLAN_DAYS:
        raise InputError(f"a plan's days must be from 0.01 to {MAX_PLAN_DAYS}, not {days:g}. For longer, use run.")
    days_left = math.floor((latest_end() - scenario.epoch) / DAY_S)
    changes: dict[str, Any] = {"mission.days": max(scenario.mission.days, min(days + _DAYS_BEYOND, days_left))}
    if (committed := read_burns(burns, scenario)) is not None:
        changes["burns"] = [committed_table(burn, scenario.epoch) for burn in committed]
    scenario = adjusted(scenario, changes)
    end_s = flown_s(scenario, days)
    if caution := _stale_element_set(scenario):
        warnings.warn(caution, GeoMpcWarning, stacklevel=2)
        scenario = dataclasses.replace(scenario, _notes=(*scenario._notes, caution))

    def idle_at_the_end(known: Scenario) -> Controller:
        rules = known.rules.model_copy(update={"no_burn": (*known.rules.no_burn, *_handover_windows(known, end_s))})
        return make_controller(dataclasses.replace(known, rules=rules))

    open_loop = scenario.errors.model_copy(update={"estimate_every_days": min(days, _MAX_OPEN_LOOP_DAYS)})
    flight, controller = fly_controlled(
        dataclasses.replace(scenario, errors=open_loop), idle_at_the_end, end_s, progress, nominal=True
    )
    return controlled_run(
        dataclasses.replace(flight, scenario=scenario), controller, keys | {"risk_exit_utc": None}, None
    )


def _stale_element_set(scenario: Scenario) -> str:
    """A warning if the orbit is from an element set that may not reflect the latest listed burns."""
    if scenario._element_set_epoch is None:
        return ""
    epoch_s = scenario._element_set_epoch - scenario.epoch
    recent = [
        burn for burn in committed_burns(scenario) if burn.end_s > epoch_s - _ELEMENT_SET_LAG_S and burn.start_s < 0
    ]
    if not recent:
        return ""
    start_s, end_s, _, along_track_n, *_ = thrust_spans(recent, scenario.thrusters).T
    # An along-track impulse Δv changes the drift rate by -3 Δv / a.
    delta_v_mps = abs(along_track_n @ (end_s - start_s)) / scenario.spacecraft.mass_kg
    week_deg = math.degrees(3 * delta_v_mps * 7 * DAY_S / GEO_RADIUS_M)
    hours = (epoch_s - end_s.max()) / 3600
    return (
        f"The element set's epoch is {abs(hours):.0f} hours {'after' if hours >= 0 else 'before'} the latest listed "
        f"burn. A set is fitted to earlier tracking, so it may not reflect {count(len(recent), 'recent burn')}, worth "
        f"{week_deg:.2g}° of longitude in a week. The plan's margins do not allow for that. Use a later set, or the "
        "operator's own orbit."
    )


def _handover_windows(scenario: Scenario, end_s: float) -> list[NoBurn]:
    """Windows in which no thruster fires: its minimum off-time before the end, and the next plan's lead time after."""
    epoch = scenario.epoch
    gap_s = scenario.rules.min_gap_s or 0.0
    next_s = end_s + (scenario.rules.lead_time_s or 0.0)
    off_s = {t.name: min(max(t.min_off_s, gap_s, 1.0), _MAX_OFF_FRACTION * end_s) for t in scenario.thrusters}
    return [
        NoBurn(start=epoch.shifted(end_s - before_s), end=epoch.shifted(next_s), thrusters=(name,))
        for name, before_s in off_s.items()
    ]
