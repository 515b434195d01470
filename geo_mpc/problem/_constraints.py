"""Constraints on the state and on firing. The planner and the verdict share these definitions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array, merge_spans, within_spans
from geo_mpc._core.constants import DAY_S, GEO_SPEED_MPS
from geo_mpc._core.errors import InputError, suggest
from geo_mpc._physics.momentum import MOMENTUM_NAMES
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.controllability import NORMAL, TANGENTIAL
from geo_mpc._scenario.scenario import Scenario
from geo_mpc.models._model import SIGNAL_NAMES

Varying = ArrayLike | Callable[[Array], ArrayLike]
# A daily oscillation crosses a limit repeatedly, so crossings closer together than this count as one exit.
ONE_EPISODE_S = 1.5 * DAY_S
EAST_WEST = "east_west"
NORTH_SOUTH = "north_south"
# This is the axis of an integrated state, such as wheel momentum, which any burn can correct.
INTEGRAL = "integral"
THRUST_AXES: dict[str | None, int] = {EAST_WEST: TANGENTIAL, NORTH_SOUTH: NORMAL, INTEGRAL: TANGENTIAL}
WHEEL_RULE = "momentum.max_nms"
# Margins are fractions of a radius. A one-sided limit has no radius, so it is given that of a box of ±0.02°.
_ONE_SIDED_RADIUS = 3.5e-4
# The wheels' capacity is scaled to this value in the planner's unit of m/s. A thruster on an arm takes about this much
# delta-v to fill them.
_CAPACITY_MPS = 0.2
LONGITUDE_SIGNALS = {"every_instant": "longitude", "nodes": "node_longitude", "daily_mean": "daily_mean_longitude"}


@dataclass(frozen=True, eq=False)
class StateConstraint:
    """Keeps one signal of the orbit, or a vector of two, within limits.

    The constraint is ``‖signals(t) - centre(t)‖ <= radius(t)`` or, for one signal, ``lower(t) <= signal(t) <=
    upper(t)``. The box itself is two of these. The planner keeps the same margins from it as from the box, and a run
    that violates it is not ``in_box``.

    Parameters
    ----------
    name : str
        The name by which the verdict and the stored run refer to the constraint.
    signals : str or pair of str
        Any of the linear model's states: ``"semi_major_axis"`` (a fraction of the geostationary radius),
        ``"ex"``, ``"ey"``, ``"ix"``, ``"iy"`` and ``"mean_longitude"``. Or ``"latitude"``; or the offset from the
        station of the ``"longitude"``, of the ``"daily_mean_longitude"``, or of the ``"node_longitude"`` at each
        crossing of the equator. Angles are in radians.
    radius : float or callable, optional
        The largest distance from the centre, in the signals' unit. A callable takes an array of seconds after the
        mission's start, and returns a value for each.
    centre : float, pair of float or callable, default 0
        The centre, given in the same way. For two signals, a callable returns an array with two columns.
    lower, upper : float or callable, optional
        The limits of one signal, in place of `radius` and `centre`. Omit either to leave that side free.
    during_s : list of (float, float), optional
        The spans in which it applies, in seconds after the mission's start. The default is always.
    axis : {"east_west", "north_south"}, optional
        The direction of the thrust that corrects the signals. The margin for errors must last until such thrust is next
        allowed. The default is ``"north_south"`` for latitude and inclination, and otherwise ``"east_west"``.
    priority : int, default 0
        If the constraints cannot all be satisfied, those with a higher priority are satisfied first. The longitude
        box has priority 1, and the scenario's other limits have 0.

    Raises
    ------
    InputError
        If a signal is unknown, or the limits leave no room.

    Examples
    --------
    >>> import geo_mpc
    >>> circle = geo_mpc.StateConstraint("round orbit", ("ex", "ey"), radius=1.5e-4)
    >>> run = geo_mpc.simulate(geo_mpc.load_scenario("electric", {"mission.days": 6}), constraints=[circle])
    >>> run.ok and run.summary["max_eccentricity"] < 1.5e-4
    True
    >>> west = geo_mpc.StateConstraint("keep west", "longitude", upper=4e-4)
    >>> geo_mpc.simulate(geo_mpc.load_scenario("electric", {"mission.days": 6}), constraints=[west]).ok
    True
    """

    name: str
    signals: str | tuple[str, ...]
    radius: Varying | None = None
    _: KW_ONLY
    centre: Varying = 0.0
    lower: Varying | None = None
    upper: Varying | None = None
    during_s: Sequence[tuple[float, float]] | None = None
    axis: str | None = None
    priority: int = 0

    _mps_per_unit = GEO_SPEED_MPS
    """The factor that converts the signal to m/s, in which the planner holds every state."""

    def __post_init__(self) -> None:
        require_name(self.name)
        if not isinstance(self.signals, str | tuple | list) or len(self.signal_names) not in (1, 2):
            raise InputError(f'{self.name}: signals must be one name or two, as in ("ex", "ey").')
        for signal in self.signal_names:
            if signal not in SIGNAL_NAMES:
                raise InputError(f"{self.name}: there is no signal {signal!r}. {suggest(str(signal), SIGNAL_NAMES)}")
        if len(self.signal_names) == 2 and {"node_longitude", "daily_mean_longitude"} & set(self.signal_names):
            raise InputError(f"{self.name}: that longitude has times of its own. Give it a constraint of its own.")
        if self.axis is None:
            out_of_plane = self.signal_names[0] in ("latitude", "ix", "iy")
            object.__setattr__(self, "axis", NORTH_SOUTH if out_of_plane else EAST_WEST)
        if self.axis not in (EAST_WEST, NORTH_SOUTH):
            raise InputError(f'{self.name}: axis must be "{EAST_WEST}" or "{NORTH_SOUTH}", not {self.axis!r}.')
        self._check_limits()

    def _check_limits(self) -> None:
        has_sides = self.lower is not None or self.upper is not None
        if has_sides == (self.radius is not None):
            raise InputError(f"{self.name}: give either a radius, or one or both of lower and upper.")
        if has_sides and (len(self.signal_names) == 2 or callable(self.centre) or np.any(self.centre)):
            raise InputError(f"{self.name}: lower and upper are for one signal, with no centre. Give a radius instead.")
        if isinstance(self.priority, bool) or not isinstance(self.priority, Integral):
            raise InputError(f"{self.name}: priority must be a whole number, not {self.priority!r}.")
        self.radius_at(np.zeros(3))
        self.centre_at(np.zeros(3))
        self.spans_s()

    @property
    def signal_names(self) -> tuple[str, ...]:
        """The one or two signals, as a tuple."""
        return (self.signals,) if isinstance(self.signals, str) else tuple(self.signals)

    @property
    def is_on_longitude(self) -> bool:
        """Whether the first signal is one of the four longitudes."""
        return self.signal_names[0].endswith("longitude")

    @property
    def sides(self) -> tuple[int, ...]:
        """The sides of the centre on which there is a limit: 1 for above it, and -1 for below."""
        if (self.lower is None) == (self.upper is None):
            return 1, -1
        return (1,) if self.lower is None else (-1,)

    def radius_at(self, times_s: Array) -> Array:
        """The distance from the centre to the limit at each of some times, in seconds after the mission's start."""
        if len(self.sides) == 1:
            return np.full(len(times_s), _ONE_SIDED_RADIUS * GEO_SPEED_MPS / self._mps_per_unit)
        if self.radius is None:
            radius = (self._limit_at("upper", times_s) - self._limit_at("lower", times_s)) / 2
            if (radius <= 0).any():
                raise InputError(f"{self.name}: upper must be above lower. For an equality, give a narrow range.")
        elif ((radius := self._limit_at("radius", times_s)) <= 0).any():
            raise InputError(f"{self.name}: radius must be above zero. To lift it for a time, use during_s.")
        return radius

    def centre_at(self, times_s: Array) -> Array:
        """The centre at each of some times, with a column for each signal. It lies one radius inside any limit."""
        if self.radius is None:
            side = self.sides[0]
            return (self._limit_at("upper" if side > 0 else "lower", times_s) - side * self.radius_at(times_s))[:, None]
        shape = (len(times_s), 2) if len(self.signal_names) == 2 else (len(times_s),)
        centre = evaluate(self.centre, times_s, shape, f"{self.name}: centre")
        return centre.reshape(len(times_s), len(self.signal_names))

    def distances(self, deviations: Array) -> Array:
        """The quantity that the radius limits, for rows of the signals minus the centre.

        For a one-sided limit it is signed, and is negative toward the free side.
        """
        if len(self.signal_names) == 2:
            return np.hypot(deviations[..., 0], deviations[..., 1])
        return abs(deviations[..., 0]) if len(self.sides) == 2 else self.sides[0] * deviations[..., 0]

    def _limit_at(self, key: str, times_s: Array) -> Array:
        return evaluate(getattr(self, key), times_s, (len(times_s),), f"{self.name}: {key}")

    def spans_s(self) -> Array:
        """The spans in which the constraint applies, as rows of a start and an end, sorted and merged."""
        try:
            spans_s = np.array([(-np.inf, np.inf)] if self.during_s is None else self.during_s, dtype=float)
        except (TypeError, ValueError):
            spans_s = np.zeros(0)
        if spans_s.shape[1:] != (2,) or not (spans_s[:, 0] <= spans_s[:, 1]).all():
            raise InputError(f"{self.name}: during_s must be a list of (start, end) in seconds, as in [(0, 86400)].")
        return merge_spans(spans_s)

    def applies_at(self, times_s: Array) -> Array:
        """Whether the constraint applies at each of some times."""
        return within_spans(self.spans_s(), times_s)


