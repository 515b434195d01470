"""The result of a run."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geo_mpc._core.bundled import user_path
from geo_mpc._core.errors import InputError
from geo_mpc._reports import tables
from geo_mpc._reports.cards import run_card
from geo_mpc._reports.charts import figures
from geo_mpc._reports.charts.chart import Chart
from geo_mpc._reports.folder import read_own_findings, read_run, write_run
from geo_mpc._reports.inputs import orbit_keys
from geo_mpc._reports.plans import plan_columns
from geo_mpc._reports.stored import read_plans
from geo_mpc._reports.words import software_version
from geo_mpc._scenario.scenario import Scenario
from geo_mpc._simulation.flight import Flight
from geo_mpc._simulation.verdict import PLANNED_KINDS, judge

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Days = tuple[float, float] | None


class Run:
    """The result of a simulation: its burns, its trajectory and its verdict.

    `simulate`, `propagate`, `plan`, `longest_coast` and `load_run` return one; the constructor is private. Its
    tables are pandas DataFrames with UTC timestamps. Its plots are matplotlib Figures, which Jupyter displays and
    which you can save with `savefig`. They are not created through pyplot.

    Attributes
    ----------
    summary : dict
        The keys of summary.json, with units in their names: `delta_v_mps`, `propellant_kg`, `in_box` and so on.
        A plan, or a run that stopped early, has `outlook_exit_utc`: the time after its last day at which the
        satellite will leave the box, or None. A run that stopped early also has `mission_estimate_kg`, for the whole
        mission. A run with errors has `exit_probability`, the predicted probability of leaving the box, and `risk_met`.

    Examples
    --------
    >>> import geo_mpc
    >>> run = geo_mpc.simulate(geo_mpc.load_scenario("electric", {"mission.days": 2}))
    >>> run.ok, run.summary["days"]
    (True, 2.0)
    """

    def __init__(self, flight: Flight, extra: Mapping[str, Any] | None = None) -> None:
        self._flight = flight
        self._verdict = judge(flight, planned=(extra or {}).get("kind") in PLANNED_KINDS)
        self.summary: dict[str, Any] = self._verdict.summary | _provenance(flight.scenario) | dict(extra or {})

    @property
    def scenario(self) -> Scenario:
        """The `Scenario` that was simulated, with all its defaults filled in.

        Examples
        --------
        >>> import geo_mpc
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2)
        >>> run.scenario.station.longitude_deg
        19.2
        """
        return self._flight.scenario

    @property
    def verdict(self) -> str:
        """Whether the satellite stayed in the box and satisfied the rules and, if not, when and why.

        If it is predicted to leave the box after the last day, the verdict says so first.

        Examples
        --------
        >>> import geo_mpc
        >>> burn = geo_mpc.Burn("NW", start_s=3600, duration_s=100, thrust_n=0.2)
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2, burns=[burn])
        >>> "min_on_s" in run.verdict
        True
        """
        return str(self.summary["verdict"])

    @property
    def ok(self) -> bool:
        """Whether the satellite stayed in the box and satisfied every rule during the simulated days.

        For the days that follow, see ``summary["outlook_exit_utc"]``.

        Examples
        --------
        >>> import geo_mpc
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2)
        >>> run.ok
        True
        """
        return bool(self.summary["in_box"] and self.summary["rules_kept"])

    @cached_property
    def burns(self) -> "pd.DataFrame":
        """A row for each period of constant thrust, as executed.

        Returns
        -------
        pandas.DataFrame
            `thruster`, `start_utc`, `stop_utc` and `duration_s`; `thrust_n` and `commanded_thrust_n`; `propellant_kg`;
            `delta_v_mps`, and its parts `delta_v_r_mps`, `delta_v_t_mps` and `delta_v_n_mps` along the burn's
            commanded direction; and at the burn's middle, the satellite's `right_ascension_deg` in GCRF and its mean
            solar `local_time_h`. If any thruster is steerable or gives torque, there are also `direction_r`,
            `direction_t`, `direction_n`, `torque_r_nm`, `torque_t_nm` and `torque_n_nm`.

        Examples
        --------
        >>> import geo_mpc
        >>> burn = geo_mpc.Burn("NW", start_s=3600, duration_s=900, thrust_n=0.2)
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2, burns=[burn])
        >>> print(run.burns[["thruster", "delta_v_n_mps", "local_time_h"]].round(3))
          thruster  delta_v_n_mps  local_time_h
        0       NW         -0.036         2.405
        """
        return self._frame(tables.burn_columns(self._flight))

    @cached_property
    def trajectory(self) -> "pd.DataFrame":
        """The states from the nonlinear propagator, at most an hour apart.

        Returns
        -------
        pandas.DataFrame
            `time_utc`; the GCRF `x_m`, `y_m`, `z_m`, `vx_mps`, `vy_mps` and `vz_mps`; `mass_kg`; the geocentric
            `longitude_deg` and `latitude_deg`, and `longitude_offset_deg` from the slot; the osculating vectors
            `eccentricity_x`, `eccentricity_y`, `inclination_x_deg` and `inclination_y_deg`; `mean_longitude_deg`; and
            `drift_rate_deg_per_day`, eastward, over the sidereal day about each row. With wheels, there are also
            `momentum_r_nms`, `momentum_t_nms` and `momentum_n_nms`.

        Examples
        --------
        >>> import geo_mpc
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2)
        >>> print(f"{run.trajectory.mean_longitude_deg.mean():.1f}")
        19.2
        """
        return self._frame(tables.trajectory_columns(self._flight))

    @cached_property
    def excursions(self) -> "pd.DataFrame":
        """A row for each exit from the box.

        Returns
        -------
        pandas.DataFrame
            `axis`, `side`, `start_utc`, `end_utc`, `peak` (degrees, except for eccentricity) and `reason`.

        Examples
        --------
        >>> import geo_mpc
        >>> narrow = geo_mpc.load_scenario("electric", {"station.latitude_half_width_deg": 0.001})
        >>> set(geo_mpc.propagate(narrow, days=2).excursions.axis)
        {'latitude'}
        """
        return self._frame(tables.excursion_columns(self._verdict))

    @cached_property
    def violations(self) -> "pd.DataFrame":
        """A row for each violation of a flight rule.

        Returns
        -------
        pandas.DataFrame
            `rule` (the scenario's key), `thruster`, `time_utc` and `detail`.

        Examples
        --------
        >>> import geo_mpc
        >>> burn = geo_mpc.Burn("NW", start_s=3600, duration_s=100, thrust_n=0.2)
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2, burns=[burn])
        >>> list(run.violations.rule)
        ['min_on_s']
        """
        return self._frame(tables.violation_columns(self._verdict))

    @cached_property
    def plans(self) -> "pd.DataFrame":
        """A row for each plan that the MPC made, which shows why it decided as it did.

        It is empty for other controllers, and for the stored runs of earlier releases.

        Returns
        -------
        pandas.DataFrame
            `time_utc`, when the plan was made. `status`: ``"solved"``; ``"relaxed"`` if it could not satisfy a
            constraint; or ``"failed its check"`` if it violated one on the nonlinear propagator at every attempt.
            `delta_v_mps`, over its whole horizon, of which only the first part is executed. `allowance_mps`, the
            maximum that it was allowed. `iterations`, the number of optimisation problems. The names of the
            constraints that were `active`, `relaxed` and `failed`, separated by semicolons. For each constraint, its
            largest margin: `margin_deg.NAME` for longitude, latitude and inclination, and otherwise `margin.NAME`,
            in the unit of its signals.

        Examples
        --------
        >>> import geo_mpc
        >>> run = geo_mpc.simulate(geo_mpc.load_scenario("electric", {"mission.days": 2}))
        >>> run.plans.status.tolist()
        ['solved']
        """
        return self._frame(plan_columns(self._flight.plans))

    def save(self, folder: str | Path, *, report: bool = True, frame: str = "GCRF") -> Path:
        """Write a run folder. If writing fails, no partial folder is left.

        Parameters
        ----------
        folder : str or pathlib.Path
            It must be new or empty, or contain only files that geo_mpc wrote, which are then replaced.
        report : bool, default True
            Whether to write report.html. ``geo-mpc report FOLDER`` can add it later.
        frame : {"GCRF", "EME2000"}, default "GCRF"
            The frame of ephemeris.oem. A plan always has that file, with a covariance at each state if the scenario
            states any errors. Other runs have it only in EME2000, because trajectory.oem is in GCRF.

        Returns
        -------
        pathlib.Path
            The folder.

        Raises
        ------
        InputError
            If the folder holds other files, or cannot be written, or the frame is unknown.

        Examples
        --------
        >>> import tempfile
        >>> import geo_mpc
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     (run.save(folder, report=False) / "burns.csv").is_file()
        True
        """
        write_run(Path(folder), self._flight, self._verdict, self.summary, report=report, frame=frame)
        return Path(folder)

    def plot(self) -> "Figure":
        """Plot the ground track in the box, the position against time, the burns and the propellant used.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import geo_mpc
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2)
        >>> figure = run.plot()
        """
        return self._figure(figures.overview(self._flight, envelope=self._is_plan))

    def plot_box(self, *, days: Days = None) -> "Figure":
        """Plot the track in the box, in degrees, coloured by day.

        Parameters
        ----------
        days : (float, float), optional
            The first and last day to show, counted from the start. The default is the whole run.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import geo_mpc
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2)
        >>> figure = run.plot_box(days=(0, 1))
        """
        return self._figure(figures.box(self._flight, days))

    def plot_position(self, *, days: Days = None) -> "Figure":
        """Plot the longitude offset and the latitude against time, in degrees.

        Parts outside the box are red. For more than 60 days, the range of the daily oscillation is drawn. The longitude
        is the one that `station.longitude_at` selects. A plan with errors also shows its dispersion as a band.

        Parameters
        ----------
        days : (float, float), optional
            The first and last day to show, counted from the start. The default is the whole run.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import geo_mpc
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2)
        >>> figure = run.plot_position(days=(0, 1))
        """
        return self._figure(figures.longitude_and_latitude(self._flight, days, envelope=self._is_plan))

    def plot_vectors(self, *, days: Days = None) -> "Figure":
        """Plot the eccentricity and inclination vectors.

        Each circle marks the magnitude at which that vector alone fills the box. For more than 20 days, daily means
        are drawn.

        Parameters
        ----------
        days : (float, float), optional
            The first and last day to show, counted from the start. The default is the whole run.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import geo_mpc
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2)
        >>> figure = run.plot_vectors(days=(0, 1))
        """
        return self._figure(figures.vectors(self._flight, days))

    def plot_thrust(self, *, days: Days = None) -> "Figure":
        """Plot a lane of burns for each thruster, with burn windows, eclipses, failures and detected faults.

        Over more than 21 days, the time at full thrust in each day is drawn.

        Parameters
        ----------
        days : (float, float), optional
            The first and last day to show, counted from the start. The default is the whole run.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import geo_mpc
        >>> burn = geo_mpc.Burn("NW", start_s=3600, duration_s=900, thrust_n=0.2)
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2, burns=[burn])
        >>> figure = run.plot_thrust(days=(0, 1))
        """
        return self._figure(figures.thrust(self._flight, days))

    def plot_firing_map(self, *, days: Days = None) -> "Figure":
        """Plot burns and eclipses by day and by the satellite's right ascension, in degrees.

        Parameters
        ----------
        days : (float, float), optional
            The first and last day to show, counted from the start. The default is the whole run.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import geo_mpc
        >>> burn = geo_mpc.Burn("NW", start_s=3600, duration_s=900, thrust_n=0.2)
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2, burns=[burn])
        >>> figure = run.plot_firing_map(days=(0, 1))
        """
        return self._figure(figures.firing_map(self._flight, days))

    def plot_wheels(self, *, days: Days = None) -> "Figure":
        """Plot the wheels' momentum on each RTN axis, and the steering of each burn, against their limits.

        Over more than 60 days, the range of the momentum in each day is drawn.

        Parameters
        ----------
        days : (float, float), optional
            The first and last day to show, counted from the start. The default is the whole run.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        InputError
            If the scenario has neither wheels nor a steerable thruster.

        Examples
        --------
        >>> import geo_mpc
        >>> burn = geo_mpc.Burn("North", start_s=3600, duration_s=900, thrust_n=0.28, offset_m=(0, 0.03, 0))
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("arms"), days=2, burns=[burn])
        >>> figure = run.plot_wheels()
        """
        chart = figures.wheels_and_steering(self._flight, days)
        if not chart.panels:
            raise InputError("there are no wheels and no steering to plot. Add [momentum], or a steering_deg.")
        return self._figure(chart)

    def plot_delta_v(self) -> "Figure":
        """Plot the delta-v of each thruster, in m/s: in all, and against time.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import geo_mpc
        >>> burn = geo_mpc.Burn("NW", start_s=3600, duration_s=900, thrust_n=0.2)
        >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2, burns=[burn])
        >>> figure = run.plot_delta_v()
        """
        return self._figure(figures.delta_v(self._flight))

    @property
    def _is_plan(self) -> bool:
        return self.summary.get("kind") == "plan"

    def _figure(self, chart: Chart) -> "Figure":
        from geo_mpc._reports.plots.from_chart import run_figure  # This imports matplotlib, which is slow to load.

        return run_figure(chart, self.scenario.name, self.summary)

    def _frame(self, columns: tables.Columns) -> "pd.DataFrame":
        import pandas as pd  # This is slow to load, and the command line never needs it.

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


def _provenance(scenario: Scenario) -> dict[str, str]:
    return {"geo_mpc_version": software_version()} | orbit_keys(scenario)


def load_run(folder: str | Path) -> Run:
    """Open a run folder.

    Parameters
    ----------
    folder : str or pathlib.Path
        A folder that `Run.save` or a command wrote, in this release or an earlier one. The runs within a study's,
        a fleet's or a budget's folder are run folders too.

    Returns
    -------
    Run
        The run, with its stored summary. Nothing is simulated again.

    Raises
    ------
    InputError
        If the folder is missing, damaged or edited, or is from a later release.

    Examples
    --------
    >>> import tempfile
    >>> import geo_mpc
    >>> run = geo_mpc.propagate(geo_mpc.load_scenario("electric"), days=2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     stored = geo_mpc.load_run(run.save(folder, report=False))
    >>> stored.summary == run.summary
    True
    """
    flight, summary = read_run(Path(folder))
    plans = read_plans(user_path(folder, Path()) / "plans.csv", flight.scenario.epoch)
    run = Run(replace(flight, plans=plans), summary)
    excursions, violations = read_own_findings(Path(folder), flight.scenario, summary)
    run._verdict.excursions.extend(excursions)
    run._verdict.violations.extend(violations)
    if "geo_mpc_version" not in summary:
        del run.summary["geo_mpc_version"]  # The run was not made by this version, so do not claim that it was.
    return run
