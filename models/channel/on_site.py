"""The channel from a site's geometry: devices' heights, antennas, the ground, and what blocks a path."""

import copy
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from ..site.ground import ground_of
from ..site.tables import Site
from ..support.points import lengths
from ..support.types import Array
from ..support.units import from_db
from .antennas import Pattern, antenna_gain, greatest_antenna_gain
from .base import ByDevice, Channel, Clusters, Gradient
from .distance_law import DistanceLaw
from .doubt import BELIEVED_BLOCKED_LOSS_DB, EDGE_M, path_loss_db
from .horizons import Horizons, horizons_of

_COMPASS = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
_LEAST_SLANT_M = 0.1
"""A UAV may pass a device at its own height. The gain stays finite there."""


class OnSite(Channel):
    """The distance law along the straight line, times both antennas' gains, less a believed loss if it is blocked."""

    def __init__(
        self, law: DistanceLaw, clusters_m: Sequence[Array], site: Site, antennas: Sequence[Pattern | None]
    ) -> None:
        """``clusters_m`` are ``[device, 3]``, with heights above the ground."""
        super().__init__(law, [devices_m[:, :2] for devices_m in clusters_m])
        self._site, self._antennas, self._ground = site, antennas, ground_of(site)
        self._blocked_db = BELIEVED_BLOCKED_LOSS_DB if site.blocked_loss_db is None else site.blocked_loss_db
        self._blocked_gain = float(from_db(-self._blocked_db))
        places_m = np.concatenate(clusters_m)
        places_m[:, 2] += self._ground.height_m(places_m[:, :2])
        # In an order of their own, so that scenarios that list the same devices share their horizons.
        self._places_m, rows = np.unique(places_m, axis=0, return_inverse=True)
        self._rows = ByDevice(np.split(rows.ravel(), np.cumsum([len(each) for each in clusters_m])[:-1]))

    def gain(self, uav_m: Array, clusters: Clusters) -> Array:
        offsets_m, up_m = self.offsets_m(uav_m, clusters), self.up_m(uav_m, clusters)
        gain = self._clear_gain(offsets_m, up_m)
        if self._horizons:
            blocked = self._horizons.blocked(self._rows[clusters], offsets_m, up_m)
            gain = np.where(blocked, gain * self._blocked_gain, gain)
        return gain

    def _clear_gain(self, offsets_m: Array, up_m: Array) -> Array:
        ground_m2 = offsets_m[..., 0] ** 2 + offsets_m[..., 1] ** 2
        gain = self.law.at_slant(np.maximum(ground_m2 + up_m**2, _LEAST_SLANT_M**2))
        if self._antennas:
            elevation = np.arctan2(up_m, np.sqrt(ground_m2))
            for pattern, count in Counter(self._antennas).items():
                gain = gain * antenna_gain(pattern, elevation) ** count
        return gain

    def _change_by_height(self, uav_m: Array, height_m: Array, cluster: int) -> Array:
        offsets_m, up_m = self.offsets_m(uav_m, cluster), self.up_m(uav_m, cluster)
        raised_m = (height_m - self.law.altitude_m)[:, None]
        return np.asarray(np.sqrt(self._clear_gain(offsets_m, up_m + raised_m) / self._clear_gain(offsets_m, up_m)).T)

    def greatest_gain(self, low_m: Array, high_m: Array, cluster: int) -> Array:
        to_low_m = self.offsets_m(low_m, cluster)
        to_high_m = self.offsets_m(high_m, cluster)
        nearest_m = lengths(np.clip(0, to_low_m, to_high_m))
        farthest_m = lengths(np.maximum(-to_low_m, to_high_m))
        least_up_m, most_up_m = (self._over(ground_m, cluster) for ground_m in self._ground.range_m(low_m, high_m))
        slant_m2 = nearest_m**2 + np.clip(0, least_up_m, most_up_m) ** 2
        gain = self.law.at_slant(np.maximum(slant_m2, _LEAST_SLANT_M**2))

        lowest = np.arctan2(least_up_m, np.where(least_up_m > 0, farthest_m, nearest_m))
        highest = np.arctan2(most_up_m, np.where(most_up_m > 0, nearest_m, farthest_m))
        for pattern, count in Counter(self._antennas).items():
            gain = gain * greatest_antenna_gain(pattern, lowest, highest) ** count
        if self._horizons:
            sides = (to_low_m, to_high_m)
            corners_m = np.array([np.stack([x[..., 0], y[..., 1]], axis=-1) for x in sides for y in sides])
            hidden = self._horizons.surely_blocked(self._rows[cluster], corners_m, nearest_m, np.tan(highest))
            gain = np.where(hidden, gain * self._blocked_gain, gain)
        return gain

    def map_error(self, uav_m: Array, cluster: int, normal: Array) -> Array:
        if not (self._horizons and self._site.is_in_doubt):
            return super().map_error(uav_m, cluster, normal)
        is_blocked = self.blocked(uav_m, cluster).T
        is_at_an_edge = np.any([self.blocked(uav_m + EDGE_M * way, cluster) for way in _COMPASS], axis=0).T
        error_db = is_blocked * self._blocked_db - path_loss_db(is_blocked, is_at_an_edge, normal)
        return np.asarray(np.sqrt(from_db(error_db)), dtype=np.float32)

    def blocked(self, uav_m: Array, clusters: Clusters) -> Array:
        if not self._horizons:
            return super().blocked(uav_m, clusters)
        return self._horizons.blocked(self._rows[clusters], self.offsets_m(uav_m, clusters), self.up_m(uav_m, clusters))

    def gradient(self, uav_m: Array, clusters: Clusters, weights: Array) -> Gradient:
        """The edge of a shadow is a step, which has no slope to follow. So it is that of the unblocked gains."""
        return Channel.gradient(self._unblocked, uav_m, clusters, weights)

    def up_m(self, uav_m: Array, clusters: Clusters) -> Array:
        return self._over(self._ground.height_m(uav_m), clusters)

    def _over(self, ground_m: Array, clusters: Clusters) -> Array:
        return np.asarray(ground_m[..., None] + self.law.altitude_m - self._places_m[self._rows[clusters], 2])

    @cached_property
    def _horizons(self) -> Horizons | None:
        if self._blocked_gain == 1 or not (self._site.terrain or self._site.buildings):
            return None
        return horizons_of(self._site, tuple(map(tuple, self._places_m.tolist())))

    @cached_property
    def _unblocked(self) -> Self:
        twin = copy.copy(self)
        twin._horizons = None
        return twin
