"""A fit in words and pictures."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from geo_mpc._applications.estimation.measurements import POSITION, POSITION_KINDS
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._core.markup import Numeral
from geo_mpc._core.wording import longitude_text
from geo_mpc._formats.covariance import Covariance
from geo_mpc._physics.elements import to_cartesian
from geo_mpc._physics.frames import rtn_axes
from geo_mpc._physics.time import Epoch
from geo_mpc._reports.folder import read_scenario, read_summary
from geo_mpc._reports.inputs import input_parts
from geo_mpc._reports.palette import BAD, MUTED, colour
from geo_mpc._reports.report import Facts, Part, page
from geo_mpc._reports.stored import read_columns
from geo_mpc._reports.words import minute_text
from geo_mpc._scenario.scenario import Scenario, initial_state

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_PANELS = 12
_FORECAST_DAYS = 7
_RESIDUALS = (
    "Each point is a measured value minus the fitted one. The band is three times the stated noise, and grey lines "
    "are the listed burns. Red crosses are outliers, drawn at the edge if they lie beyond it. A dashed red line "
    "marks an unlisted burn."
)
_FORECAST = (
    "The fitted covariance, carried forward with no burns. It leaves out the uncertainty of the forces, which "
    "the covariance in a plan's ephemeris.oem includes."
)


def facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """The main results, for the screen and the page."""

    def fitted(key: str, value: float, sigma: float) -> str:
        if key in summary["undetermined"]:
            return "not determined"
        return f"{value:.4f} ± {sigma:.2g}" if summary["ok"] else f"{value:.4f}, not to be trusted"

    radial_m, along_m, normal_m = map(_length, summary["position_sigma_rtn_m"])
    lines = {
        "Tracking": f"{summary['days']:.3g} days, to {minute_text(summary['end_utc'])} UTC",
        **_orbit_facts(summary),
        "Position (1σ)": f"{radial_m} radial, {along_m} along track, {normal_m} normal",
        "Semi-major axis (1σ)": _length(summary["semi_major_axis_sigma_m"]),
        "Radiation coefficient": fitted(
            "srp_coefficient", summary["srp_coefficient"], summary["srp_coefficient_sigma"]
        ),
    }
    for key, value_mps2 in summary.get("empirical", {}).items():
        label = key.removesuffix("_mps2").replace("_", " ").replace("sun", "the Sun line")
        lines[f"Empirical, {label}"] = f"{1e9 * value_mps2:z.2f} ± {1e9 * summary['empirical_sigma'][key]:.2f} nm/s²"
    for name, factor in summary["thrust_factor"].items():
        lines[f"Thrust factor of {name}"] = fitted(
            f"thrust_factor.{name}", factor, summary["thrust_factor_sigma"][name]
        )
    if shifts := [row["position_per_bias"] for row in summary["series"] if "position_per_bias" in row]:
        lines["Range bias"] = f"taken as zero; each metre of it would move the position by up to {_length(max(shifts))}"
    return lines


def _orbit_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    if "longitude_deg" not in summary:  # An earlier release wrote this folder.
        return {}
    now, mean = (longitude_text(summary[key], ".4f") for key in ("longitude_deg", "mean_longitude_deg"))
    return {
        "Longitude": f"{now}, with a mean longitude of {mean}",
        "Drift rate": f"{summary['drift_deg_per_day']:+z.5f}° a day",
        "Eccentricity vector": "({:z.6f}, {:z.6f})".format(*summary["eccentricity_vector"]),
        "Inclination vector": "({:z.4f}°, {:z.4f}°)".format(*summary["inclination_vector_deg"]),
        "Longitude in a week (1σ)": f"{summary['week_longitude_sigma_deg']:.2g}°, with no burns",
    }


def _estimated_burns(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The folders of earlier releases have at most one, under another key."""
    return summary.get("estimated_burns", [summary["unlisted_burn"]] if summary["unlisted_burn"] else [])


