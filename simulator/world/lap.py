"""The engine: the processes of one batch of laps, put together on one clock."""

from collections.abc import Callable
from typing import TypeAlias

import simpy

from ..exchanges.base import exchange_of
from ..measurement.ledger import Ledger
from ..preparation import Batch, Setup
from ..radios.budget import Budget
from ..sites import Sites
from ..streams import Streams
from . import actors
from .clock import Clock, Process
from .dispatch import Dispatcher, FollowPlan
from .medium import Medium
from .trespass import ZoneWatch


class Lap:
    """One batch of laps, ready for its clock to run. A plan, a policy and an agent differ only in ``dispatcher``."""

    def __init__(
        self, setup: Setup, batch: Batch, dispatcher: Dispatcher, streams: Streams, sites: Sites, ledger: Ledger
    ) -> None:
        scenario = setup.plan.scenario
        self._dispatcher, self.ledger = dispatcher, ledger
        self.clock = clock = Clock(scenario, batch)
        self.medium = Medium(setup, batch, streams, sites)
        hardware, slots = setup.conditions.hardware, scenario.mission.slot_count
        self.budgets = [Budget(cluster, hardware, slots, batch.samples) for cluster in scenario.clusters]
        calls = [simpy.Store(clock) for _ in scenario.clusters]
        exchange = exchange_of(setup.access)(setup, clock, self.medium, ledger, calls)

        for index in range(scenario.fleet.count):
            clock.process(actors.uav(index, dispatcher, exchange))
        self._clusters = [actors.cluster(*own, exchange) for own in zip(calls, self.budgets, strict=True)]
        for cluster in self._clusters:
            clock.process(cluster)
        if setup.is_measured and (scenario.fleet.count > 1 or scenario.zones):
            zones = ZoneWatch(setup.plan) if scenario.zones else None
            clock.process(actors.Airspace(clock, self.medium, ledger, scenario.fleet, zones).run())

    def finish(self) -> Ledger:
        """Play the rest of the lap, and return the completed ledger."""
        self.clock.run()
        for cluster in self._clusters:  # One that waits for good would keep the lap's arrays alive.
            cluster.close()
        for index, budget in enumerate(self.budgets):
            self.ledger.spent(index, budget.spent_w, budget.empty)
        self.ledger.flew(self._dispatcher.log())
        return self.ledger


Watcher: TypeAlias = Callable[[Lap], Process]
"""Gives one more process for a lap, which only looks on."""


def play_lap(setup: Setup, batch: Batch, ledger: Ledger, watcher: Watcher | None = None) -> Ledger:
    """Play a batch by the plan, into an empty ledger."""
    # The shadows' streams are keyed by the trials alone, so that all the laps of a trial meet the same draw.
    sites = setup.sites(Streams(setup.seed, (batch.trials.start, 0)), len(batch.trials), len(batch.laps))
    lap = Lap(setup, batch, FollowPlan(setup, batch), Streams(setup.seed, batch.key), sites, ledger)
    if watcher:
        lap.clock.process(watcher(lap))
    return lap.finish()
