"""Algorithm 3: bisection on the task count."""

import math

from ..monitor import Monitor
from ..problem import Design, Problem
from .bcd_sca import bcd_sca


def bisect(problem: Problem, bound: int, monitor: Monitor, *, solver: str, scheduling: str) -> Design | None:
    """Return the design of the largest count for which BCD-SCA reaches Gamma <= 1, or None.

    A count past the proved ``bound`` fails without being tried.
    """
    # The paper starts from D_max itself, and so never tries it.
    low, high = 0, problem.links_per_slot * problem.slots // problem.clusters + 1
    best, done, total = None, 0, math.ceil(math.log2(high))
    while high - low > 1 and not monitor.must_stop():
        tasks = math.ceil((low + high) / 2)
        monitor.report(f"Trying {tasks} tasks ({problem.scheme})", done, total)
        gamma, design = bcd_sca(problem, tasks, monitor, solver, scheduling) if tasks <= bound else (math.inf, None)
        if gamma <= 1:
            low, best = tasks, design
        else:
            high = tasks
        done += 1
    return best
