"""The requests that wait at each cluster, in each of some trials. Times are in slots from the start of the mission."""

from collections.abc import Sequence

import numpy as np

from ...models.support.types import Array
from .traffic import ROUNDING, Requests


class Queues:
    """Arrays are ``[trial, cluster]``. All requests are drawn at the start, and come in as time passes."""

    def __init__(self, requests: Sequence[Requests], trials: int, clusters: int) -> None:
        by_cluster = [each.trial * clusters + cluster for cluster, each in enumerate(requests)]
        queues = np.concatenate([[], *by_cluster]).astype(int)
        times = np.concatenate([[], *(each.time for each in requests)])
        in_order = np.argsort(times, kind="stable")
        self._queues, self._times, self._admitted = queues[in_order], times[in_order], 0
        self._times_by_queue = np.append(times[np.lexsort((times, queues))], np.inf)
        counts = np.bincount(queues, minlength=trials * clusters)
        self._oldest = (counts.cumsum() - counts).reshape(trials, clusters)
        """The index in `_times_by_queue` of each queue's oldest waiting request."""
        self.lengths = np.zeros((trials, clusters), dtype=int)

    def admit(self, now: int) -> list[tuple[int, float]]:
        """Queue the requests that have arrived by ``now``. Return the cluster and time of each new one in trial 0."""
        new = slice(self._admitted, int(self._times.searchsorted(now + ROUNDING, side="right")))
        self._admitted = new.stop
        if new.start == new.stop:
            return []
        np.add.at(self.lengths.ravel(), self._queues[new], 1)
        arrivals = zip(self._queues[new].tolist(), self._times[new].tolist(), strict=True)
        return [(queue, time) for queue, time in arrivals if queue < self.lengths.shape[1]]

    def serve(self, delivered: Array) -> None:
        served = delivered & (self.lengths > 0)
        self._oldest += served
        self.lengths -= served

    def waits(self, now: int) -> Array:
        """Return how many slots each queue's oldest request has waited, or 0 for an empty queue."""
        oldest = np.minimum(self._times_by_queue.take(self._oldest), now)
        return np.asarray((now - oldest) * (self.lengths > 0))
