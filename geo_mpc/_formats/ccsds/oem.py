"""The orbit ephemeris message."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from geo_mpc._formats.ccsds.block import Block
from geo_mpc._formats.ccsds.opm import (
    AXES,
    MOMENTUM_COMMENT,
    commented_vectors,
    frame_and_time_system,
    stated_covariance,
)
from geo_mpc._formats.ccsds.syntax import Message
from geo_mpc._formats.ephemeris import Ephemeris, StatedCovariance
from geo_mpc._formats.orbit import TANK_NAME, tank_key
from geo_mpc._formats.rows import STATE_UNITS, Row, read_numbers, read_times_us
from geo_mpc._formats.segment import Segment, split_segments, usable_parts

# An OEM has no field for the mass or the propellant, so those that geo_mpc writes carry them in comments.
_AMOUNT_COMMENT = re.compile(r"(MASS|PROPELLANT) FROM (\d+\.\d+) TO (\d+\.\d+) KG")
_TANK_COMMENT = re.compile(rf"TANK ({TANK_NAME}) FROM (\d+\.\d+) TO (\d+\.\d+) KG")


def oem_segments(message: Message) -> list[list[Block]]:
    """Each segment's blocks, with its metadata first."""
    segments: list[list[Block]] = [[]]
    for block in message.blocks:
        if block.kind == "META":
            segments.append([])
        segments[-1].append(block)
    # The header is no segment, unless the first META_START is missing.
    return segments if segments[0][0].has("REF_FRAME") else segments[1:]


def oem_ephemeris(segments: list[list[Block]], ours: bool) -> Ephemeris:
    read = [segment for blocks in segments for segment in _segments(blocks, ours)]
    return Ephemeris(read, covariances=partial(_covariances, segments), ours=ours)


def _segments(blocks: list[Block], ours: bool) -> list[Segment]:
    metadata = blocks[0]
    frame, system = frame_and_time_system(metadata)
    rows = [row for block in blocks if block.kind != "COVARIANCE" for row in block.rows]
    rows += [_xml_row(block) for block in blocks if block.kind == "STATE"]
    if not rows:
        return []
    lines = [row.line for row in rows]
    parts = split_segments(frame, lines, read_times_us(rows, system), read_numbers(rows, STATE_UNITS))
    amounts_kg = {
        f"{word.lower()}_kg": (float(first), float(last))
        for word, first, last in (comment.groups() for comment in metadata.comments_like(_AMOUNT_COMMENT))
        if ours or word == "MASS"
    }
    for name, first, last in (comment.groups() for comment in metadata.comments_like(_TANK_COMMENT) if ours):
        amounts_kg[tank_key(name)] = (float(first), float(last))
    if len(parts) == 1:
        # The data begin with a comment on the wheels for each state. If some are lost, the rest cannot be dated.
        momenta_nms = np.vstack([commented_vectors(block, MOMENTUM_COMMENT) for block in blocks])
        is_dated = ours and len(momenta_nms) == len(parts[0].times_us)
        parts = [replace(parts[0], end_amounts_kg=amounts_kg, momenta_nms=momenta_nms if is_dated else None)]
    start = metadata.optional_epoch("USEABLE_START_TIME", system)
    stop = metadata.optional_epoch("USEABLE_STOP_TIME", system)
    return usable_parts(parts, start, stop)


def _xml_row(state: Block) -> Row:
    epoch = state.needed("EPOCH")
    return Row(epoch.line, epoch.text, [state.needed(axis).text for axis in AXES])


def _covariances(segments: list[list[Block]]) -> list[StatedCovariance]:
    covariances = []
    for metadata, *data in segments:
        for block in data:
            if block.kind == "COVARIANCE" and (block.rows or block.has("EPOCH")):
                frame, system = frame_and_time_system(metadata)
                covariances.append(stated_covariance(block, block.epoch("EPOCH", system), frame))
    return covariances
