"""The result of a run."""

from collections.abc import Mapping
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from geo_mpc._loop.flight import Flight
from geo_mpc._loop.verdict import judge
from geo_mpc._mission.scenario import Scenario
from geo_mpc._output import tables
from geo_mpc._output.folder import read_run, write_run
from geo_mpc._output.report import run_card

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Days = tuple[float, float] | None


class Run:
    """What was flown and how it went. simulate(), propagate() and load_run() make these."""

    def __init__(self, flight: Flight, extra: Mapping[str, Any] | None = None) -> None:
        self._flight = flight
        self._verdict = judge(flight)
        self.summary: dict[str, Any] = self._verdict.summary | dict(extra or {})

    @property
    def scenario(self) -> Scenario:
        return self._flight.scenario

    @property
    def verdict(self) -> str:
        """Whether the box and the rules were kept and, if not, when and why."""
        return str(self.summary["verdict"])

    @property
    def ok(self) -> bool:
        """Whether the box and every rule were kept."""
        return bool(self.summary["in_box"] and self.summary["rules_kept"])

    @cached_property
    def burns(self) -> "pd.DataFrame":
        """A row for each span of constant thrust, as flown."""
        return self._frame(tables.burn_columns(self._flight))

    @cached_property
    def trajectory(self) -> "pd.DataFrame":
        """GCRF states from the nonlinear propagator, at most an hour apart."""
        return self._frame(tables.trajectory_columns(self._flight))

    @cached_property
    def excursions(self) -> "pd.DataFrame":
        """A row for each exit from the box."""
        return self._frame(tables.excursion_columns(self._verdict))

    @cached_property
    def violations(self) -> "pd.DataFrame":
        """A row for each broken rule."""
        return self._frame(tables.violation_columns(self._verdict))

    def save(self, folder: str | Path, *, report: bool = True) -> Path:
        """Write a run folder, whole or not at all. Leaving out report.html saves about a second."""
        write_run(Path(folder), self._flight, self._verdict, self.summary, report=report)
        return Path(folder)

    def plot(self) -> "Figure":
        """The box, the position in time, the thrust timeline and the propellant used."""
        return _figures().overview(self._flight, self.summary)

    def plot_box(self, *, days: Days = None) -> "Figure":
        """The track in the box, coloured by day. Here and below, `days=(first, last)` shows only that span."""
        return _figures().box(self._flight, self.summary, days)

    def plot_position(self, *, days: Days = None) -> "Figure":
        """Longitude and latitude in time. Over more than 60 days, the range of their daily swing."""
        return _figures().longitude_and_latitude(self._flight, self.summary, days)

    def plot_vectors(self, *, days: Days = None) -> "Figure":
        """The eccentricity and inclination vectors. Over more than 20 days, their daily means."""
        return _figures().vectors(self._flight, self.summary, days)

    def plot_thrust(self, *, days: Days = None) -> "Figure":
        """A lane for each thruster: its burns or, over more than 21 days, its daily time at full thrust."""
        return _figures().thrust(self._flight, self.summary, days)

    def plot_firing_map(self, *, days: Days = None) -> "Figure":
        """Burns and eclipses, by day and by the satellite's right ascension."""
        return _figures().firing_map(self._flight, self.summary, days)

    def plot_delta_v(self) -> "Figure":
        """Delta-v by thruster, in all and in time."""
        return _figures().delta_v(self._flight, self.summary)

    def _frame(self, columns: tables.Columns) -> "pd.DataFrame":
        import pandas as pd  # The command line never needs it.

        for name in columns:
            if name.endswith("_utc"):
                columns[name] = pd.to_datetime(self.scenario.epoch.datetimes(columns[name]), utc=True)
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Run {summary['name']!r}: {summary['days']:g} days, {summary['delta_v_mps']:.2f} m/s, "
            f"{summary['propellant_kg']:.4g} kg. {summary['verdict']}>"
        )

    def _repr_html_(self) -> str:
        return run_card(self._flight, self.summary)


def _figures() -> ModuleType:
    return import_module("geo_mpc._output.plots.figures")  # With it comes matplotlib, which is slow to load.


def load_run(folder: str | Path) -> Run:
    """Open a run folder."""
    return Run(*read_run(Path(folder)))
