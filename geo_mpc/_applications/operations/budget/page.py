"""The report of a budget, drawn from what its folder holds."""

from collections.abc import Mapping
from typing import Any

from geo_mpc._applications.operations.budget.plot import budget_figure, shows_inclination
from geo_mpc._applications.operations.budget.summary import is_ok
from geo_mpc._core.markup import Numeral
from geo_mpc._reports import facts, inputs, words
from geo_mpc._reports.plots.style import default_style
from geo_mpc._reports.report import Links, Part, page, under_headings
from geo_mpc._scenario.description import station_text
from geo_mpc._scenario.scenario import Scenario

Table = Mapping[str, Any]
_YEARS = "A year's propellant and delta-v leave out the disposal; its mass and tank do not."
_STOP = (
    "Both lives have the same propellant: the tank's or, with no tank, what the controlled life needs. A life ends "
    "when only the reserve is left, or when the figure of eight outgrows a box that is held at every instant. Past the "
    "budget's last year, station keeping goes on at its mean rate. An empty entry is over 30 years past that."
)
_BY_GEOMETRY = (
    "In this budget a canted thruster is shared between north-south and east-west as the squares of its normal and "
    "along-track components. Make the budget again to split it by cause."
)


def budget_page(scenario: Scenario, columns: Table, summary: Table, flown: Table, links: Links) -> str:
    """`flown` is the summary of the simulated days. A folder from an earlier release lacks some keys."""
    years = under_headings(
        {**columns, "start_utc": [Numeral(start[:10]) for start in columns["start_utc"]]},
        year="Year",
        start_utc="From",
        source="Source",
        delta_v_mps="Delta-v (m/s)",
        propellant_kg="Propellant (kg)",
        north_south_kg="North-south (kg)",
        east_west_kg="East-west (kg)",
        relocation_kg="Moves (kg)",
        end_mass_kg="End mass (kg)",
        left_in_tank_kg="In the tank (kg)",
    )
    if shows_inclination(columns):
        years["End inclination (°)"] = columns["end_inclination_deg"]
    if summary.get("extras"):
        years["Extra lines (kg)"] = columns["extra_kg"]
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
            ("", years),
            ("", _YEARS),
            ("By thruster, with the disposal", thrusters),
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


def _causes(summary: Table) -> Table:
    names = {
        "north_south": "North-south",
        "east_west": "East-west",
        "relocation": "Moves",
        "disposal": f"Disposal, {summary['disposal_height_km']:.0f} km up",
    }
    rows = [(name, summary[f"{key}_kg"], summary[f"{key}_mps"]) for key, name in names.items()]
    for line in summary.get("extras", ()):
        rows.insert(-1, (_extra_label(line), line["propellant_kg"], line["delta_v_mps"]))
    rows.append(("All that is burnt", summary["total_kg"], summary["delta_v_mps"] + summary["disposal_mps"]))
    if "required_kg" in summary:
        rows.append((f"Margin, {summary['margin_percent']:g}%", summary["margin_kg"], None))
        rows.append(("Residuals", summary["residuals_kg"], None))
        rows.append(("Required in the tank", summary["required_kg"], None))
    return dict(zip(("Cause", "Propellant (kg)", "Delta-v (m/s)"), map(list, zip(*rows, strict=True)), strict=True))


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
