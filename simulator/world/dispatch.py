"""The choice of where each UAV flies and whom it serves."""

from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import simpy

from ...models.flight.paths import distance_flown_m
from ...models.plans.links import Link
from ...models.radios.demand import Outlook
from ...models.support.types import Array
from ..preparation import Batch, Setup
from ..radios.aims import Powers
from .autopilots import Autopilots
from .clock import Clock, Phase
from .routes import FlightLog, fly_routes


class Task(NamedTuple):
    """A link that is to be played."""

    number: int
    """Its row in the ledger: its place in the plan, or under a policy, its cluster."""
    link: Link
    outlook: Outlook | None = None
    """For adaptive power control, if a plan has the task."""
    powers: Powers | None = None
    """How its powers were found, if the simulator did that."""


class Waypoint(NamedTuple):
    """Where a UAV is in a slot, before any effect acts on it."""

    planned_m: Array
    """``[2]`` or ``[sample, 2]``: the place for which its task's powers and eta were chosen."""
    position_m: Array
    velocity_mps: Array
    """``[sample, 2]``, as the one before."""
    height_m: Array
    """``[sample]``."""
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
        """Return what it listens to there, once that is decided."""

    @abstractmethod
    def next_task(self, cluster: int) -> simpy.Event | None:
        """Return an event that brings a cluster its next `Task` when it is time to send; None if none is left."""

    @abstractmethod
    def log(self) -> FlightLog:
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
        outlooks = setup.outlooks(plan)
        for number, link in sorted(enumerate(plan.links), key=lambda numbered: numbered[1].slot):
            task = Task(number, link, outlooks[number])
            self._to_hear[link.uav, link.slot].append(task)
            self._to_send[link.cluster].append(task)

    def waypoint(self, uav: int, slot: int) -> Waypoint:
        routes = self._routes
        flown = [x[:, slot, uav] for x in (routes.position_m, routes.velocity_mps, routes.height_m, routes.charged)]
        if len(flown[0]) == 1:
            position_m, velocity_mps, height_m, charged = flown
        else:
            position_m, velocity_mps, height_m, charged = (x.repeat(self._trials, 0) for x in flown)
        return Waypoint(
            self._planned_m[slot, uav], position_m, velocity_mps, height_m, float(self._flown_m[slot, uav]), charged
        )

    def tasks(self, uav: int, slot: int) -> Sequence[Task]:
        return self._to_hear.get((uav, slot), ())

    def next_task(self, cluster: int) -> simpy.Event | None:
        if not self._to_send[cluster]:
            return None
        task = self._to_send[cluster].popleft()
        return self._clock.until(task.link.slot, Phase.SEND, task)

    def log(self) -> FlightLog:
        return self._routes.log


class FollowOrders(Dispatcher):
    """Has the UAVs where their autopilots are, and wakes a cluster when it is given a task."""

    def __init__(self, clock: Clock, autopilots: Autopilots, slot_s: float) -> None:
        self._clock, self._autopilots, self._slot_s = clock, autopilots, slot_s
        self._calls: dict[int, simpy.Event] = {}
        self._tasks: dict[int, Task] = {}

    def waypoint(self, uav: int, slot: int) -> Waypoint:
        pilots = self._autopilots
        place, velocity = pilots.places[uav], pilots.steps[uav] / self._slot_s
        state = np.array([[place.real, place.imag], [velocity.real, velocity.imag]])
        return Waypoint(
            state[0],
            state[:1],
            state[1:],
            np.array([pilots.height_m(uav)]),
            pilots.flown_m[uav],
            np.array([pilots.charged(uav)]),
        )

    def call(self, tasks: Sequence[Task]) -> None:
        """Hand out this slot's tasks."""
        self._tasks = {task.link.uav: task for task in tasks}
        for task in tasks:
            self._calls.pop(task.link.cluster).succeed(task)

    def tasks(self, uav: int, slot: int) -> Sequence[Task]:
        return (self._tasks[uav],) if uav in self._tasks else ()

    def next_task(self, cluster: int) -> simpy.Event:
        self._calls[cluster] = self._clock.event()
        return self._calls[cluster]

    def log(self) -> FlightLog:
        return self._autopilots.log()
