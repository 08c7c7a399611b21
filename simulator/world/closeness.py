"""How near the UAVs come to each other on their way from slot to slot."""

import numpy as np

from ...models.flight.paths import nearest_other_on_the_way
from ...models.support.types import Array

_MOST_POINTS = 100_000
"""Slots are gathered until they hold this many coordinates, since handling each alone would slow a policy's trials."""


class Closeness:
    def __init__(self, uavs: int) -> None:
        self._least_m = np.full(uavs, np.inf)
        self._places_m: list[Array] = []

    def arrived(self, places_m: Array) -> None:
        """Record where the UAVs are in the next slot, ``[sample, uav, 2]``."""
        self._places_m.append(places_m)
        if len(self._places_m) * places_m.size > _MOST_POINTS:
            self.least_m()

    def least_m(self) -> Array:
        """Return each UAV's least distance to another so far."""
        if len(self._places_m) > 1:
            path_m = np.array(np.broadcast_arrays(*self._places_m))
            on_the_way_m = nearest_other_on_the_way(path_m[:-1], path_m[1:])
            self._least_m = np.minimum(self._least_m, on_the_way_m.min(axis=(0, 1)))
            del self._places_m[:-1]
        return self._least_m
