"""Several runs side by side: their ranking, and the page that shows it."""

from collections.abc import Mapping
from typing import Any

from geo_mpc._reports import facts, inputs, ranking, words
from geo_mpc._reports.report import Links, Part, page
from geo_mpc._reports.tables import Columns
from geo_mpc._scenario.description import value_text
from geo_mpc._scenario.scenario import resolved_document
from geo_mpc._simulation.flight import Flight

Runs = Mapping[str, tuple[Flight, Mapping[str, Any]]]
_SHOWN_KEYS = ("days", "delta_v_mps", "propellant_kg", "burns", "in_box", "rules_kept", "outlook_exit_utc")
_MAX_DIFFERENCES = 40


def mission_kg(runs: Runs) -> dict[str, float | None]:
    return {
        label: ranking.mission_cost(summary, flight.scenario.mission.days) for label, (flight, summary) in runs.items()
    }


def steady_state_kg(runs: Runs) -> dict[str, float]:
    """The yearly propellant of those runs that have a steady state. If any has, the runs are ranked by it."""
    costs_kg = {label: summary.get(ranking.STEADY_STATE_KEYS["kg"]) for label, (_, summary) in runs.items()}
    return {label: kg for label, kg in costs_kg.items() if kg is not None}


def any_cut_short(runs: Runs) -> bool:
    return any(ranking.is_cut_short(summary["days"], flight.scenario.mission.days) for flight, summary in runs.values())


def _ranked(runs: Runs) -> list[str]:
    """The successful runs, cheapest first. Missions of different lengths can be ranked only by their steady state."""
    if yearly_kg := steady_state_kg(runs):
        return sorted((label for label in yearly_kg if words.went_well(runs[label][1])), key=yearly_kg.__getitem__)
    costs_kg = {label: kg for label, kg in mission_kg(runs).items() if kg is not None}
    labels = [label for label in costs_kg if words.went_well(runs[label][1])]
    if len({runs[label][0].scenario.mission.days for label in labels}) > 1:
        return []
    return sorted(labels, key=costs_kg.__getitem__)


def comparison_columns(runs: Runs) -> Columns:
    """A row for each run: those that can be ranked, in order, and then the rest."""
    ranked = _ranked(runs)
    labels = ranked + [label for label in runs if label not in ranked]
    costs_kg = mission_kg(runs)
    wheels_kept = [runs[label][1].get("wheels_kept") for label in labels]
    steady_keys = ranking.STEADY_STATE_KEYS.values() if steady_state_kg(runs) else ()
    return {
        "run": labels,
        "rank": [ranked.index(label) + 1 if label in ranked and len(ranked) > 1 else None for label in labels],
        **{key: [runs[label][1].get(key) for label in labels] for key in steady_keys},
        "mission_kg": [costs_kg[label] for label in labels],
        **{key: [runs[label][1].get(key) for label in labels] for key in _SHOWN_KEYS},
        **({"wheels_kept": wheels_kept} if any(each is not None for each in wheels_kept) else {}),
    }


def headline_columns(runs: Runs) -> Columns:
    """The columns that are not empty for these runs, under readable headings."""
    columns = comparison_columns(runs)
    columns["outlook_exit_utc"] = [iso and words.minute_text(iso) for iso in columns["outlook_exit_utc"]]
    if not any_cut_short(runs):
        del columns["mission_kg"]
    return words.headed({key: cells for key, cells in columns.items() if any(cell is not None for cell in cells)})


def comparison_verdict(runs: Runs) -> str:
    summaries = {label: summary for label, (_, summary) in runs.items()}
    failing = [label for label, summary in summaries.items() if not words.went_well(summary)]
    failing.sort(key=lambda label: not words.will_lose_box(summaries[label]))
    sentences = [f"{label}: {_lowered(words.outcome(summaries[label]))}." for label in failing]
    if not failing:
        sentences.append(f"{words.all_runs(len(runs))} stayed inside the box and satisfied all flight rules.")
    # The sentence on a failing run already has its warnings.
    successful = [label for label in runs if label not in failing]
    summaries = {label: summaries[label] for label in successful}
    if overspent := [label for label, summary in summaries.items() if summary.get("overspent")]:
        sentences.append(f"These used far more delta-v than the planner expected: {', '.join(overspent)}.")
    if at_risk := [label for label, summary in summaries.items() if summary.get("risk_exit_utc")]:
        sentences.append(f"Errors could take these out of the box: {', '.join(at_risk)}.")
    if risky := [label for label, summary in summaries.items() if summary.get("risk_met") is False]:
        sentences.append(f"These did not meet the stated risk: {', '.join(risky)}.")
    if unchecked := [label for label, summary in summaries.items() if summary.get("failed_plans")]:
        sentences.append(f"These flew a plan that had failed its check: {', '.join(unchecked)}.")
    sentences += _of_steady_states(runs) if steady_state_kg(runs) else _of_missions(runs, successful)
    for label in successful:
        if reason := summaries[label].get(ranking.NO_STEADY_STATE_KEY):
            sentences.append(f"{label} has no steady state, because {reason}.")
    return " ".join(sentences)


