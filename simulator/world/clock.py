"""The clock of one lap, and the messages that travel on it.

Time is in whole ticks, so the order of a slot's steps never rests on rounding.
"""

from collections.abc import Generator
from typing import Any, TypeAlias

import numpy as np
import simpy

from ...models.scenario import Scenario
from ..preparation import Batch

Process: TypeAlias = Generator[simpy.Event, Any, None]
TICKS_PER_SLOT = 10**9


class Phase:
    """The named ticks of a slot. An exchange may use all the ticks from `DECIDE` to `LISTEN`."""

    MOVE = 0
    DECIDE = 1
    LISTEN = TICKS_PER_SLOT - 3
    RECORD = TICKS_PER_SLOT - 2
    END = TICKS_PER_SLOT - 1


class Clock(simpy.Environment):
    """The clock of one lap. All the samples of a batch share it, and `lap_start_s` places each in the mission."""

    def __init__(self, scenario: Scenario, batch: Batch) -> None:
        super().__init__()
        self.slots = range(scenario.mission.slot_count)
        self.slot_s = scenario.mission.slot_s
        self.lap_start_s = np.repeat(batch.laps, len(batch.trials)) * scenario.period_s
        """``[sample]``: when each sample's lap begins, counted from the start of the mission."""

    def until(self, slot: int, phase: int) -> simpy.Event:
        """Return an event that happens at the tick ``phase`` of ``slot``."""
        return simpy.Timeout(self, slot * TICKS_PER_SLOT + phase - self.now)

    def run_up_to(self, slot: int, phase: int) -> None:
        """Play all the events before the tick ``phase`` of ``slot``."""
        tick = slot * TICKS_PER_SLOT + phase
        while self.peek() < tick:
            self.step()


class Inbox:
    """The messages that reach one radio. One that arrives while nobody waits for it is lost, as on the air."""

    def __init__(self, clock: simpy.Environment) -> None:
        self._clock = clock
        self._awaited: simpy.Event | None = None

    def next(self) -> simpy.Event:
        """Return the event that brings the next message. To give up in time, wait for ``next() | timeout``."""
        self._awaited = simpy.Event(self._clock)
        return self._awaited

    @property
    def is_awaited(self) -> bool:
        return self._awaited is not None and not self._awaited.triggered

    def stop_listening(self) -> None:
        self._awaited = None

    def post(self, message: object, ticks: int = 0) -> None:
        """Send a message to this inbox. It arrives after ``ticks``."""
        if ticks:
            simpy.Timeout(self._clock, ticks).callbacks.append(lambda _: self.post(message))
        elif self._awaited and self.is_awaited:
            self._awaited.succeed(message)
