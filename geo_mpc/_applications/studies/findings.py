"""The findings of a study's rows, in figures and in words."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from geo_mpc._core.constants import YEAR_DAYS
from geo_mpc._reports import ranking, words
from geo_mpc._scenario.scenario import FORMAT_VERSION

_NEEDED = ("delta_v_mps", "propellant_kg", "in_box", "rules_kept", "box_used", "verdict", "error")
_ALSO_NEEDED = {
    "sweep": (),
    "failures": ("extra_propellant_kg", "extra_propellant_percent"),
    "montecarlo": ("error_free_kg", "ratio_to_error_free"),
}
_SPREAD = (
    "propellant_kg",
    "delta_v_mps",
    "mission_estimate_kg",
    "max_longitude_offset_deg",
    "max_latitude_deg",
    "hours_outside_box",
    "max_momentum_nms",
)
_PERCENTILES = {"min": 0, "p5": 5, "p50": 50, "p95": 95, "max": 100}
_CONFIDENCE = 0.95
_MAX_NAMED = 4
_MIN_EXTRA = 5e-4  # A smaller fraction of the cost would be shown as +0.0%.


def is_study(table: pd.DataFrame) -> bool:
    """False for what pandas derives from a study by dropping columns or adding rows up."""
    if table.attrs.get("kind") not in _ALSO_NEEDED or table.empty:
        return False
    needed = {*_NEEDED, *_ALSO_NEEDED[table.attrs["kind"]], *table.attrs["varied"]}
    return needed <= set(table.columns) and table["in_box"].dtype == bool and table["verdict"].dtype != bool


def columns(table: pd.DataFrame, names: Iterable[str]) -> dict[str, list[Any]]:
    """Those of the named columns that exist, with None for what is missing."""
    return {name: [None if pd.isna(cell) else cell for cell in table[name].tolist()] for name in names if name in table}


def finished(study: pd.DataFrame) -> pd.Series:
    return study["error"].isna()


def kept(study: pd.DataFrame) -> pd.Series:
    return study["in_box"] & study["rules_kept"]


def will_lose_box(study: pd.DataFrame) -> pd.Series:
    """The runs whose outlook is bad. Whole missions have no outlook, nor have the studies of the first release."""
    return _optional(study, "outlook_exit_utc").notna()


def went_well(study: pd.DataFrame) -> pd.Series:
    return kept(study) & ~will_lose_box(study)


def overspent(study: pd.DataFrame) -> pd.Series:
    return _optional(study, "overspent").eq(True)


def saturated(study: pd.DataFrame) -> pd.Series:
    return _optional(study, "wheels_kept").eq(False)


def risk_not_met(study: pd.DataFrame) -> pd.Series:
    return _optional(study, "risk_met").eq(False)


def has_failed_plans(study: pd.DataFrame) -> pd.Series:
    return _optional(study, "failed_plans") > 0


def false_alarms(study: pd.DataFrame) -> pd.Series:
    return _optional(study, "false_alarms").fillna(0).astype(int)


def is_unannounced(study: pd.DataFrame) -> bool:
    return "right_thruster" in study


def unfound(study: pd.DataFrame) -> pd.Series:
    """The runs in which a lost thruster was commanded, and never found."""
    return _optional(study, "right_thruster").notna() & _optional(study, "detection_days").isna()


def unsustainable(study: pd.DataFrame) -> pd.Series:
    """The runs that went well, but have no steady state. That is no fault in a user's controller, which gets none."""
    return went_well(study) & no_steady_state_reasons(study).notna() & _optional(study, "method").ne("custom")


def no_steady_state_reasons(study: pd.DataFrame) -> pd.Series:
    return _optional(study, ranking.NO_STEADY_STATE_KEY)


def needs_attention(study: pd.DataFrame) -> pd.Series:
    """The runs that should not be shown as green, even if they went well."""
    return has_own_finding(study) | risk_not_met(study) | has_too_few_runs(study)


def runs_to_confirm_risk(study: pd.DataFrame) -> int:
    """How many runs with no exit bring the top of the confidence interval down to the stated risk.

    After n such runs the top is the p with (1 - p)^n = 0.025, and the risk r allows 1 - p = (1 - r)^years.
    """
    years = flown_days(study) / YEAR_DAYS
    return math.ceil(math.log((1 - _CONFIDENCE) / 2) / (years * math.log1p(-study.attrs["risk"])))


def has_too_few_runs(study: pd.DataFrame) -> bool:
    return study.attrs["kind"] == "montecarlo" and len(study) < runs_to_confirm_risk(study)


