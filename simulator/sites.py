"""The shadows of a batch. Each trial has one draw of them, the same in every lap."""

import numpy as np

from ..models.channel.base import Channel
from ..models.channel.doubt import DOUBT_DISTANCE_M
from ..models.channel.shadows import EVERY, ShadowField
from ..models.conditions import Propagation
from ..models.support.types import Array
from .streams import Streams

_MOST_BYTES = 160e6
"""Past this size, the field that was used longest ago is dropped. If it is needed again, it is drawn again the same."""


class Sites:
    """The shadow fields of a batch, in ``draws`` random realisations.

    Each field is drawn from the start of its stream, so that all the laps of a trial meet the same one.
    Each trial has a draw of its own, unless ``picks[trial]`` says which draw it meets.
    """

    def __init__(
        self, channel: Channel, world: Propagation, streams: Streams, draws: int, laps: int, picks: Array | None = None
    ) -> None:
        self._channel, self._distance_m = channel, world.shadowing_distance_m
        self._streams, self._draws, self._laps, self._picks = streams, draws, laps, picks
        self._trials = draws if picks is None else len(picks)
        self._fields: dict[tuple[str, int], ShadowField] = {}
        """The fields by purpose and cluster, in the order of their last use."""

    def field_at(self, purpose: str, cluster: int, uav_m: Array, samples: Array) -> Array:
        """Return a field's values, ``[device, sample]``, at ``uav_m[sample, 2]`` or at one position for all samples."""
        field = self._fields.pop((purpose, cluster), None) or self._draw(purpose, cluster)
        self._fields[purpose, cluster] = field
        values = field.at(uav_m, samples if len(samples) < self._trials else EVERY)
        return np.tile(values, self._laps) if len(uav_m) == 1 and self._laps > 1 else values

    def _draw(self, purpose: str, cluster: int) -> ShadowField:
        while sum(field.bytes for field in self._fields.values()) > _MOST_BYTES:
            del self._fields[next(iter(self._fields))]
        rng = self._streams.from_the_start(f"site: {purpose}", cluster)
        distance_m = DOUBT_DISTANCE_M if purpose == "map" else self._distance_m
        field = ShadowField(self._channel.devices_m(cluster), self._draws, distance_m, rng)
        return field if self._picks is None else field.picked(self._picks)
