"""Tracking files in, one satellite's measurements out."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import erfa
import numpy as np

from geo_mpc._applications.estimation.measurements import ELEMENT_SETS, POSITION_KINDS, Measurements, Series
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_RADIUS_M, HOUR_S
from geo_mpc._core.errors import InputError, suggest
from geo_mpc._core.text import folded, plain_spacing, read_text
from geo_mpc._formats.ccsds.syntax import parse_messages
from geo_mpc._formats.ccsds.tdm import TDM_MARK, TrackingSegment, tdm_segments
from geo_mpc._formats.element_set import ElementSet
from geo_mpc._formats.entry import Record
from geo_mpc._formats.ephemeris import Ephemeris
from geo_mpc._formats.reading import naming_file, read_records
from geo_mpc._physics.frames import gcrf_transforms
from geo_mpc._physics.ground_station import GroundStation, look, site
from geo_mpc._physics.sky import Sky
from geo_mpc._physics.time import Epoch
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.tracking import Tracking, TrackingStation

MAX_DAYS = 60
MAX_MEASUREMENTS = 300_000
_MIN_MEASUREMENTS = 12  # Twice the state, so that the residuals can show a fault.
_MIN_ELEVATION_DEG = -20.0  # Of the slot. An inclined satellite rises above it.
_DOPPLER_KEYS = ("DOPPLER", "RECEIVE_FREQ", "TRANSMIT_FREQ", "RECEIVE_PHASE", "TRANSMIT_PHASE")
# Moving a satellite by a degree changes its range by at most about 120 km. Eccentricity averages out over a day, but
# may add some tens of kilometres to a shorter pass.
_RANGE_PER_DEG_M = 120e3
_RANGE_MARGIN_M = 50e3
# An element set is good over the tracking that it was made from, which ends at its epoch.
_ELEMENT_SET_TIMES_S = np.arange(-20.0, 1.0, 4.0) * HOUR_S
# Those positions share one error of about 3 km, so together they may count only as one.
_ELEMENT_SET_SIGMA_M = 3000.0 * math.sqrt(len(_ELEMENT_SET_TIMES_S))


@dataclass(frozen=True)
class _Origin:
    """What the measurements of one series have in common."""

    kind: str
    """That of a range or angle, or else the source of positions."""
    station: TrackingStation | None = None
    frame: str = ""
    two_way: bool = False


_Piece = tuple[_Origin, Array, Array]
"""Epoch.tai_us of reception, and the values or GCRF positions."""


def read_measurements(
    paths: Sequence[Path], scenario: Scenario, name: str | None, days: float | None
) -> tuple[Measurements, list[str]]:
    """The measurements of the last `days`, and notes on what was left out."""
    pieces: list[_Piece] = []
    notes: list[str] = []
    satellites: dict[str, str] = {}
    for path in paths:
        text = plain_spacing(read_text(path))
        earlier_notes = len(notes)
        with naming_file(path):
            if TDM_MARK.search(text):
                found = list(_tdm_pieces(text, scenario, name, satellites, notes))
            else:
                found = list(map(_positions, read_records(path, name, text)))
            if not found:
                chosen = f" of {name!r}. {suggest(name, satellites.values())}" if name else "."
                fix = "" if name else "Give a file that has some."
                skipped = list(dict.fromkeys(notes[earlier_notes:]))[:3]
                raise InputError(
                    " ".join([f"it holds no usable range, angle or position{chosen}", *skipped, fix]).strip()
                )
            if name is None and len(satellites) > 1:
                listed = ", ".join(list(satellites.values())[:5])
                raise InputError(f"the tracking is of several objects: {listed}. Choose one with --object.")
        pieces += found
    with naming_file(paths[0]):
        return _joined(pieces, scenario.tracking or Tracking(), days), list(dict.fromkeys(notes))


def _positions(record: Record) -> _Piece:
    if isinstance(record, Ephemeris):
        times_s, positions_m = record.samples(record.epoch)
    elif isinstance(record, ElementSet):
        times_s = _ELEMENT_SET_TIMES_S
        positions_m = record.states(times_s)[:, :3]
    else:
        times_s = np.zeros(1)
        positions_m = record.state[None, :3]
    radii_m = np.hypot(positions_m[:, 0], positions_m[:, 1])
    if abs(np.median(radii_m) / GEO_RADIUS_M - 1) > 0.1 or not radii_m.all():
        raise InputError("its positions are not all those of a geostationary orbit. Check the object and the units.")
    origin = _Origin(ELEMENT_SETS if isinstance(record, ElementSet) else "ephemeris")
    return origin, record.epoch.tai_us + np.rint(times_s * 1e6).astype(np.int64), positions_m


def _tdm_pieces(
    text: str, scenario: Scenario, name: str | None, satellites: dict[str, str], notes: list[str]
) -> Iterator[_Piece]:
    """Adds each satellite that it meets to `satellites`, and what it skips or assumes to `notes`."""
    stations = {folded(station.name): station for station in (scenario.tracking or Tracking()).stations}
    messages = [message for message in parse_messages(text) if message.kind == "TDM"]
    for segment in (segment for message in messages for segment in tdm_segments(message)):
        for key in sorted(segment.rows.keys() - set(segment.used_keys)):
            reason = ", because Doppler is not read" if key.startswith(_DOPPLER_KEYS) else ""
            notes.append(f"The TDM's {key[:40]} data are not used{reason}.")
        if not segment.used_keys:
            continue
        if name is not None and folded(name) not in map(folded, segment.path):
            satellites |= {folded(party): party for party in segment.path if folded(party) not in stations}
            continue
        station, satellite = _parties(segment, stations)
        satellites[folded(satellite)] = satellite
        if segment.degraded:
            notes.append(f"The segments of {station.name} that are marked DEGRADED are not used.")
            continue
        slant_m = _slant_range_m(station, scenario)
        lag_us = round(1e6 * segment.legs_after_tag * slant_m / erfa.CMPS)
        tolerance_m = _RANGE_MARGIN_M + _RANGE_PER_DEG_M * scenario.station.longitude_half_width_deg
        for track in segment.tracks(slant_m, tolerance_m):
            if track.frame and station.annual_aberration is None:
                notes.append(
                    f"The angles of {station.name} are assumed to be free of annual aberration. Those that were "
                    "reduced against a star catalogue are not, and can be 4 km off. Set its annual_aberration to "
                    "true if so, or to false if not."
                )
            noise_key = "range_m" if track.kind == "range" else "angle_deg"
            if getattr(station, noise_key) is None:
                raise InputError(
                    f"line {segment.line}: the scenario does not say how good the measurements of {station.name} "
                    f"are. Add {noise_key}, their one-sigma noise, to its [[tracking.stations]] table."
                )
            two_way = track.kind == "range" and len(segment.path) == 3
            yield _Origin(track.kind, station, track.frame, two_way), track.times_us + lag_us, track.values


def _parties(segment: TrackingSegment, stations: dict[str, TrackingStation]) -> tuple[TrackingStation, str]:
    """The station, and the satellite's name."""
    path = segment.path
    on_ground = [folded(party) in stations for party in path]
    if not any(on_ground):
        raise InputError(
            f"line {segment.line}: neither {path[-1][:60]!r} nor {path[-2][:60]!r} is a station of the scenario. "
            f"Add a [[tracking.stations]] table. {suggest(path[-1], (each.name for each in stations.values()))}"
        )
    two_way = on_ground == [True, False, True] and folded(path[0]) == folded(path[-1])
    # Writers of angles put the two ends in either order, though it is always the station that looks.
    one_way = on_ground == [False, True] or (on_ground == [True, False] and "RANGE" not in segment.rows)
    if not (two_way or one_way):
        raise InputError(
            f"line {segment.line}: the path {' to '.join(path)[:200]} is not supported. "
            "Give signals from the satellite to a station, or from one station to the satellite and back."
        )
    return stations[folded(path[on_ground.index(True)])], path[on_ground.index(False)]


