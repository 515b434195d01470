"""The orbit parameter message: one state, with its covariance and manoeuvres."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import InputError
from geo_mpc._formats.ccsds.block import Block
from geo_mpc._formats.ccsds.keplerian import KEPLERIAN_UNITS, keplerian_states
from geo_mpc._formats.covariance import Covariance, from_triangle, unread_note
from geo_mpc._formats.entry import require_earth
from geo_mpc._formats.ephemeris import StatedCovariance
from geo_mpc._formats.manoeuvre import Manoeuvre, UnreadManoeuvre
from geo_mpc._formats.orbit import TANK_NAME, TANK_PREFIX, Orbit, tank_key
from geo_mpc._formats.quantities import quantity
from geo_mpc._formats.rows import STATE_UNITS
from geo_mpc._formats.segment import Frame
from geo_mpc._physics.frames import frame_name
from geo_mpc._physics.time import Epoch, time_system

ORIGINATOR = "GEO-MPC"
AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_KEPLERIAN = ("SEMI_MAJOR_AXIS", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER")
COVARIANCE_UNITS = {
    f"C{AXES[row]}_{AXES[column]}": f"{STATE_UNITS[row]}*{STATE_UNITS[column]}"
    for row in range(6)
    for column in range(row + 1)
}
_LONGEST_BURN_S = 1e9
# An OPM has no field for the propellant, so those that geo_mpc writes carry it in a comment.
_PROPELLANT_COMMENT = re.compile(r"PROPELLANT (\d{1,7}\.\d+) KG")
_TANK_COMMENT = re.compile(rf"TANK ({TANK_NAME}) (\d{{1,7}}\.\d+) KG")
_FEED_COMMENT = re.compile(rf"FED BY TANK ({TANK_NAME})")
_VECTOR = " ".join([r"(-?\d{1,9}\.\d+)"] * 3)
MOMENTUM_COMMENT = re.compile(rf"WHEEL MOMENTUM IN RTN {_VECTOR} N\*M\*S")
_TORQUE_COMMENT = re.compile(rf"TORQUE IN RTN {_VECTOR} N\*M")


def opm_orbit(opm: Block) -> Orbit:
    frame, system = frame_and_time_system(opm)
    epoch = opm.epoch("EPOCH", system)
    state = frame.to_gcrf(np.array([epoch.tai_us]), _state(opm, frame))[0]
    properties, notes = opm.properties("MASS", "SOLAR_RAD_AREA")
    if is_ours(opm) and (comments := opm.comments_like(_PROPELLANT_COMMENT)):
        properties["propellant_kg"] = float(comments[0][1])
    if is_ours(opm):
        properties |= {tank_key(comment[1]): float(comment[2]) for comment in opm.comments_like(_TANK_COMMENT)}
    covariance = None
    if any(field.key in COVARIANCE_UNITS for field in opm.fields):
        try:
            stated = stated_covariance(opm, epoch, frame)
            covariance = Covariance.in_frame(stated.matrix, stated.frame, epoch, state, stated.frame_epoch)
        except InputError as error:
            notes += (unread_note(error),)
    manoeuvres = []
    unread = []
    blocks = _manoeuvre_blocks(opm)
    tanks = [comment[1] for comment in opm.comments_like(_FEED_COMMENT)]
    if len(tanks) != len(blocks):
        tanks = [""] * len(blocks)
        if any(key.startswith(TANK_PREFIX) for key in properties):
            notes += ("some manoeuvres lack their FED BY TANK comment, so none is taken from a named tank.",)
    torques_nm: list[Array | None] = [*commented_vectors(opm, _TORQUE_COMMENT)]
    if len(torques_nm) != len(blocks):
        torques_nm = [None] * len(blocks)
    for block, tank, torque_nm in zip(blocks, tanks, torques_nm, strict=True):
        ignition = None
        try:
            ignition = block.epoch("MAN_EPOCH_IGNITION", system)
            manoeuvres.append(replace(_manoeuvre(block, ignition), tank=tank, torque_nm=torque_nm))
        except InputError as error:
            unread.append(UnreadManoeuvre(ignition, str(error)))
    return Orbit(
        epoch,
        state,
        properties=properties,
        ours=is_ours(opm),
        momentum_nms=next(iter(commented_vectors(opm, MOMENTUM_COMMENT)), None) if is_ours(opm) else None,
        covariance=covariance,
        manoeuvres=tuple(manoeuvres),
        unread_manoeuvres=tuple(unread),
        notes=notes,
    )


def commented_vectors(block: Block, pattern: re.Pattern[str]) -> Array:
    """A row for each comment of this form."""
    return np.array([comment.groups() for comment in block.comments_like(pattern)], dtype=float).reshape(-1, 3)


def is_ours(header: Block) -> bool:
    """Whether geo_mpc wrote the message. Another tool may pass on our comments, but signs its own name."""
    return header.label("ORIGINATOR").upper() == ORIGINATOR


def frame_and_time_system(metadata: Block) -> tuple[Frame, str]:
    """Of an OPM, or of an OEM's segment."""
    require_earth(metadata.text("CENTER_NAME"))
    system = time_system(metadata.needed("TIME_SYSTEM").text)
    return metadata.frame(metadata.needed("REF_FRAME").text, "REF_FRAME_EPOCH", system), system


