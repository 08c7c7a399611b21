"""The bound from flight time: slots spent between clusters are either wasted or dear."""

import itertools

import numpy as np

from ...models.flight import lengths
from ...models.types import Array
from ..problem import Problem
from .energy import box_costs, devices_of

_CELLS, _REACH, _WARP = 44, 10.0, 4
"""A cluster's costs are bounded on a grid that reaches so many altitudes past it, and is finest at its middle."""
LEVELS = np.append(0, np.geomspace(0.01, 100, 70))
"""Excess costs, in units of a task's least cost, at which the slots that cost more are counted."""
_MOST_DEVICES, _MOST_CLUSTERS = 1000, 40
"""Past either, this bound would take longer than the search."""
_EXACT_TOUR_CLUSTERS = 7
"""Their 720 tours are quickly listed."""


def flight_bound(problem: Problem, shares: Array, costs: Array, most: int) -> int:
    """Return the largest count up to ``most`` that flight time does not rule out."""
    if problem.scheme == "static" or problem.uavs >= problem.clusters or too_large(problem) or most < 1:
        return most
    profiles = [cost_profile(problem, cluster, shares[cluster]) for cluster in range(problem.clusters)]
    possible, refuted = 0, most + 1
    while refuted - possible > 1:
        tasks = most if refuted > most else (possible + refuted) // 2
        possible, refuted = (possible, tasks) if _refutes(problem, profiles, costs, tasks) else (tasks, refuted)
    return possible


def cost_profile(problem: Problem, cluster: int, share: Array) -> tuple[Array, Array]:
    """Return rising costs, and for each a radius round the centroid outside which a task costs more."""
    centre = problem.centroids[cluster]
    extent = np.abs(devices_of(problem, cluster) - centre).max() + _REACH
    edges = np.sinh(np.linspace(-_WARP, _WARP, _CELLS + 1)) / np.sinh(_WARP) * extent
    centres, half = (
        np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        for axis in ((edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2)
    )
    costs, outer = box_costs(problem, cluster, share, centres + centre, half), np.abs(centres) + half
    # A point beyond the grid costs more than the nearest point on its rim.
    radii = np.where(outer.max(axis=1) > extent * (1 - 1e-9), np.inf, lengths(outer))
    order = np.argsort(costs)
    return costs[order], np.maximum.accumulate(radii[order])


def too_large(problem: Problem) -> bool:
    return bool(problem.sizes.sum() > _MOST_DEVICES or problem.clusters > _MOST_CLUSTERS)


def radii_at(profile: tuple[Array, Array], costs: Array) -> Array:
    """Return, for each of the costs, a radius outside which a task costs more."""
    return np.asarray(profile[1][np.maximum(np.searchsorted(profile[0], costs, side="right") - 1, 0)])


def crossing_slots(problem: Problem, centres: Array, radii: Array) -> Array:
    """Return the least slots outside both discs on the way between each two, for ``radii[level, disc]``."""
    gaps = lengths(centres[:, None] - centres) - radii[:, :, None] - radii[:, None, :]
    return np.asarray(np.maximum(np.ceil(gaps / max(problem.step * (1 + 1e-5), 1e-12)) - 1, 0))


def _refutes(problem: Problem, profiles: list[tuple[Array, Array]], costs: Array, tasks: int) -> bool:
    levels = LEVELS * costs.mean()
    # A cluster's cheapest task costs at most 1 / tasks, so some UAV enters each of these discs.
    discs = (
        radii_at(profile, np.maximum(least + levels, 1 / tasks)) for profile, least in zip(profiles, costs, strict=True)
    )
    crossing = crossing_slots(problem, problem.centroids, np.stack(list(discs), axis=1))
    outside = _least_travel(crossing, problem.uavs)
    places = problem.slots * problem.uavs
    dear_tasks = np.maximum(outside[1:] - (places - tasks * problem.clusters), 0)
    return bool(outside[0] > places or dear_tasks @ np.diff(levels) > (1 - tasks * costs).sum())


def _least_travel(crossing: Array, uavs: int) -> Array:
    """Return, for each matrix of a stack, a bound under the cost of closed walks that cover its nodes."""
    count = crossing.shape[1]
    if uavs == 1 and count <= _EXACT_TOUR_CLUSTERS:
        for via in range(count):
            crossing = np.minimum(crossing, crossing[:, :, via, None] + crossing[:, None, via, :])
        tours = np.array([(0, *order) for order in itertools.permutations(range(1, count))])
        return np.asarray(crossing[:, tours, np.roll(tours, -1, axis=1)].sum(axis=-1).min(axis=1))
    forest = spanning_edges(crossing)[: count - uavs]
    return np.asarray(forest.sum(axis=0) + (forest[-1] if uavs == 1 else 0))


def spanning_edges(crossing: Array) -> Array:
    """Return the edges of each matrix's least spanning tree, ``[edge, matrix]``, from the shortest."""
    count = crossing.shape[1]
    every, reach, edges = np.arange(len(crossing)), crossing[:, 0].copy(), []
    joined = np.tile(np.arange(count) == 0, (len(crossing), 1))
    # Prim's tree, on all the matrices at once. SciPy's takes one at a time, and reads a cost of 0 as no edge.
    for _ in range(count - 1):
        node = np.where(joined, np.inf, reach).argmin(axis=1)
        edges.append(reach[every, node])
        joined[every, node], reach = True, np.minimum(reach, crossing[every, node])
    return np.sort(edges, axis=0)
