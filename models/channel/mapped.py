"""The channel of a gain map, from a ray tracer, measurements or a user's own function."""

import functools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..site.surface import Surface
from ..site.tables import GainMap
from ..support.types import Array
from ..support.units import from_db
from .base import ByDevice, Channel, Clusters
from .distance_law import DistanceLaw


class Mapped(Channel):
    """Bilinear in dB between the map's nodes. A UAV that strays off the map has the gains of its edge."""

    def __init__(self, law: DistanceLaw, clusters_m: Sequence[Array], gain_map: GainMap, layers: list[Array]) -> None:
        super().__init__(law, clusters_m)
        self._map, self._layers = gain_map, ByDevice(layers)

    def gain(self, uav_m: Array, clusters: Clusters) -> Array:
        return from_db(self._surface.at(uav_m, self._layers[clusters]))

    def greatest_gain(self, low_m: Array, high_m: Array, cluster: int) -> Array:
        return from_db(self._surface.greatest(low_m, high_m, self._layers[cluster]))

    @cached_property
    def _surface(self) -> Surface:
        return _surface_of(self._map)


@functools.lru_cache(maxsize=2)
def _surface_of(gain_map: GainMap) -> Surface:
    return Surface(np.array(gain_map.x_m), np.array(gain_map.y_m), gain_map.values)
