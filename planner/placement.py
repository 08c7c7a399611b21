"""Where UAVs stand when they do not fly."""

import functools
from collections.abc import Callable

import numpy as np

from ..models.support.kmeans import kmeans
from ..models.support.points import lengths
from ..models.support.types import Array
from .detours import Detours
from .problem import Problem


def static_positions(problem: Problem) -> Array:
    """Return ``[uav, 2]``: the bases, the scenario's static positions, or else the middles of groups of clusters."""
    given_m = problem.scenario.fleet.static_positions_m
    if problem.bases is not None:
        return problem.bases
    if isinstance(given_m, tuple):
        return problem.from_metres(np.array(given_m))
    groups = _groups(tuple(map(tuple, problem.centroids.round(6).tolist())), problem.uavs)
    middles = [np.average(problem.centroids, axis=0, weights=problem.sizes * (groups == g)) for g in np.unique(groups)]
    if not problem.zones:
        return spread_out(np.resize(middles, (problem.uavs, 2)), problem.separation)
    outside = Detours(problem, 0).outside
    return spread_out(np.array(list(map(outside, np.resize(middles, (problem.uavs, 2))))), problem.separation, outside)


def spread_out(points: Array, separation: float, outside: Callable[[Array], Array] = np.asarray) -> Array:
    """Move each point, as little as a widening ring of tries allows, clear of those before it, and ``outside``."""
    placed = points.copy()
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    ring = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    for index in range(1, len(points)):
        tries, radius = points[index][None], 0.0
        while True:
            clear = lengths(tries[:, None] - placed[:index]).min(axis=1)
            if clear.max() >= separation * (1 + 1e-4):
                break
            radius += separation / 8
            tries = np.array(list(map(outside, points[index] + radius * ring)))
        placed[index] = tries[clear.argmax()]
    return placed


@functools.lru_cache(maxsize=2)
def _groups(places: tuple[tuple[float, ...], ...], most: int) -> Array:
    """Return the group of each place. Places that coincide are in one group, so there may be fewer than ``most``."""
    return kmeans(np.array(places), min(most, len(set(places))))
