"""The planner's pulse search against HiGHS's branch and bound, on short horizons with the same model and cost."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import table, wants_quick

import geo_mpc
from geo_mpc._control.mpc.pulses.placement import Pulse

# The number of nodes, and not the clock, limits HiGHS, so that the table repeats.
HIGHS = {"solver": "HIGHS", "mip_rel_gap": 1e-3, "mip_max_nodes": 300}
DRAWN = 14
NOTE = """\
Costs are in m/s, and include starts, slack and the terminal cost. The mixed-integer model spreads each step's thrust
evenly, so its answer is also given the planner's switching-time refinement, on the exact response that the search uses.
The gap is how much more the search costs than that, as a part of the larger plan's delta-v. The last gap is to HiGHS's
lower bound, which holds only for the mixed-integer model, so it may be slightly negative."""


def rules(min_on_s: float, starts: int) -> dict[str, Any]:
    return {"thrusters.*.min_on_s": min_on_s, "thrusters.*.max_starts_per_day": starts}


def cases() -> Iterator[tuple[str, dict[str, Any], float]]:
    """A scenario, changes to it and a horizon in days: two known to be hard, and then a seeded random sample."""
    yield "electric_narrow", {"mission.days": 2, **rules(1500, 1)}, 2
    yield "electric_narrow", {"mission.days": 10, **rules(1500, 1)}, 2
    random = np.random.default_rng(0)
    for k in range(DRAWN):
        name = ("electric", "hybrid", "electric", "chemical_any_day")[k % 4]
        days = float(random.choice([1, 1.5, 2]))
        changes = {
            "mission": {"start": f"2025-{random.integers(1, 13):02}-{random.integers(1, 29):02}", "days": 20},
            "initial": None,
            "station.longitude_deg": float(random.integers(0, 360)),
            "station.half_width_deg": float(random.choice([0.005, 0.01, 0.02])),
            "rules.chemical_every_days": None,
        }
        if name == "electric":
            changes |= rules(float(random.choice([600, 1500, 2400])), int(random.integers(1, 3)))
        yield name, changes, days


def refined_cost(problem: geo_mpc.Problem, answer: Any) -> float:
    """The cost of a mixed-integer answer's burns, after the refinement that the search gives to its own."""
    values = {name: variable.value for name, variable in answer.var_dict.items()}
    burns = problem._cvxpy._rules.burns(values["delta_v_mps"], values["on"] > 0.5, values["start"] > 0.5)
    search = problem._search(problem._problem)
    search._good_cost = -np.inf  # It then stops only when it can gain no more.
    search._tolerance = 1e-6
    names = [thruster.name for thruster in search.problem.actuators.thrusters]
    pulses = [Pulse(names.index(burn.thruster), burn.start_s, burn.end_s) for burn in burns]
    return search._refined(search.scheduler.place(pulses), keep_all=True).cost


def row(name: str, changes: dict[str, Any], days: float, gaps: list[tuple[float, float]]) -> dict[str, Any]:
    scenario = geo_mpc.load_scenario(name, changes)
    problem = geo_mpc.Problem(scenario, days=days)
    began_s = time.process_time()
    found = problem._search(problem._problem).best()
    searched_s = time.process_time()
    stated = problem.to_cvxpy(integer=True)
    stated.solve(**HIGHS)
    solved_s = time.process_time()
    best = refined_cost(problem, stated)
    delta_v_mps = max(found.impulses.delta_v_mps.sum(), stated.var_dict["delta_v_mps"].value.sum())
    lower_bound = stated.solver_stats.extra_stats.mip_dual_bound
    gaps.append(((found.cost - best) / delta_v_mps, (found.cost - lower_bound) / delta_v_mps))
    thruster = scenario.thrusters[0]
    return {
        "Layout": name,
        "Box (°)": scenario.station.longitude_half_width_deg,
        "Days": round(problem.nodes_s[-1] / 86400, 1),
        "min_on_s": thruster.min_on_s,
        "Starts a day": thruster.max_starts_per_day,
        "Delta-v": delta_v_mps,
        "Search": found.cost,
        "Mixed-integer": stated.value,
        "Refined": best,
        "Optimal to 0.1%": "yes" if stated.status == "optimal" else "not proved",
        "Gap": f"{gaps[-1][0]:+.2%}",
        "Gap to the bound": f"{gaps[-1][1]:+.2%}",
        "Search (CPU s)": f"{searched_s - began_s:.2f}",
        "HiGHS (CPU s)": f"{solved_s - searched_s:.1f}",
    }


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    chosen = list(cases())[: 1 if wants_quick(__doc__) else None]
    gaps: list[tuple[float, float]] = []
    table("The pulse search against the mixed-integer optimum", NOTE, (row(*case, gaps) for case in chosen))
    levels = {"Minimum": 0, "Lower quartile": 25, "Median": 50, "Upper quartile": 75, "Maximum": 100}
    rows = (
        {"Gap": label} | {key: f"{np.percentile(values, level):+.2%}" for key, level in levels.items()}
        for label, values in zip(("To the best answer", "To the lower bound"), np.transpose(gaps), strict=True)
    )
    table("The distribution of the gaps", f"Over {len(gaps)} horizons.", rows)


if __name__ == "__main__":
    main()
