"""The manoeuvres of an OPM, which names no thruster."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import InputError
from geo_mpc._physics.frames import FRAMES, local_axes, rtn_axes, to_gcrf
from geo_mpc._physics.time import Epoch
from geo_mpc._physics.trajectory import Trajectory

_IMPULSE_S = 0.01
_PIECE_S = 120.0  # An inertial direction turns by half a degree in RTN in this time.
_MAX_PIECES = 1000


@dataclass(frozen=True)
class Manoeuvre:
    ignition: Epoch
    duration_s: float
    frame: str
    delta_v_mps: Array
    propellant_kg: float
    tank: str = ""
    """The named tank that feeds it, which only geo_mpc's own files state."""
    torque_nm: Array | None = None
    """Its torque in RTN, which only geo_mpc's own files state."""

    def spent_kg(self, until: Epoch) -> float:
        return self.propellant_kg * min((until - self.ignition) / max(self.duration_s, _IMPULSE_S), 1.0)

    def thrust(self, origin: Epoch, path: Trajectory) -> Array:
        """Rows for Propagator.fly() that give the stated delta-v at constant mass."""
        duration_s = max(self.duration_s, _IMPULSE_S)
        turns_with_orbit = local_axes(self.frame, path.state(0).cartesian) is not None
        pieces = 1 if turns_with_orbit else min(math.ceil(duration_s / _PIECE_S), _MAX_PIECES)
        edges_s = (self.ignition - origin + np.linspace(0, duration_s, pieces + 1)).round(6)
        middles_s = (edges_s[:-1] + edges_s[1:]) / 2
        states = Trajectory(middles_s, path.elements_at(middles_s), np.zeros(pieces)).cartesian
        in_rtn_mps = np.array([rtn_axes(state) @ self._in_gcrf(state) for state in states])
        force_n = in_rtn_mps * path.mass_kg[0] / duration_s
        return np.column_stack([edges_s[:-1], edges_s[1:], force_n, np.zeros(pieces)])

    def _in_gcrf(self, state: Array) -> Array:
        axes = local_axes(self.frame, state)
        if axes is not None:
            return self.delta_v_mps @ axes
        try:
            return to_gcrf(np.append(self.delta_v_mps, np.zeros(3)), self.frame, self.ignition)[:3]
        except InputError:
            known = ", ".join(("RTN", "TNW", *FRAMES))
            raise InputError(f"MAN_REF_FRAME {self.frame} is not supported. Use one of {known}.") from None


@dataclass(frozen=True)
class UnreadManoeuvre:
    """One that is incomplete or damaged. That matters only if it has to be flown."""

    ignition: Epoch | None
    complaint: str

    def note(self, epoch: Epoch, start: Epoch) -> str:
        if epoch <= (self.ignition or epoch) < start:
            raise InputError(f"a manoeuvre on the way to mission.start cannot be read: {self.complaint}")
        return f"a manoeuvre cannot be read, and is not flown: {self.complaint}"


def manoeuvre_notes(manoeuvres: Sequence[Manoeuvre], epoch: Epoch, start: Epoch) -> list[str]:
    """What becomes of each manoeuvre."""
    fates: dict[str, list[Manoeuvre]] = {}
    for manoeuvre in manoeuvres:
        fates.setdefault(_fate(manoeuvre, epoch, start), []).append(manoeuvre)
    notes = []
    for fate, group in fates.items():
        delta_v_mps = sum(np.linalg.norm(manoeuvre.delta_v_mps) for manoeuvre in group)
        first = min(manoeuvre.ignition for manoeuvre in group)
        notes.append(f"{len(group)} manoeuvre{'s' * (len(group) > 1)} of {delta_v_mps:.4g} m/s, from {first}: {fate}.")
    return notes


def _fate(manoeuvre: Manoeuvre, epoch: Epoch, start: Epoch) -> str:
    if manoeuvre.ignition < epoch:
        return "not flown, being dated before the file's epoch"
    if manoeuvre.ignition >= start:
        return "not flown, as an OPM names no thruster. Use a burn table (--burns), or a later mission.start"
    if manoeuvre.ignition.shifted(manoeuvre.duration_s) <= start:
        return "flown on the way to the mission's start"
    return "flown only as far as the mission's start. To fly the rest, give it in a burn table"
