"""Propellant over a life on station, by year, by cause and by thruster."""

import dataclasses
import math
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geo_mpc._applications.operations.budget.extras import checked_extras, extra_entries
from geo_mpc._applications.operations.budget.life import MAX_YEARS, Life, checked_moves, checked_stop_s
from geo_mpc._applications.operations.budget.summary import is_ok
from geo_mpc._applications.operations.budget.tank import Reserves
from geo_mpc._applications.operations.shared import part_of, require_on_station, with_gaps
from geo_mpc._applications.runs.run import Run
from geo_mpc._applications.runs.simulate import flown_s, require_thrusters, simulate
from geo_mpc._core.arguments import number
from geo_mpc._core.bundled import user_path
from geo_mpc._core.constants import DAY_S, YEAR_DAYS
from geo_mpc._core.errors import InputError
from geo_mpc._core.writing import whole_folder, write_csv, write_whole
from geo_mpc._reports.folder import write_summary
from geo_mpc._reports.report import Links
from geo_mpc._scenario.burn_table import committed_burns
from geo_mpc._scenario.loading import adjusted
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._scenario.tanks import UNLIMITED, loaded_kg
from geo_mpc._simulation.closed_loop import Progress

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def budget(
    scenario: Scenario,
    *,
    years: float = 15,
    simulated_days: float | None = None,
    moves: Iterable[tuple[float, float, float]] = (),
    extras: Iterable[tuple[str, float, str] | tuple[str, float, str, float]] = (),
    stop_north_south_year: float | None = None,
    margin_percent: float = 0.0,
    residuals_kg: float = 0.0,
    progress: Progress | None = None,
) -> "Budget":
    """Budget the propellant for a life on station, and for disposal after it.

    The first days are flown in closed loop, and the rest are estimated by the planner's long-horizon problem.
    The budget gives the propellant that the life requires, whether or not the tanks hold that much.

    Parameters
    ----------
    scenario : Scenario
        The satellite, its station and its start. Its ``mission.days`` is not used.
    years : float, default 15
        The life, in years of 365.25 days, up to 30.
    simulated_days : float, optional
        The days to fly in closed loop. The default is a year, or until north-south control stops if that is sooner.
    moves : list of (float, float, float), optional
        For each move, the years after the start, the new longitude in degrees east, and the days allowed.
    extras : list of tuple, optional
        Further lines, for delta-v that is not simulated, such as attitude control. Each has a name, the delta-v in
        m/s a year, and the thruster whose tank and specific impulse it uses. A fourth entry replaces that specific
        impulse, in seconds, as is usual for short pulses.
    stop_north_south_year : float, optional
        The years after the start from which latitude is free. The summary's ``north_south_stop`` then says by
        how much that extends the life.
    margin_percent : float, default 0
        A margin on the propellant for the life and the disposal, in per cent.
    residuals_kg : float, default 0
        The propellant that the tank cannot deliver, in kg. Several tanks share it in proportion to their loads.
    progress : callable, optional
        Called with the fraction that is done.

    Returns
    -------
    Budget
        The propellant by year, by cause and by thruster.

    Raises
    ------
    InputError
        If there are no thrusters, a move cannot be made in its days, or an argument cannot be used.
    SolverError
        If an optimiser gives no valid answer.

    Examples
    --------
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("chemical", {"spacecraft.propellant_kg": 40})
    >>> life = geo_mpc.budget(scenario, years=0.1, simulated_days=2, margin_percent=10, residuals_kg=3)
    >>> life.ok, round(life.summary["required_kg"] - 1.1 * life.summary["total_kg"], 6)
    (True, 3.0)
    """
    require_thrusters(scenario)
    require_on_station(scenario, "budget")
    days = YEAR_DAYS * number("years", years, 0.01, MAX_YEARS)
    whole = adjusted(scenario, {"mission.days": days, "fleet": None})
    stop_s = checked_stop_s(whole, stop_north_south_year)
    life = Life(whole, checked_moves(moves, days * DAY_S), stop_s, checked_extras(whole, extras))
    flown_days = _checked_flown_days(life, simulated_days)
    reserves = _checked_reserves(scenario, margin_percent, residuals_kg)
    flown_s(whole, None)  # This warns if the life extends past the table of the Earth's rotation.

    # These imports are slow, so they come after the input has been checked.
    from geo_mpc._applications.operations.budget.accounts import Accounts
    from geo_mpc._applications.operations.budget.causes import east_west_entries
    from geo_mpc._applications.operations.budget.lifetime import extended, flown_part
    from geo_mpc._applications.operations.budget.moves import move_entries
    from geo_mpc._applications.operations.budget.summary import budget_summary

    fixed = [*move_entries(life), *extra_entries(whole, life.extras)]
    share = flown_days / (flown_days + 0.4 * (days - flown_days) + 0.2 * flown_days)
    run = simulate(adjusted(whole, UNLIMITED), days=flown_days, progress=part_of(progress, 0.0, share))
    estimating = part_of(progress, share, 1.0)
    end_s = whole.duration_s
    estimate = extended(flown_part(run), life, run, fixed, min(life.stop_s, end_s), part_of(estimating, 0.0, 0.3))
    controlled = None
    if life.stop_s < end_s:
        unstopped = dataclasses.replace(life, stop_s=math.inf)
        rest = extended(estimate, unstopped, run, fixed, end_s, part_of(estimating, 0.3, 0.45))
        controlled = Accounts(unstopped, rest, fixed)
        estimate = extended(estimate, life, run, fixed, end_s, part_of(estimating, 0.45, 0.6))
    accounts = Accounts(life, estimate, fixed)
    east_west = east_west_entries(life, estimate, accounts.ledger, part_of(estimating, 0.6, 1.0))
    columns = accounts.by_year(east_west, run._flight.duration_s)
    if progress:
        progress(1.0)
    return Budget(whole, run, columns, budget_summary(accounts, controlled, reserves, columns, run))


