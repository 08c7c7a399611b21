"""The conversation in which a UAV collects one aggregate from a cluster.

It has two sides, each a SimPy process. Neither reads the other's state: each knows what its inbox and the air brought
it. Another way to share the air is another `Exchange`, chosen in `exchange_of`.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import simpy

from ...models.support.types import Array
from ..measurement.ledger import Ledger
from ..preparation import Setup
from ..radios.budget import Budget
from ..radios.power_control import power_control_of
from ..radios.receivers import receiver_of
from .clock import Clock, Inbox, Phase, Process
from .medium import Medium
from .signals import Reception
from .tasks import Task

Collection: TypeAlias = Generator[simpy.Event, Any, Reception]


class Wake(NamedTuple):
    """A UAV's call to a cluster. It names the task, and where to answer."""

    task: Task
    caller: Inbox


@dataclass
class Exchange(ABC):
    """One lap's. Its two sides may take any time up to the slot's `Phase.LISTEN`, and their messages may be lost.

    All the samples of a task share the clock. Where each needs times of its own, as packets that contend for the air
    do, a side can play each sample on a ``simpy.Environment`` of its own, and then wait here for the longest.
    """

    setup: Setup
    clock: Clock
    medium: Medium
    ledger: Ledger
    clusters: Sequence[Inbox]
    """Where each cluster listens for a `Wake`."""

    @abstractmethod
    def collect(self, task: Task) -> Collection:
        """The UAV's side: wake the cluster, and return what has been received in the end."""

    @abstractmethod
    def answer(self, wake: Wake, budget: Budget) -> Process:
        """The cluster's side, from the moment that it is woken."""


class Pilots(NamedTuple):
    sender: Inbox


class Feedback(NamedTuple):
    """What the UAV has measured, ``[..., sample]``."""

    fading: Array
    noise_w: Array


class FreeExchange(Exchange):
    """The paper's: waking, pilots and feedback take no time and no power, and never fail."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        hardware = self.setup.conditions.hardware
        self._power_control = power_control_of(hardware)
        self._receiver = receiver_of(hardware, self.setup.sources)

    def collect(self, task: Task) -> Collection:
        inbox, data_ends = Inbox(self.clock), self.clock.until(task.slot, Phase.LISTEN)
        self.clusters[task.cluster].post(Wake(task, inbox), ticks=task.turn)
        pilots: Pilots = yield inbox.next()
        pilots.sender.post(Feedback(self.medium.fading(task), self.medium.noise_w(task)))
        yield data_ends
        return self._receiver.scale(task.cluster, self.medium.receive(task))

    def answer(self, wake: Wake, budget: Budget) -> Process:
        task, inbox, medium = wake.task, Inbox(self.clock), self.medium
        wake.caller.post(Pilots(inbox))
        feedback: Feedback = yield inbox.next()

        draw, burst = medium.prepare(task, feedback.fading)
        burst.level = self._power_control.level(task, burst, feedback.noise_w, budget)
        medium.distort(task, burst)
        unit_w = task.power_w if draw.power is None else task.power_w * draw.power
        burst.level, sent_w = budget.pay(task.samples, unit_w, burst.level)
        medium.send(task, draw, burst)
        self.ledger.trace.sent(task, burst.time_s, sent_w, budget.empty)


def exchange_of(setup: Setup) -> type[Exchange]:
    """Return the kind of exchange that the conditions ask for."""
    return FreeExchange
