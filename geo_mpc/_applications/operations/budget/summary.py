"""The summary of a budget, with its verdict."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from geo_mpc._applications.operations.budget.accounts import Accounts
from geo_mpc._applications.operations.budget.disposal import raising_mps
from geo_mpc._applications.operations.budget.ledger import EXTRA
from geo_mpc._applications.operations.budget.life import MAX_YEARS, outgrown_at_s
from geo_mpc._applications.operations.budget.tank import Consumption, Reserves
from geo_mpc._applications.operations.shared import day_utc
from geo_mpc._applications.runs.run import Run
from geo_mpc._core.constants import DAY_S, YEAR_DAYS, YEAR_S
from geo_mpc._physics.state import STATE
from geo_mpc._reports.words import needs_attention
from geo_mpc._scenario.scenario import FORMAT_VERSION, Scenario
from geo_mpc._scenario.tanks import Supply

_CAUSES = ("north_south", "east_west", "relocation", "disposal", "extra")
_CANTED = 1.05  # The verdict explains a disposal whose delta-v is more than this multiple of its along-track part.
UNLIKE_A_RUN = (
    "A year here usually costs more than a one-year run of the same scenario. A run may end at the edge of the box, "
    "which saves up to the latitude half-width times the orbital speed, whereas a life can make that saving only once. "
    "The years also differ from each other, because the mass falls and the Moon's 18.6-year cycle changes the drift of "
    "the inclination."
)
Keys = dict[str, Any]


def budget_summary(
    accounts: Accounts, controlled: Accounts | None, reserves: Reserves, columns: Mapping[str, Any], run: Run
) -> Keys:
    """`controlled` is the same life with north-south control to its end, if this one stops it."""
    life = accounts.life
    scenario = life.scenario
    estimate = accounts.estimate
    flown = run.summary

    def total(key: str) -> float | None:
        return None if np.isnan(columns[key]).any() else float(columns[key].sum())

    life_kg = float(columns["propellant_kg"].sum())
    total_kg = life_kg + float(columns["disposal_kg"].sum())
    tank, tank_words = _tanks(accounts, reserves)
    stop, stop_words = _stop(accounts, controlled, reserves)
    held = flown["in_box"] and math.isinf(estimate.exit_s)
    summary = {
        "format_version": FORMAT_VERSION,
        "name": scenario.name,
        "kind": "budget",
        "start_utc": str(scenario.epoch),
        "years": scenario.mission.days / YEAR_DAYS,
        "simulated_days": flown["days"],
        "calibration": estimate.calibration,
        "moves": [
            {"start_day": m.start_s / DAY_S, "to_longitude_deg": m.longitude_deg, "days": m.days} for m in life.moves
        ],
        "extras": _extra_lines(accounts),
        "delta_v_mps": total("delta_v_mps"),
        "propellant_kg": life_kg,
        **{f"{key}_{unit}": total(f"{key}_{unit}") for key in _CAUSES for unit in ("kg", "mps")},
        "total_kg": total_kg,
        "start_loss_kg": float(accounts.ledger.start_loss_kg.sum()),
        "margin_percent": 100 * reserves.margin,
        "margin_kg": reserves.margin * total_kg,
        "residuals_kg": reserves.residuals_kg,
        "required_kg": reserves.required_kg(total_kg),
        "disposal_height_km": accounts.disposal_height_m / 1e3,
        "disposal_eccentricity": accounts.disposal_eccentricity,
        "disposal_raise_mps": raising_mps(accounts.disposal_height_m, accounts.disposal_eccentricity),
        "in_box": held and math.isinf(estimate.outgrown_s),
        "rules_kept": flown["rules_kept"],
        "can_dispose": accounts.disposal is not None,
        "box_outgrown_utc": _date(scenario, estimate.outgrown_s),
        **tank,
        **stop,
    }
    sentences = [_cost_words(summary), tank_words, stop_words]
    if not run.ok or needs_attention(flown):
        sentences.append(f"In the simulated days: {flown['verdict']}")
    if summary["box_outgrown_utc"]:
        sentences.append(
            f"From {summary['box_outgrown_utc']} the figure of eight leaves too little of a box of "
            f"±{scenario.station.longitude_half_width_deg:g}° at every instant, so later years are costed with the "
            'box held at the nodes. Widen it, or set station.longitude_at to "nodes" or "daily_mean".'
        )
    if math.isfinite(estimate.exit_s):
        sentences.append(f"No plan holds the box on {day_utc(scenario, estimate.exit_s)}.")
    if not held:
        sentences.append("These figures therefore do not describe a life on station.")
    thruster_keys = ("propellant_kg", "firing_hours", "starts")
    return summary | {
        "verdict": " ".join(filter(None, sentences)),
        "basis": _basis(flown["days"], scenario.mission.days, estimate.calibration),
        "disposal_basis": _disposal_basis(accounts, summary),
        "thrusters": {t.name: {key: total(f"{key}.{t.name}") for key in thruster_keys} for t in scenario.thrusters},
    }


def _date(scenario: Scenario, time_s: float) -> str | None:
    return day_utc(scenario, time_s) if math.isfinite(time_s) else None


def _cost_words(summary: Keys) -> str:
    words = f"{summary['years']:g} years require {summary['propellant_kg']:.5g} kg"
    if not summary["can_dispose"]:
        words += ". No thruster pushes east for disposal."
    elif summary["disposal_mps"] > _CANTED * summary["disposal_raise_mps"]:
        words += (
            f", and disposal {summary['disposal_kg']:.4g} kg more: its raise of {summary['disposal_raise_mps']:.1f} "
            f"m/s takes {summary['disposal_mps']:.1f} m/s of canted thrust."
        )
    else:
        words += f", and disposal {summary['disposal_kg']:.4g} kg more."
    if summary["required_kg"] > summary["total_kg"]:
        tanks = "tanks" if len(summary.get("tanks", ())) > 1 else "tank"
        words += f" With the margin and residuals, the {tanks} must hold {summary['required_kg']:.5g} kg."
    return words


def _tanks(accounts: Accounts, reserves: Reserves) -> tuple[Keys, str]:
    """The keys of each tank. The summary's own dates are those of the tank that runs out first."""
    scenario = accounts.life.scenario
    if not accounts.by_tank:
        words = "For the date when the tank is empty, set spacecraft.propellant_kg."
        return {"tank_lasts": True, "reserve_utc": None, "tank_empty_utc": None}, words
    found = {tank.name: _tank(tank, own, reserves.of_tank(scenario, tank)) for tank, own in accounts.by_tank.items()}
    tanks = {name: keys for name, (keys, _) in found.items()}
    summary: Keys = {"tank_lasts": all(keys["tank_lasts"] for keys in tanks.values())}
    for key in ("reserve_utc", "tank_empty_utc"):
        summary[key] = min((keys[key] for keys in tanks.values() if keys[key]), default=None)
    if scenario.spacecraft.tanks:
        summary["tanks"] = tanks
    return summary, " ".join(words for _, words in found.values())


