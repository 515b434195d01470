"""Reads, checks and resolves a scenario."""

import dataclasses
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from geo_mpc._core.bundled import bundled_folder, find_toml, user_path
from geo_mpc._core.errors import GeoMpcWarning, InputError, suggest
from geo_mpc._core.section import Section, Whole
from geo_mpc._core.text import folded, lower_keys, read_toml
from geo_mpc._physics.forces.model import ForceModel
from geo_mpc._physics.momentum import Momentum
from geo_mpc._scenario.calibration import Calibration
from geo_mpc._scenario.changes import HALF_WIDTHS, changed
from geo_mpc._scenario.errors import Errors, Failure, ThrusterErrors
from geo_mpc._scenario.initial import Initial
from geo_mpc._scenario.layouts import Propulsion, layout_thrusters
from geo_mpc._scenario.operations import Fleet, Relocation
from geo_mpc._scenario.scenario import FORMAT_VERSION, Scenario, Source, resolved_document, with_extensions
from geo_mpc._scenario.sections import (
    MAX_COMMITTED_BURNS,
    CommittedBurn,
    Mission,
    Rules,
    Spacecraft,
    Station,
    Tank,
)
from geo_mpc._scenario.starting import found_orbit, keeping_set_amounts, starting_state, usable_name
from geo_mpc._scenario.thrusters import MAX_THRUSTERS, Name, Thruster
from geo_mpc._scenario.tracking import Tracking
from geo_mpc._scenario.tuning import Tuning
from geo_mpc._scenario.validation import naming, validate


class _Opening(Section):
    mission: Mission
    initial: Initial | None


class _File(Section):
    format_version: Whole = Field(
        FORMAT_VERSION, description="The version of the scenario format. A file with a later version is rejected."
    )
    name: Name | None = Field(None, description="The label for the output. The default is the file's name.")
    mission: Mission = Field(description="When the mission begins, and how long it lasts.")
    station: Station = Field(
        description="The box, in geocentric ITRF coordinates. Its limits apply at every instant, unless `longitude_at` "
        "says otherwise."
    )
    spacecraft: Spacecraft = Field(description="The satellite's mass, propellant and radiation pressure parameters.")
    initial: Initial | None = Field(
        None,
        description="The orbit at the start: any of the [geostationary elements](orbits.md#geostationary-elements); "
        "or `position_m` and `velocity_mps`; or a `file`. Without this table the satellite starts at the centre of "
        "the box, with no drift.",
    )
    propulsion: Propulsion | None = Field(
        None,
        description="A thruster layout, used instead of `[[thrusters]]`. The keys from `thrust_n` onward override the "
        "values of the layout's electric thrusters. If it has none, they override those of all its thrusters.",
    )
    thrusters: tuple[Thruster, ...] = Field((), max_length=MAX_THRUSTERS, description="A table for each thruster.")
    momentum: Momentum | None = Field(
        None,
        description="The momentum wheels. With this table, the planner keeps their momentum within its limits by "
        "the torque of its burns, and the verdict checks it.",
    )
    rules: Rules = Field(
        Rules(), description="The flight rules. Every run is checked against them, however its burns were chosen."
    )
    failures: tuple[Failure, ...] = Field(
        (),
        max_length=1000,
        description="Thrusters that fail or lose thrust, permanently or temporarily. The controller never knows of a "
        "failure in advance.",
    )
    burns: tuple[CommittedBurn, ...] = Field(
        (),
        max_length=MAX_COMMITTED_BURNS,
        description="Committed burns. They are executed as written, and the controller plans the other burns around "
        "them. If a burn is in progress at the mission's start, its remainder is executed. A burn that has already "
        "ended still imposes its `min_off_s` and `min_gap_s`. `plan --burns` fills this table, and `propagate --burns` "
        "replaces it.",
    )
    errors: Errors = Field(
        Errors(),
        description="Random errors. Each size is one standard deviation. The controller knows the sizes, but not the "
        "sampled values.",
    )
    forces: ForceModel = Field(
        ForceModel(), description="The natural forces, which the propagator and the planner share."
    )
    controller: Tuning = Field(
        Tuning(),
        description="The controller and its tuning. The default is the MPC, whose settings should rarely need to be "
        "changed.",
    )
    relocation: Relocation | None = Field(
        None,
        description="A move to the station from elsewhere, as `relocate` writes it. A scenario that has this table "
        "may start at any longitude.",
    )
    fleet: Fleet | None = Field(None, description="The satellites that `collocate` keeps in one box.")
    tracking: Tracking | None = Field(
        None,
        description="What `fit` needs to know of the measurements. A TDM needs a table in `stations` for each of its "
        "ground stations.",
    )
    calibration: Calibration | None = Field(
        None,
        description="[What earlier fits have learned](fitting.md#from-week-to-week), with its uncertainty. `fit` "
        "writes it, and the next `fit` and `plan` read it.",
    )


