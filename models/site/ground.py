"""The ground that devices stand on and UAVs follow."""

import functools

import numpy as np

from ..flight.paths import Ends, following
from ..support.types import Array
from .surface import Surface
from .tables import Grid, Site

_HEIGHT, _DEPTH = np.array([0]), np.array([1])
_POINTS_A_LEG = 33


class Ground:
    """Its height at any point. Where a terrain has no data, the nearest height goes on, and no UAV flies."""

    def __init__(self, terrain: Grid | None) -> None:
        self._surface = self._as_given = None
        if terrain:
            heights_m = terrain.values[..., 0]
            if np.isnan(heights_m).any():
                from scipy.ndimage import distance_transform_edt

                self._as_given = Surface(np.array(terrain.x_m), np.array(terrain.y_m), terrain.values)
                nearest = distance_transform_edt(np.isnan(heights_m), return_distances=False, return_indices=True)
                heights_m = heights_m[tuple(nearest)]
            layers = np.stack([heights_m, -heights_m], axis=-1)
            self._surface = Surface(np.array(terrain.x_m), np.array(terrain.y_m), layers)

    @property
    def is_flat(self) -> bool:
        return self._surface is None

    def height_m(self, points_m: Array) -> Array:
        """Return ``[...]`` for points ``[..., 2]``."""
        if self._surface is None:
            return np.zeros(points_m.shape[:-1])
        return self._surface.at(points_m, _HEIGHT)[..., 0]

    def is_unknown(self, points_m: Array) -> Array:
        """Say which points ``[..., 2]`` lie where the terrain has no data."""
        if self._as_given is None:
            return np.zeros(points_m.shape[:-1], dtype=bool)
        return np.asarray(np.isnan(self._as_given.at(points_m, _HEIGHT)[..., 0]))

    def range_m(self, low_m: Array, high_m: Array) -> tuple[Array, Array]:
        """Return bounds under and over the height within boxes."""
        if self._surface is None:
            return self.height_m(low_m), self.height_m(low_m)
        lowest, highest = (self._surface.greatest(low_m, high_m, layer)[..., 0] for layer in (_DEPTH, _HEIGHT))
        return -lowest, highest

    def climbs_m(self, positions_m: Array, ends_m: Ends = None) -> Array:
        """Return how far a UAV climbs from each slot of a lap to the next. Slots are axis 0."""
        return np.asarray(self.height_m(following(positions_m, ends_m)) - self.height_m(positions_m))

    def bulges_m(self, starts_m: Array, ends_m: Array) -> Array:
        """Return how far the ground between two points rises above the straight line from one to the other."""
        heights_m = self.height_m(np.linspace(starts_m, ends_m, _POINTS_A_LEG))
        return np.asarray((heights_m - np.linspace(heights_m[0], heights_m[-1], _POINTS_A_LEG)).max(axis=0))


@functools.lru_cache(maxsize=4)
def ground_of(site: Site | None) -> Ground:
    return Ground(site.terrain if site else None)


def slots_to_fly(level_m: Array, climb_m: Array, step_m: float, most_climb_m: float) -> Array:
    """Return the least time for straight flights, at ``step_m`` a slot along the slope and ``most_climb_m`` upward."""
    return np.asarray(np.maximum(np.hypot(level_m, climb_m) / max(step_m, 1e-12), np.abs(climb_m) / most_climb_m))
