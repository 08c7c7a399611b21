"""The changes to a scenario that are tried, to see which would give more tasks."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...models.errors import InputError
from ...models.plans.plan import Plan
from ...models.scenario import Scenario
from ...models.support.types import Array
from ..problem.placement import spread_out

_MORE = 1.25
"""Each change is by this factor, so that they can be compared."""
_LOOSEST = 0.9
"""Of the target that silence meets."""


class Change(NamedTuple):
    key: str
    value: float
    """With the key, an override of `load_scenario`."""
    scenario: Scenario


def changes(scenario: Scenario) -> Iterator[Change]:
    """Yield those that are valid. A key of the clusters is set for all, from the most generous of their values."""
    fleet, mission, clusters = scenario.fleet, scenario.mission, scenario.clusters
    targets = [cluster.mse_target for cluster in clusters if cluster.mse_target]
    looser = min(_rounded(_MORE * max(targets)), _rounded(_LOOSEST / max(cluster.size for cluster in clusters)))
    values = {
        "fleet.count": fleet.count + 1,
        "fleet.max_speed_mps": _rounded(_MORE * fleet.max_speed_mps),
        "mission.duration_s": round(math.ceil(_MORE * mission.slot_count) * mission.slot_s, 9),
        "fleet.altitude_m": _rounded(fleet.altitude_m / _MORE),
        "clusters.power_budget_w": _rounded(_MORE * max(cluster.power_budget_w or 0 for cluster in clusters)),
        "clusters.mse_target": looser if looser > min(targets) else 0,
    }
    for key, value in values.items():
        data, (table, _, name) = scenario.to_dict(), key.partition(".")
        for entry in data[table] if table == "clusters" else [data[table]]:
            entry[name] = value
        try:
            if value:
                yield Change(key, value, Scenario.from_dict(data))
        except InputError:  # One more UAV would need one more base, say.
            continue


def path_for(plan: Plan, scenario: Scenario) -> Array:
    """Return the plan's path as a start for a changed scenario. One more UAV flies the first's, half a lap behind."""
    path_m = plan.positions_m
    if scenario.fleet.count > path_m.shape[1]:
        path_m = np.concatenate([path_m, np.roll(path_m[:, :1], len(path_m) // 2, axis=0)], axis=1)
        path_m = np.array([spread_out(places, scenario.fleet.min_separation_m) for places in path_m])
    return path_m


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
