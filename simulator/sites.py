"""The sites of a batch. Where shadows belong to places, each trial is one site, the same in every lap."""

import numpy as np

from ..models.channel.base import Channel
from ..models.channel.shadows import EVERY, ShadowField
from ..models.support.types import Array
from .streams import Streams

_MOST_BYTES = 160e6
"""Past this, the field that has rested longest is dropped. It is drawn again, the same, if it is needed again."""


class Sites:
    """Draws each field from the start of its stream, so that all the laps of a trial meet the same one."""

    def __init__(self, channel: Channel, distance_m: float, streams: Streams, trials: int, laps: int) -> None:
        self._channel, self._distance_m = channel, distance_m
        self._streams, self._trials, self._laps = streams, trials, laps
        self._fields: dict[tuple[str, int], ShadowField] = {}
        """In the order of their last use."""

    def field_at(self, purpose: str, cluster: int, uav_m: Array, samples: Array) -> Array:
        """Return ``[device, sample]`` for ``uav_m[sample, 2]``, or for one position that all ``samples`` share."""
        field = self._fields.pop((purpose, cluster), None) or self._draw(purpose, cluster)
        self._fields[purpose, cluster] = field
        values = field.at(uav_m, samples if len(samples) < self._trials else EVERY)
        return np.tile(values, self._laps) if len(uav_m) == 1 and self._laps > 1 else values

    def _draw(self, purpose: str, cluster: int) -> ShadowField:
        while sum(field.bytes for field in self._fields.values()) > _MOST_BYTES:
            del self._fields[next(iter(self._fields))]
        rng = self._streams.from_the_start(f"site: {purpose}", cluster)
        return ShadowField(self._channel.devices_m(cluster), self._trials, self._distance_m, rng)
