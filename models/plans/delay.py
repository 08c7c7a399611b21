"""Access delay on a lap that repeats, and what digital access would give at its best."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from ..channel.base import EVERYWHERE_M
from ..clusters import budget_of, target_of
from ..errors import InputError
from ..scenario import Scenario
from ..support.types import Array
from .plan import Plan

_BISECTIONS = 50
"""They find a number of slots to rounding."""


class AccessDelays(NamedTuple):
    """By cluster: the wait for the start of a slot that serves it. Infinite for one that is never served."""

    mean: Array
    longest: Array


def gaps(slots: Array, period: int) -> Array:
    """Return the slots from each of the sorted ``slots`` to the next, on a lap that repeats after ``period``."""
    return np.diff(slots, append=slots[0] + period) if len(slots) else np.array([np.inf])


def access_delays_s(plan: Plan) -> AccessDelays:
    mission = plan.scenario.mission
    served: list[list[int]] = [[] for _ in plan.scenario.clusters]
    for link in (link for link in plan.links if not link.continues):
        served[link.cluster].append(link.slot)
    period = plan.scenario.period_slots
    gaps_s = [gaps(np.sort(slots), period) * mission.slot_s for slots in served]
    mean = [(each**2).sum() / (2 * period * mission.slot_s) for each in gaps_s]
    return AccessDelays(np.array(mean), np.array([each.max() for each in gaps_s]))


def digital_tasks(scenario: Scenario) -> int:
    """Return the most tasks if each device sent its own value in turn, at Shannon's rate, to a UAV at its best place.

    There is no flight, interference or overhead, and a value takes ``log2(1 / (target K))`` bits.
    """
    slots, clusters = scenario.mission.slot_count, scenario.clusters
    if not all(cluster.mse_target for cluster in clusters):
        raise InputError(f"{scenario.name}: mse_target: sets the bits of a digital value; give one for every cluster")
    channel = scenario.channel
    best_gains = [channel.greatest_gain(EVERYWHERE_M[0], EVERYWHERE_M[1], index) for index in range(len(clusters))]
    snr_per_w = np.concatenate(best_gains) / scenario.radio.noise_w
    sizes = [cluster.size for cluster in clusters]
    budget_w = np.repeat([budget_of(cluster, slots) for cluster in clusters], sizes)
    peak_w = np.repeat([cluster.peak_power_w or np.inf for cluster in clusters], sizes)
    bits = np.repeat(-np.log2([target_of(cluster) * cluster.size for cluster in clusters]), sizes)

    def carried(own_slots: Array) -> Array:
        return np.asarray(own_slots * np.log2(1 + snr_per_w * np.minimum(budget_w / own_slots, peak_w)) / bits)

    def fits(tasks: int) -> bool:
        short, enough = np.zeros(len(bits)), np.full(len(bits), float(slots))
        for _ in range(_BISECTIONS):
            middle = (short + enough) / 2
            short, enough = np.where(carried(middle) >= tasks, (short, middle), (middle, enough))
        return bool(enough.sum() <= scenario.fleet.count * slots)

    most = math.floor(carried(np.full(len(bits), float(slots))).min())
    return bisect.bisect_left(range(1, most + 1), True, key=lambda tasks: not fits(tasks))