def stated_covariance(block: Block, epoch: Epoch, state_frame: Frame) -> StatedCovariance:
    """A lower triangle, as keywords or as an OEM's bare rows."""
    if block.rows:
        terms = [quantity(cell, "km**2") for row in block.rows for cell in (row.time, *row.cells)]
    else:
        terms = [block.number(key, unit) for key, unit in COVARIANCE_UNITS.items()]
    frame = block.text("COV_REF_FRAME", state_frame.name)
    frame_epoch = None
    with suppress(InputError):  # It may be orbit-relative.
        if frame_name(frame) == state_frame.name:
            frame_epoch = state_frame.epoch
    return StatedCovariance(epoch, from_triangle(np.array(terms)), frame, frame_epoch)


def _state(opm: Block, frame: Frame) -> Array:
    """One row, from the state vector or, failing that, from the Keplerian elements."""
    if all(map(opm.has, AXES)) or not opm.has("SEMI_MAJOR_AXIS"):
        return np.array([list(map(opm.number, AXES, STATE_UNITS))])
    anomaly = "MEAN_ANOMALY" if opm.has("MEAN_ANOMALY") else "TRUE_ANOMALY"
    elements = np.array([list(map(opm.number, (*_KEPLERIAN, anomaly), KEPLERIAN_UNITS))])
    return keplerian_states(elements, frame, opm, true_anomaly=anomaly == "TRUE_ANOMALY")


def _manoeuvre_blocks(opm: Block) -> list[Block]:
    """A manoeuvre ends where one of its keywords comes again, or the keyword that opened the first does."""
    fields = [field for field in opm.fields if field.key.startswith("MAN_")]
    blocks: list[Block] = []
    for field in fields:
        if field.key == fields[0].key or any(field.key == earlier.key for earlier in blocks[-1].fields):
            blocks.append(Block())
        blocks[-1].fields.append(field)
    return blocks


def _manoeuvre(block: Block, ignition: Epoch) -> Manoeuvre:
    duration_s = block.number("MAN_DURATION", "s") if block.has("MAN_DURATION") else 0.0
    if not 0 <= duration_s < _LONGEST_BURN_S:
        raise InputError(f"the manoeuvre at {ignition} has an impossible duration. Fix it.")
    delta_v_mps = np.array([block.number(f"MAN_DV_{axis}", "km/s") for axis in (1, 2, 3)])
    # The standard's sign is negative, but no burn adds mass.
    propellant_kg = abs(block.number("MAN_DELTA_MASS", "kg")) if block.has("MAN_DELTA_MASS") else 0.0
    return Manoeuvre(ignition, duration_s, block.needed("MAN_REF_FRAME").text, delta_v_mps, propellant_kg)
