"""Where UAVs stand when they do not fly."""

import functools
import warnings
from collections.abc import Callable

import numpy as np

from ..models.channel.line_of_sight import squared_distance
from ..models.flight.paths import lengths
from ..models.support.types import Array
from .detours import Detours
from .problem import Problem

_RESTARTS, _ROUNDS = 12, 30
"""Of k-means: enough to find the tightest grouping of a dozen clusters, and for hundreds to settle."""


def static_positions(problem: Problem) -> Array:
    """Return ``[uav, 2]``: the bases, the scenario's static positions, or else the middles of groups of clusters."""
    given_m = problem.scenario.fleet.static_positions_m
    if problem.bases is not None:
        return problem.bases
    if isinstance(given_m, tuple):
        return problem.from_metres(np.array(given_m))
    groups = _groups(tuple(map(tuple, problem.centroids.round(6))), problem.uavs)
    middles = [np.average(problem.centroids, axis=0, weights=problem.sizes * (groups == g)) for g in np.unique(groups)]
    if not problem.zones:
        return spread_out(np.resize(middles, (problem.uavs, 2)), problem.separation)
    outside = Detours(problem, 0).outside
    return spread_out(np.array(list(map(outside, np.resize(middles, (problem.uavs, 2))))), problem.separation, outside)


@functools.lru_cache(maxsize=1)
def _groups(places: tuple[tuple[float, ...], ...], most: int) -> Array:
    """Return the k-means group of each place, whatever their order. Groups are numbered from west to east."""
    points, count = np.array(places), min(most, len(set(places)))
    if count == 1:
        return np.zeros(len(points), dtype=int)
    from scipy.cluster.vq import kmeans2

    rng, ordered = np.random.default_rng(0), points[np.lexsort(points.T)]

    def distances_to_centres() -> Array:
        # SciPy's own k-means++ draws otherwise, which would move the default positions of large scenarios.
        starts, odds = ordered[:0], np.ones(len(ordered))
        while len(starts) < count:
            starts = np.vstack([starts, rng.choice(ordered, p=odds / odds.sum())])
            odds = squared_distance(ordered[:, None], starts).min(axis=1)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # An empty group only loses this try.
            centres, _ = kmeans2(ordered, starts, _ROUNDS, minit="matrix")
        return squared_distance(points[:, None], centres[np.lexsort(centres.T[::-1])])

    tries = (distances_to_centres() for _ in range(_RESTARTS))
    return np.asarray(min(tries, key=lambda apart: apart.min(axis=1).sum()).argmin(axis=1))


def spread_out(points: Array, separation: float, outside: Callable[[Array], Array] = np.asarray) -> Array:
    """Move each point, as little as a widening ring of tries allows, clear of those before it, and ``outside``."""
    placed = points.copy()
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    ring = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    for index in range(1, len(points)):
        tries, radius = points[index][None], 0.0
        while (clear := lengths(tries[:, None] - placed[:index]).min(axis=1)).max() < separation * (1 + 1e-4):
            radius += separation / 8
            tries = np.array(list(map(outside, points[index] + radius * ring)))
        placed[index] = tries[clear.argmax()]
    return placed
