"""Charts of the delta-v and the propellant of each thruster."""

import numpy as np

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._reports.charts.chart import Axis, Band, Bars, Note, Panel, limit_line
from geo_mpc._reports.charts.firing import (
    DELTA_V,
    PROPELLANT,
    accumulated,
    burns_by_thruster,
    say_if_idle,
    thruster_names,
)
from geo_mpc._reports.palette import colour
from geo_mpc._simulation.flight import Flight

COST_LABELS = {DELTA_V: "Delta-v (m/s)", PROPELLANT: "Propellant (kg)"}


def spent(flight: Flight, cost: int) -> tuple[Array, Array]:
    """Days, and a row for each thruster of its cumulative delta-v or propellant."""
    times_s = np.linspace(0, flight.duration_s, 1200)
    rows = [accumulated(burns, burns[:, cost], times_s) for burns in burns_by_thruster(flight)]
    return times_s / DAY_S, np.reshape(rows, (-1, len(times_s)))


def draw_spending(panel: Panel, flight: Flight, cost: int) -> None:
    """The running total, stacked by thruster."""
    days, rows = spent(flight, cost)
    total = rows[:, -1].sum()
    if total:
        below = np.zeros(len(days))
        for k in reversed(range(len(rows))):
            panel.add(Band(days, below, below + rows[k], colour(k)))
            below = below + rows[k]
        unit = "m/s" if cost == DELTA_V else "kg"
        panel.add(Note(days[-1], total, f"{total:.4g}\n{unit}" if total < 0.1 else f"{total:.4g} {unit}"))
    tank_kg = flight.scenario.spacecraft.propellant_kg
    if cost == PROPELLANT and tank_kg is not None and 0 < tank_kg <= 1.1 * total:
        panel.add(limit_line(days[[0, -1]], [tank_kg, tank_kg]), Note(0.0, 0.9 * tank_kg, "tank empty"))
    for tank, time_s in flight.tanks_empty_s.items() if cost == PROPELLANT and total else ():
        if tank.name:
            day = time_s / DAY_S
            panel.add(limit_line(np.array([day, day]), [0, total]), Note(day, 1.07 * total, f"no {tank.name}"))
    panel.y = Axis((0, 1.15 * total or 1), COST_LABELS[cost])
    say_if_idle(panel, burns_by_thruster(flight), (0, days[-1]))


def draw_shares(panel: Panel, flight: Flight) -> None:
    """A bar of delta-v for each thruster."""
    totals = [burns[:, DELTA_V].sum() for burns in burns_by_thruster(flight)]
    for k, total in enumerate(totals):
        panel.add(Bars([0, total, k - 0.35, k + 0.35], colour(k)), Note(total, k, f"{total:.3g}"))
    panel.x = Axis((0, 1.25 * max(totals, default=0) or 1), COST_LABELS[DELTA_V], max_steps=4)
    panel.y = Axis((max(len(totals), 1) - 0.4, -0.6), ticks=dict(enumerate(thruster_names(flight))), grid=False)
