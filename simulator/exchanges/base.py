"""The conversation in which a UAV collects one aggregate from a cluster.

It has two sides, each a SimPy process. Neither reads the other's state: each knows what its inbox and the air brought
it. Each access has one `Exchange`, in a file of this folder.
"""

import functools
import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeAlias

import simpy

from ...models.access import Access
from ...models.support.types import Array
from ..effects.base import Burst
from ..measurement.ledger import Ledger
from ..preparation import Setup
from ..radios.budget import Budget
from ..radios.power_control import power_control_of
from ..radios.receivers import receiver_of
from ..samples import pick
from ..world.clock import Clock, Inbox, Process
from ..world.medium import Medium
from ..world.signals import Reception
from ..world.sources import Draw
from ..world.tasks import Task

Collection: TypeAlias = Generator[simpy.Event, Any, Reception | None]
_EXCHANGES: dict[type, type["Exchange"]] = {}


class Wake(NamedTuple):
    """A UAV's call to a cluster. It names the task, and where to answer."""

    task: Task
    caller: Inbox


@dataclass
class Exchange(ABC):
    """How aggregates are collected in one batch of laps, with one method for the UAV and one for the cluster.

    The two sides may take any time up to the slot's `Phase.LISTEN`, and their messages may be lost.
    All the samples of a task share the clock. Where each needs times of its own, as packets that contend for the air
    do, a side can play each sample on a ``simpy.Environment`` of its own, and then wait here for the longest.
    """

    plays: ClassVar[type[Access]]
    """The access, or the family of accesses, that it is for."""

    setup: Setup
    clock: Clock
    medium: Medium
    ledger: Ledger
    clusters: Sequence[simpy.Store]
    """Where each cluster waits for a `Wake`. In different samples, several UAVs may call it at once."""

    def __init_subclass__(cls) -> None:
        if "plays" in vars(cls):
            _EXCHANGES[cls.plays] = cls

    @abstractmethod
    def collect(self, task: Task) -> Collection:
        """The UAV's side: wake the cluster, and return what has been received in the end, if anything."""

    @abstractmethod
    def answer(self, wake: Wake, budget: Budget) -> Process:
        """The cluster's side, from the moment that it is woken."""


def exchange_of(access: Access) -> type[Exchange]:
    _load_this_folder()
    return next(_EXCHANGES[kind] for kind in type(access).__mro__ if kind in _EXCHANGES)


@functools.cache
def _load_this_folder() -> None:
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        importlib.import_module(f".{module.name}", __package__)


class AnalogExchange(Exchange):
    """An exchange in which the devices send at once, and the air adds their values up."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        hardware = self.setup.conditions.hardware
        self._power_control = power_control_of(hardware)
        self._receiver = receiver_of(hardware, self.setup.sources)

    def steer(self, task: Task, budget: Budget) -> None:
        """Choose the beam, if that adapts. The UAV has ordered every power, so it knows what each device has left."""
        if self.setup.steers:
            self.medium.channels.steer(task, self._power_control.leeway(task, budget))

    def set_power(self, task: Task, fading: Array, noise_w: Array, budget: Budget) -> tuple[Draw, Burst, Array]:
        """Return the devices' data, their burst and the power that they pay for, given what the UAV has measured."""
        draw, burst = self.medium.prepare(task, fading)
        burst.level = self._power_control.level(task, burst, noise_w + self.medium.channels.foreseen_w(task), budget)
        self.medium.distort(task, burst)
        unit_w = task.power_w if draw.power is None else task.power_w * draw.power
        burst.level, sent_w = budget.pay(task.samples, unit_w, burst.level)
        self.ledger.trace.sent(task, burst.time_s, sent_w, pick(budget.empty, task.samples))
        return draw, burst, sent_w

    def aggregate(self, task: Task) -> Reception:
        return self._receiver.scale(task.cluster, self.medium.receive(task))
