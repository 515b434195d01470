"""Relocations, a collocated fleet, a lifetime budget and the longest coasts."""

from collections.abc import Iterator
from typing import Any

from common import kept, table, wants_quick

import geo_mpc

MOVES = (("chemical", 106.0, 22), ("electric", 24.2, 40))  # The case, the new longitude and the days allowed.


def move_rows(hold_days: float) -> Iterator[dict[str, Any]]:
    for name, longitude_deg, days in MOVES:
        scenario = geo_mpc.load_scenario(name)
        summary = geo_mpc.relocate(scenario, to_longitude_deg=longitude_deg, days=days, hold_days=hold_days).summary
        yield {
            "Move": f"`{name}` to {longitude_deg:g}°E in {days} days",
            "To the deadline, m/s": summary["move_delta_v_mps"],
            "With the hold, m/s": summary["delta_v_mps"],
            "Box and rules": kept(summary),
        }


def fleet_row(days: float) -> dict[str, Any]:
    fleet = geo_mpc.collocate(geo_mpc.load_scenario("electric_fleet", {"mission.days": days})).summary
    lone = geo_mpc.simulate(geo_mpc.load_scenario("electric", {"mission.days": days})).summary
    return {
        "Least distance, km": fleet["min_distance_km"],
        "Greatest, km": fleet["max_distance_km"],
        "Times a lone satellite's propellant": fleet["mean_propellant_kg"] / lone["propellant_kg"],
        "Verdict": fleet["verdict"],
    }


def budget_row(years: float) -> dict[str, Any]:
    scenario = geo_mpc.load_scenario("electric")
    budget = geo_mpc.budget(scenario, years=years).summary
    run = geo_mpc.simulate(geo_mpc.load_scenario(scenario, {"mission.days": 365.25 * years})).summary
    return {
        "Budget, kg": budget["propellant_kg"],
        "Disposal, kg": budget["disposal_kg"],
        "Run, kg": run["propellant_kg"],
        "Run's box and rules": kept(run),
    }


def coast_rows() -> Iterator[dict[str, Any]]:
    for name in ("chemical", "electric"):
        summary = geo_mpc.longest_coast(geo_mpc.load_scenario(name)).summary
        yield {
            "Case": f"`{name}`",
            "Days": summary["days"],
            "m/s": summary["delta_v_mps"],
            "Free drift, days": summary["free_drift_days"],
            "Box and rules": kept(summary),
        }


def main() -> None:
    hold_days, fleet_days, years = (2, 10, 0.25) if wants_quick(__doc__) else (30, 365, 15)
    table("Relocations", f"Each is followed by {hold_days} days in the new box.", move_rows(hold_days))
    table("Collocation", f"`electric_fleet` for {fleet_days} days.", [fleet_row(fleet_days)])
    table("Budget", f"`electric` for {years} years, estimated and flown.", [budget_row(years)])
    table("Longest coasts", "With the default burn window.", coast_rows())


if __name__ == "__main__":
    main()
