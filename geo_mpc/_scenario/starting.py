"""When and where a mission starts: from an orbit file, a vector, geostationary elements, or the centre of the box."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.bundled import user_path
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._formats.element_set import FIT_DAYS
from geo_mpc._formats.orbit import MOMENTUM_KEY, SPENT_KEYS, TANK_PREFIX, Orbit, tank_key
from geo_mpc._formats.reading import read_orbit
from geo_mpc._physics.forces.model import ForceModel
from geo_mpc._physics.frames import to_gcrf
from geo_mpc._physics.momentum import Momentum
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.station import centred_state, state_with_elements
from geo_mpc._physics.time import LAST_YEAR, Epoch
from geo_mpc._scenario.description import MOMENTUM_ADVICE, momentum_text
from geo_mpc._scenario.initial import Initial
from geo_mpc._scenario.proximity import require_near_station
from geo_mpc._scenario.sections import Mission, Spacecraft, Station
from geo_mpc._scenario.validation import naming, validate

_SAME_VALUE = 1e-3  # A smaller relative difference is far below any calibration.
_SAME_KG = 1e-5  # geo_mpc's own files give masses to six decimals.
_SAME_NMS = 1e-3  # Our files give four decimals.
_PROPERTY_WORDS = {
    "mass_kg": "a mass of {:.6g} kg",
    "propellant_kg": "{:.6g} kg of propellant",
    "srp_area_m2": "an area of {:.6g} m²",
    "srp_coefficient": "a radiation coefficient of {:.6g}",
}


@dataclass(frozen=True)
class FoundOrbit:
    path: Path
    orbit: Orbit
    start: Epoch
    keep: tuple[str, ...] = ()

    def merged(self, stated: dict[str, Any]) -> tuple[dict[str, Any], "FoundOrbit"]:
        """Merge the orbit file's values into the [spacecraft] table, and add a note on the changes to the orbit."""
        names = {"name": usable_name(self.orbit.name), "designator": usable_name(self.orbit.designator)}
        supplied = {key: name for key, name in names.items() if name} | self.orbit.properties_at(self.start)
        supplied = {key: value for key, value in supplied.items() if not _is_propellant(key)}
        carried = self._carried(stated)
        tanks_kg = self._carried_tanks(stated)
        table = supplied | stated | carried
        if tanks_kg:
            table["tanks"] = [
                tank | {"propellant_kg": tanks_kg.get(name, tank["propellant_kg"])} for name, tank in _tanks(stated)
            ]
        if not (carried or tanks_kg):
            return table, self
        amounts = [_PROPERTY_WORDS[key].format(value) for key, value in carried.items()]
        amounts += [f"{left_kg:.6g} kg of {name}" for name, left_kg in tanks_kg.items()]
        keys = [*carried, *(f"tanks.{name}.propellant_kg" for name in tanks_kg)]
        options = " ".join(f"--set spacecraft.{key}=KG" for key in keys)
        note = (
            f"the mission carries on from it with {' and '.join(amounts)}. To start with other values, add {options}."
        )
        if unknown := [name for name, _ in _tanks(stated) if tank_key(name) not in self.orbit.properties]:
            note += f" It does not say how much {' or '.join(unknown)} is left, so the scenario's amount is used."
        return table, replace(self, orbit=replace(self.orbit, notes=(*self.orbit.notes, note)))

    def with_wheels(self, wheels: Momentum) -> tuple[Momentum, "FoundOrbit"]:
        """The wheels with the momentum that an earlier run left, and the orbit with a note on where it came from."""
        carried_nms = self.orbit.momentum_at(self.start)
        is_same = carried_nms is not None and abs(carried_nms - wheels.initial_nms).max() < _SAME_NMS
        if is_same or MOMENTUM_KEY in self.keep:
            return wheels, self
        if carried_nms is None:
            stated = momentum_text(wheels)
            note = f"it does not give the wheels' momentum at the start, so the scenario's {stated} is used."
        else:
            wheels = validate(Momentum, wheels.model_dump() | {"initial_nms": carried_nms.tolist()}, self.path)
            note = f"the wheels start with its predicted momentum of {momentum_text(wheels)}."
        note += f" {MOMENTUM_ADVICE}"
        return wheels, replace(self, orbit=replace(self.orbit, notes=(*self.orbit.notes, note)))

    def _carried_tanks(self, stated: dict[str, Any]) -> dict[str, float]:
        """The propellant that an earlier run left in each named tank, where it differs from the scenario's."""
        left_kg = self.orbit.properties_at(self.start)
        return {
            name: left_kg[key]
            for name, tank in _tanks(stated)
            if (key := tank_key(name)) in left_kg
            and key not in self.keep
            and abs(left_kg[key] - tank["propellant_kg"]) > _SAME_KG
        }

    def _carried(self, stated: dict[str, Any]) -> dict[str, float]:
        """The mass and propellant that an earlier run left, where they differ from the scenario's."""
        left_kg = self.orbit.properties_at(self.start)
        stated_kg = {key: stated[key] for key in SPENT_KEYS if key in stated}
        if not (self.orbit.ours and "mass_kg" in left_kg):
            return {}
        if not all(type(value) in (int, float) for value in stated_kg.values()):
            return {}  # The validation of the whole file reports this error.
        if "tanks" in stated:
            left_kg.pop("propellant_kg", None)
        if "propellant_kg" not in left_kg and len(stated_kg) == len(SPENT_KEYS) and set(self.keep) <= {MOMENTUM_KEY}:
            # The earlier run did not track its propellant, but the mass that it lost must have been propellant.
            used_kg = max(stated_kg["mass_kg"] - left_kg["mass_kg"], 0.0)
            if used_kg > stated_kg["propellant_kg"]:
                return {}  # The file's mass is below this spacecraft's dry mass, so it is not the same spacecraft.
            left_kg["propellant_kg"] = stated_kg["propellant_kg"] - used_kg
        return {
            key: left_kg[key]
            for key in SPENT_KEYS
            if key in left_kg and key not in self.keep and abs(left_kg[key] - stated_kg.get(key, math.inf)) > _SAME_KG
        }


