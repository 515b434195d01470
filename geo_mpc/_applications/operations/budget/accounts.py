"""The propellant of a whole life, for station keeping, moves, extra lines and disposal, in total and by year."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from geo_mpc._applications.operations.budget.disposal import disposal, disposal_eccentricity, disposal_height_m
from geo_mpc._applications.operations.budget.ledger import DISPOSAL, EXTRA, KEEPING, MOVING, Entries, Ledger
from geo_mpc._applications.operations.budget.life import Life, with_station
from geo_mpc._applications.operations.budget.lifetime import Estimate
from geo_mpc._applications.operations.budget.tank import Consumption
from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S, HOUR_S, YEAR_DAYS, YEAR_S
from geo_mpc._physics.state import STATE, inclination_deg
from geo_mpc._scenario.tanks import loaded_kg, supplies

_ROUNDING = 1e-9


class Accounts:
    def __init__(self, life: Life, estimate: Estimate, fixed: Sequence[Entries]) -> None:
        """`fixed` has the entries that are known before station keeping is estimated: the moves and extra lines."""
        self.life = life
        self.estimate = estimate
        scenario = life.scenario
        end_s = scenario.duration_s
        parts = [*estimate.parts, *fixed]
        on_station = Ledger(scenario, parts)
        mass_kg = on_station.mass_kg

        last = with_station(scenario, longitude_at="nodes") if estimate.outgrown_s < end_s else scenario
        last_year = estimate.offsets[estimate.times_s >= end_s - YEAR_S, STATE.eccentricity]
        reached = float(np.hypot(*last_year.T).max())
        self.disposal_height_m = disposal_height_m(scenario, mass_kg)
        self.disposal_eccentricity = disposal_eccentricity(last, mass_kg, reached)
        self.disposal = disposal(last, end_s, mass_kg, self.disposal_height_m, reached)

        self.ledger = Ledger(scenario, [*parts, self.disposal]) if self.disposal else on_station
        since_s = life.stop_s if life.stop_s < end_s else 0.0
        self.consumption = Consumption(scenario, self.ledger, since_s)
        self.by_tank = {tank: Consumption(scenario, self.ledger, since_s, tank) for tank in supplies(scenario)}

    def by_year(self, east_west: Entries, flown_s: float) -> dict[str, Any]:
        """The columns of results.csv."""
        scenario = self.life.scenario
        ledger = self.ledger
        entries = ledger.entries
        count = math.ceil(scenario.mission.days / YEAR_DAYS - 1e-9)
        edges_s = np.append(np.arange(count) * YEAR_S, scenario.duration_s)

        def yearly(values: Array, times_s: Array = entries.time_s) -> Array:
            return np.bincount(np.minimum(times_s // YEAR_S, count - 1).astype(int), values, count).astype(float)

        def by_cause(unit: str, values: Array, east_west_values: Array) -> dict[str, Array]:
            keeping = yearly(values * (entries.purpose == KEEPING))
            # East-west comes from another solution, whose burns may fall in other years, so the total caps it.
            part = np.minimum(yearly(east_west_values, east_west.time_s), keeping)
            part = np.where(np.isclose(part, keeping, rtol=_ROUNDING, atol=0), keeping, part)
            return {
                f"north_south_{unit}": keeping - part,
                f"east_west_{unit}": part,
                f"relocation_{unit}": yearly(values * (entries.purpose == MOVING)),
                f"disposal_{unit}": yearly(values * (entries.purpose == DISPOSAL)),
                f"extra_{unit}": yearly(values * (entries.purpose >= EXTRA)),
            }

        days = np.diff(edges_s) / DAY_S
        flown_days = np.diff(np.minimum(edges_s, flown_s)) / DAY_S
        sources = np.select([flown_days >= days, flown_days >= 1], ["simulated", "both"], "estimated")
        used_kg = yearly(ledger.propellant_kg).cumsum()
        tank_kg = loaded_kg(scenario)
        columns = {
            "year": np.arange(1, count + 1),
            "start_utc": scenario.epoch.iso(edges_s[:-1]),
            "days": days,
            "source": sources.tolist(),
            "delta_v_mps": yearly(entries.delta_v_mps * (entries.purpose != DISPOSAL)),
            "propellant_kg": yearly(ledger.propellant_kg * (entries.purpose != DISPOSAL)),
            **by_cause("kg", ledger.propellant_kg, ledger.share_kg(east_west)),
            **by_cause("mps", entries.delta_v_mps, east_west.delta_v_mps),
            "end_mass_kg": scenario.spacecraft.mass_kg - used_kg,
            "left_in_tank_kg": (np.nan if tank_kg is None else tank_kg) - used_kg,
        }
        for tank in (tank for tank in self.by_tank if tank.name):
            is_fed = tank.feeds(thruster.name for thruster in scenario.thrusters)[entries.thruster]
            drawn_kg = yearly(ledger.propellant_kg * is_fed).cumsum()
            columns[f"left_in_tank_kg.{tank.name}"] = tank.propellant_kg - drawn_kg
        for k, thruster in enumerate(scenario.thrusters):
            own = entries.thruster == k
            columns[f"propellant_kg.{thruster.name}"] = yearly(ledger.propellant_kg * own)
            columns[f"firing_hours.{thruster.name}"] = yearly(ledger.firing_s / HOUR_S * own)
            columns[f"starts.{thruster.name}"] = yearly(entries.starts * own).round()
        plane = self.estimate.at(edges_s[1:])[:, STATE.inclination]
        columns["end_inclination_deg"] = inclination_deg(np.hypot(*plane.T))
        return columns
