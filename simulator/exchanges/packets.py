"""Packet radios in place of AirComp: each device sends its own values, and the UAV adds them up.

Each sample's task is played on an `Air` of its own. A task that outlasts its slot goes on in the cluster's next
slot, and is given up at the end of the lap. Clusters that share a slot use different frequencies.
"""

import random
from collections import Counter
from dataclasses import replace
from typing import Any, cast

import numpy as np
import simpy

from ...models.access import Packets
from ...models.radios.slot_rules import best_scale
from ...models.support.types import Array
from ...models.support.units import watts_of
from ..radios.budget import Budget
from ..samples import pick
from ..world.clock import Inbox, Phase, Process
from ..world.signals import Reception
from ..world.sources import Draw
from ..world.tasks import Task
from .air import EVERY_DEVICE, Air, Reach
from .base import Collection, Exchange, Wake
from .protocols import CSMA, POLLING, Received


class PacketExchange(Exchange):
    plays = Packets

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        link, access = self.setup.conditions.link, cast(Packets, self.setup.access)
        self._link, self._radio, self._protocol = link, access.radio, CSMA if access.contends else POLLING
        scenario, links = self.setup.plan.scenario, self.setup.plan.links
        self._sizes, self._loudest_w = access.sizes, access.powers_w(scenario, links)
        planned = () if self.setup.policy else access.as_sent(scenario, links)
        self._planned_w = {(link.slot, link.cluster): link.power_w[:, None] for link in planned}
        self._begun: Counter[tuple[int, int]] = Counter()
        self._airs: dict[tuple[int, int], Air] = {}
        """What the two sides share: the air of each cluster's latest task, by cluster and sample."""
        self._collecting: dict[Air, simpy.Process] = {}
        """The UAVs' own state: their process in each task that is under way."""

    def collect(self, task: Task) -> Collection:
        inbox, slot_ends = Inbox(self.clock), self.clock.until(task.slot, Phase.LISTEN)
        self.clusters[task.cluster].put(Wake(task, inbox))
        carried: Draw = yield inbox.next()

        devices, samples = len(task.power_w), len(task.samples)
        works = np.broadcast_to(pick(self.medium.crafts[task.listener.uav].working, task.samples), samples)
        heard, ended = np.zeros((devices, samples), dtype=bool), ~works  # A UAV that is down loses the slot's task.
        for sample in np.flatnonzero(works).tolist():
            air = self._airs[task.cluster, int(task.samples[sample])]
            received = None if air.is_over else self._play_a_slot(task, int(task.samples[sample]), air)
            if received is not None:
                heard[:, sample], ended[sample] = self._of_one_value(received, devices, air.rng), True
                busy_s = {kind: time_us * 1e-6 for kind, time_us in air.busy_us.items()}
                self.ledger.radios.finished(task.cluster, 1, air.now * 1e-6, busy_s, 1 - heard[:, sample].mean())

        yield slot_ends
        return self._added_up(task, carried, heard, np.flatnonzero(ended)) if ended.any() else None

    def answer(self, wake: Wake, budget: Budget) -> Process:
        """Each device takes part as a process of its own. When the slot is over, they pay for their time on the air."""
        task = wake.task
        draw, burst = self.medium.prepare(task, self.medium.fading(task))
        self.medium.distort(task, burst)
        power_w = self._planned_w.get((task.slot, task.cluster), self._loudest_w[task.cluster])
        airs = self._on_the_air(task, *self._snrs(task, power_w, is_up=burst.level > 0))
        wake.caller.post(draw)  # The values that the packets carry. The air decides which of them arrive.

        yield self.clock.until(task.slot, Phase.LISTEN)
        sent_s, listened_s = 1e-6 * np.transpose([air.take_accounts() for air in airs], (1, 2, 0))
        self.ledger.radios.were_on(task.cluster, len(airs), power_w, sent_s, listened_s)
        budget.note(task.samples, power_w * sent_s / self.clock.slot_s)

    def _on_the_air(self, task: Task, uplink: Array, downlink: Array) -> list[Air]:
        """Return each sample's air, with this slot's SNRs. Where the last task is over, one that is due begins."""
        shape = len(task.power_w), len(task.samples)
        seeds = self.medium.streams.of(task.samples)("packets", task.cluster).integers(2**63, size=shape[1]).tolist()
        by_sample = (np.broadcast_to(snr, shape).T.tolist() for snr in (uplink, downlink))
        airs = []
        for sample, seed, reach in zip(task.samples.tolist(), seeds, map(Reach, *by_sample), strict=True):
            air = self._airs.get((task.cluster, sample))
            if air is None or (air.is_over and self._begun[task.cluster, sample] < task.due):
                air = self._airs[task.cluster, sample] = Air(self._radio, reach, random.Random(seed))
                self._begun[task.cluster, sample] += 1
                for device in range(shape[0]):
                    air.process(self._protocol.device(air, self._sizes, device))
            air.reach = reach
            airs.append(air)
        return airs

    def _snrs(self, task: Task, power_w: Array | float, is_up: Array) -> tuple[Array, Array]:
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

    def _play_a_slot(self, task: Task, sample: int, air: Air) -> Received | None:
        """Start or resume the UAV's part in a task, for one slot. Return what it has received if the task ends."""
        uav = self._collecting.pop(air, None) or air.process(self._protocol.uav(air, self._sizes))
        air.log, start_us = [] if sample == 0 and self.ledger.trace.takes_steps(task) else None, air.paused_at_us
        before_us = air.uav_sent_us
        air.play(round(self.clock.slot_s * 1e6), uav)
        self.ledger.radios.uav_sent(task.listener.uav, 1e-6 * (air.uav_sent_us - before_us))
        for kind, device, time_us, length_us in air.log or ():
            named = None if device == EVERY_DEVICE else device
            self.ledger.trace.stepped(task, kind, (time_us - start_us) * 1e-6, length_us * 1e-6, device=named)
        if not air.is_over:
            self._collecting[air] = uav
            return None
        if not uav.ok:
            raise cast(Exception, uav.value)
        return cast(Received, uav.value)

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
        disturbance = scale**2 * source.squared(rounding).sum(axis=0)
        return Reception(scale, draw, parts, counted * scale, disturbance, samples=task.samples[ended])
