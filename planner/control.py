"""A search's link to its caller: progress, history, the time limit and Ctrl-C."""

import signal
import time
from contextlib import AbstractContextManager

import numpy as np

from ..models.interrupts import on_ctrl_c
from ..models.plan import Step
from ..models.types import Progress


class Control:
    """Searches poll `must_stop`, and then wind up with the best that they have."""

    def __init__(self, progress: Progress, time_limit_s: float | None) -> None:
        self.history: list[Step] = []
        self.relaxed_tasks: list[float] = []
        self.stopped = False
        self._progress = progress
        self._deadline = np.inf if time_limit_s is None else time.monotonic() + time_limit_s

    def must_stop(self) -> bool:
        self.stopped = self.stopped or time.monotonic() > self._deadline
        return self.stopped

    def report(self, stage: str, done: float, total: float) -> None:
        try:
            self._progress(stage, done, total)
        except KeyboardInterrupt:
            self.stopped = True

    def record(self, tasks: int, ratio: float) -> None:
        if np.isfinite(ratio):
            self.history.append(Step(tasks=tasks, ratio=float(ratio)))

    def stopping_on_interrupt(self) -> AbstractContextManager[None]:
        """Let the first Ctrl-C ask for a stop. A second one interrupts as usual."""

        def stop(*_: object) -> None:
            self.stopped = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        return on_ctrl_c(stop)
