"""The record of one batch: the actors report what happens, and the ledger measures it."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ...models.clusters import target_of
from ...models.support.types import Array
from ..effects.base import Craft
from ..preparation import Batch, Setup
from ..samples import by_sample, pick, spread
from ..world.flights import FlightLog
from ..world.signals import Reception
from ..world.tasks import Task
from ..world.trespass import Breaches
from .radios import RadioMeter
from .totals import ClusterTotals, LapTotals, LinkTotals, SiteSums, Spread, Sums, UavTotals, by_group
from .trace import Recorder
from .values import ValueMeter

ROUNDING = 1 + 1e-4
"""A link planned exactly on its target must not count as an outage through single precision."""


class Outcome(NamedTuple):
    """What became of one task. Arrays are ``[sample]`` over the whole batch, and False where it had no such task."""

    slot: int
    cluster: int
    received: Array
    delivered: Array


class Ledger:
    """Keeps sums by row, and single samples only where queues and gaps will need them."""

    def __init__(self, setup: Setup, batch: Batch) -> None:
        scenario, rows = setup.plan.scenario, len(setup.row_clusters)
        clusters, uavs = len(scenario.clusters), scenario.fleet.count
        self.trace = Recorder(setup, batch)
        self.radios = RadioMeter(setup)
        self.outcomes: list[Outcome] = []
        self._sites = len(batch.trials) if setup.conditions.channel.has_shadows else 0
        self.by_site = SiteSums(*np.zeros((3, rows, self._sites)))
        self._setup, self.batch = setup, batch
        self._played, self._delivered = np.zeros((2, rows), dtype=int)
        self._errors, self._errors_in_events = (Sums(*np.zeros((3, rows))) for _ in range(2))
        self._parts = np.zeros((rows, 3))
        self._lap_errors, self._lap_tasks, self._lap_flaws = np.zeros((3, clusters, batch.samples))
        self._values = ValueMeter(setup, batch)
        self._spent_w, self._empty, self._most_spent_w = np.zeros((3, clusters))
        self._nearest_m, self._nearest_on_the_way_m = np.full((2, uavs), np.inf)
        self._too_close, self._propulsion_j, self._late_s = np.zeros((3, uavs))
        self._ran_out = np.zeros(uavs, dtype=bool)
        self._breaches = np.zeros((uavs, len(scenario.zones)))
        self._strayed_m = np.zeros(uavs)
        self._refusals: Counter[str] = Counter()

    def heard(self, task: Task, craft: Craft, heard: Reception) -> None:
        """Note whether a task was received, and whether its MSE given its slot's channel met the target."""
        setup, count = self._setup, self.batch.samples
        received = pick(craft.working, task.samples)
        received = received if len(received) == len(task.samples) else received.repeat(len(task.samples))
        given_channel = setup.sources[task.cluster].mse_given_channel(heard.alignment, heard.disturbance, heard.blocks)
        on_target = given_channel <= target_of(setup.plan.scenario.clusters[task.cluster]) * ROUNDING
        flags = (spread(each, task.samples, count) for each in (received, received & on_target))
        self.outcomes.append(Outcome(task.slot, task.cluster, *flags))
        if setup.is_measured:
            error = self._measure(task, craft, heard, received, given_channel)
            self._played[task.row] += len(received)
            self._delivered[task.row] += np.count_nonzero(self.outcomes[-1].delivered)
            self.trace.heard(task, craft, heard.eta, error, given_channel, on_target)
        else:
            self._add_to_lap(task, given_channel * received, received, heard.flaws)

    def _add_to_lap(self, task: Task, error: Array, received: Array, flaws: Array | float = 0.0) -> None:
        samples = task.samples if len(received) < self.batch.samples else slice(None)
        self._lap_errors[task.cluster, samples] += error
        self._lap_tasks[task.cluster, samples] += received
        self._lap_flaws[task.cluster, samples] += flaws * received

    def by_trial(self) -> Array:
        """Return the summed errors, the tasks received and the devices' summed flaws, each ``[cluster, trial]``.

        Where no symbols are sampled, a task's error is its MSE given its slot's channel.
        """
        by_lap = np.array([self._lap_errors, self._lap_tasks, self._lap_flaws])
        return np.asarray(by_lap.reshape(3, -1, len(self.batch.laps), len(self.batch.trials)).sum(axis=2))

    def _measure(self, task: Task, craft: Craft, heard: Reception, received: Array, given_channel: Array) -> Array:
        """Hold a UAV's estimate against the true mean. Returns the squared error of each of the task's samples."""
        setup, row, source = self._setup, task.row, self._setup.sources[task.cluster]
        wanted, interference, noise = heard.parts
        truth, total = heard.draw.symbols.sum(axis=0), wanted + interference + noise
        errors = source.squared(np.array([total - truth, wanted - truth, interference, noise]))
        errors = by_sample(errors.astype(float), setup.symbols) / source.norm
        count = int(np.count_nonzero(received))
        errors = errors if count == len(received) else errors * received
        error = errors[0]

        self._parts[row] += errors[1:].sum(axis=1)
        self._add_to_lap(task, error, received)
        _note(self._errors, row, count, error)
        if self._sites:
            self.by_site.errors[row] += self._over_laps(error, task)
            self.by_site.given_channel[row] += self._over_laps(given_channel * received, task)
            self.by_site.received[row] += self._over_laps(received, task)
        if events := setup.conditions.events:
            time_s = pick(craft.time_s, task.samples)
            troubled = np.any([event.covers(time_s) for event in events], axis=0) & received
            _note(self._errors_in_events, row, troubled.sum(), error[troubled])
        if setup.wants_values:
            self._values.heard(task, heard, total, received)
        return np.asarray(error)

    def _over_laps(self, values: Array, task: Task) -> Array:
        return np.asarray(spread(values, task.samples, self.batch.samples).reshape(-1, self._sites).sum(axis=0))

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
        self._breaches[breaches.uav] += breaches.inside.mean(axis=1) * self.batch.samples
        self.strayed(breaches.uav, breaches.strayed_m)
        self.trace.trespassed(breaches, time_s)

    def spent(self, cluster: int, spent_w: Array, empty: Array) -> None:
        """Note a cluster's accounts at the end of the lap."""
        self._spent_w[cluster], self._empty[cluster] = spent_w.mean(), empty.mean()
        self._most_spent_w[cluster] = spent_w.max()

    def flew(self, log: FlightLog) -> None:
        self._propulsion_j, self._late_s, self._ran_out = log

    def refused(self, trial: int, slot: int, uav: int, cluster: int | None, reason: str) -> None:
        self._refusals[reason] += 1
        if trial == 0:
            mission = self._setup.plan.scenario.mission
            time_s = (self.batch.laps[0] * self._setup.plan.scenario.period_slots + slot) * mission.slot_s
            self.trace.note("refused", slot, time_s, uav=uav, cluster=cluster, reason=reason)

    def totals(self) -> LapTotals:
        samples, trials = self.batch.samples, np.tile(self.batch.trials, len(self.batch.laps))
        errors, tasks = self._lap_errors, self._lap_tasks
        return LapTotals(
            LinkTotals(self._errors, self._errors_in_events, self._parts, self._played, self._delivered),
            ClusterTotals(
                by_lap=Spread.of(errors, tasks),
                group_errors=np.array([by_group(trials, row) for row in errors]),
                group_tasks=np.array([by_group(trials, row) for row in tasks]),
                values=self._values.totals,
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
            self.radios.totals,
            self._refusals,
        )


def _note(sums: Sums, row: int, count: int, values: Array) -> None:
    sums.count[row] += count
    sums.total[row] += values.sum()
    sums.squares[row] += (values**2).sum()
