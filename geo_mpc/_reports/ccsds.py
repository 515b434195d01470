"""A flight as CCSDS messages (502.0-B-2, in KVN): its path as an OEM, and its start and burns as an OPM."""

import re
import unicodedata
import warnings

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import GeoMpcWarning, InputError
from geo_mpc._core.writing import creation_time
from geo_mpc._formats.ccsds.opm import AXES, COVARIANCE_UNITS, ORIGINATOR
from geo_mpc._physics.frames import gcrf_transforms
from geo_mpc._physics.momentum import momentum_between
from geo_mpc._reports.covariance import state_covariances
from geo_mpc._reports.ephemeris import HERMITE_DEGREE, segment_times_s, states_at
from geo_mpc._scenario.burn_table import TORQUE_COLUMNS, steering_columns
from geo_mpc._scenario.burns import commanded_directions
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.tanks import left_kg, supplies
from geo_mpc._simulation.flight import Flight

EXPORT_FRAMES = ("GCRF", "EME2000")
_OEM_ROW = "%s %.9f %.9f %.9f %.12f %.12f %.12f\n"
# A covariance is nearly singular after a few days, so it needs all the digits to stay positive definite.
_OEM_COVARIANCE = "EPOCH = %s\nCOV_REF_FRAME = %s\n" + "".join(" ".join(["%.15e"] * n) + "\n" for n in range(1, 7))
_MOMENTUM_COMMENT = "COMMENT WHEEL MOMENTUM IN RTN %.4f %.4f %.4f N*M*S\n"
_TORQUE_COMMENT = "COMMENT TORQUE IN RTN %.9f %.9f %.9f N*M\n"
_LATIN_LETTER = re.compile(r"LATIN (CAPITAL|SMALL) (?:LETTER|LIGATURE) (?:DOTLESS |SHARP )?([A-Z]{1,2})\b")


def export_frame(name: object) -> str:
    """The standard name of a frame in which an ephemeris can be written."""
    frame = str(name).strip().upper()
    frame = "EME2000" if frame == "J2000" else frame
    if frame not in EXPORT_FRAMES:
        raise InputError(f"frame: an ephemeris cannot be written in {str(name)[:40]!r}. Give GCRF or EME2000.")
    return frame


def oem_text(flight: Flight, frame: str = "GCRF", with_covariance: bool = False) -> str:
    """The frame is one of EXPORT_FRAMES. The covariance is given at every state, in that frame."""
    scenario = flight.scenario
    path = flight.trajectory
    segments_s = segment_times_s(flight)
    times_s = np.concatenate(segments_s)
    dates = _dates(scenario, times_s)
    masses_kg = np.interp(times_s, path.times_s, path.mass_kg)
    # Both frames are inertial, so one constant rotation serves every time.
    rotation = gcrf_transforms(frame, scenario.epoch, [0.0])[0].T
    states_km = states_at(path, times_s) @ rotation.T / 1e3
    blocks = []
    if with_covariance:
        covariances_km2 = rotation @ state_covariances(flight, times_s) @ rotation.T / 1e6
        triangles = covariances_km2[:, *np.tril_indices(len(AXES))].tolist()
        blocks = [_OEM_COVARIANCE % (date, frame, *terms) for date, terms in zip(dates, triangles, strict=True)]
    rows = [_OEM_ROW % cells for cells in zip(dates, *states_km.T.tolist(), strict=True)]
    amounts_kg = _amounts_kg(flight, times_s, masses_kg)
    momenta = _momentum_comments(flight, times_s)
    metadata = _metadata(scenario, frame)
    parts = [_header("OEM")]
    first = 0
    for segment_s in segments_s:
        last = first + len(segment_s) - 1
        comments = "".join(
            f"COMMENT {word} FROM {kg[first]:.6f} TO {kg[last]:.6f} KG\n" for word, kg in amounts_kg.items()
        )
        parts.append(
            f"META_START\n{comments}{metadata}"
            f"START_TIME = {dates[first]}\nSTOP_TIME = {dates[last]}\n"
            f"INTERPOLATION = HERMITE\nINTERPOLATION_DEGREE = {HERMITE_DEGREE}\nMETA_STOP\n\n"
        )
        parts += [*momenta[first : last + 1], *rows[first : last + 1], "\n"]
        if blocks:
            parts += ["COVARIANCE_START\n", *blocks[first : last + 1], "COVARIANCE_STOP\n\n"]
        first = last + 1
    return "".join(parts)


