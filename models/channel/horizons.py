"""Whether roofs or hills stand between a device and a UAV.

Each device has a table of its horizon: for each bearing and each distance, the steepest slope at which anything within
that distance is seen. A path is blocked if the UAV is seen at a lower slope.
"""

import functools

import numpy as np

from ..site.ground import ground_of
from ..site.tables import Site
from ..support.points import as_points, lengths
from ..support.types import Array

_BEARINGS = 720
_STEP = 2 * np.pi / _BEARINGS
"""Along a bearing, each sample is this share further out than the last, but at least `_LEAST_STEP_M`."""
_LEAST_STEP_M = 0.5
_SAMPLES_A_RING = 10
"""The table keeps one distance in so many."""
_OFF_ROUND = 1e-7
"""Moves the edges of bearings and rings off round numbers, where the last bit of a position would decide a path."""
_GRAZING_M = 0.01
"""Keeps the ground that a device lies on from hiding it."""


class Horizons:
    """Those of devices at ``devices_m[device, 3]``, whose heights are absolute."""

    def __init__(self, site: Site, devices_m: Array) -> None:
        assert site.area_m is not None
        self._site, self._ground, self._devices_m = site, ground_of(site), devices_m
        farthest_m = lengths(np.abs(site.area_m[:, None] - devices_m[:, :2]).max(axis=0)).max()
        distances_m = [_LEAST_STEP_M]
        while distances_m[-1] < farthest_m or len(distances_m) % _SAMPLES_A_RING:
            distances_m.append(distances_m[-1] + max(_LEAST_STEP_M, _STEP * distances_m[-1]))
        self._distances_m = np.array(distances_m)
        self._rings_m = self._distances_m[_SAMPLES_A_RING - 1 :: _SAMPLES_A_RING] + _OFF_ROUND
        self._bearings = np.exp(1j * ((np.arange(_BEARINGS) + 0.5) * _STEP - np.pi))
        rays_m = as_points(self._bearings[:, None] * self._distances_m)
        self._slopes = np.array([self._horizon(device_m, rays_m) for device_m in devices_m], dtype=np.float32)

    def blocked(self, devices: Array, offsets_m: Array, up_m: Array) -> Array:
        """Say for a UAV at ``offsets_m[..., device, 2]`` from these devices, and so far above, which are hidden."""
        ground_m = lengths(offsets_m)
        bearing = _bearing_of(offsets_m) % _BEARINGS
        ring = np.searchsorted(self._rings_m, ground_m)
        is_blocked = np.asarray(up_m < self._slopes[devices, bearing, ring] * ground_m)
        # What stands in the UAV's own ring may be before it or behind it, so there the path itself is followed.
        next_ring = np.minimum(ring + 1, len(self._rings_m))
        doubtful = ~is_blocked & (up_m < self._slopes[devices, bearing, next_ring] * ground_m)
        if doubtful.any():
            device, bearing, ring, ground_m, up_m = (
                np.broadcast_to(each, doubtful.shape)[doubtful] for each in (devices, bearing, ring, ground_m, up_m)
            )
            distances_m = self._distances_m.reshape(-1, _SAMPLES_A_RING)[ring]
            rays_m = as_points(self._bearings[bearing, None] * distances_m)
            slopes = self._slopes_to(self._devices_m[device, None], rays_m, distances_m)
            is_before = distances_m + _OFF_ROUND < ground_m[:, None]
            is_blocked[doubtful] = (is_before & (up_m[:, None] < slopes * ground_m[:, None])).any(axis=1)
        return is_blocked

    def surely_blocked(self, devices: Array, corners_m: Array, nearest_m: Array, steepest: Array) -> Array:
        """Say which are hidden from all of some boxes. Only a box that spans a few bearings can be shown to be.

        ``corners_m[corner, ..., device, 2]`` are offsets. In each box, a UAV is at least ``nearest_m`` away along the
        ground, and is seen at a slope of at most ``steepest``.
        """
        bearings = _bearing_of(corners_m)
        first = bearings.min(axis=0)
        last = bearings.max(axis=0)
        ring = np.searchsorted(self._rings_m, nearest_m)
        spanned = (np.minimum(first + more, last) % _BEARINGS for more in range(8))
        lowest = np.min([self._slopes[devices, bearing, ring] for bearing in spanned], axis=0)
        return np.asarray((last - first < 8) & (nearest_m > 0) & (steepest < lowest - 1e-9))

    def _horizon(self, device_m: Array, rays_m: Array) -> Array:
        """Return ``[bearing, ring]``. Ring 0 holds nothing."""
        slopes = self._slopes_to(device_m, rays_m, self._distances_m)
        by_ring = slopes.reshape(_BEARINGS, -1, _SAMPLES_A_RING).max(axis=2)
        return np.maximum.accumulate(np.pad(by_ring, ((0, 0), (1, 0)), constant_values=-1e30), axis=1)

    def _slopes_to(self, device_m: Array, rays_m: Array, distances_m: Array) -> Array:
        """Return the slopes at which a device sees the ground or the roofs at these offsets."""
        points_m = device_m[..., :2] + rays_m
        tops_m = self._ground.height_m(points_m)
        if self._site.buildings:
            tops_m += self._site.buildings.in_cell(points_m)
        return np.asarray((tops_m - device_m[..., 2] - _GRAZING_M) / distances_m)


@functools.lru_cache(maxsize=2)
def horizons_of(site: Site, devices_m: tuple[tuple[float, ...], ...]) -> Horizons:
    return Horizons(site, np.array(devices_m))


def _bearing_of(offsets_m: Array) -> Array:
    return np.asarray((np.arctan2(offsets_m[..., 1], offsets_m[..., 0]) + np.pi + _OFF_ROUND) / _STEP).astype(int)
