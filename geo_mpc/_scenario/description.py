"""The tables of a scenario in words, for its notebook card and for reports."""

from collections.abc import Mapping, Sequence
from typing import Any

from geo_mpc._core.markup import Numeral, as_given
from geo_mpc._core.wording import days_text, limit_text, longitude_text, minute_text
from geo_mpc._physics.forces.model import ForceModel
from geo_mpc._physics.momentum import Momentum
from geo_mpc._scenario.calendar import BurnWindow
from geo_mpc._scenario.errors import Errors, Failure
from geo_mpc._scenario.operations import Fleet
from geo_mpc._scenario.sections import Rules, Spacecraft, Station
from geo_mpc._scenario.thrusters import Thruster
from geo_mpc._scenario.tuning import Tuning

MOMENTUM_ADVICE = "To use telemetry instead, add --set momentum.initial_nms=[R,T,N]."
_MAX_LISTED = 8
# A key that has no phrase here is shown as it appears in the scenario file.
_PHRASES = {
    "max_inclination_deg": "inclination within {}°",
    "max_eccentricity": "eccentricity within {}",
    "max_electric_on": "at most {} electric on at a time",
    "chemical_every_days": "chemical burns once in {} days",
    "max_firing_s_per_day": "at most {} s of firing a day",
    "lead_time_s": "no burn within {} s of its orbit estimate",
    "min_gap_s": "at least {} s between burns",
    "min_on_s": "on for at least {} s",
    "max_on_s": "on for at most {} s",
    "min_off_s": "off for at least {} s",
    "max_starts_per_day": "starts at most {} a day",
    "start_loss_kg": "loses {} kg at each start",
    "steering_deg": "steers within {}°",
    "max_offset_m": "offsets its line by up to {} m",
    "pressure_centre_m": "centre of pressure at {} m",
    "torque_nm": "constant torque {} N m",
    "position_m": "position {} m",
    "velocity_mps": "velocity {} m/s",
    "thrust_bias": "thrust bias {}",
    "thrust_noise": "thrust noise {}",
    "pointing_deg": "pointing {}°",
    "missed_burn_probability": "chance of a missed burn {}",
    "srp_coefficient": "radiation coefficient {}",
    "seed": "seed {}",
    "estimate_every_days": "an orbit estimate every {} days",
    "semi_major_axis_m": "semi-major axis {} m",
    "along_track_m": "along track {} m",
    "radial_m": "radial {} m",
    "normal_m": "normal {} m",
    "min_distance_km": "at least {} km apart",
    "max_distance_km": "at most {} km apart",
}
_CHOICES = {
    ("electric_in_eclipse", False): "no electric burn in eclipse",
    ("longitude_at", "nodes"): "longitude judged at the nodes",
    ("longitude_at", "daily_mean"): "longitude judged as its daily mean",
    ("announced", False): "unannounced",
    ("throttle", True): "throttled",
}


def satellite_name(craft: Spacecraft, scenario_name: str) -> str:
    name = craft.name or scenario_name
    return f"{name} ({craft.designator})" if craft.designator else name


def station_text(station: Station) -> str:
    """The slot and its box."""
    slot = longitude_text(station.longitude_deg)
    latitude = limit_text(station.latitude_half_width_deg)
    box = f"{slot} {limit_text(station.longitude_half_width_deg)}, latitude {latitude}"
    said = {"longitude_deg", "longitude_half_width_deg", "latitude_half_width_deg"}
    return ", ".join([box, *_phrases(station.model_dump(exclude_defaults=True, exclude=said))])


def spacecraft_text(craft: Spacecraft, scenario_name: str) -> str:
    mass = f"{craft.mass_kg:.7g} kg"
    if craft.propellant_kg is not None:
        mass += f", of which {craft.propellant_kg:.7g} kg is propellant"
    if craft.tanks:
        mass += ", with " + " and ".join(f"{tank.propellant_kg:.7g} kg of {tank.name}" for tank in craft.tanks)
    text = f"{mass}; {craft.srp_area_m2:g} m² to the Sun, with a radiation coefficient of {craft.srp_coefficient:g}"
    return f"{satellite_name(craft, scenario_name)}: {text}" if craft.name else text


def wheels_text(wheels: Momentum) -> str:
    if len(set(wheels.max_nms)) == 1:
        limits = f"within ±{wheels.max_nms[0]:g} N m s on each RTN axis"
    else:
        limits = f"within ±{value_text(wheels.max_nms)} N m s in RTN"
    torques = _phrases(wheels.model_dump(exclude_defaults=True, exclude={"max_nms", "initial_nms"}))
    return "; ".join([limits, f"{momentum_text(wheels)} at the start", *torques])


def momentum_text(wheels: Momentum) -> str:
    """The initial momentum, in RTN."""
    return f"[{', '.join(f'{round(each, 2):zg}' for each in wheels.initial_nms)}] N m s"


