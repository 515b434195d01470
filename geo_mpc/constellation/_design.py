"""Reference orbits: repeat ground tracks and gear arrays (Smith 1999, chapter 4).

Each design is a set of conditions on the drift rates of the node, the perigee and the mean longitude. Smith meets them
with a genetic algorithm; here they are solved directly with the secular J2 rates. If forces are given, the design is
propagated numerically, and solved again with the rates corrected by the difference between the two models.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import root

from geo_mpc._core.arguments import number, whole
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RADIUS_M
from geo_mpc._core.errors import InputError
from geo_mpc._physics.forces.gravity import coefficients
from geo_mpc.constellation._elements import (
    EX,
    EY,
    HX,
    HY,
    LONGITUDE,
    MAX_ECCENTRICITY,
    MAX_INCLINATION_DEG,
    Elements,
    instance,
    period_s,
    secular_rates_radps,
    to_equinoctial,
)
from geo_mpc.constellation._propagator import CoastSequence
from geo_mpc.constellation._satellite import MIN_INCLINATION_DEG
from geo_mpc.targeting._perturbations import Perturbations

_SUN_RATE_RADPS = math.radians(0.98564736) / DAY_S
# Nodes are measured from the equinox of date, so the Earth's rate is too: one turn a day more than the mean Sun's.
_SIDEREAL_RATE_RADPS = 2 * math.pi / DAY_S + _SUN_RATE_RADPS
_NODE, _APSIS, _LONGITUDE = range(3)  # The rates of the node, the longitude of perigee and the mean longitude.
_REFINEMENTS = 2  # The second propagation corrects for the change of orbit that the first one caused.
_ITERATIONS = 30  # The fixed-point iterations converge to rounding error within this number.
_MAX_DAYS = 1830


def repeat_track(
    revolutions: int,
    cycle_days: int,
    *,
    inclination_deg: float | None = None,
    eccentricity: float | None = None,
    near_circular: bool = False,
    node_deg: float = 0.0,
    perigee_deg: float = 270.0,
    forces: Perturbations | None = None,
    days: float = 90.0,
) -> Elements:
    """Design an orbit whose ground track repeats.

    By default the orbit is also Sun-synchronous and has a frozen perigee (Smith 1999, section 4-1), and these
    conditions determine its inclination and eccentricity. With `inclination_deg`, the orbit need not be
    Sun-synchronous, and the semi-major axis alone makes the track repeat.

    Parameters
    ----------
    revolutions, cycle_days : int
        The track repeats after this many revolutions from node to node, in this many nodal days. A nodal day is one
        rotation of the Earth relative to the orbit plane. Their ratio is from 6 to 17 for a Sun-synchronous orbit,
        and from 0.91 to 17 with `inclination_deg`.
    inclination_deg : float, optional
        The inclination, from 0 to 170.
    eccentricity : float, optional
        The eccentricity of an orbit with a given inclination, from 0 (the default) to 0.75. Away from the critical
        inclinations of 63.4° and 116.6° the perigee rotates, so the track of an eccentric orbit repeats only on
        average.
    near_circular : bool
        Whether to freeze the perigee at 90°, with the small eccentricity at which J3 balances J2. Then `perigee_deg`
        is ignored, and `forces` do not refine the eccentricity. Otherwise a Sun-synchronous orbit is eccentric, and
        its perigee is frozen by the critical inclination.
    node_deg, perigee_deg : float
        The right ascension of the ascending node and the argument of perigee at the epoch.
    forces : Perturbations, optional
        The forces under which to refine the design, by two numerical propagations. By default the design uses only
        the secular J2 rates.
    days : float
        The duration of those propagations, from 10 to 1830.

    Returns
    -------
    Elements
        The orbit, at a mean anomaly of zero.

    Raises
    ------
    InputError
        If no such orbit exists, its perigee is too low, or `eccentricity` conflicts with another argument.

    Examples
    --------
    >>> from geo_mpc.constellation import repeat_track
    >>> ellipso = repeat_track(113, 14)
    >>> round(ellipso.semi_major_axis_m / 1e3, 1), round(ellipso.eccentricity, 3), round(ellipso.inclination_deg, 2)
    (10496.9, 0.333, 116.57)
    >>> gps = repeat_track(2, 1, inclination_deg=55)
    >>> round(gps.semi_major_axis_m / 1e3)
    26560
    """
    per_day = whole("revolutions", revolutions, 1, 10_000) / whole("cycle_days", cycle_days, 1, 1000)
    if inclination_deg is None:
        number("revolutions / cycle_days of a Sun-synchronous orbit (one without inclination_deg)", per_day, 6, 17)
    else:
        number("revolutions / cycle_days", per_day, 0.91, 17)
        inclination_deg = number("inclination_deg", inclination_deg, 0, MAX_INCLINATION_DEG)
    if eccentricity is not None:
        eccentricity = number("eccentricity", eccentricity, 0, MAX_ECCENTRICITY)
        if inclination_deg is None or near_circular:
            raise InputError(
                "The design determines the eccentricity of a Sun-synchronous or near_circular orbit. To choose the "
                "eccentricity, give inclination_deg and leave out near_circular."
            )
    days = number("days", days, 10, _MAX_DAYS)
    number("node_deg", node_deg, -360, 360)
    number("perigee_deg", perigee_deg, -360, 360)

    def solve(correction_radps: Array) -> Elements:
        if inclination_deg is None:
            shape = _sun_synchronous(per_day, near_circular, correction_radps)
        else:
            shape = _at_inclination(per_day, inclination_deg, eccentricity or 0.0, near_circular, correction_radps)
        return _checked_orbit(*shape, node_deg, 90.0 if near_circular else perigee_deg)

    orbit = solve(np.zeros(3))
    if forces is not None:
        for _ in range(_REFINEMENTS):
            orbit = solve(_rate_correction_radps(orbit, forces, days))
    return orbit


def _sun_synchronous(per_day: float, near_circular: bool, correction_radps: Array) -> tuple[float, float, float]:
    """The semi-major axis (m), eccentricity and inclination (deg) of a frozen, Sun-synchronous repeat orbit."""
    axis_m = _keplerian_axis_m(DAY_S / per_day)
    e_squared = 0.0
    cos_i = -math.sqrt(1 / 5)
    for _ in range(_ITERATIONS):
        rates = _rates_radps(axis_m, e_squared, cos_i) + correction_radps
        axis_m = _repeating_axis_m(axis_m, per_day, rates[_LONGITUDE] - rates[_NODE], _SUN_RATE_RADPS)
        if near_circular:
            cos_i *= _SUN_RATE_RADPS / rates[_NODE]
            e_squared = _frozen_eccentricity_squared(axis_m, cos_i)
        else:
            # The node's rate is proportional to 1 / (1 - e²)², and the perigee's to 5 cos² i - 1.
            e_squared = 1 - (1 - e_squared) * math.sqrt(rates[_NODE] / _SUN_RATE_RADPS)
            cos_i += (rates[_APSIS] - rates[_NODE]) / (5 * rates[_NODE])
    if e_squared < 0 or cos_i < -1:
        advice = "Try more revolutions a day" if near_circular else "Try fewer, or near_circular=True"
        raise InputError(
            f"No such orbit of {per_day:.4g} revolutions a day is Sun-synchronous. {advice}, or give inclination_deg."
        )
    return axis_m, math.sqrt(e_squared), math.degrees(math.acos(cos_i))


def _at_inclination(
    per_day: float, inclination_deg: float, eccentricity: float, near_circular: bool, correction_radps: Array
) -> tuple[float, float, float]:
    """The semi-major axis (m), eccentricity and inclination (deg) of a repeat orbit with a given inclination."""
    axis_m = _keplerian_axis_m(DAY_S / per_day)
    cos_i = math.cos(math.radians(inclination_deg))
    for _ in range(_ITERATIONS):
        if near_circular:
            eccentricity = math.sqrt(_frozen_eccentricity_squared(axis_m, cos_i))
        rates = _rates_radps(axis_m, eccentricity**2, cos_i) + correction_radps
        axis_m = _repeating_axis_m(axis_m, per_day, rates[_LONGITUDE] - rates[_NODE], rates[_NODE])
    return axis_m, eccentricity, inclination_deg


def _keplerian_axis_m(orbit_period_s: float) -> float:
    return EARTH_RADIUS_M * (orbit_period_s / period_s(EARTH_RADIUS_M)) ** (2 / 3)


def _repeating_axis_m(axis_m: float, per_day: float, latitude_rate_radps: float, node_rate_radps: float) -> float:
    """Scale the semi-major axis toward the repeat condition, by Kepler's third law.

    The condition is du/dt = (revolutions / cycle_days) (Earth's rate - node's rate), with u the argument of latitude.
    """
    return axis_m * (latitude_rate_radps / (per_day * (_SIDEREAL_RATE_RADPS - node_rate_radps))) ** (2 / 3)


def _frozen_eccentricity_squared(axis_m: float, cos_inclination: float) -> float:
    """The square of e = -J3 R sin i / (2 J2 a), at which J3 cancels the rotation of the perigee under J2."""
    j3_over_j2 = coefficients()[3, 0][0] / coefficients()[2, 0][0]
    return (j3_over_j2 * EARTH_RADIUS_M / (2 * axis_m)) ** 2 * (1 - cos_inclination**2)


@dataclass(frozen=True)
class GearArray:
    """The result of `gear_array`: two equatorial rings of satellites that mesh like gears.

    Attributes
    ----------
    elliptical, circular : Elements
        The first satellite of each ring. The elliptical one is at apogee, and the circular one half a spacing ahead.
        The others follow at equal steps of mean anomaly.
    elliptical_period_s : float
        The period of the elliptical orbit, from apogee to apogee.
    circular_period_s : float
        The period of the circular orbit relative to the Sun, which the apogee follows.

    Examples
    --------
    >>> from geo_mpc.constellation import gear_array
    >>> array = gear_array(4, 5)
    >>> round(array.elliptical_period_s / array.circular_period_s, 6)
    0.8
    """

    elliptical: Elements
    circular: Elements
    elliptical_period_s: float
    circular_period_s: float


def gear_array(
    elliptical: int,
    circular: int,
    *,
    offset_m: float = 0.0,
    apogee_deg: float = 0.0,
    forces: Perturbations | None = None,
    days: float = 90.0,
) -> GearArray:
    """Design an elliptical ring whose apogee follows the Sun, and a circular one that meshes with it.

    Each elliptical satellite reaches apogee midway between two circular ones (Smith 1999, section 4-2).

    Parameters
    ----------
    elliptical, circular : int
        The number of satellites in each ring, up to 100. Their periods are in this ratio.
    offset_m : float
        How far the circular ring lies below the apogee (m), up to 2,000 km. A negative value puts it above.
    apogee_deg : float
        The right ascension of the apogee at the epoch. The Sun's right ascension gives the best daytime coverage.
    forces : Perturbations, optional
        The forces under which to refine the design, by two numerical propagations. By default the design uses only
        the secular J2 rates.
    days : float
        The duration of those propagations, from 10 to 1830.

    Returns
    -------
    GearArray
        The two orbits and their periods.

    Raises
    ------
    InputError
        If no such array exists, or its perigee is too low.

    Examples
    --------
    >>> from geo_mpc.constellation import gear_array
    >>> round(gear_array(5, 6, offset_m=285e3).elliptical.eccentricity, 3)
    0.152
    """
    ratio = whole("elliptical", elliptical, 1, 100) / whole("circular", circular, 1, 100)
    offset_m = number("offset_m", offset_m, -2e6, 2e6)
    apogee_deg = number("apogee_deg", apogee_deg, -360, 360) % 360
    days = number("days", days, 10, _MAX_DAYS)

    def solve(ellipse_correction_radps: Array, circle_correction_radps: Array) -> GearArray:
        def conditions(unknowns: Array) -> tuple[float, float, float]:
            """The ratio of the apsidal rate to the Sun's rate, and the two periods."""
            axis_m = EARTH_RADIUS_M * max(unknowns[0], 1)
            eccentricity = min(abs(unknowns[1]), 0.95)
            ellipse = _rates_radps(axis_m, eccentricity**2, 1) + ellipse_correction_radps
            circle = _rates_radps(axis_m * (1 + eccentricity) - offset_m, 0, 1) + circle_correction_radps
            ellipse_s = 2 * math.pi / (ellipse[_LONGITUDE] - ellipse[_APSIS])
            return ellipse[_APSIS] / _SUN_RATE_RADPS, ellipse_s, 2 * math.pi / (circle[_LONGITUDE] - _SUN_RATE_RADPS)

        def errors(unknowns: Array) -> list[float]:
            rate_ratio, ellipse_s, circle_s = conditions(unknowns)
            return [rate_ratio - 1, ellipse_s / circle_s - ratio]

        unknowns = root(errors, [2.0, np.clip(ratio ** (-2 / 3) - 1, 0.05, 0.7)], tol=1e-13).x
        if not np.abs(errors(unknowns)).max() < 1e-9:
            raise InputError(
                f"No array of {elliptical} to {circular} with that offset_m exists. Try 4 or 5 elliptical "
                "satellites, and one more in the circular ring."
            )
        axis_m = EARTH_RADIUS_M * unknowns[0]
        eccentricity = abs(unknowns[1])
        ellipse = _checked_orbit(axis_m, eccentricity, 0, 0, apogee_deg - 180, 180)
        circle = _checked_orbit(axis_m * (1 + eccentricity) - offset_m, 0, 0, 0, 0, (apogee_deg + 180 / circular) % 360)
        return GearArray(ellipse, circle, *map(float, conditions(unknowns)[1:]))

    array = solve(np.zeros(3), np.zeros(3))
    if forces is not None:
        for _ in range(_REFINEMENTS):
            array = solve(
                _rate_correction_radps(array.elliptical, forces, days),
                _rate_correction_radps(array.circular, forces, days),
            )
    return array


