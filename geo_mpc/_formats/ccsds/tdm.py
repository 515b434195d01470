"""The tracking data message (CCSDS 503.0-B-2): ranges and angles, in SI and with their corrections applied."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import erfa
import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import InputError
from geo_mpc._formats.ccsds.block import Block
from geo_mpc._formats.ccsds.syntax import Message
from geo_mpc._formats.quantities import si_scale
from geo_mpc._formats.rows import Row, read_numbers, read_times_us
from geo_mpc._physics.frames import EARTH_FIXED_FRAMES, frame_name
from geo_mpc._physics.time import time_system

TDM_MARK = re.compile(r"CCSDS_TDM_VERS|PARTICIPANT_1\s*[=>]", re.IGNORECASE)
_ANGLE_KINDS = {
    "AZEL": {"ANGLE_1": "azimuth", "ANGLE_2": "elevation"},
    "RADEC": {"ANGLE_1": "right_ascension", "ANGLE_2": "declination"},
}
_USED_KEYS = ("RANGE", "ANGLE_1", "ANGLE_2")
# From the ground, a geosynchronous satellite is never nearer or farther than this. Twice the one exceeds the other.
_NEAREST_M = 30e6
_FARTHEST_M = 50e6
_MIN_MODULUS_TOLERANCES = 4  # With a shorter modulus, the daily motion could reach the next multiple.
_AGAIN = "Fix it, or export the file again."


@dataclass(frozen=True)
class Track:
    """One kind of measurement from one segment."""

    kind: str
    times_us: Array
    """Epoch.tai_us of each tag, as at the antenna."""
    values: Array
    """Angles (rad), or ranges (m). A two-way range is half of the round trip."""
    frame: str = ""
    """Of a right ascension or declination."""


@dataclass(frozen=True)
class TrackingSegment:
    """Its values are read only on demand, so a fault in another satellite's does no harm."""

    metadata: Block
    rows: dict[str, list[Row]]
    """By keyword."""

    @property
    def line(self) -> int:
        return self.metadata.fields[0].line if self.metadata.fields else 1

    @property
    def degraded(self) -> bool:
        return self.metadata.text("DATA_QUALITY").upper() == "DEGRADED"

    @property
    def used_keys(self) -> list[str]:
        return [key for key in _USED_KEYS if key in self.rows]

    @property
    def path(self) -> list[str]:
        """The participants' names, in the order in which the signal reaches them."""
        return [self._participant(number) for number in self._path_numbers()]

    @property
    def legs_after_tag(self) -> int:
        """How many legs the signal has still to travel at a time tag."""
        reference = self.metadata.text("TIMETAG_REF", "RECEIVE").upper()
        if reference not in ("RECEIVE", "TRANSMIT"):
            raise InputError(f"line {self.line}: TIMETAG_REF is {reference[:40]}. Give RECEIVE or TRANSMIT.")
        return len(self.path) - 1 if reference == "TRANSMIT" else 0

    def tracks(self, expected_range_m: float, tolerance_m: float) -> Iterator[Track]:
        """The expected one-way range, which is good to the tolerance, resolves the ambiguity of a RANGE_MODULUS."""
        system = time_system(self.metadata.needed("TIME_SYSTEM").text)
        sender, *_, receiver = self._path_numbers()
        if self.legs_after_tag:
            delay_s = self._number(f"TRANSMIT_DELAY_{sender}", "s")
        else:
            delay_s = -self._number(f"RECEIVE_DELAY_{receiver}", "s")
        if abs(delay_s) > 1:
            raise InputError(f"line {self.line}: the segment's delay is over a second. Give delays in seconds.")
        for key in self.used_keys:
            times_us = read_times_us(self.rows[key], system) + round(delay_s * 1e6)
            if key == "RANGE":
                yield Track("range", times_us, self._ranges_m(expected_range_m, tolerance_m))
            else:
                yield self._angles(key, times_us)

    def _participant(self, number: str) -> str:
        # A field that says UNKNOWN counts as blank, but the standard allows it as a name.
        if not any(field.key == f"PARTICIPANT_{number}" for field in self.metadata.fields):
            raise InputError(f"line {self.line}: the segment has no PARTICIPANT_{number}. {_AGAIN}")
        return self.metadata.text(f"PARTICIPANT_{number}", "UNKNOWN")

    def _path_numbers(self) -> list[str]:
        if self.metadata.text("MODE", "SEQUENTIAL").upper() != "SEQUENTIAL":
            raise InputError(f"line {self.line}: only MODE = SEQUENTIAL is supported. Remove this segment.")
        if "RANGE" in self.rows and not self.metadata.has("PATH"):
            raise InputError(f"line {self.line}: the segment has ranges but no PATH. Add one, such as PATH = 1,2,1.")
        numbers = re.findall(r"\d+", self.metadata.text("PATH", "2,1"))
        if len(numbers) < 2:
            raise InputError(f"line {self.line}: PATH needs two participants or more, as in PATH = 1,2,1.")
        return numbers

    def _number(self, key: str, unit: str) -> float:
        return self.metadata.number(key, unit) if self.metadata.has(key) else 0.0

    def _owed(self, key: str, unit: str) -> float:
        """What is still to be added of a correction."""
        correction = self._number(f"CORRECTION_{key}", unit)
        applied = self.metadata.text("CORRECTIONS_APPLIED").upper()
        if correction and applied not in ("YES", "NO"):
            raise InputError(f"line {self.line}: CORRECTION_{key} needs CORRECTIONS_APPLIED = YES or NO. Add it.")
        return correction if applied == "NO" else 0.0

    def _values(self, key: str, unit: str) -> Array:
        return read_numbers(self.rows[key], [unit])[:, 0] + self._owed(key, unit)

    def _ranges_m(self, expected_m: float, tolerance_m: float) -> Array:
        unit = self.metadata.text("RANGE_UNITS", "km").lower()
        try:
            si_scale(unit, "s" if unit == "s" else "km")
        except InputError:
            raise InputError(f"line {self.line}: RANGE_UNITS is {unit[:20]}. Convert the ranges to km or s.") from None
        to_metres = erfa.CMPS if unit == "s" else 1.0
        ranges_m = to_metres * self._values("RANGE", unit)
        numbers = self._path_numbers()
        legs = len(numbers) - 1
        delays_s = [self._number(f"TRANSMIT_DELAY_{number}", "s") for number in numbers[:-1]]
        delays_s += [self._number(f"RECEIVE_DELAY_{number}", "s") for number in numbers[1:]]
        delay_m = erfa.CMPS * sum(delays_s) / legs
        if 0 < (modulus_m := to_metres * self._number("RANGE_MODULUS", unit)) < 2 * _FARTHEST_M:
            ranges_m = self._resolved_m(ranges_m, modulus_m, legs, expected_m + delay_m, tolerance_m)
        # The standard lets a two-way range be the round trip or half of it. At this height its size tells which.
        if legs == 2 and np.median(ranges_m) > _FARTHEST_M:
            ranges_m = ranges_m / 2
        ranges_m = ranges_m - delay_m
        if not _NEAREST_M < np.median(ranges_m) < _FARTHEST_M:
            raise InputError(
                f"line {self.line}: the segment's ranges, of about {np.median(ranges_m) / 1e3:.6g} km, are not those "
                "of a geostationary satellite. Check RANGE_UNITS, PATH and the delays."
            )
        return ranges_m

    def _resolved_m(self, values_m: Array, modulus_m: float, legs: int, expected_m: float, tolerance_m: float) -> Array:
        """One-way ranges, with the multiple of the modulus added that brings each nearest to the expected range.

        The values may be of one leg or of all, so just one of those readings must agree with that range.
        """
        agreeing = []
        for divisor in {1, legs}:
            step_m = modulus_m / divisor
            ranges_m = values_m / divisor + step_m * np.rint((expected_m - values_m / divisor) / step_m)
            if abs(np.median(ranges_m) - expected_m) < tolerance_m:
                agreeing.append(ranges_m)
        if not agreeing:
            raise InputError(
                f"line {self.line}: no multiple of RANGE_MODULUS brings the ranges near those of the slot. Check "
                "RANGE_UNITS, the station's place and station.longitude_deg, or export whole ranges."
            )
        if len(agreeing) > 1 or modulus_m < _MIN_MODULUS_TOLERANCES * tolerance_m:
            raise InputError(
                f"line {self.line}: RANGE_MODULUS leaves the ranges ambiguous, even with the slot known. Export whole "
                "ranges or, if the box is wider than it need be, narrow it."
            )
        return agreeing[0]

    def _angles(self, key: str, times_us: Array) -> Track:
        angle_type = self.metadata.text("ANGLE_TYPE", "missing").upper()
        if angle_type not in _ANGLE_KINDS:
            raise InputError(f"line {self.line}: ANGLE_TYPE is {angle_type[:20]}. Give angles as AZEL or RADEC.")
        for aberration in ("ABERRATION_YEARLY", "ABERRATION_DIURNAL"):
            if self._owed(aberration, "deg"):
                raise InputError(
                    f"line {self.line}: CORRECTION_{aberration} is not applied, and has no direction by which to "
                    "apply it. Export angles that are corrected."
                )
        frame = ""
        if angle_type == "RADEC":
            frame = frame_name(self.metadata.needed("REFERENCE_FRAME").text)
            if frame in EARTH_FIXED_FRAMES:
                raise InputError(f"line {self.line}: RADEC needs an inertial REFERENCE_FRAME. Export it in ICRF.")
        return Track(_ANGLE_KINDS[angle_type][key], times_us, self._values(key, "deg"), frame)


def tdm_segments(message: Message) -> list[TrackingSegment]:
    segments: list[TrackingSegment] = []
    for block in message.blocks:
        if block.kind == "META":
            segments.append(TrackingSegment(block, defaultdict(list)))
            continue
        for key, row in _rows(block):
            if not segments:
                raise InputError(f"line {row.line}: there is no META_START before these data. {_AGAIN}")
            segments[-1].rows[key].append(row)
    return segments


def _rows(block: Block) -> Iterator[tuple[str, Row]]:
    """Each keyword of a KVN data section or an XML observation, with its time and value."""
    if block.kind == "DATA" and block.rows:
        raise InputError(f"line {block.rows[0].line}: it should be KEYWORD = time value. {_AGAIN}")
    for field in block.fields:
        if field.key in ("COMMENT", "EPOCH"):
            continue
        if block.kind == "OBSERVATION":
            yield field.key, Row(field.line, block.needed("EPOCH").text, [field.text])
        elif block.kind == "DATA" or field.key in _USED_KEYS:
            row = Row.split(field.line, field.text or "?")
            if field.key in _USED_KEYS and len(row.cells) != 1:
                raise InputError(f"line {field.line}: {field.key} needs a time and one number. {_AGAIN}")
            yield field.key, row
