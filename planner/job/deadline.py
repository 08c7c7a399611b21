"""When a search must wind up: at its time limit, or on Ctrl-C."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator


class Deadline:
    """Searches ask `has_passed` between their steps, and then return the best that they have."""

    def __init__(self, time_limit_s: float | None = None) -> None:
        self._end = math.inf if time_limit_s is None else time.monotonic() + time_limit_s
        self.stopped = False
        """Whether some search has been told to wind up."""

    def has_passed(self) -> bool:
        self.stopped = self.stopped or time.monotonic() > self._end
        return self.stopped

    @contextlib.contextmanager
    def passing_on_ctrl_c(self) -> Iterator[None]:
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
