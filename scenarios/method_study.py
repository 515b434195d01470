"""Each method on each layout, and what MPC saves: python method_study.py [MISSION_DAYS] [METHOD ...]

A year of every method takes about seven minutes, and a year of `classical` alone under two. The saving is that
of the steady state, since MPC gains more than the other methods from ending a mission at the edge of its box.
"""

import sys

import pandas as pd

import geo_mpc

YEARLY = "steady_state_kg_per_year"
SHOWN = ("steady_state_mps_per_year", YEARLY, "delta_v_mps", "propellant_kg", "burns", "in_box", "rules_kept")

days = float(sys.argv[1]) if len(sys.argv) > 1 else 365
methods = sys.argv[2:] or ["classical", "lyapunov", "lqr", "losa", "flatness"]

rows = []
for name in ("chemical", "hybrid", "electric", "electric_failure", "ideal_wide"):
    scenario = geo_mpc.load_scenario(name, {"mission.days": days})
    mpc = geo_mpc.simulate(scenario, steady_state=True)
    for method in ["mpc", *methods]:
        try:
            changed = geo_mpc.load_scenario(scenario, {"controller.method": method})
            run = mpc if method == "mpc" else geo_mpc.simulate(changed, steady_state=True)
        except geo_mpc.InputError as refusal:
            print(refusal)
            continue
        row = {"scenario": name, "method": method}
        row |= {key: run.summary[key] for key in SHOWN}
        # A run that left its box is not comparable, so no saving is shown for it.
        if run is not mpc and run.ok and mpc.ok and row[YEARLY] and mpc.summary[YEARLY]:
            row["mpc_saves_percent"] = 100 * (1 - mpc.summary[YEARLY] / row[YEARLY])
        rows.append(row)

print(pd.DataFrame(rows).to_string(index=False, na_rep="", float_format="{:.4g}".format))
if days < 365:
    print("A short mission samples only one season of each method, so these savings are rough.")
