"""Simulates a collocated fleet, whose satellites are separated by their eccentricity and inclination vectors."""

import dataclasses
import logging
import math
import warnings
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from geo_mpc._applications.operations.collocation.formation import Formation, lay_out
from geo_mpc._applications.operations.collocation.separation import EarthFixed, separation
from geo_mpc._applications.operations.shared import part_of, require_mpc, require_on_station
from geo_mpc._applications.runs.controlled import controlled_run, fly_controlled
from geo_mpc._applications.runs.run import Run
from geo_mpc._applications.runs.simulate import flown_s
from geo_mpc._control.registry import make_controller
from geo_mpc._core.arrays import Array
from geo_mpc._core.bundled import user_path
from geo_mpc._core.constants import DAY_S, GEO_RADIUS_M
from geo_mpc._core.errors import GeoMpcWarning, InputError
from geo_mpc._core.writing import safe_name, whole_folder, write_csv, write_whole
from geo_mpc._physics.elements import to_cartesian
from geo_mpc._physics.state import STATE
from geo_mpc._physics.station import offset_elements
from geo_mpc._reports import words
from geo_mpc._reports.folder import write_summary
from geo_mpc._reports.report import Links
from geo_mpc._scenario.loading import adjusted
from geo_mpc._scenario.proximity import require_near_station
from geo_mpc._scenario.scenario import FORMAT_VERSION, Scenario, nominal_propagator
from geo_mpc._scenario.tanks import UNLIMITED
from geo_mpc._scenario.validation import naming
from geo_mpc._simulation.closed_loop import Progress, without_foresight
from geo_mpc.problem._initial_condition import InitialCondition

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SPACECRAFT_KEYS = {"mass_kg", "srp_area_m2", "srp_coefficient", "propellant_kg"}
_NOTE = "One satellite of a fleet. To fly it again, give the fleet's scenario.toml to collocate."

_logger = logging.getLogger("geo_mpc.operations")


def collocate(scenario: Scenario, *, days: float | None = None, progress: Progress | None = None) -> "Collocation":
    """Simulate the scenario's ``[fleet]`` in one shared box, keeping the satellites apart.

    First, the scenario's own spacecraft is simulated in a narrower box, without failures or random errors. Its
    trajectory is the shared path. Each satellite then follows that path in closed loop, at its own fixed offset in
    the eccentricity and inclination vectors.

    Parameters
    ----------
    scenario : Scenario
        A scenario with a ``[fleet]`` table. Its other tables apply to every satellite.
    days : float, optional
        Simulate only this many days. The planner still looks further ahead. The default is the whole mission.
    progress : callable, optional
        Called with the fraction of the work that is complete.

    Returns
    -------
    Collocation
        A run for each satellite, and the distances between them in km.

    Raises
    ------
    InputError
        If there is no fleet, the method is not ``mpc``, or the formation exceeds the box or the maximum distance.
    SolverError
        If an optimiser returns no usable solution.

    Examples
    --------
    >>> import geo_mpc
    >>> pair = {"mission.days": 1, "fleet.satellites": 2, "fleet.min_distance_km": 3}
    >>> fleet = geo_mpc.collocate(geo_mpc.load_scenario("electric", pair))
    >>> fleet.ok and fleet.summary["min_distance_km"] > 3
    True
    """
    require_mpc(scenario, "collocate")
    require_on_station(scenario, "collocate")
    if scenario.fleet is None:
        raise InputError(
            f"{scenario.name}: there is no [fleet] table. Add one, or try --set fleet.satellites=4 "
            "--set fleet.min_distance_km=3."
        )
    end_s = flown_s(scenario, days)
    formation = lay_out(scenario)
    members = [_member(scenario, k, offset) for k, offset in enumerate(formation.offsets)]
    # The solvers are slow to import, so this import follows the input checks.
    from geo_mpc._applications.operations.collocation.following import (
        follower,
        lookahead_s,
        tube_radii,
    )

    narrower = {f"station.{key}": value for key, value in formation.station.items()}
    # The shared path keeps the margins that the errors require, but no errors or failures are applied to it.
    ideal = without_foresight(adjusted(scenario, narrower | UNLIMITED | {"fleet": None}))
    share = 1 / (len(members) + 1)
    shared_end_s = min(end_s + lookahead_s(scenario), scenario.duration_s)
    _logger.info("Flying the shared path.")
    shared, _ = fly_controlled(ideal, make_controller, shared_end_s, part_of(progress, 0.0, share), nominal=True)
    radii = tube_radii(shared, formation)
    runs = {}
    for k, (member, offset) in enumerate(zip(members, formation.offsets, strict=True), 1):
        _logger.info("Flying %s.", member.name)
        member_progress = part_of(progress, k * share, (k + 1) * share)
        factory = follower(shared, formation, radii, offset)
        flight, controller = fly_controlled(member, factory, end_s, member_progress)
        runs[member.name] = controlled_run(flight, controller, {"kind": "collocate", "method": "mpc"}, factory)
    result = Collocation(scenario, formation, runs, end_s)
    if sentence := _radial_normal_words(result.summary["pairs"], scenario.fleet.min_distance_km):
        warnings.warn(f"{scenario.name}: {sentence}", GeoMpcWarning, stacklevel=2)
    return result


