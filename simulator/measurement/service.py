"""What a cluster's users see over the laps of some trials: the gaps between its tasks, and the waits in its queue.

Times here are in slots from the start of the mission.
"""

import numpy as np

from ...models.plans.delay import gaps
from ...models.support.types import Array
from ..preparation import Setup
from ..world.traffic import Requests
from .ledger import Ledger
from .totals import GapTotals, QueueTotals, ServiceTotals, by_group
from .waits import WaitMeter


class GapMeter:
    """The gaps between tasks in each trial. The last gap wraps round, as if the run were repeated."""

    def __init__(self, trials: range, horizon: int) -> None:
        self._trials, self._horizon = np.array(trials), horizon
        self._first = np.full(len(trials), np.inf)
        self._last = np.full(len(trials), -np.inf)
        self._squares, self._longest = np.zeros(len(trials)), np.zeros(len(trials))

    def add(self, slots: Array, happened: Array) -> None:
        """Take rising ``slots[task]``, and ``happened[trial, task]``."""
        if happened.all() and np.ptp(np.nan_to_num(self._last, neginf=-1)) == 0:
            happened = happened[:1]  # Every trial saw the same events, so one stands for all.
        marks = np.where(happened, slots, -np.inf)
        latest = np.maximum.accumulate(np.column_stack([self._last[: len(marks)], marks]), axis=1)
        closed = np.where(happened & np.isfinite(latest[:, :-1]), slots - latest[:, :-1], 0)
        self._first = np.minimum(self._first, np.where(happened, slots, np.inf).min(axis=1, initial=np.inf))
        self._last = np.maximum(self._last, latest[:, -1])
        self._squares += (closed**2).sum(axis=1)
        self._longest = np.maximum(self._longest, closed.max(axis=1, initial=0))

    def totals(self) -> GapTotals:
        """A trial with no task at all lengthens the last gap of the trial before it, as if they were flown in a row."""
        count, served = len(self._trials), np.flatnonzero(np.isfinite(self._first))
        if not len(served):  # Then all of them are one gap.
            waits = self._horizon * (count - np.arange(count))
            return GapTotals(
                by_group(self._trials),
                by_group(self._trials, waits),
                by_group(self._trials, waits - self._horizon / 2),
                0,
                float(waits[0]),
            )
        around = np.zeros(count)
        around[served] = self._first[served] - self._last[served] + self._horizon * gaps(served, count)
        following = served[np.searchsorted(served, np.arange(count)) % len(served)]
        firsts = self._first[following] + self._horizon * ((following - np.arange(count)) % count)
        means = (self._squares + around**2) / (2 * self._horizon)
        trials, first, mean_wait = (by_group(self._trials, values) for values in (None, firsts, means))
        return GapTotals(trials, first, mean_wait, len(served), np.maximum(self._longest, around).max())


class Service:
    """Follows one cluster from batch to batch."""

    def __init__(self, setup: Setup, cluster: int, trials: range) -> None:
        self._cluster, self._lap_slots = cluster, setup.plan.scenario.period_slots
        horizon, traffic = self._lap_slots * setup.laps, setup.conditions.traffic
        self._access, self._freshness = (GapMeter(trials, horizon) for _ in range(2))
        self._queue = None if traffic is None else WaitMeter(setup, traffic, cluster, trials)
        self._queued: QueueTotals | None = None

    def add(self, ledger: Ledger, requests: Requests | None) -> None:
        """Take the next batch. Its laps were played at once, and are laid end to end here as ``[trial, task]``."""
        batch, outcomes = ledger.batch, [each for each in ledger.outcomes if each.cluster == self._cluster]
        shape = len(outcomes), len(batch.laps), len(batch.trials)
        lap_starts = np.array(batch.laps)[:, None] * self._lap_slots
        slots = (lap_starts + np.array([each.slot for each in outcomes], dtype=int)).ravel()
        received, delivered = (
            np.array(flags, dtype=bool).reshape(shape).T.reshape(len(batch.trials), -1)
            for flags in ([each.received for each in outcomes], [each.delivered for each in outcomes])
        )
        self._access.add(slots, received)
        self._freshness.add(slots, delivered)
        if self._queue and requests:
            queued = self._queue.serve(batch, requests, slots, delivered)
            self._queued = self._queued + queued if self._queued else queued

    def totals(self) -> ServiceTotals:
        return ServiceTotals(self._access.totals(), self._freshness.totals(), self._queued)
