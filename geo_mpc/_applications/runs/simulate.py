"""The functions that make one run, in closed loop or from a burn table."""

import dataclasses
import numbers
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from geo_mpc._applications.runs.controlled import controlled_run, warn_of_figure_of_eight
from geo_mpc._applications.runs.extensions import extended
from geo_mpc._applications.runs.run import Run
from geo_mpc._control.interface import Controller, ControllerFactory, Decision, Situation
from geo_mpc._control.registry import make_controller
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import GeoMpcWarning, InputError
from geo_mpc._physics.iers import warn_if_past_table
from geo_mpc._scenario.burn_table import BurnSource, committed_burns, part_within, read_burns
from geo_mpc._scenario.burns import Burn
from geo_mpc._scenario.loading import adjusted
from geo_mpc._scenario.proximity import require_shape
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.validation import naming
from geo_mpc._simulation.closed_loop import ClosedLoop, Progress, fly_open_loop, without_foresight
from geo_mpc.problem._constraints import Constraint
from geo_mpc.problem._costs import Cost


class Simulator:
    """The closed loop of `simulate`, stepped from a loop of your own.

    It pauses whenever a plan is due. Read `situation`, decide on burns, and give them to `step`. The burns are flown
    on the nonlinear propagator, with the scenario's errors and failures, until the next plan is due.

    Parameters
    ----------
    scenario : Scenario
        The scenario, from `load_scenario`.
    days : float, optional
        The number of days to fly. The default is the whole mission.
    constraints : list of StateConstraint, FiringConstraint or ImpulseConstraint, optional
        Your own constraints, which the verdict checks.

    Attributes
    ----------
    scenario : Scenario
        The scenario as a controller may know it, without its failures or its random seed.

    Raises
    ------
    InputError
        If there are no thrusters, the orbit is not near geostationary, or an argument cannot be used.

    Examples
    --------
    >>> import geo_mpc
    >>> simulator = geo_mpc.Simulator(geo_mpc.load_scenario("electric", {"mission.days": 2}))
    >>> while not simulator.done:
    ...     now_s = simulator.situation.state.time_s
    ...     simulator.step(geo_mpc.Decision([geo_mpc.Burn("NW", now_s + 3600, 900, 0.2)], until_s=now_s + 86400))
    >>> simulator.result().burns.duration_s.tolist()
    [900.0, 900.0]
    """

    def __init__(
        self, scenario: Scenario, *, days: float | None = None, constraints: Iterable[Constraint] = ()
    ) -> None:
        require_thrusters(scenario)
        scenario = extended(scenario, constraints, ())
        end_s = flown_s(scenario, days)
        warn_of_figure_of_eight(scenario)
        self.scenario = without_foresight(scenario)
        self._loop = ClosedLoop(scenario, self.scenario, end_s)

    @property
    def done(self) -> bool:
        """Whether the flight has ended. Days on which no thruster works need no plan, and are flown without a step."""
        return self._loop.situation is None

    @property
    def situation(self) -> Situation:
        """The `Situation` for which a plan is due. There is none once the flight is `done`."""
        if self._loop.situation is None:
            raise InputError("the flight has ended, so no plan is due. Test `done` first, and then call result().")
        return self._loop.situation

    def step(self, decision: Decision) -> None:
        """Fly a decision until the next plan is due.

        Parameters
        ----------
        decision : Decision
            The decision to fly. Its burns that start before its ``until_s`` are flown as given, even if they violate a
            rule.

        Raises
        ------
        InputError
            If the flight has ended, or a burn starts in the past or names no working thruster. Nothing is flown
            then, so a corrected decision can be given.
        """
        _ = self.situation
        self._loop.step(decision)

    def result(self) -> Run:
        """The flight so far, with its verdict. The flight can go on afterwards.

        Returns
        -------
        Run
            The same result that `simulate` returns for a controller of your own.

        Raises
        ------
        InputError
            If nothing has been flown yet.
        """
        if not self._loop.fraction_done:
            raise InputError("nothing has been flown yet. Call step() first.")
        return self._run("custom", None, None)

    def __repr__(self) -> str:
        return f"<Simulator {self.scenario.name!r}: day {self._loop.state.time_s / DAY_S:.4g}>"

    def _run(self, method: str, controller: Controller | None, factory: ControllerFactory | None) -> Run:
        return controlled_run(self._loop.flight(), controller, {"kind": "run", "method": method}, factory)


