"""The report pages of a move and a fleet. Each needs only the files in its folder."""

from collections.abc import Mapping
from typing import Any

from geo_mpc._applications.operations import plots
from geo_mpc._applications.runs.run import Run
from geo_mpc._core.markup import as_given
from geo_mpc._reports import facts, inputs, words
from geo_mpc._reports.plots.style import default_style
from geo_mpc._reports.report import Facts, Links, Part, page, under_headings
from geo_mpc._reports.run_report import run_page, subtitle, thrust_parts
from geo_mpc._scenario.scenario import Scenario

Table = Mapping[str, Any]
_TRADE = (
    "These are estimates from the planner's linear programme, which may throttle, and are not flown. Each is the cost "
    "in addition to that of staying at the old slot. The column for two impulses uses Ingraham's (2013) phasing "
    "formula, which assumes two-body motion."
)
_RADIAL_NORMAL = (
    "The radial-normal distance leaves out the along-track component, which is the least certain. A pair that stays "
    "outside the dashed circle is safely apart even if its longitudes are wrong."
)


def move_page(run: Run, trade: Table) -> str:
    summary = run.summary
    move = {
        "From": [words.longitude_text(summary["from_longitude_deg"], ".2f")],
        "To": [words.longitude_text(summary["to_longitude_deg"], ".2f")],
        "Deadline (day)": [summary["deadline_day"]],
        "In the box from day": [summary["arrived_day"]],
        "Delta-v during the move (m/s)": [summary["move_delta_v_mps"]],
        "Propellant during the move (kg)": [summary["move_propellant_kg"]],
    }
    with default_style():
        body: list[Part] = [
            ("The move", move),
            ("", plots.move_figure(run._flight, titled=False)),
            ("", plots.MOVE_KEY),
            ("Delta-v against the days allowed", plots.trade_figure(trade, summary)),
            ("", words.headed(trade)),
            ("", _TRADE),
            *thrust_parts(run._flight, summary),
        ]
        return run_page(run._flight, run._verdict, summary, body)


def fleet_page(scenario: Scenario, summary: Table, runs: Mapping[str, Run], separations: Table, links: Links) -> str:
    members = summary["satellites"]
    summaries = [run.summary for run in runs.values()]
    keys = (
        "delta_v_mps",
        "propellant_kg",
        "burns",
        "in_box",
        "rules_kept",
        "wheels_kept",
        "mission_estimate_kg",
        "risk_met",
    )
    satellites = {
        "Satellite": [links.to_run(name, member["folder"]) for name, member in members.items()],
        "Mass (kg)": as_given(run.scenario.spacecraft.mass_kg for run in runs.values()),
        "Area (m²)": as_given(run.scenario.spacecraft.srp_area_m2 for run in runs.values()),
    }
    satellites |= words.headed({key: cells for key, cells in facts.records(summaries).items() if key in keys})
    if summary.get("exit_probability") is not None:
        satellites["Exit probability"] = [words.probability_text(each["exit_probability"]) for each in summaries]
    by_pair = facts.records(summary["pairs"])
    pairs = under_headings(
        by_pair,
        satellite="Satellite",
        other="Other",
        min_distance_km="Minimum distance (km)",
        closest_day="Closest on day",
        max_distance_km="Maximum distance (km)",
        furthest_day="Furthest on day",
    )
    if "min_radial_normal_km" in by_pair:  # Earlier releases did not measure it.
        pairs |= under_headings(
            by_pair, min_radial_normal_km="Minimum radial-normal (km)", min_radial_normal_day="On day"
        )
    risk = facts.risk(scenario, summary)
    flights = [run._flight for run in runs.values()]
    with default_style():
        parts: list[Part] = [
            ("", satellites),
            *([("", Facts(risk))] if risk else []),
            ("Separations", plots.fleet_figure(scenario, flights, separations, titled=False)),
            ("", f"{plots.FLEET_KEY} {_RADIAL_NORMAL}"),
            ("", pairs),
            *inputs.input_parts(scenario, inputs.origin({**summaries[0], **summary})),
        ]
        return page(
            summary["name"],
            " ".join([*words.losses({name: run.summary for name, run in runs.items()}), summary["verdict"]]),
            summary["distances_kept"] and all(map(words.went_well, summaries)),
            parts,
            subtitle=subtitle(f"Fleet of {len(runs)}", scenario, summary["days"]),
            caution=any(map(words.needs_attention, [summary, *summaries])),
        )
