"""Simulated tracking files. The geometry is worked out afresh here, and shares no measurement model with the fit."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

import erfa
import numpy as np

import geo_mpc
from geo_mpc._core.constants import EARTH_MU_M3PS2
from geo_mpc._formats.element_set import ELEMENT_UNITS, ElementSet
from geo_mpc._formats.least_squares import elements_at, solve_batch
from geo_mpc._formats.partials import ELEMENT_STEPS
from geo_mpc._physics.elements import to_cartesian, to_elements
from geo_mpc._physics.frames import gcrf_transforms
from geo_mpc._scenario.burns import thrust_spans
from geo_mpc._scenario.scenario import initial_state, nominal_propagator

SAMPLE = Path(__file__).resolve().parents[1] / "tests" / "data" / "tracking"
KINDS = {"NORTH": "RANGE", "SOUTH": "RANGE", "DISH": "AZEL", "SCOPE": "RADEC"}


class Truth:
    """A flight, and what the stations of its scenario would measure of it every hour, with no noise."""

    def __init__(
        self,
        scenario: geo_mpc.Scenario,
        burns: Sequence[geo_mpc.Burn],
        days: float,
        impulses: Sequence[Sequence[float]] = (),
    ) -> None:
        """Each impulse is a time (s) and an RTN delta-v (m/s) that no thruster gives."""
        self.scenario = scenario
        self.times_s = np.arange(1, round(24 * days) + 1) * 3600.0
        mass_kg = scenario.spacecraft.mass_kg
        pushes = [[time_s, time_s + 1, *np.multiply(delta_v_mps, mass_kg), 0.0] for time_s, *delta_v_mps in impulses]
        self._spans = np.vstack([thrust_spans(burns, scenario.thrusters), *pushes])
        self._propagator = nominal_propagator(scenario)
        self.values = {station.name: self._measured(station) for station in scenario.tracking.stations}
        """By station: a column of ranges (m), or two of angles (deg)."""

    def states(self, times_s: np.ndarray) -> np.ndarray:
        return to_cartesian(elements_at(self._propagator, initial_state(self.scenario), times_s, self._spans))

    def noisy(self, seed: int, scale: float = 1.0) -> dict[str, np.ndarray]:
        random = np.random.default_rng(seed)
        sigmas = {station.name: station.range_m or station.angle_deg for station in self.scenario.tracking.stations}
        return {name: random.normal(values, scale * sigmas[name]) for name, values in self.values.items()}

    def write(self, path: Path, values: Mapping[str, np.ndarray], hours: slice = slice(None)) -> Path:
        dates = [date[:-1] for date in self.scenario.epoch.iso(self.times_s[hours])]
        values = {name: table[hours] for name, table in values.items()}
        lines = ["CCSDS_TDM_VERS = 2.0", "CREATION_DATE = 2026-01-01T00:00:00", "ORIGINATOR = SIMULATION"]
        for name, table in values.items():
            lines += ["META_START", "TIME_SYSTEM = UTC", f"PARTICIPANT_1 = {name}", "PARTICIPANT_2 = SAT"]
            if KINDS[name] == "RANGE":
                lines += ["PATH = 1,2,1", "META_STOP", "DATA_START"]
                lines += [f"RANGE = {date} {row[0] / 1e3:.6f}" for date, row in zip(dates, table, strict=True)]
            else:
                lines += ["PATH = 2,1", f"ANGLE_TYPE = {KINDS[name]}", "REFERENCE_FRAME = ICRF"]
                lines += ["META_STOP", "DATA_START"]
                for date, (first, second) in zip(dates, table, strict=True):
                    lines += [f"ANGLE_1 = {date} {first:.8f}", f"ANGLE_2 = {date} {second:.8f}"]
            lines.append("DATA_STOP")
        path.write_text("\n".join(lines) + "\n")
        return path

    def _measured(self, station) -> np.ndarray:
        longitude, latitude = np.radians([station.longitude_deg, station.latitude_deg])
        site_m = erfa.gd2gc(erfa.WGS84, longitude, latitude, station.height_m)
        to_gcrf = self._to_gcrf(self.times_s)
        light_time_s = np.zeros(len(self.times_s))
        for _ in range(3):
            satellite_m = self.states((self.times_s - light_time_s).round(6))[:, :3]
            sight_m = satellite_m - to_gcrf @ site_m
            light_time_s = np.linalg.norm(sight_m, axis=1) / erfa.CMPS
        if KINDS[station.name] == "RANGE":
            up_m = satellite_m - self._to_gcrf(self.times_s - 2 * light_time_s) @ site_m
            return (np.linalg.norm(up_m, axis=1) + erfa.CMPS * light_time_s)[:, None] / 2
        if KINDS[station.name] == "RADEC":
            return np.degrees(np.column_stack(erfa.c2s(sight_m)))
        fixed_longitude, declination = erfa.c2s(np.einsum("kji,kj->ki", to_gcrf, sight_m))
        return np.degrees(np.column_stack(erfa.hd2ae(longitude - fixed_longitude, declination, latitude)))

    def _to_gcrf(self, times_s: np.ndarray) -> np.ndarray:
        return gcrf_transforms("ITRF", self.scenario.epoch, times_s)[:, :3, :3]


def delivered(burns: Sequence[geo_mpc.Burn], factors: Mapping[str, float]) -> list[geo_mpc.Burn]:
    return [dataclasses.replace(burn, thrust_n=burn.thrust_n * factors[burn.thruster]) for burn in burns]


def state_error(fitted, truth: Truth) -> tuple[np.ndarray, float]:
    """The error of a fit's last state, and its square measured against the covariance: χ² with six degrees."""
    initial = fitted.scenario.initial
    true = truth.states(np.array([fitted.scenario.epoch - truth.scenario.epoch]))[0]
    error = np.ravel([initial.position_m, initial.velocity_mps]) - true
    return error, float(error @ np.linalg.solve(initial.covariance, error))


def element_sets_csv(truth: Truth, days: Sequence[int], window_days: int = 7) -> str:
    """For each day, the SGP4 elements that best follow the flight over the days before, as a catalogue makes them."""
    before_s = np.arange(-window_days * 86400.0, 1.0, 5 * 3600.0)
    lines = [",".join(["OBJECT_NAME", "NORAD_CAT_ID", "EPOCH", *ELEMENT_UNITS])]
    for day in days:
        epoch = truth.scenario.epoch.shifted(day * 86400.0)
        positions_m = truth.states(day * 86400.0 + before_s)[:, :3]

        def misses_m(regular: np.ndarray, epoch=epoch, positions_m=positions_m) -> np.ndarray:
            return (ElementSet(epoch, _classical(regular)).states(before_s)[:, :3] - positions_m).ravel()

        guess = to_elements(truth.states(np.array([day * 86400.0]))[0])
        motion_radps, eccentricity, *angles_rad = _classical(solve_batch(misses_m, guess, ELEMENT_STEPS).parameters)
        numbers = [motion_radps * 86400 / (2 * np.pi), eccentricity, *np.degrees(angles_rad) % 360]
        lines.append(",".join(["SAT", "99001", str(epoch), *(f"{number:.10f}" for number in numbers)]))
    return "\n".join(lines) + "\n"


def _classical(regular: np.ndarray) -> list[float]:
    a_m, ex, ey, hx, hy, longitude = regular
    node = np.arctan2(hy, hx)
    perigee = np.arctan2(ey, ex)
    inclination = 2 * np.arctan(np.hypot(hx, hy))
    return [np.sqrt(EARTH_MU_M3PS2 / a_m**3), np.hypot(ex, ey), inclination, node, perigee - node, longitude - perigee]
