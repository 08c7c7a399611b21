"""Position error and timed events."""

from dataclasses import dataclass, field

import numpy as np

from ...models.channel.shadows import correlated
from ...models.conditions import TimedEvent
from ...models.support.draws import normal
from ...models.support.types import Array
from ...models.support.units import from_db
from .base import Burst, Craft, Effect


@dataclass
class PositionError(Effect):
    """Moves each UAV off its route by a stationary Gauss-Markov process on each horizontal axis."""

    name = "PositionError"
    sigma_m: float
    kept: float
    """The correlation from one slot to the next."""
    _last: dict[int, Array] = field(default_factory=dict)

    def fly(self, craft: Craft, rng: np.random.Generator) -> None:
        error = normal(rng, (2 * len(craft.time_s),)).reshape(-1, 2)
        if craft.uav in self._last:
            error = correlated(self._last[craft.uav], error, self.kept)
        self._last[craft.uav] = error
        craft.position_m = craft.position_m + self.sigma_m * error


@dataclass
class TimedEvents(Effect):
    """Takes UAVs or devices down, or raises the noise, in the slots that start during an event."""

    name = "TimedEvents"
    events: tuple[TimedEvent, ...]
    cluster_names: list[str]

    def fly(self, craft: Craft, rng: np.random.Generator) -> None:
        for event in self.events:
            if event.kind == "uav_down" and event.uav == craft.uav:
                craft.working = craft.working & ~event.covers(craft.time_s)
            elif event.rise_db is not None and event.uav in (None, craft.uav):
                craft.noise_w = craft.noise_w * from_db(event.rise_db * event.covers(craft.time_s))

    def transmit(self, burst: Burst, rng: np.random.Generator) -> None:
        for event in self.events:
            if event.cluster == self.cluster_names[burst.cluster]:
                hit = event.hits(burst.shape[0])
                burst.level = burst.level * ~(hit[:, None] & event.covers(burst.time_s))
