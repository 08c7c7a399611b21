"""The scheduling step: give each cluster its tasks so that the worst cost is least.

Costs are ``[slot, uav, cluster]``, and a schedule is ``[slot, uav]``. At most ``per_slot`` links share a slot.
"""

import networkx as nx
import numpy as np

from ...models.support.types import Array
from ..problem.design import IDLE

_DUAL_ROUNDS, _DUAL_STEP = 300, 0.3
"""The paper gives neither. Steps shrink as one over the root of the round, so by then they barely move the duals."""


def worst_cost(costs: Array, schedule: Array) -> float:
    slot, uav = np.nonzero(schedule != IDLE)
    return float(costs[slot, uav, schedule[slot, uav]].max())


def schedule_exactly(costs: Array, tasks: int, per_slot: int) -> Array | None:
    """Solve the bottleneck assignment by a threshold search over a maximum flow."""
    # No threshold can be below a cluster's own cheapest choice of slots.
    least = np.sort(costs.min(axis=1), axis=0)[min(tasks, len(costs)) - 1].max()
    thresholds = np.unique(costs[costs >= least])
    best, low, high = None, -1, len(thresholds)
    while high - low > 1:
        middle = (low + high) // 2 if high < len(thresholds) or low >= 0 else 0  # The least often does.
        schedule = _flow(costs <= thresholds[middle], tasks, per_slot)
        if schedule is None:
            low = middle
        else:
            best, high = schedule, int(np.searchsorted(thresholds, worst_cost(costs, schedule)))
    return best


def _flow(allowed: Array, tasks: int, per_slot: int) -> Array | None:
    """source -> cluster -> (cluster, slot) -> (UAV, slot) -> slot -> sink."""
    slots, uavs, clusters = allowed.shape
    # Nodes are whole numbers, whose order in a set, unlike that of strings, is the same in every run.
    source, sink, first_cluster, first_slot, first_pair, first_seat = np.cumsum(
        [0, 1, 1, clusters, slots, slots * clusters]
    ).tolist()
    graph = nx.DiGraph()
    graph.add_edges_from(((source, first_cluster + c) for c in range(clusters)), capacity=tasks)
    graph.add_edges_from(((first_slot + n, sink) for n in range(slots)), capacity=per_slot)
    links = {
        (n, m, c): (first_pair + n * clusters + c, first_seat + n * uavs + m)
        for n, m, c in np.argwhere(allowed).tolist()
    }
    for (n, _, c), (pair, seat) in links.items():
        graph.add_edges_from([(first_cluster + c, pair), (pair, seat), (seat, first_slot + n)], capacity=1)
    value, flow = nx.maximum_flow(graph, source, sink, flow_func=nx.flow.boykov_kolmogorov)
    if value < tasks * clusters:
        return None
    schedule = np.full((slots, uavs), IDLE)
    for (n, m, c), (pair, seat) in links.items():
        if flow[pair][seat]:
            schedule[n, m] = c
    return schedule


def schedule_by_duals(costs: Array, tasks: int, per_slot: int) -> Array | None:
    """Algorithm 1. It need not end feasible, so its best feasible iterate competes with a repair of its last."""
    slots, uavs, clusters = costs.shape
    if tasks > slots:
        return None
    lam = np.full((slots, 1, clusters), 1 / (clusters * slots))
    beta, nu = np.zeros((slots, 1, clusters)), np.zeros((slots, 1, 1))
    seat_axes = (2,) if per_slot > 1 else (1, 2)
    feasible = []
    for round_ in range(_DUAL_ROUNDS):
        score = lam * costs + beta + nu
        taken = np.zeros((slots * uavs, clusters))
        np.put_along_axis(taken, np.argsort(score.reshape(taken.shape), axis=0, kind="stable")[:tasks], 1, axis=0)
        taken = taken.reshape(costs.shape)
        gamma = (taken * costs).max()

        cluster_excess = taken.sum(axis=1, keepdims=True) - 1
        seat_excess = taken.sum(axis=seat_axes, keepdims=True) - 1
        if cluster_excess.max() <= 0 and seat_excess.max() <= 0:
            feasible.append(np.where(taken.any(axis=2), taken.argmax(axis=2), IDLE))
        step = _DUAL_STEP / (clusters * slots) / np.sqrt(1 + round_)
        beta = np.maximum(beta + step * gamma * cluster_excess, 0)
        nu = np.maximum(nu + step * gamma * seat_excess, 0)
        lam = np.maximum(lam + step / gamma * (taken * (costs - gamma)).sum(axis=1, keepdims=True), 0) + 1e-300
        lam /= lam.sum()
    for order in (score, costs + (beta + nu) * clusters * slots):
        repaired = _greedy(order, tasks, per_slot)
        if repaired is not None:
            feasible.append(repaired)
    return min(feasible, key=lambda schedule: worst_cost(costs, schedule), default=None)


def _greedy(score: Array, tasks: int, per_slot: int) -> Array | None:
    """Take links in order of score, skipping those that clash with earlier ones."""
    schedule, counts = np.full(score.shape[:2], IDLE), np.zeros(score.shape[2])
    for n, m, c in zip(*np.unravel_index(np.argsort(score, axis=None, kind="stable"), score.shape), strict=True):
        if (
            counts[c] < tasks
            and schedule[n, m] == IDLE
            and c not in schedule[n]
            and (schedule[n] != IDLE).sum() < per_slot
        ):
            schedule[n, m] = c
            counts[c] += 1
    return schedule if counts.min() == tasks else None