def _checked_orbit(*values: float) -> Elements:
    try:
        return Elements(*values)
    except InputError as error:
        raise InputError(f"The orbit that meets this design cannot be flown, so change the design. {error}") from None


def _rates_radps(axis_m: float, eccentricity_squared: float, cos_inclination: float) -> Array:
    return np.cumsum(secular_rates_radps(axis_m, eccentricity_squared, cos_inclination))


def _rate_correction_radps(orbit: Elements, forces: Perturbations, days: float) -> Array:
    """The numerically propagated rates minus the secular ones.

    Smith minimises the sum of the absolute errors of the daily angles. The rate that does so is a weighted median.
    """
    times_s = np.linspace(0, days * DAY_S, math.ceil(days) + 1)
    mean = CoastSequence.from_mean(instance("forces", forces, Perturbations), to_equinoctial(orbit)).mean(times_s)
    node_rad = np.unwrap(np.arctan2(mean[:, HY], mean[:, HX]))
    apsis_rad = np.unwrap(np.arctan2(mean[:, EY], mean[:, EX]))
    angles_rad = np.column_stack([node_rad, apsis_rad, mean[:, LONGITUDE]])
    slopes_radps = (angles_rad[1:] - angles_rad[0]) / times_s[1:, None]
    flown_radps = np.quantile(slopes_radps, 0.5, axis=0, weights=times_s[1:], method="inverted_cdf")
    cosine = math.cos(math.radians(orbit.inclination_deg))
    correction_radps = flown_radps - _rates_radps(orbit.semi_major_axis_m, orbit.eccentricity**2, cosine)
    if orbit.inclination_deg < MIN_INCLINATION_DEG:
        correction_radps[_NODE] = 0.0  # The node of a near-equatorial orbit is ill defined, so its rate is noise.
    return correction_radps
