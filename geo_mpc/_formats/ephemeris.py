"""A satellite's samples from an OEM, OCM, STK or SP3 file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._formats.covariance import Covariance, unread_note
from geo_mpc._formats.orbit import Orbit
from geo_mpc._formats.segment import Segment
from geo_mpc._physics.elements import to_cartesian
from geo_mpc._physics.time import Epoch
from geo_mpc._physics.trajectory import State

_ROUNDING_S = 0.001  # A start that was typed to the millisecond still finds the ephemeris's first or last state.
_GOOD_VELOCITY_MPS = 0.002  # This much moves the longitude by 0.005° in a week.


@dataclass(frozen=True)
class StatedCovariance:
    """A matrix in SI, in a frame that may be orbit-relative."""

    epoch: Epoch
    matrix: Array
    frame: str
    frame_epoch: Epoch | None = None


@dataclass(frozen=True)
class Ephemeris:
    segments: Sequence[Segment]
    properties: dict[str, float] = field(default_factory=dict)
    covariances: Callable[[], Sequence[StatedCovariance]] = tuple
    """Reads them on demand, as a fault in them is no reason to refuse the states."""
    notes: tuple[str, ...] = ()
    ours: bool = False

    def __post_init__(self) -> None:
        if not self.segments:
            raise InputError("the ephemeris has no states. Export the file again.")

    @property
    def epoch(self) -> Epoch:
        """The first usable time."""
        return min(segment.start for segment in self.segments)

    def samples(self, origin: Epoch) -> tuple[Array, Array]:
        """Every usable sample in order: seconds after the origin, and rows of GCRF position (m).

        Where segments share a time, the later segment's sample is kept.
        """
        times_us = []
        positions_m = []
        for segment in sorted(self.segments, key=lambda segment: segment.start)[::-1]:
            usable = (segment.times_us >= segment.start.tai_us) & (segment.times_us <= segment.stop.tai_us)
            times_us.append(segment.times_us[usable])
            positions_m.append(segment.in_gcrf(np.arange(len(usable)))[usable, :3])
        unique_us, firsts = np.unique(np.concatenate(times_us), return_index=True)
        return (unique_us - origin.tai_us) / 1e6, np.concatenate(positions_m)[firsts]

    def orbit(self, at: Epoch | None = None, end: bool = False) -> Orbit:
        """The last state that is not after the wanted time, with the next, both from one segment."""
        first = self.epoch
        last = max(segment.stop for segment in self.segments)
        wanted = at or (last if end else first)
        if -_ROUNDING_S <= wanted - first < 0:
            wanted = first
        if 0 < wanted - last <= _ROUNDING_S:
            wanted = last
        if first == last < wanted:  # A single state is flown to the start, as an OPM's is.
            return replace(self.orbit(), usable=wanted)
        segment = self._holding(wanted)
        if segment is None:
            where = "in a gap between the segments of" if first < wanted < last else "outside"
            raise InputError(
                f"mission.start, {wanted}, lies {where} the ephemeris, which runs from {first} to {last}. "
                "Start at a time that it covers."
            )
        index = int(np.searchsorted(segment.times_us, wanted.tai_us, side="right")) - 1
        orbit = self._sample(segment, index)
        if orbit.epoch < wanted:
            if segment.epoch(index + 1) - orbit.epoch > DAY_S:
                raise InputError(f"the states around {wanted} are over a day apart. Start at {orbit.epoch}.")
            orbit = replace(orbit, following=self._sample(segment, index + 1))
        orbit = replace(orbit, usable=wanted, ours=self.ours, notes=self.notes + orbit.notes)
        try:
            return replace(orbit, covariance=self._covariance_near(wanted))
        except InputError as error:
            return replace(orbit, notes=(*orbit.notes, unread_note(error)))

    def _holding(self, epoch: Epoch) -> Segment | None:
        """Where two segments meet, the later one holds the state after the manoeuvre."""
        holding = [segment for segment in reversed(self.segments) if segment.start <= epoch <= segment.stop]
        return max(holding, key=lambda segment: segment.start, default=None)

    def _sample(self, segment: Segment, index: int) -> Orbit:
        epoch = segment.epoch(index)
        state, error_mps = segment.state(index)
        properties = dict(self.properties)
        ends_s = [0.0, segment.epoch(-1) - segment.epoch(0)]
        for key, ends_kg in segment.end_amounts_kg.items():
            properties[key] = float(np.interp(epoch - segment.epoch(0), ends_s, ends_kg))
        note = (
            f"it has positions only, and they give the velocity at {epoch} to no better than {error_mps:.2g} m/s. "
            "They are coarse, or a burn lies among them: export velocities too, or start at another time."
        )
        notes = (note,) if error_mps > _GOOD_VELOCITY_MPS else ()
        momentum_nms = None if segment.momenta_nms is None else segment.momenta_nms[index]
        return Orbit(epoch, state, properties=properties, momentum_nms=momentum_nms, notes=notes)

    def _covariance_near(self, epoch: Epoch) -> Covariance | None:
        stated = min(reversed(self.covariances()), key=lambda stated: abs(stated.epoch - epoch), default=None)
        if stated is None:
            return None
        segment = min(self.segments, key=lambda segment: max(segment.start - stated.epoch, stated.epoch - segment.stop))
        index = int(np.argmin(abs(segment.times_us - stated.epoch.tai_us)))
        with np.errstate(all="ignore"):  # An impossible state is refused later, for its own cause.
            sample = State.from_cartesian(0.0, segment.state(index)[0], 0.0)
            state = to_cartesian(sample.keplerian(np.array([stated.epoch - segment.epoch(index)]))[0])
        if not np.isfinite(state).all():
            raise InputError(f"the orbit at {stated.epoch} is not closed.")
        return Covariance.in_frame(stated.matrix, stated.frame, stated.epoch, state, stated.frame_epoch)
