"""The closed loop: estimate, plan, fly, and again."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._base.constants import DAY_S
from geo_mpc._base.errors import InputError, suggest
from geo_mpc._control.interface import ControllerFactory, Situation
from geo_mpc._dynamics.propagator import Propagator
from geo_mpc._dynamics.station import station_offsets
from geo_mpc._dynamics.trajectory import State, Trajectory
from geo_mpc._loop.flight import Flight
from geo_mpc._loop.mishaps import Mishaps
from geo_mpc._mission.burns import Burn, in_order, thrust_spans
from geo_mpc._mission.loading import load_scenario
from geo_mpc._mission.rules import thrust_fraction
from geo_mpc._mission.scenario import Scenario, initial_state, nominal_propagator, resolved_document
from geo_mpc._mission.thrusters import Thruster

Progress = Callable[[float], None]  # Told the fraction that is done.


@dataclass
class _Firing:
    command: Burn
    delivered: Burn

    def stop_at(self, time_s: float) -> None:
        duration_s = round(min(self.command.duration_s, max(time_s - self.command.start_s, 0.0)), 6)
        self.command = dataclasses.replace(self.command, duration_s=duration_s)
        self.delivered = dataclasses.replace(self.delivered, duration_s=duration_s)


def fly_closed_loop(
    scenario: Scenario,
    factory: ControllerFactory,
    end_s: float,
    committed: Sequence[Burn] = (),
    progress: Progress | None = None,
    finish_burns: bool = False,
) -> Flight:
    """Fly to `end_s`, which cuts any burn under way, unless `finish_burns` extends the flight past it."""
    controller = factory(_without_foresight(scenario))
    mishaps = Mishaps(scenario)
    truth = Propagator(scenario.epoch, scenario.forces, mishaps.srp_m2)
    state = initial_state(scenario)
    live = [_Firing(burn, mishaps.delivered(burn)) for burn in _checked(committed, scenario.thrusters)]
    done: list[_Firing] = []
    legs = []
    # Rules look back to the start of the day, or over the longest rest.
    memory_s = max([DAY_S, scenario.rules.min_gap_s or 0.0, *(t.min_off_s for t in scenario.thrusters)])
    tank_kg = scenario.spacecraft.propellant_kg
    dry_kg = 0.0 if tank_kg is None else scenario.spacecraft.mass_kg - tank_kg
    while state.time_s < end_s:
        now_s = state.time_s
        live = _after_failures(scenario, live, now_s)
        healthy = _healthy(scenario, now_s) if state.mass_kg > dry_kg + 1e-6 else ()
        until_s = min([end_s, *(f.time_s for f in scenario.failures if f.time_s > now_s)])
        if healthy:
            seen = mishaps.estimate(state)
            offsets = station_offsets(truth.sky, scenario.station.longitude_rad, np.array([now_s]), seen.elements[None])
            situation = Situation(seen, healthy, tuple(in_order(f.command for f in live)), offsets[0])
            decision = controller.plan(situation)
            if not decision.until_s >= min(now_s + 1, end_s):
                raise InputError(f"the controller's until_s must be at least a second after {now_s} s. Raise it.")
            until_s = round(min(until_s, decision.until_s), 6)
            burns = [burn for burn in _checked(decision.burns, healthy, now_s) if burn.start_s < until_s]
            live += [_Firing(burn, mishaps.delivered(burn)) for burn in burns]
        if tank_kg is not None:
            _stop_when_dry(live, mishaps, state, dry_kg)
        if finish_burns and until_s == end_s:
            until_s = end_s = _first_pause_s(live, end_s)
        legs.append(truth.fly(state, until_s, mishaps.spans([firing.delivered for firing in live])))
        state = legs[-1].last
        done += [firing for firing in live if firing.command.end_s < state.time_s - memory_s]
        live = [firing for firing in live if firing.command.end_s >= state.time_s - memory_s]
        if progress:
            progress(state.time_s / end_s)
    for firing in live:
        firing.stop_at(end_s)
    flown = [firing for firing in done + live if firing.command.duration_s > 0]
    flown.sort(key=lambda firing: (firing.command.start_s, firing.command.thruster))
    return Flight(scenario, Trajectory.join(legs), tuple(f.delivered for f in flown), tuple(f.command for f in flown))


def fly_open_loop(scenario: Scenario, burns: Sequence[Burn], end_s: float) -> Flight:
    """Fly a burn table exactly as written, whatever rules it breaks, and with no errors."""
    ordered = tuple(_checked(burns, scenario.thrusters, -math.inf))
    spans = thrust_spans(ordered, scenario.thrusters)
    return Flight(scenario, nominal_propagator(scenario).fly(initial_state(scenario), end_s, spans), ordered, ordered)


def _without_foresight(scenario: Scenario) -> Scenario:
    if not scenario.failures and not scenario.errors.present:
        return scenario
    return load_scenario(resolved_document(scenario), {"failures": None, "errors.seed": None})


def _healthy(scenario: Scenario, time_s: float) -> tuple[Thruster, ...]:
    left = [(thruster, thrust_fraction(scenario, thruster.name, time_s)) for thruster in scenario.thrusters]
    return tuple(t.model_copy(update={"thrust_n": t.thrust_n * part}) for t, part in left if part > 0)


def _after_failures(scenario: Scenario, live: list[_Firing], now_s: float) -> list[_Firing]:
    """A thruster that fails or weakens shuts down, and its committed burns are void."""
    failing = {failure.thruster for failure in scenario.failures if failure.time_s == now_s}
    for firing in live:
        if firing.command.thruster in failing:
            firing.stop_at(now_s)
    return [firing for firing in live if firing.command.duration_s > 0]


def _checked(burns: Iterable[Burn], thrusters: Sequence[Thruster], now_s: float = 0.0) -> list[Burn]:
    """The burns in order, timed to the microsecond so that the burn table holds them exactly."""
    names, timed = [thruster.name for thruster in thrusters], []
    for burn in burns:
        if burn.thruster not in names:
            raise InputError(f"{burn}: no working thruster has that name. {suggest(burn.thruster, names)}")
        numbers = (burn.start_s, burn.duration_s, burn.thrust_n)
        if not all(map(math.isfinite, numbers)) or min(burn.start_s - now_s + 1e-6, *numbers[1:]) < 0:
            raise InputError(f"{burn}: it starts in the past, or a number is negative or not finite. Mend it.")
        start_s, duration_s = round(float(burn.start_s), 6), round(float(burn.duration_s), 6)
        if duration_s > 0 and burn.thrust_n > 0:
            timed.append(Burn(burn.thruster, start_s, duration_s, float(burn.thrust_n)))
    return in_order(timed)


def _stop_when_dry(live: list[_Firing], mishaps: Mishaps, state: State, dry_kg: float) -> None:
    spans = mishaps.spans([firing.delivered for firing in live])
    starts_s, ends_s = np.maximum(spans[:, :2], state.time_s).T
    times_s = np.unique(np.concatenate([[state.time_s], starts_s, ends_s]))
    used_kg = (np.clip(times_s[:, None], starts_s, ends_s) - starts_s) @ spans[:, 5]
    left_kg = max(state.mass_kg - dry_kg, 0.0)
    if used_kg[-1] > left_kg:
        k = int(np.argmax(used_kg > left_kg))
        empty_s = float(np.interp(left_kg, used_kg[k - 1 : k + 1], times_s[k - 1 : k + 1]))
        for firing in live:
            firing.stop_at(empty_s)


def _first_pause_s(live: list[_Firing], time_s: float) -> float:
    for burn in in_order(firing.command for firing in live):
        if burn.start_s < time_s < burn.end_s:
            time_s = burn.end_s
    return time_s
