"""Reads, checks and resolves a scenario."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from geo_mpc._astro.frames import to_gcrf
from geo_mpc._astro.time import LAST_YEAR, Epoch
from geo_mpc._base.bundled import find_toml
from geo_mpc._base.constants import DAY_S
from geo_mpc._base.errors import InputError, suggest
from geo_mpc._base.section import Section, Whole
from geo_mpc._base.text import read_toml
from geo_mpc._dynamics.propagator import Propagator
from geo_mpc._dynamics.station import centred_state
from geo_mpc._forces.model import ForceModel
from geo_mpc._mission.changes import HALF_WIDTHS, changed
from geo_mpc._mission.layouts import Propulsion, layout_thrusters
from geo_mpc._mission.proximity import require_near_station
from geo_mpc._mission.scenario import FORMAT_VERSION, Scenario, Source
from geo_mpc._mission.sections import Errors, Failure, Initial, Mission, Rules, Spacecraft, Station
from geo_mpc._mission.thrusters import MAX_THRUSTERS, Name, Thruster
from geo_mpc._mission.tuning import Tuning
from geo_mpc._mission.validation import validate
from geo_mpc._orbits.reading import read_orbit


class _File(Section):
    format_version: Whole = FORMAT_VERSION
    name: Name | None = None
    mission: Mission
    station: Station
    spacecraft: Spacecraft
    initial: Initial | None = None
    propulsion: Propulsion | None = None
    thrusters: tuple[Thruster, ...] = Field((), max_length=MAX_THRUSTERS)
    rules: Rules = Rules()
    failures: tuple[Failure, ...] = Field((), max_length=1000)
    errors: Errors = Errors()
    forces: ForceModel = ForceModel()
    controller: Tuning = Tuning()


def load_scenario(
    source: str | Path | Scenario | Mapping[str, Any],
    changes: Mapping[str, Any] | None = None,
    *,
    orbit: str | Path | None = None,
    object: str | int | None = None,
) -> Scenario:
    """Load a scenario from a file, a bundled name, a dict of tables, or another scenario.

    `changes` sets dotted keys, such as {"station.half_width_deg": 0.02}; None removes a key. `orbit` is an
    orbit file that replaces [initial] and mission.start, and `object` picks one satellite from it.
    """
    if isinstance(source, Scenario):
        origin = source._source
    elif isinstance(source, Mapping):
        origin = Source(source, Path.cwd() / "scenario")
    else:
        path = find_toml("scenarios", source, Path())
        origin = Source(read_toml(path), path.absolute())
    label = _label(origin.path)
    first: dict[str, Any] = {}
    if orbit is not None:
        first = {"mission.start": None, "initial": {"file": str(Path(orbit).absolute())}}
    if object is not None:
        first["initial.object"] = str(object)
    changes = dict(changes or {})
    with _naming(label):
        document = changed(_split_half_width(origin.document), first)
        if any(key.startswith("thrusters.") for key in changes):
            # Changes to single thrusters need the layout spelt out first.
            early = {key: changes.pop(key) for key in list(changes) if key.startswith("propulsion")}
            document = _with_layout(changed(document, early), origin.path.parent, "")
        document = changed(document, changes)
    return _resolve(Source(document, origin.path), label)


def _label(path: Path) -> str:
    return str(path.relative_to(Path.cwd())) if path.is_relative_to(Path.cwd()) else str(path)


@contextmanager
def _naming(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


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
        with _naming(f"{label}: propulsion.layout"):
            if "thrusters" in rest:
                raise InputError("the scenario lists [[thrusters]] too. Keep only one of the two.")
            rest["thrusters"] = layout_thrusters(propulsion, folder)
    return rest


def _with_preset(document: dict[str, Any], folder: Path, label: str) -> dict[str, Any]:
    forces = document.get("forces")
    if not isinstance(forces, dict) or "preset" not in forces:
        return document
    own = dict(forces)
    with _naming(f"{label}: forces.preset"):
        preset = read_toml(find_toml("models", str(own.pop("preset")), folder))
    return document | {"forces": preset | own}


def _resolve(source: Source, label: str) -> Scenario:
    version, folder = source.document.get("format_version"), source.path.parent
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{label}: format_version {version} is from a later geo_mpc. Upgrade geo_mpc.")
    file = validate(_File, _with_preset(_with_layout(source.document, folder, label), folder, label), label)
    with _naming(label):
        _check_names(file)
        start, state = _start(file, folder)
    return Scenario(
        name=file.name or source.path.stem,
        mission=Mission(start=start, days=file.mission.days),
        station=file.station,
        spacecraft=file.spacecraft,
        initial=Initial(position_m=tuple(state[:3]), velocity_mps=tuple(state[3:])),
        thrusters=file.thrusters,
        rules=file.rules,
        failures=file.failures,
        errors=file.errors,
        forces=file.forces,
        controller=file.controller,
        _source=source,
    )


def _check_names(file: _File) -> None:
    names = [thruster.name for thruster in file.thrusters]
    for k, name in enumerate(names):
        if name.casefold() in map(str.casefold, names[:k]):
            raise InputError(f"thrusters.{k}.name: {name!r} is used twice. Give each thruster its own name.")
    used = [(f"failures.{k}.thruster", failure.thruster) for k, failure in enumerate(file.failures)]
    for k, window in enumerate(file.rules.no_burn):
        used += [(f"rules.no_burn.{k}.thrusters", name) for name in window.thrusters or ()]
    for key, name in used:
        if name not in names:
            raise InputError(f"{key}: there is no thruster {name!r}. {suggest(name, names)}")


def _start(file: _File, folder: Path) -> tuple[Epoch, Any]:
    """The mission's start, and the GCRF state then."""
    start, initial, craft = file.mission.start, file.initial, file.spacecraft
    where = "initial"
    if initial is not None and initial.file is not None:
        where = f"initial.file: {initial.file}"
        with _naming("initial.file"):
            orbit = read_orbit(folder / initial.file, initial.object, start)
        start = start or orbit.epoch
        state = orbit.state
        with _naming(where):
            require_near_station(state, orbit.epoch, file.station if start == orbit.epoch else None, file.forces)
            if start != orbit.epoch:
                state = orbit.coasted_to(start, file.forces, craft.srp_m2, craft.mass_kg)
    elif start is None:
        raise InputError("mission.start: this is missing. Add it, or give an orbit file.")
    elif initial is None:
        propagator = Propagator(start, file.forces, craft.srp_m2)
        state = centred_state(propagator, math.radians(file.station.longitude_deg), craft.mass_kg).cartesian
    else:
        state = to_gcrf(np.hstack([initial.position_m, initial.velocity_mps]), initial.frame, start)  # type: ignore[list-item]
    if start.shifted(file.mission.days * DAY_S) > Epoch.parse(f"{LAST_YEAR}-12-31"):
        raise InputError(f"mission.days: the mission runs past {LAST_YEAR}. Shorten it.")
    with _naming(where):
        require_near_station(state, start, file.station, file.forces)
    return start, state.tolist()
