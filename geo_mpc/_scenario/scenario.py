"""A scenario: all the inputs that determine a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

from geo_mpc._core.constants import DAY_S
from geo_mpc._core.markup import card, facts_part, table_part
from geo_mpc._core.wording import count, days_text, minute_text
from geo_mpc._physics.forces.model import ForceModel
from geo_mpc._physics.momentum import Momentum
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.time import Epoch
from geo_mpc._physics.trajectory import State
from geo_mpc._scenario import description
from geo_mpc._scenario.calibration import Calibration
from geo_mpc._scenario.errors import Errors, Failure
from geo_mpc._scenario.initial import Initial
from geo_mpc._scenario.operations import Fleet, Relocation
from geo_mpc._scenario.sections import CommittedBurn, Mission, Rules, Spacecraft, Station
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc._scenario.tracking import Tracking
from geo_mpc._scenario.tuning import Tuning

FORMAT_VERSION = 1
_EXTENSIONS_NOTE = "Flown with these, which were given in Python and are not in this file:"


@dataclass(frozen=True)
class Source:
    """A scenario as its author wrote it. It is kept so that defaults can be resolved again after a change."""

    document: Mapping[str, Any]
    path: Path


@dataclass(frozen=True)
class Scenario:
    """All the inputs that determine a run, validated and with their defaults filled in.

    Create one with `load_scenario`; the constructor is private. A scenario is immutable, so use
    ``load_scenario(scenario, changes)`` to get a modified copy. Each table of the file is an attribute, whose own
    attributes are the table's keys. For a date such as ``mission.start``, only ``str()`` is public. It gives
    ISO 8601 UTC.

    Attributes
    ----------
    name : str
        The label for the output.
    mission, station, spacecraft, rules, errors, forces, controller
        Those tables, with their defaults filled in. ``mission.start`` is always set.
    initial
        Always a GCRF ``position_m`` and ``velocity_mps``, whatever the file gave.
    thrusters, failures, burns : tuple
        An entry for each of those tables. The thrusters of a layout are listed in full.
    momentum, relocation, fleet, tracking, calibration
        Those tables, or None.

    Examples
    --------
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric")
    >>> str(scenario.mission.start), scenario.spacecraft.mass_kg
    ('2025-01-01T00:00:00.000000Z', 3500.0)
    >>> [thruster.name for thruster in scenario.thrusters]
    ['NW', 'NE', 'SE', 'SW']
    """

    name: str
    mission: Mission
    station: Station
    spacecraft: Spacecraft
    initial: Initial
    thrusters: tuple[Thruster, ...]
    rules: Rules
    failures: tuple[Failure, ...]
    errors: Errors
    forces: ForceModel
    controller: Tuning
    _source: Source = field(compare=False, repr=False)
    burns: tuple[CommittedBurn, ...] = ()
    relocation: Relocation | None = None
    fleet: Fleet | None = None
    tracking: Tracking | None = None
    calibration: Calibration | None = None
    momentum: Momentum | None = None
    _notes: tuple[str, ...] = field(default=(), compare=False, repr=False)
    _element_set_epoch: Epoch | None = field(default=None, compare=False, repr=False)  # If the orbit is from one.
    # These are the constraints and costs that a user gave in Python. They cannot be stored in a file.
    _constraints: tuple[Any, ...] = field(default=(), compare=False, repr=False)
    _costs: tuple[Any, ...] = field(default=(), compare=False, repr=False)

    @property
    def epoch(self) -> Epoch:
        """The same as ``mission.start``."""
        assert self.mission.start is not None
        return self.mission.start

    @property
    def duration_s(self) -> float:
        """The mission's length, in seconds."""
        return round(self.mission.days * DAY_S, 6)

    def _repr_html_(self) -> str:
        lines = described(self)
        title = lines.pop("Scenario")
        parts = [facts_part(lines)]
        if self.thrusters:
            parts.append(table_part(description.thruster_table(self.thrusters)))
        return card(title, parts)

    def to_toml(self) -> str:
        """A scenario file that needs no other file, and gives the same result.

        Returns
        -------
        str

        Examples
        --------
        >>> import tomllib
        >>> import geo_mpc
        >>> scenario = geo_mpc.load_scenario("electric")
        >>> geo_mpc.load_scenario(tomllib.loads(scenario.to_toml())) == scenario
        True
        """
        notes = "".join(f"# {''.join(c if c.isprintable() else ' ' for c in note)}\n" for note in self._notes)
        return notes + tomli_w.dumps(resolved_document(self))


