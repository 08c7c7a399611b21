"""The interface by which the world acts on a mission.

Arrays end in a sample axis, with one entry for each trial of each lap in the batch. Where all samples
agree that axis has length 1, so replace an array (``x = x * y``) and never change it in place.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.channel.base import Channel
from ...models.errors import InputError
from ...models.support.points import distances_by_sample
from ...models.support.types import Array
from ..sites import Sites


def _ones() -> Array:
    return np.ones((1, 1), dtype=np.float32)


@dataclass
class Craft:
    """A UAV at the start of a slot."""

    uav: int
    slot: int
    time_s: Array
    """``[sample]``, from the start of the mission."""
    position_m: Array
    """``[sample, 2]``: points and velocities are the exception to the rule that samples come last."""
    working: Array
    """``[sample]``. A UAV that is not working loses its task."""
    noise_w: Array
    """``[sample]``: the noise power in its receiver."""
    velocity_mps: Array = field(default_factory=lambda: np.zeros((1, 2)))
    """``[sample, 2]``, over the ground, on its way to the next slot's place."""
    height_m: Array = field(default_factory=lambda: np.zeros(1))
    """``[sample]``, above the ground."""

    def _of(self, samples: Array) -> "Craft":
        """Return the UAV's state in some of the samples."""
        if len(samples) == len(self.time_s):
            return self
        arrays = self.time_s, self.position_m, self.working, self.noise_w, self.velocity_mps, self.height_m
        return Craft(self.uav, self.slot, *(each.take(samples, 0) if len(each) > 1 else each for each in arrays))


class Surroundings(NamedTuple):
    """What effects need to know about a path besides its devices and its UAV."""

    channel: Channel
    sites: Sites
    samples: Array
    """The indices, in the batch, of the path's samples."""


@dataclass
class Path:
    """The channels from a cluster's devices to one listening UAV, in one slot."""

    cluster: int
    craft: Craft
    devices_m: Array
    """``[device, 2]``."""
    fading: Array = field(default_factory=_ones)
    """``[device, sample]``: each true amplitude divided by the one that the plan expects."""
    blocked: Array | None = None
    """``[device, sample]``: True without a line of sight, where a path-loss model has drawn that."""
    beam_gain: Array | None = None
    """``[device, sample]``: with an antenna array, its beam's power gain toward where each device really is."""
    _world: Surroundings | None = field(default=None, repr=False)
    _elements: Array | None = field(default=None, repr=False)

    @property
    def elements(self) -> Array:
        """``[element, device, sample]``: the complex factor that multiplies `fading` at each antenna of the UAV."""
        if self._elements is None:
            raise InputError("effects: one of them uses path.elements; set by_element = True in its class")
        return self._elements

    @elements.setter
    def elements(self, values: Array) -> None:
        count = len(self.elements)
        if np.ndim(values) != 3 or any(
            n not in (1, m) for n, m in zip(values.shape, (count, *self.shape), strict=True)
        ):
            wanted = f"[element, device, sample] = {[count, *self.shape]}"
            raise InputError(f"effects: path.elements was given the shape {list(np.shape(values))}; give {wanted}")
        self._elements = np.broadcast_to(values, (count, *values.shape[1:]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.devices_m), len(self.craft.time_s)

    def ground_m(self) -> Array:
        """Return the horizontal distances, ``[device, sample]``."""
        return self._ground_m

    @cached_property
    def _ground_m(self) -> Array:
        return distances_by_sample(self.devices_m, self.craft.position_m)

    def elevation_deg(self) -> Array:
        """Return the UAV's angle above each device's horizon, ``[device, sample]``, with terrain and heights."""
        assert self._world is not None
        channel, craft = self._world.channel, self.craft
        up_m = np.atleast_2d(channel.up_m(craft.position_m, self.cluster)).T + (craft.height_m - channel.law.altitude_m)
        return np.asarray(np.degrees(np.arctan2(up_m, self.ground_m())))

    def _field(self, purpose: str) -> Array:
        """Return the shadow field named ``purpose`` at the UAV's true position, ``[device, sample]``."""
        assert self._world is not None
        return self._world.sites.field_at(purpose, self.cluster, self.craft.position_m, self._world.samples)


@dataclass
class Burst:
    """What a cluster's devices are about to send. Arrays are ``[device, sample]``."""

    cluster: int
    time_s: Array
    planned_w: Array
    symbols: Array
    """``[device, symbol]``. Under a policy, or in a frame of many blocks, a sample has several, side by side."""
    estimate: Array
    """What each device takes its own path's fading to be."""
    level: Array = field(default_factory=_ones)
    """Real: each amplitude divided by the planned one. A device pays its planned power times the square of this."""
    distortion: Array = field(default_factory=_ones)
    """Complex: what multiplies each symbol after the device has corrected its channel's phase."""
    leak: Array | None = None
    """Real: how much of `stray`, a symbol that does not belong to this task, each device adds."""
    stray: Array | None = None
    listener: Craft | None = None
    """The UAV that the burst is meant for."""
    doubt: Array | float = 0.0
    """The variance of the estimate's error."""
    _error: Array | None = None
    """The draw of that error, where the UAV has already met it in choosing its beam."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.symbols), len(self.time_s)


class Effect:
    """Something that the world does. Subclass it, override a hook, and pass it to `simulate`.

    Each hook has a random stream of its own for each UAV, cluster or path, keyed by the effect's `name`.
    Every batch of samples works on its own deep copy of the effect, so it may keep state along a lap. Under a
    policy, a batch with an effect of the user's is one trial.
    """

    before_power_control = False
    """Whether `transmit` acts before the devices set their power, as an error of their `Burst.estimate` must."""

    by_element = False
    """Whether `propagate` uses `Path.elements`. Then every element's channel is drawn, and not just the beam's."""

    @property
    def name(self) -> str:
        """The key of the effect's random streams. Set it in the class, so that renaming the class changes no result."""
        return type(self).__name__

    def fly(self, craft: Craft, rng: np.random.Generator) -> None:
        """Act on a UAV, in every slot."""

    def propagate(self, path: Path, rng: np.random.Generator) -> None:
        """Act on the channels to a UAV, whether it wants that cluster's signal or not."""

    def transmit(self, burst: Burst, rng: np.random.Generator) -> None:
        """Act on the devices, after they have set their power and before it is clipped and paid for."""
