"""Queues of requests, in which each delivered task serves the oldest. Times are in slots from the mission's start."""

from typing import NamedTuple

import numpy as np

from ...models.support.types import Array
from .traffic import ROUNDING

_SPAN = 2**40
"""More slots than any mission has, so that one sorted number can stand for a queue and a slot."""


class Served(NamedTuple):
    """Arrays are ``[request]``."""

    queue: Array
    arrival: Array
    slot: Array


class Queues:
    """Many queues side by side. They may be served slot by slot, or for many laps at once.

    Requests are added ahead of their time, and count only once they have arrived.
    """

    def __init__(self, count: int) -> None:
        self._every = np.arange(count)
        self._head: Array
        self._keep(np.zeros(0, dtype=int), np.zeros(0))

    def add(self, queue: Array, time: Array) -> None:
        is_left = self._places() >= 0
        queue, time = np.append(self._queue[is_left], queue), np.append(self._time[is_left], time)
        order = np.lexsort((time, queue))
        self._keep(queue[order], time[order])

    def serve(self, slots: Array, delivered: Array) -> Served:
        """Play the tasks in the rising ``slots[task]``, of which ``delivered[queue, task]`` says which count."""
        # A task that finds its queue empty is wasted. So the head of a queue has moved on by all the tasks so far,
        # less the most by which they have ever been ahead of the requests.
        if_none_wasted = self._head[:, None] + delivered.cumsum(axis=1)
        wasted = np.maximum.accumulate(np.maximum(if_none_wasted - self._ends(slots), 0), axis=1)
        heads = np.column_stack([self._head, if_none_wasted - wasted])
        queue, task = np.nonzero(heads[:, 1:] > heads[:, :-1])
        self._head = heads[:, -1]
        return Served(queue, self._time[heads[queue, task]], slots[task])

    def waiting(self, slot: int) -> tuple[Array, Array]:
        """Return each queue's length at the start of a slot, and how long its oldest request has waited."""
        if not len(self._time):
            return np.zeros(len(self._head), dtype=int), np.zeros(len(self._head))
        lengths, oldest = self._ends(np.array([slot]))[:, 0] - self._head, self._time.take(self._head, mode="clip")
        return lengths, np.maximum(slot - oldest, 0.0) * (lengths > 0)

    def cut_to(self, length: int) -> tuple[Array, Array]:
        """Drop the requests behind the first so many of each queue. Returns the queue and the time of each."""
        places = self._places()
        dropped = self._queue[places >= length], self._time[places >= length]
        kept = (places >= 0) & (places < length)
        self._keep(self._queue[kept], self._time[kept])
        return dropped

    def _keep(self, queue: Array, time: Array) -> None:
        """The queues lie end to end in one list, and `_head` has the index of each one's oldest unserved request."""
        self._queue, self._time, self._head = queue, time, queue.searchsorted(self._every)
        self._keys = queue * _SPAN + np.ceil(time - ROUNDING).astype(int)

    def _ends(self, slots: Array) -> Array:
        """Return ``[queue, slot]``: the index after the last request that has arrived by then."""
        return np.asarray(self._keys.searchsorted(self._every[:, None] * _SPAN + slots, side="right"))

    def _places(self) -> Array:
        """Return each request's place in its queue; negative once it has been served."""
        return np.asarray(np.arange(len(self._queue)) - self._head[self._queue])
