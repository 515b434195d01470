"""Losa's (2007) switching times: the centre and length of one pulse per thruster, for minimum propellant."""

import itertools
from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from geo_mpc._control.scheduling.allocation import max_sensitivities, state_targets
from geo_mpc._control.scheduling.bookings import Bookings, PulseRequest
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import EARTH_RATE_RADPS, GEO_SPEED_MPS
from geo_mpc._physics.trajectory import State

_MET_MPS = 1e-3


class _Optimum(NamedTuple):
    pulses: list[PulseRequest]
    cost: float
    miss_mps: float


@cache
def _solver(count: int) -> ca.Function:
    """Times are in radians of the orbit, and changes in m/s. Pulses come in the order of their centres."""
    centres = ca.SX.sym("centre", count)
    sizes_mps = ca.SX.sym("size", count)
    misses = ca.SX.sym("miss", 6, 2)
    phase = ca.SX.sym("phase")
    rows = ca.SX.sym("rows", 6, 6)
    costs = ca.SX.sym("costs", count + 6)
    directions = ca.SX.sym("directions", 3, count)
    turns = ca.SX.sym("turns", count)
    halves = turns * sizes_mps / 2
    change = ca.SX.zeros(6)
    for k in range(count):
        radial, along, across = ca.vertsplit(directions[:, k])
        sin = ca.sin(phase + centres[k])
        cos = ca.cos(phase + centres[k])
        # A burn that spans 2θ of the orbit does sin θ / θ of what an impulse would to the two vectors.
        kept_mps = 2 * ca.sin(halves[k]) / turns[k]
        # Gauss's equations about the circle, in the order of STATE.
        change += ca.vertcat(
            2 * along * sizes_mps[k],
            kept_mps
            * ca.vertcat(radial * sin + 2 * along * cos, 2 * along * sin - radial * cos, across * cos, across * sin),
            (3 * along * centres[k] - 2 * radial) * sizes_mps[k],
        )
    starts = centres - halves
    ends = centres + halves
    gaps = [starts[later] - ends[earlier] for earlier, later in itertools.combinations(range(count), 2)]
    programme = {
        "x": ca.vertcat(centres, sizes_mps, ca.vec(misses)),
        "p": ca.vertcat(phase, ca.vec(rows), costs, ca.vec(directions), turns),
        "f": ca.dot(costs, ca.vertcat(sizes_mps, ca.sum2(misses))),
        "g": ca.vertcat(rows @ change + misses[:, 0] - misses[:, 1], starts, ends, *gaps),
    }
    options = {"print_level": 0, "sb": "yes", "max_iter": 150, "tol": 1e-7, "mu_init": 1e-3}
    return ca.nlpsol("switching", "ipopt", programme, {"print_time": False, "ipopt": options})


