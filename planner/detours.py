"""The ways round a problem's no-fly zones, in its own units."""

import numpy as np

from ..models.flight.routing import router_of
from ..models.flight.zones import entered
from ..models.support.points import lengths
from ..models.support.types import Array
from .problem import Problem

_SHARPNESS = 100
"""A way's corner is left out as readily as a point elsewhere whose step is this many times the length that it saves."""


class Detours:
    """For one UAV, which stays within reach of its base; without bases, all stay in the region nearest the clusters."""

    def __init__(self, problem: Problem, uav: int) -> None:
        self._problem, self._router = problem, router_of(problem.zones)
        bases_m = problem.scenario.fleet.bases_m
        self._home_m = (
            np.array(bases_m[uav]) if bases_m else self._router.most_central(problem.to_metres(problem.centroids))
        )

    def outside(self, point: Array) -> Array:
        """Return the nearest point that it can reach."""
        return self._problem.from_metres(self._router.outside(self._problem.to_metres(point), self._home_m))

    def way(self, start: Array, end: Array) -> Array:
        return self._problem.from_metres(self._router.way(*self._problem.to_metres(np.array([start, end]))))

    def distances(self, points: Array) -> Array:
        """Return the lengths of the ways between the places that it can reach nearest to each two points."""
        places, distance = [self.outside(point) for point in points], np.zeros((len(points), len(points)))
        for a, b in zip(*np.triu_indices(len(points), 1), strict=True):
            distance[a, b] = distance[b, a] = lengths(np.diff(self.way(places[a], places[b]), axis=0)).sum()
        return distance


def rerouted(problem: Problem, path: Array) -> Array:
    """Return the path with each stretch that enters a zone laid along the shortest way round, perhaps too fast.

    Half-planes cannot do this: those of a polygon's edges hold a path in as well as out.
    """
    if not problem.zones:
        return path
    path_m, step = problem.to_metres(path), problem.step * problem.slots / len(path)
    enters = np.asarray(entered(problem.zones, path_m, np.roll(path_m, -1, axis=0)).any(axis=0))
    return np.stack([_rerouted(problem, uav, path[:, uav], enters[:, uav], step) for uav in range(problem.uavs)], 1)


def _rerouted(problem: Problem, uav: int, points: Array, enters: Array, step: float) -> Array:
    stays = ~(enters & np.roll(enters, 1))
    stays[0] |= problem.bases is not None
    if not enters.any() or not stays.any() or not step:
        return points
    kept, detours, pieces, turns = np.flatnonzero(stays), Detours(problem, uav), [], []
    for first, last in zip(kept, np.append(kept[1:], kept[0] + len(points)), strict=True):
        way = stretch = points[np.arange(first, last + 1) % len(points)]
        at = corners = np.zeros(1)
        if enters[first]:
            way = detours.way(stretch[0], stretch[-1])
            corners, length = _shares_flown(way), lengths(np.diff(way, axis=0)).sum()
            at = np.sort(
                np.concatenate([corners, _shares_flown(stretch)[1:-1], np.arange(step, length, step) / length])
            )
            way = np.column_stack([np.interp(at, corners, axis) for axis in way.T])
        pieces.append(way[:-1])
        turns.append(np.isin(at, corners)[: len(way) - 1] & enters[first])
    longer, turn = np.concatenate(pieces), np.concatenate(turns)
    while len(longer) > len(points):  # The slots for the ways are taken where it is slowest, and from no turn.
        merged = lengths(np.roll(longer, 1, axis=0) - np.roll(longer, -1, axis=0)) + turn * _SHARPNESS * _cut(longer)
        spare = 1 + merged[1:].argmin()
        longer, turn = np.delete(longer, spare, axis=0), np.delete(turn, spare)
    return np.roll(longer, kept[0], axis=0)


def _cut(points: Array) -> Array:
    before, after = np.roll(points, 1, axis=0), np.roll(points, -1, axis=0)
    return np.asarray(lengths(points - before) + lengths(after - points) - lengths(after - before))


def _shares_flown(points: Array) -> Array:
    flown = np.append(0, np.cumsum(lengths(np.diff(points, axis=0))))
    return np.asarray(flown / max(flown[-1], 1e-12))
