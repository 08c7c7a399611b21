"""A flight on which the UAVs log what they receive from each device, as a real one would."""

import zlib
from dataclasses import replace

import numpy as np

from ..models.conditions import Conditions
from ..models.plans.plan import Plan
from ..models.site.power_log import PowerLog
from ..models.support.types import Array
from .closed_loop import laps_by_policy
from .measurement.ledger import Ledger
from .policies.base import Policy
from .preparation import Batch, Sampling, Setup, prepare
from .streams import Streams
from .world.clock import Phase, Process
from .world.lap import Lap, play_lap


def log_powers(
    plan: Plan, conditions: Conditions, sent_dbm: Array, seed: int, policy: Policy | None = None
) -> PowerLog:
    """Fly one lap, and return the log of received powers. In each slot, every device sends one packet in turn.

    ``sent_dbm`` is by device. The seed alone chooses the shadows, so all flights of one seed meet the same draw.
    """
    setup = replace(prepare(plan, conditions, Sampling(trials=1, laps=1, seed=seed), (), policy), is_measured=False)
    batch, logger = Batch((zlib.crc32(plan.positions_m.tobytes()), 1), range(1), range(1)), _Logger(setup)
    if policy:
        next(laps_by_policy(setup, batch.trials, logger.run))
    else:
        play_lap(setup, batch, Ledger(setup, batch), logger.run)

    link, count = conditions.link, sum(cluster.size for cluster in plan.scenario.clusters)
    rng = Streams(seed, batch.key)("received power")
    sent_dbm = np.tile(sent_dbm, len(logger.gains))
    rssi_dbm = sent_dbm + 10 * np.log10(np.maximum(np.ravel(logger.gains), 1e-30))
    rssi_dbm += link.rssi_error_db * rng.standard_normal(rssi_dbm.shape)
    is_heard = (rssi_dbm >= link.sensitivity_dbm) & (rng.random(rssi_dbm.shape) >= conditions.hardware.dropout)
    devices, places_m = np.tile(np.arange(count), len(logger.gains)), np.reshape(logger.places_m, (-1, 2))
    return PowerLog(devices, places_m.repeat(count, axis=0), np.where(is_heard, rssi_dbm, np.nan), sent_dbm)


class _Logger:
    """One more process of a lap. In each slot it notes each working UAV's place, and its gain from every device."""

    def __init__(self, setup: Setup) -> None:
        self._clusters, self._events = setup.plan.scenario.clusters, setup.conditions.events
        self.places_m: list[Array] = []
        self.gains: list[Array] = []

    def run(self, lap: Lap) -> Process:
        for slot in lap.clock.slots:
            yield lap.clock.until(slot, Phase.RECORD)
            for craft in (each for each in lap.medium.crafts.values() if each.working.all()):
                by_name = {c.name: lap.medium.lone_gain(craft.uav, n)[:, 0] for n, c in enumerate(self._clusters)}
                for event in self._events:
                    if event.cluster and event.covers(craft.time_s).all():
                        by_name[event.cluster][event.hits(len(by_name[event.cluster]))] = 0
                self.places_m.append(craft.position_m[0])
                self.gains.append(np.concatenate(list(by_name.values())))
