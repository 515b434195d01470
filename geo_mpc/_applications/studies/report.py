"""A study's report page."""

import re
import tomllib
from typing import Any

import pandas as pd

from geo_mpc._applications.studies import findings
from geo_mpc._applications.studies.plots import study_figure, thruster_columns, title
from geo_mpc._core.markup import as_given
from geo_mpc._reports import facts, inputs, ranking, words
from geo_mpc._reports.plots.style import default_style
from geo_mpc._reports.report import Facts, Links, Part, page
from geo_mpc._reports.run_report import subtitle
from geo_mpc._scenario.loading import load_scenario
from geo_mpc._scenario.scenario import Scenario

_FLOWN_KEYS = {
    "sweep": ("propellant_kg", "bound_kg", "ratio_to_bound", "delta_v_mps", "burns", "box_used"),
    "failures": ("propellant_kg", "extra_propellant_percent", "box_used", "hours_outside_box"),
    "montecarlo": ("propellant_kg", "ratio_to_error_free", "box_used", "hours_outside_box"),
}
_ESTIMATED_KEYS = _FLOWN_KEYS | {
    "sweep": ("mission_estimate_kg", "mission_bound_kg", "mission_estimate_mps", "flown_kg", "box_used"),
    "failures": ("mission_estimate_kg", "extra_estimate_percent", "flown_kg", "box_used"),
}
_STEADY_STATE_KEYS = {
    "sweep": tuple(ranking.STEADY_STATE_KEYS.values()),
    "failures": (ranking.STEADY_STATE_KEYS["kg"], "extra_steady_state_percent"),
}
# Beside a steady state, these of the mission's own figures are left to results.csv.
_SECONDARY_KEYS = ("extra_propellant_percent", "extra_estimate_percent", "bound_kg", "mission_bound_kg", "flown_kg")
_DETECTION_KEYS = (
    "detected_failures",
    "detection_days",
    "detection_days_from_missed_burn",
    "right_thruster",
    "false_alarms",
)
_DETECTION = (
    "The controller is not told of a loss, and can see it only once it has commanded that thruster. So the days are "
    "counted both from the failure and from the start of the first missed burn. A false alarm is a healthy thruster "
    "that was declared faulty."
)
_STATISTICS = {"min": "minimum", "p5": "5th percentile", "p50": "median", "p95": "95th percentile", "max": "maximum"}
_BOX_USED = (
    "Box used is the worst offset as a fraction of the half-width, in longitude or latitude; above 1 is outside. "
    "Each run is flown in closed loop on the nonlinear propagator, and results.csv holds all its figures."
)
# The warning in a run's verdict. A Monte Carlo study gives it once for all its draws.
_RISK_WARNING = re.compile(r" The stated risk of .*? Meeting it would take .*?\.(?= |$)")
_ESTIMATE = "The mission estimate is what was flown, plus the planner's estimate for the rest of the mission."
_BOUND = "The lower bound is the smallest amount of propellant with which any controller could hold the box."


def headline_columns(study: pd.DataFrame) -> dict[str, list[Any]]:
    """The table to read first, under plain headings."""
    if study.attrs["kind"] != "montecarlo":
        return _run_columns(study)
    spreads = findings.statistics(study)["percentiles"]
    names = [_STATISTICS.get(key, key) for key in next(iter(spreads.values()), ())]
    return words.headed({"statistic": names} | {key: list(spread.values()) for key, spread in spreads.items()})


def detection_columns(study: pd.DataFrame) -> dict[str, list[Any]]:
    """How each unannounced loss was found."""
    columns = findings.columns(
        study.round(dict.fromkeys(_DETECTION_KEYS, 2)), [*study.attrs["varied"], *_DETECTION_KEYS]
    )
    return words.headed(columns)


def _run_columns(study: pd.DataFrame) -> dict[str, list[Any]]:
    keys = (_ESTIMATED_KEYS if findings.by_estimate(study) else _FLOWN_KEYS)[study.attrs["kind"]]
    if findings.by_steady_state(study):
        keys = (*_STEADY_STATE_KEYS[study.attrs["kind"]], *(key for key in keys if key not in _SECONDARY_KEYS))
    table = study.assign(flown_kg=study["propellant_kg"])
    if findings.by_estimate(study):
        table = table.assign(
            **{f"mission_estimate_{unit}": findings.mission_costs(study, unit) for unit in ("kg", "mps")}
        )
    columns = findings.columns(table, [*study.attrs["varied"], *keys, "in_box", "wheels_kept"])
    for key in study.attrs["varied"]:
        columns[key] = ["free" if cell == float("inf") else cell for cell in columns[key]]
    if study.attrs["kind"] != "montecarlo" and "exit_probability" in study:
        (predicted,) = findings.columns(study, ["exit_probability"]).values()
        columns["exit_probability"] = [None if each is None else words.probability_text(each) for each in predicted]
    if findings.false_alarms(study).any():
        columns |= findings.columns(study, ["false_alarms"])
    if findings.will_lose_box(study).any():
        (exits,) = findings.columns(study, ["outlook_exit_utc"]).values()
        columns["outlook_exit_utc"] = [iso and iso[:10] for iso in exits]
    return words.headed(columns)


