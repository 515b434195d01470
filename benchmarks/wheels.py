"""The ledger of the wheels' momentum, against Basilisk's attitude dynamics for the same burns.

Basilisk (pip install bsk) may be in another environment: set BASILISK_PYTHON to that environment's Python.
"""

import json
import os
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
from common import HERE, table, wants_quick

import geo_mpc
from geo_mpc._core.constants import SOLAR_PRESSURE_PA
from geo_mpc._physics.momentum import momentum_between
from geo_mpc._scenario.burns import commanded_directions

PYTHON = os.environ.get("BASILISK_PYTHON")
SAMPLE_S = 60.0


def compared(name: str, days: float) -> dict[str, Any]:
    changes = {"mission.days": days, "station.latitude_half_width_deg": 0.004, "momentum.torque_nm": [2e-5, 0, 1e-5]}
    scenario = geo_mpc.load_scenario(name, changes)
    # Basilisk is commanded once a sample, so both tools fly the plan with its times rounded to that.
    burns = [
        replace(burn, start_s=rounded_s(burn.start_s), duration_s=rounded_s(burn.duration_s))
        for burn in geo_mpc.simulate(scenario)._flight.burns
    ]
    flight = geo_mpc.propagate(scenario, burns=burns)._flight
    times_s = np.arange(0.0, scenario.duration_s + 1, SAMPLE_S)
    ours_nms = momentum_between(flight.trajectory.times_s, flight.momentum_nms, times_s)
    mounts_m = {thruster.name: thruster.position_m for thruster in scenario.thrusters}
    case = scenario.momentum.model_dump() | {
        "state": flight.trajectory.cartesian[0].tolist(),
        "mass_kg": scenario.spacecraft.mass_kg,
        "force_at_1_au_n": SOLAR_PRESSURE_PA * scenario.spacecraft.srp_m2,
        "sample_s": SAMPLE_S,
        "sun_m": flight.sky.sun_m(times_s).tolist(),
        "burns": [
            vars(burn) | {"direction": direction, "position_m": mounts_m[burn.thruster] or burn.offset_m or (0, 0, 0)}
            for burn, direction in zip(burns, commanded_directions(burns, scenario.thrusters).tolist(), strict=True)
        ],
    }
    command = [PYTHON or sys.executable, str(HERE / "basilisk_peer.py")]
    printed = subprocess.run(command, input=json.dumps(case), stdout=subprocess.PIPE, text=True, check=True).stdout
    apart_nms = abs(np.array(json.loads(printed.splitlines()[-1])) - ours_nms)
    return {
        "Scenario": name,
        "Days": days,
        "Burns": len(burns),
        "Peak momentum (N m s)": float(abs(ours_nms).max()),
        "Largest difference (N m s)": float(apart_nms.max()),
        "At the end (N m s)": float(apart_nms[-1].max()),
    }


def rounded_s(time_s: float) -> float:
    return SAMPLE_S * round(time_s / SAMPLE_S)


if __name__ == "__main__":
    length_days = 2 if wants_quick(__doc__) else 4
    if PYTHON or find_spec("Basilisk"):
        note = "The differences are on any one RTN axis, sampled every minute."
        table("Wheel momentum against Basilisk", note, (compared(name, length_days) for name in ("gimbals", "arms")))
    else:
        print("Basilisk is not installed: pip install bsk, or set BASILISK_PYTHON.\n")
