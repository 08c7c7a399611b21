"""The bounds from flight time: laps must reach every cluster, and slots between clusters are wasted or dear."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...models.flight.energy import fastest_mean_speed_mps
from ...models.support.points import lengths
from ...models.support.types import Array
from ..problem.problem import Problem
from .profiles import Profile
from .tours import out_of_reach

LEVELS = np.append(0, np.geomspace(0.01, 100, 70))
"""Excess costs, in units of a task's least cost, at which the slots that cost more are counted."""
_MOST_DEVICES, _MOST_CLUSTERS = 2500, 40
"""Past either, this bound would take longer than the search."""
_EXACT_TOUR_CLUSTERS = 7
"""Their 720 tours are quickly listed."""
_EMPHASES = (0, 1, 2)
"""A cluster's excess is weighed by its spare budget to minus each of these powers. Any weights give a proof."""
CHECKED = 1 + 1e-5
"""The check allows a step this much too long."""


def can_be_flown(problem: Problem, profiles: list[Profile], costs: Array, tasks: Array) -> bool:
    """Return False if flight time is proved to rule out these counts."""
    if problem.uavs >= problem.clusters and problem.bases is None:
        return True
    return not (_too_far(problem, profiles, tasks) or _too_dear(problem, profiles, costs, tasks))


def too_large(problem: Problem) -> bool:
    return bool(problem.sizes.sum() > _MOST_DEVICES or problem.clusters > _MOST_CLUSTERS)


def radii_at(problem: Problem, profiles: list[Profile], costs: Array) -> Array:
    """Return radii outside which a task costs more than ``costs[..., cluster]``, or more than the peak allows."""
    costs = np.minimum(costs, problem.peak_w / problem.budget_w * CHECKED)
    return np.stack([profile.radius(costs[..., index]) for index, profile in enumerate(profiles)], axis=-1)


def _too_far(problem: Problem, profiles: list[Profile], tasks: Array) -> bool:
    """A cluster's cheapest task costs at most 1 / tasks, so some UAV enters each of these discs."""
    centres, mission = np.array([profile.centre for profile in profiles]), problem.scenario.mission
    radii = radii_at(problem, profiles, CHECKED / tasks)
    reach = fastest_mean_speed_mps(problem.scenario.fleet, mission.duration_s) * mission.duration_s / problem.unit_m
    return out_of_reach(centres, radii, problem.uavs, problem.bases, problem.ends, reach * CHECKED + 1e-6)


def _too_dear(problem: Problem, profiles: list[Profile], costs: Array, tasks: Array) -> bool:
    """Slots between the discs of the tightest clusters are lost to them, or serve them at a higher cost."""
    spare, places = np.maximum(1 - tasks * costs, 1e-9), problem.slots * problem.uavs
    centres = np.array([profile.centre for profile in profiles])
    levels, is_tour = LEVELS * costs.mean(), problem.uavs == 1 and problem.ends is None
    for chosen, weights in _weighings(problem, spare):
        radii = radii_at(problem, profiles, np.maximum(costs + levels[:, None] / weights, CHECKED / tasks))[:, chosen]
        outside = _least_travel(crossing_slots(problem, centres[chosen], radii), problem.uavs, is_tour)
        dear_tasks = np.maximum(outside[1:] - (places - tasks[chosen].sum()), 0)
        if outside[0] > places or dear_tasks @ np.diff(levels) > (weights * spare)[chosen].sum():
            return True
    return False


def _weighings(problem: Problem, spare: Array) -> Iterator[tuple[Array, Array]]:
    """Yield sets of clusters, from all down to the few with the least to spare, each with weights for all."""
    order = np.argsort(spare, kind="stable")
    for count in np.unique(np.geomspace(problem.uavs + 1, problem.clusters, _EXACT_TOUR_CLUSTERS).round().astype(int))[
        ::-1
    ]:
        if problem.uavs < count <= problem.clusters:
            yield from ((order[:count], (spare / spare[order[:count]].mean()) ** -emphasis) for emphasis in _EMPHASES)


def crossing_slots(problem: Problem, centres: Array, radii: Array) -> Array:
    """Return the least slots outside both discs on the way between each two, for ``radii[level, disc]``."""
    gaps = lengths(centres[:, None] - centres) - radii[:, :, None] - radii[:, None, :]
    return np.asarray(np.maximum(np.ceil(gaps / max(problem.step * CHECKED, 1e-12)) - 1, 0))


def _least_travel(crossing: Array, uavs: int, is_tour: bool) -> Array:
    """Return, for each matrix of a stack, a bound under the cost of walks that cover its nodes, or of a closed one."""
    count = crossing.shape[1]
    if is_tour and count <= _EXACT_TOUR_CLUSTERS:
        for via in range(count):
            crossing = np.minimum(crossing, crossing[:, :, via, None] + crossing[:, None, via, :])
        tours = np.array([(0, *order) for order in itertools.permutations(range(1, count))])
        return np.asarray(crossing[:, tours, np.roll(tours, -1, axis=1)].sum(axis=-1).min(axis=1))
    forest = spanning_edges(crossing)[: count - uavs]
    return np.asarray(forest.sum(axis=0) + (forest[-1] if is_tour else 0))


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
