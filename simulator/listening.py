"""A flight on which the UAVs log what they receive from each device, as a real one would."""

import zlib

import numpy as np

from ..models.conditions import Conditions
from ..models.plans.plan import Plan
from ..models.site.power_log import PowerLog
from .preparation import Batch, Sampling, prepare
from .streams import Streams
from .world.dispatch import FollowPlan
from .world.medium import Medium


def log_powers(plan: Plan, conditions: Conditions, sent_dbm: float, seed: int) -> PowerLog:
    """Fly one lap, and return the log of received powers. In each slot, every device sends one packet in turn.

    The seed alone chooses the shadows, so that all the flights of one seed meet the same draw.
    """
    setup, scenario = prepare(plan, conditions, Sampling(trials=1, laps=1, seed=seed), ()), plan.scenario
    batch = Batch((zlib.crc32(plan.positions_m.tobytes()), 1), range(1), range(1))
    streams, dispatcher = Streams(seed, batch.key), FollowPlan(setup, batch)
    medium = Medium(setup, batch, streams, setup.sites(Streams(seed, (0, 0)), 1, 1))
    clusters, places_m, gains = range(len(scenario.clusters)), [], []
    for slot, uav in np.ndindex(plan.positions_m.shape[:2]):
        time_s = np.array([slot * scenario.mission.slot_s])
        craft = medium.enter(uav, slot, time_s, dispatcher.waypoint(uav, slot))
        if craft.working.all():
            by_cluster = [medium.lone_gain(uav, cluster)[:, 0] for cluster in clusters]
            for event in (each for each in conditions.events if each.cluster and each.covers(time_s).all()):
                own = by_cluster[[cluster.name for cluster in scenario.clusters].index(event.cluster or "")]
                own[event.hits(len(own))] = 0
            places_m.append(craft.position_m[0])
            gains.append(np.concatenate(by_cluster))

    link, rng, count = conditions.link, streams("received power"), sum(cluster.size for cluster in scenario.clusters)
    rssi_dbm = sent_dbm + 10 * np.log10(np.maximum(np.ravel(gains), 1e-30))
    rssi_dbm += link.rssi_error_db * rng.standard_normal(rssi_dbm.shape)
    is_heard = (rssi_dbm >= link.sensitivity_dbm) & (rng.random(rssi_dbm.shape) >= conditions.hardware.dropout)
    devices = np.tile(np.arange(count), len(gains))
    return PowerLog(devices, np.reshape(places_m, (-1, 2)).repeat(count, axis=0), np.where(is_heard, rssi_dbm, np.nan))
