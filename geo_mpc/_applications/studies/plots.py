"""The figure of each kind of study."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from geo_mpc._applications.studies import findings
from geo_mpc._reports import words
from geo_mpc._reports.plots.style import BAD, COLOURS, MUTED, SMALL_PT, colour, new_figure, plain
from geo_mpc._reports.track import LATITUDE, LONGITUDE

_KINDS = {"sweep": "sweep", "failures": "thruster failures", "montecarlo": "Monte Carlo"}
_CROSS: dict[str, Any] = {"marker": "x", "color": BAD, "linestyle": "", "markersize": 9, "markeredgewidth": 1.8}
_DASHED: dict[str, Any] = {"linestyle": "--", "linewidth": 1.0}
_LOWER_BOUND_STYLE: dict[str, Any] = {"marker": "D", "markersize": 7, "fillstyle": "none", **_DASHED}
_MAX_BARS = 40
_MAX_TICKS = 8


def title(study: pd.DataFrame) -> str:
    name = f"{study.attrs['name']}: {'unannounced ' * findings.is_unannounced(study)}{_KINDS[study.attrs['kind']]}"
    if findings.cut_short(study).any():
        return f"{name}, first {findings.flown_days(study):g} days"
    return name if "mission.days" in study else f"{name}, {words.days_text(study.attrs['mission_days'])}"


def _wrong(study: pd.DataFrame) -> np.ndarray:
    """The runs that are drawn in red."""
    return (~findings.went_well(study) | findings.unsustainable(study)).to_numpy()


def _wrong_label(study: pd.DataFrame) -> str:
    if findings.unsustainable(study).any():
        return "does not hold the box for good, or broke a rule"
    if findings.will_lose_box(study).any():
        return "left or will leave the box, or violated a rule"
    return "left the box or broke a rule"


def thruster_columns(study: pd.DataFrame, key: str) -> list[str]:
    return [name for name in study.columns if str(name).startswith(f"{key}.")]


def study_figure(study: pd.DataFrame, *, titled: bool = True) -> Figure:
    failed = int((~findings.finished(study)).sum())
    heading = title(study) if titled else ""
    if failed:
        heading += f" ({failed} of {len(study)} runs failed, and are not drawn)"
    if failed == len(study):
        figure, (axes,) = new_figure(title=heading, height_in=0.6)
        axes.set_axis_off()
        return figure
    return {"sweep": _sweep, "failures": _failures, "montecarlo": _montecarlo}[study.attrs["kind"]](study, heading)


def _legend(figure: Figure, entries: dict[str, Any]) -> None:
    if entries:
        across = max(1, min(len(entries), 150 // (max(map(len, entries)) + 8)))
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=across, frameon=False, fontsize=SMALL_PT
        )


def _sweep(study: pd.DataFrame, heading: str) -> Figure:
    """Cost and box use against one key, with a line for each combination of the others."""
    varied = study.attrs["varied"]
    key = max(varied, key=lambda name: (study[name].nunique() > 1, _is_numeric(study[name]), study[name].nunique()))
    others = [name for name in varied if name != key and study[name].nunique(dropna=False) > 1]
    figure, panels = new_figure(1, 3, title=heading, height_in=4.0)
    propellant, delta_v, third = panels
    x = _sweep_axis(study, key, panels)
    estimated = findings.by_estimate(study)
    steady = findings.by_steady_state(study)
    series = np.array(findings.labels(study, others) if others else ["estimate" if estimated else "flown"] * len(study))
    names = list(dict.fromkeys(series))
    wrong = _wrong(study)
    costs_kg = findings.costs(study, "kg").to_numpy()
    bounds_kg = findings.bounds(study, "kg").to_numpy()
    # The bound is the mission's, so it is not drawn beside a steady state.
    bounded = bool(np.isfinite(bounds_kg).any()) and not steady
    ratios = _ratios_to_bound(study)
    # When every run held, how near they came to the bound says more than how near they came to the edge.
    by_ratio = bool(np.isfinite(ratios).any()) and not wrong.any()
    joined = "-" if _is_numeric(study[key]) or key == "mission.start" else ""
    bound_style = _LOWER_BOUND_STYLE if joined else _LOWER_BOUND_STYLE | {"linestyle": ""}
    entries: dict[str, Any] = {}
    for axes, y, lower_bound in (
        (propellant, costs_kg, bounds_kg),
        (delta_v, findings.costs(study, "mps").to_numpy(), findings.bounds(study, "mps").to_numpy()),
        (third, ratios if by_ratio else study["box_used"].to_numpy(float), None),
    ):
        for k, name in enumerate(names):
            rows = np.flatnonzero(series == name)
            rows = rows[np.argsort(x[rows])]
            (line,) = axes.plot(x[rows], y[rows], marker="o", markersize=4.5, linestyle=joined, color=colour(k))
            if len(names) <= len(COLOURS) and (others or bounded):
                entries[plain(name, 60)] = line
            if bounded and lower_bound is not None:
                axes.plot(x[rows], lower_bound[rows], color=colour(k), **bound_style)
        axes.plot(x[wrong], y[wrong], **_CROSS)
        # A run that has no estimate or no steady state is marked on the top edge.
        unknown = wrong & np.isnan(y) & findings.finished(study).to_numpy()
        on_edge: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False, "in_layout": False}
        axes.plot(x[unknown], np.ones(unknown.sum()), **on_edge, **_CROSS)
        if lower_bound is not None and _is_deadband(key):
            _scale_by_range(axes, y)
            # Boxes often differ by only 1% in the steady state, which an axis without its zero would magnify.
            if steady and axes.get_yscale() == "linear":
                axes.set_ylim(0, 1.1 * np.nanmax(y) or 1)
    if steady:
        propellant.set_ylabel("Steady-state propellant (kg a year)")
        delta_v.set_ylabel("Steady-state delta-v (m/s a year)")
    else:
        propellant.set_ylabel("Propellant for the whole mission (kg)" if estimated else "Propellant (kg)")
        delta_v.set_ylabel("Delta-v for the whole mission (m/s)" if estimated else "Delta-v (m/s)")
    if bounded:
        partial = findings.cut_short(study).any() and not estimated
        label = "the best plan for the mission, in these days" if partial else "lower bound"
        entries[label] = Line2D([], [], color=MUTED, **bound_style)
    if by_ratio:
        third.axhline(1, color=MUTED, **_DASHED)
        third.set_ylabel("The mission's propellant / its bound")
    else:
        entries["edge of the box"] = third.axhline(1, color=BAD, **_DASHED)
        third.set_ylabel("Box used (worst offset / half-width)")
        worst = study["box_used"].max()
        if worst > 5:
            _logarithmic(third)
        else:
            third.set_ylim(0, 1.1 * max(1, worst))
    if (wrong & findings.finished(study)).any():
        entries[_wrong_label(study)] = Line2D([], [], **_CROSS)
    _legend(figure, entries)
    return figure


def _ratios_to_bound(study: pd.DataFrame) -> np.ndarray:
    if findings.by_estimate(study):
        bounds_kg = findings.bounds(study, "kg")
        return (findings.mission_costs(study, "kg") / bounds_kg.where(bounds_kg > 0)).to_numpy()
    return study["ratio_to_bound"].to_numpy(float) if "ratio_to_bound" in study else np.full(len(study), np.nan)


def _is_deadband(key: str) -> bool:
    return key.endswith("half_width_deg")


def _scale_by_range(axes: Axes, values: np.ndarray) -> None:
    """The tightest box may cost a hundred times the widest, which a linear axis would show as nothing."""
    known = values[np.isfinite(values)]
    if len(known) and 5 * known.min() < known.max() < 1e4 * known.min():
        _logarithmic(axes)


def _logarithmic(axes: Axes) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and bool(np.isfinite(column).all())


def _sweep_axis(study: pd.DataFrame, key: str, panels: list[Axes]) -> np.ndarray:
    """Set up the horizontal axes, and give each row's place on them."""
    numeric = _is_numeric(study[key])
    if numeric:
        x = study[key].to_numpy(float)
        ticks = np.unique(x)
        texts = [f"{tick:g}" for tick in ticks]
    else:
        cells = [findings.in_words(value) for value in findings.columns(study, [key])[key]]
        texts = sorted(set(cells)) if key == "mission.start" else list(dict.fromkeys(cells))
        x = np.array([texts.index(word) for word in cells], dtype=float)
        ticks = np.arange(len(texts), dtype=float)
    spans_a_decade = "longitude_deg" not in key and ticks[0] > 0 and ticks[-1] >= 10 * ticks[0]
    logarithmic = numeric and (_is_deadband(key) or spans_a_decade)
    spacing = np.diff(np.log(ticks) if logarithmic else ticks)
    for axes in panels:
        axes.set_xlabel(plain(words.heading(key), 45))
        axes.set_xscale("log" if logarithmic else "linear")
        if not numeric or (len(ticks) <= _MAX_TICKS and (spacing >= 0.07 * spacing.sum()).all()):
            step = math.ceil(len(ticks) / (2 * _MAX_TICKS))
            slanted: dict[str, Any] = {"rotation": 40, "ha": "right"} if sum(map(len, texts)) > 22 else {}
            axes.set_xticks(ticks[::step], [plain(text, 24) for text in texts[::step]], **slanted)
            axes.minorticks_off()
        elif logarithmic:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if ticks[-1] < 100 * ticks[0] else (1,)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.ticklabel_format(axis="x", useOffset=False)
        if not numeric:
            axes.set_xlim(-0.5, len(ticks) - 0.5)
    return x