@dataclass(frozen=True, eq=False)
class FiringConstraint:
    """Caps a weighted sum of the thrusters' firing times in each mission day.

    The constraint is ``sum(weight × seconds on) <= most_per_day``. If each thruster's weight is its power in watts, the
    constraint limits the day's energy in joules. A throttled burn counts in full. A run that exceeds the limit has
    violated a flight rule.

    Parameters
    ----------
    name : str
        The name by which the verdict and the stored run refer to the constraint.
    weights : dict of str to float
        The weight of one second of firing, by thruster. Thrusters that are left out do not count.
    most_per_day : float or callable
        The daily limit. A callable takes an array of the times at which days begin, in seconds after the mission's
        start, and returns a value for each.

    Raises
    ------
    InputError
        If a weight or the cap is negative.

    Examples
    --------
    >>> import geo_mpc
    >>> power_w = dict.fromkeys(["NW", "NE", "SE", "SW"], 4500.0)
    >>> energy = geo_mpc.FiringConstraint("daily energy", power_w, most_per_day=6 * 3.6e6)  # 6 kWh
    >>> geo_mpc.simulate(geo_mpc.load_scenario("electric", {"mission.days": 3}), constraints=[energy]).ok
    True
    """

    name: str
    weights: Mapping[str, float]
    most_per_day: Varying

    def __post_init__(self) -> None:
        require_name(self.name)
        weights = _checked_weights(self.name, self.weights)
        if (weights < 0).any() or not weights.any():
            raise InputError(f"{self.name}: no weight may be negative, and one must be above zero.")
        self.limit_on(np.arange(3))

    def limit_on(self, days: Array) -> Array:
        """The limit on each of some mission days, which are counted from zero."""
        limits = evaluate(self.most_per_day, days * DAY_S, (len(days),), f"{self.name}: most_per_day")
        if (limits < 0).any():
            raise InputError(f"{self.name}: most_per_day is negative. Give zero or more.")
        return limits

    def used_by_day(self, burns: Iterable[Burn]) -> dict[int, float]:
        """The weighted sum of the burns' firing times, for each mission day that has a burn."""
        totals: dict[int, float] = defaultdict(float)
        for burn in burns:
            for day in range(int(burn.start_s // DAY_S), int(burn.end_s // DAY_S) + 1):
                seconds = min(burn.end_s, (day + 1) * DAY_S) - max(burn.start_s, day * DAY_S)
                totals[day] += self.weights.get(burn.thruster, 0.0) * seconds
        return totals

    def remaining(self, days: Array, burns: Iterable[Burn]) -> Array:
        """The part of the limit that remains after these burns, on each of the given mission days."""
        used = self.used_by_day(burns)
        return np.maximum(self.limit_on(days) - [used.get(day, 0.0) for day in days.tolist()], 0.0)


@dataclass(frozen=True, eq=False)
class ImpulseConstraint:
    """Limits a signed running sum of the thrusters' impulse.

    The sum is that of ``weight × thrust × seconds on``, over all commanded burns from the mission's start. The
    constraint is ``lower(t) <= sum(t) <= upper(t)``. The sum becomes a state of the planner's model, so both horizons
    and the lower bound see it. A run that exceeds it has violated a rule.

    Parameters
    ----------
    name : str
        The name by which the verdict and the stored run refer to the constraint.
    weights : dict of str to float
        The weight of each thruster. Weights may be negative, and thrusters that are left out do not count.
    lower, upper : float or callable, optional
        The limits, in newton seconds. Give at least one. A callable takes an array of seconds after the mission's
        start, and returns a value for each. Burns have a minimum size, so state an equality as a narrow range.
    during_s : list of (float, float), optional
        The spans in which it applies, in seconds after the mission's start. The default is always.
    priority : int, default 0
        As for a `StateConstraint`.

    Raises
    ------
    InputError
        If every weight is zero, or the limits leave no room.

    Examples
    --------
    The north and south thrusters must have given the same impulse, to within 20 N s, when the mission ends:

    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric_narrow", {"mission.days": 3})
    >>> weights = {"NW": 1, "NE": 1, "SE": -1, "SW": -1}
    >>> at_end = [(scenario.duration_s, scenario.duration_s)]
    >>> balance = geo_mpc.ImpulseConstraint("balance", weights, lower=-20, upper=20, during_s=at_end)
    >>> geo_mpc.simulate(scenario, constraints=[balance]).ok
    True
    """

    name: str
    weights: Mapping[str, float]
    _: KW_ONLY
    lower: Varying | None = None
    upper: Varying | None = None
    during_s: Sequence[tuple[float, float]] | None = None
    priority: int = 0

    def __post_init__(self) -> None:
        require_name(self.name)
        if not _checked_weights(self.name, self.weights).any():
            raise InputError(f"{self.name}: every weight is zero. Give at least one thruster a weight.")
        if self.lower is None and self.upper is None:
            raise InputError(f"{self.name}: there is no limit. Give lower, upper or both, in newton seconds.")
        self._on_state(1.0)

    def _on_state(self, mps_per_ns: float) -> "IntegralLimit":
        limits = {"lower": self.lower, "upper": self.upper, "during_s": self.during_s, "priority": self.priority}
        return IntegralLimit(self.name, _sum_signal(self), _mps_per_unit=mps_per_ns, **limits)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False, kw_only=True)
class IntegralLimit(StateConstraint):
    """A limit on a state that integrates the inputs: the wheels' momentum, or a running sum of impulse."""

    axis: str | None = INTEGRAL
    _mps_per_unit: float = field(default=1.0)

    def __post_init__(self) -> None:
        self._check_limits()

    @property
    def is_on_longitude(self) -> bool:
        return False

    @property
    def is_on_wheels(self) -> bool:
        return self.signal_names[0] in MOMENTUM_NAMES


Constraint = StateConstraint | FiringConstraint | ImpulseConstraint


def state_constraints(scenario: Scenario) -> list[StateConstraint]:
    """All the constraints on the planner's state: those on the orbit, and then those on integrated states."""
    return [*orbit_constraints(scenario), *integral_limits(scenario)]


def orbit_constraints(scenario: Scenario) -> list[StateConstraint]:
    """The box, with longitude first; the station's other limits; and the user's own."""
    station = scenario.station
    longitude_rad, latitude_rad = station.half_widths_rad
    during_s = [(scenario.relocation.deadline_day * DAY_S, np.inf)] if scenario.relocation else None
    signal = LONGITUDE_SIGNALS[station.longitude_at]
    # Longitude comes first, because that is where the neighbouring satellites are.
    constraints = [StateConstraint("longitude", signal, longitude_rad, during_s=during_s, priority=1)]
    if np.isfinite(latitude_rad):
        constraints.append(StateConstraint("latitude", "latitude", latitude_rad))
    if station.max_inclination_deg is not None:
        radius = 2 * np.tan(np.radians(station.max_inclination_deg) / 2)
        constraints.append(StateConstraint("inclination", ("ix", "iy"), radius))
    if station.max_eccentricity is not None:
        constraints.append(StateConstraint("eccentricity", ("ex", "ey"), station.max_eccentricity))
    return constraints + [own for own in scenario._constraints if isinstance(own, StateConstraint)]


def integral_limits(scenario: Scenario) -> list[IntegralLimit]:
    """The planner's limits on the wheels' momentum, followed by those on the user's running sums.

    The radial and tangential axes turn once a day, so momentum in the orbital plane lies along each of them in turn.
    The planner therefore keeps it in the circle that fits both limits. The wheels have a lower priority than the box.
    """
    scales = integral_scales(scenario)
    limits = []
    if scenario.momentum:
        radial_nms, tangential_nms, normal_nms = scenario.momentum.max_nms
        scale = scales[MOMENTUM_NAMES[0]]
        limits += [
            IntegralLimit(name, signals, radius_nms, priority=-1, _mps_per_unit=scale)
            for name, signals, radius_nms in (
                ("in-plane momentum", MOMENTUM_NAMES[:2], min(radial_nms, tangential_nms)),
                ("normal momentum", MOMENTUM_NAMES[2:], normal_nms),
            )
        ]
    return limits + [own._on_state(scales[signal]) for signal, own in impulse_constraints(scenario).items()]


def integral_scales(scenario: Scenario) -> dict[str, float]:
    """The names of the integrated states, each with the factor that converts its SI unit to the planner's m/s."""
    scales = dict.fromkeys(MOMENTUM_NAMES, _CAPACITY_MPS / min(scenario.momentum.max_nms)) if scenario.momentum else {}
    for signal, own in impulse_constraints(scenario).items():
        scales[signal] = 1 / (scenario.spacecraft.mass_kg * max(map(abs, own.weights.values())))
    return scales


def impulse_constraints(scenario: Scenario) -> dict[str, ImpulseConstraint]:
    """The user's impulse constraints, keyed by the name of the state that holds each running sum."""
    return {_sum_signal(own): own for own in scenario._constraints if isinstance(own, ImpulseConstraint)}


def _sum_signal(constraint: ImpulseConstraint) -> str:
    return f"impulse in {constraint.name}"


def _checked_weights(name: str, weights: object) -> Array:
    if not isinstance(weights, Mapping):
        raise InputError(f'{name}: weights must be a dict by thruster, as in {{"NW": 1.0}}.')
    return evaluate(list(weights.values()), np.zeros(0), (len(weights),), f"{name}: weights")


def firing_constraints(scenario: Scenario) -> list[FiringConstraint]:
    """The rule on daily firing time, and the user's own."""
    constraints = []
    if (max_s := scenario.rules.max_firing_s_per_day) is not None and scenario.thrusters:
        weights = {thruster.name: 1.0 for thruster in scenario.thrusters}
        constraints.append(FiringConstraint("max_firing_s_per_day", weights, max_s))
    return constraints + [own for own in scenario._constraints if isinstance(own, FiringConstraint)]


def require_name(name: object) -> None:
    if not isinstance(name, str) or not 0 < len(name.strip()) <= 100 or not name.isprintable():
        raise InputError(f"a name must be one line of up to 100 characters, not {repr(name)[:60]}.")


def evaluate(value: Varying, times_s: Array, shape: tuple[int, ...], label: str) -> Array:
    """A user's number, or function of time, as a finite array."""
    try:
        given = value(times_s) if callable(value) else value
        array = np.broadcast_to(np.asarray(given, dtype=float), shape)
    except (TypeError, ValueError) as error:
        wanted = f"a number, or a function from an array of times to an array of shape {shape}"
        raise InputError(f"{label} must be {wanted}. Use numpy's functions in it, such as np.where.") from error
    if not np.isfinite(array).all():
        raise InputError(f"{label} is not finite. Give a number at every time.")
    return array
