"""Where jobs run: on a local Dask cluster, on the user's, or in this process."""

import contextlib
import importlib.util
import logging
import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any

from ...models.errors import InputError
from ...models.support.cores import usable_cores
from ...scenarios.interrupts import holding_ctrl_c
from ...scenarios.reading import warn

_CONNECT_S = 15
_MOST_WORKERS = 512
_LOCAL_SETTINGS = {
    "distributed.admin.low-level-log-length": 100,
    "distributed.admin.log-length": 100,
    "distributed.worker.profile.enabled": False,
}


@dataclass(frozen=True)
class Workers:
    executor: Executor
    count: Callable[[], int]
    """How many jobs can run at once, now."""


class _InProcess(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


def starter(count: int | None, scheduler: str | None) -> Callable[[], AbstractContextManager[Workers]]:
    """Return what connects to ``scheduler``, or starts ``count`` local workers: by default one a core, none if 0."""
    if count is not None and (scheduler is not None or not 0 <= count <= _MOST_WORKERS):
        raise InputError(f"workers: give a number from 0 to {_MOST_WORKERS}, or a scheduler, but not both")
    if count != 0 and importlib.util.find_spec("distributed") is None:
        raise InputError("workers: run on Dask; pip install 'uav-aircomp[sweep]', or do without: --workers 0")
    return lambda: _start(count, scheduler)


@contextlib.contextmanager
def _start(count: int | None, scheduler: str | None) -> Iterator[Workers]:
    if count != 0 and scheduler is None and multiprocessing.current_process().daemon:
        warn("workers: a daemon process cannot start any, so the points run here one by one; workers=0 says so")
        count = 0
    if count == 0:
        yield Workers(_InProcess(), lambda: 0)
        return
    import dask
    from distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        address: Any = scheduler
        if scheduler is None:
            stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
            stack.enter_context(_hiding_the_script())
            with holding_ctrl_c(), _shielding_children():
                address = LocalCluster(
                    n_workers=count or usable_cores(),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
                stack.enter_context(address)
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECT_S, set_as_default=False))
        except (TypeError, RuntimeError) as error:
            if not str(scheduler).startswith(("tls:", "wss:")):
                raise
            raise InputError(
                f"scheduler: {scheduler} needs certificates ({error!s:.80}); set distributed.comm.tls.ca-file, and "
                "client.cert and client.key beside it, in Dask's configuration"
            ) from None
        except (OSError, ValueError) as error:
            raise InputError(
                f"scheduler: cannot reach {scheduler} ({error}); start one with `dask scheduler`"
            ) from None
        if not client.nthreads():
            warn(
                f"scheduler: {scheduler} has no workers, so this waits for one; start it with `dask worker {scheduler}`"
            )
        yield Workers(client.get_executor(pure=False), lambda: int(sum(client.nthreads().values())))


@contextlib.contextmanager
def _hiding_the_script() -> Iterator[None]:
    """A new worker would run the user's script again, and with it the sweep. It needs nothing from that script."""
    names = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: names[name] for name in ("__file__", "__spec__") if name in names}
    names.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        names.update(hidden)


@contextlib.contextmanager
def _shielding_children() -> Iterator[None]:
    """Workers that start within the block never see the terminal's Ctrl-C, and are stopped in good order by us."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Its first start would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
