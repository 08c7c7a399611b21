"""Fast fading and jamming."""

from dataclasses import dataclass

import numpy as np

from ...models.channel.distance_law import DistanceLaw
from ...models.channel.fading import rician_amplitude, rician_factor
from ...models.conditions import Jammer, Propagation
from ..streams import uniform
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
        draws = uniform(rng, path.shape), uniform(rng, path.shape)
        path.fading = path.fading * rician_amplitude(factor, *draws, path.beam_gain)


@dataclass
class Jamming(Effect):
    """Noise from the ground, through the scenario's plain path loss."""

    name = "Jamming"
    jammers: tuple[Jammer, ...]
    law: DistanceLaw

    def fly(self, craft: Craft, rng: np.random.Generator) -> None:
        craft.noise_w = craft.noise_w + self.law.jamming_w(self.jammers, craft.position_m)
