"""The report of a budget, which needs only the files in its folder."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from geo_mpc._applications.operations.budget.plot import budget_figure, shows_inclination
from geo_mpc._applications.operations.budget.summary import UNLIKE_A_RUN, is_ok
from geo_mpc._core.markup import Numeral
from geo_mpc._reports import facts, inputs, words
from geo_mpc._reports.plots.style import default_style
from geo_mpc._reports.report import Links, Listing, Part, page, under_headings
from geo_mpc._scenario.description import station_text
from geo_mpc._scenario.scenario import Scenario

Table = Mapping[str, Any]
_YEARS = (
    "The disposal is left out of each year's propellant and delta-v, but not out of the last mass and tank contents."
)
_SUMMED_BY_YEAR = (
    "Delta-v (m/s)",
    "Propellant (kg)",
    "North-south (kg)",
    "East-west (kg)",
    "Moves (kg)",
    "Extra lines (kg)",
)
_STOP = (
    "The lives with and without control are compared on the same propellant: that in the tanks or, if none is stated, "
    "that which the controlled life needs. A life ends when a tank is down to its reserve, or when the figure of eight "
    "outgrows a box that applies at every instant. After the budget's last year, station keeping continues at its mean "
    "rate. An empty entry means more than 30 years after that."
)
_BY_GEOMETRY = (
    "In this budget a canted thruster is shared between north-south and east-west as the squares of its normal and "
    "along-track components. Make the budget again to split it by cause."
)


def budget_page(scenario: Scenario, columns: Table, summary: Table, flown: Table, links: Links) -> str:
    """`flown` is the summary of the simulated days. A folder from an earlier release lacks some keys."""
    years = under_headings(
        {"extra_kg": None, **columns, "start_utc": [Numeral(start[:10]) for start in columns["start_utc"]]},
        year="Year",
        start_utc="From",
        source="Source",
        delta_v_mps="Delta-v (m/s)",
        propellant_kg="Propellant (kg)",
        north_south_kg="North-south (kg)",
        east_west_kg="East-west (kg)",
        relocation_kg="Moves (kg)",
        extra_kg="Extra lines (kg)",
        end_mass_kg="End mass (kg)",
        left_in_tank_kg="In the tank (kg)",
    )
    years["End mass (kg)"] = [Numeral(f"{mass_kg:.1f}") for mass_kg in columns["end_mass_kg"]]
    if shows_inclination(columns):
        years["End inclination (°)"] = columns["end_inclination_deg"]
    if not summary.get("extras"):
        del years["Extra lines (kg)"]
    for tank in scenario.spacecraft.tanks or ():
        years[f"{tank.name} left (kg)"] = columns[f"left_in_tank_kg.{tank.name}"]
    if not summary["moves"]:
        del years["Moves (kg)"]
    if scenario.spacecraft.propellant_kg is None:
        del years["In the tank (kg)"]
    thrusters = {"Thruster": list(summary["thrusters"])} | words.headed(facts.records(summary["thrusters"].values()))
    simulated = {"Run": [links.to_run("simulated", "simulated")]}
    simulated |= words.headed({key: [flown[key]] for key in ("days", "delta_v_mps", "propellant_kg", "verdict")})
    moves = [
        f"to {words.longitude_text(move['to_longitude_deg'])} in {move['days']:g} days, from day {move['start_day']:g}"
        for move in summary["moves"]
    ]
    life = f"{summary['years']:g} years from {summary['start_utc'][:10]}"
    more = {"Mission": life, "Moves": "; ".join(moves) or "none"} | inputs.origin({**flown, **summary})
    with default_style():
        parts: list[Part] = [
            ("", _causes(summary)),
            ("", summary["basis"]),
            *_explanations(summary),
            ("By year", budget_figure(scenario, columns, summary, titled=False)),
            ("", _with_total(years, _SUMMED_BY_YEAR)),
            ("", f"{_YEARS} {UNLIKE_A_RUN}"),
            ("By thruster, with the disposal", _with_total(thrusters, thrusters)),
            ("The simulated days", simulated),
            *inputs.input_parts(scenario, more),
        ]
        return page(
            summary["name"],
            summary["verdict"],
            is_ok(summary),
            parts,
            subtitle=f"Propellant budget · {station_text(scenario.station)} · {life}",
            caution=words.needs_attention(flown),
        )


def _causes(summary: Table) -> Listing:
    names = {
        "north_south": "North-south",
        "east_west": "East-west",
        "relocation": "Moves",
        "disposal": f"Disposal, {summary['disposal_height_km']:.0f} km above GEO",
    }
    rows = [(name, summary[f"{key}_kg"], summary[f"{key}_mps"]) for key, name in names.items()]
    for line in summary.get("extras", ()):
        rows.insert(-1, (_extra_label(line), line["propellant_kg"], line["delta_v_mps"]))
    totals = [len(rows)]
    rows.append(("Total used", summary["total_kg"], summary["delta_v_mps"] + summary["disposal_mps"]))
    if "required_kg" in summary:
        rows.append((f"Margin, {summary['margin_percent']:g}%", summary["margin_kg"], None))
        rows.append(("Residuals", summary["residuals_kg"], None))
        totals.append(len(rows))
        rows.append(("Total to be loaded", summary["required_kg"], None))
    columns = zip(("Cause", "Propellant (kg)", "Delta-v (m/s)"), zip(*rows, strict=True), strict=True)
    return Listing(dict(columns), totals, close=False)


def _with_total(table: Table, summed: Collection[str]) -> Listing:
    """The table with a last row that sums the named columns. The sum of a column that has a gap is left empty."""
    first, *others = table
    columns = {first: [*table[first], "Total"]}
    for heading in others:
        cells = list(table[heading])
        total = sum(math.nan if cell is None else cell for cell in cells) if heading in summed else ""
        columns[heading] = [*cells, total]
    return Listing(columns, totals=[-1], close=False)


def _extra_label(line: Table) -> str:
    return f"{line['name']}, {line['mps_per_year']:g} m/s a year on {line['thruster']} at {line['isp_s']:g} s"


def _with_dates(keys: Table) -> Table:
    return {key: Numeral(value) if key.endswith("_utc") and value else value for key, value in keys.items()}


def _tank_table(summary: Table) -> Table:
    tanks = summary["tanks"]
    return {"Tank": list(tanks)} | under_headings(
        facts.records(map(_with_dates, tanks.values())),
        loaded_kg="Loaded (kg)",
        total_kg="Used (kg)",
        required_kg="Required (kg)",
        reserve_utc="Down to its reserve",
        tank_empty_utc="Empty",
    )


def _explanations(summary: Table) -> list[Part]:
    if "disposal_basis" not in summary:
        return [("", _BY_GEOMETRY)]
    parts: list[Part] = []
    if summary.get("start_loss_kg"):
        parts.append(("", f"The lines above include {summary['start_loss_kg']:.4g} kg lost at thruster starts."))
    if "tanks" in summary:
        parts.append(("By tank", _tank_table(summary)))
    parts.append(("Disposal", summary["disposal_basis"]))
    if stop := summary["north_south_stop"]:
        table = under_headings(
            facts.records([_with_dates(stop)]),
            stop_utc="Stops on",
            saved_kg="Saved (kg)",
            controlled_end_utc="Life ends, with control",
            end_utc="Life ends, without",
            ended_by="Ended by",
            life_gained_years="Life gained (years)",
            propellant_gained_years="By propellant alone (years)",
        )
        parts += [("Stopping north-south control", table), ("", _STOP)]
    return parts