def _tank(tank: Supply, consumption: Consumption, reserves: Reserves) -> tuple[Keys, str]:
    """When only the reserve is left, and when the tank is empty if the satellite stays on station instead."""
    scenario = consumption.scenario
    reserve = _date(scenario, consumption.reserve_at_s(reserves.usable_kg(tank.propellant_kg)))
    empty = _date(scenario, consumption.used_at_s(tank.propellant_kg - reserves.residuals_kg))
    required_kg = reserves.required_kg(consumption.total_kg)
    spare_kg = tank.propellant_kg - required_kg
    subject = "T" + tank.label[1:]
    if spare_kg < 0:
        words = f"{subject} is {-spare_kg:.4g} kg short"
        uses = {"disposal": consumption.disposal_kg, "margin": reserves.margin, "residuals": reserves.residuals_kg}
        if kept := [use for use, amount in uses.items() if amount]:
            listed = " and ".join(filter(None, [", ".join(kept[:-1]), kept[-1]]))
            words += f": only the reserve for {listed} is left on {reserve}"
        words += f", and it would be empty on {empty}." if empty else "."
    else:
        words = f"{subject} lasts, with {spare_kg:.4g} kg to spare"
        words += f"; at the mean rate of use, staying on station would empty it on about {empty}." if empty else "."
    keys = {
        "loaded_kg": tank.propellant_kg,
        "total_kg": consumption.total_kg,
        "required_kg": required_kg,
        "tank_lasts": spare_kg >= 0,
        "reserve_utc": reserve,
        "tank_empty_utc": empty,
    }
    return keys, words


def _end_of_propellant_s(accounts: Accounts, reserves: Reserves) -> float:
    """When the first tank is down to its reserve."""
    scenario = accounts.life.scenario
    return min(
        own.reserve_at_s(reserves.of_tank(scenario, tank).usable_kg(tank.propellant_kg))
        for tank, own in accounts.by_tank.items()
    )


def _extra_lines(accounts: Accounts) -> list[Keys]:
    ledger = accounts.ledger
    return [
        line._asdict()
        | {
            "delta_v_mps": float(ledger.entries.delta_v_mps[ledger.entries.purpose == EXTRA + k].sum()),
            "propellant_kg": float(ledger.propellant_kg[ledger.entries.purpose == EXTRA + k].sum()),
        }
        for k, line in enumerate(accounts.life.extras)
    ]


