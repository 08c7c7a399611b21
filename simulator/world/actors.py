"""The SimPy processes of a lap: one for each UAV, one for each cluster, and a watch over the airspace."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.flight.paths import nearest_other
from ...models.plans.check import SLACK
from ...models.setting import Fleet
from ...models.support.types import Array
from ..effects.base import Burst, Craft
from ..measurement.ledger import Ledger
from ..radios.budget import Budget
from ..radios.power_control import PowerControl
from ..radios.receivers import Receiver
from ..streams import Streams, by_sample
from .clock import Clock, Phase, Process
from .closeness import Closeness
from .dispatch import Dispatcher, Task
from .medium import Medium
from .sources import Symbols
from .trespass import ZoneWatch


class Stage(NamedTuple):
    """What the actors of a lap share."""

    clock: Clock
    dispatcher: Dispatcher
    medium: Medium
    streams: Streams
    ledger: Ledger


@dataclass(frozen=True)
class Uav:
    stage: Stage
    index: int
    noise_w: Array
    receiver: Receiver

    def run(self) -> Process:
        """In each slot, fly to where it is sent; and if it has a task there, listen and estimate the mean."""
        clock, dispatcher, medium, _, ledger = self.stage
        for slot in clock.slots:
            yield clock.until(slot, Phase.MOVE)
            waypoint = dispatcher.waypoint(self.index, slot)
            craft = Craft(self.index, slot, clock.time_s(), waypoint.position_m, waypoint.charged, self.noise_w)
            craft.velocity_mps, craft.height_m = waypoint.velocity_mps, waypoint.height_m
            medium.enter(craft, waypoint)
            yield clock.until(slot, Phase.DECIDE)
            ledger.moved(craft)
            for task in dispatcher.tasks(self.index, slot):
                yield clock.until(slot, Phase.LISTEN)
                ledger.heard(task, craft, self.receiver.scale(task, medium.receive(task)))


@dataclass(frozen=True)
class Cluster:
    stage: Stage
    index: int
    source: Symbols
    symbols: int
    """In each task of each sample."""
    power_control: PowerControl
    budget: Budget

    def run(self) -> Process:
        """Sleep until the next task. Then measure, estimate the channel, set the power, pay for it, and send."""
        clock, dispatcher, medium, streams, ledger = self.stage
        while (call := dispatcher.next_task(self.index)) is not None:
            task: Task = yield call
            time_s, planned_w = clock.time_s(), task.link.power_w[:, None]
            draw = self.source.draw(streams, len(time_s) * self.symbols)
            burst = Burst(self.index, time_s, planned_w, draw.symbols, medium.fading(self.index, task.link))
            burst.listener = medium.crafts[task.link.uav]
            medium.estimate(burst)
            burst.level = self.power_control.level(task, burst, self.budget)
            medium.distort(burst)
            unit_w = planned_w if draw.power is None else planned_w * by_sample(draw.power, len(time_s))
            burst.level, sent_w = self.budget.pay(unit_w, burst.level)
            medium.send(task, draw, burst)
            ledger.sent(task, time_s, sent_w, self.budget.empty)


@dataclass(frozen=True)
class Airspace:
    stage: Stage
    fleet: Fleet
    zones: ZoneWatch | None

    def run(self) -> Process:
        """At the end of each slot, see whether UAVs were too close or in a zone, and let the air fall silent."""
        clock, medium, closeness = self.stage.clock, self.stage.medium, Closeness(self.fleet.count)
        for slot in clock.slots:
            yield clock.until(slot, Phase.END)
            if self.fleet.count > 1:
                self._measure_distances(closeness, slot)
            if self.zones:
                self._watch(self.zones, slot)
            medium.clear()
        self.stage.ledger.came_within(closeness.least_m())

    def _measure_distances(self, closeness: Closeness, slot: int) -> None:
        clock, _, medium, _, ledger = self.stage
        crafts = [craft for _, craft in sorted(medium.crafts.items())]
        places_m = np.stack(np.broadcast_arrays(*(craft.position_m for craft in crafts)), axis=1)
        apart_m = nearest_other(places_m)
        ledger.passed(slot, clock.time_s(), apart_m, apart_m * SLACK < self.fleet.min_separation_m)
        closeness.arrived(places_m)
        if slot == clock.slots[-1]:  # The lap's last step ends where the next lap begins.
            velocities_mps = np.stack(np.broadcast_arrays(*(craft.velocity_mps for craft in crafts)), axis=1)
            closeness.arrived(places_m + velocities_mps * clock.slot_s)

    def _watch(self, zones: ZoneWatch, slot: int) -> None:
        clock, _, medium, _, ledger = self.stage
        for uav, craft in sorted(medium.crafts.items()):
            places_m = [craft.position_m]
            if slot == clock.slots[-1]:  # The lap's last step ends where the next lap begins.
                places_m.append(craft.position_m + craft.velocity_mps * clock.slot_s)
            ledger.strayed(uav, medium.position_error_m(uav))
            for ahead, place_m in enumerate(places_m):
                if breaches := zones.arrived(slot + ahead, uav, place_m):
                    ledger.trespassed(breaches, clock.time_s() + (ahead - 1) * clock.slot_s)
