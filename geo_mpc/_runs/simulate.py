"""The calls that make one run."""

from collections.abc import Sequence

from geo_mpc._astro.iers import warn_if_past_table
from geo_mpc._base.constants import DAY_S
from geo_mpc._base.errors import InputError
from geo_mpc._control.interface import ControllerFactory
from geo_mpc._control.registry import make_controller
from geo_mpc._loop.closed_loop import Progress, fly_closed_loop, fly_open_loop
from geo_mpc._mission.burns import Burn
from geo_mpc._mission.scenario import Scenario
from geo_mpc._runs.run import Run


def simulate(
    scenario: Scenario,
    *,
    days: float | None = None,
    controller: ControllerFactory | None = None,
    progress: Progress | None = None,
) -> Run:
    """Fly the mission in closed loop.

    With `days`, only that many are flown, while the planner still looks to the mission's end. `controller`
    builds a controller of your own from the scenario. `progress` is called with the fraction done.
    """
    require_thrusters(scenario)
    flight = fly_closed_loop(
        scenario, controller or make_controller, flown_s(scenario, days), progress=progress, finish_burns=True
    )
    return Run(flight, {"kind": "run", "method": "custom" if controller else scenario.controller.method})


def propagate(scenario: Scenario, *, days: float | None = None, burns: Sequence[Burn] = ()) -> Run:
    """Drift freely, or fly a burn table as written and check it against the rules and the box."""
    return Run(fly_open_loop(scenario, burns, flown_s(scenario, days)), {"kind": "propagate"})


def require_thrusters(scenario: Scenario) -> None:
    if not scenario.thrusters:
        raise InputError(f"{scenario.name}: there are no thrusters. Add [[thrusters]] or propulsion.layout.")


def flown_s(scenario: Scenario, days: float | None) -> float:
    """How long to fly."""
    if days is not None and not 0.01 <= days <= scenario.mission.days:
        raise InputError(
            f"days must be from 0.01 to the mission's {scenario.mission.days:g}, not {days:g}. "
            "To fly longer, raise mission.days."
        )
    end_s = scenario.duration_s if days is None else round(days * DAY_S, 6)
    warn_if_past_table(float(scenario.epoch.mjd_utc(end_s)))
    return end_s
