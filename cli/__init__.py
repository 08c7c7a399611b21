"""The ``aircomp`` command. Each command imports what it needs when it runs, so that help comes at once."""

import os

__all__ = ["main"]


def main() -> None:
    """Run the command line."""
    for library in ("OMP", "OPENBLAS", "MKL"):  # Our matrices are small, and more threads only slow them.
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    from .app import app

    app(prog_name="aircomp")
