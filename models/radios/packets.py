"""Packet radios: how long a packet takes, and how likely it is to be lost. Times are in microseconds."""

import functools
import math
from abc import ABC, abstractmethod

import numpy as np

from ..support.types import Array
from ..support.units import from_db
from .frame import TURNAROUND_US

TRIES = 4
"""A packet is sent once, and again up to three times."""
_SINRS = from_db(np.arange(-12, 7.01, 0.02))
"""Where bit errors are tabled."""


class PacketRadio(ABC):
    """A *mode* is a way to modulate, and sizes are the bytes of a packet's payload."""

    bandwidth_hz: float
    """That of the noise in its SNRs."""
    largest_payload: int
    turnaround_us = TURNAROUND_US
    symbol_us = 0
    """The unit of the times of CSMA."""

    @abstractmethod
    def mode(self, snr: float) -> int | None:
        """Return the fastest mode for this SNR; None if it is known that none holds."""

    @abstractmethod
    def duration_us(self, size: int, mode: int) -> int: ...

    @abstractmethod
    def loss(self, size: int, mode: int, sinr: float) -> float:
        """Return the chance that the packet is lost."""

    @abstractmethod
    def expected(self, size: int, snr: Array) -> tuple[Array, Array]:
        """Return a lone packet's chance of loss and its duration in the fastest mode, which is 0 if it is not sent."""

    @abstractmethod
    def levels(self, size: int, loss: float) -> Array:
        """Return the SNR from which each mode loses no more than this, the fastest mode first."""


class Ieee802154(PacketRadio):
    """O-QPSK with the shortest addresses: at 250 kb/s, or from 863 to 870 MHz at 100 kb/s.

    The standard's error rate is for 8 chips a bit, so every band is given that bandwidth, and the same energy a bit.
    """

    _PHY_BYTES, _MAC_BYTES = 6, 9
    largest_payload = 127 - _MAC_BYTES
    ACK_SIZE = 5 - _MAC_BYTES
    """An acknowledgement has no addresses, and so is shorter than a packet without a payload."""

    def __init__(self, bits_per_s: int = 250_000) -> None:
        self.bits_per_s, self.bandwidth_hz, self.symbol_us = bits_per_s, 8 * bits_per_s, 4_000_000 // bits_per_s
        self.turnaround_us = 12 * self.symbol_us

    def mode(self, snr: float) -> int:
        return 0

    def duration_us(self, size: int, mode: int) -> int:
        return self._bytes(size) * 2 * self.symbol_us

    def loss(self, size: int, mode: int, sinr: float) -> float:
        return 1 - (1 - bit_error_rate(sinr)) ** (8 * self._bytes(size))

    def expected(self, size: int, snr: Array) -> tuple[Array, Array]:
        return np.interp(snr, _SINRS, self._losses(size)), np.array(self.duration_us(size, 0))

    def levels(self, size: int, loss: float) -> Array:
        return np.asarray(_SINRS[[np.argmax(self._losses(size) <= loss)]])

    def _losses(self, size: int) -> Array:
        return np.asarray(1 - (1 - _bit_error_rates()) ** (8 * self._bytes(size)))

    def _bytes(self, size: int) -> int:
        return self._PHY_BYTES + self._MAC_BYTES + size


@functools.cache
def _bit_error_rates() -> Array:
    return np.array([bit_error_rate(sinr) for sinr in _SINRS.tolist()])


@functools.lru_cache(4096)
def bit_error_rate(sinr: float) -> float:
    """Return that of 802.15.4's sixteen nearly orthogonal symbols, by the standard's formula."""
    if sinr > 5:  # Under 1e-20.
        return 0.0
    return sum((-1) ** k * math.comb(16, k) * math.exp(20 * sinr * (1 / k - 1)) for k in range(2, 17)) / 30


class Lora(PacketRadio):
    """At 125 kHz, with 8 symbols of preamble, a header, a CRC and the lightest code. A mode is a spreading factor."""

    _ADDRESS_BYTES, _FACTORS = 2, range(7, 13)
    _NEEDED = tuple(from_db(-7.5 - 2.5 * np.arange(len(_FACTORS))).tolist())
    bandwidth_hz, largest_payload = 125e3, 255 - _ADDRESS_BYTES

    def mode(self, snr: float) -> int | None:
        return next((factor for factor in self._FACTORS if not self.loss(0, factor, snr)), None)

    def duration_us(self, size: int, mode: int) -> int:
        bits_a_symbol = mode - 2 * (mode >= 11)  # The slowest modes give up two, against drift.
        groups = math.ceil((8 * (size + self._ADDRESS_BYTES) - 4 * mode + 28 + 16) / (4 * bits_a_symbol))
        return round(2.0**mode / self.bandwidth_hz * (8 + 12.25 + 5 * max(groups, 0)) * 1e6)

    def loss(self, size: int, mode: int, sinr: float) -> float:
        return float(sinr < self._NEEDED[mode - self._FACTORS[0]])

    def expected(self, size: int, snr: Array) -> tuple[Array, Array]:
        modes_that_hold = np.searchsorted(self._NEEDED[::-1], snr, side="right")
        durations_us = np.array([0, *(self.duration_us(size, factor) for factor in reversed(self._FACTORS))])
        return (modes_that_hold == 0).astype(float), durations_us[modes_that_hold]

    def levels(self, size: int, loss: float) -> Array:
        return np.array(self._NEEDED)


def payloads(radio: PacketRadio, values: int, value_bits: int) -> list[int]:
    """Return the sizes of the packets that carry one device's values."""
    full, rest = divmod(math.ceil(values * value_bits / 8), radio.largest_payload)
    return [radio.largest_payload] * full + [rest] * (rest > 0)
