"""Rotations of a position and velocity into GCRF."""

import erfa
import numpy as np

from geo_mpc._astro.iers import earth_orientation
from geo_mpc._astro.time import Epoch
from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S, EARTH_RATE_RADPS
from geo_mpc._base.errors import InputError

FRAMES = ("GCRF", "ICRF", "EME2000", "TOD", "TEME", "ITRF")


def frame_name(text: str) -> str:
    """The supported frame that a file or user means."""
    name = text.strip().upper()
    name = {"J2000": "EME2000", "GCRS": "GCRF"}.get(name, "ITRF" if name.startswith("ITRF") else name)
    if name not in FRAMES:
        raise InputError(f"frame {text} is not supported. Use one of {', '.join(FRAMES)}.")
    return name


def to_gcrf(state: Array, frame: str, epoch: Epoch) -> Array:
    """Position (m) and velocity (m/s) in GCRF, from those in an Earth-centred frame."""
    frame = frame_name(frame)
    position_m, velocity_mps = np.asarray(state, dtype=float).reshape(2, 3)
    day, fraction = epoch.julian_tai(0.0)
    terrestrial = erfa.taitt(day, fraction)
    if frame in ("GCRF", "ICRF"):
        from_gcrf = np.eye(3)
    elif frame == "EME2000":
        from_gcrf = erfa.bp06(*terrestrial)[0]
    elif frame == "TOD":
        from_gcrf = erfa.pnm06a(*terrestrial)
    else:
        ut1_s, pole_x_rad, pole_y_rad = earth_orientation(epoch.mjd_utc([0.0]))[0]
        universal = day, fraction + ut1_s / DAY_S
        from_gcrf = erfa.rz(erfa.era00(*universal), erfa.c2i06a(*terrestrial))
        if frame == "TEME":
            # TEME is tied to the Earth by the 1982 sidereal time (Vallado et al. 2006).
            from_gcrf = erfa.rz(-erfa.gmst82(*universal), from_gcrf)
        else:
            wobble = erfa.pom00(pole_x_rad, pole_y_rad, 0.0)
            from_gcrf = wobble @ from_gcrf
            velocity_mps = velocity_mps + EARTH_RATE_RADPS * np.cross(wobble[:, 2], position_m)
    return np.concatenate([position_m @ from_gcrf, velocity_mps @ from_gcrf])


def rtn_axes(state: Array) -> Array:
    """Rows of the radial, tangential and normal unit vectors of a position and velocity."""
    radial = state[:3] / np.linalg.norm(state[:3])
    normal = np.cross(radial, state[3:6])
    normal /= np.linalg.norm(normal)
    return np.array([radial, np.cross(normal, radial), normal])