def described(scenario: Scenario) -> dict[str, str]:
    """A line of text for each table of the scenario. Optional tables that are absent are left out."""
    lines = {
        "Scenario": scenario.name,
        "Mission": f"{days_text(scenario.mission.days)} from {minute_text(str(scenario.epoch))} UTC",
        "Station": description.station_text(scenario.station),
        "Spacecraft": description.spacecraft_text(scenario.spacecraft, scenario.name),
        **({"Wheels": description.wheels_text(scenario.momentum)} if scenario.momentum else {}),
        "Rules": description.rules_text(scenario.rules),
        "Failures": description.failures_text(scenario.failures),
        "Errors, one sigma": description.errors_text(scenario.errors),
        "Forces": description.forces_text(scenario.forces),
        "Controller": description.controller_text(scenario.controller),
    }
    if scenario.burns:
        lines["Committed"] = count(len(scenario.burns), "burn")
    if scenario.relocation:
        lines["Move"] = f"in the box by day {scenario.relocation.deadline_day:g}"
    if scenario.fleet:
        lines["Fleet"] = description.fleet_text(scenario.fleet)
    if scenario.calibration:
        fitted = count(len(scenario.calibration.parameters), "parameter")
        lines["Calibration"] = f"{fitted}, from tracking up to {minute_text(str(scenario.calibration.end))} UTC"
    if scenario._notes:
        lines["Notes"] = " ".join(scenario._notes)
    return lines


def resolved_document(scenario: Scenario) -> dict[str, Any]:
    document: dict[str, Any] = {"format_version": FORMAT_VERSION, "name": scenario.name}
    for key in ("mission", "station", "spacecraft", "initial", "rules", "errors", "forces", "controller"):
        document[key] = getattr(scenario, key).model_dump(exclude_none=True)
    for key in ("momentum", "relocation", "fleet", "tracking", "calibration"):
        if table := getattr(scenario, key):
            document[key] = table.model_dump(exclude_defaults=True)
    for key in ("thrusters", "failures", "burns"):
        if tables := getattr(scenario, key):
            document[key] = [table.model_dump(exclude_none=True) for table in tables]
    return document


def with_extensions(scenario: Scenario, constraints: tuple[Any, ...], costs: tuple[Any, ...]) -> Scenario:
    """The scenario with a user's own constraints and costs, and a note that its file does not hold them."""
    notes = [note for note in scenario._notes if not note.startswith(_EXTENSIONS_NOTE)]
    if names := [each.name for each in (*constraints, *costs)]:
        notes.append(f"{_EXTENSIONS_NOTE} {', '.join(names)}.")
    return replace(scenario, _constraints=constraints, _costs=costs, _notes=tuple(notes))


def initial_state(scenario: Scenario) -> State:
    position_m = scenario.initial.position_m
    velocity_mps = scenario.initial.velocity_mps
    assert position_m is not None and velocity_mps is not None
    return State.from_cartesian(0.0, position_m + velocity_mps, scenario.spacecraft.mass_kg)


def nominal_propagator(scenario: Scenario) -> Propagator:
    """The propagator for the spacecraft as the scenario states it, with no errors."""
    return Propagator(scenario.epoch, scenario.forces, scenario.spacecraft.srp_m2)
