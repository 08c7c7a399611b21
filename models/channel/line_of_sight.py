"""The paper's channel: a line of sight from every device, over flat ground."""

import numpy as np

from ..support.points import distances_by_sample, dot, squared_distance
from ..support.types import Array
from .base import Channel, Clusters, Gradient

_STEEPEST_TANGENT = 0.5
"""Over a polygon in which a tangent falls by more than this share, the nearest point gives a better bound."""


class LineOfSight(Channel):
    """Every gain follows the distance law."""

    falls_with_distance = True

    def gain(self, uav_m: Array, clusters: Clusters) -> Array:
        return self.law.gain(self.ground_squared_m2(uav_m, clusters))

    def greatest_gain(self, low_m: Array, high_m: Array, cluster: int) -> Array:
        devices_m = self.devices_m(cluster)
        nearest_m = np.clip(devices_m, low_m[..., None, :], high_m[..., None, :])
        return self.law.gain(squared_distance(nearest_m, devices_m))

    def gradient(self, uav_m: Array, clusters: Clusters, weights: Array) -> Gradient:
        devices_m = self.devices_m(clusters)
        east_m = uav_m[..., None, 0] - devices_m[..., 0]
        north_m = uav_m[..., None, 1] - devices_m[..., 1]
        rates = self.law.exponent * weights / (self.law.altitude_m**2 + east_m * east_m + north_m * north_m)
        slope = -np.stack([dot(rates, east_m), dot(rates, north_m)], axis=-1)
        return Gradient(slope, np.abs(rates).sum(axis=-1) * max(1, self.law.exponent / 2))

    def displacement(self, planned_m: Array, real_m: Array, height_m: Array | None, cluster: int) -> Array:
        planned_m2 = np.atleast_2d(self.ground_squared_m2(planned_m, cluster)).T
        return self.law.displacement(planned_m2, distances_by_sample(self.devices_m(cluster), real_m), height_m)

    def loss_floor(self, corners_m: Array, cluster: int) -> Array:
        """The loss is convex in the UAV's position, so it lies above its tangent at the polygon's centre."""
        centres_m = corners_m.mean(axis=1)
        offsets_m = self.offsets_m(centres_m, cluster)
        ground_m2 = self.ground_squared_m2(centres_m, cluster)
        log_slopes = self.law.exponent * offsets_m / (self.law.altitude_m**2 + ground_m2[..., None])
        rises = (corners_m - centres_m[:, None]) @ log_slopes.swapaxes(1, 2)
        floors = (1 + rises) / self.law.gain(ground_m2)[:, None]
        too_large = rises.min(axis=(1, 2)) <= -_STEEPEST_TANGENT
        floors[too_large] = super().loss_floor(corners_m[too_large], cluster)
        return np.asarray(floors)

    def least_loss_growth(self, ring_m: Array, further_m: Array, cluster: int, centre_m: Array) -> Array:
        extent_m = self.ground_m(centre_m, cluster).max()
        least_added_m2 = (further_m - ring_m) * (further_m + ring_m - 2 * extent_m)
        longest_slant_m2 = self.law.altitude_m**2 + (ring_m + extent_m) ** 2
        return 1 / self.law.falloff(1 + least_added_m2 / longest_slant_m2)

    def least_gain_ratio(self, first: int, second: int) -> Array:
        apart = self.ground_m(self.devices_m(first), second) / self.law.altitude_m
        largest_slant_ratio = (apart + np.sqrt(apart**2 + 4)) / 2
        return self.law.falloff(largest_slant_ratio**2)
