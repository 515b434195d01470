"""The constraints that keep one satellite of a fleet near its offset from the shared path.

A follower's eccentricity vector and inclination vector must each stay inside a tube: a circle whose centre moves with
the corresponding vector of the shared path.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from geo_mpc._applications.operations.collocation.formation import Formation
from geo_mpc._applications.operations.shared import cycle_days
from geo_mpc._control.interface import ControllerFactory
from geo_mpc._control.mpc.controller import Mpc
from geo_mpc._core.arrays import Array, interpolate_rows, merge_spans, spans_between
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS, HOUR_S
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.controllability import NORMAL, TANGENTIAL
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.windows import open_spans
from geo_mpc._simulation.flight import Flight
from geo_mpc.models._model import path_through
from geo_mpc.problem._constraints import StateConstraint, state_constraints

_STEP_S = 300.0
_JUMP_S = 2 * HOUR_S  # Tubes widen for this long on either side of a burn, which spans several constraint nodes.
_LOOKAHEAD_DAYS = 30.0  # A short look-ahead is enough, because the shared path is already optimal over the long term.
_VECTORS = (("ex", "ey"), ("ix", "iy"))


def lookahead_s(scenario: Scenario) -> float:
    """How far past the present a follower needs the shared path."""
    tuning = scenario.controller
    cycle = _longest_cycle_days(scenario)
    return DAY_S * max(_LOOKAHEAD_DAYS, 4 * cycle, 2 * (tuning.horizon_days or tuning.replan_days or 0))


def _longest_cycle_days(scenario: Scenario) -> float:
    return max(cycle_days(scenario, axis) for axis in (TANGENTIAL, NORMAL))


def tube_radii(shared: Flight, formation: Formation) -> Array:
    """The radii of the eccentricity tube and the inclination tube, at each time of the grid."""
    scenario = shared.scenario
    grid_s = _grid_s(shared)
    radii = np.full((len(_VECTORS), len(grid_s)), formation.tolerance)
    chemical = {thruster.name for thruster in scenario.thrusters if not thruster.electric}
    if scenario.errors.present and (chemical or _longest_cycle_days(scenario) > 1):
        # The error of a large burn persists until the next burn window. If a tube had no room for the planner's margin
        # against that error, the planner would chase the tube's centre with many small burns.
        tubes = [StateConstraint("tube", signals, formation.tolerance) for signals in _VECTORS]
        analysis, _ = shared.forecast(tubes, scenario.thrusters)
        margins = analysis.sigmas[:, None] * analysis.deviations_mps() / GEO_SPEED_MPS
        # A follower may burn at any hour of a day on which the shared path burns. The nodes are an hour apart.
        margins = maximum_filter1d(margins, 2 * 24 + 1)
        radii += interpolate_rows(grid_s, analysis.rows.nodes_s, margins.T).T
    # A strong burn makes a vector jump, although the position is continuous. The tube is widened around such a burn,
    # so that a follower need not fire at exactly the same time.
    for burn in shared.burns:
        # After its first hour, a long burn changes the vectors slowly enough for a follower to track it.
        edges_s = np.array([burn.start_s, min(burn.end_s, burn.start_s + HOUR_S)])
        before, after = interpolate_rows(edges_s, shared.trajectory.times_s, shared.offsets)
        jumps = np.array([[np.hypot(*(after - before)[vector])] for vector in (STATE.eccentricity, STATE.inclination)])
        if burn.thruster in chemical or jumps.max() > formation.tolerance:
            radii[:, slice(*np.searchsorted(grid_s, [burn.start_s - _JUMP_S, burn.end_s + _JUMP_S]))] += jumps
    return radii


def _active_spans_s(shared: Flight) -> Array:
    """The spans in which the tubes apply: always, except in coasts of a day or more that the burn calendar imposes.

    During a coast, the difference between two satellites' vectors moves along a straight line. If it is inside the
    tube at both ends, it is inside throughout. Constraining every day of the coast would only slow the planner and
    give the tubes more weight than the box.
    """
    end_s = shared.duration_s
    openings_s = [open_spans(shared.scenario, thruster, 0.0, end_s) for thruster in shared.scenario.thrusters]
    coasts_s = spans_between(merge_spans(np.concatenate(openings_s)), 0.0, end_s)
    long_s = coasts_s[coasts_s[:, 1] - coasts_s[:, 0] >= DAY_S]
    return spans_between(long_s + 2 * _JUMP_S * np.array([1, -1]), -np.inf, np.inf)


def _grid_s(shared: Flight) -> Array:
    return np.arange(0.0, shared.duration_s + _STEP_S, _STEP_S)


def follower(shared: Flight, formation: Formation, radii: Array, offset: Array) -> ControllerFactory:
    nodes_s = shared.trajectory.times_s
    grid_s = _grid_s(shared)
    during_s = _active_spans_s(shared).tolist()

    def interpolant(values: Array) -> Callable[[Array], Array]:
        return lambda times_s: np.interp(times_s, grid_s, values)

    def tube(signals: tuple[str, str], radius: Array) -> StateConstraint:
        columns = [STATE.names.index(signal) for signal in signals]
        centres = interpolate_rows(grid_s, nodes_s, shared.offsets[:, columns]) + offset
        name = f"place in {' and '.join(signals)}"
        return StateConstraint(
            name, signals, interpolant(radius), centre=path_through(grid_s, centres), during_s=during_s
        )

    def longitude_tube(box: StateConstraint) -> StateConstraint:
        phase_rad = np.interp(grid_s, nodes_s, shared.trajectory.elements[:, STATE.mean_longitude])
        # The eccentricity offset adds  2 (ex sin K - ey cos K)  to the shared longitude, where K is the mean longitude.
        own_rad = shared.track.at(grid_s)[:, 0] + 2 * (offset[0] * np.sin(phase_rad) - offset[1] * np.cos(phase_rad))
        box_rad = box.radius_at(grid_s) if box.signals == "longitude" else np.inf
        west_rad = np.maximum(own_rad - formation.along_track_tolerance, -box_rad)
        east_rad = np.minimum(own_rad + formation.along_track_tolerance, box_rad)
        radius = interpolant(np.maximum((east_rad - west_rad) / 2, formation.tolerance))
        return StateConstraint("place in longitude", "longitude", radius, centre=interpolant((east_rad + west_rad) / 2))

    def controller(scenario: Scenario) -> Mpc:
        constraints = [*state_constraints(scenario), *map(tube, _VECTORS, radii)]
        if np.isfinite(formation.along_track_tolerance):
            constraints.append(longitude_tube(constraints[0]))
        tuning = scenario.controller.model_copy(update={"lookahead_days": lookahead_s(scenario) / DAY_S})
        return Mpc(dataclasses.replace(scenario, controller=tuning), constraints)

    return controller
