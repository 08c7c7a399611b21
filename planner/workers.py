"""A `map` that uses other cores. They are processes, since the solvers hold the interpreter's lock.

The helpers are plain subprocesses, so a user's script needs no ``__main__`` guard and nothing is forked. A call goes to
whoever is free, the caller included, and the caller never waits for a helper to start.
"""

import contextlib
import gc
import importlib
import itertools
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future
from functools import partial
from typing import IO, Any, NamedTuple, TypeVar

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")
_WORTH_HELP_S = 0.3
"""A helper takes about twice this to start, so a search that is done by then gets none."""


class _Job(NamedTuple):
    """Whoever first sets ``answer`` running, or cancels it, makes the call. A helper that dies answers with ``[]``."""

    call: Callable[[], Any]
    answer: "Future[list[Any]]"


class Workers:
    """So many helper processes, beside the caller. Once it is time to ``hurry``, the caller waits for none."""

    def __init__(self, helpers: int = 0, hurry: Callable[[], bool] = lambda: False) -> None:
        self._size, self._hurry, self._made = helpers, hurry, time.monotonic()
        self._offered: queue.SimpleQueue[tuple[Future[list[Any]], bytes] | None] = queue.SimpleQueue()
        self._helpers: list[subprocess.Popen[bytes]] = []

    def map(self, call: Callable[[_Item], _Answer], items: Iterable[_Item]) -> Generator[_Answer, None, None]:
        """Yield ``call(item)`` for each item in order, as the built-in `map` does.

        Free cores work a few items ahead, so the caller may stop early and lose little. The calls must be pure.
        """
        if time.monotonic() > self._made + _WORTH_HELP_S:
            self.start()
        if not self._helpers:
            yield from map(call, items)
            return
        waiting, jobs = iter(items), list[_Job]()
        try:
            while True:
                for item in itertools.islice(waiting, 2 * len(self._helpers) + 1 - len(jobs)):
                    jobs.append(_Job(partial(call, item), Future()))
                    if len(jobs) > 1:  # The first in line is the caller's own.
                        self._offered.put((jobs[-1].answer, pickle.dumps(jobs[-1].call)))
                if not jobs:
                    return
                self._work_until_first_is_done(jobs)
                first = jobs.pop(0)
                answers = first.answer.result() if first.answer.done() else []
                # If a helper died on the call, the caller makes it, and so meets the error with its own traceback.
                yield answers[0] if answers else first.call()
        finally:
            for job in jobs:
                job.answer.cancel()

    def _work_until_first_is_done(self, jobs: list[_Job]) -> None:
        for number, job in enumerate(jobs):
            if not jobs[0].answer.done() and job.answer.cancel():
                jobs[number] = _Job(job.call, Future())
                jobs[number].answer.set_result([job.call()])
        while not jobs[0].answer.done() and not self._hurry():
            with contextlib.suppress(TimeoutError):
                jobs[0].answer.result(timeout=0.1)

    def start(self) -> None:
        """Start the helpers, unless they are running."""
        alike = f"sys.path[:] = {sys.path!r}; gc.set_threshold{gc.get_threshold()}"
        code = f"import gc, sys; {alike}; from {__name__} import serve; serve()"
        while len(self._helpers) < self._size:
            try:  # In a session of its own, a helper never sees the terminal's Ctrl-C.
                helper = subprocess.Popen(
                    [sys.executable, "-c", code],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )
            except OSError:  # Where no process may be started, the caller makes every call.
                self._size = len(self._helpers)
                return
            self._helpers.append(helper)
            threading.Thread(target=self._feed, args=(helper,), daemon=True).start()

    def close(self) -> None:
        """End the helpers. From then on the caller makes every call."""
        for helper in self._helpers:
            self._offered.put(None)
            helper.kill()
            helper.wait()
        self._size, self._helpers = 0, []

    def _feed(self, helper: "subprocess.Popen[bytes]") -> None:
        assert helper.stdin and helper.stdout
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError), helper.stdin, helper.stdout:
            pickle.load(helper.stdout)  # It is ready.
            for answer, message in iter(self._offered.get, None):
                if answer.set_running_or_notify_cancel():
                    answers = []
                    try:
                        _send(message, helper.stdin)
                        answers = pickle.load(helper.stdout)
                    finally:
                        answer.set_result(answers)


def _send(message: bytes, pipe: IO[bytes]) -> None:
    pipe.write(message)
    pipe.flush()


def serve() -> None:
    """A helper's life: it answers its parent's calls until the pipe closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Nothing that a solver prints may get into the pipe.
    importlib.import_module(".fast.search", __package__)
    _send(pickle.dumps(None), answers)
    with contextlib.suppress(EOFError):
        while True:
            call = pickle.load(sys.stdin.buffer)
            _send(pickle.dumps([call()]), answers)
