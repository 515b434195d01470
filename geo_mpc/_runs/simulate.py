"""The calls that make one run."""

import dataclasses
import numbers
import warnings
from collections.abc import Sequence

import numpy as np

from geo_mpc._astro.iers import warn_if_past_table
from geo_mpc._base.constants import DAY_S
from geo_mpc._base.errors import GeoMpcWarning, InputError
from geo_mpc._control.interface import Controller, ControllerFactory, Decision, Situation
from geo_mpc._control.registry import make_controller
from geo_mpc._loop.closed_loop import Progress, fly_closed_loop, fly_open_loop
from geo_mpc._loop.flight import Flight
from geo_mpc._mission.burn_table import BurnSource, committed_burns, part_within, read_burns
from geo_mpc._mission.burns import Burn, in_order
from geo_mpc._mission.loading import adjusted
from geo_mpc._mission.proximity import require_shape
from geo_mpc._mission.scenario import Scenario
from geo_mpc._mission.validation import naming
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
    flight = fly_controlled(scenario, controller or make_controller, flown_s(scenario, days), progress)
    return Run(flight, {"kind": "run", "method": "custom" if controller else scenario.controller.method})


def propagate(scenario: Scenario, *, days: float | None = None, burns: BurnSource = ()) -> Run:
    """Drift freely, or fly a burn table as written and check it against the rules and the box.

    `burns` is the path of a CSV file, a DataFrame with the columns of Run.burns, or a list of Burn. It takes the
    place of the scenario's own [[burns]].
    """
    require_scenario(scenario)
    end_s = flown_s(scenario, days)
    commands = read_burns(burns, scenario)
    if commands is None:
        commands = _still_to_fly(committed_burns(scenario))
    elif scenario.burns:
        scenario = adjusted(scenario, {"burns": None})
    # Burns outside the mission are kept, to be listed as broken rules.
    kept = [burn for burn in commands if not end_s <= burn.start_s < scenario.duration_s]
    if later := len(commands) - len(kept):
        message = f"Burns after day {end_s / DAY_S:g} were neither flown nor checked: {later} of {len(commands)}."
        warnings.warn(message, GeoMpcWarning, stacklevel=2)
    flown = [part_within(burn, 0.0, end_s) or dataclasses.replace(burn, thrust_n=0.0) for burn in kept]
    flight = dataclasses.replace(fly_open_loop(scenario, flown, end_s), burns=tuple(flown), commands=tuple(kept))
    return Run(flight, {"kind": "propagate"})


def fly_controlled(
    scenario: Scenario, factory: ControllerFactory, end_s: float, progress: Progress | None, finish_burns: bool = False
) -> Flight:
    """The closed loop, round the scenario's committed burns."""
    committed = committed_burns(scenario)
    past = [part for burn in committed if (part := part_within(burn, -np.inf, 0.0))]

    def remembering(known: Scenario) -> Controller:
        return _Remembering(factory(known), past, known)

    ahead = _still_to_fly(committed)
    return fly_closed_loop(scenario, remembering if past else factory, end_s, ahead, progress, finish_burns)


def _still_to_fly(burns: Sequence[Burn]) -> list[Burn]:
    return [part for burn in burns if (part := part_within(burn, 0.0))]


class _Remembering:
    """Tells a controller of burns from before the start, for as long as a rest that they call for may last."""

    def __init__(self, controller: Controller, past: Sequence[Burn], scenario: Scenario) -> None:
        self._controller, self._past = controller, past
        self._rest_s = max(scenario.rules.min_gap_s or 0.0, *(thruster.min_off_s for thruster in scenario.thrusters))

    def plan(self, situation: Situation) -> Decision:
        recent = [burn for burn in self._past if burn.end_s + self._rest_s > situation.state.time_s]
        burns = tuple(in_order([*recent, *situation.burns]))
        return self._controller.plan(dataclasses.replace(situation, burns=burns))


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(f"a Scenario is needed, not {repr(scenario)[:60]}. Make one with geo_mpc.load_scenario().")


def require_thrusters(scenario: Scenario) -> None:
    """Raise unless there are thrusters, and an orbit that they could keep."""
    require_scenario(scenario)
    if not scenario.thrusters:
        raise InputError(f"{scenario.name}: there are no thrusters. Add [[thrusters]] or propulsion.layout.")
    with naming(f"{scenario.name}: initial"):
        require_shape(np.ravel([scenario.initial.position_m, scenario.initial.velocity_mps]))


def require_number(days: object) -> None:
    if isinstance(days, bool) or not isinstance(days, numbers.Real):
        raise InputError(f"days must be a number, not {repr(days)[:60]}.")


def flown_s(scenario: Scenario, days: float | None) -> float:
    """How long to fly."""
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
