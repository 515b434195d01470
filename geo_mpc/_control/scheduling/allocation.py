"""Control allocation: the burns of about a day that make a requested change of the orbit, for little propellant.

A control law says what change it needs, and this module chooses the thrusters and the times. That is the division of
Shah (1997), with a small linear programme in place of his primer vector. It takes no account of the box.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._control.scheduling.bookings import Bookings, PulseRequest, day_parts
from geo_mpc._control.scheduling.forecast import Forecast
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._core.solvers.incremental import Simplex
from geo_mpc._core.solvers.terms import Terms
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.burns import Burn
from geo_mpc.models._response import DRIFT_RADPS, impulse_response, response_integral

AIM_AHEAD_S = 4 * DAY_S  # Daily burns aim at the longitude this far ahead, because a nearer aim oscillates.
_INTERVAL_S = 1800.0
_NEGLIGIBLE_MPS = 1e-4
_MAX_ROUNDS = 40
_EXCLUSION_S = 2 * HOUR_S  # Where a pulse could not be booked, none is sought again within this time.
_LATENESS_WEIGHT = 0.01  # This breaks the tie between the two nodes, which would split a chemical burn for no gain.
# Within its tolerance a miss costs less than any thrust, so it adjusts burns that are made anyway, and causes none.
_TRIM_WEIGHT = 0.3


@dataclass(frozen=True)
class Target:
    """A requested change of row @ offsets, with the offsets propagated back to the forecast's start.

    A miss beyond the tolerance costs `weight` times the delta-v that would best correct it. If it `trims`, a miss
    within the tolerance has a small cost too.
    """

    row: Array
    change: float
    tolerance: float = 0.0
    weight: float = 20.0
    trims: bool = True


def vector_targets(columns: slice, change: Array, tolerance: float = 0.0, weight: float = 20.0) -> list[Target]:
    return [Target(row, part, tolerance, weight) for row, part in zip(np.eye(STATE.size)[columns], change, strict=True)]


def longitude_row(elapsed_s: float) -> Array:
    """The row that gives the mean longitude so long after the forecast's start."""
    unit = np.eye(STATE.size)
    return unit[STATE.mean_longitude] + DRIFT_RADPS * elapsed_s * unit[STATE.semi_major_axis]


def longitude_target(burn_s: float, aim_s: float, change_rad: float, repeats: float = 1.0) -> Target:
    """A change of mean longitude `aim_s` after burns that are centred `burn_s` after the forecast's start.

    Besides changing the drift, burns shift the longitude at once. If similar burns will follow, that shift `repeats`.
    """
    row = longitude_row(burn_s + aim_s) + (repeats - 1) * longitude_row(burn_s)
    return Target(row, change_rad, weight=200.0)  # It has priority, because an error in the drift keeps growing.


def state_targets(change: Array, elapsed_s: float) -> list[Target]:
    """Targets for all six offsets, for a change that is complete so long after the forecast's start."""
    now = longitude_row(elapsed_s)
    later = longitude_row(elapsed_s + AIM_AHEAD_S)
    return [
        *vector_targets(STATE.inclination, change[STATE.inclination]),
        *vector_targets(STATE.eccentricity, change[STATE.eccentricity], weight=10.0),
        Target(now, float(now @ change), weight=10.0),
        longitude_target(elapsed_s, AIM_AHEAD_S, float(later @ change)),
    ]


def max_sensitivities(targets: list[Target], phase_rad: float, elapsed_s: float) -> Array:
    """The largest effect of 1 m/s on each target, in the orbit that starts so long after the phase."""
    responses = impulse_response(phase_rad, elapsed_s + np.arange(12) * DAY_S / 24)
    return np.linalg.norm(np.array([target.row for target in targets]) @ responses, axis=2).max(axis=0)