def _is_propellant(key: str) -> bool:
    return key == "propellant_kg" or key.startswith(TANK_PREFIX)


def _tanks(craft: Any) -> list[tuple[str, dict[str, Any]]]:
    """The name and table of each tank in an unchecked [spacecraft] table, or none if the later check will fail."""
    tanks = craft.get("tanks") if isinstance(craft, dict) else None
    if not isinstance(tanks, list | tuple):
        return []
    if not all(isinstance(tank, dict) and type(tank.get("propellant_kg")) in (int, float) for tank in tanks):
        return []
    return [(str(tank.get("name")), tank) for tank in tanks]


def keeping_set_amounts(document: dict[str, Any], set_keys: Iterable[str]) -> dict[str, Any]:
    """The document, with any mass, propellant or momentum that was just set listed in initial.keep."""
    initial = document.get("initial")
    if not (isinstance(initial, dict) and "file" in initial and isinstance(initial.get("keep", []), list)):
        return document
    kept = [key for key in SPENT_KEYS if {"spacecraft", f"spacecraft.{key}"} & set(set_keys)]
    for k, (name, _) in enumerate(_tanks(document.get("spacecraft"))):
        tables = [f"spacecraft.tanks.{entry}" for entry in (name.lower(), k, "*")]
        setting = {"spacecraft", "spacecraft.tanks", *tables, *(f"{table}.propellant_kg" for table in tables)}
        if setting & set(set_keys):
            kept.append(tank_key(name))
    if any(key.startswith("momentum.initial_nms") for key in set_keys) or (
        "momentum" in set_keys and isinstance(wheels := document.get("momentum"), dict) and "initial_nms" in wheels
    ):
        kept.append(MOMENTUM_KEY)
    return document | {"initial": initial | {"keep": initial.get("keep", []) + kept}}


def usable_name(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text).strip()[:100].strip()


def latest_end() -> Epoch:
    return Epoch.parse(f"{LAST_YEAR}-12-31")


