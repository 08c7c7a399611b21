"""What a cluster's users see over the laps of some trials: gaps between tasks, and a queue of requests.

Times here are in slots from the start of the mission.
"""

import numpy as np

from ..models.conditions import Traffic
from ..models.types import Array
from .ledger import GROUPS, Ledger, Totals, by_group
from .preparation import Batch, Setup
from .streams import Streams

BIN_WIDTH, _FIRST_BIN = 0.005, 0.01
"""Waits are counted in bins half a per cent wide, so memory does not grow with their number."""


class GapMeter:
    """The gaps between tasks in each trial. The last gap wraps round, as if the run were repeated."""

    def __init__(self, trials: range, horizon: int) -> None:
        self._trials, self._horizon = np.array(trials), horizon
        self._first, self._last = np.full(len(trials), np.inf), np.full(len(trials), -np.inf)
        self._squares, self._longest = np.zeros(len(trials)), np.zeros(len(trials))

    def add(self, slots: Array, happened: Array) -> None:
        """Take rising ``slots[task]``, and ``happened[trial, task]``."""
        if happened.all() and np.ptp(np.nan_to_num(self._last, neginf=-1)) == 0:
            happened = happened[:1]  # Every trial saw the same events, so one stands for all.
        marks = np.where(happened, slots, -np.inf)
        latest = np.maximum.accumulate(np.column_stack([self._last[: len(marks)], marks]), axis=1)
        gaps = np.where(happened & np.isfinite(latest[:, :-1]), slots - latest[:, :-1], 0)
        self._first = np.minimum(self._first, np.where(happened, slots, np.inf).min(axis=1, initial=np.inf))
        self._last = np.maximum(self._last, latest[:, -1])
        self._squares += (gaps**2).sum(axis=1)
        self._longest = np.maximum(self._longest, gaps.max(axis=1, initial=0))

    def close(self, totals: Totals, name: str) -> None:
        """A trial with no task at all makes the totals infinite."""
        around = self._first + self._horizon - self._last
        means = (self._squares + around**2) / (2 * self._horizon)
        totals.add(name, np.array([by_group(self._trials, x) for x in (self._first, means, None)]))
        totals.keep_largest(name, np.maximum(self._longest, around).max())


