"""The covariance along a planned flight, for conjunction screening."""

from dataclasses import replace

import numpy as np

from geo_mpc._control.navigation.error_dynamics import ErrorDynamics
from geo_mpc._control.navigation.filter_state import FilterState, prior_covariance
from geo_mpc._core.arrays import Array, grid_between
from geo_mpc._core.constants import GEO_SPEED_MPS, HOUR_S
from geo_mpc._physics.elements import to_cartesian, to_elements
from geo_mpc._physics.forces.model import Empirical
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import offset_elements, station_offsets
from geo_mpc._reports.ephemeris import states_at
from geo_mpc._scenario.burn_table import part_within
from geo_mpc._scenario.scenario import nominal_propagator
from geo_mpc._simulation.flight import Flight
from geo_mpc.models._equinoctial import Equinoctial
from geo_mpc.models._model import path_through

# The steps of the finite differences. Each moves the satellite by some tens of metres in a week, or less.
_OFFSET_STEP = 1e-6
_EMPIRICAL_STEP_MPS2 = 1e-10


def state_covariances(flight: Flight, times_s: Array) -> Array:
    """Of the GCRF position and velocity at each time, if the flight's burns are flown with no new orbit estimate.

    It is J P Jᵀ + Q. P is the covariance of the first state, the forces and the thrusters' calibration, J is the
    sensitivity to those, and Q is from the scatter of the burns so far.
    """
    scenario = flight.scenario
    first = flight.trajectory.state(0)
    longitude_rad = scenario.station.longitude_rad
    path = path_through(flight.trajectory.times_s, flight.offsets)
    model = Equinoctial(nominal_propagator(scenario), longitude_rad, first.mass_kg, path)
    burns = [part for burn in flight.commands if (part := part_within(burn, 0.0, flight.duration_s))]
    nodes_s = grid_between(0.0, flight.duration_s, HOUR_S)
    dynamics = ErrorDynamics(scenario, model, FilterState.prior(scenario, first), nodes_s, burns, first.mass_kg)
    by_error, noise = dynamics.sensitivities(np.zeros(len(times_s)), times_s)

    offsets = station_offsets(flight.sky, longitude_rad, times_s, to_elements(states_at(flight.trajectory, times_s)))

    def cartesian(change: Array) -> Array:
        return to_cartesian(offset_elements(flight.sky, longitude_rad, times_s, offsets + change))

    differences = [cartesian(step) - cartesian(-step) for step in _OFFSET_STEP * np.eye(STATE.size)]
    to_state = np.stack(differences, axis=-1) / (2 * _OFFSET_STEP * GEO_SPEED_MPS)
    J = to_state @ np.concatenate([by_error, GEO_SPEED_MPS * _by_empirical(flight, times_s)], axis=2)
    return J @ prior_covariance(scenario, first) @ J.mT + to_state @ noise @ to_state.mT


def _by_empirical(flight: Flight, times_s: Array) -> Array:
    """The derivatives of the offsets by the empirical accelerations. The burns hardly change them."""
    scenario = flight.scenario
    values = dict(scenario.forces.empirical or Empirical())

    def offsets(changes: dict[str, float]) -> Array:
        forces = scenario.forces.model_copy(update={"empirical": Empirical().model_copy(update=values | changes)})
        coast = nominal_propagator(replace(scenario, forces=forces)).fly(flight.trajectory.state(0), flight.duration_s)
        return station_offsets(flight.sky, scenario.station.longitude_rad, times_s, coast.elements_at(times_s))

    if scenario.calibration is None:  # They then have no stated uncertainty.
        return np.zeros((len(times_s), STATE.size, len(values)))
    nominal = offsets({})
    changes = [offsets({key: value + _EMPIRICAL_STEP_MPS2}) - nominal for key, value in values.items()]
    return np.stack(changes, axis=-1) / _EMPIRICAL_STEP_MPS2
