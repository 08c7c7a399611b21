"""The changes to a scenario that are tried, to see which would give more tasks."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...models.errors import InputError
from ...models.plans.check import check_plan
from ...models.plans.plan import Plan, shared_tasks
from ...models.scenario import Scenario
from ...models.support.types import Array
from ..job.job import Goal, Job
from ..job.limitations import refuse_unsupported
from ..problem.placement import spread_out
from .best import best_or_none

_MORE = 1.25
"""Each change is by this factor, so that they can be compared."""
_LOOSEST = 0.9
"""Of the target that silence meets."""


class Change(NamedTuple):
    key: str
    value: float
    """With the key, an override of `load_scenario`."""
    scenario: Scenario


def counts_after_changes(job: Job, found: Plan) -> list[dict[str, Any]]:
    """Return the count of a valid plan for each of some changes to the scenario, the best first."""
    job.context.report("Trying what would help")
    job = replace(job, options=job.options.model_copy(update={"method": "fast"}), given_path_m=None)
    counts = [(change, _count_after(job, found, change.scenario)) for change in _changes(found.scenario)]
    counts.sort(key=lambda pair: -pair[1])
    return [{"key": change.key, "value": change.value, "tasks_per_cluster": count} for change, count in counts if count]


def _count_after(job: Job, found: Plan, changed: Scenario) -> int:
    """Return the count of a plan for a changed scenario, started from the one in hand; 0 if none is found."""
    tasks, needs = 0, found.made_for
    if changed.mission == found.scenario.mission and changed.fleet.count == found.scenario.fleet.count:
        as_it_is = replace(found, scenario=changed, upper_bound=None)
        tasks = (shared_tasks(found) or 0) if needs.has_closed_form(changed) and check_plan(as_it_is).valid else 0
    with contextlib.suppress(InputError):  # The change may pass a limit of size.
        refuse_unsupported(changed, needs, job.options.method)
        if better := best_or_none(replace(job, hint_m=_path_for(found, changed)), changed, needs, Goal("count")):
            tasks = max(tasks, shared_tasks(better) or 0)
    return tasks


def _changes(scenario: Scenario) -> Iterator[Change]:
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


def _path_for(plan: Plan, scenario: Scenario) -> Array:
    """Return the plan's path as a start for a changed scenario. One more UAV flies the first's, half a lap behind."""
    path_m = plan.positions_m
    if scenario.fleet.count > path_m.shape[1]:
        path_m = np.concatenate([path_m, np.roll(path_m[:, :1], len(path_m) // 2, axis=0)], axis=1)
        path_m = np.array([spread_out(places, scenario.fleet.min_separation_m) for places in path_m])
    return path_m


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
