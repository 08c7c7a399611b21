"""Playing a plan: chunks of trials on threads, added up in a fixed order."""

import os
import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from ..models.conditions import Conditions
from ..models.plan import Plan
from ..models.types import Progress, no_progress
from .effects.base import Effect
from .ledger import Totals
from .preparation import Batch, Sampling, Setup, prepare, sampling_of
from .processes import Lap
from .results import Change, ClusterChange, ClusterResult, Estimate, Result
from .service import Service
from .streams import Streams
from .summary import group_means, summarise
from .trace import Recorder

_Played = tuple[Totals, list[dict[str, Any]]]
_DEFAULT_THREADS = 4


def simulate(
    plan: Plan,
    conditions: Conditions | None = None,
    *,
    trials: int | None = None,
    laps: int | None = None,
    seed: int = 0,
    tolerance: float = 0.1,
    effects: Sequence[Effect] = (),
    threads: int | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Play a plan with sampled signals, and measure it. Without ``conditions``, in the paper's world.

    By default there is one lap, or 100 with traffic, and enough trials for 10,000 laps in all.
    ``effects`` adds the caller's own. The result depends on the seed, and never on ``threads``.
    """
    sampling = sampling_of(trials, laps, seed, tolerance, threads)
    setup = prepare(plan, conditions or Conditions(), sampling, effects)
    return summarise(setup, *_play(setup, sampling.threads, progress))


def compare_worlds(
    plan: Plan, before: Conditions, after: Conditions, sampling: Sampling, effects: Sequence[Effect], progress: Progress
) -> tuple[Result, tuple[ClusterChange, ...]]:
    """Play the same draws in two worlds. Returns the second's result, and each cluster's paired differences."""
    worlds = []
    for conditions in (before, after):
        setup = prepare(plan, conditions, sampling, effects)
        totals, trace = _play(setup, sampling.threads, progress)
        result = summarise(setup, totals, trace)
        worlds.append([(_headlines(c), group_means(setup, totals, i)) for i, c in enumerate(result.clusters)])
    changes = []
    for cluster, (old, old_groups), (new, new_groups) in zip(result.clusters, *worlds, strict=True):
        figures = {}
        for name, (was, now) in {name: (old[name], new[name]) for name in old}.items():
            paired = (
                None if was is None or now is None else Estimate.around(now - was, new_groups[name] - old_groups[name])
            )
            figures[name] = Change(before=was, after=now, difference=paired)
        changes.append(ClusterChange(name=cluster.name, **figures))
    return result, tuple(changes)


def _headlines(cluster: ClusterResult) -> dict[str, float | None]:
    waits = cluster.traffic.wait_s if cluster.traffic else None
    return {
        "mse": cluster.mse,
        "mean_access_delay_s": cluster.access_delay_s.mean if cluster.access_delay_s else None,
        "mean_age_s": cluster.age_s.mean.value if cluster.age_s else None,
        "mean_wait_s": waits.mean.value if waits else None,
    }


def _play(setup: Setup, threads: int | None, progress: Progress) -> _Played:
    threads = threads or min(_DEFAULT_THREADS, os.cpu_count() or 1)
    # Once it has freed a large block, glibc stops returning our temporaries' pages, which saves a third of the time.
    np.empty(30 << 20, dtype=np.uint8)
    totals, trace, done = Totals(), [], 0
    running: deque[tuple[int, Future[_Played]]] = deque()
    cancelled = threading.Event()

    def collect() -> None:
        nonlocal done
        trials, future = running.popleft()
        part, events = future.result()
        totals.merge(part)
        trace.extend(events)
        done += trials
        progress("Simulating", done, setup.trials)

    progress("Simulating", 0, setup.trials)
    with ThreadPoolExecutor(threads) as pool:
        try:
            for batches in setup.chunks():
                running.append((len(batches[0].trials), pool.submit(_play_chunk, setup, batches, cancelled)))
                if len(running) > threads + 1:
                    collect()
            while running:
                collect()
        finally:
            cancelled.set()
    return totals, trace


def _play_chunk(setup: Setup, batches: list[Batch], cancelled: threading.Event) -> _Played:
    totals, trace = Totals(), []
    services = [Service(setup, cluster, batches[0].trials) for cluster in range(len(setup.sources))]
    for batch in batches:
        if cancelled.is_set():
            return totals, []
        streams, recorder = Streams(setup.seed, batch.key), Recorder(setup, batch)
        with np.errstate(over="ignore", invalid="ignore"):  # The summary refuses a plan that overflows.
            ledger = Lap(setup, batch, streams, recorder).play()
            ledger.close(totals)
        trace += recorder.events
        for service in services:
            service.add(batch, ledger, streams, totals)
    for service in services:
        service.close(totals)
    return totals, trace
