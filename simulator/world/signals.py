"""What a cluster sends, and what a UAV gets. Arrays end in the samples of their task, or in those samples' symbols."""

from typing import NamedTuple

import numpy as np

from ...models.radios.energy import Energies
from ...models.radios.slot_rules import Sounding
from ...models.support.draws import power
from ...models.support.types import Array
from ..effects.base import Burst
from ..samples import by_sample, by_symbol
from .sources import Draw


class Blocks(NamedTuple):
    """What a frame does to the data in each block of a task. The blocks of one sample lie side by side."""

    factor: Array
    """``[device, block]``: the complex factor on the symbols that each device sends in each block."""
    a_sample: int
    of_symbols: Array
    """The block that each symbol is sent in."""


class Signal(NamedTuple):
    """What a cluster puts on the air. Arrays begin with ``[device]``, and are relative to the planned amplitudes."""

    draw: Draw
    burst: Burst
    factor: Array
    """``[device, block]``: the factor on each device's own symbol."""
    blocks: int
    """The number of blocks in one sample. Without a frame it is 1."""
    leak: Array | None
    """``[device, sample]``: the factor on each device's stray symbol, `Burst.stray`."""
    waveform: Array
    """``[device, symbol]``: the own symbol times `factor`, plus the stray symbol times `leak`."""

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
        """Each device's power, averaged over the data and divided by its planned power, ``[device, sample]``."""
        own = by_sample(power(self.factor), self.blocks)
        own = own if self.draw.power is None else own * self.draw.power
        return own if self.leak is None else np.asarray(own + self.leak**2)


class Reception(NamedTuple):
    """What a UAV gets, already scaled by eta."""

    eta: Array
    draw: Draw
    """The devices' data, whose sum the UAV wants."""
    parts: tuple[Array, ...]
    """The wanted signal, the interference and the noise, each ``[symbol]``. It is empty unless `Setup.is_measured`."""
    alignment: Array
    """``[device, block]``: the factor with which each wanted symbol arrived."""
    disturbance: Array
    """``[sample]``: the expected power of all but the wanted symbols, given this slot's channels."""
    sounding: Sounding | None = None
    blocks: int = 1
    """The number of blocks in one sample."""
    samples: Array | None = None
    """The samples in which the task has ended, or None for all. The arrays cover only these samples."""
    flaws: Array | float = 0.0
    """``[sample]``: the summed squared errors that the devices' flaws gave their amplitudes; 0 if `is_measured`."""
    energies: Energies | None = None
    """Where values are sent as energy. Then the disturbance depends on them."""

    def scaled(self, factor: Array) -> "Reception":
        """Return what the UAV gets with its eta multiplied by ``factor[sample]``."""
        parts = tuple(part * by_symbol(factor, len(part) // len(factor)) for part in self.parts)
        alignment, disturbance = self.alignment * by_symbol(factor, self.blocks), self.disturbance * factor**2
        return self._replace(eta=self.eta * factor, parts=parts, alignment=alignment, disturbance=disturbance)
