"""An orbit file in, one GCRF state out."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sgp4 import omm
from sgp4.api import Satrec

from geo_mpc._astro.frames import to_gcrf
from geo_mpc._astro.time import Epoch
from geo_mpc._base.arrays import Array
from geo_mpc._base.errors import InputError
from geo_mpc._base.text import read_text
from geo_mpc._dynamics.propagator import Propagator
from geo_mpc._dynamics.trajectory import State
from geo_mpc._forces.model import ForceModel


@dataclass(frozen=True)
class Orbit:
    epoch: Epoch
    state: Array

    def coasted_to(self, start: Epoch, forces: ForceModel, srp_m2: float, mass_kg: float) -> Array:
        if start < self.epoch:
            raise InputError(f"mission.start is before the orbit's epoch, {self.epoch}. Remove mission.start.")
        first = State.from_cartesian(0.0, self.state, mass_kg)
        return Propagator(self.epoch, forces, srp_m2).fly(first, start - self.epoch).last.cartesian


def read_orbit(path: Path, name: str | None = None, at: Epoch | None = None) -> Orbit:
    for row in csv.DictReader(read_text(path).splitlines()):
        if name in (row["OBJECT_NAME"], row["NORAD_CAT_ID"]):
            satellite = Satrec()
            omm.initialize(satellite, row)
            _, position_km, velocity_kmps = satellite.sgp4_tsince(0.0)
            epoch = Epoch.parse(row["EPOCH"])
            return Orbit(epoch, to_gcrf(1e3 * np.array(position_km + velocity_kmps), "TEME", epoch))
    raise InputError(f"{path}: there is no object {name!r}.")
