"""The planner's other tuning values, each against the same problem with that value switched off."""

from functools import cache

import numpy as np
import pytest
from planner_cases import box, first_horizon, fly, load, search_of

from geo_mpc._core.constants import HOUR_S

pytestmark = pytest.mark.filterwarnings("ignore::geo_mpc.GeoMpcWarning")

CASES = {
    "electric": ("electric", 30, box(0.03)),
    "long off-time": ("long_rest", 45),
    "wide": ("weather_wide", 150),
    "outside": ("electric", 14, {"initial": None, "initial.longitude_deg": 19.5}),
    "large impulse bit": ("chemical_any_day", 45, {f"thrusters.{k}.min_on_s": 20 for k in range(4)}),
}


@cache
def usual(case):
    return fly(load(*CASES[case]))


@pytest.mark.parametrize(
    ("case", "off", "key", "min_ratio"),
    [
        ("electric", {"replan_days": 2.0}, "burns", 1.15),
        ("long off-time", {"long_wait_s": np.inf}, "burns", 1.15),
        ("wide", {"max_reserve_mps": np.inf}, "delta_v_mps", 1.015),
        ("wide", {"trust_s": 10.0}, "delta_v_mps", 1.015),
        ("outside", {"terminal_band_fraction": 0.0}, "delta_v_mps", 1.015),
        ("outside", {"terminal_far_weight": 0.02}, "delta_v_mps", 1.015),
        ("outside", {"allowance_mps": 0.0}, "delta_v_mps", 1.005),
        ("outside", {"in_plane_fraction": 1.0}, "delta_v_mps", 1.015),
        ("large impulse bit", {"max_shift_s": HOUR_S / 2}, "delta_v_mps", 1.015),
    ],
    ids=str,
)
def test_a_flight_is_worse_without(case, off, key, min_ratio):
    assert fly(load(*CASES[case]), **off).summary[key] > min_ratio * usual(case).summary[key]


def test_the_search_stops_at_the_optimality_gap():
    assert (
        fly(load(*CASES["outside"]), optimality_gap=0.0).plans.iterations.sum()
        > 1.5 * usual("outside").plans.iterations.sum()
    )


def reference_of(scenario, **changes):
    return first_horizon(scenario, **changes)._reference


def test_the_centring_weight_keeps_the_reference_near_the_centre_at_almost_no_cost():
    scenario = load("electric", 60)
    centred, free = (reference_of(scenario, **off).solution for off in ({}, {"centring_fraction": 0.0}))
    offsets_mps = [each.problem.rows.distances_mps(each.states_mps)[0].mean() for each in (centred, free)]
    assert offsets_mps[0] < 0.8 * offsets_mps[1]
    assert centred.spent_mps() < 1.003 * free.spent_mps()


def test_a_narrow_box_gets_finer_steps_closer_nodes_and_shorter_plans():
    scenario = load("electric_narrow", 12)
    narrow, ordinary = (first_horizon(scenario, **off) for off in ({}, {"narrow_mps": 0.0}))
    assert narrow.timing.next_plan_s < ordinary.timing.next_plan_s
    assert np.diff(narrow.rows.nodes_s).max() < np.diff(ordinary.rows.nodes_s).max()
    # The finer reference is the better estimate of what is then flown.
    flown_mps = fly(scenario).summary["delta_v_mps"]
    errors_mps = [abs(each._reference.solution.spent_mps() - flown_mps) for each in (narrow, ordinary)]
    assert errors_mps[0] < errors_mps[1]


def test_a_long_move_is_linearised_again():
    scenario = load("ideal_wide", 12, {"initial": {"longitude_deg": 40.0}, "relocation.deadline_day": 8})
    once, again = (reference_of(scenario, **off).solution for off in ({"max_linearisations": 1}, {}))

    def departure_rad(solution):
        return abs(solution.path(solution.nodes_s) - solution.problem.model.reference(solution.nodes_s)).max()

    assert departure_rad(again) < departure_rad(once) / 3


def test_the_pace_weight_stops_burns_from_being_postponed():
    scenario = load("electric", 200)

    def lag_mps(**off):
        horizon = first_horizon(scenario, **off)
        schedule = search_of(horizon).relaxed()
        flown = schedule.intervals.centre_s < horizon.timing.next_plan_s
        return abs(
            horizon._reference.solution.spent_mps(0, horizon.timing.next_plan_s) - schedule.delta_v_mps[flown].sum()
        )

    assert lag_mps() < lag_mps(pace_weight=0.0)


def test_a_long_coast_has_a_limited_number_of_blocks():
    scenario = load(*CASES["wide"])
    blocks = [len(first_horizon(scenario, **off).problem(None).limits.blocks) for off in ({}, {"max_blocks": 10**6})]
    assert blocks[0] <= 41 < blocks[1]


def test_a_search_that_finds_no_good_plan_is_cut_short():
    coarse = {f"thrusters.{k}.min_on_s": 40 for k in range(4)}
    solves = []
    for limit in (5, 60):
        search = search_of(first_horizon(load("chemical_any_day", 5, box(0.02) | coarse), max_programmes=limit))
        search.best()
        solves.append(search.solves)
    assert solves[0] < solves[1]
