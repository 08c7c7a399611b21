"""Where UAVs stand when they do not fly."""

import numpy as np

from ..models.flight import lengths
from ..models.kmeans import kmeans
from ..models.types import Array
from .problem import Problem


def static_positions(problem: Problem) -> Array:
    """Return ``[uav, 2]``: the bases, the scenario's static positions, or else the middles of groups of clusters."""
    given_m = problem.scenario.fleet.static_positions_m
    if problem.bases is not None:
        return problem.bases
    if given_m is not None:
        return problem.from_metres(np.array(given_m))
    count = min(problem.uavs, problem.clusters)
    groups = kmeans(problem.centroids, count) if count > 1 else np.zeros(problem.clusters)
    middles = [np.average(problem.centroids, axis=0, weights=problem.sizes * (groups == g)) for g in range(count)]
    return spread_out(np.resize(middles, (problem.uavs, 2)), problem.separation)


def spread_out(points: Array, separation: float) -> Array:
    """Move each point, as little as a widening ring of tries allows, clear of the points before it."""
    placed = points.copy()
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    ring = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    for index in range(1, len(points)):
        tries, radius = points[index][None], 0.0
        while (clear := lengths(tries[:, None] - placed[:index]).min(axis=1)).max() < separation * (1 + 1e-4):
            radius += separation / 8
            tries = points[index] + radius * ring
        placed[index] = tries[clear.argmax()]
    return placed
