"""The interface through which the planner, the bounds, the check and the simulator get every mean gain."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from ..support.points import lengths, offsets_by_sample, squared_distance
from ..support.types import Array
from .distance_law import DistanceLaw

Clusters: TypeAlias = Array | int
"""One cluster's index, or an array of them. For an array, each cluster's devices are repeated to fill the largest."""

_NUDGES_M = np.array([[0.01, 0], [0, 0.01]])
"""For central differences: far below any feature of a channel, and far above rounding."""
EVERYWHERE_M = np.array([[-2e8, -2e8], [2e8, 2e8]])
"""The corners of a box round every point that a file can hold."""


class ByDevice:
    """One array ``[device, ...]`` for each cluster, to be indexed by `Clusters`."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self._arrays = arrays

    def __getitem__(self, clusters: Clusters) -> Array:
        if isinstance(clusters, np.ndarray):
            return np.asarray(self._padded[clusters])
        return self._arrays[clusters]

    @cached_property
    def _padded(self) -> Array:
        largest = max(map(len, self._arrays))
        return np.array([np.resize(array, (largest, *array.shape[1:])) for array in self._arrays])


class Gradient(NamedTuple):
    """How a function of a UAV's position changes, by the metre."""

    slope: Array
    """``[..., 2]``."""
    curvature: Array
    """``[...]``: a positive estimate of the second derivative, which sets the length of a step."""


