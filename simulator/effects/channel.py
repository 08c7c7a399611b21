"""Fading, shadowing, measured path-loss models and jamming."""

from dataclasses import dataclass, field

import numpy as np

from ...models.channel.air_to_ground import ModelName
from ...models.channel.distance_law import DistanceLaw
from ...models.channel.fading import model_fading, rician_amplitude, rician_factor, shadowing
from ...models.channel.shadows import shadow_further_on, stretch_of
from ...models.conditions import Jammer, Propagation
from ...models.support.types import Array
from ..streams import normal, uniform
from .base import Craft, Effect, Path


@dataclass
class Fading(Effect):
    """Rician fading, or Rayleigh where there is no factor or no line of sight. Devices correct its phase."""

    name = "Fading"
    channel: Propagation
    altitude_m: float

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        ground_m = path.ground_m() if self.channel.rician_k_db_by_elevation else np.zeros(1)
        factor = rician_factor(self.channel, self.altitude_m, ground_m, path.blocked)
        path.fading = path.fading * rician_amplitude(factor, uniform(rng, path.shape), uniform(rng, path.shape))


@dataclass
class Shadowing(Effect):
    """Log-normal, with a correlation that falls exponentially with the distance flown."""

    name = "Shadowing"
    channel: Propagation
    _last: dict[tuple[int, int], tuple[float, Array]] = field(default_factory=dict)

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        key, shadow = (path.cluster, path.craft.uav), normal(rng, path.shape)
        if key in self._last:
            then_m, before = self._last[key]
            shadow = shadow_further_on(self.channel, before, shadow, path.flown_m - then_m)
        self._last[key] = path.flown_m, shadow
        path.fading = path.fading * shadowing(self.channel.shadowing_db, shadow)


@dataclass
class PathLossModel(Effect):
    """A measured model in place of the scenario's path loss. Its draws last for a stretch of flight."""

    name = "PathLossModel"
    model: ModelName
    channel: Propagation
    law: DistanceLaw
    _held: dict[tuple[int, int], tuple[float, Array, Array]] = field(default_factory=dict)

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        key, stretch = (path.cluster, path.craft.uav), float(stretch_of(self.channel, path.flown_m))
        if key not in self._held or self._held[key][0] != stretch:
            self._held[key] = stretch, uniform(rng, path.shape), normal(rng, path.shape)
        _, sight, shadow = self._held[key]
        amplitude, path.blocked = model_fading(self.model, self.channel, self.law, path.ground_m(), sight, shadow)
        path.fading = path.fading * amplitude


@dataclass
class Jamming(Effect):
    """Noise from the ground, through the scenario's plain path loss."""

    name = "Jamming"
    jammers: tuple[Jammer, ...]
    law: DistanceLaw

    def fly(self, craft: Craft, rng: np.random.Generator) -> None:
        craft.noise_w = craft.noise_w + self.law.jamming_w(self.jammers, craft.position_m)
