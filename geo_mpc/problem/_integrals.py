"""The integrated states (wheel momentum and running sums of impulse), and the inputs that drive them."""

from collections.abc import Sequence

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import GEO_SPEED_MPS
from geo_mpc._physics.momentum import MOMENTUM_NAMES, momentum_along
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import station_phase_rad
from geo_mpc._physics.trajectory import Trajectory
from geo_mpc._scenario.burns import Burn, burn_wrenches, torque_spans
from geo_mpc._scenario.scenario import Scenario, nominal_propagator
from geo_mpc._scenario.steering import FORCE, TORQUE
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc.models._integrators import WithIntegrators, orbit_part, plane_to_rtn
from geo_mpc.models._model import LinearDynamics, StatePath, on_station
from geo_mpc.models._registry import MODELS
from geo_mpc.problem._constraints import impulse_constraints, integral_scales


def linear_dynamics(
    scenario: Scenario, mass_kg: float, reference: StatePath = on_station, kind: str | None = None
) -> LinearDynamics:
    """The scenario's linear model, or one of another `kind`, with a state for each integral that it limits."""
    model_class = MODELS[kind or scenario.controller.model]
    orbit = model_class(nominal_propagator(scenario), scenario.station.longitude_rad, mass_kg, orbit_part(reference))
    if not (scales := integral_scales(scenario)):
        return orbit
    return WithIntegrators(orbit, list(scales), scenario.momentum, scales.get(MOMENTUM_NAMES[0], 0.0))


def integral_states(scenario: Scenario, times_s: Array, offsets: Array, signals: Array) -> Array:
    """The model's integrated states, from rows of their signals in SI units. The momentum is given in RTN."""
    states = signals * list(integral_scales(scenario).values()) / GEO_SPEED_MPS
    if scenario.momentum:
        phase_rad = station_phase_rad(nominal_propagator(scenario).sky, scenario.station.longitude_rad, times_s)
        rotations = plane_to_rtn(phase_rad + offsets[:, STATE.mean_longitude])
        states[:, : len(MOMENTUM_NAMES)] = np.vecdot(rotations.mT, states[:, None, : len(MOMENTUM_NAMES)])
    return states


def input_maps(scenario: Scenario, wrench_maps: Array, mass_kg: float) -> Array:
    """Matrices that take a thrust vector to the model's inputs, for 1 m/s² of commanded acceleration.

    A running sum counts the commanded impulse, so its rows are zero here, and model_inputs() fills them.
    """
    scales = integral_scales(scenario)
    maps = np.zeros((len(wrench_maps), 3 + len(scales), wrench_maps.shape[-1]))
    maps[:, FORCE] = wrench_maps[:, FORCE]
    if scenario.momentum:
        maps[:, TORQUE] = mass_kg * scales[MOMENTUM_NAMES[0]] * wrench_maps[:, TORQUE]
    return maps


def model_inputs(scenario: Scenario, thrusters: Sequence[str], wrenches: Array, mass_kg: float) -> Array:
    """The model's inputs for 1 m/s² of commanded acceleration, from each burn's force and torque per newton."""
    inputs = input_maps(scenario, wrenches[..., None], mass_kg)[..., 0]
    for column, (name, scale) in enumerate(integral_scales(scenario).items(), 3):
        if constraint := impulse_constraints(scenario).get(name):
            inputs[:, column] = mass_kg * scale * np.array([constraint.weights.get(each, 0.0) for each in thrusters])
    return inputs


def remaining_inputs(
    scenario: Scenario, burns: Sequence[Burn], thrusters: Sequence[Thruster], time_s: float, mass_kg: float
) -> Array:
    """The part of the burns that comes after `time_s`, as rows of a start, an end and the model's inputs."""
    burns = [burn for burn in burns if burn.end_s > time_s]
    inputs = model_inputs(scenario, [burn.thruster for burn in burns], burn_wrenches(burns, thrusters), mass_kg)
    table = np.array([(burn.start_s, burn.end_s, burn.thrust_n) for burn in burns]).reshape(-1, 3)
    return np.column_stack([np.maximum(table[:, :2], time_s), inputs * table[:, 2:] / mass_kg])


def flown_momentum_nms(
    scenario: Scenario,
    path: Trajectory,
    first_nms: Array | None,
    burns: Sequence[Burn],
    thrusters: Sequence[Thruster],
    propagator: Propagator,
) -> Array | None:
    """The wheels' RTN momentum at each node of a path that was flown with these burns, or None without wheels."""
    if scenario.momentum is None:
        return None
    first_nms = np.array(scenario.momentum.initial_nms) if first_nms is None else first_nms
    return momentum_along(path, first_nms, torque_spans(burns, thrusters), scenario.momentum, propagator)


def running_sums_ns(scenario: Scenario, burns: Sequence[Burn], times_s: Array) -> dict[str, Array]:
    """For each impulse constraint, what these burns add to its running sum between the first time and each other."""
    sums_ns = {}
    for name, constraint in impulse_constraints(scenario).items():
        rates_n = np.array([constraint.weights.get(burn.thruster, 0.0) * burn.thrust_n for burn in burns])
        edges_s = np.array([times_s[0], *(burn.start_s for burn in burns), *(burn.end_s for burn in burns)])
        order = np.argsort(edges_s)
        total_n = np.concatenate([[0.0], rates_n, -rates_n])[order].cumsum()
        totals_ns = np.append(0.0, (total_n[:-1] * np.diff(edges_s[order])).cumsum())
        at_times_ns = np.interp(times_s, edges_s[order], totals_ns)
        sums_ns[name] = at_times_ns - at_times_ns[0]
    return sums_ns
