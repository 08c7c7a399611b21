"""Algorithm 3: bisection on the task count."""

import math
from dataclasses import replace

from ...models.plans.plan import Step
from ..job.context import Context
from ..problem.design import Design
from ..problem.problem import Problem
from .bcd_sca import bcd_sca


def bisect(problem: Problem, bound: int, context: Context, *, solver: str, scheduling: str) -> Design | None:
    """Return the design of the largest count for which BCD-SCA reaches Gamma <= 1, or None.

    A count past the proved ``bound`` fails without being tried.
    """
    # The paper starts from D_max itself, and so never tries it.
    low, high = 0, problem.links_per_slot * problem.slots // problem.clusters + 1
    best, done, total = None, 0, math.ceil(math.log2(high))
    history: list[Step] = []
    while high - low > 1 and not context.deadline.has_passed():
        tasks = math.ceil((low + high) / 2)
        context.report(f"Trying {tasks} tasks ({problem.scheme.name})", done, total)
        gammas, design = [math.inf], None
        if tasks <= bound:
            gammas, design = bcd_sca(problem, tasks, context.deadline, solver, scheduling)
        history += [Step(tasks=tasks, ratio=gamma) for gamma in gammas if math.isfinite(gamma)]
        if gammas[-1] <= 1:
            low, best = tasks, design
        else:
            high = tasks
        done += 1
    return best and replace(best, history=tuple(history))