def _failures(study: pd.DataFrame, heading: str) -> Figure:
    """A row for each loss: what it costs, how much of the box is used, and which thrusters take the load."""
    study = study[findings.finished(study)].reset_index(drop=True)
    if len(study) > _MAX_BARS:
        order = np.lexsort((-findings.costs(study, "kg"), ~_wrong(study), study["failure_day"].notna()))
        study = study.iloc[np.sort(order[:_MAX_BARS])]
        heading = f"{heading} (the worst {_MAX_BARS})"
    figure, (cost, box, load) = new_figure(1, 3, title=heading, height_in=1.7 + 0.3 * len(study))
    y = np.arange(len(study))
    wrong = _wrong(study)
    fills = np.where(wrong, BAD, MUTED)
    # What a run saves by losing the box is no saving, so it gets no figure.
    percents = findings.extras(study, "percent").mask(wrong | study["failure_day"].isna())
    notes = ["" if pd.isna(percent) else f"{percent:+z.1f}%" for percent in percents]
    for k in np.flatnonzero(findings.will_lose_box(study)).tolist():
        notes[k] = f"will leave the box on {study['outlook_exit_utc'].iloc[k][:10]}"
    costs_kg = findings.costs(study, "kg")
    steady = findings.by_steady_state(study)
    if steady:
        notes = [note or "no steady state" * math.isnan(kg) for note, kg in zip(notes, costs_kg, strict=True)]
    costs_kg = costs_kg.fillna(0.0)
    cost.bar_label(cost.barh(y, costs_kg, 0.65, color=fills), notes, padding=3, fontsize=SMALL_PT)
    quantity = "Mission estimate (kg)" if findings.by_estimate(study) else "Propellant (kg)"
    quantity = "Steady state (kg a year)" if steady else quantity
    cost.set(xlabel=f"{quantity}, and the change", xlim=(0, 1.3 * costs_kg.max() or 1))
    worst = study["box_used"].max()
    outside = [f"{hours:,.0f} h out" if hours else "" for hours in study.get("hours_outside_box", 0 * y)]
    box.bar_label(box.barh(y, study["box_used"], 0.65, color=fills), outside, padding=3, fontsize=SMALL_PT)
    box.set_xlabel("Box used (worst offset / half-width)")
    if worst > 5:
        box.set(xscale="log", xlim=(0.1, worst * (10 * worst) ** 0.45))
        box.xaxis.set_major_formatter("{x:g}")
    else:
        box.set_xlim(0, 1.45 * worst if any(outside) else 1.1)
    entries: dict[str, Any] = {"edge of the box": box.axvline(1, color=BAD, **_DASHED)}
    if wrong.any():
        entries[_wrong_label(study)] = Patch(color=BAD)
    left = np.zeros(len(study))
    for k, column in enumerate(thruster_columns(study, "firing_hours")):
        entries[plain(column.removeprefix("firing_hours."), 24)] = load.barh(
            y, study[column], 0.65, left=left, color=colour(k)
        )
        left = left + study[column].to_numpy(float)
    load.set(xlabel="Firing hours by thruster", xlim=(0, 1.05 * left.max() or 1))
    for axes in (cost, box, load):
        axes.set_ylim(len(study) - 0.4, -0.6)
        axes.set_yticks(y, [plain(name, 36) if axes is cost else "" for name in findings.labels(study)])
        axes.grid(visible=False, axis="y")
    _legend(figure, entries)
    return figure


