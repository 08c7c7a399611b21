"""The requests that wait at each cluster, in each of many episodes. Times are in slots."""

import numpy as np

from ...models.support.types import Array
from ..world.traffic import ROUNDING, Requests


class Queues:
    """Arrays are ``[episode, cluster]``. All requests are drawn at the start, and come in as time passes."""

    def __init__(self, requests: list[Requests], episodes: int, clusters: int) -> None:
        by_cluster = [each.trial * clusters + cluster for cluster, each in enumerate(requests)]
        queue = np.concatenate([[], *by_cluster]).astype(int)
        times = np.concatenate([[], *(each.time for each in requests)])
        self._times = np.append(times[np.lexsort((times, queue))], np.inf)
        """Queue after queue, each in order."""
        counts = np.bincount(queue, minlength=episodes * clusters).reshape(episodes, clusters)
        self._ends = counts.cumsum().reshape(counts.shape)
        self._oldest, self._next = self._ends - counts, self._ends - counts

    def admit(self, now: int) -> None:
        while True:
            due = (self._next < self._ends) & (self._times[self._next] <= now + ROUNDING)
            if not due.any():
                return
            self._next += due

    def serve(self, delivered: Array) -> None:
        self._oldest += delivered & (self.lengths > 0)

    @property
    def lengths(self) -> Array:
        return np.asarray(self._next - self._oldest)

    def waits(self, now: int) -> Array:
        """Return how long the oldest request has waited; 0 if there is none."""
        return np.where(self.lengths > 0, np.maximum(now - self._times[self._oldest], 0), 0)