def _of_steady_states(runs: Runs) -> list[str]:
    ranked = _ranked(runs)
    if len(ranked) < 2:
        return []
    cheapest, costliest = (f"{steady_state_kg(runs)[label]:.4g} kg for {label}" for label in (ranked[0], ranked[-1]))
    return [f"The steady-state propellant of a year ranges from {cheapest} to {costliest}."]


def _of_missions(runs: Runs, successful: list[str]) -> list[str]:
    sentences = []
    costs_kg = mission_kg(runs)
    ranked = _ranked(runs)
    if len(ranked) > 1:
        cheapest, costliest = (f"{costs_kg[label]:.4g} kg for {label}" for label in (ranked[0], ranked[-1]))
        cost = "estimated propellant" if any_cut_short({label: runs[label] for label in ranked}) else "propellant"
        sentences.append(f"The whole mission's {cost} ranges from {cheapest} to {costliest}.")
    elif not ranked and any(costs_kg[label] is not None for label in successful):
        sentences.append("The missions differ in length, so they are not ranked.")
    if unknown := [label for label in successful if costs_kg[label] is None]:
        sentences.append(f"These are not ranked, as they have no estimate for the whole mission: {', '.join(unknown)}.")
    return sentences


def _lowered(outcome: str) -> str:
    return outcome.replace("stayed in the box, ", "").replace(", stayed in the box", "").lower()


def comparison_report(runs: Runs, places: Mapping[str, str], links: Links) -> str:
    """`places` gives each run's folder, as `links` takes it."""
    from geo_mpc._reports.plots.comparison import comparison
    from geo_mpc._reports.plots.style import default_style

    table = headline_columns(runs)
    table["Run"] = [links.to_run(label, places[label]) for label in table["Run"]]
    summaries = [summary for _, summary in runs.values()]
    first, (flight, summary) = next(iter(runs.items()))
    with default_style():
        parts: list[Part] = [("", table)]
        if steady_state_kg(runs):
            parts.append(("", ranking.STEADY_STATE))
        parts.append(("Cost and position", comparison(runs)))
        parts.append(("Verdicts", {"Run": list(runs), "Verdict": [each["verdict"] for each in summaries]}))
        parts.append(("How the scenarios differ", _differences(runs)))
        parts += inputs.input_parts(flight.scenario, inputs.origin(summary), f"Inputs of {first}")
        return page(
            f"Comparison of {words.count(len(runs), 'run')}",
            comparison_verdict(runs),
            all(map(words.went_well, summaries)),
            parts,
            caution=any(map(words.needs_attention, summaries)),
        )


def _differences(runs: Runs) -> Columns | str:
    """A row for each key of the scenario file that is not the same in every run."""
    documents = [resolved_document(flight.scenario) for flight, _ in runs.values()]
    layouts = [{each.pop("name"): each for each in document.get("thrusters", ())} for document in documents]
    # Thrusters are identified by name, as in --set, so those of different layouts have no keys in common.
    same_names = len({tuple(layout) for layout in layouts}) == 1
    for document, layout in zip(documents, layouts, strict=True):
        document["thrusters"] = layout if same_names else list(layout)
    settings = facts.records(map(_flattened, documents))
    differing = {key: cells for key, cells in settings.items() if len(set(cells)) > 1}
    if not differing:
        return "The scenarios are the same."
    keys = list(differing)[:_MAX_DIFFERENCES]
    table = {"Key of the scenario": keys}
    table |= {label: [differing[key][k] for key in keys] for k, label in enumerate(runs)}
    if left_out := len(differing) - len(keys):
        table = {name: [*cells, ""] for name, cells in table.items()}
        table["Key of the scenario"][-1] = f"and {left_out} more"
    return table


def _flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Dotted keys and their values."""
    flat: dict[str, str] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value_text(value)
    return flat
