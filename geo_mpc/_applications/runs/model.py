"""A scenario's linear and nonlinear models, for users."""

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._applications.runs.simulate import require_scenario
from geo_mpc._control.mpc.long_horizon.linearisation import first_guess
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError
from geo_mpc._physics.state import STATE
from geo_mpc._scenario.proximity import require_shape
from geo_mpc._scenario.scenario import Scenario, initial_state, nominal_propagator
from geo_mpc.models import DiscreteModel, NonlinearModel
from geo_mpc.models._registry import MODELS
from geo_mpc.models._transitions import Transitions
from geo_mpc.problem._constraints import state_constraints
from geo_mpc.problem._initial_condition import InitialCondition

_MIN_SPAN_S = 400 * DAY_S
_MAX_TIMES = 1_000_000
_OUTPUTS = slice(0, 2)  # Longitude and latitude.


class LinearModel:
    """A scenario's linear model in continuous time, which `discretize` puts on any grid.

    `linear_model` returns one; the constructor is private.

    Examples
    --------
    >>> import geo_mpc
    >>> geo_mpc.linear_model(geo_mpc.load_scenario("electric", {"controller.model": "cw"}))
    <LinearModel 'electric': cw>
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._end_s = max(scenario.duration_s, _MIN_SPAN_S)
        start = InitialCondition.of(scenario)
        reference = first_guess(scenario, start, self._end_s, state_constraints(scenario), scenario.thrusters)
        model_class = MODELS[scenario.controller.model]
        self._model = model_class(
            nominal_propagator(scenario), scenario.station.longitude_rad, start.mass_kg, reference
        )

    def discretize(self, times_s: ArrayLike) -> DiscreteModel:
        """The model's matrices on a grid.

        Parameters
        ----------
        times_s : array_like
            Two or more increasing times, in seconds after the mission's start. The steps may differ, and may be of any
            length. They must lie within the mission, or within its first 400 days if it is shorter.

        Returns
        -------
        DiscreteModel
            With the attributes ``A``, ``B``, ``d``, ``C``, ``c``, ``x0``, ``state_names`` and ``times_s``.

        Raises
        ------
        InputError
            If the times do not increase, or lie outside that span.

        Examples
        --------
        >>> import geo_mpc
        >>> model = geo_mpc.linear_model(geo_mpc.load_scenario("electric")).discretize([0, 3600, 7200])
        >>> model.A.shape, model.B.shape, model.C.shape
        ((2, 6, 6), (2, 6, 3), (3, 2, 6))
        """
        grid_s = self._checked(times_s)
        model = self._model
        A, d = Transitions(model, grid_s).between(grid_s)
        C, c = model.outputs(grid_s)
        first = model.propagator.fly(initial_state(self._scenario), grid_s[0]).last
        x0 = model.offsets(grid_s[:1], first.elements[None])[0]
        B = model.input_matrices(grid_s[:-1], grid_s[1:])
        return DiscreteModel(A, B, d, C[:, _OUTPUTS], c[:, _OUTPUTS], x0, STATE.names, grid_s)

    def _checked(self, times_s: ArrayLike) -> Array:
        try:
            grid_s = np.array(times_s, dtype=float)
        except (TypeError, ValueError):
            grid_s = np.zeros(0)
        if grid_s.ndim != 1 or not 2 <= len(grid_s) <= _MAX_TIMES or not (np.diff(grid_s) > 0).all():
            raise InputError(f"times_s must be 2 to {_MAX_TIMES} increasing numbers of seconds, as in [0, 3600, 7200].")
        if grid_s[0] < 0 or grid_s[-1] > self._end_s:
            raise InputError(f"times_s must lie from 0 to {self._end_s:.0f} s. To go further, raise mission.days.")
        return grid_s

    def __repr__(self) -> str:
        return f"<LinearModel {self._scenario.name!r}: {self._scenario.controller.model}>"


def linear_model(scenario: Scenario) -> LinearModel:
    """The linear model that the planner starts from.

    It is linearised about a circular orbit at the station. That orbit is equatorial if the latitude box is
    narrow, and otherwise lies in the plane that the satellite drifts through. The natural forces are in ``d``.

    Parameters
    ----------
    scenario : Scenario
        Its ``controller.model`` chooses ``"equinoctial"`` or ``"cw"`` (Clohessy-Wiltshire). Both have the same states.

    Returns
    -------
    LinearModel
        Its ``discretize(times_s)`` gives A, B, d, C and c.

    Raises
    ------
    InputError
        If the orbit is not near geostationary.

    Examples
    --------
    The longitude after a day of free drift:

    >>> import numpy as np
    >>> import geo_mpc
    >>> model = geo_mpc.linear_model(geo_mpc.load_scenario("electric")).discretize([0, 86400])
    >>> x = model.A[0] @ model.x0 + model.d[0]
    >>> longitude_rad, latitude_rad = model.C[1] @ x + model.c[1]
    >>> bool(abs(np.degrees(longitude_rad)) < 0.05)
    True
    """
    require_scenario(scenario)
    require_shape(initial_state(scenario).cartesian)
    return LinearModel(scenario)


def nonlinear_model(scenario: Scenario) -> NonlinearModel:
    """The equations that the propagator integrates, with the scenario's forces, as CasADi functions.

    Parameters
    ----------
    scenario : Scenario

    Returns
    -------
    NonlinearModel
        With the functions ``rates(x, u, p)`` and ``outputs(x, p)``, and the method ``parameters(times_s)``.

    Raises
    ------
    InputError
        If the orbit is not near geostationary.

    Examples
    --------
    The Jacobian shows the Keplerian drift: the mean longitude changes at -3/2 n for each unit of semi-major axis.

    >>> import casadi as ca
    >>> import geo_mpc
    >>> model = geo_mpc.nonlinear_model(geo_mpc.load_scenario("electric"))
    >>> x = ca.SX.sym("x", 6)
    >>> A = ca.Function("A", [x], [ca.jacobian(model.rates(x, [0, 0, 0], model.parameters([0.0])), x)])
    >>> round(float(A([0] * 6)[5, 0]) / 7.292e-5, 2)
    -1.5
    """
    require_scenario(scenario)
    require_shape(initial_state(scenario).cartesian)
    end_s = scenario.duration_s + _MIN_SPAN_S
    return NonlinearModel(
        nominal_propagator(scenario), scenario.station.longitude_rad, scenario.spacecraft.mass_kg, end_s
    )
