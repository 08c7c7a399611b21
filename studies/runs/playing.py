"""A run: a plan, the world that it was played in, and what was measured."""

from dataclasses import dataclass

from ...models.causes import causes_in, on_site
from ...models.conditions import Conditions
from ...models.plans.plan import Plan
from ...models.support.types import Progress
from ...simulator import Policy, Result, diagnose, simulate
from ...simulator.preparation import Sampling
from ...simulator.tracks import with_starts
from ..policies.replanning import Replan


@dataclass(frozen=True)
class Run:
    """All that a run folder holds, and that a replay needs."""

    plan: Plan
    conditions: Conditions
    result: Result
    replans: tuple[Plan, ...] = ()
    """What the policy ``replan`` planned on the way. A replay flies these, whatever the planner would make today."""


def play(
    plan: Plan,
    conditions: Conditions,
    sampling: Sampling,
    progress: Progress,
    *,
    policy: Policy | None = None,
    explain: bool = True,
) -> Run:
    """Simulate a plan; and if the conditions make it fail, find out which of them do."""
    conditions = on_site(conditions, plan.scenario)
    result = simulate(plan, conditions, **dict(sampling), policy=policy or "plan", progress=progress)
    conditions = with_starts(plan, conditions, result.laps)
    if explain and causes_in(conditions) and any(link.verdict == "fail" for link in result.links):
        result = result.model_copy(update={"diagnosis": diagnose(plan, conditions, result, progress=progress)})
    return Run(plan, conditions, result, replans_of(policy))


def replans_of(policy: Policy | None) -> tuple[Plan, ...]:
    return policy.plans if isinstance(policy, Replan) else ()
