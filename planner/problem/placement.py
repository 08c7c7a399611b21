"""Where UAVs stand when they do not fly."""

import functools
from collections.abc import Callable

import numpy as np

from ...models.support.kmeans import kmeans
from ...models.support.points import as_complex, as_points, lengths
from ...models.support.types import Array
from .detours import Detours
from .problem import Problem

_NEARLY_FLAT_OUT = 1 - 1e-6


def static_positions(problem: Problem) -> Array:
    """Return ``[uav, 2]``: a closed lap's bases, the given static positions, or the middles of groups of clusters."""
    given_m = problem.scenario.fleet.static_positions_m
    if problem.bases is not None and problem.ends is None:
        return problem.bases
    if isinstance(given_m, tuple):
        return problem.from_metres(np.array(given_m))
    groups = _groups(tuple(map(tuple, problem.centroids.round(6).tolist())), problem.uavs)
    middles = [np.average(problem.centroids, axis=0, weights=problem.sizes * (groups == g)) for g in np.unique(groups)]
    if not problem.zones:
        return spread_out(np.resize(middles, (problem.uavs, 2)), problem.separation)
    outside = Detours(problem, 0).outside
    return spread_out(np.array(list(map(outside, np.resize(middles, (problem.uavs, 2))))), problem.separation, outside)


def fixed_places(problem: Problem) -> Array:
    """Return all the points ``[point, 2]`` of a path that is not free."""
    if problem.given_path_m is None:
        return static_positions(problem)
    return problem.from_metres(problem.given_path_m.reshape(-1, 2))


def by_way_of_static_positions(problem: Problem) -> Array:
    """Return an open path on which each UAV flies flat out to its static position, hovers, and flies on to its end.

    If the lap is too short for that, the position is moved toward the straight way.
    """
    assert problem.bases is not None and problem.ends is not None
    now, step, laps = np.arange(problem.slots), max(problem.step * _NEARLY_FLAT_OUT, 1e-12), []
    for base, position, end in zip(problem.bases, static_positions(problem), problem.ends, strict=True):
        places = np.linspace(position, (base + end) / 2, 200)
        there, back = lengths(places - base) / step, lengths(places - end) / step
        first = min(np.flatnonzero(there + back <= problem.slots), default=-1)
        times = np.sort([0, there[first], problem.slots - back[first], problem.slots])
        laps.append(np.interp(now, times, as_complex(np.array([base, places[first], places[first], end]))))
    return as_points(np.transpose(laps))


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
