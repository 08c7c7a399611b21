"""The channel of a gain map, from a ray tracer, measurements or a user's own function."""

import functools
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..site.surface import Surface
from ..site.tables import GainMap
from ..support.types import Array
from ..support.units import from_db
from .base import ByDevice, Channel, Clusters
from .distance_law import DistanceLaw
from .doubt import map_error_db


class Mapped(Channel):
    """Bilinear in dB between the map's nodes. A UAV that strays off the map has the gains of its edge.

    Where the map is in doubt, its gains are believed to be ``caution`` deviations below their means.
    """

    def __init__(
        self, law: DistanceLaw, clusters_m: Sequence[Array], gain_map: GainMap, layers: list[Array], caution: float
    ) -> None:
        super().__init__(law, clusters_m)
        self._map, self._layers, self._caution = gain_map, ByDevice(layers), caution

    def gain(self, uav_m: Array, clusters: Clusters) -> Array:
        return from_db(self._surfaces.believed_db.at(uav_m, self._layers[clusters]))

    def greatest_gain(self, low_m: Array, high_m: Array, cluster: int) -> Array:
        return from_db(self._surfaces.believed_db.greatest(low_m, high_m, self._layers[cluster]))

    def map_error(self, uav_m: Array, cluster: int, normal: Array) -> Array:
        if self._surfaces.deviation_db is None:
            return super().map_error(uav_m, cluster, normal)
        deviation_db = self._surfaces.deviation_db.at(uav_m, self._layers[cluster]).T
        error_db = self._caution * deviation_db + map_error_db(deviation_db, normal)
        return np.asarray(np.sqrt(from_db(error_db)), dtype=np.float32)

    @cached_property
    def _surfaces(self) -> "_Surfaces":
        return _surfaces_of(self._map, self._caution)


class _Surfaces(NamedTuple):
    believed_db: Surface
    deviation_db: Surface | None


@functools.lru_cache(maxsize=2)
def _surfaces_of(gain_map: GainMap, caution: float) -> _Surfaces:
    x_m, y_m, deviations_db = np.array(gain_map.x_m), np.array(gain_map.y_m), gain_map.deviations_db
    if deviations_db is None:
        return _Surfaces(Surface(x_m, y_m, gain_map.values), None)
    return _Surfaces(Surface(x_m, y_m, gain_map.values - caution * deviations_db), Surface(x_m, y_m, deviations_db))
