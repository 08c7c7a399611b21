"""The sets of links that each slot may choose from, and what they cost.

A *set* is ``[uav]``: the cluster that each UAV serves, or `IDLE`. There are too many to list for every slot. So each
slot keeps a *shortlist* of the sets that it valued most, and is offered those and small changes to the best of them.
"""

import functools
import itertools
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ....models.support.cores import usable_cores
from ....models.support.points import squared_distance
from ....models.support.types import Array
from ... import tuning
from ...problem.design import IDLE, in_batches
from ...problem.pricing import Detail, LinkCosts, Pricing
from ...problem.problem import Problem

_BATCHES_FOR_THREADS = 12
"""NumPy frees the interpreter's lock while it works on a batch, so from this many on, threads save time."""
_USELESS_COST = 1e3
"""A link that takes more budgets than this is of no use, even as a step toward a better path."""


class Candidates(NamedTuple):
    """The sets on offer along a path, in order of slot. An idle slot is always allowed, and is not listed."""

    slot: Array
    """``[candidate]``."""
    sets: Array
    """``[candidate, uav]``, as are the next two."""
    cost: Array
    link_load: Array
    """As in `LinkCosts`, and zero where the UAV is idle."""
    spent: Array
    """``[candidate, uav, device]``: the share of each device's budget; or ``cost`` alone, which stands for them all."""

    def only(self, chosen: Array) -> "Candidates":
        return Candidates(*(array[chosen] for array in self))

    def least_costs(self, clusters: int) -> Array:
        """Return the cost of each cluster's cheapest link."""
        least, busy = np.full(clusters, _USELESS_COST), self.sets != IDLE
        np.minimum.at(least, self.sets[busy], self.cost[busy])
        return np.asarray(np.maximum(least, 1e-100))


def list_candidates(
    pricing: Pricing, path: Array, shortlist: Array | None, turn: int, *, by_device: bool = False
) -> Candidates:
    """Return each slot's candidates: every cluster alone with its nearest UAV, and sets of several links.

    ``shortlist`` is ``[slot, rank, uav]``. ``turn`` counts the calls, so that each offers other far clusters.
    """
    problem = pricing.problem
    sets = lone_sets(problem, path)
    offered = np.ones(sets.shape[:2], dtype=bool)
    if problem.links_per_slot > 1:
        squared = squared_distance(path[:, :, None], problem.centroids)
        shared = _shared_sets(problem, np.argsort(squared, axis=2, kind="stable"), shortlist, turn)
        is_new = _first_of_its_kind(shared) & ((shared != IDLE).sum(axis=-1) > 1)
        sets = np.concatenate([sets, shared], axis=1)
        offered = np.concatenate([offered, is_new], axis=1)
    slot, sets = np.nonzero(offered)[0], sets[offered]
    costs = costs_of_sets(pricing, sets, path[slot], Detail.POWERS if by_device else Detail.COST)
    spent = costs.power_w / problem.budget_w[sets, None] if by_device else costs.cost[..., None]
    return Candidates(slot, sets, costs.cost, costs.link_load, spent).only(costs.cost.max(axis=1) < _USELESS_COST)


def lone_costs(pricing: Pricing, path: Array) -> tuple[Array, Array]:
    """Return the `lone_sets` and their costs.

    A cost is infinite where the link breaks a limit of its slot.
    """
    problem = pricing.problem
    sets = lone_sets(problem, path)
    alone = costs_of_sets(pricing, sets.reshape(-1, problem.uavs), path.repeat(problem.clusters, axis=0))
    cost = np.where(alone.link_load.max(axis=1) <= 1, alone.cost.sum(axis=1), np.inf)
    return sets, cost.reshape(sets.shape[:2])


