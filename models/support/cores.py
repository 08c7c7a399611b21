"""How many cores this process may use."""

import contextlib
import math
import os
from pathlib import Path

_QUOTAS = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))
"""Where a container's limit stands, as a time and a period, in version 2 and version 1 of Linux's control groups."""


def usable_cores(groups: Path = Path("/sys/fs/cgroup")) -> int:
    """Count those that ``taskset``, a batch system or a container leaves it, which may be few of the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in _QUOTAS:
        with contextlib.suppress(OSError, ValueError):  # There is no such file, or it says "max".
            time, period = (int(word) for name in names for word in (groups / name).read_text().split())
            cores = min(cores, math.ceil(time / period)) if time > 0 else cores
    return cores
