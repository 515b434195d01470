"""The rule checker and the verdict, on burn tables made to break one rule each."""

import pytest

import geo_mpc
from geo_mpc import Burn

DAY_S = 86400.0
EQUINOX = {"mission.start": "2025-03-20", "initial": None}


def nw(start_s, duration_s=600.0, thrust_n=0.2):
    return Burn("NW", start_s, duration_s, thrust_n)


def se(start_s):
    return Burn("SE", start_s, 600.0, 0.2)


def east(start_s):
    return Burn("East", start_s, 10.0, 10.0)


# A rule, a scenario with changes, a table that just keeps the rule, and one that just breaks it.
CASES = [
    ("min_on_s", "electric", {}, [nw(0)], [nw(0, 599.9)]),
    ("max_on_s", "electric", {}, [nw(0, 14400)], [nw(0, 14400.1)]),
    ("min_off_s", "electric", {}, [nw(0), nw(2400)], [nw(0), nw(2399.9)]),
    ("overlap", "electric", {"propulsion.min_off_s": 0}, [nw(0), nw(600)], [nw(0), nw(599)]),
    ("max_starts_per_day", "electric", {}, [nw(0), nw(9e3), nw(DAY_S)], [nw(0), nw(9e3), nw(DAY_S - 1)]),
    ("thrust_n", "electric", {}, [nw(0)], [nw(0, thrust_n=0.19)]),
    ("thrust_n", "electric", {"propulsion.throttle": True}, [nw(0, thrust_n=0.1)], [nw(0, thrust_n=0.21)]),
    ("max_electric_on", "electric", {}, [nw(0), se(600)], [nw(0), se(599.9)]),
    ("min_gap_s", "electric", {"rules.min_gap_s": 300}, [nw(0), se(900)], [nw(0), se(899.9)]),
    ("max_firing_s_per_day", "electric", {"rules.max_firing_s_per_day": 900}, [nw(0), se(86100)], [nw(0), se(86099)]),
    # At 19.2°E the equinox umbra runs from about 22:17 to 23:24 UTC.
    ("electric_in_eclipse", "electric", EQUINOX, [nw(22 * 3600)], [nw(22.25 * 3600)]),
    ("chemical_every_days", "chemical", {}, [east(DAY_S - 10), east(7 * DAY_S)], [east(DAY_S - 9)]),
    ("chemical_every_days", "chemical", {"rules.chemical_every_days": 1}, [east(DAY_S - 10)], [east(DAY_S - 9)]),
    ("failed_thruster", "electric", {"failures": [{"thruster": "NW", "day": 1}]}, [nw(85800)], [nw(85801)]),
    ("propellant_kg", "electric", {"spacecraft.propellant_kg": 0.007}, [nw(0)], [nw(0, 630)]),
    ("outside_mission", "electric", {"mission.days": 8}, [nw(8 * DAY_S - 600)], [nw(8 * DAY_S - 599)]),
    (
        "no_burn",
        "electric",
        {"rules.no_burn": [{"start": "2025-01-02", "end": "2025-01-03", "thrusters": ["NW"]}]},
        [nw(85800), se(1e5)],
        [nw(85801)],
    ),
    (
        "burn_windows",
        "electric",
        {"rules.burn_windows": [{"opens": "22:00", "closes": "04:00"}]},
        [nw(0), se(DAY_S - 300), nw(DAY_S + 4 * 3600 - 600)],
        [nw(DAY_S + 4 * 3600 - 599)],
    ),
    # Local midnight at 19.2°E is 22:43:12 UTC, so this window is 21:43:12 to 23:43:12 UTC.
    (
        "no_burn",
        "electric",
        {"rules.no_burn": [{"local_start": "23:00", "local_end": "01:00"}]},
        [nw(78192 - 600), nw(85392)],
        [nw(3 * DAY_S + 85391)],
    ),
]


@pytest.mark.parametrize(("rule", "name", "changes", "good", "bad"), CASES, ids=[case[0] for case in CASES])
def test_each_rule_at_its_edge(rule, name, changes, good, bad):
    scenario = geo_mpc.load_scenario(name, changes)
    assert geo_mpc.propagate(scenario, days=8, burns=good).violations.empty
    broken = geo_mpc.propagate(scenario, days=8, burns=bad)
    assert list(broken.violations.rule) == [rule]
    assert not broken.ok
    assert rule in broken.summary["verdict"]


def test_an_exit_between_rows_is_seen():
    def run(half_width_deg):
        scenario = geo_mpc.load_scenario("electric", {"station.latitude_half_width_deg": half_width_deg})
        return geo_mpc.propagate(scenario, days=2, burns=[Burn("NW", 1234.0, 14400.0, 0.2)])

    wide = run(1.0)
    at_rows_deg, peak_deg = wide.trajectory.latitude_deg.abs().max(), wide.summary["max_latitude_deg"]
    assert peak_deg > at_rows_deg
    assert "latitude" in set(run((peak_deg + at_rows_deg) / 2).excursions.axis)
    assert "latitude" not in set(run(peak_deg * 1.000001).excursions.axis)
