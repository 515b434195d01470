"""A numerically propagated plan, and whether it keeps the satellite inside its box."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._core.errors import InputError
from geo_mpc.constellation._box import OFFSETS
from geo_mpc.constellation._propagator import CoastSequence
from geo_mpc.constellation._satellite import Mission, Satellite
from geo_mpc.targeting._transfer import as_floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BURN_COLUMNS = ["time_s", "radial_mps", "tangential_mps", "normal_mps"]
_MAX_BURNS = 10_000


class Flight:
    """The result of propagating a plan numerically. The planners and `fly` return one; its constructor is private.

    The box is checked before and after every burn, and 32 times a revolution or hourly, whichever is more often.

    Attributes
    ----------
    ok : bool
        Whether the satellite stayed inside the box.
    verdict : str
        The result in words, including when and by how much any limit was exceeded.
    delta_v_mps : float
        The sum of the burns' magnitudes.
    burns : DataFrame
        A row for each impulse: `time_s`, `radial_mps`, `tangential_mps` and `normal_mps`.
    offsets : DataFrame
        The offset of each limited mean element from the reference orbit, indexed by `time_s`. The columns have the
        box's names and units, except that the eccentricity vector is `eccentricity_x` and `eccentricity_y`.

    Examples
    --------
    >>> from geo_mpc.constellation import Box, Elements, Perturbations, Satellite, fly
    >>> satellite = Satellite(Elements(6878e3, 0, 53), Box(phase_deg=0.2), Perturbations("2025-01-01"))
    >>> flight = fly(satellite, 1)
    >>> flight.ok, flight.delta_v_mps, list(flight.offsets)
    (True, 0.0, ['phase_deg'])
    """

    def __init__(self, mission: Mission, path: CoastSequence, offsets: Array | None = None) -> None:
        import pandas as pd

        self._path = path
        self._limits = mission.limits[mission.limited]
        times_s = mission.nodes_s(path)
        offsets = mission.offsets(path, times_s) if offsets is None else offsets
        names = [OFFSETS[column] for column in mission.limited]
        burns_mps = np.reshape(path.burns_mps, (-1, 3))
        self.burns: pd.DataFrame = pd.DataFrame(np.column_stack([path.burn_times_s, burns_mps]), columns=_BURN_COLUMNS)
        self.offsets: pd.DataFrame = pd.DataFrame(offsets[:, mission.limited], pd.Index(times_s, name="time_s"), names)
        self.delta_v_mps = float(np.linalg.norm(burns_mps, axis=1).sum())

        normalised = abs(mission.normalised(offsets))
        outside = normalised.max(axis=1) > 1
        self.ok = not outside.any()
        cost = f"{self.delta_v_mps:.4g} m/s in {len(burns_mps)} burn{'s' * (len(burns_mps) != 1)}"
        self.verdict = f"Stayed in the box for {mission.end_s / DAY_S:g} days, using {cost}."
        if not self.ok:
            hours = np.trapezoid(outside.astype(float), times_s) / HOUR_S
            worst = names[normalised.max(axis=0).argmax()]
            self.verdict = (
                f"Left the box on day {times_s[outside.argmax()] / DAY_S:.1f}, for {hours:.4g} h in all: "
                f"{worst} reached {normalised.max():.3f} times its limit. It used {cost}."
            )

    def states(self, times_s: ArrayLike) -> Array:
        """Give the satellite's osculating states.

        Parameters
        ----------
        times_s : array_like
            Seconds after the epoch, in order and within the flight.

        Returns
        -------
        ndarray
            A row for each time of the GCRF position (m) and velocity (m/s), after any burn at that time.

        Raises
        ------
        InputError
            If the times are out of order or outside the flight.
        """
        times = _checked_times(times_s, self.offsets.index[-1])
        return self._path.states(times) if len(times) else np.zeros((0, 6))

    def plot(self) -> "Figure":
        """Plot each limited offset between its limits, and the burns.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with the verdict as its title.
        """
        from geo_mpc.constellation._plot import flight_figure

        return flight_figure(self.verdict, self.offsets, self._limits, self.burns)

    def __repr__(self) -> str:
        return f"<Flight: {self.verdict}>"


def fly(satellite: Satellite, days: float, *, burns: ArrayLike = ()) -> Flight:
    """Propagate a satellite with the given burns, or with none, and check it against its box.

    Parameters
    ----------
    satellite : Satellite
        The satellite, its forces and its box.
    days : float
        The duration, from 0.1 to 1100.
    burns : array_like, optional
        Rows in order of time, like those of `Flight.burns`: the time (s), and the radial, tangential and normal
        impulse (m/s).

    Returns
    -------
    Flight
        Leaving the box does not raise an exception, so check its `ok`.

    Raises
    ------
    InputError
        If the burns are malformed, or the orbit re-enters.

    Examples
    --------
    >>> from geo_mpc.constellation import Box, Elements, Perturbations, Satellite, fly
    >>> satellite = Satellite(Elements(6878e3, 0, 53), Box(phase_deg=0.2), Perturbations("2025-01-01"))
    >>> fly(satellite, 1, burns=[(600, 0, 0.5, 0)]).ok
    False
    """
    rows = as_floats(burns)
    if rows.size and (rows.shape[1:] != (4,) or len(rows) > _MAX_BURNS or not (abs(rows[:, 1:]) < 1e4).all()):
        raise InputError(f"burns must be up to {_MAX_BURNS} rows of {', '.join(_BURN_COLUMNS)}, each under 10 km/s.")
    rows = rows.reshape(-1, 4)
    mission = Mission(satellite, days)
    return Flight(mission, mission.uncontrolled.with_burns(_checked_times(rows[:, 0], mission.end_s), rows[:, 1:]))


def _checked_times(times_s: ArrayLike, end_s: float) -> Array:
    times = as_floats(times_s).ravel()
    if not (np.diff(times, prepend=0, append=end_s) >= 0).all():
        raise InputError(f"The times must be in order, from 0 to the flight's {end_s:.9g} s.")
    return times
