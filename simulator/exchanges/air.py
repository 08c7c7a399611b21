"""The air that packet radios share, in one task of one sample. Times are in microseconds."""

import random
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import simpy

from ...models.radios.packets import PacketRadio
from ..world.clock import Inbox

EVERY_DEVICE = -1


class Reach(NamedTuple):
    """Each device's SNRs in a slot, as ratios. The downlink's SNR is 0 for a device that is down."""

    uplink: list[float]
    downlink: list[float]


@dataclass(eq=False, slots=True)
class Packet:
    """One packet. Devices send the kind "data". The UAV sends all other kinds, to one device or to all."""

    kind: str
    device: int
    size: int
    mode: int = 0
    part: int = 0
    """The index, among a device's data packets, of the one that this packet is, asks for or acknowledges."""
    detail: int = 0
    """In a poll, the mode to answer in. In a beacon, the time over which devices spread their starts."""
    overlapping: list["Packet"] = field(default_factory=list)


class Air(simpy.Environment):
    """The clock and the airtime accounts of one task in one sample. The clock runs only in the cluster's slots."""

    def __init__(self, radio: PacketRadio, reach: Reach, rng: random.Random) -> None:
        super().__init__()
        self.radio, self.reach, self.rng = radio, reach, rng
        self.uav, self.devices = Inbox(self), [Inbox(self) for _ in reach.uplink]
        self.busy_until = self.paused_at_us = self.uav_sent_us = 0
        self.is_over = False
        self.busy_us: Counter[str] = Counter()
        """The time for which the air was busy, by the kind of packet. Where packets overlap, the time counts once."""
        self.sent_us, self.listened_us = [0] * len(self.devices), [0] * len(self.devices)
        self.log: list[tuple[str, int, int, int]] | None = None
        """Each packet's kind, device, start and length, or None if no log is kept."""
        self._on_air: list[Packet] = []

    def play(self, length_us: int, task: simpy.Process) -> None:
        """Let one slot pass, unless the task ends before."""
        self.paused_at_us += length_us
        while not task.triggered and self.peek() <= self.paused_at_us:
            self.step()
        self.is_over = task.triggered

    def take_accounts(self) -> tuple[list[int], list[int]]:
        """Return how long each device has sent, and how long it has listened, since the last call."""
        accounts = self.sent_us, self.listened_us
        self.sent_us, self.listened_us = [0] * len(self.devices), [0] * len(self.devices)
        return accounts

    def send(self, packet: Packet) -> simpy.Event:
        """Start to send a packet. Return the event of its end, at which it reaches whoever can decode it."""
        now, length_us = int(self.now), self.radio.duration_us(packet.size, packet.mode)
        for other in self._on_air:
            other.overlapping.append(packet)
        packet.overlapping = self._on_air.copy()
        self._on_air.append(packet)
        self.busy_us[packet.kind] += max(now + length_us - max(self.busy_until, now), 0)
        self.busy_until = max(self.busy_until, now + length_us)
        if packet.kind == "data":
            self.sent_us[packet.device] += length_us
        else:
            self.uav_sent_us += length_us
        if self.log is not None:
            self.log.append((packet.kind, packet.device, now, length_us))
        end = simpy.Timeout(self, length_us)
        end.callbacks.append(lambda _: self._deliver(packet, length_us))
        return end

    def _deliver(self, packet: Packet, length_us: int) -> None:
        self._on_air.remove(packet)
        if packet.kind == "data":
            if self._decodes(packet, self._sinr_at_the_uav(packet)):
                self.uav.post(packet)
            return
        for device in range(len(self.devices)) if packet.device == EVERY_DEVICE else [packet.device]:
            if self.devices[device].is_awaited and self.reach.downlink[device]:
                self.listened_us[device] += 0 if packet.kind == "ack" else length_us  # Its sender books that wait.
                # A packet from a neighbour on the ground drowns the UAV's packet.
                if not packet.overlapping and self._decodes(packet, self.reach.downlink[device]):
                    self.devices[device].post(packet)

    def _sinr_at_the_uav(self, packet: Packet) -> float:
        """Return a packet's SINR, or 0 if it overlaps a stronger packet or one that the UAV itself sends."""
        own, others = self.reach.uplink[packet.device], 0.0
        for other in packet.overlapping:
            rival = self.reach.uplink[other.device]
            if other.kind != "data" or (rival, other.device) > (own, packet.device):
                return 0.0
            others += rival
        return own / (1 + others)

    def _decodes(self, packet: Packet, sinr: float) -> bool:
        return sinr > 0 and self.rng.random() >= self.radio.loss(packet.size, packet.mode, sinr)
