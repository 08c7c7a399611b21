"""The fast method from end to end, in the steps of docs/planner.md."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..monitor import Monitor
from ..problem import Design, Problem
from .polish import polish
from .visits import Visits
from .waits import shortest_wait, trade_off, under_cap, whole_span


def search(
    problem: Problem, bound: int, monitor: Monitor, *, short_waits: bool = False, beaten: int = 0
) -> Design | None:
    """Find the most tasks for the worst-served cluster, above ``beaten``; return their design, or None.

    ``bound`` is the most that the problem allows without the delay cap that all its clusters share.
    """
    visits = visits_of(problem, bound, monitor)
    # 1. Start from tours of the clusters.
    # 2. Relax: share slots in fractions; improve the schedule, the dual prices of the budgets, and the path in turn.
    # 3. Round: bisect on the task count, with a whole schedule and exact powers at each.
    best = visits.best(gap=np.inf, beaten=0, most=bound)
    # 4. Cap: bisect down to the delay cap, if any, repeating steps 1 to 3 on tours that visit each cluster more often.
    best = best and under_cap(visits, best, problem.common_gap, beaten)
    # 5. Shorten: bisect on the longest wait, at the same count.
    best = best and (shortest_wait(visits, best) if short_waits else best)
    # 6. Polish: smooth the path, move tasks into long gaps, and turn the power that is left into MSE margin.
    return best and polish(best, monitor, spreading=short_waits)


def frontier(problem: Problem, bound: int, monitor: Monitor, part: int, parts: int) -> Iterator[Design]:
    """Yield designs from the shortest waits to the most tasks, for one of so many ``parts`` of the tree of caps."""
    visits = visits_of(problem, bound, monitor)
    if uncapped := visits.best(np.inf, 0, bound):
        solutions = trade_off(visits, whole_span(visits, uncapped), part, parts)
        for found in {id(each): each for each in solutions}.values():  # Neighbouring caps often share one.
            yield polish(found, monitor, spreading=True)


def visits_of(problem: Problem, bound: int, monitor: Monitor) -> Visits:
    problem = problem.uncapped()
    if problem.scheme != "equal-power":  # There the budget sets the powers.
        # No device can spend more than its peak in every task, and a budget that can bind steers the prices better.
        problem = replace(problem, budget_w=np.minimum(problem.budget_w, problem.peak_w * bound))
    return Visits(problem, bound, monitor)