def study_report(study: pd.DataFrame, links: Links) -> str:
    kind = study.attrs["kind"]
    # Each draw has its own seed, so none is an input of the whole study.
    unseeded = {"errors.seed": None} if kind == "montecarlo" else {}
    scenario = load_scenario(tomllib.loads(study.attrs["scenario"]), unseeded)
    sound = findings.went_well(study)
    troubled = ~sound | findings.has_own_finding(study)
    caution = bool(findings.needs_attention(study).any())
    places = findings.columns(study, ["folder"]).get("folder", [None] * len(study))
    runs = _run_columns(study)
    for heading in list(runs)[: len(study.attrs["varied"])]:
        runs[heading] = as_given(runs[heading])
    if any(places):
        runs["Files"] = [links.to_run("open", place) if place else None for place in places]
    with default_style():
        parts: list[Part] = [("", study_figure(study, titled=False))]
        if kind == "montecarlo":
            parts.append(("Exits from the box", Facts(_exits(study, scenario))))
            parts.append(("Percentiles", headline_columns(study)))
        if troubled.any():
            wrong = study[troubled]
            parts.append(("What went wrong", {"Run": findings.labels(wrong), "Verdict": _verdicts(wrong)}))
        if findings.is_unannounced(study):
            parts += [("Finding the faults", detection_columns(study)), ("", _DETECTION)]
        parts += [("Runs", runs), ("", " ".join(_explanations(study)))]
        if kind == "failures":
            parts.append(("Firing hours by thruster", _by_thruster(study, "firing_hours")))
            parts.append(("Starts by thruster", _by_thruster(study, "starts")))
        parts += inputs.input_parts(
            scenario, _setting(study), "Inputs of the first run" if kind == "sweep" else "Inputs"
        )
        line = subtitle("Study", scenario, findings.flown_days(study))
        if any(key.startswith(("station.", "mission.")) for key in study.attrs["varied"]):
            line = f"Study of {', '.join(study.attrs['varied'])}"
        return page(title(study), study.verdict, bool(sound.all()), parts, subtitle=line, caution=caution)


def _exits(study: pd.DataFrame, scenario: Scenario) -> dict[str, str]:
    """The exits that were seen, beside the prediction."""
    found = findings.statistics(study)
    low, high = found["chance_interval_95"]
    left = int((~study["in_box"]).sum())
    seen = f"{left} of {len(study)} runs, so with 95% confidence the probability is {findings.interval_text(low, high)}"
    return {"Observed": seen} | ({} if found["exit_probability"] is None else facts.risk(scenario, found))


def _verdicts(study: pd.DataFrame) -> list[str]:
    """Each run's own, and what only the study knows of it."""
    reasons = findings.no_steady_state_reasons(study).astype(object).where(findings.unsustainable(study), "")
    notes = zip(findings.false_alarms(study), findings.unfound(study), reasons, strict=True)
    shares_risk = study.attrs["kind"] == "montecarlo"
    return [
        (_RISK_WARNING.sub("", verdict) if shares_risk else verdict)
        + (f" It raised {words.count(alarms, 'false alarm')}." if alarms else "")
        + (" The lost thruster was never found." if unfound else "")
        + (f" It has no steady state, because {reason}." if reason else "")
        for verdict, (alarms, unfound, reason) in zip(study["verdict"], notes, strict=True)
    ]


def _by_thruster(study: pd.DataFrame, key: str) -> dict[str, list[Any]]:
    columns = findings.columns(study, thruster_columns(study, key))
    return {"Thrusters lost": findings.labels(study)} | {
        name.removeprefix(f"{key}."): cells for name, cells in columns.items()
    }


def _explanations(study: pd.DataFrame) -> list[str]:
    steady = findings.by_steady_state(study)
    sentences = [ranking.STEADY_STATE, _BOX_USED] if steady else [_BOX_USED]
    if findings.by_estimate(study):
        sentences.append(_ESTIMATE)
    elif findings.cut_short(study).any() and not steady:
        sentences.append(ranking.NO_ESTIMATE)
    if "bound_kg" in study:
        sentences.append(_BOUND)
    return sentences


def _setting(study: pd.DataFrame) -> dict[str, str]:
    """What the study changed in its scenario, and its notes."""
    kind = study.attrs["kind"]
    if kind == "sweep":
        values = findings.columns(study, study.attrs["varied"])
        varied = "; ".join(f"{key} = {_distinct(cells)}" for key, cells in values.items())
    elif kind == "failures":
        losses = study[study["failure_day"].notna()]
        loss = "unannounced loss" if findings.is_unannounced(study) else "loss"
        varied = f"the {loss} of {_distinct(losses['failed'])}, on day {_distinct(losses['failure_day'])}"
        varied = varied if len(losses) else "nothing"
    else:
        varied = f"{words.count(len(study), 'draw')} of the errors"
        if study.attrs.get("seed") is not None:
            varied += f", from the seed {study.attrs['seed']}"
    lines = {"Varied": varied}
    if study.attrs["notes"]:
        lines["Notes"] = " ".join(study.attrs["notes"])
    versions = findings.columns(study, ["geo_mpc_version"]).get("geo_mpc_version", [])
    recorded = {"geo_mpc_version": next(filter(None, versions), None)}
    return lines | inputs.origin(study.attrs.get("orbit", {}) | recorded)


def _distinct(cells: Any) -> str:
    return ", ".join(dict.fromkeys(map(findings.in_words, cells)))
