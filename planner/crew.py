"""Sharing a search's jobs among processes. Threads would not do: the solvers hold the interpreter's lock.

The helpers are plain subprocesses, so a user's script needs no ``__main__`` guard and nothing is forked. A job goes to
whoever is free, and the caller never waits for a helper to start.
"""

import contextlib
import gc
import itertools
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any, Generic, TypeVar

_Answer = TypeVar("_Answer")
_STOP, _AWAITED, _LATER = range(3)
"""The order in which helpers take jobs."""


@dataclass(frozen=True)
class Job(Generic[_Answer]):
    """A call that a helper may take up before its result is asked for."""

    call: Callable[[], _Answer]
    hurry: Callable[[], bool]
    """Once this is true, the caller does not wait for a helper."""
    answer: "Future[list[_Answer] | None]" = field(default_factory=Future)

    def result(self) -> _Answer:
        """If a helper died on the job, the caller does it, and so meets the same error with its own traceback."""
        if self.answer.cancel():
            return self.call()
        while not self.answer.done() and not self.hurry():
            with contextlib.suppress(TimeoutError):
                self.answer.result(timeout=0.1)
        return answer[0] if self.answer.done() and (answer := self.answer.result()) else self.call()


class Crew:
    """So many helper processes, which start when they are first asked for."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._jobs: queue.PriorityQueue[tuple[int, int, tuple[Job[Any], bytes] | None]] = queue.PriorityQueue()
        self._tickets = itertools.count()
        self._helpers: list[subprocess.Popen[bytes]] = []

    def start(self) -> None:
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
            except OSError:  # Where no process may be started, the caller does every job.
                self._size = len(self._helpers)
                return
            self._helpers.append(helper)
            threading.Thread(target=self._feed, args=(helper,), daemon=True).start()

    def map(self, call: Callable[..., Any], items: Sequence[tuple[Any, ...]], hurry: Callable[[], bool]) -> list[Any]:
        """Return ``call(*item)`` for each item. Once in a ``hurry``, the caller does not wait for a helper's answer."""
        if not self._helpers or len(items) < 2:
            return [call(*item) for item in items]
        jobs = [Job(partial(call, *item), hurry) for item in items]
        for job in reversed(jobs[1:]):
            self._offer(job, _AWAITED)
        own = {number: job.call() for number, job in enumerate(jobs) if job.answer.cancel()}
        return [own[number] if number in own else job.result() for number, job in enumerate(jobs)]

    def ahead(self, call: Callable[[], _Answer], hurry: Callable[[], bool]) -> Job[_Answer]:
        """Offer a job whose result may be wanted later to helpers that have nothing else to do."""
        job = Job(call, hurry)
        if self._helpers:
            self._offer(job, _LATER)
        return job

    def close(self) -> None:
        for helper in self._helpers:
            self._offer(None, _STOP)
            helper.kill()
            helper.wait()

    def _offer(self, job: Job[Any] | None, rank: int) -> None:
        """The job is packed at once, since the caller goes on to change what it refers to."""
        self._jobs.put((rank, next(self._tickets), (job, _packed(job.call)) if job else None))

    def _feed(self, helper: "subprocess.Popen[bytes]") -> None:
        assert helper.stdin and helper.stdout
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError), helper.stdin, helper.stdout:
            pickle.load(helper.stdout)  # It is ready.
            while offered := self._jobs.get()[-1]:
                job, message = offered
                if job.answer.set_running_or_notify_cancel():
                    answer = None
                    try:
                        _send(message, helper.stdin)
                        answer = pickle.load(helper.stdout)
                    finally:
                        job.answer.set_result(answer)


def _packed(message: object) -> bytes:
    return pickle.dumps(message, pickle.HIGHEST_PROTOCOL)


def _send(message: bytes, pipe: IO[bytes]) -> None:
    pipe.write(message)
    pipe.flush()


def serve() -> None:
    """A helper's life: it answers its parent's jobs until the pipe closes."""
    import importlib

    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Nothing that a solver prints may get into the pipe.
    importlib.import_module(".fast.search", __package__)
    _send(_packed(None), answers)
    with contextlib.suppress(EOFError):
        while True:
            _send(_packed([pickle.load(sys.stdin.buffer)()]), answers)
