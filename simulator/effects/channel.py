"""Fading, shadowing, measured path-loss models and jamming."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...models.channel.air_to_ground import ModelName
from ...models.channel.fading import model_fading, rician_amplitude, rician_factor, shadowing
from ...models.channel.line_of_sight import jamming_w
from ...models.conditions import Channel, Jammer
from ...models.scenario import Setting
from ...models.support.types import Array
from ..streams import normal, uniform
from .base import Craft, Effect, Path


@dataclass
class Fading(Effect):
    """Rician fading, or Rayleigh where there is no factor or no line of sight. Devices correct its phase."""

    name = "Fading"
    channel: Channel
    altitude_m: float

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        ground_m = path.ground_m() if self.channel.rician_k_db_by_elevation else np.zeros(1)
        factor = rician_factor(self.channel, self.altitude_m, ground_m, path.blocked)
        path.fading = path.fading * rician_amplitude(factor, uniform(rng, path.shape), uniform(rng, path.shape))


@dataclass
class Shadowing(Effect):
    """Log-normal, with a correlation that falls exponentially with the distance flown."""

    name = "Shadowing"
    sigma_db: float
    distance_m: float
    _last: dict[tuple[int, int], tuple[float, Array]] = field(default_factory=dict)

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        key, depth = (path.cluster, path.craft.uav), normal(rng, path.shape)
        if key in self._last:
            then_m, before = self._last[key]
            kept = math.exp(-(path.flown_m - then_m) / self.distance_m)
            depth = kept * before + math.sqrt(1 - kept**2) * depth
        self._last[key] = path.flown_m, depth
        path.fading = path.fading * shadowing(self.sigma_db, depth)


@dataclass
class PathLossModel(Effect):
    """A measured model in place of the scenario's path loss. Its draws last for a stretch of flight."""

    name = "PathLossModel"
    model: ModelName
    channel: Channel
    setting: Setting
    _held: dict[tuple[int, int], tuple[float, Array, Array]] = field(default_factory=dict)

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        key, stretch = (path.cluster, path.craft.uav), path.flown_m // self.channel.shadowing_distance_m
        if key not in self._held or self._held[key][0] != stretch:
            self._held[key] = stretch, uniform(rng, path.shape), normal(rng, path.shape)
        _, luck, depth = self._held[key]
        amplitude, path.blocked = model_fading(self.model, self.channel, self.setting, path.ground_m(), luck, depth)
        path.fading = path.fading * amplitude


@dataclass
class Jamming(Effect):
    """Noise from the ground, through the scenario's line-of-sight channel."""

    name = "Jamming"
    jammers: tuple[Jammer, ...]
    setting: Setting

    def fly(self, craft: Craft, rng: np.random.Generator) -> None:
        craft.noise_w = craft.noise_w + jamming_w(self.setting, self.jammers, craft.position_m)
