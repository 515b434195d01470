"""The closed loop, which repeatedly estimates the orbit, asks the controller for a plan, and flies it."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._control.interface import Controller, Decision, DiagnosedDecision, PlanDiagnostics, Situation
from geo_mpc._control.navigation.filter import Filter
from geo_mpc._control.navigation.filter_state import is_uncertain
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.errors import InputError, suggest
from geo_mpc._physics.momentum import momentum_between
from geo_mpc._physics.propagator import Propagator
from geo_mpc._physics.station import station_offsets
from geo_mpc._physics.trajectory import State, Trajectory
from geo_mpc._scenario.burn_table import committed_burns, part_within
from geo_mpc._scenario.burns import Burn, in_order, steered, thrust_spans
from geo_mpc._scenario.errors import Errors
from geo_mpc._scenario.rules import longest_off_time_s, release_s, thrust_fraction
from geo_mpc._scenario.scenario import Scenario, initial_state, nominal_propagator, resolved_document
from geo_mpc._scenario.tanks import START_S, Supply, consumption, start_loss_spans, start_losses_kg, supplies
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc._simulation.error_model import ErrorModel
from geo_mpc._simulation.flight import Flight
from geo_mpc.problem._integrals import flown_momentum_nms, running_sums_ns

# A progress callback is called with the fraction of the flight that is complete.
Progress = Callable[[float], None]


@dataclass
class _Firing:
    command: Burn
    delivered: Burn
    planned: bool = False
    """Whether a later plan may cancel the burn, provided that it has not begun."""

    def stop_at(self, time_s: float) -> None:
        duration_s = round(min(self.command.duration_s, max(time_s - self.command.start_s, 0.0)), 6)
        self.command = dataclasses.replace(self.command, duration_s=duration_s)
        self.delivered = dataclasses.replace(self.delivered, duration_s=duration_s)


def without_foresight(scenario: Scenario, nominal: bool = False) -> Scenario:
    """The scenario as a controller may know it, without its failures or its random seed.

    The initial covariance is removed too, unless the flight is `nominal`, because a simulation draws no error from it.
    """
    errors = scenario.errors.model_copy(update={"seed": 0})
    initial = scenario.initial if nominal else scenario.initial.model_copy(update={"covariance": None})
    known = dataclasses.replace(scenario, failures=(), errors=errors, initial=initial)
    source = dataclasses.replace(scenario._source, document=resolved_document(known))
    return dataclasses.replace(known, _source=source)


def fly_closed_loop(
    scenario: Scenario,
    known: Scenario,
    controller: Controller,
    end_s: float,
    progress: Progress | None = None,
    nominal: bool = False,
) -> Flight:
    """Fly a `ClosedLoop` to its end with this controller."""
    loop = ClosedLoop(scenario, known, end_s, nominal)
    while loop.situation:
        loop.step(controller.plan(loop.situation))
        if progress:
            progress(loop.fraction_done)
    return loop.flight()


def fly_open_loop(scenario: Scenario, burns: Sequence[Burn], end_s: float) -> Flight:
    """Fly a burn table exactly as written, with no errors, even if it violates the flight rules."""
    ordered = tuple(_checked(burns, scenario.thrusters, -math.inf))
    spans = np.vstack([thrust_spans(ordered, scenario.thrusters), start_loss_spans(scenario, ordered)])
    propagator = nominal_propagator(scenario)
    path = propagator.fly(initial_state(scenario), end_s, spans)
    momentum_nms = flown_momentum_nms(scenario, path, None, ordered, scenario.thrusters, propagator)
    return Flight(scenario, path, ordered, ordered, momentum_nms=momentum_nms)


def announced_thrusters(
    scenario: Scenario, time_s: float, detected: Sequence[tuple[str, float]] = ()
) -> tuple[Thruster, ...]:
    """The thrusters that are in service and known to work, with the thrust that they have left.

    A spare that an announced or `detected` failure has brought into service is no longer marked as one.
    """
    in_service = [t for t in scenario.thrusters if release_s(scenario, t, detected, announced_only=True) <= time_s]
    left = [(t, thrust_fraction(scenario, t.name, time_s, announced_only=True)) for t in in_service]
    return tuple(
        t.model_copy(update={"thrust_n": t.thrust_n * part, "spare_for": None}) for t, part in left if part > 0
    )


class ClosedLoop:
    """The true satellite, its errors and its filter. It pauses whenever a plan is due, and `step` resumes it.

    It flies to `end_s`, and cuts short any burn that is then under way. `known` is the scenario as the controller was
    given it. A `nominal` flight, such as that of a plan, draws no errors, and continues until any burn under way has
    ended.
    """

    def __init__(self, scenario: Scenario, known: Scenario, end_s: float, nominal: bool = False) -> None:
        errors = Errors() if nominal else scenario.errors
        self._scenario = scenario
        self._end_s = end_s
        self._nominal = nominal
        self._errors = ErrorModel(scenario, errors)
        self._with_errors = errors.present
        self._truth = Propagator(scenario.epoch, scenario.forces, self._errors.srp_m2)
        self.state = initial_state(scenario)
        self._legs: list[Trajectory] = []
        self._momentum_nms = np.array([scenario.momentum.initial_nms]) if scenario.momentum else None
        """The wheels' true momentum at each node that has been flown."""
        self._plans: list[PlanDiagnostics] = []

        committed = committed_burns(scenario)
        self._past = [part for burn in committed if (part := part_within(burn, -np.inf, 0.0))]
        self._active: list[_Firing] = []
        self._done: list[_Firing] = []
        self._command(_checked(filter(None, (part_within(burn, 0.0) for burn in committed)), scenario.thrusters))
        # The flight rules depend on past burns as far back as the start of the day, or the longest minimum off-time.
        self._max_off_time_s = longest_off_time_s(scenario)
        self._left_kg = {tank: tank.propellant_kg for tank in supplies(scenario)}

        self._events_s = {edge_s for f in scenario.failures if f.announced for edge_s in (f.time_s, f.end_s)}
        self._next_plan_s = 0.0
        self._estimate_s = known.errors.estimate_every_days * DAY_S
        self._estimates = 1
        # Without errors or unannounced failures, the filter would only repeat the true state.
        needs_filter = is_uncertain(known) or any(not failure.announced for failure in scenario.failures)
        self._filter = Filter(known, self._errors.estimate(self.state)) if needs_filter else None

        self.situation = self._fly_until_plan_is_due()
        """What the controller may know now, or None once the flight has ended."""

    @property
    def fraction_done(self) -> float:
        return self.state.time_s / self._end_s

    def step(self, decision: Decision) -> None:
        """Command the decision's burns, and fly until the next plan is due. A rejected decision changes nothing."""
        assert self.situation is not None
        now_s = self.state.time_s
        if not isinstance(decision, Decision):
            raise InputError(f"a controller must give a geo_mpc.Decision(burns, until_s), not {repr(decision)[:60]}.")
        if not (isinstance(decision.until_s, numbers.Real) and decision.until_s >= min(now_s + 1, self._end_s)):
            raise InputError(f"the controller's until_s must be at least a second after {now_s} s. Raise it.")
        burns = _checked(decision.burns, self.situation.thrusters, now_s)
        self._next_plan_s = round(min(self._next_plan_s, float(decision.until_s)), 6)
        if isinstance(decision, DiagnosedDecision):
            self._plans.append(decision.diagnostics)
        self._command([burn for burn in burns if burn.start_s < self._next_plan_s], planned=True)
        self._fly_to_next_event()
        self.situation = self._fly_until_plan_is_due()

    def flight(self) -> Flight:
        """What has been flown so far. The loop can go on afterwards."""
        live = [dataclasses.replace(firing) for firing in self._active]
        for firing in live:
            firing.stop_at(self.state.time_s)
        flown = [firing for firing in self._done + live if firing.command.duration_s > 0]
        flown.sort(key=lambda firing: (firing.command.start_s, firing.command.thruster))
        return Flight(
            self._scenario,
            Trajectory.join(self._legs),
            burns=tuple(firing.delivered for firing in flown),
            commands=tuple(firing.command for firing in flown),
            with_errors=self._with_errors,
            detected_failures=tuple(self._filter.log.detected if self._filter else ()),
            plans=tuple(self._plans),
            momentum_nms=self._momentum_nms,
        )

    def _fly_until_plan_is_due(self) -> Situation | None:
        while (now_s := self.state.time_s) < self._end_s:
            thrusters = self._handle_events()
            if now_s >= self._next_plan_s:
                self._next_plan_s = min([self._end_s, *(time_s for time_s in self._events_s if time_s > now_s)])
                if thrusters:
                    return self._situation(thrusters)
            self._fly_to_next_event()
        return None

    def _handle_events(self) -> tuple[Thruster, ...]:
        """Apply the failures and the orbit estimate that are due now, and give the thrusters believed to work."""
        now_s = self.state.time_s
        self._stop_failed_thrusters()
        if self._filter and self._estimate():
            self._plan_again_at(now_s)
        unfed = {name for tank, left_kg in self._left_kg.items() if left_kg <= tank.empty_kg for name in tank.thrusters}
        known = announced_thrusters(self._scenario, now_s, self._filter.log.detected if self._filter else ())
        thrusters = tuple(thruster for thruster in known if thruster.name not in unfed)
        if self._filter:
            self._command(self._filter.test_burns(self._committed(), thrusters))
            thrusters = tuple(thruster for thruster in thrusters if not self._filter.is_dead(thruster))
        return thrusters

    def _fly_to_next_event(self) -> None:
        for tank in self._left_kg:
            self._stop_when_empty(tank)
        next_estimate_s = round(self._estimates * self._estimate_s, 6) if self._filter else np.inf
        until_s = min(self._next_plan_s, next_estimate_s, self._end_s)
        if self._nominal and until_s == self._end_s:
            until_s = self._end_s = self._first_pause_s(self._end_s)
        delivered = [firing.delivered for firing in self._active]
        leg = self._truth.fly(self.state, until_s, self._errors.spans(delivered))
        if self._momentum_nms is not None:
            flown = (self._scenario, leg, self._momentum_nms[-1], delivered, self._errors.mounted, self._truth)
            self._momentum_nms = np.vstack([self._momentum_nms[:-1], np.asarray(flown_momentum_nms(*flown))])
        for tank in self._left_kg:
            times_s, used_kg = self._consumption(tank)
            self._left_kg[tank] -= float(np.interp(until_s, times_s, used_kg))
        self._legs.append(leg)
        self.state = leg.last
        if self._filter:
            self._filter.predict(until_s, [firing.command for firing in self._active])
        forgotten_s = until_s - max(DAY_S, self._max_off_time_s)
        self._done += [firing for firing in self._active if firing.command.end_s < forgotten_s]
        self._active = [firing for firing in self._active if firing.command.end_s >= forgotten_s]

    def _first_pause_s(self, time_s: float) -> float:
        for burn in in_order(firing.command for firing in self._active):
            if burn.start_s < time_s < burn.end_s:
                time_s = burn.end_s
        return time_s

    def _estimate(self) -> bool:
        """Give the filter an estimate if one is due, and return whether the filter then detects a new fault."""
        assert self._filter is not None
        if self.state.time_s < round(self._estimates * self._estimate_s, 6):
            return False
        self._estimates += 1
        # The burns planned now may start at once, so the estimate must be older than now by the lead time.
        taken_s = round(self.state.time_s - (self._scenario.rules.lead_time_s or 0.0), 6)
        if taken_s <= 0:
            return False
        before = self._filter.filter_state.faults
        self._filter.update(self._errors.estimate(self._true_state_at(taken_s)), self._true_momentum_at(taken_s))
        return self._filter.filter_state.faults > before

    def _true_state_at(self, time_s: float) -> State:
        if time_s >= round(self.state.time_s, 6):
            return self.state
        leg = next(leg for leg in reversed(self._legs) if leg.times_s[0] <= time_s)
        node = leg.state(int(np.searchsorted(leg.times_s, time_s, side="right")) - 1)
        burns = [each.delivered for each in (*self._done, *self._active) if each.delivered.end_s > node.time_s]
        return self._truth.fly(node, time_s, self._errors.spans(burns)).last

    def _true_momentum_at(self, time_s: float) -> Array | None:
        if self._momentum_nms is None:
            return None
        return momentum_between(Trajectory.join(self._legs).times_s, self._momentum_nms, np.array([time_s]))[0]

    def _situation(self, thrusters: tuple[Thruster, ...]) -> Situation:
        now_s = self.state.time_s
        seen = self._filter.state if self._filter else self.state
        station_rad = self._scenario.station.longitude_rad
        offsets = station_offsets(self._truth.sky, station_rad, np.array([now_s]), seen.elements[None])[0]
        filter_state = self._filter.filter_state if self._filter else None
        true_nms = None if self._momentum_nms is None else self._momentum_nms[-1].copy()
        momentum_nms = self._filter.momentum_nms if self._filter else true_nms
        commands = [firing.command for firing in (*self._done, *self._active)]
        sums_ns = {name: ns[-1] for name, ns in running_sums_ns(self._scenario, commands, np.array([0, now_s])).items()}
        return Situation(seen, thrusters, self._committed(), offsets, filter_state, momentum_nms, sums_ns)

    def _command(self, burns: Sequence[Burn], planned: bool = False) -> None:
        self._active += [_Firing(burn, self._errors.delivered(burn), planned) for burn in burns]

    def _committed(self) -> tuple[Burn, ...]:
        recent = [burn for burn in self._past if burn.end_s + self._max_off_time_s > self.state.time_s]
        return tuple(in_order([*recent, *(firing.command for firing in self._active)]))

    def _stop_failed_thrusters(self) -> None:
        """Shut down a thruster at an announced failure or recovery, and cancel its burns during the failure."""
        now_s = self.state.time_s
        for failure in self._scenario.failures:
            if failure.announced and now_s in (failure.time_s, failure.end_s):
                cancelled_until_s = failure.end_s if now_s == failure.time_s else now_s
                for firing in self._active:
                    if firing.command.thruster == failure.thruster and firing.command.start_s < cancelled_until_s:
                        firing.stop_at(now_s)
        self._active = [firing for firing in self._active if firing.command.duration_s > 0]

    def _plan_again_at(self, time_s: float) -> None:
        """Bring the next plan forward, and withdraw the planned burns that would begin after it."""
        self._active = [each for each in self._active if not (each.planned and each.command.start_s >= time_s)]
        self._next_plan_s = time_s

    def _consumption(self, tank: Supply) -> tuple[Array, Array]:
        """Times, and the propellant that the commanded burns will have drawn from a tank between now and each."""
        burns = [firing.delivered for firing in self._active if firing.command.thruster in tank.thrusters]
        times_s, used_kg = consumption(self._scenario, burns)
        now_s = self.state.time_s
        ahead_s = np.append(now_s, times_s[times_s > now_s])
        ahead_kg = np.interp(ahead_s, times_s, used_kg)
        return ahead_s, ahead_kg - ahead_kg[0]

    def _stop_when_empty(self, tank: Supply) -> None:
        """End the tank's burns at the moment when it runs out. The other tanks' thrusters then get a new plan."""
        times_s, used_kg = self._consumption(tank)
        left_kg = max(self._left_kg[tank], 0.0)
        if used_kg[-1] <= left_kg:
            return
        k = int(np.argmax(used_kg > left_kg))
        empty_s = float(np.interp(left_kg, used_kg[k - 1 : k + 1], times_s[k - 1 : k + 1]))
        fed = [firing for firing in self._active if firing.command.thruster in tank.thrusters]
        for firing, loss_kg in zip(fed, start_losses_kg(self._scenario, [each.delivered for each in fed]), strict=True):
            start_s = firing.command.start_s
            # A start that the tank cannot complete is not made.
            is_abandoned = loss_kg > 0 and self.state.time_s <= start_s and empty_s < start_s + START_S
            firing.stop_at(start_s if is_abandoned else empty_s)
        if len(self._left_kg) > 1 and left_kg > tank.empty_kg and self.state.time_s + 1 <= empty_s < self._next_plan_s:
            self._plan_again_at(float(math.ceil(empty_s)))


