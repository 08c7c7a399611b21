"""Playing a plan: chunks of trials on threads, added up in a fixed order."""

import operator
import os
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing
from functools import reduce
from itertools import zip_longest
from typing import Any

import numpy as np

from ..models.conditions import Conditions
from ..models.plan import Plan
from ..models.types import Progress, no_progress
from .effects.base import Effect
from .measurement.comparison import Measured, paired_changes
from .measurement.service import Served, Service
from .measurement.summary import summarise
from .measurement.totals import LapTotals, Totals
from .preparation import Batch, Sampling, Setup, prepare, sampling_of
from .results import ClusterChange, Result
from .streams import Streams
from .world.lap import play_lap
from .world.traffic import arrivals_of

_Played = tuple[Totals, list[dict[str, Any]]]
_DEFAULT_THREADS = 4
"""More only wait for the interpreter's lock."""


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
    return _measure(setup, sampling.threads, progress).result


def compare_worlds(
    plan: Plan, before: Conditions, after: Conditions, sampling: Sampling, effects: Sequence[Effect], progress: Progress
) -> tuple[Result, tuple[ClusterChange, ...]]:
    """Play the same draws in two worlds. Returns the second's result, and each cluster's paired differences."""
    old, new = (
        _measure(prepare(plan, world, sampling, effects), sampling.threads, progress) for world in (before, after)
    )
    return new.result, paired_changes(old, new, plan.scenario.mission.slot_s)


def _measure(setup: Setup, threads: int | None, progress: Progress) -> Measured:
    # Once it has freed a large block, glibc stops returning our temporaries' pages, which saves a third of the time.
    np.empty(30 << 20, dtype=np.uint8)
    with closing(_played_chunks(setup, threads or min(_DEFAULT_THREADS, os.cpu_count() or 1), progress)) as chunks:
        totals, trace = next(chunks)  # The first chunk holds the first trial, which is the one that is traced.
        for more, _ in chunks:
            totals = totals.merged(more)
    return Measured(summarise(setup, totals, trace), totals)


def _played_chunks(setup: Setup, threads: int, progress: Progress) -> Generator[_Played, None, None]:
    """Yield the chunks in order, while the threads play a few ahead."""
    running: deque[tuple[int, Future[_Played]]] = deque()
    cancelled = threading.Event()

    def oldest() -> _Played:
        done, future = running.popleft()
        played = future.result()
        progress("Simulating", done, setup.trials)
        return played

    progress("Simulating", 0, setup.trials)
    with ThreadPoolExecutor(threads) as pool:
        try:
            for batches in setup.chunks():
                running.append((batches[0].trials.stop, pool.submit(_play_chunk, setup, batches, cancelled)))
                if len(running) > threads + 1:
                    yield oldest()
            while running:
                yield oldest()
        finally:
            cancelled.set()


def _play_chunk(setup: Setup, batches: list[Batch], cancelled: threading.Event) -> _Played:
    """Play all the laps of some trials."""
    services = [Service(setup, cluster, batches[0].trials) for cluster in range(len(setup.sources))]
    scenario = setup.plan.scenario
    arrivals = arrivals_of(scenario, setup.conditions.traffic, len(batches[0].trials))
    trace: list[dict[str, Any]] = []

    def play(batch: Batch) -> LapTotals:
        if cancelled.is_set():
            raise CancelledError
        streams = Streams(setup.seed, batch.key)
        ledger = play_lap(setup, batch, streams)
        trace.extend(ledger.trace.events)
        for service, outcomes, arriving in zip_longest(services, ledger.outcomes, arrivals):
            served = Served.in_every_lap(outcomes, batch, scenario.mission.slot_count)
            service.add(batch, served, arriving.draw(batch.laps, streams) if arriving else None)
        return ledger.totals()

    with np.errstate(over="ignore", invalid="ignore"):  # The summary refuses a plan that overflows.
        laps = reduce(operator.add, map(play, batches))
    return Totals(laps, tuple(service.totals() for service in services)), trace
