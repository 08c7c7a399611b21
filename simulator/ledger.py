"""What the processes of one batch write down, and the running totals that outlive the batch."""

from dataclasses import dataclass, field

import numpy as np

from ..models.types import Array
from .preparation import Batch, Setup
from .routes import Routes

GROUPS = 20
"""Trials are dealt into this many groups, whose spread gives the intervals of waits and of differences."""


@dataclass
class Totals:
    """Named sums and maxima. Their size does not grow with the number of samples."""

    sums: dict[str, Array] = field(default_factory=dict)
    maxima: dict[str, Array] = field(default_factory=dict)

    def add(self, name: str, values: Array) -> None:
        self.sums[name] = self.sums.get(name, 0.0) + values

    def keep_largest(self, name: str, values: Array) -> None:
        self.maxima[name] = np.maximum(self.maxima.get(name, values), values)

    def merge(self, other: "Totals") -> None:
        for name, values in other.sums.items():
            self.add(name, values)
        for name, values in other.maxima.items():
            self.keep_largest(name, values)


def by_group(trials: Array, values: Array | None = None) -> Array:
    """Return the sum of ``values`` in each group, or the count of entries."""
    return np.bincount(trials % GROUPS, values, GROUPS).astype(float)


class Ledger:
    """The record of one batch, sample by sample where later steps need that."""

    def __init__(self, setup: Setup, batch: Batch, routes: Routes) -> None:
        plan = setup.plan
        links, clusters, uavs = len(plan.links), len(plan.scenario.clusters), plan.scenario.fleet.count
        self.slots = np.zeros(links, dtype=int)
        """The slot in which each link's event took place."""
        self.received = np.zeros((links, batch.samples), dtype=bool)
        self.delivered = np.zeros((links, batch.samples), dtype=bool)
        self._plan, self._batch, self._routes = plan, batch, routes
        self._links, self._errors = np.zeros((links, 5)), np.zeros((clusters, batch.samples))
        self._in_events = np.zeros((links, 3))
        self._values, self._spending = np.zeros((clusters, 2)), np.zeros((clusters, 3))
        self._nearest_m, self._too_close = np.full(uavs, np.inf), np.zeros(uavs)

    def heard(self, index: int, slot: int, errors: Array, working: Array, on_target: Array) -> None:
        """``errors[4, sample]`` are the squared error and its three parts."""
        errors = errors if working.all() else errors * working
        self.slots[index], self.received[index], self.delivered[index] = slot, working, working & on_target
        self._links[index] = *errors.sum(axis=1), (errors[0] ** 2).sum()
        self._errors[self._plan.links[index].cluster] += errors[0]

    def heard_in_event(self, index: int, errors: Array) -> None:
        self._in_events[index] = len(errors), errors.sum(), (errors**2).sum()

    def valued(self, cluster: int, error: Array) -> None:
        self._values[cluster] += error.sum(), (error**2).sum()

    def spent(self, cluster: int, spent_w: Array, empty: Array) -> None:
        self._spending[cluster] = spent_w.mean(), empty.mean(), spent_w.max()

    def passed(self, apart_m: Array, too_close: Array) -> None:
        self._nearest_m = np.minimum(self._nearest_m, apart_m.min(axis=0))
        self._too_close += too_close.mean(axis=0)

    def close(self, totals: Totals) -> None:
        """Add the batch to the totals."""
        batch, samples = self._batch, self._batch.samples
        counts = np.zeros_like(self._errors)
        for link, received in zip(self._plan.links, self.received, strict=True):
            counts[link.cluster] += received
        errors, trials = self._errors, np.tile(batch.trials, len(batch.laps))
        totals.add("link errors", self._links)
        totals.add("link errors in events", self._in_events)
        totals.add("link counts", np.stack([self.received.sum(axis=1), self.delivered.sum(axis=1)], axis=1))
        # A cluster's links may err together, so its interval is taken over whole laps.
        totals.add(
            "lap moments",
            np.stack([x.sum(axis=1) for x in (errors, counts, errors**2, errors * counts, counts**2)], axis=1),
        )
        totals.add(
            "group errors",
            np.array([[by_group(trials, row) for row in pair] for pair in zip(errors, counts, strict=True)]),
        )
        totals.add("values", self._values)
        totals.add("spending", self._spending[:, :2] * samples)
        totals.add("propulsion", self._routes.energy_j.mean(axis=0) * samples)
        totals.add("too close", self._too_close * samples)
        totals.keep_largest("spending", self._spending[:, 2])
        totals.keep_largest("nearness", -self._nearest_m)
        totals.keep_largest("lateness", self._routes.late_s)
        totals.keep_largest("flat battery", np.asarray(~self._routes.charged.all(axis=(0, 1))))
