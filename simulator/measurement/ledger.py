"""The record of one batch: the actors report what happens, and the ledger measures it."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ...models.support.types import Array
from ..effects.base import Craft
from ..preparation import Batch, Setup
from ..streams import by_sample, power
from ..world.dispatch import Task
from ..world.medium import Reception
from ..world.routes import FlightLog
from ..world.trespass import Breaches
from .totals import ClusterTotals, LapTotals, LinkTotals, SiteSums, Spread, Sums, UavTotals, by_group
from .trace import Recorder

ROUNDING = 1 + 1e-4
"""A link planned exactly on its target must not count as an outage through single precision."""


class Outcome(NamedTuple):
    """What became of one task, ``[sample]``."""

    slot: int
    received: Array
    delivered: Array


class Ledger:
    """Keeps sums by row, and single samples only where queues and gaps will need them."""

    def __init__(self, setup: Setup, batch: Batch) -> None:
        scenario, rows = setup.plan.scenario, len(setup.row_clusters)
        clusters, uavs = len(scenario.clusters), scenario.fleet.count
        self.trace = Recorder(setup, batch)
        self.outcomes: list[list[Outcome]] = [[] for _ in scenario.clusters]
        self._sites = len(batch.trials) if setup.conditions.channel.is_by_place else 0
        self.by_site = SiteSums(*np.zeros((3, rows, self._sites)))
        self._setup, self._batch = setup, batch
        self._played, self._delivered = np.zeros((2, rows), dtype=int)
        self._errors, self._errors_in_events = (Sums(*np.zeros((3, rows))) for _ in range(2))
        self._parts = np.zeros((rows, 3))
        self._lap_errors, self._lap_tasks = np.zeros((2, clusters, batch.samples))
        self._value_errors, self._value_error_squares = np.zeros((2, clusters))
        self._spent_w, self._empty, self._most_spent_w = np.zeros((3, clusters))
        self._nearest_m, self._nearest_on_the_way_m = np.full((2, uavs), np.inf)
        self._too_close, self._propulsion_j, self._late_s = np.zeros((3, uavs))
        self._ran_out = np.zeros(uavs, dtype=bool)
        self._breaches = np.zeros((uavs, len(scenario.zones)))
        self._strayed_m = np.zeros(uavs)
        self._refusals: Counter[str] = Counter()

    def moved(self, craft: Craft) -> None:
        self.trace.moved(craft)

    def sent(self, task: Task, time_s: Array, sent_w: Array, empty: Array) -> None:
        self.trace.sent(task.link, time_s, sent_w, empty)

    def heard(self, task: Task, craft: Craft, heard: Reception) -> None:
        """Hold a UAV's estimate against the true mean."""
        setup, row, link, working, samples = self._setup, task.number, task.link, craft.working, self._batch.samples
        cluster = setup.plan.scenario.clusters[link.cluster]
        source = setup.sources[link.cluster]
        truth = heard.draw.symbols.sum(axis=0)
        total = heard.wanted + heard.interference + heard.noise
        errors = power(np.stack([total - truth, heard.wanted - truth, heard.interference, heard.noise]))
        errors = by_sample(errors.astype(float), samples) / cluster.size**2
        errors = errors if working.all() else errors * working
        given_channel = by_sample(source.mse_given_channel(heard.alignment, heard.disturbance), samples)
        on_target = given_channel <= cluster.mse_target * ROUNDING

        received = working if len(working) == samples else working.repeat(samples)
        outcome = Outcome(craft.slot, received, received & on_target)
        self.outcomes[link.cluster].append(outcome)
        self._played[row] += len(received)
        self._delivered[row] += np.count_nonzero(outcome.delivered)
        self._parts[row] += errors[1:].sum(axis=1)
        self._lap_errors[link.cluster] += errors[0]
        self._lap_tasks[link.cluster] += working
        _note(self._errors, row, int(received.sum()), errors[0])
        if self._sites:
            self.by_site.errors[row] += self._over_laps(errors[0])
            self.by_site.given_channel[row] += self._over_laps(given_channel * working)
            self.by_site.received[row] += self._over_laps(received)
        if events := setup.conditions.events:
            troubled = np.any([event.covers(craft.time_s) for event in events], axis=0) & working
            _note(self._errors_in_events, row, troubled.sum(), errors[0][troubled])
        if setup.wants_values:
            value_error = source.value_error(heard.draw, total) * working
            self._value_errors[link.cluster] += value_error.sum() / setup.symbols
            self._value_error_squares[link.cluster] += (value_error**2).sum() / setup.symbols
        self.trace.heard(link, craft, heard.eta, errors[0], given_channel, on_target)

    def _over_laps(self, by_sample: Array) -> Array:
        return np.asarray(np.broadcast_to(by_sample, self._batch.samples).reshape(-1, self._sites).sum(axis=0))

    def passed(self, slot: int, time_s: Array, apart_m: Array, too_close: Array) -> None:
        """Note how near each UAV's nearest neighbour was, ``[sample, uav]``."""
        self._nearest_m = np.minimum(self._nearest_m, apart_m.min(axis=0))
        self._too_close += too_close.mean(axis=0)
        self.trace.passed(slot, time_s, apart_m, too_close)

    def came_within(self, distance_m: Array) -> None:
        """Note each UAV's least distance to another over the lap, between the slots too."""
        self._nearest_on_the_way_m = distance_m

    def strayed(self, uav: int, distance_m: float) -> None:
        self._strayed_m[uav] = max(self._strayed_m[uav], distance_m)

    def trespassed(self, breaches: Breaches, time_s: Array) -> None:
        self._breaches[breaches.uav] += breaches.inside.mean(axis=1) * self._batch.samples
        self.strayed(breaches.uav, breaches.strayed_m)
        self.trace.trespassed(breaches, time_s)

    def spent(self, cluster: int, spent_w: Array, empty: Array) -> None:
        """Note a cluster's accounts at the end of the lap."""
        self._spent_w[cluster], self._empty[cluster] = spent_w.mean(), empty.mean()
        self._most_spent_w[cluster] = spent_w.max()

    def flew(self, log: FlightLog) -> None:
        self._propulsion_j, self._late_s, self._ran_out = log

    def refused(self, slot: int, time_s: float, uav: int, cluster: int | None, reason: str) -> None:
        self._refusals[reason] += 1
        self.trace.note("refused", slot, time_s, uav=uav, cluster=cluster, reason=reason)

    def totals(self) -> LapTotals:
        samples, trials = self._batch.samples, np.tile(self._batch.trials, len(self._batch.laps))
        errors, tasks = self._lap_errors, self._lap_tasks
        return LapTotals(
            LinkTotals(self._errors, self._errors_in_events, self._parts, self._played, self._delivered),
            ClusterTotals(
                by_lap=Spread.of(errors, tasks),
                group_errors=np.array([by_group(trials, row) for row in errors]),
                group_tasks=np.array([by_group(trials, row) for row in tasks]),
                value_errors=self._value_errors,
                value_error_squares=self._value_error_squares,
                spent_w=self._spent_w * samples,
                empty=self._empty * samples,
                most_spent_w=self._most_spent_w,
            ),
            UavTotals(
                self._propulsion_j * samples,
                self._too_close * samples,
                self._nearest_m,
                self._nearest_on_the_way_m,
                self._late_s,
                self._ran_out,
                self._breaches,
                self._strayed_m,
            ),
            self._refusals,
        )


def _note(sums: Sums, row: int, count: int, values: Array) -> None:
    sums.count[row] += count
    sums.total[row] += values.sum()
    sums.squares[row] += (values**2).sum()
