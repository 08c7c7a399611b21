"""Shortening the mean wait: moving tasks from the thick of a visit into the gaps between visits, as budgets allow."""

from dataclasses import replace

import numpy as np

from ...models.plans.delay import gaps
from ...models.support.types import Array
from ..problem import IDLE
from .candidates import by_cluster, lone_costs
from .solution import Solution, balance

_SHARES_OF_SLACK = (0.97, 0.7, 0.3)
"""Moves are costed at fixed prices, so the exact load may come out higher; then less of the slack is spent."""
_PRICE_STEPS = 12
"""As for any new schedule."""
_LEAST_GAIN = 1e-3
"""A move that shortens a cluster's mean wait by a smaller share is not worth its margin."""


def spread(solution: Solution) -> Solution:
    """Return a valid solution on the same path, with mean waits as short as moves into idle slots make them."""
    problem, path = solution.pricing.problem, solution.path
    idle = np.flatnonzero((solution.schedule == IDLE).all(axis=1))
    if not len(idle):
        return solution
    sets, cost = lone_costs(solution.pricing, path)
    spent = by_cluster(problem, solution.schedule, solution.costs.cost)
    slack = (
        np.full(problem.clusters, np.inf) if problem.scheme == "equal-power" else 1 - np.maximum(spent, solution.loads)
    )
    for share in _SHARES_OF_SLACK:
        schedule, left = solution.schedule.copy(), share * slack
        moving = list(range(problem.clusters))
        while moving:  # Clusters take turns, so that none takes all the good slots.
            moving = [
                cluster for cluster in moving if _move_one(schedule, cluster, cost[:, cluster], sets[:, cluster], left)
            ]
        if (moved := balance(replace(solution, schedule=schedule), _PRICE_STEPS)).load <= 1:
            return moved
    return solution


def _move_one(schedule: Array, cluster: int, cost: Array, sets: Array, left: Array) -> bool:
    """Move one task to where it shortens the sum of squared gaps most for its cost, and say whether there was one."""
    count, busy = len(schedule), (schedule != IDLE).sum(axis=1)
    served, free = np.nonzero(schedule == cluster)[0], np.flatnonzero(busy == 0)
    if len(served) < 2 or not len(free):
        return False
    after = gaps(served, count)
    before = np.roll(after, 1)
    # The task that is missed least leaves; the gap that this opens is never longer than the longest now.
    loss = np.where((before + after <= after.max()) & (busy[served] == 1), before * after, np.inf)
    leaving = served[np.lexsort((-cost[served], loss))[0]]
    rest = served[served != leaving]
    since = (free - rest[np.searchsorted(rest, free) - 1]) % count
    until = (rest[np.searchsorted(rest, free) % len(rest)] - free) % count
    gain, extra = since * until - loss.min(), cost[free] - cost[leaving]
    with np.errstate(invalid="ignore"):
        worth = np.where(
            (2 * gain > _LEAST_GAIN * (after**2).sum()) & (extra <= left[cluster]),
            gain / np.maximum(cost[free], 1e-30),
            0,
        )
    if not worth.max() > 0:
        return False
    slot = free[worth.argmax()]
    schedule[leaving], schedule[slot] = IDLE, sets[slot]
    left[cluster] -= extra[worth.argmax()]
    return True
