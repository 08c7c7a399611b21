"""Playing a plan: chunks of trials on threads, added up in a fixed order."""

import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing
from itertools import zip_longest
from typing import Any

import numpy as np

from ..models.conditions import Conditions
from ..models.errors import InputError, require, suggest
from ..models.plans.plan import Plan
from ..models.support.cores import usable_cores
from ..models.support.types import Progress, no_progress
from .closed_loop import played_by_policy
from .effects.base import Effect
from .measurement.comparison import Measured
from .measurement.ledger import Ledger
from .measurement.service import Served, Service
from .measurement.sites import site_totals
from .measurement.summary import summarise
from .measurement.totals import LapTotals, SiteSums, Totals
from .policies.base import Policy
from .policies.on_demand import OnDemand
from .preparation import Batch, Setup, prepare, sampling_of
from .results import Result
from .streams import Streams
from .world.lap import play_lap
from .world.traffic import arrivals_of

_Played = tuple[Totals, list[dict[str, Any]]]
POLICY_NAMES = ("plan", "on-demand", "replan")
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
    policy: Policy | str = "plan",
    threads: int | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Play a plan with sampled signals, and measure it. Without ``conditions``, in the paper's world.

    By default there is one lap, or 100 with traffic, and enough trials for 10,000 laps in all, or for a large
    plan, as many as its verdict needs.
    ``effects`` adds the caller's own. ``policy`` is "plan", "on-demand" or a `Policy`; under the last two, the defaults
    are 20 trials, and 10 laps with traffic. The result depends on the seed, and never on ``threads``.
    """
    sampling = sampling_of(trials, laps, seed, tolerance, threads)
    conditions = conditions or Conditions()
    require(conditions, Conditions, "conditions", "load_conditions()")
    setup = prepare(plan, conditions, sampling, effects, policy_of(policy, conditions))
    return measure(setup, sampling.threads, progress).result


def policy_of(policy: Policy | str, conditions: Conditions) -> Policy | None:
    """Return the policy that is given, or named; None for following the plan."""
    if policy == "replan":
        raise InputError("policy: replan needs the planner; pass aircomp.studies.Replan()")
    if isinstance(policy, str):
        if policy not in POLICY_NAMES:
            raise InputError(f"policy: there is no {policy!r}; {suggest(policy, POLICY_NAMES)}")
        if policy == OnDemand.name and conditions.traffic is None:
            raise InputError("policy: on-demand serves requests; give conditions that have a [traffic] table")
        return OnDemand() if policy == OnDemand.name else None
    require(policy, Policy, "policy", "an instance of your subclass")
    return policy


def measure(setup: Setup, threads: int | None, progress: Progress) -> Measured:
    """Play all of a simulation, and keep its totals beside its result."""
    # Once it has freed a large block, glibc stops returning our temporaries' pages, which saves a third of the time.
    np.empty(30 << 20, dtype=np.uint8)
    threads = threads or min(_DEFAULT_THREADS, usable_cores())
    played = played_by_policy(setup, progress) if setup.policy else _played_chunks(setup, threads, progress)
    with closing(played) as chunks, np.errstate(over="ignore", invalid="ignore"):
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
    setup.outlooks(setup.plan)  # Once, before the threads ask for them.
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

    def play(batch: Batch) -> tuple[LapTotals, SiteSums]:
        if cancelled.is_set():
            raise CancelledError
        streams = Streams(setup.seed, batch.key)
        ledger = play_lap(setup, batch, streams, Ledger(setup, batch))
        trace.extend(ledger.trace.events)
        for service, outcomes, arriving in zip_longest(services, ledger.outcomes, arrivals):
            served = Served.in_every_lap(outcomes, batch, scenario.mission.slot_count)
            service.add(batch, served, arriving.draw(batch.laps, streams) if arriving else None)
        return ledger.totals(), ledger.by_site

    with np.errstate(over="ignore", invalid="ignore"):  # The summary refuses a plan that overflows.
        laps, by_site = play(batches[0])
        for more_laps, more_by_site in map(play, batches[1:]):
            laps, by_site = laps + more_laps, by_site + more_by_site
        sites = site_totals(setup, by_site)
    return Totals(laps, tuple(service.totals() for service in services), sites), trace
