"""Awkward flight rules, drawn at random."""


def random_rules(random):
    return {
        "rules.max_electric_on": int(random.integers(1, 3)),
        "rules.min_gap_s": random.choice([None, 900.0]),
        "rules.max_firing_s_per_day": random.choice([None, 9000.0]),
        "rules.no_burn": [{"local_start": f"{random.integers(10, 22)}:00:00", "local_end": "22:30:00"}],
        "thrusters.*.max_starts_per_day": int(random.integers(1, 4)),
        "thrusters.*.min_on_s": random.uniform(0, 900),
        "thrusters.*.max_on_s": random.uniform(1800, 7200),
        "thrusters.*.min_off_s": random.uniform(0, 20000),
        "thrusters.*.throttle": bool(random.integers(2)),
    }