def shortlist_of(candidates: Candidates, value: Array, slots: int) -> Array:
    """Return the sets of the highest ``value`` in each slot, ``[slot, rank, uav]``."""
    ranked = candidates.only(np.lexsort((-value, candidates.slot)))
    rank = np.arange(len(value)) - np.searchsorted(ranked.slot, ranked.slot)
    kept = rank < tuning.SHORTLIST_LENGTH
    shortlist = np.full((slots, tuning.SHORTLIST_LENGTH, candidates.sets.shape[1]), IDLE)
    shortlist[ranked.slot[kept], rank[kept]] = ranked.sets[kept]
    return shortlist


def costs_of_sets(pricing: Pricing, sets: Array, points: Array, detail: Detail = Detail.COST) -> LinkCosts:
    """Return the costs of ``sets[set, uav]``, heard at ``points[set, uav, 2]``. Idle UAVs get zeros."""
    costs = LinkCosts.zeros(sets.shape, pricing.problem.largest_cluster, detail)
    batches = in_batches(pricing.problem, sets != IDLE)

    def fill(batch: tuple[Array, Array]) -> None:
        of_the_batch = pricing.costs(sets[batch], points[batch], detail)
        for whole, part in zip(costs.filled(), of_the_batch.filled(), strict=False):
            whole[batch] = part

    if len(batches) < _BATCHES_FOR_THREADS:
        list(map(fill, batches))
    else:
        with ThreadPoolExecutor(min(usable_cores(), 4)) as pool:
            list(pool.map(fill, batches))
    return costs


def lone_sets(problem: Problem, path: Array) -> Array:
    """Return the sets ``[slot, cluster, uav]`` in which a cluster is alone with its nearest UAV."""
    squared = squared_distance(path[:, :, None], problem.centroids)
    is_nearest = squared.argmin(axis=1)[..., None] == np.arange(problem.uavs)
    return np.where(is_nearest, np.arange(problem.clusters)[:, None], IDLE)


def _shared_sets(problem: Problem, by_distance: Array, shortlist: Array | None, turn: int) -> Array:
    """Return ``[slot, option, uav]``: the shortlist, each UAV with its nearest cluster, and changes to the first set.

    ``by_distance[slot, uav]`` lists the clusters from the nearest.
    """
    nearest = by_distance[:, None, :, 0].copy()
    for uav in range(1, problem.uavs):
        is_taken = (nearest[..., :uav] == nearest[..., uav, None]).any(axis=-1)
        nearest[..., uav][is_taken] = IDLE
    known = nearest if shortlist is None else np.concatenate([shortlist, nearest], axis=1)

    # A change gives one UAV nothing, one of its two nearest clusters, or in turn one of those further off.
    offers = [np.full(by_distance.shape[:2], IDLE), by_distance[..., 0], by_distance[..., 1]]
    further = min(problem.clusters, tuning.CLUSTERS_IN_REACH) - 2
    if further:
        slots = np.arange(len(by_distance))
        offers.append(by_distance[slots, :, 2 + (slots + turn) % further])
    changed = []
    for offer, uav in itertools.product(offers, range(problem.uavs)):
        variant = np.where(known[:, 0] == offer[:, uav, None], IDLE, known[:, 0])
        variant[:, uav] = offer[:, uav]
        changed.append(variant)
    return np.concatenate([known, np.stack(changed, axis=1)], axis=1)


def _first_of_its_kind(sets: Array) -> Array:
    """Say for ``sets[slot, option, uav]`` which are no repeat of an earlier option in their slot."""
    hashes = (sets + 1) @ _hash_weights(sets.shape[-1])
    order = np.argsort(hashes, axis=1, kind="stable")
    is_first = np.empty(hashes.shape, dtype=bool)
    np.put_along_axis(is_first, order, np.diff(np.take_along_axis(hashes, order, axis=1), prepend=-1) != 0, axis=1)
    return is_first


@functools.cache
def _hash_weights(uavs: int) -> Array:
    return np.random.default_rng(0).integers(1, 2**40, uavs)
