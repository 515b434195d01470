"""The state from which a control problem starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._physics.momentum import MOMENTUM_NAMES
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import station_offsets
from geo_mpc._physics.trajectory import State
from geo_mpc._scenario.burn_table import committed_burns
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.scenario import Scenario, initial_state, nominal_propagator
from geo_mpc.problem._constraints import integral_scales
from geo_mpc.problem._integrals import integral_states


@dataclass(frozen=True)
class InitialCondition:
    """The linear model's state at one time, with the burns that are already commanded."""

    time_s: float
    offsets: Array
    mass_kg: float
    committed: Sequence[Burn] = ()
    momentum_nms: Array | None = None
    """The wheels' momentum in RTN. The default is zero."""
    sums_ns: Mapping[str, float] = field(default_factory=dict)
    """The running sums of impulse, by the name of their state. The default is zero."""

    @classmethod
    def of(cls, scenario: Scenario, state: State | None = None) -> "InitialCondition":
        """The mission's start or a later state, with the scenario's committed burns."""
        state = state or initial_state(scenario)
        sky = nominal_propagator(scenario).sky
        offsets = station_offsets(sky, scenario.station.longitude_rad, np.array([state.time_s]), state.elements[None])
        momentum_nms = np.array(scenario.momentum.initial_nms) if scenario.momentum and not state.time_s else None
        return cls(state.time_s, offsets[0], state.mass_kg, committed_burns(scenario), momentum_nms)

    def state(self, scenario: Scenario) -> Array:
        """The full state of the scenario's linear model. Offsets that came from that model are already complete."""
        if len(self.offsets) > STATE.size:
            return self.offsets
        values = dict(self.sums_ns)
        if self.momentum_nms is not None:
            values |= zip(MOMENTUM_NAMES, self.momentum_nms, strict=True)
        signals = np.array([[values.get(name, 0.0) for name in integral_scales(scenario)]])
        return np.append(self.offsets, integral_states(scenario, np.array([self.time_s]), self.offsets[None], signals))
