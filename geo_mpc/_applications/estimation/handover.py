"""The scenario that starts where a fit ends."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from geo_mpc._applications.estimation.burn_log import known_fraction
from geo_mpc._applications.estimation.carry import calibration_table
from geo_mpc._applications.estimation.estimate import Estimate
from geo_mpc._applications.estimation.measurements import BIAS_KINDS, POSITION, VELOCITY
from geo_mpc._applications.estimation.parameters import EMPIRICAL_KINDS
from geo_mpc._applications.estimation.verdict import Verdict
from geo_mpc._applications.estimation.wheels import with_final_momentum
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._core.wording import count, longitude_text
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import station_offsets
from geo_mpc._scenario.burn_table import committed_table, part_within
from geo_mpc._scenario.calibration import POINTING_KINDS, Key
from geo_mpc._scenario.loading import adjusted
from geo_mpc._scenario.proximity import require_near_station
from geo_mpc._scenario.rules import longest_off_time_s
from geo_mpc._scenario.scenario import Scenario, initial_state, nominal_propagator
from geo_mpc._scenario.tanks import burn_propellant_kg, supplies
from geo_mpc._scenario.thrusters import Thruster, transverse_axes


def next_scenario(scenario: Scenario, estimate: Estimate, verdict: Verdict) -> tuple[Scenario, list[str]]:
    """The scenario with what was fitted, and notes on it. An untrusted fit changes only the orbit and the mass."""
    end_s = estimate.state.time_s
    start = estimate.measurements.epoch.shifted(end_s)
    state = estimate.state.cartesian
    changes: dict[str, Any] = {
        "mission.start": start,
        "initial": {
            "position_m": state[POSITION].tolist(),
            "velocity_mps": state[VELOCITY].tolist(),
            "covariance": ((estimate.covariance + estimate.covariance.T) / 2).tolist(),
        },
        **_masses(scenario, estimate, verdict),
        **_dated_cycle(scenario, start - scenario.epoch),
        "failures": list(_failures(scenario, estimate, verdict, (start - scenario.epoch) / DAY_S)),
        "relocation": None,
        "fleet": None,
    }
    if verdict.ok:
        changes |= _calibrated(scenario, estimate, verdict)
    following = adjusted(scenario, changes | {"burns": None})
    following = adjusted(following, {"burns": list(_recent_burns(following, estimate, verdict))})
    notes = list(_notes(scenario, following, estimate))
    if scenario.momentum:
        following, note = with_final_momentum(scenario, following, estimate, verdict)
        notes.append(note)
    return following, notes


def _calibrated(scenario: Scenario, estimate: Estimate, verdict: Verdict) -> dict[str, Any]:
    """The changes that write the fitted forces, thrusters and biases, and their covariance."""
    selectors: dict[Key, Array] = {(kind, ""): estimate.selector((kind, "")) for kind in EMPIRICAL_KINDS}
    changes: dict[str, Any] = {"forces.empirical": verdict.summary["empirical"]}
    if verdict.srp_coefficient is not None:
        changes["spacecraft.srp_coefficient"] = verdict.srp_coefficient
        selectors["srp_coefficient", ""] = estimate.selector(("srp_coefficient", ""))
    changes["thrusters"] = []
    for thruster in scenario.thrusters:
        table, own = _calibrated_thruster(thruster, estimate, verdict)
        changes["thrusters"].append(table)
        selectors |= own
    for parameter in estimate.parameters:
        if parameter.kind in ("troposphere", *BIAS_KINDS):
            selectors[parameter.key] = estimate.selector(parameter.key)
    if scenario.tracking and estimate.found("troposphere"):
        changes["tracking.stations"] = [
            station.model_dump(exclude_defaults=True)
            | ({"troposphere": True} if ("troposphere", station.name) in selectors else {})
            for station in scenario.tracking.stations
        ]
    return changes | {"calibration": calibration_table(estimate, selectors)}


def _calibrated_thruster(
    thruster: Thruster, estimate: Estimate, verdict: Verdict
) -> tuple[dict[str, Any], dict[Key, Array]]:
    """Its table, and the weights that give from the parameters each of its quantities that is carried forward."""
    name = thruster.name
    table = thruster.model_dump(exclude_none=True)
    selectors = {}
    gain = estimate.selector(("thrust", name))
    if status := verdict.thrusters.get(name):
        table["thrust_n"] = status.thrust_n
        selectors["thrust", name] = status.relative_thrust
    elif gain.any() and not len(estimate.log.burns_of(name)):
        # It did not fire, but its earlier calibration is correlated with parameters that the data have improved.
        table["thrust_n"] *= estimate.combined(gain)[0]
        selectors["thrust", name] = gain
    tilts = {(kind, name): estimate.selector((kind, name)) for kind in POINTING_KINDS}
    if all(weights.any() for weights in tilts.values()):
        angles_rad = [estimate.combined(weights)[0] for weights in tilts.values()]
        tilt = angles_rad @ transverse_axes(thruster.direction_rtn)
        table["misalignment_rtn"] = (tilt + (thruster.misalignment_rtn or 0.0)).tolist()
        selectors |= tilts
    return table, selectors


def _masses(scenario: Scenario, estimate: Estimate, verdict: Verdict) -> dict[str, float]:
    """The mass and the propellant at the last measurement. Tanks share the fitted loss as their listed burns do."""
    changes = {"spacecraft.mass_kg": estimate.state.mass_kg}
    used_kg = scenario.spacecraft.mass_kg - estimate.state.mass_kg
    between_s = sorted([scenario.epoch - estimate.measurements.epoch, estimate.state.time_s])
    burns = [part for burn in estimate.log.listed if (part := part_within(burn, *between_s))]
    statuses = [verdict.thrusters.get(burn.thruster) for burn in burns]
    factors = [
        status.factor if status and not (status.is_faulty and burn.start_s < status.since_s) else 1.0
        for burn, status in zip(burns, statuses, strict=True)
    ]
    tanks = supplies(scenario)
    shares = np.array([(burn_propellant_kg(scenario, burns) * factors) @ tank.supplies(burns) for tank in tanks])
    shares = shares if shares.sum() > 0 else np.ones(len(tanks))
    for tank, share in zip(tanks, shares, strict=True):
        key = f"spacecraft.tanks.{tank.name}.propellant_kg" if tank.name else "spacecraft.propellant_kg"
        changes[key] = max(tank.propellant_kg - used_kg * share / shares.sum(), 0.0)
    return changes


def _dated_cycle(scenario: Scenario, later_s: float) -> dict[str, Any]:
    """rules.chemical_every_days counts from the start, so it becomes a window that keeps its dates."""
    rules = scenario.rules
    chemical = [thruster.name for thruster in scenario.thrusters if not thruster.electric]
    # A thruster may fire in any of its windows, so a further window cannot stand for a further restriction.
    has_windows = any(set(window.thrusters or chemical) & set(chemical) for window in rules.burn_windows)
    if not (chemical and rules.chemical_every_days and later_s % (rules.chemical_every_days * DAY_S)) or has_windows:
        return {}
    cycle = {"thrusters": chemical, "first": scenario.epoch, "every_days": rules.chemical_every_days, "hours": 24}
    windows = [window.model_dump(exclude_none=True) for window in rules.burn_windows]
    return {"rules.chemical_every_days": None, "rules.burn_windows": [*windows, cycle]}


def _failures(scenario: Scenario, estimate: Estimate, verdict: Verdict, later_days: float) -> Iterator[dict[str, Any]]:
    """The stated failures with their days counted from the new start, and those that the fit found."""
    changed = {name: status for name, status in verdict.thrusters.items() if status.fraction is not None}
    for failure in scenario.failures:
        if failure.thruster in changed and failure.day <= max(later_days, 0.0):
            continue
        table = failure.model_dump(exclude_none=True)
        table["day"] = max(failure.day - later_days, 0.0)
        if 0 < failure.day < later_days:
            table.setdefault("since", scenario.epoch.shifted(failure.time_s))
        if "days" in table:
            table["days"] -= max(later_days - failure.day, 0.0)
            if table["days"] <= 0:
                continue
        yield table
    for name, status in changed.items():
        if status.is_faulty:
            since = estimate.measurements.epoch.shifted(status.since_s)
            yield {"thruster": name, "day": 0.0, "thrust_fraction": status.fraction, "since": since}


def _recent_burns(following: Scenario, estimate: Estimate, verdict: Verdict) -> Iterator[dict[str, Any]]:
    """The listed burns that had not ended, or that a rule still looks back to, with the calibrated thrust."""
    memory_s = max(DAY_S, longest_off_time_s(following))
    thrusters = {thruster.name: thruster for thruster in following.thrusters}
    for burn in estimate.log.listed:
        if burn.end_s + memory_s > estimate.state.time_s:
            thruster = thrusters[burn.thruster]
            thrust_n = burn.thrust_n
            if status := verdict.thrusters.get(burn.thruster):
                available_n = thruster.thrust_n * known_fraction(following, thruster.name, 0.0)
                thrust_n = min(thrust_n * status.factor, available_n) if thruster.throttle else available_n
            if thrust_n > 0:
                yield committed_table(burn, estimate.measurements.epoch) | {"thrust_n": thrust_n}


def _notes(scenario: Scenario, following: Scenario, estimate: Estimate) -> Iterator[str]:
    if ahead := sum(burn.start - following.epoch + burn.duration_s > 0 for burn in following.burns):
        yield (
            f"The new scenario commits {count(ahead, 'listed burn')} that had not ended at the last "
            "measurement. To plan without them, add --set burns=none."
        )
    if ahead := estimate.log.manoeuvres_ahead:
        yield (
            f"The log has {count(ahead, 'manoeuvre')} that had not ended at the last measurement, and matches no "
            "thruster. The new scenario leaves it out. To commit one, give plan a burn table."
        )
    cycle_days = following.rules.chemical_every_days
    if cycle_days and (following.epoch - scenario.epoch) % (cycle_days * DAY_S):
        yield "The days of rules.chemical_every_days now count from the last measurement."
    if scenario.relocation or scenario.fleet:
        yield "The new scenario is for one satellite on station, so it has no [relocation] or [fleet]."
    station = following.station
    state = initial_state(following)
    try:
        require_near_station(state.cartesian, following.epoch, station, following.forces)
    except InputError as error:
        yield f"The new scenario cannot be planned as it is, because {error}"
        return
    sky = nominal_propagator(following).sky
    offsets = station_offsets(sky, station.longitude_rad, np.zeros(1), state.elements[None])[0]
    east_deg = math.degrees(offsets[STATE.mean_longitude])
    half_widths = abs(east_deg) / station.longitude_half_width_deg
    if half_widths > 1:
        yield (
            f"The fitted orbit's mean longitude is {abs(east_deg):.2g}° {'east' if east_deg > 0 else 'west'} of the "
            f"slot at {longitude_text(station.longitude_deg)}, which is {half_widths:.{1 if half_widths < 10 else 0}f} "
            "half-widths of the box. Check station.longitude_deg, and that this is the right satellite."
        )
