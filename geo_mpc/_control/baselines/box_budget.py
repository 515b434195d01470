"""The classical division of the box among the motions that share it, which fixes the cycles and the targets."""

import numpy as np

from geo_mpc._control.baselines.authority import Axis, inclination_limit_rad, planning_limits_rad
from geo_mpc._control.baselines.natural import NaturalDrift
from geo_mpc._control.baselines.plane import kept_within
from geo_mpc._control.mpc.long_horizon.linearisation import fits_figure_of_eight
from geo_mpc._control.scheduling.allocation import AIM_AHEAD_S
from geo_mpc._control.scheduling.forecast import INCLINED_RAD
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_SPEED_MPS, HOUR_S
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.models._outputs import figure_of_eight_rad

_BLEND_S = 60 * DAY_S
_MAX_CYCLE_DAYS = {"north_south": 28, "east_west": 14}
# Two opposed burns that correct eccentricity also shift longitude, by the drift in the half day between them.
PAIR_SHIFT = 3 * np.pi / 4  # Radians of mean longitude for each unit of eccentricity.
_EFFICIENT_BURN_S = 3 * HOUR_S
_STEADY_NODE_RAD = np.radians(1.0)  # At less inclination, the line of nodes can turn by a radian in a year.


class BoxBudget:
    """The box is allotted first to unavoidable motions, and then to periodic ones, which are cheaper uncontrolled.

    The path of the eccentricity vector that this leaves is the circle of a Sun-pointing perigee. That of
    inclination keeps its half-yearly swing, so that burns oppose only the secular drift.
    """

    def __init__(
        self, scenario: Scenario, natural: NaturalDrift, north_south: Axis, east_west: Axis, start: Array
    ) -> None:
        """`start` holds the mean offsets from which the targets start, before they blend into their steady paths."""
        self._scenario = scenario
        self._natural = natural
        self._start = start
        tuning = scenario.controller.classical
        self.east_west_days = tuning.east_west_days or self._east_west_days(east_west)
        self.longitude_rad, latitude_rad = planning_limits_rad(scenario, (self.east_west_days + 1) * DAY_S)
        self.inclination_rad = inclination_limit_rad(scenario, latitude_rad)
        self.north_south_days = tuning.north_south_days or self._north_south_days(north_south)
        self.drifts_to_edge = self.inclination_rad > INCLINED_RAD
        """Whether the circle is too wide to cross, so that inclination is only kept inside its edge."""
        self.daily_drift_rad = 2 * natural.amplitude((natural.path - natural.daily)[:, STATE.inclination], DAY_S)
        self.inclination, self.edge_rad = self._inclination_target()

        # Where the figure of eight cannot fit, no plan holds the box, and its centre is kept instead.
        longitude_at = scenario.station.longitude_at
        plane = natural.plane[natural.within]
        figures_rad = figure_of_eight_rad(plane[fits_figure_of_eight(scenario, plane)])
        figure_rad = figures_rad.max(initial=0.0) if longitude_at == "every_instant" else 0.0
        self._projections = self._eccentricity_projections()

        # Mean longitude runs through a parabola, whose half-height in a cycle T is  λ'' T² / 16.
        cycle_s = self.east_west_days * DAY_S
        acceleration_radps2 = abs(natural.acceleration_radps2)
        parabola_rad = acceleration_radps2 * (cycle_s + DAY_S) ** 2 / 16
        # The radial part of each north-south burn moves mean longitude, and eccentricity half as far.
        shift_rad = abs(north_south.radial_share) * self.daily_drift_rad * self.north_south_days
        fixed_rad = natural.tide_rad[0] + natural.wobble_rad(max(cycle_s, AIM_AHEAD_S)) + shift_rad + figure_rad
        # Longitude swings by twice the eccentricity each day, but its daily mean does not.
        swing = 0.0 if longitude_at == "daily_mean" else 2.0
        reversal_radps = acceleration_radps2 * cycle_s
        if tuning.trigger == "deadband" and not east_west.electric:
            free = natural.amplitude(self._held(natural.monthly + natural.yearly))
            spare_rad = max(self.longitude_rad - fixed_rad - swing * free, 0.0)
            reversal_radps = max(reversal_radps, 4 * np.sqrt(acceleration_radps2 * spare_rad))
        # The burn that reverses the drift moves eccentricity too:  Δe = 2/3 Δλ' / n.
        self.eccentricity_tolerance = max(2 / 3 * reversal_radps / EARTH_RATE_RADPS, shift_rad / 4)
        room = (self.longitude_rad - fixed_rad - parabola_rad) / swing if swing else np.inf
        if (cap := scenario.station.max_eccentricity) is not None:
            room = min(room, 0.98 * cap - natural.amplitude(natural.daily[:, STATE.eccentricity]) - shift_rad / 2)
        room -= self.eccentricity_tolerance
        parts = [self._held(part) for part in (natural.monthly, natural.yearly, natural.secular)]
        first = self._projections[0] @ start[STATE.eccentricity]
        self.eccentricity, used = self._path(parts, first, room, cycle_s + DAY_S, 1 + PAIR_SHIFT)
        taken_rad = fixed_rad + swing * (used + self.eccentricity_tolerance)
        self.mean_longitude_rad = max(self.longitude_rad - taken_rad, 0.0)

    def held_eccentricity(self, time_s: float) -> Array:
        """The projection of the eccentricity vector onto the part that the station limits."""
        return self._natural.mean(self._projections, time_s, time_s)

    def _eccentricity_projections(self) -> Array:
        plane = self._natural.plane
        whole = np.tile(np.eye(2), (len(plane), 1, 1))
        station = self._scenario.station
        if station.longitude_at == "every_instant" or station.max_eccentricity is not None:
            return whole
        if station.longitude_at == "daily_mean":
            return 0 * whole
        lengths = np.linalg.norm(plane, axis=1, keepdims=True)
        if lengths.min() < _STEADY_NODE_RAD:
            return whole
        # At the nodes the longitude is  δλ ± 2 (ex sin Ω - ey cos Ω),  so the part along their line is free.
        across = plane[:, ::-1] * [1, -1] / lengths
        return across[:, :, None] * across[:, None, :]

    def _held(self, offsets: Array) -> Array:
        return np.vecdot(self._projections, offsets[:, None, STATE.eccentricity])

    def _inclination_target(self) -> tuple[Array, float]:
        """The target at the natural drift's times, and the radius that it keeps within."""
        natural = self._natural
        cycle_s = (self.north_south_days + 1) * DAY_S
        room = self.inclination_rad - natural.amplitude(natural.daily[:, STATE.inclination])
        first = self._start[STATE.inclination]
        if not self.drifts_to_edge:
            parts = [part[:, STATE.inclination] for part in (natural.monthly, natural.yearly, natural.secular)]
            return self._path(parts, first, room, cycle_s)[0], room
        free = (natural.path - natural.daily)[:, STATE.inclination]
        edge_rad = room - 2 * natural.amplitude(free, cycle_s)
        return kept_within(first + free - free[0], edge_rad), edge_rad

    def _east_west_days(self, axis: Axis) -> int:
        """The longest cycle whose parabola takes a quarter of the box at most."""
        quarter_rad = self._scenario.station.half_widths_rad[0] / 4
        cycles = self._cycles(axis, "east_west")
        swings_rad = abs(self._natural.acceleration_radps2) * ((cycles + 1) * DAY_S) ** 2 / 16
        return int(cycles[swings_rad <= quarter_rad].max(initial=cycles[0]))

    def _north_south_days(self, axis: Axis) -> int:
        """The longest cycle whose drift takes half of the circle at most, and that one short burn can undo."""
        cycles = self._cycles(axis, "north_south")
        drifts_rad = np.hypot(*self._natural.secular_rates[STATE.inclination]) * (cycles + 1) * DAY_S
        longest_s = min(_EFFICIENT_BURN_S, self._scenario.rules.max_firing_s_per_day or np.inf)
        impulse_ns = max((t.thrust_n * min(t.longest_on_s, longest_s) for t in axis.thrusters), default=0.0)
        able_rad = impulse_ns / self._scenario.spacecraft.mass_kg / GEO_SPEED_MPS
        return int(cycles[drifts_rad <= min(self.inclination_rad, able_rad / 1.5)].max(initial=cycles[0]))

    @staticmethod
    def _cycles(axis: Axis, name: str) -> Array:
        longest = axis.every_days if axis.electric else max(_MAX_CYCLE_DAYS[name], axis.every_days)
        return np.arange(axis.every_days, longest + 1, axis.every_days)

    def _path(
        self, parts: list[Array], first: Array, room: float, cycle_s: float, weight: float = 1.0
    ) -> tuple[Array, float]:
        """The target for a vector at the natural drift's times, and the room that it takes.

        `parts` are its monthly, yearly and secular motions. Each is uncontrolled between burns, and `weight` is
        the room taken for each unit of its deviation.
        """
        natural = self._natural
        *periodic, secular = parts
        deviations = [
            weight * min(natural.amplitude(motion, cycle_s), natural.amplitude(motion)) for motion in periodic
        ]
        used = [natural.amplitude(secular, cycle_s) + sum(deviations)]
        kept = []
        for motion, deviation in zip(periodic, deviations, strict=True):
            needs = natural.amplitude(motion) - deviation
            share = float(np.clip((room - used[-1]) / needs, 0, 1)) if needs > 0 else 1.0
            kept.append(share * motion)
            used.append(used[-1] + share * needs)
        monthly, yearly = kept
        start = first - monthly[0]
        start = start * min(1.0, max(room - used[1], 0.0) / max(np.hypot(*start), 1e-12))
        blend = np.minimum((natural.times_s - natural.times_s[0]) / _BLEND_S, 1.0)[:, None]
        return monthly + start + blend * (yearly - start), used[-1]
