"""Grouping points by k-means: devices into clusters, and clusters among hovering UAVs.

It is written out because SciPy's finds other groups, and a scenario file must give the same clusters for good.
"""

import numpy as np

from .points import lengths, squared_distance
from .types import Array

_RESTARTS = 12
"""Enough to find the tightest grouping of a few dozen points."""
_MOST_PAIRS_TO_RESTART = 1e6
"""Points times groups; past this, restarts would take seconds."""
_FEW_PAIRS = 1000
_ROUNDS = 100
"""Only a guard: the groups settle far sooner."""


def kmeans(points: Array, count: int, seed: int = 0) -> Array:
    """Return a group for each point ``[point, 2]``, whatever their order. No group is empty.

    Groups are numbered from west to east. There must be at least ``count`` points.
    """
    order = np.lexsort(points.T)
    rng = np.random.default_rng(seed)
    restarts = _RESTARTS if len(points) * count < _MOST_PAIRS_TO_RESTART else 1
    tries = (_lloyd(points[order], _spread_seeds(points[order], count, rng)) for _ in range(restarts))
    _, groups, centres = min(tries, key=lambda found: found[0])
    labels = np.empty_like(groups)
    labels[order] = np.argsort(np.lexsort(centres.T[::-1]))[groups]
    return labels


def _spread_seeds(points: Array, count: int, rng: np.random.Generator) -> Array:
    """The k-means++ start."""
    chosen, nearest = [], np.full(len(points), 1e30)
    for _ in range(count):
        chosen.append(points[rng.choice(len(points), p=nearest / nearest.sum())])
        nearest = np.minimum(nearest, squared_distance(points, chosen[-1]) + 1e-12)
    return np.array(chosen)


def _lloyd(points: Array, centres: Array) -> tuple[float, Array, Array]:
    """Return the summed squared distances, each point's group and the centres, once the groups have settled."""
    groups = np.full(len(points), -1)
    for _ in range(_ROUNDS):
        distance, nearest = _nearest(centres, points)
        for empty in np.setdiff1d(np.arange(len(centres)), nearest):
            can_spare = np.bincount(nearest)[nearest] > 1
            nearest[np.where(can_spare, distance, -1).argmax()] = empty
        if np.array_equal(nearest, groups):
            break
        groups = nearest
        sums = np.stack([np.bincount(groups, axis) for axis in points.T], axis=-1)
        centres = sums / np.bincount(groups)[:, None]
    return float(squared_distance(points, centres[groups]).sum()), groups, centres


def _nearest(centres: Array, points: Array) -> tuple[Array, Array]:
    """Return each point's distance to the nearest centre, and which that is. SciPy's tree settles any tie."""
    if len(centres) * len(points) <= _FEW_PAIRS:  # Loading the tree takes longer than a small plan.
        distances = lengths(points[:, None] - centres)
        if np.isclose(distances, distances.min(axis=1, keepdims=True)).sum() == len(points):
            return distances.min(axis=1), distances.argmin(axis=1)
    from scipy.spatial import KDTree

    distance, nearest = KDTree(centres).query(points)
    return distance, nearest