class Channel(ABC):
    """The mean power gain from each device to a UAV at (x, y). Gains are linear, and lengths are in metres.

    Positions ``[..., 2]`` and clusters ``[...]`` broadcast together, and gains are ``[..., device]``.

    A new channel needs `gain` and `greatest_gain`. Every other method has a default that holds for any channel, and
    may be replaced by one that is faster, or that lets the bounds prove more.
    """

    falls_with_distance = False
    """Whether each device's gain depends on its ground distance alone, and never rises with it."""

    def __init__(self, law: DistanceLaw, clusters_m: Sequence[Array]) -> None:
        self.law = law
        """The scenario's plain path loss. A measured model takes its place."""
        self.clusters_m = clusters_m
        """For each cluster, ``[device, 2]``."""
        self._devices_m = ByDevice(clusters_m)

    @abstractmethod
    def gain(self, uav_m: Array, clusters: Clusters) -> Array:
        """Return the gain from each device."""

    @abstractmethod
    def greatest_gain(self, low_m: Array, high_m: Array, cluster: int) -> Array:
        """Return a true upper bound on each device's gain over boxes with these corners. It is exact on a point."""

    def gradient(self, uav_m: Array, clusters: Clusters, weights: Array) -> Gradient:
        """Return the gradient of ``sum(weights * log(gain))`` over the devices."""
        east, north = (np.log(self.gain(uav_m + by, clusters) / self.gain(uav_m - by, clusters)) for by in _NUDGES_M)
        east, north = east / (2 * _NUDGES_M.max()), north / (2 * _NUDGES_M.max())
        in_free_space = 2 / (self.law.altitude_m**2 + self.ground_squared_m2(uav_m, clusters))
        curvatures = np.maximum(in_free_space, east**2 + north**2)
        slope = np.stack([(weights * east).sum(axis=-1), (weights * north).sum(axis=-1)], axis=-1)
        return Gradient(slope, (np.abs(weights) * curvatures).sum(axis=-1))

    def displacement(self, planned_m: Array, real_m: Array, height_m: Array | None, cluster: int) -> Array:
        """Return ``[device, sample]``: the amplitudes at ``real_m[sample, 2]`` over those at ``planned_m[..., 2]``.

        ``height_m[sample]`` is given for a UAV that is off its altitude.
        """
        amplitude = np.sqrt(self.gain(real_m, cluster) / self.gain(planned_m, cluster)).T
        if height_m is not None:
            amplitude = amplitude * self._change_by_height(real_m, height_m, cluster)
        return np.asarray(amplitude, dtype=np.float32)

    def _change_by_height(self, uav_m: Array, height_m: Array, cluster: int) -> Array:
        """Return ``[device, sample]``: the amplitudes at these heights over those at the altitude, by the plain law."""
        ground_m = self.ground_m(uav_m, cluster).T
        return self.law.displacement(ground_m**2, ground_m, height_m)

    def map_error(self, uav_m: Array, cluster: int, normal: Array) -> Array:
        """Return ``[device, sample]``: the true amplitudes at ``uav_m[sample, 2]`` over the believed ones.

        They differ only where the site leaves them in doubt. Then `doubt` turns ``normal[device, sample]`` into dB.
        """
        return np.ones((1, 1), dtype=np.float32)

    def blocked(self, uav_m: Array, clusters: Clusters) -> Array:
        """Say for each device whether a roof or a hill is known to stand in its path."""
        return np.zeros(self.ground_squared_m2(uav_m, clusters).shape, dtype=bool)

    # Where the devices are.

    def devices_m(self, clusters: Clusters) -> Array:
        """Return the devices' positions, ``[..., device, 2]``."""
        return self._devices_m[clusters]

    def up_m(self, uav_m: Array, clusters: Clusters) -> Array:
        """Return how far the UAV is above each device."""
        return np.array(self.law.altitude_m)

    def offsets_m(self, uav_m: Array, clusters: Clusters) -> Array:
        """Return the vector along the ground from each device to the UAV, ``[..., device, 2]``."""
        return np.asarray(uav_m[..., None, :] - self.devices_m(clusters))

    def ground_squared_m2(self, uav_m: Array, clusters: Clusters) -> Array:
        return squared_distance(uav_m[..., None, :], self.devices_m(clusters))

    def ground_m(self, uav_m: Array, clusters: Clusters) -> Array:
        return lengths(self.offsets_m(uav_m, clusters))

    def directions(self, uav_m: Array, clusters: Clusters) -> Array:
        """Return the east and north parts of the unit vector from the UAV to each device, ``[..., device, 2]``."""
        offsets_m = self.offsets_m(uav_m, clusters)
        return np.asarray(-offsets_m / np.hypot(lengths(offsets_m), self.up_m(uav_m, clusters))[..., None])

    def directions_by_sample(self, uav_m: Array, raised_m: Array | float, cluster: int) -> tuple[Array, Array]:
        """As `directions`, in single precision and as ``[device, sample]``, for a UAV so far above its altitude."""
        east_m, north_m = offsets_by_sample(self.devices_m(cluster), uav_m)
        up_m = (np.atleast_2d(self.up_m(uav_m, cluster)).T + raised_m).astype(np.float32)
        inverse = 1 / np.sqrt(east_m * east_m + north_m * north_m + up_m * up_m)
        return east_m * inverse, north_m * inverse

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """A channel never changes, so the copies of an effect or a policy may share it."""
        return self

    # What the bounds may rely on. planner/bounds/PROOFS.md has the proofs. A loss is one over a gain.

    def loss_floor(self, corners_m: Array, cluster: int) -> Array:
        """Return, for each device, a plane that stays below its loss over each convex polygon.

        The polygons are ``[polygon, corner, 2]``. The planes are given by their values at the corners,
        ``[polygon, corner, device]``; the corner axis has length 1 if they are all level.
        """
        return 1 / self.greatest_gain(corners_m.min(axis=1), corners_m.max(axis=1), cluster)[:, None]

    def least_loss_growth(self, ring_m: Array, further_m: Array, cluster: int, centre_m: Array) -> Array:
        """Return a factor by which every loss grows, at least, as a UAV flies outward from one ring to a further one.

        The rings have these radii round the centre, and enclose the devices. Only asked if `falls_with_distance`.
        """
        return np.ones(np.broadcast_shapes(ring_m.shape, further_m.shape))

    def least_gain_ratio(self, first: int, second: int) -> Array:
        """Return ``[device of first, device of second]``: a bound under the ratio of the two gains, either way up.

        It holds wherever the UAV is.
        """
        return np.zeros((len(self.clusters_m[first]), len(self.clusters_m[second])))
