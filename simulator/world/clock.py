"""The clock of one lap. Time is in whole ticks, so the order of a slot's steps never rests on rounding."""

from collections.abc import Generator
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
import simpy

from ...models.setting import Mission
from ...models.support.types import Array
from ..preparation import Batch

Process: TypeAlias = Generator[simpy.Event, Any, None]


class Phase(IntEnum):
    """The ticks of a slot."""

    MOVE = 0
    DECIDE = 1
    SEND = 2
    LISTEN = 3
    END = 4


_TICKS_PER_SLOT = len(Phase)


class Clock(simpy.Environment):
    """A batch's laps share the clock, as its trials do: lap j is j durations later in the mission."""

    def __init__(self, mission: Mission, batch: Batch) -> None:
        super().__init__()
        self.slots = range(mission.slot_count)
        self.slot_s = mission.slot_s
        self._lap_start_s = np.repeat(batch.laps, len(batch.trials)) * mission.duration_s

    def until(self, slot: int, phase: Phase, value: object = None) -> simpy.Event:
        """Return the event of that tick, which hands ``value`` to whoever waits for it."""
        return self.timeout(slot * _TICKS_PER_SLOT + phase - self.now, value)

    def run_up_to(self, slot: int, phase: Phase) -> None:
        """Play all that comes before that tick."""
        self.run(slot * _TICKS_PER_SLOT + phase)

    def time_s(self) -> Array:
        """Return the start of this slot, ``[sample]``, from the start of the mission."""
        return np.asarray(self._lap_start_s + int(self.now) // _TICKS_PER_SLOT * self.slot_s)
