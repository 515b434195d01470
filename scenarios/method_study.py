"""Each method on each layout, and what MPC saves: python method_study.py [MISSION_DAYS] [METHOD ...]

A year of every method takes about six minutes, and a year of `classical` alone about one.
"""

import sys

import pandas as pd

import geo_mpc

days = float(sys.argv[1]) if len(sys.argv) > 1 else 365
methods = sys.argv[2:] or ["classical", "lyapunov", "lqr", "losa", "flatness"]

rows = []
for name in ("chemical", "hybrid", "electric", "electric_failure", "ideal_wide"):
    scenario = geo_mpc.load_scenario(name, {"mission.days": days})
    mpc = geo_mpc.simulate(scenario)
    for method in ["mpc", *methods]:
        try:
            run = (
                mpc
                if method == "mpc"
                else geo_mpc.simulate(geo_mpc.load_scenario(scenario, {"controller.method": method}))
            )
        except geo_mpc.InputError as refusal:
            print(refusal)
            continue
        row = {"scenario": name, "method": method}
        row |= {key: run.summary[key] for key in ("delta_v_mps", "propellant_kg", "burns", "in_box", "rules_kept")}
        # A run that left its box did a different job, so it has no saving to show.
        if run is not mpc and run.ok and mpc.ok and row["propellant_kg"]:
            row["mpc_saves_percent"] = 100 * (1 - mpc.summary["propellant_kg"] / row["propellant_kg"])
        rows.append(row)

print(pd.DataFrame(rows).to_string(index=False, na_rep="", float_format="{:.4g}".format))
if days < 365:
    print("MPC lets a short mission drift to the edge of its box for free, so these savings do not hold for a year.")