def burn_table(summary: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The unlisted burns, with their one-sigma errors."""
    burns = summary["estimated_burns"]
    table = {"Unlisted burn (UTC)": [f"{minute_text(b['time_utc'])} ± {b['time_sigma_s'] / 60:.0f} min" for b in burns]}
    for k, axis in enumerate("RTN"):
        table[f"{axis} (mm/s)"] = [
            f"{1e3 * burn['delta_v_rtn_mps'][k]:z.2f} ± {1e3 * burn['delta_v_sigma_rtn_mps'][k]:.2f}" for burn in burns
        ]
    return table


def series_table(summary: Mapping[str, Any]) -> dict[str, list[Any]]:
    rows = summary["series"]
    units = ["m" if "rms_m" in row else "deg" for row in rows]
    table = {
        "Source": [row["source"] for row in rows],
        "Kind": [row["kind"].replace("_", " ") for row in rows],
        "Count": [row["measurements"] for row in rows],
        "Outliers": [row["rejected"] for row in rows],
        "RMS": [f"{row[f'rms_{unit}']:.3g} {unit}" for row, unit in zip(rows, units, strict=True)],
        "RMS over noise": [round(row["rms_over_noise"], 2) for row in rows],
    }
    biases = [
        f"{row[f'bias_{unit}']:.4g} ± {row[f'bias_sigma_{unit}']:.2g} {unit}" if f"bias_{unit}" in row else None
        for row, unit in zip(rows, units, strict=True)
    ]
    return table | {"Bias": biases} if any(biases) else table


def stored_fit_page(folder: Path) -> str:
    summary = read_summary(folder / "summary.json")
    residuals = read_columns(folder / "residuals.csv", text=["source"])
    start = Epoch.parse(summary["start_utc"])
    times_s = np.array([Epoch.parse(iso) - start for iso in residuals["time_utc"]])
    return fit_page(read_scenario(folder / "scenario.toml"), summary, times_s, residuals)


def fit_page(scenario: Scenario, summary: Mapping[str, Any], times_s: Array, residuals: Mapping[str, Any]) -> str:
    """`scenario` is the fitted one, and `residuals` has the columns of residuals.csv."""
    from geo_mpc._reports.plots.style import default_style

    state = np.ravel([scenario.initial.position_m, scenario.initial.velocity_mps])
    sigmas = np.sqrt(np.diag(np.array(scenario.initial.covariance)))
    vector = {
        "GCRF": ["x (m)", "y (m)", "z (m)", "vx (m/s)", "vy (m/s)", "vz (m/s)"],
        "Value": [Numeral(f"{value:.{digits}f}") for value, digits in zip(state, np.repeat([2, 6], 3), strict=True)],
        "One sigma": [Numeral(f"{sigma:.3g}") for sigma in sigmas],
    }
    with default_style():
        parts: list[Part] = [("", Facts(facts(summary))), *(("", note) for note in summary["notes"])]
        if summary.get("estimated_burns"):
            parts.append(("Unlisted burns", burn_table(summary)))
        parts += [
            ("Residuals", series_table(summary)),
            ("", residual_figure(summary, times_s, residuals)),
            ("", _RESIDUALS),
        ]
        parts.append(("State at the last measurement", vector))
        if summary["ok"]:
            parts += [("", _forecast_figure(scenario)), ("", _FORECAST)]
        # Its notes are the fit's, which stand above.
        parts += input_parts(dataclasses.replace(scenario, _notes=()), heading="The new scenario")
        caution = bool(summary["notes"])
        return page(summary["name"], summary["verdict"], summary["ok"], parts, subtitle="Orbit fit", caution=caution)


def residual_figure(summary: Mapping[str, Any], times_s: Array, residuals: Mapping[str, Any]) -> "Figure":
    """A panel for each series, or for the worst if there are many."""
    from geo_mpc._reports.plots.style import LABEL_PT, new_figure, plain

    columns = {name: np.array(cells) for name, cells in residuals.items()}
    parts = [
        (series, (columns["source"] == series["source"]) & (columns["kind"] == series["kind"]))
        for series in summary["series"]
    ]
    if len(parts) > _MAX_PANELS:
        parts.sort(key=lambda part: -np.median(abs(columns["residual_over_noise"][part[1]])))
    parts = parts[:_MAX_PANELS]
    figure, panels = new_figure(len(parts), height_in=0.6 + 1.25 * len(parts), sharex=True)
    for axes, (series, rows) in zip(panels, parts, strict=True):
        unit = "m" if "rms_m" in series else "deg"
        days = times_s[rows] / DAY_S
        values = columns[f"residual_{unit}"][rows].astype(float)
        used = columns["used"][rows]
        band = 3 * series[f"noise_{unit}"]
        edge = 1.3 * max(band, abs(values[used]).max())
        axes.axhspan(-band, band, color=colour(0), alpha=0.08, linewidth=0)
        axes.vlines(summary["burn_days"], -2 * edge, 2 * edge, color=MUTED, linewidth=0.7)
        axes.plot(days[used], values[used], ".", markersize=4)
        axes.plot(days[~used], values[~used].clip(-edge, edge), "x", color=BAD, markersize=5)
        for unlisted in _estimated_burns(summary):
            unlisted_s = Epoch.parse(unlisted["time_utc"]) - Epoch.parse(summary["start_utc"])
            axes.axvline(unlisted_s / DAY_S, color=BAD, linestyle="--", linewidth=1)
        axes.grid(visible=False, axis="x")
        axes.set_ylim(-1.1 * edge, 1.1 * edge)
        label = plain(f"{series['source']} {series['kind'].replace('_', ' ')}", 80)
        axes.set_title(f"{label} ({unit})", loc="left", fontsize=LABEL_PT, pad=3, y=1)
    panels[-1].set_xlabel(f"Days after {minute_text(summary['start_utc'])} UTC")
    return figure


def _forecast_figure(scenario: Scenario) -> "Figure":
    from geo_mpc._reports.plots.style import legend_above, new_figure

    state = initial_state(scenario)
    epoch = scenario.epoch
    covariance = Covariance.in_frame(np.array(scenario.initial.covariance), "GCRF", epoch, state.cartesian)
    days = np.linspace(0, _FORECAST_DAYS, 16 * _FORECAST_DAYS + 1)
    sigmas_m = []
    for day, later in zip(days, to_cartesian(state.keplerian(days * DAY_S)), strict=True):
        matrix = covariance.carried_to(epoch.shifted(day * DAY_S), later)[POSITION, POSITION]
        sigmas_m.append(np.sqrt(np.diag(rtn_axes(later) @ matrix @ rtn_axes(later).T)))
    figure, (axes,) = new_figure(height_in=2.6)
    legend_above(axes, axes.plot(days, sigmas_m), [kind.replace("_", " ") for kind in POSITION_KINDS])
    axes.set(xlabel="Days after the last measurement", ylabel="Position, one sigma (m)", ylim=(0, None))
    return figure


def _length(length_m: float) -> str:
    return f"{length_m:.3g} m" if length_m < 999.5 else f"{length_m / 1e3:.3g} km"
