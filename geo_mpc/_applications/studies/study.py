"""The result of a study."""

import html
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.plotting import PlotAccessor

from geo_mpc._applications.studies import findings, store
from geo_mpc._core.bundled import user_path
from geo_mpc._core.errors import InputError
from geo_mpc._core.writing import write_csv, write_whole
from geo_mpc._reports.inputs import orbit_keys
from geo_mpc._reports.report import Links
from geo_mpc._scenario.scenario import Scenario

SCENARIO_FILE = ".geo_mpc_scenario.toml"  # A study's folder may hold the user's own scenario.toml.


class _Plot(PlotAccessor):
    def __init__(self, study: "Study") -> None:
        super().__init__(study)
        self._study = study

    def __call__(self, *args: Any, **options: Any) -> Any:
        """With no arguments, the study's own Figure. With any, what pandas would draw."""
        if args or options or not findings.is_study(self._study):
            return super().__call__(*args, **options)
        from geo_mpc._applications.studies.plots import study_figure

        return study_figure(self._study)


class Study(pd.DataFrame):
    """A DataFrame with a row for each run of a study.

    `sweep`, `failures` and `montecarlo` return one; the constructor is private. The columns are those of
    results.csv: what was varied, the keys of each run's summary, `box_used` (the worst offset over the
    half-width), each thruster's figures, and `error`. A selection of rows is a study too, and is judged and drawn
    on those rows alone.

    Examples
    --------
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric", {"mission.days": 2})
    >>> grid = {"spacecraft.mass_kg": [3000, 3500]}
    >>> study = geo_mpc.sweep(scenario, grid, steady_state=False, workers=1, progress=False)
    >>> study.ok, study.summary["runs"]
    (True, 2)
    >>> print(study[study["spacecraft.mass_kg"] > 3000].verdict)
    The one run stayed inside the box and satisfied all flight rules.
    >>> figure = study.plot()
    """

    @property
    def _constructor(self) -> type["Study"]:
        return Study

    @property
    def plot(self) -> _Plot:
        """``study.plot()`` returns the study's own matplotlib Figure.

        Runs are drawn by their steady-state cost if the study has it, and otherwise by their whole mission's. With
        arguments, as in ``study.plot(x=..., y=...)``, and as ``study.plot.bar()`` and the like, it is pandas' own.
        """
        return _Plot(self)

    @property
    def ok(self) -> bool:
        """Whether every run finished, and kept the box and every rule in the days flown."""
        return bool(findings.kept(self._whole()).all())

    @property
    def verdict(self) -> str:
        """The finding, in a few sentences. Any run that will leave the box after its last day comes first."""
        return findings.verdict(self._whole())

    @property
    def summary(self) -> dict[str, Any]:
        """Counts and the verdict; for Monte Carlo also percentiles and the chance of leaving the box."""
        return findings.summary(self._whole())

    def save(self, folder: str | Path) -> Path:
        """Write results.csv, summary.json and report.html.

        Parameters
        ----------
        folder : str or pathlib.Path
            It must be new, empty or written by geo_mpc. The runs themselves are kept only where the study's `out`
            put them, and the report links to them there.

        Returns
        -------
        pathlib.Path
            The folder.

        Raises
        ------
        InputError
            If the folder holds other files, or the table has lost columns of its study.

        Examples
        --------
        >>> import tempfile
        >>> import geo_mpc
        >>> scenario = geo_mpc.load_scenario("electric", {"mission.days": 2})
        >>> grid = {"spacecraft.mass_kg": [3000]}
        >>> study = geo_mpc.sweep(scenario, grid, steady_state=False, workers=1, progress=False)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     (study.save(folder) / "results.csv").is_file()
        True
        """
        from geo_mpc._applications.studies.report import study_report

        folder = user_path(folder, Path())
        store.check_folder(folder)
        report = study_report(self._whole(), Links(Path(self.attrs["folder"] or folder), folder))
        summary = json.dumps(self.summary, indent=2) + "\n"
        store.open_folder(folder)
        write_whole(folder / SCENARIO_FILE, self.attrs["scenario"])
        write_whole(folder / "report.html", report)
        write_whole(folder / "summary.json", summary)
        write_csv(folder / "results.csv", findings.columns(self, self.columns))
        return folder

    def _whole(self) -> "Study":
        if not findings.is_study(self):
            raise InputError("this table has no rows, or lacks columns of its study. Select rows, not columns.")
        return self

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        if table is None or not findings.is_study(self):
            return table
        return f'<p class="tex2jax_ignore mathjax_ignore"><strong>{html.escape(self.verdict)}</strong></p>\n{table}'


def make_study(
    columns: Mapping[str, Sequence[Any]],
    kind: str,
    scenario: Scenario,
    varied: Sequence[str],
    notes: Sequence[str],
    folder: Path | None,
) -> Study:
    """`folder` is where the runs are kept, if they are."""
    study = Study(columns)
    station = scenario.station
    # pandas copies these at every step and may write them as JSON, so the scenario goes as text.
    study.attrs = {
        "kind": kind,
        "name": scenario.name,
        "varied": list(varied),
        "half_widths_deg": [station.longitude_half_width_deg, station.latitude_half_width_deg],
        "longitude_at": station.longitude_at,
        "mission_days": scenario.mission.days,
        "risk": scenario.controller.risk,
        "scenario": scenario.to_toml(),
        "orbit": orbit_keys(scenario),
        "notes": list(notes),
        "folder": str(folder.absolute()) if folder else None,
    }
    return study
