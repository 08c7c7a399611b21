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


def with_random_zones(scenario, seed, count=4):
    """Circles, thin walls and stars, which may overlap each other and cover clusters."""
    rng, zones = np.random.default_rng([seed, 1]), []
    centres_m = np.array([cluster.xy_m.mean(axis=0) for cluster in scenario.clusters])
    for kind in rng.integers(3, size=count):
        first, second = rng.choice(centres_m, 2, replace=False)
        middle_m, turn = first + rng.uniform(0, 0.7) * (second - first) + rng.normal(0, 20, 2), rng.uniform(0, np.pi)
        if kind == 0:
            zone = {"center_m": middle_m.tolist(), "radius_m": rng.uniform(20, 100)}
        else:
            wall = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
            wall = wall.real * rng.uniform(50, 220) + 1j * wall.imag * rng.choice([0.2, 3, 15])
            star = np.exp(2j * np.pi * np.arange(9) / 9) * rng.uniform(20, 130, 9)
            corners = (wall if kind == 1 else star) * np.exp(1j * turn)
            zone = {"polygon_m": (middle_m + np.column_stack([corners.real, corners.imag])).tolist()}
        zones.append(zone | {"margin_m": float(rng.choice([0, 0, 10]))})
    return Scenario.from_dict(scenario.to_dict() | {"no_fly": zones})
