"""A run: a plan, the world that it was played in, and what was measured."""

from dataclasses import dataclass

from ..models.causes import causes_in
from ..models.conditions import Conditions
from ..models.plan import Plan
from ..models.types import Progress
from ..simulator import Result, diagnose, simulate
from ..simulator.preparation import Sampling


@dataclass(frozen=True)
class Run:
    """All that a run folder holds, and that a replay needs."""

    plan: Plan
    conditions: Conditions
    result: Result


def play(plan: Plan, conditions: Conditions, sampling: Sampling, progress: Progress, *, explain: bool = True) -> Run:
    """Simulate a plan; and if the conditions make it fail, find out which of them do."""
    result = simulate(plan, conditions, **dict(sampling), progress=progress)
    if explain and causes_in(conditions) and any(link.verdict == "fail" for link in result.links):
        result = result.model_copy(update={"diagnosis": diagnose(plan, conditions, result, progress=progress)})
    return Run(plan, conditions, result)
