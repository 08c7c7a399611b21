"""A search's link to its caller: progress, history, the time limit and Ctrl-C."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..models.plan import Step
from ..models.types import Progress


class Monitor:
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

    @contextmanager
    def stopping_on_interrupt(self) -> Iterator[None]:
        """Let the first Ctrl-C ask for a stop. A second one interrupts as usual."""

        def stop(*_: object) -> None:
            self.stopped = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield  # The signal is the host program's.
            return
        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
