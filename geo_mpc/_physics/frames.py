"""Earth-centred and orbit-relative frames, and their rotations into GCRF."""

import re

import erfa
import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS
from geo_mpc._core.errors import InputError
from geo_mpc._physics.iers import earth_orientation
from geo_mpc._physics.time import Epoch

# Each frame, with the names that CCSDS, STK, GMAT and the IGS give it, less their punctuation.
_SPELLINGS = {
    "GCRF": r"GCR[FS]\d?",
    "ICRF": r"(EARTH)?ICR[FS]\d?",
    "EME2000": r"M?EME2000|(EME)?J2000|J2K|(EARTH)?MJ2000EQ",
    "MOD": r"MO[DE](EARTH)?|MEANOF(DATE|EPOCH)",
    "TOD": r"TO[DE](EARTH)?|TRUEOF(DATE|EPOCH)",
    "TEME": r"TEME(OFDATE|OFEPOCH)?",
    "CIRF": r"CIR[FS]",
    "TDR": r"TDR|EFG|GTOD|GRC|PEF|TIR[FS]",
    "ITRF": r"ITRF.*|ITRS|ITR\d\d|IG[SBC]\d\d|ECE?F|ECR|WGS84|FIXED(EARTH)?|EARTHFIXED",
}
FRAMES = tuple(_SPELLINGS)
FRAMES_OF_DATE = ("MOD", "TOD", "TEME", "CIRF")
EARTH_FIXED_FRAMES = ("TDR", "ITRF")
_RATE_STEP_S = 100.0


def _bare(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.upper())


def frame_name(text: str) -> str:
    """The supported frame that a file or user means."""
    for name, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, _bare(text)):
            return name
    raise InputError(f"frame {text} is not supported. Use one of {', '.join(FRAMES)}.")


def is_of_epoch(text: str) -> bool:
    """Whether the name is that of a frame of date frozen at an epoch, which must then be given."""
    return re.fullmatch(r"[MT]OE(EARTH)?|.*OFEPOCH", _bare(text)) is not None


def to_gcrf(state: ArrayLike, frame: str, epoch: Epoch) -> Array:
    """Position (m) and velocity (m/s) in GCRF, from those in an Earth-centred frame."""
    return gcrf_transforms(frame, epoch, [0.0])[0] @ np.asarray(state, dtype=float).ravel()


def gcrf_transforms(frame: str, epoch: Epoch, times_s: ArrayLike, *, frozen: bool = False) -> Array:
    """For each time, the 6 × 6 matrix that takes a position and velocity from the frame to GCRF.

    A `frozen` frame of date keeps the axes that it has at that time.
    """
    frame = frame_name(frame)
    times_s = np.asarray(times_s, dtype=float)
    rotations, spin_axes = _from_gcrf(frame, epoch, times_s)
    rotations = np.swapaxes(rotations, -1, -2)
    transforms = np.zeros((len(times_s), 6, 6))
    transforms[:, :3, :3] = rotations
    transforms[:, 3:, 3:] = rotations
    if frame in EARTH_FIXED_FRAMES:
        transforms[:, 3:, :3] = rotations @ cross_matrix(EARTH_RATE_RADPS * spin_axes)
    elif frame in ("MOD", "TOD") and not frozen:
        # Precession and nutation are worth 0.5 mm/s at this height. By convention, TEME's are left out.
        later = np.swapaxes(_from_gcrf(frame, epoch, times_s + _RATE_STEP_S)[0], -1, -2)
        transforms[:, 3:, :3] = (later - rotations) / _RATE_STEP_S
    return transforms


def _from_gcrf(frame: str, epoch: Epoch, times_s: Array) -> tuple[Array, Array]:
    """Rotations from GCRF by IAU 2006/2000A, and the Earth's spin axis if the frame is fixed to the Earth."""
    day, fraction = epoch.julian_tai(times_s)
    terrestrial = erfa.taitt(day, fraction)
    z_axis = np.array([0.0, 0.0, 1.0])
    if frame in ("GCRF", "ICRF"):
        return np.eye(3), z_axis
    if frame == "EME2000":
        return erfa.bp06(erfa.DJ00, 0.0)[0], z_axis
    if frame == "MOD":
        return erfa.pmat06(*terrestrial), z_axis
    if frame == "TOD":
        return erfa.pnm06a(*terrestrial), z_axis
    to_intermediate = erfa.c2i06a(*terrestrial)
    if frame == "CIRF":
        return to_intermediate, z_axis
    ut1_s, pole_x_rad, pole_y_rad = earth_orientation(epoch.mjd_utc(times_s)).T
    universal = (day, fraction + ut1_s / DAY_S)
    to_rotating = erfa.rz(erfa.era00(*universal), to_intermediate)
    if frame == "TDR":
        return to_rotating, z_axis
    if frame == "TEME":
        # TEME is tied to the Earth by the 1982 sidereal time (Vallado et al. 2006).
        return erfa.rz(-erfa.gmst82(*universal), to_rotating), z_axis
    polar_motion = erfa.pom00(pole_x_rad, pole_y_rad, 0.0)
    return polar_motion @ to_rotating, polar_motion[..., 2]


def cross_matrix(vector: Array) -> Array:
    """The matrix M for which M @ x is vector × x."""
    return np.cross(np.eye(3), vector[..., None, :])


def rtn_axes(state: Array) -> Array:
    """Rows of the radial, tangential and normal unit vectors of a position and velocity, or of each of several."""
    radial = state[..., :3] / np.linalg.norm(state[..., :3], axis=-1, keepdims=True)
    normal = np.cross(radial, state[..., 3:6])
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    return np.stack([radial, np.cross(normal, radial), normal], axis=-2)


def local_axes(frame: str, state: Array) -> Array | None:
    """Rows of the unit vectors of a CCSDS orbit-relative frame, or None if the name is not of one."""
    radial, tangential, normal = rtn_axes(state)
    along = state[3:] / np.linalg.norm(state[3:])
    outward = np.cross(along, normal)
    match re.sub(r"(INERTIAL|ROTATING)$", "", _bare(frame)):
        case "RTN" | "RSW" | "RIC" | "QSW" | "UVW":
            return np.array([radial, tangential, normal])
        case "TNW":
            return np.array([along, -outward, normal])
        case "NTW":
            return np.array([outward, along, normal])
        case "VNC" | "VNB":
            return np.array([along, normal, outward])
        case "LVLH":
            return np.array([tangential, -normal, -radial])
    return None
