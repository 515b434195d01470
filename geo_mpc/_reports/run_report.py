"""The report of one run."""

from collections.abc import Mapping, Sequence
from typing import Any

from geo_mpc._reports import facts, inputs, ranking, words
from geo_mpc._reports.charts import figures
from geo_mpc._reports.manoeuvre_sheet import burn_listing, manoeuvre_sheet, steering_parts, wheel_parts
from geo_mpc._reports.report import Facts, Part, page
from geo_mpc._scenario.description import station_text
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._simulation.flight import Flight
from geo_mpc._simulation.verdict import Verdict

_MAX_LISTED_BURNS = 40
_JOBS = {"propagate": "Propagation", "coast": "Longest coast", "relocate": "Move", "collocate": "One of a fleet"}
_CIRCLES = (
    "Dashed lines are limits. Eccentricity makes the longitude oscillate once a day, and inclination does the same to "
    "the latitude. Each circle marks the value at which that oscillation alone would fill the box, or the scenario's "
    "own limit if that is tighter."
)
_FIGURE_OF_EIGHT = (
    "Dashed lines are limits. The longitude is checked only {}, so the figure of eight may extend beyond them. The "
    "bar across the track spans the longitudes that were checked."
)
_NO_THRUST = (
    "A burn with no thrust was commanded but not delivered. After a thruster has been declared dead, small test burns "
    "are commanded to detect its recovery. They count as burns, but not in a thruster's starts or firing hours."
)


def run_report(flight: Flight, verdict: Verdict, summary: Mapping[str, Any], issued_utc: str = "") -> str:
    """A plan's report is a manoeuvre sheet, which also says when its files were written."""
    if summary.get("kind") == "plan":
        return manoeuvre_sheet(flight, verdict, summary, issued_utc)
    parts: list[Part] = [
        ("Position", figures.position_and_drift(flight)),
        ("", figures.box_and_vectors(flight)),
        ("", _position_key(flight)),
        *thrust_parts(flight, summary),
    ]
    if flight.burns:
        parts.append(("Firings around the orbit", figures.firing_map(flight)))
    return run_page(flight, verdict, summary, parts)


def _position_key(flight: Flight) -> str:
    judged_at = words.JUDGED_AT[flight.scenario.station.longitude_at]
    return _FIGURE_OF_EIGHT.format(judged_at) if judged_at else _CIRCLES


def thrust_parts(flight: Flight, summary: Mapping[str, Any]) -> list[Part]:
    if not flight.burns:
        return wheel_parts(flight)
    parts: list[Part] = [("Thrust", figures.thrust_and_propellant(flight)), ("", facts.thrusters(flight, summary))]
    if not all(burn.thrust_n for burn in flight.burns):
        parts.append(("", _NO_THRUST))
    if len(flight.burns) <= _MAX_LISTED_BURNS:
        parts += [("Burns", burn_listing(flight)), *steering_parts(flight)]
    return parts + wheel_parts(flight)


def run_page(flight: Flight, verdict: Verdict, summary: Mapping[str, Any], body: Sequence[Part]) -> str:
    """The results and findings of any run, then the body, then its inputs."""
    scenario = flight.scenario
    parts: list[Part] = [("", facts.results(flight, summary))]
    if prospects := facts.delta_v_by_axis(flight) | facts.prospects(flight, summary):
        parts.append(("", Facts(prospects)))
    parts += facts.findings(flight, verdict, summary)
    parts += body
    more = inputs.origin(summary)
    if summary.get("method") in (None, "custom"):
        more["Controller"] = "your own" if summary.get("method") else "none"
    parts += inputs.input_parts(scenario, more)
    return page(
        summary["name"],
        summary["verdict"],
        words.went_well(summary),
        parts,
        subtitle=subtitle(_JOBS.get(summary.get("kind", ""), "Closed-loop run"), scenario, summary["days"]),
        caution=words.needs_attention(summary),
    )


def bound_report(summary: Mapping[str, Any], scenario: Scenario | None) -> str:
    """`scenario` is None for a folder of the first release, which did not store one with a lower bound."""
    parts: list[Part] = [
        ("", words.headed({key: [summary[key]] for key in ("days", "propellant_kg", "delta_v_mps")})),
        (
            "",
            "The lower bound is the optimum of one linear programme over the whole mission, with throttling allowed, "
            "failures known in advance, and no minimum on-times, off-times or limits on starts.",
        ),
    ]
    is_whole = scenario is not None and not ranking.is_cut_short(summary["days"], scenario.mission.days)
    if lines := (facts.end_of_mission(summary) if is_whole else {}) | facts.steady_state(summary):
        parts.insert(1, ("", Facts(lines)))
    line = "Lower bound on propellant"
    if scenario is not None:
        parts += inputs.input_parts(scenario, inputs.origin(summary) | {"Controller": "none"})
        line = subtitle(line, scenario, summary["days"])
    return page(summary["name"], summary["verdict"], summary["in_box"], parts, subtitle=line)


def subtitle(job: str, scenario: Scenario, days: float) -> str:
    span = words.days_text(days)
    if ranking.is_cut_short(days, scenario.mission.days):
        span = f"the first {days:.5g} of {words.days_text(scenario.mission.days)}"
    return f"{job} · {station_text(scenario.station)} · {span} from {words.minute_text(str(scenario.epoch))} UTC"