def has_own_finding(study: pd.DataFrame) -> pd.Series:
    """Those of them that are worth naming. The draws of a Monte Carlo study share their risk, so it names none."""
    found = overspent(study) | has_failed_plans(study) | (false_alarms(study) > 0) | unfound(study)
    return found | unsustainable(study) | _own_risk_not_met(study)


def _own_risk_not_met(study: pd.DataFrame) -> pd.Series:
    return risk_not_met(study) & (study.attrs["kind"] != "montecarlo")


def _optional(study: pd.DataFrame, name: str) -> pd.Series:
    return study[name] if name in study else pd.Series(math.nan, index=study.index)


def _mission_days(study: pd.DataFrame) -> pd.Series:
    return _optional(study, "mission.days").fillna(study.attrs["mission_days"])


def cut_short(study: pd.DataFrame) -> pd.Series:
    return _optional(study, "days").combine(_mission_days(study), ranking.is_cut_short).astype(bool)


def flown_days(study: pd.DataFrame) -> float:
    cut = cut_short(study)
    return float(study["days"][cut].max()) if cut.any() else study.attrs["mission_days"]


def by_steady_state(study: pd.DataFrame) -> bool:
    """Whether the runs are ranked and drawn by their steady-state yearly cost."""
    return bool(_optional(study, ranking.STEADY_STATE_KEYS["kg"]).notna().any())


def by_estimate(study: pd.DataFrame) -> bool:
    """Whether the cost of the runs' missions is an estimate."""
    return bool((cut_short(study) & _optional(study, "mission_estimate_kg").notna()).any())


def costs(study: pd.DataFrame, unit: str) -> pd.Series:
    """What the runs are ranked by, in "kg" or "mps"."""
    if by_steady_state(study):
        return _optional(study, ranking.STEADY_STATE_KEYS[unit]).astype(float)
    return mission_costs(study, unit)


def mission_costs(study: pd.DataFrame, unit: str) -> pd.Series:
    """What each mission took, or its estimate."""
    return _for_mission(study, "propellant_kg" if unit == "kg" else "delta_v_mps", f"mission_estimate_{unit}")


def bounds(study: pd.DataFrame, unit: str) -> pd.Series:
    """The lower bounds on mission_costs(), where they were computed."""
    return _for_mission(study, f"bound_{unit}", f"mission_bound_{unit}")


def extras(study: pd.DataFrame, unit: str) -> pd.Series:
    """What each loss of a thruster adds to costs(), in "kg" or "percent"."""
    if by_steady_state(study):
        return _optional(study, f"extra_steady_state_{unit}").astype(float)
    return _for_mission(study, f"extra_propellant_{unit}", f"extra_estimate_{unit}")


def _for_mission(study: pd.DataFrame, flown_key: str, mission_key: str) -> pd.Series:
    flown = _optional(study, flown_key).astype(float)
    if not by_estimate(study):
        return flown
    return flown.mask(cut_short(study), _optional(study, mission_key).astype(float))


def labels(study: pd.DataFrame, keys: Iterable[str] | None = None) -> list[str]:
    """A short name for each row, from what was varied."""
    keys = list(keys or study.attrs["varied"])
    rows = list(zip(*columns(study, keys).values(), strict=True))
    if study.attrs["kind"] == "montecarlo":
        return [f"run {run}" for run, _ in rows]
    if study.attrs["kind"] == "failures":
        return [name if day is None else f"{name} on day {day:g}" for name, day in rows]
    short = [key.rsplit(".", 1)[-1] for key in keys]
    shown = short if len(set(short)) == len(short) else keys
    return [", ".join(f"{key} = {in_words(value)}" for key, value in zip(shown, row, strict=True)) for row in rows]


