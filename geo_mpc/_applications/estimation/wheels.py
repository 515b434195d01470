"""The wheels' momentum at the end of a fit. Tracking does not measure it, so it is predicted from the torques."""

from dataclasses import replace

import numpy as np

from geo_mpc._applications.estimation.estimate import Estimate
from geo_mpc._applications.estimation.verdict import Verdict
from geo_mpc._core.constants import DAY_S
from geo_mpc._physics.momentum import momentum_along
from geo_mpc._scenario.burn_table import part_within
from geo_mpc._scenario.burns import thrust_spans, torque_spans
from geo_mpc._scenario.description import MOMENTUM_ADVICE, momentum_text
from geo_mpc._scenario.loading import adjusted
from geo_mpc._scenario.scenario import Scenario, initial_state, nominal_propagator

# A burn that the log omits is found only within the tracking, so the scenario may not start long before it.
_MAX_UNTRACKED_S = DAY_S


def with_final_momentum(
    scenario: Scenario, following: Scenario, estimate: Estimate, verdict: Verdict
) -> tuple[Scenario, str]:
    """The following scenario with the momentum at its start, and a note that says how that was found."""
    assert scenario.momentum is not None
    if cause := _why_unknown(scenario, estimate, verdict):
        unchanged = f"The new scenario still starts with {momentum_text(scenario.momentum)}."
        return following, f"The wheels' momentum cannot be predicted, because {cause}. {unchanged} {MOMENTUM_ADVICE}"
    first_s = estimate.measurements.epoch - scenario.epoch
    end_s = following.epoch - scenario.epoch
    log = estimate.log
    untracked = [part for burn in log.listed if (part := part_within(burn, -first_s, 0.0))]
    burns = []
    for burn in (*untracked, *log.expected):
        factor = verdict.thrusters[burn.thruster].factor if burn.thruster in verdict.thrusters else 1.0
        flown = replace(burn, start_s=round(burn.start_s + first_s, 6), thrust_n=factor * burn.thrust_n)
        if part := part_within(flown, 0.0, end_s):
            burns.append(part)
    # The new scenario has the fitted misalignments and radiation coefficient, and both change the torque.
    propagator = nominal_propagator(replace(scenario, spacecraft=following.spacecraft))
    path = propagator.fly(initial_state(scenario), end_s, thrust_spans(burns, following.thrusters))
    torques = torque_spans(burns, following.thrusters)
    final_nms = momentum_along(path, np.array(scenario.momentum.initial_nms), torques, scenario.momentum, propagator)
    following = adjusted(following, {"momentum.initial_nms": final_nms[-1].tolist()})
    assert following.momentum is not None
    return following, (
        f"Tracking does not measure the wheels' momentum. The new scenario starts with "
        f"{momentum_text(following.momentum)}, as predicted from the logged burns. {MOMENTUM_ADVICE}"
    )


def _why_unknown(scenario: Scenario, estimate: Estimate, verdict: Verdict) -> str:
    """The reason why the torques since the scenario's start are not all known, or an empty string."""
    start_s = scenario.epoch - estimate.measurements.epoch
    if not verdict.ok:
        return "the fit is not to be trusted"
    if not -_MAX_UNTRACKED_S <= start_s < estimate.state.time_s:
        return "the tracking does not cover the time since the scenario's start"
    if estimate.log.manoeuvre_spans or estimate.found("burn"):
        return "the torque of a burn that names no thruster is unknown"
    if estimate.found("fault") or estimate.found("anomaly") or (estimate.log.fractions == 0).any():
        return "some burns were not flown as logged"
    return ""
