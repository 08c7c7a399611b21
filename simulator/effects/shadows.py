"""Shadows and lines of sight: where their draws come from, and the two effects that use them."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...models.channel.air_to_ground import ModelName, path_loss_at
from ...models.channel.distance_law import DistanceLaw
from ...models.channel.fading import model_fading, shadowing
from ...models.channel.shadows import as_uniform, correlated, stretch_of
from ...models.conditions import Propagation
from ...models.support.types import Array
from ..streams import normal, uniform
from .base import Effect, Path


@dataclass
class Shadowing(Effect):
    """Log-normal, with a correlation that falls exponentially with distance."""

    name = "Shadowing"
    channel: Propagation
    _last: dict[tuple[int, int], tuple[float, Array]] = field(default_factory=dict)

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        shadow = path._field("shadow") if self.channel.is_by_place else self._by_distance(path, rng)
        path.fading = path.fading * shadowing(self.channel.shadowing_db, shadow)

    def _by_distance(self, path: Path, rng: np.random.Generator) -> Array:
        key, shadow = (path.cluster, path.craft.uav), normal(rng, path.shape)
        if key in self._last:
            then_m, before = self._last[key]
            shadow = correlated(before, shadow, math.exp(-(path.flown_m - then_m) / self.channel.shadowing_distance_m))
        self._last[key] = path.flown_m, shadow
        return shadow


@dataclass
class PathLossModel(Effect):
    """A measured model in place of the scenario's path loss, with its own lines of sight and shadowing."""

    name = "PathLossModel"
    model: ModelName
    channel: Propagation
    law: DistanceLaw
    _held: dict[tuple[int, int], tuple[float, Array, Array]] = field(default_factory=dict)

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        ground_m = path.ground_m()
        sight, shadow = self._by_place(path, ground_m) if self.channel.is_by_place else self._by_distance(path, rng)
        amplitude, path.blocked = model_fading(self.model, self.channel, self.law, ground_m, sight, shadow)
        path.fading = path.fading * amplitude

    def _by_place(self, path: Path, ground_m: Array) -> tuple[Array, Array]:
        """A field takes time, so it is not asked where even the furthest device is sure to be in sight."""
        furthest = path_loss_at(self.model, self.law.altitude_m, math.ceil(ground_m.max()), self.channel.carrier_ghz)
        unused = np.zeros((1, 1), dtype=np.float32)
        sight = as_uniform(path._field("sight")) if furthest.los_probability < 1 else unused
        return sight, path._field("model shadow") if furthest.los_shadowing_db else unused

    def _by_distance(self, path: Path, rng: np.random.Generator) -> tuple[Array, Array]:
        key = (path.cluster, path.craft.uav)
        stretch = float(stretch_of(self.channel, path.flown_m))
        if key not in self._held or self._held[key][0] != stretch:
            self._held[key] = stretch, uniform(rng, path.shape), normal(rng, path.shape)
        return self._held[key][1:]
