"""A cluster's queue of requests, over the laps of some trials.

Times here are in slots from the start of the mission.
"""

import numpy as np

from ...models.conditions import Traffic
from ...models.support.types import Array
from ..preparation import Batch, Setup
from ..world.traffic import ROUNDING, Requests
from .totals import GROUPS, QueueTotals

BIN_WIDTH, _FIRST_BIN = 0.005, 0.01
"""Waits are counted in bins half a per cent wide, so memory does not grow with their number."""


class Queue:
    """Requests wait in order of arrival, and each delivered task serves the oldest."""

    def __init__(self, setup: Setup, traffic: Traffic, cluster: int, trials: range) -> None:
        mission = setup.plan.scenario.mission
        self._trials, self._laps, self._horizon = trials, setup.laps, mission.slot_count * setup.laps
        self._most_tasks = mission.slot_count if setup.policy else setup.plan.task_counts()[cluster]
        self._deadline = (traffic.deadline_s or np.inf) / mission.slot_s + ROUNDING
        self._trial, self._time = np.zeros(0, dtype=int), np.zeros(0)

    def serve(self, batch: Batch, new: Requests, slots: Array, delivered: Array) -> QueueTotals:
        """Take the requests of a batch's laps, and serve what ``delivered[trial, task]`` allows."""
        trial = np.concatenate([self._trial, new.trial])
        time = np.concatenate([self._time, new.time])
        order = np.lexsort((time, trial))
        trial, time = trial[order], time[order]

        # All trials are laid end to end on one axis. Request i takes the first task after both its arrival
        # and the task of request i - 1, which is a running maximum.
        task_trial, task = np.nonzero(delivered)
        span, place = self._horizon + 1, np.arange(len(trial))
        first = np.searchsorted(task_trial * span + slots[task], trial * span + np.ceil(time - ROUNDING).astype(int))
        apart = trial * (len(task) + len(trial))
        taken = np.maximum.accumulate(first - place + apart) - apart + place
        served = taken < np.searchsorted(task_trial, trial, side="right")
        waits = np.maximum(slots[task[taken[served]]] - time[served], 0)
        counts, sums = self._binned(trial[served], waits)
        due = self._horizon - time[served] > self._deadline  # The run is too short to judge the others fairly.
        judged, missed = (
            self._by_group(trial[served][due]),
            self._by_group(trial[served][due & (waits > self._deadline)]),
        )

        # Requests too far back in the queue for all the tasks still to come need not be kept.
        trial, time = trial[~served], time[~served]
        to_come = self._most_tasks * (self._laps - batch.laps.stop)
        kept = np.arange(len(trial)) - np.searchsorted(trial, trial) < to_come
        overdue = self._by_group(trial[~kept & (self._horizon - time > self._deadline)])
        self._trial, self._time = trial[kept], time[kept]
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
