"""The choice of where each UAV flies and whom it serves."""

from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import simpy

from ...models.flight import distance_flown_m
from ...models.plan import Link
from ...models.types import Array
from ..preparation import Batch, Setup
from .clock import Clock, Phase
from .routes import Routes, fly_routes


class Task(NamedTuple):
    """A link that is to be played."""

    number: int
    """Its row in the ledger."""
    link: Link


class Waypoint(NamedTuple):
    """Where a UAV is in a slot, before any effect acts on it."""

    planned_m: Array
    """``[2]``: the place for which its task's powers and eta were chosen."""
    position_m: Array
    velocity_mps: Array
    """``[sample, 2]``, as the one before."""
    flown_m: float
    """How far along its lap it is."""
    charged: Array
    """``[sample]``: its battery lasts through the slot."""


class Dispatcher(ABC):
    """Tells the UAVs and the clusters of one lap what to do. They do nothing else."""

    @abstractmethod
    def waypoint(self, uav: int, slot: int) -> Waypoint:
        """Return where a UAV is in the slot that has just begun."""

    @abstractmethod
    def tasks(self, uav: int, slot: int) -> Sequence[Task]:
        """Return what it listens to there."""

    @abstractmethod
    def next_task(self, cluster: int) -> simpy.Event | None:
        """Return an event that brings a cluster its next `Task` when it is time to send; None if none is left."""

    @abstractmethod
    def routes(self) -> Routes:
        """Return how the UAVs flew, once the lap is over."""


class FollowPlan(Dispatcher):
    """Keeps to the plan whatever happens, as far as the wind and any recorded tracks allow."""

    def __init__(self, setup: Setup, batch: Batch, clock: Clock) -> None:
        plan = setup.plan
        self._clock, self._trials, self._planned_m = clock, len(batch.trials), plan.positions_m
        self._routes = fly_routes(plan, setup.conditions.flight, batch.laps)
        self._flown_m = distance_flown_m(plan.positions_m)
        self._to_hear: dict[tuple[int, int], list[Task]] = defaultdict(list)
        self._to_send: dict[int, deque[Task]] = defaultdict(deque)
        for number, link in sorted(enumerate(plan.links), key=lambda numbered: numbered[1].slot):
            self._to_hear[link.uav, link.slot].append(Task(number, link))
            self._to_send[link.cluster].append(Task(number, link))

    def waypoint(self, uav: int, slot: int) -> Waypoint:
        routes = self._routes
        flown = routes.position_m[:, slot, uav], routes.velocity_mps[:, slot, uav], routes.charged[:, slot, uav]
        position_m, velocity_mps, charged = flown if len(flown[0]) == 1 else (x.repeat(self._trials, 0) for x in flown)
        return Waypoint(self._planned_m[slot, uav], position_m, velocity_mps, float(self._flown_m[slot, uav]), charged)

    def tasks(self, uav: int, slot: int) -> Sequence[Task]:
        return self._to_hear.get((uav, slot), ())

    def next_task(self, cluster: int) -> simpy.Event | None:
        if not self._to_send[cluster]:
            return None
        task = self._to_send[cluster].popleft()
        return self._clock.until(task.link.slot, Phase.SEND, task)

    def routes(self) -> Routes:
        return self._routes
