"""The east-west part of station keeping: the propellant that the same life would use with latitude free."""

import dataclasses

import numpy as np

from geo_mpc._applications.operations.budget.ledger import Entries, Ledger
from geo_mpc._applications.operations.budget.life import Life, drifting_plane, latitude_free, limits_plane
from geo_mpc._applications.operations.budget.lifetime import (
    BEYOND_S,
    Estimate,
    solution_entries,
    window_end_s,
    window_scenario,
)
from geo_mpc._control.mpc.long_horizon.estimates import relaxed_solution
from geo_mpc._core.arrays import Array, interpolate_rows
from geo_mpc._core.constants import YEAR_S
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.controllability import controls_inclination
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._simulation.closed_loop import Progress
from geo_mpc.models._outputs import figure_of_eight_rad
from geo_mpc.problem._constraints import StateConstraint, state_constraints
from geo_mpc.problem._initial_condition import InitialCondition

_COUPLING = 1e-3  # A direction cosine below this is treated as zero.


def east_west_entries(life: Life, estimate: Estimate, ledger: Ledger, progress: Progress | None) -> Entries:
    """The rest of station keeping is attributed to north-south control, including the east-west errors it causes."""
    scenario = life.scenario
    kept = Entries.join(estimate.parts)
    if not limits_plane(scenario) or not controls_inclination(scenario.thrusters):
        return kept
    stopped = kept.time_s >= life.stop_s
    directions = abs(np.array([thruster.direction_rtn for thruster in scenario.thrusters]))
    in_plane = directions[:, 2] < _COUPLING
    is_steered = any(thruster.steering_deg for thruster in scenario.thrusters)
    # Steering couples the two motions, and so do the wheels, which a burn on either axis may unload.
    if not (is_steered or scenario.momentum) and (in_plane | (directions[:, :2].max(axis=1) < _COUPLING)).all():
        # The two motions are decoupled, so the life with latitude free is this one without its normal burns.
        return kept[stopped | in_plane[kept.thruster]]

    parts = [kept[stopped]]
    end_s = min(life.stop_s, scenario.duration_s)
    offsets = estimate.offsets[0].copy()
    now_s = 0.0
    while now_s < end_s:
        next_s = window_end_s(life, now_s, YEAR_S + BEYOND_S if end_s - now_s < YEAR_S + BEYOND_S else YEAR_S, end_s)
        horizon_end_s = min(next_s + BEYOND_S, scenario.duration_s)
        free = latitude_free(window_scenario(life, now_s))
        offsets[STATE.inclination], constraints = _matched_inclination(free, estimate, now_s, horizon_end_s)
        mass_kg = ledger.mass_at_kg(np.array([(now_s + next_s) / 2]))[0]
        solution = relaxed_solution(free, InitialCondition(now_s, offsets, mass_kg), horizon_end_s, constraints)
        parts.append(solution_entries(solution, next_s, estimate.calibration))
        lost = min(solution.exits_s().values(), default=np.inf) <= next_s
        offsets = solution.path(np.array([next_s]))[0, : STATE.size] * (not lost)
        now_s = next_s
        if progress:
            progress(now_s / end_s)
    return Entries.join(parts)


def _matched_inclination(
    free: Scenario, real: Estimate, start_s: float, end_s: float
) -> tuple[Array, list[StateConstraint]]:
    """The first inclination and the constraints of one window.

    With latitude free the inclination grows, and its figure of eight would add an east-west cost that the real life
    does not have. So the free inclination is matched to the real one in the middle of each window, and the box is
    widened by the small figure of eight that remains.
    """
    middle_s = np.array([(start_s + end_s) / 2])
    first = real.at(np.array([start_s]))[0, STATE.inclination]
    times_s, plane = drifting_plane(free, start_s, end_s, first)
    plane = plane + real.at(middle_s)[:, STATE.inclination] - interpolate_rows(middle_s, times_s, plane)
    box, *others = state_constraints(free)
    if free.station.longitude_at == "every_instant":
        added_rad = figure_of_eight_rad(plane) - figure_of_eight_rad(real.at(times_s)[:, STATE.inclination])
        radius_rad = free.station.half_widths_rad[0] + np.maximum(added_rad, 0.0)
        box = dataclasses.replace(box, radius=lambda at_s: np.interp(at_s, times_s, radius_rad))
    return plane[0], [box, *others]
