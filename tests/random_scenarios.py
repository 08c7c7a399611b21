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


def with_random_needs(seed):
    """Return a small scenario with any of the optional keys, and a preference that suits it."""
    rng, data = np.random.default_rng([seed, 2]), random_scenario(seed).to_dict()
    prefer = ("delay", "margin", "energy", "mse", "lap", "uavs")[seed % 6]
    fleet, clusters = data["fleet"], data["clusters"][: rng.integers(1, 6)]
    data |= {"mission": {"duration_s": int(rng.choice([40, 60, 100])), "slot_s": 1}, "clusters": clusters}
    for cluster in clusters:
        if prefer in ("lap", "uavs") or rng.random() < 0.6:
            cluster["tasks"] = int(rng.integers(1, 20))
            if prefer != "energy" and rng.random() < 0.2:
                del cluster["mse_target"]
        if rng.random() < 0.3:
            cluster["peak_power_dbm"] = float(rng.uniform(17, 27))
            if rng.random() < 0.5:
                del cluster["power_budget_w"]
        if rng.random() < 0.1:
            cluster["max_delay_s"] = 25
    if rng.random() < 0.5:
        row_m = np.outer(np.arange(fleet["count"]), [0, 80])
        fleet["bases_m"] = (rng.uniform(-150, 150, 2) + row_m).tolist()
        if rng.random() < 0.7:
            fleet["ends_m"] = (rng.uniform(-150, 150, 2) + row_m).tolist()
    return Scenario.from_dict(data), prefer
