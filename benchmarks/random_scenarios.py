"""Seeded random scenarios, each flown and compared with its bound.

python benchmarks/random_scenarios.py [--count 30] [--seed 0] [--days 120]
"""

import argparse
import datetime as dt
import warnings
from typing import Any

import numpy as np

import geo_mpc

LAYOUTS = ("all_electric", "hybrid", "chemical_gen2", "chemical_gen1", "ideal")
# Where longitude wraps, and the stable and unstable equilibria.
AWKWARD_LONGITUDES_DEG = (180.0, 0.0, 75.1, -105.3, 161.9, -11.5)


def random_scenario(seed: int, index: int, days: float) -> dict[str, Any]:
    draw = np.random.default_rng([seed, index])
    layout = LAYOUTS[index % len(LAYOUTS)]
    longitude_deg = draw.uniform(-180, 180)
    if index < len(AWKWARD_LONGITUDES_DEG):
        longitude_deg = AWKWARD_LONGITUDES_DEG[index]
    half_widths_deg = 10 ** draw.uniform(-2, -1, 2)
    mass_kg = draw.uniform(1500, 6000)
    rules: dict[str, Any] = {"electric_in_eclipse": layout == "ideal" or bool(draw.random() < 0.3)}
    if layout in ("all_electric", "hybrid"):
        rules["max_electric_on"] = int(draw.choice([1, 1, 2]))
    if layout not in ("all_electric", "ideal"):
        rules["chemical_every_days"] = int(draw.choice([1, 3, 7, 7, 14]))
    return {
        "name": f"{layout} {index}",
        "mission": {
            "start": dt.datetime(2005, 1, 1) + dt.timedelta(seconds=int(draw.uniform(0, 36 * 365 * 86400))),
            "days": days,
        },
        "station": {
            "longitude_deg": longitude_deg,
            "longitude_half_width_deg": half_widths_deg[0],
            "latitude_half_width_deg": half_widths_deg[1],
        },
        "spacecraft": {"mass_kg": mass_kg, "srp_area_m2": mass_kg * draw.uniform(0.015, 0.05), "srp_coefficient": 1.3},
        "propulsion": {"layout": layout},
        "rules": rules,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--days", type=float, default=120.0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", geo_mpc.GeoMpcWarning)
    ratios, faults = [], 0
    for index in range(options.count):
        scenario = geo_mpc.load_scenario(random_scenario(options.seed, index, options.days))
        least, run = geo_mpc.bound(scenario), geo_mpc.simulate(scenario)
        ratio = run.summary["propellant_kg"] / least["propellant_kg"]
        faults += not run.summary["rules_kept"] or (least["in_box"] and not run.ok)
        ratios += [ratio] * least["in_box"]
        outcome = f"{ratio:.3f} of the bound" if least["in_box"] else "cannot be held"
        print(f"{scenario.name:18} {outcome}. {run.summary['verdict']}", flush=True)
    print(f"{len(ratios)} could be held; median {np.median(ratios):.3f}, worst {max(ratios):.3f}; {faults} faults.")
    raise SystemExit(bool(faults))


if __name__ == "__main__":
    main()