def _antenna(station: TrackingStation) -> GroundStation:
    place = station.model_dump(include={"latitude_deg", "longitude_deg", "height_m"})
    return GroundStation(station.name, **place)


def _slant_range_m(station: TrackingStation, scenario: Scenario) -> float:
    """To the centre of the box, which is near enough to turn a time of transmission into one of reception."""
    longitude_rad = scenario.station.longitude_rad
    slot_m = GEO_RADIUS_M * np.array([math.cos(longitude_rad), math.sin(longitude_rad), 0.0])
    elevation_deg, _, range_m = look(_antenna(station), slot_m)
    if elevation_deg < _MIN_ELEVATION_DEG:
        raise InputError(
            f"{station.name} cannot see a satellite at {scenario.station.longitude_deg:g}° east. "
            "Check its place in [[tracking.stations]], and station.longitude_deg."
        )
    return float(range_m)


def _joined(pieces: list[_Piece], tracking: Tracking, days: float | None) -> Measurements:
    all_us = np.concatenate([times_us for _, times_us, _ in pieces])
    last = Epoch(int(all_us.max()))
    if days is not None:
        all_us = all_us[last.tai_us - all_us <= days * DAY_S * 1e6]
    first = Epoch(int(all_us.min()))
    if last - first > MAX_DAYS * DAY_S:
        raise InputError(
            f"the tracking runs from {first} to {last}, over the limit of {MAX_DAYS} days. "
            "Check its dates, or fit only the last days with --days."
        )
    by_origin = defaultdict(list)
    for origin, times_us, values in pieces:
        by_origin[origin].append(np.column_stack([(times_us - first.tai_us) / 1e6, values]))
    # A measurement that is given twice, as by files that overlap, must not count twice.
    tables = {origin: np.unique(np.concatenate(parts), axis=0) for origin, parts in by_origin.items()}
    tables = {origin: table[table[:, 0] >= 0] for origin, table in tables.items() if table[-1, 0] >= 0}
    count = sum(table[:, 1:].size for table in tables.values())
    if count < _MIN_MEASUREMENTS or last - first < HOUR_S / 2:
        raise InputError(
            f"the data cannot determine the orbit: there are {count} measurements over {(last - first) / HOUR_S:.3g} "
            f"hours. Give at least {_MIN_MEASUREMENTS}, over a day or more."
        )
    if count > MAX_MEASUREMENTS:
        raise InputError(f"{count} measurements are over the limit of {MAX_MEASUREMENTS}. Thin them, or use --days.")
    sky = Sky(first)
    series: list[Series] = []
    for origin, table in tables.items():
        if origin.station is None:
            sigma_m = _ELEMENT_SET_SIGMA_M if origin.kind == ELEMENT_SETS else tracking.position_m
            series += _position_series(origin.kind, sigma_m, table[:, 0], table[:, 1:])
        else:
            series.append(_station_series(origin, origin.station, sky, table[:, 0], table[:, 1]))
    return Measurements(first, series)


