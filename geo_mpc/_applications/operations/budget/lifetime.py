"""Station keeping over a life. The first days are flown, and the long-horizon problem estimates the rest."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._applications.operations.budget.ledger import KEEPING, Entries, Ledger
from geo_mpc._applications.operations.budget.life import Life, limits_plane, outgrown_at_s, with_station
from geo_mpc._applications.runs.run import Run
from geo_mpc._control.mpc.long_horizon.estimates import relaxed_solution
from geo_mpc._control.mpc.long_horizon.linearisation import fits_figure_of_eight
from geo_mpc._control.mpc.long_horizon.relaxed import USUAL
from geo_mpc._control.mpc.long_horizon.solution import RelaxedSolution
from geo_mpc._core.arrays import Array, interpolate_rows
from geo_mpc._core.constants import DAY_S
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.controllability import controls_inclination
from geo_mpc._scenario.rules import working_thrusters
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._simulation.closed_loop import Progress
from geo_mpc.problem._initial_condition import InitialCondition

BEYOND_S = 150 * DAY_S  # Each window is solved beyond its end, so that it does not end at the edge of the box.
_WINDOW_S = 730 * DAY_S
_MIN_SAMPLE_S = 90 * DAY_S  # A shorter flight says more about its start than about the controller.
_MIN_SAMPLE_MPS = 0.2  # So does a flight with less delta-v than this.


@dataclass(frozen=True)
class Estimate:
    """Station keeping from the start of a life to some time in it."""

    parts: tuple[Entries, ...]
    times_s: Array
    offsets: Array
    """The path, at `times_s`."""
    calibration: float | None
    """The ratio of the flown propellant to the relaxed solution's, if the flown days are a representative sample."""
    exit_s: float = math.inf
    """When even the relaxed solution first leaves the box."""
    outgrown_s: float = math.inf
    """When the figure of eight outgrows a box held at every instant. From then on, it is held at the nodes."""

    @property
    def end_s(self) -> float:
        return float(self.times_s[-1])

    def at(self, times_s: Array) -> Array:
        return interpolate_rows(times_s, self.times_s, self.offsets)


def flown_part(run: Run) -> Estimate:
    scenario = run.scenario
    flight = run._flight
    index = {thruster.name: k for k, thruster in enumerate(scenario.thrusters)}
    rows = [
        (burn.start_s, index[burn.thruster], mps, burn.thrust_n / scenario.thrusters[index[burn.thruster]].thrust_n)
        for burn, mps in zip(flight.burns, flight.burn_delta_v_mps, strict=True)
        if burn.thrust_n
    ]
    time_s, thruster, delta_v_mps, part = np.array(rows).reshape(-1, 4).T
    flown = Entries.of(time_s, thruster, delta_v_mps, part, 1.0, KEEPING)
    is_representative = run.summary["in_box"] and _MIN_SAMPLE_S <= flight.duration_s < scenario.duration_s
    offsets = flight.offsets.copy()
    if not run.summary["in_box"] and flight.duration_s < scenario.duration_s:
        offsets[-1] = _back_on_station(scenario, flight.duration_s, offsets[-1])
    return Estimate(
        (flown,), flight.trajectory.times_s, offsets, _calibration(run, flown) if is_representative else None
    )


def extended(
    estimate: Estimate, life: Life, run: Run, fixed: Sequence[Entries], end_s: float, progress: Progress | None
) -> Estimate:
    """The estimate extended to a later time, one window after another."""
    first_s = estimate.end_s
    while estimate.end_s < end_s:
        estimate = _next_window(estimate, life, run, fixed, end_s)
        if progress:
            progress((estimate.end_s - first_s) / (end_s - first_s))
    return estimate


def window_end_s(life: Life, now_s: float, length_s: float, end_s: float) -> float:
    """A window ends at a stage of the long-horizon problem, and before the next move."""
    edges_s = np.array([now_s + length_s, *(move.start_s for move in life.moves)]) // USUAL.stage_s * USUAL.stage_s
    return float(edges_s[edges_s > now_s].min(initial=end_s))


def window_scenario(life: Life, now_s: float) -> Scenario:
    """The scenario for a window. A move takes effect from the start of the stage in which it begins."""
    slot = life.at(now_s + USUAL.stage_s - 1).station
    return with_station(life.at(now_s), longitude_deg=slot.longitude_deg)


def solution_entries(solution: RelaxedSolution, end_s: float, calibration: float | None) -> Entries:
    own = solution.problem.intervals.start_s < end_s
    intervals = solution.problem.intervals[own]
    fractions = intervals.acceleration_mps2 / solution.problem.actuators.accelerations_mps2[intervals.thruster]
    delta_v_mps = solution.delta_v_mps[own] * (calibration or 1.0)
    return Entries.of(intervals.start_s, intervals.thruster, delta_v_mps, fractions, np.nan, KEEPING)


