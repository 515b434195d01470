"""Visibility from ground stations: elevation, range, access intervals and gaps."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from geo_mpc._applications.runs.run import Run
from geo_mpc._core.arrays import Array, merge_spans
from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._core.errors import InputError
from geo_mpc._physics.elements import to_cartesian
from geo_mpc._physics.ground_station import GroundStation, gap_statistics, look
from geo_mpc._simulation.flight import Flight

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["Access", "GroundStation", "ground_access"]
MAX_STATIONS = 100
NETWORK = "any station"
_ELEVATION, _AZIMUTH, _RANGE = range(3)  # These index the result of look().


def ground_access(run: Run, stations: GroundStation | Iterable[GroundStation]) -> "Access":
    """Find when the satellite is above each ground station's elevation mask, and the gaps in coverage.

    Elevation is geometric, with no refraction. Rise and set times are interpolated between the trajectory's rows.

    Parameters
    ----------
    run : Run
        The run to analyse.
    stations : GroundStation or list of GroundStation
        From 1 to 100 stations, each with a different name.

    Returns
    -------
    Access
        It has the DataFrames `statistics` (coverage, and gaps in seconds), `intervals` (each span in view) and
        `geometry` (elevation and azimuth in degrees, and range in metres), and `plot()`.

    Raises
    ------
    InputError
        If `run` is not a run, if there are no stations or too many, or if two share a name.

    Examples
    --------
    >>> import geo_mpc
    >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2)
    >>> redu = geo_mpc.GroundStation("Redu", latitude_deg=50.0, longitude_deg=5.15, height_m=380)
    >>> seen = geo_mpc.ground_access(run, redu).statistics.loc["Redu"]
    >>> print(f"{seen.covered_fraction:.0%} of the time, at {seen.min_elevation_deg:.0f}° or more")
    100% of the time, at 31° or more
    """
    if not isinstance(run, Run):
        raise InputError("ground_access() takes a run. Make one with simulate(), propagate() or load_run().")
    listed: list[Any] = list(stations) if isinstance(stations, Iterable) else [stations]
    if not 0 < len(listed) <= MAX_STATIONS or not all(isinstance(station, GroundStation) for station in listed):
        raise InputError(f"stations must be a list of 1 to {MAX_STATIONS} geo_mpc.GroundStation.")
    names = [NETWORK]
    for station in listed:
        if station.name in names:
            raise InputError(f"The name {station.name!r} is taken. Give each station its own.")
        names.append(station.name)
    return Access(run, listed)


class Access:
    """The result of ground_access(). With several stations, the name "any station" denotes the whole network."""

    def __init__(self, run: Run, stations: list[GroundStation]) -> None:
        self._run = run
        self._stations = stations
        flight = run._flight
        self._nodes_m = _itrf_m(flight, flight.trajectory.times_s)
        self._views = {}
        self._spans_s = {}
        for station in stations:
            times_s, elevation_deg, range_m = _view(flight, station, self._nodes_m)
            self._views[station.name] = times_s / DAY_S, elevation_deg, range_m
            self._spans_s[station.name] = _visible_s(flight, station, times_s, elevation_deg)
        if len(stations) > 1:
            self._spans_s[NETWORK] = merge_spans(np.concatenate(list(self._spans_s.values())))

    @cached_property
    def geometry(self) -> "pd.DataFrame":
        """The geometric elevation, azimuth and range from each station, at each time of the trajectory."""
        times_s = self._run._flight.trajectory.times_s
        angles = np.hstack([look(station, self._nodes_m) for station in self._stations])
        return self._run._frame(
            {
                "station": np.repeat([station.name for station in self._stations], len(times_s)),
                "time_utc": np.tile(times_s, len(self._stations)),
                **dict(zip(("elevation_deg", "azimuth_deg", "range_m"), angles, strict=True)),
            }
        )

    @cached_property
    def intervals(self) -> "pd.DataFrame":
        """A row for each interval of visibility. Intervals are clipped to the start and end of the run."""
        starts_s, ends_s = np.concatenate(list(self._spans_s.values())).T
        names = np.repeat(list(self._spans_s), [len(spans) for spans in self._spans_s.values()])
        columns = {"station": names, "start_utc": starts_s, "end_utc": ends_s, "duration_s": ends_s - starts_s}
        return self._run._frame(columns)

    @cached_property
    def statistics(self) -> "pd.DataFrame":
        """The coverage and gap statistics, with a row for each station.

        The time-average gap (Ingraham 2013) is the expected length of the gap that contains a random instant.
        """
        rows = []
        span_s = self._run._flight.duration_s
        for name, spans_s in self._spans_s.items():
            gaps = gap_statistics(spans_s, span_s)
            row = {"station": name, "covered_fraction": gaps.covered_fraction, "intervals": len(spans_s)}
            row |= gaps._asdict()
            for key, values in zip(("elevation_deg", "range_m"), self._views.get(name, ())[1:], strict=False):
                row |= {f"min_{key}": values.min(), f"max_{key}": values.max()}
            rows.append(row)
        return self._run._frame({key: [row.get(key, np.nan) for row in rows] for key in rows[0]}).set_index("station")

    def plot(self) -> "Figure":
        """Plot elevation and range against time, with a bar for each access interval."""
        from geo_mpc._reports.plots.access import access_figure

        scenario = self._run.scenario
        masks_deg = {station.name: station.min_elevation_deg for station in self._stations}
        return access_figure(scenario.name, scenario.epoch, masks_deg, self._views, self._spans_s)

    def __repr__(self) -> str:
        return self.statistics.to_string()

    def _repr_html_(self) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore">{self.statistics.to_html(na_rep="")}</div>'


def _itrf_m(flight: Flight, times_s: Array) -> Array:
    """ITRF positions. The angles use the ground track's cubics, which are far more accurate than linear elements."""
    offset_rad, latitude_rad = flight.track.at(times_s).T
    longitude_rad = flight.scenario.station.longitude_rad + offset_rad
    radius_m = np.linalg.norm(to_cartesian(flight.trajectory.elements_at(times_s))[:, :3], axis=1)
    equatorial_m = radius_m * np.cos(latitude_rad)
    return np.column_stack(
        [equatorial_m * np.cos(longitude_rad), equatorial_m * np.sin(longitude_rad), radius_m * np.sin(latitude_rad)]
    )


