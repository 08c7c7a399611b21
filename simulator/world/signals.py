"""What a cluster sends, and what a UAV gets. Arrays end in the samples of their task, or in those samples' symbols."""

from typing import NamedTuple

import numpy as np

from ...models.radios.slot_rules import Sounding
from ...models.support.types import Array
from ..effects.base import Burst
from ..samples import by_sample, by_symbol
from ..streams import power
from .sources import Draw


class Blocks(NamedTuple):
    """What a frame does to the data of each of a task's blocks. Those of one sample lie side by side."""

    factor: Array
    """``[device, block]``."""
    a_sample: int
    of_symbols: Array
    """The block that each symbol is sent in."""


class Signal(NamedTuple):
    """Arrays begin with ``[device]``, and are relative to the planned amplitudes."""

    draw: Draw
    burst: Burst
    factor: Array
    """By block: what multiplies each device's own symbol."""
    blocks: int
    """Of one sample. Without a frame there is one."""
    leak: Array | None
    """What multiplies its stray one."""
    waveform: Array
    """By symbol: the sum of those two products."""

    @classmethod
    def of(cls, draw: Draw, burst: Burst, symbols: int, blocks: Blocks | None) -> "Signal":
        factor, leak, waveform = burst.level * burst.distortion, None, burst.symbols
        count = blocks.a_sample if blocks else 1
        if blocks:
            factor = by_symbol(factor, count) * blocks.factor
        if blocks and count > 1:
            waveform = factor.take(blocks.of_symbols, axis=1) * waveform
        elif factor.shape != (1, 1) or factor != 1:
            waveform = by_symbol(factor, symbols) * waveform
        if burst.leak is not None and burst.stray is not None:
            leak = burst.level * burst.leak * (1 if draw.power is None else np.sqrt(draw.power))
            waveform = waveform + by_symbol(leak, symbols) * burst.stray
        return cls(draw, burst, factor, count, leak, waveform)

    @property
    def mean_power(self) -> Array:
        """Over the data, and over the planned power."""
        own = by_sample(power(self.factor), self.blocks)
        own = own if self.draw.power is None else own * self.draw.power
        return own if self.leak is None else np.asarray(own + self.leak**2)


class Reception(NamedTuple):
    """What a UAV gets, already scaled by eta."""

    eta: Array
    draw: Draw
    """The data whose sum it is meant to be."""
    parts: tuple[Array, ...]
    """By symbol: the wanted signals, the interference and the noise. There are none where no symbol is sampled."""
    alignment: Array
    """``[device, block]``: the factor with which each wanted symbol arrived."""
    disturbance: Array
    """The expected power of all else, given this slot's channels."""
    sounding: Sounding | None = None
    blocks: int = 1
    """Of one sample."""
    samples: Array | None = None
    """Those in which the task has ended, if it has not in all. The arrays are of these alone."""
    flaws: Array | float = 0.0
    """Where no symbol is sampled: the squared errors that the devices' own flaws gave their amplitudes, summed."""

    def scaled(self, factor: Array) -> "Reception":
        """Return what the UAV gets with its eta multiplied by ``factor[sample]``."""
        parts = tuple(part * by_symbol(factor, len(part) // len(factor)) for part in self.parts)
        alignment, disturbance = self.alignment * by_symbol(factor, self.blocks), self.disturbance * factor**2
        return self._replace(eta=self.eta * factor, parts=parts, alignment=alignment, disturbance=disturbance)
