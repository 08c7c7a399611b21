"""The SimPy processes of a lap: one for each UAV, one for each cluster, and a watch over the airspace."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import simpy

from ...models.flight.paths import nearest_other
from ...models.plans.links import SLACK
from ...models.setting import Fleet
from ..effects.base import Craft
from ..exchanges.base import Exchange
from ..measurement.ledger import Ledger
from ..radios.budget import Budget
from .clock import Clock, Phase, Process
from .closeness import Closeness
from .dispatch import Dispatcher
from .medium import Medium
from .signals import Reception
from .trespass import ZoneWatch


def uav(index: int, dispatcher: Dispatcher, exchange: Exchange) -> Process:
    """Fly one UAV to its waypoint in each slot, and collect the aggregate of each task that it has there."""
    clock, ledger = exchange.clock, exchange.ledger
    for slot in clock.slots:
        yield clock.until(slot, Phase.MOVE)
        time_s = clock.lap_start_s + slot * clock.slot_s
        craft = exchange.medium.enter(index, slot, time_s, dispatcher.waypoint(index, slot))

        yield clock.until(slot, Phase.DECIDE)
        ledger.trace.moved(craft)
        tasks = dispatcher.tasks(index, slot)
        exchange.medium.channels.expect(tasks)
        collections = {task: clock.process(exchange.collect(task)) for task in tasks}
        for task, collection in collections.items():
            yield clock.until(slot, Phase.RECORD)
            if heard := cast(Reception | None, collection.value):
                ledger.heard(task if heard.samples is None else replace(task, samples=heard.samples), craft, heard)


def cluster(calls: simpy.Store, budget: Budget, exchange: Exchange) -> Process:
    """Answer each call to one cluster. Answers may overlap, since other UAVs may call in other samples."""
    while True:
        wake = yield calls.get()
        exchange.clock.process(exchange.answer(wake, budget))


@dataclass(frozen=True)
class Airspace:
    clock: Clock
    medium: Medium
    ledger: Ledger
    fleet: Fleet
    zones: ZoneWatch | None

    def run(self) -> Process:
        """At the end of each slot, see whether UAVs were too close or in a zone."""
        closeness = Closeness(self.fleet.count)
        for slot in self.clock.slots:
            yield self.clock.until(slot, Phase.END)
            crafts = [self.medium.crafts[index] for index in range(self.fleet.count)]
            if len(crafts) > 1:
                self._measure_distances(closeness, crafts, slot)
            for craft in crafts if self.zones else ():
                self._watch(craft, slot)
        self.ledger.came_within(closeness.least_m())

    def _measure_distances(self, closeness: Closeness, crafts: list[Craft], slot: int) -> None:
        places_m = np.stack(np.broadcast_arrays(*(craft.position_m for craft in crafts)), axis=1)
        apart_m = nearest_other(places_m)
        self.ledger.passed(slot, crafts[0].time_s, apart_m, apart_m * SLACK < self.fleet.min_separation_m)
        closeness.arrived(places_m)
        if slot == self.clock.slots[-1]:  # The lap's last step ends where the next lap begins.
            velocities_mps = np.stack(np.broadcast_arrays(*(craft.velocity_mps for craft in crafts)), axis=1)
            closeness.arrived(places_m + velocities_mps * self.clock.slot_s)

    def _watch(self, craft: Craft, slot: int) -> None:
        assert self.zones is not None
        places_m = [craft.position_m]
        if slot == self.clock.slots[-1]:
            places_m.append(craft.position_m + craft.velocity_mps * self.clock.slot_s)
        self.ledger.strayed(craft.uav, self.medium.position_error_m(craft.uav))
        for ahead, place_m in enumerate(places_m):
            if breaches := self.zones.arrived(slot + ahead, craft.uav, place_m):
                self.ledger.trespassed(breaches, craft.time_s + (ahead - 1) * self.clock.slot_s)
