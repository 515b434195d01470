"""The report pages of a move, a fleet and a budget."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from geo_mpc._loop.flight import Flight
from geo_mpc._loop.verdict import Verdict
from geo_mpc._operations import plots
from geo_mpc._output import facts
from geo_mpc._output.plots import figures
from geo_mpc._output.report import Part, page

Table = Mapping[str, Any]
_TRADE = (
    "These are estimates from the planner's linear programme, which may throttle, and are not flown. Each is the cost "
    "beyond that of staying at the old slot. Two impulses is Ingraham's (2013) phasing formula, for two-body motion."
)
_CANTED = (
    "A canted thruster serves both purposes at once, and is shared between them as the squares of its normal and "
    "along-track components. A year's propellant and delta-v leave out the disposal; its mass and tank do not."
)


def move_page(flight: Flight, verdict: Verdict, summary: Table, trade: Table) -> str:
    move = _headed(
        {key: [value] for key, value in summary.items()},
        from_longitude_deg="From (°E)",
        to_longitude_deg="To (°E)",
        deadline_day="Deadline (day)",
        arrived_day="In the box from day",
        move_delta_v_mps="Delta-v on the way (m/s)",
        move_propellant_kg="Propellant on the way (kg)",
    )
    options = _headed(
        trade,
        days="Days allowed",
        possible="Can be met",
        extra_delta_v_mps="Extra delta-v (m/s)",
        extra_propellant_kg="Extra propellant (kg)",
        phasing_mps="Two impulses (m/s)",
    )
    with _default_style():
        parts: list[Part] = [("", facts.results(flight, summary)), ("The move", move), ("", plots.move_figure(flight))]
        if verdict.excursions:
            parts.append(("Exits from the box", facts.excursions(flight, verdict)))
        if verdict.violations:
            parts.append(("Broken rules", facts.violations(flight, verdict)))
        parts += [("Delta-v against days", plots.trade_figure(trade, summary)), ("", options), ("", _TRADE)]
        if flight.burns:
            parts += [("Thrust", figures.thrust_and_propellant(flight)), ("", facts.thrusters(flight, summary))]
        parts.append(("Scenario", facts.setting(flight, summary)))
        return page(summary["name"], summary["verdict"], summary["in_box"] and summary["rules_kept"], parts)


def fleet_page(summary: Table, ok: bool, plot: Callable[[], Figure]) -> str:
    satellites = {"Satellite": list(summary["satellites"])} | _headed(
        _columns(summary["satellites"].values()),
        delta_v_mps="Delta-v (m/s)",
        propellant_kg="Propellant (kg)",
        burns="Burns",
        in_box="In the box",
        rules_kept="Rules kept",
        folder="Run folder",
    )
    pairs = _headed(
        _columns(summary["pairs"]),
        satellite="Satellite",
        other="Other",
        min_distance_km="Least (km)",
        closest_day="On day",
        max_distance_km="Greatest (km)",
        furthest_day="Reached on day",
    )
    with _default_style():
        return page(summary["name"], summary["verdict"], ok, [("", satellites), ("Separations", plot()), ("", pairs)])


def budget_page(columns: Table, summary: Table, ok: bool, plot: Callable[[], Figure]) -> str:
    keys = ("north_south", "east_west", "relocation", "disposal")
    purposes = {
        "Purpose": ["North-south", "East-west", "Moves", f"Disposal, {summary['disposal_height_km']:.0f} km up", "All"],
        "Propellant (kg)": [*(summary[f"{key}_kg"] for key in keys), summary["total_kg"]],
        "Delta-v (m/s)": [*(summary[f"{key}_mps"] for key in keys), summary["delta_v_mps"] + summary["disposal_mps"]],
    }
    years = _headed(
        {
            **columns,
            "start_utc": [start[:10].replace("-", "\N{NON-BREAKING HYPHEN}") for start in columns["start_utc"]],
        },
        year="Year",
        start_utc="From",
        source="Source",
        delta_v_mps="Delta-v (m/s)",
        propellant_kg="Propellant (kg)",
        north_south_kg="North-south",
        east_west_kg="East-west",
        relocation_kg="Moves",
        end_mass_kg="End mass (kg)",
        left_in_tank_kg="In the tank (kg)",
    )
    thrusters = {"Thruster": list(summary["thrusters"])} | _headed(
        _columns(summary["thrusters"].values()),
        propellant_kg="Propellant (kg)",
        firing_hours="Firing hours",
        starts="Starts",
    )
    with _default_style():
        parts: list[Part] = [("", purposes), ("", summary["basis"]), ("By year", plot()), ("", years), ("", _CANTED)]
        return page(summary["name"], summary["verdict"], ok, [*parts, ("By thruster, with the disposal", thrusters)])


def access_page(summary: Table, ok: bool, statistics: Table, plot: Callable[[], Figure]) -> str:
    table = _headed(
        statistics,
        station="Station",
        covered_fraction="Part in view",
        gaps="Gaps",
        longest_gap_s="Longest gap (s)",
        mean_gap_s="Mean gap (s)",
        time_average_gap_s="Time-average gap (s)",
        min_elevation_deg="Lowest (°)",
        max_elevation_deg="Highest (°)",
    )
    with _default_style():
        return page(summary["name"], summary["verdict"], ok, [("Ground stations", table), ("", plot())])


def _columns(rows: Any) -> Table:
    return {key: [row[key] for row in rows] for key in next(iter(rows))}


def _headed(columns: Table, **headings: str) -> dict[str, Any]:
    return {heading: columns[key] for key, heading in headings.items()}


def _default_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context({k: v for k, v in matplotlib.rcParamsDefault.items() if not k.startswith("backend")})
