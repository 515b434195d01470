"""What an orbit file says of one satellite, and its state at a later time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geo_mpc._astro.frames import FRAMES, frame_name, rtn_axes, to_gcrf
from geo_mpc._astro.time import Epoch
from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S
from geo_mpc._base.errors import InputError
from geo_mpc._dynamics.propagator import Propagator
from geo_mpc._dynamics.trajectory import State, Trajectory
from geo_mpc._forces.model import ForceModel

MAX_COAST_DAYS = 400
_RTN_NAMES = ("RTN", "RSW", "RIC", "QSW")
_IMPULSE_S = 0.01
_PIECE_S = 120.0  # An inertial direction turns by half a degree in RTN in this time.
_UNSEEN_BURN_MPS = 0.3


@dataclass(frozen=True)
class Manoeuvre:
    """A burn in an OPM, which names no thruster."""

    ignition: Epoch
    duration_s: float
    frame: str
    delta_v_mps: Array
    propellant_kg: float

    def in_rtn(self, state: Array) -> Array:
        """The delta-v along the RTN axes of a GCRF state."""
        axes = rtn_axes(state)
        if self.frame in _RTN_NAMES:
            return self.delta_v_mps
        if self.frame == "TNW":
            along = state[3:] / np.linalg.norm(state[3:])
            return axes @ (self.delta_v_mps @ np.array([along, np.cross(axes[2], along), axes[2]]))
        try:
            frame = frame_name(self.frame)
        except InputError:
            known = ", ".join(("RTN", "TNW", *FRAMES))
            raise InputError(f"MAN_REF_FRAME {self.frame} is not supported. Use one of {known}.") from None
        return axes @ to_gcrf(np.append(self.delta_v_mps, np.zeros(3)), frame, self.ignition)[:3]


@dataclass(frozen=True)
class Orbit:
    """A GCRF state, with whatever else the file tells."""

    epoch: Epoch
    state: Array
    name: str = ""
    designator: str = ""
    mass_kg: float | None = None
    manoeuvres: tuple[Manoeuvre, ...] = ()
    following: "Orbit | None" = None
    """The next state of an ephemeris."""
    usable: Epoch | None = None
    """The time asked of an ephemeris, which may lie between the two states."""

    def coasted_to(self, start: Epoch, forces: ForceModel, srp_m2: float, mass_kg: float) -> Array:
        """The GCRF state at the start."""
        return self.carried_to(start, forces, srp_m2, mass_kg)[0]

    def carried_to(self, start: Epoch, forces: ForceModel, srp_m2: float, mass_kg: float) -> tuple[Array, list[str]]:
        """The GCRF state at the start, and what the user should know of how it was found."""
        time_s = start - self.epoch
        if time_s < 0:
            raise InputError(f"mission.start is before the orbit's epoch, {self.epoch}. Remove it, or set it later.")
        if time_s > MAX_COAST_DAYS * DAY_S:
            raise InputError(
                f"mission.start is over {MAX_COAST_DAYS} days after the orbit's epoch, {self.epoch}. "
                "Remove it, or give a newer orbit."
            )
        notes = self._account(start)
        if time_s == 0:
            return self.state, notes
        propagator, first = Propagator(self.epoch, forces, srp_m2), State.from_cartesian(0.0, self.state, mass_kg)
        path = propagator.fly(first, time_s)
        if self.following is not None:
            # The forces give the curve between two states; a cubic takes up whatever they leave out.
            step_s = self.following.epoch - self.epoch
            miss = self.following.state - propagator.fly(first, step_s).last.cartesian
            if (unseen_mps := np.linalg.norm(miss[3:])) > _UNSEEN_BURN_MPS:
                notes.append(
                    f"a burn of {unseen_mps:.2f} m/s lies between the states at {self.epoch} and "
                    f"{self.following.epoch}. It was taken as spread over that time; if it was not, start at either."
                )
            return path.last.cartesian + cubic_blend(miss, time_s / step_s, step_s), notes
        if flown := [m for m in self.manoeuvres if self.epoch <= m.ignition < start]:
            for _ in range(2):  # The burns bend the path on which their directions are found.
                path = propagator.fly(first, time_s, [row for m in flown for row in self._thrust(m, path)])
        elif time_s > 2 * DAY_S:
            notes.append(f"the orbit is {time_s / DAY_S:.1f} days old at the start, and was flown there with no burns.")
        return path.last.cartesian, notes

    def mass_at_kg(self, start: Epoch) -> float | None:
        """The mass at the start, if the file gives one."""
        if self.mass_kg is None:
            return None
        if self.following is not None and self.following.mass_kg is not None:
            part = (start - self.epoch) / (self.following.epoch - self.epoch)
            return self.mass_kg + part * (self.following.mass_kg - self.mass_kg)
        flown = [m for m in self.manoeuvres if self.epoch <= m.ignition < start]
        parts = [min((start - m.ignition) / max(m.duration_s, _IMPULSE_S), 1.0) for m in flown]
        return self.mass_kg - sum(part * m.propellant_kg for part, m in zip(parts, flown, strict=True))

    def _thrust(self, manoeuvre: Manoeuvre, path: Trajectory) -> Array:
        """Rows for Propagator.fly() that give the stated delta-v at constant mass."""
        duration_s = max(manoeuvre.duration_s, _IMPULSE_S)
        pieces = 1 if manoeuvre.frame in _RTN_NAMES else min(math.ceil(duration_s / _PIECE_S), 1000)
        edges_s = (manoeuvre.ignition - self.epoch + np.linspace(0, duration_s, pieces + 1)).round(6)
        middles_s = (edges_s[:-1] + edges_s[1:]) / 2
        states = Trajectory(middles_s, path.elements_at(middles_s), np.zeros(pieces)).cartesian
        force_n = np.array([manoeuvre.in_rtn(state) for state in states]) * path.mass_kg[0] / duration_s
        return np.column_stack([edges_s[:-1], edges_s[1:], force_n, np.zeros(pieces)])

    def _account(self, start: Epoch) -> list[str]:
        """What becomes of each manoeuvre."""
        fates: dict[str, list[Manoeuvre]] = {}
        for manoeuvre in self.manoeuvres:
            if manoeuvre.ignition < self.epoch:
                fate = "not flown, being dated before the file's epoch"
            elif manoeuvre.ignition.shifted(manoeuvre.duration_s) <= start and manoeuvre.ignition < start:
                fate = "flown on the way to the mission's start"
            elif manoeuvre.ignition < start:
                fate = "flown only as far as the mission's start. To fly the rest, give it in a burn table"
            else:
                fate = "not flown, as an OPM names no thruster. Use a burn table (--burns), or a later mission.start"
            fates.setdefault(fate, []).append(manoeuvre)
        return [
            f"{len(group)} manoeuvre{'s' * (len(group) > 1)} of "
            f"{sum(np.linalg.norm(m.delta_v_mps) for m in group):.4g} m/s, "
            f"from {min(m.ignition for m in group)}: {fate}."
            for fate, group in fates.items()
        ]


@dataclass(frozen=True)
class Entry:
    """One satellite's record in a file. It is worked out only if it is chosen."""

    name: str
    number: str
    designator: str
    orbit: Callable[[Epoch | None, bool], Orbit]
    """Given the wanted time, if any, and whether an ephemeris is otherwise taken at its end."""
    epoch: Callable[[], Epoch]


def cubic_blend(miss: Array, part: Array | float, step_s: Array | float) -> Array:
    """The position and velocity on a cubic that starts at rest at zero, and ends at `miss` after a step."""
    position_m, velocity_mps = miss[..., :3], miss[..., 3:]
    return np.concatenate(
        [
            part**2 * ((3 - 2 * part) * position_m + (part - 1) * step_s * velocity_mps),
            part * (6 * (1 - part) * position_m / step_s + (3 * part - 2) * velocity_mps),
        ],
        axis=-1,
    )