def simulate(
    scenario: Scenario,
    *,
    days: float | None = None,
    controller: ControllerFactory | None = None,
    progress: Progress | None = None,
    constraints: Iterable[Constraint] = (),
    costs: Iterable[Cost] = (),
    steady_state: bool = False,
) -> Run:
    """Fly the mission in closed loop.

    The controller receives an estimate of the orbit and plans burns. They are flown on the nonlinear propagator, with
    the scenario's errors and failures, until the next plan is due. The finished flight is then checked against the box
    and the flight rules. Leaving the box does not raise an exception, so look at the result's ``ok`` and ``verdict``.

    Parameters
    ----------
    scenario : Scenario
        The scenario, from `load_scenario`.
    days : float, optional
        The number of days to fly, if not the whole mission. The planner still looks to the mission's end. The summary
        then has ``mission_estimate_kg`` for the whole mission, and ``outlook_exit_utc`` if the satellite will leave the
        box later. The estimate is None for a controller of your own, because it assumes the built-in planner.
    controller : callable, optional
        A function or class that builds your own controller from the scenario, which it receives without failures or a
        seed. The controller's ``plan(situation)`` returns a `Decision`. The default is the scenario's
        ``controller.method``.
    progress : callable, optional
        A function that is called with the fraction of the flight that is complete.
    constraints : list of StateConstraint, FiringConstraint or ImpulseConstraint, optional
        Your own constraints. The MPC plans for them, and the verdict checks them whichever controller is used.
    costs : list of Cost, optional
        Your own costs, which are added to the MPC's objective.
    steady_state : bool, default False
        Whether to add ``steady_state_mps_per_year`` and ``steady_state_kg_per_year`` to the summary: what this
        controller would use in a year that ends in the orbit in which it began. Unlike the run's own total, it
        has no saving from ending at the edge of the box. If they are None, ``no_steady_state_reason`` says why.

    Returns
    -------
    Run
        The burns, the trajectory, the verdict and the plots.

    Raises
    ------
    InputError
        If there are no thrusters, the orbit is not near geostationary, or an argument cannot be used.
    SolverError
        If a solver stops early, or its answer violates its own constraints. Such a failure is never treated as a
        decision to coast.

    Warns
    -----
    GeoMpcWarning
        Before any burn, if the figure of eight of an inclined orbit cannot fit the box.

    See Also
    --------
    Simulator : The same flight, stepped from a loop of your own.
    plan : The next days' burns, for an operator.
    bound : A lower bound on the propellant that any controller could use.

    Examples
    --------
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric", {"mission.days": 10, "station.half_width_deg": 0.02})
    >>> run = geo_mpc.simulate(scenario)
    >>> run.verdict
    'The satellite stayed inside the box and satisfied all flight rules.'
    >>> run.summary["max_longitude_offset_deg"] < 0.02
    True
    """
    require_thrusters(scenario)
    simulator = Simulator(extended(scenario, constraints, costs), days=days)
    used = _built(controller or make_controller, simulator.scenario)
    while not simulator.done:
        simulator.step(used.plan(simulator.situation))
        if progress:
            progress(simulator._loop.fraction_done)
    method = "custom" if controller else scenario.controller.method
    run = simulator._run(method, used, None if controller else make_controller)
    if steady_state:
        # The solvers are slow to import, so this import waits until it is needed.
        from geo_mpc._applications.runs.steady_state import flown_steady_state

        run.summary |= flown_steady_state(run._flight, run.summary)
    return run


