"""The two effects that draw shadows and lines of sight."""

import math
from dataclasses import dataclass

import numpy as np

from ...models.channel.air_to_ground import ModelName, path_loss_at
from ...models.channel.distance_law import DistanceLaw
from ...models.channel.fading import model_fading, shadowing
from ...models.channel.shadows import as_uniform
from ...models.conditions import Propagation
from ...models.support.types import Array
from .base import Effect, Path


@dataclass
class Shadowing(Effect):
    """Log-normal shadowing, with a correlation that falls exponentially with distance."""

    name = "Shadowing"
    channel: Propagation

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        path.fading = path.fading * shadowing(self.channel.shadowing_db, path._field("shadow"))


@dataclass
class PathLossModel(Effect):
    """A measured model in place of the scenario's path loss, with its own lines of sight and shadowing."""

    name = "PathLossModel"
    model: ModelName
    channel: Propagation
    law: DistanceLaw

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        ground_m = path.ground_m()
        sight, shadow = self._fields(path, ground_m)
        amplitude, path.blocked = model_fading(self.model, self.channel, self.law, ground_m, sight, shadow)
        path.fading = path.fading * amplitude

    def _fields(self, path: Path, ground_m: Array) -> tuple[Array, Array]:
        """Return the values that decide sight and shadow. Fields are slow, so one that cannot matter is skipped."""
        furthest = path_loss_at(self.model, self.law.altitude_m, math.ceil(ground_m.max()), self.channel.carrier_ghz)
        unused = np.zeros((1, 1), dtype=np.float32)
        sight = as_uniform(path._field("sight")) if furthest.los_probability < 1 else unused
        return sight, path._field("model shadow") if furthest.los_shadowing_db else unused
