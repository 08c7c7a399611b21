"""Shortening the mean wait: moving tasks from the thick of a visit into idle slots between visits, as budgets allow."""

from collections import deque
from dataclasses import replace

import numpy as np

from ...models.plans.delay import gaps
from ...models.support.types import Array
from .. import tuning
from ..problem.design import IDLE, by_cluster
from .steps.candidates import lone_costs
from .steps.solution import Solution, balance_powers


def spread_tasks(solution: Solution) -> Solution:
    """Return a valid solution on the same path, with mean waits as short as moves into idle slots make them."""
    problem = solution.problem
    if (solution.schedule != IDLE).any(axis=1).all():
        return solution
    sets, cost = lone_costs(solution.pricing, solution.path)
    spare = np.full(problem.clusters, np.inf)
    if problem.scheme.controls_power:
        spare = 1 - np.maximum(by_cluster(problem, solution.schedule, solution.costs.cost), solution.loads)
    for share in tuning.SPREADING_SHARES:
        schedule, left = solution.schedule.copy(), share * spare
        turns = deque(range(problem.clusters))  # Clusters take turns, so that none takes all the good slots.
        while turns:
            cluster = turns.popleft()
            move = _best_move(schedule, problem.period, cluster, cost[:, cluster], left[cluster])
            if move:
                origin, goal = move
                schedule[origin], schedule[goal] = IDLE, sets[goal, cluster]
                left[cluster] -= cost[goal, cluster] - cost[origin, cluster]
                turns.append(cluster)
        moved = balance_powers(replace(solution, schedule=schedule))
        if moved.load <= 1:
            return moved
    return solution


def _best_move(schedule: Array, period: int, cluster: int, cost: Array, left: float) -> tuple[int, int] | None:
    """Return the slots from and to which one task moves, to shorten the mean wait most for its ``cost[slot]``.

    The mean wait is proportional to the sum of the squared gaps. A task between gaps a and b lowers that by ``2 a b``.
    """
    links = (schedule != IDLE).sum(axis=1)
    served, idle = np.nonzero(schedule == cluster)[0], np.flatnonzero(links == 0)
    if len(served) < 2 or not len(idle):
        return None
    after = gaps(served, period)
    before = np.roll(after, 1)
    may_leave = (links[served] == 1) & (before + after <= after.max())  # The longest wait must not grow.
    loss = np.where(may_leave, 2 * before * after, np.inf)
    origin = served[np.lexsort((-cost[served], loss))[0]]

    staying = served[served != origin]
    following = np.searchsorted(staying, idle)
    since = (idle - staying[following - 1]) % period
    until = (staying[following % len(staying)] - idle) % period
    gain = 2 * since * until - loss.min()
    is_worthwhile = gain > 1e-3 * (after**2).sum()  # A smaller gain is not worth the margin that it costs.
    allowed = is_worthwhile & np.isfinite(cost[idle]) & (cost[idle] <= cost[origin] + left)
    if not allowed.any():
        return None
    gain_per_cost = gain[allowed] / np.maximum(cost[idle[allowed]], 1e-30)
    return int(origin), int(idle[allowed][gain_per_cost.argmax()])