def _checked_flown_days(life: Life, simulated_days: float | None) -> float:
    days = life.scenario.mission.days
    stop_day = life.stop_s / DAY_S
    wanted = min(days, YEAR_DAYS, stop_day) if simulated_days is None else simulated_days
    flown_days = number("the days to simulate", wanted, 1, days)
    if flown_days > stop_day:
        raise InputError(f"north-south control stops on day {stop_day:g}. Simulate no more days than that.")
    if any(burn.start_s >= flown_days * DAY_S for burn in committed_burns(life.scenario)):
        raise InputError("burns: some come after the simulated days. Simulate more days, or remove them.")
    return flown_days


def _checked_reserves(scenario: Scenario, margin_percent: float, residuals_kg: float) -> Reserves:
    tanks_kg = loaded_kg(scenario)
    max_kg = scenario.spacecraft.mass_kg if tanks_kg is None else tanks_kg
    return Reserves(
        number("the residuals, in kg,", residuals_kg, 0, max_kg),
        number("the margin, in per cent,", margin_percent, 0, 100) / 100,
    )


class Budget:
    """The result of :func:`geo_mpc.budget`.

    Attributes
    ----------
    scenario : Scenario
        The scenario, with the whole life as its mission.
    run : Run
        The days that were flown in closed loop.
    summary : dict
        The totals in kg and m/s, the dates and the verdict, as in ``summary.json``.
    years : pandas.DataFrame
        A row for each year, as in ``results.csv``.
    ok : bool
        Whether the box and the rules can be satisfied, and the propellant and thrusters suffice for disposal.

    Examples
    --------
    >>> import geo_mpc
    >>> life = geo_mpc.budget(geo_mpc.load_scenario("chemical"), years=0.02, simulated_days=1)
    >>> life.years.source.tolist(), round(life.summary["disposal_mps"])
    (['both'], 11)
    """

    def __init__(self, scenario: Scenario, run: Run, columns: dict[str, Any], summary: dict[str, Any]) -> None:
        self.scenario = scenario
        self.run = run
        self.summary = summary
        self._columns = columns

    @property
    def ok(self) -> bool:
        """Whether the box and the rules can be satisfied, and the propellant and thrusters suffice for disposal."""
        return is_ok(self.summary)

    @cached_property
    def years(self) -> "pd.DataFrame":
        """A row for each year, as in results.csv."""
        import pandas as pd

        return pd.DataFrame(self._columns)

    def plot(self) -> "Figure":
        """Draw the propellant by year and cause, and the total against the tank.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure. If the orbit becomes inclined, it also has the inclination.
        """
        from geo_mpc._applications.operations.budget.plot import budget_figure

        return budget_figure(self.scenario, self._columns, self.summary)

    def save(self, folder: str | Path, *, report: bool = True) -> Path:
        """Write ``results.csv``, the summary, the scenario and the simulated run atomically.

        Parameters
        ----------
        folder : str or pathlib.Path
            Where to write.
        report : bool, default True
            Whether to write ``report.html`` too.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        with whole_folder(user_path(folder, Path())) as staging:
            write_csv(staging / "results.csv", with_gaps(self._columns))
            write_summary(staging, self.summary)
            write_whole(staging / "scenario.toml", self.scenario.to_toml())
            self.run.save(staging / "simulated", report=report)
            if report:
                from geo_mpc._applications.operations.budget.page import budget_page

                links = Links(staging, staging)
                page = budget_page(self.scenario, self._columns, self.summary, self.run.summary, links)
                write_whole(staging / "report.html", page)
        return Path(folder)

    def __repr__(self) -> str:
        return f"<Budget {self.scenario.name!r}: {self.summary['verdict']}>"
