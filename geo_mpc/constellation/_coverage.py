"""Single and n-fold coverage of a ground station (Ingraham 2013), and by latitude (Shah 1997; Smith 1999)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arguments import number, whole
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._physics.ground_station import GroundStation, gap_statistics, look, site
from geo_mpc.constellation._elements import Elements, instance, to_equinoctial
from geo_mpc.constellation._propagator import CoastSequence
from geo_mpc.constellation._walker import MAX_SATELLITES
from geo_mpc.targeting._perturbations import Perturbations, sky_from
from geo_mpc.targeting._transfer import as_floats

if TYPE_CHECKING:
    import pandas as pd

_STATION_STEP_S = 15.0
# These limits keep coverage by latitude within about a gigabyte of memory and a few minutes.
_MAX_POSITIONS = 1e7
_MAX_ELEVATIONS = 1e10


@dataclass(frozen=True, eq=False)
class Coverage:
    """The result of `coverage`: how well a constellation covers a ground station.

    Attributes
    ----------
    covered_fraction : float
        The fraction of the time in which the station is covered: at least `fold` satellites are above its mask.
    passes : int
        The total number of passes of all the satellites. It does not depend on `fold`.
    longest_gap_s : float
        The longest interval without coverage.
    time_average_gap_s : float
        The expected length of the gap that contains a random instant: the sum of the squared gap lengths, divided by
        the duration.
    intervals_s : ndarray
        The start and end of each covered interval, one interval a row.

    Examples
    --------
    >>> from geo_mpc import GroundStation
    >>> from geo_mpc.constellation import Elements, Perturbations, coverage
    >>> pole = GroundStation("pole", latitude_deg=90, longitude_deg=0)
    >>> coverage([Elements(7000e3, 0, 10)], pole, Perturbations("2025-01-01"), 1).longest_gap_s
    86400.0
    """

    covered_fraction: float
    passes: int
    longest_gap_s: float
    time_average_gap_s: float
    intervals_s: Array = field(repr=False)


def coverage(
    orbits: Sequence[Elements], station: GroundStation, forces: Perturbations, days: float, *, fold: int = 1
) -> Coverage:
    """Propagate a constellation without burns, and find when it covers a ground station.

    Elevation is sampled every 15 s, so a shorter pass may be missed.

    Parameters
    ----------
    orbits : sequence of Elements
        From 1 to 2000 orbits, at the forces' epoch.
    station : geo_mpc.GroundStation
        The station and its elevation mask.
    forces : Perturbations
        The forces on every satellite.
    days : float
        The duration, from 0.1 to 60.
    fold : int
        How many satellites must be in view at once, from 1 to the number of orbits.

    Returns
    -------
    Coverage
        The statistics of the passes and the gaps.

    Raises
    ------
    InputError
        If an argument is out of range, or an orbit re-enters.

    Examples
    --------
    >>> from geo_mpc import GroundStation
    >>> from geo_mpc.constellation import Perturbations, coverage, walker
    >>> orbits = walker(12, 3, 1, radius_m=26560e3, inclination_deg=55)
    >>> quito = GroundStation("Quito", latitude_deg=-0.2, longitude_deg=-78.5)
    >>> coverage(orbits, quito, Perturbations("2025-01-01"), 0.5).covered_fraction
    1.0
    """
    _check_constellation(orbits, forces, fold)
    instance("station", station, GroundStation)
    duration_s = number("days", days, 0.1, 60) * DAY_S
    times_s = _sample_times_s(duration_s, _STATION_STEP_S)
    passes_s = np.concatenate(
        [
            _intervals_above_zero(times_s, look(station, positions_m)[0] - station.min_elevation_deg)
            for positions_m in _itrf_positions_m(orbits, forces, times_s)
        ]
    )
    intervals_s = _overlaps(passes_s, fold)
    gaps = gap_statistics(intervals_s, duration_s)
    return Coverage(gaps.covered_fraction, len(passes_s), gaps.longest_gap_s, gaps.time_average_gap_s, intervals_s)


def coverage_by_latitude(
    orbits: Sequence[Elements],
    forces: Perturbations,
    days: float,
    *,
    fold: int = 1,
    min_elevation_deg: float = 10.0,
    latitudes_deg: ArrayLike | None = None,
    longitudes: int = 36,
    step_s: float = 30.0,
) -> "pd.DataFrame":
    """Propagate a constellation without burns, and find how well it covers each latitude.

    Each latitude is sampled at equally spaced longitudes on the WGS84 ellipsoid. A point is covered while at least
    `fold` satellites are above the elevation mask. Passes and gaps that are shorter than the time step, or narrower
    than the grid, may be missed, so refine both to confirm that coverage is continuous.

    Parameters
    ----------
    orbits : sequence of Elements
        From 1 to 2000 orbits, at the forces' epoch.
    forces : Perturbations
        The forces on every satellite.
    days : float
        The duration, from 0.1 to 60.
    fold : int
        How many satellites must be in view at once, from 1 to the number of orbits. Navigation needs 4.
    min_elevation_deg : float
        The elevation mask, from -10 to 90.
    latitudes_deg : array_like, optional
        Up to 1000 geodetic latitudes. The default is every 5° from -90° to 90°.
    longitudes : int
        The number of points on each latitude, from 1 to 3600. The first is at 0°.
    step_s : float
        The longest time between samples, from 1 to 3600.

    Returns
    -------
    DataFrame
        One row for each `latitude_deg`, with these columns:

        - `covered_fraction`: the fraction of the time that is covered, averaged over the longitudes.
        - `longest_gap_s`: the longest interval without coverage at any longitude.
        - `min_in_view`, `mean_in_view`: the minimum and mean number of satellites above the mask.
        - `min_elevation_deg`, `mean_elevation_deg`: the minimum and mean elevation of the highest satellite, or of
          the n-th highest for n-fold coverage. The minimum is the highest mask that gives continuous coverage.

    Raises
    ------
    InputError
        If an argument is out of range, there are too many samples, or an orbit re-enters.

    Examples
    --------
    >>> from geo_mpc.constellation import Perturbations, coverage_by_latitude, walker
    >>> galileo = walker(24, 3, 1, radius_m=29600e3, inclination_deg=56)
    >>> table = coverage_by_latitude(galileo, Perturbations("2025-01-01"), 0.5, fold=4, latitudes_deg=[0, 45, 90])
    >>> table.covered_fraction.tolist()
    [1.0, 1.0, 1.0]
    """
    import pandas as pd

    _check_constellation(orbits, forces, fold)
    mask_deg = number("min_elevation_deg", min_elevation_deg, -10, 90)
    latitudes = np.linspace(-90, 90, 37) if latitudes_deg is None else np.atleast_1d(as_floats(latitudes_deg))
    if latitudes.ndim != 1 or not 1 <= len(latitudes) <= 1000 or not (abs(latitudes) <= 90).all():
        raise InputError("latitudes_deg must be a list of 1 to 1000 numbers, each from -90 to 90.")
    longitudes_deg = np.linspace(0, 360, whole("longitudes", longitudes, 1, 3600), endpoint=False)
    times_s = _sample_times_s(number("days", days, 0.1, 60) * DAY_S, number("step_s", step_s, 1, 3600))
    count = len(orbits) * len(times_s)
    if count > _MAX_POSITIONS or count * len(latitudes) * len(longitudes_deg) > _MAX_ELEVATIONS:
        raise InputError(
            f"There are too many samples: {count:,} satellite positions, seen from {len(latitudes) * longitudes:,} "
            f"points. The limits are {_MAX_POSITIONS:,.0f} positions and {_MAX_ELEVATIONS:,.0f} pairs of a position "
            "and a point. Use fewer days, a longer step_s, or fewer latitudes and longitudes."
        )

    positions_m = np.stack(list(_itrf_positions_m(orbits, forces, times_s)), axis=1)
    rows = []
    for latitude_deg in latitudes:
        stations = [
            GroundStation("grid point", latitude_deg=latitude_deg, longitude_deg=east_deg, min_elevation_deg=mask_deg)
            for east_deg in longitudes_deg
        ]
        rows.append(_latitude_statistics(stations, times_s, positions_m, fold))
    return pd.DataFrame(rows, index=pd.Index(latitudes, name="latitude_deg"))


def _latitude_statistics(
    stations: list[GroundStation], times_s: Array, positions_m: Array, fold: int
) -> dict[str, float]:
    """One row of coverage_by_latitude(). The positions are indexed by time, satellite and ITRF axis."""
    shape = positions_m.shape[:2]
    flat_m = positions_m.reshape(-1, 3)
    radius_squared_m2 = np.vecdot(flat_m, flat_m)
    points = []
    for station in stations:
        # sin(elevation) = (r - s)·up / |r - s|. Unlike look(), this needs no arctangent for each satellite.
        site_m, (_, _, up) = site(station)
        range_m = np.sqrt(radius_squared_m2 - flat_m @ (2 * site_m) + site_m @ site_m)
        sines = ((flat_m @ up - site_m @ up) / range_m).reshape(shape)
        in_view = np.count_nonzero(sines >= math.sin(math.radians(station.min_elevation_deg)), axis=1)
        # Coverage is n-fold exactly when the n-th highest satellite is above the mask.
        elevation_deg = np.degrees(np.arcsin(np.partition(sines, -fold, axis=1)[:, -fold].clip(-1, 1)))
        gaps = gap_statistics(_intervals_above_zero(times_s, elevation_deg - station.min_elevation_deg), times_s[-1])
        extremes = (gaps.longest_gap_s, in_view.min(), elevation_deg.min())
        points.append((*extremes, gaps.covered_fraction, in_view.mean(), elevation_deg.mean()))
    gap_s, min_in_view, min_deg, covered, mean_in_view, mean_deg = np.transpose(points)
    return {
        "covered_fraction": covered.mean(),
        "longest_gap_s": gap_s.max(),
        "min_in_view": int(min_in_view.min()),
        "mean_in_view": mean_in_view.mean(),
        "min_elevation_deg": min_deg.min(),
        "mean_elevation_deg": mean_deg.mean(),
    }


def _check_constellation(orbits: Sequence[Elements], forces: Perturbations, fold: int) -> None:
    if not isinstance(orbits, Sequence) or not 1 <= len(orbits) <= MAX_SATELLITES:
        raise InputError(f"orbits must be a list of 1 to {MAX_SATELLITES} Elements.")
    for orbit in orbits:
        instance("Each orbit", orbit, Elements)
    instance("forces", forces, Perturbations)
    whole("fold, the number of satellites in view at once,", fold, 1, len(orbits))


def _sample_times_s(duration_s: float, max_step_s: float) -> Array:
    return np.linspace(0, duration_s, math.ceil(duration_s / max_step_s) + 1)


def _itrf_positions_m(orbits: Sequence[Elements], forces: Perturbations, times_s: Array) -> Iterator[Array]:
    """Each satellite's Earth-fixed positions in turn, so that a caller need not hold them all in memory."""
    to_itrf = sky_from(forces.epoch).to_itrf(times_s)
    for orbit in orbits:
        yield np.einsum(
            "tij,tj->ti", to_itrf, CoastSequence.from_mean(forces, to_equinoctial(orbit)).states(times_s)[:, :3]
        )


def _overlaps(passes_s: Array, fold: int) -> Array:
    """The intervals in which at least `fold` of these (start, end) rows overlap."""
    # The sort is stable and the rises come first, so a handover at one instant leaves no gap.
    edges_s = passes_s.T.ravel()
    order = np.argsort(edges_s, kind="stable")
    in_view = np.cumsum(np.repeat([1, -1], len(passes_s))[order])
    intervals_s = edges_s[order][np.diff(in_view >= fold, prepend=False)].reshape(-1, 2)
    return intervals_s[intervals_s[:, 1] > intervals_s[:, 0]]


def _intervals_above_zero(times_s: Array, values: Array) -> Array:
    """Rows of (start, end), with each zero crossing interpolated linearly between two samples."""
    above = values >= 0
    k = np.flatnonzero(above[:-1] != above[1:])
    crossings_s = times_s[k] + np.diff(times_s)[k] * values[k] / (values[k] - values[k + 1])
    return np.concatenate([times_s[:1][above[:1]], crossings_s, times_s[-1:][above[-1:]]]).reshape(-1, 2)
