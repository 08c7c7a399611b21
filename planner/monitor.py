"""A search's link to its caller: progress, history, cores, the time limit and Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..models.plans.plan import Step
from ..models.support.types import Progress, no_progress
from .crew import Crew, Job

_WORTH_HELP_S = 0.3
"""A helper takes about twice this to start, so a job that is done by then gets none."""
_Answer = TypeVar("_Answer")


class Monitor:
    """Searches poll `must_stop`, and then wind up with the best that they have."""

    def __init__(self, progress: Progress, time_limit_s: float | None, cores: int = 1) -> None:
        self.history: list[Step] = []
        self.relaxed_tasks: list[float] = []
        self.stopped = False
        self.crew = Crew(cores - 1)
        self._progress, self._began = progress, time.monotonic()
        self._deadline = np.inf if time_limit_s is None else time.monotonic() + time_limit_s

    def must_stop(self) -> bool:
        self.stopped = self.stopped or time.monotonic() > self._deadline
        return self.stopped

    def report(self, stage: str, done: float, total: float) -> None:
        try:
            self._progress(stage, done, total)
        except KeyboardInterrupt:
            self.stopped = True

    def __reduce__(self) -> tuple[Any, ...]:
        """In a helper it keeps the time limit, and nothing else."""
        return Monitor, (no_progress, self._deadline - time.monotonic())

    def map(self, call: Callable[..., _Answer], items: Sequence[tuple[Any, ...]]) -> list[_Answer]:
        """Return ``call(*item)`` for each item, from any core. A call may work on copies of its arguments."""
        if len(items) > 1 and time.monotonic() > self._began + _WORTH_HELP_S:
            self.crew.start()
        return self.crew.map(call, items, self.must_stop)

    def ahead(self, call: Callable[..., _Answer], *arguments: Any) -> Job[_Answer]:
        """Let an idle core begin on a call, whose result is the same whoever makes it and when."""
        return self.crew.ahead(partial(call, *arguments), self.must_stop)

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
