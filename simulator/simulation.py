"""Playing a whole simulation: chunks of trials, added up in a fixed order."""

import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import starmap, zip_longest
from typing import Any

import numpy as np

from ..models.aggregates import Aggregate
from ..models.conditions import Conditions
from ..models.errors import InputError, require, suggest
from ..models.plans.plan import Plan
from ..models.support.cores import usable_cores
from ..models.support.types import Progress, no_progress
from .closed_loop import batches_of_trials, laps_by_policy
from .effects.base import Effect
from .long_run import holding_in_the_long_run, is_a_long_run, needs_a_long_run
from .measurement.comparison import Measured
from .measurement.ledger import Ledger
from .measurement.service import Service
from .measurement.sites import site_totals
from .measurement.summary import is_clear, summarise
from .measurement.totals import LapTotals, SiteSums, Totals
from .policies.base import Policy
from .policies.on_demand import OnDemand
from .preparation import Batch, Setup, prepare, sampling_of
from .results import Result
from .streams import Streams
from .world.lap import play_lap
from .world.traffic import Requests, arrivals_of

_Lap = tuple[Ledger, list[Requests]]
"""The record of a batch of laps, and each cluster's requests in them."""
_Played = tuple[Totals, list[dict[str, Any]]]
POLICY_NAMES = ("plan", "on-demand", "replan")
_DEFAULT_THREADS = 4
"""More threads would only wait for the interpreter's lock."""


def simulate(
    plan: Plan,
    conditions: Conditions | None = None,
    *,
    trials: int | None = None,
    laps: int | None = None,
    seed: int = 0,
    tolerance: float = 0.1,
    effects: Sequence[Effect] = (),
    aggregate: Aggregate | None = None,
    policy: Policy | str = "plan",
    min_sites: float | None = None,
    threads: int | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Play a plan with sampled signals, and measure it. Without ``conditions``, in those it was made for.

    By default there is one lap, or 100 with traffic, and enough trials for 10,000 laps in all; a large plan
    stops sooner if its verdict is clear.
    ``effects`` adds the caller's own effects to those of the conditions, and ``aggregate`` is their own function.
    ``policy`` is "plan", "on-demand" or a `Policy`; under the last two, the defaults are 20 trials, and 10 laps with
    traffic. Where gains are in doubt, the plan must hold on ``min_sites`` of the sites: by default the share that it
    was made for, or else 0.95. The result depends on the seed, and never on ``threads``.
    """
    sampling = sampling_of(trials, laps, seed, tolerance, threads)
    require(plan, Plan, "plan", "plan() or load_plan()")
    plan = plan.for_sites(min_sites)
    conditions = plan.made_for.world if conditions is None else conditions
    require(conditions, Conditions, "conditions", "load_conditions()")
    setup = prepare(plan, conditions.with_aggregate(aggregate), sampling, effects, policy_of(policy, conditions))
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
    totals: Totals | None = None
    trace: list[dict[str, Any]] = []
    with np.errstate(over="ignore", invalid="ignore"):
        for stage in setup.stages():
            played = (
                _played_by_policy(setup, progress) if setup.policy else _played_chunks(setup, stage, threads, progress)
            )
            with closing(played) as chunks:
                for more, events in chunks:  # Only the first trial is traced.
                    totals, trace = totals.merged(more) if totals else more, trace or events
            assert totals is not None
            if setup.may_stop and stage.stop < setup.trials and is_clear(replace(setup, trials=stage.stop), totals):
                setup = replace(setup, trials=stage.stop)
                break
        assert totals is not None
        if flies_on := needs_a_long_run(setup):
            totals = totals._replace(sites=replace(totals.sites, passing=holding_in_the_long_run(setup, progress)))
    return Measured(summarise(setup, totals, trace, judges_sites=flies_on or is_a_long_run(setup)), totals)


def _played_chunks(setup: Setup, stage: range, threads: int, progress: Progress) -> Generator[_Played, None, None]:
    """Yield the chunks in order, while the threads play a few ahead."""
    running: deque[tuple[int, Future[_Played]]] = deque()
    cancelled = threading.Event()

    def oldest() -> _Played:
        done, future = running.popleft()
        played = future.result()
        progress("Simulating", done, setup.trials)
        return played

    progress("Simulating", stage.start, setup.trials)
    setup.outlooks(setup.plan)  # Fill the cache of outlooks before the threads ask for them.
    with ThreadPoolExecutor(threads) as pool:
        try:
            for batches in setup.chunks(stage):
                trials, laps = batches[0].trials, _laps_by_plan(setup, batches, cancelled)
                running.append((trials.stop, pool.submit(_added_up, setup, trials, laps)))
                if len(running) > threads + 1:
                    yield oldest()
            while running:
                yield oldest()
        finally:
            cancelled.set()


def _played_by_policy(setup: Setup, progress: Progress) -> Generator[_Played, None, None]:
    """Yield the batches of trials in order, on one thread: a policy is Python code, so more would gain nothing."""

    def reported(trials: range) -> Iterator[_Lap]:
        for number, lap in enumerate(laps_by_policy(setup, trials), start=1):
            progress("Simulating", trials.start * setup.laps + number * len(trials), setup.trials * setup.laps)
            yield lap

    progress("Simulating", 0, setup.trials * setup.laps)
    for trials in batches_of_trials(setup):
        yield _added_up(setup, trials, reported(trials))


def _laps_by_plan(setup: Setup, batches: list[Batch], cancelled: threading.Event) -> Iterator[_Lap]:
    arrivals = arrivals_of(setup, len(batches[0].trials))
    for batch in batches:
        if cancelled.is_set():
            raise CancelledError
        requests = [arriving.draw(batch.laps, Streams(setup.seed, batch.key)) for arriving in arrivals]
        ledger = play_lap(setup, batch, Ledger(setup, batch))
        ledger.trace.requested(setup, requests)
        yield ledger, requests


def _added_up(setup: Setup, trials: range, laps: Iterator[_Lap]) -> _Played:
    """Play all the laps of some trials, and return their totals and the events of the trace."""
    services = [Service(setup, cluster, trials) for cluster in range(len(setup.sources))]
    trace: list[dict[str, Any]] = []

    def measured(ledger: Ledger, requests: list[Requests]) -> tuple[LapTotals, SiteSums]:
        trace.extend(ledger.trace.events)
        for service, new in zip_longest(services, requests):
            service.add(ledger, new)
        return ledger.totals(), ledger.by_site

    with np.errstate(over="ignore", invalid="ignore"):  # The summary refuses a plan that overflows.
        totals, by_site = measured(*next(laps))
        for more, more_by_site in starmap(measured, laps):
            totals, by_site = totals + more, by_site + more_by_site
        sites = site_totals(setup, by_site)
    return Totals(totals, tuple(service.totals() for service in services), sites), trace
