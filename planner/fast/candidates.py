"""The candidates for each slot: sets of links, ``[..., uav]`` with a cluster or `IDLE` for each UAV."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ...models.support.cores import usable_cores
from ...models.support.points import squared_distance
from ...models.support.types import Array
from ..pricing import Detail, LinkCosts, Pricing
from ..problem import IDLE, Problem

_CHUNK_ELEMENTS = 150_000
"""Batches of this many gains stay in the processor's cache."""
_CHUNKS_FOR_THREADS, _MOST_THREADS = 12, 4
"""NumPy frees the interpreter's lock over such batches, so from this many on, threads pay."""
_DEAREST = 1e3
"""A link that takes more budgets than this is of no use, even as a step towards a better path."""
_NEAR, _WITHIN_REACH = 2, 8
"""Each round offers a UAV its nearest clusters, and in turn one of the others within reach."""
_SHORTLIST = 4
"""Sets kept for each slot; a soft schedule seldom splits one more ways."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """The sets on offer along a path, in order of slot. An idle slot is always allowed, and is not listed."""

    slot: Array
    sets: Array
    energy: Array
    """``[option, uav]``, zero where the UAV is idle."""
    link_load: Array

    def only(self, options: Array) -> "Candidates":
        return Candidates(self.slot[options], self.sets[options], self.energy[options], self.link_load[options])

    def cheapest(self, clusters: int) -> Array:
        """Return the least energy of a link of each cluster."""
        least, busy = np.full(clusters, _DEAREST), self.sets != IDLE
        np.minimum.at(least, self.sets[busy], self.energy[busy])
        return np.asarray(np.maximum(least, 1e-100))


def costs_of_sets(pricing: Pricing, sets: Array, points: Array, detail: Detail = Detail.COST) -> LinkCosts:
    """Price ``sets[batch, uav]`` heard at ``points[batch, uav, 2]``. Idle UAVs get zeros."""
    width = pricing.problem.largest_cluster
    tails = [(), (), (width,), (width,), (2,), ()][: 2 + 2 * detail]
    arrays = [np.zeros((*sets.shape, *tail)) for tail in tails]
    busy = sets != IDLE
    counts = busy.sum(axis=1)
    chunks = []
    for count in np.flatnonzero(np.bincount(counts)[1:]) + 1:
        rows = np.flatnonzero(counts == count)
        uavs = np.nonzero(busy[rows])[1].reshape(-1, count)
        chunk = max(1, _CHUNK_ELEMENTS // (count * count * width))
        chunks += [
            (rows[start : start + chunk, None], uavs[start : start + chunk]) for start in range(0, len(rows), chunk)
        ]

    def price(at: tuple[Array, Array]) -> None:
        for whole, part in zip(arrays, pricing.costs(sets[at], points[at], detail).filled(), strict=False):
            whole[at] = part

    if len(chunks) < _CHUNKS_FOR_THREADS:
        list(map(price, chunks))
    else:
        with ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS)) as pool:
            list(pool.map(price, chunks))
    return LinkCosts(*arrays)


def by_cluster(problem: Problem, sets: Array, values: Array) -> Array:
    """Sum ``values[batch, uav, ...]`` over the links of each cluster."""
    busy = sets != IDLE
    width = int(np.prod(values.shape[2:]))
    cells = sets[busy][:, None] * width + np.arange(width)
    totals = np.bincount(cells.ravel(), values[busy].ravel(), problem.clusters * width)
    return totals.reshape(problem.clusters, *values.shape[2:])


def lone_costs(pricing: Pricing, path: Array) -> tuple[Array, Array]:
    """Return the set ``[slot, cluster, uav]`` in which a cluster is alone with its nearest UAV, and its energy there.

    That is infinite where the link is past its own limits.
    """
    problem = pricing.problem
    sets = _lone_sets(problem, squared_distance(path[:, :, None], problem.centroids))
    alone = costs_of_sets(pricing, sets.reshape(-1, problem.uavs), path.repeat(problem.clusters, axis=0))
    return sets, np.where(alone.link_load.max(axis=1) <= 1, alone.cost.sum(axis=1), np.inf).reshape(sets.shape[:2])


def _lone_sets(problem: Problem, distance: Array) -> Array:
    nearest = distance.argmin(axis=1)[..., None] == np.arange(problem.uavs)
    return np.where(nearest, np.arange(problem.clusters)[:, None], IDLE)


def list_candidates(pricing: Pricing, path: Array, shortlist: Array | None, turn: int) -> Candidates:
    """Offer each cluster alone, each slot's ``shortlist[slot, rank, uav]``, and small changes to the first.

    Listing every set would take time exponential in the UAVs. Instead the shortlist improves from one
    ``turn`` to the next, and each turn also tries one far cluster for each UAV.
    """
    problem = pricing.problem
    distance = squared_distance(path[:, :, None], problem.centroids)
    sets = _lone_sets(problem, distance)
    usable = np.ones(sets.shape[:2], dtype=bool)
    if problem.links_per_slot > 1:
        shared, fresh = _shared_sets(problem, np.argsort(distance, axis=2, kind="stable"), shortlist, turn)
        sets, usable = np.concatenate([sets, shared], axis=1), np.concatenate([usable, fresh], axis=1)
    slot, sets = np.nonzero(usable)[0], sets[usable]
    costs = costs_of_sets(pricing, sets, path[slot])
    return Candidates(slot, sets, costs.cost, costs.link_load).only(costs.cost.max(axis=1) < _DEAREST)


def _shared_sets(problem: Problem, ranked: Array, shortlist: Array | None, turn: int) -> tuple[Array, Array]:
    """Return sets ``[slot, option, uav]``, and which of them are new and hold two links or more."""
    slots = np.arange(len(ranked))
    nearest = ranked[:, None, :, 0].copy()
    for uav in range(1, problem.uavs):
        nearest[..., uav][(nearest[..., :uav] == nearest[..., uav, None]).any(axis=-1)] = IDLE
    known = nearest if shortlist is None else np.concatenate([shortlist, nearest], axis=1)

    near = min(_NEAR, problem.clusters)
    far = min(problem.clusters, _WITHIN_REACH) - near
    offers = [np.full(ranked.shape[:2], IDLE), *(ranked[..., rank] for rank in range(near))]
    if far:
        offers.append(ranked[slots, :, near + (slots + turn) % far])
    changed = []
    for offer in offers:
        for uav in range(problem.uavs):
            variant = np.where(known[:, 0] == offer[:, uav, None], IDLE, known[:, 0])
            variant[:, uav] = offer[:, uav]
            changed.append(variant)
    sets = np.concatenate([known, np.stack(changed, axis=1)], axis=1)

    codes = (sets + 1) @ np.random.default_rng(0).integers(1, 2**40, problem.uavs)
    order = np.argsort(codes, axis=1, kind="stable")
    fresh = np.diff(np.take_along_axis(codes, order, axis=1), axis=1, prepend=-1) != 0
    sets = sets[slots[:, None], order]
    return sets, fresh & ((sets != IDLE).sum(axis=-1) > 1)


def ranks_in_slot(candidates: Candidates, value: Array) -> Array:
    """Return each option's place among those of its slot, 0 for the most valuable."""
    order = np.lexsort((-value, candidates.slot))
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(candidates.slot, candidates.slot)
    return ranks


def shortlist_of(candidates: Candidates, value: Array, slots: int) -> Array:
    """Return the most valuable sets of each slot, ``[slot, rank, uav]``."""
    ranks = ranks_in_slot(candidates, value)
    best = np.full((slots, _SHORTLIST, candidates.sets.shape[1]), IDLE)
    best[candidates.slot[ranks < _SHORTLIST], ranks[ranks < _SHORTLIST]] = candidates.sets[ranks < _SHORTLIST]
    return best
