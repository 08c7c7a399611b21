"""What a worker does. Jobs take and return plain data, so that workers need no shared disk."""

import hashlib
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeAlias

from ... import models, planner, simulator
from ...models import Conditions, InputError, InputWarning, NoPlanError, Plan, Scenario
from ...models.errors import require
from ...models.plans.file_format import plan_from_dict, plan_to_dict
from ...models.plans.needs import Needs
from ...models.support.types import no_progress
from ...simulator.preparation import Sampling
from ..measures import measures_of, no_plan
from ..policies.choosing import any_policy
from ..runs.planning import plan_for, straight_path

OwnPlanner: TypeAlias = Callable[..., Plan]
_LIBRARIES = ("numpy", "scipy", "simpy", "highspy", "clarabel", "scs", "cvxpy", "networkx")


@dataclass(frozen=True)
class OwnCode:
    """What the caller brings in Python. It may have changed since the last sweep, and no hash would tell."""

    planner: OwnPlanner | None = None
    effects: tuple[simulator.Effect, ...] = ()
    aggregate: simulator.Aggregate | None = None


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


def plan_job(fingerprint: str, planning: dict[str, Any], aggregate: simulator.Aggregate | None) -> str:
    """Return a plan as JSON; or, where none exists, the cause under the key "no_plan"."""
    require_same_code(fingerprint)
    scenario = Scenario.from_dict(planning["scenario"])
    needs = Needs.from_dict(planning["needs"])
    needs = needs.under(needs.world.with_aggregate(aggregate)) if aggregate else needs
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            options, path = (
                planner.Options.from_dict(planning["options"]),
                planning.get("straight") and straight_path(scenario),
            )
            made = plan_for(scenario, needs, options, Sampling(threads=1), no_progress, path=path)
        return json.dumps(plan_to_dict(made.plan))
    except NoPlanError as error:
        return json.dumps({"no_plan": str(error)})


def own_plan_job(fingerprint: str, planning: dict[str, Any], function: OwnPlanner) -> str:
    """As `plan_job`, by the caller's function."""
    require_same_code(fingerprint)
    scenario = Scenario.from_dict(planning["scenario"])
    keywords = dict(planning["keywords"])
    if "conditions" in keywords:
        keywords["conditions"] = Conditions.from_dict(keywords["conditions"] or {})
    try:
        made = function(scenario, **keywords)
    except NoPlanError as error:
        return json.dumps({"no_plan": str(error)})
    require(made, Plan, "planner: its answer", "Plan.from_arrays() as the function's result")
    if not made.scenario.is_same_problem(scenario):
        raise InputError("planner: returned a plan for another scenario; plan for the one that the function is given")
    return json.dumps(plan_to_dict(made))


def play_job(fingerprint: str, plan_json: str, playing: dict[str, Any], own: OwnCode) -> dict[str, Any]:
    """Return a row's `MEASURES`."""
    require_same_code(fingerprint)
    data = json.loads(plan_json)
    if "no_plan" in data:
        return no_plan(data["no_plan"])
    conditions = Conditions.from_dict(playing["conditions"]).with_aggregate(own.aggregate)
    policy = any_policy(playing["policy"], conditions) or "plan"
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        made = plan_from_dict(data, "plan")
        result = simulator.simulate(made, conditions, effects=own.effects, policy=policy, **playing["sampling"])
    return measures_of(made, result)


def require_same_code(fingerprint: str) -> None:
    if fingerprint != code_fingerprint():
        raise InputError(
            "a worker has other versions of uav-aircomp or its libraries; install the same ones everywhere"
        )