def found_orbit(initial: Initial | None, start: Epoch | None, folder: Path) -> FoundOrbit | None:
    if initial is None or initial.file is None:
        return None
    if initial.at is not None and start is not None:
        raise InputError("initial.at and mission.start both set the start. Keep one.")
    with naming("initial.file"):
        path = user_path(initial.file, folder)
        orbit = read_orbit(path, initial.object, start, end=initial.at == "end")
    if initial.at is not None and orbit.usable is None:
        raise InputError(f"initial.at: {path} is not an ephemeris, so it has no ends. Remove this key.")
    return FoundOrbit(path, orbit, orbit.usable or start or orbit.epoch, initial.keep or ())


def starting_state(
    mission: Mission,
    station: Station,
    craft: Spacecraft,
    initial: Initial | None,
    forces: ForceModel,
    found: FoundOrbit | None,
    near_station: bool,
) -> tuple[Epoch, Initial, list[str]]:
    """The mission's start time, the GCRF state and covariance at that time, and any notes for the user."""
    start = found.start if found else mission.start
    if start is None:
        raise InputError("mission.start: this is missing. Add it, or give an orbit file.")
    if start.shifted(mission.days * DAY_S) > latest_end():
        raise InputError(f"mission.days: the mission runs past {LAST_YEAR}. Shorten it.")
    notes: list[str] = []
    covariance = initial.covariance if initial else None
    with naming(f"initial.file: {found.path}" if found else "initial"):
        if initial is None:
            propagator = Propagator(start, forces, craft.srp_m2)
            state = centred_state(propagator, math.radians(station.longitude_deg), craft.mass_kg).cartesian
        elif found is None and initial.position_m is None:
            state = _from_elements(initial, station, craft, Propagator(start, forces, craft.srp_m2))
        elif found is None:
            state = to_gcrf(np.array([initial.position_m, initial.velocity_mps]), initial.frame, start)
        else:
            state, file_covariance, notes = _from_file(found, initial, craft, forces)
            if covariance is None and file_covariance is not None:
                covariance = file_covariance.tolist()
        require_near_station(state, start, station if near_station else None, forces)
    return start, Initial(position_m=tuple(state[:3]), velocity_mps=tuple(state[3:]), covariance=covariance), notes


def _from_elements(initial: Initial, station: Station, craft: Spacecraft, propagator: Propagator) -> Array:
    return state_with_elements(
        propagator,
        station.longitude_rad if initial.longitude_deg is None else math.radians(initial.longitude_deg),
        craft.mass_kg,
        drift_radps=math.radians(initial.drift_deg_per_day or 0.0) / DAY_S,
        eccentricity=initial.eccentricity_vector,
        inclination_rad=np.radians(initial.inclination_vector_deg or (0.0, 0.0)),
        centred=initial.longitude_deg is None,
    ).cartesian


def _from_file(
    found: FoundOrbit, initial: Initial, craft: Spacecraft, forces: ForceModel
) -> tuple[Array, Array | None, list[str]]:
    """The state and covariance at the start, and the notes on them."""
    orbit = found.orbit
    require_near_station(orbit.state, orbit.epoch, None, forces)
    propagator = Propagator(orbit.epoch, forces, craft.srp_m2)
    if orbit.element_set is not None:
        fit_days = FIT_DAYS if initial.fit_days is None else initial.fit_days
        orbit = orbit.fitted(propagator, craft.mass_kg, fit_days)
    state, notes = orbit.carried_to(found.start, propagator, craft.mass_kg)
    covariance = orbit.covariance.carried_to(found.start, state) if orbit.covariance else None
    notes += _overruled(orbit.properties_at(found.start), craft)
    return state, covariance, [f"{found.path.name}: {note}" for note in notes]


def _overruled(properties: dict[str, float], craft: Spacecraft) -> list[str]:
    """A note on the file's mass, area and radiation coefficient, where the scenario's differ."""
    keys = [
        key
        for key, value in properties.items()
        if not _is_propellant(key) and not math.isclose(value, getattr(craft, key), rel_tol=_SAME_VALUE)
    ]
    if not keys:
        return []
    stated = " and ".join(_PROPERTY_WORDS[key].format(properties[key]) for key in keys)
    used = " and ".join(f"{getattr(craft, key):g}" for key in keys)
    options = " ".join(f"--set spacecraft.{key}=none" for key in keys)
    verb = "is" if len(keys) == 1 else "are"
    return [f"it gives {stated}, but the scenario's {used} {verb} used. To take the file's, add {options}."]