def opm_text(flight: Flight) -> str:
    scenario = flight.scenario
    parts = [_opm_start(scenario, flight.trajectory.state(0).cartesian)]
    names = {thruster.name: _ascii(thruster.name) for thruster in scenario.thrusters}
    tanks = scenario.spacecraft.tanks or ()
    feeds = {name: f"COMMENT FED BY TANK {tank.name}\n" for tank in tanks for name in tank.feeds}
    dates = _dates(scenario, [burn.start_s for burn in flight.burns])
    directions = commanded_directions(flight.burns, scenario.thrusters)
    delta_vs_kmps = (flight.burn_delta_v_mps[:, None] / 1e3 * directions).tolist()
    torques = _torque_comments(flight)
    propellants_kg = flight.burn_propellant_kg.tolist()
    manoeuvres = zip(flight.burns, dates, delta_vs_kmps, propellants_kg, torques, strict=True)
    for burn, date, delta_v_kmps, propellant_kg, torque in manoeuvres:
        if propellant_kg > 0:  # A missed burn is no manoeuvre.
            parts.append(
                f"\nCOMMENT Thruster {names[burn.thruster]}, {burn.thrust_n:.9g} N\n{feeds.get(burn.thruster, '')}"
                f"{torque}MAN_EPOCH_IGNITION = {date}\n"
                f"MAN_DURATION = {burn.duration_s:.6f} [s]\nMAN_DELTA_MASS = {-propellant_kg:.11e} [kg]\n"
                "MAN_REF_FRAME = RTN\n"
            )
            parts += [f"MAN_DV_{k} = {part:.11e} [km/s]\n" for k, part in enumerate(delta_v_kmps, 1)]
    return "".join(parts)


def estimate_opm_text(scenario: Scenario, remark: str) -> str:
    """The scenario's initial state, with its covariance."""
    initial = scenario.initial
    state = np.ravel([initial.position_m, initial.velocity_mps])
    terms_km2 = np.array(initial.covariance)[np.tril_indices(len(AXES))] / 1e6
    parts = [_opm_start(scenario, state, f"COMMENT {_ascii(remark)}\n"), "\nCOV_REF_FRAME = GCRF\n"]
    parts += [f"{key} = {term:.15e}\n" for key, term in zip(COVARIANCE_UNITS, terms_km2, strict=True)]
    return "".join(parts)


def _opm_start(scenario: Scenario, state: Array, comment: str = "") -> str:
    """An OPM as far as the spacecraft's parameters."""
    craft = scenario.spacecraft
    state_km = state / 1e3
    parts = [_header("OPM"), _metadata(scenario), f"\n{comment}EPOCH = {_dates(scenario, [0.0])[0]}\n"]
    parts += [f"{axis} = {value:.9f} [km]\n" for axis, value in zip("XYZ", state_km[:3], strict=True)]
    parts += [f"{axis}_DOT = {value:.12f} [km/s]\n" for axis, value in zip("XYZ", state_km[3:], strict=True)]
    parts.append("\n" if craft.propellant_kg is None else f"\nCOMMENT PROPELLANT {craft.propellant_kg:.6f} KG\n")
    parts += [f"COMMENT TANK {tank.name} {tank.propellant_kg:.6f} KG\n" for tank in craft.tanks or ()]
    if scenario.momentum:
        parts.append(_MOMENTUM_COMMENT % scenario.momentum.initial_nms)
    parts.append(
        f"MASS = {craft.mass_kg:.6f} [kg]\nSOLAR_RAD_AREA = {craft.srp_area_m2:.6f} [m**2]\n"
        f"SOLAR_RAD_COEFF = {craft.srp_coefficient:.6f}\n"
    )
    return "".join(parts)


