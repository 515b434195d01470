"""The least possible propellant, as a summary."""

from typing import Any

from geo_mpc._base.constants import DAY_S
from geo_mpc._base.errors import InputError
from geo_mpc._mission.scenario import FORMAT_VERSION, Scenario
from geo_mpc._runs.simulate import flown_s, require_thrusters

MAX_BOUND_DAYS = 2000.0


def bound(scenario: Scenario, *, days: float | None = None) -> dict[str, Any]:
    """The least propellant with which any controller could hold the box.

    It is the optimum of one linear programme over the mission, with throttling allowed, failures known ahead,
    and no minimum times or start counts. With `days`, it is what that same plan uses in the first days,
    which another plan may undercut by spending more later. `in_box` is false if no plan holds the box.
    """
    require_thrusters(scenario)
    counted_s = flown_s(scenario, days)
    if scenario.relocation:
        raise InputError("relocation: the bound is for life on station. For a move's least cost, see its trade.csv.")
    if scenario.mission.days > MAX_BOUND_DAYS:
        raise InputError(f"mission.days: the bound takes up to {MAX_BOUND_DAYS:g} days at once. Shorten the mission.")
    from geo_mpc._control.mpc.bound import least_propellant  # Bad input need not wait for the solvers.

    least, tank_kg = least_propellant(scenario, counted_s), scenario.spacecraft.propellant_kg
    trouble = ""
    if least.first_exit_s is not None:
        trouble = (
            f"No plan holds the box: the closest is outside on day {least.first_exit_s / DAY_S:.1f}. "
            "The figures are that plan's, and bound nothing."
        )
    elif tank_kg is not None and least.propellant_kg > tank_kg:
        trouble = f"No plan holds the box on the {tank_kg:g} kg on board: it takes {least.propellant_kg:.5g} kg."
    return {
        "format_version": FORMAT_VERSION,
        "name": scenario.name,
        "kind": "bound",
        "days": counted_s / DAY_S,
        "delta_v_mps": least.delta_v_mps,
        "propellant_kg": least.propellant_kg,
        "in_box": not trouble,
        "verdict": trouble or f"The best possible plan holds the box on {least.propellant_kg:.5g} kg.",
    }
