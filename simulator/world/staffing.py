"""From one slot's orders to the tasks that are played. Arrays are ``[trial, uav]``, unless they say otherwise.

A task takes the powers that its order gives, or the plan's, or those that the `Allocator` finds.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.errors import InputError
from ...models.plans.links import Link
from ...models.plans.plan import Plan
from ...models.radios.demand import Outlook
from ...models.support.points import squared_distance
from ...models.support.types import Array
from ..policies.base import Observation
from ..preparation import Setup
from ..radios.allocation import GRANTED, ONE_TASK, Aim, Links, Powers
from .orders import IDLE, OwnPowers, cluster_index
from .seen import Seen
from .tasks import Listener, Task

_SAME_PLACE_M = 1e-6
_ALLOCATED, _OWN, _FIRST_PLANNED = 0, 1, 2
"""The codes of where a task's powers come from. The slot's planned task n has the code ``_FIRST_PLANNED + n``."""


class _Planned(NamedTuple):
    link: Link
    outlook: Outlook | None
    place_m: Array
    followers: Array
    """``[trial]``: whether each trial follows the plan that this task belongs to."""


class PlannedTasks:
    """The plan that each trial takes its powers from. A policy may replace the plan of its own trial."""

    def __init__(self, setup: Setup, trials: int) -> None:
        self._setup, self._trials = setup, trials
        self.by_slot: dict[int, list[_Planned]] = defaultdict(list)
        self._followers: dict[bytes, Array] = {}
        self.adopt(setup.plan, slice(None))

    def adopt(self, plan: Plan, trial: int | slice) -> None:
        """Make ``trial`` follow ``plan``. Trials with equal plans share one, so their tasks are played together."""
        numbers = (np.append([each.slot, each.uav, each.cluster, each.eta], each.power_w) for each in plan.links)
        beams = (each.beam for each in plan.links if each.beam is not None)
        content = b"".join(part.tobytes() for part in (plan.positions_m, *numbers, *beams))
        if content not in self._followers:
            self._followers[content] = np.zeros(self._trials, dtype=bool)
            for link, outlook in zip(plan.links, self._setup.outlooks(plan), strict=True):
                place_m = plan.positions_m[link.slot, link.uav]
                self.by_slot[link.slot].append(_Planned(link, outlook, place_m, self._followers[content]))
        for other, followers in self._followers.items():
            followers[trial] = other == content


class Staffing:
    """Turns one slot's orders into tasks, and says what tasks would cost, for all the trials of a batch."""

    def __init__(self, setup: Setup, planned: PlannedTasks, seen: Seen) -> None:
        self._setup, self._planned, self.seen = setup, planned, seen
        self._allocator, self._shape = setup.allocator, seen.working.shape
        self._quotes: dict[tuple[int, int, int], int] = {}
        """The row in `_quoted` of each lone task, keyed by trial, UAV and cluster. A lone task is alone in its slot."""

    @cached_property
    def observations(self) -> list[Observation]:
        return self.seen.observations(self._costs_w)

    def staff(self, wanted: Array, own_powers: Mapping[tuple[int, int], OwnPowers]) -> tuple[list[Task], Array]:
        """Return the tasks for the ``wanted`` clusters, and each order's index into `REASONS`, 0 unless refused."""
        refusals, asked = np.zeros(self._shape, dtype=int), wanted != IDLE
        if not np.count_nonzero(asked):
            return [], refusals
        for uav in range(1, self._shape[1]):
            is_repeat = asked[:, uav] & (wanted[:, :uav] == wanted[:, uav, None]).any(axis=1)
            asked[is_repeat, uav], refusals[is_repeat, uav] = False, ONE_TASK

        powers, sources = self._allocator.no_powers(self._shape), np.full(self._shape, _ALLOCATED)
        given = self._setup.plan.scenario.clusters
        for at, own in own_powers.items():
            sources[at], powers.power_w[at][: len(own.power_w)] = _OWN, own.power_w / given[wanted[at]].shares
        planned = self._planned.by_slot.get(self.seen.slot, [])
        followers = self._as_planned(wanted, asked, sources) if planned else []
        for number, (task, trials) in enumerate(zip(planned, followers, strict=True)):
            if not len(trials):
                continue
            link = task.link
            sources[trials, link.uav], powers.eta[trials, link.uav] = _FIRST_PLANNED + number, link.eta
            powers.power_w[trials, link.uav, : len(link.power_w)] = link.power_w / given[link.cluster].shares
            powers.beam[trials, link.uav] = 0 if link.beam is None else link.beam

        granted = self._allocate(wanted, asked & (sources == _ALLOCATED), asked & (sources == _OWN), powers, refusals)
        for at, own in own_powers.items():
            powers.eta[at] = powers.eta[at] if own.eta is None else own.eta
        granted |= sources >= _FIRST_PLANNED
        if not np.count_nonzero(granted):
            return [], refusals
        return list(self._tasks(np.where(granted, wanted, IDLE), sources, powers, planned)), refusals

    def _as_planned(self, wanted: Array, asked: Array, sources: Array) -> list[Array]:
        """Return, for each planned task of the slot, the trials that play it with the plan's powers.

        A trial does so only if all its tasks in this slot are the plan's, at the planned places, without own powers.
        """
        matches, is_unforeseen = [], asked.copy()
        for link, _, place_m, followers in self._planned.by_slot.get(self.seen.slot, ()):
            is_asked = followers & asked[:, link.uav] & (wanted[:, link.uav] == link.cluster)
            if is_asked.any():
                is_asked &= squared_distance(self.seen.positions_m[:, link.uav], place_m) <= _SAME_PLACE_M**2
                is_unforeseen[:, link.uav] &= ~is_asked | (sources[:, link.uav] == _OWN)
            matches.append(is_asked)
        is_foreseen = ~is_unforeseen.any(axis=1)
        return [(is_asked & is_foreseen).nonzero()[0] for is_asked in matches]

    def _allocate(self, wanted: Array, is_open: Array, is_own: Array, powers: Powers, refusals: Array) -> Array:
        """Fill in the ``powers`` and the ``refusals``, and return which tasks are granted.

        Tasks with their own powers are always granted. The others are added one by one, UAVs of lower index first.
        """
        granted = is_own.copy()

        def grant(tasks: Array) -> Iterator[tuple[Array, Array]]:
            """Allocate each trial's ``tasks`` together. Yield groups of trials, and each one's index in `REASONS`."""
            sizes = tasks.sum(axis=1)
            for size in set(sizes.tolist()) - {0}:
                trials = (sizes == size).nonzero()[0][:, None]
                at = trials, tasks[trials[:, 0]].nonzero()[1].reshape(-1, size)
                own_w = np.where(is_own[at][..., None], powers.power_w[at], np.nan) if is_own.any() else None
                reasons, found = self._allocator.allocate(self._links(*at, wanted[at], own_w))
                holds = reasons == GRANTED
                if holds.any():
                    powers.put((trials[holds], at[1][holds]), found, holds)
                yield trials[:, 0], reasons

        if np.count_nonzero(is_own):
            list(grant(is_own))
        trials, uavs = is_open.nonzero()
        if not len(trials):
            return granted
        reasons, alone, rows = self._alone(trials, uavs, wanted[trials, uavs])
        refusals[trials, uavs] = reasons[rows]
        holds_alone = reasons[rows] == GRANTED
        for uav in sorted(set(uavs[holds_alone].tolist())):
            is_candidate = (uavs == uav) & holds_alone
            has_company = granted[trials].any(axis=1)
            if (first := is_candidate & ~has_company).any():
                powers.put((trials[first], uav), alone, (rows[first], 0))
            granted[trials[is_candidate], uav] = True
            if (joining := trials[is_candidate & has_company]).size:
                tasks = np.zeros(self._shape, dtype=bool)
                tasks[joining] = granted[joining]
                for tried, together in grant(tasks):
                    refusals[tried, uav], granted[tried, uav] = together, together == GRANTED
        return granted

    def _alone(self, trials: Array, uavs: Array, clusters: Array) -> tuple[Array, Powers, Array]:
        """Allocate each task as if alone in its slot. Return reasons, powers, and each task's row in those two."""
        if self._quotes:
            tasks = zip(trials.tolist(), uavs.tolist(), clusters.tolist(), strict=True)
            rows = [self._quotes.get(task) for task in tasks]
            if None not in rows:
                return *self._quoted, np.array(rows)
        found = self._allocator.allocate(self._links(trials[:, None], uavs[:, None], clusters[:, None]))
        return *found, np.arange(len(trials))

    def _links(self, trials: Array, uavs: Array, clusters: Array, own_w: Array | None = None) -> Links:
        seen = self.seen
        return Links(
            clusters, seen.positions_m[trials, uavs], seen.noise_w[trials, uavs], self._left_w[trials, clusters], own_w
        )

    @cached_property
    def _left_w(self) -> Array:
        """``[trial, cluster, device]``: what each device may still spend; 0 if it is down, and for padding."""
        seen, left_w = self.seen, np.zeros((self._shape[0], *self._allocator.present.shape))
        left_w[:, self._allocator.present] = np.concatenate(seen.budgets_left_w, -1) * np.concatenate(seen.devices_up)
        return left_w

    def _tasks(self, clusters: Array, sources: Array, powers: Powers, planned: list[_Planned]) -> Iterator[Task]:
        """Yield one task for each UAV, cluster and source of powers that some trials have in common."""
        scenario, adapts = self._setup.plan.scenario, self._setup.conditions.hardware.power_control == "adaptive"
        has_array = bool(scenario.fleet.antenna_array)
        for uav, (served, source_of) in enumerate(zip(clusters.T, sources.T, strict=True)):
            if not (is_on := served != IDLE).any():
                continue
            listener = Listener(uav, powers.eta[:, uav], powers.beam[:, uav].T if has_array else None, is_on)
            for cluster, source in sorted(set(zip(served[is_on].tolist(), source_of[is_on].tolist(), strict=True))):
                trials = ((served == cluster) & (source_of == source)).nonzero()[0]
                sending = (clusters == cluster).nonzero()[0]
                devices = trials, uav, slice(self._setup.sources[cluster].size)
                guide: Outlook | Aim | None = None
                if source >= _FIRST_PLANNED:
                    guide = planned[source - _FIRST_PLANNED].outlook
                elif source == _ALLOCATED and adapts and scenario.clusters[cluster].mse_target:
                    guide = self._allocator.aim(cluster, powers, devices)
                power_w = powers.power_w[devices].T
                yield Task(cluster, self.seen.slot, listener, cluster, trials, sending, power_w, guide)

    # What a policy may ask before it orders.

    def _costs_w(self, observation: Observation, tasks: Mapping[int, int]) -> dict[int, Array] | None:
        scenario = self._setup.plan.scenario
        if unknown := [uav for uav in tasks if uav not in range(scenario.fleet.count)]:
            raise InputError(f"costs_w: there is no UAV {unknown[0]!r}; count from 0 to {scenario.fleet.count - 1}")
        tasks = {int(uav): cluster_index(scenario, cluster, "costs_w") for uav, cluster in sorted(tasks.items())}
        if len(set(tasks.values())) < len(tasks):
            return None
        if observation not in self.observations:  # The policy has made a changed copy.
            return Staffing(self._setup, self._planned, Seen.of(observation))._costs_in(0, tasks)
        return self._costs_in(self.observations.index(observation), tasks)

    def _costs_in(self, trial: int, tasks: dict[int, int]) -> dict[int, Array] | None:
        planned_w = {
            link.cluster: link.power_w
            for link, _, place_m, followers in self._planned.by_slot.get(self.seen.slot, ())
            if tasks.get(link.uav) == link.cluster
            and followers[trial]
            and squared_distance(self.seen.positions_m[trial, link.uav], place_m) <= _SAME_PLACE_M**2
        }
        if len(planned_w) == len(tasks):
            return planned_w
        row = self._quote(trial, *next(iter(tasks.items()))) if len(tasks) == 1 else None
        if row is None:
            links = self._links(np.array([[trial]]), np.array([list(tasks)]), np.array([list(tasks.values())]))
            (reasons, powers), row = self._allocator.allocate(links), 0
        else:
            reasons, powers = self._quoted
        if reasons[row] != GRANTED:
            return None
        sources = self._setup.sources
        return {c: powers.expected_w[row, link, : sources[c].size] for link, c in enumerate(tasks.values())}

    def _quote(self, trial: int, uav: int, cluster: int) -> int | None:
        """Return a lone task's row in `_quoted`, if it has one.

        Many tasks take about as long to allocate as one. So the first question of a slot is answered together with
        those that are likely to follow: each cluster at which a request waits, from each UAV, in each trial.
        """
        if not self._quotes:
            is_likely = np.repeat(self.seen.queues[:, None] > 0, self._shape[1], axis=1)
            is_likely[:trial], is_likely[trial, uav, cluster] = False, True
            trials, uavs, clusters = is_likely.nonzero()
            self._quoted = self._alone(trials, uavs, clusters)[:2]
            tasks = zip(trials.tolist(), uavs.tolist(), clusters.tolist(), strict=True)
            self._quotes = {task: row for row, task in enumerate(tasks)}
        return self._quotes.get((trial, uav, cluster))
