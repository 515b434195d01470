"""The burns that a fit is told of: thruster commands, a table of delta-v, or the manoeuvres of an OPM."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.bundled import user_path
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS
from geo_mpc._core.errors import InputError
from geo_mpc._core.table import Table, parse_table
from geo_mpc._core.text import read_text
from geo_mpc._formats.ccsds.syntax import is_ccsds
from geo_mpc._formats.manoeuvre import Manoeuvre
from geo_mpc._formats.orbit import Orbit
from geo_mpc._formats.reading import naming_file, read_records
from geo_mpc._physics.state import STATE
from geo_mpc._physics.time import Epoch
from geo_mpc._physics.trajectory import Trajectory
from geo_mpc._scenario.burn_table import BurnSource, committed_burns, part_within, read_burns, seconds_after
from geo_mpc._scenario.burns import Burn, in_order, steered, thrust_spans
from geo_mpc._scenario.scenario import Scenario, initial_state
from geo_mpc._scenario.tanks import burn_propellant_kg, start_loss_spans
from geo_mpc._scenario.thrusters import Thruster

MAX_BURNS = 1000
_MANOEUVRE_WEIGHT = 4  # A manoeuvre that names no thruster has four parameters, so it counts as four burns.
_DELTA_V_COLUMNS = ("delta_v_r_mps", "delta_v_t_mps", "delta_v_n_mps")
_HEAD_CHARACTERS = 10_000
_MAX_DELTA_V_MPS = 300.0  # More would leave the propagator's range of eccentricity.
_SAME_DIRECTION_DEG = 0.1
_SAME_THRUST = 0.2  # A logged thrust within this fraction of a thruster's own is a command for its full thrust.


@dataclass(frozen=True)
class BurnLog:
    """Times count from the first measurement. The arrays have an entry for each burn within the tracking."""

    listed: Sequence[Burn]
    """Every logged burn of a thruster, whenever it is."""
    logged: Sequence[Burn]
    """The parts of those that lie within the tracking."""
    expected: Sequence[Burn]
    """The same, with the thrust that each should give if its thruster is not dead."""
    fractions: Array
    """The fraction of its thrust that the thruster is already known to have left."""
    spans: Array
    """The expected burns, as rows for Propagator.fly()."""
    loss_spans: Array
    """The propellant that is lost at each start, as rows of the same kind."""
    manoeuvre_spans: Sequence[Array]
    """The rows of each manoeuvre within the tracking that names no thruster."""
    manoeuvres_ahead: int
    """The number of such manoeuvres that had not ended at the last measurement."""
    mass_kg: float
    """At the first measurement."""

    def burns_of(self, thruster: str) -> Array:
        return np.flatnonzero([burn.thruster == thruster for burn in self.logged])


def read_burn_log(source: BurnSource, scenario: Scenario, first: Epoch, span_s: float) -> BurnLog:
    first_s = first - scenario.epoch
    manoeuvres = _read_manoeuvres(source, scenario.epoch)
    if manoeuvres is None:
        burns = read_burns(source, scenario)
        burns = committed_burns(scenario) if burns is None else burns
        manoeuvres = []
    else:
        burns, manoeuvres = _attributed(manoeuvres, scenario)
    mass_kg = _mass_at(scenario, burns, manoeuvres, first_s)

    listed = [replace(burn, start_s=round(burn.start_s - first_s, 6)) for burn in burns]
    logged = [part for burn in listed if (part := part_within(burn, 0.0, span_s))]
    within = [each for each in manoeuvres if -each.duration_s <= each.ignition - first < span_s]
    if len(logged) + _MANOEUVRE_WEIGHT * len(within) > MAX_BURNS:
        raise InputError(
            f"{len(logged) + len(within)} burns lie within the tracking. The limit is {MAX_BURNS}, or "
            f"{MAX_BURNS // _MANOEUVRE_WEIGHT} that name no thruster. Use --days."
        )
    fractions = [known_fraction(scenario, burn.thruster, burn.start_s + first_s) for burn in logged]
    expected = [_as_expected(scenario, *pair) for pair in zip(logged, fractions, strict=True)]
    return BurnLog(
        listed=listed,
        logged=logged,
        expected=expected,
        fractions=np.array(fractions),
        spans=thrust_spans(expected, scenario.thrusters),
        loss_spans=start_loss_spans(scenario, expected),
        manoeuvre_spans=[_spans(each, scenario, first, mass_kg) for each in within],
        manoeuvres_ahead=sum(each.ignition - first + each.duration_s > span_s for each in manoeuvres),
        mass_kg=mass_kg,
    )


def known_fraction(scenario: Scenario, thruster: str, time_s: float) -> float:
    """What announced failures leave of a thruster. One that an earlier fit found may have begun before the start."""
    fractions = [
        failure.thrust_fraction
        for failure in scenario.failures
        if failure.announced
        and failure.thruster == thruster
        and (failure.since - scenario.epoch if failure.since else failure.time_s) <= time_s + 1 < failure.end_s
    ]
    return min(fractions, default=1.0)


def _as_expected(scenario: Scenario, burn: Burn, fraction: float) -> Burn:
    """An on-off thruster gives its calibrated thrust, whichever earlier figure for it the log states."""
    thruster = next(each for each in scenario.thrusters if each.name == burn.thruster)
    calibrated = scenario.calibration.parameters if scenario.calibration else ()
    if thruster.throttle or not any(each.key == ("thrust", thruster.name) for each in calibrated):
        return burn
    available_n = thruster.thrust_n * (fraction or 1.0)
    if min(abs(burn.thrust_n / full_n - 1) for full_n in (thruster.thrust_n, available_n)) > _SAME_THRUST:
        return burn
    return replace(burn, thrust_n=available_n)


def _read_manoeuvres(source: BurnSource, epoch: Epoch) -> list[Manoeuvre] | None:
    """The manoeuvres of an OPM or of a table of delta-v, or None if the source is neither."""
    if isinstance(source, str | os.PathLike):
        path = user_path(Path(source), Path())
        name = str(path)
        text = read_text(path)
        if is_ccsds(text[:_HEAD_CHARACTERS].lstrip()):
            return _opm_manoeuvres(path, text)
    elif hasattr(source, "to_csv"):
        name = "burns"
        text = source.to_csv()
    else:
        return None
    head = text[:_HEAD_CHARACTERS].lower()
    if not re.search(r"delta.?v.?[rtn]", head) or ("thruster" in head and "thrust_n" in head):
        return None
    return _table_manoeuvres(parse_table(text, name, _DELTA_V_COLUMNS, 100 * MAX_BURNS), epoch)


def _opm_manoeuvres(path: Path, text: str) -> list[Manoeuvre]:
    manoeuvres: list[Manoeuvre] = []
    with naming_file(path):
        for record in read_records(path, text=text):
            if not isinstance(record, Orbit):
                raise InputError("of the CCSDS messages, only an OPM can be a burn log. Give one, or a CSV table.")
            if record.unread_manoeuvres:
                raise InputError(f"a manoeuvre cannot be read: {record.unread_manoeuvres[0].complaint}")
            manoeuvres += record.manoeuvres
        if any(np.linalg.norm(each.delta_v_mps) > _MAX_DELTA_V_MPS for each in manoeuvres):
            raise InputError(f"a manoeuvre is over {_MAX_DELTA_V_MPS:g} m/s. Check that its delta-v is in km/s.")
    return manoeuvres


def _table_manoeuvres(table: Table, epoch: Epoch) -> list[Manoeuvre]:
    column = next((name for name in ("time_utc", "start_utc") if name in table.columns), None)
    if column is None:
        raise InputError(f"{table.source}: there is no column time_utc. Add the time at which each burn began.")
    times_s = seconds_after(epoch, table, column)
    delta_vs_mps = np.column_stack([table.numbers(name) for name in _DELTA_V_COLUMNS])
    durations_s = table.numbers("duration_s") if "duration_s" in table.columns else np.zeros(len(table))
    for row in np.flatnonzero((durations_s < 0) | (durations_s > 60 * DAY_S)):
        raise table.error(row, "duration_s", f"{durations_s[row]:g} cannot be used. Give up to 60 days, in seconds.")
    for row in np.flatnonzero(abs(delta_vs_mps).max(axis=1, initial=0.0) > _MAX_DELTA_V_MPS):
        raise table.error(row, "the delta-v", f"this is over {_MAX_DELTA_V_MPS:g} m/s. Check its unit.")
    return [
        Manoeuvre(epoch.shifted(time_s), duration_s, "RTN", delta_v_mps, 0.0)
        for time_s, duration_s, delta_v_mps in zip(times_s.tolist(), durations_s.tolist(), delta_vs_mps, strict=True)
    ]


def _attributed(manoeuvres: Sequence[Manoeuvre], scenario: Scenario) -> tuple[list[Burn], list[Manoeuvre]]:
    """Burns for the manoeuvres that have the direction and force of just one thruster, and the other manoeuvres."""
    burns = []
    others = []
    # Before the scenario's start, the spacecraft was heavier by the propellant of the manoeuvres in between.
    mass_kg = scenario.spacecraft.mass_kg + sum(m.propellant_kg for m in manoeuvres if m.ignition < scenario.epoch)
    for manoeuvre in sorted(manoeuvres, key=lambda each: each.ignition):
        delta_v_mps = float(np.linalg.norm(manoeuvre.delta_v_mps))
        mean_mass_kg = mass_kg - manoeuvre.propellant_kg / 2
        mass_kg -= manoeuvre.propellant_kg
        if not delta_v_mps:
            continue
        thrust_n = mean_mass_kg * delta_v_mps / manoeuvre.duration_s if manoeuvre.duration_s else math.inf
        matching = [
            thruster
            for thruster in scenario.thrusters
            if manoeuvre.frame.upper() in ("RTN", "RSW", "QSW")
            and can_point_along(thruster, manoeuvre.delta_v_mps, _SAME_DIRECTION_DEG)
            and (0.0 if thruster.throttle else 1 - _SAME_THRUST) < thrust_n / thruster.thrust_n < 1 + _SAME_THRUST
        ]
        if len(matching) == 1:
            burn = Burn(matching[0].name, manoeuvre.ignition - scenario.epoch, manoeuvre.duration_s, thrust_n)
            burns.append(_steered_as(burn, matching[0], manoeuvre))
        else:
            others.append(manoeuvre)
    return in_order(burns), others


def can_point_along(thruster: Thruster, vector_rtn: Array, tolerance_deg: float) -> bool:
    """Whether a vector lies within the thruster's cone, widened by the tolerance."""
    min_cosine = math.cos(math.radians(thruster.steering_deg + tolerance_deg))
    return bool(vector_rtn @ thruster.direction_rtn > min_cosine * np.linalg.norm(vector_rtn))


