"""Gauss's equations with every force, as CasADi functions for a user's own optimiser."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arguments import number
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, GEO_RADIUS_M, HOUR_S
from geo_mpc._core.errors import InputError
from geo_mpc._physics.forces.shadow import sunlit_fraction
from geo_mpc._physics.gauss import element_rates, orbit_point
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.sky import SKY_SIZE
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import OFFSET_PER_ELEMENT, station_phase_rad

# The parameters are the Sun, the Moon and the rotation to ITRF; the station's phase; the rates of the frame about
# its first two axes and of the Earth about the third; and the area-to-mass ratio for radiation pressure.
_SPLITS = np.cumsum([0, SKY_SIZE, 1, 3, 1]).tolist()


class NonlinearModel:
    """The propagator's own equations of motion, ``x' = rates(x, u, p)`` and ``y = outputs(x, p)``.

    ``geo_mpc.nonlinear_model(scenario)`` returns one; the constructor is private.

    The state ``x`` is that of ``Situation.offsets``. The input ``u`` is the acceleration in m/s² along the
    satellite's own RTN axes. The vector ``p`` holds all that varies with time, and comes from `parameters`. Both
    functions take numbers, ``SX`` or ``MX`` symbols, and can be differentiated twice.

    Attributes
    ----------
    rates : casadi.Function
        Gauss's variational equations (Battin 1999) with the scenario's forces: the state's rate of change, per second.
    outputs : casadi.Function
        The longitude east of the station and the latitude, in radians, which are what the box limits.
    state_names : tuple of str
        The names of the six states.

    Examples
    --------
    An eastward acceleration u raises the relative semi-major axis at the rate 2 u / v:

    >>> import geo_mpc
    >>> model = geo_mpc.nonlinear_model(geo_mpc.load_scenario("electric", {"forces.preset": "two_body"}))
    >>> p = model.parameters([0.0])
    >>> round(2 / float(model.rates([0] * 6, [0, 1, 0], p)[0]))
    3075
    """

    def __init__(self, propagator: Propagator, longitude_rad: float, mass_kg: float, end_s: float) -> None:
        self._propagator = propagator
        self._longitude_rad = longitude_rad
        self._mass_kg = mass_kg
        self._end_s = end_s
        self.state_names: tuple[str, ...] = STATE.names

        x = ca.SX.sym("x", STATE.size)
        u = ca.SX.sym("u", 3)
        p = ca.SX.sym("p", _SPLITS[-1])
        sky, phase_rad, turn_radps, srp_m2pkg = ca.vertsplit(p, _SPLITS)
        elements = x / OFFSET_PER_ELEMENT + ca.vertcat(GEO_RADIUS_M, 0, 0, 0, 0, phase_rad)
        point = orbit_point(elements, newton_steps=2)
        position_m = elements[STATE.semi_major_axis] * point.r_over_a * point.rtn_axes[:, 0]

        light = _differentiable_light(position_m, sky[:3]) if propagator.forces.shadow else 1.0
        forces = propagator.forces.model_copy(update={"shadow": False})
        parameters = forces.symbolic_parameters(srp_m2pkg, light)
        rates = element_rates(forces.equations, parameters, elements, sky, 1.0, u) + _frame_rates(elements, turn_radps)
        rates *= OFFSET_PER_ELEMENT
        self.rates: ca.Function = ca.Function("rates", [x, u, p], [rates], ["x", "u", "p"], ["rates"], {"cse": True})

        fixed_x, fixed_y, north = ca.vertsplit(ca.reshape(sky[6:], 3, 3).T @ position_m)
        outward = np.cos(longitude_rad) * fixed_x + np.sin(longitude_rad) * fixed_y
        east = np.cos(longitude_rad) * fixed_y - np.sin(longitude_rad) * fixed_x
        angles = ca.vertcat(ca.atan2(east, outward), ca.atan2(north, ca.hypot(outward, east)))
        self.outputs: ca.Function = ca.Function("outputs", [x, p], [angles], ["x", "p"], ["y"])

    def parameters(self, times_s: ArrayLike, *, mass_kg: float | None = None) -> Array:
        """The vector ``p`` at each of some times. It holds the Sun, the Moon and the Earth's orientation.

        Parameters
        ----------
        times_s : array_like
            The times, in seconds after the mission's start. They may extend to 400 days beyond its end.
        mass_kg : float, optional
            The mass on which radiation pressure acts. The default is the initial mass.

        Returns
        -------
        numpy.ndarray
            The parameters, with a column for each time, as CasADi expects when it applies a function to many points.

        Raises
        ------
        InputError
            If a time is outside that span.
        """
        try:
            grid_s = np.array(times_s, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            grid_s = np.zeros(0)
        if grid_s.ndim != 1 or not grid_s.size or not ((grid_s >= 0) & (grid_s <= self._end_s)).all():
            raise InputError(f"times_s must be a list of seconds from 0 to day {self._end_s / DAY_S:g}.")
        mass_kg = self._mass_kg if mass_kg is None else number("mass_kg", mass_kg, 1e-3, 1e9)
        sky = self._propagator.sky
        # Precession, nutation and UT1 change over days, so a central difference over an hour gives their rates.
        before_s = grid_s - HOUR_S / 2
        after_s = grid_s + HOUR_S / 2
        pole_x, pole_y, _ = (sky.spin_axis(after_s) - sky.spin_axis(before_s)).T / HOUR_S
        spin_radps = (sky.rotation_angle_rad(after_s) - sky.rotation_angle_rad(before_s)) / HOUR_S
        phase_rad = station_phase_rad(sky, self._longitude_rad, grid_s)
        srp_m2pkg = np.full(len(grid_s), self._propagator.srp_m2 / mass_kg)
        return np.vstack([sky.at_in_true_equator(grid_s).T, phase_rad, -pole_y, pole_x, spin_radps, srp_m2pkg])

    def __repr__(self) -> str:
        return f"<NonlinearModel: {self.rates}>"


def _frame_rates(elements: ca.SX, turn_radps: ca.SX) -> ca.SX:
    """What the turning of the true equator and of the Earth adds to the rates of the elements."""
    _, ex, ey, hx, hy, _ = ca.vertsplit(elements)
    about_x, about_y, spin = ca.vertsplit(turn_radps)
    # The tilting of the plane also moves the direction from which longitudes are counted.
    origin = hx * about_y - hy * about_x
    hx_rate = (1 + hx**2 - hy**2) * about_x / 2 + hx * hy * about_y
    hy_rate = (1 - hx**2 + hy**2) * about_y / 2 + hx * hy * about_x
    return ca.vertcat(0, -ey * origin, ex * origin, -hx_rate, -hy_rate, origin - spin)


def _differentiable_light(position_m: ca.SX, sun_m: ca.SX) -> ca.SX:
    """The sunlit fraction. Outside the penumbra its formula has the derivative 0 × ∞, which is masked here."""
    light = sunlit_fraction(position_m, sun_m)
    in_penumbra = ca.logic_and(light > 0, light < 1)
    masked = sunlit_fraction(ca.if_else(in_penumbra, position_m, 0), ca.if_else(in_penumbra, sun_m, 0))
    return ca.if_else(in_penumbra, masked, light > 0.5)
