"""The call that fits an orbit to tracking data."""

import dataclasses
import math
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from geo_mpc._applications.estimation.arc import Arc
from geo_mpc._applications.estimation.batch import Batch
from geo_mpc._applications.estimation.burn_log import read_burn_log
from geo_mpc._applications.estimation.carry import prior_information_root
from geo_mpc._applications.estimation.estimate import estimate
from geo_mpc._applications.estimation.handover import next_scenario
from geo_mpc._applications.estimation.parameters import base_parameters
from geo_mpc._applications.estimation.reading import read_measurements
from geo_mpc._applications.estimation.result import Fit
from geo_mpc._applications.estimation.verdict import judge
from geo_mpc._applications.runs.simulate import require_scenario
from geo_mpc._core.arguments import number
from geo_mpc._core.bundled import user_path
from geo_mpc._core.errors import GeoMpcWarning, InputError
from geo_mpc._formats.reading import naming_file
from geo_mpc._physics.iers import warn_if_past_table
from geo_mpc._physics.station import geostationary_elements
from geo_mpc._scenario.burn_table import BurnSource
from geo_mpc._scenario.scenario import Scenario, initial_state, nominal_propagator

_File = str | os.PathLike[str]


def fit(
    scenario: Scenario,
    tracking: _File | Iterable[_File],
    *,
    burns: BurnSource = (),
    object: str | int | None = None,
    days: float | None = None,
) -> Fit:
    """Fit the orbit, the forces on the satellite and each thruster's force to tracking data.

    The method is batch least squares on the nonlinear propagator, with the scenario's forces and four empirical
    accelerations. Outliers are rejected. Unlisted burns, thruster faults and station biases are estimated if the
    residuals show them. The calibration that an earlier fit left in the scenario is the prior of this one.

    Parameters
    ----------
    scenario : Scenario
        The spacecraft, with its mass at `mission.start`, and the ground stations in `[tracking]`. Its orbit is only
        a first guess.
    tracking : path or list of paths
        CCSDS TDM files of ranges and angles, or files of positions: an ephemeris such as an OEM or SP3, or a series
        of element sets. They may be mixed, and may span up to 60 days.
    burns : path, DataFrame or list of Burn, optional
        The burns as they were commanded: a burn table, a table of RTN delta-v, or an OPM with manoeuvres. They take the
        place of the scenario's `[[burns]]`.
    object : str or int, optional
        The satellite, if the files hold several.
    days : float, optional
        Fit only this many days, up to the last measurement. The default is all of them.

    Returns
    -------
    Fit
        Look at its `ok` before you plan from its `scenario`.

    Raises
    ------
    InputError
        If a file cannot be used, or the data cannot determine the orbit.

    Warns
    -----
    GeoMpcWarning
        If the data show a fault, an unlisted burn or a bias, cannot determine a parameter, or hold something that was
        not used.

    See Also
    --------
    plan : Plans the next days from the fitted scenario.

    Examples
    --------
    A thruster gives 0.19 N where 0.2 N is commanded, and two days of positions show it:

    >>> import tempfile
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric")
    >>> true = geo_mpc.Burn("NW", start_s=40_000, duration_s=3000, thrust_n=0.19)
    >>> commanded = geo_mpc.Burn("NW", start_s=40_000, duration_s=3000, thrust_n=0.2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     flown = geo_mpc.propagate(scenario, days=2, burns=[true]).save(folder, report=False)
    ...     fitted = geo_mpc.fit(scenario, flown / "trajectory.oem", burns=[commanded])
    >>> fitted.ok, round(fitted.summary["thrust_factor"]["NW"], 3)
    (True, 0.95)
    >>> fitted.scenario.epoch - scenario.epoch
    172800.0
    """
    require_scenario(scenario)
    paths = _paths(tracking)
    if days is not None:
        number("days", days, 0.01, math.inf)
    measurements, notes = read_measurements(paths, scenario, None if object is None else str(object), days)
    warn_if_past_table(float(measurements.epoch.mjd_utc(measurements.span_s)))
    log = read_burn_log(burns, scenario, measurements.epoch, measurements.span_s)

    parameters = base_parameters(scenario, measurements, log)
    arc = Arc(scenario, measurements.epoch, measurements.span_s, log)
    batch = Batch(arc, measurements, prior_information_root(parameters, scenario.calibration, measurements))
    with naming_file(paths[0]):
        found = estimate(batch, parameters)
        verdict = judge(scenario, found)
        following, handover_notes = next_scenario(scenario, found, verdict)

    notes += verdict.notes + handover_notes
    for note in notes:
        warnings.warn(note, GeoMpcWarning, stacklevel=2)
    elements = geostationary_elements(nominal_propagator(following), initial_state(following))
    summary = {"name": scenario.name} | verdict.summary | elements | {"notes": notes}
    following = dataclasses.replace(following, _notes=(verdict.summary["verdict"], *notes))
    return Fit(following, summary, found)


def _paths(tracking: _File | Iterable[_File]) -> list[Path]:
    files = list(tracking) if isinstance(tracking, Iterable) and not isinstance(tracking, str) else [tracking]
    named = [file for file in files if isinstance(file, str | os.PathLike)]
    if not files or len(named) < len(files):
        raise InputError("tracking must be the path of a file, or a list of paths.")
    return [user_path(Path(file), Path()) for file in named]