def _checked(burns: Iterable[Burn], thrusters: Sequence[Thruster], now_s: float = 0.0) -> list[Burn]:
    """The burns in order, timed to the microsecond so that the burn table holds them exactly."""
    names = [thruster.name for thruster in thrusters]
    listed = list(burns) if isinstance(burns, Iterable) else [None]
    if not all(isinstance(burn, Burn) for burn in listed):
        raise InputError(f"a decision's burns must be a list of geo_mpc.Burn, not {repr(burns)[:60]}.")
    timed = []
    for burn in listed:
        if burn.thruster not in names:
            raise InputError(f"{burn}: no working thruster has that name. {suggest(burn.thruster, names)}")
        values = (burn.start_s, burn.duration_s, burn.thrust_n)
        if not all(map(math.isfinite, values)) or min(burn.start_s - now_s + 1e-6, *values[1:]) < 0:
            raise InputError(f"{burn}: it starts in the past, or a number is negative or not finite. Fix it.")
        start_s = round(float(burn.start_s), 6)
        duration_s = round(float(burn.duration_s), 6)
        thrust_n = float(burn.thrust_n)
        if duration_s > 0 and thrust_n > 0:
            burn = steered(burn, thrusters[names.index(burn.thruster)])
            timed.append(dataclasses.replace(burn, start_s=start_s, duration_s=duration_s, thrust_n=thrust_n))
    return in_order(timed)
