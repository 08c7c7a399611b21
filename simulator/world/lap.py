"""One batch of laps: its actors and their replaceable parts, put together and played."""

import numpy as np

from ..measurement.ledger import Ledger
from ..preparation import Batch, Setup
from ..radios import Budget, power_control_of, receiver_of
from ..streams import Streams
from .actors import Airspace, Cluster, Stage, Uav
from .clock import Clock
from .dispatch import FollowPlan
from .medium import Medium


def play_lap(setup: Setup, batch: Batch, streams: Streams) -> Ledger:
    """Play a batch, and return its record."""
    scenario, hardware = setup.plan.scenario, setup.conditions.hardware
    clock = Clock(scenario.mission, batch)
    dispatcher = FollowPlan(setup, batch, clock)
    stage = Stage(clock, dispatcher, Medium(scenario, setup.effects, streams), streams, Ledger(setup, batch))
    for uav in range(scenario.fleet.count):
        clock.process(Uav(stage, uav, np.array([scenario.radio.noise_w]), receiver_of(setup)).run())
    for index, (cluster, source) in enumerate(zip(scenario.clusters, setup.sources, strict=True)):
        clock.process(Cluster(stage, index, source, power_control_of(setup), Budget(cluster, hardware)).run())
    clock.process(Airspace(stage, scenario.fleet).run())
    clock.run()
    stage.ledger.flew(dispatcher.routes())
    return stage.ledger
