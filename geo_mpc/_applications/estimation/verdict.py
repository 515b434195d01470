"""Whether an estimate can be trusted, and what the user should know of it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from geo_mpc._applications.estimation.estimate import Estimate
from geo_mpc._applications.estimation.measurements import ROUNDED_LIGHT_SPEED
from geo_mpc._applications.estimation.noise import final_outliers
from geo_mpc._applications.estimation.parameters import RADIATION, RADIATION_SIGMA, THRUST_SIGMA
from geo_mpc._applications.estimation.summary import fit_summary
from geo_mpc._applications.estimation.thruster_status import ThrusterStatus, thruster_statuses
from geo_mpc._core.wording import count, minute_text
from geo_mpc._scenario.scenario import Scenario

_DETERMINED = 0.3  # The data must cut the widest prior's sigma to this fraction of it.
_NOISY = 1.5  # Times the stated noise.
_MISFIT = 3.0
# A misfit is harmless if the longitude a week ahead is still known to this fraction of the box, or of a usual box.
_HARMLESS_FRACTION = 0.1
_USUAL_HALF_WIDTH_DEG = 0.05
_MAX_REJECTED = 0.25  # Of a series.
_MAX_FACTOR = 1.5
_PLAUSIBLE_COEFFICIENTS = (0.0, 4.0)
_MAX_EMPIRICAL_SIGMAS = 10.0
_MAX_UNSTATED_RANGE_BIAS_M = 5000.0  # A transponder and a station's cables delay a signal by a few microseconds.
_MAX_LISTED = 3


@dataclass(frozen=True)
class Verdict:
    ok: bool
    notes: list[str]
    srp_coefficient: float | None
    """The fitted value, if a plan may use it."""
    thrusters: dict[str, ThrusterStatus]
    """Those whose fitted thrust a plan may use."""
    summary: dict[str, Any]


def judge(scenario: Scenario, estimate: Estimate) -> Verdict:
    statuses = list(thruster_statuses(scenario, estimate))
    summary = fit_summary(scenario, estimate, statuses)
    value, sigma = estimate.of(estimate.parameters[RADIATION])
    coefficient = value if sigma < _DETERMINED * RADIATION_SIGMA else None
    known = {s.name: s for s in statuses if s.factor_sigma < _DETERMINED * THRUST_SIGMA or s.fraction is not None}
    undetermined = ["srp_coefficient"] * (coefficient is None)
    undetermined += [f"thrust_factor.{status.name}" for status in statuses if status.name not in known]
    doubts = list(_bad_ranges(estimate, summary)) or list(_misfits(scenario, estimate, summary))
    doubts = doubts or list(_implausible(estimate, coefficient, list(known.values())))
    summary |= {"undetermined": undetermined, "ok": not doubts}
    if doubts:
        # Faults are named only by a fit that is trusted, because wrong data can imitate one.
        text = f"Do not plan from this fit. {' '.join(doubts)}"
        return Verdict(False, [], None, {}, summary | {"verdict": text, "detected_failures": []})

    text = f"The orbit fits {summary['measurements'] - summary['rejected']} measurements"
    text += f", with {count(summary['rejected'], 'outlier')} rejected." if summary["rejected"] else "."
    findings = [*map(_fault_text, summary["detected_failures"]), *_burn_texts(summary["estimated_burns"])]
    if undetermined:
        text += f" They cannot determine {', '.join(undetermined)}."
    notes = [*findings, *_thruster_notes(estimate, statuses), *_data_notes(estimate, summary)]
    notes += [f"The data cannot determine {key}, so the new scenario keeps the stated value." for key in undetermined]
    text += "".join(f" {finding.partition('. ')[0].removesuffix('.')}." for finding in findings)
    return Verdict(True, notes, coefficient, known, summary | {"verdict": text})


def _bad_ranges(estimate: Estimate, summary: dict[str, Any]) -> Iterator[str]:
    for hypothesis in estimate.found("light_speed"):
        name = hypothesis.parameters[0].name
        yield (
            f"The ranges{f' of {name}' if name else ''} are {100 * ROUNDED_LIGHT_SPEED:.3f}% too long, as if they were "
            "made from light times with c = 300,000 km/s. Make them again with 299,792.458 km/s."
        )
    stated = {s.label: s.station.range_bias_m or 0.0 for s in estimate.measurements.series if s.station}
    for row in summary["series"]:
        limit_m = max(_MAX_UNSTATED_RANGE_BIAS_M, 5 * stated.get(_label(row), 0.0))
        if abs(row.get("bias_m", 0.0)) > limit_m:
            yield (
                f"The ranges of {row['source']} are off by {row['bias_m'] / 1e3:.3g} km, which is too much for a delay "
                "in the equipment. Check how they were made, and the station's place. If it is real, give range_bias_m."
            )


def _misfits(scenario: Scenario, estimate: Estimate, summary: dict[str, Any]) -> Iterator[str]:
    half_width_deg = scenario.station.longitude_half_width_deg
    sigma_deg = summary["week_longitude_sigma_deg"]
    doubt = f"leave the longitude a week ahead uncertain by {sigma_deg:.2g}°"
    worst = max(summary["series"], key=lambda row: row["rms_over_noise"])
    is_harmless = sigma_deg < _HARMLESS_FRACTION * min(half_width_deg, _USUAL_HALF_WIDTH_DEG)
    if not estimate.is_complete:
        yield (
            f"The residuals call for {len(estimate.hypotheses)} or more unlisted burns and faults, which is too many "
            "to believe. List the burns in --burns, check [spacecraft] and [forces], or fit fewer days with --days."
        )
    elif worst["rms_over_noise"] > _MISFIT and not is_harmless:
        yield (
            f"The residuals of {_label(worst)} are {worst['rms_over_noise']:.3g} times the stated noise, and {doubt}. "
            "Check the units, the burns, and the noise and places in [tracking]."
        )
    elif not estimate.converged:
        yield "It did not converge. Give a first guess of the orbit with --orbit, or more tracking."
    elif estimate.found("burn") and sigma_deg > half_width_deg:
        yield (
            f"The data show an unlisted burn, but {doubt}, which is more than the box's half-width. List the burn in "
            "--burns, or wait for more tracking."
        )
    for row in summary["series"]:
        if row["rejected"] > _MAX_REJECTED * row["measurements"]:
            yield (
                f"Of the {row['measurements']} values of {_label(row)}, {row['rejected']} do not fit, which is too "
                "many to be outliers. Remove the bad passes, or check their times."
            )


def _implausible(estimate: Estimate, coefficient: float | None, statuses: Sequence[ThrusterStatus]) -> Iterator[str]:
    if coefficient is not None and not _PLAUSIBLE_COEFFICIENTS[0] <= coefficient <= _PLAUSIBLE_COEFFICIENTS[1]:
        yield f"A radiation coefficient of {coefficient:.3g} is not physical. Check the mass, the area and the burns."
    for parameter in estimate.parameters:
        if parameter.kind.endswith("_mps2"):
            value_mps2 = estimate.of(parameter)[0]
            if abs(value_mps2 - parameter.prior) > _MAX_EMPIRICAL_SIGMAS * parameter.sigma:
                yield (
                    f"An empirical acceleration of {value_mps2:.2g} m/s² is too large for sunlight or heat. Check the "
                    f"burns and [forces]. If it is real, as from a leak, state it as forces.empirical.{parameter.kind}."
                )
    for status in statuses:
        if not -_DETERMINED - 3 * status.factor_sigma <= status.factor <= _MAX_FACTOR:
            yield (
                f"Thruster {status.name} gave {status.factor:z.2f} of its commanded thrust. Check the burn table, the "
                "thruster's direction and the mass."
            )


def _fault_text(fault: dict[str, Any]) -> str:
    fraction = fault["thrust_fraction"]
    given = f"{100 * fraction:.0f}% of its thrust" if fraction else "no thrust"
    return (
        f"Thruster {fault['thruster']} has given {given} since its burn of {minute_text(fault['time_utc'])} UTC. "
        "The new scenario lists this in [[failures]]."
    )


def _burn_texts(burns: Sequence[dict[str, Any]]) -> Iterator[str]:
    if burns:
        sizes = [(math.hypot(*burn["delta_v_rtn_mps"]), minute_text(burn["time_utc"])) for burn in burns]
        largest = sorted(sizes, reverse=True)[:_MAX_LISTED]
        listed = "; ".join(f"{size_mps:.2g} m/s at {when} UTC" for size_mps, when in largest)
        which = ". The largest are " if len(burns) > _MAX_LISTED else ": "
        yield f"The fit estimated {count(len(burns), 'unlisted burn')}{which}{listed}."


def _thruster_notes(estimate: Estimate, statuses: Sequence[ThrusterStatus]) -> Iterator[str]:
    def when(time_s: float) -> str:
        return f"{minute_text(estimate.measurements.epoch.iso([time_s])[0])} UTC"

    explained = {(status.name, status.since_s) for status in statuses if status.fraction is not None}
    for status in statuses:
        if status.fraction == 1:
            yield f"Thruster {status.name} has worked again since {when(status.since_s)}, so its failure is removed."
    changes = []
    for hypothesis in sorted([*estimate.found("anomaly"), *estimate.found("fault")], key=lambda each: each.burn):
        burn = estimate.log.logged[hypothesis.burn]
        if (burn.thruster, burn.start_s) not in explained:
            which = "in" if hypothesis.kind == "anomaly" else "from"
            percent = 100 * estimate.of(hypothesis.parameters[0])[0]
            changes.append(f"{burn.thruster} by {percent:+.3g}% {which} its burn of {when(burn.start_s)}")
    if changes:
        more = f", and in {len(changes) - _MAX_LISTED} more" if len(changes) > _MAX_LISTED else ""
        yield (
            f"The thrust differed from what was expected: {'; '.join(changes[:_MAX_LISTED])}{more}. Check the burn "
            "log. If this is usual, state it as errors.thrust_noise or errors.missed_burn_probability."
        )
    for hypothesis in estimate.found("execution"):
        yield (
            f"The burns scatter or are misaligned by about {100 * hypothesis.parameters[0].sigma:g}% of their thrust, "
            "so those errors were estimated. For plans to allow for them, set errors.thrust_noise and "
            "errors.pointing_deg."
        )


def _data_notes(estimate: Estimate, summary: dict[str, Any]) -> Iterator[str]:
    measurements = estimate.measurements
    keys = {parameter.key for hypothesis in estimate.found("bias") for parameter in hypothesis.parameters}
    if biased := [series.label for series in measurements.series if series.bias_key in keys]:
        yield (
            f"The residuals show a bias, so one was estimated for {', '.join(biased)}. Check the stations' "
            "places. If you know how large a bias can be, give range_bias_m or angle_bias_deg."
        )
    for hypothesis in estimate.found("troposphere"):
        name = hypothesis.parameters[0].name
        yield f"The elevations of {name} show refraction, so the new scenario sets its troposphere to true."
    for row in summary["series"]:
        if row["rms_over_noise"] > _NOISY:
            yield (
                f"The residuals of {_label(row)} are {row['rms_over_noise']:.2g} times the stated noise, "
                "and the covariance allows for that."
            )
    if np.any(final_outliers(measurements, estimate.used)):
        yield "A series ends with an outlier. A burn just before it would look the same, and only later data can tell."


def _label(row: dict[str, Any]) -> str:
    return f"{row['source']} {row['kind'].replace('_', ' ')}"
