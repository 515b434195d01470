"""The record of a simulated flight: its trajectory, its burns, and the quantities derived from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geo_mpc._control.interface import PlanDiagnostics
from geo_mpc._control.navigation.dispersion import CovarianceAnalysis, Forecast
from geo_mpc._control.navigation.filter_state import is_uncertain
from geo_mpc._control.navigation.risk import span_risks
from geo_mpc._core.arrays import Array, grid_between
from geo_mpc._core.constants import GEO_SPEED_MPS, HOUR_S
from geo_mpc._physics.forces.shadow import eclipses
from geo_mpc._physics.ground_track import GroundTrack
from geo_mpc._physics.sky import Sky
from geo_mpc._physics.state import STATE, inclination_deg
from geo_mpc._physics.trajectory import Trajectory
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.rules import Violation
from geo_mpc._scenario.scenario import Scenario, nominal_propagator
from geo_mpc._scenario.tanks import Supply, burn_propellant_kg, consumption, supplies
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc.models._equinoctial import Equinoctial
from geo_mpc.models._model import path_through
from geo_mpc.problem._constraints import INTEGRAL, LONGITUDE_SIGNALS, StateConstraint, integral_scales
from geo_mpc.problem._flown import FlownSignals
from geo_mpc.problem._initial_condition import InitialCondition
from geo_mpc.problem._integrals import integral_states, running_sums_ns
from geo_mpc.problem._problem import ConstraintRows


@dataclass(frozen=True)
class Flight:
    """A trajectory from the nonlinear propagator, and the burns that made it."""

    scenario: Scenario
    trajectory: Trajectory
    burns: tuple[Burn, ...]
    """The burns as they were delivered, in order of start."""
    commands: tuple[Burn, ...]
    """The same burns as they were commanded. The flight rules are checked on these."""
    with_errors: bool = False
    """Whether the scenario's errors were drawn."""
    detected_failures: tuple[tuple[str, float], ...] = ()
    """Each thruster that the filter found faulty, and when."""
    plans: tuple[PlanDiagnostics, ...] = ()
    violations: tuple[Violation, ...] = ()
    """The violations of constraints that a user added in cvxpy, which the verdict cannot evaluate itself."""
    momentum_nms: Array | None = None
    """The wheels' momentum in RTN at each node, if the scenario has wheels."""

    @cached_property
    def sky(self) -> Sky:
        return nominal_propagator(self.scenario).sky

    @property
    def duration_s(self) -> float:
        return float(self.trajectory.times_s[-1])

    @cached_property
    def signals(self) -> FlownSignals:
        return FlownSignals(
            self.trajectory, self.sky, self.scenario.station.longitude_rad, self.momentum_nms, self._sums_ns
        )

    @cached_property
    def _sums_ns(self) -> dict[str, Array]:
        return running_sums_ns(self.scenario, self.commands, self.trajectory.times_s)

    def integral_states(self, times_s: Array) -> Array:
        """The linear model's integrated states, such as wheel momentum, at these times."""
        signals = np.array([self.signals.at(name, times_s) for name in integral_scales(self.scenario)])
        offsets = path_through(self.trajectory.times_s, self.offsets)(times_s)
        return integral_states(self.scenario, times_s, offsets, signals.reshape(-1, len(times_s)).T)

    def condition(self, node: int) -> InitialCondition:
        """The flight at one of its nodes, as the start of a control problem."""
        return replace(
            InitialCondition.of(self.scenario, self.trajectory.state(node)),
            momentum_nms=None if self.momentum_nms is None else self.momentum_nms[node],
            sums_ns={name: ns[node] for name, ns in self._sums_ns.items()},
        )

    @property
    def track(self) -> GroundTrack:
        return self.signals.track

    @property
    def offsets(self) -> Array:
        """The state at each node."""
        return self.signals.states

    @cached_property
    def inclination_deg(self) -> Array:
        """The osculating inclination to the true equator, at each node."""
        return inclination_deg(np.hypot(*self.offsets[:, STATE.inclination].T))

    @cached_property
    def judged_longitude(self) -> tuple[Array, Array]:
        """Times and values, in radians, of the longitude offset that `station.longitude_at` selects.

        The times include every extreme of that offset.
        """
        signal = LONGITUDE_SIGNALS[self.scenario.station.longitude_at]
        times_s = self.signals.times_s(signal)
        return times_s, self.signals.at(signal, times_s)

    @cached_property
    def envelope(self) -> tuple[Array, Array] | None:
        """Times, and how far errors could move the longitude and latitude (rad) if these burns are flown open loop."""
        if not is_uncertain(self.scenario):
            return None
        analysis, nominal_mps = self.forecast([StateConstraint(name, name, 1.0) for name in ("longitude", "latitude")])
        spans = zip(span_risks(analysis, 0 * nominal_mps), analysis.span_risks, strict=True)
        return analysis.rows.nodes_s, np.array([span.envelope_mps(risk) for span, risk in spans]).T / GEO_SPEED_MPS

    def forecast(self, constraints: Sequence[StateConstraint], correcting: Sequence[Thruster] = ()) -> Forecast:
        """The covariance analysis about this flight, and G x + g along it.

        The `correcting` thrusters correct errors on the days on which they burn. If there are none, the whole flight is
        open loop.
        """
        scenario = self.scenario
        first = self.trajectory.state(0)
        path = path_through(self.trajectory.times_s, self.offsets)
        model = Equinoctial(nominal_propagator(scenario), scenario.station.longitude_rad, first.mass_kg, path)
        constraints = [constraint for constraint in constraints if constraint.axis != INTEGRAL]
        rows = ConstraintRows.on_grid(model, constraints, grid_between(0.0, self.duration_s, HOUR_S))
        analysis = CovarianceAnalysis(
            scenario, None, first, model, rows, self.commands, (), correcting, on_burn_days=True
        )
        return analysis, rows.deviations_mps(GEO_SPEED_MPS * path(rows.nodes_s))

    @cached_property
    def eclipses_s(self) -> Array:
        """One row for each eclipse: the times of penumbra entry, umbra entry, umbra exit and penumbra exit."""
        return eclipses(self.sky, self.trajectory.elements_at, 0.0, self.duration_s)

    @cached_property
    def burn_propellant_kg(self) -> Array:
        return burn_propellant_kg(self.scenario, self.burns)

    @cached_property
    def tanks_left_kg(self) -> dict[Supply, float]:
        """The propellant in each tank at the end."""
        used_kg = self.burn_propellant_kg
        tanks = supplies(self.scenario)
        return {tank: tank.propellant_kg - float(used_kg[tank.supplies(self.burns)].sum()) for tank in tanks}

    @cached_property
    def tanks_empty_s(self) -> dict[Supply, float]:
        """When each tank that ran out did so."""
        found = {}
        for tank in supplies(self.scenario):
            own = [burn for burn in self.burns if burn.thruster in tank.thrusters]
            times_s, used_kg = consumption(self.scenario, own)
            is_empty = used_kg >= tank.propellant_kg - tank.empty_kg
            if is_empty.any():
                found[tank] = max(float(times_s[is_empty.argmax()]), 0.0)
        return found

    @cached_property
    def burn_delta_v_mps(self) -> Array:
        start_s, end_s, thrust_n = np.array([(b.start_s, b.end_s, b.thrust_n) for b in self.burns]).reshape(-1, 3).T
        mass_kg = np.interp((start_s + end_s) / 2, self.trajectory.times_s, self.trajectory.mass_kg)
        return thrust_n * (end_s - start_s) / mass_kg