# These keys are expanded before a file is validated, so they are not fields of any table above.
SHORTHANDS = {
    "station.half_width_deg": Field(
        None, description="Sets both half-widths. A half-width that is given separately takes precedence."
    ),
    "forces.preset": Field(
        None,
        description="A file, or one of `standard`, `gravity_only`, `two_body` and `losa`. It supplies the keys that "
        "are left out.",
    ),
}


def load_scenario(
    source: str | Path | Scenario | Mapping[str, Any],
    changes: Mapping[str, Any] | None = None,
    *,
    orbit: str | Path | None = None,
    object: str | int | None = None,
) -> Scenario:
    """Read a scenario, apply any changes, validate it, and fill in its defaults.

    Parameters
    ----------
    source : str, pathlib.Path, dict or Scenario
        A TOML file, the name of a bundled scenario, a dict of such a file's tables, or another scenario. Each key
        has its unit in its name.
    changes : dict, optional
        Values by dotted key, such as ``{"station.half_width_deg": 0.02}``. None removes a key. An entry of a list
        is selected by its name, by its index from 0, or by ``*`` for all entries.
    orbit : str or pathlib.Path, optional
        An orbit file that replaces ``[initial]`` and ``mission.start``. The changes apply on top of it.
    object : str or int, optional
        The satellite in the orbit file: its name, catalogue number or international designator.

    Returns
    -------
    Scenario

    Raises
    ------
    InputError
        If a file cannot be read, a key is unknown, a value is out of range, or the orbit is far from the station.

    Warns
    -----
    GeoMpcWarning
        If something had to be assumed, as when the orbit file and the scenario state different masses.

    Examples
    --------
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric", {"station.half_width_deg": 0.02, "thrusters.NW.thrust_n": 0.15})
    >>> scenario.station.latitude_half_width_deg
    0.02
    >>> [thruster.thrust_n for thruster in scenario.thrusters]
    [0.15, 0.2, 0.2, 0.2]
    >>> geo_mpc.load_scenario(scenario, {"mission.days": 30}).duration_s
    2592000.0
    """
    if isinstance(source, Scenario):
        origin = source._source
    elif isinstance(source, Mapping):
        origin = Source(lower_keys(source), Path.cwd() / "scenario")
    else:
        path = find_toml("scenarios", source, Path())
        # If a change to a bundled scenario names a file, that file is the user's, so look in the working folder.
        bundled = path.parent == bundled_folder("scenarios")
        origin = Source(read_toml(path), Path.cwd() / path.name if bundled else path.absolute())
    label = _label(origin.path)
    first: dict[str, Any] = {}
    if orbit is not None:
        first = {"mission.start": None, "initial": {"file": str(user_path(orbit, Path()).absolute())}}
    if object is not None:
        first["initial.object"] = str(object)
    changes = {str(key).strip().lower(): value for key, value in (changes or {}).items()}
    with naming(label):
        document = changed(_split_half_width(origin.document), first)
        if object is not None and "file" not in document["initial"] and "initial.file" not in changes:
            raise InputError(f"there is no orbit file to find the object {object!r} in. Give one with --orbit.")
        if any(key.startswith("thrusters.") for key in changes):
            # The layout must be expanded before an individual thruster can be changed.
            early = {key: changes.pop(key) for key in list(changes) if key.startswith("propulsion")}
            document = _with_layout(changed(document, early), origin.path.parent, "")
        document = keeping_set_amounts(changed(document, changes), changes)
    scenario = _resolve(Source(_split_half_width(document), origin.path), label)
    return with_extensions(scenario, source._constraints, source._costs) if isinstance(source, Scenario) else scenario