class Queue:
    """Requests wait in order of arrival, and each delivered task serves the oldest."""

    def __init__(self, setup: Setup, traffic: Traffic, cluster: int, trials: range) -> None:
        mission, name = setup.plan.scenario.mission, setup.plan.scenario.clusters[cluster].name
        self._traffic, self._cluster, self._trials, self._laps = traffic, cluster, trials, setup.laps
        self._lap_slots, self._horizon = mission.slot_count, mission.slot_count * setup.laps
        self._interval = (traffic.interval_s or np.inf) / mission.slot_s
        self._deadline = (traffic.deadline_s or np.inf) / mission.slot_s + 1e-9
        self._recorded = (
            np.sort([r.time_s for r in traffic.requests or () if r.cluster in (None, name)]) / mission.slot_s
        )
        self._phase: Array | None = None
        self._trial, self._time = np.zeros(0, dtype=int), np.zeros(0)

    def serve(self, batch: Batch, streams: Streams, slots: Array, delivered: Array, totals: Totals) -> None:
        """Take the requests of a batch's laps, and serve what ``delivered[trial, task]`` allows."""
        new_trial, new_time = self._arrivals(batch, streams("traffic", self._cluster))
        trial, time = np.concatenate([self._trial, new_trial]), np.concatenate([self._time, new_time])
        order = np.lexsort((time, trial))
        trial, time = trial[order], time[order]

        # All trials are laid end to end on one axis. Request i takes the first task after both its arrival
        # and the task of request i - 1, which is a running maximum.
        task_trial, task = np.nonzero(delivered)
        span, place = self._horizon + 1, np.arange(len(trial))
        first = np.searchsorted(task_trial * span + slots[task], trial * span + np.ceil(time - 1e-9).astype(int))
        apart = trial * (len(task) + len(trial))
        taken = np.maximum.accumulate(first - place + apart) - apart + place
        served = taken < np.searchsorted(task_trial, trial, side="right")
        waits = np.maximum(slots[task[taken[served]]] - time[served], 0)
        self._count_waits(totals, trial[served], waits)
        due = self._horizon - time[served] > self._deadline  # The run is too short to judge the others fairly.

        # Requests too far back in the queue for all the tasks still to come need not be kept.
        trial, time = trial[~served], time[~served]
        to_come = len(slots) // len(batch.laps) * (self._laps - batch.laps.stop)
        kept = np.arange(len(trial)) - np.searchsorted(trial, trial) < to_come
        overdue = (self._horizon - time[~kept] > self._deadline).sum()
        missed = (waits[due] > self._deadline).sum() + overdue
        totals.add(f"requests {self._cluster}", np.array([len(new_trial), missed, due.sum() + overdue]))
        self._trial, self._time = trial[kept], time[kept]

    def _arrivals(self, batch: Batch, rng: np.random.Generator) -> tuple[Array, Array]:
        start, end, trials = batch.laps.start * self._lap_slots, batch.laps.stop * self._lap_slots, len(self._trials)
        if self._traffic.arrivals == "recorded":
            times = self._recorded[(self._recorded >= start) & (self._recorded < end)]
            return np.repeat(np.arange(trials), len(times)), np.tile(times, trials)
        if self._traffic.arrivals == "poisson":
            trial = np.repeat(np.arange(trials), rng.poisson((end - start) / self._interval, trials))
            return trial, rng.uniform(start, end, len(trial))
        if self._phase is None:
            self._phase = rng.random(trials)
        beats = np.arange(start // self._interval, end // self._interval + 1)
        times = (beats + self._phase[:, None]) * self._interval
        inside = (times >= start) & (times < end)
        return np.nonzero(inside)[0], times[inside]

    def _count_waits(self, totals: Totals, trial: Array, waits: Array) -> None:
        def bin_of(wait: Array) -> Array:
            return np.asarray(np.log(np.maximum(wait / _FIRST_BIN, 1)) / np.log1p(BIN_WIDTH)).astype(int)

        bins = int(bin_of(np.array(self._horizon))) + 1
        cells = (trial + self._trials[0]) % GROUPS * bins + bin_of(waits)
        counted = [np.bincount(cells, weights, GROUPS * bins).reshape(GROUPS, bins) for weights in (None, waits)]
        totals.add(f"waits {self._cluster}", np.array(counted))
        totals.keep_largest(f"waits {self._cluster}", waits.max(initial=0))


class Service:
    """Follows one cluster from batch to batch."""

    def __init__(self, setup: Setup, cluster: int, trials: range) -> None:
        self._cluster, self._lap_slots = cluster, setup.plan.scenario.mission.slot_count
        self._links = np.array([i for i, link in enumerate(setup.plan.links) if link.cluster == cluster], dtype=int)
        self._access, self._freshness = (GapMeter(trials, self._lap_slots * setup.laps) for _ in range(2))
        traffic = setup.conditions.traffic
        self._queue = None if traffic is None else Queue(setup, traffic, cluster, trials)

    def add(self, batch: Batch, ledger: Ledger, streams: Streams, totals: Totals) -> None:
        links = self._links[np.argsort(ledger.slots[self._links], kind="stable")]
        slots = (np.array(batch.laps)[:, None] * self._lap_slots + ledger.slots[links]).ravel()
        received, delivered = (
            flags[links].reshape(len(links), len(batch.laps), len(batch.trials)).T.reshape(len(batch.trials), -1)
            for flags in (ledger.received, ledger.delivered)
        )
        self._access.add(slots, received)
        self._freshness.add(slots, delivered)
        if self._queue:
            self._queue.serve(batch, streams, slots, delivered, totals)

    def close(self, totals: Totals) -> None:
        self._access.close(totals, f"access {self._cluster}")
        self._freshness.close(totals, f"freshness {self._cluster}")
