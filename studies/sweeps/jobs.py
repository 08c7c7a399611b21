"""What a worker does. Jobs take and return plain data, so that workers need no shared disk."""

import hashlib
import json
import warnings
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ... import models, planner, simulator
from ...models import Conditions, InputError, InputWarning, NoPlanError, Scenario
from ...models.plans.file_format import plan_from_dict, plan_to_dict
from ...models.plans.needs import Needs
from ...models.support.types import no_progress
from ...simulator.preparation import Sampling
from ..policies.choosing import any_policy
from ..runs.planning import plan_for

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
    "outage_rate",
    "sites_passing",
    "error",
)
_LIBRARIES = ("numpy", "scipy", "simpy", "highspy", "clarabel", "scs", "cvxpy", "networkx")


@cache
def code_fingerprint() -> str:
    """Return a hash of all code that a point's numbers depend on, so that no stale point is ever reused."""
    digest = hashlib.sha256(" ".join(map(metadata.version, _LIBRARIES)).encode())
    folders = [*(Path(package.__path__[0]) for package in (models, planner, simulator)), Path(__file__).parents[1]]
    for path in (file for folder in folders for file in sorted(folder.rglob("*.py"))):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def key_of(*inputs: Any) -> str:
    return hashlib.sha256(json.dumps([code_fingerprint(), *inputs], sort_keys=True).encode()).hexdigest()[:32]


def plan_job(fingerprint: str, planning: dict[str, Any]) -> str:
    """Return a plan as JSON; or, where none exists, the cause under the key "no_plan"."""
    require_same_code(fingerprint)
    scenario, needs = Scenario.from_dict(planning["scenario"]), Needs.from_dict(planning["needs"])
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            made = plan_for(
                scenario, needs, planner.Options.from_dict(planning["options"]), Sampling(threads=1), no_progress
            )
        return json.dumps(plan_to_dict(made.plan))
    except NoPlanError as error:
        return json.dumps({"no_plan": str(error)})


def play_job(fingerprint: str, plan_json: str, playing: dict[str, Any]) -> dict[str, Any]:
    """Return a row's `MEASURES`."""
    require_same_code(fingerprint)
    data = json.loads(plan_json)
    if "no_plan" in data:
        return {"tasks_per_cluster": 0, "verdict": "no-plan", "error": data["no_plan"]}
    conditions = Conditions.from_dict(playing["conditions"])
    policy = any_policy(playing["policy"], conditions) or "plan"
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        result = simulator.simulate(plan_from_dict(data, "plan"), conditions, policy=policy, **playing["sampling"])
    clusters = result.clusters

    def over_clusters(combine: Any, values: list[Any]) -> float | None:
        return None if None in values else float(combine(values))

    delays = [cluster.access_delay_s for cluster in clusters]
    return {
        "tasks_per_cluster": result.tasks_per_cluster,
        "upper_bound": result.upper_bound,
        "verdict": result.verdict,
        "mse": over_clusters(np.mean, [c.mse for c in clusters]),
        "worst_mse_ratio": over_clusters(max, [c.mse and c.mse / c.mse_target for c in clusters]),
        "access_delay_first_s": over_clusters(max, [delay and delay.first for delay in delays]),
        "access_delay_mean_s": over_clusters(np.mean, [delay and delay.mean for delay in delays]),
        "access_delay_max_s": over_clusters(max, [delay and delay.max for delay in delays]),
        "age_mean_s": over_clusters(np.mean, [c.age_s and c.age_s.mean.value for c in clusters]),
        "wait_mean_s": over_clusters(
            np.mean, [c.traffic and c.traffic.wait_s and c.traffic.wait_s.mean.value for c in clusters]
        ),
        "outage_rate": over_clusters(np.mean, [c.outage_rate for c in clusters]),
        "sites_passing": result.sites_passing,
    }


def require_same_code(fingerprint: str) -> None:
    if fingerprint != code_fingerprint():
        raise InputError(
            "a worker has other versions of uav-aircomp or its libraries; install the same ones everywhere"
        )
