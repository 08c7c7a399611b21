"""The waits of a cluster's requests, over the laps of some trials.

Times here are in slots from the start of the mission.
"""

import numpy as np

from ...models.conditions import Traffic
from ...models.support.types import Array
from ..preparation import Batch, Setup
from ..world.queues import Queues
from ..world.traffic import ROUNDING, Requests
from .totals import GROUPS, QueueTotals

BIN_WIDTH, _FIRST_BIN = 0.005, 0.01
"""Waits are counted in bins half a per cent wide, so memory does not grow with their number."""


class WaitMeter:
    """Follows one queue for each trial."""

    def __init__(self, setup: Setup, traffic: Traffic, cluster: int, trials: range) -> None:
        mission = setup.plan.scenario.mission
        self._trials, self._laps, self._horizon = trials, setup.laps, setup.plan.scenario.period_slots * setup.laps
        self._most_tasks = mission.slot_count if setup.policy else setup.plan.task_counts()[cluster]
        self._deadline = (traffic.deadline_s or np.inf) / mission.slot_s + ROUNDING
        self._queues = Queues(len(trials))

    def serve(self, batch: Batch, new: Requests, slots: Array, delivered: Array) -> QueueTotals:
        """Take the requests of a batch's laps, and serve what ``delivered[trial, task]`` allows."""
        self._queues.add(new.trial, new.time)
        trial, arrival, slot = self._queues.serve(slots, delivered)
        waits = np.maximum(slot - arrival, 0)
        counts, sums = self._binned(trial, waits)
        due = self._horizon - arrival > self._deadline  # The run is too short to judge the others fairly.
        judged, missed = self._by_group(trial[due]), self._by_group(trial[due & (waits > self._deadline)])

        # Requests too far back in the queue for all the tasks still to come need not be kept.
        trial, arrival = self._queues.cut_to(self._most_tasks * (self._laps - batch.laps.stop))
        overdue = self._by_group(trial[self._horizon - arrival > self._deadline])
        return QueueTotals(len(new.trial), judged + overdue, missed + overdue, counts, sums, waits.max(initial=0))

    def _by_group(self, trial: Array) -> Array:
        """Count requests by the group of their trial."""
        return np.bincount((trial + self._trials[0]) % GROUPS, minlength=GROUPS)

    def _binned(self, trial: Array, waits: Array) -> list[Array]:
        """Return the count and the sum of the waits, each ``[group, bin]``."""

        def bin_of(wait: Array) -> Array:
            return np.asarray(np.log(np.maximum(wait / _FIRST_BIN, 1)) / np.log1p(BIN_WIDTH)).astype(int)

        bins = int(bin_of(np.array(self._horizon))) + 1
        cells = (trial + self._trials[0]) % GROUPS * bins + bin_of(waits)
        return [np.bincount(cells, weights, GROUPS * bins).reshape(GROUPS, bins) for weights in (None, waits)]
