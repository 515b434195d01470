"""When a flight was outside its limits, on which side, and why."""

from dataclasses import dataclass

import numpy as np

from geo_mpc._base.arrays import Array, merge_spans, overlap
from geo_mpc._base.constants import DAY_S
from geo_mpc._loop.flight import Flight
from geo_mpc._mission.rules import thrust_fraction
from geo_mpc._mission.windows import open_spans

_PUSHES = 1e-3  # The least part of a thruster's direction that counts as a push along an axis.
_ONE_EPISODE_S = 1.5 * DAY_S


@dataclass(frozen=True)
class Excursion:
    """One unbroken span beyond one limit. The peak is in degrees, except for eccentricity."""

    axis: str
    side: str
    start_s: float
    end_s: float
    peak: float
    reason: str


def circle_values(flight: Flight) -> dict[str, Array]:
    """Osculating inclination to the true equator (deg) and eccentricity, at the nodes."""
    state = flight.trajectory.cartesian
    normal = np.cross(state[:, :3], state[:, 3:])
    pole, _ = flight.sky.equator(flight.trajectory.times_s)
    inclination_rad = np.arctan2(np.linalg.norm(np.cross(normal, pole), axis=1), np.vecdot(normal, pole))
    return {"inclination": np.degrees(inclination_rad), "eccentricity": np.hypot(*flight.offsets[:, 1:3].T)}


def judged_track(flight: Flight) -> tuple[Array, Array]:
    """Times that hold every extreme, and the angles (deg) then. Before a move's deadline, longitude counts as zero."""
    times_s, move = flight.track.turning_times_s(), flight.scenario.relocation
    due_s = move.deadline_day * DAY_S if move else 0.0
    if 0 < due_s <= flight.duration_s + 1e-6:
        times_s = np.union1d(times_s, [due_s - 1e-3, due_s])
    angles_deg = np.degrees(flight.track.at(times_s))
    angles_deg[times_s < due_s, 0] = 0.0
    return times_s, angles_deg


def find_excursions(flight: Flight) -> list[Excursion]:
    station, nodes_s = flight.scenario.station, flight.trajectory.times_s
    times_s, angles_deg = judged_track(flight)
    longitude_deg, latitude_deg = angles_deg.T
    watched = [
        ("longitude", "east", times_s, longitude_deg, station.longitude_half_width_deg),
        ("longitude", "west", times_s, -longitude_deg, station.longitude_half_width_deg),
        ("latitude", "north", times_s, latitude_deg, station.latitude_half_width_deg),
        ("latitude", "south", times_s, -latitude_deg, station.latitude_half_width_deg),
    ]
    for axis, limit in (
        ("inclination", station.max_inclination_deg),
        ("eccentricity", station.max_eccentricity),
    ):
        if limit is not None:
            watched.append((axis, "above", nodes_s, circle_values(flight)[axis], limit))
    spans = [(*span, axis, side) for axis, side, at_s, values, limit in watched for span in _above(at_s, values, limit)]
    found: list[Excursion] = []
    latest: dict[str, Excursion] = {}
    for start_s, end_s, peak, axis, side in sorted(spans):
        # A daily swing crosses a limit again and again for the one cause.
        before = latest.get(axis)
        same = before is not None and start_s - before.end_s < _ONE_EPISODE_S
        reason = _lasting_cause(flight, axis, side, end_s)
        reason = reason or (before.reason if before and same else _cause(flight, axis, start_s))
        latest[axis] = Excursion(axis, side, start_s, end_s, peak, reason)
        found.append(latest[axis])
    return found


def time_outside_s(excursions: list[Excursion]) -> float:
    return float(np.diff(merge_spans([(e.start_s, e.end_s) for e in excursions])).sum())


def _above(times_s: Array, values: Array, limit: float) -> list[tuple[float, float, float]]:
    """The start, end and peak of each span in which the values pass the limit."""
    excess = values - limit
    changes = np.flatnonzero(np.diff(np.concatenate([[False], excess > 0, [False]])))

    def crossing_s(k: int) -> float:
        if k in (0, len(times_s)):
            return float(times_s[min(k, len(times_s) - 1)])
        return float(times_s[k] - (times_s[k] - times_s[k - 1]) * excess[k] / (excess[k] - excess[k - 1]))

    return [(crossing_s(i), crossing_s(j), float(values[i:j].max())) for i, j in changes.reshape(-1, 2)]


def _lasting_cause(flight: Flight, axis: str, side: str, time_s: float) -> str:
    """A cause that no later plan can mend, or nothing."""
    scenario, path = flight.scenario, flight.trajectory
    tank_kg = scenario.spacecraft.propellant_kg
    if tank_kg is not None and path.mass_kg[0] - np.interp(time_s, path.times_s, path.mass_kg) > tank_kg - 1e-3:
        return "the propellant is spent"
    pushes = [t.direction_rtn for t in scenario.thrusters if thrust_fraction(scenario, t.name, time_s) > 0]
    if not pushes:
        return "no thruster works"
    along, across = np.array(pushes)[:, 1:].T
    if axis in ("latitude", "inclination") and (abs(across) < _PUSHES).all():
        return "no healthy thruster pushes north or south"
    steering = along[abs(across) >= _PUSHES]
    for sign, way, back in ((1, "east", "west"), (-1, "west", "east")):
        if (
            axis in ("latitude", "inclination")
            and (sign * steering >= _PUSHES).all()
            and (sign * along > -_PUSHES).all()
        ):
            return f"north-south burns also push {way} and no healthy thruster pushes {back}, so longitude came first"
    # A push east raises the orbit, and so drifts the satellite west.
    if side == "east" and (along < _PUSHES).all():
        return "no healthy thruster pushes east, which is what stops an eastward drift"
    if side == "west" and (along > -_PUSHES).all():
        return "no healthy thruster pushes west, which is what stops a westward drift"
    return ""


def _cause(flight: Flight, axis: str, start_s: float) -> str:
    scenario = flight.scenario
    if not flight.burns:
        return "it drifted there with no burns"
    if scenario.relocation and abs(start_s - scenario.relocation.deadline_day * DAY_S) < 1:
        return "it had not arrived by the deadline"
    if start_s == 0:
        return "it started outside"
    since_s = max(start_s - 3 * DAY_S, 0.0)
    working = [t for t in scenario.thrusters if thrust_fraction(scenario, t.name, start_s) > 0]
    if start_s < DAY_S and not any(failure.time_s <= start_s for failure in scenario.failures):
        return "its initial orbit took it out within a day"
    along_axis = 2 if axis in ("latitude", "inclination") else 1
    able = [t for t in working if abs(t.direction_rtn[along_axis]) >= _PUSHES]
    spans = [open_spans(scenario, thruster, since_s, start_s, np.zeros((0, 2))) for thruster in able]
    if able and all(overlap(own, start_s - DAY_S, start_s) == 0 for own in spans):
        return "the rules let no thruster that acts on this axis fire in the day before"
    if failed := [failure for failure in scenario.failures if failure.time_s <= start_s]:
        events = [f"{f.thruster} {'weakened' if f.thrust_fraction else 'failed'} on day {f.day:g}" for f in failed]
        return f"{' and '.join(events[-3:])}, and the thrust that was left did not hold it"
    if any(burn.thrust_n == 0 and since_s <= burn.start_s <= start_s for burn in flight.burns):
        return "a burn was missed"
    if scenario.errors.present:
        return "errors outran the margin, or the thrust and rules cannot hold this box"
    return "the burns, within this thrust and these rules, did not hold this box"