def _member(scenario: Scenario, index: int, formation_offset: Array) -> Scenario:
    """The scenario of one satellite. Unless its state is given, it starts at its offset from the shared path."""
    assert scenario.fleet is not None
    satellite = scenario.fleet.satellites[index]
    offsets = InitialCondition.of(scenario).offsets.copy()
    offsets[STATE.eccentricity] += formation_offset
    offsets[STATE.inclination] += formation_offset
    sky = nominal_propagator(scenario).sky
    state = to_cartesian(offset_elements(sky, scenario.station.longitude_rad, np.zeros(1), offsets[None])[0])
    if satellite.position_m and satellite.velocity_mps:
        state = np.array(satellite.position_m + satellite.velocity_mps)
    own = satellite.model_dump(include=_SPACECRAFT_KEYS, exclude_none=True) | {
        "name": satellite.name,
        "designator": None,
    }
    changes = {f"spacecraft.{key}": value for key, value in own.items()} | {
        "name": satellite.name,
        "fleet": None,
        "initial": {"position_m": state[:3].tolist(), "velocity_mps": state[3:].tolist()},
        "failures": [failure.model_dump() for failure in scenario.failures + satellite.failures],
        "errors.seed": int(np.random.default_rng([scenario.errors.seed, index]).integers(2**62)),
    }
    with naming(f"fleet.satellites.{index}"):
        require_near_station(state, scenario.epoch, scenario.station, scenario.forces)
        return dataclasses.replace(adjusted(scenario, changes), _notes=(_NOTE,))


