"""The ways round a problem's no-fly zones, in its own units."""

import numpy as np

from ...models.flight.paths import following
from ...models.flight.routing import router_of
from ...models.flight.zones import entered
from ...models.support.points import as_complex, as_points, lengths
from ...models.support.types import Array
from .. import tuning
from .problem import Problem


class Detours:
    """For one UAV, which stays within reach of its base; without bases, all stay in the region nearest the clusters."""

    def __init__(self, problem: Problem, uav: int) -> None:
        self._problem, self._router = problem, router_of(problem.zones)
        bases_m = problem.scenario.fleet.bases_m
        if bases_m:
            self._home_m = np.array(bases_m[uav])
        else:
            self._home_m = self._router.most_central(problem.to_metres(problem.centroids))

    def outside(self, point: Array) -> Array:
        """Return the nearest point that it can reach."""
        return self._problem.from_metres(self._router.outside(self._problem.to_metres(point), self._home_m))

    def way(self, start: Array, end: Array) -> Array:
        return self._problem.from_metres(self._router.way(*self._problem.to_metres(np.array([start, end]))))


def rerouted(problem: Problem, path: Array) -> Array:
    """Return the path with each stretch that enters a zone laid along the shortest way round, perhaps too fast.

    Half-planes cannot do this: those of a polygon's edges hold a path in as well as out.
    """
    if not problem.zones:
        return path
    path_m, step = problem.to_metres(path), problem.step * problem.slots / len(path)
    enters = np.asarray(entered(problem.zones, path_m, following(path_m, problem.scenario.fleet.ends_m)).any(axis=0))
    if problem.ends is not None:  # Each end is then one more point, which stays the last.
        path, enters = np.concatenate([path, problem.ends[None]]), np.pad(enters, [(0, 1), (0, 0)])
    laps = [_rerouted(problem, uav, path[:, uav], enters[:, uav], step) for uav in range(problem.uavs)]
    return np.stack(laps, axis=1)[: len(path_m)]


def _rerouted(problem: Problem, uav: int, points: Array, enters: Array, step: float) -> Array:
    """Return one UAV's ``points[slot, 2]``, given which of its steps enter a zone."""
    is_kept = ~(enters & np.roll(enters, 1))
    is_kept[0] |= problem.bases is not None
    if not enters.any() or not is_kept.any() or not step:
        return points
    kept, detours, pieces, corners = np.flatnonzero(is_kept), Detours(problem, uav), [], []
    for first, last in zip(kept, np.append(kept[1:], kept[0] + len(points)), strict=True):
        stretch = points[np.arange(first, last + 1) % len(points)]
        is_corner = np.zeros(len(stretch), dtype=bool)
        if enters[first]:
            stretch, is_corner = _along(detours.way(stretch[0], stretch[-1]), stretch, step)
        pieces.append(stretch[:-1])
        corners.append(is_corner[:-1])
    shortened = _with_fewer_points(np.concatenate(pieces), np.concatenate(corners), len(points))
    return np.roll(shortened, kept[0], axis=0)


def _along(way: Array, replaced: Array, step: float) -> tuple[Array, Array]:
    """Return points on a way, at most a step apart and as dense as those ``replaced``; and which are its corners."""
    corners, length = shares_flown(way), lengths(np.diff(way, axis=0)).sum()
    shares = np.sort(np.concatenate([corners, shares_flown(replaced)[1:-1], np.arange(step, length, step) / length]))
    return as_points(np.interp(shares, corners, as_complex(way))), np.isin(shares, corners)


def _with_fewer_points(points: Array, is_corner: Array, count: int) -> Array:
    """Leave points out where the UAV is slowest, but neither the first nor the last, and seldom a corner."""
    while len(points) > count:
        before, after = np.roll(points, 1, axis=0), np.roll(points, -1, axis=0)
        merged_step = lengths(after - before)
        cut_off = lengths(points - before) + lengths(after - points) - merged_step
        spare = 1 + (merged_step + is_corner * tuning.CORNER_WEIGHT * cut_off)[1:-1].argmin()
        points, is_corner = np.delete(points, spare, axis=0), np.delete(is_corner, spare)
    return points


def shares_flown(points: Array) -> Array:
    """Return the share of a way that lies before each of its points."""
    flown = np.append(0, np.cumsum(lengths(np.diff(points, axis=0))))
    return np.asarray(flown / max(flown[-1], 1e-12))