def _amounts_kg(flight: Flight, times_s: Array, masses_kg: Array) -> dict[str, Array]:
    """The mass and each tank's propellant at these times. An OEM has no keywords for them, so they go in comments."""
    amounts_kg = {"MASS": masses_kg}
    for tank in supplies(flight.scenario):
        word = f"TANK {tank.name}" if tank.name else "PROPELLANT"
        amounts_kg[word] = np.maximum(left_kg(flight.scenario, tank, flight.burns, times_s), 0.0)
    return amounts_kg


def _momentum_comments(flight: Flight, times_s: Array) -> list[str]:
    """A comment for each time, or none if there are no wheels."""
    if flight.momentum_nms is None:
        return []
    momenta_nms = momentum_between(flight.trajectory.times_s, flight.momentum_nms, times_s)
    return [_MOMENTUM_COMMENT % tuple(row) for row in momenta_nms.tolist()]


def _torque_comments(flight: Flight) -> list[str]:
    """A comment for each burn. They are all empty if the burn table has no torque either."""
    columns = steering_columns(flight.burns, flight.scenario)
    if not columns:
        return [""] * len(flight.burns)
    return [_TORQUE_COMMENT % row for row in zip(*(columns[name] for name in TORQUE_COLUMNS), strict=True)]


def _header(kind: str) -> str:
    created = f"{creation_time():%Y-%m-%dT%H:%M:%S}"
    return f"CCSDS_{kind}_VERS = 2.0\nCREATION_DATE = {created}\nORIGINATOR = {ORIGINATOR}\n\n"


def _metadata(scenario: Scenario, frame: str = "GCRF") -> str:
    craft = scenario.spacecraft
    name = _identity("OBJECT_NAME", craft.name or scenario.name, "spacecraft.name")
    designator = _identity("OBJECT_ID", craft.designator or "", "spacecraft.designator")
    return f"{name}{designator}CENTER_NAME = EARTH\nREF_FRAME = {frame}\nTIME_SYSTEM = UTC\n"


def _identity(keyword: str, name: str, key: str) -> str:
    """A line by which the recipient identifies the satellite, so the user is told if it cannot be read."""
    if not _latin(name).isascii():
        warnings.warn(
            f"CCSDS messages are ASCII, so {keyword} gives {name!r} as {_ascii(name)}. Set {key} in Latin letters.",
            GeoMpcWarning,
            stacklevel=2,
        )
    return f"{keyword} = {_ascii(name)}\n"


def _dates(scenario: Scenario, times_s: "list[float] | np.ndarray") -> list[str]:
    return [text[:-1] for text in scenario.epoch.iso(times_s)]


def _ascii(name: str) -> str:
    """KVN is ASCII, and its square brackets mean a unit. Other scripts become code points, so names stay distinct."""
    escaped = _latin(name).encode("ascii", "backslashreplace").decode()
    return escaped[:100].replace("[", "(").replace("]", ")").strip() or "UNKNOWN"


def _latin(name: str) -> str:
    """The name with plain dashes, and with its Latin letters stripped of their accents and strokes."""
    plain = []
    for character in unicodedata.normalize("NFKC", name):
        if letter := _LATIN_LETTER.match(unicodedata.name(character, "")):
            plain.append(letter[2] if letter[1] == "CAPITAL" else letter[2].lower())
        elif not unicodedata.combining(character):
            plain.append("-" if unicodedata.category(character) == "Pd" else character)
    return "".join(plain)
