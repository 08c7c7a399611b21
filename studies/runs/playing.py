"""A run: a plan, the world that it was played in, and what was measured."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...models.causes import causes_in, in_effect
from ...models.conditions import Conditions
from ...models.plans.plan import Plan
from ...models.support.types import Progress
from ...simulator import Effect, Policy, Result, diagnose, simulate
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
    effects: Sequence[Effect] = (),
) -> Run:
    """Simulate a plan; and if the conditions make it fail, find out which of them do."""
    conditions = in_effect(conditions, plan.scenario)
    plan = plan.for_world(conditions)
    result = simulate(plan, conditions, **dict(sampling), effects=effects, policy=policy or "plan", progress=progress)
    conditions = with_starts(plan, conditions, result.laps)
    if explain:
        result = explained(plan, conditions, result, effects, progress)
    return Run(plan, conditions, result, replans_of(policy))


def explained(
    plan: Plan, conditions: Conditions, result: Result, effects: Sequence[Effect], progress: Progress
) -> Result:
    """Return the result with its diagnosis, if a link fails in a world that has causes."""
    if not (causes_in(conditions) or effects) or all(link.verdict != "fail" for link in result.links):
        return result
    return result.model_copy(update={"diagnosis": diagnose(plan, conditions, result, effects, progress=progress)})


def replans_of(policy: Policy | None) -> tuple[Plan, ...]:
    return policy.plans if isinstance(policy, Replan) else ()