def _built(factory: ControllerFactory, scenario: Scenario) -> Controller:
    controller = factory(scenario) if callable(factory) else None
    if controller is None or not callable(getattr(controller, "plan", None)):
        raise InputError(
            "controller must be a class or a function that takes the scenario, and gives an object with a method "
            "plan(situation). If you have such an object already, give `lambda scenario: it`."
        )
    return controller


def propagate(scenario: Scenario, *, days: float | None = None, burns: BurnSource = ()) -> Run:
    """Drift freely, or fly a burn table as written and check it against the rules and the box.

    No errors are drawn.

    Parameters
    ----------
    scenario : Scenario
    days : float, optional
        The number of days to fly. The default is the whole mission.
    burns : path, DataFrame or list of Burn, optional
        A CSV file or a DataFrame with the columns of ``Run.burns``. It takes the place of the scenario's own burns.

    Returns
    -------
    Run
        The run, whose ``violations`` list the flight rules that the burns violate.

    Raises
    ------
    InputError
        If the table cannot be read, or names an unknown thruster.

    Examples
    --------
    >>> import geo_mpc
    >>> too_short = geo_mpc.Burn("NW", start_s=30000, duration_s=100, thrust_n=0.2)
    >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=1, burns=[too_short])
    >>> run.violations.rule.tolist()
    ['min_on_s']
    """
    require_scenario(scenario)
    end_s = flown_s(scenario, days)
    commands = read_burns(burns, scenario)
    if commands is None:
        commands = _still_to_fly(committed_burns(scenario))
    elif scenario.burns:
        scenario = adjusted(scenario, {"burns": None})
    # Burns outside the mission are kept, so that they are listed as violations.
    kept = [burn for burn in commands if not end_s <= burn.start_s < scenario.duration_s]
    if later := len(commands) - len(kept):
        message = f"Burns after day {end_s / DAY_S:g} were neither flown nor checked: {later} of {len(commands)}."
        warnings.warn(message, GeoMpcWarning, stacklevel=2)
    flown = [part_within(burn, 0.0, end_s) or dataclasses.replace(burn, thrust_n=0.0) for burn in kept]
    flight = dataclasses.replace(fly_open_loop(scenario, flown, end_s), burns=tuple(flown), commands=tuple(kept))
    return Run(flight, {"kind": "propagate"})


def _still_to_fly(burns: Sequence[Burn]) -> list[Burn]:
    return [part for burn in burns if (part := part_within(burn, 0.0))]


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(f"a Scenario is needed, not {repr(scenario)[:60]}. Make one with geo_mpc.load_scenario().")


def require_thrusters(scenario: Scenario) -> None:
    """Raise an InputError unless the scenario has thrusters, and an orbit that is near geostationary."""
    require_scenario(scenario)
    if not scenario.thrusters:
        raise InputError(f"{scenario.name}: there are no thrusters. Add [[thrusters]] or propulsion.layout.")
    with naming(f"{scenario.name}: initial"):
        require_shape(np.ravel([scenario.initial.position_m, scenario.initial.velocity_mps]))


def require_number(days: object) -> None:
    if isinstance(days, bool) or not isinstance(days, numbers.Real):
        raise InputError(f"days must be a number, not {repr(days)[:60]}.")


def flown_s(scenario: Scenario, days: float | None) -> float:
    """The duration of the flight in seconds: `days` if it is given and valid, or else the whole mission."""
    if days is not None:
        require_number(days)
        if not 0.01 <= days <= scenario.mission.days:
            raise InputError(
                f"days must be from 0.01 to the mission's {scenario.mission.days:g}, not {days:g}. "
                "To fly longer, raise mission.days."
            )
    end_s = scenario.duration_s if days is None else round(float(days) * DAY_S, 6)
    warn_if_past_table(float(scenario.epoch.mjd_utc(end_s)))
    return end_s
