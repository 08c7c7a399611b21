"""Packet radios in place of AirComp: each device sends its own values, and the UAV adds them up.

Each sample's task is played on an `Air` of its own. A task that outlasts its slot goes on in the cluster's next
slot, and is given up at the end of the lap. Clusters that share a slot use different frequencies.
"""

import random
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import simpy

from ...models.access import Packets
from ...models.radios.packets import packet_power_w, payloads
from ...models.radios.slot_rules import best_scale
from ...models.support.types import Array
from ...models.support.units import watts_of
from ..radios.budget import Budget
from ..streams import power
from ..world.clock import Inbox, Phase, Process
from ..world.signals import Reception
from ..world.sources import Draw
from ..world.tasks import Task
from .air import EVERY_DEVICE, Air, Reach
from .base import Collection, Exchange, Wake
from .protocols import CSMA, POLLING, Received


class _Awake(NamedTuple):
    """A cluster's answer to a call: its data in this slot, which of its devices are up, and its budget."""

    draw: Draw
    is_up: Array
    budget: Budget


class PacketExchange(Exchange):
    plays = Packets

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        link, access = self.setup.conditions.link, cast(Packets, self.setup.access)
        self._link, self._radio, self._protocol = link, access.radio, CSMA if access.contends else POLLING
        self._sizes = payloads(self._radio, link.values, link.value_bits)
        self._under_way: dict[tuple[int, int], tuple[Air, simpy.Process]] = {}
        """The unfinished tasks, keyed by cluster and sample: the air of each, and the UAV's process in it."""

    def collect(self, task: Task) -> Collection:
        inbox, slot_ends = Inbox(self.clock), self.clock.until(task.slot, Phase.LISTEN)
        self.clusters[task.cluster].put(Wake(task, inbox))
        cluster: _Awake = yield inbox.next()

        shape = len(task.power_w), len(task.samples)
        power_w = packet_power_w(self.setup.plan.scenario.clusters[task.cluster], self.setup.conditions)
        rng = random.Random(int(self.medium.streams("packets", task.cluster).integers(2**63)))
        uplink, downlink = (np.broadcast_to(snr, shape).T.tolist() for snr in self._snrs(task, power_w, cluster.is_up))
        works = np.broadcast_to(self.medium.crafts[task.listener.uav].working, shape[1])
        heard, ended = np.zeros(shape, dtype=bool), ~works  # A UAV that is down loses the slot's task.
        sent_us, listened_us = np.zeros((2, *shape))
        for sample in np.flatnonzero(works).tolist():
            air, received = self._play_a_slot(task, sample, Reach(uplink[sample], downlink[sample]), rng)
            sent_us[:, sample], listened_us[:, sample] = air.sent_us, air.listened_us
            air.sent_us, air.listened_us = [0] * shape[0], [0] * shape[0]
            if received is not None:
                heard[:, sample], ended[sample] = self._of_one_value(received, shape[0], rng), True
                busy_s = {kind: time_us * 1e-6 for kind, time_us in air.busy_us.items()}
                self.ledger.radios.finished(task.cluster, 1, air.now * 1e-6, busy_s, 1 - heard[:, sample].mean())
        self.ledger.radios.were_on(task.cluster, shape[1], power_w, sent_us * 1e-6, listened_us * 1e-6)
        cluster.budget.note(power_w * sent_us * 1e-6 / self.clock.slot_s)
        yield slot_ends
        return self._added_up(task, cluster.draw, heard, np.flatnonzero(ended)) if ended.any() else None

    def answer(self, wake: Wake, budget: Budget) -> Process:
        draw, burst = self.medium.prepare(wake.task, self.medium.fading(wake.task))
        self.medium.distort(wake.task, burst)
        wake.caller.post(_Awake(draw, burst.level > 0, budget))
        yield from ()  # Each device goes on in a process of its own.

    def _snrs(self, task: Task, power_w: float, is_up: Array) -> tuple[Array, Array]:
        """Return the SNRs of the uplink and the downlink. The noise has the scenario's density, in the radio's band."""
        scenario = self.setup.plan.scenario
        if self._protocol.knows_the_sender and task.listener.beam is not None:
            without_a_beam = replace(task, listener=replace(task.listener, beam=None))
            gain = scenario.fleet.elements * self.medium.true_gain(without_a_beam)
        else:
            gain = self.medium.true_gain(task)
        gain = gain * (scenario.radio.bandwidth_hz or 0) / self._radio.bandwidth_hz
        uav_w = watts_of(self._link.uav_power_dbm)
        return power_w * gain / self.medium.noise_w(task), uav_w * gain / scenario.radio.noise_w * is_up

    def _play_a_slot(self, task: Task, sample: int, reach: Reach, rng: random.Random) -> tuple[Air, Received | None]:
        """Start or resume a task for one slot. Return its air, and what the UAV has received if the task ends."""
        key = task.cluster, sample
        air, uav = self._under_way.pop(key) if key in self._under_way else self._started(reach, rng)
        air.reach, air.log = reach, [] if sample == 0 and self.ledger.trace.takes_steps(task) else None
        start_us, end_us = air.paused_at_us, air.paused_at_us + round(self.clock.slot_s * 1e6)
        while not uav.triggered and air.peek() <= end_us:
            air.step()
        for kind, device, time_us, length_us in air.log or ():
            named = None if device == EVERY_DEVICE else device
            self.ledger.trace.stepped(task, kind, (time_us - start_us) * 1e-6, length_us * 1e-6, device=named)
        if uav.triggered:
            if not uav.ok:
                raise cast(Exception, uav.value)
            return air, cast(Received, uav.value)
        air.paused_at_us, self._under_way[key] = end_us, (air, uav)
        return air, None

    def _started(self, reach: Reach, rng: random.Random) -> tuple[Air, simpy.Process]:
        air = Air(self._radio, reach, rng)
        for device in range(len(air.devices)):
            air.process(self._protocol.device(air, self._sizes, device))
        return air, air.process(self._protocol.uav(air, self._sizes))

    def _of_one_value(self, received: Received, devices: int, rng: random.Random) -> list[bool]:
        """Pick one of the task's values at random, and say for each device whether the UAV has received it."""
        part = int(rng.random() * sum(self._sizes)) // self._sizes[0]
        return [(device, part) in received for device in range(devices)]

    def _added_up(self, task: Task, draw: Draw, heard: Array, ended: Array) -> Reception:
        """Return the sum of the values heard. The UAV knows which are missing, and scales the sum for least error."""
        source, draw = self.setup.sources[task.cluster], draw.of_samples(ended)
        heard = heard[:, ended] if draw.present is None else heard[:, ended] & draw.present
        counted = heard if draw.present is None else heard | ~draw.present  # A gap in a record is no miss.
        rounding = (source.quantised(draw.symbols, self._link.value_bits) - draw.symbols) * heard
        scale = best_scale(source.bias_power, counted.astype(float), np.zeros(1)).astype(float)
        scale[counted.all(axis=0)] = 1
        parts = scale * (draw.symbols * heard).sum(axis=0), np.zeros(len(ended)), scale * rounding.sum(axis=0)
        disturbance = scale**2 * power(rounding).sum(axis=0)
        return Reception(scale, draw, parts, counted * scale, disturbance, samples=task.samples[ended])
