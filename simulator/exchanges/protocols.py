"""Polling and CSMA, each as a process for the UAV and one for each device.

Both protocols are given their best case. A device knows when its turn comes, and sleeps until then. The UAV knows each
device's channel, and every device hears every other.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeAlias

import simpy

from ...models.radios.packets import TRIES, Ieee802154
from ..world.clock import Process
from .air import EVERY_DEVICE, Air, Packet

_BACKOFF_UNIT, _ASSESSMENT, _ACK_WAIT, _LONG_SPACING = 20, 8, 54, 40
"""In the symbols of IEEE 802.15.4."""
_BACKOFF_EXPONENTS = (3, 4, 5, 5, 5)
"""One exponent for each assessment of the channel. A device that finds it busy every time gives up."""
_QUIET = _ACK_WAIT + 2 ** _BACKOFF_EXPONENTS[-1] * _BACKOFF_UNIT
"""After this much silence, no device is still trying."""
_SPREAD = 1.5
"""A beacon allows each missing packet this many times the time to send and acknowledge it.

With a larger or a smaller factor, a task takes longer.
"""
_UNSPREAD = 2
"""This many devices may start at once, so a beacon allows no time for their packets."""

Received: TypeAlias = set[tuple[int, int]]
"""The device and the part of each packet that the UAV has."""
Collecting: TypeAlias = Generator[simpy.Event, Any, Received]


class Protocol(NamedTuple):
    """A protocol's two processes. Both take the sizes, in bytes, of the packets that a device's values fill."""

    uav: Callable[[Air, list[int]], Collecting]
    device: Callable[[Air, list[int], int], Process]
    knows_the_sender: bool
    """Whether the UAV knows which device sends next, so that an antenna array can point at it."""


def _poll_each(air: Air, sizes: list[int]) -> Collecting:
    """Ask for one packet after another. The next poll stands for an acknowledgement."""
    received, radio = set(), air.radio
    for device in range(len(air.devices)):
        for part, size in enumerate(sizes):
            for _ in range(TRIES):
                down, up = radio.mode(air.reach.downlink[device]), radio.mode(air.reach.uplink[device])
                if down is None or up is None:
                    break
                answer = air.uav.next()
                yield air.send(Packet("poll", device, 0, down, part, detail=up))
                yield simpy.Timeout(
                    air, air.radio.turnaround_us + radio.duration_us(size, up) + air.radio.turnaround_us
                )
                if answer.triggered:
                    received.add((device, part))
                    break
    return received


def _answer_polls(air: Air, sizes: list[int], device: int) -> Process:
    while True:
        poll: Packet = yield air.devices[device].next()
        air.listened_us[device] += air.radio.turnaround_us
        yield simpy.Timeout(air, air.radio.turnaround_us)
        yield air.send(Packet("data", device, sizes[poll.part], poll.detail, poll.part))


def _call_and_acknowledge(air: Air, sizes: list[int]) -> Collecting:
    """Run the UAV's side of CSMA: send beacons, and acknowledge each packet that arrives.

    If all devices started at once, most would give up. So a beacon spreads their starts over the time that they need.
    """
    received: Received = set()
    wanted = len(air.devices) * len(sizes)
    packet_us = (
        sum(air.radio.duration_us(size, 0) for size in (sizes[0], Ieee802154.ACK_SIZE)) + 2 * air.radio.turnaround_us
    )
    while True:  # The UAV repeats its beacon while packets are missing and the last beacon brought some.
        before = len(received)
        spread_us = max(wanted - before - _UNSPREAD * len(sizes), 0) * int(_SPREAD * packet_us)
        yield air.send(Packet("beacon", EVERY_DEVICE, 0, detail=spread_us))
        last_start = air.now + spread_us
        while (
            len(received) < wanted
            and (left_us := max(last_start, air.busy_until) + _QUIET * air.radio.symbol_us - air.now) > 0
        ):
            arrival = air.uav.next()
            yield arrival | simpy.Timeout(air, left_us)
            if isinstance(packet := arrival.triggered and arrival.value, Packet):
                received.add((packet.device, packet.part))
                yield simpy.Timeout(air, air.radio.turnaround_us)
                yield air.send(Packet("ack", packet.device, Ieee802154.ACK_SIZE, part=packet.part))
        if len(received) in (before, wanted):
            return received


def _contend(air: Air, sizes: list[int], device: int) -> Process:
    part = 0
    while part < len(sizes):
        beacon: Packet = yield air.devices[device].next()
        yield simpy.Timeout(air, air.radio.turnaround_us + int(air.rng.random() * beacon.detail))
        while part < len(sizes) and (yield from _send_until_acknowledged(air, device, part, sizes[part])):
            part += 1
            yield simpy.Timeout(air, _LONG_SPACING * air.radio.symbol_us)


def _send_until_acknowledged(air: Air, device: int, part: int, size: int) -> Generator[simpy.Event, Any, bool]:
    """The unslotted CSMA-CA of IEEE 802.15.4. Returns False if the device gives up."""
    inbox, ack_ends_us = (
        air.devices[device],
        air.radio.turnaround_us + air.radio.duration_us(Ieee802154.ACK_SIZE, 0) + 1,
    )
    for _ in range(TRIES):
        for exponent in _BACKOFF_EXPONENTS:
            yield simpy.Timeout(
                air,
                int(air.rng.random() * 2**exponent) * _BACKOFF_UNIT * air.radio.symbol_us
                + _ASSESSMENT * air.radio.symbol_us,
            )
            air.listened_us[device] += _ASSESSMENT * air.radio.symbol_us
            if air.busy_until <= air.now - _ASSESSMENT * air.radio.symbol_us:
                break
        else:
            return False
        yield simpy.Timeout(air, air.radio.turnaround_us)
        yield air.send(Packet("data", device, size, part=part))
        air.listened_us[device] += 2 * air.radio.turnaround_us
        ack = inbox.next()
        yield simpy.Timeout(air, ack_ends_us)
        air.listened_us[device] += (
            ack_ends_us - 1 if ack.triggered else _ACK_WAIT * air.radio.symbol_us
        ) - air.radio.turnaround_us
        if ack.triggered:
            return True
        inbox.stop_listening()
        yield simpy.Timeout(air, _ACK_WAIT * air.radio.symbol_us - ack_ends_us)
    return False


POLLING = Protocol(_poll_each, _answer_polls, knows_the_sender=True)
CSMA = Protocol(_call_and_acknowledge, _contend, knows_the_sender=False)
