"""The scenario that starts where a fit ends."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from geo_mpc._applications.estimation.estimate import Estimate
from geo_mpc._applications.estimation.measurements import POSITION, VELOCITY
from geo_mpc._applications.estimation.verdict import Verdict
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._reports.words import count
from geo_mpc._scenario.burn_table import part_within
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.loading import adjusted
from geo_mpc._scenario.proximity import require_near_station
from geo_mpc._scenario.rules import longest_rest_s
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.tanks import supplies


def next_scenario(
    scenario: Scenario, estimate: Estimate, verdict: Verdict, burns: Sequence[Burn]
) -> tuple[Scenario, list[str]]:
    """The scenario with what was fitted, and notes on it. The burns are timed from the first measurement."""
    epoch = estimate.measurements.epoch
    end_s = estimate.state.time_s
    start = epoch.shifted(end_s)
    state = estimate.state.cartesian
    changes: dict[str, Any] = {
        "mission.start": start,
        "initial": {
            "position_m": state[POSITION].tolist(),
            "velocity_mps": state[VELOCITY].tolist(),
            "covariance": ((estimate.covariance + estimate.covariance.T) / 2).tolist(),
        },
        **_masses(scenario, estimate, verdict, burns),
        "failures": list(_failures(scenario, (start - scenario.epoch) / DAY_S)),
        "relocation": None,
        "fleet": None,
    }
    if verdict.srp_coefficient is not None:
        changes["spacecraft.srp_coefficient"] = verdict.srp_coefficient
    factors = verdict.thrust_factors
    thrusters = [thruster.model_dump(exclude_none=True) for thruster in scenario.thrusters]
    for table in thrusters:
        if table["name"] in factors:
            # An on-off thruster's commands state its full thrust. Scaling those, not the scenario's figure, lets a
            # fitted scenario be fitted again with the same burn table.
            commanded_n = max(b.thrust_n for b in burns if b.thruster == table["name"] and b.start_s < end_s)
            table["thrust_n"] = factors[table["name"]] * (table["thrust_n"] if table["throttle"] else commanded_n)
    changes["thrusters"] = thrusters
    # Rules look back to the start of the day, or over the longest rest.
    memory_s = max(DAY_S, longest_rest_s(scenario))
    changes["burns"] = [
        {
            "thruster": burn.thruster,
            "start": epoch.shifted(burn.start_s),
            "duration_s": burn.duration_s,
            "thrust_n": burn.thrust_n * factors.get(burn.thruster, 1.0),
        }
        for burn in burns
        if burn.end_s + memory_s > end_s
    ]
    following = adjusted(scenario, changes)
    return following, list(_notes(scenario, following, sum(burn.end_s > end_s for burn in burns)))


def _masses(scenario: Scenario, estimate: Estimate, verdict: Verdict, burns: Sequence[Burn]) -> dict[str, float]:
    """The mass and the propellant in each tank at the last measurement, as changes to the scenario."""
    craft = scenario.spacecraft
    origin_s = scenario.epoch - estimate.measurements.epoch
    end_s = estimate.state.time_s
    # The fit may end before the scenario's start, and the burns between the two are then added back.
    sign = 1 if end_s >= origin_s else -1
    first_s, last_s = sorted([origin_s, end_s])
    burnt_kg = dict.fromkeys((thruster.name for thruster in scenario.thrusters), 0.0)
    lost_kg = dict(burnt_kg)
    thrusters = {thruster.name: thruster for thruster in scenario.thrusters}
    for burn in burns:
        if part := part_within(burn, first_s, last_s):
            thruster = thrusters[burn.thruster]
            thrust_n = part.thrust_n * verdict.thrust_factors.get(burn.thruster, 1.0)
            burnt_kg[burn.thruster] += sign * thrust_n * part.duration_s / thruster.exhaust_mps
            lost_kg[burn.thruster] += sign * thruster.start_loss_kg * (burn.start_s >= first_s)
    # The fitted mass follows the thrust alone, so the start losses are taken from it here.
    mass_kg = estimate.state.mass_kg - sum(lost_kg.values())
    changes = {"spacecraft.mass_kg": mass_kg}
    if craft.propellant_kg is not None:
        changes["spacecraft.propellant_kg"] = max(craft.propellant_kg - (craft.mass_kg - mass_kg), 0.0)
    for tank in supplies(scenario) if craft.tanks else ():
        left_kg = tank.propellant_kg - tank.drawn_kg(burnt_kg) - tank.drawn_kg(lost_kg)
        changes[f"spacecraft.tanks.{tank.name}.propellant_kg"] = max(left_kg, 0.0)
    return changes


def _failures(scenario: Scenario, later_days: float) -> Iterator[dict[str, Any]]:
    """The failures, with their days counted from the new start."""
    for failure in scenario.failures:
        table = failure.model_dump(exclude_none=True)
        table["day"] = max(failure.day - later_days, 0.0)
        if "days" in table:
            table["days"] -= max(later_days - failure.day, 0.0)
            if table["days"] <= 0:
                continue
        yield table


def _notes(scenario: Scenario, following: Scenario, burns_ahead: int) -> Iterator[str]:
    if burns_ahead:
        yield (
            f"The new scenario commits {count(burns_ahead, 'listed burn')} that had not ended at the last "
            "measurement. To plan without them, add --set burns=none."
        )
    cycle_days = scenario.rules.chemical_every_days
    if cycle_days and (following.epoch - scenario.epoch) % (cycle_days * DAY_S):
        yield "The days of rules.chemical_every_days now count from the last measurement."
    if scenario.relocation or scenario.fleet:
        yield "The new scenario is for one satellite on station, so it has no [relocation] or [fleet]."
    try:
        state = np.ravel([following.initial.position_m, following.initial.velocity_mps])
        require_near_station(state, following.epoch, following.station, following.forces)
    except InputError as error:
        yield f"The new scenario cannot be planned as it is, because {error}"
