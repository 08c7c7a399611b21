"""Serving requests as they come. docs/policies.md gives the rule, and what it achieves."""

import bisect
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...models.clusters import budget_of, target_of
from ...models.flight.energy import battery_j
from ...models.plans.delay import access_delays_s
from ...models.support.points import as_complex
from ...models.support.types import Array
from .base import Observation, Order, Policy
from .navigation import Navigator, laps_of

_HEAVY = 0.6
"""From this load on the plan, its lap does better than chasing requests, which serves each from further away."""
_PRIOR_LAPS = 2
"""The stated rate of requests counts as much as this many laps of watching them."""
_OVERHEAD = 0.1
"""Within so many altitudes of a cluster's centre, no nearer place is worth the wait."""
_MIDDLE_STEPS = 40
"""They find the middle of some clusters to a few per cent of their spread."""
_RETRY_S = 20.0
"""A cluster that cannot be served even from overhead is left alone for so long."""


class OnDemand(Policy):
    """Under light load it chases requests; under heavy load it flies the plan, and adds what tasks it can afford."""

    name = "on-demand"

    def start(self) -> None:
        scenario, traffic = self.plan.scenario, self.conditions.traffic
        assert traffic is not None
        self._lap_s, self._stated_rate = scenario.period_s, 1 / (traffic.interval_s or np.inf)
        self._slot_s = scenario.mission.slot_s
        self._navigator = Navigator(self.plan, self.conditions.flight)
        self._laps = laps_of(self.plan)
        self._centres = [
            self._navigator.outside(complex(as_complex(cluster.xy_m).mean())) for cluster in scenario.clusters
        ]
        self._overhead_m = _OVERHEAD * scenario.fleet.altitude_m
        # A chase would neither end at the bases, nor be sure to last on the battery.
        self._may_roam = not scenario.fleet.bases_m and battery_j(scenario.fleet, self.conditions.flight) == np.inf
        self._tries, self._shunned_until_s = np.zeros((2, len(scenario.clusters))).tolist()
        self._planned: dict[int, dict[int, int]] = defaultdict(dict)
        for link in self.plan.links:
            self._planned[link.slot][link.uav] = link.cluster
        self._reserves = [self._reserve(index) for index in range(len(scenario.clusters))]
        self._homes_by_fleet: dict[tuple[int, ...], list[complex]] = {}
        self._devices_up: tuple[Array, ...] = ()
        self._errands: dict[int, int] = {}
        self._chasing, self._waited_s = False, 0.0
        self._planned_wait_s = access_delays_s(self.plan).mean.mean()

    def decide(self, seen: Observation) -> list[Order]:
        self._navigator.look(seen)
        if seen.devices_up is not self._devices_up:  # Each silent device adds 1 / K^2 to the MSE.
            self._devices_up, clusters = seen.devices_up, self.plan.scenario.clusters
            silent = [(~up).sum() for up in seen.devices_up]
            self._servable = [bool(n < target_of(c) * c.size**2) for n, c in zip(silent, clusters, strict=True)]
        if seen.slot == 0:
            self._chasing = self._should_chase(seen)
        queues = seen.queues.tolist()
        waiting = [cluster for cluster, count in enumerate(queues) if count and self._servable[cluster]]
        if waiting:
            self._waited_s += sum(queues[cluster] for cluster in waiting) * self._slot_s
            waiting.sort(key=seen.waits_s.tolist().__getitem__, reverse=True)
        tasks, places = (self._chase if self._chasing else self._fly_the_plan)(seen, waiting)
        for cluster in tasks.values():
            self._tries[cluster] += 1
        return [Order(place, tasks.get(uav)) for uav, place in enumerate(places)]

    def _tasks_expected(self, seen: Observation, cluster: int, *, waiting: bool = True) -> float:
        """Return how many tasks a cluster will still need in this lap, with those that outages make it repeat."""
        queue, deliveries, prior_s = int(seen.queues[cluster]), int(seen.deliveries[cluster]), _PRIOR_LAPS * self._lap_s
        rate = (self._stated_rate * prior_s + deliveries + queue) / (prior_s + seen.time_s)
        requests = queue * waiting + rate * ((seen.lap + 1) * self._lap_s - seen.time_s)
        return float(requests * (self._tries[cluster] + 1) / (deliveries + 1))

    def _should_chase(self, seen: Observation) -> bool:
        """Decide for a whole lap, while budgets are full. Chasing ends for good once its waits exceed the plan's."""
        requests = (seen.deliveries + seen.queues).sum()
        if self._chasing and self._waited_s > self._planned_wait_s * requests:
            self._may_roam = False
        expected = [self._tasks_expected(seen, cluster, waiting=False) for cluster in range(len(seen.queues))]
        load = np.multiply(expected, self._servable) / np.maximum(self.plan.task_counts(), 1e-9)
        return self._may_roam and bool(load.max() < _HEAVY)

    def _chase(self, seen: Observation, waiting: list[int]) -> tuple[dict[int, int], list[tuple[float, float]]]:
        """Serve what costs no more than its share of the budget, and fly toward the requests that cost more."""
        waiting = [cluster for cluster in waiting if self._shunned_until_s[cluster] <= seen.time_s]
        tasks: dict[int, int] = {}
        shares_w: dict[int, Array] = {}
        for cluster in waiting:
            uav = self._nearest_idle(seen, tasks, cluster)
            if uav is None:
                break
            alone_overhead = not tasks and self._distance_m(uav, cluster) <= self._overhead_m
            tasks_to_pay = 1 if alone_overhead else self._tasks_expected(seen, cluster)
            shares_w[cluster] = seen.budgets_left_w[cluster] / tasks_to_pay
            if self._affordable(seen, tasks | {uav: cluster}, shares_w):
                tasks[uav] = cluster
            elif alone_overhead:
                self._shunned_until_s[cluster] = min(seen.time_s + _RETRY_S, (seen.lap + 1) * self._lap_s)
        left = [cluster for cluster in waiting if seen.queues[cluster] > (cluster in tasks.values())]
        goals = self._goals(seen, left)
        return tasks, self._navigator.kept_apart([self._navigator.toward(uav, goal) for uav, goal in enumerate(goals)])

    def _goals(self, seen: Observation, waiting: list[int]) -> list[complex]:
        """A UAV keeps to its cluster until that queue is empty. It then takes the longest wait for each metre away."""
        working = [uav for uav, works in enumerate(seen.working.tolist()) if works]
        if not waiting:
            self._errands.clear()
            return self._homes(working)
        self._errands = {uav: to for uav, to in self._errands.items() if uav in working and to in waiting}
        while choices := [
            (seen.waits_s[cluster] / (self._distance_m(uav, cluster) + self._overhead_m), uav, cluster)
            for cluster in waiting
            if cluster not in self._errands.values()
            for uav in working
            if uav not in self._errands
        ]:
            _, uav, self._errands[uav] = max(choices)
        goals = self._homes(working)
        for uav, cluster in self._errands.items():
            goals[uav] = self._centres[cluster]
        return goals

    def _homes(self, working: list[int]) -> list[complex]:
        """Return where each UAV waits: a working one in the middle of its share of the clusters, the others outside."""
        key = tuple(working)
        if key not in self._homes_by_fleet:
            self._homes_by_fleet[key] = _homes(
                np.array(self._centres),
                self._laps,
                working,
                self._navigator,
                self._navigator.apart_m + self._overhead_m,
            )
        return list(self._homes_by_fleet[key])

    def _fly_the_plan(self, seen: Observation, waiting: list[int]) -> tuple[dict[int, int], list[tuple[float, float]]]:
        """Keep each planned task that a request waits for. In other slots, spend what the later ones will not need."""
        tasks = {
            uav: cluster
            for uav, cluster in self._planned.get(seen.slot, {}).items()
            if cluster in waiting and seen.working[uav]
        }
        if not tasks:
            spare_w = {c: seen.budgets_left_w[c] - self._reserves[c].after(seen.slot) for c in waiting}
            for cluster in (cluster for cluster in waiting if spare_w[cluster].min() > 0):
                uav = self._nearest_idle(seen, tasks, cluster)
                if uav is None:
                    break
                if self._affordable(seen, tasks | {uav: cluster}, spare_w):
                    tasks[uav] = cluster
        return tasks, self._navigator.along(self._laps, seen.slot)

    def _reserve(self, cluster: int) -> "_Reserve":
        links = sorted((link for link in self.plan.links if link.cluster == cluster), key=lambda link: link.slot)
        given = self.plan.scenario.clusters[cluster]
        later_w = np.cumsum([np.zeros(given.size), *(link.power_w for link in reversed(links))], axis=0)[::-1]
        if self.conditions.hardware.power_control != "planned":  # Devices that answer the channel may need it all.
            later_w = later_w / np.maximum(later_w[0], 1e-30) * budget_of(given, len(self.plan.positions_m))
        return _Reserve([link.slot for link in links], later_w)

    def _distance_m(self, uav: int, cluster: int) -> float:
        return abs(self._navigator.places[uav] - self._centres[cluster])

    def _nearest_idle(self, seen: Observation, tasks: dict[int, int], cluster: int) -> int | None:
        idle = (uav for uav, works in enumerate(seen.working.tolist()) if works and uav not in tasks)
        return min(idle, key=lambda uav: self._distance_m(uav, cluster), default=None)

    @staticmethod
    def _affordable(seen: Observation, tasks: dict[int, int], most_w: dict[int, Array]) -> bool:
        costs_w = seen.costs_w(tasks)
        return costs_w is not None and all((cost_w <= most_w[cluster]).all() for cluster, cost_w in costs_w.items())


