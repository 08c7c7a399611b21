"""Seeded scenarios of 1 to 3 UAVs and 4 to 9 unequal clusters, for the tests and the benchmarks."""

import numpy as np

from aircomp.models import Scenario


def random_scenario(seed):
    rng = np.random.default_rng(seed)
    span_m, clusters = rng.choice([300, 450, 600]), []
    for _ in range(rng.integers(4, 10)):
        size = int(rng.integers(5, 26))
        devices_m = rng.uniform(-span_m, span_m, 2) + rng.uniform(-1, 1, (size, 2)) * rng.uniform(20, 50)
        needs = {"mse_target": rng.uniform(0.04, 0.14) / size, "power_budget_w": rng.uniform(0.4, 1.2)}
        clusters.append(needs | {"devices_m": devices_m.round(1).tolist()})
    fleet = {"count": int(rng.integers(1, 4)), "max_speed_mps": float(rng.choice([12, 20, 30]))}
    return Scenario.from_dict(
        {
            "name": f"random-{seed}",
            "mission": {"duration_s": int(rng.choice([60, 100, 160, 240])), "slot_s": 0.5},
            "fleet": fleet | {"altitude_m": 100, "min_separation_m": 50},
            "radio": {"noise_dbm": -80, "reference_gain_db": -50},
            "clusters": clusters,
        }
    )