def _montecarlo(study: pd.DataFrame, heading: str) -> Figure:
    """The distribution of propellant, and how near each run came to the edges of the box."""
    study = study[findings.finished(study)]
    figure, (cost, box) = new_figure(1, 2, title=heading, height_in=4.2)
    used_kg = study["propellant_kg"].to_numpy(float)
    wrong = ~findings.went_well(study).to_numpy()
    bins = int(np.clip(1.5 * np.sqrt(len(study)), 5, 40))
    cost.hist(used_kg, bins=bins, color=colour(4), edgecolor="white")
    label = "Propellant in the days flown (kg)" if findings.cut_short(study).any() else "Propellant (kg)"
    cost.set(xlabel=label, ylabel=f"Runs, of {len(study)}")
    cost.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    cost.ticklabel_format(axis="x", useOffset=False)
    entries: dict[str, Any] = {}
    for name, value_kg, style in (
        ("no errors", study["error_free_kg"].iloc[0], {"color": colour(2), "linewidth": 1.8}),
        ("median", np.median(used_kg), {"color": "black", "linewidth": 1.0}),
        ("95th percentile", np.percentile(used_kg, 95), {"color": "black", "linestyle": ":"}),
    ):
        if np.isfinite(value_kg):
            entries[f"{name}, {value_kg:.4g} kg"] = cost.axvline(value_kg, **style)
    halves_deg = study.attrs["half_widths_deg"]
    reach_deg = study[["max_longitude_offset_deg", "max_latitude_deg"]].to_numpy(float)
    box.plot(*reach_deg[~wrong].T, "o", markersize=4.5, alpha=0.7, color=colour(0))
    entries["edge of the box"] = box.axvline(halves_deg[LONGITUDE], color=BAD, **_DASHED)
    if math.isfinite(halves_deg[LATITUDE]):
        box.axhline(halves_deg[LATITUDE], color=BAD, **_DASHED)
    if wrong.any():
        (entries[_wrong_label(study)],) = box.plot(*reach_deg[wrong].T, **_CROSS)
    # Runs gather near the edges, so the view is of that corner.
    shown_deg = np.vstack([reach_deg, np.where(np.isfinite(halves_deg), halves_deg, reach_deg[0])])
    padding_deg = 0.15 * np.ptp(shown_deg, axis=0) + 0.01 * shown_deg.max(axis=0)
    low_deg = np.maximum(shown_deg.min(axis=0) - padding_deg, 0)
    high_deg = shown_deg.max(axis=0) + padding_deg
    judged_at = words.JUDGED_AT[study.attrs["longitude_at"]] or "of each run"
    box.set(xlabel=f"Worst longitude offset {judged_at} (°)", ylabel="Worst latitude of each run (°)")
    box.set_xlim(low_deg[LONGITUDE], high_deg[LONGITUDE])
    box.set_ylim(low_deg[LATITUDE], high_deg[LATITUDE])
    box.locator_params(nbins=6)
    _legend(figure, entries)
    return figure