def _position_series(source: str, sigma_m: float, times_s: Array, positions_m: Array) -> list[Series]:
    """Components along axes that turn with the satellite, in which errors change slowly."""
    radial = positions_m / np.linalg.norm(positions_m, axis=1, keepdims=True)
    east = np.cross([0.0, 0.0, 1.0], radial)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    axes = np.stack([radial, east, np.cross(radial, east)], axis=1)
    components_m = np.vecdot(axes, positions_m[:, None]).T
    return [
        Series(source, kind, sigma_m, times_s, values_m, axes)
        for kind, values_m in zip(POSITION_KINDS, components_m, strict=True)
    ]


def _station_series(origin: _Origin, station: TrackingStation, sky: Sky, times_s: Array, values: Array) -> Series:
    itrf_m, (east, north, up) = site(_antenna(station))
    to_itrf = sky.to_itrf(times_s)
    position_m = itrf_m @ to_itrf
    velocity_mps = np.cross([0.0, 0.0, EARTH_RATE_RADPS], itrf_m) @ to_itrf
    if origin.frame:
        axes = np.swapaxes(gcrf_transforms(origin.frame, sky.epoch, times_s)[:, :3, :3], 1, 2)
    else:
        axes = np.array([north, east, up]) @ to_itrf  # Azimuth runs from north through east.
    site_state = np.hstack([position_m, velocity_mps])
    series = Series(
        station.name, origin.kind, 0.0, times_s, values, axes, site_state, origin.two_way, station, up @ to_itrf
    )
    if origin.frame and station.annual_aberration:
        series = replace(series, aberration=sky.earth_velocity_mps(times_s) / erfa.CMPS)
    if origin.kind == "range":
        assert station.range_m is not None
        return replace(series, sigma=station.range_m)
    assert station.angle_deg is not None
    return replace(series, sigma=math.radians(station.angle_deg))
