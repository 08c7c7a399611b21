"""The bound from a delay cap: within each window of that length, every cluster is served, from near or from afar."""

import numpy as np

from ...models.support.types import Array
from ..problem import Problem
from .flight import CHECKED, LEVELS, crossing_slots, radii_at, spanning_edges
from .profiles import Profile
from .rounds import RETURN_WEIGHT, least_round_excess
from .tours import remotest_first

_ROUND_SIZES = (2, 3, 4)
"""Of the remotest clusters. Those further in pay little, and their spare budgets would only weaken the bound."""


def window_bound(problem: Problem, profiles: list[Profile], costs: Array) -> float:
    """Return the most tasks that the budgets pay for, after the tasks that the cap forces to be dear."""
    capped = np.flatnonzero(np.isfinite(problem.max_gap))
    if problem.uavs >= len(capped):
        return np.inf
    window, levels = problem.max_gap[capped].max(), LEVELS * costs.mean()
    radii = radii_at(problem, profiles, costs + levels[:, None])[:, capped]
    centres = np.array([profiles[index].centre for index in capped])
    between = crossing_slots(problem, centres, radii)[1:] + 1
    # Where the UAVs cannot link all the discs within a window, each window has a task outside them.
    too_far = spanning_edges(between)[: len(capped) - problem.uavs].sum(axis=0) > problem.uavs * (window - 1)
    tasks = (len(capped) - problem.slots / window * (too_far @ np.diff(levels))) / costs[capped].sum()
    if problem.uavs == 1:
        order = capped[remotest_first(centres, np.zeros(len(capped)), None)]
        tasks = min(tasks, *(_by_rounds(problem, profiles, costs, order[:count]) for count in _ROUND_SIZES))
    return max(float(tasks), 0.0)


def _by_rounds(problem: Problem, profiles: list[Profile], costs: Array, chosen: Array) -> float:
    """Between two tasks of the cluster that has waited longest, one UAV has served all the others."""
    window = problem.max_gap[chosen].max()
    excess = least_round_excess([profiles[index] for index in chosen], costs[chosen], window * problem.step * CHECKED)
    return float((len(chosen) - problem.slots / window * excess / (1 + RETURN_WEIGHT)) / costs[chosen].sum())