def failures_text(failures: Sequence[Failure]) -> str:
    texts = []
    for failure in failures:
        details = failure.model_dump(exclude_defaults=True, exclude={"thruster", "day", "days", "thrust_fraction"})
        lasting = f" for {days_text(failure.days)}" if failure.days else ""
        weakened = [f"to {failure.thrust_fraction:g} of its thrust"] if failure.thrust_fraction else []
        texts.append(", ".join([f"{failure.thruster} on day {failure.day:g}{lasting}", *weakened, *_phrases(details)]))
    return "; ".join(_shortened(texts)) or "none"


def forces_text(forces: ForceModel) -> str:
    terms = [f"EGM96 {forces.gravity_degree} × {forces.gravity_order}" if forces.gravity_degree > 1 else "point mass"]
    if forces.sun:
        terms.append("Sun")
    if forces.moon:
        terms.append("Moon")
    if forces.radiation:
        terms.append("radiation pressure with eclipses" if forces.shadow else "radiation pressure with no eclipses")
    if forces.empirical is not None:
        terms.append("empirical accelerations")
    said = {"empirical", "gravity_degree", "gravity_order", "sun", "moon", "radiation", "shadow"}
    return ", ".join(terms + _phrases(forces.model_dump(exclude_defaults=True, exclude=said)))


def rules_text(rules: Rules) -> str:
    limits = rules.model_dump(exclude_defaults=True, exclude={"burn_windows"})
    windows = _shortened([_window_text(window) for window in rules.burn_windows])
    return "; ".join([*_phrases(limits), *windows]) or "none"


def errors_text(errors: Errors) -> str:
    sizes = errors.model_dump(exclude_defaults=True, exclude={"thrusters"})
    sizes = sizes.pop("orbit", {}) | sizes
    sharing: dict[str, list[str]] = {}
    for table in errors.thrusters or ():
        if own := ", ".join(_phrases(table.model_dump(exclude={"name"}))):
            sharing.setdefault(own, []).append(table.name)
    by_thruster = [f"for {', '.join(names)}: {own}" for own, names in sharing.items()]
    return "; ".join([*_phrases(sizes), *by_thruster]) if errors.present else "none"


def controller_text(tuning: Tuning) -> str:
    return "; ".join([tuning.method, *_phrases(tuning.model_dump(exclude_defaults=True, exclude={"method"}))])


def fleet_text(fleet: Fleet) -> str:
    limits = _phrases(fleet.model_dump(exclude_defaults=True, exclude={"satellites"}))
    return "; ".join([f"{len(fleet.satellites)} satellites", *limits])


def thruster_table(thrusters: Sequence[Thruster]) -> dict[str, Any]:
    directions = {
        axis: [Numeral(f"{thruster.direction_rtn[k]:z.3f}") for thruster in thrusters] for k, axis in enumerate("RTN")
    }
    return {
        "Thruster": [thruster.name for thruster in thrusters],
        "Kind": [thruster.kind for thruster in thrusters],
        **directions,
        "Thrust (N)": as_given(thruster.thrust_n for thruster in thrusters),
        "Isp (s)": as_given(thruster.isp_s for thruster in thrusters),
        "Limits": [_limits_text(thruster) for thruster in thrusters],
    }


def value_text(value: Any) -> str:
    """The value of a scenario key, formatted much as it would be in the file."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, Mapping):
        pairs = [f"{key} = {value_text(each)}" for key, each in value.items() if each is not None]
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(_shortened([value_text(each) for each in value]))}]"
    return "unset" if value is None else str(value)


def _limits_text(thruster: Thruster) -> str:
    limits = thruster.model_dump(exclude_defaults=True, exclude={"name", "kind", "direction_rtn", "thrust_n", "isp_s"})
    if {"min_on_s", "max_on_s"} <= set(limits):
        span = f"on for {limits.pop('min_on_s'):g} to {limits.pop('max_on_s'):g} s"
        return "; ".join([span, *_phrases(limits)])
    return "; ".join(_phrases(limits)) or "none"


def _window_text(window: BurnWindow) -> str:
    names = ", ".join(_shortened(list(window.thrusters))) if window.thrusters else "every thruster"
    if window.first and window.every_days:
        period = "day" if window.every_days == 1 else days_text(window.every_days)
        return f"{names} for {window.hours:g} h every {period}, as from {minute_text(str(window.first))} UTC"
    days = f"on {', '.join(day.capitalize() for day in window.weekdays)}" if window.weekdays else "daily"
    hours = "" if window.opens is None else f" from {window.opens:%H:%M} to {window.closes:%H:%M}"
    return f"{names} {days}{hours} ({window.zone or 'UTC'})"


def _phrases(table: Mapping[str, Any]) -> list[str]:
    return [_phrase(key, value) for key, value in table.items() if value is not None]


def _phrase(key: str, value: Any) -> str:
    if isinstance(value, bool | str) and (key, value) in _CHOICES:
        return _CHOICES[key, value]
    if key == "spare_for":
        return f"spare for {' or '.join(value)}"
    if key in _PHRASES:
        return _PHRASES[key].format(value_text(value))
    return f"{key}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{value_text(value)}"


def _shortened(texts: list[str]) -> list[str]:
    if len(texts) <= _MAX_LISTED:
        return texts
    return [*texts[:_MAX_LISTED], f"and {len(texts) - _MAX_LISTED} more"]
