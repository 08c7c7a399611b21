"""The paper's exchange: waking, pilots and feedback take no time and no power, and never fail."""

from typing import NamedTuple

from ...models.access import Ideal
from ...models.support.types import Array
from ..radios.budget import Budget
from ..world.clock import Inbox, Phase, Process
from ..world.tasks import Task
from .base import AnalogExchange, Collection, Wake


class _Pilots(NamedTuple):
    sender: Inbox


class _Feedback(NamedTuple):
    """What the UAV has measured, ``[..., sample]``."""

    fading: Array
    noise_w: Array


class FreeExchange(AnalogExchange):
    plays = Ideal

    def collect(self, task: Task) -> Collection:
        inbox, data_ends = Inbox(self.clock), self.clock.until(task.slot, Phase.LISTEN)
        self.clusters[task.cluster].put(Wake(task, inbox))
        pilots: _Pilots = yield inbox.next()
        pilots.sender.post(_Feedback(self.medium.fading(task), self.medium.noise_w(task)))
        yield data_ends
        return self.aggregate(task)

    def answer(self, wake: Wake, budget: Budget) -> Process:
        inbox = Inbox(self.clock)
        self.steer(wake.task, budget)
        wake.caller.post(_Pilots(inbox))
        feedback: _Feedback = yield inbox.next()
        draw, burst, _ = self.set_power(wake.task, feedback.fading, feedback.noise_w, budget)
        self.medium.send(wake.task, draw, burst)