def _view(flight: Flight, station: GroundStation, nodes_m: Array) -> tuple[Array, Array, Array]:
    """Times, elevations and ranges. The extrema are included, so that no short pass between two nodes is missed."""
    nodes_s = flight.trajectory.times_s
    elevation_deg, _, range_m = look(station, nodes_m)
    found = [np.linspace(0, flight.duration_s, 1000)]
    for column, values in ((_ELEVATION, elevation_deg), (_RANGE, range_m)):
        rises = np.diff(values)
        extrema_s = np.append(nodes_s[1:-1][rises[:-1] * rises[1:] <= 0], nodes_s[[0, -1]])
        for step_s in (HOUR_S, HOUR_S / 12):  # Refine each extremum twice, as the vertex of a three-point parabola.
            half_s = min(step_s, flight.duration_s / 2)
            middles_s = extrema_s.clip(half_s, flight.duration_s - half_s)
            low, middle, high = (look(station, _itrf_m(flight, middles_s + k * half_s))[column] for k in (-1, 0, 1))
            curvature = 2 * (2 * middle - low - high)
            extrema_s = middles_s + half_s * np.divide(
                high - low, curvature, out=0 * curvature, where=curvature != 0
            ).clip(-1, 1)
        found.append(extrema_s.clip(0, flight.duration_s))
    extra_s = np.concatenate(found)
    more_deg, _, more_m = look(station, _itrf_m(flight, extra_s))
    times_s, order = np.unique(np.append(nodes_s, extra_s), return_index=True)
    return times_s, np.append(elevation_deg, more_deg)[order], np.append(range_m, more_m)[order]


def _visible_s(flight: Flight, station: GroundStation, times_s: Array, elevation_deg: Array) -> Array:
    visible = elevation_deg >= station.min_elevation_deg
    k = np.flatnonzero(visible[:-1] != visible[1:])
    early_s = times_s[k]
    late_s = times_s[k + 1]
    for _ in range(20 if len(k) else 0):
        middle_s = (early_s + late_s) / 2
        middle_deg = look(station, _itrf_m(flight, middle_s))[_ELEVATION]
        same = (middle_deg >= station.min_elevation_deg) == visible[k]
        early_s = np.where(same, middle_s, early_s)
        late_s = np.where(same, late_s, middle_s)
    edges_s = [times_s[:1][visible[:1]], (early_s + late_s) / 2, times_s[-1:][visible[-1:]]]
    return np.concatenate(edges_s).reshape(-1, 2)