def _next_window(before: Estimate, life: Life, run: Run, fixed: Sequence[Entries], end_s: float) -> Estimate:
    now_s = before.end_s
    offsets = before.offsets[-1]
    scenario = window_scenario(life, now_s)
    stopped = now_s >= life.stop_s
    next_s = window_end_s(life, now_s, _WINDOW_S, end_s)
    horizon_end_s = min(next_s + BEYOND_S, scenario.duration_s)

    outgrown_s = before.outgrown_s
    fits = fits_figure_of_eight(scenario, offsets[None, STATE.inclination])[0]
    if math.isinf(outgrown_s) and (stopped or not fits or not controls_inclination(working_thrusters(scenario, now_s))):
        soonest_s = outgrown_at_s(scenario, now_s, horizon_end_s, offsets[STATE.inclination])
        if soonest_s < now_s + DAY_S:
            outgrown_s = now_s
        elif soonest_s < horizon_end_s:
            # A horizon beyond that time would resume north-south control, in order to keep the figure of eight small.
            horizon_end_s = soonest_s
            next_s = min(soonest_s, window_end_s(life, now_s, _WINDOW_S + BEYOND_S, end_s))
            outgrown_s = soonest_s if next_s == soonest_s else math.inf
    if outgrown_s <= now_s:
        scenario = with_station(scenario, longitude_at="nodes")

    mass_kg = Ledger(scenario, [*before.parts, *(part[part.time_s <= now_s] for part in fixed)]).mass_kg
    if not stopped:
        # Mass matters to radiation pressure and to burn lengths, so take it at the middle of the window.
        mass_kg *= (mass_kg / scenario.spacecraft.mass_kg) ** min((next_s / now_s - 1) / 2, 1.0)
    solution = relaxed_solution(scenario, InitialCondition(now_s, offsets, mass_kg), horizon_end_s)

    entries = solution_entries(solution, next_s, before.calibration)
    samples = None if stopped else (next_s - now_s) / run._flight.duration_s
    entries = dataclasses.replace(entries, starts=_starts(scenario, before.parts[0], entries, samples))
    times_s = np.append(solution.nodes_s[(solution.nodes_s > now_s) & (solution.nodes_s < next_s)], next_s)
    # Only the orbit is carried from window to window. One load of the wheels costs next to nothing in two years.
    path = solution.path(times_s)[:, : STATE.size]
    exit_s = min((time_s for time_s in solution.exits_s().values() if time_s <= next_s), default=math.inf)
    if exit_s <= next_s:
        path[-1] = _back_on_station(scenario, next_s, path[-1])
    return Estimate(
        (*before.parts, entries),
        np.append(before.times_s, times_s),
        np.vstack([before.offsets, path]),
        before.calibration,
        min(before.exit_s, exit_s),
        outgrown_s,
    )


def _back_on_station(scenario: Scenario, time_s: float, offsets: Array) -> Array:
    """The state after a free return to the station, because recovery from an exit is not a cost of station keeping.

    The inclination is kept unless it is outside its limit and the thrusters can control it.
    """
    max_deg = scenario.station._inclination_limit_deg
    inclination = offsets[STATE.inclination]
    outside = limits_plane(scenario) and np.hypot(*inclination) > 2 * math.tan(math.radians(max_deg) / 2)
    centred = np.zeros(STATE.size)
    if not (outside and controls_inclination(working_thrusters(scenario, time_s))):
        centred[STATE.inclination] = inclination
    return centred


def _calibration(run: Run, flown: Entries) -> float | None:
    scenario = run.scenario
    flight = run._flight
    end_s = flight.duration_s
    start = dataclasses.replace(InitialCondition.of(scenario), mass_kg=float(flight.trajectory.mass_kg[[0, -1]].mean()))
    solution = relaxed_solution(scenario, start, min(end_s + BEYOND_S, scenario.duration_s))
    # The flight and the solution end in different states, and the costates convert that difference to delta-v.
    apart_mps = solution.error_mps(end_s, flight.offsets[-1])
    weights = solution.problem.actuators.propellant_weights
    spent_mps = flown.delta_v_mps @ weights[flown.thruster] + solution.costate(end_s) @ apart_mps
    relaxed_mps = solution.spent_mps(end_s=end_s)
    is_representative = len(flown.time_s) and min(spent_mps, relaxed_mps) > _MIN_SAMPLE_MPS
    return (
        float(spent_mps / relaxed_mps) if is_representative and not solution.exits_s() and not scenario.burns else None
    )


def _starts(scenario: Scenario, flown: Entries, entries: Entries, samples: float | None) -> Array:
    """The starts of estimated entries, if each thruster's burns have their flown mean size.

    With `samples`, the total is scaled to that multiple of the number of flown burns.
    """
    if not len(flown.time_s):
        return entries.starts
    counts = np.bincount(flown.thruster, minlength=len(scenario.thrusters))
    sums_mps = np.bincount(flown.thruster, flown.delta_v_mps, len(counts))
    sizes_mps = np.where(counts, sums_mps / np.maximum(counts, 1), flown.delta_v_mps.mean())
    starts = entries.delta_v_mps / sizes_mps[entries.thruster]
    return starts if samples is None else starts * samples * counts.sum() / max(starts.sum(), 1.0)
