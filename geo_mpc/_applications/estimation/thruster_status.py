"""What an estimate says of each thruster: its gain, and whether it has died, weakened or recovered.

The judgement is the filter's, in FaultLog, so a fit and a simulation call the same behaviour a fault.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geo_mpc._applications.estimation.estimate import Estimate
from geo_mpc._applications.estimation.parameters import THRUST_SIGMA
from geo_mpc._control.navigation.faults import DEAD_GAIN, FaultLog
from geo_mpc._core.arrays import Array
from geo_mpc._scenario.errors import execution_errors
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.thrusters import Thruster

# If the scenario does not say how far thrust may be from nominal, a smaller shortfall is taken for a calibration.
_MIN_UNCALIBRATED_GAIN = 1 - 2 * THRUST_SIGMA


@dataclass(frozen=True)
class ThrusterStatus:
    name: str
    factor: float
    """The true thrust over the commanded thrust, for its latest burns."""
    factor_sigma: float
    thrust_n: float
    """Its full thrust when it is healthy."""
    relative_thrust: Array
    """The weights that give, from the parameters, its true thrust over the thrust that the next plan will assume."""
    fraction: float | None = None
    """The part of its thrust that it has left, if the tracking shows that this has changed. It is 1 on recovery."""
    since_s: float = 0.0
    """The start of the first burn that showed that change."""
    last_normal_s: float | None = None
    """The end of the burn before that one, if there is one in the tracking."""

    @property
    def is_faulty(self) -> bool:
        return self.fraction is not None and self.fraction < 1


def thruster_statuses(scenario: Scenario, estimate: Estimate) -> Iterator[ThrusterStatus]:
    """Those of the thrusters that fired."""
    for thruster in scenario.thrusters:
        if len(estimate.log.burns_of(thruster.name)):
            yield _status(scenario, estimate, thruster)


def _status(scenario: Scenario, estimate: Estimate, thruster: Thruster) -> ThrusterStatus:
    log = estimate.log
    name = thruster.name
    own = log.burns_of(name)
    last = own[-1]
    known_fraction = float(log.fractions[last])
    full_n = max(log.expected[k].thrust_n / (log.fractions[k] or 1.0) for k in own)
    full_n = thruster.thrust_n if thruster.throttle else float(full_n)

    # The gains are relative to the expected thrust: `first` before any fault, and `latest` after them all.
    first = estimate.selector(("thrust", name))
    unchanged = first * bool(known_fraction)
    latest = unchanged + estimate.selector(("fault", name))
    healthy_gain = estimate.combined(first)[0]
    gain, sigma = estimate.combined(latest)
    onsets = [fault.burn for fault in estimate.found("fault") if fault.parameters[0].name == name]
    is_bounded = execution_errors(scenario.errors, name).thrust_bias > 0
    if known_fraction and healthy_gain < (1.0 if is_bounded else _MIN_UNCALIBRATED_GAIN):
        # A thruster that was weak from its first burn shows no step, so it is judged against its stated thrust.
        first_look = FaultLog(scenario)
        first_look.note_gain(name, healthy_gain, estimate.combined(first)[1], 0.0)
        if first_look.faulty:
            onsets.append(int(own[0]))
            healthy_gain = 1.0

    faults = FaultLog(scenario)
    onset = max(onsets, default=last + 1)
    # A run of burns that gave nothing may be chance, if the scenario expects burns to be missed.
    lasting = [faults.is_lasting(log.logged[k], gain) for k in own[own >= onset]]
    if not any(lasting):
        latest = unchanged
        gain, sigma = estimate.combined(latest)
    commanded = log.expected[last].thrust_n / log.logged[last].thrust_n
    factor = (name, gain * commanded, sigma * commanded)
    if not any(lasting):
        return ThrusterStatus(*factor, full_n * healthy_gain, first / healthy_gain)

    scale = (known_fraction or 1.0) / healthy_gain
    faults.note_gain(name, gain * scale, sigma * scale, log.logged[onset].start_s)
    before = own[own < onset]
    dates = (log.logged[onset].start_s, log.logged[before[-1]].end_s if len(before) else None)
    if not faults.faulty:
        recovered = 1.0 if known_fraction < 1 else None
        return ThrusterStatus(*factor, full_n * healthy_gain * gain * scale, latest / gain, recovered, *dates)
    if gain * scale < DEAD_GAIN:
        return ThrusterStatus(*factor, full_n * healthy_gain, first / healthy_gain, 0.0, *dates)
    return ThrusterStatus(*factor, full_n * healthy_gain, latest / gain, float(np.round(gain * scale, 6)), *dates)
