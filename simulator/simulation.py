"""Playing a whole simulation: chunks of trials, added up in a fixed order."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial, reduce
from itertools import accumulate, islice, starmap, zip_longest
from typing import Any

import numpy as np

from ..models.aggregates import Aggregate
from ..models.conditions import Conditions
from ..models.errors import InputError, require, suggest
from ..models.plans.plan import Plan
from ..models.support.parallel import in_parallel
from ..models.support.types import Progress, no_progress
from .closed_loop import batches_of_trials, laps_by_policy
from .effects.base import Effect
from .long_run import is_a_long_run, long_run_jobs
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
    was made for, or else 0.95. The result depends on the seed, and never on ``threads``, the number of cores.
    """
    sampling = sampling_of(trials, laps, seed, tolerance, threads)
    require(plan, Plan, "plan", "plan() or load_plan()")
    plan = plan.for_sites(min_sites)
    conditions = plan.made_for.world if conditions is None else conditions
    require(conditions, Conditions, "conditions", "load_conditions()")
    setup = prepare(plan, conditions.with_aggregate(aggregate), sampling, effects, policy_of(policy, conditions))
    return measure(setup, sampling.threads, progress).result


def policy_of(policy: Policy | str | None, conditions: Conditions) -> Policy | None:
    """Return the policy that is given, or named; None for following the plan."""
    if policy is None:
        return None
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


def measure(setup: Setup, cores: int | None, progress: Progress) -> Measured:
    """Play all of a simulation, and keep its totals beside its result."""
    # Once it has freed a large block, glibc stops returning our temporaries' pages, which saves a third of the time.
    np.empty(30 << 20, dtype=np.uint8)
    with np.errstate(over="ignore", invalid="ignore"):  # The summary refuses a plan that overflows.
        return _by_policy(setup, progress) if setup.policy else _by_plan(setup, cores, progress)


def _by_plan(setup: Setup, cores: int | None, progress: Progress) -> Measured:
    """The long run and the chunks are jobs for the cores. A user's effect may keep records, so it stays here."""
    progress("Simulating", 0, setup.trials)
    setup.outlooks(setup.plan)  # Every job needs them.
    long_run, chunks = long_run_jobs(setup), [batches for stage in setup.stages() for batches in setup.chunks(stage)]
    playing = [partial(_added_up, setup, batches[0].trials, _laps_by_plan(setup, batches)) for batches in chunks]
    jobs: list[Callable[[], Any]] = [*long_run, *playing]
    with closing(in_parallel(jobs, 1 if setup.own_effects else cores)) as coming:
        shares = list(islice(coming, len(long_run)))
        for batches, played in zip(chunks, accumulate(coming, _joined), strict=True):
            done = batches[0].trials.stop
            progress("Simulating", done, setup.trials)
            if setup.may_stop and done in setup.looks and is_clear(replace(setup, trials=done), played[0]):
                break
    setup, (totals, trace) = replace(setup, trials=done), played
    if shares:
        totals = totals._replace(sites=replace(totals.sites, passing=reduce(operator.add, shares)))
    return Measured(summarise(setup, totals, trace, judges_sites=bool(shares) or is_a_long_run(setup)), totals)


def _by_policy(setup: Setup, progress: Progress) -> Measured:
    """A policy may keep records too, as `Replan` does of its plans."""

    def reported(trials: range) -> Iterator[_Lap]:
        for number, lap in enumerate(laps_by_policy(setup, trials), start=1):
            progress("Simulating", trials.start * setup.laps + number * len(trials), setup.trials * setup.laps)
            yield lap

    progress("Simulating", 0, setup.trials * setup.laps)
    totals, trace = reduce(_joined, (_added_up(setup, each, reported(each)) for each in batches_of_trials(setup)))
    return Measured(summarise(setup, totals, trace, judges_sites=is_a_long_run(setup)), totals)


def _joined(earlier: _Played, later: _Played) -> _Played:
    """Only the first trial is traced."""
    return earlier[0].merged(later[0]), earlier[1]


def _laps_by_plan(setup: Setup, batches: list[Batch]) -> Iterator[_Lap]:
    arrivals = arrivals_of(setup, len(batches[0].trials))
    for batch in batches:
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

    totals, by_site = measured(*next(laps))
    for more, more_by_site in starmap(measured, laps):
        totals, by_site = totals + more, by_site + more_by_site
    return Totals(totals, tuple(service.totals() for service in services), site_totals(setup, by_site)), trace
