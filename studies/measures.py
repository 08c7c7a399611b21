"""A result as one row, for the tables of sweeps and comparisons."""

from collections.abc import Callable, Sequence
from functools import partial
from statistics import fmean
from typing import Any

from ..models import Plan
from ..simulator import Result

MEASURES = (
    "tasks_per_cluster",
    "upper_bound",
    "verdict",
    "mse",
    "worst_mse_ratio",
    "access_delay_first_s",
    "access_delay_mean_s",
    "access_delay_max_s",
    "age_mean_s",
    "wait_mean_s",
    "wait_p95_s",
    "deadline_miss_rate",
    "load",
    "outage_rate",
    "sites_passing",
    "device_energy_j",
    "propulsion_j",
    "tasks_total",
    "lap_s",
    "uavs",
    "airtime_s",
    "battery_days",
    "sites_passing_low",
    "sites_passing_high",
    "rmse",
    "rmse_low",
    "rmse_high",
    "mse_low",
    "mse_high",
    "wait_mean_s_low",
    "wait_mean_s_high",
    "wait_p95_s_low",
    "wait_p95_s_high",
    "error",
)


def no_plan(cause: str) -> dict[str, Any]:
    return {"tasks_per_cluster": 0, "tasks_total": 0, "verdict": "no-plan", "error": cause}


def measures_of(plan: Plan, result: Result) -> dict[str, Any]:
    """Return the `MEASURES`. A figure is None if some cluster lacks it."""
    clusters = result.clusters
    delays = [cluster.access_delay_s for cluster in clusters]
    waits = [cluster.traffic and cluster.traffic.wait_s for cluster in clusters]
    weights = [cluster.tasks for cluster in clusters] if result.links else None
    # The verdict rests on each link, or without links on each cluster. A link that is always lost has no MSE.
    judged = [*clusters, *(link for link in result.links if link.mse is not None)]
    return {
        "tasks_per_cluster": result.tasks_per_cluster,
        "upper_bound": result.upper_bound,
        "verdict": result.verdict,
        "mse": _over(partial(fmean, weights=weights), [c.mse for c in clusters]),
        "worst_mse_ratio": _over(
            max, [row.mse and row.mse / row.mse_target for row in judged if row.mse_target] or [None]
        ),
        "rmse": _over(max, [c.error and c.error.rmse for c in clusters]),
        "access_delay_first_s": _over(max, [delay and delay.first for delay in delays]),
        "access_delay_mean_s": _over(fmean, [delay and delay.mean for delay in delays]),
        "access_delay_max_s": _over(max, [delay and delay.max for delay in delays]),
        "age_mean_s": _over(fmean, [c.age_s and c.age_s.mean.value for c in clusters]),
        "wait_mean_s": _over(fmean, [wait and wait.mean.value for wait in waits]),
        "wait_p95_s": _over(max, [wait and wait.p95.value for wait in waits]),
        "deadline_miss_rate": _over(max, [c.traffic and c.traffic.deadline_miss_rate for c in clusters]),
        "load": _over(max, [c.traffic and c.traffic.load for c in clusters]),
        "outage_rate": fmean(c.outage_rate for c in clusters),
        "sites_passing": result.sites_passing,
        "sites_passing_low": result.sites_passing_ci95 and result.sites_passing_ci95[0],
        "sites_passing_high": result.sites_passing_ci95 and result.sites_passing_ci95[1],
        "device_energy_j": fmean(c.tasks * (c.link.energy_j or 0) if c.link else c.energy.mean_j for c in clusters),
        "propulsion_j": sum(uav.propulsion_j for uav in result.uavs),
        "tasks_total": sum(cluster.tasks for cluster in clusters),
        "lap_s": plan.scenario.mission.duration_s,
        "uavs": len(result.uavs),
        "airtime_s": _over(fmean, [c.link and c.link.airtime_s for c in clusters]),
        "battery_days": _over(min, [c.link and c.link.battery_days for c in clusters]),
        **_interval("mse", partial(fmean, weights=weights), [c.mse_ci95 for c in clusters]),
        **_interval("rmse", max, [c.error and c.error.rmse_ci95 for c in clusters]),
        **_interval("wait_mean_s", fmean, [wait and wait.mean.ci95 for wait in waits]),
        **_interval("wait_p95_s", max, [wait and wait.p95.ci95 for wait in waits]),
    }


def _interval(key: str, combine: Callable[[Sequence[float]], float], intervals: list[Any]) -> dict[str, float | None]:
    """The clusters' 95 % bounds are combined as their figures are, which holds even if they all err together."""
    ends = enumerate(("low", "high"))
    return {f"{key}_{name}": _over(combine, [each and each[end] for each in intervals]) for end, name in ends}


def _over(combine: Callable[[Sequence[float]], float], values: list[Any]) -> float | None:
    return None if None in values else float(combine(values))