def _stop(accounts: Accounts, controlled: Accounts | None, reserves: Reserves) -> tuple[Keys, str]:
    """How much longer the life is on the same propellant: that in the tanks, or what the controlled life needs."""
    if controlled is None:
        return {"north_south_stop": None}, ""
    life = accounts.life
    scenario = life.scenario
    end_s = scenario.duration_s
    if accounts.by_tank:
        controlled_s = _end_of_propellant_s(controlled, reserves)
        propellant_s = _end_of_propellant_s(accounts, reserves)
    else:
        controlled_s = end_s
        propellant_s = accounts.consumption.reserve_at_s(controlled.consumption.total_kg)
    if controlled_s <= life.stop_s:
        propellant_s = controlled_s
    last_s = end_s + MAX_YEARS * YEAR_S
    outgrown_s = accounts.estimate.outgrown_s
    if math.isinf(outgrown_s) and propellant_s > end_s:
        inclination = accounts.estimate.offsets[-1, STATE.inclination]
        outgrown_s = outgrown_at_s(life.at(end_s), end_s, min(propellant_s, last_s), inclination)
    stopped_s = min(propellant_s, outgrown_s)

    def gain_years(time_s: float) -> float | None:
        return (time_s - controlled_s) / YEAR_S if max(time_s, controlled_s) < math.inf else None

    def gain_words(time_s: float) -> str:
        years = (min(time_s, last_s) - controlled_s) / YEAR_S
        return f"{'over ' if math.isinf(time_s) else ''}{abs(years):.3g} years {'more' if years >= 0 else 'less'}"

    saved_kg = controlled.consumption.total_kg - accounts.consumption.total_kg
    words = f"Stopping north-south control on {day_utc(scenario, life.stop_s)} saves {saved_kg:.4g} kg"
    if controlled_s <= life.stop_s:
        words += ", but does not extend the life, because a tank is down to its reserve before then."
    elif math.isinf(controlled_s):
        words += f". Even with control, the tank would last over {MAX_YEARS:g} years past the life."
    elif outgrown_s < propellant_s:
        words += (
            f". The figure of eight ends the life in this box on {day_utc(scenario, outgrown_s)}, which gives "
            f"{gain_words(outgrown_s)} than with control; the propellant alone would give {gain_words(propellant_s)}."
        )
    else:
        words += f", and the same propellant then gives {gain_words(propellant_s)} of life."
    if len(accounts.by_tank) > 1:
        words += " Each life ends when its first tank is down to its reserve."
    if math.isfinite(controlled.estimate.exit_s):
        words += f" With control, no plan would hold the box on {day_utc(scenario, controlled.estimate.exit_s)}."
    keys = {
        "year": life.stop_s / YEAR_S,
        "stop_utc": day_utc(scenario, life.stop_s),
        "saved_kg": saved_kg,
        "controlled_end_utc": _date(scenario, controlled_s),
        "end_utc": _date(scenario, stopped_s),
        "ended_by": "figure of eight" if outgrown_s < propellant_s else "propellant",
        "life_gained_years": gain_years(stopped_s),
        "propellant_gained_years": gain_years(propellant_s),
    }
    return {"north_south_stop": keys}, words


def _basis(flown_days: float, days: float, calibration: float | None) -> str:
    words = f"The first {flown_days:.5g} days of station keeping are simulated in closed loop. "
    if flown_days < days:
        scaled = f"multiplied by {calibration:.4f} to match the simulated days" if calibration else "uncalibrated"
        words += f"The rest is estimated by the planner's linear programme with the full forces ({scaled}). "
    return words + (
        "Any moves are estimated by the linear programme, and the disposal by the IADC's formula. East-west is the "
        "propellant that the same life would use with latitude free, and north-south is the rest of station keeping."
    )


def _disposal_basis(accounts: Accounts, summary: Keys) -> str:
    words = (
        f"The disposal puts the perigee {summary['disposal_height_km']:.0f} km above the geostationary radius. That "
        f"takes {raising_mps(accounts.disposal_height_m, 0.0):.1f} m/s along the track from a circular orbit, and "
        f"{summary['disposal_raise_mps']:.1f} m/s with an eccentricity of {summary['disposal_eccentricity']:.2g}."
    )
    if accounts.disposal is None or summary["disposal_mps"] <= _CANTED * summary["disposal_raise_mps"]:
        return words
    names = " and ".join(accounts.life.scenario.thrusters[k].name for k in accounts.disposal.thruster)
    return (
        f"{words} Only {summary['disposal_raise_mps'] / summary['disposal_mps']:.1%} of the thrust of {names} is along "
        f"the track, and the rest cancels over each orbit, so the disposal uses {summary['disposal_mps']:.1f} m/s."
    )


def is_ok(summary: Mapping[str, Any]) -> bool:
    return all(summary[key] for key in ("in_box", "rules_kept", "can_dispose", "tank_lasts"))
