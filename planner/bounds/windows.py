"""The bound from a delay cap: within each window of that length, every cluster is served, from near or from afar."""

import numpy as np

from ...models.types import Array
from ..problem import Problem
from .flight import LEVELS, crossing_slots, radii_at, spanning_edges
from .profiles import Profile


def window_bound(problem: Problem, profiles: list[Profile], costs: Array) -> float:
    """Return the most tasks that the budgets pay for, after the tasks that the cap forces to be dear."""
    capped = np.flatnonzero(np.isfinite(problem.max_gap))
    if problem.uavs >= len(capped):
        return np.inf
    window, levels = problem.max_gap[capped].max(), LEVELS * costs.mean()
    radii = radii_at(problem, profiles, costs + levels[:, None])[:, capped]
    between = crossing_slots(problem, np.array([profiles[index].centre for index in capped]), radii)[1:] + 1
    # Where the UAVs cannot link all the discs within a window, each window has a task outside them.
    too_far = spanning_edges(between)[: len(capped) - problem.uavs].sum(axis=0) > problem.uavs * (window - 1)
    tasks = (len(capped) - problem.slots / window * (too_far @ np.diff(levels))) / costs[capped].sum()
    if problem.uavs == 1:  # So do two clusters between which the UAV cannot fly there and back.
        dear = (2 * between > window) * problem.slots / np.maximum(window, 2 * window - between)
        by_pair = (2 - np.tensordot(np.diff(levels), dear, 1)) / (costs[capped, None] + costs[capped])
        tasks = min(tasks, by_pair[np.triu_indices(len(capped), 1)].min())
    return max(float(tasks), 0.0)
