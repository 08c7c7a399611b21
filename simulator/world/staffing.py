"""From a policy's orders to the tasks that are played: what the limits allow, with powers for each."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...models.errors import InputError
from ...models.plans.check import SLACK
from ...models.plans.links import Link
from ...models.plans.plan import Plan
from ...models.support.types import Array
from ..policies.base import Observation
from ..preparation import Setup
from ..radios.aims import Powers, Shortfall
from .dispatch import Task
from .orders import CheckedOrder, cluster_index

SAME_PLACE_M = 1e-6


class Refusal(NamedTuple):
    uav: int
    cluster: int | None
    reason: str
    """A field of `results.Refusals`."""


class Staffing:
    """One trial's. A task takes the powers that the policy gives, or the plan's, or the least that meet its target."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._plan = setup, setup.plan
        self._planned = planned_tasks(setup, setup.plan)
        self._found: dict[tuple[Observation, tuple[tuple[int, int], ...]], dict[int, Powers] | Shortfall] = {}

    def adopt(self, plan: Plan) -> None:
        """Take the powers of planned tasks from this plan."""
        if plan is not self._plan:
            self._plan, self._planned = plan, planned_tasks(self._setup, plan)

    def costs_w(self, seen: Observation, tasks: Mapping[int, int]) -> dict[int, Array] | None:
        scenario = self._setup.plan.scenario
        if unknown := [uav for uav in tasks if uav not in range(scenario.fleet.count)]:
            raise InputError(f"costs_w: there is no UAV {unknown[0]!r}; count from 0 to {scenario.fleet.count - 1}")
        tasks = {uav: cluster_index(scenario, cluster, "costs_w") for uav, cluster in tasks.items()}
        if len(set(tasks.values())) < len(tasks):
            return None
        if planned := self._as_planned(seen, tasks):
            return {task.link.cluster: task.link.power_w for task in planned}
        found = self._allocated(seen, tasks, {})
        if isinstance(found, str):
            return None
        return {tasks[uav]: powers.expected_w for uav, powers in found.items()}

    def staff(self, seen: Observation, orders: Sequence[CheckedOrder]) -> tuple[list[Task], list[Refusal]]:
        """Return a slot's tasks. Where not all can be served together, UAVs of lower index come first."""
        refusals: list[Refusal] = []
        wanted, given_w = self._within_limits(seen, orders, refusals)
        if not wanted or (not given_w and (planned := self._as_planned(seen, wanted))):
            self._found.clear()
            return planned if wanted else [], refusals
        found = self._allocated(seen, wanted, given_w)
        if isinstance(found, str):
            kept = {uav: wanted[uav] for uav in given_w}
            found = self._allocated(seen, kept, given_w)
            for uav in (uav for uav in wanted if uav not in given_w):
                more = self._allocated(seen, kept | {uav: wanted[uav]}, given_w)
                if isinstance(more, str):
                    refusals.append(Refusal(uav, wanted[uav], more))
                else:
                    kept[uav], found = wanted[uav], more
        assert not isinstance(found, str)
        self._found.clear()
        return list(_tasks(seen.slot, orders, found)), refusals

    def _within_limits(
        self, seen: Observation, orders: Sequence[CheckedOrder], refusals: list[Refusal]
    ) -> tuple[dict[int, int], dict[int, Array]]:
        """Return each cluster's first task, and the powers that the policy has set, if the devices can send them."""
        wanted: dict[int, int] = {}
        given_w = {}
        for uav, (_, cluster, _, power_w, _) in enumerate(orders):
            if cluster is None:
                continue
            if cluster in wanted.values():
                refusals.append(Refusal(uav, cluster, "one_task"))
                continue
            if power_w is not None:
                peak_w = self._setup.allocator.peaks_w[cluster]
                if power_w.max() > peak_w * SLACK:
                    refusals.append(Refusal(uav, cluster, "peak_power"))
                    power_w = np.minimum(power_w, peak_w)
                spare_w = (SLACK - 1) * self._setup.plan.scenario.clusters[cluster].power_budget_w
                if (power_w > seen.budgets_left_w[cluster] + spare_w).any():
                    refusals.append(Refusal(uav, cluster, "power_budget"))
                    continue
                given_w[uav] = power_w
            wanted[uav] = cluster
        return wanted, given_w

    def _as_planned(self, seen: Observation, tasks: Mapping[int, int]) -> list[Task]:
        """Return the plan's tasks if it has all of these, here and now; and else none."""
        planned = [self._planned.get((seen.slot, uav, cluster)) for uav, cluster in tasks.items()]
        off_m = (abs(seen.positions_m[uav] - self._plan.positions_m[seen.slot, uav]).max() for uav in tasks)
        if None in planned or max(off_m, default=0) > SAME_PLACE_M:
            return []
        return [task for task in planned if task]

    def _allocated(
        self, seen: Observation, tasks: Mapping[int, int], given_w: Mapping[int, Array]
    ) -> dict[int, Powers] | Shortfall:
        if given_w:
            return self._setup.allocator.allocate(seen, tasks, given_w)
        key = (seen, tuple(sorted(tasks.items())))
        if key not in self._found:  # A policy often asks before it orders.
            self._found[key] = self._setup.allocator.allocate(seen, dict(key[1]), {})
        return self._found[key]


def planned_tasks(setup: Setup, plan: Plan) -> dict[tuple[int, int, int], Task]:
    """Return a plan's tasks by their slot, UAV and cluster."""
    return {
        (link.slot, link.uav, link.cluster): Task(link.cluster, link, outlook)
        for link, outlook in zip(plan.links, setup.outlooks(plan), strict=True)
    }


def _tasks(slot: int, orders: Sequence[CheckedOrder], found: Mapping[int, Powers]) -> Iterator[Task]:
    for uav, powers in found.items():
        cluster, eta = orders[uav].cluster, orders[uav].eta
        assert cluster is not None
        link = Link(slot, uav, cluster, float(powers.eta) if eta is None else eta, powers.power_w, powers.beam)
        yield Task(cluster, link, powers=powers if powers.aim else None)
