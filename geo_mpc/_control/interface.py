"""What a controller sees, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from geo_mpc._control.navigation.filter_state import FilterState
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, EARTH_RATE_RADPS, GEO_RADIUS_M
from geo_mpc._physics.elements import to_cartesian
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import elements_of_date
from geo_mpc._physics.trajectory import State
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc.problem._initial_condition import InitialCondition


@dataclass(frozen=True)
class Situation:
    """All that a controller knows when a plan is due.

    `simulate` gives one to the controller's ``plan``, and `Simulator` has one; the constructor is private. No
    controller sees the true state.

    Attributes
    ----------
    state
        The estimate of the orbit. It has ``time_s`` since the mission's start, ``mass_kg``, ``cartesian`` (GCRF, in
        m and m/s) and ``elements``: a in m, e cos ϖ, e sin ϖ, tan(i/2) cos Ω, tan(i/2) sin Ω, and the mean
        longitude in radians.
    offsets : numpy.ndarray
        The same estimate as a state of `linear_model` and `nonlinear_model`: the relative semi-major axis, the
        eccentricity vector, the inclination vector, and the mean longitude east of the station in radians.
    thrusters : tuple
        Those that are believed to work, with the thrust that they have left.
    burns : tuple of Burn
        The burns that are already commanded: recent ones, those under way, and any that the operator committed.
    momentum_nms : numpy.ndarray or None
        The wheels' momentum in RTN, if the scenario has ``[momentum]``. With errors, it is measured at each estimate.

    Examples
    --------
    >>> import geo_mpc
    >>> class Watcher:
    ...     def plan(self, situation):
    ...         print(situation.state.time_s, [thruster.name for thruster in situation.thrusters])
    ...         return geo_mpc.Decision([], until_s=situation.state.time_s + 86400)
    >>> changes = {"mission.days": 2, "failures": [{"thruster": "NW", "day": 1}]}
    >>> run = geo_mpc.simulate(geo_mpc.load_scenario("electric", changes), controller=lambda scenario: Watcher())
    0.0 ['NW', 'NE', 'SE', 'SW']
    86400.0 ['NE', 'SE', 'SW']
    """

    state: State
    thrusters: tuple[Thruster, ...]
    burns: tuple[Burn, ...]
    offsets: Array
    _filter_state: FilterState | None = field(default=None, repr=False, compare=False)
    momentum_nms: Array | None = None
    _sums_ns: Mapping[str, float] = field(default_factory=dict, repr=False, compare=False)

    @property
    def _start(self) -> InitialCondition:
        state = self.state
        return InitialCondition(state.time_s, self.offsets, state.mass_kg, self.burns, self.momentum_nms, self._sums_ns)

    @property
    def relative_state(self) -> Array:
        """The same estimate as a state of `models.clohessy_wiltshire`: RTN position (m) and velocity (m/s).

        The origin is the station, at the Keplerian geostationary radius, and the axes rotate with the Earth. The
        coordinates are curvilinear: the tangential and normal positions are that radius times the longitude and the
        latitude. Straight axes would mistake the curvature of the orbit for a radial offset, and so for a drift.
        """
        offsets = self.offsets[None, : STATE.size]
        # This is the station's angle in space, to within 1e-5 rad near the equator.
        phase_rad = self.state.elements[STATE.mean_longitude] - offsets[:, STATE.mean_longitude]
        x, y, z, vx, vy, vz = to_cartesian(elements_of_date(offsets, phase_rad))[0]
        axial_m = np.hypot(x, y)
        radius_m = np.hypot(axial_m, z)
        east_rad = np.angle((x + 1j * y) * np.exp(-1j * phase_rad[0]))
        radial_mps = (x * vx + y * vy + z * vz) / radius_m
        east_radps = (x * vy - y * vx) / axial_m**2 - EARTH_RATE_RADPS
        north_radps = (vz - radial_mps * z / radius_m) / axial_m
        position_m = [radius_m - GEO_RADIUS_M, GEO_RADIUS_M * east_rad, GEO_RADIUS_M * np.arctan2(z, axial_m)]
        return np.array([*position_m, radial_mps, GEO_RADIUS_M * east_radps, GEO_RADIUS_M * north_radps])


@dataclass(frozen=True)
class PlanDiagnostics:
    """Why the MPC decided as it did. `Run.plans` describes the fields."""

    time_s: float
    status: str
    delta_v_mps: float
    allowance_mps: float
    margins: dict[str, float]
    active: list[str]
    relaxed: list[str]
    failed: list[str]
    iterations: int

    def __str__(self) -> str:
        margins = ", ".join(f"{name} {margin:.3g}" for name, margin in self.margins.items())
        lists = {"active": self.active, "relaxed": self.relaxed, "violated in the check": self.failed}
        named = "".join(f"; {label}: {', '.join(names)}" for label, names in lists.items() if names)
        return (
            f"Plan on day {self.time_s / DAY_S:.2f} {self.status}: {self.delta_v_mps:.4g} m/s of an allowance of "
            f"{self.allowance_mps:.4g}, in {self.iterations} iterations; margins: {margins}{named}."
        )


@dataclass(frozen=True)
class Decision:
    """New burns, and when to plan again.

    Parameters
    ----------
    burns : list of Burn
        Those that start before `until_s` are flown whole and as given, even if they violate a rule. Later ones are
        not flown.
    until_s : float
        When the next plan is due, in seconds after the mission's start. An announced failure brings it forward.

    Examples
    --------
    >>> import geo_mpc
    >>> class DailyBurn:
    ...     def plan(self, situation):
    ...         now_s = situation.state.time_s
    ...         return geo_mpc.Decision([geo_mpc.Burn("NW", now_s + 3600, 900, 0.2)], until_s=now_s + 86400)
    >>> scenario = geo_mpc.load_scenario("electric", {"mission.days": 2})
    >>> geo_mpc.simulate(scenario, controller=lambda scenario: DailyBurn()).burns.duration_s.tolist()
    [900.0, 900.0]
    """

    burns: Sequence[Burn]
    until_s: float


@dataclass(frozen=True)
class DiagnosedDecision(Decision):
    diagnostics: PlanDiagnostics


class Controller(Protocol):
    def plan(self, situation: Situation) -> Decision: ...


# It is given the scenario without its failures, and raises InputError if it cannot serve the layout.
ControllerFactory = Callable[[Scenario], Controller]
