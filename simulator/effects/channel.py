"""The true mean gains, fast fading and jamming."""

from dataclasses import dataclass

import numpy as np

from ...models.channel.base import Channel
from ...models.channel.elements import with_scatter
from ...models.channel.fading import rician_amplitude, rician_factor
from ...models.conditions import Propagation
from ...models.jammers import Jammers
from ...models.support.draws import complex_normal, uniform
from ...models.support.units import from_db
from .base import Craft, Effect, Path


@dataclass
class Fading(Effect):
    """Rician fading, or Rayleigh where there is no factor or no line of sight. Devices correct its phase."""

    name = "Fading"
    channel: Propagation

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        ground_m = path.ground_m() if self.channel.rician_k_db_by_elevation else np.zeros(1)
        factor = rician_factor(self.channel, path.craft.height_m.astype(np.float32), ground_m, path.blocked)
        if path._elements is None:
            draws = uniform(rng, path.shape), uniform(rng, path.shape)
            path.fading = path.fading * rician_amplitude(factor, *draws, path.beam_gain)
        else:
            path.elements = with_scatter(path.elements, factor, complex_normal(rng, (len(path.elements), *path.shape)))


@dataclass
class TrueGains(Effect):
    """Puts the mean gains that are really there in place of the believed ones."""

    name = "TrueGains"
    believed: Channel
    true: Channel
    offset_db: float

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        true, believed = (each.gain(path.craft.position_m, path.cluster).T for each in (self.true, self.believed))
        path.fading = path.fading * np.sqrt(from_db(self.offset_db) * true / believed).astype(np.float32)


@dataclass
class MapErrors(Effect):
    """What the site leaves in doubt: a fitted map's errors, or blocked paths' losses. They belong to places."""

    name = "MapErrors"
    believed: Channel

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        path.fading = path.fading * self.believed.map_error(path.craft.position_m, path.cluster, path._field("map"))


@dataclass
class Jamming(Effect):
    """Adds the power of the jammers on the ground to each UAV's noise."""

    name = "Jamming"
    jammers: Jammers

    def fly(self, craft: Craft, rng: np.random.Generator) -> None:
        craft.noise_w = craft.noise_w + self.jammers.power_w(craft.position_m)
