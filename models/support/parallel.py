"""Running independent jobs on several cores.

Our arrays are small, so threads would spend their time waiting for the interpreter's lock. A job therefore runs in a
forked copy of this process, which takes milliseconds to start and has all its inputs already. Where that is not safe,
it runs here. So a job must change nothing but caches, and no result may depend on where it ran.
"""

import contextlib
import io
import itertools
import multiprocessing
import os
import pickle
import sys
import threading
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any, Generic, Self, TypeVar

from .cores import usable_cores

_Answer = TypeVar("_Answer")
_MOST_WORKERS = 4
"""By default. Each takes memory of its own, and few of our tasks have more parts."""


class Job(Generic[_Answer]):
    """One that has been run in this process."""

    def __init__(self, work: Callable[[], _Answer]) -> None:
        self._answer, self.is_done = work(), True

    def answer(self) -> _Answer:
        """Return the answer of a job that is done."""
        return self._answer


class Workers:
    """Runs up to so many jobs at once. Leaving its block stops those that still run.

    Where an answer refers to one of the ``shared`` objects, it gets that very object, and not a copy.
    """

    def __init__(self, count: int | None = None, shared: Sequence[object] = ()) -> None:
        count = count or min(usable_cores(), _MOST_WORKERS)
        self.count = count if count > 1 and _may_fork() else 1
        self._shared = {id(each): each for each in shared}
        self._running: list[_Forked[Any]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for job in self._running:
            job.stop()

    @property
    def idle(self) -> int:
        return self.count - len(self._running)

    def start(self, work: Callable[[], _Answer]) -> Job[_Answer]:
        if self.count == 1:
            return Job(work)
        self._running.append(_Forked(work, self._shared))
        return self._running[-1]

    def wait(self) -> None:
        """Wait until one more job is done."""
        ready = wait([job.pipe for job in self._running]) if self._running else []
        for job in self._running:
            if job.pipe in ready:
                job.collect()
        self._running = [job for job in self._running if not job.is_done]


def in_parallel(
    jobs: Iterable[Callable[[], _Answer]], count: int | None = None, shared: Sequence[object] = ()
) -> Generator[_Answer, None, None]:
    """Yield each job's answer in order, or raise its error. Close this to stop early. `Workers` has the arguments."""
    is_alone = isinstance(jobs, Sequence) and len(jobs) == 1
    waiting, started = iter(jobs), deque[Job[_Answer]]()
    with Workers(1 if is_alone else count, shared) as workers:
        while True:
            if not (started and started[0].is_done):
                started.extend(map(workers.start, itertools.islice(waiting, workers.idle)))
            if not started:
                return
            if started[0].is_done:
                yield started.popleft().answer()
            else:
                workers.wait()


def answers(
    jobs: Sequence[Callable[[], _Answer]],
    report: Callable[[int, int], object],
    count: int | None = None,
    shared: Sequence[object] = (),
) -> list[_Answer]:
    """Return all that `in_parallel` yields, and ``report`` how many of how many jobs are done."""
    found = []
    report(0, len(jobs))
    with contextlib.closing(in_parallel(jobs, count, shared)) as coming:
        for answer in coming:
            found.append(answer)
            report(len(found), len(jobs))
    return found


def _may_fork() -> bool:
    """A copy has none of the other threads, and might wait for one for good. A worker has just its own core."""
    main = threading.main_thread()
    is_alone = threading.current_thread() is main and all(each is main or each.daemon for each in threading.enumerate())
    if sys.platform != "linux" or not is_alone or multiprocessing.parent_process():
        return False
    if _has_native_threads():  # Those of OpenBLAS and HiGHS end at a fork. Those of OpenMP, or of a notebook, do not.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            os.waitpid(os.fork() or os._exit(0), 0)
    return not _has_native_threads()


def _has_native_threads() -> bool:
    return len(os.listdir("/proc/self/task")) > threading.active_count()


class _Forked(Job[_Answer]):
    """One that runs in a process of its own. Its warnings and its error are given again when its answer is taken."""

    def __init__(self, work: Callable[[], _Answer], shared: dict[int, object]) -> None:
        context = multiprocessing.get_context("fork")
        self._shared, self.is_done = shared, False
        self.pipe, far_end = context.Pipe(duplex=False)
        self._process = context.Process(target=self._run, args=(work, far_end), daemon=True)
        self._process.start()
        far_end.close()

    def answer(self) -> _Answer:
        for warning in self._warnings:
            warnings.warn_explicit(*warning)
        if self._error:
            raise self._error
        return self._answer

    def collect(self) -> None:
        try:
            reader = _Reader(io.BytesIO(self.pipe.recv_bytes()))
        except EOFError:
            raise MemoryError("a worker process was ended, most likely for lack of memory") from None
        reader.shared = self._shared
        self._answer, self._error, self._warnings = reader.load()
        self.stop()

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()
        self.is_done = True

    def _run(self, work: Callable[[], _Answer], pipe: Connection) -> None:
        self.pipe.close()  # Then a worker whose parent has gone does not wait to be heard.
        with warnings.catch_warnings(record=True) as caught:
            try:
                message = self._written(work(), None, caught)
            except BaseException as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                message = self._written(None, error, caught)
        with contextlib.suppress(BrokenPipeError):
            pipe.send_bytes(message)

    def _written(self, answer: object, error: BaseException | None, caught: list[warnings.WarningMessage]) -> bytes:
        writer = _Writer(message := io.BytesIO())
        writer.shared = self._shared
        writer.dump((answer, error, [(each.message, each.category, each.filename, each.lineno) for each in caught]))
        return message.getvalue()


class _Writer(pickle.Pickler):
    shared: dict[int, object]

    def persistent_id(self, value: object) -> int | None:
        return id(value) if id(value) in self.shared else None


class _Reader(pickle.Unpickler):
    """It only ever reads what a `_Writer` has sent from a copy of this process."""

    shared: dict[int, object]

    def persistent_load(self, key: int) -> object:
        return self.shared[key]
