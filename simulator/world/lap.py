"""One batch of laps: its actors and their replaceable parts, put together."""

import numpy as np

from ..measurement.ledger import Ledger
from ..preparation import Batch, Setup
from ..radios.budget import Budget
from ..radios.power_control import power_control_of
from ..radios.receivers import receiver_of
from ..streams import Streams
from .actors import Airspace, Cluster, Stage, Uav
from .clock import Clock
from .dispatch import Dispatcher, FollowPlan
from .medium import Medium
from .trespass import ZoneWatch


class Lap:
    """The processes of a batch, ready to be played by its clock."""

    def __init__(
        self, setup: Setup, batch: Batch, streams: Streams, clock: Clock, dispatcher: Dispatcher, ledger: Ledger
    ) -> None:
        scenario, hardware = setup.plan.scenario, setup.conditions.hardware
        self.stage = Stage(clock, dispatcher, Medium(setup, batch, streams), streams, ledger)
        self.budgets = [Budget(cluster, hardware) for cluster in scenario.clusters]
        power_control = power_control_of(hardware)
        receiver = receiver_of(hardware, setup.sources)
        for uav in range(scenario.fleet.count):
            clock.process(Uav(self.stage, uav, np.array([scenario.radio.noise_w]), receiver).run())
        for index, (source, budget) in enumerate(zip(setup.sources, self.budgets, strict=True)):
            clock.process(Cluster(self.stage, index, source, setup.symbols, power_control, budget).run())
        clock.process(Airspace(self.stage, scenario.fleet, ZoneWatch(setup.plan) if scenario.zones else None).run())

    def finish(self) -> Ledger:
        """Play what is left, and return the record."""
        clock, dispatcher, _, _, ledger = self.stage
        clock.run()
        for index, budget in enumerate(self.budgets):
            ledger.spent(index, budget.spent_w, budget.empty)
        ledger.flew(dispatcher.log())
        return ledger


def play_lap(setup: Setup, batch: Batch, streams: Streams, ledger: Ledger) -> Ledger:
    """Play a batch by the plan, into an empty ledger."""
    clock = Clock(setup.plan.scenario.mission, batch)
    return Lap(setup, batch, streams, clock, FollowPlan(setup, batch, clock), ledger).finish()
