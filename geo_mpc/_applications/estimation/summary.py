"""An estimate as the keys of summary.json."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from geo_mpc._applications.estimation.estimate import Estimate
from geo_mpc._applications.estimation.measurements import POSITION
from geo_mpc._applications.estimation.noise import rms
from geo_mpc._applications.estimation.parameters import EMPIRICAL, RADIATION
from geo_mpc._applications.estimation.thruster_status import ThrusterStatus
from geo_mpc._core.constants import DAY_S, GEO_RADIUS_M
from geo_mpc._formats.partials import kepler_transitions, state_partials
from geo_mpc._physics.frames import rtn_axes
from geo_mpc._physics.state import STATE
from geo_mpc._reports.words import software_version
from geo_mpc._scenario.scenario import FORMAT_VERSION, Scenario

# No thruster fires so briefly, and a day's error of the force model can be as large. Such an impulse stays in the
# fit, where it stands for that error, but it is reported as a burn only if it is larger by one sigma.
_MIN_BURN_MPS = 1e-3
_WEEK_S = 7 * DAY_S


def fit_summary(scenario: Scenario, estimate: Estimate, statuses: Sequence[ThrusterStatus]) -> dict[str, Any]:
    measurements = estimate.measurements
    first, last = measurements.epoch.iso([0.0, measurements.span_s])
    position_root_m = rtn_axes(estimate.state.cartesian) @ estimate.state_root[POSITION]
    element_root = np.linalg.solve(state_partials(estimate.state.elements), estimate.state_root)
    week_root_rad = (kepler_transitions(GEO_RADIUS_M, np.array([_WEEK_S]))[0] @ element_root)[STATE.mean_longitude]
    # An along-track acceleration f moves the satellite by -3 f t² / 2.
    week_root_rad -= 1.5 * _WEEK_S**2 / GEO_RADIUS_M * estimate.selector(("along_track_mps2", "")) @ estimate.root
    coefficient, coefficient_sigma = estimate.of(estimate.parameters[RADIATION])
    empirical = {parameter.kind: estimate.of(parameter) for parameter in estimate.parameters[EMPIRICAL]}
    burns = sorted(_estimated_burns(estimate), key=lambda burn: burn["time_utc"])
    middles_s = [spans[:, :2].mean() for spans in (*estimate.log.spans[:, None], *estimate.log.manoeuvre_spans)]
    return {
        "format_version": FORMAT_VERSION,
        "geo_mpc_version": software_version(),
        "kind": "fit",
        "start_utc": first,
        "end_utc": last,
        "days": measurements.span_s / DAY_S,
        "measurements": len(estimate.used),
        "rejected": int((~estimate.used).sum()),
        "position_sigma_rtn_m": np.linalg.norm(position_root_m, axis=1).tolist(),
        "semi_major_axis_sigma_m": float(np.linalg.norm(element_root[STATE.semi_major_axis])),
        "week_longitude_sigma_deg": math.degrees(np.linalg.norm(week_root_rad)),
        "srp_coefficient": coefficient,
        "srp_coefficient_sigma": coefficient_sigma,
        "empirical": {kind: value for kind, (value, _) in empirical.items()},
        "empirical_sigma": {kind: sigma for kind, (_, sigma) in empirical.items()},
        "thrust_factor": {status.name: status.factor for status in statuses},
        "thrust_factor_sigma": {status.name: status.factor_sigma for status in statuses},
        "burn_days": sorted(float(middle_s) / DAY_S for middle_s in middles_s),
        "estimated_burns": burns,
        "unlisted_burn": max(burns, key=lambda burn: math.hypot(*burn["delta_v_rtn_mps"]), default=None),
        "detected_failures": [_failure(scenario, estimate, status) for status in statuses if status.is_faulty],
        "series": list(_series_rows(estimate)),
    }


def _estimated_burns(estimate: Estimate) -> Iterator[dict[str, Any]]:
    for hypothesis in estimate.found("burn"):
        delay, *components = hypothesis.parameters
        delay_s, time_sigma_s = estimate.of(delay)
        delta_v_mps, sigmas_mps = zip(*map(estimate.of, components), strict=True)
        assert components[0].spans is not None
        start_s, end_s = components[0].spans[0, :2].tolist()
        if np.linalg.norm(np.maximum(np.abs(delta_v_mps) - sigmas_mps, 0.0)) >= _MIN_BURN_MPS:
            yield {
                "time_utc": estimate.measurements.epoch.iso([round((start_s + end_s) / 2 + delay_s)])[0],
                "time_sigma_s": time_sigma_s,
                "duration_s": round(end_s - start_s),
                "delta_v_rtn_mps": list(delta_v_mps),
                "delta_v_sigma_rtn_mps": list(sigmas_mps),
            }


def _failure(scenario: Scenario, estimate: Estimate, status: ThrusterStatus) -> dict[str, Any]:
    epoch = estimate.measurements.epoch
    return {
        "thruster": status.name,
        "day": (epoch.shifted(status.since_s) - scenario.epoch) / DAY_S,
        "time_utc": epoch.iso([status.since_s])[0],
        "last_normal_utc": None if status.last_normal_s is None else epoch.iso([status.last_normal_s])[0],
        "thrust_fraction": status.fraction,
    }


def _series_rows(estimate: Estimate) -> Iterator[dict[str, Any]]:
    for series, rows in estimate.measurements.parts():
        used = estimate.used[rows]
        size = rms(estimate.residuals[rows][used])
        row = {
            "source": series.source,
            "kind": series.kind,
            "measurements": len(used),
            "rejected": int((~used).sum()),
            f"rms_{series.unit}": float(series.in_unit(size)),
            f"noise_{series.unit}": float(series.in_unit(series.sigma)),
            "rms_over_noise": size / series.sigma,
        }
        if (selector := estimate.selector(series.bias_key)).any():
            bias, sigma = estimate.combined(selector)
            row[f"bias_{series.unit}"] = float(series.in_unit(bias))
            row[f"bias_sigma_{series.unit}"] = float(series.in_unit(sigma))
        if series.label in estimate.bias_shifts_m:
            row["position_per_bias"] = estimate.bias_shifts_m[series.label]
        yield row
