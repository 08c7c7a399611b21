"""The bound from a delay cap: within each window of that length, every cluster is served, from near or from afar."""

import numpy as np

from ...models.support.types import Array
from ..problem.counts import Limit
from ..problem.problem import Problem
from .flight import CHECKED, LEVELS, crossing_slots, radii_at, spanning_edges
from .profiles import Profile
from .rounds import RETURN_WEIGHT, least_round_excess
from .tours import remotest_first

_ROUND_SIZES = (2, 3, 4)
"""Of the remotest clusters. Those further in pay little, and their spare budgets would only weaken the bound."""


def window_limits(problem: Problem, profiles: list[Profile], costs: Array) -> list[Limit]:
    """Return limits on the tasks that the budgets pay for, after the tasks that the cap forces to be dear."""
    capped = np.flatnonzero(np.isfinite(problem.max_gap))
    if problem.uavs >= len(capped) or problem.ends is not None:  # No UAV flies from one sortie to the next.
        return []
    window, levels = problem.max_gap[capped].max(), LEVELS * costs.mean()
    radii = radii_at(problem, profiles, costs + levels[:, None])[:, capped]
    centres = np.array([profiles[index].centre for index in capped])
    between = crossing_slots(problem, centres, radii)[1:] + 1
    # Where the UAVs cannot link all the discs within a window, each window has a task outside them.
    too_far = spanning_edges(between)[: len(capped) - problem.uavs].sum(axis=0) > problem.uavs * (window - 1)
    limits = [_after(problem.slots / window * (too_far @ np.diff(levels)), costs, capped)]
    if problem.uavs == 1:
        order = capped[remotest_first(centres, np.zeros(len(capped)), None)]
        limits += [_by_rounds(problem, profiles, costs, order[:count]) for count in _ROUND_SIZES]
    return limits


def _after(excess: float, costs: Array, chosen: Array) -> Limit:
    """The chosen clusters' budgets must pay for that excess, and for their tasks at the least costs."""
    return Limit(costs * np.isin(np.arange(len(costs)), chosen), len(chosen) - float(excess))


def _by_rounds(problem: Problem, profiles: list[Profile], costs: Array, chosen: Array) -> Limit:
    """Between two tasks of the cluster that has waited longest, one UAV has served all the others."""
    window = problem.max_gap[chosen].max()
    excess = least_round_excess([profiles[index] for index in chosen], costs[chosen], window * problem.step * CHECKED)
    return _after(problem.slots / window * excess / (1 + RETURN_WEIGHT), costs, chosen)
