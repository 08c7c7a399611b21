"""Playing a policy: one trial at a time, since each may fly another way."""

import copy
import operator
import traceback
from collections.abc import Generator
from functools import reduce
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ..models.errors import AircompError, InputError, require
from ..models.plans.plan import Plan
from ..models.support.types import Progress
from .measurement.ledger import Ledger
from .measurement.service import Served, Service
from .measurement.sites import site_totals
from .measurement.totals import LapTotals, SiteSums, Totals
from .policies.base import Observation
from .preparation import Setup
from .streams import Streams
from .world.orders import CheckedOrder, checked_orders
from .world.traffic import arrivals_of
from .world.trial import Trial


class _Operator:
    """One trial, and its copy of the policy."""

    def __init__(self, setup: Setup, number: int) -> None:
        assert setup.policy is not None
        self.trial, self._plan, self._name = Trial(setup, number), setup.plan, setup.policy.name
        try:
            self._policy = policy = copy.deepcopy(setup.policy)
            policy.plan, policy.rng = setup.plan, self.trial.streams("policy")
            policy.conditions = setup.conditions.as_statistics(len(setup.sources))
            policy.start()
        except Exception as error:
            raise self._blame("at its start", error) from error

    def play_lap(self, number: int) -> Ledger:
        lap = self.trial.lap(number)
        try:
            seen = next(lap)
            while True:
                seen = lap.send(self._orders(seen))
        except StopIteration as end:
            ledger: Ledger = end.value
            return ledger

    def _orders(self, seen: Observation) -> list[CheckedOrder]:
        try:
            orders = checked_orders(self._policy.decide(seen), self._plan.scenario)
            if self._policy.plan is not self._plan:
                self._adopt(self._policy.plan)
        except Exception as error:
            raise self._blame(f"in slot {seen.slot} of lap {seen.lap}", error) from error
        return orders

    def _adopt(self, plan: Plan) -> None:
        require(plan, Plan, "self.plan", "plan() or load_plan()")
        sizes = ([cluster.size for cluster in each.scenario.clusters] for each in (plan, self._plan))
        if plan.positions_m.shape != self._plan.positions_m.shape or operator.ne(*sizes):
            raise InputError("self.plan: has other slots, UAVs or clusters than the mission; plan for the same ones")
        self._plan = plan
        self.trial.staffing.adopt(plan)

    def _blame(self, when: str, error: Exception) -> InputError:
        """Return an error that says where a policy went wrong."""
        what = str(error)
        if not isinstance(error, AircompError):
            line = traceback.extract_tb(error.__traceback__)[-1]
            what = f"raised {type(error).__name__}: {error} ({Path(line.filename).name}, line {line.lineno})"
        return InputError(f"policy {self._name}, {when}: {what}")


def played_by_policy(setup: Setup, progress: Progress) -> Generator[tuple[Totals, list[dict[str, Any]]], None, None]:
    """Yield the totals and the trace of each chunk. Requests are drawn as for a plan, so the two can be paired."""
    scenario, laps_done = setup.plan.scenario, 0
    for batches in setup.chunks():
        trials = batches[0].trials
        services = [Service(setup, cluster, trials) for cluster in range(len(scenario.clusters))]
        arrivals = arrivals_of(scenario, setup.conditions.traffic, len(trials))
        operators: dict[int, _Operator] = {}
        totals: LapTotals | None = None
        by_site: dict[int, SiteSums] = {}
        trace: list[dict[str, Any]] = []
        for batch in batches:
            requests = [arriving.draw(batch.laps, Streams(setup.seed, batch.key)) for arriving in arrivals]
            outcomes: list[list[tuple[int, int, bool, bool]]] = [[] for _ in services]
            for row, number in enumerate(trials):
                playing = operators.pop(number, None) or _Operator(setup, number)
                playing.trial.expect([times[trial == row] for trial, times in requests])
                for lap in batch.laps:
                    progress("Simulating", laps_done, setup.trials * setup.laps)
                    ledger, start = playing.play_lap(lap), lap * scenario.mission.slot_count
                    totals = totals + ledger.totals() if totals else ledger.totals()
                    laps_done = laps_done + 1
                    by_site[number] = by_site[number] + ledger.by_site if number in by_site else ledger.by_site
                    trace += ledger.trace.events
                    for kept, new in zip(outcomes, ledger.outcomes, strict=True):
                        kept += [(row, start + slot, received[0], delivered[0]) for slot, received, delivered in new]
                if batch is not batches[-1]:
                    operators[number] = playing
            for service, kept, asked in zip_longest(services, outcomes, requests):
                service.add(batch, Served.one_by_one(kept, len(trials)), asked)
        assert totals is not None
        sites = reduce(operator.add, (site_totals(setup, sums) for sums in by_site.values()))
        yield Totals(totals, tuple(service.totals() for service in services), sites), trace
