"""Sharing a search's jobs among processes. Threads would not do: the solvers hold the interpreter's lock.

The helpers are plain subprocesses, so a user's script needs no ``__main__`` guard and nothing is forked. A job goes to
whoever is free, and the caller never waits for a helper to start.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import IO, Any, NamedTuple


class _Job(NamedTuple):
    call: Callable[..., Any]
    arguments: tuple[Any, ...]
    answer: "Future[Any]"


class Crew:
    """So many helper processes, which start when they are first asked for."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._helpers: list[subprocess.Popen[bytes]] = []

    def start(self) -> None:
        code = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()"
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
        jobs = [_Job(call, item, Future()) for item in items]
        for job in reversed(jobs[1:]):
            self._jobs.put(job)
        own = {number: call(*job.arguments) for number, job in enumerate(jobs) if job.answer.cancel()}
        return [own[number] if number in own else _awaited(job, hurry) for number, job in enumerate(jobs)]

    def close(self) -> None:
        for helper in self._helpers:
            self._jobs.put(None)
            helper.kill()
            helper.wait()

    def _feed(self, helper: "subprocess.Popen[bytes]") -> None:
        assert helper.stdin and helper.stdout
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError), helper.stdin, helper.stdout:
            pickle.load(helper.stdout)  # It is ready.
            while job := self._jobs.get():
                if job.answer.set_running_or_notify_cancel():
                    answer = None
                    try:
                        _send((job.call, job.arguments), helper.stdin)
                        answer = pickle.load(helper.stdout)
                    finally:
                        job.answer.set_result(answer)


def _awaited(job: _Job, hurry: Callable[[], bool]) -> Any:
    """If a helper died on a job, the caller does it, and so meets the same error with its own traceback."""
    while not job.answer.done() and not hurry():
        with contextlib.suppress(TimeoutError):
            job.answer.result(timeout=0.1)
    return answer[0] if job.answer.done() and (answer := job.answer.result()) else job.call(*job.arguments)


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def serve() -> None:
    """A helper's life: it answers its parent's jobs until the pipe closes."""
    import importlib

    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Nothing that a solver prints may get into the pipe.
    importlib.import_module(".fast.search", __package__)
    _send(None, answers)
    with contextlib.suppress(EOFError):
        while True:
            call, arguments = pickle.load(sys.stdin.buffer)
            _send([call(*arguments)], answers)
