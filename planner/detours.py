"""The ways round a problem's no-fly zones, in its own units."""

import numpy as np

from ..models.flight import lengths
from ..models.routing import router_of
from ..models.types import Array
from .problem import Problem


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
