"""Packet radios: how long a packet takes, and how likely it is to be lost. Times are in microseconds."""

import functools
import math
from abc import ABC, abstractmethod

from ..clusters import Cluster
from ..conditions import Conditions
from ..support.units import watts_of
from .slot_rules import peak_power_w


class PacketRadio(ABC):
    """A *mode* is a way to modulate, and sizes are the bytes of a packet's payload."""

    bandwidth_hz: float
    largest_payload: int

    @abstractmethod
    def mode(self, snr: float) -> int | None:
        """Return the fastest mode for this SNR; None if it is known that none holds."""

    @abstractmethod
    def duration_us(self, size: int, mode: int) -> int: ...

    @abstractmethod
    def loss(self, size: int, mode: int, sinr: float) -> float:
        """Return the chance that the packet is lost."""


class Ieee802154(PacketRadio):
    """At 2.4 GHz: 250 kb/s on 2 million chips a second, with the shortest addresses."""

    _PHY_BYTES, _MAC_BYTES, _BYTE_US = 6, 9, 32
    bandwidth_hz, largest_payload = 2e6, 127 - _MAC_BYTES
    ACK_SIZE = 5 - _MAC_BYTES
    """An acknowledgement has no addresses, and so is shorter than a packet without a payload."""

    def mode(self, snr: float) -> int:
        return 0

    def duration_us(self, size: int, mode: int) -> int:
        return (self._PHY_BYTES + self._MAC_BYTES + size) * self._BYTE_US

    def loss(self, size: int, mode: int, sinr: float) -> float:
        return 1 - (1 - bit_error_rate(sinr)) ** (8 * (self._PHY_BYTES + self._MAC_BYTES + size))


@functools.lru_cache(4096)
def bit_error_rate(sinr: float) -> float:
    """Return that of 802.15.4's sixteen nearly orthogonal symbols, by the standard's formula."""
    if sinr > 5:  # Under 1e-20.
        return 0.0
    return sum((-1) ** k * math.comb(16, k) * math.exp(20 * sinr * (1 / k - 1)) for k in range(2, 17)) / 30


class Lora(PacketRadio):
    """At 125 kHz, with 8 symbols of preamble, a header, a CRC and the lightest code. A mode is a spreading factor."""

    _ADDRESS_BYTES = 2
    bandwidth_hz, largest_payload = 125e3, 255 - _ADDRESS_BYTES

    def mode(self, snr: float) -> int | None:
        return next((factor for factor in range(7, 13) if not self.loss(0, factor, snr)), None)

    def duration_us(self, size: int, mode: int) -> int:
        bits_a_symbol = mode - 2 * (mode >= 11)  # The slowest modes give up two, against drift.
        groups = math.ceil((8 * (size + self._ADDRESS_BYTES) - 4 * mode + 28 + 16) / (4 * bits_a_symbol))
        return round(2.0**mode / self.bandwidth_hz * (8 + 12.25 + 5 * max(groups, 0)) * 1e6)

    def loss(self, size: int, mode: int, sinr: float) -> float:
        needed_db = -7.5 - 2.5 * (mode - 7)
        return float(sinr < 10 ** (needed_db / 10))


def payloads(radio: PacketRadio, values: int, value_bits: int) -> list[int]:
    """Return the sizes of the packets that carry one device's values."""
    full, rest = divmod(math.ceil(values * value_bits / 8), radio.largest_payload)
    return [radio.largest_payload] * full + [rest] * (rest > 0)


def packet_power_w(cluster: Cluster, conditions: Conditions) -> float:
    if conditions.link.packet_power_dbm is not None:
        return watts_of(conditions.link.packet_power_dbm)
    peak_w = peak_power_w(cluster, conditions.hardware)
    return peak_w if peak_w < math.inf else watts_of(0)