class Collocation:
    """The result of :func:`geo_mpc.collocate`.

    Attributes
    ----------
    scenario : Scenario
        The fleet's scenario.
    runs : dict of str to Run
        Each satellite's run, by its name.
    summary : dict
        The distances in km, the mean propellant and delta-v, the predicted risk and the verdict, as in
        ``summary.json``.
    separations : pandas.DataFrame
        For each pair and mission day, the minimum and maximum distance and the minimum radial-normal separation, in km.
    ok : bool
        Whether the distance limits were met, and every satellite stayed inside the box and satisfied its flight rules.

    Examples
    --------
    >>> import geo_mpc
    >>> pair = {"mission.days": 1, "fleet.satellites": ["Castor", "Pollux"], "fleet.min_distance_km": 3}
    >>> fleet = geo_mpc.collocate(geo_mpc.load_scenario("electric", pair))
    >>> list(fleet.runs), len(fleet.separations)
    (['Castor', 'Pollux'], 1)
    """

    def __init__(self, scenario: Scenario, formation: Formation, runs: dict[str, Run], end_s: float) -> None:
        self.scenario = scenario
        self.runs = runs
        paths = {name: EarthFixed(run._flight) for name, run in runs.items()}
        self._pairs = {(a, b): separation(paths[a], paths[b], end_s) for a, b in combinations(runs, 2)}
        self.summary = self._summary(formation, end_s)

    @property
    def ok(self) -> bool:
        """Whether the distance limits, the box and the flight rules were all satisfied."""
        return all(self.summary[key] for key in ("distances_kept", "in_box", "rules_kept"))

    @cached_property
    def separations(self) -> "pd.DataFrame":
        """The extremes of separation, with a row for each pair and mission day."""
        import pandas as pd

        return pd.DataFrame(self._separation_columns())

    def plot(self) -> "Figure":
        """Plot each pair's daily distances and radial-normal separation, and the geometry of the formation.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure.
        """
        from geo_mpc._applications.operations.plots import fleet_figure

        flights = [run._flight for run in self.runs.values()]
        return fleet_figure(self.scenario, flights, self._separation_columns())

    def save(self, folder: str | Path, *, report: bool = True) -> Path:
        """Write the fleet's folder atomically, with a run folder for each satellite.

        Parameters
        ----------
        folder : str or pathlib.Path
            Where to write.
        report : bool, default True
            Whether to write each ``report.html`` too.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        with whole_folder(user_path(folder, Path())) as staging:
            for name, run in self.runs.items():
                run.save(staging / self.summary["satellites"][name]["folder"], report=report)
            write_csv(staging / "separations.csv", self._separation_columns())
            write_summary(staging, self.summary)
            write_whole(staging / "scenario.toml", self.scenario.to_toml())
            if report:
                from geo_mpc._applications.operations.pages import fleet_page

                links = Links(staging, staging)
                page = fleet_page(self.scenario, self.summary, self.runs, self._separation_columns(), links)
                write_whole(staging / "report.html", page)
        return Path(folder)

    def __repr__(self) -> str:
        return f"<Collocation {self.scenario.name!r}: {self.summary['verdict']}>"

    def _separation_columns(self) -> dict[str, Any]:
        count = len(next(iter(self._pairs.values())).min_m)
        return {
            "satellite": [one for one, _ in self._pairs for _ in range(count)],
            "other": [other for _, other in self._pairs for _ in range(count)],
            "day": np.tile(np.arange(count), len(self._pairs)),
            "min_distance_km": np.concatenate([pair.min_m for pair in self._pairs.values()]) / 1e3,
            "max_distance_km": np.concatenate([pair.max_m for pair in self._pairs.values()]) / 1e3,
            "min_radial_normal_km": np.concatenate([pair.radial_normal_m for pair in self._pairs.values()]) / 1e3,
        }

    def _summary(self, formation: Formation, end_s: float) -> dict[str, Any]:
        scenario = self.scenario
        fleet = self.scenario.fleet
        runs = self.runs
        assert fleet is not None
        pairs: list[dict[str, Any]] = [
            {
                "satellite": one,
                "other": other,
                "min_distance_km": float(pair.min_m.min() / 1e3),
                "closest_day": pair.closest_s / DAY_S,
                "max_distance_km": float(pair.max_m.max() / 1e3),
                "furthest_day": pair.furthest_s / DAY_S,
                "min_radial_normal_km": float(pair.radial_normal_m.min() / 1e3),
                "min_radial_normal_day": pair.radial_normal_s / DAY_S,
            }
            for (one, other), pair in self._pairs.items()
        ]
        near = min(pairs, key=lambda p: p["min_distance_km"])
        far = max(pairs, key=lambda p: p["max_distance_km"])
        min_km = near["min_distance_km"]
        max_km = far["max_distance_km"]
        violations = []
        if min_km < fleet.min_distance_km:
            violations.append(
                f"Too close: {near['satellite']} and {near['other']} came within {min_km:.3f} km on day "
                f"{near['closest_day']:.1f}, against a limit of {fleet.min_distance_km:g} km."
            )
        if max_km > (fleet.max_distance_km or np.inf):
            violations.append(
                f"Too far: {far['satellite']} and {far['other']} were {max_km:.3f} km apart on day "
                f"{far['furthest_day']:.1f}, against a limit of {fleet.max_distance_km:g} km."
            )
        distances = violations or [f"{len(runs)} satellites stayed from {min_km:.2f} to {max_km:.1f} km apart."]
        radial_normal_km = min(pair["min_radial_normal_km"] for pair in pairs)
        radial_normal_warning = _radial_normal_words(pairs, fleet.min_distance_km)
        distances.append(
            radial_normal_warning or f"Their radial-normal separation was at least {radial_normal_km:.2f} km."
        )
        satellite_verdicts = [
            f"{name}: {run.verdict}" for name, run in runs.items() if not run.ok or words.needs_attention(run.summary)
        ]
        keys = ("delta_v_mps", "propellant_kg", "burns", "in_box", "rules_kept", "exit_probability", "risk_met")
        return {
            "format_version": FORMAT_VERSION,
            "name": scenario.name,
            "kind": "fleet",
            "start_utc": str(scenario.epoch),
            "days": end_s / DAY_S,
            "mean_delta_v_mps": float(np.mean([run.summary["delta_v_mps"] for run in runs.values()])),
            "mean_propellant_kg": float(np.mean([run.summary["propellant_kg"] for run in runs.values()])),
            "in_box": all(run.summary["in_box"] for run in runs.values()),
            "rules_kept": all(run.summary["rules_kept"] for run in runs.values()),
            "distances_kept": not violations,
            "min_distance_km": min_km,
            "max_distance_km": max_km,
            "radial_normal_kept": not radial_normal_warning,
            "min_radial_normal_km": radial_normal_km,
            **_findings(runs),
            "spacing_km": formation.spacing * GEO_RADIUS_M / 1e3,
            "tolerance_km": formation.tolerance * GEO_RADIUS_M / 1e3,
            "verdict": " ".join(
                distances + (satellite_verdicts or ["Each stayed in the box and satisfied all flight rules."])
            ),
            "satellites": {
                name: {"folder": f"satellites/{safe_name(name)}"}
                | {key: run.summary[key] for key in keys if key in run.summary}
                for name, run in runs.items()
            },
            "pairs": pairs,
        }


def _radial_normal_words(pairs: list[dict[str, Any]], limit_km: float) -> str:
    """A warning if the radial-normal separation is below the limit, or else an empty string.

    The along-track position is the most uncertain, so only radial-normal separation can be relied on for safety.
    """
    near = min(pairs, key=lambda pair: pair["min_radial_normal_km"])
    if near["min_radial_normal_km"] >= limit_km:
        return ""
    return (
        f"The radial-normal separation of {near['satellite']} and {near['other']} fell to "
        f"{near['min_radial_normal_km']:.2f} km on day {near['min_radial_normal_day']:.1f}, below the limit of "
        f"{limit_km:g} km, so an along-track error could bring them too close."
    )


def _findings(runs: dict[str, Run]) -> dict[str, Any]:
    """Combine the summary keys of the satellites' closed-loop runs into values for the whole fleet."""

    def of_each(key: str) -> list[Any]:
        return [run.summary[key] for run in runs.values() if run.summary.get(key) is not None]

    keys: dict[str, Any] = {key: max(of_each(key)) for key in ("max_longitude_offset_deg", "max_latitude_deg")}
    keys |= {
        "overspent": any(of_each("overspent")),
        "failed_plans": sum(of_each("failed_plans")),
        "outlook_exit_utc": min(of_each("outlook_exit_utc"), default=None),
        "detected_failures": [
            {"satellite": name} | each for name, run in runs.items() for each in run.summary["detected_failures"]
        ],
    }
    if probabilities := of_each("exit_probability"):
        # Each satellite draws its own errors, so their exits are independent. The stated risk is for one satellite.
        keys["exit_probability"] = 1 - math.prod(1 - probability for probability in probabilities)
        keys["risk_met"] = all(of_each("risk_met"))
        keys |= {key: max(of_each(key), default=None) for key in words.REQUIRED_KEYS.values()}
    return keys
