"""The ``aircomp`` command. Each command imports what it needs when it runs, so that help comes at once."""

import atexit
import gc
import os

__all__ = ["main"]

_OBJECTS_BETWEEN_COLLECTIONS = 300_000
"""Imports make nearly that many objects and next to no garbage, which Python would by default look for every 700."""


def main() -> None:
    """Run the command line."""
    for library in ("OMP", "OPENBLAS", "MKL"):  # Our matrices are small, and more threads only slow them.
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # Nor need it look for garbage just before the process ends.
    from .app import app

    app(prog_name="aircomp")