def _steered_as(burn: Burn, thruster: Thruster, manoeuvre: Manoeuvre) -> Burn:
    """The burn with the manoeuvre's direction and, for an arm, the offset that gives the manoeuvre's torque."""
    direction = manoeuvre.delta_v_mps / np.linalg.norm(manoeuvre.delta_v_mps)
    if thruster.steering_deg:
        burn = replace(burn, direction_rtn=tuple(direction))
    if thruster.max_offset_m and manoeuvre.torque_nm is not None:
        burn = replace(burn, offset_m=tuple(np.cross(direction, manoeuvre.torque_nm) / burn.thrust_n))
    return steered(burn, thruster)


def _spans(manoeuvre: Manoeuvre, scenario: Scenario, first: Epoch, mass_kg: float) -> Array:
    """An inertial direction is turned to RTN on the scenario's orbit. The fit estimates what error that leaves."""
    elements = initial_state(scenario).elements.copy()
    elements[STATE.mean_longitude] += EARTH_RATE_RADPS * (manoeuvre.ignition - scenario.epoch)
    path = Trajectory(np.array([manoeuvre.ignition - first]), elements[None], np.array([mass_kg]))
    spans = manoeuvre.thrust(first, path)
    spans[:, -1] = manoeuvre.propellant_kg / (spans[-1, 1] - spans[0, 0])
    return spans


def _mass_at(scenario: Scenario, burns: Sequence[Burn], manoeuvres: Sequence[Manoeuvre], time_s: float) -> float:
    """The mass at a time before or after the scenario's start."""
    earlier_s, later_s = sorted([0.0, time_s])
    between = [part for burn in burns if (part := part_within(burn, earlier_s, later_s))]
    used_kg = float(burn_propellant_kg(scenario, between).sum())
    used_kg += sum(each.propellant_kg for each in manoeuvres if earlier_s <= each.ignition - scenario.epoch < later_s)
    return scenario.spacecraft.mass_kg - math.copysign(used_kg, time_s)
