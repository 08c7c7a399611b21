"""The fast method from end to end, in the steps of docs/planner.md."""

from dataclasses import replace

import numpy as np

from ..monitor import Monitor
from ..problem import Design, Problem
from .multistart import best_relaxation
from .polish import polish
from .rounding import Incumbent, largest_count
from .short_laps import repeat_short_lap, visits_to_try
from .starts import starting_paths


def search(problem: Problem, bound: int, monitor: Monitor) -> Design | None:
    """Return the best design found, with at most ``bound`` tasks a cluster, or None."""
    best = best_incumbent(problem, bound, monitor)
    # 4. Polish: smooth the path, and turn the power that is left into margin.
    return best and polish(best, monitor)


def best_incumbent(problem: Problem, bound: int, monitor: Monitor) -> Incumbent | None:
    """Steps 1 to 3: find the most tasks, and a valid solution with them."""
    problem = _with_spendable_budgets(problem, bound)
    best = repeat_short_lap(problem, bound, monitor)  # None without a delay cap.
    for visits in visits_to_try(problem):  # Just one a lap without a delay cap.
        if best and (best.tasks == bound or monitor.must_stop()):
            break
        # 1. Start: tours of the clusters on a coarse grid of slots; or the repeated lap, if that suits them all.
        resumes = best and visits == problem.least_tasks and problem.has_one_cap
        starts = [best.relaxation] if best and resumes else starting_paths(problem, visits, bound)
        # 2. Relax: share slots in fractions, improve schedule, prices and path in turn, and keep the best start.
        relaxation = starts[0] if resumes else best_relaxation(starts, monitor)
        # 3. Round: bisect on the task count, with a whole schedule and exact powers at each.
        best = largest_count(relaxation, best.tasks if best else 0, bound, monitor) or best
    return best


def _with_spendable_budgets(problem: Problem, bound: int) -> Problem:
    """No device can spend more than its peak in every task, and a budget that can bind steers the prices better."""
    if problem.scheme == "equal-power":  # There the budget sets the powers.
        return problem
    return replace(problem, budget_w=np.minimum(problem.budget_w, problem.peak_w * bound))