def best_switching(
    bookings: Bookings, guess: list[PulseRequest], change: Array, state: State, phase_rad: float
) -> list[PulseRequest]:
    """Pulses that make the change as nearly as they can. It is propagated back to the state's time and phase.

    The optimum is local, so where it misses, the weaker pulses start again from other hours. The guess is kept
    if the solver never converges.
    """
    ranked = sorted(guess, key=lambda pulse: pulse.on_s * pulse.thruster.thrust_n)
    weak = ranked[: len(ranked) // 2]
    strong = ranked[len(ranked) // 2 :]
    span_s = bookings.end_s - bookings.start_s
    best = _Optimum(guess, np.inf, np.inf)
    for turn in (0, 0.5, 0.25, 0.75) if span_s > 0 else ():
        centres_s = [bookings.start_s + (p.centre_s - bookings.start_s + turn * span_s) % span_s for p in weak]
        moved = [
            PulseRequest(pulse.thruster, centre_s, pulse.on_s) for pulse, centre_s in zip(weak, centres_s, strict=True)
        ]
        best = min(best, _optimum(bookings, moved + strong, change, state, phase_rad), key=lambda found: found.cost)
        if best.miss_mps < _MET_MPS:
            break
    return best.pulses


def _optimum(bookings: Bookings, guess: list[PulseRequest], change: Array, state: State, phase_rad: float) -> _Optimum:
    """Each pulse stays in the free span nearest to its guess."""
    pulses = []
    spans_s = []
    for pulse in sorted(guess, key=lambda pulse: pulse.centre_s):
        if len(free := bookings.free_spans(pulse.thruster)):
            pulses.append(pulse)
            spans_s.append(free[np.argmin(abs(np.clip(pulse.centre_s, *free.T) - pulse.centre_s))])
    if not pulses:
        return _Optimum([], 0.0, 0.0)
    thrusters = [pulse.thruster for pulse in pulses]
    count = len(pulses)
    opens, closes = (np.array(spans_s).T - state.time_s) * EARTH_RATE_RADPS
    thrust_mps2 = np.array([thruster.thrust_n for thruster in thrusters]) / state.mass_kg
    targets = state_targets(change, bookings.end_s - state.time_s)
    scales = 1 / max_sensitivities(targets, phase_rad, bookings.start_s - state.time_s)
    rows = scales[:, None] * [target.row for target in targets]
    wanted = scales * [target.change for target in targets]
    exhausts_mps = np.array([thruster.exhaust_mps for thruster in thrusters])
    costs = np.append(exhausts_mps.min() / exhausts_mps, [target.weight for target in targets])
    directions = np.ravel([thruster.direction_rtn for thruster in thrusters])
    known = np.concatenate(
        [[phase_rad], rows.T.ravel() / GEO_SPEED_MPS, costs, directions, EARTH_RATE_RADPS / thrust_mps2]
    )
    gaps = [
        EARTH_RATE_RADPS * bookings.timetable.gap_s(a.name, b.name) for a, b in itertools.combinations(thrusters, 2)
    ]
    lowest = np.concatenate([wanted, opens, np.full(count, -np.inf), gaps])
    highest = np.concatenate([wanted, np.full(count, np.inf), closes, np.full(len(gaps), np.inf)])

    min_mps = np.zeros(count)
    max_mps = thrust_mps2 * [min(t.longest_on_s, bookings.firing_left_s(t, bookings.start_s)) for t in thrusters]
    shortest_mps = thrust_mps2 * [0.0 if t.throttle else t.min_on_s for t in thrusters]
    centres = [(pulse.centre_s - state.time_s) * EARTH_RATE_RADPS for pulse in pulses]
    point = np.concatenate([centres, thrust_mps2 * [pulse.on_s for pulse in pulses], np.zeros(12)])
    solver = _solver(count)
    cost = np.inf
    miss_mps = np.inf
    for _ in range(count + 1):
        low = np.concatenate([opens, min_mps, np.zeros(12)])
        high = np.concatenate([closes, max_mps, np.full(12, np.inf)])
        point = solver(x0=point, p=known, lbx=low, ubx=high, lbg=lowest, ubg=highest)["x"].full().ravel()
        if not solver.stats()["success"]:
            break
        sizes_mps = point[count : 2 * count]
        misses_mps = point[2 * count :].reshape(2, 6).sum(axis=0)
        cost = float(costs @ np.append(sizes_mps, misses_mps))
        miss_mps = float(misses_mps.max())
        times_s = state.time_s + point[:count] / EARTH_RATE_RADPS
        pulses = [
            PulseRequest(*each)
            for each in zip(thrusters, times_s.tolist(), (sizes_mps / thrust_mps2).tolist(), strict=True)
        ]
        short = (sizes_mps > 1e-6) & (sizes_mps < shortest_mps - 1e-6)
        if not short.any():
            break
        dropped = short & (sizes_mps < shortest_mps / 2)
        min_mps = np.where(short & ~dropped, shortest_mps, min_mps)
        max_mps = np.where(dropped, 0.0, max_mps)
    return _Optimum(pulses, cost, miss_mps)
