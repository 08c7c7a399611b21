"""Handling Ctrl-C for a while."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def on_ctrl_c(handler: Any) -> Iterator[None]:
    """Use this signal handler within the block, unless the thread or the host program rules that out."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextlib.contextmanager
def holding_ctrl_c() -> Iterator[None]:
    """Let Ctrl-C take effect only when the block is over."""
    held: list[int] = []
    with on_ctrl_c(lambda number, _: held.append(number)):
        yield
    if held:
        raise KeyboardInterrupt
