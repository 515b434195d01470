"""The next days' burns, for an operator."""

import dataclasses
import math
from typing import Any

from geo_mpc._base.constants import DAY_S
from geo_mpc._base.errors import InputError
from geo_mpc._control.interface import Controller
from geo_mpc._control.registry import make_controller
from geo_mpc._loop.closed_loop import Progress
from geo_mpc._mission.burn_table import BurnSource, read_burns
from geo_mpc._mission.loading import adjusted
from geo_mpc._mission.scenario import Scenario
from geo_mpc._mission.starting import latest_end
from geo_mpc._runs.run import Run
from geo_mpc._runs.simulate import flown_s, fly_controlled, require_number, require_thrusters

MAX_PLAN_DAYS = 400
_DAYS_BEYOND = 300  # Enough to see the half-yearly swing of inclination, and most of eccentricity's yearly circle.
_MOST_REST = 0.025  # Of the plan's length.


def plan(scenario: Scenario, *, days: float = 7, burns: BurnSource = (), progress: Progress | None = None) -> Run:
    """Plan the burns of the next days, so that they leave the satellite well placed for the months after.

    `burns` are already committed, and are flown as written: the path of a CSV file, a DataFrame or a list of
    Burn. They take the place of the scenario's [[burns]]. The plan is flown with no errors, but keeps the
    margins that the scenario's [errors] call for.
    """
    require_thrusters(scenario)
    require_number(days)
    if not 0.01 <= days <= MAX_PLAN_DAYS:
        raise InputError(f"a plan's days must be from 0.01 to {MAX_PLAN_DAYS}, not {days:g}. For longer, use run.")
    days_left = math.floor((latest_end() - scenario.epoch) / DAY_S)
    changes: dict[str, Any] = {"mission.days": max(scenario.mission.days, min(days + _DAYS_BEYOND, days_left))}
    if (committed := read_burns(burns, scenario)) is not None:
        changes["burns"] = [
            {"thruster": b.thruster, "start": scenario.epoch.shifted(b.start_s)}
            | {"duration_s": b.duration_s, "thrust_n": b.thrust_n}
            for b in committed
        ]
    scenario = adjusted(scenario, changes)
    end_s = flown_s(scenario, days)

    def cautious(known: Scenario) -> Controller:
        windows = known.rules.model_dump(exclude_none=True)["no_burn"] + _rests(known, end_s)
        errors = scenario.errors.model_dump(exclude={"seed"})
        return make_controller(adjusted(known, {"errors": errors, "rules.no_burn": windows}))

    flight = fly_controlled(adjusted(scenario, {"errors": None}), cautious, end_s, progress, finish_burns=True)
    return Run(dataclasses.replace(flight, scenario=scenario), {"kind": "plan", "method": scenario.controller.method})


def _rests(scenario: Scenario, end_s: float) -> tuple[dict[str, Any], ...]:
    """Windows that leave every thruster off and rested at the end, so that the next plan can start afresh."""
    epoch, gap_s = scenario.epoch, scenario.rules.min_gap_s or 0.0
    rests_s = {t.name: min(max(t.min_off_s, gap_s, 1.0), _MOST_REST * end_s) for t in scenario.thrusters}
    return tuple(
        {"start": epoch.shifted(end_s - rest_s), "end": epoch.shifted(end_s), "thrusters": [name]}
        for name, rest_s in rests_s.items()
    )
