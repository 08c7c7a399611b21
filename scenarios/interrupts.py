"""Putting Ctrl-C off while a step must not be left half done."""

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def holding_ctrl_c() -> Iterator[None]:
    """Let Ctrl-C take effect only when the block is over, unless another thread or the host program handles it."""
    held: list[int] = []
    with contextlib.ExitStack() as stack:
        in_main = threading.current_thread() is threading.main_thread()
        if in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, lambda n, _: held.append(n)))
        yield
    if held:
        raise KeyboardInterrupt