def adjusted(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """The resolved scenario with some keys changed. No file is read again."""
    source = Source(changed(resolved_document(scenario), changes), scenario._source.path)
    resolved = _resolve(source, _label(source.path), near_station=False)
    return dataclasses.replace(
        resolved,
        _element_set_epoch=scenario._element_set_epoch if resolved.initial == scenario.initial else None,
        _notes=scenario._notes,
        _constraints=scenario._constraints,
        _costs=scenario._costs,
    )


def load_saved(path: Path) -> Scenario:
    """Load a run folder's scenario. It has already been simulated, so it need not start near its station."""
    return _resolve(Source(read_toml(path), path.absolute()), str(path), near_station=False)


def _label(path: Path) -> str:
    return str(path.relative_to(Path.cwd())) if path.is_relative_to(Path.cwd()) else str(path)


def _split_half_width(document: Mapping[str, Any]) -> Mapping[str, Any]:
    station = document.get("station")
    if not isinstance(station, dict) or "half_width_deg" not in station:
        return document
    rest = dict(station)
    return {**document, "station": dict.fromkeys(HALF_WIDTHS, rest.pop("half_width_deg")) | rest}


class _PropulsionOnly(Section):
    propulsion: Propulsion


def _with_layout(document: Mapping[str, Any], folder: Path, label: str) -> dict[str, Any]:
    rest = dict(document)
    if "propulsion" in rest:
        propulsion = validate(_PropulsionOnly, {"propulsion": rest.pop("propulsion")}, label).propulsion
        with naming(f"{label}: propulsion.layout".removeprefix(": ")):
            if "thrusters" in rest:
                raise InputError("the scenario lists [[thrusters]] too. Keep only one of the two.")
            rest["thrusters"] = layout_thrusters(propulsion, folder)
    return rest


def _with_preset(document: dict[str, Any], folder: Path, label: str) -> dict[str, Any]:
    forces = document.get("forces")
    if not isinstance(forces, dict) or "preset" not in forces:
        return document
    own = dict(forces)
    with naming(f"{label}: forces.preset"):
        preset = read_toml(find_toml("models", str(own.pop("preset")), folder))
    return document | {"forces": preset | own}


def _resolve(source: Source, label: str, near_station: bool = True) -> Scenario:
    version = source.document.get("format_version")
    folder = source.path.parent
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise InputError(f"{label}: format_version {version} is from a later geo_mpc. Upgrade geo_mpc.")
    document = _with_preset(_with_layout(source.document, folder, label), folder, label)
    if document.get("initial") == {}:
        del document["initial"]
    # An orbit file may supply the mass, so it is read before the spacecraft is checked.
    try:
        opening = _Opening.model_validate({key: document.get(key) for key in _Opening.model_fields})
    except ValidationError:
        found = None  # The validation of the whole file, below, reports this error together with any others.
    else:
        with naming(label):
            found = found_orbit(opening.initial, opening.mission.start, folder)
    if found and isinstance(document.get("spacecraft"), dict):
        document["spacecraft"], found = found.merged(document["spacecraft"])
    file = validate(_File, document, label)
    wheels = file.momentum
    if found and wheels:
        wheels, found = found.with_wheels(wheels)
    with naming(label):
        file = _with_known_names(file)
        near_station = near_station and not file.relocation
        start, initial, notes = starting_state(
            file.mission, file.station, file.spacecraft, file.initial, file.forces, found, near_station
        )
    for note in notes:
        warnings.warn(note, GeoMpcWarning, stacklevel=3)
    return Scenario(
        name=file.name or usable_name(source.path.stem) or "scenario",
        mission=Mission(start=start, days=file.mission.days),
        station=file.station,
        spacecraft=file.spacecraft,
        initial=initial,
        thrusters=file.thrusters,
        rules=file.rules,
        failures=file.failures,
        burns=file.burns,
        errors=file.errors,
        forces=file.forces,
        controller=file.controller,
        relocation=file.relocation,
        fleet=file.fleet,
        tracking=file.tracking,
        momentum=wheels,
        calibration=file.calibration,
        _element_set_epoch=found.orbit.epoch if found and found.orbit.element_set else None,
        _source=source,
        _notes=tuple(notes),
    )


def _with_known_names(file: _File) -> _File:
    """Check every reference to a thruster, and replace it by the thruster's exact name."""
    names: dict[str, str] = {}
    for k, thruster in enumerate(file.thrusters):
        if folded(thruster.name) in names:
            raise InputError(f"thrusters.{k}.name: {thruster.name!r} is used twice. Give each thruster its own name.")
        names[folded(thruster.name)] = thruster.name

    def known(key: str, name: str) -> str:
        if folded(name) not in names:
            raise InputError(f"{key}: there is no thruster {name!r}. {suggest(name, names.values())}")
        return names[folded(name)]

    def each_thruster(key: str, name: str) -> list[str]:
        return list(names.values()) if name == "*" and name not in names else [known(key, name)]

    def by_name_or_kind(key: str, name: str) -> list[str]:
        if folded(name) in ("electric", "chemical") and folded(name) not in names:
            if of_kind := [thruster.name for thruster in file.thrusters if thruster.kind == folded(name)]:
                return of_kind
            raise InputError(f"{key}: there is no {folded(name)} thruster. Name a thruster, or remove this table.")
        return each_thruster(key, name)

    def with_primes(k: int, thruster: Thruster) -> Thruster:
        if thruster.spare_for is None:
            return thruster
        primes = tuple(known(f"thrusters.{k}.spare_for", name) for name in thruster.spare_for)
        if thruster.name in primes:
            raise InputError(f"thrusters.{k}.spare_for: {thruster.name} cannot be its own spare. Name another.")
        return thruster.model_copy(update={"spare_for": primes})

    def with_feeds(k: int, tank: Tank) -> Tank:
        fed = (each for name in tank.feeds for each in by_name_or_kind(f"spacecraft.tanks.{k}.feeds", name))
        return tank.model_copy(update={"feeds": tuple(dict.fromkeys(fed))})

    def respelt(key: str, window: Any) -> Any:
        listed = window.thrusters and tuple(known(f"{key}.thrusters", name) for name in window.thrusters)
        return window.model_copy(update={"thrusters": listed})

    failures = tuple(
        failure.model_copy(update={"thruster": name})
        for k, failure in enumerate(file.failures)
        for name in each_thruster(f"failures.{k}.thruster", failure.thruster)
    )
    burns = tuple(
        burn.model_copy(update={"thruster": known(f"burns.{k}.thruster", burn.thruster)})
        for k, burn in enumerate(file.burns)
    )
    windows = {
        key: tuple(respelt(f"rules.{key}.{k}", window) for k, window in enumerate(getattr(file.rules, key)))
        for key in ("no_burn", "burn_windows")
    }
    thrusters = tuple(with_primes(k, thruster) for k, thruster in enumerate(file.thrusters))
    if thrusters and all(thruster.spare_for for thruster in thrusters):
        raise InputError("thrusters: every thruster is a spare, so none may fire. Remove spare_for from some.")
    tanks = tuple(with_feeds(k, tank) for k, tank in enumerate(file.spacecraft.tanks or ()))
    _require_one_tank_each(thrusters, tanks)
    own_errors: dict[str, dict[str, Any]] = {}
    for k, table in enumerate(file.errors.thrusters or ()):
        for name in by_name_or_kind(f"errors.thrusters.{k}.name", table.name):
            own_errors[name] = own_errors.get(name, {}) | table.model_dump(exclude_none=True) | {"name": name}
    error_tables = tuple(ThrusterErrors(**table) for table in own_errors.values())
    return file.model_copy(
        update={
            "thrusters": thrusters,
            "failures": failures,
            "burns": burns,
            "rules": file.rules.model_copy(update=windows),
            "spacecraft": file.spacecraft.model_copy(update={"tanks": tanks or None}),
            "errors": file.errors.model_copy(update={"thrusters": error_tables or None}),
        }
    )


def _require_one_tank_each(thrusters: tuple[Thruster, ...], tanks: tuple[Tank, ...]) -> None:
    for thruster in thrusters if tanks else ():
        feeding = [tank.name for tank in tanks if thruster.name in tank.feeds]
        if len(feeding) != 1:
            fed_by = " and ".join(feeding) or "no tank"
            raise InputError(f"spacecraft.tanks: {thruster.name} is fed by {fed_by}. List it in the feeds of one tank.")
