"""The two effects that draw shadows and lines of sight, either by place or by the distance flown."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...models.channel.air_to_ground import ModelName, path_loss_at
from ...models.channel.distance_law import DistanceLaw
from ...models.channel.fading import model_fading, shadowing
from ...models.channel.shadows import as_uniform, stretch_of
from ...models.conditions import Propagation
from ...models.support.types import Array
from ..streams import normal, only, uniform
from .base import Effect, Path


class _Held(dict[tuple[int, int], tuple[Array, Array]]):
    """For shadows by distance: each path's last random values, and how far its UAV had flown by then."""

    def recall(self, path: Path, kinds: int) -> tuple[Array, Array, Array]:
        """Return the metres flown by now and by the last `keep`, and the values kept, ``[kind, device, sample]``."""
        assert path._world is not None
        world, key = path._world, (path.cluster, path.craft.uav)
        if key not in self:  # As if drawn so long ago that nothing of them is left.
            no_draws = np.zeros((kinds, path.shape[0], world.batch_size), dtype=np.float32)
            self[key] = np.full(world.batch_size, -1e30), no_draws
        then_m, draws = self[key]
        return world.flown_m, then_m[world.samples], draws.take(world.samples, axis=-1)

    def keep(self, path: Path, draws: Array) -> None:
        assert path._world is not None
        then_m, held = self[path.cluster, path.craft.uav]
        then_m[path._world.samples], held[..., path._world.samples] = path._world.flown_m, draws


@dataclass
class Shadowing(Effect):
    """Log-normal shadowing, with a correlation that falls exponentially with distance."""

    name = "Shadowing"
    channel: Propagation
    _held: _Held = field(default_factory=_Held)

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        shadow = path._field("shadow") if self.channel.is_by_place else self._by_distance(path, rng)
        path.fading = path.fading * shadowing(self.channel.shadowing_db, shadow)

    def _by_distance(self, path: Path, rng: np.random.Generator) -> Array:
        flown_m, then_m, (before,) = self._held.recall(path, 1)
        kept = np.exp((then_m - flown_m) / self.channel.shadowing_distance_m)
        fresh_share = np.sqrt(1 - kept**2).astype(np.float32)
        shadow = kept.astype(np.float32) * before + fresh_share * normal(rng, path.shape)
        self._held.keep(path, shadow[None])
        return np.asarray(shadow)


@dataclass
class PathLossModel(Effect):
    """A measured model in place of the scenario's path loss, with its own lines of sight and shadowing."""

    name = "PathLossModel"
    model: ModelName
    channel: Propagation
    law: DistanceLaw
    _held: _Held = field(default_factory=_Held)

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        ground_m = path.ground_m()
        sight, shadow = self._by_place(path, ground_m) if self.channel.is_by_place else self._by_distance(path, rng)
        amplitude, path.blocked = model_fading(self.model, self.channel, self.law, ground_m, sight, shadow)
        path.fading = path.fading * amplitude

    def _by_place(self, path: Path, ground_m: Array) -> tuple[Array, Array]:
        """Return the values that decide sight and shadow. Fields are slow, so one that cannot matter is skipped."""
        furthest = path_loss_at(self.model, self.law.altitude_m, math.ceil(ground_m.max()), self.channel.carrier_ghz)
        unused = np.zeros((1, 1), dtype=np.float32)
        sight = as_uniform(path._field("sight")) if furthest.los_probability < 1 else unused
        return sight, path._field("model shadow") if furthest.los_shadowing_db else unused

    def _by_distance(self, path: Path, rng: np.random.Generator) -> tuple[Array, Array]:
        flown_m, then_m, draws = self._held.recall(path, 2)
        is_new = stretch_of(self.channel, flown_m) != stretch_of(self.channel, then_m)
        if is_new.any():
            shape, rng = (path.shape[0], int(is_new.sum())), only(rng, is_new)
            draws[..., is_new] = uniform(rng, shape), normal(rng, shape)
            self._held.keep(path, draws)
        return draws[0], draws[1]
