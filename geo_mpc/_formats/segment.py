"""A run of an ephemeris's samples with no jump in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_RATE_RADPS, HOUR_S
from geo_mpc._core.errors import InputError
from geo_mpc._physics.frames import FRAMES_OF_DATE, frame_name, gcrf_transforms, is_of_epoch
from geo_mpc._physics.time import Epoch

# For a velocity from positions: the polynomial's degree, and the samples that it is fitted to.
_DEGREE = 6
_MIN_POSITIONS = 4
_USUAL_POSITIONS = 9
_USUAL_SPAN_S = 2 * HOUR_S
_WIDEST_SPACING_S = 2 * HOUR_S


@dataclass(frozen=True)
class Frame:
    """An Earth-centred frame. One of date may be frozen at an epoch."""

    name: str
    epoch: Epoch | None = None

    @classmethod
    def named(cls, text: str, epoch: Epoch | None = None) -> "Frame":
        name = frame_name(text)
        if epoch is None and is_of_epoch(text):
            raise InputError(f"frame {text} needs its epoch. Add it, or export the orbit in GCRF.")
        return cls(name, epoch if name in FRAMES_OF_DATE else None)

    def to_gcrf(self, times_us: Array, values: Array) -> Array:
        """Rows of positions, or of positions and velocities, at times given as Epoch.tai_us."""
        if self.epoch is None:
            transforms = gcrf_transforms(self.name, Epoch(int(times_us[0])), (times_us - times_us[0]) / 1e6)
        else:
            transforms = gcrf_transforms(self.name, self.epoch, [0.0], frozen=True)
        size = values.shape[1]
        return np.vecdot(transforms[:, :size, :size], values[:, None])


@dataclass(frozen=True)
class Segment:
    frame: Frame
    times_us: Array
    """Epoch.tai_us of each sample, rising."""
    values: Array
    """Rows of position (m) and, if the file has it, velocity (m/s), in the frame."""
    usable_start: Epoch | None = None
    usable_stop: Epoch | None = None
    end_amounts_kg: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """mass_kg and propellant_kg at the first and last samples, if the file gives them."""
    momenta_nms: Array | None = None
    """The wheels' RTN momentum at each sample, if the file gives it."""

    def epoch(self, index: int) -> Epoch:
        return Epoch(int(self.times_us[index]))

    @property
    def start(self) -> Epoch:
        return max(self.epoch(0), self.usable_start or self.epoch(0))

    @property
    def stop(self) -> Epoch:
        return min(self.epoch(-1), self.usable_stop or self.epoch(-1))

    def in_gcrf(self, indices: Array) -> Array:
        return self.frame.to_gcrf(self.times_us[indices], self.values[indices])

    def state(self, index: int) -> tuple[Array, float]:
        """The GCRF state of a sample, and the likely error (m/s) of its velocity if that had to be derived."""
        sample = self.in_gcrf(np.array([index]))[0]
        if len(sample) == 6:
            return sample, 0.0
        offsets_s = (self.times_us - self.times_us[index]) / 1e6
        nearest = np.argsort(abs(offsets_s), kind="stable")
        # A span of hours averages out the rounding of closely spaced samples.
        spans_s = np.maximum.accumulate(offsets_s[nearest]) - np.minimum.accumulate(offsets_s[nearest])
        chosen = nearest[: max(_USUAL_POSITIONS, np.count_nonzero(spans_s <= _USUAL_SPAN_S))]
        if len(chosen) < _MIN_POSITIONS or np.ptp(offsets_s[chosen]) > _WIDEST_SPACING_S * (len(chosen) - 1):
            raise InputError(
                f"it has positions only, and too few near {self.epoch(index)} to give a velocity. "
                f"Export velocities too, or at least {_MIN_POSITIONS} positions that are no more than "
                f"{_WIDEST_SPACING_S / HOUR_S:g} hours apart."
            )
        velocity_mps, error_mps = _velocity(offsets_s[chosen], self.in_gcrf(chosen))
        return np.concatenate([sample, velocity_mps]), error_mps


def _velocity(times_s: Array, positions_m: Array) -> tuple[Array, float]:
    """At the first sample, whose time is zero. The error is the change that a lower degree makes."""
    # Seen from axes that turn with the Earth, the satellite hardly moves, and a polynomial follows it well.
    cos = np.cos(EARTH_RATE_RADPS * times_s)
    sin = np.sin(EARTH_RATE_RADPS * times_s)
    x_m, y_m, z_m = positions_m.T
    turning_m = np.column_stack([cos * x_m + sin * y_m, cos * y_m - sin * x_m, z_m]) - positions_m[0]
    scale_s = abs(times_s).max()
    degree = min(_DEGREE, len(times_s) - 1)
    rate_mps = np.polynomial.polynomial.polyfit(times_s / scale_s, turning_m, degree)[1] / scale_s
    rougher_mps = np.polynomial.polynomial.polyfit(times_s / scale_s, turning_m, degree - 1)[1] / scale_s
    velocity_mps = rate_mps + np.cross([0.0, 0.0, EARTH_RATE_RADPS], positions_m[0])
    return velocity_mps, float(np.linalg.norm(rate_mps - rougher_mps))


def split_segments(frame: Frame, lines: Sequence[int], times_us: Array, values: Array) -> list[Segment]:
    """The samples as segments. A time that comes twice, with another state, marks a jump."""
    if (np.diff(times_us) < 0).any():
        if (np.diff(times_us) <= 0).all():  # It was propagated backwards.
            return split_segments(frame, lines[::-1], times_us[::-1], values[::-1])
        line = lines[int(np.argmax(np.diff(times_us) < 0)) + 1]
        raise InputError(f"line {line}: its time is before that of the state above. Fix it, or sort the states.")
    repeats = (np.diff(times_us) == 0) & (np.diff(values, axis=0) == 0).all(axis=1)
    kept = np.flatnonzero(np.append(True, ~repeats))
    jumps = np.flatnonzero(np.diff(times_us[kept]) == 0) + 1
    return [Segment(frame, times_us[part], values[part]) for part in np.split(kept, jumps)]


def usable_parts(segments: Sequence[Segment], start: Epoch | None, stop: Epoch | None) -> list[Segment]:
    """The segments that reach into a stated span, held to it."""
    held = [replace(segment, usable_start=start, usable_stop=stop) for segment in segments]
    usable = [segment for segment in held if segment.start <= segment.stop]
    if not usable:
        raise InputError(f"the segment from {segments[0].epoch(0)} has no usable span. Fix its USEABLE times.")
    return usable
