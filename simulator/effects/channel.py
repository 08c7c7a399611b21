"""Fading, shadowing, measured path-loss models and jamming."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...models.air_to_ground import ModelName, elevation_deg, path_loss
from ...models.channel import gain, path_gain
from ...models.conditions import Channel, Jammer
from ...models.scenario import Setting
from ...models.types import Array
from ...models.units import from_db
from ..streams import normal, rician_amplitude, uniform
from .base import Craft, Effect, Path


@dataclass
class Fading(Effect):
    """Rician fading, or Rayleigh where the channel has no factor. Devices correct its phase."""

    name = "Fading"
    channel: Channel
    altitude_m: float

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        if self.channel.rician_k_db_by_elevation is not None:
            low, high = self.channel.rician_k_db_by_elevation
            factor = from_db(low + (high - low) / 90 * elevation_deg(self.altitude_m, path.ground_m()))
        else:
            factor = np.zeros(1) if self.channel.rician_k_db is None else from_db(self.channel.rician_k_db)
        path.fading = path.fading * rician_amplitude(rng, path.shape, factor)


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
        path.fading = path.fading * from_db(depth * (self.sigma_db / 2))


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

        height_m, radio, ground_m = self.setting.fleet.altitude_m, self.setting.radio, path.ground_m()
        loss = path_loss(self.model, height_m, ground_m, self.channel.carrier_ghz)
        loss_db = np.where(
            luck < loss.los_probability,
            loss.los_db + depth * loss.los_shadowing_db,
            loss.nlos_db + depth * loss.nlos_shadowing_db,
        )
        if self.channel.absolute_loss:
            overhead_db = -10 * math.log10(gain(self.setting, np.zeros(2), np.zeros(2)))
        else:
            overhead_db = float(path_loss(self.model, height_m, np.zeros(()), self.channel.carrier_ghz).los_db)
        own_law = path_gain(1 + (ground_m / height_m) ** 2, radio.path_loss_exponent)
        path.fading = path.fading * (from_db((overhead_db - loss_db) / 2) / np.sqrt(own_law)).astype(np.float32)


@dataclass
class Jamming(Effect):
    """Noise from the ground, through the scenario's line-of-sight channel."""

    name = "Jamming"
    jammers: tuple[Jammer, ...]
    setting: Setting

    def fly(self, craft: Craft, rng: np.random.Generator) -> None:
        for jammer in self.jammers:
            heard_w = jammer.power_w * gain(self.setting, craft.position_m, np.array(jammer.position_m))
            craft.noise_w = craft.noise_w + heard_w
