"""What an orbit file says of one satellite, and its state at a later time."""

from dataclasses import dataclass, field, replace

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._formats.covariance import Covariance
from geo_mpc._formats.element_set import ElementSet, typical_covariance, week_error_deg
from geo_mpc._formats.manoeuvre import Manoeuvre, UnreadManoeuvre, manoeuvre_notes
from geo_mpc._physics.momentum import momentum_between
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.time import Epoch
from geo_mpc._physics.trajectory import State

MAX_COAST_DAYS = 400
SPENT_KEYS = ("mass_kg", "propellant_kg")
TANK_NAME = r"[A-Za-z0-9_-]{1,30}"
TANK_PREFIX = "tanks."
MOMENTUM_KEY = "momentum"
_STALE_DAYS = 2
_UNSEEN_BURN_MPS = 0.3


def tank_key(name: str) -> str:
    """The key of a named tank in an orbit's properties, and in initial.keep."""
    return TANK_PREFIX + name.lower()


@dataclass(frozen=True)
class Orbit:
    """A GCRF state, with whatever else the file tells."""

    epoch: Epoch
    state: Array
    name: str = ""
    designator: str = ""
    properties: dict[str, float] = field(default_factory=dict)
    """Those of mass_kg, propellant_kg, srp_area_m2 and srp_coefficient that the file gives.

    The propellant in a named tank has the key that tank_key() gives.
    """
    ours: bool = False
    """Whether geo_mpc wrote the file."""
    momentum_nms: Array | None = None
    """The wheels' momentum in RTN, which only geo_mpc's own files state."""
    covariance: Covariance | None = None
    manoeuvres: tuple[Manoeuvre, ...] = ()
    unread_manoeuvres: tuple[UnreadManoeuvre, ...] = ()
    element_set: ElementSet | None = None
    following: "Orbit | None" = None
    """The next state of an ephemeris."""
    usable: Epoch | None = None
    """The time asked of an ephemeris, which may lie between the two states."""
    notes: tuple[str, ...] = ()

    @classmethod
    def from_element_set(cls, element_set: ElementSet) -> "Orbit":
        """SGP4's own state at the epoch."""
        state = element_set.states(np.zeros(1))[0]
        properties = element_set.properties
        return cls(element_set.epoch, state, properties=properties, element_set=element_set, notes=element_set.notes)

    def fitted(self, propagator: Propagator, mass_kg: float, fit_days: float) -> "Orbit":
        """The orbit of an element set, fitted to SGP4, with its typical error."""
        assert self.element_set is not None
        state = self.element_set.fitted_state(propagator, mass_kg, fit_days)
        note = (
            f"an element set is typically {week_error_deg(fit_days):.2g}° off in longitude after a week, and can be "
            "several times that, so a plan from one needs a margin. Use the operator's own orbit if you have it."
        )
        covariance = typical_covariance(self.epoch, state, fit_days)
        return replace(self, state=state, covariance=covariance, notes=(*self.notes, note))

    def carried_to(self, start: Epoch, propagator: Propagator, mass_kg: float) -> tuple[Array, list[str]]:
        """The GCRF state at the start, and what the user should know of it. The propagator counts from the epoch."""
        time_s = start - self.epoch
        if time_s < 0:
            raise InputError(f"mission.start is before the orbit's epoch, {self.epoch}. Remove it, or set it later.")
        if time_s > MAX_COAST_DAYS * DAY_S:
            raise InputError(
                f"mission.start is over {MAX_COAST_DAYS} days after the orbit's epoch, {self.epoch}. "
                "Remove it, or give a newer orbit."
            )
        notes = manoeuvre_notes(self.manoeuvres, self.epoch, start)
        notes += [unread.note(self.epoch, start) for unread in self.unread_manoeuvres]
        notes += self.notes
        if time_s == 0:
            return self.state, notes
        first = State.from_cartesian(0.0, self.state, mass_kg)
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
        if flown := self._flown_by(start):
            for _ in range(2):  # The burns bend the path on which their directions are found.
                thrust = np.vstack([manoeuvre.thrust(self.epoch, path) for manoeuvre in flown])
                path = propagator.fly(first, time_s, thrust)
        elif time_s > _STALE_DAYS * DAY_S:
            notes.append(f"the orbit is {time_s / DAY_S:.1f} days old at the start, and was flown there with no burns.")
        return path.last.cartesian, notes

    def properties_at(self, start: Epoch) -> dict[str, float]:
        """The properties, with the mass and the propellant as they are at the start."""
        properties = dict(self.properties)
        for key in [key for key in properties if key in SPENT_KEYS or key.startswith(TANK_PREFIX)]:
            drawing = [each for each in self._flown_by(start) if key in SPENT_KEYS or key == tank_key(each.tank)]
            spent_kg = sum(manoeuvre.spent_kg(start) for manoeuvre in drawing)
            if self.following is not None and key in self.following.properties:
                part = (start - self.epoch) / (self.following.epoch - self.epoch)
                properties[key] += part * (self.following.properties[key] - properties[key])
            properties[key] = max(properties[key] - spent_kg, 0.0)
        return properties

    def momentum_at(self, start: Epoch) -> Array | None:
        """The wheels' momentum at the start, or None if the file does not determine it."""
        if self.momentum_nms is None or start == self.epoch:
            return self.momentum_nms
        if self.following is None or self.following.momentum_nms is None:
            return None
        nodes_s = np.array([0.0, self.following.epoch - self.epoch])
        ends_nms = np.array([self.momentum_nms, self.following.momentum_nms])
        return momentum_between(nodes_s, ends_nms, np.array([start - self.epoch]))[0]

    def _flown_by(self, start: Epoch) -> list[Manoeuvre]:
        return [manoeuvre for manoeuvre in self.manoeuvres if self.epoch <= manoeuvre.ignition < start]


def cubic_blend(miss: Array, part: Array | float, step_s: Array | float) -> Array:
    """The position and velocity on a cubic that starts at rest at zero, and ends at `miss` after a step."""
    position_m = miss[..., :3]
    velocity_mps = miss[..., 3:]
    return np.concatenate(
        [
            part**2 * ((3 - 2 * part) * position_m + (part - 1) * step_s * velocity_mps),
            part * (6 * (1 - part) * position_m / step_s + (3 * part - 2) * velocity_mps),
        ],
        axis=-1,
    )