class _Reserve(NamedTuple):
    """What a cluster's devices need for the plan's tasks that are still to come."""

    slots: list[int]
    later_w: Array

    def after(self, slot: int) -> Array:
        return np.asarray(self.later_w[bisect.bisect(self.slots, slot)])


def _homes(centres: Array, laps: Array, working: list[int], navigator: Navigator, room_m: float) -> list[complex]:
    homes = laps.mean(axis=1)
    for _ in range(len(centres) if working else 0):  # Lloyd's algorithm, from the middles of the plan's laps.
        owners = np.array(working)[np.abs(centres[:, None] - homes[working]).argmin(axis=1)]
        homes[working] = [_middle(centres[owners == uav]) if uav in owners else homes[uav] for uav in working]
    for uav in set(range(len(homes))) - set(working):
        homes[uav] = navigator.clear_of(
            complex(homes[uav]), np.concatenate([centres, np.delete(homes, uav)]), 2 * room_m
        )
    return list(homes.tolist())


def _middle(points: Array) -> complex:
    """Return about the centre of the least circle round the points, by stepping ever less toward the furthest."""
    middle = points.mean()
    for step in range(2, _MIDDLE_STEPS):
        middle += (points[np.abs(points - middle).argmax()] - middle) / step
    return complex(middle)
