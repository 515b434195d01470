"""What losing any one or two thrusters costs in each later year: python failure_study.py [MISSION_DAYS]"""

import sys

import geo_mpc

days = float(sys.argv[1]) if len(sys.argv) > 1 else 365
scenario = geo_mpc.load_scenario("electric", {"mission.days": days})

study = geo_mpc.failures(scenario, at_days=days // 6, pairs=True, out="runs/failure_study")

print(study.verdict)
# The mission's extra propellant covers only the days after the loss, and is reduced by the end-of-mission saving.
shown = ["failed", "steady_state_kg_per_year", "extra_steady_state_percent", "extra_propellant_percent", "box_used"]
print(study[shown].to_string(index=False))
for row in study[~study.in_box].itertuples():
    print(f"{row.failed}: {row.verdict}")
study.plot().savefig("failure_study.png", dpi=150)
print("See failure_study.png, and runs/failure_study/report.html.")