def in_words(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return "free" if value == math.inf else f"{value:g}"
    return "unset" if value is None else str(value)


def chance_interval(count: int, trials: int) -> tuple[float, float]:
    """The exact two-sided interval of Clopper and Pearson (1934), which is valid even when the count is zero."""
    from scipy.special import betaincinv

    tail = (1 - _CONFIDENCE) / 2
    low = float(betaincinv(count, trials - count + 1, tail)) if count else 0.0
    high = float(betaincinv(count + 1, trials - count, 1 - tail)) if count < trials else 1.0
    return low, high


def summary(study: pd.DataFrame) -> dict[str, Any]:
    result = {
        "format_version": FORMAT_VERSION,
        "name": study.attrs["name"],
        "kind": study.attrs["kind"],
        "verdict": verdict(study),
        "runs": len(study),
        "runs_in_box": int(study["in_box"].sum()),
        "runs_failed": int((~finished(study)).sum()),
        "runs_to_lose_box": int(will_lose_box(study).sum()),
        "false_alarms": int(false_alarms(study).sum()),
        "notes": list(study.attrs["notes"]),
        **study.attrs["orbit"],
    }
    if "wheels_kept" in study:
        result["runs_wheels_kept"] = int(study["wheels_kept"].eq(True).sum())
    if study.attrs["kind"] == "montecarlo":
        result |= {"seed": study.attrs["seed"], **statistics(study)}
    return result


def statistics(study: pd.DataFrame) -> dict[str, Any]:
    """A run that failed counts as one that left the box, since nothing shows that it held."""
    left = int((~study["in_box"]).sum())
    done = study[finished(study)]
    ratio = done["ratio_to_error_free"].mean()
    samples = {name: done[name].dropna().astype(float) for name in _SPREAD if name in done}
    return {
        "chance_of_leaving_box": left / len(study),
        "chance_interval_95": list(chance_interval(left, len(study))),
        **_prediction(study),
        "mean_ratio_to_error_free": None if pd.isna(ratio) else float(ratio),
        "percentiles": {name: _spread(values) for name, values in samples.items() if len(values)},
    }


def _prediction(study: pd.DataFrame) -> dict[str, Any]:
    """The risk that the draws share. Studies of earlier releases have none."""
    probabilities = _optional(study, "exit_probability").dropna()
    if probabilities.empty:
        return dict.fromkeys(["exit_probability", "risk_met", *words.REQUIRED_KEYS.values()])
    widths = {key: _optional(study, key).dropna() for key in words.REQUIRED_KEYS.values()}
    return {
        "exit_probability": float(probabilities.median()),
        "risk_met": not risk_not_met(study).any(),
        **{key: float(values.max()) if len(values) else None for key, values in widths.items()},
    }


def _spread(values: pd.Series) -> dict[str, float]:
    percentiles = {key: float(np.percentile(values, level)) for key, level in _PERCENTILES.items()}
    return {"mean": float(values.mean())} | percentiles


def verdict(study: pd.DataFrame) -> str:
    finding = {"sweep": _of_sweep, "failures": _of_failures, "montecarlo": _of_montecarlo}[study.attrs["kind"]]
    exits = _of_exits(study) if study.attrs["kind"] == "montecarlo" else []
    return " ".join([*outlook(study), *exits, *_of_keeping(study), *_of_detection(study), *finding(study)])


def outlook(study: pd.DataFrame) -> list[str]:
    """A sentence on the runs that will leave the box, if any will."""
    lost = study[will_lose_box(study)]
    if lost.empty:
        return []
    names = [f"{label} ({iso[:10]})" for label, iso in zip(labels(lost), lost["outlook_exit_utc"], strict=True)]
    return [_naming(names, len(study), "will leave the box after the days flown")]


def _naming(names: list[str], total: int, what: str) -> str:
    more = f"; and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return f"{len(names)} of {words.count(total, 'run')} {what}: {'; '.join(names[:_MAX_NAMED])}{more}."


def _of_keeping(study: pd.DataFrame) -> list[str]:
    done = finished(study)
    sentences = []
    if kept(study).all():
        until = " until then" if will_lose_box(study).any() else ""
        sentences.append(f"{words.all_runs(len(study))} stayed inside the box and satisfied all flight rules{until}.")
    if _optional(study, "wheels_kept").eq(True).all():
        peak_nms = study["max_momentum_nms"].max()
        sentences.append(f"The wheels stayed within their limits, with a peak of {peak_nms:.3g} N m s.")
    for rows, what in (
        (done & ~study["in_box"], "left the box"),
        (saturated(study), "saturated the wheels"),
        (done & ~study["rules_kept"] & ~saturated(study), "violated a rule"),
        (overspent(study), "spent far more than the planner expected"),
        (has_failed_plans(study), "flew a plan that had failed its check"),
        (_own_risk_not_met(study), "did not meet the stated risk"),
        (unsustainable(study), "held the box in the mission, but had no steady state"),
        (~done, "failed"),
    ):
        if rows.any():
            sentences.append(_naming(labels(study[rows]), len(study), what))
    return sentences


def _of_detection(study: pd.DataFrame) -> list[str]:
    sentences = _of_unannounced(study) if is_unannounced(study) else []
    alarmed = false_alarms(study) > 0
    if alarmed.any():
        sentences.append(_naming(labels(study[alarmed]), len(study), "declared a healthy thruster faulty"))
    elif _optional(study, "false_alarms").notna().any() and (sentences or study.attrs["kind"] == "montecarlo"):
        sentences.append("There was no false alarm.")
    return sentences


def _of_unannounced(study: pd.DataFrame) -> list[str]:
    losses = study[finished(study) & study["failure_day"].notna()]
    found = losses[losses["detection_days"].notna()]
    sentences = []
    if len(found):
        sentences.append(
            f"The controller found {len(found)} of {len(losses)} unannounced {'loss' if len(losses) == 1 else 'losses'}"
            f", within {found['detection_days'].max():.1f} days of the failure and "
            f"{found['detection_days_from_missed_burn'].max():.1f} days of the first missed burn."
        )
    for rows, what in (
        (unfound(losses), "never found the lost thruster"),
        (losses["right_thruster"].isna(), "never commanded the lost thruster, so there was nothing to find"),
    ):
        if rows.any():
            sentences.append(_naming(labels(losses[rows]), len(study), what))
    return sentences


def _of_sweep(study: pd.DataFrame) -> list[str]:
    table = study.assign(cost_kg=costs(study, "kg"), cost_mps=costs(study, "mps"))
    held = table[went_well(study) & table["cost_kg"].notna()].sort_values("cost_kg", kind="stable")
    if len(held) < 2:
        return []
    lowest, highest = (
        f"{held['cost_kg'].iloc[k]:.4g} kg ({held['cost_mps'].iloc[k]:.4g} m/s) at {labels(held)[k]}" for k in (0, -1)
    )
    cost = "cost"
    if by_steady_state(study):
        cost = "steady-state cost of a year"
    elif by_estimate(study):
        cost = "estimated cost of the whole mission"
    elif cut_short(study).any():
        cost = "cost of the days flown, which does not rank the missions,"
    opening = "The" if len(held) == len(study) else "Among the rest, the"
    if held["cost_kg"].nunique() == 1:
        return [f"{opening} {cost} is {held['cost_kg'].iloc[0]:.4g} kg in every run."]
    return [f"{opening} {cost} goes from {lowest} to {highest}."]


def _of_failures(study: pd.DataFrame) -> list[str]:
    table = study.assign(extra_kg=extras(study, "kg"), percent=extras(study, "percent"), cost_kg=costs(study, "kg"))
    held = table[went_well(study) & table["failure_day"].notna() & table["extra_kg"].notna()]
    if held.empty:
        return []
    span = ""
    if by_steady_state(study):
        span = " a year in the steady state"
    elif cut_short(study).any():
        span = " over the whole mission, by estimate" if by_estimate(study) else " in the days flown"
    k = int(np.argmax(held["extra_kg"]))
    worst = held.iloc[k]
    if worst["extra_kg"] <= _MIN_EXTRA * worst["cost_kg"]:
        return [f"No loss that held the box costs more propellant{span}."]
    share = "" if pd.isna(worst["percent"]) else f" ({worst['percent']:+.1f}%)"
    cost = f"{worst['extra_kg']:+.3g} kg{share} of propellant{span}"
    return [f"Of the losses that held the box, {labels(held)[k]} costs the most: {cost}."]


def interval_text(low: float, high: float) -> str:
    return f"between {low:.1%} and {high:.1%}" if low else f"at most {high:.1%}"


def _of_exits(study: pd.DataFrame) -> list[str]:
    """The interval comes first, because the observed frequency of a small sample would mislead."""
    found = statistics(study)
    low, high = found["chance_interval_95"]
    span = " in the days flown" if cut_short(study).any() else ""
    counted = "" if finished(study).all() else ", counting failed runs,"
    sentences = [
        f"With 95% confidence, the probability of leaving the box{span}{counted} is {interval_text(low, high)}."
    ]
    if has_too_few_runs(study) and not low and found["risk_met"] is not False:
        sentences.append(
            f"There are too few runs to confirm the stated risk of {100 * study.attrs['risk']:g}% a year: that would "
            f"take {runs_to_confirm_risk(study):,} of this length with no exit."
        )
    if (predicted := found["exit_probability"]) is not None:
        agreement = "within" if low <= predicted <= high else "outside"
        sentences.append(
            f"The predicted probability is {words.probability_text(predicted)}, {agreement} that interval."
        )
    if found["risk_met"] is False:
        box = words.required_box_text(found)
        sentences.append(f"The stated risk is not met{f'; that would take {box}' if box else ''}.")
    return sentences


def _of_montecarlo(study: pd.DataFrame) -> list[str]:
    found = statistics(study)
    span = " in the days flown" if cut_short(study).any() else ""
    sentences = []
    if spread := found["percentiles"].get("mission_estimate_kg"):
        sentences.append(f"The mean estimate for the whole mission is {spread['mean']:.4g} kg.")
    if spread := found["percentiles"].get("propellant_kg"):
        ratio = found["mean_ratio_to_error_free"]
        compared = "" if ratio is None else f", {ratio:.3f} times that with no errors"
        sentences.append(f"Mean propellant{span} is {spread['mean']:.4g} kg{compared}.")
        sentences.append(f"Its 95th percentile is {spread['p95']:.4g} kg.")
    return sentences
