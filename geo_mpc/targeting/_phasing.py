"""Ingraham's (2013) phasing manoeuvre."""

import math
from dataclasses import dataclass

from geo_mpc._core.arguments import number, whole
from geo_mpc._core.constants import EARTH_MU_M3PS2, EARTH_RADIUS_M, GEO_RADIUS_M
from geo_mpc._core.errors import InputError

_MAX_REVOLUTIONS = 100_000


@dataclass(frozen=True)
class Phasing:
    """The result of `phasing`: two equal and opposite burns along the velocity, and the orbit between them.

    Attributes
    ----------
    delta_v_mps : float
        The total delta-v of the two burns.
    first_burn_mps : float
        The delta-v of the first burn, positive along the velocity.
    duration_s : float
        The time between the burns.
    semi_major_axis_m : float
        The semi-major axis of the phasing orbit.

    Examples
    --------
    >>> from geo_mpc import targeting
    >>> targeting.phasing(-0.1, 10).first_burn_mps > 0  # To fall behind, climb.
    True
    """

    delta_v_mps: float
    first_burn_mps: float
    duration_s: float
    semi_major_axis_m: float


def phasing(
    ahead_rad: float, revolutions: int, *, radius_m: float = GEO_RADIUS_M, slot_revolutions: int | None = None
) -> Phasing:
    """Change a satellite's phase in a circular two-body orbit, over a whole number of revolutions.

    Parameters
    ----------
    ahead_rad : float
        The change of phase, from -2π to 2π, positive in the direction of motion. At GEO, that is east.
    revolutions : int
        The satellite's revolutions between the two burns.
    radius_m : float
        The orbit's radius. By default it is geostationary.
    slot_revolutions : int, optional
        The target slot travels this many revolutions, minus `ahead_rad`, between the burns. The default is
        `revolutions`.

    Returns
    -------
    Phasing
        The burns, and the orbit between them.

    Raises
    ------
    InputError
        If an argument is out of range, or the phasing orbit would pass through the Earth.

    Examples
    --------
    >>> import math
    >>> from geo_mpc import targeting
    >>> round(targeting.phasing(math.radians(-10), 10).delta_v_mps, 3)
    5.678
    """
    ahead_rad = number("ahead_rad", ahead_rad, -2 * math.pi, 2 * math.pi)
    radius_m = number("radius_m", radius_m, EARTH_RADIUS_M, 1e9)
    own = whole("revolutions", revolutions, 1, _MAX_REVOLUTIONS)
    slot = own if slot_revolutions is None else whole("slot_revolutions", slot_revolutions, 0, _MAX_REVOLUTIONS)
    speed_mps = math.sqrt(EARTH_MU_M3PS2 / radius_m)
    swept_rad = 2 * math.pi * slot - ahead_rad
    # Kepler's third law gives the semi-major axis, and the vis-viva equation gives the burn.
    axis_m = radius_m * (max(swept_rad, 0) / (2 * math.pi * own)) ** (2 / 3)
    if 2 * axis_m - radius_m < EARTH_RADIUS_M:
        raise InputError("The phasing orbit would pass through the Earth. Allow more revolutions.")
    burn_mps = speed_mps * (math.sqrt(2 - radius_m / axis_m) - 1)
    return Phasing(2 * abs(burn_mps), burn_mps, swept_rad * radius_m / speed_mps, axis_m)