def burns_for_targets(
    forecast: Forecast, targets: list[Target], start_s: float, end_s: float, earlier: Sequence[Burn] = ()
) -> list[Burn]:
    """Legal burns between two times. `earlier` are new burns that the forecast does not have, but the rules count.

    One burn is booked at a time, and the programme is solved again, so later burns correct the rounding of the first.
    """
    if not targets:
        return []
    committed = [*forecast.situation.burns, *earlier]
    bookings = Bookings(forecast.scenario, committed, start_s, end_s, forecast.shadows_s)
    programme = _Allocation(bookings, forecast, targets)
    for _ in range(_MAX_ROUNDS):
        pulses = sorted(programme.solve(), key=lambda pulse: pulse.on_s * pulse.thruster.thrust_n)
        if not pulses:
            break
        short = [p for p in pulses if p.on_s < p.thruster.min_on_s and not p.thruster.throttle]
        if surplus := _too_many_starts(bookings, pulses):
            programme.keep_near(surplus[1:])
        else:
            programme.book(short[0] if short else pulses[-1])
    return bookings.burns


def _too_many_starts(bookings: Bookings, pulses: list[PulseRequest]) -> list[PulseRequest]:
    """The pulses of the first thruster and mission day that have more pulses than starts."""
    for pulse in pulses:
        own = [p for p in pulses if p.thruster is pulse.thruster and p.centre_s // DAY_S == pulse.centre_s // DAY_S]
        if len(own) > max(bookings.starts_left(pulse.thruster, pulse.centre_s), 1):
            return own
    return []


class _Allocation:
    """The delta-v u in each control interval. Targets and thrust are both counted in m/s.

    min  costs · u + weights · |miss|,  with  effects u + miss = wanted,  0 ≤ u ≤ full thrust,  and the firing limits.
    """

    def __init__(self, bookings: Bookings, forecast: Forecast, targets: list[Target]) -> None:
        self._bookings = bookings
        self._forecast = forecast
        self._thrusters = thrusters = forecast.situation.thrusters
        count = max(int(np.ceil((bookings.end_s - bookings.start_s) / _INTERVAL_S)), 1)
        self._edges_s = np.linspace(bookings.start_s, bookings.end_s, count + 1)
        self._allowed = {thruster.name: np.ones(count, dtype=bool) for thruster in thrusters}
        scales = max_sensitivities(targets, forecast.phase_rad, bookings.start_s - forecast.start_s)
        self._rows = np.array([target.row for target in targets]) / scales[:, None]
        self._wanted = np.array([target.change for target in targets]) / scales
        self._tolerances = np.array([target.tolerance for target in targets]) / scales
        exhausts_mps = np.array([thruster.exhaust_mps for thruster in thrusters])
        self._costs = exhausts_mps.min() / exhausts_mps
        trimming = [_TRIM_WEIGHT * self._costs.min() * target.trims for target in targets]
        self._miss_costs = np.concatenate([trimming, trimming, *2 * [[target.weight for target in targets]]])

    def keep_near(self, pulses: list[PulseRequest]) -> None:
        """Confine a thruster, on one day, to the neighbourhood of as many of the last of these as it has starts."""
        last = pulses[-1]
        middles_s = (self._edges_s[:-1] + self._edges_s[1:]) / 2
        pulses = pulses[-int(self._bookings.starts_left(last.thruster, last.centre_s)) :]
        kept = np.any([abs(middles_s - p.centre_s) <= p.on_s / 2 + _INTERVAL_S for p in pulses], axis=0)
        kept |= middles_s // DAY_S != last.centre_s // DAY_S
        if (self._allowed[last.thruster.name] & ~kept).any():
            self._allowed[last.thruster.name] &= kept
        else:
            self.book(last)

    def book(self, pulse: PulseRequest) -> None:
        if burn := self._bookings.book(pulse):
            self._wanted -= self._rows @ self._forecast.effect_of([burn])
        else:
            middles_s = self._edges_s[:-1] + _INTERVAL_S / 2
            self._allowed[pulse.thruster.name] &= abs(middles_s - pulse.centre_s) > _EXCLUSION_S

    def _effects(self, spans_s: Array, directions: Array) -> Array:
        """The effect on each target of 1 m/s that is spread over each span."""
        forecast = self._forecast
        first, last = (response_integral(forecast.phase_rad, s - forecast.start_s, forecast.plane) for s in spans_s.T)
        return self._rows @ (np.vecdot(last - first, directions[:, None]) / np.diff(spans_s)).T

    def _columns(self) -> tuple[Array, Array, Array]:
        """The thruster, control interval and span of every piece of free time."""
        owners = []
        intervals = []
        spans = []
        for k, thruster in enumerate(self._thrusters):
            free = self._bookings.free_spans(thruster)
            starts_s = np.maximum(free[:, :1], self._edges_s[:-1])
            ends_s = np.minimum(free[:, 1:], self._edges_s[1:])
            usable = (ends_s > starts_s + 1e-3) & self._allowed[thruster.name]
            intervals.append(np.nonzero(usable)[1])
            owners.append(np.full(usable.sum(), k))
            spans.append(np.column_stack([starts_s[usable], ends_s[usable]]))
        return np.concatenate(owners), np.concatenate(intervals), np.concatenate(spans)

    def _firing_limits(self, owners: Array, intervals: Array, spans_s: Array) -> tuple[Array, Array]:
        """Rows that sum the columns' on-times, and the limit on each sum."""
        bookings = self._bookings
        rows = []
        max_s = []
        for start_s, end_s in day_parts(bookings.start_s, bookings.end_s):
            that_day = (spans_s[:, 0] >= start_s) & (spans_s[:, 0] < end_s)
            rows += [that_day, *(that_day & (owners == np.arange(len(self._thrusters))[:, None]))]
            max_s.append(max(bookings.firing_left_s(thruster, start_s) for thruster in self._thrusters))
            max_s += [t.longest_on_s * max(bookings.starts_left(t, start_s), 1) for t in self._thrusters]
        rules = self._forecast.scenario.rules
        electric = np.array([thruster.electric for thruster in self._thrusters])[owners]
        if rules.min_gap_s is not None or rules.max_electric_on:
            sharing, max_on = (True, 1) if rules.min_gap_s is not None else (electric, rules.max_electric_on or 1)
            together = (intervals == np.unique(intervals)[:, None]) & sharing
            rows += list(together)
            max_s += list(max_on * (together * np.diff(spans_s).T).max(axis=1))
        binding = np.isfinite(max_s)
        return np.array(rows)[binding], np.array(max_s)[binding]

    def solve(self) -> list[PulseRequest]:
        owners, intervals, spans_s = self._columns()
        if not len(owners) or abs(self._wanted).max() < _NEGLIGIBLE_MPS:
            return []
        full_mps2 = np.array([thruster.thrust_n for thruster in self._thrusters])[owners] / self._forecast.mass_kg
        directions = np.array([thruster.direction_rtn for thruster in self._thrusters])[owners]
        widths_s = spans_s[:, 1] - spans_s[:, 0]
        miss = np.eye(len(self._wanted))
        sums, max_s = self._firing_limits(owners, intervals, spans_s)
        target_rows = np.hstack([self._effects(spans_s, directions), miss, -miss, miss, -miss])
        firing_rows = np.hstack([sums / (full_mps2 * HOUR_S), np.zeros((len(sums), 4 * len(miss)))])
        upper = np.concatenate([full_mps2 * widths_s, *2 * [self._tolerances], np.full(2 * len(miss), np.inf)])
        row_lower = np.append(self._wanted, np.full(len(firing_rows), -np.inf))
        row_upper = np.append(self._wanted, max_s / HOUR_S)
        chemical = np.array([not thruster.electric for thruster in self._thrusters])[owners]
        lateness = _LATENESS_WEIGHT * chemical * (spans_s[:, 0] - self._bookings.start_s) / DAY_S
        costs = np.append(self._costs[owners] * (1 + lateness), self._miss_costs)
        simplex = Simplex(costs, np.zeros(len(costs)), upper)
        simplex.add_rows(Terms.of_dense(np.vstack([target_rows, firing_rows])), row_lower, row_upper)
        on_s = simplex.solve()[: len(owners)] / full_mps2

        # Neighbouring intervals of one thruster become one pulse.
        pulses = []
        used = np.flatnonzero(on_s * full_mps2 > 1e-7)
        apart = (np.diff(owners[used]) != 0) | (spans_s[used[1:], 0] > spans_s[used[:-1], 1] + _INTERVAL_S)
        for run in np.split(used, np.flatnonzero(apart) + 1):
            if on_s[run] @ full_mps2[run] > _NEGLIGIBLE_MPS:
                centre_s = np.average(spans_s[run].mean(axis=1), weights=on_s[run])
                pulses.append(PulseRequest(self._thrusters[owners[run[0]]], float(centre_s), float(on_s[run].sum())))
        return pulses
